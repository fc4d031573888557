"""The commented scenario that `trajopt new` prints. Its comments are the descriptions of the fields."""

import textwrap
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from trajopt.base.schema import InputModel, fields_of, inner_table, listed_table
from trajopt.io.registry import purpose
from trajopt.io.scenario import toml_value
from trajopt.mission.method import load_method
from trajopt.mission.problem import Problem
from trajopt.mission.statement import Statement
from trajopt.models.forces import Forces, ZonalHarmonics

_COMMENT_COLUMN = 34
_WIDTH = 110
_DEFAULT_STARTER = {"initial": {"altitude_km": 300}, "target": {"altitude_km": 1000}}  # for a class of the user's own
_COMMON_KEYS_SHOWN = ("epoch", "tolerance")  # the keys of `Problem` itself that every template offers
_OTHER_ORBITS = [
    "# An orbit may also be a tle, an opm, an oem, r_km with v_km_s, or a geostationary longitude_deg. Elements take",
    "# sun_synchronous, node_local_time_h, mean_anomaly_deg, their own epoch, and mean for mean elements.",
]


def template(cls: type[Statement]) -> str:
    """A scenario that solves as it is. The problem's other keys, and its method's options, are commented out."""
    values = _starter(cls) if issubclass(cls, Problem) else {}
    method = next(iter(cls.methods))
    lines = [f"# {line}" for line in textwrap.wrap(purpose(cls), _WIDTH)]
    lines += ["# Units are in the key names. Remove the # before a key to use it.", f"problem = {toml_value(cls.name)}"]
    if len(cls.methods) > 1:
        lines.append(_line(f'method = "{method}"', f"or {', '.join(list(cls.methods)[1:])}"))
    unused = getattr(cls, "unused_keys", ())
    tables = [key for key in cls.model_fields if inner_table(cls, key) or listed_table(cls, key)]
    common = Problem.model_fields if issubclass(cls, Problem) else ("method", "options")
    own = [key for key in cls.model_fields if key not in common or key in _COMMON_KEYS_SHOWN]
    offered = [key for key in own if key not in unused and key not in tables]
    lines += _key_lines(cls, {key: value for key, value in values.items() if key not in tables}, offered)
    for key, field in cls.model_fields.items():
        if table := listed_table(cls, key):
            for row in values.get(key, [{}]):
                lines += ["", _line(f"[[{key}]]", field.description), *_key_lines(table, row, [])]
        if (table := inner_table(cls, key)) and (key in values or field.is_required()):
            lines += ["", _line(f"[{key}]", field.description), *_key_lines(table, values.get(key, {}), [])]
            lines += _OTHER_ORBITS if key == "initial" and "initial.tle" not in unused else []
    if not {*values, *unused} & {"forces", "body", "forces.zonals"} and _models_zonals(cls, method):
        lines += ["", _line("[forces]", cls.model_fields["forces"].description), *_key_lines(Forces, {}, ["zonals"])]
    options = load_method(cls.methods[method]).options
    lines += ["", _line("[options]", f"of the method {method}")]
    lines += _key_lines(options, {}, [key for key in options.model_fields if key != "scheduler"])
    return "\n".join(lines) + "\n"


def _models_zonals(cls: type[Statement], method: str) -> bool:
    chosen = load_method(cls.methods[method])
    return chosen.any_model or ZonalHarmonics.key in chosen.models


def _starter(cls: type[Problem]) -> dict[str, Any]:
    """The values in starters.toml for the nearest built-in ancestor, less any that the class refuses or presets."""
    starters = tomllib.loads(Path(__file__).with_name("starters.toml").read_text(encoding="utf-8"))
    names = (getattr(ancestor, "name", None) for ancestor in cls.__mro__)
    values = next((starters[name] for name in names if name in starters), _DEFAULT_STARTER)
    preset = [key for key, field in cls.model_fields.items() if isinstance(field.default, InputModel)]
    return {key: value for key, value in values.items() if key not in (*cls.unused_keys, *preset)}


def _key_lines(table: type[InputModel], values: Mapping[str, Any], offered: list[str]) -> list[str]:
    """A line for each of `values`, then a commented one for each other key that is offered or required."""
    fields = table.model_fields
    lines = [_line(f"{key} = {_as_toml(value)}", _description(table, key)) for key, value in values.items()]
    for key, field in fields.items():
        is_table = inner_table(table, key) or listed_table(table, key)
        if key not in values and not is_table and (key in offered or field.is_required()):
            prefix = "required: " if field.is_required() else ""
            lines.append(_line(f"# {key} = {_default(field)}", prefix + _description(table, key)))
    return lines


def _description(table: type[InputModel], key: str) -> str:
    description, choices = table.model_fields[key].description or "", fields_of(table)[key].choices
    if len(choices) > 1 and any(str(choice) not in description for choice in choices):
        description = f"{description} ({', '.join(map(str, choices))})"
    return " ".join(description.split())


def _default(field: FieldInfo) -> str:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    return "..." if default is None else _as_toml(default)


def _as_toml(value: Any) -> str:
    plain = to_jsonable_python(value, fallback=str)
    return plain if isinstance(value, date) else toml_value(plain)


def _line(code: str, comment: str | None) -> str:
    line = f"{code:{_COMMENT_COLUMN}}  # {comment}" if comment else code
    return line.rstrip()
