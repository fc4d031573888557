"""GMAT, Orekit, SPICE and a strict CCSDS reader take the exports as they are, and agree with the flight."""

import re
from functools import cache
from pathlib import Path

import handmade
import numpy as np
import outside
import pytest
from handmade import ENGINE, EPOCH, HOSTILE, KINDS, flight_of, flown, gaps, times_in
from interplanetary_cases import BY_VENUS, MARS, PARKED, by_venus, solved

import trajopt
from trajopt.astro.timescales import epoch_dates
from trajopt.io.registry import load_file
from trajopt.models.bodies import frame_axes
from trajopt.problems import Insertion

EXAMPLES = Path(__file__).parents[2] / "examples"
SCENARIOS = Path(__file__).parents[1] / "scenarios"
INTERPOLATION, ARRIVAL = 1e-7, 1e-4

# Real solves: impulses, 46 revolutions, a rendezvous with a planet, a spiral under J2, and one with coasts.
SOLVED = ["hohmann-plane-split", "gto-geo-1N", "planets-rendezvous", "gto-geo-j2", "gto-geo-10N-fuel"]
DESIGNS = [*SOLVED, *KINDS]


@cache
def design(name):
    folder = SCENARIOS if name == "planets-rendezvous" else EXAMPLES
    return trajopt.solve(trajopt.load_scenario(folder / f"{name}.toml")) if name in SOLVED else flight_of(name)


def exported(name, path, /, **settings):
    design(name).export(path, **settings)
    return design(name)


def assert_arrives(solution, state, mass_kg):
    """In the whole position and velocity, not only their sizes."""
    start, end = solution.trajectory.initial, solution.trajectory.final
    assert gaps(state, flown(solution, end.t_s)).max() < ARRIVAL
    if np.isfinite(end.mass_kg):
        assert start.mass_kg - mass_kg == pytest.approx(start.mass_kg - end.mass_kg, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(("ending", "tool"), [("oem", None), ("oem", "gmat"), ("e", None)])
@pytest.mark.parametrize("name", DESIGNS)
def test_orekit_interpolates_an_ephemeris_to_the_flight(name, ending, tool, tmp_path):
    outside.orekit()
    solution = exported(name, path := tmp_path / f"flight.{ending}", for_tool=tool)
    ephemeris, t_s = outside.orekit_ephemeris(path, solution.problem.mu), times_in(solution)
    states = outside.orekit_interpolates(ephemeris, outside.orekit_dates(solution, t_s))
    assert gaps(states, flown(solution, t_s))[0] < INTERPOLATION


@pytest.mark.parametrize("scale", ["UTC", "TAI", "TT", "TDB"])
@pytest.mark.parametrize("name", ["over a leap second", "about the Sun"])
def test_orekit_finds_the_same_instants_in_every_time_scale(name, scale, tmp_path):
    outside.orekit()
    solution = exported(name, path := tmp_path / "flight.oem", time_scale=scale)
    ephemeris = outside.orekit_ephemeris(path, solution.problem.mu)
    start, stop = outside.orekit_dates(solution, [0, solution.trajectory.duration_s])
    assert abs(ephemeris.getStart().durationFrom(start)) < 5e-5  # Orekit's TDB is a short series
    assert abs(ephemeris.getStop().durationFrom(stop)) < 5e-5
    assert ephemeris.getSegments()[0].getMetadata().getCenter().getName() == solution.problem.body.name.upper()


@pytest.mark.parametrize("name", [*SOLVED, "over a leap second", "about the Moon", "about Jupiter", "a gap"])
def test_spice_interpolates_a_kernel_to_the_flight(name, tmp_path):
    outside.orekit()  # so that these solves, too, are left to a machine with the tools
    solution = exported(name, path := tmp_path / "flight.bsp")
    t_s = np.append(times_in(solution), [0, solution.trajectory.duration_s])
    assert gaps(outside.spice_interpolates(path, solution, t_s), flown(solution, t_s))[0] < INTERPOLATION


@pytest.mark.parametrize("name", DESIGNS)
def test_a_strict_ccsds_reader_takes_both_messages(name, tmp_path):
    ndm = outside.need("ccsds_ndm")
    solution = exported(name, tmp_path / "flight.oem", name=HOSTILE, object_id=HOSTILE)
    solution.export(tmp_path / "flight.opm", name=HOSTILE, object_id=HOSTILE)
    oem, opm = (ndm.from_file(str(tmp_path / f"flight.{ending}")) for ending in ("oem", "opm"))
    oem.validate()
    opm.validate()
    for state in (oem.segments[0].data.state_vector[0], opm.segment.data.state_vector):
        read = [state.x, state.y, state.z, state.x_dot, state.y_dot, state.z_dot]
        assert gaps(read, flown(solution, 0.0, "before")).max() < 1e-12


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "a gap that moves"])
def test_orekit_flies_the_manoeuvres_of_an_opm_to_the_same_end(name, tmp_path):
    outside.orekit()
    solution = exported(name, path := tmp_path / "flight.opm")
    problem, (arrival,) = solution.problem, outside.orekit_dates(solution, [solution.trajectory.duration_s])
    model = problem.force_model
    pole = frame_axes(problem.body, model.frame, problem.epoch) @ model.body_pole
    assert_arrives(solution, *outside.orekit_flies(path, arrival, model.zonals, problem.body.radius_km, pole))


# Their pole is that of EME2000, in 2031, and they coast.
OTHER_POLE = ["eclipses and zonals", "ecliptic axes about the Earth, with J2"]


@pytest.mark.parametrize("name", [name for name in DESIGNS if name not in OTHER_POLE])
def test_gmat_flies_the_script_to_the_same_end(name, tmp_path):
    outside.gmat_python()
    solution = exported(name, path := tmp_path / "flight.script")
    assert_arrives(solution, *run_in_eme2000(path))


def run_in_eme2000(path):
    """The end of a script, reported in axes that the test makes, so that relabelled ones cannot hide."""
    text, (origin,) = path.read_text(), re.findall(r"Design.Origin = (\w+);", path.read_text())
    own = f"Create CoordinateSystem Own;\nOwn.Origin = {origin};\nOwn.Axes = MJ2000Eq;\nBeginMissionSequence;"
    path.write_text(re.sub(r"(?m)^(Final\w+ = Sat)\.Design", r"\1.Own", text).replace("BeginMissionSequence;", own))
    return outside.run_gmat(path)[:2]


@pytest.mark.parametrize("name", OTHER_POLE)
def test_the_gap_that_an_export_states_is_the_one_that_gmat_leaves(name, tmp_path):
    outside.gmat_python()
    solution = design(name)
    notes = " ".join(solution.export(path := tmp_path / "flight.script"))
    gap = run_in_eme2000(path)[0] - flown(solution, solution.trajectory.duration_s)
    stated = map(float, re.search(r"about ([\d.]+) km and ([\d.]+) m/s", notes).groups())
    assert list(stated) == pytest.approx([np.linalg.norm(gap[:3]), 1e3 * np.linalg.norm(gap[3:])], rel=0.02)


def test_a_spiral_from_an_opm_under_j2_ends_in_gmat_where_our_ephemeris_does(tmp_path):
    """With its numbers relabelled as true of date, the script ended 281 km away."""
    outside.gmat_python()
    keys = {"spacecraft": {"mass_kg": 500, "thrust_N": 60, "isp_s": 1800}, "forces": {"zonals": 2}}
    initial = trajopt.load_scenario(EXAMPLES / "from-opm.toml").initial
    solution = trajopt.solve(Insertion(initial=initial, target={"altitude_km": 35786, "i_deg": 0}, **keys))
    solution.export(path := tmp_path / "flight.script")
    solution.export(tmp_path / "flight.oem")
    last = np.array((tmp_path / "flight.oem").read_text().split()[-6:], float)
    assert np.linalg.norm((run_in_eme2000(path)[0] - last)[:3]) < 0.01


def test_gmat_turns_an_spk_from_the_icrf_and_one_for_gmat_is_turned_against_that(tmp_path):
    """This build has no SPK propagator, so the file places a comet, through the same reader."""
    outside.gmat_python()
    outside.need("spiceypy")
    solution, found = flight_of("impulses"), []
    t_s = solution.trajectory.duration_s / 2
    date = epoch_dates(solution.problem.epoch, "earth").after(t_s).to("TDB")
    for settings in ({}, {"for_tool": "gmat"}):
        solution.export(kernel := tmp_path / "flight.bsp", **settings)
        lines = f"""Create Comet Ship; Ship.NAIFId = -999; Ship.OrbitSpiceKernelName = {{'{kernel}'}};
            Ship.PosVelSource = 'SPICE'; Ship.CentralBody = 'Sun'; Ship.EquatorialRadius = 1; Ship.Mu = 1;
            Create CoordinateSystem AtShip; AtShip.Origin = Ship; AtShip.Axes = MJ2000Eq; Create Spacecraft Sat;
            Sat.DateFormat = TDBModJulian; Sat.Epoch = '{float(date.day - 2430000 + date.fraction):.12f}';
            Sat.CoordinateSystem = AtShip; Sat.X = 1; Sat.Y = 0; Sat.Z = 0;
            Create Variable FinalX FinalY FinalZ FinalVX FinalVY FinalVZ; BeginMissionSequence;
            FinalX = Sat.EarthMJ2000Eq.X - 1; FinalY = Sat.EarthMJ2000Eq.Y; FinalZ = Sat.EarthMJ2000Eq.Z;"""
        (script := tmp_path / "comet.script").write_text(re.sub(r";\s*", ";\n", lines))
        ours = flown(solution, t_s)[:3]
        found.append(np.linalg.norm(outside.run_gmat(script)[0][:3] - ours) / np.linalg.norm(ours))
    assert found[0] > 5e-8
    assert found[1] < 5e-9


def test_under_zonals_about_the_true_pole_gmat_flies_the_script_in_eme2000(tmp_path):
    """Zonals about the z axis of EME2000 would end 2e-4 away. The pole's own motion leaves 3e-7."""
    outside.gmat_python()
    keys = {"spacecraft": ENGINE, "epoch": EPOCH, "frame": "body", "forces": {"zonals": 4}}
    solution = handmade.solution([handmade.weaving(5), trajopt.Coast(5e4)], **keys)
    solution.export(path := tmp_path / "flight.script")
    assert "Design.Axes = MJ2000Eq" in path.read_text()
    assert gaps(outside.run_gmat(path)[0], flown(solution, solution.trajectory.duration_s)).max() < 1e-6


@pytest.mark.parametrize("name", ["over a leap second", "about the Sun"])
def test_gmat_arrives_on_the_same_date(name, tmp_path):
    outside.gmat_python()
    solution = exported(name, path := tmp_path / "flight.script")
    report = tmp_path / "report.txt"
    path.write_text(
        path.read_text().replace("ReportFile Results;", f"ReportFile Results;\nResults.Filename = '{report}';")
    )
    outside.run_gmat(path)
    (arrival,) = outside.orekit_dates(solution, [solution.trajectory.duration_s])
    day, _, year, time = report.read_text().splitlines()[-1].split()[:4]
    wanted = str(arrival.toString())
    assert (year, day, time[:6]) == (wanted[:4], wanted[8:10], wanted[11:17])
    assert float(time[6:]) == pytest.approx(float(wanted[17:].rstrip("Z")), abs=5e-3)  # TDB and GMAT's A1 seconds


@pytest.mark.parametrize("name", [HOSTILE, "End (a/b) +1.5", "衛星"], ids=["commands", "marks", "alphabet"])
def test_no_name_changes_what_gmat_flies(name, tmp_path):
    outside.gmat_python()
    solution = flight_of("impulse and thrust")
    solution.export(path := tmp_path / "flight.script", name=name, object_id=name)
    (craft,) = re.findall(r"Create Spacecraft (.*);", path.read_text())
    assert_arrives(solution, *outside.run_gmat(path, craft)[:2])


def test_gmat_takes_the_spacecrafts_id(tmp_path):
    outside.gmat_python()
    exported("impulses", path := tmp_path / "flight.script", object_id="2031-014A")
    assert outside.run_gmat(path)[2] == "2031-014A"


@pytest.mark.parametrize("ending", ["oem", "e"])
def test_no_name_changes_what_orekit_reads(ending, tmp_path):
    outside.orekit()
    solution = flight_of("impulses")
    solution.export(path := tmp_path / f"flight.{ending}", name=HOSTILE, object_id=HOSTILE)
    assert len(outside.orekit_ephemeris(path, solution.problem.mu).getSegments()) == 3


def test_the_manuals_orekit_recipe_runs(tmp_path, monkeypatch):
    outside.orekit()
    page = (EXAMPLES.parent / "docs" / "exports.md").read_text(encoding="utf-8")
    recipe = page.split("## Orekit")[1].split("```text\n")[1].split("```")[0]
    solution = exported("hohmann-plane-split", tmp_path / "transfer.oem")
    monkeypatch.chdir(tmp_path)
    exec(recipe, names := {})
    assert names["position"].getNorm() / 1e3 == pytest.approx(np.linalg.norm(solution.trajectory.at(3600.0).r_km))


def test_gmat_arrives_in_the_lunar_orbit_by_its_own_ephemeris(tmp_path):
    solution = trajopt.solve(trajopt.load_scenario(EXAMPLES / "lunar-transfer.toml"))
    solution.export(script := tmp_path / "moon.script")
    script.write_text(re.sub(r"(Final\w+ = Sat)\.Design", r"\1.Arrival", script.read_text()))
    state, mass_kg, _ = outside.run_gmat(script)
    r, v = state.reshape(2, 3)
    assert np.linalg.norm(r) == pytest.approx(1738 + 100, abs=0.02)
    assert (np.linalg.norm(v), r @ v / 1838) == pytest.approx((np.sqrt(4902.8 / 1838), 0), abs=2e-5)
    assert mass_kg == pytest.approx(solution.summary["final_mass_kg"], rel=1e-3)


def test_gmat_flies_a_mission_in_phases_to_its_end(tmp_path):
    load_file(EXAMPLES / "phases" / "coast_and_drop.py")
    solution = trajopt.solve(trajopt.load_scenario(EXAMPLES / "phases" / "coast_and_drop.toml"))
    solution.export(script := tmp_path / "phases.script")
    end = solution.phases["second burn"].final
    assert np.linalg.norm(outside.run_gmat(script)[0][:3] - end.r_km) < 1e-4 * np.linalg.norm(end.r_km)


@pytest.mark.parametrize("flyby", [False, True], ids=["direct", "by Venus"])
def test_gmat_is_captured_at_mars_under_real_gravity(flyby, tmp_path):
    outside.gmat_python()
    keys = BY_VENUS if flyby else BY_VENUS | {"launch": PARKED, "legs": [MARS]}
    solution = solved(**keys, gravity="n-body")
    solution.export(script := tmp_path / "mars.script")
    script.write_text(re.sub(r"(Final\w+ = Sat)\.Design", r"\1.AboutMars", script.read_text()))
    state, mass_kg, _ = outside.run_gmat(script)
    assert np.linalg.norm(state[:3]) == pytest.approx(3796.19, abs=2)
    assert np.linalg.norm(state[:3]) * (state[3:] @ state[3:]) / 42828.3758 == pytest.approx(1.8, abs=1e-5)
    assert 3138 * np.log(solution.summary["final_mass_kg"] / mass_kg) == pytest.approx(0, abs=1)  # m/s of corrections


def test_gmat_flies_patched_conics_to_their_end(tmp_path):
    outside.gmat_python()
    by_venus().export(script := tmp_path / "mars.script")
    wanted = np.array(re.findall(r"Final\w+ = .*has (\S+)", script.read_text()), float)
    assert outside.run_gmat(script)[0] == pytest.approx(wanted, rel=1e-8)
