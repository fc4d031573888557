"""A mission from one planet to another, by way of any flybys, with its dates free."""

from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr

from trajopt.astro.kepler import kepler, period
from trajopt.astro.timescales import Dates, epoch_dates
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S
from trajopt.mission import sources
from trajopt.mission.orbit import Orbit
from trajopt.mission.problem import Problem
from trajopt.models.bodies import Body
from trajopt.models.forces import ForceInputs, Forces
from trajopt.models.spacecraft import Spacecraft
from trajopt.propagation.trajectory import Trajectory
from trajopt.tours import checks, encounters
from trajopt.tours.periapses import flown_events
from trajopt.tours.places import Located, days_from_j2000, locate
from trajopt.tours.tables import Arrival, Launch, Leg, Place, launched_spacecraft, numbered_legs

_DEFAULT_ALTITUDE = 0.1  # of its radius, at which a body may be passed
_SAME_TIME_S = 1e-3  # a burn within this of an event is that event's own


class Interplanetary(Problem):
    """Choose the dates, the flybys and the burns or the thrust of a mission to another planet or to a small body.

    Time 0 is the launch, so the solution's problem has that date as its `epoch`. See docs/interplanetary.md.
    """

    unused_keys = ("initial", "target", "frame", *(f"forces.{key}" for key in Forces.model_fields if key != "kernel"))
    methods: ClassVar[Mapping[str, str]] = {"search": "trajopt.solvers.interplanetary"}

    initial: Orbit = Field(default_factory=lambda: Orbit(a_au=1), description="is not used")
    body: Body = Field(default_factory=lambda: Body("sun"), description="the Sun")
    spacecraft: Annotated[Spacecraft, BeforeValidator(launched_spacecraft)] = Field(
        default_factory=Spacecraft, description="its engine, and its mass unless that is the launcher's"
    )
    launch: Launch = Field(description="where and when it leaves")
    legs: Annotated[tuple[Leg, ...], BeforeValidator(numbered_legs)] = Field(description="one for each body, in order")
    arrival: Arrival = Field(description="what happens at the last body")
    objective: Literal["fuel", "time"] = Field(default="fuel", description="fuel: the least Δv, or the most final mass")
    gravity: Literal["patched", "n-body"] = Field(default="patched", description="n-body: fly every hyperbola")

    _stored: Mapping[str, Any] | None = PrivateAttr(default_factory=sources.stored_readings)

    def ephemeris(self, name: str, days: Array) -> Array | None:
        """Your own places of the body `name`, or `None` to keep ours.

        It returns a row of heliocentric position and velocity, in km and km/s in the ecliptic, for each of the `days`,
        which count in TDB from J2000.0.
        """
        return None

    def check(self) -> None:
        checks.check_problem(self)

    def initial_state(self) -> tuple[Array, Array]:
        return self._state_of(self._places[0], 0.0)

    def misses(self, flight: Trajectory) -> dict[str, float]:
        return encounters.misses(self, flight, self._events(flight))

    def report(self, flight: Trajectory) -> dict[str, Any]:
        if not (events := self._events(flight)):
            return {}
        first, last = (encounters.figures(event) for event in (events[0], events[-1]))
        return {
            "launch_epoch": f"{self.epoch:%Y-%m-%dT%H:%M:%S.%fZ}",
            "sequence": "-".join(body.name for body in self._places),
            "encounter_times_s": [event.t_s for event in events if event.incoming is not None],
            "launch_c3_km2_s2": first["c3_km2_s2"],
            "launch_declination_deg": first["declination_deg"],
            "arrival_v_infinity_km_s": last["v_infinity_in_km_s"],
            "events": self._event_rows(flight, events),
        }

    def readings(self, arrival_s: float) -> dict[str, Any]:
        """The states at the events, of each body that a file or the user's code places."""
        return super().readings(arrival_s) | (dict(self._stored or {}) | self._read)

    def _event_rows(self, flight: Trajectory, events: list[encounters.Event]) -> list[dict[str, Any]]:
        """A row for each event and each deep-space burn, in order, without the columns that none of them fills."""
        rows: list[tuple[float, str, str | None, dict[str, Any]]] = [
            (event.t_s, event.kind, event.body.name, encounters.figures(event)) for event in events
        ]
        for burn in flight.burns:
            if all(abs(burn.t_s - event.t_s) > _SAME_TIME_S for event in events):
                rows.append((burn.t_s, "burn", None, {"burn_km_s": np.linalg.norm(burn.delta_v_km_s)}))
        used = [key for key in rows[0][-1] if any(figures.get(key) is not None for *_, figures in rows)]
        return [
            {"event": kind, "body": body, "date": f"{self._start.after(t_s).utc():%Y-%m-%dT%H:%M}"}
            | {key: figures.get(key) for key in used}
            for t_s, kind, body, figures in sorted(rows, key=lambda row: row[0])
        ]

    @cached_property
    def _read(self) -> dict[str, list[list[float]]]:
        """The times and the states that `_state_of` has taken so far from files or from the user's code."""
        return {}

    @cached_property
    def _start(self) -> Dates:
        assert self.epoch is not None
        return epoch_dates(self.epoch, "sun")

    @cached_property
    def _places(self) -> list[Located]:
        """The body of the launch, and that of each leg."""
        return [self._locate(place) for place in (self.launch.planet, *(leg.to for leg in self.legs))]

    def _locate(self, place: str | Place) -> Located:
        """A body, with the user's `ephemeris` if there is one."""
        body = locate(place, self.mu, self.forces.kernel)
        if not self.overrides("ephemeris"):
            return body

        def states(dates: Dates) -> Array:
            if (own := self.ephemeris(body.name, days := days_from_j2000(dates))) is None:
                return body.states(dates)
            if np.shape(own) != (len(days), 6) or not np.isfinite(own).all():
                raise InputError(f"{type(self).__name__}.ephemeris should give six finite numbers for each of the days")
            return np.asarray(own, float)

        return body._replace(states=states, is_from_file=True)

    def _state_of(self, body: Located, t_s: float) -> tuple[Array, Array]:
        """A body's heliocentric state.

        A stored result has the states that it was solved with, and coasts from the nearest.
        """
        key = f"places of {body.name}"
        if self._stored and key in self._stored:
            rows = sources.stored_rows(self._stored[key])
            row = rows[np.abs(rows[:, 0] - t_s).argmin()]
            return kepler(row[1:4], row[4:], t_s - row[0], self.mu)
        (state,) = body.states(self._start.after(np.array([t_s])))
        if body.is_from_file and (row := [float(t_s), *state.tolist()]) not in self._read.setdefault(key, []):
            self._read[key].append(row)
        return state[:3], state[3:]

    def _events(self, flight: Trajectory) -> list[encounters.Event]:
        return (flown_events if self._flies_hyperbolas else encounters.patched_events)(self, flight)

    @property
    def _flies_hyperbolas(self) -> bool:
        return self.gravity == "n-body"

    @property
    def _export_notes(self) -> list[str]:
        return [] if self._flies_hyperbolas else [encounters.PATCHED, "The file has each such jump, but not its burn."]

    def _force_inputs(self, span_s: float | None = None) -> ForceInputs:
        names = [place for place in (self.launch.planet, *(leg.to for leg in self.legs)) if isinstance(place, str)]
        pulling = tuple(dict.fromkeys(names + ["moon"] * ("earth" in names))) if self._flies_hyperbolas else ()
        return super()._force_inputs(span_s)._replace(forces=self.forces.replace(third_bodies=pulling))

    def _least_radius_km(self, leg: Leg, body: Located) -> float:
        """The lowest periapsis of the flyby that ends a leg."""
        altitude_km = _DEFAULT_ALTITUDE * body.radius_km if leg.min_altitude_km is None else leg.min_altitude_km
        return body.radius_km + altitude_km

    @property
    def _capture_radius_km(self) -> float:
        altitude_km = self.arrival.periapsis_altitude_km or 0
        return self.arrival.periapsis_radius_km or self._places[-1].radius_km + altitude_km

    @property
    def _capture_e(self) -> float:
        if self.arrival.e is not None:
            return self.arrival.e
        altitude_km = self.arrival.apoapsis_altitude_km or 0
        apoapsis_km = self.arrival.apoapsis_radius_km or self._places[-1].radius_km + altitude_km
        return (apoapsis_km - self._capture_radius_km) / (apoapsis_km + self._capture_radius_km)

    @property
    def _is_electric(self) -> bool:
        craft = self.spacecraft
        return bool(
            craft._given("thrust_N", "accel_m_s2", "power_kW", "thruster") or self.spacecraft_model.engine.is_limited
        )

    @cached_property
    def _span_s(self) -> float:
        return DAY_S * sum(leg.max_days + max(leg.stay_days or [0]) for leg in self.legs) + 100 * DAY_S

    def _default_epoch(self) -> datetime:
        return self.launch.earliest

    def _bodies_met(self, t_s: Array) -> dict[str, Array]:
        """One turn of each body's orbit, or as much as it goes through."""
        found = {}
        for body in self._places:
            r, v = self._state_of(body, t_s[-1] if body is self._places[-1] else 0.0)
            span_s = min(period(r, v, self.mu), 6 * t_s[-1])
            found[body.name] = kepler(r, v, np.linspace(-0.5, 0.5, len(t_s)) * span_s, self.mu)[0]
        return found
