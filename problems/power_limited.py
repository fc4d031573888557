"""Transfer with an engine whose power is fixed and whose exhaust speed is free."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal

import casadi as ca
import numpy as np
from numpy.linalg import norm

from trajopt.astro.target_elements import TargetElements, state_misses
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, Expr, local_axes, unit
from trajopt.mission.low_thrust import LowThrustProblem, final_orbit
from trajopt.mission.problem import MAX_TIME_KEYS
from trajopt.models.propulsion import PowerLimitedEngine
from trajopt.models.spacecraft import SpacecraftModel
from trajopt.models.state import State
from trajopt.propagation.trajectory import Sample, Trajectory, step_times_s

_HOOK = "forbidden_directions"
_REPEATED = 1e-20  # squared sine of the angle within which a forbidden direction only repeats the others
_SAMPLES_PER_REVOLUTION = 72
_MIN_SAMPLES, _MAX_SAMPLES = 1000, 50_000


class PowerLimited(LowThrustProblem):
    """Reach an orbit or a point in a fixed time, for the least half-integral of the squared acceleration."""

    unused_keys = ("objective", "spacecraft.thrust_N", "spacecraft.accel_m_s2", "spacecraft.isp_s", *MAX_TIME_KEYS)
    methods: ClassVar[Mapping[str, str]] = {
        "collocation": "trajopt.solvers.collocation",
        "reference-orbits": "trajopt.solvers.reference_orbits",
    }

    def forbidden_directions(self, state: State) -> Sequence[Expr]:
        """One or two vectors of any length, in the scenario's frame, along which there is never any thrust."""
        return []

    @property
    def objective_kind(self) -> Literal["quadratic", "cost"]:
        return "cost" if super().objective_kind == "cost" else "quadratic"

    @property
    def arrival(self) -> Literal["orbit", "point"]:
        target = self.target_orbit
        return "point" if target.r_km is not None or isinstance(target.true_anomaly_deg, float) else "orbit"

    @cached_property
    def spacecraft_model(self) -> SpacecraftModel:
        engine = PowerLimitedEngine(self.spacecraft.power_kW, self.spacecraft.efficiency or 1.0)
        return replace(super().spacecraft_model, engine=engine)

    def thrust_projector(self, state: State) -> Expr:
        """The matrix that keeps the allowed part of a thrust, under `thrust_direction` and the hook together."""
        projector = ca.SX.eye(3)
        for direction in self._forbidden(state):
            left = projector @ unit(direction)
            size = ca.sumsqr(left)
            projector -= ca.if_else(size > _REPEATED, left @ left.T / ca.fmax(size, _REPEATED), ca.SX(3, 3))
        return projector

    def check(self) -> None:
        if self.fixed_time_s is None:
            raise InputError("is required (or time_of_flight_s, time_of_flight_h)", "time_of_flight_days")
        craft = self.spacecraft
        if (craft.mass_kg or craft.dry_mass_kg) and not craft.power_kW:
            raise InputError("is required, with efficiency, for the mass to mean anything here", "spacecraft.power_kW")
        self.initial_state()
        if self.arrival == "point":
            self.target_state(0.0)
        elif self.target.at is not None:
            raise InputError("is for a target that is a point; give true_anomaly_deg as a number", "target.at")
        elif self.target_elements == TargetElements() and not self.overrides("end_constraints"):
            raise InputError("is required, with at least one element to reach", "target")
        self._forbidden(State(ca.SX.sym("t"), ca.SX.sym("r", 3), ca.SX.sym("v", 3), ca.SX.sym("m"), self.body))

    def demands(self) -> set[str]:
        return super().demands() | ({_HOOK} if self.overrides(_HOOK) else set())

    def misses(self, flight: Trajectory) -> dict[str, float]:
        if self.arrival == "orbit":
            return super().misses(flight)
        return state_misses(flight.final.r_km, flight.final.v_km_s, *self.target_state(flight.duration_s))

    def breaches(self, trajectory: Trajectory) -> dict[str, float]:
        found = super().breaches(trajectory)
        if self.overrides(_HOOK):
            rows = _samples(trajectory)
            (allowed,) = self.evaluate_along(lambda state, thrust: [self.thrust_projector(state) @ thrust], rows)
            peak = norm(rows.thrust_km_s2, axis=1).max() or 1.0
            found[_HOOK] = float(norm(rows.thrust_km_s2 - allowed, axis=1).max() / peak)
        return found

    def report(self, flight: Trajectory) -> dict[str, Any]:
        rows = _samples(flight)
        accel_m_s2 = 1e3 * norm(rows.thrust_km_s2, axis=1)
        figures = {"cost_m2_s3": flight.cost_m2_s3, "max_accel_m_s2": accel_m_s2.max()}
        craft = self.spacecraft
        if craft.power_kW and craft.efficiency and accel_m_s2.any():
            thrust_N = rows.mass_kg * accel_m_s2
            figures["min_exhaust_speed_km_s"] = 2 * craft.efficiency * craft.power_kW / thrust_N.max()
            if (np.vecdot(rows.thrust_km_s2[:-1], rows.thrust_km_s2[1:]) > 0).all():  # else it passes through zero
                figures["max_exhaust_speed_km_s"] = 2 * craft.efficiency * craft.power_kW / thrust_N.min()
        return figures | final_orbit(flight, self.mu)

    def thrust_histories(self, trajectory: Trajectory) -> dict[str, Array]:
        """The acceleration, its angle from the velocity in the plane (outward is positive), and that out of it."""
        rows = _samples(trajectory)
        along, inward, normal = np.einsum("nij,ni->jn", local_axes(rows.v_km_s, -rows.r_km), rows.thrust_km_s2)
        return {
            "t_s": rows.t_s,
            "accel_m_s2": 1e3 * norm(rows.thrust_km_s2, axis=1),
            "in_plane_deg": np.degrees(np.arctan2(-inward, along)),
            "out_of_plane_deg": np.degrees(np.arctan2(normal, np.hypot(along, inward))),
        }

    def _forbidden(self, state: State) -> list[Expr]:
        wrong = InputError("should return a list of vectors, each of three components and not zero", _HOOK)
        given = self.forbidden_directions(state)
        try:
            vectors = [ca.SX(ca.vertcat(*row) if isinstance(row, list | tuple) else row) for row in given]
        except Exception:  # CasADi refuses what it cannot iterate over or convert with a bare Exception
            raise wrong from None
        if any(vector.numel() != 3 or vector.is_zero() for vector in vectors):
            raise wrong
        vectors = [state.r_km] * (self.thrust_direction == "horizontal") + [ca.vec(vector) for vector in vectors]
        if len(vectors) > 2:
            raise InputError("leaves no direction for the thrust: forbid two at most, thrust_direction included", _HOOK)
        return vectors


@lru_cache(maxsize=1)  # the verdict, the summary and the histories each ask for the same flight's
def _samples(trajectory: Trajectory) -> Sample:
    """The flight at times that are about evenly spread in angle and in time together."""
    count = int(np.clip(_SAMPLES_PER_REVOLUTION * trajectory.revolutions, _MIN_SAMPLES, _MAX_SAMPLES))
    steps_s = step_times_s(trajectory)
    return trajectory.at(np.interp(np.linspace(0, len(steps_s) - 1, count), np.arange(len(steps_s)), steps_s))
