"""The steps of the method: a relaxed solve from each guess, refinement of its mesh, and correction of its flight."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from trajopt.base import progress
from trajopt.base.concurrency import side_by_side
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Array
from trajopt.mission.method import NlpOptions
from trajopt.phases.flight import Flight, fly
from trajopt.phases.mission import Mission
from trajopt.phases.model import MissionModel
from trajopt.phases.result import FlownPhase, MissionDesign
from trajopt.phases.scales import phase_scales
from trajopt.phases.tracing import trace
from trajopt.results.validation import Validation
from trajopt.solvers.phases import diagnostics
from trajopt.solvers.phases.discrete import MAX_INTERVALS, DiscreteMission
from trajopt.solvers.phases.guess import guesses
from trajopt.solvers.phases.phase_program import Stage
from trajopt.solvers.phases.program import Blocks, MissionProgram, Solved, objective_scale
from trajopt.solvers.phases.refinement import propagated, refined, split_where_breached
from trajopt.solvers.transcription.correction import propagate_and_correct

# With less smoothing, the example solar_sail turns edge-on at some accelerations, and stays there.
_RELAXED = Stage(barrier=1e-3, smoothing=0.25, proximal=1e-2, penalty=30.0, is_relaxed=True)
_FIRST_BARRIER = 0.3  # large, so that the controls start well inside their bounds
_NEAR_BARRIER = 1e-4  # for a guess that is near an optimum, from which a greater one would draw it away
_RESTART_BARRIER = 1e-6  # the least from which IPOPT starts on a new mesh, where a switch has to move
_FADE = 320.0  # of the barrier, the smoothing and the proximal term, from one mesh to the next
_LAST_BARRIER = 1e-3  # of the tolerance
_PENALTY_GROWTH, _MAX_PENALTY = 100.0, 1e6  # the penalty has to exceed the multipliers, which weak controls make large
_ROUGH_ERROR, _ROUGH_GROWTH = 1e-3, 1.2  # a relaxed solve is repeated while this error asks for so many more intervals
_SETTLED = 0.1  # of the tolerance: once the objective changes by less, the controls are refined no further
_MAX_MESHES = 15
_SAME_TIMES = 0.1  # of the mission's duration: two solutions whose events are all this close are taken for one
_MAX_FLIGHTS, _TARGET_ERROR = 8, 0.01  # a miss moves the objective in proportion, so it is held far below the tolerance


class RadauOptions(NlpOptions):
    """The `[options]` of the method `radau`."""

    intervals: Annotated[int, Field(ge=1, le=MAX_INTERVALS)] | None = Field(
        default=None, description="in the first mesh of each phase"
    )
    starts: Annotated[int, Field(ge=1, le=100)] = Field(default=1, description="solved guesses to take the best of")


class Start(NamedTuple):
    """A guess of each phase by its name, and the intervals of any whose mesh should not follow from its states."""

    phases: Mapping[str, FlownPhase]
    intervals: Mapping[str, int]


class _Flown(NamedTuple):
    solved: Solved
    flight: Flight
    validation: Validation

    @property
    def error(self) -> float:
        """The miss, the drift or any breach that fails, over the tolerance. It passes with 1 or less."""
        verdict = self.validation
        return max(
            min(self.flight.drifts.max() / verdict.tolerance, 1.0),
            max([verdict.miss, *verdict.faults.values()]) / verdict.tolerance,
        )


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
    model, search = trace(mission), _Search(Blocks(), options, mission.tolerance, "")
    failures: list[Exception] = []
    relaxed: list[Solved] = []

    def relax(start: Start) -> None:
        try:
            relaxed.append(search.relax(next(guesses(model, start.intervals, start.phases))[2], False))
        except NoSolution as error:
            failures.append(error)

    search.title = "comparing guesses"
    with progress.for_share_of_time(0.5):
        side_by_side([partial(relax, start) for start in starts])
    taken: list[Array] = []
    for solved in sorted(
        relaxed, key=lambda one: (model.sense * one.solution.objective, *one.solution.ends[:, model.time])
    ):
        times, search.title = solved.solution.ends[:, model.time], f"design {len(taken) + 1}"
        if len(taken) == count or any(np.abs(times - other).max() < _SAME_TIMES * np.ptp(times[1:]) for other in taken):
            continue
        with suppress(NoSolution):
            if (flown := search.correct(search.refine(solved))).validation.passed:
                taken.append(times)
                yield flown.flight
    if not taken:
        near = [error for error in failures if isinstance(error, diagnostics.OutOfReach)]
        raise min(near, key=lambda error: error.miss) if near else NoSolution("no trajectory was found")


def _best(
    mission: Mission, model: MissionModel, options: RadauOptions, starts: Iterator[tuple[str, bool, DiscreteMission]]
) -> MissionDesign:
    blocks = Blocks()
    flown: list[tuple[bool, float, _Flown]] = []
    attempts: list[dict[str, object]] = []
    failures: list[Exception] = []
    for words, is_near, guess in starts:
        search = _Search(blocks, options, mission.tolerance, f"from {words}")
        try:
            best = search.correct(search.refine(search.relax(guess, is_near)))
        except (InputError, NoSolution) as error:
            if isinstance(error, InputError) and error.key:  # an option's, and not this guess's
                raise
            failures.append(error)
            attempts.append({"guess": words, "iterations": search.iterations, "outcome": str(error)})
            continue
        objective, verdict = best.flight.summary()["objective"], best.validation
        flown.append((not verdict.passed, model.sense * objective, best))
        row = {"guess": words, "iterations": search.iterations, "outcome": "flown" if verdict.passed else str(verdict)}
        attempts.append(row | {"intervals": best.solved.solution.intervals, "objective": objective})
        if sum(not failed for failed, *_ in flown) >= options.starts:
            break
    if not flown:
        raise diagnostics.failure(model, failures)
    best = min(flown, key=lambda entry: entry[:2])[2]
    return MissionDesign(best.flight, attempts, best.solved.result)


@dataclass
class _Search:
    """The solves that follow from one guess."""

    blocks: Blocks
    options: RadauOptions
    tolerance: float
    title: str
    iterations: int = field(default=0, init=False)

    def relax(self, guess: DiscreteMission, is_near: bool) -> Solved:
        """The relaxed and elastic NLP, solved until its limits are met on a mesh that roughly holds the motion."""
        diagnostics.check_finite(guess)
        stage = _RELAXED.at(_NEAR_BARRIER) if is_near else _RELAXED
        solved = self._solve(guess, stage, _NEAR_BARRIER if is_near else _FIRST_BARRIER)
        for _ in range(_MAX_MESHES):
            stage = solved.program.stage
            is_short = bool(solved.slacks.max(initial=0.0) > stage.barrier / 10)
            finer = refined(solved.solution, _ROUGH_ERROR, controls=is_short)
            if is_short:
                stage = replace(stage, penalty=stage.penalty * _PENALTY_GROWTH)
                if stage.penalty > _MAX_PENALTY:
                    raise diagnostics.OutOfReach(solved.solution, solved.slacks)
            if not is_short and finer.intervals <= _ROUGH_GROWTH * solved.solution.intervals:
                break
            solved = self._solve(finer, replace(stage, is_relaxed=is_short and stage.is_relaxed), stage.barrier)
        return solved

    def refine(self, relaxed: Solved) -> Solved:
        """The last solution that converges, on meshes that grow finer as the barrier and the penalties fade."""
        solutions = self._refinements(relaxed)
        solved = next(solutions)
        try:
            for solved in solutions:  # noqa: B007
                pass
        except NoSolution:  # the flight decides whether the one before will do
            pass
        return solved

    def correct(self, first: Solved) -> _Flown:
        """Fly a solution, and correct its defects. Where the flight breaches a path constraint, refine the mesh."""

        def propagate(solved: Solved) -> _Flown:
            progress.stage(f"{self.title}: flying")
            flight = fly(solved.solution.model, solved.solution.plan())
            return _Flown(solved, flight, flight.validation(self.tolerance))

        def update(latest: _Flown) -> Solved | None:
            solved, solution = latest.solved, latest.solved.solution
            finer = split_where_breached(solution, latest.flight, self.tolerance)
            try:
                if finer.intervals > solution.intervals and solved is not first:  # whose breaches may be its drift
                    solved = self._solve(finer, solved.program.stage, _RESTART_BARRIER)
                model = solution.model
                flown = [phase.as_flown for phase in model.phases]
                reached = list(map(propagated, flown, solved.solution.phases, phase_scales(model, solution.scales)))
                return self._checked(solved.program.corrected(solved, reached))
            except NoSolution:
                return None

        return propagate_and_correct(
            first, propagate, update, max_passes=_MAX_FLIGHTS, target_error=_TARGET_ERROR, give_up=_has_stalled
        )

    def _refinements(self, solved: Solved) -> Iterator[Solved]:
        before, is_settled = np.inf, False
        for _ in range(_MAX_MESHES):
            solution, last = solved.solution, solved.program.stage.barrier
            change = abs(solution.objective - before) / objective_scale(solution)
            is_settled, before = is_settled or change < _SETTLED * self.tolerance, solution.objective
            finer = refined(solution, self.tolerance, controls=not is_settled)
            barrier = max(last / _FADE, _LAST_BARRIER * min(self.tolerance, _RELAXED.barrier))
            if finer.intervals == solution.intervals and barrier == last:
                return
            stage = replace(_RELAXED.at(barrier), penalty=0.0, is_relaxed=False)
            yield (solved := self._solve(finer.unwound(), stage, max(last, _RESTART_BARRIER)))

    def _solve(self, guess: DiscreteMission, stage: Stage, first_barrier: float) -> Solved:
        diagnostics.check_size(guess)
        progress.stage(f"{self.title}: {guess.intervals} intervals")
        solved = MissionProgram(guess, stage, first_barrier, self.blocks, self.options.ipopt).solve()
        if not (solved.result.converged or solved.result.iterations or self.iterations):
            diagnostics.check_derivatives(guess)
        return self._checked(solved)

    def _checked(self, solved: Solved) -> Solved:
        self.iterations += solved.result.iterations
        if not solved.result.converged:
            raise NoSolution(f"IPOPT stopped with {solved.result.status}")
        return solved


def _has_stalled(errors: Sequence[float]) -> bool:
    """Whether the last correction gained little on a flight that passes, or the last three on any."""
    back = 1 if errors[-1] <= 1 else 3
    return len(errors) > back and errors[-1] > errors[-1 - back] / 2
