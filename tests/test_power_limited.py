import math

import casadi as ca
import numpy as np
import pytest

import trajopt
from trajopt import InputError, NoSolution, Plan, ThrustArc
from trajopt.problems import PowerLimited

ELLIPSE = {"periapsis_radius_km": 12000, "apoapsis_radius_km": 24000, "i_deg": 20, "raan_deg": 30, "argp_deg": 40}
HIGHER = {"periapsis_radius_km": 22000, "apoapsis_radius_km": 36000, "i_deg": 28, "raan_deg": 45, "argp_deg": 70}
FREE = {"true_anomaly_deg": "free"}
POINT = {"true_anomaly_deg": 100, "at": "arrival"}
TRANSFER = {"initial": ELLIPSE, "target": HIGHER, "time_of_flight_h": 60, "method": "reference-orbits"}
ENGINE = {"power_kW": 50, "efficiency": 0.6}


class ShunsTheSun(PowerLimited):
    def forbidden_directions(self, state):
        return [[ca.cos(2e-7 * state.t_s), ca.sin(2e-7 * state.t_s), 0]]


class Tangential(PowerLimited):
    def forbidden_directions(self, state):
        pole = ca.cross(state.r_km, state.v_km_s)
        return [pole, ca.cross(state.v_km_s, pole)]


def forbidding(directions):
    return type("Forbidding", (PowerLimited,), {"forbidden_directions": lambda _, state: directions(state)})


def solve(kind=PowerLimited, **changes):
    return trajopt.solve(kind(**TRANSFER | changes))


def cost(solution):
    return solution.summary["cost_m2_s3"]


def test_the_inverse_of_the_mass_grows_by_the_cost_over_the_jet_power():
    summary = solve(spacecraft=ENGINE | {"mass_kg": 1000}).summary
    assert 1 / summary["final_mass_kg"] == pytest.approx(1 / 1000 + summary["cost_m2_s3"] / 30e3, rel=1e-9)


def test_the_exhaust_speeds_are_twice_the_jet_power_over_the_thrust():
    solution = solve(spacecraft=ENGINE | {"mass_kg": 1000})
    rows = solution.trajectory.at(np.linspace(0, 216e3, 20000))
    speeds_km_s = 2 * 30e3 / (1e3 * np.linalg.norm(rows.thrust_km_s2, axis=1) * rows.mass_kg) / 1e3
    reported = [solution.summary[f"{end}_exhaust_speed_km_s"] for end in ("min", "max")]
    assert reported == pytest.approx([speeds_km_s.min(), speeds_km_s.max()], rel=5e-3)


def test_a_thrust_that_passes_through_zero_has_no_greatest_exhaust_speed():
    orbits = {"initial": {"radius_km": 20000}, "target": {"i_deg": 5}}
    summary = solve(**orbits, spacecraft=ENGINE | {"mass_kg": 1000}).summary
    assert "min_exhaust_speed_km_s" in summary
    assert "max_exhaust_speed_km_s" not in summary


def test_a_dry_mass_is_arrived_with():
    summary = solve(spacecraft=ENGINE | {"dry_mass_kg": 800}).summary
    assert summary["final_mass_kg"] == pytest.approx(800, rel=1e-5)
    assert 1 / summary["initial_mass_kg"] == pytest.approx(1 / 800 - summary["cost_m2_s3"] / 30e3, rel=1e-5)


def test_a_dry_mass_too_heavy_for_the_power_is_no_solution():
    with pytest.raises(NoSolution, match="power_kW"):
        solve(spacecraft=ENGINE | {"dry_mass_kg": 1e6})


def test_the_angles_count_from_the_velocity_outward_and_from_the_plane_northward():
    problem = PowerLimited(**TRANSFER)
    arc = ThrustArc([0, 1000], [[[1e-6, 1e-6, math.sqrt(6) * 1e-6]]], law="acceleration", axes="velocity")
    histories = problem.thrust_histories(problem.fly(Plan(*problem.initial_state(), [arc])))
    assert histories["in_plane_deg"] == pytest.approx(45)
    assert histories["out_of_plane_deg"] == pytest.approx(60)
    assert histories["accel_m_s2"] == pytest.approx(math.sqrt(8) * 1e-3)


def test_horizontal_thrust_is_the_hook_with_the_radius_and_costs_more():
    horizontal = solve(thrust_direction="horizontal")
    rows = horizontal.trajectory.rows()
    assert np.vecdot(rows.thrust_km_s2, rows.r_km) == pytest.approx(0, abs=1e-12)
    assert cost(horizontal) > cost(solve())
    assert cost(solve(forbidding(lambda state: [state.r_km]))) == pytest.approx(cost(horizontal), rel=1e-4)


@pytest.mark.parametrize("ends", [{}, {"initial": ELLIPSE | FREE, "target": HIGHER | POINT}], ids=["orbit", "point"])
def test_a_forbidden_direction_may_turn_with_time(ends):
    rows = solve(ShunsTheSun, **ends).trajectory.rows()
    sun = np.column_stack([np.cos(2e-7 * rows.t_s), np.sin(2e-7 * rows.t_s), 0 * rows.t_s])
    assert np.abs(np.vecdot(rows.thrust_km_s2, sun)).max() < 2e-5 * np.abs(rows.thrust_km_s2).max()


def test_two_forbidden_directions_leave_one_line():
    rows = solve(Tangential, target={"a_km": 25000, "e": 0.2}).trajectory.rows()
    across = np.cross(rows.thrust_km_s2, rows.v_km_s) / np.linalg.norm(rows.v_km_s, axis=1, keepdims=True)
    assert np.abs(across).max() < 2e-5 * np.abs(rows.thrust_km_s2).max()


def test_thrust_that_cannot_leave_the_plane_cannot_turn_it():
    with pytest.raises(NoSolution, match="forbidden_directions"):
        solve(Tangential, target={"i_deg": 30})


def test_a_flight_that_thrusts_the_forbidden_way_is_in_breach():
    assert ShunsTheSun(**TRANSFER).breaches(solve().trajectory)["forbidden_directions"] > 0.1


@pytest.mark.parametrize(
    "directions",
    [lambda s: s.r_km, lambda s: [[1, 0]], lambda s: [[0, 0, 0]], lambda s: None, lambda s: list(np.eye(3))],
    ids=["no list", "two components", "zero", "none", "all three"],
)
def test_a_malformed_hook_is_named(directions):
    with pytest.raises(InputError, match="forbidden_directions"):
        forbidding(directions)(**TRANSFER)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"time_of_flight_h": None}, "time_of_flight_days"),
        ({"objective": "fuel"}, "objective"),
        ({"target": {}}, "target"),
        ({"target": HIGHER | {"at": "arrival"}}, "target.at"),
        ({"spacecraft": {"mass_kg": 100}}, "spacecraft.power_kW"),
        ({"spacecraft": ENGINE | {"mass_kg": 100, "isp_s": 3000}}, "spacecraft.isp_s"),
        ({"spacecraft": {"accel_m_s2": 1e-3}}, "spacecraft.accel_m_s2"),
        ({"options": {"segments": 0}}, "options.segments"),
        ({"initial": {"r_km": (9000, 0, 0), "v_km_s": (1, 0, 0)}}, "initial.v_km_s"),
    ],
)
def test_bad_input_names_its_key(changes, key):
    with pytest.raises(InputError) as caught:
        solve(**changes)
    assert caught.value.key == key


def test_a_result_file_keeps_the_histories_and_flies_again(tmp_path):
    solution = solve(spacecraft=ENGINE | {"dry_mass_kg": 800})
    solution.save(tmp_path / "result.json")
    stored = trajopt.load_result(tmp_path / "result.json")
    assert stored.validate().passed
    assert stored.histories["accel_m_s2"] == pytest.approx(solution.histories["accel_m_s2"])


def test_collocation_finds_the_optimum_of_table_1(scenarios):
    summary = trajopt.solve(trajopt.load_scenario(scenarios / "power-limited-optimal.toml")).summary
    assert (round(summary["cost_m2_s3"]), int(summary["revolutions"])) == (1012, 9)


KINDS = {
    "state to orbit": (PowerLimited, {}),
    "orbit to orbit": (PowerLimited, {"initial": ELLIPSE | FREE}),
    "orbit to state": (PowerLimited, {"initial": ELLIPSE | FREE, "target": HIGHER | POINT}),
    "state to state": (PowerLimited, {"target": HIGHER | POINT}),
    "in part": (PowerLimited, {"target": {"a_km": 28000, "e": 0.2}}),
    "escape": (PowerLimited, {"target": {"c3_km2_s2": 1}}),
    "hyperbola": (PowerLimited, {"target": {"periapsis_radius_km": 40000, "e": 1.2}}),
    "retrograde": (PowerLimited, {"initial": {"radius_km": 30000, "i_deg": 180}, "target": ELLIPSE | {"i_deg": 170}}),
    "horizontal": (PowerLimited, {"thrust_direction": "horizontal"}),
    "forbidden direction": (ShunsTheSun, {}),
    "dry mass": (PowerLimited, {"spacecraft": ENGINE | {"dry_mass_kg": 800}}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_collocation_beats_the_reference_orbits(name):
    kind, changes = KINDS[name]
    assert cost(solve(kind, **changes, method="collocation")) < cost(solve(kind, **changes))
