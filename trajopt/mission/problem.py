"""The base of every problem: what is wanted, and how to tell whether a trajectory achieves it."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from datetime import datetime
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from trajopt.astro.frames import Frame
from trajopt.astro.target_elements import TargetElements
from trajopt.base.epochs import Epoch
from trajopt.base.errors import InputError, errors_within
from trajopt.base.maths import Array, Expr, is_symbolic
from trajopt.base.quantities import without_units
from trajopt.base.schema import Positive
from trajopt.base.units import DAY_S, HOUR_S
from trajopt.base.wording import Finding
from trajopt.mission import consistency, other_bodies, sources
from trajopt.mission.endpoint import Endpoint
from trajopt.mission.orbit import Orbit
from trajopt.mission.resolution import Resolver, Role
from trajopt.mission.statement import Statement
from trajopt.models.bodies import Body
from trajopt.models.ephemerides import Ephemerides, Track
from trajopt.models.force_model import ForceModel
from trajopt.models.forces import ForceInputs, Forces
from trajopt.models.spacecraft import POWER_KEYS, Spacecraft
from trajopt.models.spacecraft_model import SpacecraftModel
from trajopt.models.state import State
from trajopt.optim.nlp import Nlp
from trajopt.propagation.plan import Plan
from trajopt.propagation.propagate import propagate
from trajopt.propagation.trajectory import Trajectory

_TIME_UNITS = {"s": 1.0, "h": HOUR_S, "days": DAY_S}

# What the methods read of a problem besides its public members. A field of the same name would hide it, or be hidden.
_MODEL_ATTRIBUTES = (
    *("force_model", "spacecraft_model", "target_elements", "target_precession"),
    *("objective_kind", "departure_impulse", "thrust_projector", "thrust_histories"),
)

# For `unused_keys`: what a problem with only impulses, or with no say over its duration, cannot honour.
THRUST_LIMIT_KEYS = tuple(
    f"spacecraft.{key}" for key in ("thrust_N", "accel_m_s2", "thruster", "duty_cycle", *POWER_KEYS)
)
ENGINE_KEYS = (*THRUST_LIMIT_KEYS, "spacecraft.power_kW", "spacecraft.efficiency")
FIXED_TIME_KEYS = tuple(f"time_of_flight_{unit}" for unit in _TIME_UNITS)
MAX_TIME_KEYS = tuple(f"max_{key}" for key in FIXED_TIME_KEYS)


class Problem(Statement):
    """A transfer to be designed. The arguments are the fields described below, which are its scenario's keys too.

    A subclass adds typed fields, states its variables, constraints and objective in `declare`, and turns their values
    into a plan in `plan`. By default the trajectory has to end on the `target` orbit; `misses` can say otherwise.
    """

    name: ClassVar[str] = "problem"
    """The problem's name in a scenario. By default it comes from the class's name, as two-burn from TwoBurn."""
    unused_keys: ClassVar[tuple[str, ...]] = ()
    """The dotted keys that the problem refuses if they are given, as "target" or "initial.e"."""
    methods: ClassVar[Mapping[str, str]] = {"ipopt": "trajopt.solvers.parametric"}

    initial: Orbit = Field(description="where the spacecraft is at time 0")
    target: Orbit = Field(default_factory=Orbit, description="where it has to go")
    spacecraft: Spacecraft = Field(default_factory=Spacecraft, description="its mass and engine")
    body: Body = Field(default_factory=Body, description="the central body")
    forces: Forces = Field(default_factory=Forces, description="oblateness, eclipses, third bodies, drag and sunlight")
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
        default=None, description="equatorial (EME2000), ecliptic (J2000) or body (its own equator at the epoch)"
    )
    tolerance: Annotated[float, Field(ge=1e-10, le=0.1)] = Field(
        default=1e-5, description="greatest relative miss when flown"
    )

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for field in inspect.get_annotations(cls):
            if field in _MODEL_ATTRIBUTES and any(field in vars(base) for base in cls.__mro__[1:]):
                raise InputError(f"is a name that the solvers use; rename this field of {cls.__name__}", field)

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
        """The fixed time of flight in seconds, whichever key gave it, or `None` if it is free."""
        return self._seconds("time_of_flight")

    @property
    def max_time_s(self) -> float | None:
        """The upper limit on the time of flight in seconds, whichever key gave it, or `None` if there is none."""
        return self._seconds("max_time_of_flight")

    @property
    def min_radius_km(self) -> float:
        """The least distance from the body's centre that `min_altitude_km` allows."""
        return self.body.radius_km + self.min_altitude_km

    @property
    def free_departure(self) -> bool:
        """Whether the method may choose the point of departure on the initial orbit."""
        return self.initial.true_anomaly_deg == "free"

    @cached_property
    def initial_orbit(self) -> Orbit:
        """The orbit `initial`, resolved to a state or to plain elements at time 0."""
        return self._ends["initial"].orbit

    @cached_property
    def target_orbit(self) -> Orbit:
        """The orbit `target`, resolved to a state or to plain elements. A planet's is at arrival, if that is fixed."""
        return self._ends["target"].orbit

    def initial_state(self) -> tuple[Array, Array]:
        """Position and velocity at time 0; at the periapsis if the departure point is free."""
        return self._ends["initial"].state(0.0)

    @cached_property
    def target_elements(self) -> TargetElements:
        """The target as an orbit to reach, with each missing element free."""
        with errors_within("target"):
            return self.target_orbit.as_target(self.body)

    @cached_property
    def target_precession(self) -> tuple[float, float]:
        """The rates in rad/s of the node and the argument of periapsis of `target_elements`.

        An orbit to reach that is stated `at` departure drifts under the zonals, and a node that is stated by its local
        time on arrival follows the Sun. Otherwise both rates are 0.
        """
        return self._ends["target"].precession

    def target_state(self, t_s: Expr) -> tuple[Array, Array]:
        """The position (km) and velocity (km/s) to meet on arrival at the time `t_s`. Missing elements are 0.

        The time may be a symbol, if the target is a planet or coasts under the body's point mass.
        """
        if is_symbolic(t_s):
            return self._ends["target"].symbolic_state(t_s, self._span_s)
        return self._ends["target"].state(without_units(t_s, "t_s"))

    def readings(self, arrival_s: float) -> dict[str, Any]:
        """The states that were read from files, as JSON, with which a stored result is validated without the files."""
        found: dict[str, Any] = {table: rows for table, end in self._ends.items() if (rows := end.readings(arrival_s))}
        if found and self.epoch:
            found["epoch"] = self.epoch.isoformat()
        if self.forces.kernel:
            found["forces"] = self._ephemerides.readings(arrival_s)
        return found

    @cached_property
    def force_model(self) -> ForceModel:
        """The forces, as the propagator and the methods take them."""
        return ForceModel.requested(self._force_inputs())

    @cached_property
    def spacecraft_model(self) -> SpacecraftModel:
        """The engine and the masses, as the propagator and the methods take them."""
        return SpacecraftModel.of(self.spacecraft, self._sun_for_power, self._typical_states)

    def fly(self, plan: Plan) -> Trajectory:
        """Propagate any `plan` with this problem's body, forces and spacecraft."""
        return propagate(plan, self.force_model, self.spacecraft_model)

    def overrides(self, hook: str) -> bool:
        """Whether a subclass has replaced the hook's first definition."""
        return sum(hook in vars(cls) for cls in type(self).__mro__) > 1

    def demands(self) -> set[str]:
        """The keys and hooks, besides the forces and the engine, that a method has to honour to solve this problem."""
        return set()

    # What a built-in problem overrides to go to another body, or to choose its own departure.

    def _default_epoch(self) -> datetime | None:
        """The epoch of a problem that has a window of dates, until a method has chosen one."""
        return None

    def _bodies_met(self, t_s: Array) -> dict[str, Array]:
        """The positions at some times of each other body that the transfer goes to, which a plot draws."""
        return {name: self._track(name, "plot").position(t_s).T} if (name := self._arrives_at) else {}

    def _miss_findings(self, flight: Trajectory) -> dict[str, tuple[float, Finding]]:
        """For the misses that are not of `target`, each one's size, and its words in the user's units."""
        return {}

    @property
    def _flies_hyperbolas(self) -> bool:
        """Whether the flight starts and ends about third bodies. Its `misses` then judge its departure too."""
        return False

    @property
    def _export_notes(self) -> list[str]:
        """What every export has to say of its design."""
        return []

    @property
    def _arrives_at(self) -> str | None:
        """The third body at which the last impulse is given, if any. Another tool may have it in another place."""
        return None

    @property
    def _departure_elements(self) -> TargetElements:
        """The orbit on which a free departure has to lie."""
        return TargetElements.from_elements(self.initial_orbit.elements(self.body))

    # How the stated tables become models.

    @property
    def _axes(self) -> Frame:
        return consistency.resolved_frame(self.frame, self.body, self.forces, self._stated_orbits.values())

    @cached_property
    def _ephemerides(self) -> Ephemerides:
        assert self.epoch is not None
        return sources.open_ephemerides(self.body, self._axes, self.epoch, self.forces.kernel)

    @cached_property
    def _span_s(self) -> float:
        """For how long other bodies are placed: beyond any time of flight, for the trial steps of an optimiser."""
        if limit_s := self.fixed_time_s or self.max_time_s:
            return 2 * limit_s
        return other_bodies.ample_time_s(self.spacecraft, float(np.linalg.norm(self.initial_state()[0])), self.mu)

    def _track(self, name: str, key: str, span_s: float | None = None) -> Track:
        """The motion of another body, for the key that asks for it."""
        if self.epoch is None:
            raise InputError(f"is required with {key}, to place {'the Sun' if name == 'sun' else name}", "epoch")
        track = Track(self._ephemerides, name, span_s or self._span_s)
        try:
            track.check_covers(0.0 if span_s else self.fixed_time_s or 0.0)
        except InputError as error:
            raise InputError(error.reason, "forces.kernel" if self.forces.kernel else error.key or key) from None
        return track

    def _force_inputs(self, span_s: float | None = None) -> ForceInputs:
        hook = self.force if self.overrides("force") else None
        track = partial(self._track, span_s=span_s)
        return ForceInputs(self.forces, self.body, self._axes, self.epoch, self.spacecraft, hook, track)

    def _sun_for_power(self) -> Track | None:
        return None if self.body.name == "sun" else self._track("sun", "spacecraft.power_source")

    def _typical_states(self) -> list[State]:
        mass_kg = self.spacecraft.mass_kg or self.spacecraft.dry_mass_kg or 1.0
        return other_bodies.typical_states(*self.initial_state(), self.target_elements, self.body, mass_kg)

    @property
    def _stated_orbits(self) -> dict[str, Orbit]:
        return {"initial": self.initial, "target": self.target}

    @property
    def _target_role(self) -> Role:
        """A problem that takes the target's anomaly and judges its own arrival meets a point."""
        if self.overrides("misses") and "target.true_anomaly_deg" not in self.unused_keys:
            return "point"
        return "followed orbit" if self.forces.zonals and "target.at" not in self.unused_keys else "orbit"

    @cached_property
    def _ends(self) -> dict[str, Endpoint]:
        gravity = ForceModel.of_gravity(self._force_inputs(span_s=DAY_S))  # each coast extends that span as it needs
        target = Resolver(self._target_role, gravity, self.epoch, self.fixed_time_s)
        return {
            "initial": Endpoint("initial", self.initial, Resolver("point", gravity, self.epoch, None)),
            "target": Endpoint("target", self.target, target),
        }

    def _seconds(self, stem: str) -> float | None:
        given = ((getattr(self, f"{stem}_{unit}"), size) for unit, size in _TIME_UNITS.items())
        return next((value * size for value, size in given if value is not None), None)

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._at_most_one(*FIXED_TIME_KEYS, *MAX_TIME_KEYS)
        self._check_method()
        consistency.refuse_unused(self, self.name, (*self.unused_keys, "initial.at"))
        # This bypasses the freeze, and does not mark the epoch as given, so a copy finds it afresh.
        self.__dict__["epoch"] = self.epoch or self._default_epoch() or sources.first_epoch(self._stated_orbits)
        consistency.check_setting(self._stated_orbits, self.body, self.frame, self.epoch)
        consistency.check_forces(self.forces, self.body, self.epoch)
        if self.forces.kernel:
            _ = self._ephemerides  # which refuses a missing file, though only a user's own NLP may read it
        if self.min_radius_km < 0:
            raise InputError("is below the centre of the body", "min_altitude_km")
        resolved = {"initial": self.initial_orbit, "target": self.target_orbit}
        consistency.check_altitudes(self._stated_orbits, resolved, self.body, self.min_altitude_km)
        if self.force_model.tracks and not self._flies_hyperbolas:
            other_bodies.check_outside_third_bodies(self.force_model, self.initial_state()[0], self.target.planet)
        self.check()
        return self


def stated_time(problem: Problem) -> tuple[str, float, float]:
    """The key that fixes or limits the time of flight, its value, and the seconds in its unit."""
    stem = "time_of_flight" if problem.fixed_time_s else "max_time_of_flight"
    unit = next((unit for unit in _TIME_UNITS if getattr(problem, f"{stem}_{unit}")), "s")
    return f"{stem}_{unit}", (problem.fixed_time_s or problem.max_time_s or 0.0) / _TIME_UNITS[unit], _TIME_UNITS[unit]


def target_misses(problem: Problem, t_s: float, r_km: Array, v_km_s: Array) -> dict[str, float]:
    """How far an osculating state at the time `t_s` is from the target orbit, which may be mean and may precess."""
    if problem.target_orbit.mean:
        r_km, v_km_s = problem.force_model.mean_elements.to_mean(r_km, v_km_s)
    return target_on_arrival(problem, t_s).misses(r_km, v_km_s, problem.mu)


def target_on_arrival(problem: Problem, t_s: float) -> TargetElements:
    """The orbit to reach, as far as it has precessed by the time `t_s`."""
    return problem.target_elements.precessed(*(rate * t_s for rate in problem.target_precession))
