"""Reading a two-line element set, as it is downloaded or pasted, and its state by SGP4.

The format has fixed columns, and pasting often closes up its spaces. Each field also has a fixed number of decimals, so
the lines are matched field by field, and set in their columns again for the sgp4 package.
"""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trajopt.astro.frames import Frame, to_equatorial
from trajopt.base.decoding import read_text
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S

_MAX_BYTES = 20_000_000  # several times the whole public catalogue
_WIDTH = 69
_POINTS = [11, 20, 37, 46, 54]  # where line 2 has its decimal points
_DECAYED = 6  # SGP4's error code
_EXTENDED_TYPE = "4"  # the ephemeris type of SGP4-XP, which is another theory in the same format
_FIRST_YEAR = 1957  # a two-digit year lies in the century from here
# Past a decay SGP4 may give an orbit again, with no error. So it is also asked at this many times on the way.
_DECAY_CHECKS = 1000
_MAX_YEARS = 100  # from a TLE's epoch; SGP4 integrates a resonant orbit step by step

_NUMBER, _ANGLE, _EXPONENTIAL = r"[A-Z]\d{4}|\d{1,5}", r"\d{1,3}\.\d{4}", r"[-+]?\d{5}[-+ ]\d"
_TINY = r"[-+]?\d{5}-1\d"  # catalogues have let a two-digit exponent overflow its columns; such a term is nil
_FIELDS = {  # of each line, after its first digit: the name and the pattern
    "1": (
        ("catalogue number", _NUMBER),
        ("designator", r"[A-Z]?.{0,10}?"),
        ("epoch", r"(?<!\d)\d\d(?:\d{3}| \d\d?)\.\d{8}"),
        ("rate of the mean motion", r"[-+]?0?\.\d{8}"),
        ("second rate of the mean motion", f"{_EXPONENTIAL}|0(?= )"),
        ("drag term", rf"{_TINY}(?= \d )|{_EXPONENTIAL}"),
        ("element number and checksum", r"[\d ]*\d$"),
    ),
    "2": (
        ("catalogue number", _NUMBER),
        ("inclination", _ANGLE),
        ("node", _ANGLE),
        ("eccentricity", r"\d{7}"),
        ("argument of perigee", _ANGLE),
        ("mean anomaly", _ANGLE),
        ("mean motion", r"\d{1,2}\.\d{8}"),
        ("revolution number and checksum", r"\d{0,5} ?\d$"),
    ),
}
_DATA_LINE = re.compile(r"[12](?: +[A-Z]?\d{1,5}| *[A-Z\d]\d{4})(?:[A-Z]? |.*\.\d{4})")  # and no name, such as 1KUNS-PF
_LINE_BREAK = re.compile(r"\n| (?=1 \w{5}[UCS] |2 \w{5} +\d+\.\d{4} )")  # or where one was lost
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\t\xa0\u2007\u2009\u202f", " ") | dict.fromkeys("\u2212\u2013\u2011", "-") | {"\r": "\n"}
) | dict.fromkeys(map(ord, "\u200b\ufeff\x1a"))


class Tle(NamedTuple):
    """An element set: its epoch in UTC, and its two lines in their proper columns."""

    epoch: datetime
    lines: tuple[str, str]

    def state(self, frame: Frame, start: datetime, t_s: float) -> tuple[Array, Array]:
        """Position and velocity by SGP4, `t_s` after the scenario's epoch `start`, in its frame."""
        from sgp4.api import Satrec

        from trajopt.astro.named_frames import to_eme2000
        from trajopt.astro.timescales import Dates

        days = ((start - self.epoch).total_seconds() + t_s) / DAY_S
        if abs(days) > _MAX_YEARS * 365.25:
            raise InputError(f"dates from {self.epoch:%Y-%m-%d}, over {_MAX_YEARS} years from the flight")
        satellite: Any = Satrec.twoline2rv(*self.lines)
        on_the_way = np.linspace(0.0, days, _DECAY_CHECKS)
        whole = np.full(_DECAY_CHECKS, satellite.jdsatepoch)
        errors, r, v = satellite.sgp4_array(whole, satellite.jdsatepochF + on_the_way)
        if (failed := (errors != 0) | ~np.isfinite(r).all(axis=1)).any():
            raise InputError(self._why_failed(errors[failed][0], on_the_way[failed][0]))
        state = to_eme2000("TEME", Dates.of(self.epoch + timedelta(days)), np.append(r[-1], v[-1]))
        axes = to_equatorial(frame, start)
        return state[:3] @ axes, state[3:] @ axes

    def _why_failed(self, error: int, days: float) -> str:
        if days == 0:
            return "puts the object below the surface" if error == _DECAYED else "holds no orbit that SGP4 can follow"
        what = "has the object decayed by" if days > 0 else "cannot follow the object back past"
        dates = f"{self.epoch + timedelta(days):%Y-%m-%d}, and the TLE dates from {self.epoch:%Y-%m-%d}"
        return f"SGP4 {what} {dates}; use a TLE from nearer the flight, or change the epoch"


def read_tle(source: str | tuple[str, ...]) -> Tle:
    """Read the one element set in a file, or in lines of text. A name line and any other text are passed over."""
    text = read_text(Path(source), _MAX_BYTES, "TLE file") if isinstance(source, str) else "\n".join(source)
    lines = (line.strip().strip("\"',;") for line in _LINE_BREAK.split(text.translate(_LOOKALIKES).upper()))
    found = list(dict.fromkeys(line for line in lines if _DATA_LINE.match(line)))
    first, second = ([line for line in found if line[0] == digit] for digit in "12")
    if not found:
        is_omm = "MEAN_MOTION" in text.upper()
        raise InputError(
            "holds an OMM, not two lines; download the object in the TLE format"
            if is_omm
            else "holds no TLE: expected two lines of 69 characters, which start with 1 and with 2"
        )
    if not first or not second:
        raise InputError(f"lacks line {1 if second else 2} of the TLE; give both lines")
    if len(first) > 1 or len(second) > 1:
        raise InputError(_why_several(max(first, second, key=len)))
    return _in_columns(_fields(first[0]), _fields(second[0]))


def _why_several(lines: list[str]) -> str:
    numbers = list(dict.fromkeys(line[1:].strip()[:5] for line in lines))
    if len(numbers) == 1:
        return f"holds {len(lines):,} element sets of object {numbers[0]}; keep the one nearest the flight"
    some = ", ".join(numbers[:3]) + ", ..." * (len(numbers) > 3)
    return f"holds {len(numbers):,} objects ({some}); keep the two lines of one"


def _fields(line: str) -> list[str]:
    """Split a line into its `_FIELDS`, and verify its checksum."""
    digit = line[0]
    in_columns = line[34:35] == "." if digit == "1" else line.rfind(".", 0, _WIDTH) == _POINTS[-1]
    if in_columns and line[_WIDTH : _WIDTH + 1] == " " and line[_WIDTH - 1] != " ":  # a remark follows
        line = line[:_WIDTH]
    closed_up, pattern, found = " ".join(line.split()), digit, None
    for name, field in _FIELDS[digit]:
        pattern += f" ?({field})"
        if not (found := re.match(pattern, closed_up)):
            raise InputError(f"line {digit} of the TLE is cut off or garbled at its {name}: {line!r:.80}")
    assert found is not None
    if (expected := _checksum(line[:-1])) != line[-1]:
        if in_columns and len(line) == _WIDTH - 1:
            raise InputError(f"line {digit} of the TLE ends before its checksum in column {_WIDTH}; copy it again")
        raise InputError(
            f"line {digit} of the TLE has the checksum {line[-1]}, but its characters give {expected}; copy it again "
            f"or, if you changed it on purpose, end it in {expected}"
        )
    # The checksum is blind to a lost 0, and 25.3 for 205.3 looks like a lost space. Only a line that is closed up
    # throughout is trusted to have lost nothing but spaces.
    points = [column for column, letter in enumerate(line) if letter == "."]
    if digit == "2" and "  " in line and (points, len(line)) != (_POINTS, _WIDTH):
        raise InputError(f"line 2 of the TLE is out of its columns, so a space or a 0 was lost or added: {line!r:.80}")
    return list(found.groups())


def _checksum(text: str) -> str:
    """The last digit of the sum of the digits, with 1 for each minus sign."""
    return str((sum(int(letter) for letter in text if letter in "0123456789") + text.count("-")) % 10)


def _in_columns(first: list[str], second: list[str]) -> Tle:
    """Check the fields of both lines, and set those that SGP4 reads in their columns."""
    number, _, epoch, _, _, drag, rest = first
    other, i, node, e, perigee, anomaly, motion, _ = second
    if number.zfill(5) != other.zfill(5):
        raise InputError(f"line 1 of the TLE is of object {number}, and line 2 of object {other}")
    if rest.startswith(f"{_EXTENDED_TYPE} "):
        raise InputError("is of ephemeris type 4, for SGP4-XP, which SGP4 would misread; use an ordinary TLE or an OPM")
    year, day = _FIRST_YEAR + (int(epoch[:2]) - _FIRST_YEAR) % 100, float(epoch[2:])
    if not 0 <= day < 368:  # catalogues run a day or so past either end of the year
        raise InputError(f"line 1 of the TLE has the epoch {epoch}, but a year has no day {day:.0f}")
    if float(i) > 180 or max(map(float, (node, perigee, anomaly))) > 360:
        raise InputError("line 2 of the TLE has an inclination past 180°, or another angle past 360°")
    drag = "00000-0" if re.fullmatch(_TINY, drag) else drag
    lines = (
        f"1 {number.zfill(5)}U {'':8} {epoch[:2]}{day:012.8f}  .00000000  00000-0 {drag:>8} 0    1",
        f"2 {number.zfill(5)} {i:>8} {node:>8} {e} {perigee:>8} {anomaly:>8} {motion:>11}    1",
    )
    one, two = (line + _checksum(line) for line in lines)
    return Tle(datetime(year, 1, 1, tzinfo=UTC) + timedelta(day - 1), (one, two))
