"""`trajopt solve`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import trajopt
from trajopt.base.files import check_writable
from trajopt.cli.arguments import Load, Method, Scenario, Set, changes_of, output_option, read_problem
from trajopt.cli.display import cell, printable, records, showing_progress, table
from trajopt.plots.quantities import is_numbers, name_and_unit, quantity, scale_for

_MAX_ATTEMPTS = 12  # rows printed; the result file has them all
_MAX_CONVERTED = 6  # a longer list would not fit on its line twice


def solve(
    scenario: Scenario,
    output: Annotated[Path | None, output_option("RESULT.json", "Store the solution.")] = None,
    method: Method = None,
    guess: Annotated[Path | None, typer.Option(metavar="FILE", help="Start from a stored solution or an OEM.")] = None,
    settings: Set = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Search on this Dask cluster.")] = None,
    load: Load = None,
) -> None:
    """Solve a scenario, fly the answer and print its figures."""
    from trajopt.io.scenario import errors_with_line_numbers

    if output:
        check_writable(output, scenario, *(load or ()))
    problem = read_problem(scenario, settings, load, method)
    with showing_progress() as progress, errors_with_line_numbers(scenario, changes_of(settings, method)):
        solution = trajopt.solve(problem, guess=guess, progress=progress, scheduler=scheduler)
    if output:
        solution.save(output)
    print(_describe(solution))


def _describe(solution: trajopt.Solution) -> str:
    """The text that the command prints: the figures, the attempts, the notes and last the validation."""
    from trajopt.results.summary import is_sentences, is_table

    sentences = {key: value for key, value in solution.summary.items() if is_sentences(value)}
    tables = {key: value for key, value in solution.summary.items() if is_table(value)}
    figures = {key: value for key, value in solution.summary.items() if key not in sentences | tables}
    lines = [f"{solution.problem.name} by {solution.method}, {solution.solve_time_s:.2f} s"]
    lines.append(table([(key, cell(value) + _in_suitable_units(key, value)) for key, value in figures.items()], "  "))
    for key, rows in tables.items():
        lines += [key, records(rows, "  ")]
    if solution.attempts:
        lines += ["attempts", records(solution.attempts[:_MAX_ATTEMPTS], "  ")]
    if (more := len(solution.attempts) - _MAX_ATTEMPTS) > 0:
        lines.append(f"  and {more} more, which --output stores")
    for label, texts in (sentences | {"note": solution.notes}).items():
        lines += [f"{label}: {text}" for text in texts]
    return printable("\n".join([*lines, str(solution.validation)]))


def _in_suitable_units(key: str, value: Any) -> str:
    """The value again, in brackets, if another unit suits its size better than the one that its key names."""
    values, unit = value if isinstance(value, list) else [value], name_and_unit(key)[1]
    if not is_numbers(value) or len(values) > _MAX_CONVERTED:
        return ""
    text = quantity(values, unit)
    return "" if scale_for(max(map(abs, values)), unit).unit == unit or text.endswith(f" {unit}") else f"  ({text})"
