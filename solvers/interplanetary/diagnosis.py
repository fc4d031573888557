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
    tour = tour_of(problem)
    limits = dict.fromkeys(("max_launch_speed", "max_arrival_speed", "max_delta_v"), math.inf)
    free = replace(tour, **limits, max_declination=math.pi / 2, objective="fuel", launcher=None)  # type: ignore[arg-type]
    rows, costs = one_try(packed := pickle.dumps(free), (seed, 0), np.zeros(0))
    if not costs.min(initial=math.inf) < _MAX_COST_KM_S:
        return NoSolution(f"no path was found that meets every body within its dates and altitudes. {_ADVICE}")
    model, speed = descent_of(packed).model, tour.units.speed_km_s
    ends = ca.Function("ends", [model.x], [model.legs[0].outgoing, model.legs[-1].incoming])(rows[costs.argmin()])
    leaving, arriving = (speed * end.full().ravel() for end in ends)
    needs = {
        "a Δv of {:.3g} km/s, and max_propellant_kg gives {:.3g}": (costs.min(), speed * tour.max_delta_v),
        "a C3 of {:.3g} km²/s², and the launcher gives {:.3g}": (
            leaving @ leaving,
            (speed * tour.max_launch_speed) ** 2,
        ),
        "a declination of {:.3g}°, and the limit is {:.3g}°": (
            abs(declination_deg(leaving)),
            math.degrees(tour.max_declination),
        ),
        "an excess speed of {:.3g} km/s at arrival, and max_v_infinity_km_s is {:.3g}": (
            np.linalg.norm(arriving),
            speed * tour.max_arrival_speed,
        ),
    }
    exceeded = [words.format(need, limit) for words, (need, limit) in needs.items() if need > limit]
    found = f" Without such limits the cheapest has {'; and '.join(exceeded)}." if exceeded else ""
    return NoSolution(f"no mission was found that keeps to every limit.{found} {_ADVICE}")
