"""A flight sampled for drawing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.base.maths import TAU, Array, axes_about
from trajopt.base.units import AU_KM
from trajopt.plots.style import Scale, time_scale
from trajopt.propagation.trajectory import Sample, coarse_rows
from trajopt.results.result import Result

_EVEN_ROWS = 600  # added to the flight's own, which are too few to draw a short arc smoothly
_MANY_REVOLUTIONS = 25  # past which a line that swings once a revolution fills its panel
_COARSE_FROM_REVOLUTIONS = (
    200  # past which rows that follow each turn of the thrust cost most of the time, and cannot be seen
)
_COARSE_ROWS = 48  # to a revolution, at the least
_NEARLY_EQUATORIAL = np.cos(np.radians(35))
_ENGINE_OFF = 1e-3  # of the greatest thrust: an optimiser's "zero" is only small


@dataclass(frozen=True, eq=False)
class PlotData:
    solution: Result
    rows: Sample

    @classmethod
    def of(cls, solution: Result) -> Self:
        trajectory = solution.trajectory
        rows = (
            coarse_rows(trajectory, _COARSE_ROWS)
            if trajectory.revolutions > _COARSE_FROM_REVOLUTIONS
            else trajectory.rows()
        )
        times = np.setdiff1d(np.linspace(0, trajectory.duration_s, _EVEN_ROWS), rows.t_s)
        if not len(times):
            return cls(solution, rows)
        places = np.searchsorted(rows.t_s, times)
        merged = (np.insert(own, places, added, axis=0) for own, added in zip(rows, trajectory.at(times), strict=True))
        return cls(solution, Sample(*merged))

    @cached_property
    def time(self) -> Scale:
        return time_scale(self.solution.trajectory.duration_s)

    @cached_property
    def t(self) -> Array:
        return self.rows.t_s / self.time.size

    @cached_property
    def max_radius_km(self) -> float:
        return float(norm(self.rows.r_km, axis=1).max())

    @cached_property
    def length(self) -> Scale:
        if self.solution.problem.body.name == "sun" and self.max_radius_km > AU_KM / 20:
            return Scale(AU_KM, "au")
        return Scale(1e3, "1000 km") if self.max_radius_km > 2e4 else Scale(1.0, "km")

    @cached_property
    def elements(self) -> Classical:
        return cartesian_to_classical(self.rows.r_km, self.rows.v_km_s, self.solution.problem.mu)

    @cached_property
    def accel_km_s2(self) -> Array:
        return norm(self.rows.thrust_km_s2, axis=1)

    @cached_property
    def thrusting(self) -> NDArray[np.bool_]:
        return self.accel_km_s2 > _ENGINE_OFF * self.accel_km_s2.max()

    @cached_property
    def pole(self) -> Array:
        """Of the mean plane of the path, weighted by area."""
        r, v = self.rows.r_km, self.rows.v_km_s
        poles = (np.cross(r[:-1], r[1:]).sum(axis=0), np.cross(r[-1], v[-1]), np.array([0.0, 0.0, 1.0]))
        return next(pole / norm(pole) for pole in poles if norm(pole) > 1e-9 * self.max_radius_km or pole is poles[-1])

    @property
    def is_tilted(self) -> bool:
        """Whether the path is badly seen from above the frame's own x-y plane."""
        return bool(abs(self.pole[2]) < _NEARLY_EQUATORIAL)

    @cached_property
    def plane(self) -> Array:
        """The axes of the mean plane, as columns. The first is its node, or as near as can be to x."""
        if not self.is_tilted:
            return axes_about(self.pole)
        node = np.cross([0.0, 0.0, 1.0], self.pole)
        node /= norm(node)
        return np.column_stack([node, np.cross(self.pole, node), self.pole])

    @cached_property
    def longitude_revs(self) -> Array:
        """The longitude in the mean plane, counted on from one revolution to the next."""
        x, y, _ = (self.rows.r_km @ self.plane).T
        angle = np.arctan2(y, x)
        return (angle[0] + np.append(0.0, np.cumsum(np.abs(np.diff(np.unwrap(angle)))))) / TAU

    @property
    def revolutions(self) -> float:
        return float(self.longitude_revs[-1] - self.longitude_revs[0])

    @property
    def is_long(self) -> bool:
        return self.revolutions > _MANY_REVOLUTIONS

    @cached_property
    def in_whole_revolutions(self) -> NDArray[np.bool_]:
        """The rows that a map shows: it has no column for the part of a turn at either end."""
        return (self.longitude_revs > np.ceil(self.longitude_revs[0])) & (
            self.longitude_revs < np.floor(self.longitude_revs[-1])
        )

    @cached_property
    def revolution(self) -> NDArray[np.intp]:
        """For each row, the whole revolutions flown before it."""
        return np.floor(self.longitude_revs - self.longitude_revs[0]).astype(np.intp)
