"""The fingerprint of a case: a hash of its inputs, by which a resumed sweep recognises its own rows."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from trajopt.io.overrides import apply_overrides
from trajopt.io.scenario import is_file_key
from trajopt.mission.orbit import FILE_KEYS
from trajopt.mission.problem import Problem
from trajopt.mission.statement import Statement
from trajopt.studies.grid import Grid, canonical_text
from trajopt.studies.packing import own_classes

FINGERPRINT = "inputs_hash"
FINGERPRINT_LENGTH = 16

_FILES = {f"{table}.{key}" for table in ("initial", "target") for key in FILE_KEYS} | {"forces.kernel"}


def fingerprints(problem: Statement, grid: Grid) -> list[str]:
    """Hash each case's keys, the contents of the files that they name, and the code of the user's classes."""
    content = cache(_content)
    files = {name: _value_of(problem, name) for name in _FILES}
    given = apply_overrides(problem.model_dump(exclude_unset=True, exclude_none=True), _contents(files, content))
    given |= {"kernels": kernels} if (kernels := list(map(content, _small_body_kernels(given)))) else {}
    common = _digest([problem.name, _code(type(problem)), apply_overrides(given, dict.fromkeys(grid.axes, "varied"))])
    cases = (grid.case(number) for number in range(len(grid)))
    digests = (_digest([common, case, _contents(case, content)]) for case in cases)
    return [f"h{digest}"[:FINGERPRINT_LENGTH] for digest in digests]  # the letter keeps it from reading as a number


def _value_of(problem: Statement, dotted: str) -> Any:
    table, _, key = dotted.partition(".")
    return getattr(getattr(problem, table, None), key, None)


def _digest(value: Any) -> str:
    return hashlib.sha256(canonical_text(value).encode()).hexdigest()


def _code(cls: type[Statement]) -> list[str]:
    """The source of every method of the user's classes, where Python can find it.

    A mission's dynamics lie outside its class, so its whole file counts.
    """
    sources = []
    for parent in own_classes(cls):
        if not issubclass(parent, Problem):
            sources.append(_content(str(getattr(sys.modules.get(parent.__module__), "__file__", ""))))
        for member in filter(inspect.isfunction, vars(parent).values()):
            with suppress(OSError):
                sources.append(inspect.getsource(member))
    return sources


def _contents(values: Mapping[str, Any], content: Callable[[str], str]) -> dict[str, str]:
    """The hash of the file that each key names, for those keys that name one."""
    given = {key: value for key, value in values.items() if key.lower() in (*_FILES, "spacecraft.thruster")}
    return {key: content(str(path)) for key, path in given.items() if _names_file(key, path)}


def _small_body_kernels(tables: Mapping[str, Any]) -> list[str]:
    rows = (row for table in tables.values() for row in (table if isinstance(table, list | tuple) else [table]))
    places = (place for row in rows if isinstance(row, Mapping) for place in row.values() if isinstance(place, Mapping))
    return [str(place["kernel"]) for place in places if place.get("kernel")]


def _names_file(dotted: str, value: Any) -> bool:
    table, _, key = dotted.lower().partition(".")
    return is_file_key(table, key, value)


def _content(path: str) -> str:
    """The hash of a file. One that cannot be read is no error here: its case fails, and the row says why."""
    with suppress(OSError, ValueError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return "unread"
