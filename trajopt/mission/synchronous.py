"""Orbits that keep step with the Sun or with the ground: a Sun-synchronous plane, and a geostationary slot."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np

from trajopt.astro.elements import Classical, cartesian_to_classical, classical_to_cartesian
from trajopt.astro.frames import Frame, sidereal_angle, to_equatorial
from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Expr
from trajopt.base.units import DAY_S, HOUR_S
from trajopt.models.bodies import rotation_rad_s, zonal_coefficients
from trajopt.models.force_model import ForceModel
from trajopt.models.forces import ZonalHarmonics

# The rate of the mean Sun, as each planet sees it: one turn in its tropical year.
MEAN_SUN_RAD_S = {"earth": TAU / (365.2421897 * DAY_S), "mars": TAU / (686.9725 * DAY_S)}

_ITERATIONS = 8  # of either fixed point below, which gains two or more digits a step


def sun_synchronous_inclination(p_km: float, e: float, gravity: ForceModel) -> float:
    """The mean inclination at which the node follows the mean Sun, under the model's zonals or else the body's J2."""
    body, theory = gravity.body, gravity.mean_elements
    if e >= 1:
        raise InputError("needs an ellipse")
    if theory.zonals is None:
        theory = replace(theory, zonals=ZonalHarmonics(zonal_coefficients(body)[:1], tuple(gravity.body_pole)))
    wanted = MEAN_SUN_RAD_S[body.name]
    if (fastest := abs(theory.drift_rad_s(p_km, e, math.pi).raan)) < wanted:
        rates = (f"{math.degrees(rate) * DAY_S:.4f}" for rate in (fastest, wanted))
        raise InputError("this orbit is too high: its node drifts {}° a day at most, and the Sun {}°".format(*rates))
    cos_i = -1.0
    for _ in range(_ITERATIONS):  # the rate is nearly proportional to the cosine
        cos_i = float(np.clip(cos_i * wanted / theory.drift_rad_s(p_km, e, math.acos(cos_i)).raan, -1, 1))
    return math.acos(cos_i)


def node_at_local_time(hours: float, t_s: Expr, epoch: datetime, frame: Frame) -> Expr:
    """The right ascension of the meridian that has this mean local time, `t_s` after the epoch, in radians."""
    universal_s = (epoch - epoch.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    angle = sidereal_angle(epoch) + TAU * (hours * HOUR_S - universal_s) / DAY_S
    x, y, _ = [math.cos(angle), math.sin(angle), 0.0] @ to_equatorial("body", epoch).T @ to_equatorial(frame, epoch)
    return (math.atan2(y, x) + MEAN_SUN_RAD_S["earth"] * t_s) % TAU


def local_time_h(node: Expr, t_s: Expr, epoch: datetime, frame: Frame) -> Expr:
    """The mean local time of a node, `t_s` after the epoch. Both may be arrays."""
    return (node - node_at_local_time(0.0, t_s, epoch, frame)) % TAU * DAY_S / HOUR_S / TAU


def geostationary(longitude: float, epoch: datetime, gravity: ForceModel) -> Classical:
    """The mean elements at the epoch of the circle that stays over an east longitude, under the model's zonals."""
    mu, spin = gravity.body.mu_km3_s2, rotation_rad_s(gravity.body) or 0.0
    radius = (mu / spin**2) ** (1 / 3)
    for _ in range(_ITERATIONS):
        radius *= (sum(gravity.mean_elements.drift_rad_s(radius, 0.0, 0.0)) / spin) ** (2 / 3)
    of_date = Classical(radius, 0.0, 0.0, 0.0, 0.0, (sidereal_angle(epoch) + longitude) % TAU)
    if gravity.frame == "body":
        return of_date
    axes = to_equatorial("body", epoch).T @ to_equatorial(gravity.frame, epoch)
    r, v = classical_to_cartesian(of_date, mu)
    return Classical(*map(float, cartesian_to_classical(r @ axes, v @ axes, mu)))._replace(e=0.0)
