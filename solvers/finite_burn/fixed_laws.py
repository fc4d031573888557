"""The steering laws that spend the propellant of an impulse over an arc about its apsis."""

import math

import numpy as np

from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.mission.method import Design
from trajopt.propagation.plan import Axes, ThrustArc
from trajopt.solvers.finite_burn.burn_setup import BurnSetup


def fixed_law(setup: BurnSetup, law: str) -> Design:
    """Spend the propellant of the impulse that meets the target over an arc centred on its apsis, by this law."""
    problem, orbit = setup.problem, setup.orbit
    anomaly, delta_v = _apsis_impulse(setup)
    duration = setup.burn_time_s(abs(delta_v))
    sign, summary = math.copysign(1.0, delta_v), {"impulsive_delta_v_km_s": abs(delta_v)}
    ignition = setup.anomaly_after(anomaly, -duration / 2)
    if setup.is_circular and problem.target_elements.argp is None and not problem.free_departure:
        ignition = orbit.true_anomaly  # every point is an apsis, so there is nothing to wait for
    elif ignition < setup.earliest:
        reason = f"is past the ignition at {math.degrees(ignition):.6g} degrees, and an open orbit does not return"
        raise InputError(reason, "initial.true_anomaly_deg")
    knots = np.array([0.0, duration])
    if law == "linear-pitch":
        sweep = math.tau * duration / setup.period_s or 2 * (anomaly - ignition)  # an open orbit has no period
        azimuths = sign * math.pi / 2 + np.array([sweep, -sweep]) / 2
        arc = ThrustArc(knots, np.column_stack([azimuths, np.zeros(2)])[None], law="angles")
        summary["pitch_rate_deg_s"] = math.degrees(sweep) / duration
    else:
        axes: Axes = "local" if law == "tangential" else "velocity"
        arc = ThrustArc(knots, np.array([[[0.0, sign, 0.0]]]), axes=axes)
    note = 'An estimate: it spends the propellant of the impulse, and falls short. steering = "optimal" arrives.'
    plan = setup.plan(ignition, arc, setup.craft.departure_mass_kg(abs(delta_v)))
    return Design(plan, summary, estimate=True, notes=[note])


def _apsis_impulse(setup: BurnSetup) -> tuple[float, float]:
    """The anomaly and signed size of the cheapest impulse along the track, at an apsis, that meets the target."""
    problem, orbit, target = setup.problem, setup.orbit, setup.problem.target_elements
    first = target.nearest(orbit).argp - orbit.argp if setup.is_circular and target.argp is not None else 0.0
    found = []
    for anomaly in (first, first + math.pi) if orbit.e < 1 else (first,):
        r, v = setup.state(anomaly)
        radius, speed = float(np.linalg.norm(r)), float(np.linalg.norm(v))
        for p in _semi_latus_recta(target, radius):
            wanted = math.sqrt(problem.mu * p) / radius
            if p and target.miss(r, v * wanted / speed, problem.mu) <= problem.tolerance:
                found.append((abs(wanted - speed), anomaly, wanted - speed))
    if not found:
        reason = (
            "a fixed steering law burns at an apsis and moves only the opposite one, which cannot give this "
            'orbit; state just the apsis to be moved, or use steering = "optimal"'
        )
        raise InputError(reason, "target")
    return min(found)[1:]


def _semi_latus_recta(target: TargetElements, radius: float) -> list[float]:
    """The p of each orbit that has an apsis at `radius` and one of the target's sizes, or 0 if there is none."""
    if target.p is not None:
        return [target.p]
    if opposite := target.apoapsis or target.periapsis:
        return [2 * radius * opposite / (radius + opposite)]
    if target.inverse_a is not None:
        return [max(radius * (2 - radius * target.inverse_a), 0.0)]
    return [] if target.e is None else [radius * (1 + target.e), max(radius * (1 - target.e), 0.0)]
