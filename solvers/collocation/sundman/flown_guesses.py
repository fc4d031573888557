"""First guesses that are flown: many steering laws are tried, and the best few that differ are kept.

The laws are drawn with a fixed seed, and the best are then varied for a few generations. Thrust along the velocity and
thrust against it are always among them. A flight is cut where its score is least, and need not reach the target.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import Classical, classical_to_cartesian
from trajopt.base import progress
from trajopt.base.maths import TAU, Array, unit
from trajopt.solvers.collocation.sundman import steering_laws as law
from trajopt.solvers.collocation.sundman.arrival import target_coast
from trajopt.solvers.collocation.sundman.model import CONSUMPTION, SIZE, TIME, Model, R, V
from trajopt.solvers.collocation.sundman.path import CLEARANCE, MAX_SPAN, Path, distinct
from trajopt.solvers.collocation.sundman.steering_laws import CLOCK, CONTROL, REMAINING, SteeringLaws

_LAWS, _GENERATIONS, _PARENTS, _CHILDREN = 96, 3, 6, 6  # a flight costs about a thousandth of an NLP
_WEIGHT_SPREAD, _SPREAD = 0.8, 0.3  # of a child about its parent: in the logarithms of the weights, and in the rest
_MAX_BATCHES = 100  # of one flight; it only ends the loop
# The estimate of what remains is optimistic, and a law is clumsy at its end. A score charges it so many times.
_REMAINING_WEIGHT = 4.0
_MAX_SPENT = 1.2  # times the best score, at which a flight is given up


class _Flight(NamedTuple):
    score: float
    rows: Array  # as far as the one with that score
    law: Array

    @property
    def path(self) -> Path:
        controls = np.vstack([self.rows[1:, CONTROL], self.rows[-1:, CONTROL]])
        return Path(self.rows[:, CLOCK], self.rows[:, :SIZE], controls)


def flown_paths(
    laws: SteeringLaws, count: int, duration: float = math.inf, throttles: tuple[float, float] = (1.0, 1.0)
) -> list[Path]:
    """Up to `count` flights that differ, best first, within a `duration` and a range of `throttles`."""
    rng, model = np.random.default_rng(0), laws.model
    first = laws.first_rows(_departures(model, rng))
    flights = _fly(laws, first, _draw(rng, first, throttles), duration, math.inf)
    for _ in range(_GENERATIONS):
        parents = sorted(flights, key=lambda flight: flight.score)[:_PARENTS] * _CHILDREN
        children, first = (np.array(rows) for rows in zip(*((one.law, one.rows[0]) for one in parents), strict=True))
        noise = _SPREAD * rng.normal(size=children.shape)
        noise[:, law.WEIGHTS] *= _WEIGHT_SPREAD / _SPREAD
        directions = unit(children[:, law.DIRECTION] + noise[:, law.DIRECTION])
        children = children * np.exp(noise)
        children[:, law.DIRECTION] = directions
        children[:, law.THROTTLE] = children[:, law.THROTTLE].clip(*throttles)
        flights += _fly(laws, first, children, duration, parents[0].score)
    ranked = sorted(flights, key=lambda flight: flight.score)
    return distinct(((flight.score, flight.path) for flight in ranked), count, model)


def _departures(model: Model, rng: np.random.Generator) -> Array:
    """The state from which each flight starts: anywhere on the initial orbit, if the departure point is free."""
    states, orbit = np.tile(model.start, (_LAWS, 1)), model.ends[0]
    if model.problem.free_departure:
        reach = math.pi if orbit.e < 1 else 0.9 * math.acos(-1 / orbit.e)  # an open orbit stops short of its asymptotes
        r, v = classical_to_cartesian(Classical(*orbit[:5], rng.uniform(-reach, reach, _LAWS)), 1.0)
        states[:, R], states[:, V] = r.T, v.T
    return states


def _draw(rng: np.random.Generator, first: Array, throttles: tuple[float, float]) -> Array:
    """A law for each first row. A range that is clipped at 0 leaves some of them without that part of the lead-in."""
    laws = np.zeros((_LAWS, law.LAW_SIZE))
    laws[:, law.WEIGHTS] = 10 ** rng.uniform(-1.5, 0, (_LAWS, 4))
    laws[:, law.THROTTLE] = np.exp(rng.uniform(math.log(throttles[0]), math.log(throttles[1]), _LAWS))
    laws[:, law.COAST] = (throttles[0] < 1) * rng.uniform(-TAU, TAU, _LAWS).clip(0)
    most = np.minimum(first[:, REMAINING], np.maximum(norm(first[:, V], axis=1), 1))
    laws[:, law.LEAD_IN] = rng.uniform(-0.2, 1, _LAWS).clip(0) * most
    directions = rng.normal(size=(_LAWS, 3))
    directions[::2, 1:] /= 10  # half of them lie near the velocity or its opposite
    laws[:, law.DIRECTION] = unit(directions)
    # The first two thrust along the velocity and against it, at once and all the way.
    laws[:2, law.COAST], laws[:2, law.LEAD_IN] = 0.0, np.inf
    laws[:2, law.DIRECTION] = [[1, 0, 0], [-1, 0, 0]]
    return laws


def _fly(laws: SteeringLaws, latest: Array, drawn: Array, duration: float, best: float) -> list[_Flight]:
    """Fly each law from its row, for as long as it might come near the `best` score."""
    rows, scores = [[row[None]] for row in latest], [[np.full(1, np.inf)] for _ in latest]
    active, at_first = np.arange(len(drawn)), latest[:, REMAINING]
    for _ in range(_MAX_BATCHES):
        progress.check()
        batch = laws.advance(latest, drawn[active])
        is_finite = (np.abs(batch) < 1e100).all(axis=2)
        is_allowed = is_finite & (batch[..., CLOCK] < MAX_SPAN) & (batch[..., TIME] < duration)
        is_allowed[is_allowed] = norm(batch[is_allowed][:, R], axis=1) > CLEARANCE * laws.model.min_radius
        is_allowed = np.logical_and.accumulate(is_allowed, axis=1)
        score, is_scored = np.full(is_allowed.shape, np.inf), is_allowed & (batch[..., CONSUMPTION] > 0)
        score[is_scored] = _score(laws.model, batch[is_scored], at_first[active[np.nonzero(is_scored)[0]]])
        for n, flight in enumerate(active):
            rows[flight].append(batch[n])
            scores[flight].append(score[n])
        best = min(best, score.min())
        goes_on = is_allowed[:, -1] & (batch[:, -1, CONSUMPTION] < _MAX_SPENT * best)
        active, latest = active[goes_on], batch[goes_on, -1]
        if not len(active):
            break
    joined = zip(map(np.concatenate, scores), map(np.vstack, rows), drawn, strict=True)
    return [_Flight(score.min(), flight[: score.argmin() + 1], one) for score, flight, one in joined]


def _score(model: Model, rows: Array, at_first: Array) -> Array:
    """The consumption so far and a charge for what remains, which includes the distance from a point to meet.

    A strong engine in a hurry spends many times the estimate. So the score rises with the share that is left of what
    remained `at_first`, or else the best flight would be the one that stops at once.
    """
    remaining = rows[:, REMAINING]
    if model.problem.arrival == "point" and len(rows):
        distance = norm(rows[:, R] - target_coast(model, rows[:, TIME])[0], axis=1)
        remaining = np.hypot(remaining, distance / rows[:, TIME])
    left = np.minimum(rows[:, REMAINING] / (at_first + 1e-300), 1) if model.problem.arrival == "orbit" else 0.0
    return (rows[:, CONSUMPTION] + _REMAINING_WEIGHT * remaining) * (1 + _REMAINING_WEIGHT * left**2)
