"""The solves from one guess: a relaxed NLP, refinement of its mesh, and defect correction of its flight."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.phases.flight import Flight, fly
from trajopt.phases.scales import phase_scales
from trajopt.results.validation import Validation
from trajopt.solvers.phases import diagnostics
from trajopt.solvers.phases.discrete import DiscreteMission
from trajopt.solvers.phases.options import RadauOptions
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
_MAX_FLIGHTS = 8
_TARGET_ERROR = 0.01  # of the tolerance; a miss moves the objective in proportion, so it is held far below that


class Flown(NamedTuple):
    """A solution of the NLP, with its flight and the verdict on that."""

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


@dataclass
class Continuation:
    """The solves that follow from one guess, each of which starts from the one before."""

    blocks: Blocks
    options: RadauOptions
    tolerance: float
    title: str  # on the progress line
    iterations: int = field(default=0, init=False)

    def relax(self, guess: DiscreteMission, is_near: bool) -> Solved:
        """The relaxed and elastic NLP, solved until its limits are met on a mesh that roughly holds the motion."""
        diagnostics.check_finite(guess)
        stage = _RELAXED.at(_NEAR_BARRIER) if is_near else _RELAXED
        solved = self._solve(guess, stage, _NEAR_BARRIER if is_near else _FIRST_BARRIER)
        for _ in range(_MAX_MESHES):
            stage = solved.program.stage
            is_infeasible = bool(solved.slacks.max(initial=0.0) > stage.barrier / 10)
            finer = refined(solved.solution, _ROUGH_ERROR, controls=is_infeasible)
            if is_infeasible:
                stage = replace(stage, penalty=stage.penalty * _PENALTY_GROWTH)
                if stage.penalty > _MAX_PENALTY:
                    raise diagnostics.OutOfReach(solved.solution, solved.slacks)
            if not is_infeasible and finer.intervals <= _ROUGH_GROWTH * solved.solution.intervals:
                break
            solved = self._solve(finer, replace(stage, is_relaxed=is_infeasible and stage.is_relaxed), stage.barrier)
        return solved

    def refine(self, relaxed: Solved) -> Solved:
        """The last solution that converges, on meshes that grow finer as the barrier and the penalties fade."""
        solutions = self._refinements(relaxed)
        solved = next(solutions)
        with suppress(NoSolution):  # the flight decides whether the one before will do
            for finer in solutions:
                solved = finer
        return solved

    def correct(self, first: Solved) -> Flown:
        """Fly a solution, and correct its defects. Where the flight breaches a path constraint, refine the mesh."""

        def propagate(solved: Solved) -> Flown:
            progress.stage(f"{self.title}: flying")
            flight = fly(solved.solution.model, solved.solution.plan())
            return Flown(solved, flight, flight.validation(self.tolerance))

        def update(latest: Flown) -> Solved | None:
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
        """Each solution on a finer mesh or at a lower barrier, until neither changes."""
        before, is_settled = np.inf, False
        for _ in range(_MAX_MESHES):
            solution, last = solved.solution, solved.program.stage.barrier
            change = abs(solution.objective - before) / objective_scale(solution)
            is_settled = is_settled or change < _SETTLED * self.tolerance
            before = solution.objective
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
        """Count a solve's iterations, and raise `NoSolution` unless it converged."""
        self.iterations += solved.result.iterations
        if not solved.result.converged:
            raise NoSolution(f"IPOPT stopped with {solved.result.status}")
        return solved


def _has_stalled(errors: Sequence[float]) -> bool:
    """Whether the last correction gained little on a flight that passes, or the last three on any."""
    back = 1 if errors[-1] <= 1 else 3
    return len(errors) > back and errors[-1] > errors[-1 - back] / 2
