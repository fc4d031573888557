"""The entry points of the method, which solve a mission from several guesses and choose among the answers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from trajopt.base import progress
from trajopt.base.concurrency import side_by_side
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Array
from trajopt.phases.flight import Flight
from trajopt.phases.mission import Mission
from trajopt.phases.model import MissionModel
from trajopt.phases.result import FlownPhase, MissionDesign
from trajopt.phases.tracing import trace
from trajopt.solvers.phases import diagnostics
from trajopt.solvers.phases.continuation import Continuation, Flown
from trajopt.solvers.phases.guess import Guess, guesses
from trajopt.solvers.phases.options import RadauOptions
from trajopt.solvers.phases.program import Blocks, Solved

_SAME_TIMES = 0.1  # of the mission's duration: two solutions whose events are all this close are taken for one


class Start(NamedTuple):
    """A guess of each phase by its name, and the intervals of any whose mesh should not follow from its states."""

    phases: Mapping[str, FlownPhase]
    intervals: Mapping[str, int]


def design(mission: Mission, options: RadauOptions, earlier: Mapping[str, FlownPhase] | None) -> MissionDesign:
    """Solve from one guess after another, until as many as `options.starts` have been flown within the tolerance."""
    model = trace(mission)
    return _best(mission, model, options, guesses(model, options.intervals, earlier))


def design_from(mission: Mission, options: RadauOptions, guess: Mapping[str, FlownPhase]) -> MissionDesign:
    """Solve from this guess alone."""
    model = trace(mission)
    return _best(mission, model, options, islice(guesses(model, options.intervals, guess), 1))


def best_first(mission: Mission, options: RadauOptions, starts: Sequence[Start], count: int) -> Iterator[Flight]:
    """Solve the relaxed NLP from each of many rough guesses, and yield the flights of the best few that differ."""
    model = trace(mission)
    solves = Continuation(Blocks(), options, mission.tolerance, "comparing guesses")
    failures: list[Exception] = []
    relaxed: list[Solved] = []

    def relax(start: Start) -> None:
        try:
            first = next(guesses(model, start.intervals, start.phases))
            relaxed.append(solves.relax(first.discrete, is_near=False))
        except NoSolution as error:
            failures.append(error)

    with progress.for_share_of_time(0.5):
        side_by_side([partial(relax, start) for start in starts])
    relaxed.sort(key=lambda one: (model.sense * one.solution.objective, *one.solution.ends[:, model.time]))
    taken: list[Array] = []  # the times of the events, for each flight that has been yielded
    for solved in relaxed:
        times = solved.solution.ends[:, model.time]
        solves.title = f"design {len(taken) + 1}"
        if len(taken) == count or any(np.abs(times - other).max() < _SAME_TIMES * np.ptp(times[1:]) for other in taken):
            continue
        with suppress(NoSolution):
            if (flown := solves.correct(solves.refine(solved))).validation.passed:
                taken.append(times)
                yield flown.flight
    if not taken:
        near = [error for error in failures if isinstance(error, diagnostics.OutOfReach)]
        raise min(near, key=lambda error: error.miss) if near else NoSolution("no trajectory was found")


def _best(mission: Mission, model: MissionModel, options: RadauOptions, starts: Iterator[Guess]) -> MissionDesign:
    """The best design that passes or, if none does, the best that was flown at all."""
    blocks = Blocks()
    flown: list[tuple[bool, float, Flown]] = []  # whether each failed, its cost, and itself
    attempts: list[dict[str, object]] = []
    failures: list[Exception] = []
    for words, is_near, guess in starts:
        solves = Continuation(blocks, options, mission.tolerance, f"from {words}")
        try:
            best = solves.correct(solves.refine(solves.relax(guess, is_near)))
        except (InputError, NoSolution) as error:
            if isinstance(error, InputError) and error.key:  # an option's, and not this guess's
                raise
            failures.append(error)
            attempts.append({"guess": words, "iterations": solves.iterations, "outcome": str(error)})
            continue
        objective, verdict = best.flight.summary()["objective"], best.validation
        flown.append((not verdict.passed, model.sense * objective, best))
        row = {"guess": words, "iterations": solves.iterations, "outcome": "flown" if verdict.passed else str(verdict)}
        attempts.append(row | {"intervals": best.solved.solution.intervals, "objective": objective})
        if sum(not failed for failed, *_ in flown) >= options.starts:
            break
    if not flown:
        raise diagnostics.failure(model, failures)
    best = min(flown, key=lambda entry: entry[:2])[2]
    return MissionDesign(best.flight, attempts, best.solved.result)
