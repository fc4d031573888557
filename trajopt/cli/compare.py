"""`trajopt compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import trajopt
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.files import check_writable
from trajopt.cli.arguments import Load, Set, load_classes, output_option, read_problem
from trajopt.cli.display import printable, showing_progress, table

_TWO_DIGIT_COLUMNS = ("miss", "solve_time_s")


def compare(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Scenarios, and results (.json).")],
    output: Annotated[Path | None, output_option("TABLE.csv", "Write the table too.")] = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this method; may be given several times.")
    ] = None,
    settings: Set = None,
    load: Load = None,
) -> None:
    """Set a scenario's methods, or several results, side by side."""
    from trajopt.studies.cases import SUCCESS_STATUSES

    if output:
        check_writable(output, *files, *(load or ()))
    load_classes(load)
    stored = [file for file in files if file.suffix.lower() == ".json"]
    if settings and stored == files:
        raise InputError("changes scenarios, but only results are given", "--set")
    designs = {
        str(file): trajopt.load_result(file) if file in stored else read_problem(file, settings) for file in files
    }
    with showing_progress() as progress:
        results = trajopt.compare(designs, method, progress=progress)
    if output:
        results.save(output)
    hidden = ("reason",) if len(designs) > 1 else ("reason", "name")
    columns = [name for name in results.columns if name not in hidden]
    print(table([columns, *([_shown(name, row.get(name)) for name in columns] for row in results.rows)]))
    for row in results.rows:
        if "reason" in row:
            prefix = f"{row['name']}, " if len(designs) > 1 else ""
            print(printable(f"{prefix}{row['method']}: {row['reason']}"))
    if not any(row["status"] in SUCCESS_STATUSES for row in results.rows):
        raise NoSolution("no method found a solution")


def _shown(column: str, value: Any) -> Any:
    return float(f"{value:.2g}") if column in _TWO_DIGIT_COLUMNS and value is not None else value
