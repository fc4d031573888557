"""Parts of a summary that describe impulses and the orbits between them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.astro.kepler import period
from trajopt.base.maths import TAU, Array, local_axes, unit
from trajopt.base.units import DAY_S
from trajopt.models.bodies import Body
from trajopt.models.force_model import ForceModel
from trajopt.propagation.trajectory import Burn, Sample

_NOISE = 1e-8  # an eccentricity, angle or share of an impulse that is integration error and defines no direction
_DEGENERATE = 1e-9  # an angular momentum or an energy, over its natural size, that is no different from zero


def reported_elements(r: Array, v: Array, mu: float) -> Classical:
    """The elements of a propagated state, made exactly circular or equatorial where they are so within `_NOISE`."""
    p, e, i, raan, argp, anomaly = map(float, cartesian_to_classical(r, v, mu))
    if math.sin(i) < _NOISE:
        i, raan, argp = round(i / math.pi) * math.pi, 0.0, argp + math.copysign(1, math.cos(i)) * raan
    if e < _NOISE:
        e, argp, anomaly = 0.0, 0.0, argp + anomaly
    return Classical(p, e, i, *map(in_one_turn, (raan, argp, anomaly)))


def in_one_turn(angle: float) -> float:
    """Wrap an angle into [0, 2π), reading one within `_NOISE` of 0 as 0."""
    angle %= TAU
    return angle if _NOISE < angle < TAU - _NOISE else 0.0


def pitch_and_yaw_deg(r: Array, v: Array, delta_v: Array) -> tuple[float, float]:
    """An impulse's pitch above the local horizontal, and its yaw from along-track towards the orbit's pole."""
    if not np.cross(r, v).any():  # radial motion has no track
        return math.degrees(math.atan2(delta_v @ r, norm(np.cross(delta_v, r)))), 0.0
    parts = delta_v @ local_axes(r, v)
    radial, along, normal = np.where(np.abs(parts) > _NOISE * norm(parts), parts, 0.0)
    return math.degrees(math.atan2(radial, math.hypot(along, normal))), math.degrees(math.atan2(normal, along))


def burn_summary(burns: Sequence[Burn], body: Body) -> dict[str, Any]:
    """The summary's `burn_` entries, each a list over the impulses. Angles are taken on the orbit before each."""
    states = [(burn.before.r_km, burn.before.v_km_s) for burn in burns]
    angles = [pitch_and_yaw_deg(*state, burn.delta_v_km_s) for state, burn in zip(states, burns, strict=True)]
    orbits = [reported_elements(r, v, body.mu_km3_s2) for r, v in states]
    figures: dict[str, Any] = {
        "burns_km_s": [norm(burn.delta_v_km_s) for burn in burns],
        "burn_times_s": [burn.t_s for burn in burns],
        "burn_vectors_km_s": [burn.delta_v_km_s for burn in burns],
        "burn_pitches_deg": [pitch for pitch, _ in angles],
        "burn_yaws_deg": [yaw for _, yaw in angles],
        "burn_positions_km": [r for r, _ in states],
        "burn_altitudes_km": [norm(r) - body.radius_km for r, _ in states],
        "burn_true_anomalies_deg": [math.degrees(orbit.true_anomaly) for orbit in orbits],
    }
    if burns and math.isfinite(burns[0].before.mass_kg):
        figures["burn_propellants_kg"] = [burn.before.mass_kg - burn.after.mass_kg for burn in burns]
    return figures


def plane_changes_deg(burns: Sequence[Burn]) -> list[float]:
    """The angle through which each impulse turns the orbit's plane."""
    poles = [[np.cross(side.r_km, side.v_km_s) for side in burn] for burn in burns]
    return [math.degrees(in_one_turn(math.atan2(norm(np.cross(a, b)), a @ b))) for a, b in poles]


def ellipse_figures(name: str, r: Array, v: Array, body: Body) -> dict[str, float]:
    """The elements of the closed orbit through a state, under keys that start with `name`."""
    mu = body.mu_km3_s2
    orbit = reported_elements(r, v, mu)
    figures = {
        "a_km": orbit.a,
        "e": orbit.e,
        "i_deg": math.degrees(orbit.i),
        "raan_deg": math.degrees(orbit.raan),
        "argp_deg": math.degrees(orbit.argp),
        "periapsis_altitude_km": orbit.periapsis - body.radius_km,
        "apoapsis_altitude_km": orbit.p / (1 - orbit.e) - body.radius_km,
        "periapsis_speed_km_s": math.sqrt(mu / orbit.p) * (1 + orbit.e),
        "apoapsis_speed_km_s": math.sqrt(mu / orbit.p) * (1 - orbit.e),
        "period_s": period(r, v, mu),
    }
    return {f"{name}_{key}": value for key, value in figures.items()}


def orbit_figures(name: str, at: Sample, forces: ForceModel) -> dict[str, float]:
    """The `ellipse_figures` of the orbit at a sample. Under zonals they are those of its mean elements."""
    return ellipse_figures(name, *forces.mean_elements.to_mean(at.r_km, at.v_km_s), forces.body)


def drift_figures(burns: Sequence[Burn], forces: ForceModel) -> dict[str, float]:
    """The longest coast between two impulses: its duration, its mean elements at its start, and its node's rate."""
    if len(burns) < 2:
        return {}
    first, last = max(pairwise(burns), key=lambda pair: pair[1].t_s - pair[0].t_s)
    r, v = forces.mean_elements.to_mean(first.after.r_km, first.after.v_km_s)
    orbit, cos_i = reported_elements(r, v, forces.body.mu_km3_s2), unit(np.cross(r, v)) @ forces.body_pole
    rate = forces.mean_elements.drift_rad_s(orbit.p, orbit.e, math.acos(np.clip(cos_i, -1, 1))).raan
    figures = {"drift_time_s": last.t_s - first.t_s, "drift_node_rate_deg_day": math.degrees(rate) * DAY_S}
    return figures | orbit_figures("drift", first.after, forces)


def conic_figures(name: str, r: Array, v: Array, body: Body) -> dict[str, float]:
    """Like `ellipse_figures` for any conic, leaving out the elements that it does not have."""
    mu, radius = body.mu_km3_s2, float(np.linalg.norm(r))
    c3 = float(v @ v) - 2 * mu / radius
    figures = {"a_km": -mu / c3} if abs(c3) > _DEGENERATE * mu / radius else {}
    if np.linalg.norm(np.cross(r, v)) < _DEGENERATE * math.sqrt(mu * radius):
        figures["e"] = 1.0
    elif (orbit := reported_elements(r, v, mu)).e < 1 - _DEGENERATE:
        return ellipse_figures(name, r, v, body)
    else:
        angles = {f"{key}_deg": math.degrees(getattr(orbit, key)) for key in ("i", "raan", "argp")}
        figures |= {"e": orbit.e} | angles | {"periapsis_altitude_km": orbit.periapsis - body.radius_km}
        figures["c3_km2_s2"] = c3
    return {f"{name}_{key}": value for key, value in figures.items()}
