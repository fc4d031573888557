import numpy as np
import pytest

import trajopt
from trajopt import InputError, NoSolution
from trajopt.astro.edelbaum import Edelbaum
from trajopt.problems import Insertion

MU = 398600.4418


def solve(initial, target, spacecraft=None, **keys):
    craft = spacecraft or {"accel_m_s2": 0.002}
    return trajopt.solve(Insertion(initial=initial, target=target, spacecraft=craft, method="edelbaum", **keys))


def test_the_published_leo_to_geo_figures_come_out_and_the_yaw_law_nearly_arrives(examples):
    solution = trajopt.solve(trajopt.load_scenario(examples / "edelbaum.toml"))
    summary, histories = solution.summary, solution.histories
    assert summary["delta_v_km_s"] == pytest.approx(5.7837751, abs=2e-7)
    assert summary["time_of_flight_s"] / 86400 == pytest.approx(191.2624, abs=1e-4)
    assert summary["initial_yaw_deg"] == pytest.approx(21.985, abs=1e-3)
    assert histories["speed_km_s"][[0, -1]] == pytest.approx([7.5460538, 3.0745936], abs=1e-7)
    assert histories["i_deg"][[0, -1]] == pytest.approx([28.5, 0], abs=1e-9)
    flown = solution.trajectory.at(histories["t_s"][:-1])
    assert np.linalg.norm(flown.v_km_s, axis=1) == pytest.approx(histories["speed_km_s"][:-1], rel=3e-3)
    assert solution.validation.estimate and solution.validation.miss < 5e-3


def test_the_solar_electric_figures_are_the_published_ones_and_the_burn_shortens_as_mass_is_lost(examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / "solar-electric.toml")).summary
    assert summary["thrust_N"] == pytest.approx(0.4017, abs=1e-4)
    assert summary["propellant_kg"] == pytest.approx(187.8393, abs=1e-3)
    assert summary["time_at_initial_accel_s"] / 86400 == pytest.approx(191.2624, abs=1e-3)
    assert summary["time_of_flight_s"] == pytest.approx(187.8393 * 3300 * 9.80665 / summary["thrust_N"], rel=1e-6)


@pytest.mark.parametrize(
    ("initial", "target"),
    [
        ({"i_deg": 12}, {"radius_km": 7000, "i_deg": 12}),
        ({"i_deg": 5, "true_anomaly_deg": 130}, {"radius_km": 9000, "i_deg": 15}),
        ({"i_deg": 180}, {"radius_km": 8000, "i_deg": 170}),
        ({"i_deg": 170, "raan_deg": 70}, {"radius_km": 10000, "i_deg": 180}),
        ({"i_deg": 40, "raan_deg": 10}, {"radius_km": 12000, "i_deg": 45, "raan_deg": 25}),
        ({}, {"radius_km": 9000}),
    ],
)
def test_it_goes_up_or_down_and_turns_the_plane_either_way_from_any_point(initial, target):
    solution = solve({"radius_km": 9000} | initial, target)
    i0, i1 = np.radians([initial.get("i_deg", 0), target.get("i_deg", 0)])
    nodes = np.radians(target["raan_deg"] - initial["raan_deg"]) if "raan_deg" in target else 0
    turn = np.arccos(min(np.cos(i0) * np.cos(i1) + np.sin(i0) * np.sin(i1) * np.cos(nodes), 1))
    v0, v1 = np.sqrt(MU / 9000), np.sqrt(MU / target["radius_km"])
    expected = np.sqrt(max(v0**2 + v1**2 - 2 * v0 * v1 * np.cos(np.pi / 2 * turn), 0))
    assert solution.summary["delta_v_km_s"] == pytest.approx(expected, abs=1e-7)
    assert solution.validation.miss < 5e-3


def test_the_closed_forms_obey_the_averaged_equations():
    spiral, delta_v = Edelbaum(7.0, 4.0, 1.5), np.linspace(0, 9, 9001)
    yaw, speed = spiral.yaw(delta_v), spiral.speed(delta_v)
    assert np.gradient(speed, delta_v)[1:-1] == pytest.approx(-np.cos(yaw)[1:-1], abs=1e-6)
    assert np.gradient(spiral.turned(delta_v), delta_v)[1:-1] == pytest.approx(
        (2 / np.pi * np.sin(yaw) / speed)[1:-1], abs=1e-6
    )


def test_a_dry_mass_is_what_arrives_and_spare_time_is_a_coast():
    craft = {"dry_mass_kg": 100, "thrust_N": 0.3, "isp_s": 1500}
    solution = solve({"radius_km": 7000}, {"radius_km": 8000, "i_deg": 3}, craft, time_of_flight_days=5)
    assert solution.summary["final_mass_kg"] == pytest.approx(100, rel=1e-5)
    assert solution.summary["time_of_flight_s"] == 5 * 86400


def test_strong_thrust_spends_the_formulas_delta_v():
    v0, v1 = np.sqrt(MU / 7000), np.sqrt(MU / 42164)
    expected = np.sqrt(v0**2 + v1**2 - 2 * v0 * v1 * np.cos(np.pi / 2 * np.radians(30)))
    solution = solve({"radius_km": 7000}, {"radius_km": 42164, "i_deg": 30}, {"accel_m_s2": 0.3}, time_of_flight_days=3)
    assert solution.summary["delta_v_km_s"] == pytest.approx(expected)
    assert any("assumes weak thrust" in note for note in solution.notes)


def test_what_the_formula_cannot_do_is_refused_by_name():
    with pytest.raises(InputError, match=r"initial.*circular"):
        solve({"a_km": 24000, "e": 0.7}, {"radius_km": 42164})
    with pytest.raises(InputError, match=r"114\.6"):
        solve({"radius_km": 7000}, {"radius_km": 7000, "i_deg": 120})
    with pytest.raises(InputError, match=r"forces\.zonals"):
        solve({"radius_km": 7000}, {"radius_km": 8000}, forces={"zonals": 2})
    with pytest.raises(NoSolution, match="max_time_of_flight"):
        solve({"radius_km": 7000}, {"radius_km": 8000}, max_time_of_flight_h=1)
