"""From an interplanetary problem to its tour."""

import math
from typing import Any

import numpy as np

from trajopt.astro.timescales import epoch_dates
from trajopt.base.units import DAY_S
from trajopt.tours.checks import date_ranges_s
from trajopt.tours.tour import Hyperbola, Leg, Planet, Tour, Units


def tour_of(problem: Any, min_days: float = 0.0) -> Tour:
    """The problem in canonical units.

    An electric mission's tour has one impulse on each leg in place of its thrust, which serves to find its dates.

    `min_days` bounds the whole flight, where its legs were chosen in place of one.
    """
    launch, places = problem.launch, problem._places
    units = Units.of(problem.mu)
    start, ranges = epoch_dates(launch.earliest, "sun"), date_ranges_s(problem)
    stated = [launch.planet, *(leg.to for leg in problem.legs)]
    planets = {}
    for place, body in dict(zip(stated, places, strict=True)).items():
        spans = [span for span, other in zip(ranges, stated, strict=True) if other == place]
        planets[place] = Planet.of(body, start, (np.min(spans), np.max(spans)), units)

    def escape_squared(body: Any, radius_km: float) -> float:
        return float(body.mu_km3_s2 and 2 * body.mu_km3_s2 / radius_km / units.speed_km_s**2)

    def hyperbola(body: Any, radius_km: float, e: float) -> Hyperbola:
        return Hyperbola(square := escape_squared(body, radius_km), math.sqrt(square * (1 + e) / 2))

    def times(*days: float) -> Any:
        return tuple(count * DAY_S / units.time_s for count in days)

    legs = tuple(
        Leg(
            to=planets[leg.to],
            duration=times(leg.shortest_days, leg.max_days),
            burns=1 if problem._is_electric else leg.deep_space_burns,
            escape_squared=escape_squared(body, problem._least_radius_km(leg, body)),
            is_powered=leg.powered is not False and not problem._is_electric,
            stay=leg.stay_days and times(*leg.stay_days),
            coasts=times(leg.first_coast_days, leg.last_coast_days),
        )
        for leg, body in zip(problem.legs, places[1:], strict=True)
    )
    parking = None
    if launch.parking_altitude_km is not None:
        parking = hyperbola(places[0], places[0].radius_km + launch.parking_altitude_km, 0)
    arrival = {"flyby": None, "rendezvous": Hyperbola()}.get(problem.arrival.kind)
    if problem.arrival.kind == "capture":
        arrival = hyperbola(places[-1], problem._capture_radius_km, problem._capture_e)
    exhaust = (problem.spacecraft_model.impulse_exhaust_km_s or 0.0) / units.speed_km_s
    max_launch_speed = math.sqrt(_max_c3_km2_s2(problem)) / units.speed_km_s
    shortest_s = problem.fixed_time_s or min_days * DAY_S
    longest_s = problem.fixed_time_s or problem.max_time_s or math.inf
    return Tour(
        units=units,
        origin=planets[launch.planet],
        window=ranges[0][1] / units.time_s,
        legs=legs,
        duration=(shortest_s / units.time_s, longest_s / units.time_s),
        launch=parking,
        free_speed=max_launch_speed if launch.curve else math.sqrt(launch.max_c3_km2_s2 or 0.0) / units.speed_km_s,
        max_launch_speed=max_launch_speed,
        max_declination=math.radians(launch.declination_limit_deg),
        launcher=None if problem.spacecraft.mass_kg else launch.curve,
        arrival=arrival,
        max_arrival_speed=(problem.arrival.max_v_infinity_km_s or math.inf) / units.speed_km_s,
        exhaust_speed=exhaust,
        objective="fuel" if problem._is_electric else problem.objective,
        max_delta_v=math.inf if problem._is_electric else _max_delta_v(problem.spacecraft, exhaust),
    )


def _max_delta_v(craft: Any, exhaust_speed: float) -> float:
    """What `max_propellant_kg` gives by the rocket equation, in the unit of the exhaust speed."""
    wet_kg = craft.mass_kg or (craft.dry_mass_kg and craft.dry_mass_kg + (craft.max_propellant_kg or 0.0))
    if wet_kg and craft.max_propellant_kg and craft.max_propellant_kg < wet_kg:
        return -exhaust_speed * math.log(1 - craft.max_propellant_kg / wet_kg)
    return math.inf


def _max_c3_km2_s2(problem: Any) -> float:
    """The most that a launcher gives, with the spacecraft's mass if that is fixed. Without one there is no limit."""
    from scipy.optimize import brentq

    curve, mass_kg = problem.launch.curve, problem.spacecraft.mass_kg
    if not curve or not mass_kg or curve.mass_kg(curve.max_c3_km2_s2)[0] >= mass_kg:
        return curve.max_c3_km2_s2 if curve else math.inf
    return float(brentq(lambda c3: curve.mass_kg(c3)[0] - mass_kg, 0.0, curve.max_c3_km2_s2))
