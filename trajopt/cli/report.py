"""`trajopt report`."""

from pathlib import Path
from typing import Annotated

from trajopt.cli.arguments import Load, Result, output_option, read_for_output


def report(
    result: Result,
    output: Annotated[Path, output_option("PAGE.html", "The page to write.")],
    load: Load = None,
) -> None:
    """Write a result as one self-contained HTML page, with its plots."""
    read_for_output(result, output, load).report(output)
