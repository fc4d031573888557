"""A hybrid transfer: a chemical departure impulse (the manual's kick), then electric thrust."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from trajopt.astro.elements import cartesian_to_classical
from trajopt.base.errors import InputError
from trajopt.base.schema import InputModel, Positive
from trajopt.base.units import G0_KM_S2
from trajopt.mission.departure_impulse import DepartureImpulse, delta_v_to_apsis
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.models.spacecraft_model import SpacecraftModel
from trajopt.problems.checks import require_target
from trajopt.propagation.trajectory import Trajectory

Price = Annotated[float, Field(ge=0)]
_PRICES = ("chemical_price_per_kg", "electric_price_per_kg")


class Chemical(InputModel):
    """The engine that gives the departure impulse."""

    isp_s: Positive = Field(description="specific impulse")


class Hybrid(LowThrustProblem):
    """Reach an orbit by a chemical kick along the velocity at time 0, then electric thrust.

    `spacecraft` has the electric engine, and `chemical` the engine of the departure impulse. `via_radius_km` fixes that
    impulse by the apsis that it reaches; without it, the impulse is optimised too. With `chemical_price_per_kg` and
    `electric_price_per_kg`, the cost of the propellants is minimised in place of their mass. The method `collocation`
    optimises, and `qlaw` estimates. See docs/hybrid.md.
    """

    unused_keys = ("target.true_anomaly_deg", "target.at")
    methods: ClassVar[Mapping[str, str]] = {
        "collocation": "trajopt.solvers.collocation",
        "qlaw": "trajopt.solvers.qlaw",
    }

    chemical: Chemical = Field(description="the engine that gives the kick")
    via_radius_km: Positive | None = Field(
        default=None, description="the far apsis after the kick; if left out, the kick is optimised"
    )
    chemical_price_per_kg: Price | None = Field(default=None, description="with both prices, cost is minimised")
    electric_price_per_kg: Price | None = Field(default=None, description="in the same currency")

    @cached_property
    def departure_impulse(self) -> DepartureImpulse:
        delta_v = None if self.via_radius_km is None else self._impulse_to_apsis(self.via_radius_km)
        prices = [getattr(self, key) for key in self._given(*_PRICES)]
        return DepartureImpulse(self.chemical.isp_s * G0_KM_S2, delta_v, *prices)

    @cached_property
    def spacecraft_model(self) -> SpacecraftModel:
        return replace(super().spacecraft_model, impulse_exhaust_km_s=self.chemical.isp_s * G0_KM_S2)

    def check(self) -> None:
        super().check()
        require_target(self, "end_constraints")
        if not self.spacecraft_model.engine.has_mass_flow:
            raise InputError("is required, to account for the electric propellant", "spacecraft.isp_s")
        if not (self.spacecraft.mass_kg or self.spacecraft.dry_mass_kg):
            raise InputError("is required (or dry_mass_kg), to account for the propellants", "spacecraft.mass_kg")
        if len(given := self._given(*_PRICES)) == 1:
            raise InputError(f"is required with {given[0]}", next(key for key in _PRICES if key not in given))
        if self.via_radius_km is None:
            self._check_free_impulse()
        elif self.free_departure:
            reason = "via_radius_km fixes the kick at a given point; give a number, or leave via_radius_km out"
            raise InputError(reason, "initial.true_anomaly_deg")
        else:
            self._impulse_to_apsis(self.via_radius_km)

    def report(self, flight: Trajectory) -> dict[str, Any]:
        start, end = flight.initial, flight.final
        after_impulse = flight.burns[0].after if flight.burns else start
        found = {
            "kick_km_s": after_impulse.delta_v_km_s,
            "electric_delta_v_km_s": end.delta_v_km_s - after_impulse.delta_v_km_s,
            "chemical_propellant_kg": start.mass_kg - after_impulse.mass_kg,
            "electric_propellant_kg": after_impulse.mass_kg - end.mass_kg,
        }
        if self._given(*_PRICES):
            found["propellant_cost"] = self.departure_impulse.cost(start.mass_kg, after_impulse.mass_kg, end.mass_kg)
        orbit = cartesian_to_classical(after_impulse.r_km, after_impulse.v_km_s, self.mu)
        # The far apsis is the periapsis after an impulse against the velocity, and else the apoapsis if there is one.
        side = 1 if np.linalg.norm(after_impulse.v_km_s) < np.linalg.norm(start.v_km_s) else -1
        if 1 + side * orbit.e > 0:
            found["via_radius_km"] = orbit.p / (1 + side * orbit.e)
        return found | super().report(flight)

    def _check_free_impulse(self) -> None:
        if self.objective_kind == "time":
            reason = "is required (or _s, _h) to size the kick, since more time always saves propellant"
            if self.max_time_s:
                raise InputError("the kick is sized for the least propellant; give via_radius_km for time", "objective")
            raise InputError(f"{reason}; or fix the kick with via_radius_km", "max_time_of_flight_days")
        if self.chemical_price_per_kg == self.electric_price_per_kg == 0:
            raise InputError("and electric_price_per_kg cannot both be 0", "chemical_price_per_kg")

    def _impulse_to_apsis(self, apsis_km: float) -> float:
        """The Δv along the velocity that puts an apsis at this radius. Raises `InputError` if none does."""
        if apsis_km < self.min_radius_km:
            raise InputError(f"is below the lowest radius allowed, {self.min_radius_km:.7g} km", "via_radius_km")
        if (delta_v := delta_v_to_apsis(*self.initial_state(), self.mu, apsis_km)) is None:
            reason = "no kick along the velocity puts an apsis just below a point that is not one; depart from an apsis"
            raise InputError(reason, "via_radius_km")
        return delta_v
