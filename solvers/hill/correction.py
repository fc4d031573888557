"""From a spiral that holds in the model to a plan that holds in flight."""

from dataclasses import dataclass, replace

import numpy as np

from trajopt.astro.elements import Equinoctial, equinoctial_to_cartesian
from trajopt.base import progress
from trajopt.base.maths import Array, wrap
from trajopt.mission.method import Design, Prediction
from trajopt.optim.program import NlpResult
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.validation import Validation, validate_trajectory
from trajopt.solvers.hill.guess import at_longitudes
from trajopt.solvers.hill.program import SegmentProgram
from trajopt.solvers.hill.scaled_problem import ScaledProblem
from trajopt.solvers.hill.segment import CLOCK, LONGITUDE, Spiral, advance_each, chain_segments

_MAX_PASSES = 16
_TARGET_ERROR = 0.5  # of the tolerance, so that another propagator also finds the flight within it
_FIRST_WEIGHT, _WEIGHT_GROWTH, _MAX_WEIGHT = 0.03, 10.0, 1e6  # the steering has to settle for the aim to


@dataclass(frozen=True, eq=False)
class Flown:
    spiral: Spiral
    result: NlpResult
    plan: Plan
    trajectory: Trajectory
    validation: Validation

    @property
    def error(self) -> float:
        """The worst of what aiming off can mend."""
        breaches = {name: size for name, size in self.validation.breaches.items() if name != "max_time_of_flight"}
        return max(self.validation.miss, *breaches.values())


def correct_defects(scaled: ScaledProblem, program: SegmentProgram, spiral: Spiral, result: NlpResult) -> Flown:
    """Fly, offset each segment by its own miss, and solve again, until the flight arrives. Returns the nearest."""
    problem, flights, weight = scaled.problem, [], _FIRST_WEIGHT
    for count in range(1, _MAX_PASSES + 1):
        plan = build_plan(scaled, spiral)
        whole = trajectory = problem.fly(plan)
        if problem.fixed_time_s:
            trajectory = problem.fly(plan := replace(plan, duration_s=problem.fixed_time_s))
        flights.append(flown := Flown(spiral, result, plan, trajectory, validate_trajectory(problem, trajectory)))
        lateness = abs(whole.duration_s / trajectory.duration_s - 1)
        if max(flown.error, lateness) <= _TARGET_ERROR * problem.tolerance:
            return flown
        progress.stage(f"aiming off after flight {count}, which missed by {flown.error:.1g}")
        _, nodes = at_longitudes(scaled, whole, plan.legs[0].knots)  # type: ignore[union-attr]
        offsets = nodes[1:] - advance_each(scaled, nodes[:-1], spiral.steering)
        spiral, result = program.solve(spiral, weight, offsets, warm=result)
        if not result.converged:
            break
        weight = min(weight * _WEIGHT_GROWTH, _MAX_WEIGHT)
    return min(flights, key=lambda flown: flown.error)


def build_plan(scaled: ScaledProblem, spiral: Spiral) -> Plan:
    """The steering goes by longitude, so that it stays in step with the orbit whatever the error in time."""
    problem, (first, *_) = scaled.problem, spiral.nodes[:1]
    r, v = (x[0] for x in _states(scaled, first[None])) if problem.free_departure else problem.initial_state()
    steering = np.stack([np.column_stack([alpha, spiral.beta]) for alpha in (spiral.alpha[:-1], spiral.alpha[1:])], 1)
    knots = np.maximum.accumulate(spiral.nodes[:, LONGITUDE] - first[LONGITUDE])
    dry = problem.spacecraft.dry_mass_kg
    mass = dry * (1 - scaled.mass_flow * first[CLOCK]) if dry and scaled.sized_backwards else None
    return Plan(r, v, [ThrustArc(knots, steering, law="angles", pole=scaled.axes[:, 2])], mass)


def build_design(scaled: ScaledProblem, flown: Flown) -> Design:
    """The histories have two rows to a segment, as β and k jump. The prediction is the model's, without offsets."""
    spiral, time_s = flown.spiral, scaled.units.time_s
    t_s = (spiral.nodes[:, CLOCK] - spiral.nodes[0, CLOCK]) * time_s
    over = np.cos(spiral.beta) < 0  # the same direction has β within ±90° and α half a turn on
    alpha = np.column_stack([spiral.alpha[:-1], spiral.alpha[1:]]) + np.pi * over[:, None]
    histories = {
        "t_s": np.repeat(t_s, 2)[1:-1],
        "alpha_deg": np.degrees(wrap(alpha.ravel())),
        "beta_deg": np.repeat(np.degrees(np.arcsin(np.sin(spiral.beta))), 2),
        "k_deg_s": np.repeat(np.degrees(-np.diff(spiral.alpha)) / np.diff(t_s), 2),
    }
    nodes = chain_segments(scaled, spiral)
    nodes = nodes[nodes[:, CLOCK] - nodes[0, CLOCK] <= flown.trajectory.duration_s / time_s]
    prediction = Prediction((nodes[:, CLOCK] - nodes[0, CLOCK]) * time_s, _states(scaled, nodes)[0])
    summary = {"segments": len(spiral.beta)}
    return Design(
        flown.plan, summary, histories=histories, prediction=prediction, trajectory=flown.trajectory, nlp=flown.result
    )


def _states(scaled: ScaledProblem, nodes: Array) -> tuple[Array, Array]:
    r, v = equinoctial_to_cartesian(Equinoctial(np.exp(nodes[:, 0]), *nodes[:, 1:CLOCK].T), 1.0)
    return (scaled.axes @ r).T * scaled.units.length_km, (scaled.axes @ v).T * scaled.units.speed_km_s
