"""A trajectory as a list of impulses and of burns at constant inertial thrust, which any tool can propagate.

Holding the thrust at its mean over each burn would drift by part of a revolution on a long spiral. So the burns come in
pairs, and the two Δv vectors of a pair are fitted to carry the trajectory's state at its start to the trajectory's
state at its end.
"""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.base.maths import Array
from trajopt.base.units import G0_KM_S2
from trajopt.exports.job import Job
from trajopt.exports.spacing import continuous_spans, subdivide, swept_angles
from trajopt.models.force_model import ForceModel
from trajopt.models.propulsion import Engine, mass_ratio, propellant_share
from trajopt.propagation.cartesian import BEGIN, END, INDEPENDENT, MASS, SIZE, TIME, R, V, segment_table
from trajopt.propagation.integrator import integrator
from trajopt.propagation.plan import Coast, Gap, Impulse, Leg, Plan, ThrustArc
from trajopt.propagation.propagate import propagate
from trajopt.propagation.trajectory import Sample, Trajectory

# The formats need a mass and an engine even where the design has none. These values do not change the motion.
_NOMINAL_MASS_KG = 1000.0
_NOMINAL_EXHAUST_KM_S = 3000 * G0_KM_S2

# The most that the orbit or the steering turns in one pair, in radians. The pair takes angle² / 72 more propellant than
# the smooth steering, here 0.03%. test_scipy_flies_the_manoeuvres_of_an_opm_to_the_same_end fails at 0.3.
_MAX_PAIR_ANGLE = 0.15
_FIT_ITERATIONS = 6  # each divides the error by about 12 / angle²; that test needs 3
_WEAK_THRUST = 0.02  # the share of the peak thrust below which a turn of the steering earns no more burns
_MIN_PAIR_S = 1e-5  # GMAT's clock resolves a few tenths of a microsecond
_NEGLIGIBLE = 1e-12  # a Δv under this share of the speed is rounding
_MIN_SHIFT = 1e-8  # a gap's shift under this share of the radius is the propagator's error, as in `aero-assist`
_SAME_MASS = 1e-9  # masses within this share of each other differ only by the propagator's error
_PROFILE = np.linspace(0, 1, 5)  # the shares of a burn at which its rising acceleration is tabulated


class Manoeuvres(NamedTuple):
    """A table with a row for each manoeuvre, in order of time and in EME2000 axes. An impulse lasts 0 s.

    A `Gap` of the plan is an impulse with an infinite exhaust speed, and may also shift the position.
    """

    t_s: Array
    duration_s: Array
    delta_v_km_s: Array  # the integral of the thrust acceleration
    exhaust_km_s: Array
    shift_km: Array
    initial_mass_kg: float

    @property
    def masses_kg(self) -> Array:
        """The mass before the first manoeuvre, and after each."""
        ratios = mass_ratio(norm(self.delta_v_km_s, axis=1), self.exhaust_km_s)
        return np.cumprod(np.append(self.initial_mass_kg, ratios))

    @property
    def propellant_kg(self) -> Array:
        return self.masses_kg[:-1] * propellant_share(norm(self.delta_v_km_s, axis=1), self.exhaust_km_s)

    @property
    def thrust_N(self) -> Array:
        """The thrust vector of each burn, and zero for an impulse."""
        timed, thrust = self.duration_s > 0, np.zeros_like(self.delta_v_km_s)
        size = 1e3 * self.propellant_kg[timed] * self.exhaust_km_s[timed] / self.duration_s[timed]
        thrust[timed] = self.delta_v_km_s[timed] * (size / norm(self.delta_v_km_s[timed], axis=1))[:, None]
        return thrust


def manoeuvres(job: Job, forces: ForceModel | None = None) -> Manoeuvres:
    """Build the table of a job's trajectory, with a nominal mass and engine where the design has none.

    The finite burns keep to the trajectory under these `forces`, which by default are the design's own.
    """
    model = job.problem.spacecraft_model
    impulses = _impulse_rows(job.trajectory, model.impulse_exhaust_km_s)
    table = np.vstack([impulses, _finite_burn_rows(job, forces or job.problem.force_model)])
    table = table[np.argsort(table[:, 0], kind="stable")]
    mass = float(job.trajectory.initial.mass_kg)
    if np.isnan(mass):
        mass = model.mass_kg or model.dry_mass_kg or _NOMINAL_MASS_KG
        isp_s = (model.engine.exhaust_km_s or _NOMINAL_EXHAUST_KM_S) / G0_KM_S2
        job.note(
            f"The design leaves the mass or the specific impulse open, so {mass:g} kg and "
            f"{isp_s:g} s stand in; the motion does not depend on them."
        )
    t, duration, exhaust = table[:, :3].T
    return Manoeuvres(t, duration, job.equatorial(table[:, 3:6]), exhaust, job.equatorial(table[:, 6:]), mass)


def fly(job: Job, table: Manoeuvres, forces: ForceModel) -> Trajectory:
    """Propagate the table open loop, as another tool will. The result is in the scenario's frame."""
    to_scenario, start = job.equatorial(np.eye(3)).T, job.trajectory.initial
    changes, forces = table.delta_v_km_s @ to_scenario, replace(forces, shadow=None)
    craft = replace(job.problem.spacecraft_model, mass_kg=table.initial_mass_kg, dry_mass_kg=None)
    legs: list[Leg] = []
    now_s = 0.0
    for is_timed, group in groupby(range(len(changes)), key=lambda row: table.duration_s[row] > 0):
        rows = list(group)
        if is_timed:  # one arc, with a segment for each burn and for the coast before it
            ends_s = np.column_stack([table.t_s[rows], (table.t_s + table.duration_s)[rows]]).ravel()
            burns = _accelerations(changes[rows], table.duration_s[rows], table.exhaust_km_s[rows])
            steering = np.stack([0 * burns, burns], axis=1).reshape(-1, *burns.shape[1:])
            knots = np.maximum.accumulate(np.append(0.0, ends_s - now_s))
            legs.append(ThrustArc(knots, steering, None, "acceleration", "inertial"))
            now_s += knots[-1]
        for row in () if is_timed else rows:
            legs.append(Coast(wait_s := max(table.t_s[row] - now_s, 0.0)))
            now_s, after = now_s + wait_s, job.trajectory.at(table.t_s[row])
            legs.append(Gap(after.r_km, after.v_km_s) if table.shift_km[row].any() else Impulse(changes[row]))
    return propagate(Plan(start.r_km, start.v_km_s, legs, duration_s=job.trajectory.duration_s), forces, craft)


def _impulse_rows(trajectory: Trajectory, impulse_exhaust_km_s: float | None) -> Array:
    """Rows of time, duration, exhaust speed, Δv and shift of position, for the impulses and the gaps."""
    rows = []

    def add(before: Sample, after: Sample, exhaust_km_s: float) -> None:
        change, shift = after.v_km_s - before.v_km_s, after.r_km - before.r_km
        moves = norm(shift) > _MIN_SHIFT * norm(before.r_km)
        if moves or norm(change) > _NEGLIGIBLE * norm(before.v_km_s):
            rows.append([before.t_s, 0.0, exhaust_km_s, *change, *(shift * moves)])

    before, after = trajectory.at(trajectory.breaks_s, "before"), trajectory.at(trajectory.breaks_s)
    jumps = ((before.v_km_s != after.v_km_s) | (before.r_km != after.r_km)).any(axis=1)
    for t in sorted({*trajectory.breaks_s[jumps].tolist(), *(burn.t_s for burn in trajectory.burns)}):
        state = trajectory.at(t, "before")  # any jump before, between or after the burns of this instant is a gap
        for burn in (burn for burn in trajectory.burns if burn.t_s == t):
            add(state, burn.before, np.inf)
            add(burn.before, burn.after, impulse_exhaust_km_s or _NOMINAL_EXHAUST_KM_S)
            state = burn.after
        add(state, trajectory.at(t), np.inf)
    return np.reshape(rows, (-1, 9))


def _finite_burn_rows(job: Job, forces: ForceModel) -> Array:
    """Rows as in `_impulse_rows` for the thrust arcs, two for each pair."""
    if not any(isinstance(leg, ThrustArc) for leg in job.solution.plan.legs):
        return np.empty((0, 9))
    starts, stops, delta_v = _pair_intervals(job)
    before, after = job.trajectory.at(starts), job.trajectory.at(stops, "before")
    half = (stops - starts) / 2
    exhaust = _exhaust_speeds(job.problem.spacecraft_model.engine, before, after, delta_v)
    changes = _fit_pairs(job, forces, before, after, exhaust) if len(half) else np.empty((2, 0, 3))
    rows = np.vstack(
        [np.column_stack([starts + n * half, half, exhaust, change, 0 * change]) for n, change in enumerate(changes)]
    )
    return rows[rows[:, 3:6].any(axis=1)]


def _exhaust_speeds(engine: Engine, before: Sample, after: Sample, delta_v: Array) -> Array:
    """The exhaust speed of each pair: the rated one if that explains the loss of mass, or else the one that does."""
    rated = engine.exhaust_km_s or _NOMINAL_EXHAUST_KM_S
    at_rated = before.mass_kg * mass_ratio(after.delta_v_km_s - before.delta_v_km_s, rated)
    if not engine.has_mass_flow or np.allclose(after.mass_kg, at_rated, rtol=_SAME_MASS, atol=0, equal_nan=True):
        return np.full(len(delta_v), rated)
    return delta_v / np.maximum(np.log(before.mass_kg / after.mass_kg), _NEGLIGIBLE**2)  # finite if no mass is lost


def _pair_intervals(job: Job) -> tuple[Array, Array, Array]:
    """Cut the thrust arcs into intervals for one pair each. Returns their starts, their stops and about their Δv."""
    trajectory = job.trajectory
    rows = trajectory.rows()
    accel = norm(rows.thrust_km_s2, axis=1)
    if not accel.any():
        return np.empty(0), np.empty(0), np.empty(0)
    scale = np.maximum(np.maximum(accel[:-1], accel[1:]), _WEAK_THRUST * accel.max())
    steering = norm(np.diff(rows.thrust_km_s2, axis=0), axis=1) / scale
    mass_loss = np.nan_to_num(-np.diff(np.log(rows.mass_kg)))
    # A pair is limited by whichever changes most: the place in the orbit, the thrust or the mass.
    angles = np.max([swept_angles(rows, job.problem.mu), steering, mass_loss], axis=0)
    span_of, t = subdivide(continuous_spans(trajectory, _MIN_PAIR_S), rows.t_s, angles / _MAX_PAIR_ANGLE, 1)
    inside = (np.diff(span_of) == 0) & (np.diff(t) >= _MIN_PAIR_S)
    starts, stops = t[:-1][inside], t[1:][inside]
    nodes = trajectory.at(starts), trajectory.at((starts + stops) / 2), trajectory.at(stops, "before")
    # Simpson's rule
    delta_v = np.array([1, 4, 1]) @ [norm(node.thrust_km_s2, axis=1) for node in nodes] * (stops - starts) / 6
    thrusting = delta_v > _NEGLIGIBLE * norm(nodes[0].v_km_s, axis=1)
    return starts[thrusting], stops[thrusting], delta_v[thrusting]


def _fit_pairs(job: Job, forces: ForceModel, before: Sample, after: Sample, exhaust: Array) -> Array:
    """The Δv of the first and of the second burn of every pair, in an array of shape (2, pairs, 3).

    This is shooting by Newton's method, with the Jacobian of motion without gravity: over two burns of length h, the
    position changes by h (3 Δv₁ + Δv₂) / 2 and the velocity by Δv₁ + Δv₂.
    """
    half = (after.t_s - before.t_s) / 2
    start = np.zeros((len(half), SIZE))
    start[:, R], start[:, V], start[:, TIME] = before.r_km, before.v_km_s, before.t_s
    start[:, MASS] = np.nan_to_num(before.mass_kg, nan=job.problem.spacecraft_model.mass_kg or 1.0)
    changes = np.zeros((2, len(half), 3))
    for _ in range(_FIT_ITERATIONS):
        middle = _propagate_burns(forces, start, changes[0], half, exhaust)
        end = _propagate_burns(forces, middle, changes[1], half, exhaust)
        r_error = (after.r_km - end[:, R]) / half[:, None]
        v_error = after.v_km_s - end[:, V]
        changes += [r_error - v_error / 2, 1.5 * v_error - r_error]
    return changes


def _accelerations(change: Array, seconds: Array, exhaust: Array) -> Array:
    """The acceleration along each burn of constant thrust, which rises as the mass falls."""
    size = norm(change, axis=1)
    burnt = propellant_share(size, exhaust)
    at_ignition = np.divide(exhaust * burnt, size, out=np.ones_like(size), where=size > 0) / seconds  # for each km/s
    return (at_ignition[:, None] / (1 - burnt[:, None] * _PROFILE))[:, :, None] * change[:, None]


def _propagate_burns(forces: ForceModel, start: Array, change: Array, seconds: Array, exhaust: Array) -> Array:
    """Propagate each row of `start` through a constant thrust."""
    knots = np.arange(len(change) + 1, dtype=float)
    arc = ThrustArc(knots, _accelerations(change, seconds, exhaust), None, "acceleration", "inertial")
    structure, pieces = segment_table(arc)
    pieces[:, BEGIN], pieces[:, END] = 0.0, seconds  # each piece is a burn of its own, from its own start
    start = start.copy()
    start[:, INDEPENDENT] = 0.0
    burns = integrator(replace(forces, shadow=None), Engine(None), structure)  # the burns already avoid the eclipses
    return burns.advance(start, pieces, burns.is_sunlit(start), seconds)
