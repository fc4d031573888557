"""From an orbit as it is stated to the one that the methods read: plain elements or a state, at time 0.

A resolved orbit has no planet, file, slot, epoch, mean anomaly, local time or Sun-synchronous inclination. It keeps
`mean` and `at`, and what a target leaves free stays free.
"""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from trajopt.astro.elements import NEGLIGIBLE, Classical, cartesian_to_classical, perifocal_axes
from trajopt.astro.kepler import period, time_to_anomaly
from trajopt.base.errors import InputError, errors_within
from trajopt.base.maths import Array
from trajopt.mission import sources, synchronous
from trajopt.mission.orbit import Orbit
from trajopt.mission.orbit_keys import ANOMALY, CIRCLE, SHAPE, first_given, given
from trajopt.models.bodies import Body
from trajopt.models.force_model import ForceModel
from trajopt.propagation.coast import coast

# What a problem makes of an orbit: one point that moves along it, or the orbit alone. An orbit to reach is either
# taken as it is at time 0, or followed until the arrival as its plane turns.
Role = Literal["point", "orbit", "followed orbit"]


@dataclass(frozen=True)
class Resolver:
    """What is needed to resolve one end of a problem. `gravity` is the model under which an orbit coasts."""

    role: Role
    gravity: ForceModel
    epoch: datetime | None
    fixed_time_s: float | None

    def resolve(self, stated: Orbit, source: "sources.Source | None") -> Orbit:
        """The resolved orbit. `source` gives the state of an orbit that names a planet or a file."""
        if stated.longitude_deg is not None:
            slot = synchronous.geostationary(math.radians(stated.longitude_deg), self.start, self.gravity)
            return _of_elements(slot, mean=bool(self.gravity.zonals) or None)
        # A TLE or a dated orbit is that of a real object, which goes on precessing after time 0.
        is_real = bool(stated.tle or stated.oem or stated.epoch)
        at = stated.at or ("departure" if is_real and self.role == "followed orbit" else None)
        if source is not None:
            t_s = sources.handover_s(stated, self.fixed_time_s, self.role == "point")
            orbit = _of_state(*source.state(t_s), at="arrival" if t_s else at)
        else:
            orbit = self._plain(stated)
            if stated.epoch is not None:
                with errors_within("epoch"):
                    orbit = self._coasted(orbit, self._since(stated.epoch)).replace(at=at)
        if orbit.v_km_s and self.role != "point" and self.gravity.zonals and (is_real or at == "departure"):
            return self._as_mean(orbit)  # a state's osculating elements hold at that one place only
        return orbit

    def local_time_is_on_arrival(self, stated: Orbit) -> bool:
        by_default = self.role == "followed orbit" and stated.at is None and stated.epoch is None
        return stated.node_local_time_h is not None and (by_default or stated.at == "arrival")

    def follows_sun(self, stated: Orbit) -> bool:
        """Whether the node has to be at its local time on an arrival whose time is not known yet."""
        return self.local_time_is_on_arrival(stated) and self.fixed_time_s is None

    def precession(self, orbit: Orbit) -> tuple[float, float]:
        """The secular rates in rad/s of the node and the periapsis of a resolved orbit, whose elements count as mean.

        They are 0 if the orbit fixes neither angle.
        """
        body, stated = self.gravity.body, orbit.as_target(self.gravity.body)
        if not self.gravity.zonals or not (stated.fixes_node or stated.fixes_apsides):
            return 0.0, 0.0
        if stated.i is None or not (stated.implied_inverse_a or 0.0) > 0:
            raise InputError("needs an ellipse's size and i_deg, which set how fast the orbit precesses")
        if abs(self.gravity.body_pole[2]) < 1 - NEGLIGIBLE:
            raise InputError("needs the body's equator as the frame, since the orbit precesses about its pole")
        elements = orbit.elements(body)
        return self.gravity.mean_elements.drift_rad_s(elements.p, elements.e, elements.i)[:2]

    @property
    def start(self) -> datetime:
        """The epoch, which the problem has required of any orbit that needs it."""
        assert self.epoch is not None
        return self.epoch

    def _since(self, date: datetime) -> float:
        """The seconds from a UTC date to time 0, as a trajectory counts them."""
        from trajopt.astro.timescales import Dates, epoch_dates

        start = epoch_dates(self.start, self.gravity.body.name)
        return 0.0 if date == self.start else -float(Dates.of(date).since(start))

    def _plain(self, stated: Orbit) -> Orbit:
        """The same orbit with its inclination, node and anomaly in degrees."""
        orbit, body = stated, self.gravity.body
        if stated.sun_synchronous:
            orbit = orbit.replace(sun_synchronous=None, node_local_time_h=None)
            with errors_within("sun_synchronous"):
                if self.role != "point" and not given(stated, *CIRCLE) and len(given(stated, *SHAPE)) < 2:
                    raise InputError("needs both the size and the shape, as altitude_km or as a_km with e")
            p, e, *_ = orbit.elements(body)
            with errors_within("sun_synchronous"):
                i = synchronous.sun_synchronous_inclination(p, e, self.gravity)
            mean = bool(self.gravity.zonals) and stated.mean is not False  # only mean elements set the drift
            orbit = orbit.replace(i_deg=math.degrees(i), mean=mean or None)
        if (hours := stated.node_local_time_h) is not None:
            node = synchronous.node_at_local_time(hours, self._local_time_s(stated), self.start, self.gravity.frame)
            orbit = orbit.replace(node_local_time_h=None, raan_deg=math.degrees(node))
        if stated.mean_anomaly_deg is not None:
            anomaly = math.degrees(orbit.elements(body).true_anomaly)
            orbit = orbit.replace(mean_anomaly_deg=None, true_anomaly_deg=anomaly)
        return orbit

    def _local_time_s(self, stated: Orbit) -> float:
        """The time at which `raan_deg` of the plain orbit has the stated local time."""
        if self.follows_sun(stated) and self.role != "followed orbit":
            raise InputError("needs a fixed time_of_flight, to place the Sun at arrival", "at")
        if self.local_time_is_on_arrival(stated):
            return self.fixed_time_s or 0.0
        return -self._since(stated.epoch) if stated.epoch else 0.0

    def _coasted(self, orbit: Orbit, t_s: float) -> Orbit:
        """A plain orbit after a coast. One with no place on it only precesses."""
        orbit, body = orbit.replace(epoch=None), self.gravity.body
        if not t_s:
            return orbit
        has_place = self.role == "point" or first_given(orbit, "r_km", *ANOMALY)
        if not has_place or orbit.true_anomaly_deg == "free":
            return self._precessed(orbit, t_s)
        r, v = osculating_state(orbit, self.gravity)
        if _hits_surface(r, v, t_s, body):
            raise InputError("the orbit passes below the surface between this date and the scenario's epoch")
        r, v = coast(r, v, -t_s, 0.0, self.gravity)
        if orbit.r_km is not None:
            return _of_state(r, v)
        if not self.gravity.perturbations:
            x, y, _ = r @ perifocal_axes(orbit.elements(body))
            return orbit.replace(true_anomaly_deg=math.degrees(math.atan2(y, x)))
        if orbit.mean:
            return self._as_mean(_of_state(r, v))
        return _of_elements(cartesian_to_classical(r, v, body.mu_km3_s2))

    def _precessed(self, orbit: Orbit, t_s: float) -> Orbit:
        if self.role == "point":  # a free departure, whose missing angles are 0
            orbit = _of_elements(orbit.elements(self.gravity.body), mean=orbit.mean).replace(true_anomaly_deg="free")
        moved = orbit.as_target(self.gravity.body).precessed(*(rate * t_s for rate in self.precession(orbit)))
        angles = {"raan_deg": moved.raan, "argp_deg": moved.argp}
        return orbit.replace(**{key: math.degrees(angle) % 360 for key, angle in angles.items() if angle is not None})

    def _as_mean(self, state: Orbit) -> Orbit:
        """The mean elements of a state. An open orbit has none, and stays as it is."""
        body = self.gravity.body
        r, v = self.gravity.mean_elements.to_mean(*state.state(body))
        if not np.isfinite([r, v]).all():
            return state
        return _of_elements(cartesian_to_classical(r, v, body.mu_km3_s2), mean=True).replace(at=state.at)


def osculating_state(orbit: Orbit, gravity: ForceModel) -> tuple[Array, Array]:
    """The position and velocity of a resolved orbit, whose elements may be mean ones."""
    r, v = orbit.state(gravity.body)
    if orbit.mean and not np.isfinite(state := gravity.mean_elements.to_osculating(r, v)).all():
        raise InputError("needs an ellipse that stays well short of escape, as it averages a revolution", "mean")
    return state if orbit.mean else (r, v)


def _hits_surface(r: Array, v: Array, t_s: float, body: Body) -> bool:
    """Whether a two-body coast of `t_s`, which may be negative, passes a periapsis that is below the surface."""
    if not np.cross(r, v).any():  # a straight fall or climb is no orbit to coast along
        return True
    orbit = cartesian_to_classical(r, v, body.mu_km3_s2)
    if orbit.periapsis >= body.radius_km:
        return False
    anomaly = math.remainder(orbit.true_anomaly, math.tau)
    wait_s = math.copysign(1, t_s) * time_to_anomaly(orbit.p, orbit.e, anomaly, 0.0, body.mu_km3_s2)
    return (wait_s if wait_s >= 0 else wait_s + period(r, v, body.mu_km3_s2)) <= abs(t_s)


def _of_state(r: Array, v: Array, at: str | None = None) -> Orbit:
    return Orbit(r_km=tuple(r.tolist()), v_km_s=tuple(v.tolist())).replace(at=at)


def _of_elements(elements: Classical, mean: bool | None = None) -> Orbit:
    p, e, *angles = map(float, elements)
    i, raan, argp, anomaly = map(math.degrees, angles)
    return Orbit(p_km=p, e=e, i_deg=i, raan_deg=raan, argp_deg=argp, true_anomaly_deg=anomaly).replace(mean=mean)
