"""Choosing the flybys: every sequence is grown on a coarse beam, and the most promising are searched in full."""

import math
import pickle
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from trajopt.base import progress
from trajopt.base.units import DAY_S
from trajopt.mission.problem import MAX_TIME_KEYS
from trajopt.solvers.interplanetary.conversion import tour_of
from trajopt.solvers.interplanetary.deadlines import Deadlines, is_past
from trajopt.solvers.interplanetary.search import Runner, one_try
from trajopt.solvers.interplanetary.seeds import Beam, Grower
from trajopt.tours.tour import Tour

_WIDTH, _ARCS = 400, 20_000  # tours in the beam, and Lambert arcs that are drawn for each leg
_TRIED = 14  # sequences that get one try of the search, for each unit of effort
_SHORTEST_DAYS, _LONGEST_PERIODS = 30.0, 3.2  # of a leg to a flyby; the periods are of the slower of its two bodies


def promising(problem: Any, seed: int, effort: int, run: Runner, deadlines: Deadlines) -> list[Any]:
    """A problem for each of the best sequences, with its legs stated, in the order of its cost after one try."""
    (leg,) = problem.legs
    every = tour_of(_stated(problem, tuple(dict.fromkeys(leg.via)), is_open=True), leg.min_days)
    grower = Grower(np.random.default_rng([seed, 0]), _WIDTH, _ARCS, price=0.7)
    rough: list[tuple[float, tuple[str, ...]]] = []
    for cost, names in _grown(problem, every, grower, (), None):
        rough.append((cost, names))
        progress.stage(f"choosing flybys: {len(rough)} sequences, the best by {'-'.join(min(rough)[1]) or 'none'}")
        if is_past(deadlines.growing):
            break
    stated = [_stated(problem, names) for cost, names in sorted(rough)[: _TRIED * effort] if cost < math.inf]
    tours = [pickle.dumps(tour_of(one, leg.min_days)) for one in stated if not is_past(deadlines.ranking)]
    found = run([partial(one_try, tour, (seed, 0), np.zeros(0), deadlines.ranking, False) for tour in tours])
    costs = [one.costs.min(initial=math.inf) for one in found] + [math.inf] * (len(stated) - len(found))
    return [stated[place] for place in np.argsort(costs, kind="stable")]


def _grown(
    problem: Any, every: Tour, grower: Grower, names: tuple[str, ...], beam: Beam | None
) -> Iterator[tuple[float, tuple[str, ...]]]:
    """The rough cost of this sequence, and of each that begins with it. They share the beam that has got this far."""
    (leg,) = problem.legs
    whole = grower.extend(_tour(problem, every, names), beam, is_last=True)
    yield every.units.speed_km_s * float(whole.costs.min(initial=math.inf)), names
    if len(names) < leg.flyby_limit and _SHORTEST_DAYS * (len(names) + 2) < leg.max_days:
        for name in dict.fromkeys(leg.via):
            longer = grower.extend(_tour(problem, every, (*names, name)), beam, is_last=False)
            yield from _grown(problem, every, grower, (*names, name), longer) if len(longer.costs) else ()


def _tour(problem: Any, every: Tour, names: tuple[str, ...]) -> Tour:
    """The tour of a sequence, from the legs of one that has every body."""
    by_name, day = {leg.to.name: leg for leg in every.legs[:-1]}, DAY_S / every.units.time_s
    legs = [*(by_name[name] for name in names), every.legs[-1]]
    days = _days(problem, [every.origin.period / day, *(leg.to.period / day for leg in legs)])
    timed = (replace(leg, duration=(least * day, most * day)) for leg, (least, most) in zip(legs, days, strict=True))
    return replace(every, legs=tuple(timed))


def _days(problem: Any, periods_days: list[float]) -> list[tuple[float, float]]:
    """The bounds of each leg, from the periods of the bodies."""
    (leg,) = problem.legs
    if len(periods_days) == 2:
        return [(leg.min_days, leg.max_days)]
    longest = [min(_LONGEST_PERIODS * max(pair), leg.max_days) for pair in pairwise(periods_days[:-1])]
    longest.append(min(leg.max_days, 2 * max(periods_days[-2:]) * _LONGEST_PERIODS))
    return [(_SHORTEST_DAYS, most) for most in longest]


def _stated(problem: Any, names: tuple[str, ...], is_open: bool = False) -> Any:
    """The problem with a leg for each flyby.

    If it `is_open`, each body may be met at any time, so that its tour has every ephemeris for every date.
    """
    (leg,) = problem.legs
    last = leg.replace(via=None, max_flybys=None)
    legs = [*(last.replace(to=name) for name in names), last]
    bodies = [problem._places[0], *(problem._locate(one.to) for one in legs)]
    radii_km = [np.linalg.norm(body.states(problem._start.after(np.zeros(1)))[0, :3]) for body in bodies[:-1]]
    periods = [math.tau * math.sqrt(radius**3 / problem.mu) / DAY_S for radius in radii_km]
    days = [(1.0, leg.max_days)] * len(legs) if is_open else _days(problem, [*periods, math.inf])
    keys: dict[str, Any] = {
        "legs": [one.replace(min_days=least, max_days=most) for one, (least, most) in zip(legs, days, strict=True)]
    }
    if not problem.fixed_time_s:  # the one leg's `max_days` then bounds the whole
        longest_s = min(problem.max_time_s or math.inf, leg.max_days * DAY_S)
        keys |= dict.fromkeys(MAX_TIME_KEYS) | {"max_time_of_flight_s": longest_s}
    return problem.replace(**keys)
