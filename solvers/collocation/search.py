"""The solves of the full problem that one search makes, with the user's guess among them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from trajopt.base import progress
from trajopt.base.concurrency import side_by_side
from trajopt.base.maths import TAU
from trajopt.solvers.collocation.context import Scales, SolveContext
from trajopt.solvers.collocation.continuation import solve_full
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.rendezvous import RendezvousTarget
from trajopt.solvers.collocation.scaled_problem import LONGITUDE, ScaledProblem
from trajopt.solvers.collocation.smoothed_shadow import window_margin
from trajopt.solvers.collocation.transcription import DiscreteSolution

# A user's guess replaces the search's own if their counts agree to half a revolution or to this share, and is not
# tried at all if they differ by more than this factor.
_SAME_COUNT, _MAX_COUNT_FACTOR = 0.005, 2.0
_MODEL_ERROR = 1e-3  # of the mean equations, over the transfer; the flight judges a window that is missed by less
_WINDOW_SHIFT = 0.5  # radians by which an end may move in one solve, so that IPOPT's first steps stay in the window

T = TypeVar("T")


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

    @property
    def ranked(self) -> list[DiscreteSolution]:
        """The feasible solutions, best first."""
        feasible = (attempt.solution for attempt in self.attempts if attempt.solution.is_feasible)
        return sorted(feasible, key=lambda solution: solution.objective_value)

    def independently(self, jobs: Sequence[Callable[["Search"], T]]) -> list[T]:
        """Run jobs side by side, each on its own copy of the search as it stands, and then take in their attempts."""
        if self.user_guess is not None or len(jobs) < 2:  # the first job that can use that guess takes it
            return [job(self) for job in jobs]
        progress.stage(f"{len(jobs)} other starts")
        known, copies = len(self.attempts), [replace(self, attempts=list(self.attempts)) for _ in jobs]
        results = side_by_side([partial(job, copy) for job, copy in zip(jobs, copies, strict=True)])
        self.attempts += [attempt for copy in copies for attempt in copy.attempts[known:]]
        return results

    def try_user_guess(self, own: InitialGuess) -> None:
        """Solve from the user's guess, unless that has been done or its count is nothing like that of our `own`."""
        guess = self.user_guess
        if guess is None or self.revolutions not in (None, math.floor(guess.revolutions)):
            return
        if 1 / _MAX_COUNT_FACTOR < (guess.revolutions + 1) / (own.revolutions + 1) < _MAX_COUNT_FACTOR:
            if target := self.target(guess):
                target = target.plus_turns(round((guess.longitudes[-1] - target.true_longitude(guess.duration)) / TAU))
            self._attempt_user_guess(self.context(own), own, target)

    def attempt_window(self, guess: InitialGuess) -> DiscreteSolution:
        """Solve from a guess that ends in an arrival window, and stay in that window."""
        context = self.context(guess)
        slack = _MODEL_ERROR + self.transfer.problem.tolerance / 2 / context.scales.delta_v
        margin = window_margin(self.transfer)
        shift = _WINDOW_SHIFT + margin * guess.longitude_span
        return self.attempt(replace(context, max_shift=shift, max_slack=slack, thrust_margin=margin), guess)

    def attempt(
        self, context: SolveContext, guess: InitialGuess, target: RendezvousTarget | None = None
    ) -> DiscreteSolution:
        """Solve at this guess's count: from the user's guess if that is trusted and has it too, and else from this."""
        if target is None and (target := self.target(guess)):  # from a free departure point, leave in phase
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
        guess = ending_at_target(guess, start, target) if target else guess.stretched(start, guess.longitude_span)
        return self._solve(context, guess, target, from_user_guess=True)

    def _solve(
        self, context: SolveContext, guess: InitialGuess, target: RendezvousTarget | None, from_user_guess: bool
    ) -> DiscreteSolution:
        solution = solve_full(replace(context, is_alternative=any(s.is_on_target for s in self.ranked)), guess, target)
        self.attempts.append(Attempt(guess.revolutions, from_user_guess, solution))
        return solution

    def context(self, guess: InitialGuess) -> SolveContext:
        """The settings of an NLP, scaled for this guess."""
        scales = Scales.of(self.transfer, guess)
        return SolveContext(
            self.transfer, scales, self.ipopt, self.revolutions, self.mesh_density, self.keeps_proximal_term
        )

    def target(self, guess: InitialGuess) -> RendezvousTarget | None:
        """The target of a rendezvous, linearised about the time of arrival. A transfer to an orbit has none."""
        if self.transfer.problem.arrival != "point":
            return None
        return RendezvousTarget.linearise(self.transfer, self.transfer.duration or guess.duration)


def ending_at_target(guess: InitialGuess, start: float, target: RendezvousTarget) -> InitialGuess:
    """The guess, stretched to run from the longitude `start` to that of the target at arrival."""
    return guess.stretched(start, max(target.true_longitude(guess.duration) - start, 0.1))
