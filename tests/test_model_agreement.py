"""The equations of collocation and of the finite burn against the propagator's, for every force and engine."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
import pytest
from model_cases import CASES, KEYS, Fading, propagator_rates, random_points, reverse_j2_in_the_optimisers
from scipy.integrate import solve_ivp

import trajopt
from trajopt import Forces, InputError, Plan, Spacecraft, ThrustArc
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.models import forces
from trajopt.models.force_model import FORCES
from trajopt.optim.program import flatten_blocks, split_blocks
from trajopt.problems import FiniteBurn, Insertion, PowerLimited
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.collocation.context import Scales, SolveContext
from trajopt.solvers.collocation.controls import ControlParameterization
from trajopt.solvers.collocation.dynamics import add_dynamics, rates_over_longitude
from trajopt.solvers.collocation.oblateness import Oblateness
from trajopt.solvers.collocation.scaled_problem import ScaledProblem
from trajopt.solvers.finite_burn.burn_setup import BurnSetup
from trajopt.solvers.finite_burn.program import burn_rates
from trajopt.solvers.transcription.mesh import Mesh
from trajopt.solvers.transcription.phase import DEFECTS, Phase

AGREEMENT = 1e-9  # in canonical units, where thrust is 1e-3, J2 is 1e-3 and J6 is 1e-7
MEAN_AGREEMENT = 3e-4  # what is left out: J2's variation, up to 2e-3, times what the thrust does, up to 0.15
SCALES = Scales(duration=300.0, consumption=0.1, longitude_span=40.0, user_cost=1.0, delta_v=0.1, control=2e-3)


def collocation_rates(transfer, kind, elements, times, consumptions, controls, is_averaged):
    """The rates of the state over longitude as the NLP has them, by way of its scaling and its cache of blocks.

    Each point starts an interval and has a weight of 1, so it adds its rates to that interval's defect.
    """
    count, fixed = len(times), np.zeros((len(times) + 1, 2))
    mesh = Mesh(fixed[:, 0], fixed, np.arange(count), 0 * times, elements[:, 5], fixed[1:], 1 + 0 * times, fixed[1:])
    states = np.column_stack([np.log(elements[:, 0]), elements[:, 1:5], times, consumptions]) / SCALES.state
    states = np.pad(states, ((0, 1), (0, int(is_averaged))))
    phase = Phase(BlockNlp(), mesh, states, quadrature_states=int(is_averaged))
    declared = ControlParameterization.declare(phase, kind, controls, is_horizontal=False)
    context = SolveContext(transfer, SCALES, {}, None, 1.0)
    add_dynamics(phase, context, declared, phase.nlp.parameter(np.zeros(count)), is_averaged)
    program = phase.nlp.program()
    x, parameters = flatten_blocks(program.variables, "guess"), program.parameters
    if kind == "bang_bang":
        x[declared.duty] = 1.0
    else:
        x[declared.steering], parameters[~declared.given] = controls, 1e-12
    defects = split_blocks(program.constraints, evaluate(program.nlp, x[None], parameters[None])[1][0])[DEFECTS]
    rates = (defects + np.diff(states, axis=0))[:, :7] * SCALES.state
    mean_motion = ((1 - elements[:, 1] ** 2 - elements[:, 2] ** 2) / elements[:, 0]) ** 1.5
    return rates / mean_motion[:, None] if is_averaged else rates


def collocation_error(problem, kind="constant_thrust", is_averaged=False):
    """The largest difference from the propagator, in the rates of the osculating elements and the relative mass."""
    transfer, errors = replace(ScaledProblem.of(problem), oblateness=None), []
    elements, times, consumptions, controls = map(np.array, zip(*random_points(transfer.units), strict=True))
    if kind in ("constant_thrust", "bang_bang"):
        controls /= np.linalg.norm(controls, axis=1, keepdims=True)
    law, size = "direction", 1.0
    if kind == "power_limited":
        law, size, consumptions = "acceleration", SCALES.control * transfer.units.accel_km_s2, 1e-3 * consumptions
    axes = transfer.frame.axes
    found = collocation_rates(transfer, kind, elements, times, consumptions, controls, is_averaged)
    for point, time, consumed, control, rates in zip(elements, times, consumptions, controls, found, strict=True):
        mass, mass_kg = transfer.engine.mass_kg(consumed), transfer.engine.mass_kg
        wanted, flow = propagator_rates(problem, transfer.units, axes, point, time, mass, size * control, law)
        in_time = np.append(rates[:5] * [point[0], 1, 1, 1, 1], 1) / rates[5]
        mass_rate = (mass_kg(consumed + 1e-8) - mass_kg(consumed - 1e-8)) / 2e-8 * rates[6] / rates[5]
        errors += [*(in_time - wanted), (mass_rate + flow * transfer.units.time_s) / mass]
    return np.abs(errors).max()


def mean_error(problem):
    """The largest difference in the mean elements after three revolutions of thrust, from random points.

    The mean equations leave out what is periodic, so they can be compared only over whole revolutions.
    """
    transfer, errors = ScaledProblem.of(problem), []
    state, longitude, control = ca.SX.sym("state", 7), ca.SX.sym("longitude"), ca.SX.sym("control", 3)
    point = transfer.point(state, longitude)
    accel = transfer.engine.full_accel(point, state[6])
    rates = rates_over_longitude(transfer, point, accel * control, accel * ca.norm_2(control))
    function = ca.Function("rates", [longitude, state, control], [rates])
    for elements, _, _, thrust in random_points(transfer.units, count=4):
        direction, span = thrust / np.linalg.norm(thrust), elements[5] + np.array([0, 6 * np.pi])
        arc = ThrustArc(span - span[0], [[direction]], pole=transfer.frame.axes[:, 2])
        trajectory = problem.fly(Plan(*transfer.frame.cartesian(elements), [arc]))
        first, last = transfer.from_osculating(transfer.states(trajectory.at([0, trajectory.duration_s]), [0, 0]), span)
        model = solve_ivp(lambda *at: function(*at).nonzeros(), span, first, args=[direction], rtol=1e-9, atol=1e-10)
        errors += [*(model.y[:5, -1] - last[:5]), model.y[5, -1] / last[5] - 1]
    return np.abs(errors).max()


@pytest.mark.parametrize("case", [name for name, problem in CASES.items() if problem.forces.zonals])
def test_collocation_in_mean_elements_follows_the_propagator(case):
    assert ScaledProblem.of(CASES[case]).oblateness is not None
    assert mean_error(CASES[case]) < MEAN_AGREEMENT


def test_every_registered_force_has_a_case():
    in_cases = {type(force) for problem in CASES.values() for force in problem.force_model.perturbations}
    assert in_cases == set(FORCES)


@pytest.mark.parametrize("is_averaged", [False, True], ids=["full", "averaged"])
@pytest.mark.parametrize("kind", ["constant_thrust", "smoothed", "bang_bang"])
@pytest.mark.parametrize("case", CASES)
def test_collocation_has_the_rates_of_the_propagator(case, kind, is_averaged):
    assert collocation_error(CASES[case], kind, is_averaged) < AGREEMENT


@pytest.mark.parametrize("zonals", [0, 4])
def test_collocation_has_the_rates_of_the_propagator_for_a_power_limited_engine(zonals):
    craft = Spacecraft(mass_kg=300, power_kW=40, efficiency=0.6)
    problem = PowerLimited(**KEYS | {"spacecraft": craft}, time_of_flight_days=3, forces=Forces(zonals=zonals))
    assert collocation_error(problem, "power_limited") < AGREEMENT


def test_j2_reversed_in_the_optimiser_alone_still_validates_but_fails_the_comparison(monkeypatch, examples):
    reverse_j2_in_the_optimisers(monkeypatch)
    right = Oblateness.drift
    monkeypatch.setattr(Oblateness, "drift", lambda self, elements: right(replace(self, j2=-self.j2), elements))
    assert mean_error(CASES["J2"]) > 30 * MEAN_AGREEMENT
    assert trajopt.solve(trajopt.load_scenario(examples / "gto-geo-10N.toml", {"forces.zonals": 2})).validation.passed
    assert collocation_error(CASES["J2"]) > 1e5 * AGREEMENT


@pytest.mark.parametrize("shape", ["cylinder", "cone"])
def test_the_smoothed_shadow_is_the_propagators_away_from_its_edges(shape):
    problem = Insertion(**KEYS, forces=Forces(eclipses=True, shadow=shape), epoch="2027-03-01")
    transfer, shadow, verdicts = ScaledProblem.of(problem), problem.force_model.shadow, []
    for elements, time, _, _ in random_points(transfer.units, count=200):
        point = transfer.point(ca.SX([np.log(elements[0]), *elements[1:5], time, 0]), ca.SX(elements[5]))
        sunlight = float(ca.evalf(shadow.sunlight(point.state().r_km, shadow.sun.direction(point.t_s), point.t_s)))
        if abs(sunlight) > 0.05:
            verdicts.append(sunlight < 0)
            shade = float(ca.evalf(shadow.smoothed(point, 0.01)[0]))  # which has a faint tail outside an eclipse season
            assert shade == pytest.approx(float(sunlight < 0), abs=1e-3)
    assert 10 < sum(verdicts) < len(verdicts) - 10


@pytest.mark.parametrize("case", ["two-body", "constant acceleration", "no loss of mass"])
def test_the_finite_burn_has_the_rates_of_the_propagator(case):
    setup = BurnSetup(problem := FiniteBurn(**KEYS | {"spacecraft": CASES[case].spacecraft}))
    known_kg, units = setup.craft.known_mass_kg, setup.units
    for elements, time, burnt, thrust in random_points(units):
        direction = thrust / np.linalg.norm(thrust)
        rates = ca.evalf(burn_rates(setup, ca.SX([*elements, 1 - burnt]), ca.SX(direction))).full()[:, 0]
        axes, mass = setup.frame.axes, (1 - burnt) * known_kg
        wanted, flow = propagator_rates(problem, units, axes, elements, time, mass, direction)
        mass_rate = -flow * units.time_s / known_kg if setup.craft.engine.needs_mass else 0.0  # else it is not carried
        assert rates == pytest.approx([*wanted, mass_rate], abs=AGREEMENT)


@dataclass(frozen=True)
class Brake(forces.Force):
    """A force that no method has heard of: a fifth of the thrust of `KEYS`, against the velocity."""

    key = "forces.brake"

    @classmethod
    def requested(cls, inputs):
        return cls()

    def acceleration(self, state):
        return -0.8e-3 / state.mass_kg * state.v_km_s / state.speed_km_s


def test_a_new_force_is_one_class_and_one_line(monkeypatch, tmp_path):
    keys = KEYS | {"target": trajopt.Orbit(altitude_km=3000)}
    free = trajopt.solve(Insertion(**keys))  # which also fills the cache of two-body equations
    monkeypatch.setattr("trajopt.models.force_model.FORCES", [*FORCES, Brake])
    problem = Insertion(**keys)
    assert collocation_error(problem) < AGREEMENT
    for method in ("collocation", "qlaw"):
        braked = trajopt.solve(problem, method)
        assert braked.summary["delta_v_km_s"] == pytest.approx(free.summary["delta_v_km_s"] / 0.8, rel=0.01)
    with pytest.raises(
        InputError, match=r"forces\.brake: the method hill cannot model this; use method collocation or"
    ):
        trajopt.solve(problem, "hill")
    with pytest.raises(InputError, match=r"GMAT script cannot hold .*forces\.brake"):
        braked.export(tmp_path / "braked.script")


@pytest.mark.parametrize("days", [None, 1.5])
def test_an_engine_that_varies_is_optimised_and_flown_with_its_own_mass_flow(days):
    problem = Fading(**KEYS | {"target": trajopt.Orbit(altitude_km=3000)}, time_of_flight_days=days)
    summary = trajopt.solve(problem).summary
    speeds = np.sqrt(problem.mu / (problem.body.radius_km + np.array([900, 3000])))
    assert summary["delta_v_km_s"] == pytest.approx(speeds[0] - speeds[1], rel=0.01)
    exhaust = 0.9 * problem.spacecraft.exhaust_km_s  # at full throttle, where it is highest
    assert summary["final_mass_kg"] == pytest.approx(300 * np.exp(-summary["delta_v_km_s"] / exhaust), rel=1e-8)
    with pytest.raises(InputError, match="spacecraft: the method hill cannot model this"):
        trajopt.solve(problem, "hill")
