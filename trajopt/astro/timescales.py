"""UTC, TAI, TT and TDB, with ERFA's leap seconds.

ERFA's plain functions warn of a "dubious year" past the end of their leap-second table. Its ufuncs return that as a
status, and assume no further leap second, which is all that anyone can do.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

import erfa.ufunc as erfa
import numpy as np
from numpy.typing import ArrayLike

from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S

Scale = Literal["UTC", "TAI", "TT", "TDB"]

J2000_JD = 2451545.0
_TT_MINUS_TAI_S = 32.184
_FIRST_LEAP_YEAR = 1972  # before it, UTC stepped by fractions of a second
_YEARS_JD = (1721425.5, 5373484.5)  # 1 to 9999: every format has four digits for the year


@dataclass(frozen=True, eq=False)
class Dates:
    """One Julian date or many in a time scale, as `day` and a small `fraction` so that nanoseconds are kept."""

    scale: Scale
    day: Array
    fraction: Array

    @classmethod
    def of(cls, epoch: datetime) -> "Dates":
        """The UTC date of a `datetime`."""
        utc = epoch.astimezone(UTC) if epoch.tzinfo else epoch
        return cls.on("UTC", *utc.timetuple()[:5], utc.second + utc.microsecond / 1e6)

    @classmethod
    def on(cls, scale: Scale, year: int, month: int, day: int, hour: int, minute: int, second: float) -> "Dates":
        """The date of a calendar day and time in `scale`. A UTC minute may have 61 seconds."""
        whole, fraction, status = erfa.dtf2d(scale.encode(), year, month, day, hour, minute, second)
        if status not in (0, 1):
            raise InputError(f"there is no such time in {scale}")
        return cls(scale, whole, fraction)

    def to(self, scale: Scale) -> "Dates":
        if scale == self.scale:
            return self
        day, fraction = erfa.utctai(self.day, self.fraction)[:2] if self.scale == "UTC" else (self.day, self.fraction)
        ahead_s = _ahead_of_tai_s(scale, day + fraction) - _ahead_of_tai_s(self.scale, day + fraction)
        fraction = fraction + ahead_s / DAY_S
        return Dates(scale, *(erfa.taiutc(day, fraction)[:2] if scale == "UTC" else (day, fraction)))

    def after(self, t_s: ArrayLike) -> "Dates":
        """The dates `t_s` seconds of this scale later. In UTC, leap seconds count."""
        if self.scale == "UTC":
            return self.to("TAI").after(t_s).to("UTC")
        days, seconds = np.divmod(np.asarray(t_s, float), DAY_S)
        later = Dates(self.scale, self.day + days, self.fraction + seconds / DAY_S)
        if not np.all((later.day + later.fraction >= _YEARS_JD[0]) & (later.day + later.fraction < _YEARS_JD[1])):
            raise InputError("the flight runs outside the years 1 to 9999", "epoch")
        return later

    def since(self, start: "Dates") -> Array:
        """The seconds since `start`, counted in its scale."""
        if start.scale == "UTC":
            start = start.to("TAI")
        own = self.to(start.scale)
        return (own.day - start.day) * DAY_S + (own.fraction - start.fraction) * DAY_S

    def iso(self, decimals: int = 9) -> list[str]:
        """Each date as ISO 8601 text, such as 2026-01-31T12:00:00.000000000."""
        year, month, day, time, _ = erfa.d2dtf(self.scale.encode(), decimals, *np.atleast_1d(self.day, self.fraction))
        columns = (column.tolist() for column in (year, month, day, *(time[part] for part in "hmsf")))
        pattern = f"%04d-%02d-%02dT%02d:%02d:%02d.%0{decimals}d"
        texts = [pattern % row for row in zip(*columns, strict=True)]
        for row in np.flatnonzero(year < _FIRST_LEAP_YEAR) if self.scale == "UTC" else ():
            whole, fraction = (np.broadcast_to(part, year.shape)[row] for part in (self.day, self.fraction))
            texts[row] = _on_day_of_step(whole, fraction, decimals) or texts[row]
        return texts

    def utc(self) -> datetime:
        """The date as a UTC `datetime`. That cannot hold a leap second, which becomes the second after it."""
        minute, seconds = self.to("UTC").iso(6)[0].rsplit(":", 1)
        return datetime.fromisoformat(minute).replace(tzinfo=UTC) + timedelta(seconds=float(seconds))


J2000_TDB = Dates("TDB", np.array(J2000_JD), np.array(0.0))


def epoch_dates(epoch: datetime, body: str) -> Dates:
    """The epoch in the scale whose seconds a trajectory counts: TT about the Earth, and TDB about any other body."""
    return Dates.of(epoch).to("TT" if body == "earth" else "TDB")


def _on_day_of_step(whole: float, fraction: float, decimals: int) -> str | None:
    """The text of a UTC date on a day that ends in a step of under half a second, and `None` on any other.

    ERFA stretches such a day when it reads a date or converts one, but not when it writes one.
    """
    year, month, day, share, _ = erfa.jd2cal(whole, fraction)
    start, noon = (erfa.dat(year, month, day, time)[0] for time in (0.0, 0.5))
    step_s = erfa.dat(*erfa.jd2cal(whole + 1, fraction)[:3], 0.0)[0] - (2 * noon - start)
    if not 1e-6 < abs(step_s) <= 0.5:
        return None
    ticks = round(share * (DAY_S + step_s) * 10**decimals)
    minutes = min(ticks // (60 * 10**decimals), 24 * 60 - 1)
    seconds, rest = divmod(ticks - minutes * 60 * 10**decimals, 10**decimals)
    return f"{year:04}-{month:02}-{day:02}T{minutes // 60:02}:{minutes % 60:02}:{seconds:02}.{rest:0{decimals}}"


def _ahead_of_tai_s(scale: Scale, jd: Array) -> Array | float:
    if scale != "TDB":
        return _TT_MINUS_TAI_S if scale == "TT" else 0.0
    # The series for TDB − TT has 800 terms, and a line between whole days holds it to 0.1 µs.
    days = np.unique([np.floor(jd), np.floor(jd) + 1])
    return _TT_MINUS_TAI_S + np.interp(jd, days, erfa.dtdb(days, 0.0, 0.0, 0.0, 0.0, 0.0))
