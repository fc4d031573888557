"""Gauss's variational equations in modified equinoctial elements, in canonical units."""

from typing import NamedTuple

from trajopt.base.maths import Expr, math_module, stack


class Gauss(NamedTuple):
    """The rates of (p, f, g, h, k) and of the true longitude per unit acceleration along each axis of the RTN frame."""

    radial: Expr
    along: Expr
    normal: Expr
    kepler_rate: Expr  # the rate of the longitude with no acceleration
    longitude_normal: Expr  # what a unit normal acceleration adds to it

    def rates(self, accel: Expr) -> tuple[Expr, Expr]:
        """The rates of the five slow elements and of the longitude, under an acceleration in the RTN frame."""
        slow = self.radial * accel[0] + self.along * accel[1] + self.normal * accel[2]
        return slow, self.kepler_rate + self.longitude_normal * accel[2]

    def primer(self, costate: Expr) -> Expr:
        """The primer vector Bᵀλ in the RTN frame: the gradient of the rate of λ · (p, f, g, h, k) in the thrust."""
        return stack(*(sum(axis[n] * costate[n] for n in range(5)) for axis in (self.radial, self.along, self.normal)))


def gauss(slow: Expr, cos: Expr, sin: Expr) -> Gauss:
    """The equations at elements `slow` = (p, f, g, h, k), given the cosine and sine of the true longitude."""
    p, f, g, h, k = (slow[n] for n in range(5))
    sqrt_p, w = math_module(p).sqrt(p), 1 + f * cos + g * sin
    r_over_h = sqrt_p / w
    node_term, plane_term = r_over_h * (h * sin - k * cos), r_over_h * (1 + h * h + k * k) / 2
    return Gauss(
        radial=stack(0, sqrt_p * sin, -sqrt_p * cos, 0, 0),
        along=stack(2 * p * r_over_h, sqrt_p * cos + r_over_h * (cos + f), sqrt_p * sin + r_over_h * (sin + g), 0, 0),
        normal=stack(0, -g * node_term, f * node_term, plane_term * cos, plane_term * sin),
        kepler_rate=w * w / (p * sqrt_p),
        longitude_normal=node_term,
    )
