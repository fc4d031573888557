"""The method of the problem `Lambert`: list the arcs that the time allows, and return the one that is asked for.

The arcs come from Izzo's algorithm in astro/lambert.py.
"""

import math
from typing import Any, NamedTuple, Protocol, get_args

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import inverse_a
from trajopt.astro.lambert import IN_LINE, Branch, Direction, solve_lambert
from trajopt.astro.universal_coast import coast, universal_anomaly_between
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import TAU, Array, unit
from trajopt.mission.method import Design, Method, Options
from trajopt.models.bodies import Body
from trajopt.propagation.plan import Coast, Impulse, Leg, Plan

_MAX_REVOLUTIONS = 100_000  # each count is solved, to find the greatest; a time that allows more is a slip in the input
_LISTED_REVOLUTIONS = 10  # on either side of the count that is asked for, in `attempts`


class LambertProblem(Protocol):
    """What this method reads of the problem `Lambert`, which lies in a layer above it."""

    body: Body
    mu: float
    tolerance: float
    min_radius_km: float
    fixed_time_s: float | None
    departure: tuple[Array, Array | None]
    arrival: tuple[Array, Array | None]
    direction: Direction | None
    revolutions: int
    branch: Branch | None


class _Arc(NamedTuple):
    revolutions: int
    branch: str
    departure_km_s: Array
    arrival_km_s: Array
    cost_km_s: float  # of the burns at those ends whose velocity is given
    lowest_km: float  # from the centre


def design(problem: LambertProblem, options: Options, guess: None) -> Design:
    """Choose the cheapest arc of the given revolutions and branch that stays above `min_altitude_km`."""
    (r1, before), (_, after) = problem.departure, problem.arrival
    arcs, most = _find_arcs(problem)
    wanted = [arc for arc in arcs if arc.revolutions == problem.revolutions and problem.branch in (None, arc.branch)]
    if not wanted:
        raise NoSolution(
            f"revolutions: no arc makes {problem.revolutions} in this time, which allows at most {most}; "
            "ask for fewer, or allow more time"
        )
    min_radius_km = problem.min_radius_km * (1 - problem.tolerance)
    arc = min(wanted, key=lambda arc: (arc.lowest_km < min_radius_km, arc.cost_km_s))
    if arc.lowest_km < min_radius_km:
        raise NoSolution(
            f"min_altitude_km: the arc sinks to an altitude of {arc.lowest_km - problem.body.radius_km:.7g} km; change "
            "the direction, the revolutions or the time, or lower min_altitude_km to see the arc all the same"
        )
    first: list[Leg] = [] if before is None else [Impulse(arc.departure_km_s - before)]
    last: list[Leg] = [] if after is None else [Impulse(after - arc.arrival_km_s)]
    plan = Plan(r1, arc.departure_km_s if before is None else before, [*first, Coast(problem.fixed_time_s or 0), *last])
    summary = {"branch": arc.branch, "max_revolutions": most}
    return Design(plan, summary, attempts=[_attempt_row(problem, arc) for arc in arcs])


def _find_arcs(problem: LambertProblem) -> tuple[list[_Arc], int]:
    """Find the arcs of about as many revolutions as are asked for, and the most revolutions that any arc makes."""
    (r1, before), (r2, after) = problem.departure, problem.arrival
    time_s, root_mu = problem.fixed_time_s or 0.0, math.sqrt(problem.mu)
    direction, pole = problem.direction or "prograde", _reference_pole(problem)
    min_energy_a = (norm(r1) + norm(r2) + norm(r2 - r1)) / 4  # no ellipse through both points has a shorter period
    if (limit := time_s * root_mu / TAU / min_energy_a**1.5) > _MAX_REVOLUTIONS:
        raise InputError(f"the time of flight is {limit:.3g} revolutions, and the limit is {_MAX_REVOLUTIONS:,}")
    counts, found = np.arange(int(limit) + 1), []
    for branch in get_args(Branch):
        v1, v2, solved = solve_lambert(
            r1, r2, time_s, problem.mu, revolutions=counts, branch=branch, direction=direction, pole=pole
        )
        if not solved[0]:
            raise NoSolution("no arc can be computed for so short a time of flight")
        for n in counts[solved & (np.abs(counts - problem.revolutions) <= _LISTED_REVOLUTIONS)].tolist():
            if n or branch == "short-period":  # with no revolutions, the two branches are one arc
                anomaly = universal_anomaly_between(r1, v1[n] / root_mu, r2, v2[n] / root_mu, time_s * root_mu)
                lowest = coast(r1, v1[n] / root_mu, anomaly).lowest
                cost = sum(norm(v - given) for v, given in ((v1[n], before), (v2[n], after)) if given is not None)
                found.append(_Arc(n, branch if n else "direct", v1[n], v2[n], float(cost), float(lowest)))
    return sorted(found, key=lambda arc: arc.revolutions), int(counts[solved].max())


def _reference_pole(problem: LambertProblem) -> Array | None:
    """The axis about which `direction` is counted, which also sets the plane of a 180° transfer. `None` is z."""
    ends = (problem.departure, problem.arrival)
    poles = [np.cross(unit(r), unit(v)) for r, v in ends if v is not None and v.any()]
    orbit_pole = next((pole for pole in poles if norm(pole) > IN_LINE), None)
    radial1, radial2 = (unit(r) for r, _ in ends)
    if norm(np.cross(radial1, radial2)) >= IN_LINE:
        return None if problem.direction else orbit_pole
    if radial1 @ radial2 > 0:
        if problem.revolutions or problem.direction == "long-way":
            reason = "is straight above or below the departure, so a whole turn would pass through the centre"
            raise InputError(f"{reason}; move it, or ask for no revolutions and the short way", "target")
        return None
    if orbit_pole is None:
        reason = "is exactly opposite the departure, so the plane of the arc is undefined"
        raise InputError(f"{reason}; move it a little, or give initial.v_km_s to set the plane", "target")
    return -orbit_pole if problem.direction in ("prograde", "retrograde") and orbit_pole[2] < 0 else orbit_pole


def _attempt_row(problem: LambertProblem, arc: _Arc) -> dict[str, Any]:
    alpha = inverse_a(problem.departure[0], arc.departure_km_s, problem.mu)
    row = {"revolutions": arc.revolutions, "branch": arc.branch, "a_km": float(1 / alpha) if alpha else None}
    row |= {"departure_velocity_km_s": arc.departure_km_s.tolist(), "arrival_velocity_km_s": arc.arrival_km_s.tolist()}
    row["lowest_altitude_km"] = arc.lowest_km - problem.body.radius_km
    return row | ({"delta_v_km_s": arc.cost_km_s} if arc.cost_km_s else {})


METHOD = Method(design, Options)
