"""The product's own forces and engines, as the dynamics of a phase."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import casadi as ca
from pydantic import Field

from trajopt.base.errors import InputError
from trajopt.base.maths import Expr, local_axes
from trajopt.base.schema import Positive
from trajopt.mission.orbit import Orbit
from trajopt.mission.problem import Problem
from trajopt.models.forces import Forces
from trajopt.models.spacecraft import Spacecraft
from trajopt.models.state import State
from trajopt.optim.limit import Limit
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.variables import Direction, Scalar, Vector

_NOMINAL_RADIUS_KM = 1.496e8  # about the Sun, where an engine is first checked for power


class OrbitalDynamics(Dynamics):
    """Motion about a body under any `forces`, with the engine of a `spacecraft`. Without an engine it is a coast.

    The time is in seconds from the `epoch`. The control `direction` is in the RTN frame. A subclass may declare other
    controls, and build its `rates` from `acceleration` and `engine`.
    """

    states: ClassVar[Any] = {"r_km": Vector(), "v_km_s": Vector(), "mass_kg": Scalar(0), "delta_v_km_s": Scalar()}

    spacecraft: Spacecraft = Field(default_factory=Spacecraft, description="its engine, surfaces and first mass")
    forces: Forces = Field(default_factory=Forces, description="besides the body's point mass")
    min_altitude_km: float = Field(default=0.0, description="held along the whole phase")
    ephemeris_days: Positive = Field(default=3653.0, description="from the epoch, for which other bodies are placed")

    _is_exact: bool = False  # the optimiser sees a thruster's curve with its corners rounded, and the flight does not

    @property
    def controls(self) -> Mapping[str, Vector]:  # type: ignore[override]
        return {"throttle": Scalar(0, 1), "direction": Direction()} if self._has_engine else {}

    def rates(self, t: Expr, x: Any, u: Any) -> Mapping[str, Expr]:
        rates = {"r_km": x.v_km_s, "v_km_s": self.acceleration(t, x), "mass_kg": 0, "delta_v_km_s": 0}
        if not self._has_engine:
            return rates
        accel_km_s2, flow_kg_s = (u.throttle * most for most in self.engine(t, x))
        rates["v_km_s"] += accel_km_s2 * local_axes(x.r_km, x.v_km_s) @ u.direction
        return rates | {"mass_kg": -flow_kg_s, "delta_v_km_s": accel_km_s2}

    def path_constraints(self, t: Expr, x: Any, u: Any) -> Mapping[str, Limit]:
        floor_km = self.body.radius_km + self.min_altitude_km
        return {"min_altitude_km": Limit(ca.norm_2(x.r_km), lower=floor_km)} if floor_km > 0 else {}

    def time_scale(self, t: Expr, x: Any) -> Expr:
        return ca.sumsqr(x.r_km) ** 0.75 / self.body.mu_km3_s2**0.5

    def acceleration(self, t: Expr, x: Any) -> Expr:
        """The acceleration in km/s² from the body and the `forces`, at the time `t` and the states `x`."""
        return self._setting.force_model.acceleration(self.state(t, x))

    def engine(self, t: Expr, x: Any) -> tuple[Expr, Expr]:
        """The acceleration in km/s² and the flow in kg/s at full throttle, at the time `t` and the states `x`."""
        engine, state = self._setting.spacecraft_model.engine, self.state(t, x)
        engine = engine if self._is_exact else engine.smoothed()
        most = engine.max_accel_km_s2(state)
        return most, engine.mass_flow_kg_s(state, most)

    def state(self, t: Expr, x: Any) -> State:
        """The time `t` and the states `x` as a `State`, which has the elements. It serves the ends of a phase too."""
        return State(t, x.r_km, x.v_km_s, x.get("mass_kg", self._setting.spacecraft_model.known_mass_kg), self.body)

    def _as_flown(self) -> Self:
        engine = self._setting.spacecraft_model.engine
        if engine.smoothed() is engine:
            return self
        exact = self.model_copy()
        exact._is_exact = True
        return exact

    @property
    def _has_engine(self) -> bool:
        return bool(self._setting.spacecraft_model.engine.is_limited)

    @cached_property
    def _setting(self) -> Problem:
        problem = setting_of(self)
        if problem.force_model.shadow:
            raise InputError("is not modelled in a phase; state each eclipse as a coast of its own", "forces.eclipses")
        if self.spacecraft.power_kW and not problem.spacecraft_model.engine.is_limited:
            raise InputError("is required in a phase, whose engine needs a greatest thrust", "spacecraft.isp_s")
        return problem


def gravity_of(dynamics: Dynamics) -> dict[str, Any]:
    """The scenario's keys for the body of some dynamics, their date, their axes and their forces of gravity."""
    keys = dynamics.model_dump(mode="json", include={"body", "epoch"}, exclude_none=True)
    if not isinstance(dynamics, OrbitalDynamics):
        return keys | {"frame": setting_of(dynamics).force_model.frame}
    gravity = {"zonals", "third_bodies", "kernel"}
    forces = dynamics.forces.model_dump(mode="json", include=gravity, exclude_defaults=True)
    return keys | {"forces": forces, "frame": dynamics._setting.force_model.frame}


def setting_of(dynamics: Dynamics, **orbits: Orbit) -> Problem:
    """A problem with the body, the forces and the date of some dynamics, which resolves these orbits for them."""
    keys: dict[str, Any] = {"body": dynamics.body, "epoch": dynamics.epoch, "frame": dynamics.frame}
    if isinstance(dynamics, OrbitalDynamics):
        keys |= {"spacecraft": dynamics.spacecraft, "forces": dynamics.forces}
        keys["max_time_of_flight_days"] = dynamics.ephemeris_days / 2  # which a problem doubles
    anywhere = Orbit(radius_km=_NOMINAL_RADIUS_KM if dynamics.body.name == "sun" else 2 * dynamics.body.radius_km)
    keys |= {"initial": anywhere, **orbits}
    return Problem(**{key: value for key, value in keys.items() if value is not None})
