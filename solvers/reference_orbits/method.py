"""The method from end to end: find coarse solutions, and refine each in turn until one arrives."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.mission.low_thrust import LowThrustProblem, coast_to_target
from trajopt.mission.method import Design, NlpOptions
from trajopt.propagation.plan import Plan
from trajopt.solvers.reference_orbits.coarse_solution import CoarseSolution, solve_fixed_angle
from trajopt.solvers.reference_orbits.continuation import find_first_solution, match_arrival_point, match_time_of_flight
from trajopt.solvers.reference_orbits.endpoints import search_endpoints, start_offsets
from trajopt.solvers.reference_orbits.scaled_problem import scaled_problems
from trajopt.solvers.reference_orbits.shooting import ShootingModel, round_up_to_blocks
from trajopt.solvers.reference_orbits.steering import build_plan
from trajopt.solvers.reference_orbits.targeting import solve_and_correct
from trajopt.solvers.transcription.correction import Propagated

_MAX_SEGMENTS = 1_000_000  # bounds the time and memory of a solve
_REFINEMENT = 4  # subintervals to each coarse one, in a second attempt or a rough plan: "few segments"
_MAX_CANDIDATES = 3  # coarse solutions refined for each formulation; it only ends the loop
_COAST_SHARE = 1e-2  # a coast is the answer if it misses by under this share of the tolerance


class ReferenceOptions(NlpOptions):
    """The `[options]` of the reference-orbit method."""

    segments: int = Field(
        default=5000, ge=1, le=_MAX_SEGMENTS, description="subintervals, each with its reference orbit"
    )


def design(problem: LowThrustProblem, options: ReferenceOptions, guess: None) -> Design:
    """Return the first design that arrives and stays above the least altitude, or else the one that came nearest."""
    if coast := coast_to_target(problem, _COAST_SHARE * problem.tolerance):
        return Design(coast, histories=problem.thrust_histories(problem.fly(coast)))
    best, least_error, too_low = None, math.inf, False
    with np.errstate(all="ignore"):  # a trial λ may leave every orbit behind, and then gives NaN
        for found in _refined_designs(problem, options):
            depth = 1 - found.trajectory.lowest_radius_km / problem.min_radius_km if problem.min_radius_km else 0.0
            if (error := max(found.error, depth / problem.tolerance)) < least_error:
                best, least_error, too_low = found, error, depth > problem.tolerance
            if error <= 1:
                break
    if best is None:
        raise _no_solution(problem, has_ipopt_options=bool(options.ipopt))
    notes, count = list(best.solution.notes), best.solution.summary["segments"]
    if count > options.segments and "segments" in options.model_fields_set:
        notes.append(f"{options.segments} segments are too few for this transfer, so {count} were used.")
    if too_low:
        notes.append("Reference orbits cannot hold a least altitude; use collocation.")
    return replace(
        best.solution, notes=notes, histories=problem.thrust_histories(best.trajectory), trajectory=best.trajectory
    )


def rough_plan(problem: LowThrustProblem) -> Plan:
    """An initial guess for another method: a coarse solution under two-body gravity, not propagated or corrected."""
    if coast := coast_to_target(problem, _COAST_SHARE * problem.tolerance):
        return coast
    with np.errstate(all="ignore"):
        for model, coarse in _coarse_solutions(problem):
            finer = solve_fixed_angle(model, replace(coarse, count=_REFINEMENT * coarse.count)) or coarse
            return build_plan(model, finer.unknowns, model.nodes(finer.unknowns, model.start_elements, finer.count))
    raise _no_solution(problem)


def _coarse_solutions(problem: LowThrustProblem) -> Iterator[tuple[ShootingModel, CoarseSolution]]:
    """The coarse solutions of each formulation in turn, cheapest first."""
    for scaled in scaled_problems(problem):
        progress.stage("finding a coarse solution")
        model = ShootingModel(scaled)
        first = next(filter(None, (find_first_solution(model, offset) for offset in start_offsets(model)[::2])), None)
        if first is None:
            continue
        progress.stage("choosing the end points")
        has_free_point = scaled.free_start or not scaled.ends_at_point
        for coarse in search_endpoints(model, first)[:_MAX_CANDIDATES] if has_free_point else [first]:
            for found in match_arrival_point(model, coarse) if scaled.ends_at_point else [coarse]:
                yield model, found


def _refined_designs(problem: LowThrustProblem, options: ReferenceOptions) -> Iterator[Propagated[Design]]:
    """Refine each coarse solution. If it does not arrive, try again with more subintervals and the exact Jacobian."""
    for model, coarse in _coarse_solutions(problem):
        count = max(options.segments, coarse.count)
        if found := solve_and_correct(model, coarse, count, options.ipopt, exact=False):
            yield found
        if found is None or found.error > 1:
            count = max(count, _REFINEMENT * coarse.count)
            if found := solve_and_correct(model, _retime(model, coarse, count), count, options.ipopt, exact=True):
                yield found


def _retime(model: ShootingModel, coarse: CoarseSolution, count: int) -> CoarseSolution:
    """Meet the time again on the final subintervals, where a nearly double root may have moved or vanished."""
    if model.scaled.ends_at_point:
        return coarse
    finer = solve_fixed_angle(model, replace(coarse, count=round_up_to_blocks(count)))
    return coarse if finer is None else match_time_of_flight(model, replace(finer, end_held=False))


def _no_solution(problem: LowThrustProblem, has_ipopt_options: bool = False) -> NoSolution:
    constrained = problem.demands() & {"thrust_direction", "forbidden_directions"}
    advice = f"free the thrust ({', '.join(sorted(constrained))}), " if constrained else ""
    advice += "remove options.ipopt, " if has_ipopt_options else ""
    return NoSolution(f"no chain of reference orbits reaches the target; {advice}allow more time, or use collocation")
