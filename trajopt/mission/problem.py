"""The base of every problem: what is wanted, and how to tell whether a trajectory achieves it."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from trajopt.astro.elements import perifocal_axes
from trajopt.astro.frames import Frame
from trajopt.astro.target_elements import TargetElements
from trajopt.base.epochs import Epoch
from trajopt.base.errors import InputError, suggest
from trajopt.base.maths import Array, Expr
from trajopt.base.schema import InputModel, Positive
from trajopt.base.units import DAY_S, HOUR_S
from trajopt.mission import sources
from trajopt.mission.orbit import Orbit, size_key, source_key
from trajopt.models.bodies import Body, zonal_coefficients
from trajopt.models.force_model import ForceModel
from trajopt.models.forces import ForceInputs, Forces
from trajopt.models.spacecraft import Spacecraft, SpacecraftModel
from trajopt.models.state import State
from trajopt.optim.nlp import Nlp
from trajopt.propagation.plan import Plan
from trajopt.propagation.propagate import propagate
from trajopt.propagation.trajectory import Trajectory

_TIME_UNITS = {"s": 1.0, "h": HOUR_S, "days": DAY_S}
_RADIUS_ROUNDING = 1e-12  # relative rounding, within which an orbit at `min_altitude_km` is not below it

# What the methods read of a problem besides its public members. A field of the same name would hide it, or be hidden.
_MODEL_ATTRIBUTES = (
    *("force_model", "spacecraft_model", "target_elements", "target_precession"),
    *("objective_kind", "departure_impulse", "thrust_projector", "thrust_histories"),
)

# For `unused_keys`: what a problem with only impulses, or with no say over its duration, cannot honour.
ENGINE_KEYS = tuple(f"spacecraft.{key}" for key in ("thrust_N", "accel_m_s2", "power_kW", "efficiency"))
FIXED_TIME_KEYS = tuple(f"time_of_flight_{unit}" for unit in _TIME_UNITS)
MAX_TIME_KEYS = tuple(f"max_{key}" for key in FIXED_TIME_KEYS)


@contextmanager
def errors_within(table: str) -> Iterator[None]:
    """Put the table's name before the key of any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        raise error.within(table) from None


class Problem(InputModel):
    """A transfer to be designed. The arguments are the fields described below, which are its scenario's keys too.

    A subclass adds typed fields, states its variables, constraints and objective in `declare`, and turns their values
    into a plan in `plan`. By default the trajectory has to end on the `target` orbit; `misses` can say otherwise.
    """

    name: ClassVar[str] = "problem"  # in a scenario; by default the class's name, as two-burn for TwoBurn
    unused_keys: ClassVar[tuple[str, ...]] = ()  # refused if given, as "target" or "initial.e"
    # Each method and the module that holds it, default first. `trajopt.mission.method` says what the module provides.
    methods: ClassVar[Mapping[str, str]] = {"ipopt": "trajopt.solvers.parametric"}

    initial: Orbit = Field(description="where the spacecraft is at time 0")
    target: Orbit = Field(default_factory=Orbit, description="where it has to go")
    spacecraft: Spacecraft = Field(default_factory=Spacecraft, description="its mass and engine")
    body: Body = Field(default_factory=Body, description="the central body")
    forces: Forces = Field(default_factory=Forces, description="oblateness and eclipses")
    method: str | None = Field(default=None, description="how to solve it")
    options: dict[str, Any] = Field(default_factory=dict, description="the method's own settings")
    time_of_flight_s: Positive | None = Field(default=None, description="fixed duration")
    time_of_flight_h: Positive | None = Field(default=None, description="fixed duration")
    time_of_flight_days: Positive | None = Field(default=None, description="fixed duration")
    max_time_of_flight_s: Positive | None = Field(default=None, description="longest duration")
    max_time_of_flight_h: Positive | None = Field(default=None, description="longest duration")
    max_time_of_flight_days: Positive | None = Field(default=None, description="longest duration")
    min_altitude_km: float = Field(default=0.0, description="held along the whole path")
    epoch: Epoch | None = Field(default=None, description="UTC at time 0")
    frame: Frame | None = Field(
        default=None, description="equatorial (EME2000) or ecliptic (J2000), the default about the Sun"
    )
    tolerance: Annotated[float, Field(ge=1e-10, le=0.1)] = Field(
        default=1e-5, description="greatest relative miss when flown"
    )

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for field in inspect.get_annotations(cls):
            if field in _MODEL_ATTRIBUTES and any(field in vars(base) for base in cls.__mro__[1:]):
                raise InputError(f"is a name that the solvers use; rename this field of {cls.__name__}", field)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()

    # What a subclass overrides.

    def declare(self, nlp: Nlp) -> None:
        """Add the variables, the constraints and the objective to `nlp`."""
        raise InputError(f"{type(self).__name__} has to define declare(self, nlp)")

    def plan(self, values: Mapping[str, Any]) -> Plan:
        """Turn `values`, which holds a float or an array for each variable's name, into a plan."""
        raise InputError(f"{type(self).__name__} has to define plan(self, values)")

    def misses(self, flight: Trajectory) -> dict[str, float]:
        """The relative errors of the propagated trajectory `flight`, by name. Each has to be within `tolerance`."""
        end = flight.final
        return target_misses(self, flight.duration_s, end.r_km, end.v_km_s)

    def report(self, flight: Trajectory) -> dict[str, Any]:
        """Entries to add to the summary, from the propagated trajectory `flight`: numbers, text, or lists of them."""
        return {}

    def force(self, state: State) -> Expr:
        """An added acceleration at the symbolic `state`, in km/s² in the scenario's frame. It is always propagated."""
        return np.zeros(3)

    def check(self) -> None:
        """Raise `InputError` for fields that make no sense together. It runs when the problem is made."""

    # What a subclass and the methods read.

    @property
    def mu(self) -> float:
        """The body's gravitational parameter in km³/s²."""
        return self.body.mu_km3_s2

    @property
    def fixed_time_s(self) -> float | None:
        return self._seconds("time_of_flight")

    @property
    def max_time_s(self) -> float | None:
        return self._seconds("max_time_of_flight")

    @property
    def min_radius_km(self) -> float:
        return self.body.radius_km + self.min_altitude_km

    @property
    def free_departure(self) -> bool:
        return self.initial.true_anomaly_deg == "free"

    @cached_property
    def initial_orbit(self) -> Orbit:
        """The orbit `initial`, with a planet or a file resolved to a state."""
        return self._resolve_orbit("initial", 0.0)

    @cached_property
    def target_orbit(self) -> Orbit:
        """The orbit `target`, with a planet or a file resolved to a state. A planet's is at arrival, if fixed."""
        return self._resolve_orbit("target", (self.target.planet and self.fixed_time_s) or 0.0)

    def initial_state(self) -> tuple[Array, Array]:
        """Position and velocity at time 0; at the periapsis if the departure point is free."""
        with errors_within("initial"):
            return self._osculating_state(self.initial_orbit)

    @cached_property
    def target_elements(self) -> TargetElements:
        """The target as an orbit to reach, with each missing element free."""
        with errors_within("target"):
            return self.target_orbit.as_target(self.body)

    @cached_property
    def target_precession(self) -> tuple[float, float]:
        """The rates in rad/s of the node and the argument of periapsis of `target_elements`.

        They are 0 unless the target is stated `at` departure. Its size and shape are then read as mean ones.
        """
        if self.target_orbit.at != "departure" or not self.force_model.zonals:
            return 0.0, 0.0
        with errors_within("target"):
            orbit = self.target_orbit.elements(self.body)
        cos_i = perifocal_axes(orbit)[:, 2] @ self.force_model.body_pole
        return self.force_model.mean_elements.drift_rad_s(orbit.p, orbit.e, math.acos(np.clip(cos_i, -1, 1)))[:2]

    def target_state(self, t_s: float) -> tuple[Array, Array]:
        """The position (km) and velocity (km/s) to meet on arrival at the time `t_s`. Missing elements are 0."""
        with errors_within("target"):
            if self.target.planet:
                return self._sources["target"].state(t_s)
            r, v = self._osculating_state(self.target_orbit)
        return (r, v) if self.target_orbit.at == "arrival" else sources.coast(r, v, t_s, self.force_model.on_target())

    def readings(self, arrival_s: float) -> dict[str, Any]:
        """The states that were read from files, as JSON, with which a stored result is validated without the files."""
        found: dict[str, Any] = {}
        for table, source in self._sources.items():
            orbit = getattr(self, table)
            if orbit.opm or orbit.kernel:
                moves = table == "target" and orbit.kernel
                times = sorted({0.0, arrival_s, self.fixed_time_s or 0.0}) if moves else [0.0]
                found[table] = [[t, *np.concatenate(source.state(t)).tolist()] for t in times]
        return found | {"epoch": self.epoch.isoformat()} if found and self.epoch else found

    @cached_property
    def force_model(self) -> ForceModel:
        """The forces, as the propagator and the methods take them."""
        frame: Frame = self.frame or ("ecliptic" if self.body.name == "sun" else "equatorial")
        user_force = self.force if self.overrides("force") else None
        return ForceModel.requested(ForceInputs(self.forces, self.body, frame, self.epoch, self.spacecraft, user_force))

    @cached_property
    def spacecraft_model(self) -> SpacecraftModel:
        """The engine and the masses, as the propagator and the methods take them."""
        return SpacecraftModel.of(self.spacecraft)

    def fly(self, plan: Plan) -> Trajectory:
        """Propagate any `plan` with this problem's body, forces and spacecraft."""
        return propagate(plan, self.force_model, self.spacecraft_model)

    def overrides(self, hook: str) -> bool:
        """Whether a subclass has replaced the hook's first definition."""
        return sum(hook in vars(cls) for cls in type(self).__mro__) > 1

    def demands(self) -> set[str]:
        """The keys and hooks, besides the forces and the engine, that a method has to honour to solve this problem."""
        return set()

    @cached_property
    def _sources(self) -> dict[str, sources.Planet | sources.Readings]:
        """Where the state comes from, for each of `initial` and `target` that names a planet or a file."""
        found = {}
        for table, orbit in (("initial", self.initial), ("target", self.target)):
            if key := source_key(orbit):
                if self.epoch is None:
                    raise InputError(f"is required with {table}.planet, as in 2028-11-01T00:00:00Z", "epoch")
                with errors_within(f"{table}.{key}"):
                    found[table] = sources.open_source(table, orbit, self.epoch, self.force_model.on_target())
        return found

    def _resolve_orbit(self, table: str, t_s: float) -> Orbit:
        if table not in self._sources:
            return getattr(self, table)
        with errors_within(table):
            r, v = self._sources[table].state(t_s)
            orbit = Orbit(r_km=tuple(r.tolist()), v_km_s=tuple(v.tolist()))
            return orbit.replace(at="arrival") if t_s else orbit

    def _osculating_state(self, orbit: Orbit) -> tuple[Array, Array]:
        r, v = orbit.state(self.body)
        if orbit.mean and not np.isfinite(state := self.force_model.mean_elements.to_osculating(r, v)).all():
            raise InputError("needs an ellipse that stays well short of escape, as it averages a revolution", "mean")
        return state if orbit.mean else (r, v)

    def _take_epoch_from_file(self) -> None:
        for table, orbit in (("initial", self.initial), ("target", self.target)):
            if orbit.opm and self.epoch is None:
                # This bypasses the freeze, and does not mark the epoch as given, so a copy reads it afresh.
                with errors_within(f"{table}.opm"):
                    self.__dict__["epoch"] = sources.opm_epoch(orbit.opm)

    def _seconds(self, stem: str) -> float | None:
        given = ((getattr(self, f"{stem}_{unit}"), size) for unit, size in _TIME_UNITS.items())
        return next((value * size for value, size in given if value is not None), None)

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._at_most_one(*FIXED_TIME_KEYS, *MAX_TIME_KEYS)
        if self.method is not None and self.method not in self.methods:
            advice = suggest(self.method, self.methods)
            raise InputError(f"{self.name} has no method {self.method!r:.40}; {advice}", "method")
        for key in (*self.unused_keys, "initial.at"):
            table, _, field = key.rpartition(".")
            owner = getattr(self, table) if table else self
            if field in owner.model_fields_set and getattr(owner, field) is not None:
                raise InputError(f"is not used by the problem {self.name}; remove it", key)
        self._take_epoch_from_file()
        self._check_forces()
        self._check_altitudes()
        self.check()
        return self

    def _check_forces(self) -> None:
        highest = len(zonal_coefficients(self.body)) + 1
        if self.forces.zonals > highest:
            known = f"degrees up to {highest} are known" if highest > 1 else "give body.j2, as none is built in"
            raise InputError(f"for {self.body.name}, {known}", "forces.zonals")
        if self.forces.eclipses and self.body.name == "sun":
            raise InputError("the Sun casts no shadow", "forces.eclipses")
        if self.forces.eclipses and self.epoch is None:
            raise InputError("is required with forces.eclipses, to place the Sun", "epoch")

    def _check_altitudes(self) -> None:
        if self.min_radius_km < 0:
            raise InputError("is below the centre of the body", "min_altitude_km")
        for table, orbit in (("initial", self.initial_orbit), ("target", self.target_orbit)):
            with errors_within(table):
                radius = _max_radius_km(orbit, self.body, is_point=table == "initial")
            if radius is not None and radius < self.min_radius_km * (1 - _RADIUS_ROUNDING):
                floor = "min_altitude_km" if self.min_altitude_km else f"the surface of {self.body.name}"
                reason = f"lies {radius:.7g} km from the centre, below {floor} at {self.min_radius_km:.7g} km"
                if radius < self.body.radius_km:
                    reason += "; a radius counts from the centre, an altitude from the surface"
                raise InputError(reason, f"{table}.{size_key(getattr(self, table))}")


def target_misses(problem: Problem, t_s: float, r_km: Array, v_km_s: Array) -> dict[str, float]:
    """How far an osculating state at the time `t_s` is from the target orbit, which may be mean and may precess."""
    if problem.target_orbit.mean:
        r_km, v_km_s = problem.force_model.mean_elements.to_mean(r_km, v_km_s)
    target = problem.target_elements.precessed(*(rate * t_s for rate in problem.target_precession))
    return target.misses(r_km, v_km_s, problem.mu)


def _max_radius_km(orbit: Orbit, body: Body, is_point: bool) -> float | None:
    """The radius of a stated point, or an upper bound on the radius along an orbit, where one is known."""
    if orbit.r_km is not None:
        return float(np.linalg.norm(orbit.r_km))
    if is_point and orbit.true_anomaly_deg != "free":
        return float(np.linalg.norm(orbit.state(body)[0]))
    elements = TargetElements.from_elements(orbit.elements(body)) if is_point else orbit.as_target(body)
    if elements.p is not None and elements.e is not None and elements.e < 1:
        return elements.p / (1 - elements.e)
    return 2 / elements.inverse_a if elements.inverse_a and elements.inverse_a > 0 else elements.apoapsis
