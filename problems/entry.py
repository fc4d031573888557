"""The base of the manoeuvres that come down to an atmosphere."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from trajopt.base.errors import InputError, NoSolution
from trajopt.models.bodies import rotation_rad_s
from trajopt.problems.manoeuvre import Manoeuvre
from trajopt.propagation.plan import Coast, Impulse, Leg
from trajopt.propagation.trajectory import Sample
from trajopt.results.burn_summary import ellipse_figures, reported_elements
from trajopt.solvers.geometry.burn_points import Departure, closed_elements, departure, lowest_radius_km
from trajopt.solvers.geometry.entry_interface import Apoapsis, InterfaceArc, apoapsis_of, flight_path_angle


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
        self._check_above_interface("initial", self._top.radius_km)

    def _radii_km(self) -> list[tuple[float, str]]:
        return [*super()._radii_km(), (self._interface_km, "entry_altitude_km")]

    def _check_above_interface(self, table: str, radius_km: float) -> None:
        if radius_km <= self._interface_km:
            altitude = radius_km - self.body.radius_km
            raise InputError(f"has to be below the {table} orbit's altitude of {altitude:.7g} km", "entry_altitude_km")

    @property
    def _interface_km(self) -> float:
        return self.body.radius_km + self.entry_altitude_km

    @property
    def _top(self) -> Apoapsis:
        return apoapsis_of(closed_elements(self, "initial"), self.mu)

    @property
    def _descent(self) -> InterfaceArc:
        return InterfaceArc(
            "entry", self._top.radius_km, self._interface_km, math.radians(self.entry_flight_path_deg), self.mu
        )

    def _leaving(self, values: Mapping[str, Any]) -> tuple[Departure, list[Leg]]:
        """The coast to the apoapsis, and the legs from there to the entry."""
        start, top = closed_elements(self, "initial"), self._top
        if lowest_radius_km(self, start, top.anomaly) < self._interface_km:
            raise NoSolution(
                "the initial orbit is below entry_altitude_km before it comes to its apoapsis, where the burn is made; "
                "start it elsewhere with initial.true_anomaly_deg"
            )
        change = values["entry_apoapsis_speed_km_s"] - top.speed_km_s
        legs: list[Leg] = [Impulse(np.array([0.0, change, 0.0]), "local"), Coast(self._descent.duration_s)]
        return departure(self, start, top.anomaly), legs

    def _interface_misses(self, name: str, at: Sample, angle_deg: float) -> dict[str, float]:
        return {
            f"{name}_altitude": float(norm(at.r_km)) / self._interface_km - 1,
            f"{name}_flight_path": flight_path_angle(at.r_km, at.v_km_s) - math.radians(angle_deg),
        }

    def _interface_figures(self, name: str, at: Sample) -> dict[str, float]:
        """The state at the edge, both inertial and seen from the turning body, and the arc's elements."""
        r, v = at.r_km, at.v_km_s
        relative = v - rotation_rad_s(self.body) * np.cross(self.force_model.body_pole, r)
        return {
            f"{name}_speed_km_s": float(norm(v)),
            f"{name}_flight_path_deg": math.degrees(flight_path_angle(r, v)),
            f"{name}_relative_speed_km_s": float(norm(relative)),
            f"{name}_relative_flight_path_deg": math.degrees(flight_path_angle(r, relative)),
            f"{name}_true_anomaly_deg": math.degrees(reported_elements(r, v, self.mu).true_anomaly),
        } | ellipse_figures(f"{name}_orbit", r, v, self.body)
