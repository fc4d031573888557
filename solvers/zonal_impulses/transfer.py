"""The two ends of a transfer on mean elements, and a sequence of coasts and impulses between them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import Classical, classical_to_cartesian
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, Expr, unit
from trajopt.mission.orbit import size_key
from trajopt.mission.problem import Problem
from trajopt.propagation.plan import Coast, Impulse, Leg, Plan
from trajopt.solvers.geometry.burn_points import anomaly_towards, stated_elements
from trajopt.solvers.zonal_impulses.model import INVERSE_A, LONGITUDE, SecularModel

_MIN_TILT = math.radians(0.1)  # of a plane from the singularity of the equinoctial elements
NO_PRIMER = "The primer vector is not given under forces.zonals: its test and advice hold for two-body motion alone."


class FreeDeparture(NamedTuple):
    """An initial orbit on which time 0 may fall anywhere. Its elements are in km, and are `mean` or osculating."""

    orbit: Classical
    mean: bool

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        if not problem.free_departure:
            return None
        return cls(stated_elements(problem, "initial"), bool(problem.initial_orbit.mean))

    def state_km(self, model: SecularModel, anomaly: Expr) -> tuple[Expr, Expr]:
        """The position and velocity that the stated elements give at a true anomaly."""
        return classical_to_cartesian(self.orbit._replace(true_anomaly=anomaly), model.units.mu_km3_s2)

    def osculating_km(self, model: SecularModel, anomaly: float) -> tuple[Array, Array]:
        state = self.state_km(model, anomaly)
        return model.mean_elements.to_osculating(*state) if self.mean else state

    def anomaly_towards(self, direction: Array) -> float:
        return anomaly_towards(self.orbit, direction)


class PointTarget(NamedTuple):
    """A state to meet at the time `duration`."""

    state: Array
    duration: float


class OrbitTarget(NamedTuple):
    """An orbit to reach anywhere, within `max_duration`. Its node and periapsis turn at `precession`, about z."""

    elements: TargetElements
    mean: bool
    precession: tuple[float, float]
    max_duration: float


@dataclass(frozen=True, eq=False)
class Transfer:
    """What is asked for, in the units of `model`."""

    model: SecularModel
    start: Array
    free_departure: FreeDeparture | None
    target: PointTarget | OrbitTarget
    typical_cost: float = 1.0  # scales the NLP
    min_radius: float = -math.inf  # of each orbit between two impulses
    low_ends: tuple[bool, ...] = (False, False)  # whether the start and the end lie at about that radius
    max_end_coasts: tuple[float, ...] = (math.inf, math.inf)  # the durations of the first and the last coast
    max_first_angle: float = math.inf  # of the first coast
    half_turns: int = 0  # so many coasts before the last impulse sweep between a quarter and three quarters of a turn
    via_radii: tuple[float, ...] = ()  # of the impulses between the first and the last, where they are given

    def low_coasts(self, count: int) -> list[int]:
        """Which of so many coasts between impulses join an end that lies at the least radius.

        Such an orbit has its periapsis at that end and may be lower at the next, so it is left within a revolution.
        """
        return sorted({n for n, is_low in zip((0, count - 1), self.low_ends, strict=True) if is_low})

    def heights(self, starts: list[Expr], durations: list[Expr]) -> list[Expr]:
        """How far the orbit of each coast between impulses stays above the least radius, as the model has it."""
        model, low = self.model, self.low_coasts(len(starts))
        lowest = [model.lowest(start, duration) for start, duration in zip(starts, durations, strict=True)]
        return [radii - self.min_radius + (n in low) * model.radius_swing for n, radii in enumerate(lowest)]


@dataclass(frozen=True, eq=False)
class Sequence:
    """Coasts, the first and last of which may be empty, with an impulse between each and the next."""

    starts: Array  # the state at the start of each coast
    ends: Array
    durations: Array
    impulses: Array  # a row for each, in the RTN frame
    departure_anomaly: float = 0.0  # on the initial orbit, if the departure is free

    @classmethod
    def flown(cls, transfer: Transfer, angles: Array, impulses: Array, departure_anomaly: float = 0.0) -> Self:
        """The sequence that the model gives for these impulses and angles of coast. It need not reach the target."""
        model, state, rows = transfer.model, transfer.start, []
        if transfer.free_departure:
            state = model.state_of(*transfer.free_departure.osculating_km(model, departure_anomaly))
        with np.errstate(all="ignore"):  # an impulse that escapes gives NaN
            for angle, impulse in zip(angles, [*impulses, np.zeros(3)], strict=True):
                rows.append((state, *model.coast_through(state, angle)))
                state = model.impulse(rows[-1][1], impulse)
        starts, ends, durations = map(np.array, zip(*rows, strict=True))
        return cls(starts, ends, durations, np.array(impulses), departure_anomaly)

    @classmethod
    def like_two_body(cls, transfer: Transfer, r: Array, v: Array, durations: Array, impulses: Array) -> Self:
        """The sequence whose coasts sweep the same angles as two-body ones from this state do. Units are canonical."""
        model, free = transfer.model, transfer.free_departure
        point_mass = replace(model, zonals=(0.0, 0.0, 0.0))
        state, angles = model.keplerian_state(r, v), []
        with np.errstate(all="ignore"):
            for duration, impulse in zip(durations, [*impulses, np.zeros(3)], strict=True):
                end = point_mass.coast_for(state, duration)
                angles.append(max(end[LONGITUDE] - state[LONGITUDE], 0.0))
                state = model.impulse(end, impulse)
        return cls.flown(transfer, np.array(angles), impulses, free.anomaly_towards(r) if free else 0.0)

    @property
    def angles(self) -> Array:
        """The true longitude that each coast sweeps, with its whole turns."""
        return self.ends[:, LONGITUDE] - self.starts[:, LONGITUDE]

    @property
    def magnitudes(self) -> Array:
        return norm(self.impulses, axis=1)

    @property
    def cost(self) -> float:
        return float(self.magnitudes.sum())

    def with_impulse(self, transfer: Transfer, coast: int, angle: float, impulse: Array) -> Self:
        """A copy with one more impulse, an angle into a coast. The later states are not corrected for it."""
        state, elapsed = transfer.model.coast_through(self.starts[coast], angle)
        durations = np.insert(self.durations, coast, elapsed)
        durations[coast + 1] -= elapsed
        starts, ends = np.insert(self.starts, coast + 1, state, axis=0), np.insert(self.ends, coast, state, axis=0)
        impulses = np.insert(self.impulses, coast, impulse, axis=0)
        return type(self)(starts, ends, durations, impulses, self.departure_anomaly)

    def without_impulse(self, n: int) -> Self:
        """A copy with impulse `n` dropped, and the coasts on either side of it joined."""
        durations = np.delete(self.durations, n + 1)
        durations[n] += self.durations[n + 1]
        starts, ends = np.delete(self.starts, n + 1, axis=0), np.delete(self.ends, n, axis=0)
        return type(self)(starts, ends, durations, np.delete(self.impulses, n, axis=0), self.departure_anomaly)

    def plan(self, transfer: Transfer, initial_state: tuple[Array, Array]) -> Plan:
        """The sequence in km and s, with a leg for every coast."""
        model, units = transfer.model, transfer.model.units
        if transfer.free_departure:
            initial_state = transfer.free_departure.osculating_km(model, self.departure_anomaly)
        coasts = [Coast(max(duration, 0.0) * units.time_s) for duration in self.durations]
        legs: list[Leg] = [coasts[0]]
        for impulse, coast in zip(self.impulses, coasts[1:], strict=True):
            legs += [Impulse(impulse * units.speed_km_s, "local"), coast]
        return Plan(*initial_state, legs)


def model_between(problem: Problem, start: tuple[Array, Array], end: tuple[Array, Array]) -> SecularModel:
    """The model for a transfer between two states. Its unit of length is the distance of the first."""
    poles = np.array([unit(np.cross(*start)), unit(np.cross(*end))])
    model = SecularModel.about(problem.force_model, float(norm(start[0])), poles.sum(axis=0))
    if (poles @ model.axes[:, 2]).min() < -math.cos(_MIN_TILT):
        reason = "is not modelled between two orbits that go opposite ways round the equator; tilt one of them"
        raise InputError(reason, "forces.zonals")
    return model


def closed_state(problem: Problem, table: str, model: SecularModel, r_km: Array, v_km_s: Array) -> Array:
    """The model's state of an end. Raises `InputError` unless its orbit is an ellipse."""
    with np.errstate(all="ignore"):
        state = model.state_of(r_km, v_km_s)
    if not (np.isfinite(state).all() and state[INVERSE_A] > 0):
        reason = f"under forces.zonals, {problem.name} needs an ellipse that stays well short of escape"
        raise InputError(reason, f"{table}.{size_key(getattr(problem, table))}")
    return state
