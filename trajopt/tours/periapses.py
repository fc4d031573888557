"""The events of a flight under the planets' own gravity, each of which is a periapsis that is flown.

A flyby makes any error a thousand times greater, so no such flight arrives open loop. The plan therefore resumes from
the optimiser's state, by a `Gap`, as it nears each body. That gap is held to the tolerance like any other miss.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import eccentricity_vector
from trajopt.astro.target_elements import TargetElements, state_misses
from trajopt.base.maths import Array, unit
from trajopt.propagation.cartesian import DELTA_V, TIME, R, V
from trajopt.propagation.plan import Encounter, Gap, Impulse
from trajopt.propagation.trajectory import Trajectory, propagated_legs
from trajopt.tours.encounters import Event, schedule
from trajopt.tours.places import Located

_STEP_S = 20.0  # of a central difference


class Periapsis(NamedTuple):
    """The position and the velocities about the body, before and after any burn there."""

    kind: str
    leg: int
    body: Located
    t_s: float
    r_km: Array
    before_km_s: Array
    after_km_s: Array
    burn_km_s: float


def body_motion(problem: Any, name: str, t_s: float) -> tuple[Array, Array]:
    """The position at which a body pulls, and the rate of that position.

    The velocity of the built-in series is some m/s off that rate, so it is not used.
    """
    before, now, after = problem._track(name, "gravity").position(t_s + _STEP_S * np.array([-1, 0, 1])).T
    return now, (after - before) / (2 * _STEP_S)


def periapses(problem: Any, flight: Trajectory) -> list[Periapsis]:
    """The periapsis of each event of a flight.

    An `Encounter` that changes nothing marks each in the plan. The list is empty if any lacks its mark.
    """
    legs, wanted = propagated_legs(flight), list(schedule(problem))
    marks = [
        place for place, leg in enumerate(legs) if isinstance(leg.leg, Encounter) and not leg.leg.change_km_s.any()
    ]
    if len(marks) != len(wanted):
        return []
    found = []
    for (kind, number, body), place in zip(wanted, marks, strict=True):
        before, following = legs[place].start, legs[min(place + 1, len(legs) - 1)]
        after = following.ends[0] if isinstance(following.leg, Impulse) else before
        r, v = body_motion(problem, body.name, before[TIME])
        burn = after[DELTA_V] - before[DELTA_V]
        found.append(Periapsis(kind, number, body, before[TIME], before[R] - r, before[V] - v, after[V] - v, burn))
    return found


def flown_events(problem: Any, flight: Trajectory) -> list[Event]:
    """The events of a flight under n-body gravity, from the osculating hyperbola at each periapsis."""
    events = []
    gaps = [leg for leg in propagated_legs(flight) if isinstance(leg.leg, Gap)]
    for kind, number, body, t_s, r, before, after, burn in periapses(problem, flight):
        mu, radius = body.mu_km3_s2, float(norm(r))
        if kind == "flyby":
            misses = {"the periapsis": abs(unit(r) @ unit(before))}
        else:
            misses = end_orbit(problem, kind).misses(r, before if kind == "launch" else after, mu)
        jumps = (
            state_misses(gap.start[R], gap.start[V], gap.ends[0, R], gap.ends[0, V])
            for gap in gaps
            if gap.start[TIME] <= t_s
        )
        misses["the gaps so far"] = max((size for jump in jumps for size in jump.values()), default=0.0)
        incoming = None if kind == "launch" else asymptote(r, before, mu, -1)
        outgoing = None if kind == "capture" else asymptote(r, after, mu, 1)
        events.append(
            Event(kind, number, body, t_s, incoming, outgoing, burn, misses, radius, unit(np.cross(r, before)))
        )
    return events


def end_orbit(problem: Any, kind: str) -> TargetElements:
    """The parking orbit of the launch, or the orbit of the capture."""
    if kind == "launch":
        return TargetElements(p=problem._places[0].radius_km + problem.launch.parking_altitude_km, e=0.0)
    return TargetElements(p=problem._capture_radius_km * (1 + problem._capture_e), e=problem._capture_e)


def asymptote(r: Array, v: Array, mu: float, way: int) -> Array:
    """The excess velocity of the osculating hyperbola: outgoing for a `way` of 1, and incoming for -1."""
    e_vector = eccentricity_vector(r, v, mu)
    e = max(float(norm(e_vector)), 1.0)
    excess_speed = math.sqrt(max(v @ v - 2 * mu / norm(r), 0.0))
    to_periapsis = unit(e_vector)
    ahead = np.cross(unit(np.cross(r, v)), to_periapsis)
    return excess_speed / e * (math.sqrt(e * e - 1) * ahead - way * to_periapsis)
