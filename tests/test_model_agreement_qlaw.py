"""The Q-law's equations of motion against the propagator's, for every force and engine."""

import numpy as np
import pytest
from model_cases import CASES, KEYS, Dragged, Fading, propagator_rates, random_points, reverse_j2_in_the_optimisers

import trajopt
from trajopt.astro.working_frame import WorkingFrame
from trajopt.base.maths import axes_about
from trajopt.base.units import Units
from trajopt.solvers.qlaw.dynamics import CONSUMPTION, DELTA_V, ELEMENTS, TIME, Dynamics

AGREEMENT = 1e-9  # in canonical units, where thrust is 1e-3, J2 is 1e-3 and J6 is 1e-7
INITIAL_KG = 300.0


def qlaw_error(problem):
    """The largest difference from the propagator in the rates of the six elements and of the log of the mass."""
    units, axes, engine = Units(8000.0, problem.mu), axes_about([0.3, -0.5, 0.8]), problem.spacecraft_model.engine
    dynamics, errors = Dynamics(problem.force_model, engine, WorkingFrame(units, axes)), []
    exhaust = (engine.exhaust_km_s or np.inf) / units.speed_km_s
    for elements, time, consumption, thrust in random_points(units):
        throttle, mass_kg = np.linalg.norm(thrust), INITIAL_KG * np.exp(-consumption / exhaust)
        y = [*elements[:5], time, consumption, 0.5]  # the Δv differs from the consumption, and should play no part
        by_longitude = dynamics.rates(y, elements[5], thrust / throttle, throttle, INITIAL_KG).full()[:, 0]
        rates = by_longitude / by_longitude[TIME]
        expected, flow_kg_s = propagator_rates(problem, units, axes, elements, time, mass_kg, thrust)
        errors += [*(rates[ELEMENTS] - expected[:5]), 1 / by_longitude[TIME] - expected[5]]
        errors.append(rates[CONSUMPTION] / exhaust - flow_kg_s / mass_kg * units.time_s)
        assert not engine.has_closed_form or rates[DELTA_V] == rates[CONSUMPTION]
    return np.abs(errors).max()


@pytest.mark.parametrize("case", CASES)
def test_the_qlaw_has_the_rates_of_the_propagator(case):
    assert qlaw_error(CASES[case]) < AGREEMENT


def test_j2_reversed_in_the_qlaw_alone_is_caught(monkeypatch):
    reverse_j2_in_the_optimisers(monkeypatch)
    assert qlaw_error(CASES["J2"]) > 1e5 * AGREEMENT


@pytest.mark.parametrize("mass", ["mass_kg", "dry_mass_kg"])
def test_the_qlaw_predicts_the_flight_of_an_engine_that_varies(mass):
    spacecraft = {mass: 300, "thrust_N": 4, "isp_s": 1500}
    solution = trajopt.solve(Fading(**KEYS | {"spacecraft": spacecraft}, max_time_of_flight_days=3), "qlaw")
    summary = solution.summary
    assert solution.validation.miss < 1e-3
    assert summary["initial_mass_kg" if mass == "mass_kg" else "final_mass_kg"] == pytest.approx(300, rel=1e-5)
    # The exhaust speed is at most 0.9 of the rated one, so the consumption is not the Δv.
    consumption = 1500 * 9.80665e-3 * np.log(summary["initial_mass_kg"] / summary["final_mass_kg"])
    assert consumption > summary["delta_v_km_s"] / 0.9 - 1e-9  # they are equal if it never throttles
    cutoffs = ("effectivity_cutoff", "relative_effectivity_cutoff")
    (predicted,) = (row for row in solution.attempts if all(row[key] == summary[key] for key in cutoffs))
    for key in ("delta_v_km_s", "time_of_flight_s"):
        assert predicted[key] == pytest.approx(summary[key], rel=1e-4)


def test_a_dry_mass_is_sized_where_only_a_force_depends_on_the_mass():
    spacecraft = {"dry_mass_kg": 300, "accel_m_s2": 0.01, "isp_s": 900}
    solution = trajopt.solve(Dragged(**KEYS | {"spacecraft": spacecraft}), "qlaw")
    assert solution.validation.miss < 1e-3
    assert solution.summary["final_mass_kg"] == pytest.approx(300, rel=1e-5)
