"""Initial guesses: the cheapest Lambert arcs, or pairs of arcs, over the end coasts, revolutions and branches.

The search is an evolution strategy from a fixed seed. It draws candidates at random, keeps a varied set of the cheapest
as parents, and in each generation replaces every parent by the best of itself and its mutations.
"""

from typing import NamedTuple, Self, get_args

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from trajopt.astro.kepler import inverse_a, kepler
from trajopt.astro.lambert import Branch, solve_lambert
from trajopt.astro.universal_coast import coast, universal_anomaly_between
from trajopt.base import progress
from trajopt.base.maths import TAU, Array, local_axes, to_rtn, unit
from trajopt.solvers.impulses.sequence import ImpulseSequence, ScaledProblem

# The size of the search. A tenth of the samples doubles IPOPT's work on a random pair of ellipses in the tests, and no
# generations multiplies it by five in test_no_path_above_the_floor_is_said_so.
_SAMPLES, _PARENTS, _OFFSPRING, _GENERATIONS = 12_000, 60, 16, 16
_MIN_STEP, _MAX_STEP = 1e-3, 0.5  # of a mutation, in revolutions; the steps are log-uniform

# The distribution of the samples. Many optima have no coast at an end: if all samples coast, IPOPT's work doubles on a
# random pair of ellipses in the tests. A few arcs go against the spacecraft's motion, for a target that does.
_COAST_PROBABILITY, _PROGRADE_PROBABILITY = 0.7, 0.85
_SPARE_REVOLUTIONS = 1.5  # of an arc, beyond the end orbits'; with none, impulses-two-not-optimal costs 5% more

# The selection. IPOPT takes 3.5 times the work without the first penalty, and 1.6 times without the second, in
# test_a_floor_that_rules_out_the_inner_path_gives_prussing_and_chius_outer_one.
_DEPTH_PENALTY = 4.0  # canonical Δv for each unit of depth below the least radius: more than lifting a periapsis takes
_CROWDING_PENALTY = 3.0  # relative, once candidates with the same number of revolutions have taken every place
_DUPLICATE_COST = 2e-3  # relative difference in cost, within which two parents have converged on one optimum
_SHORTLIST = 50  # a cap on the candidates that are looked at for each place

# A candidate is a row of genes, each from 0 to 1. The continuous ones mutate: the coasts at the two ends, the point of
# departure if it is free, and the time and place of the waypoint at which two arcs join.
_FIRST_COAST, _LAST_COAST, _DEPARTURE, _WAYPOINT_TIME, _WAYPOINT_RADIUS, _WAYPOINT_ANGLE, _WAYPOINT_PLANE = range(7)
_CONTINUOUS = 7
_REVOLUTIONS, _BRANCH, _DIRECTION = range(3)  # these follow for each arc, and do not mutate


class _Candidates(NamedTuple):
    """Decoded candidates, with a row for each."""

    cost: Array  # with the penalty for being too low; infinite where there is no arc
    revolutions: Array  # about the body from start to end, which local refinement does not change
    departure_anomaly: Array
    anomalies: Array
    impulses: Array
    too_low: NDArray[np.bool_]

    def feasible(self) -> Self:
        """A copy in which those that pass below the least radius have an infinite cost."""
        return self._replace(cost=np.where(self.too_low, np.inf, self.cost))


def initial_guesses(problem: ScaledProblem, arcs: int, count: int) -> list[ImpulseSequence]:
    """Search for `count` different sequences of `arcs` Lambert arcs, and for more if some of those are too low."""
    random, decoder = np.random.default_rng(arcs), _Decoder(problem, arcs)
    genes = random.random((_SAMPLES, _CONTINUOUS + 3 * arcs))
    genes[:, [_FIRST_COAST, _LAST_COAST]] *= random.random((_SAMPLES, 2)) < _COAST_PROBABILITY
    found = decoder.decode(genes)
    genes = genes[sorted({*_select_varied(found, _PARENTS), *_select_varied(found.feasible(), _PARENTS // 2)})]
    if not len(genes):
        return []
    scale = np.ones(_CONTINUOUS)
    scale[[_FIRST_COAST, _LAST_COAST, _WAYPOINT_TIME, _WAYPOINT_RADIUS]] = 1 / max(decoder.revolutions, 1.0)
    for _ in range(_GENERATIONS):
        progress.check()
        offspring = np.repeat(genes[:, None], _OFFSPRING, axis=1)  # the first of each parent's is left unchanged
        step = np.exp(random.uniform(np.log(_MIN_STEP), np.log(_MAX_STEP), (len(genes), _OFFSPRING - 1, 1)))
        offspring[:, 1:, :_CONTINUOUS] += step * scale * random.normal(size=offspring[:, 1:, :_CONTINUOUS].shape) / 2
        offspring[..., [_DEPARTURE, _WAYPOINT_ANGLE]] %= 1
        offspring = np.clip(offspring, 0, 1)
        cost = decoder.decode(offspring.reshape(-1, genes.shape[1])).cost.reshape(-1, _OFFSPRING)
        genes = offspring[np.arange(len(genes)), cost.argmin(axis=1)]
    found = decoder.decode(genes)
    chosen = _select_varied(found, count, _DUPLICATE_COST)
    # IPOPT may fail to lift a candidate that is too low, so such a one does not displace a feasible one.
    chosen += [n for n in _select_varied(found.feasible(), count, _DUPLICATE_COST) if n not in chosen]
    return [ImpulseSequence(problem, found.anomalies[n], found.impulses[n], found.departure_anomaly[n]) for n in chosen]


def _select_varied(found: _Candidates, count: int, duplicate_cost: float = 0.0) -> list[int]:
    """Select the cheapest, with each penalised for every cheaper one that makes the same number of revolutions."""
    order = np.argsort(found.cost)[: min(np.isfinite(found.cost).sum(), _SHORTLIST * count)]
    costs_by_revolutions: dict[float, list[float]] = {}
    ranked = []
    for n in order:
        cost, cheaper = found.cost[n], costs_by_revolutions.setdefault(found.revolutions[n], [])
        if not cheaper or cost > cheaper[-1] * (1 + duplicate_cost):
            ranked.append((cost * (1 + _CROWDING_PENALTY * len(cheaper) / count), n))
            cheaper.append(cost)
    return [n for _, n in sorted(ranked)[:count]]


class _Decoder:
    """Turns rows of genes into coasts, impulses and costs."""

    def __init__(self, problem: ScaledProblem, arcs: int) -> None:
        self._problem, self._arcs = problem, arcs
        (r0, v0), (r1, v1), duration = problem.start, problem.end, problem.duration
        self._max_first_coast = universal_anomaly_between(r0, v0, *kepler(r0, v0, duration, 1.0), duration)
        self._max_last_coast = universal_anomaly_between(*kepler(r1, v1, -duration, 1.0), r1, v1, duration)
        alphas = np.array([inverse_a(r0, v0), inverse_a(r1, v1)])
        self._max_departure = TAU / np.sqrt(alphas[0]) if problem.free_departure else 0.0
        self._sizes = np.array([norm(r0), norm(r1), *(1 / alphas[alphas > 0])])
        self._mean_motions = np.sort(np.maximum(alphas, 0.0) ** 1.5)
        self.revolutions = duration * self._mean_motions[-1] / TAU  # of the faster orbit

    @np.errstate(all="ignore")  # a candidate with no arc is NaN throughout
    def decode(self, genes: Array) -> _Candidates:
        problem, (end_r, end_v) = self._problem, self._problem.end
        departure = genes[:, _DEPARTURE] * self._max_departure
        anomalies = [genes[:, _FIRST_COAST] * self._max_first_coast, genes[:, _LAST_COAST] * self._max_last_coast]
        start = coast(*problem.start, departure)
        first = coast(start.r, start.v, anomalies[0])
        last = coast(end_r, -end_v, anomalies[1])  # backwards from the end
        time = problem.duration - first.time - last.time
        points, times = [first.r, last.r], [time]
        if self._arcs == 2:
            points.insert(1, self._waypoint(genes))
            times = [time * genes[:, _WAYPOINT_TIME], time * (1 - genes[:, _WAYPOINT_TIME])]

        v, impulses = first.v, []
        lowest = np.minimum(first.lowest, last.lowest)
        swept = _angle_swept(start.r, start.v, first.r, anomalies[0])
        swept = swept + _angle_swept(end_r, -end_v, last.r, anomalies[1])
        for n, (r0, r1, time) in enumerate(zip(points, points[1:], times, strict=False)):
            v0, v1 = self._solve_arc(r0, r1, time, np.cross(r0, v), genes[:, _CONTINUOUS + 3 * n :])
            anomaly = universal_anomaly_between(r0, v0, r1, v1, time)
            anomalies.insert(-1, anomaly)
            impulses.append(to_rtn(r0, v, v0 - v))
            lowest = np.minimum(lowest, coast(r0, v0, anomaly).lowest)
            swept = swept + _angle_swept(r0, v0, r1, anomaly)
            v = v1
        impulses.append(to_rtn(last.r, v, -last.v - v))

        depth = np.maximum(problem.min_radius - lowest, 0)
        cost = np.nan_to_num(norm(impulses, axis=2).sum(axis=0) + _DEPTH_PENALTY * depth, nan=np.inf)
        revolutions = np.round((swept - _angle_swept(start.r, start.v, end_r, 0.0)) / TAU)
        return _Candidates(cost, revolutions, departure, np.stack(anomalies, 1), np.stack(impulses, 1), depth > 0)

    def _waypoint(self, genes: Array) -> Array:
        """The position where two arcs join: between the planes, from below both orbits to as far as the time allows."""
        problem, angle = self._problem, TAU * genes[:, _WAYPOINT_ANGLE, None]
        axes, pole = local_axes(*problem.start), unit(np.cross(*problem.end))
        in_plane = np.cos(angle) * axes[:, 0] + np.sin(angle) * axes[:, 1]
        direction = unit(in_plane - (genes[:, _WAYPOINT_PLANE] * (in_plane @ pole))[:, None] * pole)
        low = max(problem.min_radius, self._sizes.min() / 2)
        high = 2 * max(self._sizes.max(), (problem.duration / TAU) ** (2 / 3))
        return direction * (low * (high / low) ** genes[:, _WAYPOINT_RADIUS, None])

    def _solve_arc(self, r0: Array, r1: Array, time: Array, momentum: Array, genes: Array) -> tuple[Array, Array]:
        """Solve Lambert's problem for both velocities, with about as many revolutions as the end orbits would make."""
        fewest, most = np.maximum(time, 0) * self._mean_motions[:, None] / TAU
        min_energy_a = (norm(r0, axis=1) + norm(r1, axis=1) + norm(r1 - r0, axis=1)) / 4
        limit = np.maximum(time, 0) / TAU / min_energy_a**1.5  # no arc makes more revolutions
        low, high = np.minimum(fewest, limit) - _SPARE_REVOLUTIONS, np.minimum(most + _SPARE_REVOLUTIONS, limit)
        revolutions = np.nan_to_num(np.floor(np.maximum(low + genes[:, _REVOLUTIONS] * (high - low), 0)))
        pole = np.where(genes[:, _DIRECTION, None] < _PROGRADE_PROBABILITY, momentum, -momentum)
        pole[~pole.any(axis=1)] = np.nan
        velocities = np.empty((2, *r0.shape))
        for n, branch in enumerate(get_args(Branch)):
            rows = np.round(genes[:, _BRANCH]) == n
            velocities[:, rows] = solve_lambert(
                r0[rows], r1[rows], time[rows], 1.0, revolutions=revolutions[rows], branch=branch, pole=pole[rows]
            )[:2]
        return velocities[0], velocities[1]


def _angle_swept(r0: Array, v0: Array, r1: Array, anomaly: Array | float) -> Array:
    """The transfer angle of a coast, with its whole revolutions."""
    angle = np.arctan2(np.vecdot(np.cross(r0, r1), unit(np.cross(r0, v0))), np.vecdot(r0, r1))
    whole = np.floor(anomaly * np.sqrt(np.maximum(inverse_a(r0, v0), 0)) / TAU)
    return (angle + 1e-9) % TAU + TAU * whole  # the offset keeps an empty coast from rounding to a revolution
