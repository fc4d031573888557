"""`trajopt export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from trajopt.cli.arguments import Load, Result, output_option, read_for_output


def export(
    result: Result,
    output: Annotated[Path, output_option("FILE", "The file to write.")],
    format: Annotated[
        str | None, typer.Option(metavar="NAME", help="csv, oem, opm, spk, stk or gmat; by default, by the ending.")
    ] = None,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="The spacecraft's name.")] = None,
    object_id: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Its designator; in an SPK, its NAIF number.")
    ] = None,
    time_scale: Annotated[
        str | None, typer.Option(metavar="NAME", help="UTC, TAI, TT or TDB, for an OEM or an OPM.")
    ] = None,
    step_s: Annotated[float | None, typer.Option(metavar="SECONDS", help="A fixed time between states.")] = None,
    interpolation_error: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Greatest error between states, over the radius (1e-8).")
    ] = None,
    thrust_history: Annotated[
        bool, typer.Option("--thrust-history", help="Put a GMAT script's thrust in a history file beside it.")
    ] = False,
    for_tool: Annotated[
        str | None, typer.Option("--for", metavar="TOOL", help="gmat: write what NASA's GMAT reads.")
    ] = None,
    phase: Annotated[str | None, typer.Option(metavar="NAME", help="Only this phase of a mission.")] = None,
    load: Load = None,
) -> None:
    """Write a result for GMAT, Orekit, STK, SPICE or a spreadsheet."""
    notes = read_for_output(result, output, load).export(
        output,
        format,
        name=name,
        object_id=object_id,
        time_scale=time_scale,
        step_s=step_s,
        interpolation_error=interpolation_error,
        thrust_history=thrust_history or None,
        for_tool=for_tool,
        phase=phase,
    )
    for note in notes:
        print(f"trajopt: {note}", file=sys.stderr)
