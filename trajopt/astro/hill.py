"""Hill's equations under a thrust that turns at a steady rate, in closed form.

    x'' - 2n y' - 3n² x = a cos β cos(α - kt)
    y'' + 2n x'         = a cos β sin(α - kt)
    z'' + n² z          = a sin β

After Vijayakumar and Abdelkhalik, "Low Thrust Trajectory Design Using a Semi-Analytic Approach". Their solution
divides by k and by k² - n². Here the thrust is convolved with the response to an impulse, which leaves only sin(x)/x
and its derivative, so nothing is singular.
"""

import math

import casadi as ca
import numpy as np

from trajopt.base.maths import Expr, math_module, stack

_SERIES_BELOW = 0.25  # |x| under which the second derivatives of the closed forms lose digits
_SERIES_TERMS = 7  # the first one left out is below rounding there


def hill_segment(
    r: Expr, v: Expr, duration: Expr, n: Expr, accel: Expr, alpha: Expr, beta: Expr = 0.0, k: Expr = 0.0
) -> tuple[Expr, Expr]:
    """Position and velocity after a thrust segment, relative to a circular orbit, by Hill's equations.

    Any consistent units serve. With numbers, arrays broadcast, and a vector's components lie along the first axis.

    Args:
        r, v: the relative state: radial, along-track and normal, with the velocity seen from those rotating axes.
        duration: the length of the segment.
        n: the mean motion of the circular orbit.
        accel: the magnitude of the thrust acceleration.
        alpha: the thrust's initial angle in the plane, from the radius towards the track, in radians.
        beta: its constant angle out of the plane, in radians.
        k: the rate at which the angle in the plane falls, so that it is `alpha - k t`.
    """
    m = math_module(r, v, duration, n, accel, alpha, beta, k)
    x, y, z, vx, vy, vz = (vector[axis] for vector in (r, v) for axis in range(3))
    angle = n * duration
    cos, sin = m.cos(angle), m.sin(angle)
    coast = (
        (4 - 3 * cos) * x + (sin * vx + 2 * (1 - cos) * vy) / n,
        6 * (sin - angle) * x + y + (2 * (cos - 1) * vx + (4 * sin - 3 * angle) * vy) / n,
        cos * z + sin * vz / n,
        3 * n * sin * x + cos * vx + 2 * sin * vy,
        6 * n * (cos - 1) * x - 2 * sin * vx + (4 * cos - 3) * vy,
        cos * vz - n * sin * z,
    )
    forced = thrust_response(angle, alpha, beta, k * duration)
    gains = [accel * duration / n] * 3 + [accel * duration] * 3
    state = stack(*(free + gain * response for free, gain, response in zip(coast, gains, forced, strict=True)))
    return state[:3], state[3:]


def thrust_response(angle: Expr, alpha: Expr, beta: Expr, turn: Expr) -> tuple[Expr, ...]:
    """The forced response to a segment's thrust: (x, y, z) in units of Δv/n, then their rates in units of Δv.

    `angle` is n times the duration, and `turn` is the fall in α over the segment.
    """
    m = math_module(angle, alpha, beta, turn)
    middle = alpha - turn / 2

    def mean(extra: Expr) -> tuple[Expr, Expr]:
        """The means of the cosine and sine of α plus `extra` times the share of the segment still to go."""
        size = _sinc((turn + extra) / 2)
        return size * m.cos(middle + extra / 2), size * m.sin(middle + extra / 2)

    (radial, along), (cos_sum, sin_sum), (cos_diff, sin_diff) = mean(0), mean(angle), mean(-angle)
    radial_cos, radial_sin = (cos_sum + cos_diff) / 2, (sin_sum - sin_diff) / 2
    along_cos, along_sin = (sin_sum + sin_diff) / 2, (cos_diff - cos_sum) / 2
    drift = angle / 2 * (along + m.cos(middle) * _bessel_j1(turn / 2))
    cos_beta, sin_beta, half = m.cos(beta), m.sin(beta), _sinc(angle / 2)
    return (
        cos_beta * (radial_sin + 2 * (along - along_cos)),
        cos_beta * (2 * (radial_cos - radial) + 4 * along_sin - 3 * drift),
        sin_beta * half * m.sin(angle / 2),
        cos_beta * (radial_cos + 2 * along_sin),
        cos_beta * (4 * along_cos - 2 * radial_sin - 3 * along),
        sin_beta * half * m.cos(angle / 2),
    )


def _sinc(x: Expr) -> Expr:
    """sin(x)/x."""
    near, safe = _series_mask(x)
    series = _even_series(x, [1 / math.factorial(2 * n + 1) for n in range(_SERIES_TERMS)])
    return _where(near, series, math_module(x).sin(safe) / safe)


def _bessel_j1(x: Expr) -> Expr:
    """The spherical Bessel function j₁, which is minus the derivative of sin(x)/x."""
    m, (near, safe) = math_module(x), _series_mask(x)
    series = x * _even_series(x, [(2 * n + 2) / math.factorial(2 * n + 3) for n in range(_SERIES_TERMS)])
    return _where(near, series, (m.sin(safe) / safe - m.cos(safe)) / safe)


def _series_mask(x: Expr) -> tuple[Expr, Expr]:
    """Where the series is used, and an argument at which the closed form is finite even there."""
    near = math_module(x).fabs(x) < _SERIES_BELOW
    return near, x + near


def _even_series(x: Expr, coefficients: list[float]) -> Expr:
    total, square = coefficients[-1], x * x
    for coefficient in reversed(coefficients[:-1]):
        total = coefficient - square * total
    return total


def _where(condition: Expr, one: Expr, other: Expr) -> Expr:
    return ca.if_else(condition, one, other) if math_module(one) is ca else np.where(condition, one, other)
