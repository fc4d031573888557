"""States that a scenario takes from outside: a planet's from an ephemeris, or a spacecraft's from an OPM or a TLE.

A result file keeps what was read from files as `readings`, so that it opens without them.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from trajopt.astro.ephemeris import planet_states
from trajopt.astro.frames import Frame
from trajopt.astro.kepler import kepler
from trajopt.base.epochs import parse_epoch
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.mission.orbit import FILE_KEYS, Orbit
from trajopt.mission.orbit_keys import given
from trajopt.mission.tle import Tle, read_tle
from trajopt.models.bodies import Body, frame_axes
from trajopt.models.ephemerides import Ephemerides, built_in_ephemerides
from trajopt.models.force_model import ForceModel
from trajopt.propagation.plan import Coast, Plan
from trajopt.propagation.propagate import propagate

_SAME_TIME_S = 1e-6  # an epoch holds microseconds
_stored_readings: ContextVar[Mapping[str, Any] | None] = ContextVar("recalled", default=None)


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

    def state(self, t_s: float) -> tuple[Array, Array]:
        row = self.rows[np.abs(self.rows[:, 0] - t_s).argmin()]
        return coast(row[1:4], row[4:], row[0], t_s, self.gravity)


Source = Planet | Readings


def open_source(table: str, orbit: Orbit, epoch: datetime, t_s: float, gravity: ForceModel) -> Source:
    """The source of an orbit that names a planet, an OPM or a TLE, which is read at `t_s`.

    `table` is `initial` or `target`.
    """
    if orbit.planet and gravity.body.name != "sun":
        raise InputError(f'a planet goes about the Sun, not {gravity.body.name}; add name = "sun" under [body]')
    if given(orbit, *FILE_KEYS) and (readings := _stored_readings.get()) is not None:
        return Readings(_stored_rows(readings.get(table)), gravity)
    if orbit.planet:
        return Planet(
            orbit.planet, epoch, gravity.body, gravity.frame, orbit.kernel and str(Path(orbit.kernel).absolute())
        )
    if orbit.tle:
        return _from_tle(orbit.tle, epoch, t_s, gravity)
    return _from_opm(Path(orbit.opm or ""), epoch, gravity, table == "target")


def handover_s(orbit: Orbit, fixed_time_s: float | None) -> float:
    """The time at which an orbit's source is read: the arrival for a planet, or for a TLE that asks for it."""
    if orbit.tle and orbit.at == "arrival" and fixed_time_s is None:
        raise InputError("needs a fixed time_of_flight, at whose end SGP4 places the object", "at")
    return (fixed_time_s or 0.0) if orbit.planet or orbit.at == "arrival" else 0.0


def open_ephemerides(body: Body, frame: Frame, epoch: datetime, kernel: str | None) -> Ephemerides:
    """Where the forces place other bodies: by the built-in series, by a kernel, or by what a result kept of one."""
    if kernel is None:
        return built_in_ephemerides(body, frame, epoch)
    if (readings := _stored_readings.get()) is None:
        if not os.path.isfile(kernel):
            raise InputError(f"there is no file {kernel!r:.200}", "forces.kernel")
        return Ephemerides(body, frame, epoch, str(Path(kernel).absolute()))
    stored = readings.get("forces")
    return Ephemerides(body, frame, epoch, kernel, stored if isinstance(stored, Mapping) else {})


def coast(r: Array, v: Array, from_s: float, to_s: float, gravity: ForceModel) -> tuple[Array, Array]:
    """The state after a coast from one time to another, which may be earlier, under gravity alone."""
    t_s = to_s - from_s
    if not gravity.perturbations:
        return kepler(r, v, t_s, gravity.body.mu_km3_s2) if np.any(t_s) else (r.copy(), v.copy())
    sign = -1.0 if t_s < 0 else 1.0  # gravity is the same with time reversed
    end = propagate(Plan(r, sign * v, [Coast(abs(t_s))]), gravity.during(from_s, t_s)).final
    return end.r_km, sign * end.v_km_s


def own_epoch(orbit: Orbit) -> datetime | None:
    """The date that an orbit brings with it, if any. That of a file is the stored one while a result is opened."""
    if not (orbit.opm or orbit.tle):
        return orbit.epoch
    if (readings := _stored_readings.get()) is None:
        if orbit.tle:
            return read_tle(orbit.tle).epoch
        from trajopt.mission.opm import read_opm

        return read_opm(Path(orbit.opm or "")).epoch.utc()
    try:
        return parse_epoch(readings.get("epoch"))
    except ValueError:
        raise InputError("the result does not hold the epoch that was read from this file") from None


def _from_tle(lines: str | tuple[str, ...], epoch: datetime, t_s: float, gravity: ForceModel) -> Readings:
    """The state at `t_s` by SGP4, which alone gives a TLE's elements and its drag term their meaning."""
    tle = read_tle(lines)
    return Readings(np.array([[t_s, *np.concatenate(tle.state(gravity.frame, epoch, t_s))]]), gravity, tle)


def _from_opm(path: Path, epoch: datetime, gravity: ForceModel, is_target: bool) -> Readings:
    """The message's state, coasted to the scenario's epoch and turned into its frame."""
    from trajopt.astro.timescales import epoch_dates
    from trajopt.mission.opm import read_opm

    message, body = read_opm(path), gravity.body.name
    if message.centre != body:
        raise InputError(f"its CENTER_NAME is {message.centre!r:.40}, but the scenario's body.name is {body}")
    if not np.cross(message.r_km, message.v_km_s).any():
        raise InputError("its state is no orbit: it has no motion about the centre")
    start = epoch_dates(epoch, body)
    if message.first_manoeuvre and (is_target or message.first_manoeuvre.since(start) < -_SAME_TIME_S):
        remedy = "remove its MAN_ lines" if is_target else "remove its MAN_ lines, or set epoch before the first"
        raise InputError(f"it has manoeuvres, which are not flown here; {remedy}")
    wait_s, axes = -float(message.epoch.since(start)), frame_axes(gravity.body, gravity.frame, epoch)
    r, v = coast(
        message.r_km @ axes, message.v_km_s @ axes, -wait_s if abs(wait_s) > _SAME_TIME_S else 0.0, 0.0, gravity
    )
    return Readings(np.array([[0.0, *r, *v]]), gravity)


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


def _stored_rows(value: Any) -> Array:
    try:
        rows = np.array(value, float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.shape[1:] != (7,) or not np.isfinite(rows).all():
        raise InputError("the result does not hold the states that were read from this file")
    return rows
