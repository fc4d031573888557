"""One end of a problem: its orbit as stated, where its state is read from, and what the methods get of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from trajopt.astro.kepler import kepler
from trajopt.base.errors import InputError, errors_within
from trajopt.base.maths import Array, Expr
from trajopt.mission import sources
from trajopt.mission.orbit import Orbit
from trajopt.mission.orbit_keys import SOURCES, first_given
from trajopt.mission.resolution import Resolver, osculating_state
from trajopt.mission.synchronous import MEAN_SUN_RAD_S
from trajopt.models.ephemerides import Track
from trajopt.propagation.coast import coast

if TYPE_CHECKING:
    from trajopt.mission.messages import Ephemeris


@dataclass(frozen=True, eq=False)
class Endpoint:
    """`table` is `initial` or `target`, and every error here is raised under it."""

    table: str
    stated: Orbit
    resolver: Resolver

    @cached_property
    def source(self) -> "sources.Source | None":
        """Where the state comes from, if the orbit names a planet or a file."""
        if not (key := first_given(self.stated, *SOURCES)):
            return None
        resolver = self.resolver
        with errors_within(self.table):
            t_s = sources.handover_s(self.stated, resolver.fixed_time_s, resolver.role == "point")
            with errors_within(key):
                return sources.open_source(self.table, self.stated, resolver.start, t_s, resolver.gravity)

    @property
    def ephemeris(self) -> "Ephemeris | None":
        """The OEM, if the source is one and not what a result file kept of it."""
        return None if isinstance(self.source, sources.Planet | sources.Readings) else self.source

    @cached_property
    def orbit(self) -> Orbit:
        """The resolved orbit."""
        source = self.source
        with errors_within(self.table):
            return self.resolver.resolve(self.stated, source)

    def state(self, t_s: float) -> tuple[Array, Array]:
        """The osculating position and velocity at a time. A point that is stated at arrival stays where it is."""
        orbit, source, gravity = self.orbit, self.source, self.resolver.gravity
        with errors_within(self.table):
            if source and self.stated.oem and np.ndim(t_s):
                r, v = np.swapaxes([source.state(t) for t in np.ravel(t_s)], 0, 1)
                return r, v
            if source and (self.stated.planet or self.stated.oem):
                return source.state(t_s)
            r, v = osculating_state(orbit, gravity)
        return (r, v) if orbit.at == "arrival" or not np.any(t_s) else coast(r, v, 0.0, t_s, gravity)

    def symbolic_state(self, t_s: Expr, span_s: float) -> tuple[Expr, Expr]:
        """The `state` as CasADi columns, at a symbolic time. That of a planet or an OEM holds from 0 to `span_s`."""
        gravity = self.resolver.gravity
        if isinstance(self.source, sources.Planet):
            with errors_within(self.table):
                return Track(self.source.ephemerides, self.source.name, span_s).state(t_s)
        if self.ephemeris:
            with errors_within(self.table):
                state = self.ephemeris.polynomials(span_s)(t_s)
            return state[:3], state[3:]
        r, v = map(ca.DM, self.state(0.0))
        if self.orbit.at == "arrival":
            return r, v
        if gravity.perturbations:
            raise InputError("has no formula in time under this force, so its time cannot be a symbol", self.table)
        return kepler(r, v, t_s, gravity.body.mu_km3_s2)

    @cached_property
    def precession(self) -> tuple[float, float]:
        """The rates in rad/s of the node and the argument of periapsis of an orbit to reach."""
        if self.resolver.follows_sun(self.stated):
            return MEAN_SUN_RAD_S["earth"], 0.0
        if self.orbit.at != "departure" or self.resolver.role == "point":
            return 0.0, 0.0
        with errors_within(f"{self.table}.{first_given(self.stated, 'at', 'tle', 'epoch')}"):
            return self.resolver.precession(self.orbit)

    def readings(self, arrival_s: float) -> list[list[float]]:
        """What a result file keeps of the files that were read: rows of a time, a position and a velocity."""
        if isinstance(self.source, sources.Readings):
            return self.source.rows.tolist()
        if not (self.stated.kernel or self.stated.oem):
            return []
        times_s = {0.0, arrival_s, self.resolver.fixed_time_s or 0.0} if self.table == "target" else {0.0}
        return [[t, *np.concatenate(self.state(t)).tolist()] for t in sorted(times_s)]
