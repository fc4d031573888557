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

VERDICT = ("status", "reason", "miss", "solve_time_s")
ANSWERED = ("solved", "estimate")  # the statuses of a row that has a summary
_LONGEST_REASON = 500


class Job(NamedTuple):
    problem: bytes  # from `pack`
    changes: Mapping[str, Any]
    guess: bytes | None  # a neighbour's `Outcome.guess`
    keep: bool  # whether a neighbour will want this design


class Outcome(NamedTuple):
    verdict: Mapping[str, Any]
    summary: Mapping[str, Any] | None = None
    guess: bytes | None = None
    fault: str = ""  # what would stop every other case too

    @property
    def solved(self) -> bool:
        return self.verdict["status"] in ANSWERED


def verdict(solution: Solution) -> dict[str, Any]:
    status = "estimate" if solution.validation.estimate else "solved"
    return {"status": status, "miss": solution.validation.miss, "solve_time_s": solution.solve_time_s}


def unsolved(status: str, reason: object) -> dict[str, Any]:
    return {"status": status, "reason": " ".join(str(reason).split())[:_LONGEST_REASON]}


def crashed(reason: str) -> Outcome:
    return Outcome(unsolved("crashed", reason))


def method_of(problem: Problem) -> Method:
    return load_method(problem.methods[problem.method or next(iter(problem.methods))])


def check_options(problem: Problem) -> None:
    """What `solve` would find, without solving."""
    if problem.options:
        with errors_within("options"):
            method_of(problem).options(**problem.options)


def solve_case(job: Job) -> Outcome:
    """Runs in a worker, and never raises."""
    try:
        base = unpack(job.problem)
    except Exception as error:
        return crashed("")._replace(fault=f"{type(error).__name__}: {error}")
    try:
        problem = with_changes(base, job.changes)
        warm = job.keep and method_of(problem).takes_guess
        solution = solve(problem, guess=_as_solution(base, job.guess) if warm and job.guess else None)
        summary = json.loads(json.dumps(solution.summary, default=str))  # whatever a user's class has reported
        return Outcome(verdict(solution), summary, _as_guess(solution, job.changes) if warm else None)
    except (InputError, NoSolution) as error:
        return Outcome(unsolved("failed", error))
    except Exception as error:
        return crashed(f"{type(error).__name__}: {error}")


def _as_guess(solution: Solution, changes: Mapping[str, Any]) -> bytes:
    """What a result file would hold. The problem is named by its changes, as the next worker has its class."""
    design = replace(solution.design, trajectory=None, nlp=None)
    return pickle.dumps((changes, solution.method, solution.summary, solution.validation, 0.0, design))


def _as_solution(base: Problem, guess: bytes) -> Solution:
    changes, *rest = pickle.loads(guess)
    return Solution(with_changes(base, changes), *rest)
