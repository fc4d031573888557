"""The method that flies Edelbaum's yaw law between circular orbits, as an estimate."""

import math

import numpy as np

from trajopt.astro.edelbaum import MAX_PLANE_CHANGE, Edelbaum, spiral_between
from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import TAU, Array, local_axes
from trajopt.base.units import DAY_S
from trajopt.mission.low_thrust import LowThrustProblem, check_revolutions
from trajopt.mission.method import Design, Method, Options
from trajopt.models.spacecraft import Spacecraft
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.solvers.edelbaum_spiral import Course, course

_NEARLY_CIRCULAR = 0.1  # eccentricity up to which the Δv of an ignored ellipse is a few per cent of the speed
_WEAK_THRUST = 0.02  # of gravity: past this the orbit is no longer nearly a circle, and longitude is no safe clock


def _design(problem: LowThrustProblem, options: Options, guess: None) -> Design:
    r, v = problem.initial_state()
    start = Classical(*map(float, cartesian_to_classical(r, v, problem.mu)))
    end = problem.target_elements.nearest(start)
    spiral, node = spiral_between(start, end, problem.mu)
    _check_in_reach(problem, start, end, spiral)
    mass = problem.spacecraft_model.departure_mass_kg(spiral.delta_v)
    path = course(spiral, problem.spacecraft, mass or 1.0, problem.mu)
    check_revolutions(path.swept[-1] / TAU)
    duration = float(path.t_s[-1])
    if duration > (problem.fixed_time_s or problem.max_time_s or math.inf):
        key = "time_of_flight" if problem.fixed_time_s else "max_time_of_flight"
        raise NoSolution(f"{key}: Edelbaum's spiral takes {duration / DAY_S:.6g} days; allow that, or raise the thrust")

    axes, strongest = local_axes(r, v), float(path.thrust_over_gravity.max())
    past_node = math.atan2(-node @ axes[:, 1], node @ axes[:, 0])
    by_longitude = spiral.turn > 0 and strongest < _WEAK_THRUST
    plan = Plan(r, v, [], mass, problem.fixed_time_s)
    if duration:
        arc = _steering(spiral, path, past_node, axes[:, 2] if by_longitude else None, not problem.fixed_time_s)
        plan = Plan(r, v, [arc], mass, problem.fixed_time_s or duration)
    notes = []
    if max(start.e, end.e) > 1e-6:
        notes.append("Edelbaum's formula takes both orbits as circles of the same semi-major axes.")
    if duration and strongest >= _WEAK_THRUST:
        notes.append(f"Edelbaum's formula assumes weak thrust, but here it reaches {strongest:.2g} of gravity.")
    histories = _histories(spiral, path, axes[:, 2], node, problem.mu)
    return Design(plan, _summary(spiral, problem.spacecraft, mass), True, notes, histories=histories)


def _check_in_reach(problem: LowThrustProblem, start: Classical, end: Classical, spiral: Edelbaum) -> None:
    advice = "use method qlaw or collocation"
    for table, orbit in (("initial", start), ("target", end)):
        if orbit.e > _NEARLY_CIRCULAR:
            raise InputError(f"Edelbaum's formula is for circular orbits, and e is {orbit.e:.3g}; {advice}", table)
    if problem.target.argp_deg is not None and not problem.target_elements.is_circular:
        raise InputError(f"Edelbaum's formula cannot place a periapsis; {advice}", "target.argp_deg")
    if spiral.turn >= MAX_PLANE_CHANGE:
        reason = f"Edelbaum's formula turns the plane by less than 114.6°, not {math.degrees(spiral.turn):.5g}°"
        raise InputError(f"{reason}; {advice}", "target.i_deg")


def _steering(spiral: Edelbaum, path: Course, past_node: float, pole: Array | None, run_on: bool) -> ThrustArc:
    """A piece for each half revolution about a node. By longitude it may `run_on`, for the plan's duration to cut."""
    total = path.swept[-1] + (math.pi if run_on and pole is not None else 0.0)
    flips = np.arange((math.pi / 2 - past_node) % math.pi, total, math.pi) if spiral.turn else np.empty(0)
    knots = np.concatenate([[0.0], flips, [total]])
    side = np.sign(np.cos(past_node + (knots[:-1] + knots[1:]) / 2))[:, None]
    clock = path.swept
    if pole is None:
        knots, clock = np.interp(knots, path.swept, path.t_s), path.t_s
    spent = np.interp(np.linspace(knots[:-1], knots[1:], 3, axis=1), clock, path.spent_km_s)
    yaw = spiral.yaw(spent)
    return ThrustArc(knots, np.stack([np.zeros_like(yaw), np.cos(yaw), side * np.sin(yaw)], axis=-1), pole=pole)


def _summary(spiral: Edelbaum, craft: Spacecraft, mass_kg: float | None) -> dict[str, float]:
    accel = craft.max_accel_km_s2(mass_kg)
    found = {
        "initial_speed_km_s": spiral.initial_speed,
        "final_speed_km_s": spiral.final_speed,
        "plane_change_deg": math.degrees(spiral.turn),
        "initial_yaw_deg": math.degrees(spiral.initial_yaw),
        "initial_accel_m_s2": 1e3 * accel,
    }
    if craft.max_thrust_N:
        found |= {"thrust_N": craft.max_thrust_N, "time_at_initial_accel_s": spiral.delta_v / accel}
    return found


def _histories(spiral: Edelbaum, path: Course, pole: Array, node: Array, mu: float) -> dict[str, Array]:
    spent = path.spent_km_s[::10]
    turned, speed = spiral.turned(spent), spiral.speed(spent)
    x, y, z = np.outer(pole, np.cos(turned)) + np.outer(np.cross(node, pole), np.sin(turned))
    return {
        "t_s": path.t_s[::10],
        "yaw_deg": np.degrees(spiral.yaw(spent)),
        "i_deg": np.degrees(np.arctan2(np.hypot(x, y), z)),
        "speed_km_s": speed,
        "a_km": mu / speed**2,
    }


METHOD = Method(_design, models=frozenset({"thrust_direction"}))
