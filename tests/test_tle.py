"""Two-line element sets: against the sgp4 package's verification vectors and Skyfield, and as people paste them."""

import re
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import numpy as np
import pytest
from numpy.linalg import norm

import trajopt
from trajopt import InputError, Problem
from trajopt.astro.named_frames import to_eme2000
from trajopt.astro.timescales import Dates
from trajopt.problems import Hohmann, Insertion, Lambert, Rendezvous

ONE = "1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927"
TWO = "2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537"
ISS = {"tle": [ONE, TWO]}
LATER = "2008-09-23T06:00:00Z"
# From Skyfield: position and velocity in the GCRF, and position in its true equator and equinox of date.
SKYFIELD = {
    None: (
        [4086.513667, -1001.417253, 5240.087100],
        [2.526480880, 7.254954954, -0.586219261],
        [4083.952812, -993.425026, 5243.603668],
    ),
    LATER: (
        [3284.328563, -2581.238331, 5265.292058],
        [4.660122876, 6.133433264, 0.094563247],
        [3284.909322, -2574.838487, 5268.062585],
    ),
}
CRAFT = {"accel_m_s2": 1e-3}


def teme_to_equatorial(date):
    return to_eme2000("TEME", Dates.of(date), np.eye(3, 6))[:, :3].T


def with_checksum(line):
    return line[:68] + str(sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10)


def verification_cases():
    """Each element set of Vallado's test file, with its last row of results: minutes, position and velocity in TEME."""
    lines = [line for line in (files("sgp4") / "SGP4-VER.TLE").read_text().splitlines() if line[0] in "12"]
    blocks = re.split(r"^\d+ xx\s*$", (files("sgp4") / "tcppver.out").read_text(), flags=re.MULTILINE)[1:]
    for one, two, block in zip(lines[::2], lines[1::2], blocks, strict=True):
        yield [one, two], np.array(block.strip().splitlines()[-1].split()[:7], float)


VALLADO = {lines[0][2:7]: (lines, row) for lines, row in reversed(list(verification_cases()))}
# The file's three made-up sets have wrong checksums.
FOLLOWED = [number for number in VALLADO if number not in ("33333", "33334", "33335")]


@pytest.mark.parametrize("number", FOLLOWED)
def test_a_state_is_that_of_the_verification_vectors_with_or_without_its_spaces(number):
    lines, (minutes, *state) = VALLADO[number]
    date = Problem(initial={"tle": lines}).epoch + timedelta(minutes=minutes)
    for pasted in (lines, [" ".join(line[:69].split()) for line in lines]):
        found = Problem(initial={"tle": pasted}, epoch=date, frame="equatorial").initial_state()
        r, v = np.array(found) @ teme_to_equatorial(date)
        assert r == pytest.approx(state[:3], abs=1e-4)
        assert v == pytest.approx(state[3:], abs=1e-7)


def test_teme_is_turned_as_in_vallados_worked_example():
    """Vallado, Crawford, Hujsak and Kelso (2006), appendix C. Their IAU 1980 nutation differs by under a metre."""
    axes = teme_to_equatorial(datetime(2004, 4, 6, 7, 51, 28, 386009, tzinfo=UTC))
    assert axes @ [5094.18016210, 6127.64465950, 6380.34453270] == pytest.approx(
        [5102.5096, 6123.0115, 6378.1363], abs=1e-3
    )


@pytest.mark.parametrize("epoch", SKYFIELD)
def test_a_tle_is_where_skyfield_has_it_in_either_frame(epoch):
    r, v, of_date = SKYFIELD[epoch]
    equatorial = Problem(initial=ISS, epoch=epoch, frame="equatorial").initial_state()
    assert equatorial[0] == pytest.approx(r, abs=1e-4)
    assert equatorial[1] == pytest.approx(v, abs=1e-7)
    assert Problem(initial=ISS, epoch=epoch).initial_state()[0] == pytest.approx(of_date, abs=1e-4)


def test_a_tle_sets_the_epoch_and_that_of_the_initial_orbit_comes_first():
    epoch = datetime(2008, 9, 20, 12, 25, 40, 104192, tzinfo=UTC)
    assert Problem(initial=ISS).epoch == Problem(initial={"altitude_km": 300}, target=ISS).epoch == epoch
    assert Problem(initial={"altitude_km": 300, "epoch": "2008-09-21"}, target=ISS).epoch.day == 21


PASTED = {
    "a name line": ["ISS (ZARYA)", ONE, TWO],
    "a numbered name line": ["0 ISS (ZARYA)", ONE, TWO],
    "a name that starts with a digit": ["1KUNS-PF", "1998-067A", "2008 LIST", ONE, TWO],
    "one string": f"\n  {ONE}\n  {TWO}\n",
    "line breaks lost": f"ISS (ZARYA) {ONE} {TWO}",
    "runs of spaces closed up": [" ".join(line.split()) for line in (ONE, TWO)],
    "every space lost": [line.replace(" ", "") for line in (ONE, TWO)],
    "tabs": ["\t".join(line.split()) for line in (ONE, TWO)],
    "a web page's spaces and minus signs": [line.replace(" ", "\xa0").replace("-", "\u2212") for line in (ONE, TWO)],
    "lower case": [ONE.lower(), TWO],
    "the same set twice": [ONE, TWO, ONE, TWO],
    "an Alpha-5 number": [with_checksum(line.replace("25544", "T5544")) for line in (ONE, TWO)],
    "explicit plus signs": [ONE.replace("  00000-0", " +00000-0"), TWO.replace("  51.6", " 051.6")],
}


@pytest.mark.parametrize("form", PASTED)
def test_a_tle_is_read_as_people_paste_it(form):
    assert Problem(initial={"tle": PASTED[form]}).initial_state()[0] == pytest.approx(SKYFIELD[None][2], abs=1e-4)


def test_a_drag_term_whose_exponent_has_two_digits_is_nil_and_not_large():
    tiny, nil = (with_checksum(ONE.replace("-11606-4", drag)) for drag in ("87000-10", " 00000-0"))
    states = [Problem(initial={"tle": [one, TWO]}, epoch=LATER).initial_state() for one in (tiny, nil)]
    assert np.array_equal(*states)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_file_is_read_in_any_encoding(tmp_path, encoding, end):
    (path := tmp_path / "iss.tle").write_bytes(end.join(["# Ørsted's list", "", ONE + " ", "", TWO]).encode(encoding))
    assert Problem(initial={"tle": path}).initial_state()[0] == pytest.approx(SKYFIELD[None][2], abs=1e-4)


@pytest.mark.parametrize(
    ("tle", "cause"),
    [
        ([ONE[:-1] + "8", TWO], "line 1 of the TLE has the checksum 8, but its characters give 7"),
        ([ONE, TWO.replace("51.6416", "51.6417")], "line 2 .* checksum 7, but its characters give 8"),
        ([ONE[:-1], TWO[:-1]], "line 1 .* ends before its checksum"),
        ([ONE, TWO[:45]], "line 2 .* cut off or garbled at its mean anomaly"),
        ([ONE, TWO.replace("0006703", "0.0006703")], "line 2 .* at its eccentricity"),
        ([ONE, TWO.replace("0006703", "OOO67O3")], "line 2 .* at its eccentricity"),
        ([ONE[:25], TWO], "line 1 .* at its epoch"),
        ([ONE.replace("08264", " 8264"), TWO], "line 1 .* at its epoch"),
        ([ONE, TWO.replace("130.5360", "13.5360")], "line 2 .* out of its columns"),
        ([ONE], "lacks line 2"),
        (TWO, "lacks line 1"),
        ([ONE, VALLADO["00005"][0][1]], "of object 25544, and line 2 of object 00005"),
        ([ONE, TWO, *VALLADO["00005"][0]], r"holds 2 objects \(25544, 00005\)"),
        ([ONE, TWO, with_checksum(ONE.replace("08264", "08265")), TWO], "holds 2 element sets of object 25544"),
        ([with_checksum(ONE.replace("08264", "08964")), TWO], "a year has no day 965"),
        ([ONE, with_checksum(TWO.replace(" 51.6", "251.6"))], "inclination past 180"),
        ([with_checksum(ONE.replace(" 0  292", " 4  292")), TWO], "SGP4-XP"),
        ([ONE, with_checksum(TWO.replace("15.7212", "19.7212"))], "below the surface"),
        ([ONE, with_checksum(TWO.replace("15.72125391", " 0.00000000"))], "no orbit that SGP4 can follow"),
        (["OBJECT_NAME,EPOCH,MEAN_MOTION", "ISS,2008-09-20,15.72"], "holds an OMM"),
        (["<html>No GP data found</html>"], "holds no TLE"),
        (25544, "should be the two lines"),
        ([], "should be the two lines"),
        ("absent.tle", "there is no file"),
    ],
)
def test_a_bad_tle_is_refused_by_its_cause(tle, cause):
    with pytest.raises(InputError, match=f"^target.tle: .*{cause}"):
        Problem(initial={"altitude_km": 300}, target={"tle": tle})


@pytest.mark.parametrize("epoch", ["2006-06-20", "2007-06-20"])
def test_an_object_that_has_decayed_is_refused_even_where_sgp4_gives_an_orbit_again(epoch):
    """Vallado's notes have object 29141 lost in under 420 minutes."""
    with pytest.raises(InputError, match=r"initial.tle: SGP4 has the object decayed by 2006-06-19"):
        Problem(initial={"tle": VALLADO["29141"][0]}, epoch=epoch)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": ISS, "body": {"name": "mars"}}, "initial.tle: is for an orbit about earth"),
        ({"initial": ISS | {"i_deg": 5}}, "initial.i_deg: tle gives the whole state"),
        ({"initial": ISS | {"epoch": LATER}}, "initial.epoch: tle gives the whole state"),
        ({"initial": ISS | {"mean": True}}, "initial.mean: applies to elements"),
        ({"initial": ISS, "epoch": "2900-01-01"}, "initial.tle: dates from 2008-09-20, over 100 years"),
        ({"initial": ISS, "target": ISS | {"at": "arrival"}}, "target.at: needs a fixed time_of_flight"),
    ],
)
def test_a_tle_is_refused_beside_what_contradicts_it(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(**keys)


def test_a_target_moves_under_the_scenarios_gravity_unless_sgp4_is_asked_to_place_it_at_arrival():
    t_s = (datetime.fromisoformat(LATER) - Problem(initial=ISS).epoch).total_seconds()
    keys = {"initial": {"altitude_km": 300}, "spacecraft": CRAFT, "time_of_flight_s": t_s, "frame": "equatorial"}

    def gap_km(zonals, **target):
        problem = Rendezvous(target=ISS | target, forces={"zonals": zonals}, **keys)
        return norm(problem.target_state(t_s)[0] - SKYFIELD[LATER][0])

    assert gap_km(0, at="arrival") < 1e-4
    assert gap_km(4) < 30 < 500 < gap_km(0)


def test_as_an_orbit_to_reach_a_tle_is_its_mean_orbit_which_precesses_as_under_sgp4():
    def insertion(epoch):
        keys = {"spacecraft": CRAFT, "forces": {"zonals": 4}, "epoch": epoch}
        return Insertion(initial={"altitude_km": 300}, target=ISS, **keys)

    first = insertion(None)
    later = insertion(first.epoch + timedelta(days=10))
    assert first.target_orbit.mean
    assert (first.target_orbit.i_deg, first.target_orbit.raan_deg) == pytest.approx((51.6416, 247.4627), abs=5e-3)
    turn_deg = later.target_orbit.raan_deg - first.target_orbit.raan_deg
    assert np.degrees(first.target_precession[0]) * 864000 == pytest.approx(turn_deg, abs=0.01)


def test_a_result_opens_validates_and_exports_without_the_file(tmp_path):
    (tle := tmp_path / "iss.tle").write_text(f"ISS\n{ONE}\n{TWO}\n")
    (scenario := tmp_path / "up.toml").write_text(
        'problem = "hohmann"\n[initial]\ntle = "iss.tle"\n[target]\naltitude_km = 800\n'
    )
    trajopt.solve(trajopt.load_scenario(scenario)).save(result := tmp_path / "up.json")
    tle.unlink()
    trajopt.validate(result).export(tmp_path / "up.opm")
    exported = Problem(initial={"opm": tmp_path / "up.opm"})
    assert exported.epoch == Problem(initial=ISS).epoch
    assert exported.initial_state()[0] == pytest.approx(SKYFIELD[None][0], abs=1e-4)


def test_lines_in_a_scenario_file_are_not_taken_for_a_path(tmp_path):
    (scenario := tmp_path / "up.toml").write_text(
        f'problem = "hohmann"\n[initial]\ntle = """\n{ONE}\n{TWO}"""\n[target]\naltitude_km = 800\n'
    )
    assert trajopt.load_scenario(scenario).initial.tle == (ONE, TWO)


def test_a_sweep_does_not_resume_from_the_rows_of_another_tle(tmp_path):
    def run(lines):
        problem = Hohmann(initial={"tle": lines}, target={"altitude_km": 800})
        return trajopt.sweep(problem, {"target.altitude_km": [900]}, tmp_path / "rows.csv", workers=1)

    assert run([ONE, TWO]).rows[0]["status"] == "solved"
    with pytest.raises(InputError, match=r"rows\.csv"):
        run(VALLADO["06251"][0])


def test_notes_give_the_epoch_a_stale_tle_and_how_far_sgp4_is_from_the_point_that_was_met():
    flight = {"time_of_flight_s": 3000, "min_altitude_km": -6378}

    def notes(**keys):
        return " ".join(trajopt.solve(Lambert(**flight, **keys)).notes)

    chaser = {"r_km": [7000, 0, 0], "v_km_s": [0, 5, 5.6]}
    assert "Time 0 is 2008-09-20T12:25:40.104192Z, the date of [target]" in notes(initial=chaser, target=ISS)
    assert "initial.r_km is read as true of date" in notes(initial=chaser, target=ISS)
    assert "target.tle is used 30 days from" in notes(initial=chaser, target=ISS, epoch="2008-10-20T12:00")
    keys = {"initial": chaser, "epoch": datetime.fromisoformat(LATER) - timedelta(seconds=3000), "frame": "equatorial"}
    met = trajopt.solve(Lambert(**flight, target=ISS, **keys)).trajectory.final.r_km
    assert f"SGP4 has the target {norm(met - SKYFIELD[LATER][0]):.1f} km from" in notes(target=ISS, **keys)
    assert "SGP4" not in notes(target=ISS | {"at": "arrival"}, **keys)


def test_an_insertion_ends_in_the_plane_that_sgp4_gives_the_object_by_then():
    """The node turns by 2.4° on the way. The osculating planes of one mean orbit differ by up to 0.05°."""
    keys = {"epoch": "2008-09-21", "forces": {"zonals": 2}, "spacecraft": CRAFT}
    problem = Insertion(
        initial={"mean": True, "altitude_km": 300, "i_deg": 51.64, "raan_deg": 245.2}, target=ISS, **keys
    )
    end = trajopt.solve(problem).trajectory.final
    there = Problem(initial=ISS, epoch=problem.epoch + timedelta(seconds=end.t_s)).initial_state()
    poles = [np.cross(r, v) / norm(np.cross(r, v)) for r, v in ((end.r_km, end.v_km_s), there, problem.target_state(0))]
    assert np.degrees(norm(poles[0] - poles[1])) < 0.06
    assert np.degrees(norm(poles[0] - poles[2])) > 1
