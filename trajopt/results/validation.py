"""Validating a propagated trajectory against its problem, which alone makes a design a solution."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from trajopt.astro.target_elements import state_misses
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.orbit import is_position
from trajopt.mission.problem import Problem
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.near_miss import account
from trajopt.results.physical_limits import collisions, engine_breaches


@dataclass(frozen=True)
class Validation:
    """The verdict on a trajectory. An `estimate` may miss the target, but may breach nothing."""

    misses: Mapping[str, float]
    """The relative errors at the target, by name."""
    breaches: Mapping[str, float]
    """The relative violation of every other constraint, by name."""
    tolerance: float
    """The largest miss or breach that passes."""
    estimate: bool = False
    """Whether the method is an approximate one, whose misses are reported and do not fail it."""
    # Describes the faults in the user's units. It is called only on demand, as a method validates many trial flights.
    _account: Callable[[Mapping[str, float]], str] | None = field(default=None, repr=False, compare=False)

    @property
    def miss(self) -> float:
        """The largest miss of the target."""
        return max(self.misses.values(), default=0.0)

    @property
    def faults(self) -> dict[str, float]:
        """The misses and breaches that keep the trajectory from passing, worst first."""
        limit = math.inf if self.estimate else self.tolerance
        faults = {name: miss for name, miss in self.misses.items() if miss > limit or not math.isfinite(miss)}
        faults |= {name: size for name, size in self.breaches.items() if size > self.tolerance}
        return dict(sorted(faults.items(), key=lambda item: -item[1]))

    @property
    def passed(self) -> bool:
        """Whether there are no `faults`."""
        return not self.faults

    def _with_account(self, account: Callable[[Mapping[str, float]], str]) -> "Validation":
        return self if self.passed else replace(self, _account=account)

    def __str__(self) -> str:
        if self._account and not self.passed:
            return self._account(self.faults)
        if not self.passed:
            faults = ", ".join(f"{name} by {size:.2g}" for name, size in self.faults.items())
            return f"flown, the design misses {faults}, as relative errors (tolerance {self.tolerance:g})"
        if self.estimate:
            return f"an estimate: flown, it misses the target by {self.miss:.2g}"
        return f"flown and arrived: miss {self.miss:.2g} (tolerance {self.tolerance:g})"


def validate_trajectory(problem: Problem, trajectory: Trajectory, estimate: bool = False) -> Validation:
    """Measure a trajectory against the problem's departure, target, limits and added constraints."""
    breaches = {} if problem._flies_hyperbolas else {"initial": _departure_miss(problem, trajectory)}
    if problem.min_radius_km > 0:
        breaches["min_altitude_km"] = max(1 - trajectory.lowest_radius_km / problem.min_radius_km, 0.0)
    if problem.fixed_time_s:
        breaches["time_of_flight"] = abs(trajectory.duration_s / problem.fixed_time_s - 1)
    if problem.max_time_s:
        breaches["max_time_of_flight"] = max(trajectory.duration_s / problem.max_time_s - 1, 0.0)
    if problem.spacecraft.dry_mass_kg and math.isfinite(trajectory.final.mass_kg):
        breaches["spacecraft.dry_mass_kg"] = abs(trajectory.final.mass_kg / problem.spacecraft.dry_mass_kg - 1)
    if (target := problem._ends["target"]).ephemeris and target.resolver.role == "point":
        outside_s = target.ephemeris.nearest_s(trajectory.duration_s) - trajectory.duration_s
        breaches["the dates of target.oem"] = outside_s / (trajectory.duration_s or 1.0)
    breaches |= engine_breaches(problem, trajectory) | collisions(problem, trajectory)
    if isinstance(problem, LowThrustProblem):
        breaches |= problem.breaches(trajectory)
    verdict = Validation(_magnitudes(problem.misses(trajectory)), _magnitudes(breaches), problem.tolerance, estimate)
    return verdict._with_account(partial(account, problem, trajectory))


def _magnitudes(values: Mapping[str, float]) -> dict[str, float]:
    """Take absolute values. A NaN would compare as within any tolerance, so it becomes infinite."""
    return {name: math.inf if math.isnan(value) else abs(float(value)) for name, value in values.items()}


def _departure_miss(problem: Problem, trajectory: Trajectory) -> float:
    start, orbit = trajectory.initial, problem.initial_orbit
    if problem.free_departure:
        r, v = start.r_km, start.v_km_s
        r, v = problem.force_model.mean_elements.to_mean(r, v) if orbit.mean else (r, v)
        return problem._departure_elements.miss(r, v, problem.mu)
    if is_position(orbit):
        return state_misses(start.r_km, start.v_km_s, np.array(orbit.r_km), start.v_km_s)["position"]
    return max(state_misses(start.r_km, start.v_km_s, *problem.initial_state()).values())
