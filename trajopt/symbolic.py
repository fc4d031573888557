"""Physics for a problem's `declare`. Each function takes CasADi symbols and numbers alike."""

import casadi as ca
import numpy as np

from trajopt.astro.hill import hill_segment
from trajopt.astro.kepler import kepler
from trajopt.base.errors import InputError, suggest
from trajopt.base.lazy import listing
from trajopt.base.maths import Expr, is_symbolic, local_axes, math_module, stack
from trajopt.mission.problem import Problem
from trajopt.models.body_constants import BODIES

__all__ = ["body_state", "hill_segment", "impulse", "kepler", "local_axes", "target_residuals"]
__dir__ = listing(__all__)


def body_state(problem: Problem, name: str, t_s: Expr) -> tuple[Expr, Expr]:
    """The position in km and the velocity in km/s of the Sun, a planet or a moon, from the problem's central body.

    Args:
        problem: its epoch, its frame and any `forces.kernel` are used.
        name: a built-in body's.
        t_s: the time since the epoch, from 0 to twice the problem's longest time of flight.
    """
    if (name := str(name).strip().lower()) not in BODIES or name == problem.body.name:
        raise InputError(f"no other body is called {name!r:.60}; {suggest(name, BODIES.keys() - {problem.body.name})}")
    track = problem._track(name, "body_state")
    if not is_symbolic(t_s):
        t_s = np.asarray(t_s, float)
        track = (
            track.during(float(t_s.min()), float(np.ptp(t_s))) if t_s.min() < 0 or t_s.max() > track.span_s else track
        )
        track.check_covers(float(t_s.max()) - track.start_s)
    return track.state(t_s - track.start_s)


def impulse(r: Expr, v: Expr, delta_v: Expr) -> Expr:
    """The velocity after an impulse in the RTN frame, as the leg `Impulse(delta_v, "local")` applies it.

    Args:
        r, v: the position and the velocity before the impulse.
        delta_v: its radial, along-track and normal components, in the units of `v`.
    """
    if isinstance(delta_v, list | tuple):
        delta_v = stack(*delta_v)
    if math_module(r, v, delta_v) is ca:
        r, v, delta_v = map(ca.vertcat, (r, v, delta_v))
    return v + local_axes(r, v) @ delta_v


def target_residuals(problem: Problem, r: Expr, v: Expr) -> Expr:
    """A column of dimensionless residuals, one for each condition of the target orbit, and all zero on it.

    Args:
        problem: the problem whose `target` is meant. The elements that it leaves out are free.
        r, v: the position in km and the velocity in km/s.
    """
    residuals = problem.target_elements.state_residuals(ca.vertcat(r), ca.vertcat(v), problem.mu)
    if not residuals:
        raise InputError("is required, with at least one element to reach", "target")
    return ca.vertcat(*residuals.values())
