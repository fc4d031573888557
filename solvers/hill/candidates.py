"""The spirals worth starting from: they differ in laps of the target, in duration and in the point of departure."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import TAU, Array
from trajopt.base.units import DAY_S
from trajopt.mission.low_thrust import check_revolutions
from trajopt.solvers.hill.averaged import Averaged, AveragedProgram
from trajopt.solvers.hill.guess import MIN_PER_REVOLUTION, segment_count
from trajopt.solvers.hill.segment import FEW_REVOLUTIONS
from trajopt.solvers.hill.transfer import Transfer

_SURELY_LATE = 1.03  # an average of many revolutions is right to a percent or two
_HAS_A_NODE = 1e-3  # radians of inclination
_NO_GAIN = 1e-4  # of a goal over a narrower one
_AVERAGE_ERRS_BY = 1.25  # at most, upwards, over a few revolutions
_SLACK = (0.05, 0.25, 0.6)  # shares of the duration to add when the quickest guess fails
_ALL_OUT_OF_PLANE = 0.97  # mean sine of β


class Candidate(NamedTuple):
    """An averaged transfer, the true longitude at which to set out on it, and any lead that it has to gain."""

    averaged: Averaged
    departure: float
    lap: float | None = None


class Candidates:
    """Each is worked out only when it is asked for. `best` is the least duration found so far, which prunes them."""

    def __init__(self, transfer: Transfer, segments: int | None, path: Array | None = None) -> None:
        progress.stage("averaging the transfer")
        found = _average(transfer, segments, path) or (path is not None and _average(transfer, segments))
        self._short_of_time = not found
        if not found and transfer.fixed_time:
            found = _average(replace(transfer, fixed_time=None), segments)
        if not found:
            raise NoSolution('no near-circular spiral reaches the target; try method = "collocation"')
        reading, self._program, self._base = found
        self.transfer, self.best = replace(reading, fixed_time=transfer.fixed_time), math.inf
        check_revolutions(self._base.revolutions)
        self._few = self._base.revolutions < FEW_REVOLUTIONS
        check_time(transfer, self._base.duration, _AVERAGE_ERRS_BY if self._few else _SURELY_LATE)

    def likely(self) -> Iterator[Candidate]:
        """Those that may hold the optimum, the most promising first."""
        base, fixed = self._base, self.transfer.fixed_time
        if self._short_of_time and fixed:  # the average may be wrong, so the segments have the last word
            yield Candidate(
                replace(base, duration=fixed, swept=base.swept * fixed / base.duration), self.transfer.start[5]
            )
            return
        for lap, departure in self._laps():
            if lap is None:
                yield Candidate(base, departure)
            elif self._program.least_time(lap, base) < self.best:
                averaged = self._program.solve(lap, base)
                if averaged and averaged.duration < self.best * (_AVERAGE_ERRS_BY if self._few else 1):
                    if math.isinf(self.best):
                        check_revolutions(averaged.revolutions)
                    yield Candidate(averaged, departure, lap)

    def starts(self, likely: Candidate) -> Iterator[Candidate]:
        """The guesses to try for one candidate, until one converges.

        Thrust that is nearly all out of the plane has β at the top of its sine, where it steers nothing. IPOPT can
        seldom lengthen such a spiral, and is slow to give up, so there a guess with time to spare comes first.
        """
        turns_only = np.abs(likely.averaged.thrust[..., 2]).mean() > _ALL_OUT_OF_PLANE
        slacks = [_SLACK[0], 0.0, *_SLACK[1:]] if turns_only else [0.0, *_SLACK]
        for slack in slacks:
            if start := self._slower(likely, slack) if slack else likely:
                yield start

    def _slower(self, likely: Candidate, slack: float) -> Candidate | None:
        """The same with time to spare, which an average leaves too little of for the start and the end of a spiral."""
        averaged = likely.averaged
        shortest = averaged.duration * (1 + slack * max(1, FEW_REVOLUTIONS / (1 + averaged.revolutions)))
        if self.transfer.fixed_time or shortest >= _AVERAGE_ERRS_BY * self.best:
            return None
        slow = self._program.solve(likely.lap, self._base, shortest)
        return None if slow is None else likely._replace(averaged=slow)

    def _laps(self) -> list[tuple[float | None, float]]:
        """Pairs of the lead to gain, or `None` for any, and the departure; the most promising first."""
        transfer, base = self.transfer, self._base
        start, free = float(transfer.start[5]), transfer.problem.free_departure
        shifts = [0.0, 0.5, 0.25, -0.25] if free and self._few else [0.0]
        if transfer.phase is None:
            return [(None, start + TAU * shift) for shift in shifts]
        lead = base.lead(transfer)
        if free:
            return [(lead + shift if shift else None, start - TAU * ((lead + shift) % 1)) for shift in shifts]
        laps = range(math.floor(lead) - self._few, math.floor(lead) + 2 + self._few)
        return [(lap, start) for lap in sorted(laps, key=lambda lap: self._program.time_to_drift(lap, base))]


def _average(
    transfer: Transfer, segments: int | None, path: Array | None = None
) -> tuple[Transfer, AveragedProgram, Averaged] | None:
    """The best averaged transfer that ignores the phase, with the reading of the goal that gave it."""
    revolutions = max(transfer.rough_revolutions, 1.0)
    step = TAU * revolutions / max(segments or segment_count(revolutions, None), MIN_PER_REVOLUTION * revolutions)
    found = None
    for reading in _readings(transfer):
        program = AveragedProgram(reading, step, path)
        averaged = program.solve()
        if averaged and (not found or averaged.cost(transfer) < found[2].cost(transfer) * (1 - _NO_GAIN)):
            found = reading, program, averaged
    return found


def check_time(transfer: Transfer, needed: float, margin: float = 1.0) -> None:
    problem = transfer.problem
    needed_s, allowed_s = needed * transfer.units.time_s, problem.fixed_time_s or problem.max_time_s
    if allowed_s and needed_s > allowed_s * margin:
        key = "time_of_flight" if problem.fixed_time_s else "max_time_of_flight"
        raise NoSolution(
            f"{key}: {allowed_s / DAY_S:.4g} days is too short for this transfer, which takes about "
            f"{needed_s / DAY_S:.4g}; allow more time or raise the thrust"
        )


def _readings(transfer: Transfer) -> list[Transfer]:
    """The goal, after narrower ones that avoid its kinks: at e = 0 and i = 0, where IPOPT cannot come to rest."""
    goal, problem = transfer.goal, transfer.problem
    initial = problem.initial_orbit.elements(problem.body)
    if goal.i is None and (goal.raan, goal.argp) != (None, None) and math.sin(initial.i) < _HAS_A_NODE:
        goal = replace(goal, i=min(max(initial.i, _HAS_A_NODE), math.pi - _HAS_A_NODE))
    goals, apsis = [goal], goal.periapsis or goal.apoapsis
    if goal.e is None and (apsis or goal.argp is not None):
        goals.insert(0, replace(goal, p=apsis or goal.p, e=0.0, periapsis=None, apoapsis=None, argp=None))
    return [transfer if one == transfer.goal else transfer.towards(one) for one in goals]
