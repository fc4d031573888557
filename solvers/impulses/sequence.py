"""A rendezvous in canonical units, and a sequence of coasts and impulses that makes it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import kepler
from trajopt.astro.universal_coast import coast, universal_anomaly_between
from trajopt.base.maths import Array, local_axes


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """A rendezvous from one position and velocity at time 0 to another at `duration`, outside `min_radius`."""

    start: tuple[Array, Array]
    end: tuple[Array, Array]
    duration: float
    min_radius: float
    free_departure: bool  # time 0 may fall anywhere on the initial orbit


class Coasts(NamedTuple):
    """A row for each coast: its first position and velocity, its duration and its least radius."""

    r: Array
    v: Array
    duration: Array
    lowest: Array


@dataclass(frozen=True, eq=False)
class ImpulseSequence:
    """Coasts, the first and last of which may be empty, with an impulse between each and the next."""

    problem: ScaledProblem
    anomalies: Array  # the universal anomaly of each coast
    impulses: Array  # a row for each, in the RTN frame
    departure_anomaly: float  # with a free departure, from the problem's `start` to where the spacecraft is at time 0

    @property
    def magnitudes(self) -> Array:
        return norm(self.impulses, axis=1)

    @property
    def cost(self) -> float:
        return float(self.magnitudes.sum())

    @cached_property
    def coasts(self) -> Coasts:
        r, v, _, _ = coast(*self.problem.start, self.departure_anomaly)
        rows = []
        for anomaly, impulse in zip(self.anomalies, [*self.impulses, np.zeros(3)], strict=True):
            end = coast(r, v, anomaly)
            rows.append((r, v, end.time, end.lowest))
            r, v = end.r, end.v + local_axes(end.r, end.v) @ impulse
        return Coasts(*map(np.array, zip(*rows, strict=True)))

    @property
    def impulse_times(self) -> Array:
        return np.cumsum(self.coasts.duration)[:-1]

    @property
    def lowest(self) -> float:
        return float(self.coasts.lowest.min())

    def with_impulse(self, time: float, impulse: Array) -> Self:
        """A copy with one more impulse, given in inertial axes. The later ones are not corrected for it."""
        n = int(np.searchsorted(self.impulse_times, time))
        r0, v0 = self.coasts.r[n], self.coasts.v[n]
        elapsed = time - np.append(0.0, self.impulse_times)[n]
        r, v = kepler(r0, v0, elapsed, 1.0)
        first = np.clip(universal_anomaly_between(r0, v0, r, v, elapsed), 0, self.anomalies[n])
        anomalies = np.concatenate([self.anomalies[:n], [first, self.anomalies[n] - first], self.anomalies[n + 1 :]])
        impulses = np.insert(self.impulses, n, impulse @ local_axes(r, v), axis=0)
        return replace(self, anomalies=anomalies, impulses=impulses)

    def without_impulse(self, n: int) -> Self:
        """A copy with impulse `n` dropped, and the coasts on either side of it joined."""
        anomalies = np.delete(self.anomalies, n + 1)
        anomalies[n] += self.anomalies[n + 1]
        return replace(self, anomalies=anomalies, impulses=np.delete(self.impulses, n, axis=0))

    def with_impulses_merged(self, n: int) -> Self:
        """A copy with impulse `n + 1` added to impulse `n`, for two that coincide."""
        r, v, _, _ = self.coasts
        before, between = (coast(r[k], v[k], self.anomalies[k]) for k in (n, n + 1))
        impulses = self.impulses.copy()
        impulses[n] = (v[n + 2] - between.v + v[n + 1] - before.v) @ local_axes(before.r, before.v)
        return replace(self, impulses=impulses).without_impulse(n + 1)
