"""Terminal output: a line of progress, and plain aligned tables."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from trajopt.base.cells import without_rounding
from trajopt.plots.quantities import columns_of

_DIGITS = 8  # enough to set a figure beside a published one; the result file has them all
_MAX_IN_FULL = 1e12  # a smaller number, such as the seconds of a long flight, is written with no exponent


@contextmanager
def showing_progress() -> Iterator[Callable[[str], None] | None]:
    """Yield what `trajopt.solve` takes as `progress`: `None` unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda text: bar.update(task, description=text)


def cell(value: Any) -> str:
    """Format one value for a table."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 10**_DIGITS <= abs(value) < _MAX_IN_FULL else f"{value + 0.0:.{_DIGITS}g}"
    if isinstance(value, list | tuple):
        value = without_rounding(value)
        return ", ".join(f"({cell(item)})" if isinstance(item, list | tuple) else cell(item) for item in value)
    return "-" if value is None else printable(str(value))


def printable(text: str) -> str:
    """Escape the control characters that a terminal would act on, in text that came from a file."""
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text)


def table(rows: Sequence[Sequence[Any]], indent: str = "") -> str:
    """Lay out rows of equal length in aligned columns."""
    cells = [[cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def records(rows: Sequence[Mapping[str, Any]], indent: str = "") -> str:
    """A table with a heading for every key that any row has."""
    columns = columns_of(rows)
    return table([list(columns), *zip(*columns.values(), strict=True)], indent)
