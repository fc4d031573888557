"""Where to leave and where to arrive.

The linearised problem cannot say: a constant λ meets its transversality conditions at any pair of points. Several
chains take the same time from one departure point, with costs that differ by a tenth or more, so the ends are searched.
Transfers that take different times are compared by J T, which for a spiral barely depends on T.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from trajopt.base.maths import TAU, Array, wrap
from trajopt.solvers.reference_orbits.chain import DEPARTURE, SPAN, Chain
from trajopt.solvers.reference_orbits.course import OPEN
from trajopt.solvers.reference_orbits.descent import descended
from trajopt.solvers.reference_orbits.draft import Draft, settled, shifted, stretched
from trajopt.solvers.reference_orbits.search import first_draft, timed

_SAMPLES = 8  # to a revolution
_SPIRAL = 3.0  # revolutions from which one is much like the next
_ALIKE = 5e-4  # spread of J T round a revolution under which no end is worth looking for
_MAX_JUMPS = 3
_MAX_SECANTS = 12
_SHORTENINGS = (1.0, 0.3)
_FINALISTS = 2
_INSIDE_ASYMPTOTES = 0.9  # share of an open orbit's true anomalies from which to depart


def departures(chain: Chain) -> Array:
    """Points spread round the near orbit, starting with the anchor; that alone if the departure is given."""
    if not chain.course.free_anchor:
        return np.zeros(1)
    e = chain.course.near.e
    half = math.pi if e < OPEN else _INSIDE_ASYMPTOTES * math.acos(-1 / max(e, 1))
    start = wrap(chain.course.near.true_anomaly) if e >= OPEN else 0.0
    return (2 * half * np.arange(_SAMPLES) / _SAMPLES + start + half) % (2 * half) - half - start


def best_ends(chain: Chain, draft: Draft) -> list[Draft]:
    """The transfers on time that a search from `draft` finds, cheapest first."""
    spiral = draft.revolutions >= _SPIRAL or not draft.on_time
    found = [draft, *(_spirals(chain, draft) if spiral else ())]
    if draft.revolutions < _SPIRAL or chain.course.near.e >= OPEN:
        found += _each_departure(chain, draft)
    found = sorted((draft for draft in found if draft.on_time), key=lambda draft: draft.merit)
    if found and chain.course.free_anchor:
        found[0] = descended(chain, found[0])
    return found


def _each_departure(chain: Chain, draft: Draft) -> Iterator[Draft]:
    last = draft
    for departure in np.sort(departures(chain) % TAU if chain.course.near.e < OPEN else departures(chain)):
        if departure == draft.unknowns[DEPARTURE]:
            continue
        moved = settled(chain, replace(last, unknowns=np.append(last.unknowns[:DEPARTURE], departure)))
        found = moved and timed(chain, moved)
        if found := found if found and found.on_time else first_draft(chain, departure):
            yield (last := found)


def _spirals(chain: Chain, draft: Draft) -> Iterator[Draft]:
    """Find the best point of arrival, add or drop whole revolutions, and then move either end to meet the time."""
    scans = [_scan(chain, draft, 0.5)]
    best = min(scans[0], key=lambda sample: sample.merit)
    if not draft.on_time or np.ptp([sample.merit for sample in scans[0]]) > _ALIKE:
        for _ in range(_MAX_JUMPS):
            laps = round(best.revolutions * math.expm1(-best.lateness))
            if not laps or (moved := stretched(chain, best, best.angle + TAU * laps)) is None:
                break
            best = moved
        scans.append(_scan(chain, best, 0.75))
    if chain.course.free_anchor and chain.course.near.e < OPEN:
        scans.append(_scan(chain, best, 0.75, departure=True))
    brackets = [pair for scan in scans for pair in pairwise(scan) if pair[0].lateness * pair[1].lateness < 0]
    brackets.sort(key=lambda pair: np.dot(_weights(*pair), [sample.merit for sample in pair]))
    yield from filter(None, (_on_time(chain, *pair) for pair in brackets[:_FINALISTS]))


def _scan(chain: Chain, centre: Draft, laps: float, departure: bool = False) -> list[Draft]:
    """The transfers, in order, with one end moved up to `laps` to either side. A side stops where there is none."""
    sides = []
    for sign in (-1, 1):
        side, slope = [centre], np.zeros_like(centre.place)
        slope[-3:] = centre.unknowns[SPAN] / centre.angle, -float(departure), 1.0
        while abs(side[-1].angle - centre.angle) < TAU * (laps - 0.5 / _SAMPLES):
            last = side[-1]
            places = (last.place + sign * share * TAU / _SAMPLES * slope for share in _SHORTENINGS)
            if not (ahead := next(filter(None, (shifted(chain, last, place) for place in places)), None)):
                break
            side.append(ahead)
            slope[:-2] = (ahead.place - last.place)[:-2] / (ahead.angle - last.angle)
        sides.append(side)
    return sides[0][::-1] + sides[1][1:]


def _on_time(chain: Chain, one: Draft, other: Draft) -> Draft | None:
    """False position between a transfer that is early and one that is late."""
    for _ in range(_MAX_SECANTS):
        share = np.clip(_weights(one, other)[1], 0.05, 0.95)
        between = shifted(chain, one, one.place + share * (other.place - one.place))
        if between is None or between.on_time:
            return between
        one, other = between, other if between.lateness * other.lateness < 0 else one
    return None


def _weights(one: Draft, other: Draft) -> Array:
    """Of the two, at the point between them that is on time."""
    weights = np.abs([other.lateness, one.lateness])
    return weights / weights.sum()
