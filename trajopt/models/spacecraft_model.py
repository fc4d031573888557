"""The spacecraft as the equations of motion see it, and the engine that its keys state."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from trajopt.base.errors import InputError
from trajopt.models.ephemerides import Track
from trajopt.models.propulsion import ConstantThrust, Engine, UserThrust
from trajopt.models.spacecraft import Spacecraft, cluster_of, no_power_error, steady_engine
from trajopt.models.state import State
from trajopt.models.variable_engines import SolarElectric, UserEngine


@dataclass(frozen=True)
class SpacecraftModel:
    """The spacecraft as the equations of motion see it. At most one of the two masses is known."""

    engine: Engine
    mass_kg: float | None = None  # at departure
    dry_mass_kg: float | None = None  # at arrival
    impulse_exhaust_km_s: float | None = None  # of the engine that gives the impulses

    @classmethod
    def of(cls, craft: Spacecraft, sun: Callable[[], Track | None], typical: Callable[[], Sequence[State]]) -> Self:
        """`sun` gives the Sun's track and `typical` the states at which to rate an engine, for the few that ask."""
        engine = _engine(craft, sun, typical)
        return cls(engine, craft.mass_kg, craft.dry_mass_kg, craft.exhaust_km_s or engine.exhaust_km_s)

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


def _engine(craft: Spacecraft, sun: Callable[[], Track | None], typical: Callable[[], Sequence[State]]) -> Engine:
    if type(craft).thrust_and_isp is not Spacecraft.thrust_and_isp:
        if not (craft.mass_kg or craft.dry_mass_kg):
            raise InputError("is required with an engine of your own (or give dry_mass_kg)", "spacecraft.mass_kg")
        own = UserEngine(hook=craft.thrust_and_isp).rated_at(typical())
        if not (0 < own.thrust_N < math.inf and 0 < own.exhaust_km_s < math.inf):
            raise InputError("thrust_and_isp should give two positive numbers at departure", "spacecraft")
        return own
    if type(craft).max_accel_km_s2 is not Spacecraft.max_accel_km_s2:
        return UserThrust(craft.exhaust_km_s, craft.max_accel_km_s2)
    if craft.power_source != "solar" or craft.power_kW is None or (cluster := cluster_of(craft)) is None:
        return steady_engine(craft)
    bus_kW, duty_cycle = craft.bus_power_kW or 0.0, craft.duty_cycle or 1.0
    solar = SolarElectric(cluster=cluster, array_kW=craft.power_kW, bus_kW=bus_kW, duty_cycle=duty_cycle, sun=sun())
    if not solar.rated_at((states := typical())[:1]).thrust_N:
        raise no_power_error(cluster, float(solar.power_kW(states[0]))).within("spacecraft")
    return solar.rated_at(states)
