"""Two-body coasts whose length is a universal anomaly χ, not a time, in units with μ = 1.

`kepler` solves Kepler's equation for χ. An optimiser that takes χ as its variable needs no such solution, because the
state and the time are explicit in χ on every conic. Both modules use the formulas of `kepler.coast_by_anomaly`.
"""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.elements import eccentricity_vector
from trajopt.astro.kepler import broadcast_rows, coast_by_anomaly, inverse_a
from trajopt.base.maths import TAU, Array, Expr, is_symbolic, smooth_norm
from trajopt.base.vectorised.evaluator import evaluate


class CoastEnd(NamedTuple):
    """The state at the end, the time taken, and the least distance from the centre on the way (if χ ≥ 0)."""

    r: Expr
    v: Expr
    time: Expr
    lowest: Expr


def coast(r: Expr, v: Expr, chi: Expr) -> CoastEnd:
    """Coast through the universal anomaly `chi`, for symbols or for arrays with a row for each coast."""
    if is_symbolic(r, v, chi):
        return CoastEnd(*_coast_function()(r, v, chi))
    shape, columns = broadcast_rows(r, v, chi, 1.0)
    r1, v1, time, lowest = evaluate(_coast_function(), *columns)
    return CoastEnd(r1.reshape(*shape, 3), v1.reshape(*shape, 3), time.reshape(shape), lowest.reshape(shape))


def universal_anomaly_between(r0: Array, v0: Array, r1: Array, v1: Array, time: Expr) -> Array:
    """The χ of a coast whose two end states and duration are known."""
    return inverse_a(r0, v0) * time + np.vecdot(r1, v1) - np.vecdot(r0, v0)


@cache
def _coast_function() -> ca.Function:
    r, v, chi = ca.SX.sym("r", 3), ca.SX.sym("v", 3), ca.SX.sym("chi")
    r1, v1, time = coast_by_anomaly(r, v, chi)
    radius, distance, sigma, final_sigma = ca.norm_2(r), ca.norm_2(r1), ca.dot(r, v), ca.dot(r1, v1)
    anomaly_squared = (2 / radius - ca.sumsqr(v)) * chi**2
    # The eccentric anomaly past which the coast must have passed a periapsis, by the signs of the two radial speeds.
    threshold = ca.if_else(sigma * final_sigma > 0, TAU / 2, ca.if_else(sigma < final_sigma, 0, TAU))
    passes_periapsis = ca.logic_or(threshold == 0, anomaly_squared > threshold**2)
    periapsis = ca.sumsqr(ca.cross(r, v)) / (1 + smooth_norm(eccentricity_vector(r, v, 1.0)))
    lowest = ca.if_else(passes_periapsis, periapsis, ca.fmin(radius, distance))
    return ca.Function("coast", [r, v, chi], [r1, v1, time, lowest], {"cse": True})
