"""The grid of a sweep: the values of each key, the order of the cases, and the syntax of `--vary`."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import combinations, islice
from typing import Any, Self

import numpy as np

from trajopt.base.coercion import DECIMAL_COMMA, as_number, has_comma
from trajopt.base.epochs import parse_epoch
from trajopt.base.errors import InputError
from trajopt.base.quantities import without_units
from trajopt.io.overrides import apply_overrides, parse_change

MAX_CASES = 100_000
_DIGITS = 14  # so that a third of the way from 0 to 0.9 is 0.3, and not 0.30000000000000004
_FORMS = "should be KEY=START:STOP:COUNT or KEY=A,B,C"


@dataclass(frozen=True)
class Grid:
    """Every combination of the keys' values. Cases are numbered with the last key changing fastest."""

    axes: Mapping[str, Sequence[Any]]

    @classmethod
    def of(cls, vary: Mapping[str, Iterable[Any]]) -> Self:
        """Check the argument `vary` of `sweep`, and make its grid."""
        if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
            raise InputError('should give each key its values, as {"spacecraft.thrust_N": [0.1, 0.2]}', "vary")
        axes: dict[str, list[Any]] = {}
        for key, values in vary.items():
            values = without_units(values, key)
            if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
                raise InputError(f"should have a list of values, not {values!r:.60}", key)
            axes[key] = without_units(list(islice(values, MAX_CASES + 1)), key)
            if math.prod(map(len, axes.values())) > MAX_CASES:
                raise _too_many(key)
        for first, second in combinations(axes, 2):  # such as time_of_flight_h and time_of_flight_days
            if apply_overrides({}, {first: {}, second: 0}) == apply_overrides({}, {second: 0}):
                raise InputError(f"takes the place of {first}; vary only one of them", second)
        return cls({key: _check_values(key, values) for key, values in axes.items()})

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def case(self, number: int) -> dict[str, Any]:
        """The value of each key in one case."""
        places = np.unravel_index(number, [len(values) for values in self.axes.values()])
        return {key: values[int(place)] for (key, values), place in zip(self.axes.items(), places, strict=True)}

    def snake_order(self) -> list[int]:
        """The numbers of all cases, back and forth along each axis, so that each is one step from the one before."""
        order = [0]
        for size in map(len, self.axes.values()):
            ways = (range(size), range(size)[::-1])
            order = [number * size + place for turn, number in enumerate(order) for place in ways[turn % 2]]
        return order


def canonical_text(value: Any) -> str:
    """JSON that is the same for equal values, whether a number was written as 2 or as 2.0."""
    return json.dumps(json.loads(json.dumps(value, default=str), parse_int=float), sort_keys=True)


def _check_values(key: str, values: list[Any]) -> list[Any]:
    values = [value.isoformat() if isinstance(value, date) else value for value in map(_without_numpy, values)]
    if not values:
        raise InputError("has no values to take", key)
    if any(isinstance(value, float) and not math.isfinite(value) for value in values):
        raise InputError("should take finite numbers", key)
    if len(set(map(canonical_text, values))) < len(values):
        raise InputError("takes the same value twice", key)
    return values


def _without_numpy(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_without_numpy, value))
    return value.tolist() if hasattr(value, "tolist") else value


def _too_many(key: str) -> InputError:
    return InputError(f"makes a sweep of more than {MAX_CASES:,} cases, which is the limit; take fewer values", key)


def parse_vary(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Read the text of each `--vary` option into a key and its values."""
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not values:
            raise InputError(f"{_FORMS}, not {text!r:.60}", "--vary")
        if key in axes:
            raise InputError("is varied twice; give all its values in one list", key)
        axes[key] = _parse_values(key, values, MAX_CASES // math.prod(map(len, axes.values())))
    return axes


def _parse_values(key: str, text: str, max_count: int) -> list[Any]:
    """Read a TOML array, a list with commas, or START:STOP:COUNT, in that order of preference."""
    for array in (text, f"[{text}]"):
        if isinstance(values := _parse_value(array), list) and values not in ([], [[]]) and "[" in text:
            return values
    text = text.removeprefix("[").removesuffix("]")  # an array of unquoted words is not TOML
    if ":" in text and has_comma(text.replace(":", " ")):
        raise InputError(f"{text!r:.60} {DECIMAL_COMMA}", key)
    if "," in text or ":" not in text or re.match(r"""["']|[\d-]{10}[T ]""", text):  # text and times may hold colons
        values = [_parse_value(part) for part in text.split(",")]
        if None in values:
            raise InputError(f"has an empty value in {text!r:.60}", key)
        return values
    match [_parse_value(part) for part in text.split(":")]:
        case [start, stop, int(count)] if count >= 1:
            if count > max_count:
                raise _too_many(key)
            return _evenly_spaced(key, start, stop, count)
    raise InputError(f"{_FORMS}, with a whole COUNT of 1 or more, not {text!r:.60}", key)


def _parse_value(text: str) -> Any:
    value = parse_change(f"value={text}")[1]
    number = as_number(text) if isinstance(value, str) else None  # TOML has no .5 or 5.
    return value if number is None else number


def _evenly_spaced(key: str, start: Any, stop: Any, count: int) -> list[Any]:
    """`count` values from `start` to `stop`. Integers stay integers if they can, and dates round to the second."""
    steps = max(count - 1, 1)
    if type(start) is date and type(stop) is date:
        first, seconds = parse_epoch(start), (stop - start).total_seconds()
        return [first + timedelta(seconds=round(seconds * n / steps)) for n in range(count)]
    if not all(type(end) in (int, float) and abs(end) < 1e300 for end in (start, stop)):
        raise InputError("should have finite numbers, or dates such as 2026-01-31, for START and STOP", key)
    if type(start) is int and type(stop) is int and (stop - start) % steps == 0:
        return [start + (stop - start) // steps * n for n in range(count)]
    return [float(f"{(start * (steps - n) + stop * n) / steps:.{_DIGITS}g}") for n in range(count)]
