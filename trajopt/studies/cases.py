"""One case of a sweep: what is sent to a worker, how it is solved there, and what comes back."""

import json
import pickle
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from trajopt.api.solution import Solution, Writable
from trajopt.api.solve import solve
from trajopt.base.errors import InputError, NoSolution, errors_within
from trajopt.io.scenario import with_changes
from trajopt.mission.method import Method, load_method
from trajopt.mission.statement import Statement
from trajopt.studies.packing import unpack

STATUS_COLUMNS = ("status", "reason", "miss", "solve_time_s")
SUCCESS_STATUSES = ("solved", "estimate")  # the statuses of a row that has a summary
_MAX_REASON_LENGTH = 500


class Case(NamedTuple):
    """What a worker needs to solve one case."""

    problem: bytes  # the base problem, from `pack`
    changes: Mapping[str, Any]  # this case's value of each varied key
    guess: bytes | None  # a neighbour's `Outcome.guess`
    warm_start: bool  # whether to send the solution back as the next case's guess


class Outcome(NamedTuple):
    """What a worker sends back."""

    status_cells: Mapping[str, Any]
    summary: Mapping[str, Any] | None = None
    guess: bytes | None = None
    unpack_error: str = ""  # why the worker could not rebuild the problem, which ends the whole sweep

    @property
    def solved(self) -> bool:
        return self.status_cells["status"] in SUCCESS_STATUSES


def status_cells(solution: Any) -> dict[str, Any]:
    """The status columns of a row that was solved."""
    status = "estimate" if solution.validation.estimate else "solved"
    return {"status": status, "miss": solution.validation.miss, "solve_time_s": solution.solve_time_s}


def failure_cells(status: str, reason: object) -> dict[str, Any]:
    """The status columns of a row that was not solved, with the reason on one line."""
    return {"status": status, "reason": " ".join(str(reason).split())[:_MAX_REASON_LENGTH]}


def crashed(reason: str) -> Outcome:
    return Outcome(failure_cells("crashed", reason))


def _method_of(problem: Statement) -> Method:
    return load_method(problem.methods[problem._method_name])


def check_options(problem: Statement) -> None:
    """Raise `InputError` if the problem's method would refuse its options."""
    if problem.options:
        with errors_within("options"):
            _method_of(problem).options(**problem.options)


def solve_case(case: Case) -> Outcome:
    """Solve a case in a worker. It never raises: every error becomes the status of the outcome."""
    try:
        base = unpack(case.problem)
    except Exception as error:
        return Outcome(failure_cells("crashed", ""), unpack_error=f"{type(error).__name__}: {error}")
    try:
        problem = with_changes(base, case.changes)
        warm = case.warm_start and _method_of(problem).takes_guess
        solution: Any = solve(problem, guess=_unpickle_guess(base, case.guess) if warm and case.guess else None)
        summary = json.loads(json.dumps(solution.summary, default=str))  # a user's figures may not pickle
        return Outcome(status_cells(solution), summary, _pickle_guess(solution, case.changes) if warm else None)
    except (InputError, NoSolution) as error:
        return Outcome(failure_cells("failed", error))
    except Exception as error:
        return crashed(f"{type(error).__name__}: {error}")


def _pickle_guess(solution: Any, changes: Mapping[str, Any]) -> bytes:
    """Pickle a solution as a guess. The problem is stored as its changes, since every worker has the base problem."""
    if not isinstance(solution, Solution):
        return pickle.dumps((changes, replace(solution, problem=None, _flown=dict(solution.phases), nlp=None)))
    design = replace(solution.design, trajectory=None, nlp=None)
    return pickle.dumps((changes, solution.method, solution.summary, solution.validation, 0.0, design))


def _unpickle_guess(base: Statement, guess: bytes) -> Any:
    changes, *rest = pickle.loads(guess)
    if isinstance(rest[0], Writable):  # of a mission, of which a guess needs no problem
        return rest[0]
    return Solution(with_changes(base, changes), *rest)
