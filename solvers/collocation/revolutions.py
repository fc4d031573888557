"""The search over the count of revolutions. Each count has a local optimum of its own, which IPOPT does not leave."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from trajopt.base.maths import TAU
from trajopt.solvers.collocation.continuation import FEW_REVOLUTIONS, solve_averaged
from trajopt.solvers.collocation.guess.free_apsides import with_best_apsides
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.guess.phasing import can_phase, phasing_guess
from trajopt.solvers.collocation.rendezvous import RendezvousTarget, mean_or_true
from trajopt.solvers.collocation.search import Search, ending_at_target
from trajopt.solvers.collocation.start import MIN_AVERAGED_REVOLUTIONS
from trajopt.solvers.collocation.transcription import DiscreteSolution

_AS_AVERAGED = 0.01  # an objective this near the averaged one shows that the count hardly matters (gto-geo-10N)
_MANY_BURNS = 60  # revolutions, below which one burn more or less shows in the fuel (robustness case 81)
_MAX_STEPS = 6  # of the search, in each direction from the first count; it only ends the loop
_MIN_SPAN = 0.3 * TAU  # of a first mesh, as a short transfer is slower than its average says (robustness case 10)
# The share of the objective for which the search goes a step further, so that it does not chase rounding
# (test_a_short_transfer_is_as_quick_as_collocation_finds).
_MIN_GAIN = 3e-4
_DEPARTURE_POINTS = 4  # that a short transfer starts from where its departure is free, as each may have its optimum


def search_revolutions(search: Search, guess: InitialGuess) -> None:
    """Solve at the guess's own count, and then at its neighbours for as long as they do better."""
    problem = search.transfer.problem
    if problem.arrival == "point" and not problem.free_departure:
        _search_rendezvous(search, guess)
        return
    span = max(guess.longitude_span, _MIN_SPAN) if search.revolutions is None else TAU * (search.revolutions + 0.5)
    context, is_short = search.context(guess), guess.revolutions < FEW_REVOLUTIONS
    count = _DEPARTURE_POINTS if problem.free_departure and problem.arrival == "orbit" and is_short else 1
    starts = guess.longitudes[0] + TAU * np.arange(count) / count

    def attempt(first: float, span: float, search: Search) -> DiscreteSolution:
        return search.attempt(context, with_best_apsides(search.transfer, guess.stretched(first, span)))

    solutions = [attempt(starts[0], span, search)]
    solutions += search.independently([partial(attempt, start, span) for start in starts[1:]])
    if search.revolutions is not None:
        return
    best = min(solutions, key=lambda solution: solution.objective_value)
    first, best_span = (best.nodes[0], TAU * best.revolutions) if best.is_feasible else (starts[0], span)
    towards_averaged = 1 if best_span < span else -1

    def neighbour(turns: float, search: Search) -> float:
        if best_span + TAU * turns < _MIN_SPAN:
            return math.nan
        return attempt(first, best_span + TAU * turns, search).objective_value

    if not is_short:
        _descend(search, neighbour, best.objective_value, until_feasible=True)
        if _may_have_lost_a_burn(search, best, guess):
            neighbour(towards_averaged / 2, search)
    elif search.transfer.objective_kind == "time" and abs(best.objective_value / guess.duration - 1) < _AS_AVERAGED:
        # The only rival to so good an optimum ends at the next node or apsis, across the averaged count.
        _descend(search, lambda step, own: neighbour(step / 2, own), best.objective_value, sides=(towards_averaged,))
    else:
        _descend(search, neighbour, best.objective_value)


def _may_have_lost_a_burn(search: Search, solution: DiscreteSolution, averaged: InitialGuess) -> bool:
    """Whether it takes more fuel than the average, as when it ends half a turn out of step with its burns."""
    if search.transfer.objective_kind != "fuel" or search.transfer.maneuver.impulse or not solution.is_feasible:
        return False
    return solution.revolutions < _MANY_BURNS and solution.objective_value > (1 + _AS_AVERAGED) * averaged.consumed


def _search_rendezvous(search: Search, guess: InitialGuess) -> None:
    """Search over the whole turns in the target's longitude, each number of which is a problem of its own."""
    target, start, context = search.target(guess), guess.longitudes[0], search.context(guess)
    assert target is not None
    reached = mean_or_true(guess.states[0], start) + guess.longitude_span
    nearest = round((reached - target.mean_longitude(guess.duration)) / TAU)
    prepared: dict[int, tuple[InitialGuess, RendezvousTarget]] = {}

    def averaged_objective(step: int, search: Search) -> float:
        """Solve the averaged problem for this many turns past the nearest, and prepare the full one's guess."""
        turned = target.plus_turns(nearest + step)
        if not can_phase(search.transfer, guess, turned):
            return math.nan
        phased, objective = phasing_guess(search.transfer, guess, turned), math.inf
        if phased.revolutions >= MIN_AVERAGED_REVOLUTIONS:
            own = replace(search.context(phased), is_alternative=bool(search.ranked))
            averaged = solve_averaged(own, phased, turned, match_phase=True)
            if averaged.is_feasible:
                phased, objective = averaged.as_guess(), averaged.objective_value
                turned = averaged.program.target or turned
            elif phased.revolutions > FEW_REVOLUTIONS / 5:  # the average is then accurate enough to rule it out
                return math.inf
        prepared[step] = ending_at_target(phased, start, turned), turned
        return objective

    def full_objective(step: int, search: Search) -> float:
        objective = math.inf if step in prepared else averaged_objective(step, search)
        if step not in prepared:
            return objective
        phased, turned = prepared[step]
        scales_fit = context.scales.consumption > phased.consumed / 3
        return search.attempt(context if scales_fit else search.context(phased), phased, turned).objective_value

    if search.revolutions is not None:
        whole_turns = math.floor((target.true_longitude(guess.duration) - start) / TAU)
        full_objective(search.revolutions - nearest - whole_turns, search)
    elif guess.revolutions < FEW_REVOLUTIONS:
        _descend(search, full_objective, full_objective(0, search))
    else:  # the averaged problem ranks the counts, and the best three are solved in full until one is feasible
        objectives = _descend(search, averaged_objective, averaged_objective(0, search))
        for step in sorted(filter(prepared.__contains__, objectives), key=objectives.__getitem__)[:3]:
            if full_objective(step, search) < math.inf:
                break


def _descend(
    search: Search,
    objective_at: Callable[[int, Search], float],
    at_zero: float,
    until_feasible: bool = False,
    sides: tuple[int, ...] = (1, -1),
) -> dict[int, float]:
    """Step outwards from 0 on each side for as long as the objective falls, and return its value at each step.

    An infinite objective marks a failed solve, and NaN a count that cannot be. A failure 3 steps out ends a side.
    """
    values, open_sides = {0: at_zero}, list(sides)
    for distance in range(1, _MAX_STEPS + 1):
        steps = [] if until_feasible else [side * distance for side in open_sides]
        solved = dict(zip(steps, search.independently([partial(objective_at, step) for step in steps]), strict=True))
        for side in list(open_sides):
            best = min((value for value in values.values() if not math.isnan(value)), default=math.inf)
            if until_feasible and best < math.inf:
                return values
            step = side * distance
            values[step] = value = solved[step] if step in solved else objective_at(step, search)
            if (best < math.inf and not value < best - _MIN_GAIN * abs(best)) or (value == math.inf and distance > 2):
                open_sides.remove(side)
    return values
