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
_MAX_SINKING = 0.1  # the share of the tolerance by which an end orbit may be below the least altitude
_SAMPLES_PER_REVOLUTION = 360  # of an end orbit, to find when it sinks below the least altitude


class Meeting:
    """The rendezvous of a problem within `window_s`. Without a fixed time of flight it ends at its last impulse."""

    def __init__(self, problem: Problem, window_s: float) -> None:
        self._problem, self.window_s = problem, window_s
        # A target that is stated at arrival is followed backwards, as gravity is the same with time reversed.
        sense = -1 if problem.target_orbit.at == "arrival" else 1
        start, stated = problem.initial_state(), problem.target_state(window_s if sense < 0 else 0.0)
        model = model_between(problem, start, stated)
        first = closed_state(problem, "initial", model, *start)
        closed_state(problem, "target", model, *stated)
        self._path = _coast(problem, stated[0], sense * stated[1], window_s)
        other = self._path.final.r_km, sense * self._path.final.v_km_s
        self._leaving, self._end = (stated, other) if sense > 0 else (other, stated)
        if norm(self._end[0]) < problem.min_radius_km * (1 - problem.tolerance) and problem.fixed_time_s:
            raise NoSolution("the target is below min_altitude_km at the time of arrival; change the time of flight")
        backwards = self._end[0], -self._end[1]
        self._above_floor_s = [_time_above_floor(problem, *state, window_s) for state in (start, backwards)]

        # The search aims at where the model takes the target, so that the model's errors on the two paths cancel.
        duration = window_s / model.units.time_s
        self.target_start = model.state_of(*self._leaving)
        self.target = PointTarget(in_turned_axes(model.coast_for(self.target_start, duration), 0.0), duration)
        transfer = self._above_floor(Transfer(model, first, FreeDeparture.of(problem), self.target))
        self.drift_orbits = drift_orbits(model, first, self.target, transfer.min_radius)
        coasted = model.coast_for(first, duration)
        apart = in_turned_axes(self.target.state, coasted[ROTATION]) - coasted
        shape, phase = math.hypot(apart[F], apart[G]) / 2, abs(wrap(apart[LONGITUDE])) / (1 + duration)
        self.transfer = replace(
            transfer, typical_cost=max(self.drift_orbits[0].cost + shape + phase, _MIN_TYPICAL_COST)
        )

    def _above_floor(self, transfer: Transfer) -> Transfer:
        """The transfer with the limits that keep it above `min_altitude_km`, whose end orbits may sink below that."""
        problem, model = self._problem, transfer.model
        min_radius = problem.min_radius_km / model.units.length_km
        low, coasts = [False, False], [math.inf, math.inf]
        ends = (transfer.start, problem.initial_state()[0]), (self.target.state, self._end[0])
        for n, (state, r_km) in enumerate(ends):
            if self._above_floor_s[n] == math.inf:
                # The model's least radius errs low. If this orbit is high enough only in truth, so may the others be.
                min_radius = min(min_radius, float(model.lowest(state, 0.0).min()))
            elif n == 0 and problem.free_departure:
                coasts[n] = 0.0
            elif n == 0 or problem.fixed_time_s:
                coasts[n] = self._above_floor_s[n] / model.units.time_s
                low[n] = bool(norm(r_km) - problem.min_radius_km < model.radius_swing * model.units.length_km)
        return replace(transfer, min_radius=min_radius, low_ends=tuple(low), max_end_coasts=tuple(coasts))

    def coasting(self) -> Plan | None:
        """The plan without impulses, if the spacecraft is on the target's path or is free to start there."""
        problem, model, free = self._problem, self.transfer.model, self.transfer.free_departure
        start = problem.initial_state()
        if free:
            towards = model.mean_state_km(self.target_start)[0] if free.mean else self._leaving[0]
            start = free.osculating_km(model, free.anomaly_towards(towards))
        if max(state_misses(*start, *self._leaving).values()) < _MISS_EPS:
            return Plan(*start, [Coast(self.window_s)] if problem.fixed_time_s else [])
        return None

    def sinking_end(self) -> str:
        """A clause on an end orbit that itself sinks below the least altitude, to add to the cause of a failure."""
        when = (
            "the initial orbit sinks below it {:.0f} s after departure",
            "the target is below it {:.0f} s before arrival",
        )
        return "".join(
            f", and {text.format(t)}" for text, t in zip(when, self._above_floor_s, strict=True) if t < math.inf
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
            wanted = self._path.at(min(end.t_s, self.window_s))[1:3]
        return max(state_misses(end.r_km, end.v_km_s, *wanted).values())


def _coast(problem: Problem, r_km: Array, v_km_s: Array, duration_s: float) -> Trajectory:
    return propagate(Plan(r_km, v_km_s, [Coast(duration_s)]), problem.force_model.on_target())


def _time_above_floor(problem: Problem, r_km: Array, v_km_s: Array, window_s: float) -> float:
    """How long a coast stays above `min_altitude_km`. It is infinite if the first revolution does."""
    coast = _coast(problem, r_km, v_km_s, min(period(r_km, v_km_s, problem.mu), window_s))
    rows = coarse_rows(coast, _SAMPLES_PER_REVOLUTION)
    low = np.flatnonzero(norm(rows.r_km, axis=1) < problem.min_radius_km * (1 - _MAX_SINKING * problem.tolerance))
    return float(rows.t_s[max(low[0] - 1, 0)]) if len(low) else math.inf
