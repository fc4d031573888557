"""The events of an interplanetary flight, read off its trajectory, and how far each is from what was asked."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.flyby import b_plane, periapsis_speed, powered_flyby, turn_angle
from trajopt.astro.frames import to_equatorial
from trajopt.base.maths import Array, unit
from trajopt.base.units import DAY_S
from trajopt.propagation.cartesian import DELTA_V, TIME, R, V
from trajopt.propagation.plan import Encounter, Impulse, ThrustArc
from trajopt.propagation.trajectory import Trajectory, propagated_legs
from trajopt.tours.places import Located

PATCHED = (
    "This is a design in patched conics about the Sun. At each body the velocity jumps, by more than the burn that is "
    "given there."
)
_BURN_DIGITS = 7  # in km/s; what is left at a flyby that needs no burn is less


class Event(NamedTuple):
    """One end of a leg, or a flyby between two. The excess velocity that it lacks is `None`."""

    kind: str  # launch, flyby, stay, departure, or the kind of the arrival
    leg: int  # from 0; a launch and a departure belong to the leg that they begin
    body: Located
    t_s: float
    incoming: Array | None
    outgoing: Array | None
    burn_km_s: float
    misses: dict[str, float]  # of the flight's own making: of the place, and of a burn that is not what it has to be
    periapsis_km: float | None = None
    pole: Array | None = None  # of its hyperbola

    @property
    def title(self) -> str:
        return "the launch" if self.kind == "launch" else f"{self.body.name}, leg {self.leg + 1}"


def schedule(problem: Any) -> Iterator[tuple[str, int, Located]]:
    """The kind, the leg and the body of each event that a problem has."""
    yield "launch", 0, problem._places[0]
    for number, (leg, body) in enumerate(zip(problem.legs[:-1], problem._places[1:], strict=False)):
        yield from (
            [("stay", number, body), ("departure", number + 1, body)] if leg.stay_days else [("flyby", number, body)]
        )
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
        return periapsis_speed(incoming @ incoming, 2 * mu / radius) - math.sqrt(
            mu * (1 + problem.arrival.e) / radius
        ), radius
    if kind != "flyby":
        return float(norm(outgoing if incoming is None else incoming)), None
    if outgoing is None or not mu:
        return 0.0 if outgoing is None else float(norm(outgoing - incoming)), None
    radius, burn = powered_flyby(incoming, outgoing, mu)
    return burn, radius


def patched_events(problem: Any, flight: Trajectory) -> list[Event]:
    """There is none if the flight lacks an `Encounter` for any."""
    wanted, events = list(schedule(problem)), []
    flown = [leg for leg in propagated_legs(flight) if isinstance(leg.leg, Encounter)]
    for place, ((kind, number, body), leg) in enumerate(
        zip(wanted, flown, strict=True) if len(flown) == len(wanted) else ()
    ):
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
    starts, ends = (
        [event.t_s for event in events if getattr(event, side) is not None] for side in ("outgoing", "incoming")
    )
    for number, (leg, start_s, end_s) in enumerate(zip(problem.legs, starts, ends, strict=True), start=1):
        found[f"the days of leg {number}"] = _outside((end_s - start_s) / DAY_S, leg.min_days, leg.max_days)
        if leg.stay_days:
            found[f"the stay after leg {number}"] = _outside((starts[number] - end_s) / DAY_S, *leg.stay_days)
        within = [one for one in propagated_legs(flight) if start_s < one.ends[-1, TIME] and one.start[TIME] < end_s]
        burns = [one for one in within if isinstance(one.leg, Impulse)]
        found[f"the burns of leg {number}"] = float(len(burns) > leg.deep_space_burns)
        if leg.first_coast_days or leg.last_coast_days:
            powered = [one for one in within if isinstance(one.leg, Impulse | ThrustArc)]
            allowed = start_s + leg.first_coast_days * DAY_S, end_s - leg.last_coast_days * DAY_S
            early, late = (
                [allowed[0] - one.start[TIME] for one in powered],
                [one.ends[-1, TIME] - allowed[1] for one in powered],
            )
            found[f"the coasts of leg {number}"] = max([0.0, *early, *late]) / (end_s - start_s)
    if curve := problem.launch.curve:
        c3 = float(figures(events[0])["c3_km2_s2"])
        found["the launcher's C3"] = _outside(c3, 0.0, curve.max_c3_km2_s2)
        if math.isfinite(flight.initial.mass_kg):
            found["the launcher's mass"] = _outside(flight.initial.mass_kg, 0.0, float(curve.mass_kg(c3)[0]))
    return found


def figures(event: Event) -> dict[str, Any]:
    """The figures of an event that a designer reads. One that it lacks is `None`."""
    incoming, outgoing, radius = event.incoming, event.outgoing, event.periapsis_km
    excess: Any = outgoing if incoming is None else incoming
    aim: Any = (None, None)
    if radius and event.pole is not None and incoming is not None:
        aim = b_plane(incoming, event.pole, radius, event.body.mu_km3_s2)
    return {
        "v_infinity_in_km_s": None if incoming is None else norm(incoming),
        "v_infinity_out_km_s": None if outgoing is None else norm(outgoing),
        "c3_km2_s2": excess @ excess,
        "declination_deg": declination_deg(excess),
        "periapsis_altitude_km": radius - event.body.radius_km if radius else None,
        "turn_deg": None if incoming is None or outgoing is None else math.degrees(turn_angle(incoming, outgoing)),
        "b_dot_t_km": aim[0],
        "b_dot_r_km": aim[1],
        "burn_km_s": round(float(event.burn_km_s), _BURN_DIGITS),
    }


def declination_deg(excess: Array) -> float:
    """From the Earth's equator, of a vector in the ecliptic. It is 0 for one that is only the error of the flight."""
    x, y, z = to_equatorial("ecliptic") @ excess
    return math.degrees(math.atan2(z, math.hypot(x, y))) if norm(excess) > 1e-3 else 0.0


def _limits(problem: Any, event: Event) -> dict[str, float]:
    leg, found = problem.legs[event.leg], {}
    if event.kind == "launch" and event.outgoing is not None and problem.launch.declination_limit_deg < 90:
        found["the declination"] = _outside(
            abs(declination_deg(event.outgoing)), 0.0, problem.launch.declination_limit_deg
        )
    if (
        event.outgoing is None
        and event.incoming is not None
        and event.kind != "stay"
        and (most := problem.arrival.max_v_infinity_km_s)
    ):
        found["the excess speed"] = _outside(float(norm(event.incoming)), 0.0, most)
    if event.kind == "flyby" and event.outgoing is not None and event.periapsis_km:
        found["the altitude"] = max(1 - event.periapsis_km / problem._least_radius_km(leg, event.body), 0.0)
    if problem._is_electric or (event.kind == "flyby" and leg.powered is False):
        found["the burn"] = event.burn_km_s / math.sqrt(problem.mu / 1.496e8)
    return found


def _outside(value: float, least: float, most: float) -> float:
    return max(least - value, value - most, 0.0) / (most or 1.0)
