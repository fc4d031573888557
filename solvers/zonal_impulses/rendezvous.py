"""The method `primer` of `ImpulsiveRendezvous`. It leaves two-body motion to solvers/impulses."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from trajopt.astro.kepler import kepler
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import TAU
from trajopt.mission.method import Design, Method, NlpOptions
from trajopt.mission.problem import Problem
from trajopt.solvers.impulses.initial_guess import initial_guesses
from trajopt.solvers.impulses.search import design as two_body_design
from trajopt.solvers.impulses.sequence import ScaledProblem
from trajopt.solvers.zonal_impulses.drift_orbits import direct_guesses, guesses_by_way_of, in_phase
from trajopt.solvers.zonal_impulses.meeting import Meeting
from trajopt.solvers.zonal_impulses.model import INVERSE_A
from trajopt.solvers.zonal_impulses.program import Optimizer, Solved
from trajopt.solvers.zonal_impulses.search import MIN_SAVING, Search, cheapest, different, saves
from trajopt.solvers.zonal_impulses.transfer import Sequence

# In so few revolutions of the slower orbit there is no time to wait on a drift orbit, and Lambert arcs are tried too.
_FEW_REVOLUTIONS = 12
_LAMBERT_STARTS = {1: 4, 2: 3}  # of one arc and of two
_DRIFT_IMPULSES = 4  # two to a drift orbit and two from it
_MAX_ROUNDS = 4  # of relaxing the best sequence's revolutions again


def design(problem: Any, options: NlpOptions, guess: None) -> Design:
    if problem.force_model.zonals:
        return _design_under_zonals(problem, problem.window_s, problem.max_impulses, options)
    return two_body_design(problem, options, guess)


def _design_under_zonals(problem: Problem, window_s: float, max_impulses: int, options: NlpOptions) -> Design:
    """Search on mean elements from several starts, and correct the cheapest result against the propagator."""
    meeting = Meeting(problem, window_s)
    if coasting := meeting.coasting():
        return Design(coasting, notes=["The spacecraft is on the target's path already."])
    optimizer = Optimizer(meeting.transfer, options.ipopt)
    search = Search(optimizer, max_impulses)
    attempts: list[dict[str, Any]] = []

    def best_from(guesses: Iterable[Sequence]) -> Solved | None:
        found = [search.improved(one) for one in different(filter(None, map(search.refined, guesses)))]
        for row in (_attempt(meeting, one.sequence) for one in found):
            if not any(math.isclose(row["delta_v_km_s"], old["delta_v_km_s"], rel_tol=MIN_SAVING) for old in attempts):
                attempts.append(row)
        return cheapest([*found])

    progress.stage("searching drift orbits")
    guesses = [*_drift_guesses(meeting, search, max_impulses), *_lambert_guesses(meeting, max_impulses)]
    progress.stage("choosing the impulses")
    best = best_from(guesses)
    if best is None:
        raise NoSolution(
            f"no path of at most {max_impulses} impulses was found whose orbits are ellipses above min_altitude_km"
            f"{meeting.sinking_end()}; allow more time or more impulses"
        )
    for _ in range(_MAX_ROUNDS):
        again = search.relaxed(best.sequence)
        if again is None or not saves(again.sequence, best.sequence):
            break
        if (better := best_from(search.rounded(again.sequence))) is None or not saves(better.sequence, best.sequence):
            break
        best = better
    notes = []
    if len(best.sequence.impulses) == max_impulses and search.peaks(best):
        notes.append("Another impulse may save Δv: raise max_impulses.")
    return meeting.design(optimizer, best, notes=notes, attempts=attempts)


def _drift_guesses(meeting: Meeting, search: Search, max_impulses: int) -> Iterator[Sequence]:
    """The ways by the best drift orbits: as they are, and optimised with the revolutions relaxed and then rounded."""
    transfer, target, orbits = meeting.transfer, meeting.target, meeting.drift_orbits
    for drift in in_phase(transfer, target, orbits[0].state):
        yield from guesses_by_way_of(transfer, target, drift)
    starts = (guess for drift in orbits for guess in guesses_by_way_of(transfer, target, drift.state))
    relaxed = different(filter(None, map(search.relaxed, starts)))
    if max_impulses < _DRIFT_IMPULSES:
        direct = filter(None, map(search.relaxed, direct_guesses(transfer, target)))
        relaxed += different(direct) + different(fewer for one in relaxed for fewer in search.reduced(one))
    for one in relaxed:
        yield from search.rounded(one.sequence)


def _lambert_guesses(meeting: Meeting, max_impulses: int) -> Iterator[Sequence]:
    """The two-body method's guesses between the mean orbits of time 0, if the flight is short."""
    transfer, duration = meeting.transfer, meeting.target.duration
    model, units = transfer.model, transfer.model.units
    if duration * min(transfer.start[INVERSE_A], meeting.target_start[INVERSE_A]) ** 1.5 > TAU * _FEW_REVOLUTIONS:
        return
    states = map(model.mean_state_km, (transfer.start, meeting.target_start))
    start, target = ((r / units.length_km, v / units.speed_km_s) for r, v in states)
    end = kepler(*target, duration, 1.0)
    two_body = ScaledProblem(start, end, duration, transfer.min_radius, transfer.free_departure is not None)
    for arcs, count in _LAMBERT_STARTS.items():
        for guess in initial_guesses(two_body, arcs, count) if arcs < max_impulses else ():
            r, v, durations, _ = guess.coasts
            yield Sequence.like_two_body(transfer, r[0], v[0], durations, guess.impulses)


def _attempt(meeting: Meeting, sequence: Sequence) -> dict[str, Any]:
    row = {"impulses": len(sequence.impulses), "revolutions": float(np.sum(sequence.angles) / TAU)}
    return row | {"delta_v_km_s": sequence.cost * meeting.transfer.model.units.speed_km_s}


METHOD = Method(design, NlpOptions, models=frozenset({"forces.zonals"}))
