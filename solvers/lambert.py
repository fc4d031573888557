"""The method of the Lambert problem: find every arc that the time allows, and fly the one asked for."""

import math
from typing import Any, NamedTuple, Protocol, get_args

import numpy as np
from numpy.linalg import norm

from trajopt.astro.lambert import IN_LINE, Branch, Direction, solve_lambert
from trajopt.astro.universal_coast import coast, universal_anomaly_between
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import TAU, Array, unit
from trajopt.mission.method import Design, Method, Options
from trajopt.models.bodies import Body
from trajopt.propagation.plan import Coast, Impulse, Leg, Plan

_MAX_COUNTED = 100_000  # revolutions that are looked for; a time that allows more is a slip
_LISTED = 10  # revolutions either side of those asked for, in `attempts`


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
    departure: Array
    arrival: Array
    cost_km_s: float  # of the burns at those ends whose velocity is given
    lowest_km: float  # from the centre


def design(problem: LambertProblem, options: Options, guess: None) -> Design:
    (r1, before), (_, after) = problem.departure, problem.arrival
    arcs, most = _arcs(problem)
    wanted = [arc for arc in arcs if arc.revolutions == problem.revolutions and problem.branch in (None, arc.branch)]
    if not wanted:
        raise NoSolution(
            f"revolutions: no arc makes {problem.revolutions} in this time, which allows at most {most}; "
            "ask for fewer, or allow more time"
        )
    floor_km = problem.min_radius_km * (1 - problem.tolerance)
    arc = min(wanted, key=lambda arc: (arc.lowest_km < floor_km, arc.cost_km_s))
    if arc.lowest_km < floor_km:
        raise NoSolution(
            f"min_altitude_km: the arc sinks to an altitude of {arc.lowest_km - problem.body.radius_km:.7g} km; change "
            "the direction, the revolutions or the time, or lower min_altitude_km to see the arc all the same"
        )
    legs: list[Leg] = [] if before is None else [Impulse(arc.departure - before)]
    legs += [Coast(problem.fixed_time_s or 0.0), *([] if after is None else [Impulse(after - arc.arrival)])]
    plan = Plan(r1, arc.departure if before is None else before, legs)
    summary = {"branch": arc.branch, "max_revolutions": most}
    return Design(plan, summary, attempts=[_row(problem, arc) for arc in arcs])


def _arcs(problem: LambertProblem) -> tuple[list[_Arc], int]:
    """The arcs of about as many revolutions as are asked for, and the most revolutions that any has."""
    (r1, before), (r2, after), mu = problem.departure, problem.arrival, problem.mu
    time_s, pole = problem.fixed_time_s or 0.0, _pole(problem)
    least_period_s = TAU * math.sqrt(((norm(r1) + norm(r2) + norm(r2 - r1)) / 4) ** 3 / mu)
    if (limit := time_s / least_period_s) > _MAX_COUNTED:
        raise InputError(f"the time of flight is {limit:.3g} revolutions, and the limit is {_MAX_COUNTED:,}")
    turns, found, most = np.arange(int(limit) + 1), [], 0
    for branch in get_args(Branch):
        v1, v2, solved = solve_lambert(
            r1, r2, time_s, mu, revolutions=turns, branch=branch, direction=problem.direction or "prograde", pole=pole
        )
        if not solved[0]:
            raise NoSolution("no arc can be computed for so short a time of flight")
        most = int(turns[solved].max())
        for n in turns[solved & (np.abs(turns - problem.revolutions) <= _LISTED)].tolist():
            if n or branch == "short-period":
                ends = (r1, v1[n] / math.sqrt(mu), r2, v2[n] / math.sqrt(mu))
                lowest = coast(*ends[:2], universal_anomaly_between(*ends, time_s * math.sqrt(mu))).lowest
                cost = sum(norm(v - given) for v, given in ((v1[n], before), (v2[n], after)) if given is not None)
                found.append(_Arc(n, branch if n else "direct", v1[n], v2[n], float(cost), float(lowest)))
    return sorted(found, key=lambda arc: arc.revolutions), most


def _pole(problem: LambertProblem) -> Array | None:
    """What the direction is counted about, which also sets the plane of a half turn. `None` is z."""
    ends = (problem.departure, problem.arrival)
    poles = [np.cross(unit(r), unit(v)) for r, v in ends if v is not None and v.any()]
    own = next((pole for pole in poles if norm(pole) > IN_LINE), None)
    out1, out2 = (unit(r) for r, _ in ends)
    if norm(np.cross(out1, out2)) >= IN_LINE:
        return None if problem.direction else own
    if out1 @ out2 > 0:
        if problem.revolutions or problem.direction == "long-way":
            reason = "is straight above or below the departure, so a whole turn would pass through the centre"
            raise InputError(f"{reason}; move it, or ask for no revolutions and the short way", "target")
        return None
    if own is None:
        reason = "is exactly opposite the departure, so the plane of the arc is undefined"
        raise InputError(f"{reason}; move it a little, or give initial.v_km_s to set the plane", "target")
    return -own if problem.direction in ("prograde", "retrograde") and own[2] < 0 else own


def _row(problem: LambertProblem, arc: _Arc) -> dict[str, Any]:
    inverse_a = 2 / norm(problem.departure[0]) - arc.departure @ arc.departure / problem.mu
    row = {"revolutions": arc.revolutions, "branch": arc.branch, "a_km": float(1 / inverse_a) if inverse_a else None}
    row |= {"departure_velocity_km_s": arc.departure.tolist(), "arrival_velocity_km_s": arc.arrival.tolist()}
    row["lowest_altitude_km"] = arc.lowest_km - problem.body.radius_km
    return row | ({"delta_v_km_s": arc.cost_km_s} if arc.cost_km_s else {})


METHOD = Method(design, Options)
