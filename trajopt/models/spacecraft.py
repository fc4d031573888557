"""The spacecraft: its mass, its engine and its surfaces."""

import math
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from trajopt.base.coercion import normalise_name
from trajopt.base.errors import InputError, suggest
from trajopt.base.maths import Expr
from trajopt.base.quantities import without_units
from trajopt.base.schema import InputModel, Positive
from trajopt.base.units import G0_KM_S2
from trajopt.models.propulsion import ConstantAcceleration, ConstantThrust, Engine, PowerLimitedEngine
from trajopt.models.state import State
from trajopt.models.throttle_table import MAX_ROWS, impossibility, read_throttle_table
from trajopt.models.thrusters import THRUSTERS, Cluster, TabulatedThruster, of_constant_efficiency

POWER_KEYS = ("power_source", "bus_power_kW", "min_power_kW", "max_power_kW")
_COLUMNS = ("power_kW", "thrust_mN", "isp_s")  # of a throttle table

Share = Annotated[float, Field(gt=0, le=1)]
ThrottleTable = tuple[tuple[Positive, Positive, Positive], ...]


class Spacecraft(InputModel):
    """The spacecraft's mass, engine and surfaces. The arguments are the fields described below.

    Give the mass at departure or the one to arrive with, and at most one way of stating the engine.
    """

    mass_kg: Positive | None = Field(default=None, description="at departure")
    dry_mass_kg: Positive | None = Field(default=None, description="at arrival; the propellant is sized backwards")
    isp_s: Positive | None = Field(default=None, description="specific impulse")
    thrust_N: Positive | None = Field(default=None, description="greatest thrust")
    accel_m_s2: Positive | None = Field(default=None, description="greatest acceleration, whatever the mass")
    power_kW: Positive | None = Field(default=None, description="electric power; at 1 au if it is solar")
    efficiency: Share | None = Field(default=None, description="jet power over electric power")
    power_source: Literal["constant", "solar"] | None = Field(default=None, description="solar falls with distance")
    bus_power_kW: Annotated[float, Field(ge=0)] | None = Field(default=None, description="taken before the engine")
    min_power_kW: Positive | None = Field(default=None, description="below which the engine is off")
    max_power_kW: Positive | None = Field(default=None, description="the most that the engine takes")
    thruster: str | ThrottleTable | None = Field(default=None, description="a built-in name, or a CSV throttle table")
    thrusters: Annotated[int, Field(ge=1, le=16)] | None = Field(default=None, description="how many may run at once")
    duty_cycle: Share | None = Field(default=None, description="share of the time for which the engine can run")
    max_propellant_kg: Positive | None = Field(default=None, description="what the tanks hold")
    drag_area_m2: Positive | None = Field(default=None, description="for [forces] drag")
    drag_coefficient: Positive = Field(default=2.2, description="for [forces] drag")
    radiation_area_m2: Positive | None = Field(default=None, description="for [forces] radiation_pressure")
    reflectivity: float = Field(default=1.3, gt=0, le=2, description="1 absorbs all light, and 2 reflects it all")

    @classmethod
    def _without_units(cls, key: str, value: Any) -> Any:
        if key != "thruster" or not isinstance(value, list | tuple):
            return super()._without_units(key, value)
        return [
            [without_units(cell, "", column) for cell, column in zip(row, _COLUMNS, strict=True)]
            if isinstance(row, list | tuple) and len(row) == len(_COLUMNS)
            else without_units(row, "")
            for row in value
        ]

    @field_validator("thruster", mode="before")
    @classmethod
    def _read_thruster(cls, value: Any) -> Any:
        """A file is read at once, and its rows take its place. So a result or a sweep never needs it again."""
        if not isinstance(value, str | PathLike):
            return _checked_rows(value)
        if name := built_in_thruster(value):
            return name
        if not names_table(value):
            raise InputError(
                f"{value!r:.60} is no path of a file, and no built-in name; {suggest(str(value), THRUSTERS)}"
            )
        return read_throttle_table(Path(value))

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._at_most_one("mass_kg", "dry_mass_kg")
        self._at_most_one("thrust_N", "accel_m_s2", "power_kW")
        if self.thruster is not None:
            if own := self._given("thrust_N", "accel_m_s2", "isp_s", "efficiency"):
                raise InputError("comes from the thruster; remove it", own[0])
        elif (self.power_kW is None) != (self.efficiency is None):
            raise InputError("power_kW and efficiency go together")
        self._check_mass()
        if self.thrust_N is not None and self.isp_s is None:
            raise InputError("is required with thrust_N; to ignore the loss of mass, give accel_m_s2", "isp_s")
        self._check_power()
        return self

    def _check_mass(self) -> None:
        keys = self._given("thrust_N", "power_kW", "thruster", "max_propellant_kg")
        if keys and not self._given("mass_kg", "dry_mass_kg"):
            raise InputError(f"is required with {keys[0]} (or give dry_mass_kg)", "mass_kg")

    def _check_power(self) -> None:
        if self.thrusters and self.thruster is None:
            raise InputError("counts the thruster that is named; without one, give the total thrust", "thrusters")
        if (keys := self._given(*POWER_KEYS)) and self.power_kW is None:
            raise InputError(f"is required with {keys[0]}", "power_kW")
        if (keys := keys + self._given("duty_cycle")) and self.power_kW and not (self.isp_s or self.thruster):
            raise InputError(f"is required with {keys[0]} (or name a thruster)", "isp_s")
        if self.duty_cycle and not self._given("thrust_N", "accel_m_s2", "power_kW", "thruster"):
            raise InputError("needs an engine: thrust_N, accel_m_s2, power_kW or thruster", "duty_cycle")
        if self.max_propellant_kg and not self._given("isp_s", "thruster", "power_kW") and not has_own_engine(self):
            raise InputError("is required with max_propellant_kg", "isp_s")
        if (cluster := cluster_of(self)) and not cluster.thresholds_kW:
            raise InputError("is below the least power at which the engine runs", "max_power_kW")
        if cluster and self.power_source != "solar" and not self.max_thrust_N:
            raise no_power_error(cluster, (self.power_kW or 0.0) - (self.bus_power_kW or 0.0))

    @property
    def exhaust_km_s(self) -> float | None:
        """The exhaust speed. That of a `thruster` is at its full `power_kW`."""
        if self.thruster is None:
            return None if self.isp_s is None else self.isp_s * G0_KM_S2
        thrust_N, flow_kg_s = _at_full_power(self)
        return thrust_N / 1e3 / flow_kg_s if flow_kg_s else None

    @property
    def max_thrust_N(self) -> float | None:
        """The thrust limit, times any duty cycle, and on solar power at 1 au. It is `None` where there is none."""
        if self.thruster is not None or (self.power_kW and self.isp_s and self._given(*POWER_KEYS)):
            return _at_full_power(self)[0]
        if self.power_kW and self.efficiency and self.exhaust_km_s:
            return (self.duty_cycle or 1) * 2 * self.efficiency * self.power_kW / self.exhaust_km_s
        return self.thrust_N and (self.duty_cycle or 1) * self.thrust_N

    def max_accel_km_s2(self, mass_kg: Expr) -> Expr:
        """The acceleration at full throttle with the mass `mass_kg`, which may be a number, an array or a symbol."""
        return steady_engine(self).rated_accel_km_s2(without_units(mass_kg, "mass_kg"))

    def thrust_and_isp(self, state: State) -> tuple[Expr, Expr]:
        """Override this to supply an engine: its greatest thrust in N and its specific impulse in s at `state`."""
        raise InputError(f"{type(self).__name__} has to define thrust_and_isp(self, state)")


def built_in_thruster(value: str | PathLike[str]) -> str | None:
    """The built-in name that this is, in any letter case and with or without its hyphens."""
    plain = normalise_name(str(value)).replace("-", "")
    return next((name for name in THRUSTERS if name.lower().replace("-", "") == plain), None)


def names_table(value: Any) -> bool:
    """Whether a value of `thruster` is the path of a file."""
    return isinstance(value, PathLike) or (isinstance(value, str) and any(mark in value for mark in "./\\"))


def _checked_rows(rows: Any) -> Any:
    if rows is None:
        return None
    try:
        points = tuple((float(power), float(thrust), float(isp)) for power, thrust, isp in rows)
    except (TypeError, ValueError, OverflowError):
        points = ()
    if not 0 < len(points) <= MAX_ROWS or not all(0 < number < math.inf for point in points for number in point):
        raise InputError(f"should be a name, a file, or up to {MAX_ROWS} rows of [power_kW, thrust_mN, isp_s]")
    if fault := next(filter(None, map(impossibility, points)), None):
        raise InputError(fault)
    return points


def has_own_engine(craft: Spacecraft) -> bool:
    """Whether a subclass has replaced the engine."""
    return any(
        getattr(type(craft), hook) is not getattr(Spacecraft, hook) for hook in ("thrust_and_isp", "max_accel_km_s2")
    )


def cluster_of(craft: Spacecraft) -> Cluster | None:
    """The thrusters of an engine that turns power into a limited thrust."""
    limits = craft.min_power_kW or 0.0, craft.max_power_kW or math.inf
    if craft.thruster is not None:
        one = THRUSTERS[craft.thruster] if isinstance(craft.thruster, str) else TabulatedThruster.of(craft.thruster)
        return Cluster(one, craft.thrusters or 1, *limits)
    if craft.efficiency and craft.isp_s:
        return Cluster(of_constant_efficiency(craft.efficiency, craft.isp_s * G0_KM_S2), 1, *limits)
    return None


def _at_full_power(craft: Spacecraft) -> tuple[float, float]:
    """The thrust in N and the flow in kg/s of its thrusters, from `power_kW` or else from all that they take."""
    cluster = cluster_of(craft)
    assert cluster is not None
    bus_kW = craft.bus_power_kW or 0.0
    power_kW = craft.power_kW - bus_kW if craft.power_kW else cluster.count * cluster.thruster.max_kW
    thrust_N, flow_kg_s = ((craft.duty_cycle or 1.0) * float(part) for part in cluster.at(power_kW))
    return thrust_N, flow_kg_s


def no_power_error(cluster: Cluster, left_kW: float) -> InputError:
    needed = f"needs {cluster.thresholds_kW[0]:g} kW" if cluster.thresholds_kW[0] else "needs some"
    return InputError(
        f"leaves {max(left_kW, 0):.4g} kW at departure after any bus load, and the engine {needed}", "power_kW"
    )


def steady_engine(craft: Spacecraft) -> Engine:
    """The engine that the keys state, with any solar power taken at 1 au."""
    if craft.accel_m_s2 is not None:
        return ConstantAcceleration(craft.exhaust_km_s, (craft.duty_cycle or 1) * craft.accel_m_s2)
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
