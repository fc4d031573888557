"""The global search: a multistart in rounds.

A try is one independent start, which grows a population of trial tours and improves them. It depends only on its seed
and on the best tours of the rounds before, so the answer is the same on any number of cores. A tour goes to a try
`packed` by pickle, which a cluster can carry and a cache can take as its key.
"""

import math
import pickle
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from trajopt.base import progress
from trajopt.base.concurrency import out_of_turn, side_by_side
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S
from trajopt.solvers.interplanetary.deadlines import is_past
from trajopt.solvers.interplanetary.descent import Descent
from trajopt.solvers.interplanetary.model import BACKWARD, COMMON, FORWARD, PER_BURN, dates, leg_slices
from trajopt.solvers.interplanetary.seeds import Beam, Grower, as_variables
from trajopt.tours.tour import Tour

Runner = Callable[[Sequence[Callable[[], Any]]], list[Any]]  # makes each of some calls, here or on a cluster


class _Stage(NamedTuple):
    """The arguments of one `Descent.improve`, and the share of its tours that goes on to the next stage."""

    softness_km_s: float
    penalty: float
    steps: int
    stride: int
    share: float


_STAGES = (
    _Stage(0.3, 2.0, 20, 1, 0.4),
    _Stage(0.1, 3.0, 30, 1, 0.35),
    _Stage(0.02, 5.0, 45, 3, 0.4),
    _Stage(0.003, 20.0, 60, 3, 0.7),
    _Stage(0.001, 100.0, 75, 3, 0.7),
    _Stage(3e-4, 2000.0, 45, 3, 1.0),
)
_WIDTH = 400  # tours in a beam
_ARCS = 30_000  # Lambert arcs that are drawn for each leg
_VARIANTS = 160  # of the best tours, in each try
_TRIES = 4  # in a round, for each unit of effort
_MAX_ROUNDS = 10
# A share of the cost. The search ends if the tries of the first round agree within this, or once two rounds gain less.
_GAIN = 1e-3
_KEPT = 40  # tours that go on to the next round
_HURRIED = 16  # tours that go on to the next stage, once the time is up
_WINDOW_DAYS = 90.0  # between the launches of two windows
_WINDOWS = 8  # launch windows whose best tour is always kept
# Two designs are in different niches if some date differs by these days plus this share of the time to it.
_NICHE_DAYS, _NICHE_SHARE = 15.0, 0.05


class Found(NamedTuple):
    """Rows of a tour's variables and their costs in km/s, in the order of `ranked`."""

    rows: Array
    costs: Array


def search(tour: Tour, seed: int, effort: int, run: Runner = side_by_side, deadline: float = math.inf) -> Found:
    """The best tours that the rounds find. The best so far are returned soon after the `deadline`."""
    found, packed = _nothing(tour), pickle.dumps(tour)
    best = [math.inf] * 2  # the least cost after each round, so that `best[number]` is that of two rounds before
    title = "-".join(planet.name for planet in tour.planets)
    for number in range(_MAX_ROUNDS):
        tries = [
            partial(one_try, packed, (seed, number, place), found.rows, deadline, is_needed=not (number or place))
            for place in range(_TRIES * effort)
        ]
        parts = run(tries)
        found = _merged(tour, [found, *parts])
        best.append(found.costs.min(initial=math.inf))
        progress.stage(f"{title}: {(number + 1) * len(tries)} tries, the best about {best[-1]:.4g} km/s")
        margin = _GAIN * (abs(best[-1]) + 1)
        to_beat = best[number] if number else max(part.costs.min(initial=math.inf) for part in parts)
        if is_past(deadline) or not best[-1] < to_beat - margin:
            break
    return found


def one_try(
    packed: bytes, seed: Sequence[int], best: Array, deadline: float = math.inf, is_needed: bool = True
) -> Found:
    """Grow new tours, add variants of the `best`, and improve them all.

    After the deadline it finishes only its best few, and it does not begin unless it `is_needed`.
    """
    if is_past(deadline) and not is_needed:
        return _nothing(pickle.loads(packed))
    descent, random = descent_of(packed), np.random.default_rng(seed)
    tour, grower = descent.model.tour, Grower(random, _WIDTH, _ARCS)
    with out_of_turn():
        rows = as_variables(tour, grower.grow(tour).legs, random)
        rows = np.vstack([rows, _variants(tour, best, grower, random)]) if len(best) else rows
    for softness_km_s, penalty, steps, stride, share in _STAGES:
        rows, costs = descent.improve(
            rows[: _HURRIED if is_past(deadline) else None], softness_km_s, penalty, steps, stride
        )
        kept = ranked(tour, rows, costs)[: math.ceil(share * len(rows))]
        rows, costs = rows[kept], costs[kept]
    return Found(rows, costs)


@lru_cache(maxsize=2)
def descent_of(packed: bytes) -> Descent:
    """The descent of a packed tour, which is built once in each process."""
    return Descent(pickle.loads(packed))


def ranked(tour: Tour, rows: Array, costs: Array) -> Any:
    """An order of the rows that keeps them diverse.

    First comes the best tour of each of the best launch windows, then the best on each set of dates, then the rest.
    """
    order = np.argsort(costs, kind="stable")
    days = dates(tour, rows[order]) * tour.units.time_s / DAY_S
    rank = np.full(len(order), 2)
    with np.errstate(invalid="ignore"):
        niches = np.column_stack(
            [days[:, 0] / _NICHE_DAYS, np.log1p(_NICHE_SHARE * np.diff(days) / _NICHE_DAYS) / _NICHE_SHARE]
        )
    rank[np.unique(np.floor(niches), axis=0, return_index=True)[1]] = 1
    rank[np.sort(np.unique(np.floor(days[:, 0] / _WINDOW_DAYS), return_index=True)[1])[:_WINDOWS]] = 0
    return order[np.argsort(rank, kind="stable")]


def distinct(tour: Tour, rows: Array, designs: int, windows: int) -> list[int]:
    """Of rows in order of merit, the first `designs` on other dates, and then those that launch in other `windows`."""
    days = dates(tour, rows) * tour.units.time_s / DAY_S
    chosen: list[int] = []
    for place, own in enumerate(days):
        apart = np.abs(days[chosen] - own)
        is_new = (apart > _NICHE_DAYS + _NICHE_SHARE * (own - own[0])).any(axis=1).all()
        is_other_window = (apart[:, 0] > _WINDOW_DAYS).all()
        if is_new and len(chosen) < designs + (windows if is_other_window else 0):
            chosen.append(place)
    return chosen


def _nothing(tour: Tour) -> Found:
    return Found(np.zeros((0, leg_slices(tour)[-1].stop)), np.zeros(0))


def _merged(tour: Tour, parts: Sequence[Found]) -> Found:
    """The tours of several tries that go on to the next round."""
    rows, costs = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    kept = [place for place in ranked(tour, rows, costs)[:_KEPT] if np.isfinite(costs[place])]
    return Found(rows[kept], costs[kept])


def _variants(tour: Tour, best: Array, grower: Grower, random: np.random.Generator) -> Array:
    """The best tours with their burns put elsewhere; and their first legs, with the rest grown afresh."""
    legs = np.stack([best[:, at.start : at.start + COMMON] for at in leg_slices(tour)], axis=1)
    for number, at in enumerate(leg_slices(tour)):
        legs[:, number, FORWARD] += legs[:, number, BACKWARD] + best[:, at.start + COMMON : at.stop : PER_BURN].sum(
            axis=1
        )
    parents = random.integers(len(best), size=_VARIANTS)
    rows, moved = best[parents], as_variables(tour, legs[parents], random)
    for at in leg_slices(tour):
        is_moved = random.random(len(rows)) < 0.5
        rows[is_moved, at] = moved[is_moved, at]
    if len(tour.legs) == 1:
        return rows
    grown = grower.grow(tour, Beam(legs[:, : random.integers(1, len(tour.legs))], np.zeros(len(legs))))
    return np.vstack([rows, as_variables(tour, grown.legs[:_VARIANTS], random)])
