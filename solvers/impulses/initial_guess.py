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
from trajopt.solvers.impulses.sequence import ImpulseSequence, ScaledProblem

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
    revolutions: Array  # whole turns about the body from start to end: an optimiser does not change this
    phase: Array
    anomalies: Array
    impulses: Array
    sinks: NDArray[np.bool_]

    def clear(self) -> Self:
        """With those that sink below the floor ruled out."""
        return self._replace(cost=np.where(self.sinks, np.inf, self.cost))


def initial_guesses(scaled: ScaledProblem, arcs: int, count: int) -> list[ImpulseSequence]:
    """About `count` different itineraries of `arcs` Lambert arcs: the best of each lap count, and the next best."""
    random, decoder = np.random.default_rng(arcs), _Decoder(scaled, arcs)
    genes = random.random((_DRAWS, _CREEPING + 3 * arcs))
    genes[:, [_LEAVE, _JOIN]] *= random.random((_DRAWS, 2)) < _COASTING
    found = decoder.evaluate(genes)
    genes = genes[sorted({*_varied(found, _SURVIVORS), *_varied(found.clear(), _SURVIVORS // 2)})]
    if not len(genes):
        return []
    reach = np.ones(_CREEPING)
    reach[[_LEAVE, _JOIN, _WHEN, _RADIUS]] = 1 / max(decoder.revolutions, 1.0)
    for _ in range(_ROUNDS):
        progress.check()
        family = np.repeat(genes[:, None], _OFFSPRING, axis=1)
        step = np.exp(random.uniform(np.log(_LEAST_STEP), np.log(_GREATEST_STEP), (len(genes), _OFFSPRING - 1, 1)))
        family[:, 1:, :_CREEPING] += step * reach * random.normal(size=family[:, 1:, :_CREEPING].shape) / 2
        family[..., [_PHASE, _ANGLE]] %= 1
        family = np.clip(family, 0, 1)
        cost = decoder.evaluate(family.reshape(-1, genes.shape[1])).cost.reshape(-1, _OFFSPRING)
        genes = family[np.arange(len(genes)), cost.argmin(axis=1)]
    found = decoder.evaluate(genes)
    chosen = _varied(found, count, _ALIKE)
    # One that sinks may be past saving, so it does not take the place of one that is clear of the floor.
    chosen += [n for n in _varied(found.clear(), count, _ALIKE) if n not in chosen]
    return [ImpulseSequence(scaled, found.anomalies[n], found.impulses[n], found.phase[n]) for n in chosen]


def _varied(found: _Candidates, count: int, alike: float = 0.0) -> list[int]:
    """The cheapest, with each charged a share more for every cheaper one that has its lap count."""
    order = np.argsort(found.cost)[: min(np.isfinite(found.cost).sum(), _SHORTLIST * count)]
    seen: dict[float, list[float]] = {}
    ranked = []
    for n in order:
        cost, cheaper = found.cost[n], seen.setdefault(found.revolutions[n], [])
        if not cheaper or cost > cheaper[-1] * (1 + alike):
            ranked.append((cost * (1 + _CROWDING * len(cheaper) / count), n))
            cheaper.append(cost)
    return [n for _, n in sorted(ranked)[:count]]


class _Decoder:
    """Turns rows of numbers into itineraries."""

    def __init__(self, scaled: ScaledProblem, arcs: int) -> None:
        self._scaled, self._arcs = scaled, arcs
        (r0, v0), (r1, v1), duration = scaled.start, scaled.end, scaled.duration
        self._leave = universal_anomaly_between(r0, v0, *kepler(r0, v0, duration, 1.0), duration)
        self._join = universal_anomaly_between(*kepler(r1, v1, -duration, 1.0), r1, v1, duration)
        alphas = np.array([inverse_a(r0, v0), inverse_a(r1, v1)])
        self._lap = TAU / np.sqrt(alphas[0]) if scaled.free_departure else 0.0
        self._sizes = np.array([norm(r0), norm(r1), *(1 / alphas[alphas > 0])])
        self._motions = np.maximum(alphas, 0.0) ** 1.5
        self.revolutions = duration * self._motions.max() / TAU
        self._axes = local_axes(r0, v0)

    def evaluate(self, genes: Array) -> _Candidates:
        with np.errstate(all="ignore"):  # a candidate with no arc is NaN throughout
            return self._evaluate(genes)

    def _evaluate(self, genes: Array) -> _Candidates:
        scaled, phase = self._scaled, genes[:, _PHASE] * self._lap
        start = coast(*scaled.start, phase)
        anomalies = [genes[:, _LEAVE] * self._leave, genes[:, _JOIN] * self._join]
        first, last = coast(start.r, start.v, anomalies[0]), coast(scaled.end[0], -scaled.end[1], anomalies[1])
        time = scaled.duration - first.time - last.time
        points, times = [first.r, last.r], [time]
        if self._arcs == 2:
            points.insert(1, self._waypoint(genes, first.r))
            times = [time * genes[:, _WHEN], time * (1 - genes[:, _WHEN])]

        v, impulses, lowest = first.v, [], np.minimum(first.lowest, last.lowest)
        swept = _swept(start.r, start.v, first.r, anomalies[0]) + _swept(
            scaled.end[0], -scaled.end[1], last.r, anomalies[1]
        )
        for n, (r0, r1, time) in enumerate(zip(points, points[1:], times, strict=False)):
            v0, v1 = self._arc(r0, r1, time, np.cross(r0, v), genes[:, _CREEPING + 3 * n :])
            anomaly = universal_anomaly_between(r0, v0, r1, v1, time)
            anomalies.insert(-1, anomaly)
            impulses.append(_impulse(r0, v, v0))
            lowest, swept, v = (
                np.minimum(lowest, coast(r0, v0, anomaly).lowest),
                swept + _swept(r0, v0, r1, anomaly),
                v1,
            )
        impulses.append(_impulse(last.r, v, -last.v))

        cost = norm(impulses, axis=2).sum(axis=0) + _SINKING_COST * np.maximum(scaled.floor - lowest, 0)
        revolutions = np.round((swept - _swept(start.r, start.v, scaled.end[0], 0.0)) / TAU)
        return _Candidates(
            np.nan_to_num(cost, nan=np.inf),
            revolutions,
            phase,
            np.stack(anomalies, 1),
            np.stack(impulses, 1),
            lowest < scaled.floor,
        )

    def _waypoint(self, genes: Array, departure: Array) -> Array:
        """Between the two planes, and from below both orbits to as far out as there is time for."""
        angle = TAU * genes[:, _ANGLE, None]
        along = np.cos(angle) * self._axes[:, 0] + np.sin(angle) * self._axes[:, 1]
        pole = unit(np.cross(*self._scaled.end))
        direction = unit(along - (genes[:, _PLANE] * (along @ pole))[:, None] * pole)
        low = max(self._scaled.floor, self._sizes.min() / 2)
        high = 2 * max(self._sizes.max(), (self._scaled.duration / TAU) ** (2 / 3))
        return direction * (low * (high / low) ** genes[:, _RADIUS, None])

    def _arc(self, r0: Array, r1: Array, time: Array, momentum: Array, genes: Array) -> tuple[Array, Array]:
        """Mostly the way that the spacecraft is going, in about as many laps as one of the two orbits would make."""
        fewest, most = np.maximum(time, 0) * np.sort(self._motions)[:, None] / TAU
        quickest = (
            np.maximum(time, 0) / TAU / ((norm(r0, axis=1) + norm(r1, axis=1) + norm(r1 - r0, axis=1)) / 4) ** 1.5
        )
        low, high = np.minimum(fewest, quickest) - _SPARE_LAPS, np.minimum(most + _SPARE_LAPS, quickest)
        revolutions = np.nan_to_num(np.floor(np.maximum(low + genes[:, _SIZE] * (high - low), 0)))
        pole = np.where(genes[:, _SENSE, None] < _SAME_WAY, momentum, -momentum)
        pole[~pole.any(axis=1)] = np.nan
        velocities = np.empty((2, *r0.shape))
        for n, branch in enumerate(get_args(Branch)):
            rows = np.round(genes[:, _BRANCH]) == n
            arcs = solve_lambert(
                r0[rows], r1[rows], time[rows], 1.0, revolutions=revolutions[rows], branch=branch, pole=pole[rows]
            )
            velocities[:, rows] = arcs[:2]
        return velocities[0], velocities[1]


def _impulse(r: Array, before: Array, after: Array) -> Array:
    """In local axes."""
    return np.einsum("nij,ni->nj", local_axes(r, before), after - before)


def _swept(r0: Array, v0: Array, r1: Array, anomaly: Array | float) -> Array:
    """The angle through which a coast turns, with its whole laps."""
    angle = np.arctan2(np.vecdot(np.cross(r0, r1), unit(np.cross(r0, v0))), np.vecdot(r0, r1))
    whole = np.floor(anomaly * np.sqrt(np.maximum(inverse_a(r0, v0), 0)) / TAU)
    return (angle + 1e-9) % TAU + TAU * whole  # nudged, so that no coast at all is not a lap
