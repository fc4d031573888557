"""`trajopt report`."""

from pathlib import Path
from typing import Annotated

import typer

import trajopt
from trajopt.base.files import check_writable
from trajopt.cli.arguments import Load, Result, load_classes


def report(
    result: Result,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PAGE.html", help="The page to write.", show_default=False)
    ],
    load: Load = None,
) -> None:
    """Write a result as one self-contained HTML page, with its plots."""
    check_writable(output, result, *(load or ()))
    load_classes(load)
    trajopt.load_result(result).report(output)
