"""Defect correction: from a spiral that satisfies the segment model to a plan that arrives when it is propagated."""

from dataclasses import replace

import numpy as np

from trajopt.base.maths import Array, wrap
from trajopt.mission.method import Design, Prediction
from trajopt.propagation.arcs import times_on_arc
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.hill.guess import nodes_along
from trajopt.solvers.hill.program import SegmentProgram, SegmentSolution
from trajopt.solvers.hill.scaled_problem import ScaledProblem
from trajopt.solvers.hill.segment import CLOCK, LONGITUDE, Spiral, advance_each, chain_segments
from trajopt.solvers.transcription.correction import Propagated, propagate_and_correct

_MAX_PASSES = 16  # only ends the loop
_TARGET_ERROR = 0.5  # of the tolerance, so that another propagator also finds the trajectory within it
# The proximal weight of the first correction, and its growth at each pass. The defects were measured with the last
# steering, so they converge only if it does. Without the growth, test_a_tight_tolerance_is_met stalls.
_FIRST_WEIGHT, _WEIGHT_GROWTH = 0.03, 10.0


def correct_defects(
    scaled: ScaledProblem, program: SegmentProgram, first: SegmentSolution
) -> Propagated[SegmentSolution]:
    """Propagate the steering, add each segment's measured defect to its equations and solve again, until it arrives."""
    problem = scaled.problem
    whole_arcs: list[Trajectory] = []  # for each pass, the thrust arc to its last knot, whatever the time of flight

    def propagate(solution: SegmentSolution) -> Propagated[SegmentSolution]:
        plan = build_plan(scaled, solution.spiral)
        trajectory = problem.fly(plan)
        whole_arcs.append(trajectory)
        if problem.fixed_time_s:
            plan = replace(plan, duration_s=problem.fixed_time_s)
            trajectory = problem.fly(plan)
        validation = validate_trajectory(problem, trajectory)
        breaches = [size for name, size in validation.breaches.items() if name != "max_time_of_flight"]
        # An arc that does not last the fixed time is worth another pass, but is no reason to reject the trajectory.
        time_error = min(abs(whole_arcs[-1].duration_s / trajectory.duration_s - 1), problem.tolerance)
        return Propagated(solution, plan, trajectory, max(validation.miss, *breaches, time_error) / problem.tolerance)

    def update(latest: Propagated[SegmentSolution]) -> SegmentSolution | None:
        spiral, result = latest.solution
        defects = measure_defects(scaled, spiral, latest.plan, whole_arcs[-1])
        weight = _FIRST_WEIGHT * _WEIGHT_GROWTH ** (len(whole_arcs) - 1)
        corrected = program.solve(spiral, weight, defects, warm=result)
        return corrected if corrected.result.converged else None

    return propagate_and_correct(first, propagate, update, max_passes=_MAX_PASSES, target_error=_TARGET_ERROR)


def measure_defects(scaled: ScaledProblem, spiral: Spiral, plan: Plan, trajectory: Trajectory) -> Array:
    """For each segment, the propagated node at its end, less what the model gives from the one at its start."""
    (arc,) = plan.legs
    assert isinstance(arc, ThrustArc)
    rows = trajectory.at(times_on_arc(arc, trajectory, arc.knots))
    nodes = nodes_along(scaled, rows, spiral.nodes[0, LONGITUDE] + arc.knots)
    return nodes[1:] - advance_each(scaled, nodes[:-1], spiral.steering)


def build_plan(scaled: ScaledProblem, spiral: Spiral) -> Plan:
    """The plan of a spiral. It steers by true longitude, to stay in step with the orbit whatever the error in time."""
    problem, first = scaled.problem, spiral.nodes[0]
    r, v = _cartesian(scaled, first) if problem.free_departure else problem.initial_state()
    steering = np.stack([np.column_stack([alpha, spiral.beta]) for alpha in (spiral.alpha[:-1], spiral.alpha[1:])], 1)
    knots = np.maximum.accumulate(spiral.nodes[:, LONGITUDE] - first[LONGITUDE])
    mass_kg = problem.spacecraft_model.known_mass_kg * scaled.mass(first[CLOCK]) if scaled.sized_backwards else None
    return Plan(r, v, [ThrustArc(knots, steering, law="angles", pole=scaled.frame.axes[:, 2])], mass_kg)


def build_design(scaled: ScaledProblem, propagated: Propagated[SegmentSolution]) -> Design:
    """The design of a corrected spiral. Its prediction is the segment model's, without the corrections."""
    spiral, result = propagated.solution
    trajectory = propagated.trajectory
    uncorrected = replace(spiral, nodes=chain_segments(scaled, spiral))
    t_s = uncorrected.times * scaled.units.time_s
    within = t_s <= trajectory.duration_s
    return Design(
        propagated.plan,
        {"segments": len(spiral.beta)},
        histories=_steering_histories(spiral, spiral.times * scaled.units.time_s),
        prediction=Prediction(t_s[within], _cartesian(scaled, uncorrected.nodes[within])[0].T),
        trajectory=trajectory,
        nlp=result,
    )


def _steering_histories(spiral: Spiral, t_s: Array) -> dict[str, Array]:
    """The paper's α, β and k = -dα/dt, in two rows to a segment, because β and k jump at the nodes."""
    flipped = np.cos(spiral.beta) < 0  # the same direction has β within ±90°, and α half a turn on
    alpha = np.column_stack([spiral.alpha[:-1], spiral.alpha[1:]]) + np.pi * flipped[:, None]
    return {
        "t_s": np.repeat(t_s, 2)[1:-1],
        "alpha_deg": np.degrees(wrap(alpha.ravel())),
        "beta_deg": np.repeat(np.degrees(np.arcsin(np.sin(spiral.beta))), 2),
        "k_deg_s": np.repeat(np.degrees(-np.diff(spiral.alpha)) / np.diff(t_s), 2),
    }


def _cartesian(scaled: ScaledProblem, nodes: Array) -> tuple[Array, Array]:
    """The inertial position in km and velocity in km/s at a node, or a column of them for each of many."""
    return scaled.frame.cartesian([np.exp(nodes[..., 0]), *nodes[..., 1:CLOCK].T])
