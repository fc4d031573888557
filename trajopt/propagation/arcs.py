"""Reading a propagated thrust arc by its own independent variable, which is often true longitude and not time."""

import numpy as np

from trajopt.astro.elements import cartesian_to_equinoctial
from trajopt.base.maths import Array, wrap
from trajopt.models.propulsion import Engine
from trajopt.propagation.cartesian import DELTA_V, INDEPENDENT, MASS, QUADRATIC_COST, TIME
from trajopt.propagation.plan import ThrustArc
from trajopt.propagation.trajectory import Sample, Trajectory, propagated_legs

_NEWTON_STEPS = 2  # the error of an interpolated time is small, and each step squares it


def times_on_arc(arc: ThrustArc, trajectory: Trajectory, clock: Array) -> Array:
    """The times at which the arc's independent variable had these values: exact at its knots, else interpolated."""
    states = _states_on(arc, trajectory)
    return np.interp(clock, states[:, INDEPENDENT], states[:, TIME])


def states_at_knots(arc: ThrustArc, trajectory: Trajectory, knots: Array) -> Array:
    """The propagator's state vectors, laid out as in `cartesian`, at some of the arc's knots."""
    states = _states_on(arc, trajectory)
    return states[np.searchsorted(states[:, INDEPENDENT], knots)]


def consumption_along(engine: Engine, states: Array) -> Array:
    """The engine's consumption at each of the propagator's state vectors, since the first of them."""
    return consumption_between(engine, states[:1], states)


def consumption_between(engine: Engine, starts: Array, ends: Array) -> Array:
    """The engine's consumption from each of the propagator's state vectors in `starts` to the same row of `ends`."""
    change = ends - starts
    return engine.consumed(change[:, DELTA_V], change[:, QUADRATIC_COST], ends[:, MASS] / starts[:, MASS])


def sample_at_longitudes(trajectory: Trajectory, longitudes: Array, axes: Array, near_s: Array) -> Sample:
    """The trajectory where it has these true longitudes, by Newton's method on the time.

    The longitudes count from the first of `axes`, about the third. `near_s` are first guesses at the times, and so
    choose the revolution.
    """
    rows = trajectory.at(np.clip(near_s, 0, trajectory.duration_s))
    for _ in range(_NEWTON_STEPS):
        r, v = rows.r_km @ axes, rows.v_km_s @ axes
        behind = wrap(longitudes - cartesian_to_equinoctial(r, v, 1.0).longitude)  # which does not depend on μ
        rate = np.linalg.norm(np.cross(r, v), axis=1) / np.vecdot(r, r)
        rows = trajectory.at(np.clip(rows.t_s + behind / rate, 0, trajectory.duration_s))
    return rows


def _states_on(arc: ThrustArc, trajectory: Trajectory) -> Array:
    leg = next(leg for leg in propagated_legs(trajectory) if leg.leg is arc)
    return np.vstack([leg.start, leg.ends])
