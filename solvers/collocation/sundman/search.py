"""The search for one objective: several starts are solved roughly, and the best is refined until it can be flown."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from trajopt.base import progress
from trajopt.base.concurrency import side_by_side
from trajopt.solvers.collocation.ipopt_options import BARRIER, ROUGH_BARRIER
from trajopt.solvers.collocation.sundman.burns import burns_of, without_vanished
from trajopt.solvers.collocation.sundman.context import FUEL_SPAN, Context
from trajopt.solvers.collocation.sundman.flight import Flown, correct_defects
from trajopt.solvers.collocation.sundman.flown_guesses import flown_paths
from trajopt.solvers.collocation.sundman.impulsive import lambert_paths
from trajopt.solvers.collocation.sundman.meshing import Arcs, mesh_for
from trajopt.solvers.collocation.sundman.path import MAX_SPAN, Path
from trajopt.solvers.collocation.sundman.program import Solved, Transcription
from trajopt.solvers.collocation.sundman.steering_laws import REMAINING, SteeringLaws
from trajopt.solvers.transcription.radau import RadauMesh

_STARTS = 4  # from steering laws; a rendezvous has half as many again from Lambert arcs
_MAX_MESHES = 4  # on which one start is solved in turn, at each stage; it only ends the loop
_MAX_RESUMED_VIOLATION = 0.1  # of the constraints, in an unfinished solve from which another one starts
_MAX_NEIGHBOURS, _MIN_GAIN = 4, 1e-3  # counts of revolutions tried in turn, while each gains this share
_FINAL_DENSITY, _MIN_FINAL_INTERVALS = 1.4, 30  # over that of a rough mesh, or more while a finer one costs nothing
_OUTGROWN = 1.2  # a solution that wants this many times its mesh's intervals is solved again
_MAX_CANDIDATES = 3  # solutions, best first, that are refined until one arrives


class Attempt(NamedTuple):
    """One start, and where it led."""

    start: Path
    from_user_guess: bool
    solution: Solved


@dataclass
class Search:
    """The search for one objective. `attempts` holds every start in order, those that failed too."""

    context: Context
    laws: SteeringLaws
    attempts: list[Attempt] = field(default_factory=list)

    @property
    def ranked(self) -> list[Solved]:
        """The feasible solutions, best first."""
        feasible = (attempt.solution for attempt in self.attempts if attempt.solution.is_feasible)
        return sorted(feasible, key=lambda solution: solution.objective_value)

    @property
    def even_throttle(self) -> float:
        """A rough estimate of the throttle that, held all the way, would fill the time of a least-fuel transfer."""
        model = self.context.model
        time = min(self.context.duration or math.inf, FUEL_SPAN * model.radian)
        return min(max(self.laws.first_rows(model.start[None])[0, REMAINING] / (model.accel * time), 1e-9), 1.0)

    def run(self) -> None:
        """Solve roughly from each of the method's own first guesses, and then from the neighbours of the best."""
        progress.stage("flying steering laws")
        model, duration = self.context.model, self.context.duration
        if duration is None:
            starts = flown_paths(self.laws, _STARTS)
        else:  # a weak throttle fills the time, and a stronger one leaves some of it in which to choose where to burn
            even = self.even_throttle
            ranges = (0.7 * even, min(2 * even, 1.0)), (min(2 * even, 0.99), min(10 * even, 1.0))
            starts = [path for one in ranges for path in flown_paths(self.laws, _STARTS // 2, duration, one)]
        starts += lambert_paths(model, duration, _STARTS // 2) if model.problem.arrival == "point" else []
        progress.stage(f"{len(starts)} starts")
        solutions = side_by_side([partial(self._solve_roughly, self._filled(start)) for start in starts])
        for start, solution in zip(starts, solutions, strict=True):
            self._finish(Attempt(start, False, solution))
        self._try_neighbours()

    def _try_neighbours(self) -> None:
        """Try a revolution less for the least time, or one more for the least fuel, for as long as that does better."""
        for _ in range(_MAX_NEIGHBOURS if self.ranked else 0):
            best = self.ranked[0]
            start = best.path.spliced(-1 if self.context.duration is None else 1)
            if start is None or not math.pi < start.span < MAX_SPAN:
                return
            self.attempt(start)
            if self.ranked[0].objective_value > (1 - _MIN_GAIN) * best.objective_value:
                return

    def attempt(self, start: Path, from_user_guess: bool = False) -> None:
        """Solve roughly from one start."""
        progress.stage(f"{start.revolutions:.1f} revolutions")
        self._finish(Attempt(start, from_user_guess, self._solve_roughly(self._filled(start))))

    def _filled(self, start: Path) -> Path:
        """The start, with a coast to the end of a time that has to be filled."""
        duration = self.context.duration
        return start if duration is None or self.context.may_end_early else start.coasted_until(duration)

    def _solve_roughly(self, path: Path) -> Solved:
        return self._solve(path, Arcs.whole(path), ROUGH_BARRIER, is_throttled=self.context.duration is not None)

    def _finish(self, attempt: Attempt) -> None:
        """Record an attempt. If it was cut short while it led the others, first resume it on a new mesh."""
        solution, best = attempt.solution, min((one.objective_value for one in self.ranked), default=math.inf)
        for _ in range(_MAX_MESHES - 1):
            if not (_is_cut_short(solution) and solution.objective_value < best):
                break
            solution = self._solve_roughly(solution.path)
        self.attempts.append(attempt._replace(solution=solution))

    def fly_best(self) -> Flown | None:
        """The best solution that can be made to arrive, or else the one that comes nearest."""
        missed = []
        for solution in self.ranked[:_MAX_CANDIDATES]:
            progress.stage("refining the mesh")
            path, arcs = solution.path, solution.arcs
            if self.context.duration is not None:  # a lower barrier shows better where the engine is off
                sharper = self._solve(path, arcs, math.sqrt(ROUGH_BARRIER * BARRIER), is_throttled=True)
                solution = sharper if sharper.is_feasible else solution
                path, arcs = solution.path, burns_of(solution)
            first = max(_FINAL_DENSITY, _MIN_FINAL_INTERVALS / self._mesh(path, arcs, BARRIER, 1.0).count)
            for density in (first, 2 * first):
                if not (refined := self._refine(path, arcs, density)):
                    break
                if flown := correct_defects(refined):
                    if flown.error <= 1:
                        return flown
                    missed.append(flown)
                path, arcs = refined.path, refined.arcs
        return min(missed, key=lambda flown: flown.error, default=None)

    def _refine(self, path: Path, arcs: Arcs, density: float) -> Solved | None:
        """Solve at full thrust, and again on a new mesh until that suits the solution and no arc has vanished."""
        feasible = None
        for _ in range(_MAX_MESHES):
            solution = self._solve(path, arcs, BARRIER, density)
            if solution.is_feasible:
                feasible = solution
            elif not _is_cut_short(solution):
                break
            path, arcs = solution.path, without_vanished(solution)
            has_outgrown = self._mesh(path, arcs, BARRIER, density).count > _OUTGROWN * solution.program.mesh.count
            if not (has_outgrown or _is_cut_short(solution) or len(arcs.is_on) < len(solution.spans)):
                break
        return feasible

    def _mesh(self, path: Path, arcs: Arcs, barrier: float, density: float) -> RadauMesh:
        context = self.context
        return mesh_for(context.model, path, arcs, density * context.density, follows_steering=barrier < ROUGH_BARRIER)

    def _solve(
        self, path: Path, arcs: Arcs, barrier: float, density: float = 1.0, is_throttled: bool = False
    ) -> Solved:
        mesh = self._mesh(path, arcs, barrier, density)
        return Transcription(self.context, path, arcs, mesh, barrier, is_throttled).solve()


def _is_cut_short(solution: Solved) -> bool:
    """Whether the mesh or the limit on the iterations stopped a solve that had not gone astray."""
    if not solution.violation < _MAX_RESUMED_VIOLATION:
        return False
    path = solution.path
    is_sound = 0 < path.span < MAX_SPAN and path.consumed > 0 and path.duration > 0
    return is_sound and (solution.is_held_back or not solution.result.converged)
