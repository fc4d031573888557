"""Reading a UTC epoch, in the forms that TOML, ISO 8601, CCSDS, GMAT and STK write."""

import re
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated

from pydantic import BeforeValidator

from trajopt.base.quantities import as_datetime, is_time

J2000_UTC = datetime(2000, 1, 1, 12, tzinfo=UTC)  # a minute off the true J2000, which is noon in TT
DEFAULT_EPOCH = J2000_UTC  # time 0, where a date is needed and the scenario has none

YEARS = range(1000, 3001)  # the range of ERFA's planetary series
_EXAMPLE = "2026-01-31T12:00:00Z"
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
MONTH_ABBREVIATIONS = tuple(name[:3].title() for name in _MONTHS)  # in English, whatever the locale
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})-(?P<ordinal>\d{3})",
    r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})[- ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})",
    r"(?P<year>\d{4})[- ](?P<month>[a-z]{3,9})[- ](?P<day>\d\d?)",
)
_TIME = (
    r"(?:(?:t|,? )(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?|\d{6}(?:[.,]\d+)?|\d{4}|\d\d))?"
    r"(?: ?(?:z|utcg?|gmt))?(?(clock) ?(?P<offset>[+-]\d\d(?::?[0-5]\d)?)?)"
)


def parse_epoch(value: object) -> datetime:
    """Read a date, a datetime, an Astropy `Time` or text as UTC, or raise `ValueError`. With no offset, it is UTC."""
    if is_time(value):
        value = as_datetime(value)
    if isinstance(value, str):
        value = _parse_text(value)
    if not isinstance(value, date):
        raise ValueError(f"should be a date and time such as {_EXAMPLE}, not {value!s:.60}")
    if value.year not in YEARS:
        raise ValueError(f"should lie in the years {YEARS[0]} to {YEARS[-1]}")
    moment = value if isinstance(value, datetime) else datetime.combine(value, time())
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def _parse_text(text: str) -> datetime:
    words = " ".join(text.lower().split())
    for pattern in _DATES:
        if found := re.fullmatch(pattern + _TIME, words):
            try:
                return datetime.combine(_parse_date(found.groupdict()), _parse_time(found["clock"], found["offset"]))
            except (ValueError, OverflowError) as error:
                raise ValueError(f"cannot read {text!r:.60}: {error}") from None
    raise ValueError(why_unreadable(text))


def why_unreadable(text: str) -> str:
    """The message for text that is no epoch, with the likely cause."""
    if re.match(r"\s*\d\d?[-/.]\d\d?[-/.]\d\d", text):
        return f"{text!r:.60} is ambiguous, as either the day or the month may come first; write it as {_EXAMPLE}"
    if scale := re.search(r"\b(TAI|TT|TDB|TDT|ET|GPS|UT1)\b", text.upper()):
        return f"is in UTC, not {scale[0]}; convert it and write it as {_EXAMPLE}"
    return f"cannot read {text!r:.60}; write it as {_EXAMPLE} or 31 Jan 2026 12:00:00.000"


def _parse_date(parts: dict[str, str]) -> date:
    year = int(parts["year"])
    if "ordinal" in parts:
        day = date(year, 1, 1) + timedelta(int(parts["ordinal"]) - 1)
        if day.year != year:
            raise ValueError(f"{year} has no day {parts['ordinal']}")
        return day
    named = (number for number, name in enumerate(_MONTHS, start=1) if name.startswith(parts["month"]))
    month = int(parts["month"]) if parts["month"].isdigit() else next(named, None)
    if month is None:
        raise ValueError("the month should be in English")
    return date(year, month, int(parts["day"]))


def _parse_time(clock: str | None, offset: str | None) -> time:
    clock = re.sub(r"^\d:", r"0\g<0>", clock or "00")
    if re.match(r"\d\d:?59:?60", clock):
        raise ValueError("an epoch cannot lie within a leap second")
    return time.fromisoformat(clock + (offset or ""))


Epoch = Annotated[datetime, BeforeValidator(parse_epoch)]
