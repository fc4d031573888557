"""The base class of the manoeuvres that come down to an atmosphere."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from trajopt.base.errors import InputError, NoSolution
from trajopt.base.wording import Finding, figure
from trajopt.models.bodies import rotation_rad_s
from trajopt.problems.manoeuvre import Manoeuvre
from trajopt.propagation.plan import Coast, Impulse, Leg, Plan
from trajopt.propagation.trajectory import Sample, Trajectory
from trajopt.results.burn_summary import ellipse_figures, reported_elements
from trajopt.solvers.geometry.burn_points import (
    ANGLE_EPS,
    PolarState,
    closed_elements,
    departure_to,
    lowest_radius_km,
    polar_state_at,
)
from trajopt.solvers.geometry.entry_interface import InterfaceArc, flight_path_angle


class EntryManoeuvre(Manoeuvre):
    """A manoeuvre that starts with an impulse along the track at the apoapsis, to meet the atmosphere at an angle."""

    entry_altitude_km: float = Field(description="of the top of the atmosphere")
    entry_flight_path_deg: Annotated[float, Field(gt=-90, le=0)] = Field(
        description="inertial angle of the velocity there, negative below the horizontal"
    )

    def check(self) -> None:
        if self.entry_altitude_km < self.min_altitude_km or self._interface_km <= 0:
            raise InputError(f"is below min_altitude_km = {self.min_altitude_km:g}", "entry_altitude_km")
        super().check()
        self._check_above_interface("initial", self._apoapsis("initial").radius_km)

    def _stated_radii_km(self) -> list[tuple[float, str]]:
        return [*super()._stated_radii_km(), (self._interface_km, "entry_altitude_km")]

    def _check_above_interface(self, table: str, radius_km: float) -> None:
        if radius_km <= self._interface_km:
            altitude = radius_km - self.body.radius_km
            raise InputError(f"has to be below the {table} orbit's altitude of {altitude:.7g} km", "entry_altitude_km")

    @property
    def _interface_km(self) -> float:
        return self.body.radius_km + self.entry_altitude_km

    def _apoapsis(self, table: str) -> PolarState:
        return polar_state_at(closed_elements(self, table), math.pi, self.mu)

    def _interface_arc(self, name: str, table: str, angle_deg: float) -> InterfaceArc:
        return InterfaceArc(name, self._apoapsis(table).radius_km, self._interface_km, math.radians(angle_deg), self.mu)

    @property
    def _descent(self) -> InterfaceArc:
        return self._interface_arc("entry", "initial", self.entry_flight_path_deg)

    @property
    def _burn_anomaly(self) -> float:
        """The true anomaly of the first impulse: the apoapsis, or on a circle the present point."""
        start = closed_elements(self, "initial")
        return math.pi if start.e > ANGLE_EPS else start.true_anomaly

    def _plan_descent(self, values: Mapping[str, Any], then: Sequence[Leg] = ()) -> Plan:
        """Plan the coast to the apoapsis, the impulse and the descent to the interface, and `then` any further legs."""
        start = closed_elements(self, "initial")
        if lowest_radius_km(self, start, self._burn_anomaly) < self._interface_km:
            raise NoSolution(
                "the initial orbit is below entry_altitude_km before it comes to its apoapsis, where the burn is made; "
                "start it elsewhere with initial.true_anomaly_deg"
            )
        change = values["entry_apoapsis_speed_km_s"] - self._apoapsis("initial").horizontal_km_s
        legs = [Impulse(np.array([0.0, change, 0.0]), "local"), Coast(self._descent.duration_s), *then]
        return departure_to(self, start, self._burn_anomaly).plan(legs)

    def _interface_misses(self, name: str, at: Sample, angle_deg: float) -> dict[str, float]:
        return {
            f"{name}_altitude": float(norm(at.r_km)) / self._interface_km - 1,
            f"{name}_flight_path": flight_path_angle(at.r_km, at.v_km_s) - math.radians(angle_deg),
        }

    def _miss_findings(self, flight: Trajectory) -> dict[str, tuple[float, Finding]]:
        units = {"altitude": ("km", self._interface_km), "flight_path": ("deg", math.degrees(1))}
        return {
            name: (abs(miss), Finding(f"it misses {name}_{unit} by {figure(abs(miss) * size)}"))
            for name, miss in self.misses(flight).items()
            for ending, (unit, size) in units.items()
            if name in (f"entry_{ending}", f"exit_{ending}")
        }

    def _interface_figures(self, name: str, at: Sample) -> dict[str, float]:
        """The state at the interface, inertial and relative to the rotating body, and the elements of the arc."""
        r, v = at.r_km, at.v_km_s
        relative = v - (rotation_rad_s(self.body) or 0.0) * np.cross(self.force_model.body_pole, r)
        return {
            f"{name}_speed_km_s": float(norm(v)),
            f"{name}_flight_path_deg": math.degrees(flight_path_angle(r, v)),
            f"{name}_relative_speed_km_s": float(norm(relative)),
            f"{name}_relative_flight_path_deg": math.degrees(flight_path_angle(r, relative)),
            f"{name}_true_anomaly_deg": math.degrees(reported_elements(r, v, self.mu).true_anomaly),
        } | ellipse_figures(f"{name}_orbit", r, v, self.body)
