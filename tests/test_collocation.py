"""Optimal low thrust against published optima and closed forms."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import solve_ivp

import trajopt
from trajopt import InputError, NoSolution
from trajopt.problems import Insertion, PowerLimited, Raising, Rendezvous
from trajopt.solvers.collocation import formulation

MU, HOUR_S, DAY_S = 398600.4418, 3600, 86400
GTO = {"p_km": 11625, "e": 0.75, "i_deg": 7, "true_anomaly_deg": 180}
GEO = {"radius_km": 42165, "i_deg": 0}
ENGINE = {"mass_kg": 1500, "thrust_N": 10, "isp_s": 2000}
PUBLISHED_H = 84.647


def gto_geo(**keys):
    return Insertion(**{"initial": GTO, "target": GEO, "spacecraft": ENGINE} | keys)


def spiral(initial, target, accel_m_s2, kind=Insertion, **keys):
    return kind(initial=initial, target=target, spacecraft={"accel_m_s2": accel_m_s2}, **keys)


def speed(radius_km):
    return np.sqrt(MU / radius_km)


def throttle(solution):
    rows = solution.trajectory.rows()
    return norm(rows.thrust_km_s2, axis=1) / solution.problem.spacecraft.max_accel_km_s2(rows.mass_kg)


def switches(solution):
    return int((np.abs(np.diff(throttle(solution))) > 0.5).sum())


@pytest.fixture(scope="module")
def quickest():
    return trajopt.solve(gto_geo())


def test_the_least_time_is_the_published_one_and_the_counts_tried_are_listed(quickest):
    assert quickest.summary["time_of_flight_s"] / HOUR_S == pytest.approx(PUBLISHED_H, rel=1e-3)
    assert throttle(quickest) == pytest.approx(1)
    assert len(quickest.attempts) > 1
    least = min(attempt.get("time_of_flight_s", np.inf) for attempt in quickest.attempts)
    assert least == pytest.approx(quickest.summary["time_of_flight_s"], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "key", "published", "within"),
    [
        ("earth-mars-fuel", "final_mass_kg", 603.935, 0.02),
        ("earth-venus-fuel", "final_mass_kg", 1290.57, 0.05),
        ("bryson-ho-raising", "final_a_km", 1.5252777, 5e-5),
        pytest.param("earth-dionysus-fuel", "final_mass_kg", 2718.33, 0.1, marks=pytest.mark.slow),
        pytest.param("gto-geo-0p1N", "time_of_flight_s", 8489 * HOUR_S, 10 * HOUR_S, marks=pytest.mark.slow),
    ],
)
def test_published_optima_are_reached(name, key, published, within, examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / f"{name}.toml")).summary
    assert summary[key] == pytest.approx(published, abs=within)


def test_a_bounded_time_gives_whole_burns_and_ends_with_the_last():
    solution = trajopt.solve(gto_geo(max_time_of_flight_h=125))
    levels = throttle(solution)
    assert np.minimum(levels, np.abs(levels - 1)).max() < 1e-9
    assert 0 < switches(solution) < 4 * solution.summary["revolutions"]
    assert norm(solution.trajectory.at(solution.trajectory.duration_s - 1).thrust_km_s2) > 0
    assert solution.summary["time_of_flight_s"] <= 125 * HOUR_S


def test_between_circles_the_burns_are_gathered_and_cost_no_more_than_a_spiral():
    solution = trajopt.solve(spiral({"radius_km": 7000}, {"radius_km": 8000}, 0.02, time_of_flight_h=14))
    assert solution.summary["delta_v_km_s"] == pytest.approx(speed(7000) - speed(8000), rel=2e-3)
    assert switches(solution) <= 4 * solution.summary["revolutions"] + 2


@pytest.mark.parametrize("i_deg", [0, 90, 180])
def test_a_lowering_costs_the_difference_of_the_speeds_at_any_inclination(i_deg):
    problem = spiral({"radius_km": 9000, "i_deg": i_deg}, {"radius_km": 7000, "i_deg": i_deg}, 0.005)
    assert trajopt.solve(problem).summary["delta_v_km_s"] == pytest.approx(speed(7000) - speed(9000), rel=3e-3)


def test_raising_a_circle_gains_what_the_speed_lost_says():
    problem = spiral({"radius_km": 7000}, {"e": 0}, 0.01, Raising, time_of_flight_days=1)
    assert trajopt.solve(problem).summary["final_a_km"] == pytest.approx(MU / (speed(7000) - 0.864) ** 2, rel=2e-3)


def test_an_escape_is_a_little_quicker_than_thrust_along_the_velocity():
    def rates(_, y):
        return [*y[2:], *(1e-5 * y[2:] / norm(y[2:]) - MU * y[:2] / norm(y[:2]) ** 3)]

    def energy(_, y):
        return y[2:] @ y[2:] - 2 * MU / norm(y[:2])

    start = np.array([20000, 0, 0, speed(20000)])
    ((tangential_s,),) = solve_ivp(rates, (0, 5e5), start, events=energy, rtol=1e-9).t_events
    solution = trajopt.solve(spiral({"radius_km": 20000}, {"c3_km2_s2": 0}, 0.01))
    assert 0.96 < solution.trajectory.duration_s / tangential_s < 1


def test_a_power_limited_spiral_has_a_constant_acceleration_and_its_history():
    solution = trajopt.solve(PowerLimited(initial={"radius_km": 7000}, target={"radius_km": 8000}, time_of_flight_h=24))
    accel_m_s2 = 1e3 * (speed(7000) - speed(8000)) / DAY_S
    assert solution.summary["cost_m2_s3"] == pytest.approx(accel_m_s2**2 * DAY_S / 2, rel=5e-3)
    assert solution.histories["accel_m_s2"].mean() == pytest.approx(accel_m_s2, rel=0.01)


def test_freedom_never_costs_time_and_a_restriction_never_saves_it(quickest):
    free = trajopt.solve(gto_geo(initial=GTO | {"true_anomaly_deg": "free"}))
    level = trajopt.solve(gto_geo(thrust_direction="horizontal"))
    assert free.trajectory.duration_s < quickest.trajectory.duration_s < level.trajectory.duration_s
    rows = level.trajectory.rows()
    assert np.abs(np.vecdot(rows.thrust_km_s2, rows.r_km) / norm(rows.r_km, axis=1)).max() < 1e-12


def test_a_floor_holds_between_the_nodes():
    problem = spiral({"radius_km": 7000}, {"a_km": 7600, "e": 0.09}, 0.02)
    low = trajopt.solve(problem).trajectory.lowest_radius_km
    floor_km = (low + 7000) / 2
    held = trajopt.solve(problem.replace(min_altitude_km=floor_km - 6378.137)).trajectory
    radii = norm(held.at(np.linspace(0, held.duration_s, 20000)).r_km, axis=1)
    assert low < floor_km - 10
    assert radii.min() > floor_km * (1 - 1e-5)


def test_a_count_that_is_asked_for_is_flown(quickest):
    solution = trajopt.solve(gto_geo(), revolutions=6)
    assert 6 <= solution.summary["revolutions"] <= 7.01
    assert solution.trajectory.duration_s > quickest.trajectory.duration_s


def test_a_tight_tolerance_is_met():
    assert trajopt.solve(gto_geo(tolerance=1e-9)).validation.miss <= 1e-9


def test_a_drift_along_the_orbit_costs_what_two_impulses_would():
    target = {"radius_km": 42164, "true_anomaly_deg": 30}
    problem = spiral({"radius_km": 42164}, target, 1e-4, Rendezvous, time_of_flight_days=20)
    impulsive_km_s = 2 / 3 * 42164 * np.radians(30) / (20 * DAY_S)
    assert 1 < trajopt.solve(problem).summary["delta_v_km_s"] / impulsive_km_s < 1.06


@pytest.mark.parametrize("method", ["collocation", "qlaw"])
def test_a_guess_from_any_method_leads_to_the_same_optimum(method, quickest):
    guess = trajopt.solve(gto_geo(spacecraft=ENGINE | {"thrust_N": 10.3}), method)
    solution = trajopt.solve(gto_geo(), guess=guess)
    assert "guess" in [attempt["start"] for attempt in solution.attempts]
    assert solution.trajectory.duration_s == pytest.approx(quickest.trajectory.duration_s, rel=1e-4)


@pytest.mark.parametrize("keys", [{"time_of_flight_h": 60}, {"max_time_of_flight_h": 80, "objective": "time"}])
def test_too_little_time_is_refused_with_a_time_that_does(keys):
    with pytest.raises(NoSolution, match=r"time_of_flight_h: \d+ is too little") as caught:
        trajopt.solve(gto_geo(**keys))
    advised = float(str(caught.value).partition("needs ")[2].partition(",")[0])
    assert PUBLISHED_H < advised < 1.005 * PUBLISHED_H
    assert trajopt.solve(gto_geo(**keys | {next(iter(keys)): advised})).validation.passed


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8])
def test_a_burn_too_short_to_be_flown_does_not_stall_the_corrections(examples, tolerance):
    solution = trajopt.solve(trajopt.load_scenario(examples / "earth-venus-fuel.toml").replace(tolerance=tolerance))
    assert solution.validation.miss < tolerance / 10


@pytest.mark.parametrize("name", ["earth-venus-fuel", "gto-geo-1N"])
def test_the_tightest_tolerance_that_may_be_asked_is_met(examples, name):
    solution = trajopt.solve(trajopt.load_scenario(examples / f"{name}.toml").replace(tolerance=1e-10))
    assert solution.validation.miss < 1e-10


def test_too_many_revolutions_are_refused_with_the_estimate():
    with pytest.raises(InputError, match=r"about \d\d,\d\d\d revolutions"):
        trajopt.solve(gto_geo(spacecraft=ENGINE | {"thrust_N": 0.002}))


def test_a_target_already_reached_needs_no_thrust():
    assert trajopt.solve(gto_geo(target={"i_deg": 7})).summary["delta_v_km_s"] == 0


def test_the_node_is_left_to_j2_where_that_is_quicker():
    target = {"radius_km": 7400, "i_deg": 50, "raan_deg": 340}
    solution = trajopt.solve(spiral({"radius_km": 7000, "i_deg": 50}, target, 0.001, forces={"zonals": 2}))
    drift = 1.5 * 1.08263e-3 * (6378.137 / 7200) ** 2 * np.sqrt(MU / 7200**3) * np.cos(np.radians(50))
    assert solution.trajectory.duration_s < np.radians(20) / drift


@pytest.mark.slow
def test_a_polar_spiral_is_not_trapped_by_the_wobble_of_j2():
    ends = {"radius_km": 6800, "i_deg": 97}, {"radius_km": 7200, "i_deg": 98.7}
    solution = trajopt.solve(spiral(*ends, 0.001, forces={"zonals": 4}))
    turn = np.cos(np.pi / 2 * np.radians(1.7))
    edelbaum = np.sqrt(speed(6800) ** 2 + speed(7200) ** 2 - 2 * speed(6800) * speed(7200) * turn)
    assert solution.summary["delta_v_km_s"] == pytest.approx(edelbaum, rel=0.03)


def test_there_is_no_thrust_in_shadow(quickest):
    solution = trajopt.solve(gto_geo(forces={"eclipses": True}, epoch="2030-03-20T12:00:00Z"))
    rows = solution.trajectory.rows()  # at the equinox the Sun lies along x, and moves 4° during the flight
    is_dark = (rows.r_km[:, 0] < 0) & (norm(rows.r_km[:, 1:], axis=1) < 2000)
    assert is_dark.any() and not rows.thrust_km_s2[is_dark].any()
    assert solution.trajectory.duration_s > quickest.trajectory.duration_s


def test_the_optimum_half_a_turn_away_is_found():
    solution = trajopt.solve(gto_geo(spacecraft=ENGINE | {"thrust_N": 6.54}))
    at_six = trajopt.solve(solution.problem, revolutions=6)
    assert solution.trajectory.duration_s < 0.995 * at_six.trajectory.duration_s


def test_a_turn_between_circles_with_time_to_spare_goes_by_way_of_an_ellipse():
    low, high = {"radius_km": 7000, "i_deg": 28.5}, {"radius_km": 42164, "i_deg": 0}
    flight = trajopt.solve(spiral(low, high, 0.01, time_of_flight_days=12)).trajectory
    rows = flight.at(np.linspace(0, flight.duration_s, 500))
    apse = np.cross(rows.v_km_s, np.cross(rows.r_km, rows.v_km_s)) / MU - rows.r_km / norm(rows.r_km, axis=1)[:, None]
    assert norm(apse, axis=1).max() > 0.2


def test_a_neighbour_as_the_guess_costs_no_more_fuel_than_no_guess(examples):
    def mars(days, guess=None):
        problem = trajopt.load_scenario(examples / "earth-mars-fuel.toml", {"time_of_flight_days": days})
        return trajopt.solve(problem, guess=guess)

    assert mars(363, mars(355)).summary["delta_v_km_s"] < 1.0003 * mars(363).summary["delta_v_km_s"]


@pytest.mark.slow
def test_where_the_optimum_cannot_be_flown_a_modest_transfer_is_given_and_said_to_be_so(monkeypatch):
    monkeypatch.setattr(formulation, "_suits_sundman", lambda *_: False)  # as a hook of the user's would have it
    start = {"a_km": 43168, "e": 0.7747, "raan_deg": 54.04, "argp_deg": 79.59, "true_anomaly_deg": 128.37}
    target = {"radius_km": 13642, "i_deg": 64.56, "raan_deg": 48.88}
    engine = {"mass_kg": 1000, "thrust_N": 108, "isp_s": 1791}
    solution = trajopt.solve(Insertion(initial=start, target=target, spacecraft=engine))
    assert any("A better one may exist" in note for note in solution.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("low_km", "high_km", "accel_m_s2", "hours", "most_loss"),
    [
        pytest.param(1093, 4018, 2.3, 5, 0.02, id="short burns"),
        pytest.param(1336, 9846, 0.4, 11, 0.05, id="long burns"),
    ],
)
def test_a_strong_engine_needs_little_more_than_two_impulses(low_km, high_km, accel_m_s2, hours, most_loss):
    problem = spiral({"altitude_km": low_km, "i_deg": 5}, {"altitude_km": high_km, "i_deg": 0}, accel_m_s2)
    delta_v = trajopt.solve(problem.replace(time_of_flight_h=hours)).summary["delta_v_km_s"]
    radii = problem.body.radius_km + np.array([[low_km], [high_km]])
    circular, transfer = speed(radii), np.sqrt(MU * (2 / radii - 2 / radii.sum()))
    turns = np.radians([np.linspace(0, 5, 501), np.linspace(5, 0, 501)])
    impulses = np.sqrt(circular**2 + transfer**2 - 2 * circular * transfer * np.cos(turns)).sum(axis=0).min()
    assert impulses < delta_v < (1 + most_loss) * impulses


def test_a_right_angle_is_turned_for_less_than_on_circles():
    problem = spiral({"altitude_km": 16167, "i_deg": 91}, {"altitude_km": 2974, "i_deg": 0}, 0.011)
    first, last = speed(problem.body.radius_km + np.array([16167, 2974]))
    edelbaum = np.sqrt(first**2 + last**2 - 2 * first * last * np.cos(np.pi / 2 * np.radians(91)))
    assert trajopt.solve(problem).summary["delta_v_km_s"] < 0.95 * edelbaum
