"""An initial or target state from a planet, a kernel or an OPM file."""

import math
import pickle
from datetime import UTC, datetime

import numpy as np
import pytest
from handmade import flight_of
from numpy.linalg import norm

import trajopt
from trajopt import Coast, InputError, Orbit, Plan, Problem
from trajopt.astro.ephemeris import planet_states
from trajopt.problems import Hohmann, Lambert

AU, MU, DAY = 149597870.7, 398600.4418, 86400.0
SUN = {"body": {"name": "sun"}, "epoch": "2028-11-20T00:00:00Z"}
SPEED = math.sqrt(MU / 7000)
OPM = f"""CCSDS_OPM_VERS = 3.0
COMMENT X = 1
CREATION_DATE = 2030-001T00:00:00
ORIGINATOR = TEST
OBJECT_NAME = SAT
OBJECT_ID = 2030-001A
CENTER_NAME = EARTH
REF_FRAME = EME2000
TIME_SYSTEM = UTC
EPOCH = 2030-02-01T06:00:00.250
X = 7000 [km]
Y = 0
Z = 0
X_DOT = 0 [km/s]
Y_DOT = {SPEED!r}
Z_DOT = 0
"""
MANOEUVRE = "MAN_EPOCH_IGNITION = 2030-02-01T07:00:00\n"


@pytest.fixture
def opm(tmp_path):
    def write(old="", new="", text=OPM):
        (path := tmp_path / "state.opm").write_text(text.replace(old, new))
        return {"opm": path}

    return write


@pytest.fixture
def kernel(tmp_path):
    """Made-up straight lines, each from its own centre, for the years 2028 to 2030."""
    spice = pytest.importorskip("spiceypy")
    handle, middle, half = spice.spkopn(str(path := tmp_path / "planets.bsp"), "test", 0), 9.2e8, 3e7
    lines = {
        (10, 0): [1e6, 0, 0, 0, 0, 0],
        (3, 0): [AU, 0, 0, 29 * half, 0, 0],
        (399, 3): [4000, 0, 0, 0, 0, 0],
        (4, 0): [-AU, -3 * half, 2 * AU, 0, 1e6, 0],
    }
    for (body, centre), terms in lines.items():
        spice.spkw02(
            handle, body, centre, "J2000", middle - half, middle + half, "line", 2 * half, 1, 1, terms, middle - half
        )
    spice.spkcls(handle)
    return path


def test_the_earth_is_where_the_september_equinox_puts_it():
    r, v = planet_states("earth", datetime(2000, 9, 22, 17, 28, tzinfo=UTC))
    assert math.degrees(math.atan2(r[1], r[0])) == pytest.approx(0, abs=0.01)
    assert abs(r[2]) < 2e3  # in the ecliptic
    assert norm(v) == pytest.approx(29.68, abs=0.02)


def test_mars_is_nearest_the_earth_on_27_august_2003():
    epoch, t_s = datetime(2003, 8, 27, 9, 51, tzinfo=UTC), np.array([[-DAY, 0, DAY]])
    (distance,) = norm(planet_states("mars", epoch, t_s)[0] - planet_states("earth", epoch, t_s)[0], axis=-1)
    assert distance[1] == pytest.approx(55_758_006, abs=3e4)
    assert distance.argmin() == 1


def test_an_equatorial_scenario_has_the_earths_orbit_tilted():
    problem = Problem(initial={"planet": " Earth"}, frame="equatorial", **SUN)
    assert math.degrees(problem.initial_orbit.elements(problem.body).i) == pytest.approx(23.44, abs=0.01)


@pytest.mark.parametrize("time", [{}, {"time_of_flight_days": 300}])
def test_a_target_planet_is_where_the_ephemeris_has_it_at_arrival(time):
    problem = Problem(initial={"planet": "earth"}, target={"planet": "mars"}, **SUN, **time)
    arrival = planet_states("mars", datetime(2029, 9, 16, tzinfo=UTC))
    assert problem.target_state(300 * DAY)[0] == pytest.approx(arrival[0], abs=0.1)


def test_a_kernel_is_chained_through_its_barycentres(kernel):
    problem = Problem(initial={"planet": "earth", "kernel": kernel}, frame="equatorial", **SUN)
    et = (problem.epoch - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() + 69.183
    r, v = problem.initial_state()
    assert r == pytest.approx([AU + 4000 - 1e6, 29 * (et - 9.2e8), 0], abs=0.03)
    assert v == pytest.approx([0, 29, 0])


def test_a_kernel_says_what_it_lacks(kernel):
    with pytest.raises(InputError, match=r"initial.kernel: holds no body 5"):
        Problem(initial={"planet": "jupiter", "kernel": kernel}, **SUN)
    with pytest.raises(InputError, match=r"target.kernel: covers only 2028-03-15 to 2030-02-07"):
        Problem(initial={"a_au": 1}, target={"planet": "mars", "kernel": kernel}, time_of_flight_days=900, **SUN)


@pytest.mark.parametrize("keep", [0, 7, 500, 1024, 1500, 3100, 3200])
def test_a_cut_kernel_is_bad_input(kernel, keep):
    kernel.write_bytes(kernel.read_bytes()[:keep])
    with pytest.raises(InputError, match=r"initial.kernel"):
        Problem(initial={"planet": "earth", "kernel": kernel}, **SUN)


def test_a_kernel_whose_index_leads_back_to_itself_is_bad_input(kernel):
    content = bytearray(kernel.read_bytes())
    content[1024:1032] = np.float64(2).tobytes()
    kernel.write_bytes(content)
    with pytest.raises(InputError, match=r"initial.kernel"):
        Problem(initial={"planet": "earth", "kernel": kernel}, **SUN)


def test_an_opm_gives_the_state_and_the_epoch(opm):
    problem = Problem(initial=opm())
    assert problem.epoch == datetime(2030, 2, 1, 6, 0, 0, 250000, UTC)
    assert np.concatenate(problem.initial_state()).tolist() == [7000, 0, 0, 0, SPEED, 0]
    assert pickle.loads(pickle.dumps(problem)).epoch == problem.replace(tolerance=1e-6).epoch == problem.epoch


@pytest.mark.parametrize(
    "lines",
    [
        "UTC\nEPOCH = 2030-032T06:00:00.25Z",
        "TAI\nEPOCH = 2030-02-01T06:00:37.25",
        "GPS\nEPOCH = 2030-02-01T06:00:18.25",
        "TT\nEPOCH = 2030-02-01T06:01:09.434",
        "TDB\nEPOCH = 2030-02-01T06:01:09.43477",
    ],
)
def test_an_opms_epoch_is_read_in_its_own_time_scale(opm, lines):
    epoch = Problem(initial=opm("UTC\nEPOCH = 2030-02-01T06:00:00.250", lines)).epoch
    assert abs((epoch - datetime(2030, 2, 1, 6, 0, 0, 250000, UTC)).total_seconds()) < 4e-5


@pytest.mark.parametrize(
    "content",
    [
        OPM.encode("utf-16"),
        OPM.encode("utf-16-be"),
        OPM.replace("\n", "\r\n").encode("utf-8-sig"),
        OPM.replace("\n", "\r").replace("X = 1", "Über 28°").encode("cp1252"),
        OPM.lower().encode(),
        OPM.replace("Y = 0", "Y = \N{MINUS SIGN}0").replace(" = ", "\t=\xa0").replace("01T06", "01 06").encode(),
    ],
    ids=["UTF-16", "UTF-16 unmarked", "marked UTF-8", "code page", "small letters", "pasted"],
)
def test_an_opm_reads_the_same_however_it_was_saved(content, tmp_path):
    (path := tmp_path / "state.opm").write_bytes(content)
    problem = Problem(initial={"opm": path})
    assert problem.epoch == datetime(2030, 2, 1, 6, 0, 0, 250000, UTC)
    assert np.concatenate(problem.initial_state()).tolist() == [7000, 0, 0, 0, SPEED, 0]


def test_an_opm_in_xml_is_the_same(opm):
    pairs = (line.split(" [")[0].split(" = ") for line in OPM.splitlines()[2:])
    body = "".join(f"<{key}>{value}</{key}>" for key, value in pairs).replace("<X>", '<X units="km">')
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n<opm xmlns="urn:a" id="CCSDS_OPM_VERS" version="3.0">{body}</opm>'
    assert Problem(initial=opm(text=text)).initial_orbit.v_km_s == (0, SPEED, 0)


@pytest.mark.parametrize(("epoch", "seconds"), [("2030-02-01T06:10:00.25", 600), ("2030-02-01T05:00:00.25", -3600)])
def test_an_opm_is_coasted_to_the_scenarios_epoch(opm, epoch, seconds):
    problem = Problem(initial={"radius_km": 8000}, target=opm(), epoch=epoch)
    angle = (seconds + 100) * SPEED / 7000
    assert problem.target_state(100.0)[0] == pytest.approx([7000 * math.cos(angle), 7000 * math.sin(angle), 0])


def test_an_opm_coasted_back_under_j2_flies_forward_to_its_own_state(opm):
    problem = Problem(initial=opm("Z_DOT = 0", "Z_DOT = 2"), epoch="2030-02-01T01:00:00.25", forces={"zonals": 3})
    assert problem.fly(Plan(*problem.initial_state(), [Coast(18000)])).final.r_km == pytest.approx(
        [7000, 0, 0], abs=1e-4
    )


def test_an_exported_opm_comes_back_into_an_ecliptic_scenario(tmp_path):
    (solution := flight_of("about the Sun")).export(tmp_path / "out.opm")
    problem = Problem(initial={"opm": tmp_path / "out.opm"}, body={"name": "sun"})
    assert problem.epoch == solution.problem.epoch
    assert problem.initial_state()[0] == pytest.approx(solution.trajectory.initial.r_km, abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("EARTH", "MARS", "CENTER_NAME is 'mars'"),
        ("EME2000", "RTN", "REF_FRAME"),
        ("= UTC", "= MET", "TIME_SYSTEM"),
        ("7000 [km]", "7000000 [ft]", "X should be in km or m"),
        ("7000 [km]", "7000 [km/s]", "X should be in km or m"),
        ("Y = 0", "Y = nan", "Y should be a number"),
        ("Y = 0", "Y = 1_0", "Y should be a number"),
        ("Y = 0", "Y = 1,5", "line 12 of the message, Y has a comma"),
        ("Y = 0", "Y = 1e300", "Y should be a number"),
        ("Y = 0", "Y = 0\nY = 1", "Y once, not 2"),
        ("Z_DOT = 0", "", "Z_DOT once, not 0"),
        ("2030-02-01T06", "2030-02-30T06", "line 10 of the message, EPOCH should be a time"),
        ("2030-02-01T06", "2030-366T06", "line 10 of the message, EPOCH should be a time"),
        ("06:00:00.250", "06:00:60.250", "line 10 of the message, EPOCH is wrong: there is no such time"),
        ("OPM_VERS", "OEM_VERS", "not an OPM.*give it as oem"),
        ("7000 [km]", "700", "below the surface"),
        ("7000 [km]", "0", "no orbit"),
        (OPM, "<opm>", "XML is broken"),
        (OPM, '<!DOCTYPE a [<!ENTITY b "c">]><opm/>', "DOCTYPE"),
    ],
)
def test_a_faulty_opm_is_refused_with_its_fault(opm, old, new, reason):
    with pytest.raises(InputError, match=f"initial.opm: .*{reason}"):
        Problem(initial=opm(old, new))


def test_manoeuvres_that_would_have_moved_the_state_are_refused(opm):
    state = opm(text=OPM + MANOEUVRE)
    assert Problem(initial=state).initial_orbit.r_km == (7000, 0, 0)
    for keys in ({"initial": state, "epoch": "2030-02-02"}, {"initial": {"radius_km": 8000}, "target": state}):
        with pytest.raises(InputError, match="manoeuvres"):
            Problem(**keys)


@pytest.mark.parametrize(
    ("lines", "epoch"),
    [
        ("MAN_EPOCH_IGNITION = 2030-02-05T00:00:00\n" + MANOEUVRE, "2030-02-02"),
        ("MAN_EPOCH_IGNITION = 2030-02-01T05:00:00\n", "2030-02-01T04:00:00"),
        ("MAN_EPOCH_IGNITION = 2030-02-01T05:59:00\nMAN_DURATION = 600 [s]\n", "2030-02-01T06:30:00"),
    ],
    ids=["out of order", "passed backwards", "still burning"],
)
def test_any_manoeuvre_between_the_two_epochs_is_refused(opm, lines, epoch):
    with pytest.raises(InputError, match="manoeuvres"):
        Problem(initial=opm(text=OPM + lines), epoch=epoch)


@pytest.mark.parametrize("unit", ["m/s", "M/S", "m*s**-1", "m×s⁻¹", "m s^-1"])
def test_units_in_brackets_are_heeded(opm, unit, tmp_path):
    text = OPM.replace("7000 [km]", "7e6 [m]").replace(repr(SPEED), f"{1e3 * SPEED!r} [{unit}]")
    (tmp_path / "metres.opm").write_text(text, encoding="utf-8")
    r, v = Problem(initial={"opm": tmp_path / "metres.opm"}).initial_state()
    assert [*r, *v] == pytest.approx([7000, 0, 0, 0, SPEED, 0])


# Vallado, Crawford, Hujsak and Kelso (2006), and Vallado's example 3-15: one state in each frame.
VALLADO = {
    "ITRF-93": (-1033.4793830, 7901.2952754, 6380.3565958, -3.225636520, -2.872451450, 5.531924446),
    "TEME": (5094.18016210, 6127.64465950, 6380.34453270, -4.746131487, 0.785818041, 5.531931288),
    "TOD": (5094.5162030, 6127.3652784, 6380.3445327, -4.746088385, 0.786078324, 5.531931288),
    "MOD": (5094.0283745, 6127.8708164, 6380.2485164, -4.746263052, 0.786014045, 5.531790562),
    "GCRF": (5102.508958, 6123.011401, 6378.136928, -4.74322016, 0.79053650, 5.53375528),
}


def stated_in(frame, state, epoch="2004-04-06T07:51:28.386009", centre="EARTH"):
    numbers = "".join(
        f"{key} = {x}\n" for key, x in zip(["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"], state, strict=True)
    )
    return f"CCSDS_OPM_VERS=2.0\nCENTER_NAME={centre}\nREF_FRAME={frame}\nTIME_SYSTEM=UTC\nEPOCH={epoch}\n{numbers}"


@pytest.mark.parametrize("frame", VALLADO)
def test_each_frame_of_the_earth_is_turned_to_eme2000(opm, frame):
    """UT1 was 0.44 s behind UTC that day, which the Earth-fixed state alone feels.

    His equinox of date is that of 1980, which lies 2 m from ours at this radius.
    """
    r, v = Problem(initial=opm(text=stated_in(frame, VALLADO[frame]))).initial_state()
    km = 0.3 if frame == "ITRF-93" else 3e-3
    assert norm(r - VALLADO["GCRF"][:3]) < km
    assert norm(v - VALLADO["GCRF"][3:]) < km / 1e3


def test_a_frame_of_another_date_is_that_dates(opm):
    text = stated_in("TOD", VALLADO["TOD"], "2030-01-01T00:00:00") + "REF_FRAME_EPOCH = 2004-04-06T07:51:28.386\n"
    assert norm(Problem(initial=opm(text=text)).initial_state()[0] - VALLADO["GCRF"][:3]) < 3e-3


def test_an_earth_fixed_state_says_what_it_assumes(opm):
    problem = Hohmann(initial=opm(text=stated_in("ITRF2000", VALLADO["ITRF-93"])), target={"radius_km": 4e4})
    assert any("UT1 is taken as UTC" in note for note in trajopt.solve(problem).notes)


def test_mci_has_the_pole_of_mars_as_its_z(opm):
    text = stated_in("MCI", (0, 0, 5000, 3, 0, 0), centre="MARS BARYCENTER")
    r, v = Problem(initial=opm(text=text), body={"name": "mars"}).initial_state()
    assert np.degrees([math.atan2(r[1], r[0]) % math.tau, math.asin(r[2] / 5000)]) == pytest.approx(
        [317.68143, 52.8865]
    )
    assert v[2] == pytest.approx(0, abs=1e-12)  # x lies on the Earth's equator


@pytest.mark.parametrize(
    ("initial", "keys", "message"),
    [
        ({"planet": "marz"}, SUN, "initial.planet: .*did you mean mars"),
        ({"planet": "mars"}, {"body": {"name": "sun"}}, "epoch: is required"),
        ({"planet": "mars"}, {"epoch": "2030-01-01"}, "initial.planet: .*about the Sun"),
        (
            {"planet": "mars"},
            SUN | {"epoch": "2999-01-01", "target": {"planet": "venus"}, "time_of_flight_days": 2000},
            "target.planet: .*1000 to 3000",
        ),
        ({"planet": "mars", "i_deg": 3}, SUN, "initial.i_deg"),
        ({"planet": "mars", "opm": "a"}, SUN, "only one"),
        ({"kernel": "a"}, SUN, "initial.planet: is required"),
        ({"planet": "mars", "kernel": "absent.bsp"}, SUN, "initial.kernel: there is no file"),
        ({"opm": "absent.opm"}, {}, "initial.opm: there is no file"),
        ({"opm": "."}, {}, "initial.opm: there is no file"),
        ({"opm": "a" * 5000}, {}, "initial.opm"),
        ({"planet": "mars", "kernel": "a" * 5000}, SUN, "initial.kernel"),
        ({"planet": "mars", "kernel": "a\0"}, SUN, "initial.kernel"),
    ],
)
def test_a_source_that_cannot_be_used_names_its_key(initial, keys, message):
    with pytest.raises(InputError, match=message):
        Problem(initial=initial, **keys)


def test_a_planet_outside_a_problem_is_not_taken_for_a_free_orbit():
    with pytest.raises(InputError, match="within a problem"):
        Orbit(planet="mars").as_target(trajopt.Body("sun"))


def test_a_result_opens_without_its_kernel(kernel, tmp_path):
    earth, mars = ({"planet": name, "kernel": kernel} for name in ("earth", "mars"))
    solution = trajopt.solve(Lambert(initial=earth, target=mars, time_of_flight_days=200, **SUN))
    solution.save(tmp_path / "result.json")
    kernel.unlink()
    loaded = trajopt.load_result(tmp_path / "result.json")
    assert loaded.validate().miss == solution.validation.miss


def test_an_opm_is_found_beside_its_scenario_and_not_needed_afterwards(opm, cli, tmp_path):
    (folder := tmp_path / "mission").mkdir()
    state = opm()["opm"].rename(folder / "state.opm")
    (folder / "up.toml").write_text('problem = "hohmann"\n[initial]\nopm = "state.opm"\n[target]\nradius_km = 9000\n')
    assert cli("solve", "mission/up.toml", "--output", "up.json").returncode == 0
    state.unlink()
    loaded = trajopt.load_result(tmp_path / "up.json")
    assert loaded.validate().passed
    loaded.export(tmp_path / "up.oem")
    assert "START_TIME = 2030-02-01T06:00:00.250000000" in (tmp_path / "up.oem").read_text()
