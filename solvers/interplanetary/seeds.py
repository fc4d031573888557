"""Trial tours, grown leg by leg from Lambert arcs and resonant returns in a stochastic beam search."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.flyby import half_turn_sine, periapsis_speed
from trajopt.astro.lambert import solve_lambert
from trajopt.base import progress
from trajopt.base.maths import TAU, Array, local_axes, to_rtn
from trajopt.solvers.interplanetary.model import (
    ARRIVES,
    BACKWARD,
    COMMON,
    FORWARD,
    INCOMING,
    LEAVES,
    OUTGOING,
    PER_BURN,
    leg_slices,
)
from trajopt.tours.tour import Leg, Planet, Tour

_NICHE_SPEED = 0.05  # 1.5 km/s: tours whose excess speeds differ by this are both kept
_NICHE_DATES = 24  # niches into which the range of each date is divided
_LEAST_PERIOD = 0.8  # of the quicker body's, that an arc with whole revolutions may have
_MAX_TURNS = 6  # whole revolutions of a Lambert arc
# A resonant return takes so many of the body's years, in which the spacecraft makes so many revolutions.
_RESONANCES = [
    (years, turns)
    for years in range(1, 7)
    for turns in range(1, 7)
    if math.gcd(years, turns) == 1 and turns < 1.6 * years
]


class Beam(NamedTuple):
    """Partial tours: `legs[tour, leg]` has a leg's common variables, with its whole anomaly as `FORWARD`."""

    legs: Array
    costs: Array

    def take(self, chosen: Any) -> "Beam":
        return Beam(self.legs[chosen], self.costs[chosen])


class Grower:
    """Grows ballistic tours, keeping the best `width` of them from so many `arcs` on each leg.

    The mismatches of excess velocity at the flybys stand for the burns that a descent will find. Those are often far
    smaller, so unless a grower is given the `price` of a mismatch, it draws its own and adds noise to its costs.
    """

    def __init__(self, random: np.random.Generator, width: int, arcs: int, price: float | None = None) -> None:
        self._random, self._width, self._arcs = random, width, arcs
        self._price = price or random.uniform(0.3, 1.0)
        self._noise = 0.0 if price else random.uniform(0.0, 0.02)

    def grow(self, tour: Tour, beam: Beam | None = None) -> Beam:
        """Add every leg that the beam lacks."""
        while beam is None or (len(beam.costs) and beam.legs.shape[1] < len(tour.legs)):
            grown = 0 if beam is None else beam.legs.shape[1]
            beam = self.extend(tour, beam, is_last=grown + 1 == len(tour.legs))
        return beam

    def extend(self, tour: Tour, beam: Beam | None, *, is_last: bool) -> Beam:
        """Add one leg: draw arcs onwards from random tours of the beam, and keep the best."""
        progress.check()
        random, count = self._random, self._arcs
        beam = beam or Beam(np.zeros((1, 0, COMMON)), np.zeros(1))
        number, parents = beam.legs.shape[1], random.integers(len(beam.costs), size=count)
        leg, origin = tour.legs[number], tour.planets[number]
        if number:
            before = beam.legs[parents, -1]
            shortest, longest = tour.legs[number - 1].stay or (0.0, 0.0)
            launched = beam.legs[parents, 0, LEAVES]
            leaves = before[:, ARRIVES] + random.uniform(shortest, longest, count)
            speeds = norm(before[:, INCOMING], axis=1)
        else:
            launched = leaves = random.uniform(0, tour.window, count)
            speeds = random.uniform(0.02, 0.15 + tour.free_speed, count)
        # The range of each later leg's duration, with any stay before it. This leg has to leave time for those.
        later = [
            np.add(one.duration, other.stay or 0)
            for other, one in zip(tour.legs[number:], tour.legs[number + 1 :], strict=False)
        ]
        least, most = (
            np.clip(launched + total - rest - leaves, *leg.duration)
            for total, rest in zip(tour.duration, sum(later, np.zeros(2))[::-1], strict=True)
        )
        rows, kept = self._arcs_of(origin, leg, leaves, least, np.maximum(least, most), speeds)
        is_late = rows[:, ARRIVES] - launched[kept] > tour.duration[1] - sum(span[0] for span in later) + 0.1
        costs = beam.costs[parents[kept]] + self._leaving(tour, number, beam.legs[parents[kept], -1:], rows) + is_late
        costs += self._arriving(tour, norm(rows[:, INCOMING], axis=1)) if is_last else 0.0
        dates = launched[kept], rows[:, LEAVES], rows[:, ARRIVES]
        chosen = self._choose(costs, dates, norm(rows[:, INCOMING], axis=1))
        return Beam(np.concatenate([beam.legs[parents[kept[chosen]]], rows[chosen, None]], axis=1), costs[chosen])

    def _arcs_of(
        self, origin: Planet, leg: Leg, leaves: Array, least: Array, most: Array, speeds: Array
    ) -> tuple[Array, Any]:
        """Arcs of random durations and revolutions, and for each the place of its departure among `leaves`."""
        random = self._random
        durations = random.uniform(least, most)
        turns = np.minimum(durations / (_LEAST_PERIOD * min(origin.period, leg.to.period)), _MAX_TURNS).astype(int)
        turns = np.minimum(random.integers(2 * turns + 1) + 1, 2 * turns + 1) // 2  # two branches to each but 0
        (r, v), (r_end, v_end) = origin.state(leaves), leg.to.state(leaves + durations)
        start, end = np.full((2, len(r), 3), np.nan)
        for branch, part in (("short-period", slice(0, len(r) // 2)), ("long-period", slice(len(r) // 2, None))):
            ends = r[part], r_end[part], durations[part]
            start[part], end[part], _ = solve_lambert(*ends, 1.0, revolutions=turns[part], branch=branch)  # type: ignore[arg-type]
        resonances = [
            pair
            for pair in _RESONANCES
            if origin is leg.to and leg.duration[0] <= pair[0] * origin.period <= leg.duration[1]
        ]
        if resonances:  # Lambert's problem has no answer for these, whose plane is free
            some = np.flatnonzero(random.random(len(r)) < 0.3)
            years, laps = np.array(resonances)[random.integers(len(resonances), size=len(some))].T
            durations[some], r_end[some], v_end[some] = years * origin.period, r[some], v[some]
            start[some] = end[some] = _resonant(
                r[some], v[some], durations[some] / laps, speeds[some], random.uniform(0, TAU, len(some))
            )
        kept = np.flatnonzero(np.isfinite(start[:, 0]))
        r, v, r_end, v_end, start, end = (part[kept] for part in (r, v, r_end, v_end, start, end))
        rows = np.zeros((len(kept), COMMON))
        rows[:, LEAVES], rows[:, ARRIVES] = leaves[kept], (leaves + durations)[kept]
        rows[:, OUTGOING], rows[:, INCOMING] = to_rtn(r, v, start - v), to_rtn(r_end, v_end, end - v_end)
        inverse_a = 2 / norm(r, axis=1) - np.vecdot(start, start)
        # The universal anomaly of the whole arc, by Kepler's equation.
        rows[:, FORWARD] = inverse_a * durations[kept] + np.vecdot(r_end, end) - np.vecdot(r, start)
        return rows, kept

    def _leaving(self, tour: Tour, number: int, before: Array, rows: Array) -> Array:
        """The cost of starting each arc: its launch, the stay before it, or the mismatch at its flyby."""
        after = norm(rows[:, OUTGOING], axis=1)
        if not number:
            if tour.launch:
                return periapsis_speed(after**2, tour.launch.escape_squared) - tour.launch.speed
            # A typical launcher loses 2% of its mass to a unit of C3.
            lost = tour.exhaust_speed * (after * tour.units.speed_km_s) ** 2 / 50 if tour.launcher else 0.0
            return np.maximum(after - tour.free_speed, 0.0) + lost
        leg, incoming = tour.legs[number - 1], before[:, 0, INCOMING]
        speed = norm(incoming, axis=1)
        if leg.stay:
            return speed + after
        turn = np.arccos(np.clip(np.vecdot(incoming, rows[:, OUTGOING]) / speed / after, -1, 1))
        short = np.maximum(turn - 2 * np.arcsin(half_turn_sine(speed * after, leg.escape_squared)), 0.0)
        return self._price * np.sqrt(np.abs(speed**2 + after**2 - 2 * speed * after * np.cos(short)))

    @staticmethod
    def _arriving(tour: Tour, speeds: Array) -> Array:
        """The cost of ending the tour at these excess speeds."""
        burns = periapsis_speed(speeds**2, tour.arrival.escape_squared) - tour.arrival.speed if tour.arrival else 0.0
        return burns + np.maximum(speeds - tour.max_arrival_speed, 0.0)

    def _choose(self, costs: Array, dates: tuple[Array, ...], speeds: Array) -> Any:
        """The best tour of each niche of dates and arrival speed, and of those the best that the beam has room for."""
        costs = costs + self._noise * self._random.standard_normal(len(costs))
        niches = (speeds / _NICHE_SPEED).astype(np.int64)
        for times in dates if len(costs) else ():
            bins = (times - times.min()) / (np.ptp(times) or 1.0) * _NICHE_DATES + self._random.random()
            niches = niches * (_NICHE_DATES + 2) + bins.astype(int)
        order = np.argsort(costs)[: 30 * self._width]
        return order[np.sort(np.unique(niches[order], return_index=True)[1])[: self._width]]


def as_variables(tour: Tour, legs: Array, random: np.random.Generator) -> Array:
    """Rows of variables, with each leg's anomaly split at random among its coasts. A ballistic leg is split evenly."""
    slices = leg_slices(tour)
    rows = np.zeros((len(legs), slices[-1].stop))
    for leg, at, own in zip(tour.legs, slices, legs.transpose(1, 0, 2), strict=False):
        rows[:, at.start : at.start + COMMON] = own
        coasts = at.start + np.array([FORWARD, BACKWARD, *range(COMMON, at.stop - at.start, PER_BURN)])
        shares = 0.03 + random.dirichlet(np.ones(len(coasts)), len(legs)) * bool(leg.burns)
        rows[:, coasts] = own[:, FORWARD, None] * shares / shares.sum(axis=1, keepdims=True)
    return rows


def _resonant(r: Array, v: Array, period: Array, excess: Array, crank: Array) -> Array:
    """The velocity of a resonant return with this period and this excess speed, or NaN if there is none.

    `crank` is the crank angle of the excess velocity about the body's own velocity `v`.
    """
    own, square = norm(v, axis=1), 2 / norm(r, axis=1) - (TAU / period) ** (2 / 3)
    along = (square - own**2 - excess**2) / (2 * own)
    with np.errstate(invalid="ignore"):
        across = np.sqrt(excess**2 - along**2)
    pole, ahead = local_axes(r, v)[..., 2], v / own[:, None]
    sideways = np.cos(crank)[:, None] * np.cross(ahead, pole) + np.sin(crank)[:, None] * pole
    return v + along[:, None] * ahead + across[:, None] * sideways
