"""Hohmann and bi-elliptic transfers, generalised to end orbits that are elliptic and in different planes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import casadi as ca
import numpy as np

from trajopt.astro.kepler import apsis_speed, time_to_anomaly
from trajopt.base.maths import Array, Expr, math_module
from trajopt.optim.nlp import Nlp
from trajopt.propagation.plan import Coast, Impulse, Leg
from trajopt.solvers.geometry.burn_points import PolarState

_SOFTENING = 1e-30  # added to (Δv/v)² under the root, so that a zero impulse has a derivative
_RELATIVE_EPS = 1e-12  # rounding error between two costs or speeds
_APSIS_SLOPE = 1e-8  # radial over horizontal speed, below which a point is an apsis

# The search for the split repeats a grid about its best point, each time smaller by the ratio. It goes on to rounding
# error, because the cost has a corner, and not a flat minimum, where an impulse vanishes.
_GRID, _GRID_RATIO, _GRID_LEVELS = np.linspace(-1, 1, 21), 5, 22

# The greatest eccentricity of a coast that does not join apsides, as the cheapest can be an open orbit that never
# returns (test_a_cheaper_coast_that_would_escape_is_passed_over).
_MAX_ECCENTRICITY = 0.999


@dataclass(frozen=True)
class HalfRevolutionTransfer:
    """Impulses on one line through the body, joined by coasts of 180°. They share a plane change about that line."""

    departure: PolarState  # on the initial orbit, before the first impulse
    via_radii_km: Sequence[float]  # of the impulses between the first and the last
    arrival: PolarState  # on the target orbit, after the last impulse
    plane_change: float  # in all, right-handed about the position of the first impulse
    mu: float
    radial_km_s: tuple[float, ...] = ()  # at the start of each coast, which ends with the opposite; none: apsides

    @property
    def _radii_km(self) -> list[float]:
        return [self.departure.radius_km, *self.via_radii_km, self.arrival.radius_km]

    @cached_property
    def _speeds(self) -> Array:
        """A row for each impulse: the radial speed that it adds, and the horizontal speed before and after it."""
        horizontal = [self.departure.horizontal_km_s]
        for here, there in pairwise(self._radii_km):
            horizontal += [apsis_speed(here, there, self.mu), apsis_speed(there, here, self.mu)]
        horizontal.append(self.arrival.horizontal_km_s)
        outward = np.array(self.radial_km_s or [0.0] * (len(self._radii_km) - 1))
        added = np.append(outward, self.arrival.radial_km_s) - np.append(self.departure.radial_km_s, -outward)
        return np.column_stack([added, np.reshape(horizontal, (-1, 2))])

    @property
    def coast_times_s(self) -> list[float]:
        if self.radial_km_s:
            return [time_to_anomaly(p, e, start, start + math.pi, self.mu) for p, e, start in self._conics()]
        # Half the period. Taken from a, and not from p and e, it keeps its digits between radii that are far apart.
        return [math.pi * math.sqrt(((here + there) / 2) ** 3 / self.mu) for here, there in pairwise(self._radii_km)]

    @property
    def duration_s(self) -> float:
        return sum(leg.duration_s for leg in self.legs(np.degrees(self._best_split)) if isinstance(leg, Coast))

    @property
    def lowest_km(self) -> float:
        """The least radius: that of an impulse, or the periapsis of a coast that starts downwards."""
        return min([*self._radii_km, *(p / (1 + e) for p, e, start in self._conics() if start < 0)])

    def _conics(self) -> Iterator[tuple[float, float, float]]:
        """The semi-latus rectum, eccentricity and first true anomaly of each coast that has a `radial_km_s`."""
        for (here, there), radial in zip(pairwise(self._radii_km), self.radial_km_s, strict=False):
            p = 2 * here * there / (here + there)
            e_cos, e_sin = p / here - 1, radial * math.sqrt(p / self.mu)
            yield p, math.hypot(e_cos, e_sin), math.atan2(e_sin, e_cos)

    def with_best_radial_speeds(self) -> Self | None:
        """The cheapest transfer whose coasts need not join apsides; `None` if it is this one or is too eccentric.

        A coast of 180° fixes its horizontal speeds and leaves its radial speed free. With alternate signs the impulses'
        radial components have a fixed sum, which costs least when shared in proportion to their other components.
        """
        departure, radial = self.departure, self._speeds[:, 0]
        if np.abs(radial).max() <= _APSIS_SLOPE * departure.horizontal_km_s:
            return None
        level = replace(self, departure=departure._replace(radial_km_s=0), arrival=self.arrival._replace(radial_km_s=0))
        sizes = np.linalg.norm(level.best_impulses, axis=1)
        if not sizes.any():
            return None
        signs = (-1.0) ** np.arange(len(radial))
        shares = (signs @ radial) * sizes / sizes.sum()
        after_impulses = signs * (departure.radial_km_s + np.cumsum(shares))
        transfer = replace(self, radial_km_s=tuple(after_impulses[:-1].tolist()))
        return transfer if all(e < _MAX_ECCENTRICITY for _, e, _ in transfer._conics()) else None

    @cached_property
    def cost_km_s(self) -> float:
        """The total Δv with the best split of the plane change."""
        return float(self._delta_v(list(self._best_split)))

    @cached_property
    def best_impulses(self) -> Array:
        """The `impulses` with the best split of the plane change."""
        return self.impulses(np.degrees(self._best_split))

    def _delta_v(self, split: Sequence[Expr]) -> Expr:
        """The total Δv for a plane change at each impulse, by the law of cosines in its half-angle form."""
        m = math_module(*split)
        return sum(
            m.sqrt(radial**2 + (after - before) ** 2 + before * after * (4 * m.sin(angle / 2) ** 2 + _SOFTENING))
            for (radial, before, after), angle in zip(self._speeds.tolist(), split, strict=True)
        )

    @cached_property
    def _best_split(self) -> Array:
        """The plane change at each impulse. The Δv can have a local minimum for each that might make most of it."""
        count = len(self._radii_km)
        if not self.plane_change:
            return np.zeros(count)
        splits = [self._search_split(main) for main in range(count)]
        least = min(self._delta_v(list(split)) for split in splits)
        return next(split for split in splits if self._delta_v(list(split)) <= least * (1 + _RELATIVE_EPS))

    def _search_split(self, main: int) -> Array:
        """Search on nested grids, starting with the whole plane change at impulse `main`."""
        whole, others = abs(self.plane_change), len(self._radii_km) - 1
        offsets = np.array(np.meshgrid(*[_GRID] * others)).reshape(others, -1)
        best = np.zeros((others, 1))
        for level in range(_GRID_LEVELS):
            trials = np.maximum(best + offsets * whole / 2 / _GRID_RATIO**level, 0.0)
            splits = np.insert(trials, main, whole - trials.sum(axis=0), axis=0)
            cheapest = int(np.argmin(self._delta_v(list(splits))))
            best = trials[:, [cheapest]]
        return splits[:, cheapest]

    def declare(self, nlp: Nlp) -> None:
        """State the split as an NLP in `plane_changes_deg`.

        It has no inequalities, whose barrier could push it to a dearer local minimum. The plane change at a zero
        impulse is fixed at 0, as the cost has a corner there.
        """
        guess, radian_deg = np.degrees(self._best_split), math.degrees(1)
        fixed = ~self.best_impulses.any(axis=1) & (np.arange(len(guess)) != guess.argmax())
        bound = np.where(fixed, 0.0, math.inf)
        split = nlp.variable("plane_changes_deg", guess * ~fixed, lower=-bound, upper=bound, scale=radian_deg)
        nlp.constrain("plane", ca.sum1(split), equals=math.degrees(abs(self.plane_change)), scale=radian_deg)
        nlp.minimize(self._delta_v(ca.vertsplit(split * math.radians(1))), scale=self.departure.horizontal_km_s)

    def impulses(self, plane_changes_deg: Array) -> Array:
        """A row for each impulse, in km/s in the RTN frame. One that is rounding error is exactly zero."""
        radial, before, after = self._speeds.T
        angles = np.radians(plane_changes_deg) * math.copysign(1, self.plane_change) * (-1) ** np.arange(len(before))
        rows = np.column_stack([radial, after * np.cos(angles) - before, after * np.sin(angles)])
        return np.where(np.linalg.norm(rows, axis=1, keepdims=True) > _RELATIVE_EPS * before[:, None], rows, 0.0)

    def legs(self, plane_changes_deg: Array) -> list[Leg]:
        """The legs from the first impulse to the last. A coast takes no time if every impulse after it is zero."""
        impulses = self.impulses(plane_changes_deg)
        legs: list[Leg] = [Impulse(impulses[0], "local")]
        for n, duration_s in enumerate(self.coast_times_s, start=1):
            legs += [Coast(duration_s if impulses[n:].any() else 0.0), Impulse(impulses[n], "local")]
        return legs
