"""The cells of a table. Those of a CSV file are written so that no spreadsheet takes text for a formula."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

_ROUNDING = 1e-10  # a component under this share of its vector's largest is the propagator's rounding
_TEXT_PREFIX = "'"  # a spreadsheet reads what follows it as text
_FORMULA_STARTS = "=+-@＝＋－＠"
# Where a comma is the decimal mark, spreadsheets split cells at semicolons, even inside quotes.
_AFTER_SEMICOLON = re.compile(f'(?<=;)(?=[ "]*[{re.escape(_FORMULA_STARTS)}])')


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


def without_rounding(items: Sequence[Any]) -> list[Any]:
    """A vector with 0 for each component that is only rounding. A list of anything but floats stays as it is."""
    if not all(isinstance(item, float) for item in items):
        return list(items)
    threshold = _ROUNDING * max(map(abs, items), default=0.0)
    return [0.0 if abs(item) < threshold else item for item in items]


def one_line(text: str) -> str:
    """The text on one line, with a space for each control character."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
