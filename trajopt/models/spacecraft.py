"""The spacecraft: its mass and its engine."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Expr
from trajopt.base.schema import InputModel, Positive
from trajopt.base.units import G0_KM_S2


class Spacecraft(InputModel):
    """Give the mass at departure or the one to arrive with, and at most one way of stating the engine."""

    mass_kg: Positive | None = Field(default=None, description="at departure")
    dry_mass_kg: Positive | None = Field(default=None, description="at arrival; the propellant is sized backwards")
    isp_s: Positive | None = Field(default=None, description="specific impulse")
    thrust_N: Positive | None = Field(default=None, description="greatest thrust")
    accel_m_s2: Positive | None = Field(default=None, description="greatest acceleration, whatever the mass")
    power_kW: Positive | None = Field(default=None, description="electric power into the engine")
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = Field(
        default=None, description="jet power over electric power"
    )

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._at_most_one("mass_kg", "dry_mass_kg")
        self._at_most_one("thrust_N", "accel_m_s2", "power_kW")
        if (self.power_kW is None) != (self.efficiency is None):
            raise InputError("power_kW and efficiency go together")
        if (engine := self._given("thrust_N", "power_kW")) and not self._given("mass_kg", "dry_mass_kg"):
            raise InputError(f"is required with {engine[0]} (or give dry_mass_kg)", "mass_kg")
        if self.thrust_N is not None and self.isp_s is None:
            raise InputError("is required with thrust_N; to ignore the loss of mass, give accel_m_s2", "isp_s")
        return self

    @property
    def exhaust_km_s(self) -> float | None:
        return None if self.isp_s is None else self.isp_s * G0_KM_S2

    @property
    def max_thrust_N(self) -> float | None:
        """`thrust_N`, or 2ηP/c for a solar-electric engine; `None` where thrust is not what is limited."""
        if self.power_kW and self.efficiency and self.exhaust_km_s:
            return 2 * self.efficiency * self.power_kW / self.exhaust_km_s
        return self.thrust_N

    def max_accel_km_s2(self, mass_kg: Expr) -> Expr:
        """Acceleration at full throttle; the mass may be a symbol or an array."""
        if self.accel_m_s2 is not None:
            return self.accel_m_s2 / 1e3
        if self.max_thrust_N is None:
            raise InputError(
                "needs an engine: thrust_N, accel_m_s2, or power_kW with efficiency and isp_s", "spacecraft"
            )
        return self.max_thrust_N / 1e3 / mass_kg


def check_propellant(craft: Spacecraft) -> None:
    """Impulses have a use for a mass or a specific impulse only where both are given."""
    mass = "mass_kg" if craft.mass_kg else "dry_mass_kg" if craft.dry_mass_kg else None
    if mass and not craft.isp_s:
        raise InputError(f"is required with {mass}, to count the propellant", "spacecraft.isp_s")
    if craft.isp_s and not mass:
        raise InputError("is required with isp_s (or give dry_mass_kg), to count the propellant", "spacecraft.mass_kg")


def power_limited_departure_mass_kg(craft: Spacecraft, cost_m2_s3: float) -> float | None:
    """For a plan of this cost: the mass that arrives as `dry_mass_kg`, if that is given. 1/m grows by J/ηP."""
    if not (craft.dry_mass_kg and craft.power_kW and craft.efficiency):
        return None
    least_power_kW = craft.dry_mass_kg * cost_m2_s3 / (1e3 * craft.efficiency)
    if least_power_kW >= craft.power_kW:
        raise NoSolution(
            f"no load of propellant brings spacecraft.dry_mass_kg there: it takes more than {least_power_kW:.4g} kW"
            "; raise spacecraft.power_kW or the time of flight"
        )
    return craft.dry_mass_kg / (1 - least_power_kW / craft.power_kW)
