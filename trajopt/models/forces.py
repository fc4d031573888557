"""Forces beyond point-mass gravity: zonal harmonics, and the shadow in which the engine is off."""

import casadi as ca
from pydantic import Field, field_validator

from trajopt.base.maths import Expr
from trajopt.base.schema import InputModel


class Forces(InputModel):
    """What the spacecraft meets besides the body's point mass."""

    zonals: int = Field(default=0, ge=0, description="highest degree of the zonal harmonics: 2 is J2 alone")
    eclipses: bool = Field(default=False, description="no thrust in the body's shadow; needs epoch")

    @field_validator("zonals")
    @classmethod
    def _check_degree(cls, degree: int) -> int:
        if degree == 1:
            raise ValueError("is the highest degree, so 2 is the lowest that adds anything")
        return degree


def zonal_terms(radius: Expr, sine: Expr, body_radius: float, zonals: tuple[float, ...]) -> tuple[Expr, Expr]:
    """The acceleration of J2, J3, ... as its parts along the radius and along the body's pole, in units of μ/r².

    `sine` is that of the latitude. Degree n adds Jn (R/r)ⁿ (P'ₙ₊₁ r̂ − P'ₙ ẑ), with P the Legendre polynomials.
    """
    values, slopes = [1, sine], [0, 1]
    for n in range(1, len(zonals) + 2):
        values.append(((2 * n + 1) * sine * values[n] - n * values[n - 1]) / (n + 1))
        slopes.append(sine * slopes[n] + (n + 1) * values[n])
    ratio = body_radius / radius
    weights = {n: coefficient * ratio**n for n, coefficient in enumerate(zonals, start=2)}
    return sum(w * slopes[n + 1] for n, w in weights.items()), -sum(w * slopes[n] for n, w in weights.items())


def sunlight(r: Expr, sun: Expr, body_radius: float) -> Expr:
    """Positive in sunlight and negative in the cylindrical shadow; smooth, and of order 1. `sun` is a unit vector."""
    radius = ca.norm_2(r)
    return ca.dot(r, sun) / radius + ca.sqrt(ca.fmax(1 - (body_radius / radius) ** 2, 1e-12))
