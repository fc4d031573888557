"""The states of an OPM or an OEM in a scenario's terms: its frame, and seconds from its epoch."""

import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from trajopt.astro.kepler import motion_rate
from trajopt.astro.timescales import epoch_dates
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.piecewise import Piecewise, fit, fitting_grid
from trajopt.mission.oem import SAME_TIME_S, Oem, read_oem
from trajopt.mission.opm import read_opm
from trajopt.models.bodies import frame_axes
from trajopt.models.force_model import ForceModel
from trajopt.propagation.coast import coast

_DEGREE, _SEGMENT_RAD, _MAX_SEGMENTS = 7, 0.5, 20_000  # of the polynomials that take a symbol
_GUESS_RAD = 0.1  # of the orbit, between the states that a guess keeps


def opm_state(path: Path, epoch: datetime, gravity: ForceModel, is_target: bool) -> tuple[Array, list[str]]:
    """The message's state after a coast to the epoch, and what had to be assumed of it."""
    message, body = read_opm(path), gravity.body
    r, v = _checked(message.metadata.in_eme2000(message.epoch, message.state, body.name))
    wait_s = -float(message.epoch.since(epoch_dates(epoch, body.name)))
    # A new design replaces the initial state's manoeuvres from time 0 on. Nothing replaces those of a target.
    first_s, last_s = min(wait_s, 0.0), math.inf if is_target else max(wait_s, 0.0)
    begins, ends = message.manoeuvres_s.T
    if last_s - first_s > SAME_TIME_S and ((begins < last_s - SAME_TIME_S) & (ends >= first_s)).any():
        remedy = "remove its MAN_ lines" if is_target else "remove its MAN_ lines, or set epoch so that none is passed"
        raise InputError(f"it has manoeuvres, which are not flown here; {remedy}")
    axes = frame_axes(body, gravity.frame, epoch)
    state = coast(r @ axes, v @ axes, -wait_s if abs(wait_s) > SAME_TIME_S else 0.0, 0.0, gravity)
    return np.concatenate(state), message.metadata.assumptions


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """An OEM as a source of states."""

    message: Oem
    offset_s: float  # the message's time of the scenario's time 0
    axes: Array
    gravity: ForceModel

    @classmethod
    def read(cls, path: Path, epoch: datetime | None, gravity: ForceModel) -> "Ephemeris":
        """Without an epoch, time 0 is the start of the message."""
        message = read_oem(path)
        offset_s = float(epoch_dates(epoch, gravity.body.name).since(message.origin)) if epoch else message.span_s[0]
        return cls(message, offset_s, frame_axes(gravity.body, gravity.frame, epoch), gravity)

    @property
    def assumptions(self) -> list[str]:
        return list(dict.fromkeys(text for one in self.message.segments for text in one.metadata.assumptions))

    def stated(self, t_s: float) -> tuple[Array, Array]:
        """The state at a time that the message has to cover."""
        r, v = _checked(self.message.state(self.offset_s + t_s, self.gravity.body.name))
        return r @ self.axes, v @ self.axes

    def nearest_s(self, t_s: float) -> float:
        """The nearest time that the message covers."""
        if self.message.segment_at(self.offset_s + t_s):
            return t_s
        ends = np.array([one.useable_s for one in self.message.segments]).ravel() - self.offset_s
        return float(ends[np.abs(ends - t_s).argmin()])

    def state(self, t_s: float) -> tuple[Array, Array]:
        """The state at any time, for an optimiser's trial steps. Where the message has none, the object coasts."""
        return coast(*self.stated(nearest_s := self.nearest_s(t_s)), nearest_s, t_s, self.gravity)

    def polynomials(self, span_s: float) -> Piecewise:
        """The motion from time 0, for as much of a span as the message covers. They round off any manoeuvre."""
        span_s = min(span_s, max(self.message.span_s[1] - self.offset_s, 1.0))
        rate = max(motion_rate(*self.state(t), self.gravity.body.mu_km3_s2) for t in np.linspace(0, span_s, 101))
        if (count := math.ceil(span_s * rate / _SEGMENT_RAD)) > _MAX_SEGMENTS:
            raise InputError("is too long for its time to be a symbol; set max_time_of_flight_days", "oem")
        times_s = fitting_grid(span_s / count, np.arange(count), _DEGREE)
        states = np.array([np.concatenate(self.state(t)) for t in times_s.ravel()])
        return Piecewise(0.0, span_s / count, fit(states.reshape(count, -1, 6)))

    def path(self) -> list[Array]:
        """Rows of time and state for each segment, from time 0 if the message covers that, and else from its start.

        The times then count from the first row. The rows are thinned to what a guess needs.
        """
        body, found = self.gravity.body, []
        latest = first_s = self.offset_s if self.message.segment_at(self.offset_s) else self.message.span_s[0]
        for segment in sorted(self.message.segments, key=lambda one: one.useable_s):
            start, stop = max(segment.useable_s[0], latest), segment.useable_s[1]
            if stop <= start:
                continue
            inside = np.flatnonzero((segment.t_s > start + SAME_TIME_S) & (segment.t_s < stop - SAME_TIME_S))
            radii = np.linalg.norm(segment.states[inside, :3], axis=1).clip(body.radius_km)
            swept = np.cumsum(np.diff(segment.t_s[inside], prepend=start) * np.sqrt(body.mu_km3_s2 / radii**3))
            kept = inside[np.diff(swept // _GUESS_RAD, prepend=0) > 0]
            states = np.vstack(
                [segment.at(start, body.name), segment.rows(kept, body.name), segment.at(stop, body.name)]
            )
            times_s = np.concatenate([[start], segment.t_s[kept], [stop]]) - first_s
            latest = stop
            found.append(np.column_stack([times_s, (states.reshape(-1, 3) @ self.axes).reshape(-1, 6)]))
        if not found:
            raise InputError("has no motion from the scenario's epoch on")
        return found


def _checked(state: Array) -> tuple[Array, Array]:
    if not np.cross(state[:3], state[3:]).any():
        raise InputError("its state is no orbit: it has no motion about the centre")
    return state[:3], state[3:]
