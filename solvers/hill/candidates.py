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
from trajopt.solvers.hill.averaged import AveragedProgram, AveragedSolution
from trajopt.solvers.hill.guess import MIN_PER_REVOLUTION, segment_count
from trajopt.solvers.hill.scaled_problem import ScaledProblem
from trajopt.solvers.hill.segment import FEW_REVOLUTIONS

_LONG_AVERAGE_MARGIN = 1.03  # an average of many revolutions is right to a percent or two
_MIN_INCLINATION = 1e-3  # radians of inclination
_MIN_GAIN = 1e-4  # of a goal over a narrower one
_SHORT_AVERAGE_MARGIN = 1.25  # at most, upwards, over a few revolutions
_TIME_MARGINS = (0.05, 0.25, 0.6)  # shares of the duration to add when the quickest guess fails
_PURE_PLANE_CHANGE = 0.97  # mean sine of β


class Candidate(NamedTuple):
    """An averaged transfer, the true longitude at which to set out on it, and any lead that it has to gain."""

    averaged: AveragedSolution
    departure: float
    lead: float | None = None


class Candidates:
    """Each is worked out only when it is asked for. `best` is the least duration found so far, which prunes them."""

    def __init__(self, scaled: ScaledProblem, segments: int | None, path: Array | None = None) -> None:
        progress.stage("averaging the transfer")
        found = _solve_averaged(scaled, segments, path) or (path is not None and _solve_averaged(scaled, segments))
        self._short_of_time = not found
        if not found and scaled.fixed_time:
            found = _solve_averaged(replace(scaled, fixed_time=None), segments)
        if not found:
            raise NoSolution('no near-circular spiral reaches the target; try method = "collocation"')
        variant, self._program, self._base = found
        self.scaled, self.best = replace(variant, fixed_time=scaled.fixed_time), math.inf
        check_revolutions(self._base.revolutions)
        self._few = self._base.revolutions < FEW_REVOLUTIONS
        check_time(scaled, self._base.duration, _SHORT_AVERAGE_MARGIN if self._few else _LONG_AVERAGE_MARGIN)

    def likely(self) -> Iterator[Candidate]:
        """Those that may hold the optimum, the most promising first."""
        base, fixed = self._base, self.scaled.fixed_time
        if self._short_of_time and fixed:  # the average may be wrong, so the segments have the last word
            yield Candidate(
                replace(base, duration=fixed, swept=base.swept * fixed / base.duration), self.scaled.start[5]
            )
            return
        for lead, departure in self._leads_and_departures():
            if lead is None:
                yield Candidate(base, departure)
            elif self._program.min_duration(lead, base) < self.best:
                averaged = self._program.solve(lead, base)
                if averaged and averaged.duration < self.best * (_SHORT_AVERAGE_MARGIN if self._few else 1):
                    if math.isinf(self.best):
                        check_revolutions(averaged.revolutions)
                    yield Candidate(averaged, departure, lead)

    def starts(self, likely: Candidate) -> Iterator[Candidate]:
        """The guesses to try for one candidate, until one converges.

        Thrust that is nearly all out of the plane has β at the top of its sine, where it steers nothing. IPOPT can
        seldom lengthen such a spiral, and is slow to give up, so there a guess with time to spare comes first.
        """
        turns_only = np.abs(likely.averaged.thrust[..., 2]).mean() > _PURE_PLANE_CHANGE
        slacks = [_TIME_MARGINS[0], 0.0, *_TIME_MARGINS[1:]] if turns_only else [0.0, *_TIME_MARGINS]
        for slack in slacks:
            if start := self._with_time_margin(likely, slack) if slack else likely:
                yield start

    def _with_time_margin(self, likely: Candidate, slack: float) -> Candidate | None:
        """The same with time to spare, which an average leaves too little of for the start and the end of a spiral."""
        averaged = likely.averaged
        shortest = averaged.duration * (1 + slack * max(1, FEW_REVOLUTIONS / (1 + averaged.revolutions)))
        if self.scaled.fixed_time or shortest >= _SHORT_AVERAGE_MARGIN * self.best:
            return None
        slow = self._program.solve(likely.lead, self._base, shortest)
        return None if slow is None else likely._replace(averaged=slow)

    def _leads_and_departures(self) -> list[tuple[float | None, float]]:
        """Pairs of the lead to gain, or `None` for any, and the departure; the most promising first."""
        scaled, base = self.scaled, self._base
        start, free = float(scaled.start[5]), scaled.problem.free_departure
        shifts = [0.0, 0.5, 0.25, -0.25] if free and self._few else [0.0]
        if scaled.target_longitude is None:
            return [(None, start + TAU * shift) for shift in shifts]
        free_lead = base.lead(scaled)
        if free:
            return [(free_lead + shift if shift else None, start - TAU * ((free_lead + shift) % 1)) for shift in shifts]
        leads = range(math.floor(free_lead) - self._few, math.floor(free_lead) + 2 + self._few)
        return [(lead, start) for lead in sorted(leads, key=lambda lead: self._program.phasing_time(lead, base))]


def _solve_averaged(
    scaled: ScaledProblem, segments: int | None, path: Array | None = None
) -> tuple[ScaledProblem, AveragedProgram, AveragedSolution] | None:
    """The best averaged transfer that ignores the phase, with the reading of the goal that gave it."""
    revolutions = max(scaled.estimated_revolutions, 1.0)
    step = TAU * revolutions / max(segments or segment_count(revolutions, None), MIN_PER_REVOLUTION * revolutions)
    found = None
    for variant in _target_variants(scaled):
        program = AveragedProgram(variant, step, path)
        averaged = program.solve()
        if averaged and (not found or averaged.cost(scaled) < found[2].cost(scaled) * (1 - _MIN_GAIN)):
            found = variant, program, averaged
    return found


def check_time(scaled: ScaledProblem, needed: float, margin: float = 1.0) -> None:
    problem = scaled.problem
    needed_s, allowed_s = needed * scaled.units.time_s, problem.fixed_time_s or problem.max_time_s
    if allowed_s and needed_s > allowed_s * margin:
        key = "time_of_flight" if problem.fixed_time_s else "max_time_of_flight"
        raise NoSolution(
            f"{key}: {allowed_s / DAY_S:.4g} days is too short for this transfer, which takes about "
            f"{needed_s / DAY_S:.4g}; allow more time or raise the thrust"
        )


def _target_variants(scaled: ScaledProblem) -> list[ScaledProblem]:
    """The goal, after narrower ones that avoid its kinks: at e = 0 and i = 0, where IPOPT cannot come to rest."""
    target, problem = scaled.target, scaled.problem
    initial = problem.initial_orbit.elements(problem.body)
    if target.i is None and (target.raan, target.argp) != (None, None) and math.sin(initial.i) < _MIN_INCLINATION:
        target = replace(target, i=min(max(initial.i, _MIN_INCLINATION), math.pi - _MIN_INCLINATION))
    targets, apsis = [target], target.periapsis or target.apoapsis
    if target.e is None and (apsis or target.argp is not None):
        targets.insert(0, replace(target, p=apsis or target.p, e=0.0, periapsis=None, apoapsis=None, argp=None))
    return [scaled if one == scaled.target else scaled.with_target(one) for one in targets]
