"""A rendezvous in canonical units, and a sequence of coasts and impulses that makes it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import kepler
from trajopt.astro.universal_coast import coast, universal_anomaly_between
from trajopt.base.maths import Array, local_axes


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """From one state at time 0 to another at `duration`, never nearer to the centre than `floor`."""

    start: tuple[Array, Array]
    end: tuple[Array, Array]
    duration: float
    floor: float
    free_departure: bool = False  # time 0 may fall anywhere on the initial orbit


@dataclass(frozen=True, eq=False)
class ImpulseSequence:
    """Coasts, by their universal anomaly, with an impulse in local axes between each and the next.

    `phase` is the anomaly from the trip's stated start to where the spacecraft is at time 0.
    """

    scaled: ScaledProblem
    anomalies: Array
    impulses: Array
    phase: float = 0.0

    @property
    def sizes(self) -> Array:
        return norm(self.impulses, axis=1)

    @property
    def cost(self) -> float:
        return float(self.sizes.sum())

    @cached_property
    def coasts(self) -> tuple[Array, Array, Array, Array]:
        """For each coast: its first position, its first velocity, its duration and its lowest radius."""
        r, v, _, _ = coast(*self.scaled.start, self.phase)
        rows = []
        for anomaly, impulse in zip(self.anomalies, [*self.impulses, np.zeros(3)], strict=True):
            end = coast(r, v, anomaly)
            rows.append((r, v, end.time, end.lowest))
            r, v = end.r, end.v + local_axes(end.r, end.v) @ impulse
        positions, velocities, durations, lowest = map(np.array, zip(*rows, strict=True))
        return positions, velocities, durations, lowest

    @property
    def times(self) -> Array:
        """Of the impulses."""
        return np.cumsum(self.coasts[2])[:-1]

    @property
    def lowest(self) -> float:
        return float(self.coasts[3].min())

    def with_impulse(self, time: float, impulse: Array) -> Self:
        """One more impulse, given in inertial axes. The later ones are left as they are."""
        n = int(np.searchsorted(self.times, time))
        r0, v0, elapsed = self.coasts[0][n], self.coasts[1][n], time - np.append(0.0, self.times)[n]
        r, v = kepler(r0, v0, elapsed, 1.0)
        first = np.clip(universal_anomaly_between(r0, v0, r, v, elapsed), 0, self.anomalies[n])
        anomalies = np.concatenate([self.anomalies[:n], [first, self.anomalies[n] - first], self.anomalies[n + 1 :]])
        return replace(
            self, anomalies=anomalies, impulses=np.insert(self.impulses, n, impulse @ local_axes(r, v), axis=0)
        )

    def without(self, n: int) -> Self:
        """Impulse `n` dropped, and the coasts on either side of it joined."""
        anomalies = np.delete(self.anomalies, n + 1)
        anomalies[n] += self.anomalies[n + 1]
        return replace(self, anomalies=anomalies, impulses=np.delete(self.impulses, n, axis=0))

    def merged(self, n: int) -> Self:
        """Impulse `n + 1` added to impulse `n`, for two that fall together."""
        r, v, _, _ = self.coasts
        before = coast(r[n], v[n], self.anomalies[n])
        change = v[n + 2] - coast(r[n + 1], v[n + 1], self.anomalies[n + 1]).v + v[n + 1] - before.v
        impulses = self.impulses.copy()
        impulses[n] = change @ local_axes(before.r, before.v)
        return replace(self, impulses=impulses).without(n + 1)
