"""States that a scenario takes from outside: a planet's from an ephemeris, or a spacecraft's from a file.

A result file keeps what was read from files as `readings`, so that it opens without them.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from trajopt.astro.ephemeris import planet_states
from trajopt.astro.frames import Frame
from trajopt.base.epochs import parse_epoch
from trajopt.base.errors import InputError, errors_within
from trajopt.base.maths import Array
from trajopt.mission.orbit import FILE_KEYS, Orbit
from trajopt.mission.orbit_keys import SOURCES, first_given, given
from trajopt.mission.tle import Tle, read_tle
from trajopt.models.bodies import Body, frame_axes
from trajopt.models.ephemerides import Ephemerides, built_in_ephemerides
from trajopt.models.force_model import ForceModel
from trajopt.propagation.coast import coast

if TYPE_CHECKING:
    from trajopt.mission.messages import Ephemeris

_stored_readings: ContextVar[Mapping[str, Any] | None] = ContextVar("stored_readings", default=None)


@dataclass(frozen=True)
class Planet:
    """A planet as a source of states, at times counted from the epoch."""

    name: str
    epoch: datetime
    sun: Body
    frame: Frame
    kernel: str | None

    def state(self, t_s: float) -> tuple[Array, Array]:
        r, v = planet_states(self.name, self.epoch, t_s, "equatorial", self.kernel)
        axes = frame_axes(self.sun, self.frame, self.epoch)
        return r @ axes, v @ axes

    @cached_property
    def ephemerides(self) -> Ephemerides:
        return Ephemerides(self.sun, self.frame, self.epoch, self.kernel)


@dataclass(frozen=True, eq=False)
class Readings:
    """States from a file, as rows of time, position and velocity. Other times are coasted to from the nearest row."""

    rows: Array
    gravity: ForceModel
    tle: Tle | None = None  # which the rows came from, unless they are a result file's
    assumptions: Sequence[str] = ()  # that were made in reading them

    def state(self, t_s: float) -> tuple[Array, Array]:
        row = self.rows[np.abs(self.rows[:, 0] - t_s).argmin()]
        return coast(row[1:4], row[4:], row[0], t_s, self.gravity)


Source: TypeAlias = "Planet | Readings | Ephemeris"


def open_source(table: str, orbit: Orbit, epoch: datetime, t_s: float, gravity: ForceModel) -> Source:
    """The source of an orbit that names a planet or a file, which is read at `t_s`.

    `table` is `initial` or `target`.
    """
    if orbit.planet and gravity.body.name != "sun":
        raise InputError(f'a planet goes about the Sun, not {gravity.body.name}; add name = "sun" under [body]')
    if given(orbit, *FILE_KEYS) and (readings := _stored_readings.get()) is not None:
        return Readings(stored_rows(readings.get(table)), gravity)
    if orbit.planet:
        kernel = orbit.kernel and str(Path(orbit.kernel).absolute())
        return Planet(orbit.planet, epoch, gravity.body, gravity.frame, kernel)
    if orbit.tle:
        return _from_tle(orbit.tle, epoch, t_s, gravity)
    from trajopt.mission import messages  # which loads ERFA

    if orbit.oem:
        ephemeris = messages.Ephemeris.read(Path(orbit.oem), epoch, gravity)
        ephemeris.stated(t_s)
        return ephemeris
    state, assumptions = messages.opm_state(Path(orbit.opm or ""), epoch, gravity, table == "target")
    return Readings(np.array([[0.0, *state]]), gravity, assumptions=assumptions)


def handover_s(orbit: Orbit, fixed_time_s: float | None, is_point: bool) -> float:
    """The time at which an orbit's source is read.

    That is a fixed arrival for a planet, a point in an OEM, or an orbit that is stated `at` arrival. Otherwise it is 0.
    """
    if (orbit.tle or orbit.oem) and orbit.at == "arrival" and fixed_time_s is None:
        source = "SGP4" if orbit.tle else "the ephemeris"
        raise InputError(f"needs a fixed time_of_flight, at whose end {source} places the object", "at")
    return (fixed_time_s or 0.0) if orbit.planet or orbit.at == "arrival" or (orbit.oem and is_point) else 0.0


def open_ephemerides(body: Body, frame: Frame, epoch: datetime, kernel: str | None) -> Ephemerides:
    """Where the forces place other bodies: by the built-in series, by a kernel, or by what a result kept of one."""
    if kernel is None:
        return built_in_ephemerides(body, frame, epoch)
    if (readings := _stored_readings.get()) is None:
        if not os.path.isfile(kernel):  # noqa: PTH113, as `Path.is_file` raises on a name that is too long
            raise InputError(f"there is no file {kernel!r:.200}", "forces.kernel")
        return Ephemerides(body, frame, epoch, str(Path(kernel).absolute()))
    stored = readings.get("forces")
    return Ephemerides(body, frame, epoch, kernel, stored if isinstance(stored, Mapping) else {})


def first_epoch(orbits: Mapping[str, Orbit]) -> datetime | None:
    """The date of the first of these orbits that has one. They are keyed by their tables."""
    for table, orbit in orbits.items():
        with errors_within(f"{table}.{first_given(orbit, *SOURCES)}"):
            if epoch := own_epoch(orbit):
                return epoch
    return None


def own_epoch(orbit: Orbit) -> datetime | None:
    """The date that an orbit brings with it, if any. That of a file is the stored one while a result is opened."""
    if not (orbit.opm or orbit.oem or orbit.tle):
        return orbit.epoch
    if (readings := _stored_readings.get()) is None:
        if orbit.tle:
            return read_tle(orbit.tle).epoch
        from trajopt.mission.oem import read_oem
        from trajopt.mission.opm import read_opm

        if orbit.oem:
            return (message := read_oem(Path(orbit.oem))).origin.after(message.span_s[0]).utc()
        return read_opm(Path(orbit.opm or "")).epoch.utc()
    try:
        return parse_epoch(readings.get("epoch"))
    except ValueError:
        raise InputError("the result does not hold the epoch that was read from this file") from None


def _from_tle(lines: str | tuple[str, ...], epoch: datetime, t_s: float, gravity: ForceModel) -> Readings:
    """The state at `t_s` by SGP4, which alone gives a TLE's elements and its drag term their meaning."""
    tle = read_tle(lines)
    return Readings(np.array([[t_s, *np.concatenate(tle.state(gravity.frame, epoch, t_s))]]), gravity, tle)


@contextmanager
def use_stored_readings(readings: Mapping[str, Any]) -> Iterator[None]:
    """A problem made in this block takes from `readings` what it would have read from files."""
    if not isinstance(readings, Mapping):
        raise InputError("should be a table", "readings")
    token = _stored_readings.set(readings)
    try:
        yield
    finally:
        _stored_readings.reset(token)


def stored_readings() -> Mapping[str, Any] | None:
    """The readings of the result file that is being opened, if one is."""
    return _stored_readings.get()


def stored_rows(value: Any) -> Array:
    try:
        rows = np.array(value, float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.shape[1:] != (7,) or not np.isfinite(rows).all():
        raise InputError("the result does not hold the states that were read from this file")
    return rows
