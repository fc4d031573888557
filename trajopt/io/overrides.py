"""Changing a scenario by dotted keys, as `--set` and sweeps do."""

import re
from collections.abc import Mapping
from typing import Any

from trajopt.base.errors import InputError
from trajopt.io.toml_reading import parse_toml

# Ways to state one quantity: setting any of them takes the place of the others.
_EQUIVALENT_KEYS = (
    r"time_of_flight_(s|h|days)",
    r"max_time_of_flight_(s|h|days)",
    r"(altitude|radius)_km",
    r"periapsis_(altitude|radius)_km",
    r"apoapsis_(altitude|radius)_km",
    r"a_(km|au)",
    r"(true|mean)_anomaly_deg",
    r"raan_deg|node_local_time_h",
)


class _Numbered(dict[str, Any]):
    """A list of tables while it is being changed. A key such as `legs.2.max_days` counts them from 1."""


def parse_change(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is read as TOML, or else as text. An empty one is `None`, which removes the key."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"should be KEY=VALUE, as spacecraft.thrust_N=0.2, not {text!r:.60}", "--set")
    try:
        (parsed,) = parse_toml(f"value = {value}".encode(), "--set").values()
    except ValueError:
        parsed = value or None
    return key, parsed


def apply_overrides(scenario: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a scenario's tables with each dotted key set, or removed where its value is `None`."""
    result = dict(scenario)
    for key, value in changes.items():
        path = [part.strip() for part in key.split(".")]
        if not all(path):
            raise InputError(f"{key!r:.60} is not a key; write one as spacecraft.thrust_N")
        table = result
        for depth, name in enumerate(path[:-1], start=1):
            name = _as_written(name, table)
            if isinstance(table, _Numbered) and name not in table:
                raise InputError(f"cannot be set, as {'.'.join(path[: depth - 1])} count from 1 to {len(table)}", key)
            inner = table.get(name, {})
            if isinstance(inner, list | tuple) and inner and all(isinstance(row, Mapping) for row in inner):
                inner = _Numbered({str(number): row for number, row in enumerate(inner, start=1)})
            if not isinstance(inner, Mapping):
                raise InputError(f"cannot be set, as {'.'.join(path[:depth])} is not a table", key)
            table[name] = _Numbered(inner) if isinstance(inner, _Numbered) else dict(inner)
            table = table[name]
        _set_key(table, _as_written(path[-1], table), value, key)
    return {name: list(part.values()) if isinstance(part, _Numbered) else part for name, part in result.items()}


def _as_written(name: str, table: Mapping[str, Any]) -> str:
    """The table's own spelling of a key, since keys are read in any letter case."""
    return next((key for key in table if key.lower() == name.lower()), name)


def _set_key(table: dict[str, Any], name: str, value: Any, key: str) -> None:
    """Set or remove `name` in its table, and drop its equivalents. `key` is the dotted form, for an error."""
    if value is None:
        if name not in table:
            raise InputError("has no value, and is not in the scenario to be removed", key)
        del table[name]
        return
    for pattern in _EQUIVALENT_KEYS:
        if re.fullmatch(pattern, name.lower()):
            for other in [other for other in table if re.fullmatch(pattern, other.lower())]:
                del table[other]
    table[name] = value
