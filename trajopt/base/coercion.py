"""Coercing a value as people type it to its field's type: a number in quotes, or a choice in any letter case."""

import re
from collections.abc import Mapping
from datetime import time
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.hints import unit_advice

MAX_NUMBER = 1e30  # no quantity here comes near it, and its tenth power is still a finite number
DECIMAL_COMMA = "has a comma, which may be a decimal comma or separate thousands; write numbers as 1234.5"

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class FieldType(NamedTuple):
    """The types and the literal choices that a field's annotation admits, anywhere within its unions and sequences."""

    types: frozenset[Any]
    choices: tuple[Any, ...]

    @property
    def is_numeric(self) -> bool:
        return not self.types.isdisjoint({int, float})


def field_type(annotation: Any) -> FieldType:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return FieldType(frozenset(), arguments)
    if origin is None or (isinstance(origin, type) and issubclass(origin, Mapping)):
        return FieldType(frozenset({origin or annotation}), ())
    parts = [field_type(argument) for argument in (arguments[:1] if origin is Annotated else arguments)]
    return FieldType(frozenset().union(*(part.types for part in parts)), sum((part.choices for part in parts), ()))


def normalise_name(word: str) -> str:
    """The form in which names are compared: any letter case, and a hyphen, a space or an underscore, are the same."""
    return word.strip().lower().replace("_", "-").replace(" ", "-")


def coerce(value: Any, field: FieldType, key: str) -> Any:
    """Coerce a value, or each item of a list. What is not recognised is left for the field's validation to refuse."""
    if isinstance(value, list | tuple) and field.is_numeric:
        return [coerce(item, field, key) for item in value]
    if isinstance(value, time) and field.is_numeric:  # TOML reads 10:30:00 as a time of day
        value = str(value)
    if isinstance(value, str):
        for choice in field.choices:
            if normalise_name(str(choice)) == normalise_name(value):
                return choice
        if field.is_numeric and str not in field.types:
            value = _parse_number(value, field, key)
        elif bool in field.types:
            value = value.strip()
    if isinstance(value, bool) and field.is_numeric and bool not in field.types:
        raise InputError(f"should be a number, not {str(value).lower()}")
    if isinstance(value, int | float) and field.is_numeric and MAX_NUMBER < abs(value) < float("inf"):
        raise InputError(f"is too large: the limit for any number is {MAX_NUMBER:g}")
    return value


def coerce_settings(settings: dict[str, Any]) -> dict[str, int | float | str]:
    """Coerce another program's options: names go to lower case, and text that reads as a number becomes one."""
    found: dict[str, int | float | str] = {}
    for name, value in settings.items():
        if name.lower() in found:
            raise InputError("is given twice, in two spellings", name)
        if isinstance(value, bool):
            value = "yes" if value else "no"
        elif isinstance(value, str):
            value = value.strip().lower() if (number := as_number(value)) is None else number
        elif isinstance(value, int | float | np.integer | np.floating) and -MAX_NUMBER <= value <= MAX_NUMBER:
            value = int(value) if isinstance(value, int | np.integer) else float(value)
        else:
            raise InputError(f"should be a word or a finite number, not {value!r:.60}", name)
        found[name.lower()] = value
    return found


def _parse_number(text: str, field: FieldType, key: str) -> int | float:
    if (number := as_number(text)) is not None:
        return number
    if has_comma(text):
        raise InputError(f"{text!r:.40} {DECIMAL_COMMA}")
    if clock := re.fullmatch(r"\s*(\d\d?):(\d\d)(?::(\d\d))?\s*", text):
        hours = sum(int(part or 0) / 60**place for place, part in enumerate(clock.groups()))
        raise InputError(f"should be a number, not {text!r}; in hours that is {hours:.6g}")
    others = "".join(f' or "{choice}"' for choice in field.choices)
    raise InputError("; ".join(filter(None, [f"should be a number{others}, not {text!r:.60}", unit_advice(key, text)])))


def has_comma(text: str) -> bool:
    """Whether the text would be a number, but for a comma among its digits."""
    return bool(re.fullmatch(r"[-+\d\s.]*\d,\d[\d\s.,eE+-]*", text))


def as_number(text: str) -> int | float | None:
    """The number that the text spells, or `None`. Digits alone give an `int`, up to 2⁵³."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text)
    return int(number) if text.lstrip("+-").isdigit() and abs(number) < 2**53 else number
