"""A moving target to meet within a window: the transfer that it asks for, and the design that arrives."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import period
from trajopt.astro.target_elements import state_misses
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, wrap
from trajopt.mission.method import Design
from trajopt.mission.problem import Problem
from trajopt.propagation.plan import Coast, Plan
from trajopt.propagation.propagate import propagate
from trajopt.propagation.trajectory import Trajectory, coarse_rows, propagated_legs, with_legs
from trajopt.solvers.zonal_impulses.correction import corrected
from trajopt.solvers.zonal_impulses.drift_orbits import drift_orbits
from trajopt.solvers.zonal_impulses.model import LONGITUDE, ROTATION, F, G, in_turned_axes
from trajopt.solvers.zonal_impulses.program import Optimizer, Solved
from trajopt.solvers.zonal_impulses.transfer import (
    NO_PRIMER,
    FreeDeparture,
    PointTarget,
    Transfer,
    closed_state,
    model_between,
)

_MISS_EPS = 1e-10  # a relative miss that is rounding error
_MIN_TYPICAL_COST = 1e-7  # canonical; a smaller scale would magnify the rounding error of the elements
_SAMPLES_PER_REVOLUTION = 360  # of an end orbit, to find when it sinks below the least altitude


class Meeting:
    """The rendezvous of a problem within `window_s`. Without a fixed time of flight it ends at its last impulse."""

    def __init__(self, problem: Problem, window_s: float) -> None:
        self._problem, self.window_s = problem, window_s
        start, stated = problem.initial_state(), problem.target_state(0.0)
        model = model_between(problem, start, stated)
        first = closed_state(problem, "initial", model, *start)
        closed_state(problem, "target", model, *stated)
        # A target that is stated at arrival is followed backwards, as gravity is the same with time reversed.
        sense = -1 if problem.target_orbit.at == "arrival" else 1
        self._target = _coast(problem, stated[0], sense * stated[1], window_s)
        other = self._target.final.r_km, sense * self._target.final.v_km_s
        leaving, self._end = (stated, other)[::sense]
        self.already_there = max(state_misses(*start, *leaving).values()) < _MISS_EPS
        if norm(self._end[0]) < problem.min_radius_km * (1 - problem.tolerance) and problem.fixed_time_s:
            raise NoSolution("the target is below min_altitude_km at the time of arrival; change the time of flight")

        # The search aims at where the model takes the target, so that the model's errors on the two paths cancel.
        duration = window_s / model.units.time_s
        self.target_start = model.state_of(*leaving)
        target = PointTarget(in_turned_axes(model.coast_for(self.target_start, duration), 0.0), duration)
        self.target = target
        ends = start, (self._end[0], -self._end[1])
        coasts = [_time_above_floor(problem, *end, window_s) / model.units.time_s for end in ends]
        if problem.free_departure and coasts[0] < math.inf:
            coasts[0] = 0.0
        # The model's least radius errs low. Where an end orbit clears the limit only in truth, so may the others.
        clear = [
            float(model.lowest(x, 0.0).min())
            for x, t in zip((first, target.state), coasts, strict=True)
            if t == math.inf
        ]
        min_radius = min([problem.min_radius_km / model.units.length_km, *clear])
        self.drift_orbits = drift_orbits(model, first, target, min_radius)
        coasted = model.coast_for(first, duration)
        apart = in_turned_axes(target.state, coasted[ROTATION]) - coasted
        phasing = abs(wrap(apart[LONGITUDE])) / (1 + duration)
        cost = max(self.drift_orbits[0].cost + math.hypot(apart[F], apart[G]) / 2 + phasing, _MIN_TYPICAL_COST)
        free = FreeDeparture.of(problem)
        self.transfer = Transfer(model, first, free, target, cost, min_radius, (coasts[0], coasts[1]))

    def coasting(self) -> Design:
        """The design of a spacecraft that is `already_there`."""
        legs = [Coast(self.window_s)] if self._problem.fixed_time_s else []
        return Design(
            Plan(*self._problem.initial_state(), legs), notes=["The spacecraft is on the target's path already."]
        )

    def design(self, optimizer: Optimizer, found: Solved, **more: Any) -> Design:
        """Correct an optimum of the model until it arrives. `more` are further fields of the design."""
        problem = self._problem
        best = corrected(problem, optimizer, found, self._miss, self.transfer.model.state_of(*self._end))
        plan, trajectory = best.plan, best.trajectory
        if problem.fixed_time_s is None:
            legs = propagated_legs(trajectory)
            plan = replace(plan, legs=plan.legs[:-1])
            trajectory = with_legs(trajectory, legs[:-1] if isinstance(legs[-1].leg, Coast) else legs)
        notes = [*more.pop("notes", ()), NO_PRIMER]
        return Design(plan, notes=notes, trajectory=trajectory, nlp=best.solution.result, **more)

    def _miss(self, trajectory: Trajectory) -> float:
        if self._problem.fixed_time_s:
            end, wanted = trajectory.final, self._end
        else:
            end = trajectory.burns[-1].after
            wanted = self._target.at(min(end.t_s, self.window_s))[1:3]
        return max(state_misses(end.r_km, end.v_km_s, *wanted).values())


def _coast(problem: Problem, r_km: Array, v_km_s: Array, duration_s: float) -> Trajectory:
    return propagate(Plan(r_km, v_km_s, [Coast(duration_s)]), problem.force_model.on_target())


def _time_above_floor(problem: Problem, r_km: Array, v_km_s: Array, window_s: float) -> float:
    """How long a coast stays above `min_altitude_km`. It is infinite if the first revolution does."""
    coast = _coast(problem, r_km, v_km_s, min(period(r_km, v_km_s, problem.mu), window_s))
    rows = coarse_rows(coast, _SAMPLES_PER_REVOLUTION)
    low = np.flatnonzero(norm(rows.r_km, axis=1) < problem.min_radius_km * (1 - problem.tolerance / 2))
    return float(rows.t_s[max(low[0] - 1, 0)]) if len(low) else math.inf
