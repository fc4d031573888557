"""Physics for a problem's `declare`. Each function takes CasADi symbols and numbers alike."""

import casadi as ca

from trajopt.astro.hill import hill_segment
from trajopt.astro.kepler import kepler
from trajopt.base.errors import InputError
from trajopt.base.lazy import listing
from trajopt.base.maths import Expr, local_axes, math_module, stack
from trajopt.mission.problem import Problem

__all__ = ["hill_segment", "impulse", "kepler", "local_axes", "target_residuals"]
__dir__ = listing(__all__)


def impulse(r: Expr, v: Expr, delta_v: Expr) -> Expr:
    """The velocity after an impulse with radial, along-track and normal parts, as `Impulse(delta_v, "local")` flies."""
    if isinstance(delta_v, list | tuple):
        delta_v = stack(*delta_v)
    if math_module(r, v, delta_v) is ca:
        r, v, delta_v = map(ca.vertcat, (r, v, delta_v))
    return v + local_axes(r, v) @ delta_v


def target_residuals(problem: Problem, r: Expr, v: Expr) -> Expr:
    """A column of pure numbers, one for each condition of the problem's target, all zero where a state is on it."""
    residuals = problem.target_elements.state_residuals(ca.vertcat(r), ca.vertcat(v), problem.mu)
    if not residuals:
        raise InputError("is required, with at least one element to reach", "target")
    return ca.vertcat(*residuals.values())
