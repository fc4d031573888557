"""`trajopt porkchop`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from trajopt.base.errors import InputError
from trajopt.base.files import atomic_write, check_writable, read_bytes
from trajopt.cli.arguments import output_option
from trajopt.cli.display import printable, table

_SPAN = "FIRST:LAST[:COUNT]"


def porkchop(
    origin: Annotated[str, typer.Argument(metavar="ORIGIN", help="A planet, or a small body's .toml file.")],
    destination: Annotated[str, typer.Argument(metavar="DESTINATION", help="As for ORIGIN.")],
    depart: Annotated[str, typer.Option(metavar=_SPAN, help="Dates, as 2020-05-01:2020-10-01.")],
    arrive: Annotated[str, typer.Option(metavar=_SPAN, help="Dates, as for --depart.")],
    output: Annotated[Path, output_option("TABLE.csv", "A row for each pair.")],
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="The picture; by default TABLE.png.")] = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The best cell; by default TABLE-best.toml.")
    ] = None,
    least: Annotated[
        str, typer.Option(metavar="FIGURE", help="Or arrival_v_infinity_km_s, or delta_v_km_s: what makes a cell best.")
    ] = "c3_km2_s2",
    kernel: Annotated[Path | None, typer.Option(metavar="FILE.bsp", help="An SPK file of the planets.")] = None,
    revolutions: Annotated[int, typer.Option(metavar="COUNT", help="The most whole revolutions.")] = 0,
) -> None:
    """Map the launch window from one planet or small body to another."""
    from trajopt.io.scenario import scenario_text, to_scenario
    from trajopt.plots.formats import picture_beside
    from trajopt.studies import launch_windows

    plot, scenario = picture_beside(output, plot), scenario or output.parent / f"{output.stem}-best.toml"
    taken = [Path(name) for name in (kernel, origin, destination) if name]
    for path in (output, plot, scenario):
        check_writable(path, *taken)
        taken.append(path)
    launch_windows.check_cost(least)
    found = launch_windows.porkchop(
        _body(origin),
        _body(destination),
        _span(depart, "--depart"),
        _span(arrive, "--arrive"),
        kernel=kernel,
        revolutions=revolutions,
    )
    found.save(output)
    found.plot(plot, least)
    with atomic_write(scenario) as scratch:
        ends = " ".join(printable(f"{found.origin} to {found.destination}").split())
        heading = f"# From {ends}: the porkchop's cell with the least {least}.\n"
        scratch.write_text(heading + scenario_text(to_scenario(found.problem(least))), encoding="utf-8")
    cells = [found.best(cost) for cost in launch_windows.COSTS]
    rows = [[key, *(_short(cell[key]) for cell in cells)] for key in cells[0]]
    print(table([["least", *launch_windows.COSTS], *rows]))
    print(printable(f"wrote {output}, {plot} and {scenario}"))


def _body(text: str) -> str | dict[str, Any]:
    """A name as it is, or the keys of a small body from its file."""
    from trajopt.io.scenario import MAX_BYTES
    from trajopt.io.toml_reading import parse_toml

    if not text.lower().endswith(".toml"):
        return text
    keys = parse_toml(read_bytes(text, MAX_BYTES, "small body"), text)
    return keys | ({"kernel": Path(text).parent / keys["kernel"]} if isinstance(keys.get("kernel"), str) else {})


def _span(text: str, key: str) -> list[Any]:
    """Read FIRST:LAST[:COUNT] into the form that `trajopt.porkchop` takes."""
    if not (match := re.fullmatch(r"(\d{4}-\d\d-\d\d):(\d{4}-\d\d-\d\d)(?::(\d{1,30}))?", text.strip())):
        raise InputError(f"should be {_SPAN}, as 2020-05-01:2020-10-01, not {text!r:.60}", key)
    return [match[1], match[2], *([int(match[3])] if match[3] else [])]


def _short(value: Any) -> Any:
    return f"{value:.5g}" if isinstance(value, float) else value.removesuffix("T00:00:00Z")
