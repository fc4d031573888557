"""From a mission of several phases to its solution."""

import time
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

from trajopt.api.solution import Writable, load_result
from trajopt.base.errors import InputError, NoSolution, errors_within
from trajopt.base.progress import monitor_solve
from trajopt.mission.method import load_method
from trajopt.phases.mission import Mission
from trajopt.phases.result import MissionResult


class MissionSolution(Writable, MissionResult):
    """What `trajopt.solve` returns for a `Mission`. The summary and the `phases` come from flying its plan."""


def solve_mission(
    mission: Mission, guess: object, progress: Callable[[str], None] | None, cluster: Mapping[str, Any]
) -> MissionSolution:
    """The part of `solve` for a mission. `cluster` holds the option `scheduler`, if one was given."""
    began, name = time.perf_counter(), mission._method_name
    earlier = load_result(guess) if isinstance(guess, str | PathLike) else guess
    if not isinstance(earlier, MissionResult | None):
        raise InputError("should be the solution of a mission, or the path of its result file", "guess")
    method = load_method(mission.methods[name])
    with errors_within("options"):
        settings = method.options(**mission.options, **cluster)
    with monitor_solve(settings.max_wall_time_s, progress):
        flight, attempts, nlp = method.design(mission, settings, earlier and earlier.phases)
    summary, validation = flight.summary(), flight.validation(mission.tolerance)
    solve_time_s = time.perf_counter() - began
    solution = MissionSolution(mission, name, summary, validation, solve_time_s, attempts, flight.plan, flight, nlp)
    if not solution.validation.passed:
        raise NoSolution(f"{solution.validation}.", solution)
    return solution
