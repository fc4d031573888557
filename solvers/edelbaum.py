"""Edelbaum's estimate of a transfer between inclined circular orbits, flown with his yaw law.

The closed form is in astro/edelbaum.py. Here it is timed for the spacecraft's engine and written as a steering table.
"""

import math
from typing import NamedTuple

import numpy as np

from trajopt.astro.edelbaum import MAX_PLANE_CHANGE, Edelbaum, spiral_between
from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import TAU, Array, local_axes, midpoints, running_sum
from trajopt.mission.low_thrust import LowThrustProblem, check_revolutions
from trajopt.mission.method import Design, Method, Options
from trajopt.models.propulsion import ConstantThrust, Engine
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.results.near_miss import time_advice

_MAX_ECCENTRICITY = 0.1  # of an orbit taken as a circle; the Δv that this ignores is a few per cent of the speed
# Thrust over gravity. Above this the orbit does not stay near a circle, and the longitude is not the predicted one, so
# the steering goes by time (test_strong_thrust_spends_the_formulas_delta_v).
_MAX_WEAK_THRUST = 0.02
_SAMPLES = 2001  # along the spiral, for its time and angle; every tenth is a row of the histories


class SpiralSamples(NamedTuple):
    """The progress along a spiral, at even steps of Δv."""

    delta_v_km_s: Array
    t_s: Array
    angle: Array  # radians travelled about the body
    thrust_over_gravity: Array


def sample_spiral(spiral: Edelbaum, engine: Engine, mass_kg: float, mu: float) -> SpiralSamples:
    """Time a spiral, whose speeds are in km/s, at the engine's rated thrust and from this mass at departure."""
    with_midpoints = np.linspace(0, spiral.delta_v, 2 * _SAMPLES - 1)
    masses = np.maximum(engine.mass_after(mass_kg, with_midpoints), 1e-150)  # an absurd Δv underflows
    accel = np.broadcast_to(engine.rated_accel_km_s2(masses), with_midpoints.shape)
    delta_v = with_midpoints[::2]
    durations = np.diff(delta_v) / 6 * (1 / accel[:-1:2] + 4 / accel[1::2] + 1 / accel[2::2])  # Simpson's rule
    speed = spiral.speed(delta_v)
    mean_motion = speed**3 / mu
    t_s, angle = running_sum(durations), running_sum(durations * midpoints(mean_motion))
    return SpiralSamples(delta_v, t_s, angle, accel[::2] / np.maximum(mean_motion * speed, 1e-150))


def _design(problem: LowThrustProblem, options: Options, guess: None) -> Design:
    r, v = problem.initial_state()
    start = Classical(*map(float, cartesian_to_classical(r, v, problem.mu)))
    end = problem.target_elements.nearest(start)
    spiral, node = spiral_between(start, end, problem.mu)
    _check_formula_applies(problem, start, end, spiral)
    engine, mass_kg = problem.spacecraft_model.engine, problem.spacecraft_model.departure_mass_kg(spiral.delta_v)
    samples = sample_spiral(spiral, engine, mass_kg or 1.0, problem.mu)
    check_revolutions(samples.angle[-1] / TAU)
    duration = float(samples.t_s[-1])
    if duration > (problem.fixed_time_s or problem.max_time_s or math.inf):
        opening, needed = time_advice(problem, duration)
        raise NoSolution(f"{opening}; Edelbaum's spiral takes {needed}. Allow that long, or raise the thrust")

    radial, along_track, pole = local_axes(r, v).T
    past_node = math.atan2(-node @ along_track, node @ radial)
    strongest = float(samples.thrust_over_gravity.max())
    by_longitude = spiral.turn > 0 and strongest < _MAX_WEAK_THRUST
    # Steering by longitude need not end on time. It gets half a revolution more, which the plan's duration cuts off.
    extra_angle = math.pi if by_longitude and not problem.fixed_time_s else 0.0
    arcs = [_yaw_arc(spiral, samples, past_node, pole if by_longitude else None, extra_angle)] if duration else []
    plan = Plan(r, v, arcs, mass_kg, problem.fixed_time_s or duration or None)
    notes = []
    if max(start.e, end.e) > 1e-6:
        notes.append("Edelbaum's formula takes both orbits as circles of the same semi-major axes.")
    if duration and strongest >= _MAX_WEAK_THRUST:
        notes.append(f"Edelbaum's formula assumes weak thrust, but here it reaches {strongest:.2g} of gravity.")
    histories = _histories(spiral, samples, pole, node, problem.mu)
    return Design(plan, _summary(spiral, engine, mass_kg), estimate=True, notes=notes, histories=histories)


def _check_formula_applies(problem: LowThrustProblem, start: Classical, end: Classical, spiral: Edelbaum) -> None:
    advice = "use method qlaw or collocation"
    for table, orbit in (("initial", start), ("target", end)):
        if orbit.e > _MAX_ECCENTRICITY:
            raise InputError(f"Edelbaum's formula is for circular orbits, and e is {orbit.e:.3g}; {advice}", table)
    if problem.target.argp_deg is not None and not problem.target_elements.is_circular:
        raise InputError(f"Edelbaum's formula cannot place a periapsis; {advice}", "target.argp_deg")
    if spiral.turn >= MAX_PLANE_CHANGE:
        reason = f"Edelbaum's formula turns the plane by less than 114.6°, not {math.degrees(spiral.turn):.5g}°"
        raise InputError(f"{reason}; {advice}", "target.i_deg")


def _yaw_arc(spiral: Edelbaum, samples: SpiralSamples, past_node: float, pole: Array | None, extra: float) -> ThrustArc:
    """Tabulate the yaw law, with a piece for each half revolution about a node, since the yaw flips between them.

    The spacecraft starts `past_node` radians after the node, and the table runs `extra` radians past the spiral's end.
    Its knots are longitudes about `pole`, or times if there is none.
    """
    total = samples.angle[-1] + extra
    flips = np.arange((math.pi / 2 - past_node) % math.pi, total, math.pi) if spiral.turn else np.empty(0)
    knots = np.concatenate([[0.0], flips, [total]])
    sign = np.sign(np.cos(past_node + midpoints(knots)))[:, None]
    clock = samples.angle
    if pole is None:
        knots, clock = np.interp(knots, samples.angle, samples.t_s), samples.t_s
    yaw = spiral.yaw(np.interp(np.linspace(knots[:-1], knots[1:], 3, axis=1), clock, samples.delta_v_km_s))
    return ThrustArc(knots, np.stack([np.zeros_like(yaw), np.cos(yaw), sign * np.sin(yaw)], axis=-1), pole=pole)


def _summary(spiral: Edelbaum, engine: Engine, mass_kg: float | None) -> dict[str, float]:
    accel = engine.rated_accel_km_s2(mass_kg)
    summary = {
        "initial_speed_km_s": spiral.initial_speed,
        "final_speed_km_s": spiral.final_speed,
        "plane_change_deg": math.degrees(spiral.turn),
        "initial_yaw_deg": math.degrees(spiral.initial_yaw),
        "initial_accel_m_s2": 1e3 * accel,
    }
    if isinstance(engine, ConstantThrust):
        summary |= {"thrust_N": engine.thrust_N, "time_at_initial_accel_s": spiral.delta_v / accel}
    return summary


def _histories(spiral: Edelbaum, samples: SpiralSamples, pole: Array, node: Array, mu: float) -> dict[str, Array]:
    """The closed form against time. The inclination is that of the first `pole`, turned about the `node`."""
    delta_v = samples.delta_v_km_s[::10]
    turned, speed = spiral.turned(delta_v), spiral.speed(delta_v)
    x, y, z = np.outer(pole, np.cos(turned)) + np.outer(np.cross(node, pole), np.sin(turned))
    return {
        "t_s": samples.t_s[::10],
        "yaw_deg": np.degrees(spiral.yaw(delta_v)),
        "i_deg": np.degrees(np.arctan2(np.hypot(x, y), z)),
        "speed_km_s": speed,
        "a_km": mu / speed**2,
    }


METHOD = Method(_design, models=frozenset({"thrust_direction"}))
