"""The averaged transfers that are worth optimising. They differ in lead, in duration and in the point of departure."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import TAU, Array
from trajopt.mission.low_thrust import check_revolutions
from trajopt.results.near_miss import time_advice
from trajopt.solvers.hill.averaged import AveragedProgram, AveragedSolution
from trajopt.solvers.hill.guess import MIN_PER_REVOLUTION, segment_count
from trajopt.solvers.hill.scaled_problem import ScaledProblem
from trajopt.solvers.hill.segment import FEW_REVOLUTIONS, LONGITUDE

MIN_IMPROVEMENT = 1e-4  # relative; two costs that are closer than this are a tie, and the first found is kept
# The factors by which an average may overestimate the duration, over many revolutions and over few. Nothing is ruled
# out as too slow within them. Both are needed by test_a_time_limit_that_the_average_exceeds_is_met.
_LONG_AVERAGE_MARGIN, _SHORT_AVERAGE_MARGIN = 1.03, 1.25
# In radians: enough for a node to exist. Needed by
# test_a_node_can_be_asked_of_an_equatorial_orbit_whose_inclination_is_free.
_MIN_INCLINATION = 1e-3
# The shares of its duration that are added to a guess that has failed, in turn. The first is needed by
# test_a_plane_change_costs_what_edelbaum_says; the others are a last resort.
_TIME_MARGINS = (0.05, 0.25, 0.6)
# The mean of |sin β| above which a slower guess is tried first. It halves the time of
# test_a_plane_change_costs_what_edelbaum_says.
_PURE_PLANE_CHANGE = 0.97


class Candidate(NamedTuple):
    """An averaged transfer, the true longitude of its departure, and the lead that was imposed on it, if any."""

    averaged: AveragedSolution
    departure: float
    lead: float | None = None


class Candidates:
    """The candidates of one problem, each solved only when it is asked for.

    The caller sets `best_duration` as it finds solutions, and candidates that cannot beat it are skipped.
    """

    def __init__(self, scaled: ScaledProblem, segments: int | None, path: Array | None = None) -> None:
        progress.stage("averaging the transfer")
        found = _solve_averaged(scaled, segments, path)
        if not found and path is not None:
            found = _solve_averaged(scaled, segments)
        self._short_of_time = not found
        if not found and scaled.fixed_time:  # find out how long it would take
            found = _solve_averaged(replace(scaled, fixed_time=None), segments)
        if not found:
            raise NoSolution('no near-circular spiral reaches the target; try method = "collocation"')
        variant, self._program, self._unphased = found
        self.scaled = replace(variant, fixed_time=scaled.fixed_time)
        self.best_duration = math.inf
        check_revolutions(self._unphased.revolutions)
        self._is_short = self._unphased.revolutions < FEW_REVOLUTIONS
        check_time(scaled, self._unphased.duration, _SHORT_AVERAGE_MARGIN if self._is_short else _LONG_AVERAGE_MARGIN)

    def __iter__(self) -> Iterator[Candidate]:
        """Yield the candidates that may lead to the optimum, the most promising first."""
        unphased, time = self._unphased, self.scaled.fixed_time
        if self._short_of_time and time:  # the average may be wrong, so compress it and let the segments decide
            gain = unphased.longitude_gain * time / unphased.duration
            yield Candidate(replace(unphased, duration=time, longitude_gain=gain), self.scaled.start[LONGITUDE])
            return
        for lead, departure in self._leads_and_departures():
            if lead is None:
                yield Candidate(unphased, departure)
            elif self._program.min_duration(lead, unphased) < self.best_duration:
                averaged = self._program.solve(lead, unphased)
                margin = _SHORT_AVERAGE_MARGIN if self._is_short else 1
                if averaged and averaged.duration < margin * self.best_duration:
                    if math.isinf(self.best_duration):
                        check_revolutions(averaged.revolutions)
                    yield Candidate(averaged, departure, lead)

    def with_time_margins(self, candidate: Candidate) -> Iterator[Candidate]:
        """Yield the candidate and slower versions of it, to be tried until one converges.

        An average leaves too little time for the start and the end of a spiral. With thrust nearly all out of the
        plane, sin β is at its peak and has no gradient. IPOPT can seldom lengthen such a spiral, and is slow to give
        up, so there a slower version comes first.
        """
        averaged, margins = candidate.averaged, [0.0, *_TIME_MARGINS]
        if np.abs(averaged.thrust[..., 2]).mean() > _PURE_PLANE_CHANGE:
            margins[:2] = margins[1], margins[0]
        for margin in margins:
            min_time = averaged.duration * (1 + margin * max(1, FEW_REVOLUTIONS / (1 + averaged.revolutions)))
            if not margin:
                yield candidate
            elif self.scaled.fixed_time or min_time >= _SHORT_AVERAGE_MARGIN * self.best_duration:
                continue
            elif slower := self._program.solve(candidate.lead, self._unphased, min_time):
                yield candidate._replace(averaged=slower)

    def _leads_and_departures(self) -> list[tuple[float | None, float]]:
        """Pairs of the lead to impose, or `None`, and the true longitude of departure; the most promising first."""
        scaled, unphased = self.scaled, self._unphased
        start, is_free = float(scaled.start[LONGITUDE]), scaled.problem.free_departure
        shifts = [0.0, 0.5, 0.25, -0.25] if is_free and self._is_short else [0.0]  # of the departure, in turns
        if scaled.target_longitude is None:
            return [(None, start + TAU * shift) for shift in shifts]
        natural = unphased.lead(scaled)
        if is_free:  # the choice of departure makes any lead a whole number of turns
            return [(natural + shift if shift else None, start - TAU * ((natural + shift) % 1)) for shift in shifts]
        each_side = 2 if self._is_short else 1
        leads = range(math.floor(natural) + 1 - each_side, math.floor(natural) + 1 + each_side)
        return [(lead, start) for lead in sorted(leads, key=lambda lead: self._program.phasing_time(lead, unphased))]


def check_time(scaled: ScaledProblem, duration: float, margin: float = 1.0) -> None:
    """Raise `NoSolution` if a duration is more than `margin` times the time of flight that the problem allows."""
    problem = scaled.problem
    needed_s, allowed_s = duration * scaled.units.time_s, problem.fixed_time_s or problem.max_time_s
    if allowed_s and needed_s > allowed_s * margin:
        opening, needed = time_advice(problem, needed_s)
        raise NoSolution(f"{opening}; this transfer takes about {needed}. Allow more time, or raise the thrust")


def _solve_averaged(
    scaled: ScaledProblem, segments: int | None, path: Array | None = None
) -> tuple[ScaledProblem, AveragedProgram, AveragedSolution] | None:
    """Solve the averaged transfer, with no lead imposed, for each variant of the target, and return the best."""
    revolutions = max(scaled.estimated_revolutions, 1.0)
    step = TAU * revolutions / max(segments or segment_count(revolutions, None), MIN_PER_REVOLUTION * revolutions)
    best, best_cost = None, math.inf
    for variant in _target_variants(scaled):
        program = AveragedProgram(variant, step, path)
        averaged = program.solve()
        if averaged and averaged.cost(scaled) < best_cost * (1 - MIN_IMPROVEMENT):
            best, best_cost = (variant, program, averaged), averaged.cost(scaled)
    return best


def _target_variants(scaled: ScaledProblem) -> list[ScaledProblem]:
    """Restate a target whose constraints have no derivative at e = 0 or i = 0, where IPOPT could not converge.

    A node or a periapsis that is asked of an equatorial orbit gets a small inclination. Where an apsis is stated and e
    is free, the circular orbit that satisfies it is tried first.
    """
    target, initial = scaled.target, scaled.problem.initial_orbit.elements(scaled.problem.body)
    if target.i is None and (target.raan, target.argp) != (None, None) and math.sin(initial.i) < _MIN_INCLINATION:
        target = replace(target, i=min(max(initial.i, _MIN_INCLINATION), math.pi - _MIN_INCLINATION))
    targets, apsis = [target], target.periapsis or target.apoapsis
    if target.e is None and (apsis or target.argp is not None):
        targets.insert(0, replace(target, p=apsis or target.p, e=0.0, periapsis=None, apoapsis=None, argp=None))
    return [scaled if one == scaled.target else scaled.with_target(one) for one in targets]
