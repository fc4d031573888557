"""Collocation on the everyday jobs in low orbit, against flights by SciPy and against closed forms."""

import math

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import solve_ivp

import trajopt
from trajopt import Body, NoSolution, Orbit
from trajopt.problems import Insertion, Rendezvous

MU, RADIUS, J2, DAY_S = 398600.4418, 6378.137, 1.08262668e-3, 86400
ACCEL = 2e-7  # km/s²
SSO, INCLINED = {"altitude_km": 540, "i_deg": 97.5}, {"altitude_km": 500, "i_deg": 53, "mean": True}


def solve(initial, target, kind=Insertion, accel=ACCEL, **keys):
    keys = {"spacecraft": {"accel_m_s2": 1e3 * accel}, "forces": {"zonals": 2}} | keys
    return trajopt.solve(kind(initial=initial, target=target, **keys))


def speed(altitude_km):
    return math.sqrt(MU / (RADIUS + altitude_km))


def node_rate(altitude_km, i_deg):
    radius = RADIUS + altitude_km
    return -1.5 * J2 * (RADIUS / radius) ** 2 * math.sqrt(MU / radius**3) * math.cos(math.radians(i_deg))


def along_the_velocity(initial, accel, seconds):
    """The osculating elements, as the keys of an orbit, after thrusting along the velocity under J2."""

    def rates(_, state):
        x, y, z, u, v, w = state.tolist()
        r, push = math.hypot(x, y, z), accel / math.hypot(u, v, w)
        flattening = 1.5 * J2 * (RADIUS / r) ** 2
        across = -MU / r**3 * (1 + flattening * (1 - 5 * (z / r) ** 2))
        polar = across - 2 * MU / r**3 * flattening
        return [u, v, w, across * x + push * u, across * y + push * v, polar * z + push * w]

    start = np.concatenate(Orbit(**initial).state(Body()))
    end = solve_ivp(rates, (0, seconds), start, "DOP853", rtol=1e-11, atol=1e-9).y[:, -1]
    orbit = Orbit(r_km=end[:3], v_km_s=end[3:]).elements(Body())
    angles = {"i_deg": math.degrees(orbit.i), "raan_deg": math.degrees(orbit.raan)}
    return {"a_km": orbit.a, "e": orbit.e, "periapsis_radius_km": orbit.periapsis} | angles


@pytest.mark.parametrize("keys", ["a_km", "periapsis_radius_km", "a_km e", "a_km e i_deg raan_deg"])
@pytest.mark.parametrize("seed", range(2))
def test_an_osculating_target_is_reached_no_later_than_by_thrust_along_the_velocity(keys, seed):
    rng = np.random.default_rng([seed, len(keys)])
    initial = {"altitude_km": rng.uniform(450, 900), "i_deg": rng.uniform(20, 100)}
    initial["true_anomaly_deg"], seconds = rng.uniform(0, 360), rng.uniform(3e3, 5e4)
    end = along_the_velocity(initial, ACCEL * rng.choice([1, -1]), seconds)
    assert solve(initial, {key: end[key] for key in keys.split()}).trajectory.duration_s < 1.002 * seconds


@pytest.mark.parametrize("limit", ["time_of_flight_s", "max_time_of_flight_s"])
def test_the_least_fuel_to_an_osculating_target_is_no_more_than_that_of_a_half_open_throttle(limit):
    end = along_the_velocity(SSO, ACCEL / 2, 4e4)
    solution = solve(SSO, {"a_km": end["a_km"], "e": end["e"]}, **{limit: 4e4})
    assert solution.summary["delta_v_km_s"] < 1.002 * ACCEL / 2 * 4e4


def test_too_little_time_for_an_osculating_target_is_refused_with_a_time_that_does():
    with pytest.raises(NoSolution, match="time_of_flight_h: 2 is too little") as refused:
        solve(SSO, {"altitude_km": 545}, time_of_flight_h=2)
    hours = float(str(refused.value).partition("needs ")[2].partition(",")[0])
    assert solve(SSO, {"altitude_km": 545}, max_time_of_flight_h=hours).validation.passed


@pytest.mark.parametrize("zonals", [2, 4])
def test_between_mean_circles_the_cost_is_the_difference_of_their_speeds(zonals):
    solution = solve(INCLINED, INCLINED | {"altitude_km": 520}, forces={"zonals": zonals}, tolerance=1e-8)
    assert solution.summary["delta_v_km_s"] == pytest.approx(speed(500) - speed(520), rel=0.005)
    assert solution.summary["final_mean_a_km"] == pytest.approx(RADIUS + 520, abs=1e-3)
    assert not solution.notes


def test_a_note_gives_the_cost_of_the_same_numbers_as_means():
    (note,) = solve(SSO | {"true_anomaly_deg": 90}, {"a_km": RADIUS + 545}).notes
    assert float(note.partition("about ")[2].partition(" ")[0]) == pytest.approx(
        1e3 * (speed(540) - speed(545)), abs=0.1
    )
    assert "mean = true" in note


def test_a_free_departure_leaves_from_where_the_mean_orbit_is_highest():
    target = {"a_km": RADIUS + 560, "mean": True}
    swing = 1.5 * J2 * RADIUS**2 / (RADIUS + 540) * math.sin(math.radians(97.5)) ** 2  # a is least over the poles
    solution = solve(SSO | {"true_anomaly_deg": "free"}, target)
    assert solution.summary["delta_v_km_s"] == pytest.approx(speed(540 + swing) - speed(560), rel=0.01)


def test_a_free_departure_stays_on_a_mean_orbit():
    solution = solve(INCLINED | {"true_anomaly_deg": "free"}, {"a_km": RADIUS + 505}, tolerance=1e-8)
    assert solution.validation.breaches["initial"] < 1e-8


@pytest.mark.parametrize("apsis", ["periapsis", "apoapsis"])
def test_an_apsis_that_passes_the_other_ends_on_a_circle(apsis):
    altitude_km = 520 if apsis == "periapsis" else 480
    summary = solve({"altitude_km": 500}, {f"{apsis}_altitude_km": altitude_km}, forces={}).summary
    assert summary["final_e"] < 1e-5
    assert summary["delta_v_km_s"] == pytest.approx(abs(speed(500) - speed(altitude_km)), rel=0.005)


def test_a_periapsis_is_lowered_as_fast_as_thrust_along_its_gradient_does():
    anomaly = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    gain = np.hypot(2 - 2 * np.cos(anomaly), np.sin(anomaly)).mean()  # of the periapsis, by Gauss's equations
    solution = solve({"altitude_km": 500}, {"periapsis_altitude_km": 460}, forces={})
    assert solution.summary["delta_v_km_s"] == pytest.approx(40 / (RADIUS + 500) * speed(500) / gain, rel=0.01)


def test_a_small_change_of_plane_takes_what_edelbaum_says():
    solution = solve(INCLINED, INCLINED | {"i_deg": 53.06})
    assert solution.summary["delta_v_km_s"] == pytest.approx(math.pi / 2 * speed(500) * math.radians(0.06), rel=0.01)


def drift_orbit_km(turn_deg, seconds):
    """How far below 500 km an orbit has to wait for its node to fall behind by this angle."""
    return math.radians(turn_deg) / seconds / (node_rate(499, 53) - node_rate(500, 53))


@pytest.mark.parametrize("turn_deg", [-0.2, 0.2])
def test_a_precessing_plane_is_reached_by_drift_for_less_than_a_drift_orbit_costs(turn_deg):
    seconds, accel = 4 * DAY_S, 2e-6
    depth_km = drift_orbit_km(turn_deg, 0.97 * seconds)  # the two spirals take 3% of the time
    target = INCLINED | {"raan_deg": turn_deg, "at": "departure"}
    summary = solve(INCLINED, target, accel=accel, time_of_flight_s=seconds).summary
    assert summary["delta_v_km_s"] < 2 * abs(speed(500 - depth_km) - speed(500))
    drifted = turn_deg + math.degrees(node_rate(500, 53) * seconds)
    assert summary["final_mean_raan_deg"] == pytest.approx(drifted % 360, abs=0.03)


@pytest.mark.slow
def test_the_quickest_way_to_a_node_uses_the_drift():
    target = INCLINED | {"raan_deg": -0.4, "at": "departure"}
    by_thrust_alone = math.pi / 2 * speed(500) * math.radians(0.4) * math.sin(math.radians(53))
    solution = solve(INCLINED, target)
    assert solution.summary["delta_v_km_s"] < 0.85 * by_thrust_alone
    assert solution.trajectory.lowest_radius_km < RADIUS + 480


@pytest.mark.slow
@pytest.mark.parametrize("days", [None, 5])
def test_a_drift_orbit_keeps_above_the_floor(days):
    target = INCLINED | {"raan_deg": -0.4, "at": "departure"}
    solution = solve(INCLINED, target, min_altitude_km=480, time_of_flight_days=days)
    assert norm(solution.trajectory.rows().r_km, axis=1).min() == pytest.approx(RADIUS + 480, abs=0.3)


@pytest.mark.slow
def test_a_rendezvous_leaves_the_node_to_the_drift():
    seconds, target = 3 * DAY_S, INCLINED | {"altitude_km": 530, "true_anomaly_deg": 40}
    target["raan_deg"] = math.degrees(node_rate(500, 53) - node_rate(530, 53)) * seconds / 2
    solution = solve(INCLINED, target, Rendezvous, time_of_flight_s=seconds)
    assert solution.summary["delta_v_km_s"] < 1.5 * (speed(500) - speed(530))  # to turn the node would take 2.3 times


@pytest.mark.slow
def test_a_circle_is_raised_in_spite_of_eclipses():
    keys = {"forces": {"zonals": 2, "eclipses": True}, "epoch": "2027-03-01"}
    summary = solve(INCLINED, {"altitude_km": 510, "mean": True}, **keys).summary
    assert summary["final_mean_e"] < 1e-5
    assert 1 < summary["delta_v_km_s"] / (speed(500) - speed(510)) < 1.7
