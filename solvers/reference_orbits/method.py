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
from trajopt.solvers.reference_orbits.arrival import arrive, shortfall
from trajopt.solvers.reference_orbits.chain import Chain, in_blocks
from trajopt.solvers.reference_orbits.course import courses
from trajopt.solvers.reference_orbits.draft import Draft, settled
from trajopt.solvers.reference_orbits.ends import best_ends, departures
from trajopt.solvers.reference_orbits.search import first_draft, phased, timed
from trajopt.solvers.reference_orbits.steering import plan_of

_MAX_SEGMENTS = 1_000_000
_ROUGH_REFINEMENT = 4  # subintervals to each of a draft's, where that is too coarse
_MAX_DRAFTS = 3  # to a set of elements; where these fail, their neighbours fail alike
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
        for chain, found in _designs(problem, options):
            assert found.trajectory is not None
            depth = 1 - found.trajectory.lowest_radius_km / problem.min_radius_km if problem.min_radius_km else 0.0
            if (fault := max(shortfall(chain.course, found.trajectory), depth)) < least:
                advice = ["Reference orbits cannot hold a least altitude; use collocation."]
                best, least = replace(found, notes=[*found.notes, *advice * (depth > problem.tolerance)]), fault
            if fault <= problem.tolerance:
                break
    if best is None or best.trajectory is None:
        raise _no_chain(problem, tuned=bool(options.ipopt))
    two_body = not problem.force_model.keys
    return replace(
        best, histories=problem.thrust_histories(best.trajectory), trajectory=best.trajectory if two_body else None
    )


def rough_plan(problem: LowThrustProblem) -> Plan:
    """A start for another method: a short chain under two-body gravity, neither refined nor flown."""
    if (coast := _coast(problem)) is not None:
        return coast
    with np.errstate(all="ignore"):
        for chain, draft in _drafts(problem):
            finer = settled(chain, replace(draft, count=_ROUGH_REFINEMENT * draft.count)) or draft
            return plan_of(chain, finer.unknowns, chain.nodes(finer.unknowns, chain.anchor, finer.count))
    raise _no_chain(problem)


def _drafts(problem: LowThrustProblem) -> Iterator[tuple[Chain, Draft]]:
    """For each set of elements in turn, the transfers that were found, cheapest first."""
    for course in courses(problem):
        progress.stage("drafting the transfer")
        chain = Chain(course)
        first = next(filter(None, (first_draft(chain, departure) for departure in departures(chain)[::2])), None)
        if first is None:
            continue
        progress.stage("choosing the ends")
        drafts = best_ends(chain, first) if course.free_anchor or not course.phased else [first]
        for draft in drafts[:_MAX_DRAFTS]:
            yield from ((chain, found) for found in (phased(chain, draft) if course.phased else [draft]))


def _designs(problem: LowThrustProblem, options: ReferenceOptions) -> Iterator[tuple[Chain, Design]]:
    for chain, draft in _drafts(problem):
        count = max(options.segments, draft.count)
        found = _flown(chain, draft, count, options, exact=False)
        if found is None or found.trajectory is None or shortfall(chain.course, found.trajectory) > problem.tolerance:
            if found is not None:
                yield chain, found
            count = max(count, _ROUGH_REFINEMENT * draft.count)
            found = _flown(chain, _redrafted(chain, draft, count), count, options, exact=True)
        if found is not None:
            yield chain, found


def _redrafted(chain: Chain, draft: Draft, count: int) -> Draft:
    """The draft on a chain as long as the final one, where a root that is nearly double may have moved or gone."""
    if chain.course.phased:
        return draft
    finer = settled(chain, replace(draft, count=in_blocks(count)))
    return (finer and timed(chain, replace(finer, arrival_held=False))) or draft


def _flown(chain: Chain, draft: Draft, count: int, options: ReferenceOptions, exact: bool) -> Design | None:
    found = arrive(chain, draft, count, options.ipopt, exact)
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


def _no_chain(problem: LowThrustProblem, tuned: bool = False) -> NoSolution:
    constrained = problem.demands() & {"thrust_direction", "forbidden_directions"}
    advice = f"free the thrust ({', '.join(sorted(constrained))}), " if constrained else ""
    advice += "remove options.ipopt, " * tuned
    return NoSolution(f"no chain of reference orbits reaches the target; {advice}allow more time, or use collocation")
