"""The checks that several problems make: of their inputs, and of a trajectory against a moving target."""

import numpy as np

from trajopt.astro.elements import NEGLIGIBLE
from trajopt.astro.target_elements import TargetElements, state_misses
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, unit
from trajopt.mission.problem import Problem
from trajopt.propagation.trajectory import Trajectory


def require_target(problem: Problem, *hooks: str) -> None:
    """Refuse an empty target, unless a user's class says where to go by one of these hooks."""
    if problem.target_elements == TargetElements() and not any(map(problem.overrides, hooks)):
        raise InputError("is required, with at least one element to reach, such as apoapsis_altitude_km", "target")


def check_precessing_target(problem: Problem) -> None:
    """Refuse an orbit to reach that is stated at departure, if it does not say enough to know how it precesses."""
    _ = problem.target_precession


def require_fixed_time(problem: Problem) -> None:
    if problem.fixed_time_s is None:
        raise InputError("is required (or time_of_flight_s, time_of_flight_h)", "time_of_flight_days")


def moves_radially(r: Array, v: Array) -> bool:
    """Whether a state has no motion across its radius, and so no orbital plane."""
    return bool(np.linalg.norm(np.cross(unit(r), v)) <= NEGLIGIBLE * np.linalg.norm(v))


def rendezvous_misses(problem: Problem, trajectory: Trajectory) -> dict[str, float]:
    """The relative errors in position and velocity at arrival, against where the target is by then."""
    end = trajectory.final
    return state_misses(end.r_km, end.v_km_s, *problem.target_state(trajectory.duration_s))
