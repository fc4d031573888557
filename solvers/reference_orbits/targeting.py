"""Solve the whole chain with IPOPT, fly it, and aim off by the miss until the flight arrives."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from trajopt.base import progress
from trajopt.base.maths import Array, wrap
from trajopt.mission.method import Design, Prediction
from trajopt.propagation.propagate import propagate
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.reference_orbits.coarse_solution import CoarseSolution
from trajopt.solvers.reference_orbits.nlp import shooting_nlp
from trajopt.solvers.reference_orbits.scaled_problem import ScaledProblem
from trajopt.solvers.reference_orbits.shooting import LONGITUDE, SPAN, TIME, ShootingModel
from trajopt.solvers.reference_orbits.steering import build_plan

_MAX_PASSES = 8
_MARGIN = 0.5  # share of the tolerance to come within
_CHAIN_SHARE = 1e-3  # of the tolerance, left to IPOPT: its elements are not scaled as the flight's misses are
_ROUNDING = 3e-13  # of a long chain's misses
_MAX_ITERATIONS = 25
_PREDICTED_POINTS = 1000


def solve_and_correct(
    model: ShootingModel, solution: CoarseSolution, count: int, ipopt: Mapping[str, Any], exact: bool
) -> Design | None:
    """The design that came nearest, or `None` if IPOPT fails."""
    scaled, problem = model.scaled, model.scaled.problem
    program = shooting_nlp(model, solution, count, exact)
    # An error in the elements shifts a point of arrival by that much for every radian of the way.
    allowed = _CHAIN_SHARE * problem.tolerance / (solution.unknowns[SPAN] if problem.arrival == "point" else 1)
    tuning = {"tol": max(allowed, _ROUNDING), "max_iter": _MAX_ITERATIONS}
    solver = Ipopt(program, ipopt, nlp_scaling_method="none", acceptable_iter=0, **tuning)
    two_body = problem.force_model.two_body()
    aim, guess, trajectory = program.parameters, None, None
    best, least = None, math.inf
    for _ in range(_MAX_PASSES):
        progress.stage(f"{count} reference orbits")
        result = solver.solve(guess, parameters=aim)
        if not max(result.breaches.values()) <= _MARGIN * problem.tolerance:
            break
        unknowns = result.raw["x"][: len(solution.unknowns)]
        nodes = model.nodes(unknowns, aim[:6], count)
        plan = build_plan(model, unknowns, nodes, trajectory)
        progress.stage("flying the reference orbits")
        trajectory = propagate(plan, two_body, problem.spacecraft_model)
        if (miss := shortfall(scaled, trajectory)) < least:
            best, least = Design(plan, prediction=_prediction(scaled, nodes), trajectory=trajectory, nlp=result), miss
        if miss <= _MARGIN * problem.tolerance:
            break
        aim, guess = aim + _correction(model, trajectory), result.values
    return best


def shortfall(scaled: ScaledProblem, trajectory: Trajectory) -> float:
    """The worst of what aiming off can mend."""
    problem, faults = scaled.problem, list(scaled.problem.misses(trajectory).values())
    if problem.overrides("forbidden_directions"):
        faults.append(problem.breaches(trajectory)["forbidden_directions"])
    if problem.spacecraft.dry_mass_kg:
        faults.append(abs(trajectory.final.mass_kg / problem.spacecraft.dry_mass_kg - 1))
    return float(np.max(faults, initial=0.0))


def _correction(model: ShootingModel, trajectory: Trajectory) -> Array:
    """To the program's parameters. A chain that runs backward starts at the target, so there the anchor is moved."""
    scaled = model.scaled
    end = scaled.elements(trajectory.final.r_km, trajectory.final.v_km_s)
    if scaled.backward:
        gap = model.start_elements - end
        return np.concatenate(
            [gap[:5], [0.0 if scaled.free_start else wrap(gap[LONGITUDE])], np.zeros(model.multipliers + 1)]
        )
    return np.append(np.zeros(6), model.misses(np.append(end, [scaled.duration, 0.0])))


def _prediction(scaled: ScaledProblem, nodes: Array) -> Prediction:
    chosen = nodes[np.linspace(0, len(nodes) - 1, min(_PREDICTED_POINTS, len(nodes))).round().astype(int)]
    t_s = np.clip(chosen[:, TIME], 0, scaled.duration) * scaled.units.time_s
    return Prediction(np.minimum(t_s, scaled.problem.fixed_time_s or 0.0), scaled.state(chosen.T)[0].T)
