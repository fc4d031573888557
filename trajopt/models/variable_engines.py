"""Engines whose thrust and exhaust speed depend on the time and the place: on sunlight, or by a user's hook."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca
import numpy as np

from trajopt.base.maths import Expr
from trajopt.base.units import AU_KM, G0_KM_S2
from trajopt.models.ephemerides import Track
from trajopt.models.propulsion import ConstantThrust
from trajopt.models.state import State
from trajopt.models.thrusters import Cluster

_BLUR = 0.02  # the share of its power over which an optimiser sees each corner and jump of a thruster's curve
_THRUST_FLOOR = 0.002  # the share of the rated thrust that it is left without power, so that the steering is defined
_TINY_N = 1e-30  # keeps the exhaust speed finite where there is no thrust


@dataclass(frozen=True, kw_only=True)
class VariableEngine(ConstantThrust, ABC):
    """Below full throttle it runs at its full thrust for a share of the time, and so at the same exhaust speed.

    Its rating is only typical of a transfer, for guesses and scales. `rated_at` sets it.
    """

    exhaust_km_s: float = 1.0
    thrust_N: float = 1.0

    @abstractmethod
    def performance(self, state: State) -> tuple[Expr, Expr]:
        """The greatest thrust in N, and the flow in kg/s that it takes."""

    def rated_at(self, states: Sequence[State]) -> Self:
        """The engine with the mean of its performance at these states of numbers as its rating, which may be 0."""
        thrust_N, flow_kg_s = np.mean([[float(part) for part in self.performance(state)] for state in states], axis=0)
        return replace(self, thrust_N=float(thrust_N), exhaust_km_s=float(thrust_N / 1e3 / (flow_kg_s or 1.0)))

    def max_accel_km_s2(self, state: State) -> Expr:
        return self.performance(state)[0] / 1e3 / state.mass_kg

    def mass_flow_kg_s(self, state: State, accel_km_s2: Expr) -> Expr:
        thrust_N, flow_kg_s = self.performance(state)
        delivered_N = 1e3 * state.mass_kg * accel_km_s2
        return delivered_N * (flow_kg_s + _TINY_N / 1e3 / self.exhaust_km_s) / (thrust_N + _TINY_N)


@dataclass(frozen=True, kw_only=True)
class SolarElectric(VariableEngine):
    """Thrusters on arrays whose power falls with the square of the distance from the Sun, less what the bus takes."""

    key = "spacecraft.power_source"

    cluster: Cluster
    array_kW: float  # at 1 au
    bus_kW: float
    duty_cycle: float
    sun: Track | None  # `None` about the Sun itself
    blur: float = 0.0

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (self.sun,) if self.sun else ()

    def power_kW(self, state: State) -> Expr:
        """What is left for the thrusters. About a planet, the distance from the Sun is the planet's."""
        from_sun = self.sun.position(state.t_s) if self.sun else state.r_km
        return self.array_kW * AU_KM**2 / ca.sumsqr(from_sun) - self.bus_kW

    def performance(self, state: State) -> tuple[Expr, Expr]:
        thrust_N, flow_kg_s = (self.duty_cycle * part for part in self.cluster.at(self.power_kW(state), self.blur))
        if not self.blur:
            return thrust_N, flow_kg_s
        floor_N = _THRUST_FLOOR * self.thrust_N * ca.exp(-ca.fmax(thrust_N, 0) / (10 * _THRUST_FLOOR * self.thrust_N))
        return thrust_N + floor_N, flow_kg_s + floor_N / 1e3 / self.exhaust_km_s

    def setting(self, state: State) -> Expr:
        return self.cluster.running(self.power_kW(state))

    def smoothed(self) -> Self:
        return replace(self, blur=_BLUR)


@dataclass(frozen=True, kw_only=True)
class UserEngine(VariableEngine):
    """The engine of a user's subclass of `Spacecraft` that overrides `thrust_and_isp`."""

    hook: Callable[[State], tuple[Expr, Expr]]

    def performance(self, state: State) -> tuple[Expr, Expr]:
        thrust_N, isp_s = self.hook(state)
        return thrust_N, thrust_N / 1e3 / (isp_s * G0_KM_S2)
