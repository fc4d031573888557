"""The pressure of sunlight on a spacecraft that is taken as a sphere."""

from dataclasses import dataclass
from typing import Self

from trajopt.base.maths import Expr
from trajopt.base.units import AU_KM
from trajopt.models.ephemerides import Track
from trajopt.models.forces import Force, ForceInputs, surface_m2
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.state import State
from trajopt.models.third_bodies import inverse_cube

SOLAR_FLUX_W_M2 = 1361.0  # at 1 au: the IAU's nominal value of 2015
_PRESSURE_N_M2 = SOLAR_FLUX_W_M2 / 299_792_458


@dataclass(frozen=True)
class RadiationPressure(Force):
    """P Cr A / m away from the Sun, where P falls with the square of the distance. `sun` is `None` about the Sun."""

    key = "forces.radiation_pressure"
    needs_sunlight = True

    area_m2: float
    reflectivity: float
    sun: Track | None

    @classmethod
    def requested(cls, inputs: ForceInputs) -> Self | None:
        if not inputs.forces.radiation_pressure:
            return None
        area_m2 = surface_m2(inputs.spacecraft, "radiation_area_m2", cls.key)
        sun = None if inputs.body.name == "sun" else inputs.track("sun", cls.key)
        return cls(area_m2, inputs.spacecraft.reflectivity, sun)

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (self.sun,) if self.sun else ()

    def acceleration(self, state: State) -> Expr:
        return self._from((self.sun.position(state.t_s) if self.sun else 0) - state.r_km, state.mass_kg)

    def rtn_acceleration(self, point: OrbitPoint) -> Expr:
        sun_km = point.to_rtn(self.sun.position(point.t_s)) if self.sun else 0
        return self._from(sun_km - point.rtn_position_km, point.mass_kg) / point.units.accel_km_s2

    def _from(self, to_sun_km: Expr, mass_kg: Expr) -> Expr:
        at_1_au = 1e-3 * _PRESSURE_N_M2 * self.reflectivity * self.area_m2 / mass_kg
        return -at_1_au * AU_KM**2 * inverse_cube(to_sun_km) * to_sun_km
