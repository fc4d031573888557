"""`trajopt sweep`."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import trajopt
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.files import check_writable
from trajopt.cli.arguments import Load, Method, Scenario, Set, changes_of, output_option, read_problem
from trajopt.cli.display import cell, printable, showing_progress, table

if TYPE_CHECKING:
    from trajopt.studies.sweeping import Sweep

_MAX_ROWS = 12  # of cases, and of reasons; the file has them all
_LOG_INTERVAL_S = 10.0  # between lines of progress where there is no terminal


def sweep(
    scenario: Scenario,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=START:STOP:COUNT", help="Or KEY=A,B,C. Several keys make a grid."),
    ],
    output: Annotated[
        Path,
        output_option("TABLE.csv", "Rows already in it are kept."),
    ],
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="The picture; by default TABLE.png.")] = None,
    pareto: Annotated[
        str | None, typer.Option(metavar="X,Y", help="The front's two columns; write max:NAME where more is better.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Cases at once; by default one to a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    warm_start: Annotated[bool, typer.Option(help="Start each case from its neighbour.")] = True,
    method: Method = None,
    settings: Set = None,
    load: Load = None,
) -> None:
    """Solve a scenario over a grid of values. Run it again to resume."""
    from trajopt.plots.formats import picture_beside
    from trajopt.studies.grid import parse_vary

    axes, plot = parse_vary(vary), picture_beside(output, plot)
    x, _, y = (part.strip() or None for part in (pareto or "").partition(","))
    if pareto is not None and not (x and y):
        raise InputError("should be two columns, as time_of_flight_s,max:final_mass_kg", "--pareto")
    check_writable(output, scenario, *(load or ()))
    check_writable(plot, scenario, output, *(load or ()))
    problem = _read_base(scenario, axes, settings or [], load, method)
    with showing_progress() as shown:
        progress = shown or _progress_logger()
        results = trajopt.sweep(
            problem,
            axes,
            output,
            workers=workers,
            scheduler=scheduler,
            warm_start=warm_start,
            progress=progress,
        )
    _report_results(results, output, plot, x, y)


def _report_results(results: Sweep, output: Path, plot: Path, x: str | None, y: str | None) -> None:
    """Print the count of each status, the reasons for failure and the Pareto front, and draw the picture.

    Where one case is best in both columns, the solved cases are printed in place of the front.
    """
    from trajopt.studies.cases import SUCCESS_STATUSES
    from trajopt.studies.pareto import choose_objectives

    statuses = Counter(row.get("status") for row in results.rows)
    print(printable(f"{output}: " + ", ".join(f"{count} {status}" for status, count in statuses.most_common())))
    reasons = Counter(row.get("reason") for row in results.rows if row.get("status") not in SUCCESS_STATUSES)
    for reason, count in reasons.most_common(_MAX_ROWS):
        print(printable(f"  {count} × {reason}"))
    if reasons.total() == len(results.rows):
        raise NoSolution(f"no case was solved; {output} has each reason")
    results.plot(plot, x, y)
    front = results.pareto(x, y)
    objectives = choose_objectives(results, results.varied, x, y)
    columns = list(dict.fromkeys([*results.varied, *(objective.column for objective in objectives)]))
    solved = [row for row in results.rows if row.get("status") in SUCCESS_STATUSES]
    if len(front) == 1 < len(solved):  # that row alone would not show what the varied keys do
        best = ", ".join(f"{key} = {cell(front[0].get(key))}" for key in results.varied)
        both = " and ".join(objective.column for objective in objectives)
        heading, shown = f"no trade-off, as {best} is best in both {both}", solved
    else:
        heading, shown = f"{len(front)} on the Pareto front", front
    print(printable(f"{plot}: {heading}"))
    print(table([columns, *([row.get(name) for name in columns] for row in _spread(shown))], "  "))


def _read_base(
    scenario: Path, axes: Mapping[str, Sequence[Any]], settings: list[str], load: list[Path] | None, method: str | None
) -> trajopt.Problem:
    """Read the scenario. If it lacks a required key that is varied, complete it with the first or the last case."""
    from trajopt.io.scenario import load_scenario

    changes = changes_of(settings, method)
    if both := [key for key in axes if key in changes]:
        raise InputError("is both set and varied", both[0])
    try:
        return read_problem(scenario, settings, load, method)
    except InputError as error:
        for end in (0, -1):
            try:
                return load_scenario(scenario, changes | {key: values[end] for key, values in axes.items()})
            except InputError:
                continue
        raise error


def _progress_logger() -> Callable[[str], None]:
    """A `progress` callback for a log file, which prints a line now and then."""
    last = -_LOG_INTERVAL_S

    def log(text: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_INTERVAL_S:
            last = time.monotonic()
            print(text, file=sys.stderr)

    return log


def _spread(rows: Sequence[Any]) -> Sequence[Any]:
    """At most `_MAX_ROWS`, evenly spread from the first to the last."""
    if len(rows) <= _MAX_ROWS:
        return rows
    return [rows[round(n * (len(rows) - 1) / (_MAX_ROWS - 1))] for n in range(_MAX_ROWS)]
