"""The arc from one point to another in a given time."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from trajopt.astro.lambert import Branch, Direction
from trajopt.astro.target_elements import state_misses
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.mission.problem import ENGINE_KEYS, MAX_TIME_KEYS, Problem
from trajopt.models.spacecraft import check_propellant
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import conic_figures

_MAX_REVOLUTIONS = 1000


class Lambert(Problem):
    """The coasting arc between two points in a given time, with the burn at each end whose velocity is given.

    The time of flight is required. `revolutions`, `branch` and `direction` choose among the arcs that take that time.
    The method `izzo` solves Lambert's problem by Izzo's algorithm. See docs/lambert.md.
    """

    unused_keys = (*ENGINE_KEYS, *MAX_TIME_KEYS)
    methods: ClassVar[Mapping[str, str]] = {"izzo": "trajopt.solvers.lambert"}

    direction: Direction | None = Field(
        default=None,
        description="prograde, retrograde, short-way or long-way; by default that of the initial orbit, or prograde",
    )
    revolutions: int = Field(default=0, ge=0, le=_MAX_REVOLUTIONS, description="whole revolutions on the way")
    branch: Branch | None = Field(
        default=None, description="short-period or long-period, with revolutions; by default the cheaper, or the first"
    )

    @cached_property
    def departure(self) -> tuple[Array, Array | None]:
        """The first point, and the velocity before the arc where that is given."""
        orbit = self.initial_orbit
        return (np.array(orbit.r_km), None) if orbit.r_km and not orbit.v_km_s else self.initial_state()

    @cached_property
    def arrival(self) -> tuple[Array, Array | None]:
        """The second point, and the velocity after the arc where that is given. `r_km` is the point of arrival."""
        target = self.target
        if target.r_km and target.at != "departure":
            return np.array(target.r_km), np.array(target.v_km_s) if target.v_km_s else None
        return self.target_state(self.fixed_time_s or 0.0)

    def check(self) -> None:
        check_propellant(self.spacecraft)
        if self.fixed_time_s is None:
            raise InputError("is required (or time_of_flight_h, time_of_flight_days)", "time_of_flight_s")
        if self.branch and not self.revolutions:
            raise InputError("needs revolutions of 1 or more: with none there is only one arc", "branch")
        for table in ("initial", "target"):
            if getattr(self, table).true_anomaly_deg == "free":
                raise InputError("cannot be free: a Lambert arc joins two given points", f"{table}.true_anomaly_deg")
        if norm(self.arrival[0] - self.departure[0]) <= 1e-12 * norm(self.departure[0]):
            raise InputError("is the point of departure, which orbits in every plane return to; move it", "target")

    def misses(self, flight: Trajectory) -> dict[str, float]:
        (r, v), end = self.arrival, flight.final
        misses = state_misses(end.r_km, end.v_km_s, r, end.v_km_s if v is None else v)
        return {"position": misses["position"]} if v is None else misses

    def report(self, flight: Trajectory) -> dict[str, Any]:
        start, end = flight.at(0.0, "after"), flight.at(flight.duration_s, "before")
        figures: dict[str, Any] = {"departure_velocity_km_s": start.v_km_s, "arrival_velocity_km_s": end.v_km_s}
        if self.body.name == "sun":  # only there is an end a planet, and a burn a hyperbolic excess speed
            if (before := self.departure[1]) is not None:
                figures["departure_c3_km2_s2"] = norm(start.v_km_s - before) ** 2
            if (after := self.arrival[1]) is not None:
                figures["arrival_v_infinity_km_s"] = norm(end.v_km_s - after)
        figures["transfer_angle_deg"] = 360 * flight.revolutions
        figures["lowest_altitude_km"] = flight.lowest_radius_km - self.body.radius_km
        return figures | conic_figures("transfer", start.r_km, start.v_km_s, self.body)
