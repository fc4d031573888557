"""The HTML tables of a report, with headings in words and each value in a unit that suits it."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from trajopt.plots.quantities import columns_of, is_numbers, name_and_unit, quantity
from trajopt.plots.wording import key_in_words, text_in_words

MAX_ROWS = 100  # of a table; a spiral with eclipses has a thrust arc to each revolution

_DIGITS = 6


def records(title: str, rows: Sequence[Mapping[str, Any]], count: int = 0) -> str:
    """A titled table of rows whose keys name their units, or an empty string if there are none.

    `count` is the number of rows that there are, if `rows` is only the first of them.
    """
    if not any(rows[:MAX_ROWS]):
        return ""
    columns, count = columns_of(rows[:MAX_ROWS]), count or len(rows)
    heads, cells = zip(*(_column(key, values) for key, values in columns.items()), strict=True)
    grid = table(heads, zip(*cells, strict=True))
    more = f"<p>The first {MAX_ROWS} of {count:,}.</p>" if count > MAX_ROWS else ""
    return f'<section><h2>{escape(title)}</h2><div class="scroll">{grid}</div>{more}</section>'


def figures(entries: Mapping[str, Any]) -> str:
    """A row for each entry of a summary. An empty list has none."""
    rows = [(key_in_words(key), _value(value, name_and_unit(key)[1])) for key, value in entries.items() if value != []]
    return table(("figure", "value"), rows)


def table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Every heading and every cell is escaped here."""
    head = "".join(f"<th>{escape(name)}</th>" for name in heads)
    body = "".join(f"<tr>{''.join(f'<td>{escape(text)}</td>' for text in row)}</tr>\n" for row in rows)
    return f"<table>\n<tr>{head}</tr>\n{body}</table>"


def _column(key: str, values: Sequence[Any]) -> tuple[str, list[str]]:
    """The heading and the cells. A unit that suits every number of the column is given once, in the heading."""
    unit, words = name_and_unit(key)[1], key_in_words(key)
    cells = [_value(value, unit) for value in values]
    numbers = [cell for cell, value in zip(cells, values, strict=True) if is_numbers(value) and cell != "–"]
    units = {cell.rpartition(" ")[2] for cell in numbers if cell != f"0 {unit}"} or {unit}
    if unit in ("", "deg") or " " in unit or len(units) > 1:
        return words, cells
    (shown,) = units
    return f"{words} ({shown})", ["0" if cell == f"0 {unit}" else cell.removesuffix(f" {shown}") for cell in cells]


def _value(value: Any, unit: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if is_numbers(value):
        text = str(value) if isinstance(value, int) and not unit else quantity(value, unit, _DIGITS)
        return "–" if text.startswith("–") and not isinstance(value, list) else text
    if isinstance(value, list | tuple):
        return "; ".join(_value(item, unit) for item in value)
    return "–" if value is None else text_in_words(str(value))
