import numpy as np
import pytest

import trajopt
from trajopt import InputError, NoSolution, Orbit
from trajopt.astro.kepler import kepler
from trajopt.problems import FiniteBurn

MU, RADIUS = 398600.4418, 6378.137
LOW, ELLIPSE = {"altitude_km": 300}, {"periapsis_altitude_km": 300, "apoapsis_altitude_km": 500}
LAWS = ("tangential", "gravity-turn", "linear-pitch")


def speed(altitude_km, opposite_km):
    r = RADIUS + altitude_km
    return np.sqrt(2 * MU * (1 / r - 1 / (r + RADIUS + opposite_km)))


def burn(initial, target, thrust_N=400, **keys):
    craft = {"mass_kg": 4000, "thrust_N": thrust_N, "isp_s": 300}
    return trajopt.solve(FiniteBurn(**{"initial": initial, "target": target, "spacecraft": craft} | keys))


@pytest.mark.parametrize(
    ("law", "inertial_m_s", "loss_m_s", "periapsis_km", "apoapsis_km"),
    [
        ("tangential", 55.779011, 7.769443, 301.7276, 498.2205),
        ("gravity-turn", 55.793099, 7.783571, 301.7154, 498.2330),
        ("linear-pitch", 56.781626, 5.778402, 299.978878, 496.473985),
    ],
)
def test_each_law_gives_the_published_figures(examples, law, inertial_m_s, loss_m_s, periapsis_km, apoapsis_km):
    solution = trajopt.solve(trajopt.load_scenario(examples / f"finite-burn-{law}.toml"))
    summary = solution.summary
    assert solution.validation.estimate
    assert summary["burn_duration_s"] == pytest.approx(562.371931, abs=1e-5)
    assert summary["inertial_delta_v_km_s"] * 1e3 == pytest.approx(inertial_m_s, abs=1e-4)
    assert summary["gravity_loss_km_s"] * 1e3 == pytest.approx(loss_m_s, abs=1e-4)
    assert summary["final_periapsis_altitude_km"] == pytest.approx(periapsis_km, abs=1e-3)
    assert summary["final_apoapsis_altitude_km"] == pytest.approx(apoapsis_km, abs=1e-3)


def test_optimal_steering_arrives_for_the_loss_of_a_burn_spread_over_its_arc(scenarios):
    solution = trajopt.solve(trajopt.load_scenario(scenarios / "finite-burn-optimal.toml"))
    summary, half_arc = solution.summary, solution.trajectory.revolutions * np.pi
    assert summary["final_periapsis_altitude_km"] == pytest.approx(300, abs=1e-3)
    assert summary["final_apoapsis_altitude_km"] == pytest.approx(500, abs=1e-3)
    # Robbins's bound on the loss of a short burn is (ωt)²/24 of the impulse.
    assert summary["delta_v_km_s"] / 0.056781639 - 1 == pytest.approx(half_arc**2 / 6, rel=0.05)


@pytest.mark.parametrize("steering", [*LAWS, "optimal"])
@pytest.mark.parametrize("i_deg", [0, 98, 180])
def test_a_strong_engine_lowers_an_apsis_for_the_impulse_after_waiting_for_the_other(steering, i_deg):
    initial = ELLIPSE | {"i_deg": i_deg, "argp_deg": 70}
    solution = burn(initial, {"periapsis_altitude_km": 200}, 40_000, steering=steering)
    assert solution.summary["delta_v_km_s"] == pytest.approx(speed(500, 300) - speed(500, 200), rel=1e-4)
    half_period = np.pi * np.sqrt((RADIUS + 400) ** 3 / MU)
    assert solution.summary["ignition_time_s"] == pytest.approx(half_period, abs=3)
    assert solution.validation.miss < 1e-6


@pytest.mark.parametrize("steering", ["gravity-turn", "optimal"])
def test_propellant_is_sized_backwards_from_the_dry_mass(steering):
    summary = burn(
        LOW, ELLIPSE, steering=steering, spacecraft={"dry_mass_kg": 900, "thrust_N": 400, "isp_s": 300}
    ).summary
    assert summary["final_mass_kg"] == pytest.approx(900)
    assert summary["propellant_kg"] == pytest.approx(summary["burn_duration_s"] * 400 / 2941.995)


@pytest.mark.parametrize("c3", [0, 10])
def test_an_escape_costs_a_little_more_than_its_impulse(c3):
    impulse = np.sqrt(c3 + 2 * MU / (RADIUS + 300)) - speed(300, 300)
    summary = burn(LOW, {"c3_km2_s2": c3}, 20_000).summary
    assert summary["impulsive_delta_v_km_s"] == pytest.approx(impulse, rel=1e-5)
    assert impulse < summary["delta_v_km_s"] < 1.01 * impulse


@pytest.mark.parametrize("steering", ["linear-pitch", "optimal"])
def test_a_capture_burns_about_the_periapsis_of_the_hyperbola(steering):
    approach = {"periapsis_altitude_km": 400, "c3_km2_s2": 8, "true_anomaly_deg": -100}
    summary = burn(approach, {"apoapsis_altitude_km": 40000}, 8000, steering=steering).summary
    impulse = np.sqrt(8 + 2 * MU / (RADIUS + 400)) - speed(400, 40000)
    assert summary["impulsive_delta_v_km_s"] == pytest.approx(impulse, rel=1e-5)
    assert summary["delta_v_km_s"] == pytest.approx(impulse, rel=0.01)
    assert 330 < summary["ignition_true_anomaly_deg"] < 350


def test_a_plane_change_is_centred_on_the_next_node():
    summary = burn(LOW | {"i_deg": 28, "true_anomaly_deg": 90}, LOW | {"i_deg": 29}, 10_000).summary
    assert summary["delta_v_km_s"] == pytest.approx(2 * speed(300, 300) * np.sin(np.radians(0.5)), rel=1e-3)
    quarter_period = np.pi / 2 * (RADIUS + 300) / speed(300, 300)
    assert summary["ignition_time_s"] + summary["burn_duration_s"] / 2 == pytest.approx(quarter_period, abs=2)


def test_an_equatorial_apse_line_is_turned_and_not_renamed_by_a_tilt():
    ellipse = {"p_km": 9000, "e": 0.2}
    summary = burn(ellipse, ellipse | {"argp_deg": 20}, 400_000).summary
    assert summary["delta_v_km_s"] == pytest.approx(0.4 * np.sqrt(MU / 9000) * np.sin(np.radians(10)), rel=1e-3)


def test_an_orbit_that_is_met_already_needs_no_burn():
    assert burn(LOW, LOW).summary["burn_duration_s"] == 0


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"target": {}}, "target"),
        ({"spacecraft": {"mass_kg": 1}}, "engine"),
        ({"thrust_N": 1}, "insertion"),
        ({"time_of_flight_s": 100}, "time_of_flight_s"),
        ({"steering": "tangential", "target": LOW | {"i_deg": 5}}, "optimal"),
        ({"steering": "tangential", "initial": {"periapsis_altitude_km": 300, "e": 2, "true_anomaly_deg": 40}}, "past"),
    ],
)
def test_what_cannot_be_honoured_is_refused(keys, says):
    with pytest.raises(InputError, match=says):
        burn(**{"initial": LOW, "target": ELLIPSE} | keys)


@pytest.mark.slow
def test_an_orbit_out_of_reach_of_one_burn_is_said_so():
    with pytest.raises(NoSolution, match="two burns"):
        burn(LOW, {"altitude_km": 35786}, 20_000)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_an_orbit_one_random_impulse_away_is_reached_for_about_that_impulse_at_most(seed):
    random = np.random.default_rng(seed)
    initial = Orbit(periapsis_altitude_km=4000, e=seed % 3 * 0.3, i_deg=random.uniform(0, 180), argp_deg=seed * 50)
    r, v = kepler(*initial.state(trajopt.Body()), random.uniform(0, 1e5), MU)
    change = random.normal(size=3) * 0.05
    summary = burn(initial, {"r_km": r, "v_km_s": v + change}, 2000).summary
    assert summary["delta_v_km_s"] < 1.01 * np.linalg.norm(change)


@pytest.mark.parametrize(("e", "anomaly_deg"), [(1.0, -100), (1.9, -85)])
def test_a_capture_burns_at_the_periapsis_and_not_at_infinity(e, anomaly_deg):
    periapsis = RADIUS + 1000
    initial = {"periapsis_radius_km": periapsis, "e": e, "true_anomaly_deg": anomaly_deg}
    summary = burn(initial, {"e": 0.5}, thrust_N=40_000).summary
    impulse = np.sqrt(MU * (1 + e) / periapsis) - np.sqrt(MU * 1.5 / periapsis)
    assert summary["impulsive_delta_v_km_s"] == pytest.approx(impulse, rel=1e-5)
    assert impulse < summary["delta_v_km_s"] < 1.02 * impulse


def test_a_least_altitude_that_binds_holds_between_the_nodes():
    initial = {"periapsis_altitude_km": 300, "apoapsis_altitude_km": 35786, "true_anomaly_deg": "free"}
    solution = burn(initial, {"apoapsis_altitude_km": 15000}, thrust_N=1200, min_altitude_km=280)
    assert solution.trajectory.lowest_radius_km == pytest.approx(RADIUS + 280, rel=1e-5)
