"""Checking a stored result: fly its plan again, and hold what the file says against that flight."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from trajopt.api.solution import Solution, as_solution
from trajopt.base.errors import NoSolution
from trajopt.io.result_file import read_result
from trajopt.results.summary import summarise

_RTOL = 1e-5  # relative, and absolute near 0: what a long flight may differ by on another machine


def validate(path: str | PathLike[str]) -> Solution:
    """The solution in a result file, flown and judged afresh.

    Raises `NoSolution` if the flight fails, if it does not give the stored summary, or if the file was edited.
    """
    stored, intact = read_result(path)
    validation = stored.validate()
    summary = summarise(stored.problem, stored.trajectory, stored.design.summary)
    faults = [] if intact else ["it has been edited since it was written"]
    faults += [] if validation.passed else [str(validation)]
    faults += [
        f"summary.{key} is {stored.summary[key]!r:.200}, but the flight gives {value!r:.200}"
        for key, value in summary.items()
        if key in stored.summary and not _agree(stored.summary[key], value)
    ]
    design = replace(stored.design, trajectory=stored.trajectory)
    solution = as_solution(replace(stored, summary=summary, validation=validation, design=design))
    if faults:
        raise NoSolution("\n  ".join([f"{path} fails validation:", *faults]), solution)
    return solution


def _agree(stored: Any, computed: Any) -> bool:
    """Only figures are compared, as a later release may word its advice otherwise."""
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
