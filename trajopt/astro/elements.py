"""Conversions between Cartesian, classical and modified equinoctial elements, in radians and any one set of units."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU, Array, Expr, math_module, stack, unit

# Below this, an eccentricity or the sine of an inclination is rounding, and the angle that it defines is taken as 0.
NEGLIGIBLE = 1e-11


class Classical(NamedTuple):
    """Classical orbital elements. The size is the semi-latus rectum `p`, which is finite on every conic.

    An equatorial orbit has its node on the x axis, and a circular one its periapsis at the node.
    """

    p: Expr
    """The semi-latus rectum."""
    e: Expr
    """The eccentricity."""
    i: Expr
    """The inclination, in radians."""
    raan: Expr
    """The right ascension of the ascending node, in radians."""
    argp: Expr
    """The argument of periapsis, in radians."""
    true_anomaly: Expr
    """The true anomaly, in radians."""

    @property
    def a(self) -> Expr:
        """The semi-major axis, which is negative on a hyperbola and infinite on a parabola."""
        return np.divide(self.p, 1 - self.e**2)

    @property
    def inverse_a(self) -> Expr:
        return (1 - self.e**2) / self.p

    @property
    def periapsis(self) -> Expr:
        return self.p / (1 + self.e)


class Equinoctial(NamedTuple):
    """Walker's modified equinoctial elements. They are singular at i = 180° alone: turn the axes to avoid it."""

    p: Expr
    f: Expr
    g: Expr
    h: Expr
    k: Expr
    longitude: Expr


def orbit_axes(i: float, raan: float) -> Array:
    """The axes of an orbit's plane, as columns: the ascending node, the direction a quarter turn past it, the pole."""
    cos_i, sin_i, cos_node, sin_node = np.cos(i), np.sin(i), np.cos(raan), np.sin(raan)
    return np.array(
        [
            [cos_node, -sin_node * cos_i, sin_node * sin_i],
            [sin_node, cos_node * cos_i, -cos_node * sin_i],
            [0.0, sin_i, cos_i],
        ]
    )


def perifocal_axes(orbit: Classical) -> Array:
    """The perifocal frame, as columns: the periapsis, the direction 90° past it, and the pole."""
    return orbit_axes(orbit.i, orbit.raan) @ orbit_axes(0.0, orbit.argp)


def classical_to_cartesian(elements: Classical, mu: float) -> tuple[Expr, Expr]:
    """Position and velocity from classical elements. All but `i` and `raan` may be symbols."""
    p, e, i, raan, argp, anomaly = elements
    m = math_module(p, e, argp, anomaly)
    r, v = equinoctial_to_cartesian(Equinoctial(p, e * m.cos(argp), e * m.sin(argp), 0.0, 0.0, argp + anomaly), mu)
    axes = orbit_axes(i, raan) if m is np else m.DM(orbit_axes(i, raan))
    return axes @ r, axes @ v


def eccentricity_vector(r: Expr, v: Expr, mu: float) -> Expr:
    cross = math_module(r, v).cross
    return cross(v, cross(r, v)) / mu - unit(r)


def cartesian_to_classical(r: Array, v: Array, mu: float) -> Classical:
    """Classical elements of one state, or of many with a row of `r` and `v` for each."""
    momentum, e_vector = np.cross(r, v), eccentricity_vector(r, v, mu)
    h, e = np.linalg.norm(momentum, axis=-1), np.linalg.norm(e_vector, axis=-1)
    h_sin_i = np.hypot(momentum[..., 0], momentum[..., 1])
    raan = np.where(h_sin_i > NEGLIGIBLE * h, np.arctan2(momentum[..., 0], -momentum[..., 1]), 0.0)
    node = np.stack([np.cos(raan), np.sin(raan), np.zeros_like(raan)], axis=-1)
    past_node = np.cross(momentum, node)

    def angle_from_node(vector: Array) -> Array:
        return np.arctan2(np.vecdot(vector, past_node), np.vecdot(vector, node) * h)

    argp = np.where(e > NEGLIGIBLE, angle_from_node(e_vector), 0.0)
    angles = (_wrap_positive(angle) for angle in (raan, argp, angle_from_node(r) - argp))
    return Classical(h**2 / mu, e, np.arctan2(h_sin_i, momentum[..., 2]), *angles)


def _wrap_positive(angle: Array) -> Array:
    """Wrap an angle into [0, 2π), reading a rounding error below 0 as 0 and not as a whole turn."""
    angle = angle % TAU
    return angle * (angle < TAU - NEGLIGIBLE)


def equinoctial_axes(h: Expr, k: Expr) -> tuple[Expr, Expr, Expr]:
    """The equinoctial frame: the unit vectors at true longitudes 0 and 90°, and the orbit's pole."""
    scale = 1 / (1 + h * h + k * k)
    return (
        scale * stack(1 + h * h - k * k, 2 * h * k, -2 * k),
        scale * stack(2 * h * k, 1 - h * h + k * k, 2 * h),
        scale * stack(2 * k, -2 * h, 1 - h * h - k * k),
    )


def orbit_vectors(axes: Array, slow: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    """From symbolic (p, f, g, h, k) about `axes`: p, the eccentricity vector, the pole and a unit in-plane vector."""
    x, y, pole = (ca.DM(axes) @ axis for axis in equinoctial_axes(slow[3], slow[4]))
    return slow[0], slow[1] * x + slow[2] * y, pole, x


def equinoctial_to_cartesian(elements: Equinoctial, mu: float) -> tuple[Expr, Expr]:
    """Position and velocity from symbols, numbers or arrays. With arrays, each state is a column of the results."""
    m = math_module(*elements)
    p, f, g, h, k, longitude = np.broadcast_arrays(*elements) if m is np else elements
    x, y, _ = equinoctial_axes(h, k)
    cos, sin = m.cos(longitude), m.sin(longitude)
    radius, speed = p / (1 + f * cos + g * sin), m.sqrt(mu / p)
    return (radius * cos) * x + (radius * sin) * y, (speed * (cos + f)) * y - (speed * (sin + g)) * x


def cartesian_to_equinoctial(r: Array, v: Array, mu: float) -> Equinoctial:
    """Modified equinoctial elements of one state, or of many with a row of `r` and `v` for each."""
    momentum, e_vector = np.cross(r, v), eccentricity_vector(r, v, mu)
    size = np.linalg.norm(momentum, axis=-1)
    h, k = -momentum[..., 1] / (size + momentum[..., 2]), momentum[..., 0] / (size + momentum[..., 2])
    x, y, _ = (axis.T for axis in equinoctial_axes(h, k))
    longitude = np.arctan2(np.vecdot(r, y), np.vecdot(r, x))
    return Equinoctial(size**2 / mu, np.vecdot(e_vector, x), np.vecdot(e_vector, y), h, k, longitude)


def equinoctial_inverse_a(p: Expr, f: Expr, g: Expr) -> Expr:
    """One over the semi-major axis. With μ = 1 it is minus twice the energy, and its power 3/2 is the mean motion."""
    return (1 - f * f - g * g) / p


def mean_longitude(f: Expr, g: Expr, longitude: Expr) -> Expr:
    """Kepler's equation on an ellipse: the mean longitude at a true one. Smooth at e = 0; keeps whole turns."""
    m = math_module(f, g, longitude)
    cos, sin, root = m.cos(longitude), m.sin(longitude), m.sqrt(1 - f * f - g * g)
    e_cos, e_sin = f * cos + g * sin, f * sin - g * cos
    return longitude - 2 * m.arctan2(e_sin, 1 + root + e_cos) - root * e_sin / (1 + e_cos)


def true_longitude(f: float, g: float, mean: float) -> float:
    """The inverse of `mean_longitude`, by bisection, which is safe at any eccentricity below 1."""
    low, high = mean - np.pi, mean + np.pi
    while low < (middle := (low + high) / 2) < high and high - low > 1e-14:
        low, high = (middle, high) if mean_longitude(f, g, middle) < mean else (low, middle)
    return float(middle)
