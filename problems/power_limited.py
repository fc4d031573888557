"""Transfer with an engine whose power is fixed and whose exhaust speed is free."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal

import casadi as ca
import numpy as np
from numpy.linalg import norm

from trajopt.base.errors import InputError
from trajopt.base.maths import Array, Expr, to_rtn, unit
from trajopt.mission.low_thrust import LowThrustProblem, evaluate_along
from trajopt.mission.orbit_keys import ANOMALY, WHOLE, given
from trajopt.mission.problem import MAX_TIME_KEYS, THRUST_LIMIT_KEYS
from trajopt.models.propulsion import PowerLimitedEngine
from trajopt.models.spacecraft_model import SpacecraftModel
from trajopt.models.state import State
from trajopt.problems.checks import rendezvous_misses, require_fixed_time, require_target
from trajopt.propagation.trajectory import Sample, Trajectory, step_times_s

_HOOK = "forbidden_directions"
_PARALLEL = 1e-20  # the squared sine under which a forbidden direction only repeats the other, to rounding
_SAMPLES_PER_REVOLUTION = 72  # for the histories, the peak thrust and the check of the forbidden directions
_MIN_SAMPLES, _MAX_SAMPLES = 1000, 50_000  # the second limits the size of the result file


class PowerLimited(LowThrustProblem):
    """Reach an orbit or a point in a fixed time, for the least half-integral of the squared acceleration.

    The arguments are the fields of `Problem` and `LowThrustProblem`, less `unused_keys`. A time of flight is required.
    """

    unused_keys = ("objective", *THRUST_LIMIT_KEYS, "spacecraft.isp_s", *MAX_TIME_KEYS)
    methods: ClassVar[Mapping[str, str]] = {
        "collocation": "trajopt.solvers.collocation",
        "reference-orbits": "trajopt.solvers.reference_orbits",
    }

    def forbidden_directions(self, state: State) -> Sequence[Expr]:
        """One or two vectors in the scenario's frame, of any length, along which there is no thrust at `state`."""
        return []

    @property
    def objective_kind(self) -> Literal["quadratic", "cost"]:
        return "cost" if self._has_own_cost else "quadratic"

    @property
    def arrival(self) -> Literal["orbit", "point"]:
        has_place = given(self.target, *WHOLE, "r_km", *ANOMALY) and self.target.true_anomaly_deg != "free"
        return "point" if has_place else "orbit"

    @cached_property
    def spacecraft_model(self) -> SpacecraftModel:
        engine = PowerLimitedEngine(self.spacecraft.power_kW, self.spacecraft.efficiency or 1.0)
        return replace(super().spacecraft_model, engine=engine)

    def thrust_projector(self, state: State) -> Expr:
        """The orthogonal projector on the directions that `thrust_direction` and `forbidden_directions` allow."""
        projector = ca.SX.eye(3)
        for direction in self._forbidden(state):
            remainder = projector @ unit(direction)
            size = ca.sumsqr(remainder)
            projector -= ca.if_else(size > _PARALLEL, remainder @ remainder.T / ca.fmax(size, _PARALLEL), ca.SX(3, 3))
        return projector

    def check(self) -> None:
        require_fixed_time(self)
        craft = self.spacecraft
        if (craft.mass_kg or craft.dry_mass_kg) and not craft.power_kW:
            raise InputError("is required, with efficiency, for the mass to mean anything here", "spacecraft.power_kW")
        self.initial_state()
        if self.arrival == "point":
            self.target_state(0.0)
        elif self.target.at is not None:
            raise InputError("is for a target that is a point; give true_anomaly_deg as a number", "target.at")
        else:
            require_target(self, "end_constraints")
        self._forbidden(State(ca.SX.sym("t"), ca.SX.sym("r", 3), ca.SX.sym("v", 3), ca.SX.sym("m"), self.body))

    def demands(self) -> set[str]:
        return super().demands() | ({_HOOK} if self.overrides(_HOOK) else set())

    def misses(self, flight: Trajectory) -> dict[str, float]:
        return super().misses(flight) if self.arrival == "orbit" else rendezvous_misses(self, flight)

    def breaches(self, trajectory: Trajectory) -> dict[str, float]:
        found = super().breaches(trajectory)
        if self.overrides(_HOOK):
            rows = _samples(trajectory)
            (allowed,) = evaluate_along(self, lambda state, thrust: [self.thrust_projector(state) @ thrust], rows)
            peak = norm(rows.thrust_km_s2, axis=1).max() or 1.0
            found[_HOOK] = float(norm(rows.thrust_km_s2 - allowed, axis=1).max() / peak)
        return found

    def report(self, flight: Trajectory) -> dict[str, Any]:
        rows = _samples(flight)
        accel_km_s2, engine = norm(rows.thrust_km_s2, axis=1), self.spacecraft_model.engine
        figures = {"cost_m2_s3": flight.cost_m2_s3, "max_accel_m_s2": 1e3 * accel_km_s2.max()}
        if engine.has_mass_flow and (on := accel_km_s2 > 0).any():
            states = State(rows.t_s, rows.r_km, rows.v_km_s, rows.mass_kg, self.body)
            exhaust_km_s = (rows.mass_kg * accel_km_s2)[on] / engine.mass_flow_kg_s(states, accel_km_s2)[on]
            figures["min_exhaust_speed_km_s"] = exhaust_km_s.min()
            if (np.vecdot(rows.thrust_km_s2[:-1], rows.thrust_km_s2[1:]) > 0).all():  # else the thrust passes through 0
                figures["max_exhaust_speed_km_s"] = exhaust_km_s.max()
        return figures | super().report(flight)

    def thrust_histories(self, trajectory: Trajectory) -> dict[str, Array]:
        """The thrust acceleration, its in-plane angle from the velocity (positive outward), and its elevation."""
        rows = _samples(trajectory)
        along, inward, normal = to_rtn(rows.v_km_s, -rows.r_km, rows.thrust_km_s2).T
        return {
            "t_s": rows.t_s,
            "accel_m_s2": 1e3 * norm(rows.thrust_km_s2, axis=1),
            "in_plane_deg": np.degrees(np.arctan2(-inward, along)),
            "out_of_plane_deg": np.degrees(np.arctan2(normal, np.hypot(along, inward))),
        }

    def _forbidden(self, state: State) -> list[Expr]:
        """The hook's vectors, checked, after the radius if the thrust is horizontal."""
        wrong = InputError("should return a list of vectors, each of three components and not zero", _HOOK)
        given = self.forbidden_directions(state)
        try:
            vectors = [ca.SX(ca.vertcat(*row) if isinstance(row, list | tuple) else row) for row in given]
        except Exception:  # CasADi refuses what it cannot iterate over or convert with a bare Exception
            raise wrong from None
        if any(vector.numel() != 3 or vector.is_zero() for vector in vectors):
            raise wrong
        if self.thrust_direction == "horizontal":
            vectors.insert(0, state.r_km)
        if len(vectors) > 2:
            raise InputError("leaves no direction for the thrust: forbid two at most, thrust_direction included", _HOOK)
        return [ca.vec(vector) for vector in vectors]


@lru_cache(maxsize=1)  # validation, the summary and the histories each sample the same trajectory
def _samples(trajectory: Trajectory) -> Sample:
    """Sample a trajectory evenly in the integrator's steps, which are short where the motion is quick."""
    count = int(np.clip(_SAMPLES_PER_REVOLUTION * trajectory.revolutions, _MIN_SAMPLES, _MAX_SAMPLES))
    steps_s = step_times_s(trajectory)
    return trajectory.at(np.interp(np.linspace(0, len(steps_s) - 1, count), np.arange(len(steps_s)), steps_s))
