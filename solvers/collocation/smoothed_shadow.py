"""The shadow as the NLP has it: with smoothed edges, and with the corrections that the smoothing calls for."""

from typing import NamedTuple

import casadi as ca

from trajopt.astro.gauss import gauss
from trajopt.base.maths import Expr
from trajopt.models.orbit_point import OrbitPoint
from trajopt.solvers.collocation.controls import ControlKind
from trajopt.solvers.collocation.oblateness import precess
from trajopt.solvers.collocation.scaled_problem import ScaledProblem

# A shadow edge's width, over the spacing of the points. A wider one understates how much an eclipse drives the
# eccentricity, and with a narrower one the time in shadow would depend on where the points fall.
_SHADOW_BLUR = 0.6
# The share of thrust that is left in shadow, so that the controls are defined there. Thrust in shadow is worth much,
# so more than this ends a low spiral too early for defect correction to mend (tests/test_low_orbit_eclipses.py).
_SHADOW_THRUST_FLOOR = 1e-5
# So little leaves the steering of a warm start almost free, and IPOPT's steps wild. In shadow this share of thrust
# therefore acts on the steering's departure from the guess. That holds it to the primer vector, and does little work.
SHADOW_STEERING = 0.002
# The relative error of the time in sunlight on the finest usual mesh (test_a_circle_is_raised_in_spite_of_eclipses).
_SHADOW_ERROR = 0.003


class SunlitShares(NamedTuple):
    """What the smoothed shadow leaves a point."""

    light: Expr  # the share of the sunlight, for the forces
    thrust: Expr  # the share of the thrust
    edge: Expr  # half the variance of the smoothing times the slope of `thrust`; it weights the thrust in `edge_rates`


def is_steered_in_shadow(transfer: ScaledProblem, kind: ControlKind, is_averaged: bool) -> bool:
    """Whether `SHADOW_STEERING` applies, for which the controls have to keep the guessed direction."""
    return kind == "constant_thrust" and not is_averaged and transfer.problem.force_model.shadow is not None


def window_margin(transfer: ScaledProblem) -> float:
    """The share of thrust to hold back in seeking the earliest arrival window, which only eclipses call for.

    Defect correction can always arrive sooner, but it cannot move the arrival later across an eclipse, in which more
    time gains nothing.
    """
    return _SHADOW_ERROR if transfer.problem.force_model.shadow and transfer.duration is None else 0.0


def sunlit_shares(transfer: ScaledProblem, point: OrbitPoint, spacing: Expr, ahead: Expr = 0.0) -> SunlitShares:
    """What the shadow leaves at `ahead` radians past a point, with its edges smoothed over the points' spacing."""
    model, blur = transfer.problem.force_model, _SHADOW_BLUR * spacing
    dark, slope = model.any_shadow.smoothed(point, blur, ahead) if model.any_shadow else (0.0, 0.0)
    if not model.shadow:
        return SunlitShares(1 - dark, 1.0, 0.0)
    return SunlitShares(1 - dark, 1 - (1 - _SHADOW_THRUST_FLOOR) * dark, -(blur**2) / 4 * slope)


def edge_rates(point: OrbitPoint, thrust: Expr, angles: ca.SX | None) -> ca.SX:
    """The time rates of (f, g, h, k) that undo the smoothing of the shadow's edges, to second order in its width.

    Smoothing moves some thrust into the shadow, where it turns the eccentricity and the plane another way. Over a
    spiral that has to end on a circle, that error is whole revolutions. It is cancelled by the slope of Gauss's
    equations in the longitude, which near a circle is a quarter turn of each of those vectors.
    """
    slow, _ = gauss(point.elements, point.cos, point.sin).rates(thrust)
    _, f, g, h, k = ca.vertsplit(slow if angles is None else precess(slow, -angles))
    return ca.vertcat(-g, f, -k, h)
