"""A table of results and its CSV file, in which a spreadsheet never takes text for a formula or a number."""

import csv
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeAlias

from trajopt.base.files import atomic_write

Row: TypeAlias = Mapping[str, Any]

_TEXT_PREFIX = "'"  # a spreadsheet reads what follows it as text
_FORMULA_STARTS = "=+-@＝＋－＠"
# Where a comma is the decimal mark, spreadsheets split cells at semicolons, even inside quotes.
_AFTER_SEMICOLON = re.compile(f'(?<=;)(?=[ "]*[{re.escape(_FORMULA_STARTS)}])')


@dataclass(frozen=True, eq=False)
class Results:
    """A table whose `rows` map the names in `columns` to values. A row lacks the columns that do not apply to it."""

    columns: Sequence[str]
    rows: Sequence[Row]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table as CSV.

        Args:
            path: The file to write.
        """
        write_csv(path, self.columns, self.rows)


def write_csv(path: str | PathLike[str], columns: Sequence[str], rows: Iterable[Row]) -> None:
    with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(to_cell, columns))
        writer.writerows(cells(columns, row) for row in rows)


def cells(columns: Sequence[str], row: Row) -> list[str]:
    return [to_cell(row.get(column)) for column in columns]


def to_cell(value: Any) -> str:
    """Write a value as a cell: a number at full precision, a list as JSON, and text on one line."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, bool | int | float):
        return json.dumps(value)
    if isinstance(value, list | tuple | dict):
        return _AFTER_SEMICOLON.sub(_TEXT_PREFIX, json.dumps(value, default=str))
    text = _AFTER_SEMICOLON.sub(_TEXT_PREFIX, one_line(str(value)))
    mistaken = text.lstrip().startswith(tuple(_FORMULA_STARTS)) or from_cell(text) != text
    return _TEXT_PREFIX + text if mistaken else text


def from_cell(cell: str) -> Any:
    """Read the value that `to_cell` wrote."""
    if cell.startswith(_TEXT_PREFIX):
        return cell[1:]
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        return cell


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def one_line(text: str) -> str:
    """The text on one line, with a space for each control character."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
