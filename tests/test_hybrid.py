import numpy as np
import pytest

import trajopt
from trajopt import InputError, NoSolution
from trajopt.astro.elements import cartesian_to_classical
from trajopt.problems import Hybrid
from trajopt.solvers.collocation import method

DAY_S = 86400
CRAFT = {"mass_kg": 500, "thrust_N": 2, "isp_s": 3000}
PRICES = {"chemical_price_per_kg": 10, "electric_price_per_kg": 850}


def hybrid(**keys):
    given = {"initial": {"radius_km": 12000}, "target": {"radius_km": 42164}, "spacecraft": CRAFT}
    return Hybrid(**given | {"chemical": {"isp_s": 320}, "method": "qlaw"} | keys)


def test_the_published_kick_burns_what_the_rocket_equation_says_and_less_xenon_than_the_source(examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / "hybrid-paper.toml"), "qlaw").summary
    assert summary["chemical_propellant_kg"] == pytest.approx(846.09 * -np.expm1(-3162.224 / 311 / 9.80665), abs=1e-3)
    assert summary["electric_propellant_kg"] < 13.26
    assert summary["chemical_propellant_kg"] + summary["electric_propellant_kg"] == pytest.approx(
        summary["propellant_kg"]
    )
    assert summary["time_of_flight_s"] <= 38.77 * DAY_S


@pytest.mark.parametrize(
    ("initial", "via_km"),
    [
        ({"radius_km": 50000}, 30000),
        ({"a_km": 20000, "e": 0.3, "true_anomaly_deg": 60}, 50000),
        ({"a_km": 30000}, 30000),
    ],
)
def test_the_kick_puts_an_apsis_at_the_via_radius_and_the_dry_mass_arrives(initial, via_km):
    problem = hybrid(
        initial=initial, via_radius_km=via_km, spacecraft={"dry_mass_kg": 400, "thrust_N": 2, "isp_s": 3000}
    )
    solution = trajopt.solve(problem)
    after = solution.trajectory.at(0.0)
    orbit = cartesian_to_classical(after.r_km, after.v_km_s, problem.mu)
    assert min(abs(orbit.p / (1 + side * orbit.e) - via_km) for side in (1, -1)) < 1e-3
    assert solution.summary["via_radius_km"] == pytest.approx(via_km)
    assert solution.summary["final_mass_kg"] == pytest.approx(400, rel=1e-5)


def test_a_free_kick_is_no_larger_than_the_time_needs_unless_prices_favour_it():
    roomy, tight = (trajopt.solve(hybrid(max_time_of_flight_days=days)).summary for days in (10, 6))
    priced = trajopt.solve(hybrid(max_time_of_flight_days=6, **PRICES)).summary
    assert roomy["kick_km_s"] == 0 < tight["kick_km_s"] < priced["kick_km_s"]
    assert 5.7 * DAY_S < tight["time_of_flight_s"] <= 6 * DAY_S
    assert tight["propellant_kg"] < priced["propellant_kg"]
    assert priced["propellant_cost"] < 10 * tight["chemical_propellant_kg"] + 850 * tight["electric_propellant_kg"]


def test_a_time_too_short_for_any_kick_is_refused_before_fuel_is_searched(monkeypatch):
    aims, run = [], method.search_revolutions
    monkeypatch.setattr(
        method,
        "search_revolutions",
        lambda search, guess: aims.append(search.transfer.objective_kind) or run(search, guess),
    )
    with pytest.raises(NoSolution, match="max_time_of_flight_days: 2 is too little") as refused:
        trajopt.solve(hybrid(method="collocation", max_time_of_flight_days=2))
    assert aims == ["time"]
    advised = float(str(refused.value).partition("needs ")[2].partition(",")[0])
    assert trajopt.solve(hybrid(method="collocation", max_time_of_flight_days=advised)).summary["kick_km_s"] > 0


@pytest.mark.parametrize(
    ("keys", "culprit"),
    [
        ({}, "max_time_of_flight_days"),
        ({"via_radius_km": 100}, "via_radius_km"),
        ({"via_radius_km": 3e4, "chemical_price_per_kg": 1}, "electric_price_per_kg"),
        ({"via_radius_km": 3e4, "spacecraft": {"accel_m_s2": 1e-3}}, "spacecraft.isp_s"),
        ({"via_radius_km": 3e4, "initial": {"a_km": 9000, "true_anomaly_deg": "free"}}, "initial.true_anomaly_deg"),
    ],
)
def test_keys_that_do_not_state_a_hybrid_are_refused_by_name(keys, culprit):
    with pytest.raises(InputError) as refused:
        hybrid(**keys)
    assert refused.value.key == culprit
