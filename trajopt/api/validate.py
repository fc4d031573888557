"""Checking a stored result: propagate its plan again, and compare what the file says with that trajectory."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from trajopt.api.solution import as_solution
from trajopt.base.errors import NoSolution
from trajopt.io.result_file import read_result
from trajopt.results.result import Result
from trajopt.results.summary import is_table, summarise

_RTOL = 1e-5  # relative, and absolute near 0: what a long propagation may differ by on another machine


def validate(path: str | PathLike[str]) -> Any:
    """Read a stored solution, propagate its plan again and validate it afresh.

    Args:
        path: a result file, from `Solution.save` or `trajopt solve --output`.

    Raises:
        NoSolution: the trajectory fails validation or does not give the stored summary, or the file was edited.
    """
    stored, intact = read_result(path)
    flown: dict[str, Any]
    if isinstance(stored, Result):
        validation = stored.validate()
        summary = summarise(stored.problem, stored.trajectory, stored.design.summary)
        flown = {"design": replace(stored.design, trajectory=stored.trajectory)}
    else:
        flight = stored._fly()
        flown = {"_flown": flight}
        validation, summary = flight.validation(stored.problem.tolerance), flight.summary()
    faults = [] if intact else ["it has been edited since it was written"]
    faults += [] if validation.passed else [str(validation)]
    faults += [
        f"summary.{key} is {stored.summary[key]!r:.200}, but the flight gives {value!r:.200}"
        for key, value in summary.items()
        if key in stored.summary and not _agree(stored.summary[key], value)
    ]
    solution = as_solution(replace(stored, summary=summary, validation=validation, **flown))
    if faults:
        raise NoSolution("\n  ".join([f"{path} fails validation:", *faults]), solution)
    return solution


def _agree(stored: Any, computed: Any) -> bool:
    """Whether two summary entries agree. Only numbers are compared, as a later release may reword its advice."""
    if is_table(computed):
        if not is_table(stored) or len(stored) != len(computed):
            return False
        rows = zip(stored, computed, strict=True)
        return all(_agree(old[key], new[key]) for old, new in rows for key in old.keys() & new.keys())
    try:
        figures = np.array(computed, float)
    except (TypeError, ValueError):
        return True
    try:
        claims = np.array(stored, float)
    except (TypeError, ValueError, OverflowError):
        return False
    figures = np.where(np.isfinite(figures), figures, np.nan)  # as stored
    return claims.shape == figures.shape and np.allclose(claims, figures, _RTOL, _RTOL, equal_nan=True)
