"""The arguments that several commands share, and the functions that read them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trajopt.base.files import check_writable

if TYPE_CHECKING:
    from trajopt.api.solution import Solution
    from trajopt.mission.problem import Problem

Scenario = Annotated[Path, typer.Argument(metavar="SCENARIO.toml", help="The transfer to design.")]
Result = Annotated[Path, typer.Argument(metavar="RESULT.json", help="From solve --output.")]
Method = Annotated[str | None, typer.Option("--method", metavar="NAME", help="In place of the scenario's method.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as spacecraft.thrust_N=0.2; KEY= removes it."),
]
Load = Annotated[
    list[Path] | None,
    typer.Option("--load", metavar="FILE.py", help="Run a Python file that defines problems of your own."),
]


def output_option(metavar: str, help: str) -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=help)


def load_classes(load: list[Path] | None) -> None:
    from trajopt.io.registry import load_file

    for path in load or ():
        load_file(path)


def read_for_output(result: Path, output: Path, load: list[Path] | None) -> Solution:
    """Open a result file, after checking that `output` can be written and is none of the inputs."""
    from trajopt.api.solution import load_result

    check_writable(output, result, *(load or ()))
    load_classes(load)
    return load_result(result)


def read_problem(
    scenario: Path, settings: list[str] | None = None, load: list[Path] | None = None, method: str | None = None
) -> Problem:
    from trajopt.io.scenario import load_scenario

    load_classes(load)
    return load_scenario(scenario, changes_of(settings, method))


def changes_of(settings: list[str] | None, method: str | None) -> dict[str, Any]:
    """The changes to a scenario that `--set` and `--method` ask for, by dotted key."""
    from trajopt.io.overrides import parse_change

    return dict(map(parse_change, settings or ())) | ({} if method is None else {"method": method})
