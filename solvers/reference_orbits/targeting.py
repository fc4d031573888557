"""Solve on all n subintervals, propagate, and offset the target by the measured miss until the trajectory arrives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from trajopt.base import progress
from trajopt.base.maths import Array, wrap
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.method import Design, Prediction
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.parametric import optimality_notes
from trajopt.solvers.reference_orbits.coarse_solution import CoarseSolution
from trajopt.solvers.reference_orbits.nlp import shooting_nlp
from trajopt.solvers.reference_orbits.scaled_problem import ScaledProblem
from trajopt.solvers.reference_orbits.shooting import LONGITUDE, SPAN, TIME, ShootingModel
from trajopt.solvers.reference_orbits.steering import build_plan
from trajopt.solvers.transcription.correction import Propagated, propagate_and_correct

_TARGET_ERROR = 0.5  # the share of the tolerance to come within, as a margin for propagating a stored plan again
_NLP_TOLERANCE_SHARE = 1e-3  # IPOPT's share of the tolerance; its residuals are not scaled as the misses are
_MIN_NLP_TOLERANCE = 3e-13  # the rounding error of the residuals after thousands of subintervals
_MAX_PASSES, _MAX_ITERATIONS = 8, 25  # these only end the corrections and IPOPT's iterations
_PREDICTED_POINTS = 1000  # keeps the result file small


def solve_and_correct(
    model: ShootingModel, coarse: CoarseSolution, count: int, ipopt: Mapping[str, Any], exact: bool
) -> Propagated[Design] | None:
    """Refine a coarse solution to `count` subintervals. Return the nearest design, or `None` if IPOPT fails."""
    problem = model.scaled.problem
    program = shooting_nlp(model, coarse, count, exact)
    # An error in the elements shifts a point of arrival by that much for every radian of the way.
    growth = coarse.unknowns[SPAN] if problem.arrival == "point" else 1
    tolerance = max(_NLP_TOLERANCE_SHARE * problem.tolerance / growth, _MIN_NLP_TOLERANCE)
    solver = Ipopt(
        program, ipopt, nlp_scaling_method="none", acceptable_iter=0, tol=tolerance, max_iter=_MAX_ITERATIONS
    )
    parameters, guess = program.parameters, None

    def solve(previous: Trajectory | None) -> Design | None:
        nonlocal parameters, guess
        progress.stage(f"{count} reference orbits")
        if previous is not None:
            parameters = parameters + _target_offset(model, previous)
        result = solver.solve(guess, parameters=parameters)
        if not max(result.breaches.values()) <= _TARGET_ERROR * problem.tolerance:
            return None
        guess, unknowns = result.values, result.raw["x"][: len(coarse.unknowns)]
        nodes = model.nodes(unknowns, parameters[:6], count)
        plan, prediction = build_plan(model, unknowns, nodes, previous), _prediction(model.scaled, nodes)
        return Design(plan, {"segments": count}, notes=optimality_notes(result), prediction=prediction, nlp=result)

    def propagate(design: Design) -> Propagated[Design]:
        progress.stage("flying the reference orbits")
        trajectory = problem.fly(design.plan)
        return Propagated(design, design.plan, trajectory, _worst_miss(problem, trajectory) / problem.tolerance)

    if (first := solve(None)) is None:
        return None
    return propagate_and_correct(
        first, propagate, lambda latest: solve(latest.trajectory), max_passes=_MAX_PASSES, target_error=_TARGET_ERROR
    )


def _worst_miss(problem: LowThrustProblem, trajectory: Trajectory) -> float:
    """The largest of the errors that another pass can mend: the target, the forbidden directions and the dry mass."""
    misses = list(problem.misses(trajectory).values())
    if problem.overrides("forbidden_directions"):
        misses.append(problem.breaches(trajectory)["forbidden_directions"])
    if dry_mass_kg := problem.spacecraft_model.dry_mass_kg:
        misses.append(abs(trajectory.final.mass_kg / dry_mass_kg - 1))
    return float(np.max(misses, initial=0.0))


def _target_offset(model: ShootingModel, trajectory: Trajectory) -> Array:
    """The change of the NLP's parameters that cancels a miss. Backward in time, the target is the start elements."""
    scaled = model.scaled
    reached = scaled.frame.elements(trajectory.final.r_km, trajectory.final.v_km_s)
    if not scaled.backward:
        return np.append(np.zeros(6), model.residuals(np.append(reached, [scaled.duration, 0.0])))
    offset = model.start_elements - reached
    offset[LONGITUDE] = 0.0 if scaled.free_start else wrap(offset[LONGITUDE])
    return np.append(offset, np.zeros(model.n_multipliers + 1))


def _prediction(scaled: ScaledProblem, nodes: Array) -> Prediction:
    chosen = nodes[np.linspace(0, len(nodes) - 1, min(_PREDICTED_POINTS, len(nodes))).round().astype(int)]
    t_s = np.clip(chosen[:, TIME] * scaled.units.time_s, 0, scaled.problem.fixed_time_s)
    return Prediction(t_s, scaled.frame.cartesian(chosen.T)[0].T)
