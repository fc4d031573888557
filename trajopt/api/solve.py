"""From a problem to a solution: run a method, propagate its plan, then validate and summarise the trajectory."""

import time
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, overload

from trajopt.api.guess import read_guess
from trajopt.api.solution import Solution
from trajopt.base.errors import InputError, NoSolution, errors_within
from trajopt.base.progress import monitor_solve, stage
from trajopt.mission.method import Method, load_method
from trajopt.mission.problem import Problem
from trajopt.mission.remarks import remarks
from trajopt.mission.statement import Statement
from trajopt.results.physical_limits import gap_notes
from trajopt.results.result import Result
from trajopt.results.summary import summarise
from trajopt.results.validation import validate_trajectory

if TYPE_CHECKING:
    from trajopt.api.missions import MissionSolution
    from trajopt.phases.mission import Mission

Guess = str | PathLike[str] | None
Listener = Callable[[str], None] | None


@overload
def solve(
    problem: Problem,
    method: str | None = None,
    *,
    guess: Solution | Guess = None,
    progress: Listener = None,
    **options: Any,
) -> Solution: ...
@overload
def solve(
    problem: "Mission",
    method: str | None = None,
    *,
    guess: "MissionSolution | Guess" = None,
    progress: Listener = None,
    **options: Any,
) -> "MissionSolution": ...
def solve(
    problem: Any,
    method: str | None = None,
    *,
    guess: Any = None,
    progress: Listener = None,
    **options: Any,
) -> Any:
    """Solve a problem, and validate the answer by propagating it.

    Args:
        problem: a built-in problem, one of your own, a `Mission`, or what `load_scenario` returns.
        method: the name of a method, in place of the problem's own or its default.
        guess: an earlier solution to start from, or the path of its result file or of an OEM. None is needed.
        progress: a function that is called with a line of text as the work goes on.
        options: options of the method, which override those in `problem.options`.

    Raises:
        InputError: the request is malformed, or the method cannot model the problem.
        NoSolution: no trajectory was found in time, or it failed validation.
    """
    began = time.perf_counter()
    if not isinstance(problem, Statement):
        raise InputError("should be a Problem or a Mission, such as trajopt.load_scenario returns", "problem")
    if "scheduler" in problem.options:  # whoever answers there can run code here, so no file may name one
        raise InputError("cannot be in a scenario; give --scheduler, or scheduler= in Python", "options.scheduler")
    cluster = {"scheduler": scheduler} if (scheduler := options.pop("scheduler", None)) is not None else {}
    if method or options:
        problem = problem.replace(method=method or problem.method, options=problem.options | options)
    if not isinstance(problem, Problem):
        from trajopt.api.missions import solve_mission

        return solve_mission(problem, guess, progress, cluster)
    name = problem._method_name
    chosen = load_method(problem.methods[name])
    _check_supported(problem, name, chosen)
    start = None if guess is None else _checked_guess(problem, name, chosen, guess)
    with errors_within("options"):
        settings = chosen.options(**problem.options, **cluster)
    with monitor_solve(settings.max_wall_time_s, progress):
        stage(name)
        design = chosen.design(problem, settings, start)
        problem = problem.replace(**design.settled) if design.settled else problem
        if design.trajectory is None:  # one that has flown is kept, even if that took the last of the time
            stage("flying the design")
        trajectory = design.trajectory or problem.fly(design.plan)
        validation = validate_trajectory(problem, trajectory, design.estimate)
        summary = summarise(problem, trajectory, design.summary)
    notes = [*design.notes, *remarks(problem, trajectory.duration_s), *gap_notes(problem, trajectory)]
    design = replace(design, trajectory=trajectory, notes=notes)
    solution = Solution(problem, name, summary, validation, time.perf_counter() - began, design)
    if not validation.passed:
        raise NoSolution(" ".join([f"{validation}.", *design.notes]), solution)
    return solution


def _check_supported(problem: Problem, name: str, method: Method) -> None:
    """Refuse a key or a hook that the method would otherwise ignore."""
    if unmet := method.unmet(problem):
        able = [other for other, module in problem.methods.items() if not load_method(module).unmet(problem)]
        advice = f"use method {' or '.join(able)}" if able else f"no method of {problem.name} can"
        raise InputError(f"the method {name} cannot model this; {advice}", unmet[0])


def _checked_guess(problem: Problem, name: str, method: Method, guess: object) -> Result:
    if not isinstance(guess, Solution | str | PathLike):
        raise InputError("should be a Solution, or the path of a result file or of an OEM", "guess")
    if not method.takes_guess:
        raise InputError(f"the method {name} takes no guess", "guess")
    start = guess if isinstance(guess, Solution) else read_guess(guess, problem)
    if not isinstance(start, Result):
        raise InputError("is the result of a mission of phases; export that as an OEM, and start from it", "guess")
    if start.problem.body.name != problem.body.name:
        raise InputError(f"is a flight about {start.problem.body.name}, not {problem.body.name}", "guess")
    return start
