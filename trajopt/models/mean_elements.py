"""Mean elements under the zonal harmonics: the osculating ones less their short-period variation.

A mean element is the average of the osculating one over a revolution, in time. The theory is of first order, and its
error is of order J2². It keeps the long-period motion in the mean elements, so it has no critical inclination. It works
in equinoctial elements and is closed in the eccentricity, so it holds on any ellipse.

Over true longitude, Gauss's equations under a zonal of degree n are trigonometric polynomials of degree 2n + 1. A few
equally spaced samples therefore give their Fourier series exactly, and that is integrated term by term.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from trajopt.astro.elements import Equinoctial, equinoctial_axes, equinoctial_to_cartesian, mean_longitude
from trajopt.astro.gauss import gauss
from trajopt.astro.secular import SecularRates, secular_rates
from trajopt.base.maths import TAU, Array, Expr, is_symbolic, local_axes
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.models.bodies import Body
from trajopt.models.forces import ZonalHarmonics

# The inverse conversion is a fixed-point iteration, which gains two or three digits a step.
_MAX_ITERATIONS, _CONVERGED = 30, 1e-14


@dataclass(frozen=True)
class MeanElements:
    """The conversions between osculating and mean states about one body. Without `zonals` the two are the same.

    A mean state is the position and velocity that the mean elements give when they are read as Keplerian ones, so any
    function of a state gives mean elements from it. An open orbit has no mean state, and gives NaN.
    """

    body: Body
    zonals: ZonalHarmonics | None

    def to_mean(self, r_km: Expr, v_km_s: Expr) -> tuple[Expr, Expr]:
        """The mean state of an osculating one. It takes one state, rows of them, or CasADi columns."""
        if self.zonals is None:
            return r_km, v_km_s
        function = _to_mean(self.zonals, self.body.mu_km3_s2, self.body.radius_km)
        if is_symbolic(r_km, v_km_s):
            return function(r_km, v_km_s)
        r, v = evaluate(function, np.atleast_2d(r_km), np.atleast_2d(v_km_s))
        return r.reshape(np.shape(r_km)), v.reshape(np.shape(v_km_s))

    def to_osculating(self, r_km: Array, v_km_s: Array) -> tuple[Array, Array]:
        """The inverse of `to_mean`, for one state or rows of them. It is NaN where there is no such state."""
        r, v = r_km, v_km_s
        for _ in range(_MAX_ITERATIONS):
            mean_r, mean_v = self.to_mean(r, v)
            r, v = r + (r_km - mean_r), v + (v_km_s - mean_v)
            if np.abs(r_km - mean_r).max() + np.abs(v_km_s - mean_v).max() < _CONVERGED * np.abs(r_km).max():
                return r, v
        return r * np.nan, v * np.nan

    def drift_rad_s(self, p_km: float, e: float, i: float) -> SecularRates:
        """The secular rates in rad/s of an ellipse with these mean elements. `i` is measured from the body's pole."""
        j2, _, j4 = (*(self.zonals.coefficients if self.zonals else ()), 0.0, 0.0, 0.0)[:3]
        mean_motion = math.sqrt(self.body.mu_km3_s2 * ((1 - e * e) / p_km) ** 3)
        rates = secular_rates(self.body.radius_km / p_km, e * e, math.cos(i), j2, j4)
        return SecularRates(*(float(mean_motion * rate) for rate in rates))


def with_short_period(
    elements: Equinoctial, zonals: ZonalHarmonics, pole: Expr, radius: Expr, sign: float
) -> Equinoctial:
    """Add the short-period variation to symbolic elements (`sign` 1), or take it away (−1).

    The units are canonical. `pole` is the body's, in the axes of the elements, and `radius` is the body's too. The
    semi-major axis follows from the energy, which is conserved, and so its mean stays constant along a coast.
    """
    *slow, longitude = elements
    variation, mean_potential = _short_period(elements, zonals, pole, radius)
    p, f, g, h, k = (value + sign * variation[n] for n, value in enumerate(slow))
    # Kepler's equation, linearised, turns the change of the mean longitude into one of the true longitude.
    symbols = ca.SX.sym("f_g_longitude", 3)
    gradient = ca.gradient(mean_longitude(*ca.vertsplit(symbols)), symbols)
    by_f, by_g, by_longitude = ca.vertsplit(ca.substitute(gradient, symbols, ca.vertcat(*slow[1:3], longitude)))
    moved = longitude + sign * (variation[5] - by_f * variation[1] - by_g * variation[2]) / by_longitude
    shifted = Equinoctial(p, f, g, h, k, moved)
    if sign > 0:  # the longitude that was given is then read as the osculating one, as an optimiser's mesh has it
        excess = _potential(shifted._replace(longitude=longitude), zonals, pole, radius) - mean_potential
    else:
        excess = _potential(elements, zonals, pole, radius) - _short_period(shifted, zonals, pole, radius)[1]
    inverse_a = (1 - slow[1] ** 2 - slow[2] ** 2) / slow[0] - 2 * sign * excess
    return shifted._replace(p=(1 - f * f - g * g) / inverse_a)


def _short_period(elements: Equinoctial, zonals: ZonalHarmonics, pole: Expr, radius: Expr) -> tuple[ca.SX, ca.SX]:
    """The variation of (p, f, g, h, k, mean longitude) about its mean, and the mean of the disturbing potential."""
    p, f, g, h, k, longitude = elements
    harmonics = np.arange(1, 2 * zonals.degree + 2)
    offsets = TAU * np.arange(count := 2 * len(harmonics) + 1) / count
    cos, sin, eta = ca.cos(longitude), ca.sin(longitude), ca.sqrt(1 - f * f - g * g)
    x, y, z = (ca.dot(axis, pole) for axis in equinoctial_axes(h, k))
    root_a = ca.sqrt(p) / eta

    samples, potential = [], 0
    for offset in offsets:
        c, s = cos * math.cos(offset) - sin * math.sin(offset), sin * math.cos(offset) + cos * math.sin(offset)
        inverse_radius, terms = (1 + f * c + g * s) / p, gauss(elements, c, s)
        pole_rtn = ca.vertcat(x * c + y * s, y * c - x * s, z)
        accel = zonals.in_rtn(radius, inverse_radius, pole_rtn)
        disturbing = zonals.potential(radius, inverse_radius, pole_rtn[0])
        slow = terms.rates(accel)[0]
        # Gauss's equation for the mean longitude, and the change in the mean motion that the potential brings.
        along = (f * slow[2] - g * slow[1]) / (1 + eta) + eta * terms.longitude_normal * accel[2]
        along -= (2 * accel[0] / inverse_radius + 3 * disturbing) / root_a
        samples.append(ca.vertcat(slow, along) / terms.kepler_rate)
        potential += disturbing / terms.kepler_rate / (count * root_a**3)

    # The mean in time of exp(i n θ), where θ is the longitude past the present one, is (1 + n η) times the nth power of
    # this complex number (Kozai, 1962).
    base = -(f * cos + g * sin) / (1 + eta), (f * sin - g * cos) / (1 + eta)
    power, real, imaginary = (1, 0), [], []
    for n in harmonics.tolist():
        power = power[0] * base[0] - power[1] * base[1], power[0] * base[1] + power[1] * base[0]
        real.append(((1 + n * eta) * power[0] - 1) / n)
        imaginary.append((1 + n * eta) * power[1] / n)
    angles = np.outer(offsets, harmonics)
    periodic = ca.DM(np.sin(angles)) @ ca.vertcat(*real) - ca.DM(np.cos(angles)) @ ca.vertcat(*imaginary)
    weights = (2 * periodic + longitude - mean_longitude(f, g, longitude)) / count
    return ca.horzcat(*samples) @ weights, potential


def _potential(elements: Equinoctial, zonals: ZonalHarmonics, pole: Expr, radius: Expr) -> ca.SX:
    r, _ = equinoctial_to_cartesian(elements, 1.0)
    return zonals.potential(radius, 1 / ca.norm_2(r), ca.dot(r, pole) / ca.norm_2(r))


@lru_cache(maxsize=8)
def _to_mean(zonals: ZonalHarmonics, mu: float, radius_km: float) -> ca.Function:
    """Build (r, v) -> the mean (r, v). It works in the state's own RTN axes, where no inclination is singular."""
    r, v = ca.SX.sym("r", 3), ca.SX.sym("v", 3)
    axes, length = local_axes(r, v), ca.norm_2(r)
    speed = ca.sqrt(mu / length)
    radial, along, _ = ca.vertsplit(axes.T @ v / speed)
    zero = ca.SX(0)
    osculating = Equinoctial(along**2, along**2 - 1, -radial * along, zero, zero, zero)
    mean = with_short_period(osculating, zonals, axes.T @ ca.DM(zonals.pole), radius_km / length, -1)
    mean_r, mean_v = equinoctial_to_cartesian(mean, 1.0)
    return ca.Function("to_mean", [r, v], [axes @ mean_r * length, axes @ mean_v * speed], {"cse": True})
