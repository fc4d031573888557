"""The arguments that several commands take, and what turns them into a problem."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from trajopt.mission.problem import Problem

Scenario = Annotated[Path, typer.Argument(metavar="SCENARIO.toml", help="The transfer to design.", show_default=False)]
Result = Annotated[Path, typer.Argument(metavar="RESULT.json", help="From solve --output.", show_default=False)]
Method = Annotated[str | None, typer.Option("--method", metavar="NAME", help="In place of the scenario's method.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as spacecraft.thrust_N=0.2; KEY= removes it."),
]
Load = Annotated[
    list[Path] | None,
    typer.Option("--load", metavar="FILE.py", help="Run a Python file that defines problems of your own."),
]


def load_classes(load: list[Path] | None) -> None:
    from trajopt.io.registry import load_file

    for path in load or ():
        load_file(path)


def read_problem(
    scenario: Path, settings: list[str] | None = None, load: list[Path] | None = None, method: str | None = None
) -> Problem:
    from trajopt.io.scenario import load_scenario

    load_classes(load)
    return load_scenario(scenario, changes_of(settings, method))


def changes_of(settings: list[str] | None, method: str | None) -> dict[str, Any]:
    from trajopt.io.overrides import parse_change

    return dict(map(parse_change, settings or ())) | ({} if method is None else {"method": method})
