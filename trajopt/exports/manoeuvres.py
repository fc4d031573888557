"""A flight as a list of impulses and of burns at constant inertial thrust, which any tool can fly.

Holding the thrust at its mean over each piece would drift by a share of a turn on a long spiral. So the pieces come in
pairs, and the six numbers of a pair are fitted to carry the flight's state at its start to the flight's state at its
end. What error is left is the other tool's own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.base.maths import Array
from trajopt.base.units import G0_KM_S2
from trajopt.exports.job import Job
from trajopt.exports.spacing import continuous_spans, subdivide, swept_angles
from trajopt.models.propulsion import Engine
from trajopt.propagation.cartesian import BEGIN, CLOCK, END, MASS, SIZE, TIME, R, V, pieces_of
from trajopt.propagation.integrator import integrator
from trajopt.propagation.plan import ThrustArc
from trajopt.propagation.trajectory import Sample, Trajectory

# For a design that needs no mass or no engine, as the formats do. They change nothing in the motion.
_NOMINAL_MASS_KG = 1000.0
_NOMINAL_ISP_S = 3000.0

_MAX_PAIR_ANGLE = 0.15  # radians of orbit or of steering to a pair, which then takes 0.03% more propellant: turn² / 72
_WEAK_THRUST = 0.02  # of the peak thrust, below which a change of direction is not worth more pieces
_MIN_PAIR_S = 1e-5  # GMAT's clock resolves a few tenths of a microsecond
_NEGLIGIBLE = 1e-12  # a change of velocity over the speed
_MIN_SHIFT = 1e-8  # of the radius: a gap that was meant to stay put moves by the error of the flight before it
_FIT_ITERATIONS = 6  # each gains a factor of about turn² / 12
_PROFILE = np.linspace(0, 1, 5)  # where the rise of the acceleration along a piece is tabulated


class Manoeuvres(NamedTuple):
    """A row for each, in order of time and in EME2000 axes. An impulse lasts 0 s.

    A gap in the flight is an impulse with an infinite exhaust speed, and may also shift the position.
    """

    t_s: Array
    duration_s: Array
    delta_v_km_s: Array  # the integral of the thrust acceleration
    exhaust_km_s: Array
    shift_km: Array
    initial_mass_kg: float

    @property
    def masses_kg(self) -> Array:
        """Before the first, and after each."""
        return self.initial_mass_kg * np.exp(-np.append(0.0, np.cumsum(self._log_ratios)))

    @property
    def propellant_kg(self) -> Array:
        return -self.masses_kg[:-1] * np.expm1(-self._log_ratios)

    @property
    def thrust_N(self) -> Array:
        """Zero for an impulse."""
        timed, thrust = self.duration_s > 0, np.zeros_like(self.delta_v_km_s)
        size = 1e3 * self.propellant_kg[timed] * self.exhaust_km_s[timed] / self.duration_s[timed]
        thrust[timed] = self.delta_v_km_s[timed] * (size / norm(self.delta_v_km_s[timed], axis=1))[:, None]
        return thrust

    @property
    def _log_ratios(self) -> Array:
        return norm(self.delta_v_km_s, axis=1) / self.exhaust_km_s


def manoeuvres(job: Job) -> Manoeuvres:
    problem, trajectory = job.solution.problem, job.solution.trajectory
    table = np.vstack(
        [_impulse_rows(trajectory, problem.spacecraft_model.impulse_exhaust_km_s), _finite_burn_rows(job)]
    )
    table = table[np.argsort(table[:, 0], kind="stable")]
    mass = float(trajectory.initial.mass_kg)
    if np.isnan(mass):
        craft = problem.spacecraft
        mass = craft.mass_kg or craft.dry_mass_kg or _NOMINAL_MASS_KG
        job.note(
            f"The design leaves the mass or the specific impulse open, so {mass:g} kg and "
            f"{craft.isp_s or _NOMINAL_ISP_S:g} s stand in; the motion does not depend on them."
        )
    t, duration, exhaust = table[:, :3].T
    return Manoeuvres(t, duration, job.equatorial(table[:, 3:6]), exhaust, job.equatorial(table[:, 6:]), mass)


def _impulse_rows(trajectory: Trajectory, impulse_exhaust_km_s: float | None) -> Array:
    """Rows of time, duration, exhaust speed, change of velocity and shift, for the impulses and the gaps."""
    rows = []

    def add(before: Sample, after: Sample, exhaust_km_s: float) -> None:
        change, shift = after.v_km_s - before.v_km_s, after.r_km - before.r_km
        moves = norm(shift) > _MIN_SHIFT * norm(before.r_km)
        if moves or norm(change) > _NEGLIGIBLE * norm(before.v_km_s):
            rows.append([before.t_s, 0.0, exhaust_km_s, *change, *(shift * moves)])

    before, after = trajectory.at(trajectory.breaks_s, "before"), trajectory.at(trajectory.breaks_s)
    jumps = ((before.v_km_s != after.v_km_s) | (before.r_km != after.r_km)).any(axis=1)
    for t in sorted({*trajectory.breaks_s[jumps].tolist(), *(burn.t_s for burn in trajectory.burns)}):
        state = trajectory.at(t, "before")
        for burn in (burn for burn in trajectory.burns if burn.t_s == t):
            add(state, burn.before, np.inf)
            add(burn.before, burn.after, impulse_exhaust_km_s or _NOMINAL_ISP_S * G0_KM_S2)
            state = burn.after
        add(state, trajectory.at(t), np.inf)
    return np.reshape(rows, (-1, 9))


def _finite_burn_rows(job: Job) -> Array:
    """Rows as in `_impulse_rows`, two for each pair."""
    trajectory, craft = job.solution.trajectory, job.solution.problem.spacecraft
    if not any(isinstance(leg, ThrustArc) for leg in job.solution.plan.legs):
        return np.empty((0, 9))
    starts, stops, delta_v = _pair_intervals(job)
    before, after = trajectory.at(starts), trajectory.at(stops, "before")
    half = (stops - starts) / 2
    exhaust = np.full(len(half), craft.exhaust_km_s or _NOMINAL_ISP_S * G0_KM_S2)
    if craft.power_kW and not craft.isp_s:  # the exhaust speed follows the thrust, and is huge where that is weak
        exhaust = delta_v / np.maximum(np.log(before.mass_kg / after.mass_kg), _NEGLIGIBLE**2)
    changes = _fit_pairs(job, before, after, exhaust) if len(half) else np.empty((2, 0, 3))
    rows = np.vstack(
        [np.column_stack([starts + n * half, half, exhaust, change, 0 * change]) for n, change in enumerate(changes)]
    )
    return rows[rows[:, 3:6].any(axis=1)]


def _pair_intervals(job: Job) -> tuple[Array, Array, Array]:
    """When each pair starts and stops, and about what Δv it spends."""
    trajectory = job.solution.trajectory
    rows = trajectory.rows()
    accel = norm(rows.thrust_km_s2, axis=1)
    if not accel.any():
        return np.empty(0), np.empty(0), np.empty(0)
    scale = np.maximum(np.maximum(accel[:-1], accel[1:]), _WEAK_THRUST * accel.max())
    steering = norm(np.diff(rows.thrust_km_s2, axis=0), axis=1) / scale
    mass_loss = np.nan_to_num(-np.diff(np.log(rows.mass_kg)))
    angles = np.max([swept_angles(rows, job.solution.problem.mu), steering, mass_loss], axis=0)
    span_of, t = subdivide(continuous_spans(trajectory, _MIN_PAIR_S), rows.t_s, angles / _MAX_PAIR_ANGLE, 1)
    inside = (np.diff(span_of) == 0) & (np.diff(t) >= _MIN_PAIR_S)
    starts, stops = t[:-1][inside], t[1:][inside]
    nodes = trajectory.at(starts), trajectory.at((starts + stops) / 2), trajectory.at(stops, "before")
    delta_v = np.array([1, 4, 1]) @ [norm(node.thrust_km_s2, axis=1) for node in nodes] * (stops - starts) / 6
    thrusting = delta_v > _NEGLIGIBLE * norm(nodes[0].v_km_s, axis=1)
    return starts[thrusting], stops[thrusting], delta_v[thrusting]


def _fit_pairs(job: Job, before: Sample, after: Sample, exhaust: Array) -> Array:
    """The change of velocity of the first and the second piece of every pair. Each correction ignores gravity."""
    half = (after.t_s - before.t_s) / 2
    start = np.zeros((len(half), SIZE))
    start[:, R], start[:, V], start[:, TIME] = before.r_km, before.v_km_s, before.t_s
    start[:, MASS] = np.nan_to_num(before.mass_kg, nan=job.solution.problem.spacecraft.mass_kg or 1.0)
    changes = np.zeros((2, len(half), 3))
    for _ in range(_FIT_ITERATIONS):
        end = _propagate_burns(job, _propagate_burns(job, start, changes[0], half, exhaust), changes[1], half, exhaust)
        drift, slip = (after.r_km - end[:, R]) / half[:, None], after.v_km_s - end[:, V]
        changes += [drift - slip / 2, 1.5 * slip - drift]
    return changes


def _propagate_burns(job: Job, start: Array, change: Array, seconds: Array, exhaust: Array) -> Array:
    """The states after a constant thrust, under which the acceleration rises as the mass falls."""
    size = norm(change, axis=1)
    burnt = -np.expm1(-size / exhaust)
    first = np.divide(exhaust * burnt, size, out=np.ones_like(size), where=size > 0) / seconds
    profile = first[:, None] / (1 - burnt[:, None] * _PROFILE)
    knots = np.arange(len(size) + 1, dtype=float)
    arc = ThrustArc(knots, profile[:, :, None] * change[:, None], None, "acceleration", "inertial")
    form, pieces = pieces_of(arc)
    pieces[:, BEGIN], pieces[:, END] = 0.0, seconds
    start = start.copy()
    start[:, CLOCK] = 0.0
    force_model = replace(job.solution.problem.force_model, shadow=None)
    return integrator(force_model, Engine(None), form).advance(start, pieces, np.ones(len(size)), seconds)
