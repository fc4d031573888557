"""Engines: how much thrust is available, and how much propellant it takes.

A new engine is a subclass of `Engine` and a line in models/spacecraft_model.py. It gives its rating, and overrides
`max_accel_km_s2` and `mass_flow_kg_s` to depend on time, place and throttle. The propagator and every method that
integrates the models then use it, and the methods that rest on closed forms refuse it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Expr, math_module
from trajopt.base.units import Units
from trajopt.models.ephemerides import Track
from trajopt.models.state import State

_MAX_LOG_MASS_RATIO = 30.0  # a spacecraft that is e³⁰ times its dry mass is a slip in the input


def mass_ratio(delta_v_km_s: Expr, exhaust_km_s: Expr) -> Expr:
    """The rocket equation: the mass after spending a Δv, over the mass before. It takes numbers, arrays or symbols."""
    return math_module(delta_v_km_s, exhaust_km_s).exp(-delta_v_km_s / exhaust_km_s)


def propellant_share(delta_v_km_s: Expr, exhaust_km_s: Expr) -> Expr:
    """1 − `mass_ratio` for numbers or arrays, without the cancellation that would lose a small Δv."""
    return -np.expm1(np.minimum(-delta_v_km_s / exhaust_km_s, 100.0))  # the cap keeps it finite for a negative Δv


@dataclass(frozen=True)
class Engine:
    """An engine with no stated limit on its thrust, and the base of every other.

    The optimisers do not carry the mass as a state. They carry the *consumption*, from which the mass follows in
    closed form and which is what they minimise for least fuel. Here it is the Δv that the propellant used would have
    given at the rated exhaust speed, and so the Δv itself while that speed is constant.
    """

    key: ClassVar[str] = "spacecraft"  # which a method that cannot model the engine names

    exhaust_km_s: float | None  # rated; `None` where the loss of mass is ignored

    @property
    def tracks(self) -> tuple[Track, ...]:
        """The other bodies on whose places it depends."""
        return ()

    @property
    def is_limited(self) -> bool:
        """Whether it has a greatest thrust."""
        return type(self).rated_accel_km_s2 is not Engine.rated_accel_km_s2

    def setting(self, state: State) -> Expr | None:
        """A whole number that changes wherever the thrust or the flow jumps, or `None` if they never do."""
        return None

    def smoothed(self) -> Self:
        """The engine for an optimiser, with its jumps and corners rounded off."""
        return self

    @property
    def has_closed_form(self) -> bool:
        """Whether this is exactly one of the textbook engines. A subclass is not, whatever it inherits."""
        return type(self) in (Engine, ConstantThrust, ConstantAcceleration, PowerLimitedEngine)

    @property
    def depends_on_mass_alone(self) -> bool:
        """Whether the rating tells all, as the methods that do not integrate the engine assume."""
        return self.has_closed_form or type(self) is UserThrust

    @property
    def has_mass_flow(self) -> bool:
        return self.exhaust_km_s is not None

    @property
    def needs_mass(self) -> bool:
        """Whether the motion or the mass ratio depends on the spacecraft's mass in kilograms."""
        return type(self) not in (Engine, ConstantAcceleration)

    def rated_accel_km_s2(self, mass_kg: Expr) -> Expr:
        """The acceleration at full rated thrust. Guesses and scales are made from it."""
        raise InputError(
            "needs an engine: thrust_N, accel_m_s2, thruster, or power_kW with efficiency and isp_s", "spacecraft"
        )

    def max_accel_km_s2(self, state: State) -> Expr:
        """The acceleration at full throttle, at this time and place. A throttle is a share of it."""
        return self.rated_accel_km_s2(state.mass_kg)

    def mass_flow_kg_s(self, state: State, accel_km_s2: Expr) -> Expr:
        """The propellant flow while the engine delivers an acceleration of this magnitude."""
        return 0.0 if self.exhaust_km_s is None else state.mass_kg * accel_km_s2 / self.exhaust_km_s

    def burn_time_s(self, mass_kg: float, delta_v_km_s: Expr) -> Expr:
        """The time that a Δv takes at rated thrust, from this mass. A negative Δv counts backwards."""
        return delta_v_km_s / self.rated_accel_km_s2(mass_kg)

    def consumption_unit(self, units: Units) -> float:
        """The canonical unit of the consumption."""
        return units.speed_km_s

    def consumption_rate(self, state: State, accel_km_s2: Expr) -> Expr:
        """The time rate of the consumption while the engine delivers an acceleration of this magnitude."""
        if self.exhaust_km_s is None or self.has_closed_form:
            return accel_km_s2
        return self.exhaust_km_s * self.mass_flow_kg_s(state, accel_km_s2) / state.mass_kg

    def consumed(self, delta_v_km_s: Expr, quadratic_cost: Expr, mass_share: Expr) -> Expr:
        """The consumption of a propagated arc, from its Δv, its ½∫a² dt and the share of its mass that is left."""
        if self.exhaust_km_s is None or self.has_closed_form:
            return delta_v_km_s
        return -self.exhaust_km_s * math_module(mass_share).log(mass_share)

    def mass_after(self, mass_kg: Expr, consumption: Expr) -> Expr:
        """The mass that is left after a consumption. A negative one gives the mass that there was before it."""
        return mass_kg if self.exhaust_km_s is None else mass_kg * mass_ratio(consumption, self.exhaust_km_s)

    def mass_before(self, dry_mass_kg: float, consumption: float) -> float:
        """The mass at departure that arrives dry. Raises `NoSolution` if no load of propellant does."""
        if self.exhaust_km_s is not None and consumption > _MAX_LOG_MASS_RATIO * self.exhaust_km_s:
            raise NoSolution(f"no mass at departure gives {consumption:.4g} km/s; raise spacecraft.isp_s")
        return float(self.mass_after(dry_mass_kg, -consumption))


@dataclass(frozen=True)
class ConstantThrust(Engine):
    """An engine of constant thrust and exhaust speed, whose acceleration grows as the mass falls."""

    exhaust_km_s: float
    thrust_N: float

    def rated_accel_km_s2(self, mass_kg: Expr) -> Expr:
        return self.thrust_N / 1e3 / mass_kg

    def burn_time_s(self, mass_kg: float, delta_v_km_s: Expr) -> Expr:
        burnt = propellant_share(delta_v_km_s, self.exhaust_km_s)
        return burnt * self.exhaust_km_s / self.rated_accel_km_s2(mass_kg)


@dataclass(frozen=True)
class ConstantAcceleration(Engine):
    """An engine that gives the same greatest acceleration whatever the mass."""

    accel_m_s2: float

    def rated_accel_km_s2(self, mass_kg: Expr) -> Expr:
        return self.accel_m_s2 / 1e3


@dataclass(frozen=True)
class UserThrust(Engine):
    """The engine of a user's subclass of `Spacecraft` that overrides `max_accel_km_s2`."""

    hook: Callable[[Expr], Expr]

    def rated_accel_km_s2(self, mass_kg: Expr) -> Expr:
        return self.hook(mass_kg)


@dataclass(frozen=True)
class PowerLimitedEngine(Engine):
    """An engine at constant jet power P, whose exhaust speed is whatever gives the thrust that is asked for.

    Its consumption is the quadratic cost J = ½∫a² dt in km²/s³, because 1/m grows by J/P. Without a power, the loss
    of mass is ignored.
    """

    exhaust_km_s: None = field(default=None, init=False)
    power_kW: float | None
    efficiency: float = 1.0  # jet power over electric power

    @property
    def has_mass_flow(self) -> bool:
        return self.power_kW is not None

    @property
    def needs_mass(self) -> bool:
        return self.has_mass_flow

    def mass_flow_kg_s(self, state: State, accel_km_s2: Expr) -> Expr:
        if self.power_kW is None:
            return 0.0
        return 1e3 * (state.mass_kg * accel_km_s2) ** 2 / (2 * self.efficiency * self.power_kW)

    def consumption_unit(self, units: Units) -> float:
        return units.speed_km_s * units.accel_km_s2

    def consumption_rate(self, state: State, accel_km_s2: Expr) -> Expr:
        return accel_km_s2**2 / 2

    def consumed(self, delta_v_km_s: Expr, quadratic_cost: Expr, mass_share: Expr) -> Expr:
        return quadratic_cost

    def mass_after(self, mass_kg: Expr, consumption: Expr) -> Expr:
        if self.power_kW is None:
            return mass_kg
        return 1 / (1 / mass_kg + 1e3 * consumption / (self.efficiency * self.power_kW))

    def mass_before(self, dry_mass_kg: float, consumption: float) -> float:
        least_power_kW = 1e3 * dry_mass_kg * consumption / self.efficiency
        if self.power_kW is not None and least_power_kW >= self.power_kW:
            raise NoSolution(
                f"no load of propellant brings spacecraft.dry_mass_kg there: it takes more than {least_power_kW:.4g} kW"
                "; raise spacecraft.power_kW or the time of flight"
            )
        return float(self.mass_after(dry_mass_kg, -consumption))
