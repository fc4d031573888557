"""Defect correction: measure what the model misses on each coast and impulse, and solve again with that added.

A coast's defect takes a propagation to measure, and hardly changes from one solution to the next. An impulse's takes
only the conversions to and from mean elements, so it is brought up to date several times between two propagations.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.linalg import norm

from trajopt.base.maths import Array, local_axes, wrap
from trajopt.mission.problem import Problem
from trajopt.propagation.trajectory import Trajectory, propagated_legs, with_legs
from trajopt.solvers.transcription.correction import Propagated, propagate_and_correct
from trajopt.solvers.zonal_impulses.model import LONGITUDE, ROTATION, SIZE, in_turned_axes
from trajopt.solvers.zonal_impulses.program import Optimizer, Solved
from trajopt.solvers.zonal_impulses.transfer import PointTarget

_MAX_PASSES = 10
_TARGET_ERROR = 0.2  # of the tolerance, which leaves room for another propagator's rounding
_MAX_IMPULSE_UPDATES = 6  # between two propagations; each gains the digits of J2
_ON_BOUND = 1e-4  # canonical: a first or last coast that is shorter is the barrier's offset from none


def corrected(
    problem: Problem,
    optimizer: Optimizer,
    found: Solved,
    miss: Callable[[Trajectory], float],
    arrival: Array | None = None,
) -> Propagated[Solved]:
    """Correct an optimum of the model until its propagated plan has a `miss` within the problem's tolerance.

    `arrival` is the true state of a point to meet, which replaces the model's once the coasts have their defects.
    """
    return _Correction(problem, optimizer, found, miss, arrival).run()


class _Correction:
    """The defects that are known so far, which it keeps as bounds on the constraints of the NLP."""

    def __init__(
        self,
        problem: Problem,
        optimizer: Optimizer,
        found: Solved,
        miss: Callable[[Trajectory], float],
        arrival: Array | None,
    ) -> None:
        self._problem, self._optimizer, self._optimum = problem, optimizer, found
        self._miss, self._arrival = miss, arrival
        self._transfer = transfer = optimizer.transfer
        durations = found.sequence.durations
        longest = np.full(len(durations), math.inf)
        longest[[0, -1]] = np.where(durations[[0, -1]] < _ON_BOUND, 0.0, transfer.max_end_coasts)
        self._bounds: dict[str, tuple[Any, Any]] = {"durations": (0.0, longest)}
        self._floor: Array | None = None

    def run(self) -> Propagated[Solved]:
        first = self._solve(self._optimum) or self._optimum
        return propagate_and_correct(
            first, self._propagate, self._update, max_passes=_MAX_PASSES, target_error=_TARGET_ERROR
        )

    def _propagate(self, solved: Solved) -> Propagated[Solved]:
        problem = self._problem
        plan = solved.sequence.plan(self._transfer, problem.initial_state())
        trajectory = problem.fly(plan)
        miss = self._miss(trajectory)
        if "min_altitude_km" in solved.result.program.constraints:
            miss = max(miss, 1 - _lowest_between_impulses_km(trajectory).min() / problem.min_radius_km)
        return Propagated(solved, plan, trajectory, miss / problem.tolerance)

    def _update(self, latest: Propagated[Solved]) -> Solved | None:
        model, sequence, trajectory = self._transfer.model, latest.solution.sequence, latest.trajectory
        firsts = [trajectory.initial, *(burn.after for burn in trajectory.burns)]
        lasts = [*(burn.before for burn in trajectory.burns), trajectory.final]
        starts = [
            model.state_of(at.r_km, at.v_km_s, row[ROTATION]) for at, row in zip(firsts, sequence.starts, strict=True)
        ]
        defects = []
        for start, last, duration in zip(starts, lasts, sequence.durations, strict=True):
            end = model.state_of(last.r_km, last.v_km_s, model.coast(start, duration)[ROTATION])
            defects.append(model.coast_defects(start, end, duration))
        self._set("coast_elements", np.array(defects)[:, :LONGITUDE])
        self._set("coast_longitudes", wrap(np.array(defects)[:, LONGITUDE]))
        if "min_altitude_km" in latest.solution.result.program.constraints:
            self._update_floor(np.array(starts), sequence.durations, trajectory)
        return self._solve(latest.solution)

    def _update_floor(self, starts: Array, durations: Array, trajectory: Trajectory) -> None:
        """Move the model's limit on each orbit by what its least radius is out. After the first time it only rises."""
        heights = np.array(self._transfer.heights(list(starts[1:-1]), list(durations[1:-1])))
        flown_km = _lowest_between_impulses_km(trajectory) - self._problem.min_radius_km
        floor = heights.min(axis=1) - flown_km / self._transfer.model.units.length_km
        self._floor = floor if self._floor is None else np.maximum(self._floor, floor)
        self._bounds["min_altitude_km"] = np.repeat(self._floor, heights.shape[1]), math.inf

    def _solve(self, solved: Solved) -> Solved | None:
        """Solve with the coasts' latest defects, until those of the impulses have settled."""
        # An error in 1/a grows into one of phase in proportion to the time.
        settled = _TARGET_ERROR * self._problem.tolerance / 10 / (1 + solved.sequence.durations.sum())
        defects = np.vstack([self._impulse_defects(solved), self._arrival_defect(solved)])
        for _ in range(_MAX_IMPULSE_UPDATES):
            self._set("impulse_elements", defects[:-1, :LONGITUDE])
            self._set("impulse_angles", defects[:-1, LONGITUDE:])
            self._set("target_elements", defects[-1, :LONGITUDE])
            self._set("target_longitude", wrap(defects[-1, LONGITUDE]))
            self._set("via_radius_km", self._mean_over_true_radii(solved))
            if (again := self._optimizer.solve(solved.sequence, self._bounds, self._optimum)) is None:
                return None
            solved, used = again, defects
            defects = np.vstack([self._impulse_defects(solved), self._arrival_defect(solved)])
            if np.abs(defects - used).max() < settled:
                break
        return solved

    def _impulse_defects(self, solved: Solved) -> Array:
        """For each impulse, the mean state that follows from applying it to the osculating one, less the model's."""
        model, rows = self._transfer.model, []
        for before, impulse in zip(solved.sequence.ends, solved.sequence.impulses, strict=False):
            r, v = model.mean_elements.to_osculating(*model.mean_state_km(before))
            after = model.state_of(r, v + local_axes(r, v) @ impulse * model.units.speed_km_s, before[ROTATION])
            rows.append(after - model.impulse(before, impulse))
        defects = np.array(rows)
        defects[:, LONGITUDE] = wrap(defects[:, LONGITUDE])
        return defects

    def _mean_over_true_radii(self, solved: Solved) -> Array:
        """For each impulse whose radius is given, the distance of its mean position over that of its true one."""
        model, count = self._transfer.model, len(self._transfer.via_radii)
        states = [model.mean_state_km(state) for state in solved.sequence.ends[1 : 1 + count]]
        return np.array([norm(r) / norm(model.mean_elements.to_osculating(r, v)[0]) for r, v in states])

    def _arrival_defect(self, solved: Solved) -> Array:
        """The true state of a point to meet less the model's, in the axes of the last coast."""
        target, rotation = self._transfer.target, solved.sequence.ends[-1, ROTATION]
        if self._arrival is None or not isinstance(target, PointTarget) or "coast_elements" not in self._bounds:
            return np.zeros(SIZE)
        return in_turned_axes(self._arrival, rotation) - in_turned_axes(target.state, rotation)

    def _set(self, constraint: str, values: Array) -> None:
        self._bounds[constraint] = values.ravel(), values.ravel()


def _lowest_between_impulses_km(trajectory: Trajectory) -> Array:
    """The least radius from each impulse to the next."""
    legs = propagated_legs(trajectory)
    impulses = [n for n, leg in enumerate(legs) if leg.integrator is None]
    parts = (with_legs(trajectory, legs[first : last + 1]) for first, last in pairwise(impulses))
    return np.array([part.lowest_radius_km for part in parts])
