"""The exports, read back with no outside tool. tests/tools has the proof by GMAT, Orekit and the rest."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import erfa
import handmade
import numpy as np
import pytest
from handmade import ENGINE, EPOCH, HOSTILE, KINDS, along_track, flight_of, flown, gaps, solution, times_in
from model_cases import Dragged, Fading
from numpy.linalg import norm
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator

from trajopt import Coast, InputError, Problem
from trajopt.exports import gmat_burns, oem
from trajopt.results.validation import Validation

TEXTS = ["oem", "opm", "e", "script"]


@pytest.fixture
def text(tmp_path):
    def export(kind, ending, /, **settings):
        (flight_of(kind) if isinstance(kind, str) else kind).export(path := tmp_path / f"out.{ending}", **settings)
        return path.read_bytes().decode("ascii")

    return export


def values(text, keyword):
    return re.findall(rf"^{keyword} = (.*?)(?: \[.*)?$", text, re.MULTILINE)


def numbers(text, *keywords):
    return np.array([values(text, keyword) for keyword in keywords], float).T


def seconds(dates, start):
    return (np.array(dates, "datetime64[ns]") - np.datetime64(start)) / np.timedelta64(1, "s")


def oem_segments(text):
    """Times from the first date, and states."""
    start, found = values(text, "START_TIME")[0], []
    for block in text.split("META_START")[1:]:
        rows = np.array([line.split() for line in block.split("META_STOP")[1].strip().splitlines()])
        assert [rows[0, 0], rows[-1, 0]] == values(block, "START_TIME") + values(block, "STOP_TIME")
        assert len(rows) > int(values(block, "INTERPOLATION_DEGREE")[0])
        found.append((seconds(rows[:, 0], start), rows[:, 1:].astype(float)))
    return found


def lagrange_error(kind, text):
    worst = 0.0
    for t, states in (segment for segment in oem_segments(text) if len(segment[0]) >= 8):
        middles = t[:-1] + 0.4 * np.diff(t)
        windows = (slice(first, first + 8) for first in np.clip(np.arange(len(middles)) - 3, 0, len(t) - 8))
        read = [BarycentricInterpolator(t[w] - at, states[w])(0.0) for w, at in zip(windows, middles, strict=True)]
        worst = max(worst, gaps(read, flown(flight_of(kind), middles))[0])
    return worst


def own_scale(kind):
    return "TT" if flight_of(kind).problem.body.name == "earth" else "TDB"


@pytest.mark.parametrize("kind", KINDS)
def test_an_oem_runs_without_a_hole_from_the_initial_state_to_the_final_one(kind, text):
    found, design = oem_segments(text(kind, "oem", time_scale=own_scale(kind))), flight_of(kind)
    duration = design.trajectory.duration_s
    assert all((np.diff(t) > 0).all() for t, _ in found)
    assert [t[-1] for t, _ in found[:-1]] == [t[0] for t, _ in found[1:]]
    assert gaps(found[0][1][0], flown(design, 0.0, "before")).max() < 1e-12
    if duration:
        assert found[-1][0][-1] == pytest.approx(duration, abs=1e-8)
        assert gaps(found[-1][1][-1], flown(design, duration)).max() < 1e-12


def test_an_oem_has_a_segment_between_each_impulse_or_shadow_and_the_next(text):
    assert [t[0] for t, _ in oem_segments(text("impulses", "oem"))] == [0, 500, 9500]
    assert len(oem_segments(text("eclipses and zonals", "oem"))) == 11  # five shadows in five turns


@pytest.mark.parametrize("allowed", [1e-4, 1e-10])
@pytest.mark.parametrize("kind", ["impulse and thrust", "a strong burn to escape", "about the Sun"])
def test_interpolation_holds_to_the_error_asked_for(kind, allowed, text):
    written = text(kind, "oem", interpolation_error=allowed, time_scale=own_scale(kind))
    assert allowed * 1e-4 < lagrange_error(kind, written) < allowed


def test_a_fixed_step_is_kept_and_its_error_is_told(text):
    written = text("impulses", "oem", step_s=400)
    assert np.diff(oem_segments(written)[2][0]).tolist() == [400] * 10
    told = float(re.search(r"off by about (\S+)", written)[1])
    assert told == pytest.approx(lagrange_error("impulses", written), rel=0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_an_spk_holds_the_flight_at_its_ephemeris_time(kind, tmp_path):
    spice, design = pytest.importorskip("spiceypy"), flight_of(kind)
    design.export(path := tmp_path / "out.bsp", object_id=-77)
    epoch, t_s = design.problem.epoch or datetime(2000, 1, 1, 12, tzinfo=UTC), times_in(design, 50)
    leaps = {2000: 32, 2016: 36, 2031: 37}[epoch.year]
    tt = (epoch - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() + leaps + 32.184
    et = tt + t_s + erfa.dtdb(2451545.0, (tt + t_s * (own_scale(kind) == "TT")) / 86400, 0, 0, 0, 0)
    with spice.KernelPool([str(path)]):
        read = [spice.spkezr("-77", date, "J2000", "NONE", design.problem.body.name)[0] for date in et]
    position, velocity = gaps(read, flown(design, t_s))
    assert position < (1e-6 if kind == "canonical units" else 1e-8)  # there a turn takes 6 s, and a date holds 1e-7 s
    assert velocity < 1e-6


@pytest.mark.parametrize(
    "kind", ["impulses", "a gap", "a strong burn to escape", "variable exhaust speed", "about the Sun"]
)
def test_scipy_flies_the_manoeuvres_of_an_opm_to_the_same_end(kind, text):
    written, design = text(kind, "opm", time_scale=own_scale(kind)), flight_of(kind)
    (y,), ((mu, mass),) = numbers(written, "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), numbers(written, "GM", "MASS")

    def propagate(y, duration, thrust=0.0, mass=1.0, flow=0.0):
        def rate(t, y):
            return np.append(y[3:], thrust / (mass - flow * t) - mu * y[:3] / norm(y[:3]) ** 3)

        return solve_ivp(rate, (0, duration), y, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1] if duration > 1e-7 else y

    now, ignitions = 0.0, seconds(values(written, "MAN_EPOCH_IGNITION"), values(written, "EPOCH")[0])
    rows = numbers(written, "MAN_DURATION", "MAN_DELTA_MASS", "MAN_DV_1", "MAN_DV_2", "MAN_DV_3")
    for ignition, (duration, gain, *change) in zip(ignitions, rows, strict=True):
        assert gain < 0
        y, change = propagate(y, ignition - now), np.array(change)
        if duration:
            y = propagate(y, duration, change * gain / duration / np.log1p(gain / mass), mass, -gain / duration)
        else:
            y = y + np.append(np.zeros(3), change)
        now, mass = ignition + duration, mass + gain
    end = design.trajectory.final
    assert gaps(propagate(y, end.t_s - now), flown(design, end.t_s)).max() < 1e-7
    assert np.isnan(end.mass_kg) or mass == pytest.approx(end.mass_kg, rel=1e-4)


def test_an_opm_burns_the_propellant_of_an_engine_whose_exhaust_speed_varies(text):
    design = solution([along_track(9000)], cls=Fading, spacecraft=ENGINE, target={"radius_km": 9000})
    burnt, end = -numbers(text(design, "opm"), "MAN_DELTA_MASS").sum(), design.trajectory.final
    assert burnt == pytest.approx(100 - end.mass_kg, rel=1e-3)
    assert burnt > 1.1 * 100 * (1 - np.exp(-end.delta_v_km_s / (1500 * 9.80665e-3)))  # at the rated speed


def test_the_comments_name_every_part_of_the_force_model(text):
    keys = {"spacecraft": ENGINE, "epoch": EPOCH, "forces": {"zonals": 2, "eclipses": True}}
    written = text(solution([Coast(100)], cls=Dragged, target={"radius_km": 9000}, **keys), "oem")
    assert "J2 = 0.00108" in written
    assert "also models the scenario's force, forces.eclipses." in written
    assert "also models" not in text("impulses", "oem")


def test_an_stk_file_counts_its_points_and_doubles_each_boundary(text):
    head, table = text("impulses", "e").split("EphemerisTimePosVel\n")
    rows = np.array([line.split() for line in table.splitlines()[:-1]], float)
    assert f"NumberOfEphemerisPoints {len(rows)}\nScenarioEpoch 04 Mar 2031 05:06:07.891234\n" in head
    assert "BEGIN SegmentBoundaryTimes\n0.000000000\n500.000000000\n9500.000000000\nEND" in head
    assert rows[1:][np.diff(rows[:, 0]) == 0, 0].tolist() == [500, 9500]
    assert rows[0, 1:] == pytest.approx(1e3 * flown(flight_of("impulses"), 0.0))
    assert len(rows) > 90 * flight_of("impulses").trajectory.revolutions


def test_a_thrust_history_holds_the_engines_thrust_outside_the_shadows(text, tmp_path):
    script, flight = (
        text("eclipses and zonals", "script", thrust_history=True),
        flight_of("eclipses and zonals").trajectory,
    )
    lines = (tmp_path / "out.thrust").read_text().splitlines()
    assert lines[:2] == ["BeginThrust {Steering}", "Start_Epoch = 04 Mar 2031 05:06:07.891"]
    assert (lines[5], lines[-1]) == ("ModelThrustAndMassRate", "EndThrust {Steering}")
    rows = np.array([line.split() for line in lines[6:-1]], float)
    t, middle = rows[:, 0] - 234e-6, flight.at((rows[:-1, 0] + rows[1:, 0]) / 2)
    assert (t[0], t[-1]) == pytest.approx((0, flight.duration_s), abs=1e-9)
    assert rows[:-1, 1:4] == pytest.approx(1e3 * middle.thrust_km_s2 * middle.mass_kg[:, None], abs=0.01)
    assert np.diff(t) @ rows[:-1, 4] == pytest.approx(100 - flight.final.mass_kg, rel=1e-3)
    assert "History.FileName = 'out.thrust';" in script
    assert re.findall(r"^(\w+FileThrust|Propagate)", script, re.M) == ["BeginFileThrust", "Propagate", "EndFileThrust"]


def test_with_a_thrust_history_the_script_keeps_the_impulses(text):
    assert "Maneuver Impulse1(Sat);" in text("impulse and thrust", "script", thrust_history=True)


def test_no_array_of_a_script_is_larger_than_gmat_allows(text):
    sizes = re.findall(r"Create Array \w+\[(\d+),", text(solution([along_track(9e4)], spacecraft=ENGINE), "script"))
    assert len(sizes) == 2
    assert max(map(int, sizes)) == 1000


@pytest.mark.parametrize("ending", TEXTS)
def test_a_name_cannot_add_to_a_file(ending, text):
    def structure(written):
        lines = (line for line in written.splitlines() if not line.startswith(("COMMENT", "#", "%")))
        return [re.sub(r"Sat_\w+", "Sat", line).split("=")[0] for line in lines]

    hostile = text("impulses", ending, name=HOSTILE, object_id=HOSTILE)
    assert structure(hostile) == structure(text("impulses", ending, name="Plain"))
    assert not re.search(r"[^ -~\n]|\.\.\.|DryMass=1", hostile)
    assert max(map(len, hostile.splitlines())) <= 254


def test_a_plain_name_is_kept_and_another_is_reported(text, tmp_path):
    written = text("impulses", "oem", name="Demo Sat-1 (A)", object_id="2031-014A")
    assert (values(written, "OBJECT_NAME")[0], values(written, "OBJECT_ID")[0]) == ("Demo Sat-1 (A)", "2031-014A")
    (note,) = flight_of("impulses").export(tmp_path / "out.opm", name="Ørsted Hélios")
    assert "_rsted Helios" in note


def test_an_spk_takes_any_name_at_any_path(tmp_path):
    spice = pytest.importorskip("spiceypy")
    (folder := tmp_path / ("é" * 100) / ("x" * 200)).mkdir(parents=True)
    for _ in range(2):
        flight_of("impulses").export(folder / "out.bsp", name=HOSTILE)
    assert list(spice.spkobj(str((folder / "out.bsp").rename(tmp_path / "out.bsp")))) == [-999]


@pytest.mark.parametrize("ending", TEXTS)
def test_without_an_epoch_the_default_is_stated(ending, tmp_path):
    notes = solution([Coast(100)]).export(path := tmp_path / f"out.{ending}")
    assert any("no epoch" in note and "2000-01-01T12:00:00 UTC" in note for note in notes)
    assert "no epoch" in path.read_text()


def test_a_design_that_failed_says_so(tmp_path):
    failed = replace(flight_of("impulses"), validation=Validation({"a": 0.1}, {}, 1e-5))
    assert "failed its validation" in failed.export(tmp_path / "out.csv")[0]


@pytest.mark.parametrize(
    ("file", "settings", "message"),
    [
        ("out.txt", {}, "format: is required.*oem"),
        ("out.oem", {"format": "oen"}, "format: .*did you mean oem"),
        ("out.oem", {"step": 60}, "step: .*did you mean step_s"),
        ("out.oem", {"step_s": -1}, "step_s"),
        ("out.oem", {"step_s": 1e-3}, "step_s: .*limit"),
        ("out.oem", {"step_s": 1e-9}, "step_s"),
        ("out.oem", {"step_s": 60, "interpolation_error": 1e-6}, "only one"),
        ("out.oem", {"interpolation_error": float("nan")}, "interpolation_error"),
        ("out.oem", {"time_scale": "UT1"}, "time_scale"),
        ("out.csv", {"name": "a"}, "name: is not used by the format csv"),
        ("out.opm", {"step_s": 60}, "step_s: is not used"),
        ("out.bsp", {"object_id": "2031-014A"}, "object_id: .*NAIF number"),
        ("out.bsp", {"object_id": 399}, "object_id: .*centre"),
        ("out.bsp", {"object_id": -(2**40)}, "object_id"),
        ("out.script", {"thrust_history": True}, "thrust_history: .*no finite burn"),
    ],
)
def test_a_refused_export_leaves_the_old_file_alone(file, settings, message, tmp_path):
    (path := tmp_path / file).write_text("old")
    with pytest.raises(InputError, match=message):
        flight_of("impulses").export(path, **settings)
    assert [(found, found.read_text()) for found in tmp_path.iterdir()] == [(path, "old")]


def test_an_export_interrupted_halfway_leaves_nothing(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(oem, "islice", interrupt)
    monkeypatch.setattr(gmat_burns, "_coast", interrupt)  # after the thrust history has been written
    for file, settings in (("out.oem", {}), ("out.script", {"thrust_history": True})):
        with pytest.raises(KeyboardInterrupt):
            flight_of("eclipses and zonals").export(tmp_path / file, **settings)
    assert not list(tmp_path.iterdir())


def test_a_script_is_refused_where_gmat_could_not_fly_it(tmp_path):
    class Nudged(Problem):
        def force(self, state):
            return 1e-7 * state.v_km_s

    with pytest.raises(InputError, match="added force"):
        solution([Coast(100)], cls=Nudged).export(tmp_path / "out.script")
    with pytest.raises(InputError, match="epoch: GMAT takes dates"):
        solution([Coast(100)], epoch="2150-01-01").export(tmp_path / "out.script")
    with pytest.raises(InputError, match=r"thrust_history: .*letters"):
        flight_of("weaving spiral").export(tmp_path / "it's.script", thrust_history=True)


@pytest.mark.parametrize("ending", ["oem", "opm", "e"])
def test_an_export_warns_of_zonals_about_a_pole_that_is_not_known(ending, tmp_path):
    body = {"name": "psyche", "mu_km3_s2": 4e5, "radius_km": 6000, "j2": 1e-3}
    for pole, warns in (({}, True), ({"pole_ra_deg": 36, "pole_dec_deg": -8}, False)):
        solution = handmade.solution([Coast(600)], body=body | pole, forces={"zonals": 2})
        assert any("the body's equator" in note for note in solution.export(tmp_path / f"out.{ending}")) == warns


def test_the_command_takes_the_settings_and_tells_the_notes(cli, scenarios, tmp_path):
    assert cli("solve", scenarios / "hohmann-down.toml", "--output", "down.json").returncode == 0
    done = cli("export", "down.json", "--output", "down.txt", "--format", "OEM", "--name", "Demo", "--time-scale", "tt")
    assert (done.returncode, done.stdout) == (0, "")
    assert "no epoch" in done.stderr
    written = (tmp_path / "down.txt").read_text()
    assert (values(written, "OBJECT_NAME")[0], values(written, "START_TIME")[0]) == (
        "Demo",
        "2000-01-01T12:01:04.184000000",
    )
    assert cli("export", "down.json", "--output", "down.json", "--format", "csv").returncode == 2
