"""The method from end to end: draft a transfer, choose its ends, and solve and fly the whole chain."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from trajopt.astro.kepler import kepler
from trajopt.astro.target_elements import TargetElements, state_misses
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.method import Design, NlpOptions
from trajopt.propagation.plan import Coast, Plan
from trajopt.solvers.parametric import optimality_notes
from trajopt.solvers.reference_orbits.coarse_solution import CoarseSolution, solve_fixed_angle
from trajopt.solvers.reference_orbits.continuation import find_first_solution, match_arrival_point, match_time_of_flight
from trajopt.solvers.reference_orbits.endpoints import search_endpoints, start_offsets
from trajopt.solvers.reference_orbits.scaled_problem import scaled_problems
from trajopt.solvers.reference_orbits.shooting import ShootingModel, round_up_to_blocks
from trajopt.solvers.reference_orbits.steering import build_plan
from trajopt.solvers.reference_orbits.targeting import shortfall, solve_and_correct

_MAX_SEGMENTS = 1_000_000
_ROUGH_REFINEMENT = 4  # subintervals to each of a draft's, where that is too coarse
_MAX_CANDIDATES = 3  # to a set of elements; where these fail, their neighbours fail alike
_THERE = 1e-2  # share of the tolerance within which there is nothing to do


class ReferenceOptions(NlpOptions):
    """The `[options]` of the reference-orbit method."""

    segments: int = Field(
        default=5000, ge=1, le=_MAX_SEGMENTS, description="subintervals, each with its reference orbit"
    )


def design(problem: LowThrustProblem, options: ReferenceOptions, guess: None) -> Design:
    """The first design that arrives and keeps its height, or else the one that came nearest."""
    if (coast := _coast(problem)) is not None:
        return Design(coast, histories=problem.thrust_histories(problem.fly(coast)))
    best, least = None, math.inf
    with np.errstate(all="ignore"):  # a trial chain may leave every orbit behind, and ends as NaN
        for model, found in _designs(problem, options):
            assert found.trajectory is not None
            depth = 1 - found.trajectory.lowest_radius_km / problem.min_radius_km if problem.min_radius_km else 0.0
            if (fault := max(shortfall(model.scaled, found.trajectory), depth)) < least:
                advice = ["Reference orbits cannot hold a least altitude; use collocation."]
                best, least = replace(found, notes=[*found.notes, *advice * (depth > problem.tolerance)]), fault
            if fault <= problem.tolerance:
                break
    if best is None or best.trajectory is None:
        raise _no_solution(problem, tuned=bool(options.ipopt))
    two_body = not problem.force_model.keys
    return replace(
        best, histories=problem.thrust_histories(best.trajectory), trajectory=best.trajectory if two_body else None
    )


def rough_plan(problem: LowThrustProblem) -> Plan:
    """A start for another method: a short chain under two-body gravity, neither refined nor flown."""
    if (coast := _coast(problem)) is not None:
        return coast
    with np.errstate(all="ignore"):
        for model, solution in _coarse_solutions(problem):
            finer = solve_fixed_angle(model, replace(solution, count=_ROUGH_REFINEMENT * solution.count)) or solution
            return build_plan(model, finer.unknowns, model.nodes(finer.unknowns, model.start_elements, finer.count))
    raise _no_solution(problem)


def _coarse_solutions(problem: LowThrustProblem) -> Iterator[tuple[ShootingModel, CoarseSolution]]:
    """For each set of elements in turn, the transfers that were found, cheapest first."""
    for scaled in scaled_problems(problem):
        progress.stage("drafting the transfer")
        model = ShootingModel(scaled)
        first = next(
            filter(None, (find_first_solution(model, departure) for departure in start_offsets(model)[::2])), None
        )
        if first is None:
            continue
        progress.stage("choosing the ends")
        solutions = search_endpoints(model, first) if scaled.free_start or not scaled.ends_at_point else [first]
        for solution in solutions[:_MAX_CANDIDATES]:
            yield from (
                (model, found)
                for found in (match_arrival_point(model, solution) if scaled.ends_at_point else [solution])
            )


def _designs(problem: LowThrustProblem, options: ReferenceOptions) -> Iterator[tuple[ShootingModel, Design]]:
    for model, solution in _coarse_solutions(problem):
        count = max(options.segments, solution.count)
        found = _flown(model, solution, count, options, exact=False)
        if found is None or found.trajectory is None or shortfall(model.scaled, found.trajectory) > problem.tolerance:
            if found is not None:
                yield model, found
            count = max(count, _ROUGH_REFINEMENT * solution.count)
            found = _flown(model, _refine(model, solution, count), count, options, exact=True)
        if found is not None:
            yield model, found


def _refine(model: ShootingModel, solution: CoarseSolution, count: int) -> CoarseSolution:
    """The draft on a chain as long as the final one, where a root that is nearly double may have moved or gone."""
    if model.scaled.ends_at_point:
        return solution
    finer = solve_fixed_angle(model, replace(solution, count=round_up_to_blocks(count)))
    return (finer and match_time_of_flight(model, replace(finer, end_held=False))) or solution


def _flown(
    model: ShootingModel, solution: CoarseSolution, count: int, options: ReferenceOptions, exact: bool
) -> Design | None:
    found = solve_and_correct(model, solution, count, options.ipopt, exact)
    if found is None or found.nlp is None:
        return None
    notes = optimality_notes(found.nlp)
    if count > options.segments and "segments" in options.model_fields_set:
        notes.append(f"{options.segments} segments are too few for this transfer, so {count} were used.")
    return replace(found, summary={"segments": count}, notes=notes)


def _coast(problem: LowThrustProblem) -> Plan | None:
    """A plan with no thrust, if that is enough."""
    duration_s, (r_km, v_km_s) = problem.fixed_time_s or 0.0, problem.initial_state()
    if problem.arrival == "orbit":
        misses = problem.target_elements.misses(r_km, v_km_s, problem.mu)
    elif problem.free_departure:
        r_km, v_km_s = kepler(*problem.target_state(duration_s), -duration_s, problem.mu)
        misses = TargetElements.whole(problem.initial_orbit.elements(problem.body)).misses(r_km, v_km_s, problem.mu)
    else:
        misses = state_misses(*kepler(r_km, v_km_s, duration_s, problem.mu), *problem.target_state(duration_s))
    if max(misses.values(), default=0.0) > _THERE * problem.tolerance:
        return None
    return Plan(r_km, v_km_s, [Coast(duration_s)], problem.spacecraft_model.departure_mass_kg(0.0))


def _no_solution(problem: LowThrustProblem, tuned: bool = False) -> NoSolution:
    constrained = problem.demands() & {"thrust_direction", "forbidden_directions"}
    advice = f"free the thrust ({', '.join(sorted(constrained))}), " if constrained else ""
    advice += "remove options.ipopt, " * tuned
    return NoSolution(f"no chain of reference orbits reaches the target; {advice}allow more time, or use collocation")
