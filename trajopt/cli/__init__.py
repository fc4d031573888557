"""The command line. A command is a module here with a function of the module's name, and one line of `COMMANDS`."""

import gc
import importlib
import os
import sys

from trajopt.cli.failures import ending_cleanly

COMMANDS = {
    "list": "list_problems",
    "new": "new",
    "solve": "solve",
    "validate": "validate",
    "export": "export",
    "plot": "plot",
    "report": "report",
    "compare": "compare",
    "sweep": "sweep",
    "porkchop": "porkchop",
}
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # more than the imports make, so no time goes on collecting during start-up


def main() -> None:
    # The dense blocks here are tiny, so a pool of BLAS threads only costs start-up time and spins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every installed package's metadata
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        with ending_cleanly():
            _run(sys.argv[1:])
    finally:
        gc.freeze()  # skips the garbage collection at exit


def _run(words: list[str]) -> None:
    """Run the command that `words` name. Only its module is imported, to keep start-up short."""
    from typing import Annotated

    import typer

    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )

    @app.callback()
    def trajopt(
        _: Annotated[
            bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
        ] = False,
    ) -> None:
        """Preliminary spacecraft trajectory design: no initial guess, and every answer flown.

        To start: trajopt new hohmann > transfer.toml, then trajopt solve transfer.toml.
        """

    for name in words[:1] if words and words[0] in COMMANDS else COMMANDS:
        app.command(name)(getattr(importlib.import_module(f"trajopt.cli.{COMMANDS[name]}"), COMMANDS[name]))
    typer.main.get_command(app)(words, prog_name="trajopt")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("trajopt", version("trajopt-astro"))
        sys.exit()
