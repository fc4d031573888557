"""`trajopt plot`."""

from pathlib import Path
from typing import Annotated

import typer

import trajopt
from trajopt.base.files import check_writable
from trajopt.cli.arguments import Load, Result, load_classes


def plot(
    result: Result,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Ends in .png, .svg or .pdf.", show_default=False)
    ],
    panels: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="Only some of: plane, 3d, elements, mass, throttle, steering, primer, gap, histories."
        ),
    ] = None,
    load: Load = None,
) -> None:
    """Draw a result: its path, and its elements, mass and thrust against time."""
    check_writable(output, result, *(load or ()))
    load_classes(load)
    trajopt.load_result(result).plot(output, panels=panels)
