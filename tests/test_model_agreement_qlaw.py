"""The Q-law's equations of motion against the propagator's, for every force and engine."""

import casadi as ca
import numpy as np
import pytest
from model_cases import CASES, KEYS, Dragged, Fading, propagator_rates, random_points, reverse_j2_in_the_optimisers
from scipy.optimize import brentq

import trajopt
from trajopt.astro.working_frame import WorkingFrame
from trajopt.base.maths import axes_about
from trajopt.base.units import Units
from trajopt.problems import Insertion
from trajopt.propagation.plan import Coast, Plan
from trajopt.solvers.qlaw.dynamics import CONSUMPTION, DELTA_V, ELEMENTS, TIME, Dynamics
from trajopt.solvers.qlaw.guidance import Guidance
from trajopt.solvers.qlaw.options import QlawOptions

AGREEMENT = 1e-9  # in canonical units, where thrust is 1e-3, J2 is 1e-3 and J6 is 1e-7
INITIAL_KG = 300.0
SECOND_ORDER = 1e-4  # J2² over 20 revolutions, which a first-order theory of mean elements may leave out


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


@pytest.mark.parametrize("mean", [True, False])
@pytest.mark.parametrize(("e", "i_deg"), [(0.0, 51), (0.1, 140), (0.6, 20)])
def test_the_forecast_is_where_a_coast_ends(e, i_deg, mean):
    """Over 20 revolutions the node drifts by up to 0.1, and the short-period terms are about 0.001."""
    initial = {"a_km": 7200 / (1 - e), "e": e, "i_deg": i_deg, "raan_deg": 30, "argp_deg": 70, "true_anomaly_deg": 40}
    target = {"raan_deg": 0, "mean": mean}
    problem = Insertion(**KEYS | {"initial": initial, "target": target}, forces={"zonals": 2})
    guidance, (r, v) = Guidance(problem, QlawOptions()), problem.initial_state()
    forecast, frame = guidance.forecast, guidance.dynamics.frame
    seconds = 20.3 * 2 * np.pi * np.sqrt(initial["a_km"] ** 3 / problem.mu)
    end = problem.fly(Plan(r, v, [Coast(seconds)], 300.0)).final

    *slow, longitude = frame.elements(r, v)
    mean_now = forecast.mean(ca.DM(slow), longitude)
    remainder = forecast.remainder(ca.DM(slow), mean_now, longitude)

    def lead(arrival):
        return forecast.lead(mean_now, remainder, 0.0, longitude, arrival)

    arrival = brentq(lambda at: float(lead(at).time_to_go) * frame.units.time_s - seconds, 100, 150)
    p, e_vector, pole, _ = (ca.evalf(part).full()[:, 0] for part in forecast.orbit(mean_now, lead(arrival).column))
    r, v = problem.force_model.mean_elements.to_mean(end.r_km, end.v_km_s) if mean else (end.r_km, end.v_km_s)
    momentum = np.cross(r, v)
    assert p * frame.units.length_km == pytest.approx(momentum @ momentum / problem.mu, rel=SECOND_ORDER)
    assert e_vector == pytest.approx(np.cross(v, momentum) / problem.mu - r / np.linalg.norm(r), abs=SECOND_ORDER)
    assert pole == pytest.approx(momentum / np.linalg.norm(momentum), abs=SECOND_ORDER)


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
