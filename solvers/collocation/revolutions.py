"""The search over the count of revolutions, which decides the answer and which IPOPT does not change."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from trajopt.base.maths import TAU
from trajopt.mission.low_thrust import check_revolutions
from trajopt.solvers.collocation.continuation import FEW_REVOLUTIONS, solve_averaged, solve_full
from trajopt.solvers.collocation.guess.escape import escape_seed
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.guess.phasing import can_phase, phasing_seed
from trajopt.solvers.collocation.rendezvous import RendezvousTarget, mean_or_true
from trajopt.solvers.collocation.scaled_problem import TIME, ScaledProblem
from trajopt.solvers.collocation.transcription import DiscreteSolution, SolveContext

_AVERAGE_FROM = 1.0  # revolutions, under which there is nothing to average
_AS_AVERAGED = 0.01  # a least time this near the averaged one shows that the count of revolutions hardly matters
_COUNTLESS = 60  # revolutions, from which one burn more or less hardly shows in the fuel
_MAX_STEPS = 6  # of one revolution, from the first count tried in either direction
_LEAST_SWEEP = 0.3 * TAU  # that a first mesh is given: a short transfer is slower than its average says
_WORTHWHILE = 3e-4  # relative gain for which the search goes on
_ALIKE, _UNLIKE = 0.005, 2.0  # a guess's count against the search's own: as a share, and as a factor
_DEPARTURES = 4  # points tried where the departure is free


class Attempt(NamedTuple):
    revolutions: float  # that it began from
    is_guess: bool
    answer: DiscreteSolution


@dataclass
class Search:
    """Holds every full answer in the order tried, those that failed too."""

    transfer: ScaledProblem
    ipopt: Mapping[str, Any]
    revolutions: int | None = None  # the user's choice
    fineness: float = 1.0
    guess: InitialGuess | None = None  # until it has been tried
    trusts_guess: bool = False  # to stand in for the search's own start at its count
    is_held: bool = False  # as in `SolveContext`
    tried: list[Attempt] = field(default_factory=list)

    @property
    def ranked(self) -> list[DiscreteSolution]:
        return sorted((answer for *_, answer in self.tried if answer.is_feasible), key=lambda answer: answer.rank)

    def roughly(self, seed: InitialGuess) -> InitialGuess:
        """The averaged optimum, for a rendezvous without regard to phase; the seed itself if none is found."""
        if escape := escape_seed(self.transfer):
            check_revolutions(escape.revolutions)
            return escape
        if seed.revolutions < _AVERAGE_FROM:
            return seed
        answer = solve_averaged(self._setting(seed), seed, self._meeting(seed), phased=False)
        check_revolutions(answer.revolutions if answer.is_feasible else seed.revolutions)
        return answer.sketch() if answer.is_feasible else seed

    def run(self, sketch: InitialGuess) -> None:
        """Try the sketch's own count, and then its neighbours for as long as they do better."""
        problem = self.transfer.problem
        if problem.arrival == "point" and not problem.free_departure:
            self._meet(sketch)
            return
        longitude_span = (
            max(sketch.longitude_span, _LEAST_SWEEP) if self.revolutions is None else TAU * (self.revolutions + 0.5)
        )
        setting = self._setting(sketch)
        if problem.free_departure and problem.arrival == "orbit" and sketch.revolutions < FEW_REVOLUTIONS:
            turns = TAU * np.arange(_DEPARTURES) / _DEPARTURES
            answers = [
                self._try(setting, sketch.stretched(sketch.longitudes[0] + turn, longitude_span)) for turn in turns
            ]
        else:
            answers = [self._try(setting, sketch.stretched(sketch.longitudes[0], longitude_span))]
        best = min(answers, key=lambda answer: answer.rank)
        first, centre = (
            (best.nodes[0], TAU * best.revolutions) if best.is_feasible else (sketch.longitudes[0], longitude_span)
        )

        def neighbour(turns: float) -> float:
            if centre + TAU * turns < _LEAST_SWEEP:
                return math.nan
            return self._try(setting, sketch.stretched(first, centre + TAU * turns)).rank

        if self.revolutions is not None:
            return
        as_averaged = self.transfer.objective_kind == "time" and abs(best.rank / sketch.duration - 1) < _AS_AVERAGED
        if sketch.revolutions >= FEW_REVOLUTIONS:
            _climb(neighbour, {0: best.rank}, until_found=True)
            if self._may_have_lost_a_burn(best, sketch):
                neighbour(0.5 if centre < longitude_span else -0.5)
        elif as_averaged:  # the only rival to an optimum so near is the next node or apsis, across the averaged count
            _climb(lambda step: neighbour(step / 2), {0: best.rank}, sides=(1 if centre < longitude_span else -1,))
        else:
            _climb(neighbour, {0: best.rank})

    def _may_have_lost_a_burn(self, answer: DiscreteSolution, averaged: InitialGuess) -> bool:
        """By ending half a turn out of step with the burns, which shows as more fuel than the average promised."""
        if self.transfer.objective_kind != "fuel" or self.transfer.kick or not answer.is_feasible:
            return False
        return answer.revolutions < _COUNTLESS and answer.rank > (1 + _AS_AVERAGED) * averaged.spent

    def _meet(self, sketch: InitialGuess) -> None:
        """Each whole number of extra turns in the target's phase is a problem of its own."""
        meeting = self._meeting(sketch)
        assert meeting is not None
        start = sketch.longitudes[0]
        reached = mean_or_true(sketch.states[0], start) + sketch.longitude_span
        turns = (reached - meeting.mean_phase(sketch.duration)) / TAU
        starts: dict[int, tuple[InitialGuess, RendezvousTarget]] = {}

        def averaged(count: int) -> float:
            """The averaged objective, where averaging means anything; it leaves the start for the full problem."""
            aimed = meeting.turned(count)
            if not can_phase(self.transfer, sketch, aimed):
                return math.nan
            rough, rank = phasing_seed(self.transfer, sketch, aimed), math.inf
            if rough.revolutions >= _AVERAGE_FROM:
                answer = solve_averaged(
                    replace(self._setting(rough), is_rival=bool(self.ranked)), rough, aimed, phased=True
                )
                if answer.is_feasible:
                    rough, rank, aimed = answer.sketch(), answer.rank, answer.program.meeting or aimed
                elif rough.revolutions > FEW_REVOLUTIONS / 5:
                    return math.inf
            starts[count] = rough.stretched(start, max(aimed.longitude(rough.duration) - start, 0.1)), aimed
            return rank

        def fully(count: int) -> float:
            rank = averaged(count) if count not in starts else math.inf
            if count not in starts:
                return rank
            rough, aimed = starts[count]
            return self._try(
                setting if setting.scales.spent > rough.spent / 3 else self._setting(rough), rough, aimed
            ).rank

        setting, nearest = self._setting(sketch), round(turns)
        if self.revolutions is not None:
            fully(self.revolutions - math.floor((meeting.longitude(sketch.duration) - start) / TAU))
        elif sketch.revolutions < FEW_REVOLUTIONS:
            _climb(lambda step: fully(nearest + step), {0: fully(nearest)})
        else:
            ranks = _climb(lambda step: averaged(nearest + step), {0: averaged(nearest)})
            for step in sorted((step for step in ranks if nearest + step in starts), key=ranks.__getitem__)[:3]:
                if fully(nearest + step) < math.inf:
                    break

    def try_guess(self, sketch: InitialGuess) -> None:
        """At its own count, unless the search has been there or the count is nothing like the sketch's."""
        if self.guess is None or not 1 / _UNLIKE < (self.guess.revolutions + 1) / (sketch.revolutions + 1) < _UNLIKE:
            return
        if self.revolutions in (None, math.floor(self.guess.revolutions)):
            guess, meeting = self.guess, self._meeting(self.guess)
            if meeting is not None:
                meeting = meeting.turned(round((guess.longitudes[-1] - meeting.longitude(guess.duration)) / TAU))
            self._try_guess(self._setting(sketch), sketch, meeting)

    def _try(
        self, setting: SolveContext, sketch: InitialGuess, meeting: RendezvousTarget | None = None
    ) -> DiscreteSolution:
        if meeting is None and (meeting := self._meeting(sketch)):  # from a free departure point, leave in phase
            lead = meeting.longitude(sketch.duration) - sketch.longitudes[-1]
            sketch = replace(sketch, longitudes=sketch.longitudes + lead)
        guessed = None
        if self.guess is not None and self.trusts_guess:
            is_alike = abs(self.guess.revolutions - sketch.revolutions) < max(0.5, _ALIKE * sketch.revolutions)
            if is_alike and not (meeting and self.transfer.problem.free_departure):
                guessed = self._try_guess(setting, sketch, meeting)
        return guessed if guessed and guessed.is_feasible else self._solve(setting, sketch, meeting)

    def _try_guess(
        self, setting: SolveContext, own: InitialGuess, meeting: RendezvousTarget | None
    ) -> DiscreteSolution:
        assert self.guess is not None
        guess, self.guess = self.guess.coasting_like(own), None
        start = guess.longitudes[0] if self.transfer.problem.free_departure else self.transfer.start[5]
        longitude_span = max(meeting.longitude(guess.duration) - start, 0.1) if meeting else guess.longitude_span
        return self._solve(setting, guess.stretched(start, longitude_span), meeting, is_guess=True)

    def _solve(
        self, setting: SolveContext, sketch: InitialGuess, meeting: RendezvousTarget | None, is_guess: bool = False
    ) -> DiscreteSolution:
        setting = replace(setting, is_rival=bool(self.ranked))
        answer = solve_full(setting, sketch, meeting, self.fineness)
        self.tried.append(Attempt(sketch.revolutions, is_guess, answer))
        return answer

    def _setting(self, sketch: InitialGuess) -> SolveContext:
        return replace(SolveContext.like(sketch, self.transfer, self.ipopt, self.revolutions), is_held=self.is_held)

    def _meeting(self, sketch: InitialGuess) -> RendezvousTarget | None:
        if self.transfer.problem.arrival != "point":
            return None
        return RendezvousTarget.near(self.transfer, self.transfer.duration or float(sketch.states[-1, TIME]))


def _climb(
    rank_of: Callable[[int], float],
    ranks: dict[int, float],
    until_found: bool = False,
    sides: tuple[int, ...] = (1, -1),
) -> dict[int, float]:
    """Step out both ways from 0 while the rank falls, or until anything is found. NaN marks a count that cannot be."""
    open_ends = list(sides)
    for distance in range(1, _MAX_STEPS + 1):
        for sign in list(open_ends):
            best = min((rank for rank in ranks.values() if not math.isnan(rank)), default=math.inf)
            if until_found and best < math.inf:
                return ranks
            ranks[sign * distance] = rank = rank_of(sign * distance)
            if (best < math.inf and not rank < best - _WORTHWHILE * abs(best)) or (rank == math.inf and distance > 2):
                open_ends.remove(sign)
    return ranks
