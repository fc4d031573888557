"""The rocket equation and each engine's mass, against the integral of its mass flow."""

import math

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from trajopt import NoSolution, Orbit, Plan, Problem, Spacecraft, ThrustArc, solve
from trajopt.models.propulsion import PowerLimitedEngine, mass_ratio
from trajopt.models.spacecraft import steady_engine
from trajopt.problems import Insertion

EXHAUST_KM_S = 2000 * 9.80665e-3


class Throttled(Spacecraft):
    """An engine whose thrust in newtons is 1e-6 times the square of the mass in kilograms."""

    def max_accel_km_s2(self, mass_kg):
        return 1e-9 * mass_kg


def test_the_rocket_equation_takes_numbers_arrays_and_symbols():
    assert mass_ratio(3 * math.log(2), 3.0) == approx(0.5)
    assert mass_ratio(np.array([0.0, 3.0, -3.0]), 3.0) == approx([1, 1 / math.e, math.e])
    delta_v = ca.SX.sym("delta_v")
    assert float(ca.Function("ratio", [delta_v], [mass_ratio(delta_v, 3.0)])(6)) == approx(math.e**-2)


@pytest.mark.parametrize(
    ("craft", "thrust_N"),
    [
        (Spacecraft(mass_kg=500, isp_s=2000, thrust_N=2), lambda mass: 2),
        (Spacecraft(mass_kg=500, isp_s=2000, power_kW=10, efficiency=0.6), lambda mass: 12 / EXHAUST_KM_S),
        (Spacecraft(mass_kg=500, isp_s=2000, accel_m_s2=0.004), lambda mass: 0.004 * mass),
        (Throttled(mass_kg=500, isp_s=2000), lambda mass: 1e-6 * mass**2),
    ],
    ids=["thrust", "solar-electric", "acceleration", "user"],
)
def test_the_mass_after_a_delta_v_is_that_of_the_integrated_burn(craft, thrust_N):
    def rate(t, y):
        return [-thrust_N(y[0]) / (1e3 * EXHAUST_KM_S), thrust_N(y[0]) / (1e3 * y[0])]

    mass, delta_v = solve_ivp(rate, (0, 2e6), [500, 0], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    engine = Problem(initial={"altitude_km": 500}, spacecraft=craft).spacecraft_model.engine
    assert engine.rated_accel_km_s2(400) == approx(thrust_N(400) / 400e3)
    assert engine.mass_after(500, delta_v) == approx(mass, rel=1e-10)
    assert engine.mass_before(mass, delta_v) == approx(500, rel=1e-10)


def test_the_mass_after_a_quadratic_cost_is_that_of_a_jet_of_constant_power():
    def rate(t, y):
        accel_m_s2 = 1e-3 * (1 + math.sin(t / 3e5))
        return [-((y[0] * accel_m_s2) ** 2) / (2 * 0.6 * 10e3), (accel_m_s2 / 1e3) ** 2 / 2]

    mass, cost = solve_ivp(rate, (0, 2e6), [500, 0], "DOP853", rtol=1e-12, atol=1e-20).y[:, -1]
    engine = steady_engine(Spacecraft(mass_kg=500, power_kW=10, efficiency=0.6))
    assert engine.mass_after(500, cost) == approx(mass, rel=1e-10)
    assert engine.mass_before(mass, cost) == approx(500, rel=1e-10)


@pytest.mark.parametrize("engine", [steady_engine(Spacecraft(accel_m_s2=1e-3)), PowerLimitedEngine(None)])
def test_an_engine_without_a_mass_flow_keeps_the_mass(engine):
    assert (engine.mass_after(500, 3.0), engine.mass_before(500, 3.0)) == (500, 500)


@pytest.mark.parametrize(
    ("keys", "consumption", "remedy"),
    [({"thrust_N": 1, "isp_s": 10}, 5.0, "isp_s"), ({"power_kW": 10, "efficiency": 0.6}, 1.3e-5, "power_kW")],
)
def test_a_dry_mass_that_no_propellant_delivers_is_refused(keys, consumption, remedy):
    with pytest.raises(NoSolution, match=remedy):
        steady_engine(Spacecraft(dry_mass_kg=500, **keys)).mass_before(500, consumption)


def test_a_spacecraft_that_overrides_its_acceleration_is_propagated_with_it():
    problem = Problem(initial=Orbit(radius_km=42164), spacecraft=Throttled(mass_kg=500, isp_s=2000, thrust_N=7))
    end = problem.fly(Plan(*problem.initial_state(), [ThrustArc([0, 2e5], [[[0, 1, 0]]])])).final
    mass = 1 / (1 / 500 + 1e-9 * 2e5 / EXHAUST_KM_S)  # which solves dm/dt = -1e-9 m² / c
    assert end.mass_kg == approx(mass, rel=1e-11)
    assert np.linalg.norm(end.thrust_km_s2) == approx(1e-9 * mass, rel=1e-11)


@pytest.mark.parametrize("method", ["collocation", "hill", "qlaw", "edelbaum"])
def test_every_method_takes_a_spacecraft_that_overrides_its_acceleration(method):
    class Derated(Spacecraft):
        def max_accel_km_s2(self, mass_kg):
            return 0.9 * super().max_accel_km_s2(mass_kg)

    craft = Derated(mass_kg=1500, thrust_N=10, isp_s=2000)
    problem = Insertion(initial=Orbit(radius_km=20000), target=Orbit(radius_km=24000), spacecraft=craft)
    summary = solve(problem, method).summary
    assert summary["propellant_kg"] == approx(9e-3 / EXHAUST_KM_S * summary["time_of_flight_s"], rel=1e-6)
    assert summary["delta_v_km_s"] == approx(np.sqrt(problem.mu / 20000) - np.sqrt(problem.mu / 24000), rel=0.02)
