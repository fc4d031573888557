import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import trajopt
from trajopt import Coast, InputError, NoSolution, Plan
from trajopt.astro.kepler import kepler
from trajopt.astro.universal_coast import coast
from trajopt.problems import ImpulsiveRendezvous

MU = 398600.4418
SPEED = np.sqrt(MU / 20000)
HOHMANN_S = np.pi * np.sqrt(26000**3 / MU)
INNER, OUTER = {"radius_km": 20000}, {"radius_km": 32000}


def hohmann_km_s(turn_deg=0.0):
    def burn(before, after, angle):
        return np.sqrt(before**2 + after**2 - 2 * before * after * np.cos(angle))

    outer, turn = np.sqrt(MU / 32000), np.radians(turn_deg)

    def total(share):
        first = burn(SPEED, SPEED * np.sqrt(32 / 26), share * turn)
        return first + burn(outer * np.sqrt(20 / 26), outer, (1 - share) * turn)

    return minimize_scalar(total, bounds=(0, 1), options={"xatol": 1e-10}).fun


def solved(**keys):
    return trajopt.solve(ImpulsiveRendezvous(**keys))


def test_on_the_same_circle_prussing_and_chius_optimum_is_found_and_a_cheaper_one_flies(examples):
    solution = trajopt.solve(trajopt.load_scenario(examples / "impulses-same-circle.toml"))
    summary = solution.summary
    assert any(row["delta_v_km_s"] == pytest.approx(0.189 * SPEED, rel=2e-3) for row in solution.attempts)
    assert summary["delta_v_km_s"] < 0.17 * SPEED
    assert (summary["impulses"], summary["primer_optimal"]) == (4, True)

    def gravity(_, y):
        return np.append(y[3:], -MU * y[:3] / np.linalg.norm(y[:3]) ** 3)

    y, now = np.array([20000, 0, 0, 0, SPEED, 0]), 0.0
    for time, burn in zip(summary["burn_times_s"], summary["burn_vectors_km_s"], strict=True):
        y = solve_ivp(gravity, (now, time), y, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1] + np.append([0] * 3, burn)
        now = time
    cos, sin = np.cos(np.pi + now * SPEED / 20000), np.sin(np.pi + now * SPEED / 20000)
    assert y / np.repeat([20000, SPEED], 3) == pytest.approx([cos, sin, 0, -sin, cos, 0], abs=1e-8)


def test_with_two_impulses_the_primer_says_that_more_would_help(examples):
    solution = trajopt.solve(trajopt.load_scenario(examples / "impulses-two-not-optimal.toml"))
    assert solution.summary["delta_v_km_s"] < 0.2245 * SPEED  # Prussing and Chiu, with no coast
    assert (solution.summary["impulses"], solution.summary["primer_optimal"]) == (2, False)
    assert "max_impulses" in solution.notes[0]


def test_an_initial_coast_gives_prussing_and_chius_cost(examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / "impulses-initial-coast.toml")).summary
    assert summary["delta_v_km_s"] == pytest.approx(0.21459 * SPEED, rel=1e-4)
    assert summary["burn_times_s"][0] > 0


@pytest.mark.parametrize("turn_deg", [0, 28.5])
def test_exactly_half_a_turn_is_hohmanns_transfer_with_the_best_split(turn_deg):
    target = OUTER | {"true_anomaly_deg": 180, "at": "arrival"}
    summary = solved(initial=INNER | {"i_deg": turn_deg}, target=target, time_of_flight_s=HOHMANN_S).summary
    assert summary["delta_v_km_s"] == pytest.approx(hohmann_km_s(turn_deg), rel=1e-8)
    assert summary["burn_times_s"] == pytest.approx([0, HOHMANN_S])


def test_given_time_a_retrograde_descent_waits_for_hohmanns_phase_and_ends_at_its_last_burn():
    summary = solved(
        initial=OUTER | {"i_deg": 180},
        target=INNER | {"i_deg": 180, "true_anomaly_deg": 10},
        max_time_of_flight_s=6 * HOHMANN_S,
        spacecraft={"dry_mass_kg": 100, "isp_s": 300},
    ).summary
    assert summary["initial_mass_kg"] == pytest.approx(100 * np.exp(hohmann_km_s() / 2.941995))
    assert summary["time_of_flight_s"] == summary["burn_times_s"][-1] < 6 * HOHMANN_S


def test_a_free_departure_puts_the_burns_on_the_nodes():
    initial = INNER | {"true_anomaly_deg": "free"}
    summary = solved(initial=initial, target=OUTER | {"i_deg": 10}, time_of_flight_s=2 * HOHMANN_S).summary
    assert summary["delta_v_km_s"] == pytest.approx(hohmann_km_s(10), rel=1e-7)


def test_one_impulse_is_used_where_one_will_do():
    target = {"periapsis_radius_km": 20000, "e": 0.1}
    summary = solved(initial=INNER, target=target, time_of_flight_s=HOHMANN_S, max_impulses=3).summary
    assert summary["burns_km_s"] == pytest.approx([SPEED * (np.sqrt(1.1) - 1)])


def test_nothing_is_burnt_on_the_targets_own_path():
    assert solved(initial=INNER, target=INNER, time_of_flight_h=3).summary["delta_v_km_s"] == 0


def test_a_floor_that_rules_out_the_inner_path_gives_prussing_and_chius_outer_one(examples):
    problem = trajopt.load_scenario(examples / "impulses-same-circle.toml").replace(min_altitude_km=13000)
    assert trajopt.solve(problem).summary["delta_v_km_s"] == pytest.approx(0.189 * SPEED, rel=2e-3)


def test_a_path_that_would_cut_the_corner_is_held_on_the_floor():
    target = {"radius_km": 7000, "true_anomaly_deg": 100}
    keys = {"time_of_flight_s": 900, "min_altitude_km": 200, "max_impulses": 4}
    solution = solved(initial={"radius_km": 7000}, target=target, **keys)
    assert solution.summary["lowest_altitude_km"] == pytest.approx(200, abs=1e-3)
    assert "min_altitude_km" in solution.notes[0]
    assert "min_altitude_km" in solution.summary["primer_advice"][-1]


def test_both_ends_may_lie_on_the_floor():
    keys = {"min_altitude_km": 400, "time_of_flight_h": 3, "max_impulses": 3}
    summary = solved(initial={"altitude_km": 400}, target={"altitude_km": 400, "true_anomaly_deg": -10}, **keys).summary
    assert summary["lowest_altitude_km"] == pytest.approx(400, abs=1e-3)


def test_no_path_above_the_floor_is_said_so():
    target = {"radius_km": 7000, "true_anomaly_deg": 170}
    with pytest.raises(NoSolution, match="min_altitude_km"):
        solved(initial={"radius_km": 7000}, target=target, time_of_flight_s=60, max_impulses=2)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"time_of_flight_h": None}, "time_of_flight_s"),
        ({"time_of_flight_h": 1e6}, "revolutions"),
        ({"max_impulses": 1}, "max_impulses"),
        ({"target": OUTER | {"true_anomaly_deg": "free"}}, "target.true_anomaly_deg"),
        ({"initial": {"r_km": [9000, 0, 0], "v_km_s": [1, 0, 0]}}, "plane"),
        ({"spacecraft": {"mass_kg": 1}}, "isp_s"),
        ({"spacecraft": {"accel_m_s2": 1}}, "accel_m_s2"),
        ({"forces": {"eclipses": True}, "epoch": "2030-01-01T00:00:00Z"}, "eclipses"),
    ],
)
def test_what_cannot_be_honoured_is_refused(keys, says):
    with pytest.raises(InputError, match=says):
        solved(**{"initial": INNER, "target": OUTER, "time_of_flight_h": 9} | keys)


@pytest.mark.parametrize(("low", "high"), [(0.7, 1.4), (1.42, 2.5)], ids=["ellipses", "hyperbolas"])
def test_the_coast_of_the_nlps_agrees_with_the_propagator(low, high):
    """The NLPs take the coast as CasADi expressions. The propagator integrates Newton's law, and shares no formula."""
    random, problem = np.random.default_rng(0), ImpulsiveRendezvous(initial=INNER, target=OUTER, time_of_flight_h=1)
    symbols = ca.MX.sym("r", 3), ca.MX.sym("v", 3), ca.MX.sym("anomaly")
    model = ca.Function("model", symbols, list(coast(*symbols)))
    for _ in range(20):
        radial, across, _ = np.linalg.qr(random.normal(size=(3, 3)))[0]
        radius, angle = random.uniform(3, 5), random.uniform(-0.5, 0.5)
        speed = random.uniform(low, high) / np.sqrt(radius)
        r, v = radius * radial, speed * (np.sin(angle) * radial + np.cos(angle) * across)
        end_r, end_v, time, lowest = (x.full().ravel() for x in model(r, v, random.uniform(0, 15 / low**3)))
        flight = problem.fly(Plan(r * 20000, v * SPEED, [Coast(time * 20000 / SPEED)]))
        assert np.linalg.norm(flight.final.r_km / 20000 - end_r) < 1e-7 * np.linalg.norm(end_r)
        assert np.linalg.norm(flight.final.v_km_s / SPEED - end_v) < 1e-7 * np.linalg.norm(end_v)
        assert flight.lowest_radius_km / 20000 == pytest.approx(lowest[0], rel=1e-6)


def test_the_lowest_point_of_a_coast_is_that_of_dense_samples():
    random = np.random.default_rng(0)
    r = np.array([1.0, 0, 0]) * np.ones((60, 1))
    v = np.column_stack([random.uniform(-0.5, 0.5, 60), random.uniform(0.8, 1.5, 60), np.zeros(60)])
    found = coast(r, v, random.uniform(0, 9, 60))
    samples = kepler(r, v, np.linspace(0, 1, 600)[:, None] ** 2 * found.time, 1.0)[0]
    assert found.lowest == pytest.approx(np.linalg.norm(samples, axis=2).min(axis=0), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_between_random_eccentric_inclined_orbits_lawdens_conditions_are_met(seed):
    random = np.random.default_rng(seed)
    body, size_km, lap_s = ("sun", 1.5e8, 3.2e7) if seed % 2 else ("earth", 30000, 52000)

    def orbit():
        angles = {f"{key}_deg": random.uniform(0, 360) for key in ("raan", "argp", "true_anomaly")}
        return {
            "a_km": size_km * random.uniform(1, 2),
            "e": random.uniform(0, 0.6),
            "i_deg": random.uniform(0, 30),
        } | angles

    solution = solved(
        body={"name": body}, initial=orbit(), target=orbit(), time_of_flight_s=lap_s * random.uniform(1, 5)
    )
    assert solution.summary["primer_optimal"]
    assert solution.validation.miss < 1e-7


@pytest.mark.slow
def test_a_new_impulse_that_saves_little_is_not_lost():
    target = {"altitude_km": 389.5, "i_deg": 51.8, "true_anomaly_deg": 33}
    solution = solved(
        initial={"altitude_km": 400, "i_deg": 51}, target=target, time_of_flight_s=20162, min_altitude_km=260
    )
    assert solution.summary["primer_optimal"]


@pytest.mark.slow
def test_with_many_laps_to_drift_in_a_rendezvous_costs_hohmanns_transfer():
    target = OUTER | {"true_anomaly_deg": 200}
    summary = solved(initial=INNER, target=target, time_of_flight_s=60 * HOHMANN_S).summary
    assert summary["delta_v_km_s"] == pytest.approx(hohmann_km_s(), rel=1e-6)
