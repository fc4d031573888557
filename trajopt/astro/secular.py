"""The secular drift of an orbit about an oblate body."""

from typing import NamedTuple

from trajopt.base.maths import Expr, math_module


class SecularRates(NamedTuple):
    """The steady rates of three mean angles, over the mean motion √(μ/a³) of the mean semi-major axis."""

    raan: Expr
    argp: Expr
    mean_anomaly: Expr


def secular_rates(radius_over_p: Expr, e_squared: Expr, cos_i: Expr, j2: float, j4: float = 0.0) -> SecularRates:
    """The rates to second order in J2 and first order in J4, for numbers, arrays or symbols (Brouwer, 1959).

    The elements are mean ones, and `radius_over_p` is the body's radius over the semi-latus rectum. Odd zonals cause no
    secular drift. J6 is left out, which changes the rate of a low Earth orbit's node by up to 0.1%.
    """
    eta = math_module(e_squared).sqrt(1 - e_squared)
    eta2, cos2 = 1 - e_squared, cos_i**2
    first = j2 * radius_over_p**2 / 2
    raan = -3 * first + 3 / 8 * first**2 * (-5 + 12 * eta + 9 * eta2 - (35 + 36 * eta + 5 * eta2) * cos2)
    argp = 1.5 * first * (5 * cos2 - 1) + 3 / 32 * first**2 * _quartic(
        cos2, -35 + 24 * eta + 25 * eta2, 90 - 192 * eta - 126 * eta2, 385 + 360 * eta + 45 * eta2
    )
    anomaly = 1.5 * first * (3 * cos2 - 1) + 3 / 32 * first**2 * _quartic(
        cos2, -15 + 16 * eta + 25 * eta2, 30 - 96 * eta - 90 * eta2, 105 + 144 * eta + 25 * eta2
    )
    if j4:
        fourth = -3 / 8 * j4 * radius_over_p**4
        raan += 1.25 * fourth * (5 - 3 * eta2) * (3 - 7 * cos2)
        argp += 5 / 16 * fourth * _quartic(cos2, 21 - 9 * eta2, 126 * eta2 - 270, 385 - 189 * eta2)
        anomaly += 15 / 16 * fourth * e_squared * _quartic(cos2, 3, -30, 35)
    return SecularRates(raan * cos_i, argp, 1 + eta * anomaly)


def _quartic(square: Expr, constant: Expr, quadratic: Expr, quartic: Expr) -> Expr:
    """An even polynomial of degree 4, given the square of its argument."""
    return constant + square * (quadratic + square * quartic)
