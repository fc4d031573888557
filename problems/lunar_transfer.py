"""From a parking orbit about the Earth to an orbit about the Moon, by two impulses under the gravity of both."""

from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from trajopt.astro.elements import cartesian_to_classical
from trajopt.astro.target_elements import TargetElements
from trajopt.base.epochs import Epoch
from trajopt.base.errors import InputError, errors_within
from trajopt.base.maths import Array, Expr
from trajopt.base.units import DAY_S
from trajopt.base.wording import Finding
from trajopt.mission.orbit import Orbit, size_key
from trajopt.mission.orbit_keys import ANOMALY, OF_DATE, SOURCES
from trajopt.mission.problem import ENGINE_KEYS, FIXED_TIME_KEYS, MAX_TIME_KEYS, Problem
from trajopt.models.bodies import Body, frame_axes
from trajopt.models.forces import ForceInputs
from trajopt.models.spacecraft import check_propellant
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.near_miss import orbit_findings

_MAX_WINDOW_DAYS = 366
_DAYS = (1.5, 7.0)  # the times of flight that a direct transfer may take
_NOT_ELEMENTS = dict.fromkeys((*SOURCES, *OF_DATE, *ANOMALY, "r_km", "v_km_s", "epoch", "at", "mean", "kernel"))


class LunarTransfer(Problem):
    """Reach an orbit about the Moon from a parking orbit by two impulses, for the least Δv, in a window of dates.

    Both orbits' missing elements are free, and so is the place on each. Time 0 is the departure, so the solution's
    problem has that date as its `epoch`. See docs/lunar-transfer.md.
    """

    unused_keys = (
        *("target", *ENGINE_KEYS, "forces.eclipses", "forces.drag", "forces.radiation_pressure"),
        *(f"{table}.{key}" for table in ("initial", "lunar_orbit") for key in _NOT_ELEMENTS),
    )
    methods: ClassVar[Mapping[str, str]] = {"radau": "trajopt.solvers.lunar"}

    lunar_orbit: Orbit = Field(description="to reach, with its angles on the Moon's equator")
    earliest: Epoch | None = Field(default=None, description="UTC of the first departure; without it, the epoch")
    latest: Epoch | None = Field(default=None, description="UTC of the last departure")

    def check(self) -> None:
        check_propellant(self.spacecraft)
        if self.body.name != "earth":
            raise InputError("has to be the Earth", "body.name")
        if (self.earliest is None) != (self.latest is None):
            raise InputError("is required, as a window has two ends", "latest" if self.earliest else "earliest")
        first, last = self.window
        if not 0 <= (last - first).total_seconds() <= _MAX_WINDOW_DAYS * DAY_S:
            raise InputError(f"should be from 0 to {_MAX_WINDOW_DAYS} days after earliest", "latest")
        if self.epoch and not first <= self.epoch <= last:
            raise InputError("is the date of departure, and lies outside the window; remove it", "epoch")
        seconds = self.fixed_time_s or self.max_time_s
        most_days = _DAYS[1] if self.fixed_time_s else np.inf  # a longer maximum does no harm
        if seconds and not _DAYS[0] <= seconds / DAY_S <= most_days:
            key = self._given(*FIXED_TIME_KEYS, *MAX_TIME_KEYS)[0]
            raise InputError("a direct transfer to the Moon takes from {:g} to {:g} days".format(*_DAYS), key)
        for table, elements in (("initial", self._departure_elements), ("lunar_orbit", self.lunar_elements)):
            if elements.p is None or elements.e is None or elements.e >= 1:
                raise InputError("should be a closed orbit, with its size and its shape given", table)
        if self._departure_elements.p / (1 - self._departure_elements.e) > 2e5:  # type: ignore[operator]
            raise InputError("should stay within 200,000 km of the Earth", f"initial.{size_key(self.initial)}")
        if self.lunar_elements.p / (1 + self.lunar_elements.e) <= self.moon.radius_km:  # type: ignore[operator]
            reason = "lies below the Moon's surface; a radius counts from its centre, an altitude from its surface"
            raise InputError(reason, f"lunar_orbit.{size_key(self.lunar_orbit)}")
        if self.lunar_elements.p / (1 - self.lunar_elements.e) > 4e4:  # type: ignore[operator]
            raise InputError("should stay within 40,000 km of the Moon", f"lunar_orbit.{size_key(self.lunar_orbit)}")

    def misses(self, flight: Trajectory) -> dict[str, float]:
        return self.lunar_elements.misses(*self._arrival(flight), self.moon.mu_km3_s2)

    def report(self, flight: Trajectory) -> dict[str, Any]:
        from trajopt.astro.timescales import epoch_dates

        assert self.epoch is not None
        before = flight.at(flight.duration_s, "before")
        r, v = self._from_moon(flight.duration_s, before.r_km, before.v_km_s)
        leaving = flight.at(0.0)
        parking = cartesian_to_classical(flight.initial.r_km, flight.initial.v_km_s, self.mu)
        reached = cartesian_to_classical(*self._arrival(flight), self.moon.mu_km3_s2)
        arrival = epoch_dates(self.epoch, "earth").after(flight.duration_s).utc()
        return {
            "departure_epoch": f"{self.epoch:%Y-%m-%dT%H:%M:%S.%fZ}",
            "arrival_epoch": f"{arrival:%Y-%m-%dT%H:%M:%S.%fZ}",
            "c3_km2_s2": leaving.v_km_s @ leaving.v_km_s - 2 * self.mu / norm(leaving.r_km),
            "lunar_c3_km2_s2": v @ v - 2 * self.moon.mu_km3_s2 / norm(r),
            "parking_raan_deg": np.degrees(parking.raan),
            "lunar_i_deg": np.degrees(reached.i),
            "lunar_raan_deg": np.degrees(reached.raan),
        }

    @property
    def window(self) -> tuple[datetime, datetime]:
        assert self.epoch is not None
        return self.earliest or self.epoch, self.latest or self.epoch

    @property
    def flight_times_s(self) -> tuple[float, float]:
        """The least and the greatest time of flight."""
        least, most = (days * DAY_S for days in _DAYS)
        return self.fixed_time_s or least, self.fixed_time_s or min(self.max_time_s or most, most)

    @property
    def free_departure(self) -> bool:
        return True

    @cached_property
    def moon(self) -> Body:
        return Body("moon")

    @cached_property
    def lunar_elements(self) -> TargetElements:
        with errors_within("lunar_orbit"):
            return self.lunar_orbit.as_target(self.moon)

    @cached_property
    def lunar_axes(self) -> Array:
        """The Moon's equator at the start of the window, as columns in the scenario's frame."""
        return frame_axes(self.body, self._axes, self.epoch).T @ frame_axes(self.moon, "body", self.window[0])

    def _from_moon(self, t_s: Expr, r_km: Array, v_km_s: Array) -> tuple[Array, Array]:
        """A state about the Earth as one about the Moon, in `lunar_axes`."""
        place, velocity = self._track("moon", "lunar_orbit").state(t_s)
        return (r_km - place) @ self.lunar_axes, (v_km_s - velocity) @ self.lunar_axes

    def _miss_findings(self, flight: Trajectory) -> dict[str, tuple[float, Finding]]:
        return orbit_findings(self.lunar_orbit, self.lunar_elements, self.moon, *self._arrival(flight))

    def _arrival(self, flight: Trajectory) -> tuple[Array, Array]:
        return self._from_moon(flight.duration_s, flight.final.r_km, flight.final.v_km_s)

    @property
    def _arrives_at(self) -> str:
        return "moon"

    @cached_property
    def _departure_elements(self) -> TargetElements:
        with errors_within("initial"):
            return self.initial.as_target(self.body)

    @cached_property
    def _span_s(self) -> float:
        return 2 * max(_DAYS[1] * DAY_S, self.fixed_time_s or 0.0)

    def _default_epoch(self) -> datetime | None:
        if self.earliest is None:
            raise InputError("is required, with latest, or else an epoch at which to leave", "earliest")
        return self.earliest

    def _force_inputs(self, span_s: float | None = None) -> ForceInputs:
        forces = self.forces.replace(third_bodies=tuple(dict.fromkeys(("moon", *self.forces.third_bodies))))
        return super()._force_inputs(span_s)._replace(forces=forces)
