"""The density of the air against altitude: exponential, or the Earth's by NRLMSIS."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from trajopt.base.errors import InputError
from trajopt.base.maths import Expr, horner, math_module
from trajopt.base.schema import InputModel, Positive

MIN_FLUX, MEAN_FLUX, MAX_FLUX = 60.0, 150.0, 300.0  # F10.7 in solar flux units

_EXPONENTIAL_KEYS = ("density_kg_m3", "altitude_km", "scale_height_km")
_MAX_SCALE_HEIGHTS = 60.0  # below the reference, past which a trial step of an optimiser meets no more air
# The logarithm of the Earth's density is one polynomial in a variable that is −1 at `_LOWEST_KM`, 0 this much higher,
# and 1 at infinity. Lower down, where no orbit lasts, it is exponential down to the density at sea level.
_LOWEST_KM, _MIDDLE_KM, _DEGREE = 100.0, 400.0, 18
_LOWER_SCALE_HEIGHT_KM = 6.85


class Atmosphere(InputModel):
    """The `[forces.atmosphere]` table: an exponential atmosphere, or the solar flux for the Earth's own."""

    density_kg_m3: Positive | None = Field(default=None, description="at altitude_km")
    altitude_km: float | None = Field(default=None, description="above a sphere of the body's radius")
    scale_height_km: Positive | None = Field(default=None, description="over which the density falls by e")
    solar_flux: float | None = Field(default=None, ge=MIN_FLUX, le=MAX_FLUX, description="F10.7, for the Earth's own")

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        given = self._given(*_EXPONENTIAL_KEYS)
        if given and self.solar_flux is not None:
            raise InputError(f"is for the Earth's own atmosphere, and {given[0]} for an exponential one", "solar_flux")
        if given and (missing := [key for key in _EXPONENTIAL_KEYS if key not in given]):
            raise InputError(f"is required with {given[0]}", missing[0])
        return self


@dataclass(frozen=True)
class ExponentialAtmosphere:
    flattening: ClassVar[float] = 0.0  # of the surface above which altitudes count

    reference_kg_m3: float
    altitude_km: float
    scale_height_km: float

    def density_kg_m3(self, altitude_km: Expr) -> Expr:
        m = math_module(altitude_km)
        depth = m.fmin((self.altitude_km - altitude_km) / self.scale_height_km, _MAX_SCALE_HEIGHTS)
        return self.reference_kg_m3 * m.exp(depth)


@dataclass(frozen=True)
class EarthAtmosphere:
    """NRLMSIS 2.1 over the ellipsoid, averaged over the globe and the year. benchmarks/atmosphere_table.py made it."""

    flattening: ClassVar[float] = 1 / 298.257223563

    solar_flux: float
    coefficients: tuple[float, ...]  # highest power first

    @staticmethod
    @lru_cache(maxsize=16)
    def at_flux(solar_flux: float) -> "EarthAtmosphere":
        table = np.loadtxt(Path(__file__).with_name("earth_density.csv"), delimiter=",")
        fluxes, altitudes, logarithms = table[0, 1:], table[1:, 0], np.log(table[1:, 1:])
        by_flux = np.polyfit(np.log(fluxes / solar_flux), logarithms.T, len(fluxes) - 1)[-1]
        return EarthAtmosphere(solar_flux, tuple(np.polyfit(_mapped(altitudes), by_flux, _DEGREE).tolist()))

    def density_kg_m3(self, altitude_km: Expr) -> Expr:
        logarithm = horner(self.coefficients, _mapped(altitude_km))
        m = math_module(altitude_km)
        return m.exp(logarithm + (_LOWEST_KM - m.fmin(m.fmax(altitude_km, 0), _LOWEST_KM)) / _LOWER_SCALE_HEIGHT_KM)


def _mapped(altitude_km: Expr) -> Expr:
    """The variable of the polynomial."""
    return 1 - 2 * _MIDDLE_KM / (math_module(altitude_km).fmax(altitude_km - _LOWEST_KM, 0) + _MIDDLE_KM)
