"""What holds a mission back: the bounds on which a design lies, and the limits that leave no design at all."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base.errors import NoSolution
from trajopt.base.units import DAY_S
from trajopt.base.wording import listed
from trajopt.solvers.interplanetary.conversion import tour_of
from trajopt.solvers.interplanetary.plans import Cruise
from trajopt.solvers.interplanetary.search import descent_of, one_try
from trajopt.tours.encounters import declination_deg

_ON_BOUND_DAYS, _ON_BOUND = 0.1, 0.999  # how near a date lies to its bound, and the share of any other limit
_ADVICE = "Widen the window or the legs, or allow deep_space_burns."
_MAX_COST_KM_S = 100.0  # a dearer tour is mostly penalties, and so is no mission


def failure(problem: Any, seed: int) -> NoSolution:
    """The error to raise, from one try of the search without the limits on the launch, the arrival and the Δv."""
    tour = tour_of(problem)
    free = replace(
        tour,
        max_launch_speed=math.inf,
        max_arrival_speed=math.inf,
        max_delta_v=math.inf,
        max_declination=math.pi / 2,
        objective="fuel",
        launcher=None,
    )
    packed = pickle.dumps(free)
    rows, costs = one_try(packed, (seed, 0), np.zeros(0))
    if not costs.min(initial=math.inf) < _MAX_COST_KM_S:
        return NoSolution(f"no path was found that meets every body within its dates and altitudes. {_ADVICE}")
    model, speed = descent_of(packed).model, tour.units.speed_km_s
    ends = ca.Function("ends", [model.x], [model.legs[0].outgoing, model.legs[-1].incoming])(rows[costs.argmin()])
    leaving, arriving = (speed * end.full().ravel() for end in ends)
    exceeded = []
    if (need := costs.min()) > (limit := speed * tour.max_delta_v):
        exceeded.append(f"a Δv of {need:.3g} km/s, and max_propellant_kg gives {limit:.3g}")
    if (need := leaving @ leaving) > (limit := (speed * tour.max_launch_speed) ** 2):
        exceeded.append(f"a C3 of {need:.3g} km²/s², and the launcher gives {limit:.3g}")
    if (need := abs(declination_deg(leaving))) > (limit := math.degrees(tour.max_declination)):
        exceeded.append(f"a declination of {need:.3g}°, and the limit is {limit:.3g}°")
    if (need := np.linalg.norm(arriving)) > (limit := speed * tour.max_arrival_speed):
        exceeded.append(f"an excess speed of {need:.3g} km/s at arrival, and max_v_infinity_km_s is {limit:.3g}")
    found = f" Without such limits the cheapest has {'; and '.join(exceeded)}." if exceeded else ""
    return NoSolution(f"no mission was found that keeps to every limit.{found} {_ADVICE}")


def bounds_note(problem: Any, dated: Any, cruises: Sequence[Cruise]) -> list[str]:
    """A note of the bounds on the dates and on the launch that a design lies on. `dated` has its launch as time 0."""
    launch, excess = problem.launch, cruises[0].outgoing
    ranges = {}  # by the name of each bound: the value in days, and the bound
    for key in ("earliest", "latest") if launch.earliest < launch.latest else ():
        ranges[f"launch.{key}"] = (getattr(launch, key) - dated.epoch).total_seconds() / DAY_S, 0.0
    spans = [(cruises[0], cruises[-1])] if problem.legs[0].via else [(cruise, cruise) for cruise in cruises]
    for number, (leg, (first, last)) in enumerate(zip(problem.legs, spans, strict=True), start=1):
        for key in ("min_days", "max_days") if leg.min_days < leg.max_days else ():
            ranges[f"legs.{number}.{key}"] = (last.arrives_s - first.leaves_s) / DAY_S, getattr(leg, key)
        if leg.stay_days and leg.stay_days[0] < leg.stay_days[1]:
            stayed = (cruises[number].leaves_s - last.arrives_s) / DAY_S
            ranges[f"the least of legs.{number}.stay_days"] = stayed, leg.stay_days[0]
            ranges[f"the most of legs.{number}.stay_days"] = stayed, leg.stay_days[1]
    reached = [name for name, (days, bound) in ranges.items() if abs(days - bound) < _ON_BOUND_DAYS]
    if launch.curve and excess @ excess > _ON_BOUND * launch.curve.max_c3_km2_s2:
        reached.append(f"the launcher's greatest C3 of {launch.curve.max_c3_km2_s2:g} km²/s²")
    if abs(declination_deg(excess)) > _ON_BOUND * launch.declination_limit_deg:
        reached.append(f"the limit of {launch.declination_limit_deg:g}° on the launch's declination")
    return [f"This design lies on {listed(reached)}, so wider bounds may give a better one."] if reached else []
