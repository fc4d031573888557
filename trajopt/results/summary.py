"""The summary of a solution, read off its propagated trajectory."""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from trajopt.mission.problem import Problem
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import burn_summary
from trajopt.results.primer import primer_of


def summarise(problem: Problem, trajectory: Trajectory, from_method: Mapping[str, Any]) -> dict[str, Any]:
    """Build the summary: the entries common to all, then the problem's and the method's, which cannot replace them."""
    start, end = trajectory.initial, trajectory.final
    propagated: dict[str, Any] = {"time_of_flight_s": trajectory.duration_s, "delta_v_km_s": end.delta_v_km_s}
    if math.isfinite(end.mass_kg):
        propagated |= {"initial_mass_kg": start.mass_kg, "final_mass_kg": end.mass_kg}
        propagated["propellant_kg"] = start.mass_kg - end.mass_kg
    primer = primer_of(problem, trajectory)
    # A burn at a planet says nothing in the Sun's axes, so such a flight has its own table of events.
    if (trajectory.burns or primer is not None) and not problem._flies_hyperbolas:
        propagated |= burn_summary(trajectory.burns, problem.body)
    if primer is not None:
        propagated |= {"primer_max": primer.max, "primer_optimal": primer.optimal, "primer_advice": primer.advice}
    # The first `propagated` puts its keys first, and the second restores their values.
    return to_json_types(propagated | problem.report(trajectory) | dict(from_method) | propagated)


def is_table(value: Any) -> bool:
    """Whether an entry of a summary is a list of rows, each with its figures by name."""
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def is_sentences(value: Any) -> bool:
    """Whether an entry of a summary is a list of sentences, which may be empty."""
    return isinstance(value, list) and all(isinstance(item, str) and " " in item for item in value)


def to_json_types(value: Any) -> Any:
    """The same value in the types that JSON has."""
    if isinstance(value, Mapping):
        return {str(key): to_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_types(item) for item in value]
    if isinstance(value, ca.DM):
        value = value.full().squeeze()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
