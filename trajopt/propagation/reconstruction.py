"""A trajectory through states that another tool gives, with the thrust that explains them. It serves as a guess."""

from collections.abc import Sequence

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import motion_rate
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, to_rtn
from trajopt.models.force_model import ForceModel
from trajopt.models.propulsion import Engine
from trajopt.propagation.cartesian import DELTA_V, INDEPENDENT, MASS, SIZE, TIME, R, V, segment_table
from trajopt.propagation.integrator import integrator
from trajopt.propagation.plan import Impulse, ThrustArc
from trajopt.propagation.trajectory import PropagatedLeg, Trajectory

_MIN_STEP_RAD = 1e-4  # of the orbit; over a shorter step the rounding of the states would pass for thrust
_MAX_STEP_RAD = 1.5  # over a longer one the thrust cannot be told
_MIN_IMPULSE = 1e-6  # of the speed; a smaller jump between two segments is rounding


def trajectory_through(segments: Sequence[Array], force_model: ForceModel, mass_kg: float) -> Trajectory:
    """Join rows of time, position and velocity, which start at time 0, by steps of constant thrust in the RTN frame.

    Each step starts from its own row, so no error builds up. A jump in the velocity between segments is an impulse.
    """
    legs: list[PropagatedLeg] = []
    for rows in segments:
        states = np.zeros((len(rows), SIZE))
        states[:, TIME], states[:, R], states[:, V], states[:, MASS] = rows[:, 0], rows[:, 1:4], rows[:, 4:], mass_kg
        if legs and (last := legs[-1].ends[-1])[TIME] < states[0, TIME] - _MIN_STEP_RAD / _rates(last, force_model):
            states = np.vstack([last, states])  # a gap in the ephemeris is one more step
        elif legs:
            states[0, TIME], states[0, DELTA_V] = last[TIME], last[DELTA_V]
            if (size := norm(jump := states[0, V] - last[V])) > _MIN_IMPULSE * norm(last[V]):
                states[0, DELTA_V] += size
                legs.append(PropagatedLeg(Impulse(jump), last, states[:1].copy()))
        legs.append(_arc_through(states, force_model))
    return Trajectory(legs[0].start, legs, force_model.body.mu_km3_s2, np.nan)


def _rates(states: Array, force_model: ForceModel) -> Array:
    return motion_rate(states[..., R], states[..., V], force_model.body.mu_km3_s2)


def _arc_through(states: Array, force_model: ForceModel) -> PropagatedLeg:
    """The thrust of each step is what a coast lacks of the velocity at its end."""
    states[:, INDEPENDENT] = knots = states[:, TIME] - states[0, TIME]
    starts, ends, seconds = states[:-1], states[1:], np.diff(knots)
    if not ((angles := seconds * _rates(starts, force_model)) <= _MAX_STEP_RAD).all():
        raise InputError(f"has states {seconds.max():,.0f} s apart, which is too far to tell the thrust between them")

    def arc(thrust: Array) -> ThrustArc:
        return ThrustArc(knots, thrust[:, None], law="acceleration")

    structure, table = segment_table(arc(np.zeros((len(seconds), 3))))
    steps = integrator(force_model, Engine(None), structure)
    sunlit = steps.is_sunlit(starts)
    lacking = (ends[:, V] - steps.advance(starts, table, sunlit, seconds)[:, V]) / seconds[:, None]
    thrust = to_rtn(starts[:, R] + ends[:, R], starts[:, V] + ends[:, V], lacking) * (angles > _MIN_STEP_RAD)[:, None]
    if not np.isfinite(thrust).all():
        raise InputError("has a state that is no orbit")
    ends[:, DELTA_V] = states[0, DELTA_V] + np.cumsum(norm(thrust, axis=1) * seconds)
    return PropagatedLeg(arc(thrust), states[0], ends, segment_table(arc(thrust))[1], sunlit, steps)
