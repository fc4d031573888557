"""`trajopt new`."""

from typing import Annotated

import typer

from trajopt.cli.arguments import Load, load_classes


def new(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="As `trajopt list` names it.")], load: Load = None
) -> None:
    """Print a commented scenario that solves as it is."""
    from trajopt.io.registry import problem_class
    from trajopt.io.templates import template

    load_classes(load)
    print(template(problem_class(problem)), end="")
