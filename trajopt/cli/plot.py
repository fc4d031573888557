"""`trajopt plot`."""

from pathlib import Path
from typing import Annotated

import typer

from trajopt.cli.arguments import Load, Result, output_option, read_for_output


def plot(
    result: Result,
    output: Annotated[Path, output_option("FILE", "Ends in .png, .svg or .pdf.")],
    panels: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Only some of: plane, 3d, elements, mass, throttle, steering, primer, gap, histories. "
            "A mission has its states and controls.",
        ),
    ] = None,
    load: Load = None,
) -> None:
    """Draw a result: its path, and its elements, mass and thrust against time."""
    read_for_output(result, output, load).plot(output, panels=panels)
