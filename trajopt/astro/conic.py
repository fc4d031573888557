"""A conic from any two of its sizes, and the place on it from a mean anomaly."""

import math

import numpy as np

from trajopt.astro.kepler import kepler
from trajopt.base.maths import TAU

ROUNDING = 1e-12  # of e² computed from two sizes that describe a circle


def solve_conic(sizes: dict[str, float]) -> tuple[float, float]:
    """Solve two sizes for p and e. Where there is no such conic, p is not positive or e is negative.

    The sizes go by the names that `TargetElements` gives them.
    """
    match sizes:
        case {"p": p, "e": e}:
            return p, e
        case {"periapsis": low, "apoapsis": high}:
            return 2 * low * high / (low + high), (high - low) / (high + low)
        case {"inverse_a": inverse_a, "e": e}:
            return (1 - e * e) / inverse_a if inverse_a else 0.0, e
        case {"inverse_a": inverse_a, "p": p}:
            square = 1 - p * inverse_a
            return p, math.sqrt(square) if square > ROUNDING else min(square, 0.0)
    sign, apsis = (1, sizes["periapsis"]) if "periapsis" in sizes else (-1, sizes["apoapsis"])
    if "e" in sizes:
        e = sizes["e"]
    else:
        e = sign * (sizes["p"] / apsis - 1 if "p" in sizes else 1 - apsis * sizes["inverse_a"])
    return apsis * (1 + sign * e), e


def true_anomaly(e: float, mean_anomaly: float) -> float:
    """Solve Kepler's equation on an ellipse or a hyperbola, in radians. A parabola has no mean anomaly."""
    if e < 1:
        mean_anomaly = math.remainder(mean_anomaly, TAU)
    # With the periapsis at 1 and μ = 1, the mean motion is |1 − e| to the power 3/2.
    r, _ = kepler(np.array([1.0, 0, 0]), np.array([0, math.sqrt(1 + e), 0]), mean_anomaly / abs(1 - e) ** 1.5, 1.0)
    return math.atan2(r[1], r[0])
