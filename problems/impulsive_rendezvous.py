"""Meet a moving point with the cheapest impulses."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from trajopt.astro.kepler import period
from trajopt.base.errors import InputError
from trajopt.mission.final_orbit import final_mean_orbit
from trajopt.mission.problem import ENGINE_KEYS, Problem
from trajopt.models.spacecraft import check_propellant
from trajopt.problems.checks import moves_radially, rendezvous_misses
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import drift_figures

_MAX_REVOLUTIONS = 500  # of either orbit in the time allowed, as each adds local optima to the search
_MAX_ZONAL_REVOLUTIONS = 10_000  # under zonals the search does not grow with them, but each propagation does


class ImpulsiveRendezvous(Problem):
    """Match a target's position and velocity within a given time, with the impulses that cost least.

    A time of flight or its maximum is required. `max_impulses` caps the number of impulses. The method `primer` starts
    from Lambert arcs, and adds impulses where the primer vector shows a saving. See docs/lambert.md. Under zonals
    it starts from drift orbits too; see docs/zonal-impulses.md.
    """

    unused_keys = ENGINE_KEYS
    methods: ClassVar[Mapping[str, str]] = {"primer": "trajopt.solvers.zonal_impulses.rendezvous"}

    max_impulses: int = Field(default=6, ge=2, le=12, description="fewer are used where more would save nothing")

    @property
    def window_s(self) -> float:
        """The time within which the impulses fall."""
        if (window := self.fixed_time_s or self.max_time_s) is None:
            raise InputError("is required (or _h, _days, or a max_time_of_flight)", "time_of_flight_s")
        return window

    def check(self) -> None:
        check_propellant(self.spacecraft)
        if self.target.true_anomaly_deg == "free":
            reason = 'a rendezvous meets one point; to arrive anywhere, use problem = "hohmann" or "bi-elliptic"'
            raise InputError(reason, "target.true_anomaly_deg")
        if self.max_time_s and (self.target.at == "arrival" or self.target.planet):
            reason = "needs a fixed time_of_flight, not a maximum; sweep it to find the best"
            raise InputError(reason, "target.planet" if self.target.planet else "target.at")
        for table, (r, v) in (("initial", self.initial_state()), ("target", self.target_state(0.0))):
            if moves_radially(r, v):
                raise InputError('has no motion across the radius, so no orbital plane; use problem = "lambert"', table)
            limit = _MAX_ZONAL_REVOLUTIONS if self.force_model.zonals else _MAX_REVOLUTIONS
            if (count := self.window_s / period(r, v, self.mu)) > limit:
                reason = f"the time of flight is {count:,.0f} revolutions of this orbit"
                raise InputError(f"{reason}, and the limit is {limit:,}", table)
        if self.free_departure and period(*self.initial_state(), self.mu) == np.inf:
            raise InputError('can be "free" only on a closed orbit', "initial.true_anomaly_deg")

    def misses(self, flight: Trajectory) -> dict[str, float]:
        return rendezvous_misses(self, flight)

    def report(self, flight: Trajectory) -> dict[str, Any]:
        figures = {
            "impulses": len(flight.burns),
            "revolutions": flight.revolutions,
            "lowest_altitude_km": flight.lowest_radius_km - self.body.radius_km,
        }
        if self.force_model.zonals:
            figures |= drift_figures(flight.burns, self.force_model)
        return figures | final_mean_orbit(self, flight)
