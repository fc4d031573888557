"""The spacecraft: its mass and its engine."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from trajopt.base.errors import InputError
from trajopt.base.maths import Expr
from trajopt.base.schema import InputModel, Positive
from trajopt.base.units import G0_KM_S2
from trajopt.models.propulsion import ConstantAcceleration, ConstantThrust, Engine, PowerLimitedEngine, UserThrust


class Spacecraft(InputModel):
    """The spacecraft's mass and engine. The arguments are the fields described below.

    Give the mass at departure or the one to arrive with, and at most one way of stating the engine.
    """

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
        """The thrust limit: `thrust_N`, or 2ηP/c from the power. It is `None` where thrust is not what is limited."""
        if self.power_kW and self.efficiency and self.exhaust_km_s:
            return 2 * self.efficiency * self.power_kW / self.exhaust_km_s
        return self.thrust_N

    def max_accel_km_s2(self, mass_kg: Expr) -> Expr:
        """The acceleration at full throttle with the mass `mass_kg`, which may be a number, an array or a symbol."""
        return _stated_engine(self).rated_accel_km_s2(mass_kg)


@dataclass(frozen=True)
class SpacecraftModel:
    """The spacecraft as the equations of motion see it. At most one of the two masses is known."""

    engine: Engine
    mass_kg: float | None = None  # at departure
    dry_mass_kg: float | None = None  # at arrival
    impulse_exhaust_km_s: float | None = None  # of the engine that gives the impulses

    @classmethod
    def of(cls, craft: Spacecraft) -> Self:
        return cls(engine_of(craft), craft.mass_kg, craft.dry_mass_kg, craft.exhaust_km_s)

    @property
    def known_mass_kg(self) -> float:
        """Whichever mass was given, or 1 kg where none was and so none matters."""
        return self.mass_kg or self.dry_mass_kg or 1.0

    @property
    def constant_flow_kg_s(self) -> float:
        """The propellant flow of an engine of constant thrust, and 0 for any other."""
        engine = self.engine
        return engine.thrust_N / 1e3 / engine.exhaust_km_s if isinstance(engine, ConstantThrust) else 0.0

    def burn_time_s(self, delta_v_km_s: float) -> float:
        """The time that a Δv takes at rated thrust, counted on from the mass at departure or back from the dry mass."""
        signed = -delta_v_km_s if self.dry_mass_kg else delta_v_km_s
        return abs(float(self.engine.burn_time_s(self.known_mass_kg, signed)))

    def departure_mass_kg(self, consumption: float) -> float | None:
        """The mass at departure: as given, or sized so that the spacecraft is dry after the engine's consumption."""
        if self.dry_mass_kg and self.engine.has_mass_flow:
            return self.engine.mass_before(self.dry_mass_kg, consumption)
        return self.mass_kg


def engine_of(craft: Spacecraft) -> Engine:
    """The model of a spacecraft's engine."""
    if type(craft).max_accel_km_s2 is not Spacecraft.max_accel_km_s2:
        return UserThrust(craft.exhaust_km_s, craft.max_accel_km_s2)
    return _stated_engine(craft)


def _stated_engine(craft: Spacecraft) -> Engine:
    if craft.accel_m_s2 is not None:
        return ConstantAcceleration(craft.exhaust_km_s, craft.accel_m_s2)
    if craft.max_thrust_N is not None and craft.exhaust_km_s is not None:
        return ConstantThrust(craft.exhaust_km_s, craft.max_thrust_N)
    if craft.power_kW and craft.efficiency:
        return PowerLimitedEngine(craft.power_kW, craft.efficiency)
    return Engine(craft.exhaust_km_s)


def check_propellant(craft: Spacecraft) -> None:
    """Refuse a mass without a specific impulse, or the reverse: an impulsive problem can use only the pair."""
    mass = "mass_kg" if craft.mass_kg else "dry_mass_kg" if craft.dry_mass_kg else None
    if mass and not craft.isp_s:
        raise InputError(f"is required with {mass}, to count the propellant", "spacecraft.isp_s")
    if craft.isp_s and not mass:
        raise InputError("is required with isp_s (or give dry_mass_kg), to count the propellant", "spacecraft.mass_kg")
