"""Mean anomalies, dated elements, Sun-synchronous orbits, geostationary slots and the Earth's frame of date."""

import math
import subprocess
import sys
from datetime import UTC, datetime, time, timedelta

import erfa
import handmade
import numpy as np
import pytest
from numpy.linalg import norm
from test_mean_elements import MU, coast

import trajopt
from trajopt import Body, InputError, Orbit, Problem
from trajopt.astro.elements import cartesian_to_classical
from trajopt.io.scenario import with_changes
from trajopt.problems import Hohmann, Insertion, Lambert, Phasing, PowerLimited, Raising, Rendezvous

DAY = 86400.0
EPOCH = datetime(2026, 6, 1, 3, 30, tzinfo=UTC)
J2 = {"forces": {"zonals": 2}}
LOW_THRUST = {"initial": {"altitude_km": 500, "i_deg": 97}, "spacecraft": {"accel_m_s2": 1e-3}}
ELLIPSE = {"a_km": 7500, "e": 0.05, "i_deg": 40, "raan_deg": 20, "argp_deg": 50}
SSO = {"altitude_km": 700, "sun_synchronous": True}
SUN_DEG_DAY = 0.98564736


def days(count):
    return EPOCH + timedelta(days=count)


def julian(date):
    return 2451545.0, (date - datetime(2000, 1, 1, 12, tzinfo=UTC)) / timedelta(1)


def mean_of(problem, r, v):
    return cartesian_to_classical(*problem.force_model.mean_elements.to_mean(r, v), MU)


@pytest.mark.parametrize("e", [0, 1e-9, 0.223, 0.9, 0.999999, 1.000001, 1.2, 30])
@pytest.mark.parametrize("anomaly", [0, 1e-3, 1, -2.5, math.pi, 8])
def test_a_mean_anomaly_gives_the_point_of_keplers_equation(e, anomaly):
    """`anomaly` is the eccentric or the hyperbolic one, from which both others follow in closed form."""
    if e < 1:
        mean, x, y = anomaly - e * math.sin(anomaly), math.cos(anomaly) - e, math.sqrt(1 - e * e) * math.sin(anomaly)
    else:
        mean, x, y = e * math.sinh(anomaly) - anomaly, e - math.cosh(anomaly), math.sqrt(e * e - 1) * math.sinh(anomaly)
    found = Orbit(periapsis_radius_km=7000, e=e, mean_anomaly_deg=math.degrees(mean)).elements(Body()).true_anomaly
    assert math.remainder(found - math.atan2(y, x), math.tau) == pytest.approx(0, abs=1e-8)


def test_a_mean_anomaly_makes_a_point_of_a_target_and_replaces_a_true_one_that_is_overridden():
    problem = PowerLimited(initial=ELLIPSE, target=ELLIPSE | {"true_anomaly_deg": 5}, time_of_flight_days=1)
    problem = with_changes(problem, {"target.mean_anomaly_deg": 310, "target.a_km": 9000, "target.e": 0.223})
    assert problem.arrival == "point"
    assert problem.target_orbit.true_anomaly_deg % 360 == pytest.approx(287, abs=0.5)


def test_dated_elements_set_the_epoch_or_advance_by_the_mean_motion():
    dated = ELLIPSE | {"mean_anomaly_deg": 10, "epoch": days(-3)}
    assert Problem(initial=dated).epoch == days(-3)
    advanced = ELLIPSE | {"mean_anomaly_deg": 10 + math.degrees(math.sqrt(MU / 7500**3) * 3 * DAY)}
    expected = Problem(initial=advanced).initial_state()[0]
    assert Problem(initial=dated, epoch=EPOCH).initial_state()[0] == pytest.approx(expected, abs=1e-6)


def test_a_leap_second_counts_in_the_coast():
    problem = Problem(initial={"radius_km": 7000, "epoch": "2016-12-31T23:59:00"}, epoch="2017-01-01")
    assert problem.initial_orbit.true_anomaly_deg == pytest.approx(math.degrees(math.sqrt(MU / 7000**3) * 61))


@pytest.mark.parametrize("ahead", [0.2, -0.2])
@pytest.mark.parametrize("orbit", [ELLIPSE, ELLIPSE | {"mean": True}, {"r_km": [7000, 0, 0], "v_km_s": [0, 6, 5]}])
def test_under_zonals_a_dated_orbit_is_where_a_coast_takes_it(orbit, ahead):
    r, v = coast(*Problem(initial=orbit, **J2).initial_state(), [ahead * DAY])
    found = Problem(initial=orbit | {"epoch": EPOCH}, epoch=days(ahead), **J2).initial_state()
    assert np.concatenate(found) == pytest.approx([*r[0], *v[0]], abs=1e-4)


def test_a_dated_state_is_not_taken_for_the_point_of_arrival_of_a_lambert_arc():
    speed = math.sqrt(MU / 9000)
    target = {"r_km": [9000, 0, 0], "v_km_s": [0, speed, 0], "epoch": EPOCH - timedelta(seconds=500)}
    problem = Lambert(initial={"radius_km": 7000}, target=target, epoch=EPOCH, time_of_flight_s=2000)
    angle = speed / 9000 * 2500
    assert problem.arrival[0] == pytest.approx([9000 * math.cos(angle), 9000 * math.sin(angle), 0])


def test_a_dated_target_in_part_precesses_to_time_0_and_on_and_its_free_elements_stay_free():
    target = {"altitude_km": 420, "i_deg": 51.6, "raan_deg": 100, "mean": True, "epoch": days(-4)}
    problem = Insertion(target=target, epoch=EPOCH, **LOW_THRUST, **J2)
    rate_deg_day = -9.964 * (6378.137 / 6798.137) ** 3.5 * math.cos(math.radians(51.6))  # the first-order formula
    assert problem.target_orbit.raan_deg - 100 == pytest.approx(4 * rate_deg_day, rel=2e-3)
    assert math.degrees(problem.target_precession[0]) * DAY == pytest.approx(rate_deg_day, rel=2e-3)
    assert problem.target_elements.argp is None


def test_a_dated_orbit_with_a_free_departure_precesses_and_stays_free():
    problem = Problem(
        initial=ELLIPSE | {"mean": True, "true_anomaly_deg": "free", "epoch": days(-0.5)}, epoch=EPOCH, **J2
    )
    r, v = coast(*Problem(initial=ELLIPSE | {"mean": True}, **J2).initial_state(), [0.5 * DAY])
    expected, found = mean_of(problem, r[0], v[0]), problem.initial_orbit.elements(problem.body)
    assert found[:5] == pytest.approx(expected[:5], rel=1e-3)
    assert problem.initial_orbit.true_anomaly_deg == "free"


def test_an_opm_at_departure_is_reached_as_a_mean_orbit_that_precesses(examples):
    opm = {"opm": examples / "parking.opm"}
    fixed, followed = (Insertion(target=target, **LOW_THRUST, **J2) for target in (opm, opm | {"at": "departure"}))
    assert (fixed.target_orbit.mean, fixed.target_precession) == (None, (0, 0))
    r, v = coast(*fixed.target_state(0.0), [0.3 * DAY])
    assert max(trajopt.mission.problem.target_misses(followed, 0.3 * DAY, r[0], v[0]).values()) < 1e-5


@pytest.mark.parametrize(
    ("orbit", "body", "i_deg"),
    [
        ({"altitude_km": 705}, "earth", 98.2),  # Landsat 8
        ({"a_km": 7159.5}, "earth", 98.55),  # Envisat
        ({"periapsis_altitude_km": 255, "apoapsis_altitude_km": 320}, "mars", 92.66),  # Mars Reconnaissance Orbiter
    ],
)
def test_a_sun_synchronous_orbit_has_the_inclination_of_the_missions_that_fly_it(orbit, body, i_deg):
    problem = Problem(initial=orbit | {"sun_synchronous": True}, body={"name": body})
    assert problem.initial_orbit.i_deg == pytest.approx(i_deg, abs=0.05)


@pytest.mark.parametrize("zonals", [2, 4])
@pytest.mark.parametrize("size", [{"altitude_km": 500}, {"a_km": 9000, "e": 0.2}])
def test_the_node_of_a_sun_synchronous_orbit_follows_the_sun(size, zonals):
    problem = Problem(initial=size | {"sun_synchronous": True, "raan_deg": 40}, forces={"zonals": zonals})
    r, v = coast(*problem.initial_state(), [DAY], zonals)
    assert math.degrees(mean_of(problem, r[0], v[0]).raan) - 40 == pytest.approx(SUN_DEG_DAY, rel=3e-4)


def sun_right_ascension_deg(date):
    """Of the mean Sun, which is the Sun's mean longitude in the Astronomical Almanac's short formula."""
    return 280.460 + 0.9856474 * julian(date)[1]


def degrees_apart(first, second):
    return abs(math.remainder(first - second, 360))


@pytest.mark.parametrize("hours", [0, 6, 10.5, 24])
@pytest.mark.parametrize("date", [EPOCH, datetime(2031, 11, 3, 22, 15, 30, tzinfo=UTC)])
def test_a_local_time_counts_from_the_mean_sun(hours, date):
    problem = Problem(initial=SSO | {"node_local_time_h": hours}, epoch=date)
    assert degrees_apart(problem.initial_orbit.raan_deg, sun_right_ascension_deg(date) + 15 * (hours - 12)) < 0.01


@pytest.mark.parametrize("duration", [{}, {"time_of_flight_days": 40}, {"max_time_of_flight_days": 90}])
def test_the_local_time_of_an_orbit_to_reach_holds_on_arrival(duration):
    target = {"altitude_km": 900, "i_deg": 60, "node_local_time_h": 10.5}
    problem = Insertion(target=target, epoch=EPOCH, **LOW_THRUST, **duration)
    node = problem.target_elements.raan + problem.target_precession[0] * 40 * DAY
    assert degrees_apart(math.degrees(node), sun_right_ascension_deg(days(40)) - 22.5) < 0.01


def test_a_dated_local_time_is_that_of_its_own_date():
    problem = Problem(
        initial={"altitude_km": 700, "i_deg": 90, "node_local_time_h": 12, "epoch": days(-9)}, epoch=EPOCH
    )
    assert degrees_apart(problem.initial_orbit.raan_deg, sun_right_ascension_deg(days(-9))) < 0.01


def test_a_method_that_cannot_follow_the_sun_is_refused():
    problem = Insertion(target=SSO | {"node_local_time_h": 10.5}, epoch=EPOCH, **LOW_THRUST)
    with pytest.raises(InputError, match=r"target.node_local_time_h: the method hill cannot .* collocation"):
        trajopt.solve(problem, "hill")


def test_a_slot_is_where_skyfield_has_that_longitude():
    """Skyfield's UT1 is 0.033 s past UTC on this date, which is 0.1 km along the ring."""
    r, _ = Problem(initial={"longitude_deg": 19.2}, epoch=EPOCH, frame="equatorial").initial_state()
    assert r == pytest.approx([32767.163, -26535.320, -83.725], abs=0.15)


def earth_fixed(r_km, date):
    """By ERFA's matrix from the GCRF, which uses the rotation angle and no equinox."""
    day, fraction = julian(date)
    return erfa.c2t06a(day, fraction + 69.184 / DAY, day, fraction, 0, 0) @ r_km


@pytest.mark.parametrize("zonals", [0, 2])
@pytest.mark.parametrize("longitude", [-75.2, 284.8])
def test_a_slot_stays_over_its_longitude_and_the_equator(zonals, longitude):
    keys = {"epoch": EPOCH, "forces": {"zonals": zonals}, "frame": "equatorial"}
    problem = Rendezvous(target={"longitude_deg": longitude}, **LOW_THRUST, **keys)
    x, y, z = earth_fixed(problem.target_state(20.3 * DAY)[0], days(20.3))
    assert math.degrees(math.atan2(y, x)) == pytest.approx(-75.2, abs=1e-3)
    assert abs(z) < 1.5


def test_phasing_arrives_over_the_longitude_of_a_slot(tmp_path):
    solution = trajopt.solve(Phasing(initial={"altitude_km": 35000}, target={"longitude_deg": 19.2}, epoch=EPOCH))
    solution.export(tmp_path / "flight.oem")
    date, *state = (tmp_path / "flight.oem").read_text().splitlines()[-1].split()
    x, y, z = earth_fixed(np.array(state[:3], float), datetime.fromisoformat(date).replace(tzinfo=UTC))
    assert (norm([x, y]), z) == pytest.approx((42164.17, 0), abs=1)  # the true pole moves on during the wait
    assert math.degrees(math.atan2(y, x)) == pytest.approx(19.2, abs=2e-3)


def test_the_sun_crosses_the_equator_of_date_at_the_equinox():
    """The March equinox of 2030 is at 13:52 UTC on the 20th. In EME2000 the Sun is then 0.42° short of x."""
    keys = {"initial": ELLIPSE, "epoch": "2030-03-20T13:52:00", "forces": {"eclipses": True}}
    for frame, expected in (("body", 0), ("equatorial", 0.42)):
        direction = Problem(frame=frame, **keys).force_model.shadow.sun.direction(0.0)
        assert math.degrees(math.acos(direction[0])) == pytest.approx(expected, abs=0.015)


def test_an_opm_is_turned_into_the_frame_of_date(examples):
    plain, of_date = (Problem(initial={"opm": examples / "parking.opm"}, frame=frame) for frame in (None, "body"))
    expected = erfa.pnm80(*julian(plain.epoch)) @ plain.initial_state()[0]
    assert of_date.initial_state()[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("cls", "keys", "message"),
    [
        (Problem, {"initial": {"p_km": 9e3, "e": 1, "mean_anomaly_deg": 1}}, "initial.mean_anomaly_deg: .* parabola"),
        (Problem, {"initial": ELLIPSE | {"mean_anomaly_deg": 1, "true_anomaly_deg": 1}}, "initial: give only one"),
        (Problem, {"initial": ELLIPSE | {"sun_synchronous": True}}, "only one of i_deg and sun_synchronous"),
        (Problem, {"initial": ELLIPSE | {"node_local_time_h": 6}}, "only one of raan_deg and node_local_time_h"),
        (Problem, {"initial": SSO | {"altitude_km": 6100}}, "initial.sun_synchronous: this orbit is too high"),
        (Problem, {"initial": {"p_km": 9e3, "e": 2, "sun_synchronous": True}}, "sun_synchronous: needs an ellipse"),
        (Problem, {"initial": SSO, "body": {"j2": 0}}, "initial.sun_synchronous: "),
        (Problem, {"initial": SSO, "body": {"name": "moon"}}, "initial.sun_synchronous: .* about earth or mars"),
        (Problem, {"initial": SSO, "frame": "ecliptic"}, "initial.sun_synchronous: is an angle on the equator"),
        (Problem, {"initial": SSO | {"node_local_time_h": 6}}, "epoch: is required with initial.node_local_time_h"),
        (Problem, {"initial": SSO | {"node_local_time_h": 1030}}, "initial.node_local_time_h: .* 24"),
        (Problem, {"initial": SSO | {"node_local_time_h": "10:30"}}, "node_local_time_h: .* in hours that is 10.5$"),
        (Problem, {"initial": SSO | {"node_local_time_h": time(13, 45)}}, "node_local_time_h: .* that is 13.75$"),
        (Problem, {"initial": {"longitude_deg": 5}}, "epoch: is required with initial.longitude_deg"),
        (Problem, {"initial": {"longitude_deg": 5, "i_deg": 0}}, "initial.i_deg: longitude_deg gives the whole"),
        (Problem, {"initial": {"r_km": [7e3, 0, 0], "epoch": EPOCH}}, "initial.v_km_s: is required"),
        (Problem, {"initial": ELLIPSE, "frame": "body", "body": {"mu_km3_s2": 5e5}}, "body.pole_ra_deg: .* required"),
        (Problem, {"initial": ELLIPSE | {"epoch": "1990-01-01"}, "epoch": EPOCH, **J2}, "initial.epoch: .* limit"),
        (Problem, {"initial": SSO | {"ltan": 6}}, "did you mean node_local_time_h"),
        (
            Hohmann,
            {"initial": SSO, "target": ELLIPSE | {"mean_anomaly_deg": 1}},
            "target.mean_anomaly_deg: is not used",
        ),
        (Insertion, {"target": {"longitude_deg": 5}, "epoch": EPOCH}, "target.longitude_deg: .* use rendezvous"),
        (Insertion, {"target": {"a_km": 7200, "sun_synchronous": True}}, "target.sun_synchronous: needs both"),
        (Insertion, {"target": {"raan_deg": 5, "at": "departure"}, **J2}, "target.at: needs an ellipse's size"),
        (Insertion, {"target": {"raan_deg": 5, "epoch": EPOCH}, **J2}, "target.epoch: needs an ellipse's size"),
        (Insertion, {"target": ELLIPSE | {"at": "departure"}, "frame": "ecliptic", **J2}, "target.at: .* equator"),
        (Raising, {"target": {"raan_deg": 5, "at": "departure"}, "time_of_flight_h": 9}, "target.at: .* free size"),
        (Rendezvous, {"target": ELLIPSE | {"epoch": EPOCH, "at": "arrival"}}, "target.at: .* date that epoch gives"),
        (
            Rendezvous,
            {"target": SSO | {"node_local_time_h": 6, "at": "arrival"}, "epoch": EPOCH},
            "target.at: .* fixed",
        ),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(cls, keys, message):
    with pytest.raises(InputError, match=message):
        cls(**(keys if "initial" in keys else LOW_THRUST | keys))


def test_the_summary_has_the_final_mean_elements_and_local_time_beside_the_osculating_ones():
    orbit = {"a_km": 7500, "e": 0.05, "argp_deg": 50, "sun_synchronous": True, "node_local_time_h": 18}
    problem = Insertion(**LOW_THRUST | {"initial": orbit}, target={"a_km": 8000}, epoch=EPOCH, **J2)
    summary = problem.report(problem.fly(trajopt.Plan(*problem.initial_state(), [trajopt.Coast(DAY / 2)])))
    expected = {"a_km": 7500, "e": 0.05, "periapsis_altitude_km": 746.863, "apoapsis_altitude_km": 1496.863}
    assert {key: summary[f"final_mean_{key}"] for key in expected} == pytest.approx(expected, rel=1e-4)
    assert degrees_apart(summary["final_mean_raan_deg"], sun_right_ascension_deg(days(0.5)) + 90) < 0.01
    assert summary["final_node_local_time_h"] == pytest.approx(18, abs=1e-4)
    assert abs(summary["final_a_km"] - 7500) > 1


def test_a_csv_says_that_it_keeps_the_frame_of_date(tmp_path):
    solution = trajopt.solve(Hohmann(initial=SSO, target={"altitude_km": 900}))
    (note,) = solution.export(tmp_path / "flight.csv")
    assert "true equator" in note


@pytest.mark.parametrize(
    "initial",
    [
        {"r_km": [7000, 0, 0], "v_km_s": [0, 6, 5], "epoch": days(-0.1)},
        SSO | {"node_local_time_h": 6, "mean_anomaly_deg": 40, "epoch": days(-0.1)},
        {"longitude_deg": 19.2},
    ],
)
def test_a_result_gives_the_same_start_again_even_without_the_users_class(initial, tmp_path):
    class Unregistered(Problem):
        pass

    solution = handmade.solution([trajopt.Coast(100)], initial, Unregistered, epoch=EPOCH, **J2)
    solution.save(path := tmp_path / "result.json")
    script = "import sys, trajopt; print(*trajopt.load_result(sys.argv[1]).problem.initial_state()[0])"
    printed = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert np.array(printed.split(), float) == pytest.approx(solution.plan.r_km, abs=1e-9)


@pytest.mark.parametrize("zonals", [0, 2])
def test_a_hohmann_transfer_arrives_at_the_local_time_and_under_zonals_that_is_on_arrival(zonals):
    orbits = [SSO | {"altitude_km": altitude, "node_local_time_h": 10.5} for altitude in (500, 700)]
    problem = Hohmann(initial=orbits[0], target=orbits[1], epoch=EPOCH, forces={"zonals": zonals})
    end = trajopt.solve(problem).trajectory.final
    date = EPOCH + timedelta(seconds=end.t_s if zonals else 0)
    node = math.degrees(mean_of(problem, end.r_km, end.v_km_s).raan)
    assert degrees_apart(node, sun_right_ascension_deg(date) - 22.5) < 0.01


@pytest.mark.parametrize("zonals", [0, 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_dated_orbit_coasts_up_to_the_body_but_not_through_it(sign, zonals):
    """The period is 8,497 s, so from a mean anomaly of 90° the periapsis is 2,124 s back and 6,373 s ahead."""
    orbit = {"a_km": 9000, "e": 0.99, "i_deg": 50, "mean_anomaly_deg": 90 * sign, "epoch": EPOCH}

    def after(seconds):
        return Problem(initial=orbit, epoch=EPOCH + timedelta(seconds=sign * seconds), forces={"zonals": zonals})

    assert norm(after(2124).initial_state()[0]) == pytest.approx(9000 * 1.99, rel=1e-3)
    for seconds in (6400, -2200, 1e6):
        with pytest.raises(InputError, match=r"initial.epoch: the orbit passes below the surface"):
            after(seconds)
