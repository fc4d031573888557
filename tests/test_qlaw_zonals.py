"""The Q-law under zonal harmonics, against the circular speeds, Edelbaum's formula and the secular rate of the node."""

import math

import numpy as np
import pytest

import trajopt
from trajopt import Body, NoSolution
from trajopt.problems import Insertion

DAY_S = 86400
MU, RADIUS_KM, J2 = Body().mu_km3_s2, Body().radius_km, 1.08263e-3
SMALL_SATELLITE = {"mass_kg": 100, "thrust_N": 0.012, "isp_s": 1200}
TUG = {"mass_kg": 500, "thrust_N": 2, "isp_s": 3000}
PARKED = {"altitude_km": 600, "i_deg": 53, "mean": True}


def solve(initial, target, spacecraft=SMALL_SATELLITE, zonals=2, **keys):
    problem = Insertion(initial=initial, target=target, spacecraft=spacecraft, forces={"zonals": zonals}, **keys)
    return trajopt.solve(problem, "qlaw")


def speed(altitude_km):
    return math.sqrt(MU / (RADIUS_KM + altitude_km))


def node_rate_deg_day(altitude_km, i_deg):
    radius = RADIUS_KM + altitude_km
    rate = -1.5 * J2 * (RADIUS_KM / radius) ** 2 * speed(altitude_km) / radius * math.cos(math.radians(i_deg))
    return math.degrees(rate) * DAY_S


@pytest.mark.parametrize("seed", range(6))
def test_a_change_of_mean_altitude_and_inclination_costs_what_edelbaum_says(seed):
    rng = np.random.default_rng(seed)
    altitude, i_deg, climb = rng.uniform(500, 1200), rng.uniform(1, 179), rng.choice([-1, 1]) * rng.uniform(8, 60)
    tilt_deg = seed % 2 * rng.uniform(-0.1, 0.1)
    initial = {"altitude_km": altitude, "i_deg": i_deg, "true_anomaly_deg": rng.uniform(0, 360), "mean": True}
    solution = solve(initial, {"altitude_km": altitude + climb, "i_deg": i_deg + tilt_deg, "mean": True})
    v0, v1 = speed(altitude), speed(altitude + climb)
    edelbaum = math.sqrt(v0**2 + v1**2 - 2 * v0 * v1 * math.cos(math.pi / 2 * math.radians(tilt_deg)))
    assert solution.summary["delta_v_km_s"] == pytest.approx(edelbaum, rel=0.06)
    assert solution.validation.miss < 1e-4


@pytest.mark.parametrize("mean", [True, False])
@pytest.mark.parametrize("anomaly_deg", [0, 45, 90])
def test_a_raise_far_smaller_than_the_swing_of_the_osculating_orbit_stays_cheap(anomaly_deg, mean):
    """The osculating a swings by 19 km. From a quarter turn, collocation takes 11,209 s and 1.35 m/s."""
    initial = {"altitude_km": 450, "i_deg": 97.2, "true_anomaly_deg": anomaly_deg, "mean": mean}
    solution = solve(initial, {"altitude_km": 451.5, "mean": mean})
    assert solution.summary["delta_v_km_s"] < 1.6 * (speed(450) - speed(451.5))
    assert solution.summary["time_of_flight_s"] < 11500
    assert solution.validation.miss < 3e-6


def test_an_osculating_size_that_a_coast_passes_through_takes_no_thrust():
    solution = solve({"altitude_km": 450, "i_deg": 97.2, "true_anomaly_deg": 90}, {"a_km": RADIUS_KM + 460})
    assert solution.summary["delta_v_km_s"] < 1e-5  # thrust alone would need 5.6 m/s
    assert solution.summary["revolutions"] < 0.25
    assert solution.summary["final_a_km"] == pytest.approx(RADIUS_KM + 460, abs=0.1)


def test_a_small_change_of_a_transfer_orbit_costs_the_same_as_without_zonals():
    initial, craft = {"a_km": 24400, "e": 0.72, "i_deg": 28, "mean": True}, SMALL_SATELLITE | {"thrust_N": 0.004}
    oblate, round_ = (solve(initial, {"a_km": 24500, "e": 0.72, "mean": True}, craft, zonals) for zonals in (2, 0))
    assert oblate.summary["delta_v_km_s"] == pytest.approx(round_.summary["delta_v_km_s"], rel=0.03)


@pytest.mark.parametrize(("altitude_km", "accel", "spare"), [(700, 5e-7, None), (610, 5e-7, 1.01), (700, 3e-8, None)])
def test_a_node_that_the_drift_brings_during_a_raise_costs_nothing_more(altitude_km, accel, spare):
    """In the last case, thrust alone would need far more than 5,000 revolutions to turn the node."""
    delta_v = speed(600) - speed(altitude_km)
    limit = {"max_time_of_flight_s": spare * delta_v / accel, "objective": "time"} if spare else {}
    raan_deg = node_rate_deg_day((600 + altitude_km) / 2, 53) * delta_v / accel / DAY_S
    solution = solve(
        PARKED, PARKED | {"altitude_km": altitude_km, "raan_deg": raan_deg}, {"accel_m_s2": 1e3 * accel}, **limit
    )
    assert solution.summary["delta_v_km_s"] == pytest.approx(delta_v, rel=0.03)
    assert solution.validation.miss < 1e-3


@pytest.mark.slow
def test_given_the_time_it_waits_for_the_node():
    solution = solve(PARKED, PARKED | {"raan_deg": -5}, max_time_of_flight_days=2)
    assert solution.summary["delta_v_km_s"] < 1e-3  # thrust alone would need 530 m/s
    assert solution.summary["time_of_flight_s"] / DAY_S == pytest.approx(-5 / node_rate_deg_day(600, 53), rel=0.02)


@pytest.mark.parametrize("time", [{}, pytest.param({"time_of_flight_days": 3}, marks=pytest.mark.slow)])
def test_a_precessing_plane_is_met_where_it_has_moved_to(time):
    target = PARKED | {"altitude_km": 640, "raan_deg": 0.1, "at": "departure"}
    solution = solve(PARKED, target, SMALL_SATELLITE | {"thrust_N": 0.05}, **time)
    end = solution.trajectory.final
    pole = np.cross(end.r_km, end.v_km_s)
    expected_deg = 0.1 + node_rate_deg_day(640, 53) * end.t_s / DAY_S
    assert math.degrees(math.atan2(pole[0], -pole[1])) == pytest.approx(expected_deg, abs=0.08)  # it swings by 0.03°
    assert solution.validation.miss < 1e-4
    assert solution.summary["delta_v_km_s"] < 2 * (speed(600) - speed(640))


def test_a_cutoff_does_not_save_propellant_by_leaving_a_small_raise_undone():
    target = PARKED | {"altitude_km": 604, "raan_deg": 0, "at": "departure"}
    solution = solve(PARKED, target, time_of_flight_h=8)
    assert solution.summary["delta_v_km_s"] > 0.97 * (speed(600) - speed(604))


def test_a_node_out_of_reach_in_the_time_allowed_is_refused():
    with pytest.raises(NoSolution, match="time_of_flight"):
        solve(PARKED, PARKED | {"raan_deg": 5}, time_of_flight_days=1)


def test_a_coast_off_an_osculating_target_is_explained():
    solution = solve(
        PARKED | {"mean": False}, {"altitude_km": 601}, time_of_flight_h=6, options={"effectivity_cutoff": 0}
    )
    assert any("mean = true" in note for note in solution.notes)


@pytest.mark.parametrize(
    "target", [{"radius_km": 40000}, {"radius_km": 40000, "i_deg": 10, "raan_deg": 0, "mean": True}]
)
def test_a_capture_starts_on_an_orbit_that_has_no_mean_elements(target):
    hyperbola = {"c3_km2_s2": 0.2, "periapsis_radius_km": 50000, "true_anomaly_deg": -120, "i_deg": 20}
    assert solve(hyperbola, target, TUG).validation.miss < 1e-3
