"""Where the optimiser starts: the cheapest Lambert arcs, and pairs of arcs, over every coast, lap count and branch.

Candidates are drawn at random from a fixed seed, and the best of each kind then creep downhill together.
"""

from typing import NamedTuple, Self, get_args

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from trajopt.astro.kepler import kepler
from trajopt.astro.lambert import Branch, solve_lambert
from trajopt.astro.universal_coast import coast, inverse_a, universal_anomaly_between
from trajopt.base import progress
from trajopt.base.maths import TAU, Array, local_axes, unit
from trajopt.solvers.impulses.itinerary import Itinerary, Trip

_DRAWS, _SURVIVORS, _OFFSPRING, _ROUNDS = 12_000, 60, 16, 16
_LEAST_STEP, _GREATEST_STEP = 1e-3, 0.5  # of a survivor, in laps
_COASTING = 0.7  # share of the draws that coast at each end: many optima do not
_SAME_WAY = 0.85  # share of the arcs that go round the way that the spacecraft is going
_SPARE_LAPS = 1.5  # fewer or more than either orbit makes in the time, which an arc may have
_CROWDING = 3.0  # how much dearer a candidate counts once its lap count has taken every place
_SHORTLIST = 50  # candidates looked at for each place
_SINKING_COST = 4.0  # speeds charged for each radius below the floor: more than it takes to lift a periapsis
_ALIKE = 2e-3  # two candidates whose costs are this close are taken for one

# A candidate is a row of numbers from 0 to 1. First come those that creep: the coasts at the two ends, the departure
# point if it is free, and when and where two arcs join. Then three choose each arc: its laps, branch and direction.
_LEAVE, _JOIN, _PHASE, _WHEN, _RADIUS, _ANGLE, _PLANE = range(7)
_CREEPING = 7
_SIZE, _BRANCH, _SENSE = range(3)


class _Candidates(NamedTuple):
    cost: Array  # with the charge for sinking; infinite where there is no arc
    laps: Array  # whole turns about the body from start to end: an optimiser does not change this
    phase: Array
    spans: Array
    impulses: Array
    sinks: NDArray[np.bool_]

    def clear(self) -> Self:
        """With those that sink below the floor ruled out."""
        return self._replace(cost=np.where(self.sinks, np.inf, self.cost))


def seeds(trip: Trip, arcs: int, count: int) -> list[Itinerary]:
    """About `count` different itineraries of `arcs` Lambert arcs: the best of each lap count, and the next best."""
    random, pool = np.random.default_rng(arcs), _Pool(trip, arcs)
    genes = random.random((_DRAWS, _CREEPING + 3 * arcs))
    genes[:, [_LEAVE, _JOIN]] *= random.random((_DRAWS, 2)) < _COASTING
    found = pool.validate_trajectory(genes)
    genes = genes[sorted({*_varied(found, _SURVIVORS), *_varied(found.clear(), _SURVIVORS // 2)})]
    if not len(genes):
        return []
    reach = np.ones(_CREEPING)
    reach[[_LEAVE, _JOIN, _WHEN, _RADIUS]] = 1 / max(pool.laps, 1.0)
    for _ in range(_ROUNDS):
        progress.check()
        family = np.repeat(genes[:, None], _OFFSPRING, axis=1)
        step = np.exp(random.uniform(np.log(_LEAST_STEP), np.log(_GREATEST_STEP), (len(genes), _OFFSPRING - 1, 1)))
        family[:, 1:, :_CREEPING] += step * reach * random.normal(size=family[:, 1:, :_CREEPING].shape) / 2
        family[..., [_PHASE, _ANGLE]] %= 1
        family = np.clip(family, 0, 1)
        cost = pool.validate_trajectory(family.reshape(-1, genes.shape[1])).cost.reshape(-1, _OFFSPRING)
        genes = family[np.arange(len(genes)), cost.argmin(axis=1)]
    found = pool.validate_trajectory(genes)
    chosen = _varied(found, count, _ALIKE)
    # One that sinks may be past saving, so it does not take the place of one that is clear of the floor.
    chosen += [n for n in _varied(found.clear(), count, _ALIKE) if n not in chosen]
    return [Itinerary(trip, found.spans[n], found.impulses[n], found.phase[n]) for n in chosen]


def _varied(found: _Candidates, count: int, alike: float = 0.0) -> list[int]:
    """The cheapest, with each charged a share more for every cheaper one that has its lap count."""
    order = np.argsort(found.cost)[: min(np.isfinite(found.cost).sum(), _SHORTLIST * count)]
    seen: dict[float, list[float]] = {}
    ranked = []
    for n in order:
        cost, cheaper = found.cost[n], seen.setdefault(found.laps[n], [])
        if not cheaper or cost > cheaper[-1] * (1 + alike):
            ranked.append((cost * (1 + _CROWDING * len(cheaper) / count), n))
            cheaper.append(cost)
    return [n for _, n in sorted(ranked)[:count]]


class _Pool:
    """Turns rows of numbers into itineraries."""

    def __init__(self, trip: Trip, arcs: int) -> None:
        self._trip, self._arcs = trip, arcs
        (r0, v0), (r1, v1), duration = trip.start, trip.end, trip.duration
        self._leave = universal_anomaly_between(r0, v0, *kepler(r0, v0, duration, 1.0), duration)
        self._join = universal_anomaly_between(*kepler(r1, v1, -duration, 1.0), r1, v1, duration)
        alphas = np.array([inverse_a(r0, v0), inverse_a(r1, v1)])
        self._lap = TAU / np.sqrt(alphas[0]) if trip.free_departure else 0.0
        self._sizes = np.array([norm(r0), norm(r1), *(1 / alphas[alphas > 0])])
        self._motions = np.maximum(alphas, 0.0) ** 1.5
        self.laps = duration * self._motions.max() / TAU
        self._axes = local_axes(r0, v0)

    def validate_trajectory(self, genes: Array) -> _Candidates:
        with np.errstate(all="ignore"):  # a candidate with no arc is NaN throughout
            return self._judge(genes)

    def _judge(self, genes: Array) -> _Candidates:
        trip, phase = self._trip, genes[:, _PHASE] * self._lap
        start = coast(*trip.start, phase)
        spans = [genes[:, _LEAVE] * self._leave, genes[:, _JOIN] * self._join]
        first, last = coast(start.r, start.v, spans[0]), coast(trip.end[0], -trip.end[1], spans[1])
        time = trip.duration - first.time - last.time
        points, times = [first.r, last.r], [time]
        if self._arcs == 2:
            points.insert(1, self._waypoint(genes, first.r))
            times = [time * genes[:, _WHEN], time * (1 - genes[:, _WHEN])]

        v, impulses, lowest = first.v, [], np.minimum(first.lowest, last.lowest)
        swept = _swept(start.r, start.v, first.r, spans[0]) + _swept(trip.end[0], -trip.end[1], last.r, spans[1])
        for n, (r0, r1, time) in enumerate(zip(points, points[1:], times, strict=False)):
            v0, v1 = self._arc(r0, r1, time, np.cross(r0, v), genes[:, _CREEPING + 3 * n :])
            span = universal_anomaly_between(r0, v0, r1, v1, time)
            spans.insert(-1, span)
            impulses.append(_impulse(r0, v, v0))
            lowest, swept, v = np.minimum(lowest, coast(r0, v0, span).lowest), swept + _swept(r0, v0, r1, span), v1
        impulses.append(_impulse(last.r, v, -last.v))

        cost = norm(impulses, axis=2).sum(axis=0) + _SINKING_COST * np.maximum(trip.floor - lowest, 0)
        laps = np.round((swept - _swept(start.r, start.v, trip.end[0], 0.0)) / TAU)
        return _Candidates(
            np.nan_to_num(cost, nan=np.inf), laps, phase, np.stack(spans, 1), np.stack(impulses, 1), lowest < trip.floor
        )

    def _waypoint(self, genes: Array, departure: Array) -> Array:
        """Between the two planes, and from below both orbits to as far out as there is time for."""
        angle = TAU * genes[:, _ANGLE, None]
        along = np.cos(angle) * self._axes[:, 0] + np.sin(angle) * self._axes[:, 1]
        pole = unit(np.cross(*self._trip.end))
        direction = unit(along - (genes[:, _PLANE] * (along @ pole))[:, None] * pole)
        low = max(self._trip.floor, self._sizes.min() / 2)
        high = 2 * max(self._sizes.max(), (self._trip.duration / TAU) ** (2 / 3))
        return direction * (low * (high / low) ** genes[:, _RADIUS, None])

    def _arc(self, r0: Array, r1: Array, time: Array, momentum: Array, genes: Array) -> tuple[Array, Array]:
        """Mostly the way that the spacecraft is going, in about as many laps as one of the two orbits would make."""
        fewest, most = np.maximum(time, 0) * np.sort(self._motions)[:, None] / TAU
        quickest = (
            np.maximum(time, 0) / TAU / ((norm(r0, axis=1) + norm(r1, axis=1) + norm(r1 - r0, axis=1)) / 4) ** 1.5
        )
        low, high = np.minimum(fewest, quickest) - _SPARE_LAPS, np.minimum(most + _SPARE_LAPS, quickest)
        laps = np.nan_to_num(np.floor(np.maximum(low + genes[:, _SIZE] * (high - low), 0)))
        pole = np.where(genes[:, _SENSE, None] < _SAME_WAY, momentum, -momentum)
        pole[~pole.any(axis=1)] = np.nan
        velocities = np.empty((2, *r0.shape))
        for n, branch in enumerate(get_args(Branch)):
            rows = np.round(genes[:, _BRANCH]) == n
            arcs = solve_lambert(
                r0[rows], r1[rows], time[rows], 1.0, revolutions=laps[rows], branch=branch, pole=pole[rows]
            )
            velocities[:, rows] = arcs[:2]
        return velocities[0], velocities[1]


def _impulse(r: Array, before: Array, after: Array) -> Array:
    """In local axes."""
    return np.einsum("nij,ni->nj", local_axes(r, before), after - before)


def _swept(r0: Array, v0: Array, r1: Array, span: Array | float) -> Array:
    """The angle through which a coast turns, with its whole laps."""
    angle = np.arctan2(np.vecdot(np.cross(r0, r1), unit(np.cross(r0, v0))), np.vecdot(r0, r1))
    whole = np.floor(span * np.sqrt(np.maximum(inverse_a(r0, v0), 0)) / TAU)
    return (angle + 1e-9) % TAU + TAU * whole  # nudged, so that no coast at all is not a lap
