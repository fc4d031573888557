"""Conversion between a problem, its tables of plain values, and its scenario file."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from operator import methodcaller
from os import PathLike
from pathlib import Path
from typing import Any

from trajopt.base.coercion import normalise_name
from trajopt.base.errors import InputError
from trajopt.base.files import read_bytes
from trajopt.base.schema import InputModel, listed_table
from trajopt.io.overrides import apply_overrides
from trajopt.io.registry import problem_class
from trajopt.io.toml_reading import line_of, parse_toml
from trajopt.mission.orbit import names_file
from trajopt.mission.statement import Statement
from trajopt.models.spacecraft import names_table

MAX_BYTES = 1_000_000  # a scenario is usually some hundreds of bytes


def load_scenario(path: str | PathLike[str], changes: Mapping[str, Any] | None = None) -> Any:
    """Read the `Problem` or the `Mission` that a scenario file states.

    Args:
        path: The TOML file.
        changes: Values to set by dotted key, as `{"spacecraft.thrust_N": 0.2}`. A value of `None` removes its key.
    """
    tables = parse_toml(read_bytes(path, MAX_BYTES, "scenario"), str(path))
    _resolve_file_paths(tables, Path(path).parent)
    tables = apply_overrides(tables, changes or {})
    with errors_with_line_numbers(path, changes or {}):
        return from_scenario(tables)


@contextmanager
def errors_with_line_numbers(path: str | PathLike[str], changes: Mapping[str, Any]) -> Iterator[None]:
    """Add the file and line of its key to any `InputError` of the block, unless the value came from `changes`."""
    try:
        yield
    except InputError as error:
        was_changed = any(f"{key}.".lower().startswith(f"{error.key}.".lower()) for key in changes)
        if not error.key or was_changed or not Path(path).is_file():  # a pipe cannot be read again
            raise
        if (line := line_of(error.key, read_bytes(path, MAX_BYTES, "scenario"))) is None:
            raise
        located = InputError(f"{error.reason} ({path}, line {line})", error.key)
        raise located.with_traceback(error.__traceback__) from None


def from_scenario(scenario: Mapping[str, Any], cls: type[Statement] | None = None) -> Any:
    """Make a problem from a scenario's tables. Its class is `cls`, or else the one that the key `problem` names."""
    keys = [key for key in scenario if normalise_name(key) == "problem"]
    if len(keys) > 1:
        raise InputError("is given twice, in two spellings", "problem")
    if not keys or not isinstance(scenario[keys[0]], str):
        example = 'as problem = "hohmann" before the first [table]'
        raise InputError(f"is required, {example}; `trajopt list` shows the choices", "problem")
    values = {key: value for key, value in scenario.items() if key not in keys}
    return _construct(cls or problem_class(scenario[keys[0]]), values)


def to_scenario(problem: Statement) -> dict[str, Any]:
    """The tables of a problem: the keys that were given, as plain values."""
    from_numpy = methodcaller("tolist")  # an option may have been given as a NumPy number or array
    given = problem.model_dump(mode="json", exclude_unset=True, exclude_none=True, fallback=from_numpy)
    return {"problem": problem.name} | given


def with_changes(problem: Statement, changes: Mapping[str, Any]) -> Any:
    """A problem of the same class with each dotted key set, or removed where its value is `None`."""
    return _construct(type(problem), apply_overrides(_given_keys(problem), changes))


def _resolve_file_paths(tables: dict[str, Any], folder: Path) -> None:
    """Make the paths of files absolute, counting from the scenario's folder."""
    for name, table in tables.items():
        for key, value in table.items() if isinstance(table, dict) else ():
            if is_file_key(normalise_name(name), normalise_name(key), value):
                table[key] = str(folder.absolute() / value)
        for row in table if isinstance(table, list) else [table]:  # a small body, to which a leg goes
            for inner in row.values() if isinstance(row, dict) else ():
                if isinstance(inner, dict) and names_file("kernel", inner.get("kernel")):
                    inner["kernel"] = str(folder.absolute() / inner["kernel"])


def is_file_key(table: str, key: str, value: Any) -> bool:
    """Whether this key of this table has the path of a file as its value."""
    if (table, key) == ("spacecraft", "thruster"):
        return names_table(value)
    return (table in ("initial", "target") or (table, key) == ("forces", "kernel")) and names_file(key, value)


def _construct(cls: type[Statement], values: dict[str, Any]) -> Any:
    """Make a problem, with its method in the proper spelling. The schema cannot do that, as to it any text will do."""
    spellings = {normalise_name(method): method for method in cls.methods}
    for key, value in values.items():
        if normalise_name(key) == "method" and isinstance(value, str):
            values[key] = spellings.get(normalise_name(value), value)
    return cls(**values)


def _given_keys(table: InputModel) -> dict[str, Any]:
    """The keys that were given, as nested dictionaries. Unlike `to_scenario`, it leaves the values as they are."""
    values = table._stated()
    values |= {key: list(map(_given_keys, rows)) for key, rows in values.items() if listed_table(type(table), key)}
    return {key: _given_keys(value) if isinstance(value, InputModel) else value for key, value in values.items()}


def scenario_text(scenario: Mapping[str, Any]) -> str:
    """Write the tables that `to_scenario` gives as TOML."""
    tables = {name: value for name, value in scenario.items() if isinstance(value, dict)}
    lines = _toml_pairs({key: value for key, value in scenario.items() if key not in tables})
    for name, table in tables.items():
        lines += ["", f"[{_toml_key(name)}]", *_toml_pairs(table)]
    return "\n".join(lines) + "\n"


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_toml_pairs(value)) + " }" if value else "{}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _toml_pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_toml_key(key)} = {toml_value(value)}" for key, value in table.items()]


def _toml_key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else toml_value(key)
