"""Reading the state in a CCSDS Orbit Parameter Message (CCSDS 502.0-B), as keyword text or as XML."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trajopt.astro.timescales import Dates, Scale
from trajopt.base.coercion import DECIMAL_COMMA, MAX_NUMBER, as_number, has_comma
from trajopt.base.decoding import read_text
from trajopt.base.errors import InputError
from trajopt.base.maths import Array

_MAX_BYTES = 200_000_000  # more than the longest spiral's manoeuvres; a kernel given by mistake may be far larger
_STATE = {"X": "km", "Y": "km", "Z": "km", "X_DOT": "km/s", "Y_DOT": "km/s", "Z_DOT": "km/s"}
_AXES = ("EME2000", "J2000", "ICRF", "GCRF")  # within 0.03 arcseconds of each other, and taken as one as SPICE does
_SCALES: dict[str, tuple[Scale, float]] = {  # each with the seconds by which it lags that scale
    "UTC": ("UTC", 0.0),
    "TAI": ("TAI", 0.0),
    "TT": ("TT", 0.0),
    "TDB": ("TDB", 0.0),
    "GPS": ("TAI", 19.0),
}
_TIME = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?)Z?", re.ASCII | re.IGNORECASE)


class Message(NamedTuple):
    """The state, in equatorial axes, and when the first manoeuvre after it starts."""

    centre: str
    epoch: Dates
    r_km: Array
    v_km_s: Array
    first_manoeuvre: Dates | None


class _Entry(NamedTuple):
    keyword: str
    value: str
    line: int | None  # XML has none


def read_opm(path: Path) -> Message:
    """Read an OPM file. A fault raises `InputError` with its keyword and, in the keyword form, its line."""
    text = read_text(path, _MAX_BYTES, "CCSDS message")
    entries = _xml_entries(text) if text.lstrip().startswith("<") else _keyword_entries(text)
    if not any(entry.keyword == "CCSDS_OPM_VERS" for entry in entries):
        raise InputError(f"{path} is not an OPM: it has no CCSDS_OPM_VERS")

    def only(keyword: str) -> _Entry:
        found = [entry for entry in entries if entry.keyword == keyword]
        if len(found) != 1:
            raise InputError(f"{path} should give {keyword} once, not {len(found)} times")
        return found[0]

    _parse_choice(only("REF_FRAME"), _AXES, "state")
    system = _parse_choice(only("TIME_SYSTEM"), tuple(_SCALES), "epoch")
    state = np.array([_parse_number(only(keyword), unit) for keyword, unit in _STATE.items()])
    epoch = _parse_time(only("EPOCH"), system)
    ignitions = [_parse_time(entry, system) for entry in entries if entry.keyword == "MAN_EPOCH_IGNITION"]
    first = next((ignition for ignition in ignitions if ignition.since(epoch) >= 0), None)
    return Message(only("CENTER_NAME").value.lower(), epoch, state[:3], state[3:], first)


def _keyword_entries(text: str) -> list[_Entry]:
    lines = enumerate((line.partition("=") for line in text.split("\n")), start=1)
    return [_Entry(key.strip().upper(), value.strip(), number) for number, (key, equals, value) in lines if equals]


def _xml_entries(text: str) -> list[_Entry]:
    """The same entries as the keyword form has, with the units in brackets."""
    from xml.etree import ElementTree

    if "<!DOCTYPE" in text:
        raise InputError("an OPM in XML has no DOCTYPE; remove it")
    try:
        elements = list(ElementTree.fromstring(text.lstrip()).iter())
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is broken: {error}") from None
    entries = []
    for element in elements:
        keyword = element.get("id") or element.tag.rpartition("}")[2]
        units = f" [{element.get('units')}]" if element.get("units") else ""
        entries.append(_Entry(keyword.upper(), (element.text or "").strip() + units, None))
    return entries


@contextmanager
def _errors_at(entry: _Entry) -> Iterator[str]:
    """Yield the value, and name its keyword and its line in any `InputError` of the block."""
    try:
        yield entry.value
    except InputError as error:
        place = f"on line {entry.line} of the OPM, " if entry.line else ""
        raise InputError(f"{place}{entry.keyword} {error.reason}") from None


def _parse_choice(entry: _Entry, choices: tuple[str, ...], what: str) -> str:
    with _errors_at(entry) as text:
        if text.upper() not in choices:
            raise InputError(f"is {text!r:.40}; convert the {what} to one of {', '.join(choices)}")
        return text.upper()


def _parse_number(entry: _Entry, unit: str) -> float:
    with _errors_at(entry) as text:
        digits, bracket, given = text.partition("[")
        if bracket and given.rstrip("]").strip().lower() != unit:
            raise InputError(f"should be in {unit}, not {text!r:.60}")
        if (number := as_number(digits)) is None or not abs(number) <= MAX_NUMBER:
            raise InputError(DECIMAL_COMMA if has_comma(digits) else f"should be a number, not {text!r:.60}")
        return float(number)


def _parse_time(entry: _Entry, system: str) -> Dates:
    """Read a CCSDS time, by month and day or by day of the year. `parse_epoch` would lose nanoseconds and scale."""
    with _errors_at(entry) as text:
        fault = InputError(f"should be a time such as 2026-01-31T12:00:00, not {text!r:.60}")
        if not (match := _TIME.fullmatch(text)):
            raise fault
        year, month, day, day_of_year, hour, minute = (int(part or 1) for part in match.groups()[:6])
        scale, lag_s = _SCALES[system]
        try:
            when = date(year, month, day) + timedelta(day_of_year - 1)
            if when.year != year:
                raise fault
            dates = Dates.on(scale, year, when.month, when.day, hour, minute, float(match[7]))
        except (ValueError, OverflowError):
            raise fault from None
        return dates.after(lag_s) if lag_s else dates
