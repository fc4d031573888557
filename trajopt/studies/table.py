"""A table of results and its CSV file."""

import csv
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeAlias

from trajopt.base.cells import to_cell
from trajopt.base.dataframes import dataframe
from trajopt.base.files import atomic_write

Row: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A table with a row for each design."""

    columns: Sequence[str]
    """The names of the columns, in order."""
    rows: Sequence[Row]
    """Each row as a mapping from column to value, without the columns that do not apply to it."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table as CSV.

        Args:
            path: The file to write.
        """
        write_csv(path, self.columns, self.rows)

    def to_dataframe(self) -> Any:
        """The table as a pandas `DataFrame`, with NaN where a row lacks a column."""
        return dataframe(list(map(dict, self.rows)), list(self.columns))

    def __repr__(self) -> str:
        statuses = Counter(row.get("status") for row in self.rows)
        return f"<{self._title()}: {', '.join(f'{count} {status}' for status, count in statuses.items())}>"

    def _repr_html_(self) -> str:
        from trajopt.base.html_tables import MAX_ROWS, block, records_table

        filled = [column for column in self.columns if any(column in row for row in self.rows)]
        shown = self._main_columns(filled)
        whole = f"to_dataframe() has all {len(self.rows)} rows and {len(self.columns)} columns."
        is_cut = len(shown) < len(filled) or len(self.rows) > MAX_ROWS
        return block(repr(self)[1:-1], [records_table(self.rows, shown)], [whole] * is_cut)

    def _title(self) -> str:
        return "Results"

    def _main_columns(self, columns: Sequence[str]) -> Sequence[str]:
        """Those of the columns that a notebook shows."""
        return columns


def write_csv(path: str | PathLike[str], columns: Sequence[str], rows: Iterable[Row]) -> None:
    with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(to_cell, columns))
        writer.writerows(cells(columns, row) for row in rows)


def cells(columns: Sequence[str], row: Row) -> list[str]:
    return [to_cell(row.get(column)) for column in columns]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
