"""The small HTML tables that a notebook shows. Every value is escaped, so a user's text stays text."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from html import escape
from typing import Any

import numpy as np

from trajopt.base.cells import one_line, without_rounding

MAX_ROWS = 20  # of a table of records, half from each end
_MAX_ITEMS = 6  # of a list in one cell
_MAX_LENGTH = 500  # characters in one cell
_LEFT = ' style="text-align:left"'


def block(title: str, tables: Iterable[str], sentences: Iterable[str] = ()) -> str:
    """A title, its tables, and sentences below them. The classes keep MathJax from reading dollar signs."""
    below = "".join(f"<p>{escape(one_line(str(sentence)))}</p>" for sentence in sentences)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{_cell(title)}</b></p>{"".join(tables)}{below}</div>'


def pairs_table(pairs: Mapping[str, Any]) -> str:
    """A row for each name and its value."""
    rows = (f"<tr><th{_LEFT}>{_cell(key)}</th><td{_LEFT}>{_cell(value)}</td></tr>" for key, value in pairs.items())
    return f"<table>{''.join(rows)}</table>" if pairs else ""


def records_table(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> str:
    """A row for each record, under the `columns` or else every key. The middle of a long table is left out."""
    columns = columns or list(dict.fromkeys(key for row in rows for key in row))
    if len(rows) > MAX_ROWS:
        rows = [*rows[: MAX_ROWS // 2], dict.fromkeys(columns, "…"), *rows[-MAX_ROWS // 2 :]]
    head = "".join(f"<th>{_cell(column)}</th>" for column in columns)
    body = "".join(f"<tr>{''.join(f'<td>{_cell(row.get(key))}</td>' for key in columns)}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _cell(value: Any) -> str:
    text = one_line(_text(value))
    return escape(text if len(text) <= _MAX_LENGTH else f"{text[:_MAX_LENGTH]}…")


def _text(value: Any) -> str:
    if type(value) is np.ndarray:
        value = value.tolist()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value + 0.0:.8g}"
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, list | tuple):
        items = without_rounding(value[:_MAX_ITEMS])
        more = [f"and {len(value) - _MAX_ITEMS} more"] if len(value) > _MAX_ITEMS else []
        return f"[{', '.join([*map(_text, items), *more])}]"
    return "" if value is None else str(value)
