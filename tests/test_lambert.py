import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import solve_ivp

import trajopt
from trajopt import InputError, NoSolution, solve_lambert
from trajopt.astro.kepler import kepler, period
from trajopt.problems import Lambert

MU = 398600.4418
X, Y, Z = np.eye(3)
DIRECTIONS = ("prograde", "retrograde", "short-way", "long-way")
BRANCHES = ("short-period", "long-period")


def integrated(r, v, times):
    """Every arc at once, by Runge-Kutta over the share of its own time: nothing in common with the solver."""

    def rate(_, y):
        r, v = y.reshape(2, -1, 3)
        return (times[:, None] * np.array([v, -r / norm(r, axis=1, keepdims=True) ** 3])).ravel()

    done = solve_ivp(rate, (0, 1), np.ravel([r, v]), "DOP853", t_eval=[1], rtol=1e-12, atol=1e-12)
    return done.y.reshape(2, -1, 3)


def points(random, count):
    found = random.normal(size=(2, count, 3))
    return found * random.uniform(0.5, 3, (2, count, 1)) / norm(found, axis=-1, keepdims=True)


def test_ten_thousand_random_arcs_arrive_in_the_direction_and_laps_asked_for():
    random, flown, hyperbolic = np.random.default_rng(7), 0, 0
    for direction in DIRECTIONS:
        for branch in BRANCHES:
            (r1, r2), laps = points(random, 1250), random.integers(0, 5, 1250) * (random.random(1250) < 0.6)
            lap = 2 * np.pi * ((norm(r1, axis=1) + norm(r2, axis=1) + norm(r2 - r1, axis=1)) / 4) ** 1.5
            times = lap * np.where(laps, (laps + 1) * random.uniform(1, 3, 1250), 10 ** random.uniform(-1.5, 1, 1250))
            v1, v2, solved = solve_lambert(r1, r2, times, 1.0, revolutions=laps, branch=branch, direction=direction)
            assert solved.all()
            r, v = kepler(r1, v1, times, 1.0)
            assert (norm(r - r2, axis=1) < 1e-8 * norm(r2, axis=1)).all()
            assert (norm(v - v2, axis=1) < 1e-8 * norm(v2, axis=1)).all()
            about = Z if "grade" in direction else np.cross(r1, r2)
            assert ((np.vecdot(np.cross(r1, v1), about) > 0) == (direction in ("prograde", "short-way"))).all()
            periods = np.array([period(r, v, 1.0) for r, v in zip(r1, v1, strict=True)])
            assert (np.floor(times / periods) == laps).all()
            flown, hyperbolic = flown + len(r1), hyperbolic + np.isinf(periods).sum()
    assert flown == 10_000
    assert hyperbolic > 1000


def test_random_arcs_arrive_under_numerical_integration():
    random = np.random.default_rng(1)
    (r1, r2), times = points(random, 400), random.uniform(0.5, 30, 400)
    v1, v2, _ = solve_lambert(r1, r2, times, 1.0, revolutions=random.integers(0, 2, 400))
    smooth = norm(np.cross(r1, v1), axis=1) > 0.7
    assert smooth.sum() > 100
    np.testing.assert_allclose(integrated(r1[smooth], v1[smooth], times[smooth]), [r2[smooth], v2[smooth]], atol=1e-7)


def test_the_long_period_branch_has_the_longer_period():
    r1, r2 = points(np.random.default_rng(2), 500)
    short, long = (solve_lambert(r1, r2, 150.0, 1.0, revolutions=2, branch=branch)[0] for branch in BRANCHES)
    assert (norm(long, axis=1) > norm(short, axis=1)).all()


def test_the_branches_meet_at_the_least_time_and_end_there():
    times = np.linspace(5, 12, 70_001)
    short, long = (solve_lambert(X, Y, times, 1.0, revolutions=1, branch=branch) for branch in BRANCHES)
    first = short.solved.argmax()
    assert first > 0
    assert short.solved[first:].all()
    assert (short.solved == long.solved).all()
    assert norm(short[0][first] - long[0][first]) < 0.01
    assert norm(kepler(X, long[0][first], times[first], 1.0)[0] - Y) < 1e-10


@pytest.mark.parametrize("off", [0, 1e-15, -1e-12, 1e-9, -1e-6])
def test_the_time_of_eulers_equation_gives_the_speed_of_escape(off):
    r1, r2 = points(np.random.default_rng(3), 200)
    total, chord = norm(r1, axis=1) + norm(r2, axis=1), norm(r2 - r1, axis=1)
    times = ((total + chord) ** 1.5 - (total - chord) ** 1.5) / 6 * (1 + off)
    v1 = solve_lambert(r1, r2, times, 1.0, direction="short-way")[0]
    np.testing.assert_allclose(norm(v1, axis=1), np.sqrt(2 / norm(r1, axis=1)), rtol=1e-12 + 3 * abs(off))


@pytest.mark.parametrize(
    "angle", [1e-7, 1e-3, np.pi - 1e-9, np.pi + 1e-9, np.pi - 1e-5, 2 * np.pi - 1e-5, 4 * np.pi - 1]
)
def test_points_of_a_circle_are_joined_by_it_near_no_turn_a_half_and_a_whole(angle):
    arrival, laps = np.cos(angle) * X + np.sin(angle) * Y, int(angle // (2 * np.pi))
    found = [solve_lambert(X, arrival, angle, 1.0, revolutions=laps, branch=branch)[0] for branch in BRANCHES]
    assert min(norm(v - Y) for v in found) < 1e-8


def test_a_half_turn_about_a_given_pole_is_hohmanns_transfer():
    v1, v2, _ = solve_lambert(X, -3 * X, np.pi * 2**1.5, 1.0, pole=(5, -1, 0))
    np.testing.assert_allclose([v1, v2], [np.sqrt(1.5) * Z, -np.sqrt(1 / 6) * Z], atol=1e-12)


def test_points_on_one_ray_are_joined_by_a_straight_climb():
    v1, v2, _ = solve_lambert(X, 4 * X, np.sqrt(2) / 3 * (4**1.5 - 1), 1.0)  # at the speed of escape
    np.testing.assert_allclose([v1, v2], [np.sqrt(2) * X, np.sqrt(0.5) * X], atol=1e-12)


def test_in_a_polar_plane_prograde_and_retrograde_are_the_two_ways_round():
    assert solve_lambert(X, Z, np.pi / 2, 1.0)[0] == pytest.approx(Z)
    assert solve_lambert(X, Z, 1.5 * np.pi, 1.0, direction="retrograde")[0] == pytest.approx(-Z)


def test_entries_with_no_arc_are_marked_and_leave_the_others_alone():
    arrivals = [Y, -2 * X, X, 0 * X, np.nan * X, Y, Y, Y, Y, 2 * X]
    times = [np.pi / 2, 1, 1, 1, 1, 0, -1, np.inf, 3, 50]
    v1, v2, solved = solve_lambert(X, arrivals, times, 1.0, revolutions=[0] * 8 + [1, 1])
    assert solved.tolist() == [True] + [False] * 9
    assert np.isnan([v1[1:], v2[1:]]).all()
    assert v1[0] == pytest.approx(Y)


def test_arrays_broadcast_into_a_grid():
    r1, r2 = points(np.random.default_rng(4), 100)
    grid = solve_lambert(r1[:, None], r2, np.linspace(1, 9, 100), 1.0)
    assert grid.solved.shape == (100, 100)
    assert grid[0][97, 99] == pytest.approx(solve_lambert(r1[97], r2[99], 9.0, 1.0)[0])
    assert solve_lambert(r1[:0], r2[:0], 1.0, 1.0)[0].shape == (0, 3)


@pytest.mark.parametrize(
    "change",
    [
        {"departure_km": [1, 0]},
        {"arrival_km": "far"},
        {"mu_km3_s2": -1},
        {"revolutions": 0.5},
        {"branch": "left"},
        {"direction": "up"},
        {"pole": [0, 0, 0]},
    ],
)
def test_a_bad_argument_is_named(change):
    with pytest.raises(InputError, match=next(iter(change))):
        solve_lambert(**{"departure_km": X, "arrival_km": Y, "time_of_flight_s": 1, "mu_km3_s2": 1} | change)


def test_curtis_example_is_reproduced(examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / "lambert-short-way.toml")).summary
    assert summary["departure_velocity_km_s"] == pytest.approx([-5.9925, 1.9254, 3.2456], abs=1e-4)
    assert summary["delta_v_km_s"] == 0


def test_prograde_goes_the_long_way_to_a_point_behind(scenarios):
    summary = trajopt.solve(trajopt.load_scenario(scenarios / "lambert-long-way.toml")).summary
    assert summary["transfer_angle_deg"] == pytest.approx(360 - np.degrees(np.arctan(5 / 8)))
    assert summary["departure_velocity_km_s"] == pytest.approx([0.3659128, 5.8228806, 0], abs=1e-5)


@pytest.mark.parametrize("i_deg", [0, 63, 180])
def test_a_half_turn_between_circles_takes_their_plane_and_costs_hohmanns_burns(i_deg):
    problem = Lambert(
        initial={"radius_km": 7000, "i_deg": i_deg},
        target={"radius_km": 21000, "i_deg": i_deg, "true_anomaly_deg": 180, "at": "arrival"},
        time_of_flight_s=np.pi * np.sqrt(14000**3 / MU),
    )
    burns = [np.sqrt(MU / 7000) * (np.sqrt(1.5) - 1), np.sqrt(MU / 21000) * (1 - np.sqrt(0.5))]
    assert trajopt.solve(problem).summary["burns_km_s"] == pytest.approx(burns)


def test_of_two_branches_the_cheaper_is_flown_and_all_are_listed():
    circle = {"radius_km": 20000}
    solution = trajopt.solve(
        Lambert(initial=circle, target=circle, revolutions=2, time_of_flight_s=2.3 * 2 * np.pi * np.sqrt(8e12 / MU))
    )
    assert solution.summary["delta_v_km_s"] < 1e-9
    assert solution.summary["transfer_angle_deg"] == pytest.approx(2.3 * 360)
    listed = [(row["revolutions"], row["branch"]) for row in solution.attempts]
    assert listed == [(0, "direct"), *((n, branch) for n in (1, 2) for branch in BRANCHES)]


def test_a_target_position_is_the_point_of_arrival_even_with_a_velocity():
    problem = Lambert(initial={"r_km": 9000 * X}, target={"r_km": 9000 * Y, "v_km_s": -X}, time_of_flight_s=2000)
    end = trajopt.solve(problem).trajectory.final
    np.testing.assert_allclose([end.r_km, end.v_km_s], [9000 * Y, -X], atol=1e-5)


def test_between_planets_the_launch_c3_is_the_first_burn_squared(examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / "lambert-earth-mars.toml")).summary
    assert summary["departure_c3_km2_s2"] == pytest.approx(summary["burns_km_s"][0] ** 2)
    assert 2.94**2 * 0.8 < summary["departure_c3_km2_s2"] < 2.94**2 * 1.3  # Hohmann between the mean orbits


@pytest.mark.parametrize(("arrival", "time_s"), [(9000 * X, 1500), (9000 * X + 1e-4 * Y, 100), (30000 * Y, 900)])
def test_straight_and_hyperbolic_arcs_are_flown_and_have_finite_figures(arrival, time_s):
    summary = trajopt.solve(
        Lambert(initial={"r_km": 8000 * X}, target={"r_km": arrival}, time_of_flight_s=time_s)
    ).summary
    assert summary["transfer_e"] >= 1 - 1e-9
    assert all(np.isfinite(value).all() for value in summary.values() if not isinstance(value, str))


@pytest.mark.parametrize(
    ("arrival", "keys", "error", "says"),
    [
        (-9000 * X, {}, InputError, "plane"),
        (8000 * X, {}, InputError, "point of departure"),
        (9000 * X, {"revolutions": 1}, InputError, "through the centre"),
        (9000 * Y, {"branch": "long-period"}, InputError, "branch"),
        (9000 * Y, {"time_of_flight_s": None}, InputError, "time_of_flight_s"),
        (9000 * Y, {"time_of_flight_s": 1e30}, InputError, "limit"),
        (9000 * Y, {"revolutions": 3}, NoSolution, "at most 0"),
        (9000 * Y, {"direction": "long-way"}, NoSolution, "min_altitude_km"),
    ],
)
def test_geometry_with_no_answer_gets_a_reason(arrival, keys, error, says):
    with pytest.raises(error, match=says):
        trajopt.solve(
            Lambert(initial={"r_km": 8000 * X}, target={"r_km": arrival}, **{"time_of_flight_s": 2000} | keys)
        )
