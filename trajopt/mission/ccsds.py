"""What the readers of CCSDS Orbit Data Messages (502.0-B) share: their two forms, numbers, times and metadata."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import erfa.ufunc as erfa
import numpy as np

from trajopt.astro.named_frames import NAMED_FRAMES, OF_THE_EARTH, named_frame, to_eme2000
from trajopt.astro.timescales import Dates, Scale
from trajopt.base.coercion import DECIMAL_COMMA, MAX_NUMBER, as_number, has_comma
from trajopt.base.decoding import read_text
from trajopt.base.epochs import YEARS
from trajopt.base.errors import InputError
from trajopt.base.maths import Array

STATE = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")

_MAX_BYTES = 200_000_000  # more than the longest spiral's states; a kernel given by mistake may be far larger
_SCALES: dict[str, Scale] = {"UTC": "UTC", "TAI": "TAI", "TT": "TT", "TDB": "TDB"}
_SCALES |= {"GPS": "TAI", "TCG": "TT", "TCB": "TDB", "UT1": "UTC"}  # which are converted to these
_GPS_LAG_S = 19.0
_TIME = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?)Z?", re.ASCII | re.IGNORECASE)
_UNIT = re.compile(r"(k?m)(/s(?:ec)?|[*.×·]?s(?:\*\*|\^)?[-−]1)?")  # without spaces
# These planets lie within a metre of the barycentre of their systems.
_CENTRES = {f"{name} barycenter": name for name in ("mercury", "venus", "mars")} | {"luna": "moon"}


class Entry(NamedTuple):
    """A keyword and its value. In the keyword form, a line without `=` has no keyword."""

    keyword: str
    value: str
    line: int | None  # XML has none


class Metadata(NamedTuple):
    """What the states of an OPM, or of one segment of an OEM, refer to."""

    centre: str
    frame: str  # one of `NAMED_FRAMES`
    time_system: str
    frame_epoch: Dates | None  # of a frame of date, if that is not each state's own

    @classmethod
    def of(cls, entries: Sequence[Entry], place: str) -> "Metadata":
        centre = " ".join(only(entries, "CENTER_NAME", place).value.lower().replace("_", " ").split())
        with errors_at(only(entries, "REF_FRAME", place)) as text:
            if (frame := named_frame(text)) is None:
                raise InputError(f"is {text!r:.40}; convert the state to one of {', '.join(NAMED_FRAMES)}")
            if frame in OF_THE_EARTH and centre != "earth":
                raise InputError(f"is {text!r:.40}, which is read only about the Earth; convert the state to EME2000")
        with errors_at(only(entries, "TIME_SYSTEM", place)) as text:
            if (system := text.upper()) not in _SCALES:
                raise InputError(f"is {text!r:.40}; convert the epoch to one of {', '.join(_SCALES)}")
        stated = optional(entries, "REF_FRAME_EPOCH", place)
        return cls(_CENTRES.get(centre, centre), frame, system, parse_time(stated, system) if stated else None)

    def in_eme2000(self, dates: Dates, states: Array, body: str) -> Array:
        """Convert rows of position and velocity, which have to be about `body`."""
        if self.centre != body:
            raise InputError(f"its CENTER_NAME is {self.centre!r:.40}, but the scenario's body.name is {body}")
        return to_eme2000(self.frame, dates, states, self.frame_epoch)

    @property
    def assumptions(self) -> list[str]:
        """What a user should know of the conversion, as the ends of sentences."""
        found = []
        if self.frame == "ITRF":
            found.append(
                "is fixed to the Earth. With no Earth orientation data, UT1 is taken as UTC and the pole as still, so "
                "the longitude may be off by 0.004°: 0.5 km in a low orbit, and 2.8 km in a geostationary one."
            )
        if self.time_system == "UT1":
            found.append("is dated in UT1, which is taken as UTC, within 0.9 s.")
        return found


def read_entries(path: Path, kind: str) -> list[Entry]:
    """The entries of an OPM or an OEM in order, without comments."""
    text = read_text(path, _MAX_BYTES, "CCSDS message")
    entries = list(_xml_entries(text) if text.lstrip().startswith("<") else _keyword_entries(text))
    versions = {entry.keyword for entry in entries if entry.keyword.startswith("CCSDS_")}
    if f"CCSDS_{kind}_VERS" not in versions:
        other = next(
            (f"; give it as {name.lower()}" for name in ("OPM", "OEM") if f"CCSDS_{name}_VERS" in versions), ""
        )
        raise InputError(f"{path} is not an {kind}: it has no CCSDS_{kind}_VERS{other}")
    return entries


def _keyword_entries(text: str) -> Iterator[Entry]:
    for number, line in enumerate(text.split("\n"), start=1):
        if (line := line.strip()) and line[:7].upper() != "COMMENT":
            key, equals, value = line.partition("=")
            yield Entry(key.strip().upper() or "=", value.strip(), number) if equals else Entry("", line, number)


def _xml_entries(text: str) -> Iterator[Entry]:
    """An entry for each element, with any units in brackets after its value."""
    from xml.etree import ElementTree

    if "<!DOCTYPE" in text:
        raise InputError("a message in XML has no DOCTYPE; remove it")
    try:
        elements = ElementTree.fromstring(text.lstrip()).iter()
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"the XML is broken: {error}") from None
    for element in elements:
        keyword = (element.get("id") or element.tag.rpartition("}")[2]).upper()
        units = f" [{element.get('units')}]" if element.get("units") else ""
        if keyword != "COMMENT":
            yield Entry(keyword, (element.text or "").strip() + units, None)


def optional(entries: Sequence[Entry], keyword: str, place: str) -> Entry | None:
    return only(entries, keyword, place) if any(entry.keyword == keyword for entry in entries) else None


def only(entries: Sequence[Entry], keyword: str, place: str) -> Entry:
    if len(found := [entry for entry in entries if entry.keyword == keyword]) != 1:
        raise InputError(f"{place} should give {keyword} once, not {len(found)} times")
    return found[0]


@contextmanager
def errors_at(entry: Entry) -> Iterator[str]:
    """Yield the value, and name its keyword and its line in any `InputError` of the block."""
    try:
        yield entry.value
    except InputError as error:
        place = f"on line {entry.line} of the message, " if entry.line else ""
        raise InputError(f"{place}{entry.keyword} {error.reason}") from None


def parse_number(entry: Entry) -> float:
    """The number before any units."""
    with errors_at(entry) as text:
        digits = text.partition("[")[0]
        if (number := as_number(digits)) is None or not abs(number) <= MAX_NUMBER:
            raise InputError(DECIMAL_COMMA if has_comma(digits) else f"should be a number, not {text!r:.60}")
        return float(number)


def parse_component(entry: Entry) -> float:
    """One of `STATE`, in km or km/s. Units in brackets may say that it is in metres."""
    number, is_speed = parse_number(entry), entry.keyword.endswith("_DOT")
    with errors_at(entry) as text:
        _, bracket, given = text.partition("[")
        if not bracket:
            return number
        unit = _UNIT.fullmatch("".join(unicodedata.normalize("NFKC", given).lower().split()).removesuffix("]"))
        if not unit or bool(unit[2]) != is_speed:
            raise InputError(f"should be in {'km/s or m/s' if is_speed else 'km or m'}, not {text!r:.60}")
        return number / 1e3 if unit[1] == "m" else number


def parse_time(entry: Entry, system: str) -> Dates:
    dates = parse_times([entry], system)
    return Dates(dates.scale, dates.day[0], dates.fraction[0])


def parse_times(entries: Sequence[Entry], system: str) -> Dates:
    """Read CCSDS times, by month and day or by day of the year. `parse_epoch` would lose nanoseconds and scale."""
    *calendar, seconds = np.array([_calendar(entry) for entry in entries]).T
    day, fraction, status = erfa.dtf2d(_SCALES[system].encode(), *(part.astype(np.int32) for part in calendar), seconds)
    for at in np.flatnonzero((status < 0) | (status > 1))[:1]:
        with errors_at(entries[at]):
            raise InputError(f"is wrong: there is no such time in {system}")
    if convert := {"TCG": erfa.tcgtt, "TCB": erfa.tcbtdb}.get(system):
        day, fraction, _ = convert(day, fraction)
    dates = Dates(_SCALES[system], day, fraction)
    return dates.after(_GPS_LAG_S) if system == "GPS" else dates


def _calendar(entry: Entry) -> tuple[float, ...]:
    """The year, month, day, hour, minute and second."""
    if match := _TIME.fullmatch(entry.value):
        year, month, day, day_of_year, hour, minute = (int(part or 1) for part in match.groups()[:6])
        try:
            when = date(year, month, day) + timedelta(day_of_year - 1)
            if when.year == year and year in YEARS:
                return year, when.month, when.day, hour, minute, float(match[7])
        except (ValueError, OverflowError):
            pass
    with errors_at(entry) as text:
        raise InputError(f"should be a time such as 2026-01-31T12:00:00, not {text!r:.60}")
