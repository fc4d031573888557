"""A trajectory sampled for drawing, with the derived quantities that several panels share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.base.maths import TAU, Array, axes_about, running_sum
from trajopt.mission.low_thrust import evaluate_along
from trajopt.mission.problem import Problem
from trajopt.plots.orbit_rows import OrbitRows
from trajopt.plots.quantities import Scale, length_scale, scale_for
from trajopt.propagation.trajectory import Sample, coarse_rows
from trajopt.results.result import Result

NEARLY_OPEN = 0.99  # an eccentricity past which the apoapsis would leave the page

_EVEN_ROWS = 600  # evenly spaced rows added to the trajectory's own, which are too few to draw a short arc smoothly
_MANY_REVOLUTIONS = 25  # beyond this, a line that oscillates once a revolution fills its panel
_COARSE_FROM_REVOLUTIONS = 200  # beyond this, rows that follow the steering are slow to compute and too fine to see
_COARSE_ROWS = 48  # the fewest rows in a revolution then
_NEARLY_EQUATORIAL = np.cos(np.radians(35))
_ENGINE_OFF = 1e-3  # thrust under this share of its peak is a coast, as an optimiser's zero is only small


@dataclass(frozen=True, eq=False)
class PlotData:
    """A result, and the rows at which its trajectory is drawn. Each array here has an entry for each row."""

    solution: Result
    rows: Sample

    @classmethod
    def of(cls, solution: Result) -> Self:
        trajectory = solution.trajectory
        is_coarse = trajectory.revolutions > _COARSE_FROM_REVOLUTIONS
        rows = coarse_rows(trajectory, _COARSE_ROWS) if is_coarse else trajectory.rows()
        times = np.setdiff1d(np.linspace(0, trajectory.duration_s, _EVEN_ROWS), rows.t_s)
        if not len(times):
            return cls(solution, rows)
        places = np.searchsorted(rows.t_s, times)
        merged = (np.insert(own, places, added, axis=0) for own, added in zip(rows, trajectory.at(times), strict=True))
        return cls(solution, Sample(*merged))

    @property
    def problem(self) -> Problem:
        return self.solution.problem

    @cached_property
    def time(self) -> Scale:
        return scale_for(self.solution.trajectory.duration_s, "s")

    @cached_property
    def t(self) -> Array:
        """The times, in the unit of the time axis."""
        return self.rows.t_s / self.time.size

    @cached_property
    def max_radius_km(self) -> float:
        return float(norm(self.rows.r_km, axis=1).max())

    @cached_property
    def length(self) -> Scale:
        return length_scale(self.max_radius_km)

    @cached_property
    def orbit_rows(self) -> OrbitRows:
        problem, rows = self.problem, self.rows
        return OrbitRows(problem.body, problem.force_model.frame, problem.epoch, rows.t_s, rows.r_km, rows.v_km_s)

    @cached_property
    def elements(self) -> Classical:
        return cartesian_to_classical(self.rows.r_km, self.rows.v_km_s, self.problem.mu)

    @cached_property
    def mean_elements(self) -> Classical | None:
        """The mean elements under zonals. There are none without them, or if the orbit is ever nearly open."""
        if not self.problem.force_model.zonals or self.elements.e.max() >= NEARLY_OPEN:
            return None
        r, v = self.problem.force_model.mean_elements.to_mean(self.rows.r_km, self.rows.v_km_s)
        return cartesian_to_classical(r, v, self.problem.mu) if np.isfinite([r, v]).all() else None

    @cached_property
    def accel_km_s2(self) -> Array:
        return norm(self.rows.thrust_km_s2, axis=1)

    @cached_property
    def throttle(self) -> Array:
        """The thrust as a share of what the engine can give at that time and place, or 0 where it can give none."""
        engine = self.problem.spacecraft_model.engine
        (limit,) = evaluate_along(self.problem, lambda state, _: [engine.max_accel_km_s2(state)], self.rows)
        return self.accel_km_s2 / np.where(limit[:, 0] > 0, limit[:, 0], np.inf)

    @cached_property
    def thrusting(self) -> NDArray[np.bool_]:
        return self.accel_km_s2 > _ENGINE_OFF * self.accel_km_s2.max()

    @cached_property
    def pole(self) -> Array:
        """The unit normal of the path's mean plane, weighted by area. A straight path gets the z axis."""
        r, v = self.rows.r_km, self.rows.v_km_s
        poles = np.cross(r[:-1], r[1:]).sum(axis=0), np.cross(r[-1], v[-1])
        return next((pole / norm(pole) for pole in poles if norm(pole) > 1e-9 * self.max_radius_km), np.eye(3)[2])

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
        """The longitude in the mean plane, in revolutions. It is unwrapped, and never decreases."""
        x, y, _ = (self.rows.r_km @ self.plane).T
        angle = np.arctan2(y, x)
        return (angle[0] + running_sum(np.abs(np.diff(np.unwrap(angle))))) / TAU

    @property
    def revolutions(self) -> float:
        return float(self.longitude_revs[-1] - self.longitude_revs[0])

    @property
    def is_long(self) -> bool:
        return self.revolutions > _MANY_REVOLUTIONS

    @cached_property
    def in_whole_revolutions(self) -> NDArray[np.bool_]:
        """The rows that a heat map shows, which has no column for the part of a revolution at either end."""
        longitude = self.longitude_revs
        return (longitude > np.ceil(longitude[0])) & (longitude < np.floor(longitude[-1]))

    @cached_property
    def revolution(self) -> NDArray[np.intp]:
        """The number of whole revolutions since departure."""
        return np.floor(self.longitude_revs - self.longitude_revs[0]).astype(np.intp)
