"""Gauss's variational equations in modified equinoctial elements, in canonical units."""

from typing import NamedTuple

from trajopt.base.maths import Expr, math_module, stack


class Gauss(NamedTuple):
    """How (p, f, g, h, k) and the longitude respond to a unit acceleration along each local axis."""

    radial: Expr
    along: Expr
    normal: Expr
    kepler_rate: Expr  # of the longitude, with no acceleration
    longitude_normal: Expr

    def rates(self, accel: Expr) -> tuple[Expr, Expr]:
        """The rates of the five slow elements and of the longitude, under an acceleration in local axes."""
        slow = self.radial * accel[0] + self.along * accel[1] + self.normal * accel[2]
        return slow, self.kepler_rate + self.longitude_normal * accel[2]

    def primer(self, costate: Expr) -> Expr:
        """B'λ: the local direction in which thrust raises λ · (p, f, g, h, k) fastest, times that rate."""
        return stack(*(sum(axis[n] * costate[n] for n in range(5)) for axis in (self.radial, self.along, self.normal)))


def gauss(slow: Expr, cos: Expr, sin: Expr) -> Gauss:
    """The equations at elements `slow` = (p, f, g, h, k), given the cosine and sine of the true longitude."""
    p, f, g, h, k = (slow[n] for n in range(5))
    root, w = math_module(p).sqrt(p), 1 + f * cos + g * sin
    lever = root / w
    height, half_secant = lever * (h * sin - k * cos), lever * (1 + h * h + k * k) / 2
    return Gauss(
        radial=stack(0, root * sin, -root * cos, 0, 0),
        along=stack(2 * p * lever, root * cos + lever * (cos + f), root * sin + lever * (sin + g), 0, 0),
        normal=stack(0, -g * height, f * height, half_secant * cos, half_secant * sin),
        kepler_rate=w * w / (p * root),
        longitude_normal=height,
    )
