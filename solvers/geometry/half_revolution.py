"""Transfers by coasts of half a turn, with a plane change shared among impulses that lie on one line."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import casadi as ca
import numpy as np

from trajopt.astro.kepler import time_to_anomaly
from trajopt.base.maths import Array, Expr, math_module
from trajopt.optim.nlp import Nlp
from trajopt.propagation.plan import Coast, Impulse, Leg

_SOFTENING = 1e-30  # under the root of an impulse over the speed, so that an impulse of nothing has a derivative
_GRID = np.linspace(-1, 1, 21)
_ZOOM = 5  # each grid spans two cells of the last on either side of its best point
_ZOOMS = 22  # enough to reach rounding, as an impulse that changes no speed has its least cost in a sharp corner
_SAME = 1e-12  # relative rounding between two costs or speeds
_LEVEL = 1e-8  # radial over horizontal speed, under which a point is an apsis
_MAX_ECCENTRIC = 0.999  # of a sloped coast: nearer a parabola it could last for ever


@dataclass(frozen=True)
class HalfRevolutionTransfer:
    """Impulses at `radii_km`, half a turn apart. The end orbits' velocities are radial and horizontal, in km/s.

    `turn` is the whole plane change in radians, right-handed about the first impulse's position. `climbs` is the radial
    speed at the start of each coast, which ends with the opposite; without it the coasts join apsides.
    """

    radii_km: tuple[float, ...]
    departure: tuple[float, float]
    arrival: tuple[float, float]
    turn: float
    mu: float
    radial_speeds: tuple[float, ...] = ()

    @cached_property
    def speeds(self) -> Array:
        """A row for each impulse: the radial speed that it adds, and the horizontal speed before and after."""
        horizontal = [self.departure[1]]
        for here, there in pairwise(self.radii_km):
            momentum = math.sqrt(2 * self.mu * here * there / (here + there))
            horizontal += [momentum / here, momentum / there]
        radial_speeds = np.array(self.radial_speeds or [0.0] * (len(self.radii_km) - 1))
        radial = np.append(radial_speeds, self.arrival[0]) - np.append(self.departure[0], -radial_speeds)
        return np.column_stack([radial, np.reshape([*horizontal, self.arrival[1]], (-1, 2))])

    @property
    def coasts_s(self) -> list[float]:
        if self.radial_speeds:
            return [time_to_anomaly(p, e, start, start + math.pi, self.mu) for p, e, start in self._conics()]
        return [math.pi * math.sqrt(((a + b) / 2) ** 3 / self.mu) for a, b in pairwise(self.radii_km)]

    @property
    def lowest_km(self) -> float:
        """A coast that starts downwards passes its periapsis."""
        return min([*self.radii_km, *(p / (1 + e) for p, e, start in self._conics() if start < 0)])

    def _conics(self) -> Iterator[tuple[float, float, float]]:
        """The semi-latus rectum, the eccentricity and the first true anomaly of each coast, where `climbs` is given."""
        for (here, there), climb in zip(pairwise(self.radii_km), self.radial_speeds, strict=False):
            p = 2 * here * there / (here + there)
            e_cos, e_sin = p / here - 1, climb * math.sqrt(p / self.mu)
            yield p, math.hypot(e_cos, e_sin), math.atan2(e_sin, e_cos)

    def with_radial_speeds(self) -> Self | None:
        """The cheapest chain at these radii whose coasts need not join apsides, if that is another and on ellipses.

        Half a turn fixes a coast's horizontal speeds and leaves its radial speed free. With alternate signs the
        impulses' radial parts have a fixed sum, which costs least when shared in proportion to their other parts.
        """
        signs = (-1.0) ** np.arange(len(self.radii_km))
        radial = self.speeds[:, 0]
        if np.abs(radial).max() <= _LEVEL * self.departure[1]:
            return None
        level = replace(self, departure=(0.0, self.departure[1]), arrival=(0.0, self.arrival[1]))
        sizes = np.linalg.norm(level.impulses(np.degrees(level.split)), axis=1)
        if not sizes.any():
            return None
        shares = (signs @ radial) * sizes / sizes.sum()
        transfer = replace(self, radial_speeds=tuple((signs * (self.departure[0] + np.cumsum(shares)))[:-1].tolist()))
        return transfer if all(e < _MAX_ECCENTRIC for _, e, _ in transfer._conics()) else None

    def cost(self, turns: Sequence[Expr]) -> Expr:
        """The whole Δv, by the law of cosines in a form that keeps its digits for a small impulse."""
        m = math_module(*turns)
        return sum(
            m.sqrt(radial**2 + (new - old) ** 2 + old * new * (4 * m.sin(turn / 2) ** 2 + _SOFTENING))
            for (radial, old, new), turn in zip(self.speeds.tolist(), turns, strict=True)
        )

    @cached_property
    def split(self) -> Array:
        """Each impulse's share of the plane change, in radians, from grids.

        The cost can have a minimum for each impulse that might take most of the turn, so each is tried.
        """
        count = len(self.radii_km)
        if not self.turn:
            return np.zeros(count)
        found = [self._split_mostly_at(main) for main in range(count)]
        least = min(self.cost(list(turns)) for turns in found)
        return next(turns for turns in found if self.cost(list(turns)) <= least * (1 + _SAME))

    def _split_mostly_at(self, main: int) -> Array:
        whole, others = abs(self.turn), len(self.radii_km) - 1
        offsets = np.array(np.meshgrid(*[_GRID] * others)).reshape(others, -1)
        best = np.zeros((others, 1))
        for zoom in range(_ZOOMS):
            trial = np.maximum(best + offsets * whole / 2 / _ZOOM**zoom, 0.0)
            turns = np.insert(trial, main, whole - trial.sum(axis=0), axis=0)
            cheapest = int(np.argmin(self.cost(list(turns))))
            best = trial[:, [cheapest]]
        return turns[:, cheapest]

    def declare(self, nlp: Nlp) -> None:
        """The split as a program. It has no inequalities, whose barrier could push it over to a dearer minimum.

        An impulse of nothing is held there, as the cost has a corner at it.
        """
        guess = np.degrees(self.split)
        held = ~self.impulses(guess).any(axis=1) & (np.arange(len(guess)) != guess.argmax())
        reach = np.where(held, 0.0, math.inf)
        degrees = nlp.variable("plane_changes_deg", guess * ~held, lower=-reach, upper=reach, scale=math.degrees(1))
        nlp.constrain("plane", ca.sum1(degrees), equals=math.degrees(abs(self.turn)), scale=math.degrees(1))
        nlp.minimize(self.cost(ca.vertsplit(degrees * math.radians(1))), scale=self.departure[1])

    def impulses(self, plane_changes_deg: Array) -> Array:
        """A row for each impulse: its radial, along-track and normal parts."""
        radial, old, new = self.speeds.T
        turns = np.radians(plane_changes_deg) * math.copysign(1, self.turn) * (-1) ** np.arange(len(old))
        parts = np.column_stack([radial, new * np.cos(turns) - old, new * np.sin(turns)])
        return np.where(np.linalg.norm(parts, axis=1, keepdims=True) > _SAME * old[:, None], parts, 0.0)

    def legs(self, plane_changes_deg: Array) -> list[Leg]:
        """From the first impulse to the last. There is no coast towards impulses that are all zero."""
        impulses = self.impulses(plane_changes_deg)
        legs: list[Leg] = [Impulse(impulses[0], "local")]
        for n, duration_s in enumerate(self.coasts_s, start=1):
            legs += [Coast(duration_s if impulses[n:].any() else 0.0), Impulse(impulses[n], "local")]
        return legs
