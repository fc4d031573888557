"""The steering laws that spend the propellant of an impulse over an arc about its apsis."""

import math

import numpy as np

from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.mission.method import Design
from trajopt.propagation.plan import Axes, ThrustArc
from trajopt.solvers.finite_burn.setting import Setting


def fixed_law(setting: Setting, law: str) -> Design:
    """Spends the impulse's propellant over an arc centred on the apsis."""
    problem, orbit = setting.problem, setting.orbit
    anomaly, change = _apsis_impulse(setting)
    duration = setting.burn_time_s(abs(change))
    sign, summary = math.copysign(1.0, change), {"impulsive_delta_v_km_s": abs(change)}
    ignition = setting.anomaly_after(anomaly, -duration / 2)
    if setting.is_circular and problem.target_elements.argp is None and not problem.free_departure:
        ignition = orbit.true_anomaly  # every point is an apsis, so there is nothing to wait for
    elif ignition < setting.earliest:
        reason = f"is past the ignition at {math.degrees(ignition):.6g} degrees, and an open orbit does not return"
        raise InputError(reason, "initial.true_anomaly_deg")
    knots = np.array([0.0, duration])
    if law == "linear-pitch":
        sweep = math.tau * duration / setting.period_s or 2 * (anomaly - ignition)  # an open orbit has no period
        azimuths = sign * math.pi / 2 + np.array([sweep, -sweep]) / 2
        arc = ThrustArc(knots, np.column_stack([azimuths, np.zeros(2)])[None], law="angles")
        summary["pitch_rate_deg_s"] = math.degrees(sweep) / duration
    else:
        axes: Axes = "local" if law == "tangential" else "velocity"
        arc = ThrustArc(knots, np.array([[[0.0, sign, 0.0]]]), axes=axes)
    note = 'An estimate: it spends the propellant of the impulse, and falls short. steering = "optimal" arrives.'
    return Design(setting.plan(ignition, arc), summary, estimate=True, notes=[note])


def _apsis_impulse(setting: Setting) -> tuple[float, float]:
    """The anomaly and signed size of the cheapest impulse along the track, at an apsis, that meets the goal."""
    problem, orbit, goal = setting.problem, setting.orbit, setting.problem.target_elements
    first = goal.nearest(orbit).argp - orbit.argp if setting.is_circular and goal.argp is not None else 0.0
    found = []
    for anomaly in (first, first + math.pi) if orbit.e < 1 else (first,):
        r, v = setting.state(anomaly)
        radius, speed = float(np.linalg.norm(r)), float(np.linalg.norm(v))
        for p in _semi_latus_recta(goal, radius):
            wanted = math.sqrt(problem.mu * p) / radius
            if p and max(goal.misses(r, v * wanted / speed, problem.mu).values()) <= problem.tolerance:
                found.append((abs(wanted - speed), anomaly, wanted - speed))
    if not found:
        reason = (
            "a fixed steering law burns at an apsis and moves only the opposite one, which cannot give this "
            'orbit; state just the apsis to be moved, or use steering = "optimal"'
        )
        raise InputError(reason, "target")
    return min(found)[1:]


def _semi_latus_recta(goal: TargetElements, radius: float) -> list[float]:
    """Of the orbits that have an apsis at `radius` and one of the goal's sizes; 0 where there is none."""
    if goal.p is not None:
        return [goal.p]
    if opposite := goal.apoapsis or goal.periapsis:
        return [2 * radius * opposite / (radius + opposite)]
    if goal.inverse_a is not None:
        return [max(radius * (2 - radius * goal.inverse_a), 0.0)]
    return [] if goal.e is None else [radius * (1 + goal.e), max(radius * (1 - goal.e), 0.0)]
