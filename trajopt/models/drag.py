"""The drag of an atmosphere that turns with the body."""

from dataclasses import dataclass, replace
from typing import Self

import casadi as ca

from trajopt.base.errors import InputError
from trajopt.base.maths import Expr
from trajopt.models.atmosphere import MEAN_FLUX, Atmosphere, EarthAtmosphere, ExponentialAtmosphere
from trajopt.models.bodies import rotation_rad_s
from trajopt.models.forces import Force, ForceInputs, surface_m2
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.state import State


@dataclass(frozen=True)
class Drag(Force):
    """−½ ρ Cd A |w| w / m, where w is the velocity through the air."""

    key = "forces.drag"

    air: ExponentialAtmosphere | EarthAtmosphere
    area_m2: float
    coefficient: float
    pole: tuple[float, ...]
    rotation_rad_s: float
    mean_j2: float = 0.0  # if the points that an optimiser gives are on the mean orbit under this J2

    @classmethod
    def requested(cls, inputs: ForceInputs) -> Self | None:
        if not inputs.forces.drag:
            return None
        area_m2, air = surface_m2(inputs.spacecraft, "drag_area_m2", cls.key), _air(inputs)
        if (spin := rotation_rad_s(inputs.body)) is None:
            raise InputError("is required with forces.drag, as the air turns with the body", "body.rotation_rad_s")
        return cls(air, area_m2, inputs.spacecraft.drag_coefficient, inputs.pole, spin)

    def on_mean_orbit(self, j2: float) -> Self:
        return replace(self, mean_j2=j2)

    def acceleration(self, state: State) -> Expr:
        radius, pole = state.radius_km, ca.DM(self.pole)
        wind = state.v_km_s - ca.cross(ca.sparsify(self.rotation_rad_s * pole), state.r_km)
        return self._drag_km_s2(wind, radius, ca.dot(pole, state.r_km) / radius, state.body.radius_km, state.mass_kg)

    def rtn_acceleration(self, point: OrbitPoint) -> Expr:
        p, f, g, *_ = point.elements
        units, body_km = point.units, point.body.radius_km
        radius_km, pole = units.length_km / point.inverse_radius, point.to_rtn(ca.DM(self.pole))
        mu_over_h = units.speed_km_s / ca.sqrt(p)
        velocity = ca.vertcat(f * point.sin - g * point.cos, p * point.inverse_radius, 0) * mu_over_h
        wind = velocity - self.rotation_rad_s * radius_km * ca.vertcat(0, pole[2], -pole[1])
        if self.mean_j2:  # the true path lies kilometres off the mean orbit, which is a good share of a scale height
            short_period = pole[1] ** 2 - pole[0] ** 2 - 3 * (3 * pole[2] ** 2 - 1)
            radius_km += self.mean_j2 * body_km**2 / (4 * units.length_km * p) * short_period
        return self._drag_km_s2(wind, radius_km, pole[0], body_km, point.mass_kg) / units.accel_km_s2

    def _drag_km_s2(self, wind_km_s: Expr, radius_km: Expr, sin_latitude: Expr, body_km: float, mass_kg: Expr) -> Expr:
        flattening, square = self.air.flattening, sin_latitude**2
        surface_km = body_km * (1 - flattening * square * (1 + 1.5 * flattening * (1 - square)))  # to second order
        density = self.air.density_kg_m3(radius_km - surface_km)
        # The factor is ½, times the 1000 that turns ρ A / m from 1/m into 1/km.
        return -500 * self.coefficient * self.area_m2 * density * ca.norm_2(wind_km_s) / mass_kg * wind_km_s


def _air(inputs: ForceInputs) -> ExponentialAtmosphere | EarthAtmosphere:
    stated = inputs.forces.atmosphere or Atmosphere()
    if stated.density_kg_m3 and stated.scale_height_km and stated.altitude_km is not None:
        return ExponentialAtmosphere(stated.density_kg_m3, stated.altitude_km, stated.scale_height_km)
    if inputs.body.name != "earth":
        reason = f"needs density_kg_m3, altitude_km and scale_height_km, as {inputs.body.name} has no air built in"
        raise InputError(reason, "forces.atmosphere")
    return EarthAtmosphere.at_flux(stated.solar_flux or inputs.forces.solar_flux or MEAN_FLUX)
