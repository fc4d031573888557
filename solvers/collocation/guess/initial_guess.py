"""A guess at a whole transfer, from any source, that can be sampled on any mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trajopt.base.maths import TAU, Array, interpolate, midpoints, running_sum, to_rtn, unit
from trajopt.propagation.trajectory import Trajectory, coarse_rows
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, LONGITUDE, TIME, ScaledProblem

# (progress, longitude) -> the control in the RTN frame. The progress is a share of the whole span of longitude, and the
# longitude counts only as a place on the orbit, so a law can be stretched over more revolutions or fewer.
ControlLaw = Callable[[Array, Array], Array]

_COAST_DIRECTION_EPS = 1e-6  # the length of a control that only gives a coast a direction


@dataclass(frozen=True, eq=False)
class InitialGuess:
    """States at rising true longitudes, a control law, and the departure impulse."""

    longitudes: Array
    states: Array
    law: ControlLaw
    impulse: float = 0.0

    @property
    def longitude_span(self) -> float:
        return float(self.longitudes[-1] - self.longitudes[0])

    @property
    def revolutions(self) -> float:
        return self.longitude_span / TAU

    @property
    def duration(self) -> float:
        return float(self.states[-1, TIME])

    @property
    def consumed(self) -> float:
        return float(self.states[-1, CONSUMPTION] - self.states[0, CONSUMPTION])

    @property
    def max_eccentricity(self) -> float:
        return float(np.hypot(self.states[:, 1], self.states[:, 2]).max())

    @property
    def periapsides(self) -> Array:
        return np.exp(self.states[:, 0]) / (1 + np.hypot(self.states[:, 1], self.states[:, 2]))

    def progress(self, longitudes: Array) -> Array:
        return (longitudes - self.longitudes[0]) / self.longitude_span

    def states_at(self, longitudes: Array) -> Array:
        return interpolate(longitudes, self.longitudes, self.states)

    def control_at(self, longitudes: Array) -> Array:
        return self.law(self.progress(longitudes), longitudes)

    def stretched(self, first: float, span: float) -> "InitialGuess":
        """The same states and law, from another first longitude and over another span."""
        return replace(self, longitudes=first + span * self.progress(self.longitudes))

    def with_coast_directions(self, other: "InitialGuess") -> "InitialGuess":
        """Give the coasts the other guess's direction of thrust. A burn cannot open where there is none."""

        def law(progress: Array, longitude: Array) -> Array:
            direction = unit(other.law(progress, longitude) + np.array([0, 1e-12, 0]))
            return self.law(progress, longitude) + _COAST_DIRECTION_EPS * direction

        return replace(self, law=law)


def table_law(known_progress: Array, table: Array) -> ControlLaw:
    """The bilinear interpolant of `table[progress, longitude]`, whose longitudes are equally spaced from 0."""
    rows, columns = table.shape[:2]

    def law(progress: Array, longitude: Array) -> Array:
        row, column = np.interp(progress, known_progress, np.arange(rows)), longitude / TAU * columns
        low, left = np.minimum(row.astype(int), max(rows - 2, 0)), np.floor(column).astype(int)
        down, across = (row - low)[:, None], (column - left)[:, None]
        before, after = (
            table[n, left % columns] * (1 - across) + table[n, (left + 1) % columns] * across
            for n in (low, (low + 1) % rows)
        )
        return before * (1 - down) + after * down

    return law


def history_law(longitudes: Array, controls: Array, first: float, span: float) -> ControlLaw:
    """The law of one trajectory: the control at the same place on the orbit, in the revolution of nearest progress."""

    def law(progress: Array, longitude: Array) -> Array:
        wanted = np.clip(first + progress * span, first + min(TAU, span) / 2, first + max(span - np.pi, span / 2))
        return interpolate(longitude + TAU * np.round((wanted - longitude) / TAU), longitudes, controls)

    return law


def from_trajectory(transfer: ScaledProblem, trajectory: Trajectory) -> InitialGuess | None:
    """A propagated trajectory as a guess, whatever planned it. `None` if it sweeps no angle or its plane turns over."""
    if trajectory.revolutions < 1e-3:
        return None
    units, engine, rows = transfer.units, transfer.engine, coarse_rows(trajectory, 12)
    with np.errstate(all="ignore"):
        longitudes = np.maximum.accumulate(np.unwrap(transfer.elements(rows.r_km, rows.v_km_s)[:, LONGITUDE]))
    thrust = to_rtn(rows.r_km, rows.v_km_s, rows.thrust_km_s2) / units.accel_km_s2
    rate = engine.even_consumption(np.linalg.norm(thrust, axis=1), 1.0)
    consumed = running_sum(midpoints(rate) * np.diff(rows.t_s)) / units.time_s
    impulse = transfer.maneuver.delta_v_of(trajectory)
    consumption = transfer.anchor_consumption(consumed, impulse)
    after_impulse = slice(1 if impulse else 0, None)
    states = transfer.from_osculating(transfer.states(rows, consumption), longitudes)[after_impulse]
    if not np.isfinite(states).all():
        return None
    longitudes += TAU * np.round((transfer.start[LONGITUDE] - longitudes[0]) / TAU)
    controls = engine.control(thrust, consumption, transfer.is_throttled)
    law = history_law(longitudes, controls, longitudes[0], longitudes[-1] - longitudes[0])
    return InitialGuess(longitudes[after_impulse], states, law, impulse)
