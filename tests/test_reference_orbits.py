import math
from dataclasses import replace

import numpy as np
import pytest

import trajopt
from trajopt import InputError, NoSolution
from trajopt.base.maths import wrap
from trajopt.problems import PowerLimited
from trajopt.solvers.reference_orbits import rough_plan
from trajopt.solvers.reference_orbits.coarse_solution import solve_at_angle
from trajopt.solvers.reference_orbits.continuation import find_first_solution
from trajopt.solvers.reference_orbits.scaled_problem import scaled_problems
from trajopt.solvers.reference_orbits.shooting import COST, LONGITUDE, TIME, ShootingModel
from trajopt.solvers.reference_orbits.steering import build_plan

MU = 398600.4418
ELLIPSE = {"periapsis_radius_km": 12000, "apoapsis_radius_km": 24000, "i_deg": 20, "raan_deg": 30, "argp_deg": 40}
HIGHER = {"periapsis_radius_km": 22000, "apoapsis_radius_km": 36000, "i_deg": 28, "raan_deg": 45, "argp_deg": 70}
CIRCLE = {"radius_km": 20000}
FREE = {"true_anomaly_deg": "free"}


def transfer(initial, target, hours=100, **keys):
    return PowerLimited(initial=initial, target=target, time_of_flight_h=hours, method="reference-orbits", **keys)


def solve(initial, target, hours=100, segments=1000, **keys):
    return trajopt.solve(transfer(initial, target, hours, **keys), segments=segments)


def cost(solution):
    return solution.summary["cost_m2_s3"]


def final_elements(solution):
    """Worked out here from the flown state, apart from the product's own conversions."""
    r, v = solution.trajectory.final.r_km, solution.trajectory.final.v_km_s
    h = np.cross(r, v)
    apse, node = np.cross(v, h) / MU - r / np.linalg.norm(r), np.array([-h[1], h[0], 0])
    e, p, c3 = np.linalg.norm(apse), h @ h / MU, v @ v - 2 * MU / np.linalg.norm(r)
    angles = {
        "i_deg": math.atan2(np.linalg.norm(node), h[2]),
        "raan_deg": math.atan2(node[1], node[0]),
        "argp_deg": math.atan2(np.cross(node, apse) @ h / np.linalg.norm(h), node @ apse),
    }
    sizes = {"periapsis_radius_km": p / (1 + e), "apoapsis_radius_km": p / (1 - e), "radius_km": -MU / c3}
    return (
        sizes | {"e": e, "p_km": p, "a_km": -MU / c3, "c3_km2_s2": c3} | {k: np.degrees(x) for k, x in angles.items()}
    )


def assert_reaches(solution, target):
    got = final_elements(solution)
    for key, wanted in target.items():
        assert got[key] == pytest.approx(wanted, rel=1e-4, abs=1e-2 if key.endswith("deg") else 1e-4), key


@pytest.mark.parametrize(("periods", "orbits", "published"), [(20, 8, 1053), (40, 16, 519.3), (100, 42, 207.0)])
def test_table_1_comes_out_to_its_last_digit(examples, periods, orbits, published):
    problem = trajopt.load_scenario(examples / "reference-circles-20.toml").replace(time_of_flight_s=periods * math.tau)
    summary = trajopt.solve(problem).summary
    assert float(f"{summary['cost_m2_s3']:.4g}") == published
    assert (int(summary["revolutions"]), summary["segments"]) == (orbits, 5000)


def test_example_8_2_has_the_papers_cost_and_keeps_the_line_of_apsides(examples):
    solution = trajopt.solve(trajopt.load_scenario(examples / "reference-partly-given.toml"))
    assert (cost(solution), solution.summary["delta_v_km_s"]) == pytest.approx((3.01, 2.82), abs=0.005)
    r, v = solution.trajectory.final.r_km, solution.trajectory.final.v_km_s
    apse = np.cross(v, np.cross(r, v)) / MU - r / np.linalg.norm(r)
    assert abs(math.atan2(apse[1], apse[0])) < 0.1


def test_example_8_3_thrusts_along_the_velocity_in_proportion_to_the_speed(examples):
    solution = trajopt.solve(trajopt.load_scenario(examples / "reference-escape.toml"))
    histories = solution.histories
    assert np.abs([histories["in_plane_deg"], histories["out_of_plane_deg"]]).max() < 0.05
    gain = histories["accel_m_s2"] / np.linalg.norm(solution.trajectory.at(histories["t_s"]).v_km_s, axis=1)
    assert gain == pytest.approx(gain[0], rel=1e-3)


@pytest.mark.parametrize(("name", "published"), [("high-inclination", 44.42), ("escape", 4.85)])
def test_the_papers_cost_is_that_of_one_arrival_point_and_the_best_is_cheaper(examples, name, published):
    problem = trajopt.load_scenario(examples / f"reference-{name}.toml")
    model = ShootingModel(next(scaled_problems(problem)))
    with np.errstate(all="ignore"):
        scan = [find_first_solution(model)]
        for _ in range(16):
            scan.append(solve_at_angle(model, scan[-1], scan[-1].angle + math.tau / 16))
    costs = [1e6 * model.scaled.cost_unit_km2_s3 * math.exp(solution.log_cost_time) for solution in scan]
    assert min(costs) < published < max(costs)
    assert cost(trajopt.solve(problem)) < np.quantile(costs, 0.3) < published


def test_a_slow_change_of_radius_costs_the_change_of_speed_squared_over_twice_the_time():
    change_m_s = 1e3 * (math.sqrt(MU / 20000) - math.sqrt(MU / 20200))
    assert cost(solve(CIRCLE, {"radius_km": 20200}, 200)) == pytest.approx(change_m_s**2 / (2 * 720e3), rel=2e-3)


def test_a_slow_turn_of_the_plane_costs_v_squared_i_squared_over_the_time():
    change_m_s = 1e3 * math.sqrt(MU / 20000) * math.radians(1)
    assert cost(solve(CIRCLE, CIRCLE | {"i_deg": 1}, 200)) == pytest.approx(change_m_s**2 / 720e3, rel=1e-2)


@pytest.mark.parametrize("seed", range(8))
def test_the_shooting_function_agrees_with_the_propagator(seed):
    """The costates are random and nothing is solved, so no offset of the target can hide a wrong equation."""
    random = np.random.default_rng(seed)

    def orbit():
        angles = {name: random.uniform(0, 360) for name in ("raan_deg", "argp_deg", "true_anomaly_deg")}
        shape = {"e": random.choice([0.01, random.uniform(0.1, 0.6)]), "i_deg": random.uniform(30, 120)}
        return {"periapsis_radius_km": random.uniform(15000, 30000)} | shape | angles

    problem = transfer(orbit(), orbit(), thrust_direction="horizontal" if seed % 4 == 0 else "free")
    for scaled in scaled_problems(problem):  # forward and backward in time, in each set of elements
        model = ShootingModel(scaled)
        unknowns = np.append(random.uniform(-0.03, 0.03, model.n_multipliers), [2 * math.tau, 0.0])
        nodes = model.nodes(unknowns, model.start_elements, 8000)
        t_s = (nodes[:, TIME] - nodes[0, TIME]) * scaled.units.time_s
        r_km, v_km_s = scaled.frame.cartesian(nodes[0])
        flight = problem.fly(replace(build_plan(model, unknowns, nodes), r_km=r_km, v_km_s=v_km_s, duration_s=t_s[-1]))

        rows = flight.at(t_s[::200])
        errors = scaled.frame.elements(rows.r_km, rows.v_km_s) - nodes[::200, :TIME]
        errors[:, LONGITUDE] = wrap(errors[:, LONGITUDE])
        assert np.abs(errors).max() < 1e-6
        assert np.ptp(nodes[:, :LONGITUDE], axis=0).min() > 1e-4  # the thrust moved every element by far more
        assert flight.cost_m2_s3 == pytest.approx(1e6 * scaled.cost_unit_km2_s3 * np.ptp(nodes[:, COST]), rel=1e-4)


def test_the_uncorrected_miss_falls_as_one_over_n_squared():
    misses = [solve(ELLIPSE, HIGHER, segments=n, tolerance=0.01).validation.miss for n in (200, 800)]
    assert misses[0] / misses[1] == pytest.approx(16, rel=0.3)


def test_ipopt_holds_the_cost_that_is_flown():
    solution = solve(ELLIPSE, HIGHER)
    assert solution.nlp.converged
    assert [solution.nlp.objective, solution.nlp.values["cost_m2_s3"]] == pytest.approx([cost(solution)] * 2, rel=1e-3)


@pytest.mark.parametrize("hours", [8, 100])
def test_a_free_departure_is_no_dearer_than_any_given_one(hours):
    given = [cost(solve(ELLIPSE | {"true_anomaly_deg": angle}, HIGHER, hours)) for angle in (20, 110, 200, 290)]
    assert cost(solve(ELLIPSE | FREE, HIGHER, hours)) <= min(given) * 1.001


@pytest.mark.parametrize("departure", [FREE, {"true_anomaly_deg": 50}])
def test_a_point_of_arrival_is_met(departure):
    target = {"radius_km": 30000, "true_anomaly_deg": 90, "at": "arrival"}
    end = solve(ELLIPSE | departure, target).trajectory.final
    assert end.r_km == pytest.approx([0, 30000, 0], abs=0.3)
    assert end.v_km_s == pytest.approx([-math.sqrt(MU / 30000), 0, 0], abs=4e-5)


def test_a_target_stated_at_departure_moves_on():
    angle = math.sqrt(MU / 30000**3) * 360e3
    end = solve(CIRCLE | FREE, {"radius_km": 30000, "true_anomaly_deg": 0}).trajectory.final
    assert end.r_km == pytest.approx([30000 * math.cos(angle), 30000 * math.sin(angle), 0], abs=0.3)


@pytest.mark.parametrize("initial", [ELLIPSE, CIRCLE], ids=["ellipse", "equatorial circle"])
@pytest.mark.parametrize(
    "target",
    [
        {"a_km": 30000},
        {"p_km": 30000},
        {"e": 0.2},
        {"i_deg": 30},
        {"periapsis_radius_km": 25000},
        {"periapsis_radius_km": 9000},
        {"apoapsis_radius_km": 45000},
        {"e": 0.2, "i_deg": 15, "argp_deg": 80},
        {"a_km": 25000, "i_deg": 15, "raan_deg": 60},
        {"c3_km2_s2": 0},
        {"periapsis_radius_km": 50000, "e": 1.2},
    ],
    ids=lambda target: "-".join(map(str, target)),
)
def test_a_target_given_in_part_is_reached(initial, target):
    assert_reaches(solve(initial, target), target)


@pytest.mark.parametrize(
    ("initial", "target"),
    [
        (CIRCLE | {"i_deg": 180}, {"radius_km": 12000, "i_deg": 180, "e": 0}),
        (CIRCLE | {"i_deg": 170}, {"radius_km": 25000, "i_deg": 180, "e": 0}),
        (CIRCLE, {"radius_km": 20000, "i_deg": 180, "e": 0}),
        (ELLIPSE, {"radius_km": 15000, "i_deg": 0, "e": 0}),
        (ELLIPSE, ELLIPSE | {"argp_deg": -140}),
        ({"periapsis_radius_km": 20000, "e": 1.2, "true_anomaly_deg": -120}, {"radius_km": 30000, "e": 0}),
        (CIRCLE, {"periapsis_radius_km": 42000, "e": 0.999999}),
    ],
    ids=["retrograde", "onto retrograde", "reversal", "down to the equator", "half a turn", "capture", "near parabola"],
)
def test_orbits_on_which_the_papers_elements_are_singular_are_joined(initial, target):
    assert_reaches(solve(initial, target, 200), target)


def conic(periapsis_km, e, i_deg, raan_deg, argp_deg):
    return {"periapsis_radius_km": periapsis_km, "e": e, "i_deg": i_deg, "raan_deg": raan_deg, "argp_deg": argp_deg}


def at(true_anomaly_deg):
    return {"true_anomaly_deg": true_anomaly_deg}


# Each case needs a safeguard of the search, whose comment names it. The last figure is the least cost known, in m²/s³.
HARD = {
    "fast capture": (conic(37000, 1.7, 48, 160, 270) | at(-60), conic(16000, 0, 67, 20, 110), 9, 1942.8),
    "short and eccentric": (conic(9000, 0.46, 25, 110, 190), conic(16000, 0.64, 49, 340, 230), 15, 252.72),
    "stretched circle": (conic(36000, 0, 0, 240, 20), conic(38000, 0.83, 3, 150, 160), 31, 26.785),
    "few turns": (conic(32000, 0, 10, 340, 20), conic(18000, 0.82, 35, 160, 260), 27, 84.125),
    "given hyperbola": (conic(19000, 0.26, 19, 30, 310) | FREE, conic(25000, 1.3, 0, 340, 200), 267, 12.083),
    "free periapsis": (CIRCLE, {"e": 1.2}, 100, 20.344),
    "few segments": (conic(14000, 0.1, 35, 120, 280), {"c3_km2_s2": 2}, 323, 11.576),
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_transfer_is_found_at_its_known_cost(name):
    initial, target, hours, known = HARD[name]
    solution = solve(initial, target, hours, 3 if name == "few segments" else 1000, body={"radius_km": 100})
    assert cost(solution) < 1.001 * known


def test_thrust_that_all_but_stops_the_longitude_is_tabulated_against_time():
    target = conic(38000, 0.52, 39, 270, 10) | at(180) | {"at": "arrival"}
    assert solve(conic(33000, 0.1, 49, 330, 330), target, 27, body={"radius_km": 100}).plan.legs[0].pole is None


def test_a_mirrored_transfer_costs_the_same():
    prograde = solve(CIRCLE, {"radius_km": 30000, "i_deg": 10, "raan_deg": 0})
    retrograde = solve(CIRCLE | {"i_deg": 180}, {"radius_km": 30000, "i_deg": 170, "raan_deg": 0})
    assert cost(retrograde) == pytest.approx(cost(prograde), rel=1e-4)


def test_a_tight_tolerance_is_met_at_a_point():
    target = HIGHER | {"true_anomaly_deg": 10, "at": "arrival"}
    assert solve(ELLIPSE | FREE, target, tolerance=1e-9).validation.miss <= 1e-9


@pytest.mark.parametrize(("initial", "target"), [(CIRCLE, CIRCLE), (CIRCLE | FREE, CIRCLE | {"true_anomaly_deg": 5})])
def test_nothing_to_do_is_a_coast(initial, target):
    summary = solve(initial, target).summary
    assert (summary["cost_m2_s3"], summary["time_of_flight_s"]) == (0, 360e3)


def test_too_few_segments_are_raised_with_a_note():
    solution = solve(ELLIPSE, HIGHER, segments=3)
    assert solution.summary["segments"] > 8 * solution.summary["revolutions"]
    assert "3 segments are too few" in solution.notes[0]


def test_an_endless_spiral_is_refused():
    with pytest.raises(InputError, match="revolutions"):
        solve({"altitude_km": 400}, CIRCLE, 1e6)


def test_a_dip_below_the_least_altitude_is_no_solution_and_points_to_collocation():
    with pytest.raises(NoSolution, match=r"min_altitude_km.*use collocation"):
        solve(CIRCLE, {"a_km": 20000, "e": 0.3}, 20, min_altitude_km=10000)


def test_forces_beyond_two_bodies_are_sent_to_collocation():
    with pytest.raises(InputError, match=r"forces\.zonals.*use method collocation"):
        solve(ELLIPSE, HIGHER, forces={"zonals": 2})


def test_a_rough_plan_comes_near_the_target():
    problem = transfer(ELLIPSE, HIGHER)
    assert max(problem.misses(problem.fly(rough_plan(problem))).values()) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(40), 114])
def test_a_random_transfer_arrives(seed):
    random = np.random.default_rng(seed)

    def orbit():
        return {
            "periapsis_radius_km": random.uniform(8000, 40000),
            "e": random.choice([0, 0.003, random.uniform(0, 0.7)]),
            "i_deg": random.choice([0, 180, random.uniform(0, 60), random.uniform(0, 180)]),
            "raan_deg": random.uniform(0, 360),
            "argp_deg": random.uniform(0, 360),
        }

    initial, target = orbit() | FREE if seed % 2 else orbit(), orbit()
    point = {"true_anomaly_deg": random.uniform(0, 360), "at": "arrival"} if seed % 3 == 0 else {}
    solution = solve(initial, target | point, random.uniform(200, 600), 5000, body={"radius_km": 100})
    assert_reaches(solution, {key: target[key] for key in ("periapsis_radius_km", "e", "i_deg")})


def test_ipopt_options_that_prevent_a_solution_are_named():
    with pytest.raises(NoSolution, match=r"options\.ipopt"):
        trajopt.solve(transfer(ELLIPSE, HIGHER, tolerance=1e-9), ipopt={"max_iter": 0}, segments=1000)
