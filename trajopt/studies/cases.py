"""One case of a study: how it travels to a worker, is solved there, and comes back as a row."""

import json
import pickle
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from trajopt.api.solution import Solution
from trajopt.api.solve import solve
from trajopt.base.errors import InputError, NoSolution
from trajopt.io.scenario import with_changes
from trajopt.mission.method import Method, load_method
from trajopt.mission.problem import Problem, errors_within
from trajopt.studies.packing import unpack

STATUS_COLUMNS = ("status", "reason", "miss", "solve_time_s")
SUCCESS_STATUSES = ("solved", "estimate")  # the statuses of a row that has a summary
_MAX_REASON_LENGTH = 500


class Case(NamedTuple):
    problem: bytes  # from `pack`
    changes: Mapping[str, Any]
    guess: bytes | None  # a neighbour's `Outcome.guess`
    warm_start: bool  # whether a neighbour will want this design


class Outcome(NamedTuple):
    status_cells: Mapping[str, Any]
    summary: Mapping[str, Any] | None = None
    guess: bytes | None = None
    unpack_error: str = ""  # what would stop every other case too

    @property
    def solved(self) -> bool:
        return self.status_cells["status"] in SUCCESS_STATUSES


def status_cells(solution: Solution) -> dict[str, Any]:
    status = "estimate" if solution.validation.estimate else "solved"
    return {"status": status, "miss": solution.validation.miss, "solve_time_s": solution.solve_time_s}


def failure_cells(status: str, reason: object) -> dict[str, Any]:
    return {"status": status, "reason": " ".join(str(reason).split())[:_MAX_REASON_LENGTH]}


def crashed(reason: str) -> Outcome:
    return Outcome(failure_cells("crashed", reason))


def method_of(problem: Problem) -> Method:
    return load_method(problem.methods[problem.method or next(iter(problem.methods))])


def check_options(problem: Problem) -> None:
    """What `solve` would find, without solving."""
    if problem.options:
        with errors_within("options"):
            method_of(problem).options(**problem.options)


def solve_case(case: Case) -> Outcome:
    """Runs in a worker, and never raises."""
    try:
        base = unpack(case.problem)
    except Exception as error:
        return crashed("")._replace(unpack_error=f"{type(error).__name__}: {error}")
    try:
        problem = with_changes(base, case.changes)
        warm = case.warm_start and method_of(problem).takes_guess
        solution = solve(problem, guess=_unpickle_guess(base, case.guess) if warm and case.guess else None)
        summary = json.loads(json.dumps(solution.summary, default=str))  # whatever a user's class has reported
        return Outcome(status_cells(solution), summary, _pickle_guess(solution, case.changes) if warm else None)
    except (InputError, NoSolution) as error:
        return Outcome(failure_cells("failed", error))
    except Exception as error:
        return crashed(f"{type(error).__name__}: {error}")


def _pickle_guess(solution: Solution, changes: Mapping[str, Any]) -> bytes:
    """What a result file would hold. The problem is named by its changes, as the next worker has its class."""
    design = replace(solution.design, trajectory=None, nlp=None)
    return pickle.dumps((changes, solution.method, solution.summary, solution.validation, 0.0, design))


def _unpickle_guess(base: Problem, guess: bytes) -> Solution:
    changes, *rest = pickle.loads(guess)
    return Solution(with_changes(base, changes), *rest)
