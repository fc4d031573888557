"""A guess at a whole transfer, from any source, that can be laid on any mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trajopt.base.maths import TAU, Array, local_axes, unit
from trajopt.propagation.trajectory import Trajectory, coarse_rows
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, TIME, ScaledProblem

_COAST_DIRECTION_EPS = 1e-6  # of the engine's limit
_ALONG_TRACK = np.array([0, 1e-12, 0])


@dataclass(frozen=True, eq=False)
class InitialGuess:
    """States at rising longitudes, and a law for the thrust.

    `law(share, longitude)` is the local thrust at a share of the whole sweep and at that phase of the orbit, so that
    a sketch can be stretched over more revolutions or fewer. It is over the engine's limit, where there is one.
    """

    longitudes: Array
    states: Array
    law: Callable[[Array, Array], Array]
    kick: float = 0.0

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
    def spent(self) -> float:
        return float(self.states[-1, CONSUMPTION] - self.states[0, CONSUMPTION])

    @property
    def greatest_e(self) -> float:
        return float(np.hypot(self.states[:, 1], self.states[:, 2]).max())

    def share(self, longitudes: Array) -> Array:
        return (longitudes - self.longitudes[0]) / self.longitude_span

    def states_at(self, longitudes: Array) -> Array:
        return interpolate(longitudes, self.longitudes, self.states)

    def stretched(self, first: float, longitude_span: float) -> "InitialGuess":
        return replace(self, longitudes=first + longitude_span * self.share(self.longitudes))

    def coasting_like(self, other: "InitialGuess") -> "InitialGuess":
        """A flown coast has no direction of thrust, without which no burn can open there: give it the other's."""

        def law(share: Array, longitude: Array) -> Array:
            return self.law(share, longitude) + _COAST_DIRECTION_EPS * unit(other.law(share, longitude) + _ALONG_TRACK)

        return replace(self, law=law)


def interpolate(x: Array, known_x: Array, known: Array) -> Array:
    return np.column_stack([np.interp(x, known_x, column) for column in known.T])


def table_law(shares: Array, thrust: Array) -> Callable[[Array, Array], Array]:
    """From `thrust[share, phase]`, with the phases evenly spread from longitude 0."""
    count, phases = thrust.shape[:2]

    def law(share: Array, longitude: Array) -> Array:
        row, column = np.interp(share, shares, np.arange(count)), longitude / TAU * phases
        low, left = np.minimum(row.astype(int), max(count - 2, 0)), np.floor(column).astype(int)
        down, across = (row - low)[:, None], (column - left)[:, None]
        pair = [
            thrust[n, left % phases] * (1 - across) + thrust[n, (left + 1) % phases] * across
            for n in (low, (low + 1) % count)
        ]
        return pair[0] * (1 - down) + pair[1] * down

    return law


def history_law(
    longitudes: Array, thrust: Array, first: float, longitude_span: float
) -> Callable[[Array, Array], Array]:
    """From the thrust along one trajectory: each phase is taken from the revolution that is nearest in share."""

    def law(share: Array, longitude: Array) -> Array:
        wanted = np.clip(
            first + share * longitude_span,
            first + min(TAU, longitude_span) / 2,
            first + max(longitude_span - np.pi, longitude_span / 2),
        )
        return interpolate(longitude + TAU * np.round((wanted - longitude) / TAU), longitudes, thrust)

    return law


def from_flight(transfer: ScaledProblem, trajectory: Trajectory) -> InitialGuess | None:
    """What was flown, whatever method planned it; `None` if it swept no angle or turned over."""
    units = transfer.units
    if trajectory.revolutions < 1e-3:
        return None
    rows = coarse_rows(trajectory, 12)
    kick = (
        trajectory.burns[0].delta_v_km_s @ rows.v_km_s[0] / np.linalg.norm(rows.v_km_s[0])
        if transfer.kick and trajectory.burns
        else 0.0
    )
    with np.errstate(all="ignore"):
        longitudes = np.maximum.accumulate(np.unwrap(transfer.elements(rows.r_km, rows.v_km_s)[:, 5]))
    thrust = np.einsum("nij,ni->nj", local_axes(rows.r_km, rows.v_km_s), rows.thrust_km_s2) / units.accel_km_s2
    size = np.linalg.norm(thrust, axis=1)
    spending = size**2 / 2 if transfer.is_power_limited else size
    spent = np.append(0, np.cumsum((spending[1:] + spending[:-1]) / 2 * np.diff(rows.t_s))) / units.time_s
    kick /= units.speed_km_s
    spent += -spent[-1] if transfer.ends_dry else transfer.spent_at_start(kick)
    states = transfer.states(rows, spent)[int(kick != 0) :]
    if not np.isfinite(states).all():
        return None
    if not transfer.is_power_limited:
        thrust /= np.maximum(size, transfer.accel(spent) if transfer.is_throttled else 1e-300)[:, None]
    longitudes += TAU * np.round((transfer.start[5] - longitudes[0]) / TAU)
    law = history_law(longitudes, thrust, longitudes[0], longitudes[-1] - longitudes[0])
    return InitialGuess(longitudes[int(kick != 0) :], states, law, kick)
