"""The terminal constraints of a transfer to an orbit, which may be stated in mean elements and may precess."""

from dataclasses import replace

import casadi as ca

from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import Array, Expr
from trajopt.propagation.trajectory import Sample
from trajopt.solvers.collocation.scaled_problem import SLOW, ScaledProblem, equinoctial


def target_residuals(transfer: ScaledProblem, slow: ca.SX, time: Expr, polar: ca.SX | None = None) -> ca.SX:
    """A column that is zero where these slow elements are the target's at this time.

    An apsis is a cone in (f, g), and a periapsis is often raised most cheaply by ending on its tip, a circle. With
    `polar`, the eccentricity and the direction of (f, g) are variables of their own, so that the tip is a simple bound.
    """
    target, rows = scaled_target(transfer), []
    if polar is not None:
        e, angle = ca.vertsplit(polar)
        apsis, sign = (target.apoapsis, -1) if target.periapsis is None else (target.periapsis, 1)
        rows = [ca.exp(slow[0]) / apsis - 1 - sign * e, slow[1] - e * ca.cos(angle), slow[2] - e * ca.sin(angle)]
        target = replace(target, periapsis=None, apoapsis=None)
    precession = [rate * transfer.units.time_s * time for rate in transfer.problem.target_precession]
    return ca.vertcat(*rows, target.equinoctial_residuals(transfer.frame.axes, equinoctial(slow, 0.0), precession))


def scaled_target(transfer: ScaledProblem) -> TargetElements:
    return transfer.problem.target_elements.scaled(transfer.units.length_km)


def is_osculating(transfer: ScaledProblem) -> bool:
    """Whether the target is an orbit in osculating elements while the states are mean ones."""
    problem = transfer.problem
    return transfer.oblateness is not None and problem.arrival == "orbit" and not problem.target_orbit.mean


def as_stated(transfer: ScaledProblem, state: Expr, longitude: Expr, near: Array | None = None) -> Expr:
    """The slow elements of a state in the kind that the target states: osculating, or as near to mean as it has."""
    return (transfer.to_osculating(state, longitude, near) if is_osculating(transfer) else state)[SLOW]


def target_offset(transfer: ScaledProblem, end: Sample, stated: Array) -> Array:
    """What validation sees at the `end` of a trajectory, less what `as_stated` makes of the same state."""
    r, v = end.r_km, end.v_km_s
    if transfer.problem.target_orbit.mean:
        r, v = transfer.problem.force_model.mean_elements.to_mean(r, v)
    return transfer.elements(r, v)[SLOW] - stated
