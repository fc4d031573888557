"""Why no mission was found: which of its limits the best mission without them exceeds."""

import math
import pickle
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base.errors import NoSolution
from trajopt.solvers.interplanetary.conversion import tour_of
from trajopt.solvers.interplanetary.search import descent_of, one_try
from trajopt.tours.encounters import declination_deg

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
