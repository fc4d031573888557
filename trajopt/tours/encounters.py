"""The events of an interplanetary flight, read off its trajectory, and how far each is from what was asked."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.flyby import b_plane, periapsis_speed, powered_flyby, turn_angle
from trajopt.astro.frames import to_equatorial
from trajopt.base.maths import Array, unit
from trajopt.base.units import AU_KM, DAY_S
from trajopt.propagation.cartesian import DELTA_V, TIME, R, V
from trajopt.propagation.plan import Encounter, Impulse, ThrustArc
from trajopt.propagation.trajectory import Trajectory, propagated_legs
from trajopt.tours.places import Located

PATCHED = (
    "This is a design in patched conics about the Sun. At each body the velocity jumps, by more than the burn that is "
    "given there."
)
_BURN_DIGITS = 7  # decimals of km/s, to which a flyby that needs no burn rounds to 0
_NO_EXCESS_KM_S = 1e-3  # a smaller excess velocity is only the error of the flight, and has no direction


class Event(NamedTuple):
    """One end of a leg, or a flyby between two. `incoming` and `outgoing` are its excess velocities, if any."""

    kind: str  # launch, flyby, stay, departure, or the kind of the arrival
    leg: int  # from 0; a launch and a departure belong to the leg that they begin
    body: Located
    t_s: float
    incoming: Array | None
    outgoing: Array | None
    burn_km_s: float
    misses: dict[str, float]  # relative errors of the flight here, such as those of the position and of the burn
    periapsis_km: float | None = None
    pole: Array | None = None  # of its hyperbola

    @property
    def title(self) -> str:
        return "the launch" if self.kind == "launch" else f"{self.body.name}, leg {self.leg + 1}"


def schedule(problem: Any) -> Iterator[tuple[str, int, Located]]:
    """The kind, the leg and the body of each event that a problem has."""
    yield "launch", 0, problem._places[0]
    for number, (leg, body) in enumerate(zip(problem.legs[:-1], problem._places[1:], strict=False)):
        if leg.stay_days:
            yield "stay", number, body
            yield "departure", number + 1, body
        else:
            yield "flyby", number, body
    yield problem.arrival.kind, len(problem.legs) - 1, problem._places[-1]


def needed_burn(problem: Any, kind: str, body: Located, incoming: Any, outgoing: Any) -> tuple[float, float | None]:
    """The Δv of an event in patched conics, and the periapsis at which it is given, if any."""
    mu, launch = body.mu_km3_s2, problem.launch
    if kind == "launch" and launch.parking_altitude_km is not None:
        radius = body.radius_km + launch.parking_altitude_km
        return periapsis_speed(outgoing @ outgoing, 2 * mu / radius) - math.sqrt(mu / radius), radius
    if kind == "launch":
        return 0.0 if launch.curve else max(norm(outgoing) - math.sqrt(launch.max_c3_km2_s2 or 0.0), 0.0), None
    if kind == "capture":
        radius = problem._capture_radius_km
        captured_km_s = math.sqrt(mu * (1 + problem._capture_e) / radius)
        return periapsis_speed(incoming @ incoming, 2 * mu / radius) - captured_km_s, radius
    if kind != "flyby":
        return float(norm(outgoing if incoming is None else incoming)), None
    if outgoing is None:  # the flyby that ends the mission
        return 0.0, None
    if not mu:
        return float(norm(outgoing - incoming)), None
    radius, burn = powered_flyby(incoming, outgoing, mu)
    return burn, radius


def patched_events(problem: Any, flight: Trajectory) -> list[Event]:
    """The events of a flight in patched conics. The list is empty unless each has its `Encounter` in the plan."""
    wanted = list(schedule(problem))
    flown = [leg for leg in propagated_legs(flight) if isinstance(leg.leg, Encounter)]
    if len(flown) != len(wanted):
        return []
    events = []
    for place, ((kind, number, body), leg) in enumerate(zip(wanted, flown, strict=True)):
        before, after = leg.start, leg.ends[0]
        r, v = problem._state_of(body, before[TIME])
        incoming = None if kind in ("launch", "departure") else before[V] - v
        outgoing = after[V] - v if incoming is None or (kind == "flyby" and place + 1 < len(wanted)) else None
        needed, radius = needed_burn(problem, kind, body, incoming, outgoing)
        burn = after[DELTA_V] - before[DELTA_V]
        misses = {"position": norm(before[R] - r) / norm(r), "velocity": abs(burn - needed) / norm(v)}
        pole = None if incoming is None or outgoing is None or not radius else unit(np.cross(incoming, outgoing))
        events.append(Event(kind, number, body, before[TIME], incoming, outgoing, burn, misses, radius, pole))
    return events


def misses(problem: Any, flight: Trajectory, events: list[Event]) -> dict[str, float]:
    """Every relative error: of each event, of the dates, of the limits at each body and of each leg's own rules."""
    if not events:
        return {"the encounters": math.inf}
    found: dict[str, float] = {}
    for event in events:
        for name, size in (event.misses | _limits(problem, event)).items():
            key = f"{name} at {event.title}"
            found[key] = max(size, found.get(key, 0.0))
    starts = [event.t_s for event in events if event.outgoing is not None]
    ends = [event.t_s for event in events if event.incoming is not None]
    for number, (leg, start_s, end_s) in enumerate(zip(problem.legs, starts, ends, strict=True), start=1):
        found[f"the days of leg {number}"] = _outside((end_s - start_s) / DAY_S, leg.min_days, leg.max_days)
        if leg.stay_days:
            found[f"the stay after leg {number}"] = _outside((starts[number] - end_s) / DAY_S, *leg.stay_days)
        within = [one for one in propagated_legs(flight) if start_s < one.ends[-1, TIME] and one.start[TIME] < end_s]
        burns = [one for one in within if isinstance(one.leg, Impulse)]
        found[f"the burns of leg {number}"] = float(len(burns) > leg.deep_space_burns)
        if leg.first_coast_days or leg.last_coast_days:
            powered = [one for one in within if isinstance(one.leg, Impulse | ThrustArc)]
            early = [start_s + leg.first_coast_days * DAY_S - one.start[TIME] for one in powered]
            late = [one.ends[-1, TIME] - (end_s - leg.last_coast_days * DAY_S) for one in powered]
            found[f"the coasts of leg {number}"] = max([0.0, *early, *late]) / (end_s - start_s)
    if curve := problem.launch.curve:
        c3 = float(figures(events[0])["c3_km2_s2"])
        found["the launcher's C3"] = _outside(c3, 0.0, curve.max_c3_km2_s2)
        if math.isfinite(flight.initial.mass_kg):
            found["the launcher's mass"] = _outside(flight.initial.mass_kg, 0.0, float(curve.mass_kg(c3)[0]))
    return found


def figures(event: Event) -> dict[str, Any]:
    """The figures of an event that a designer reads. One that it lacks is `None`."""
    incoming, outgoing = (v if v is None else v * (norm(v) > _NO_EXCESS_KM_S) for v in (event.incoming, event.outgoing))
    radius = event.periapsis_km
    excess: Any = outgoing if incoming is None else incoming
    turn_deg = None
    if event.incoming is not None and event.outgoing is not None:
        turn_deg = math.degrees(turn_angle(event.incoming, event.outgoing))
    aim: Any = (None, None)
    if radius and event.pole is not None and event.incoming is not None:
        aim = b_plane(event.incoming, event.pole, radius, event.body.mu_km3_s2)
    return {
        "v_infinity_in_km_s": None if incoming is None else norm(incoming),
        "v_infinity_out_km_s": None if outgoing is None else norm(outgoing),
        "c3_km2_s2": excess @ excess,
        "declination_deg": declination_deg(excess),
        "periapsis_altitude_km": radius - event.body.radius_km if radius else None,
        "turn_deg": turn_deg,
        "b_dot_t_km": aim[0],
        "b_dot_r_km": aim[1],
        "burn_km_s": round(float(event.burn_km_s), _BURN_DIGITS),
    }


def declination_deg(excess: Array) -> float:
    """The declination from the Earth's equator of an excess velocity that is given in the ecliptic."""
    x, y, z = to_equatorial("ecliptic") @ excess
    return math.degrees(math.atan2(z, math.hypot(x, y))) if norm(excess) > _NO_EXCESS_KM_S else 0.0


def _limits(problem: Any, event: Event) -> dict[str, float]:
    """The relative breach of each limit that the scenario sets at an event."""
    leg, found = problem.legs[event.leg], {}
    if event.kind == "launch" and event.outgoing is not None and problem.launch.declination_limit_deg < 90:
        found["the declination"] = _outside(
            abs(declination_deg(event.outgoing)), 0.0, problem.launch.declination_limit_deg
        )
    is_arrival = event.outgoing is None and event.kind != "stay"
    if is_arrival and event.incoming is not None and (most := problem.arrival.max_v_infinity_km_s):
        found["the excess speed"] = _outside(float(norm(event.incoming)), 0.0, most)
    if event.kind == "flyby" and event.outgoing is not None and event.periapsis_km:
        found["the altitude"] = max(1 - event.periapsis_km / problem._least_radius_km(leg, event.body), 0.0)
    if problem._is_electric or (event.kind == "flyby" and leg.powered is False):
        found["the burn"] = event.burn_km_s / math.sqrt(problem.mu / AU_KM)
    return found


def _outside(value: float, least: float, most: float) -> float:
    """How far a value lies outside its bounds, as a share of the upper one."""
    return max(least - value, value - most, 0.0) / (most or 1.0)
