"""The hyperbolas of patched conics: a flyby with a burn at its periapsis, an escape and a capture."""

import math

import numpy as np
from numpy.linalg import norm

from trajopt.base.maths import Array, Expr, math_module, unit

_BISECTIONS = 60  # of the logarithm of the periapsis, which leave only rounding
_LOG_RANGE = 40.0  # either side of the periapsis at which the escape speed is the excess speed


def half_turn_sine(excess_squared: Expr, escape_squared: Expr) -> Expr:
    """The sine of half the turn of a hyperbola, which is 1/e. The escape speed is that at its periapsis."""
    return escape_squared / (escape_squared + 2 * excess_squared)


def powered_half_turn_sine(before_squared: Expr, after_squared: Expr, escape_squared: Expr) -> Expr:
    """The same for the halves of two hyperbolas with these excess speeds, which a burn joins at their periapsis."""
    m = math_module(before_squared, after_squared, escape_squared)
    return m.sin(sum(m.asin(half_turn_sine(square, escape_squared)) for square in (before_squared, after_squared)) / 2)


def periapsis_speed(excess_squared: Expr, escape_squared: Expr) -> Expr:
    return math_module(excess_squared, escape_squared).sqrt(excess_squared + escape_squared)


def turn_angle(incoming: Array, outgoing: Array) -> float:
    return math.atan2(norm(np.cross(incoming, outgoing)), incoming @ outgoing)


def powered_flyby(incoming: Array, outgoing: Array, mu: float) -> tuple[float, float]:
    """The periapsis radius at which two hyperbolas turn one excess velocity into the other, and the burn there."""
    squares, turn = np.array([incoming @ incoming, outgoing @ outgoing]), turn_angle(incoming, outgoing)
    low, high = math.log(2 * mu / squares.mean()) + np.array([-_LOG_RANGE, _LOG_RANGE])
    for _ in range(_BISECTIONS):
        radius = math.exp(middle := (low + high) / 2)
        turns_too_far = np.arcsin(half_turn_sine(squares, 2 * mu / radius)).sum() > turn
        low, high = (middle, high) if turns_too_far else (low, middle)
    return radius, float(np.ptp(periapsis_speed(squares, 2 * mu / radius)))


def periapsis_axes(incoming: Array, pole: Array, radius: float, mu: float) -> tuple[Array, Array]:
    """The directions of the position and the velocity at the periapsis of an incoming hyperbola with this pole."""
    sine = half_turn_sine(incoming @ incoming, 2 * mu / radius)
    outward = sine * unit(incoming) + math.sqrt(1 - sine**2) * np.cross(unit(incoming), pole)
    return outward, np.cross(pole, outward)


def b_plane(incoming: Array, pole: Array, radius: float, mu: float) -> tuple[float, float]:
    """B·T and B·R of an incoming hyperbola with this pole and periapsis. T lies in the x-y plane."""
    along = unit(incoming)
    aim = radius * math.sqrt(1 + 2 * mu / radius / (incoming @ incoming)) * np.cross(along, pole)
    across = unit(np.cross(along, [0.0, 0.0, 1.0]))
    return float(aim @ across), float(aim @ np.cross(along, across))
