"""The search over the count of revolutions. Each count has a local optimum of its own, which IPOPT does not leave."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from trajopt.base.maths import TAU
from trajopt.mission.low_thrust import check_revolutions
from trajopt.solvers.collocation.context import Scales, SolveContext
from trajopt.solvers.collocation.continuation import FEW_REVOLUTIONS, solve_averaged, solve_full
from trajopt.solvers.collocation.guess.escape import escape_guess
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.guess.phasing import can_phase, phasing_guess
from trajopt.solvers.collocation.guess.straight_line import straight_line_guess
from trajopt.solvers.collocation.guess.windows import Windows, can_scan, may_meet_limits
from trajopt.solvers.collocation.rendezvous import RendezvousTarget, mean_or_true
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, LONGITUDE, ScaledProblem
from trajopt.solvers.collocation.target_orbit import is_osculating
from trajopt.solvers.collocation.transcription import DiscreteSolution

_MIN_AVERAGED_REVOLUTIONS = 1.0  # below this count the straight line is the better guess (bryson-ho-raising)
_AS_AVERAGED = 0.01  # an objective this near the averaged one shows that the count hardly matters (gto-geo-10N)
_MANY_BURNS = 60  # revolutions, below which one burn more or less shows in the fuel (robustness case 81)
_MAX_STEPS = 6  # of the search, in each direction from the first count; it only ends the loop
_MIN_SPAN = 0.3 * TAU  # of a first mesh, as a short transfer is slower than its average says (robustness case 10)
# The share of the objective for which the search goes a step further, so that it does not chase rounding
# (test_a_short_transfer_is_as_quick_as_collocation_finds).
_MIN_GAIN = 3e-4
# A user's guess replaces the search's own if their counts agree to half a revolution or to this share, and is not
# tried at all if they differ by more than this factor.
_SAME_COUNT, _MAX_COUNT_FACTOR = 0.005, 2.0
_DEPARTURE_POINTS = 4  # that a short transfer starts from where its departure is free, as each may have its optimum
_LINEAR_DELTA_V = 0.01  # over the speed; below it the scan for windows is as accurate as the averaged problem
_MAX_WINDOWS = 6  # that are tried; the scan is seldom wrong about more than one
_MODEL_ERROR = 1e-3  # of the mean equations, over the transfer; the flight judges a window that is missed by less
_WINDOW_SHIFT = 0.5  # radians by which an end may move on one mesh, so that IPOPT's first steps stay in the window


class Attempt(NamedTuple):
    """One solve of the full problem."""

    from_revolutions: float
    from_user_guess: bool
    solution: DiscreteSolution


@dataclass
class Search:
    """The search for one problem. `attempts` holds every solve of the full problem in order, those that failed too."""

    transfer: ScaledProblem
    ipopt: Mapping[str, Any]
    revolutions: int | None = None  # the user's choice, in place of a search
    mesh_density: float = 1.0
    user_guess: InitialGuess | None = None  # until it has been tried
    trusts_user_guess: bool = False  # to replace the search's own guess at the same count
    keeps_proximal_term: bool = False
    attempts: list[Attempt] = field(default_factory=list)
    windows_left: Iterator[InitialGuess] | None = None
    has_optimum: bool = False  # whether `improve_guess` solved the averaged problem

    @property
    def ranked(self) -> list[DiscreteSolution]:
        """The feasible solutions, best first."""
        feasible = (attempt.solution for attempt in self.attempts if attempt.solution.is_feasible)
        return sorted(feasible, key=lambda solution: solution.objective_value)

    def first_guess(self) -> tuple[InitialGuess, float]:
        """The straight line and its duty or, where a linear model about a line is enough, those of the best window."""
        transfer, by_precession = self.transfer, self.transfer.meets_by_precession
        line, duty = straight_line_guess(transfer, turns=not by_precession)
        is_small = transfer.engine.delta_v(line.consumed, line.duration) < _LINEAR_DELTA_V
        if (by_precession and can_scan(transfer, line.periapsides.min())) or (is_small and self._has_windows(line)):
            guesses = self._windows.guesses(line, is_optimum=False)
            if guess := next(guesses, None):
                if transfer.problem.arrival == "orbit" and not may_meet_limits(transfer, guess):
                    self.windows_left = chain([guess], islice(guesses, _MAX_WINDOWS - 1))
                return guess, transfer.engine.schedule(guess.states[:, CONSUMPTION], transfer.duration)[1]
        return straight_line_guess(transfer) if by_precession else (line, duty)

    def improve_guess(self, line: InitialGuess) -> InitialGuess:
        """The averaged optimum, for a rendezvous without regard to phase. If there is none, the straight line stays."""
        if escape := escape_guess(self.transfer):
            check_revolutions(escape.revolutions)
            return escape
        if line.revolutions < _MIN_AVERAGED_REVOLUTIONS or self.windows_left:
            return line
        averaged = solve_averaged(self._context(line), line, self._target(line), match_phase=False)
        guess = averaged.as_guess() if averaged.is_feasible else line
        self.has_optimum = averaged.is_feasible
        check_revolutions(guess.revolutions)
        return guess

    def run(self, guess: InitialGuess) -> None:
        """Solve at the guess's own count, and then at its neighbours for as long as they do better."""
        problem = self.transfer.problem
        if problem.arrival == "point" and not problem.free_departure:
            self._run_rendezvous(guess)
            return
        if self._has_windows(guess):
            self.windows_left = self.windows_left or islice(
                self._windows.guesses(guess, self.has_optimum), _MAX_WINDOWS
            )
            if self.try_next_window() or self.attempts:
                return
        self.windows_left = None
        span = max(guess.longitude_span, _MIN_SPAN) if self.revolutions is None else TAU * (self.revolutions + 0.5)
        context, is_short = self._context(guess), guess.revolutions < FEW_REVOLUTIONS
        count = _DEPARTURE_POINTS if problem.free_departure and problem.arrival == "orbit" and is_short else 1
        starts = guess.longitudes[0] + TAU * np.arange(count) / count
        solutions = [self._attempt(context, guess.stretched(start, span)) for start in starts]
        if self.revolutions is not None:
            return
        best = min(solutions, key=lambda solution: solution.objective_value)
        first, best_span = (best.nodes[0], TAU * best.revolutions) if best.is_feasible else (starts[0], span)
        towards_averaged = 1 if best_span < span else -1

        def neighbour(turns: float) -> float:
            if best_span + TAU * turns < _MIN_SPAN:
                return math.nan
            return self._attempt(context, guess.stretched(first, best_span + TAU * turns)).objective_value

        if not is_short:
            _descend(neighbour, best.objective_value, until_feasible=True)
            if self._may_have_lost_a_burn(best, guess):
                neighbour(towards_averaged / 2)
        elif self.transfer.objective_kind == "time" and abs(best.objective_value / guess.duration - 1) < _AS_AVERAGED:
            # The only rival to so good an optimum ends at the next node or apsis, across the averaged count.
            _descend(lambda step: neighbour(step / 2), best.objective_value, sides=(towards_averaged,))
        else:
            _descend(neighbour, best.objective_value)

    def try_user_guess(self, own: InitialGuess) -> None:
        """Solve from the user's guess, unless that has been done or its count is nothing like that of our `own`."""
        guess = self.user_guess
        if guess is None or self.revolutions not in (None, math.floor(guess.revolutions)):
            return
        if 1 / _MAX_COUNT_FACTOR < (guess.revolutions + 1) / (own.revolutions + 1) < _MAX_COUNT_FACTOR:
            if target := self._target(guess):
                target = target.plus_turns(round((guess.longitudes[-1] - target.true_longitude(guess.duration)) / TAU))
            self._attempt_user_guess(self._context(own), own, target)

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self.transfer)

    def _has_windows(self, guess: InitialGuess) -> bool:
        """Whether the target orbit can be met only near some longitudes."""
        if self.revolutions is not None or self.transfer.problem.arrival == "point":
            return False
        is_timed = self.transfer.meets_by_precession and self.transfer.duration is None
        return (is_timed or is_osculating(self.transfer)) and can_scan(self.transfer, guess.periapsides[-1])

    def try_next_window(self) -> DiscreteSolution | None:
        """Solve in the arrival windows that are left, best first, until one holds a transfer."""
        for guess in self.windows_left or ():
            context = self._context(guess)
            slack = _MODEL_ERROR + self.transfer.problem.tolerance / 2 / context.scales.delta_v
            solution = self._attempt(replace(context, max_shift=_WINDOW_SHIFT, max_slack=slack), guess)
            if solution.is_feasible:
                return solution
        return None

    def _may_have_lost_a_burn(self, solution: DiscreteSolution, averaged: InitialGuess) -> bool:
        """Whether it takes more fuel than the average, as when it ends half a turn out of step with its burns."""
        if self.transfer.objective_kind != "fuel" or self.transfer.maneuver.impulse or not solution.is_feasible:
            return False
        return solution.revolutions < _MANY_BURNS and solution.objective_value > (1 + _AS_AVERAGED) * averaged.consumed

    def _run_rendezvous(self, guess: InitialGuess) -> None:
        """Search over the whole turns in the target's longitude, each number of which is a problem of its own."""
        target, start, context = self._target(guess), guess.longitudes[0], self._context(guess)
        assert target is not None
        reached = mean_or_true(guess.states[0], start) + guess.longitude_span
        nearest = round((reached - target.mean_longitude(guess.duration)) / TAU)
        prepared: dict[int, tuple[InitialGuess, RendezvousTarget]] = {}

        def averaged_objective(step: int) -> float:
            """Solve the averaged problem for this many turns past the nearest, and prepare the full one's guess."""
            turned = target.plus_turns(nearest + step)
            if not can_phase(self.transfer, guess, turned):
                return math.nan
            phased, objective = phasing_guess(self.transfer, guess, turned), math.inf
            if phased.revolutions >= _MIN_AVERAGED_REVOLUTIONS:
                own = replace(self._context(phased), is_alternative=bool(self.ranked))
                averaged = solve_averaged(own, phased, turned, match_phase=True)
                if averaged.is_feasible:
                    phased, objective = averaged.as_guess(), averaged.objective_value
                    turned = averaged.program.target or turned
                elif phased.revolutions > FEW_REVOLUTIONS / 5:  # the average is then accurate enough to rule it out
                    return math.inf
            prepared[step] = _ending_at_target(phased, start, turned), turned
            return objective

        def full_objective(step: int) -> float:
            objective = math.inf if step in prepared else averaged_objective(step)
            if step not in prepared:
                return objective
            phased, turned = prepared[step]
            scales_fit = context.scales.consumption > phased.consumed / 3
            return self._attempt(context if scales_fit else self._context(phased), phased, turned).objective_value

        if self.revolutions is not None:
            full_objective(
                self.revolutions - nearest - math.floor((target.true_longitude(guess.duration) - start) / TAU)
            )
        elif guess.revolutions < FEW_REVOLUTIONS:
            _descend(full_objective, full_objective(0))
        else:  # the averaged problem ranks the counts, and the best three are solved in full until one is feasible
            objectives = _descend(averaged_objective, averaged_objective(0))
            for step in sorted(prepared, key=objectives.__getitem__)[:3]:
                if full_objective(step) < math.inf:
                    break

    def _attempt(
        self, context: SolveContext, guess: InitialGuess, target: RendezvousTarget | None = None
    ) -> DiscreteSolution:
        """Solve at this guess's count: from the user's guess if that is trusted and has it too, and else from this."""
        if target is None and (target := self._target(guess)):  # from a free departure point, leave in phase
            lead = target.true_longitude(guess.duration) - guess.longitudes[-1]
            guess = replace(guess, longitudes=guess.longitudes + lead)
        if self.user_guess and self.trusts_user_guess and not (target and self.transfer.problem.free_departure):
            is_same = abs(self.user_guess.revolutions - guess.revolutions) < max(0.5, _SAME_COUNT * guess.revolutions)
            if is_same and (solution := self._attempt_user_guess(context, guess, target)).is_feasible:
                return solution
        return self._solve(context, guess, target, from_user_guess=False)

    def _attempt_user_guess(
        self, context: SolveContext, own: InitialGuess, target: RendezvousTarget | None
    ) -> DiscreteSolution:
        assert self.user_guess is not None
        guess, self.user_guess = self.user_guess.with_coast_directions(own), None
        start = guess.longitudes[0] if self.transfer.problem.free_departure else self.transfer.start[LONGITUDE]
        guess = _ending_at_target(guess, start, target) if target else guess.stretched(start, guess.longitude_span)
        return self._solve(context, guess, target, from_user_guess=True)

    def _solve(
        self, context: SolveContext, guess: InitialGuess, target: RendezvousTarget | None, from_user_guess: bool
    ) -> DiscreteSolution:
        solution = solve_full(replace(context, is_alternative=any(s.is_on_target for s in self.ranked)), guess, target)
        self.attempts.append(Attempt(guess.revolutions, from_user_guess, solution))
        return solution

    def _context(self, guess: InitialGuess) -> SolveContext:
        scales, options = Scales.of(self.transfer, guess), (self.ipopt, self.revolutions, self.mesh_density)
        return SolveContext(self.transfer, scales, *options, keeps_proximal_term=self.keeps_proximal_term)

    def _target(self, guess: InitialGuess) -> RendezvousTarget | None:
        if self.transfer.problem.arrival != "point":
            return None
        return RendezvousTarget.linearise(self.transfer, self.transfer.duration or guess.duration)


def _ending_at_target(guess: InitialGuess, start: float, target: RendezvousTarget) -> InitialGuess:
    return guess.stretched(start, max(target.true_longitude(guess.duration) - start, 0.1))


def _descend(
    objective_at: Callable[[int], float], at_zero: float, until_feasible: bool = False, sides: tuple[int, ...] = (1, -1)
) -> dict[int, float]:
    """Step outwards from 0 on each side for as long as the objective falls, and return its value at each step.

    An infinite objective marks a failed solve, and NaN a count that cannot be. A failure 3 steps out ends a side.
    """
    values, open_sides = {0: at_zero}, list(sides)
    for distance in range(1, _MAX_STEPS + 1):
        for side in list(open_sides):
            best = min((value for value in values.values() if not math.isnan(value)), default=math.inf)
            if until_feasible and best < math.inf:
                return values
            values[side * distance] = value = objective_at(side * distance)
            if (best < math.inf and not value < best - _MIN_GAIN * abs(best)) or (value == math.inf and distance > 2):
                open_sides.remove(side)
    return values
