"""A table of results and its CSV file."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeAlias

from trajopt.base.cells import to_cell
from trajopt.base.files import atomic_write

Row: TypeAlias = Mapping[str, Any]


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


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
