"""`compare`: a table of several solutions, or of one problem under several methods."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from trajopt.api.solution import Writable
from trajopt.api.solve import solve
from trajopt.base.errors import InputError, NoSolution
from trajopt.mission.method import load_method
from trajopt.mission.statement import Statement
from trajopt.results.result import Result
from trajopt.studies.cases import check_options, failure_cells, status_cells
from trajopt.studies.table import Results, Row

_FIGURES = ("delta_v_km_s", "time_of_flight_s", "propellant_kg")
_COLUMNS = ("name", "method", *_FIGURES, "miss", "solve_time_s", "status", "reason")

Design = Statement | Writable  # a problem or a mission, or its solution


def compare(
    designs: Design | Sequence[Design] | Mapping[str, Design],
    methods: Sequence[str] | None = None,
    *,
    progress: Callable[[str], None] | None = None,
) -> Results:
    """Tabulate the Δv, time of flight and propellant of several designs, or of one problem by several methods.

    Args:
        designs: Problems, which are solved, and solutions, which are not. The keys of a mapping name the rows.
        methods: The methods to solve each problem by; by default, all that it has. One that does not apply, or finds
            nothing, has a row with the reason.
        progress: Called with a line of text as each solve advances.
    """
    named = _named(designs)
    methods = [methods] if isinstance(methods, str) else methods
    problems = [design for _, design in named if isinstance(design, Statement)]
    if methods and not problems:
        raise InputError("chooses how scenarios are solved, but only results are given", "method")
    for problem in problems:  # refuse a misspelt option or method before any solve
        check_options(problem)
        for method in methods or ():
            problem.replace(method=method)
    rows: list[Row] = []
    for name, design in named:
        found = [_row(design)] if isinstance(design, Writable) else _solve_by_each_method(design, methods, progress)
        rows += [{"name": name, **row} for row in found]
    has_mission = any("objective" in row for row in rows)
    return Results((*_COLUMNS[:2], "objective", *_COLUMNS[2:]) if has_mission else _COLUMNS, rows)


def _named(designs: Any) -> list[tuple[str, Any]]:
    """Pair each design with the name of its row: its key in a mapping, or else its problem's name."""
    given: Any = designs if isinstance(designs, Mapping | Sequence) else [designs]
    items = list(given.values() if isinstance(given, Mapping) else given)
    if not items or not all(isinstance(item, Design) for item in items):
        raise InputError("should be one or more problems or solutions", "designs")
    if isinstance(given, Mapping):
        return list(zip(map(str, given), items, strict=True))
    return [(item.problem.name if not isinstance(item, Statement) else item.name, item) for item in items]


def _solve_by_each_method(
    problem: Any, methods: Sequence[str] | None, progress: Callable[[str], None] | None
) -> Iterator[Row]:
    """Yield a row for each method, which is given those of the scenario's options that it has."""
    for method in methods or problem.methods:
        known = load_method(problem.methods[method]).options.model_fields
        options = {key: value for key, value in problem.options.items() if key in known}
        try:
            yield _row(solve(problem.replace(method=method, options=options), progress=progress))
        except InputError as error:
            yield {"method": method} | failure_cells("does not apply", error)
        except NoSolution as error:
            yield {"method": method} | failure_cells("failed", error)


def _row(solution: Any) -> Row:
    keys = _FIGURES if isinstance(solution, Result) else ("objective", *_FIGURES)
    figures = {key: solution.summary[key] for key in keys if key in solution.summary}
    row = {"method": solution.method} | figures | status_cells(solution)
    return row if solution.validation.passed else row | failure_cells("failed", solution.validation)
