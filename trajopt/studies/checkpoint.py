"""The CSV file of a sweep in progress, from which an interrupted sweep resumes."""

import csv
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from trajopt.base.cells import from_cell, one_line
from trajopt.base.errors import InputError
from trajopt.studies.cases import STATUS_COLUMNS
from trajopt.studies.fingerprints import FINGERPRINT, FINGERPRINT_LENGTH
from trajopt.studies.table import Row, cells, write_csv

LAST_COLUMNS = (*STATUS_COLUMNS, FINGERPRINT)
_MAX_CELL_LENGTH = 2**27  # the csv module's default limit is too small for a long list in a summary


class Checkpoint:
    """The finished rows by their number in the grid. Each is flushed to disk as it is added."""

    def __init__(self, path: Path | None, varied: Sequence[str], hashes: Sequence[str]) -> None:
        """Read the rows of an earlier run, if `path` has any. `hashes` has each case's fingerprint, in grid order."""
        numbers = {fingerprint: number for number, fingerprint in enumerate(hashes)}
        self.rows: dict[int, Row] = {}
        self._path, self._leading_columns = path, dict.fromkeys(varied)
        for row in _read(path) if path and path.is_file() else ():
            if (number := numbers.get(str(row.get(FINGERPRINT)))) is None:
                raise _foreign_file_error(path)
            self._store(number, row)
        self.rewrite()

    @property
    def columns(self) -> list[str]:
        return [*self._leading_columns, *LAST_COLUMNS]

    def ordered(self) -> list[Row]:
        return [self.rows[number] for number in sorted(self.rows)]

    def add(self, number: int, row: Row) -> None:
        """Append a row to the file, or write the file again if the row has a new column."""
        if self._store(number, row):
            self.rewrite()
        elif self._path:
            try:
                with self._path.open("a", encoding="utf-8", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerow(cells(self.columns, row))
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise InputError(f"cannot write {self._path}: {error.strerror or error}", "output") from None

    def rewrite(self) -> None:
        """Write the whole file, in the order of the grid."""
        if self._path:
            write_csv(self._path, self.columns, self.ordered())

    def _store(self, number: int, row: Row) -> bool:
        """Keep a row in memory, and return whether it has a new column."""
        self.rows[number] = row
        new = [name for name in row if name not in self._leading_columns and name not in LAST_COLUMNS]
        self._leading_columns |= dict.fromkeys(new)
        return bool(new)


def _read(path: Path) -> Iterator[Row]:
    """Yield the complete rows of a file. A last line that was cut short lacks part of its fingerprint."""
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_LENGTH))
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            if not (header := file.readline(_MAX_CELL_LENGTH)):
                return
            names = [one_line(str(from_cell(name))) for name in next(csv.reader([header]))]
            if names[-1:] != [FINGERPRINT]:
                raise _foreign_file_error(path)
            for line in file:
                found = next(csv.reader([line]))
                if len(found) == len(names) and len(found[-1]) == FINGERPRINT_LENGTH:
                    yield {name: from_cell(cell) for name, cell in zip(names, found, strict=True) if cell}
                elif found and line.endswith("\n"):
                    raise _foreign_file_error(path)
    except csv.Error:
        raise _foreign_file_error(path) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}", "output") from None


def _foreign_file_error(path: Path | None) -> InputError:
    reason = "holds rows that are not of this sweep, so it cannot be resumed; delete it, or choose another name"
    return InputError(f"{path} {reason}", "output")
