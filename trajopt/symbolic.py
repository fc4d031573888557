"""Physics for a problem's `declare`. Each function takes CasADi symbols and numbers alike."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from trajopt.astro.hill import hill_segment as _hill_segment
from trajopt.astro.kepler import kepler as _kepler
from trajopt.base.errors import InputError, suggest
from trajopt.base.lazy import listing
from trajopt.base.maths import Expr, is_symbolic, math_module, stack
from trajopt.base.maths import local_axes as _local_axes
from trajopt.base.quantities import without_units
from trajopt.mission.problem import Problem
from trajopt.models.body_constants import BODIES

__all__ = ["body_state", "hill_segment", "impulse", "kepler", "local_axes", "target_residuals"]
__dir__ = listing(__all__)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_UNITS = {"r": "km", "v": "km_s", "delta_v": "km_s", "duration": "s", "t_s": "s", "mu": "km3_s2", "accel": "km_s2"}
_UNITS |= {"alpha": "rad", "beta": "rad", "n": "rad_s", "k": "rad_s"}


def _taking_quantities(function: _Function) -> _Function:
    """Convert each argument that is an Astropy quantity to km, seconds and radians."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]

    def plain(value: Any, name: str) -> Any:
        return without_units(value, name, f"value_{_UNITS[name]}") if name in _UNITS else value

    @wraps(function)
    def converting(*values: Any, **named: Any) -> Any:
        given = (*map(plain, values, names), *values[len(names) :])
        return function(*given, **{name: plain(value, name) for name, value in named.items()})

    converting.__module__ = __name__  # where pickle finds it
    return converting  # type: ignore[return-value]


kepler = _taking_quantities(_kepler)
hill_segment = _taking_quantities(_hill_segment)
local_axes = _taking_quantities(_local_axes)


@_taking_quantities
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
        if t_s.min() < 0 or t_s.max() > track.span_s:
            track = track.during(float(t_s.min()), float(np.ptp(t_s)))
        track.check_covers(float(t_s.max()) - track.start_s)
    return track.state(t_s - track.start_s)


@_taking_quantities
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


@_taking_quantities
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
