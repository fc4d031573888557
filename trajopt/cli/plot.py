"""`trajopt plot`."""

from pathlib import Path
from typing import Annotated

import typer

from trajopt.cli.arguments import Load, Result, output_option, read_for_output
from trajopt.plots import require_plotly


def plot(
    result: Result,
    output: Annotated[Path, output_option("FILE", "Ends in .png, .svg or .pdf; or in .html, for a view to turn.")],
    panels: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Only some of: plane, 3d, altitude, track, relative, elements, mass, throttle, steering, primer, gap, "
            "histories. A mission has its states and controls.",
        ),
    ] = None,
    load: Load = None,
) -> None:
    """Draw a result: its path, and its altitude, elements, mass and thrust against time."""
    if output.suffix.lower() == ".html":
        require_plotly()  # before a long flight is read
    read_for_output(result, output, load).plot(output, panels=panels)
