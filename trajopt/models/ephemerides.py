"""Where other bodies are, seen from the central one, as smooth functions of a time that may be a symbol.

The ephemeris of `astro.ephemeris` is sampled and fitted by polynomials. Their segments count from the epoch, so the
position at a time does not depend on how long a table is.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from trajopt.astro.ephemeris import built_in_states, kernel_states
from trajopt.astro.frames import Frame
from trajopt.base.errors import InputError, errors_within
from trajopt.base.maths import Array, Expr, math_module, unit
from trajopt.base.piecewise import Piecewise, fit, fitting_grid
from trajopt.base.units import DAY_S
from trajopt.models.bodies import Body, frame_axes, naif_id
from trajopt.models.body_constants import BODIES
from trajopt.models.orbit_point import OrbitPoint

# The days in a segment and the degree of its polynomials, which hold a position to 1e-8 of its size. What is not listed
# moves about the Sun no faster than the Earth, with the monthly wobble that the Moon gives it.
_DEGREE, _DAYS = 7, 16.0
_DAYS_IN_SYSTEM = {"mercury": 4.0, "moon": 3.0, "io": 0.25, "europa": 0.5, "ganymede": 1.0, "callisto": 2.0}
_DAYS_IN_SYSTEM |= {"enceladus": 0.2, "titan": 2.0, "triton": 0.8, "charon": 0.8}


class Ephemerides:
    """The states of other bodies relative to one, in a scenario's frame and at times from its epoch.

    Args:
        kernel: an SPK file to read in place of the built-in series.
        stored: what `readings` gave for a result file, which then takes the place of the kernel.
    """

    def __init__(
        self, body: Body, frame: Frame, epoch: datetime, kernel: str | None = None, stored: Mapping | None = None
    ) -> None:
        self._body, self._epoch, self._kernel, self._is_stored = body, epoch, kernel, stored is not None
        self._axes = frame_axes(body, frame, epoch)
        self._segments: dict[str, dict[int, Array]] = {name: _stored(rows) for name, rows in (stored or {}).items()}

    def states(self, name: str, t_s: Array) -> Array:
        """Rows of position and velocity, in km and km/s, straight from the source."""
        from trajopt.astro.timescales import epoch_dates

        centre, dates = self._body.name, epoch_dates(self._epoch, "sun").after(t_s)
        if self._is_stored:
            raise InputError(f"the result does not hold the places of {name} that were read from this file", "kernel")
        if self._kernel is not None:
            if (code := naif_id(self._body)) is None:
                raise InputError(f"needs body.naif_id, to find {centre} in it", "kernel")
            states = kernel_states(self._kernel, BODIES[name].naif_id, code, dates)
        else:
            ends = _stand_ins(name, centre)
            with errors_within("epoch"):
                states = built_in_states(*ends, dates)
        return (states.reshape(-1, 2, 3) @ self._axes).reshape(-1, 6)

    def table(self, name: str, first_s: float, last_s: float) -> Piecewise:
        """The position and the velocity from one time towards another, as far as the source goes."""
        width, known = self._width_s(name), self._segments.setdefault(name, {})
        way = 1 if last_s >= first_s else -1
        wanted = range(math.floor(first_s / width), math.floor(last_s / width) + way, way)
        self._sample(name, wanted[:1])
        # Bisection finds where the source ends, without sampling every segment on the way.
        wanted = wanted[: bisect_left(wanted, True, key=lambda number: not self._has(name, number))]
        self._sample(name, wanted)
        return Piecewise(min(wanted) * width, width, np.array([known[number] for number in sorted(wanted)]))

    def readings(self, last_s: float) -> dict[str, list[list[float]]]:
        """For each body, rows of a segment's number and coefficients: all that was read of a kernel up to a time."""
        return {
            name: [[n, *known[n].ravel().tolist()] for n in sorted(known) if (n - 1) * self._width_s(name) <= last_s]
            for name, known in self._segments.items()
            if self._kernel
        }

    def _width_s(self, name: str) -> float:
        ends = (name, self._body.name) if self._kernel else _stand_ins(name, self._body.name)
        return DAY_S * min(_DAYS_IN_SYSTEM.get(end, _DAYS) for end in ends)

    def _has(self, name: str, number: int) -> bool:
        try:
            self._sample(name, range(number, number + 1))
        except InputError:
            return False
        return True

    def _sample(self, name: str, numbers: range) -> None:
        known = self._segments[name]
        if missing := [number for number in numbers if number not in known]:
            t_s = fitting_grid(self._width_s(name), missing, _DEGREE)
            known.update(zip(missing, fit(self.states(name, t_s.ravel()).reshape(*t_s.shape, 6)), strict=True))


@lru_cache(maxsize=8)
def built_in_ephemerides(body: Body, frame: Frame, epoch: datetime) -> Ephemerides:
    """Shared by the problems that have these in common, so that a sweep samples the series once."""
    return Ephemerides(body, frame, epoch)


@dataclass(frozen=True)
class Track:
    """The motion of one body during a flight that lasts up to `span_s`.

    The flight starts `start_s` after the epoch, and runs backwards in time if the span is negative.
    """

    ephemerides: Ephemerides
    name: str
    span_s: float
    start_s: float = 0.0

    def position(self, t_s: Expr) -> Expr:
        """In km: a column for a symbol, and otherwise an array with the components along its first axis."""
        return self._positions(self.start_s + math.copysign(1, self.span_s) * t_s)

    def direction(self, t_s: Expr) -> Expr:
        position = self.position(t_s)
        return position / math_module(t_s).sqrt(position[0] ** 2 + position[1] ** 2 + position[2] ** 2)

    def rtn_direction(self, point: OrbitPoint) -> Expr:
        """The direction in a point's RTN frame. It is turned before it is scaled, as the forces turn the position."""
        return unit(point.to_rtn(self.position(point.t_s)))

    def state(self, t_s: Expr) -> tuple[Expr, Expr]:
        """The position and the velocity, for a flight that runs forwards."""
        state = self._states(self.start_s + t_s)
        return state[:3], state[3:]

    def during(self, start_s: float, span_s: float) -> Self:
        """The track for another flight. Its span is rounded up, so that flights of like length share equations."""
        rounded_s = DAY_S * 2 ** math.ceil(math.log2(max(abs(span_s) / DAY_S, 1)))
        return replace(self, span_s=math.copysign(rounded_s, span_s), start_s=start_s)

    def check_covers(self, duration_s: float) -> None:
        """Raise `InputError` if a flight of this length would run past the end of the table."""
        way, table = math.copysign(1, self.span_s), self._states
        if not table.start <= (last_s := self.start_s + way * duration_s) <= table.end:
            self.ephemerides.states(self.name, np.array([last_s + way * table.width]))  # raises if the source ends
            reason = f"is required for a flight of more than {table.end / DAY_S:,.0f} days, to place {self.name}"
            raise InputError(reason, "max_time_of_flight_days")

    @cached_property
    def _states(self) -> Piecewise:
        return self.ephemerides.table(self.name, self.start_s, self.start_s + self.span_s)

    @cached_property
    def _positions(self) -> Piecewise:
        return Piecewise(self._states.start, self._states.width, self._states.coefficients[..., :3])


def _stand_ins(name: str, centre: str) -> tuple[str, str]:
    """The two bodies whose built-in series are used. From far away, a moon other than ours is taken as its planet."""
    if centre not in BODIES:
        raise InputError(
            f"nothing says where {centre} is; give forces.kernel and body.naif_id, or a built-in body.name"
        )
    other, own = ((BODIES[end].planet or end) if end != "moon" else end for end in (name, centre))
    if other == own:
        raise InputError(f"{name} is not built in as seen from {centre}; give forces.kernel, an SPK file with both")
    return other, own


def _stored(rows: Any) -> dict[int, Array]:
    try:
        table = np.array(rows, float).reshape(len(rows), 1 + 6 * (_DEGREE + 1))
    except (TypeError, ValueError):
        table = np.full((1, 1), np.nan)
    if not np.isfinite(table).all():
        raise InputError("the result does not hold the places that were read from this file", "kernel")
    return {int(row[0]): row[1:].reshape(-1, 6) for row in table}
