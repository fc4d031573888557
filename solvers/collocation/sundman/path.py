"""A finely sampled transfer from any source, from which a mesh and its first guess are made."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import inverse_a, kepler
from trajopt.base.maths import TAU, Array, interpolate, midpoints, running_sum
from trajopt.propagation.trajectory import Trajectory, coarse_rows
from trajopt.solvers.collocation.sundman.model import CONSUMPTION, TIME, Model, R, V, time_scale

MAX_SPAN = 40 * TAU  # of the clock, which bounds the size of a mesh
CLEARANCE = 0.9  # share of the least radius that a first guess has to keep; the NLP mends the rest
_MAX_SCORE_RATIO = 1.5  # to the best score, beyond which a first guess is not worth solving from
_COMPARED = 24  # points along two paths at which their thrust is compared
_ALIKE = 0.75  # the mean cosine between their thrusts, above which two paths lead to the same optimum
_ROWS_PER_REVOLUTION = 120  # of a trajectory, so that straight lines between the rows stay near it


@dataclass(frozen=True, eq=False)
class Path:
    """States at rising values of the clock, from 0, with the thrust over its limit at each."""

    clock: Array
    states: Array
    controls: Array

    @classmethod
    def timed(cls, states: Array, controls: Array) -> "Path":
        """The path through states whose times are known, and their clock is not."""
        scale = time_scale(*(np.vecdot(vectors, vectors) for vectors in (states[:, R], states[:, V])))
        return cls(running_sum(np.diff(states[:, TIME]) * midpoints(1 / scale)), states, controls)

    @classmethod
    def of(cls, model: Model, trajectory: Trajectory) -> "Path":
        """The path of a propagated trajectory, whatever planned it."""
        rows = coarse_rows(trajectory, _ROWS_PER_REVOLUTION)
        states = model.states(rows)
        limit_km_s2 = model.engine.rated_accel(states[:, CONSUMPTION]) * model.units.accel_km_s2
        return cls.timed(states, rows.thrust_km_s2 / np.maximum(limit_km_s2, norm(rows.thrust_km_s2, axis=1))[:, None])

    @property
    def span(self) -> float:
        return float(self.clock[-1])

    @property
    def duration(self) -> float:
        return float(self.states[-1, TIME])

    @property
    def consumed(self) -> float:
        return float(self.states[-1, CONSUMPTION] - self.states[0, CONSUMPTION])

    @property
    def revolutions(self) -> float:
        """The angle swept about the body, in turns."""
        return float(self._swept[-1] / TAU)

    @property
    def _swept(self) -> Array:
        before, after = self.states[:-1, R], self.states[1:, R]
        return running_sum(np.arctan2(norm(np.cross(before, after), axis=1), np.vecdot(before, after)))

    def at(self, clock: Array) -> tuple[Array, Array]:
        """The states and the controls at these values of the clock."""
        return interpolate(clock, self.clock, self.states), interpolate(clock, self.clock, self.controls)

    def coasted_until(self, time: float) -> "Path":
        """The path with a two-body coast after it that ends at this time."""
        if time <= self.duration:
            return self
        last, left = self.states[-1], time - self.duration
        turns = left * max(float(inverse_a(last[R], last[V])), 0.0) ** 1.5 / TAU
        times = np.linspace(0, left, _ROWS_PER_REVOLUTION * (2 + int(turns)))
        r, v = kepler(last[R], last[V], times, 1.0)
        coast = np.column_stack([r, v, self.duration + times, np.full(len(times), last[CONSUMPTION])])
        return Path.timed(np.vstack([self.states, coast]), np.pad(self.controls, ((0, len(times)), (0, 0))))

    def spliced(self, turns: int) -> "Path | None":
        """The path with its quickest revolution flown twice (`turns` 1) or left out (−1), if it has a whole one."""
        ends = np.searchsorted(self._swept, self._swept + TAU)
        if not len(begins := np.flatnonzero(ends < len(ends) - 1)):
            return None
        begin = begins[np.argmin(self.states[ends[begins], TIME] - self.states[begins, TIME])]
        leaves, joins = (ends[begin], begin) if turns > 0 else (begin, ends[begin])
        rest = self.states[joins + 1 :].copy()
        rest[:, TIME:] += self.states[leaves, TIME:] - self.states[joins, TIME:]
        controls = np.vstack([self.controls[: leaves + 1], self.controls[joins + 1 :]])
        return Path.timed(np.vstack([self.states[: leaves + 1], rest]), controls)

    def is_like(self, other: "Path") -> bool:
        """Whether the two thrust the same way at the same share of their length."""
        shares = (np.arange(_COMPARED) + 0.5) / _COMPARED
        mine, theirs = (interpolate(shares * path.span, path.clock, path.controls) for path in (self, other))
        return bool(np.vdot(mine, theirs) > _ALIKE * norm(mine) * norm(theirs))


def distinct(scored: Iterable[tuple[float, Path]], count: int, model: Model) -> list[Path]:
    """Up to `count` paths that differ and keep clear of the body, from some that come in the order of their scores."""
    chosen: list[Path] = []
    worst = math.inf
    for score, path in scored:
        if len(chosen) == count or not score < worst:
            break
        is_clear = norm(path.states[:, R], axis=1).min() > CLEARANCE * model.min_radius
        if is_clear and not any(path.is_like(other) for other in chosen):
            chosen.append(path)
            worst = min(worst, _MAX_SCORE_RATIO * score)
    return chosen
