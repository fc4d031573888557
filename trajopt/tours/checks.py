"""The checks of an interplanetary problem's tables against each other. Each error names its leg."""

from typing import Any

import numpy as np

from trajopt.astro.timescales import epoch_dates
from trajopt.base.errors import InputError, errors_within
from trajopt.base.units import DAY_S
from trajopt.mission.problem import FIXED_TIME_KEYS, MAX_TIME_KEYS
from trajopt.models.body_constants import BODIES
from trajopt.models.spacecraft import Spacecraft, check_propellant

MAX_SEQUENCES = 400  # of flybys, that one `via` may give rise to
MAX_PERIODS = 30  # the longest leg, in orbital periods of the body that it goes to


def check_problem(problem: Any) -> None:
    """Raise `InputError` for the first key that disagrees with another."""
    if problem.body.name != "sun":
        raise InputError("has to be the Sun", "body.name")
    if not problem.launch.earliest <= problem.epoch <= problem.launch.latest:
        raise InputError("is the date of launch, and lies outside the window; remove it", "epoch")
    for check in (_check_durations, _check_bodies, _check_spacecraft, _check_choice_of_flybys, _check_gravity):
        check(problem)
    if problem._stored is None:
        _check_dates(problem)


def date_ranges_s(problem: Any) -> list[tuple[float, float]]:
    """For the launch and for each leg, the first and the last time at its body, from the opening of the window."""
    first, last = (epoch_dates(date, "sun") for date in (problem.launch.earliest, problem.launch.latest))
    window_s = float(last.since(first))
    last_arrival_s = window_s + (problem.fixed_time_s or problem.max_time_s or np.inf)
    ranges = [(0.0, window_s)]
    leaves_s = 0.0
    for leg in problem.legs:
        shortest, longest = leg.stay_days or (0.0, 0.0)
        arrives_s = leaves_s + leg.min_days * DAY_S
        ranges.append((arrives_s, min(ranges[-1][1] + (leg.max_days + longest) * DAY_S, last_arrival_s)))
        leaves_s = arrives_s + shortest * DAY_S
    return ranges


def _check_durations(problem: Any) -> None:
    if problem.legs[-1].stay_days:
        raise InputError("is for a body on the way, and this is the last", f"legs.{len(problem.legs)}.stay_days")
    days = [(leg.shortest_days, leg.max_days) for leg in problem.legs]
    least, most = np.sum([*days, *(leg.stay_days for leg in problem.legs if leg.stay_days)], axis=0)
    for key in problem._given(*FIXED_TIME_KEYS, *MAX_TIME_KEYS):
        total = (problem.fixed_time_s or problem.max_time_s) / DAY_S
        if total < least or (problem.fixed_time_s and total > most):
            raise InputError(f"cannot be met, as the legs add up to between {least:g} and {most:g} days", key)
    if problem.objective == "time" and problem.fixed_time_s:
        raise InputError("a fixed time_of_flight cannot be shortened; give max_time_of_flight instead", "objective")


def _check_bodies(problem: Any) -> None:
    launch = problem.launch
    origin, *_, last = problem._places
    if (key := next(iter(launch._given("launcher", "max_declination_deg")), None)) and origin.name != "earth":
        raise InputError("is for a launch from the Earth", f"launch.{key}")
    if launch.parking_altitude_km is not None and not origin.mu_km3_s2:
        raise InputError("is required for a parking orbit", "launch.planet.mu_km3_s2")
    if problem.arrival.kind == "capture" and not last.mu_km3_s2:
        raise InputError("is required for a capture", f"legs.{len(problem.legs)}.to.mu_km3_s2")
    if problem.arrival.kind == "capture" and problem._capture_radius_km < last.radius_km:
        reason = f"is below the surface of {last.name} at {last.radius_km:g} km; a radius counts from the centre"
        raise InputError(reason, "arrival.periapsis_radius_km")
    if problem.arrival.kind == "capture" and problem._capture_e < 0:
        (key,) = problem.arrival._given("apoapsis_radius_km", "apoapsis_altitude_km")
        raise InputError("is below the periapsis", f"arrival.{key}")


def _check_dates(problem: Any) -> None:
    """Each body needs an ephemeris at every date on which it may be met."""
    start = epoch_dates(problem.launch.earliest, "sun")
    for number, (body, span_s) in enumerate(zip(problem._places, date_ranges_s(problem), strict=True)):
        try:
            states = body.states(start.after(np.array(span_s)))
        except InputError as error:
            reason = f"{body.name} cannot be placed at all the dates that this allows: {error}"
            raise InputError(reason, f"legs.{number}.to" if number else "launch") from None
        period_days = 2 * np.pi * np.sqrt(np.linalg.norm(states[0, :3]) ** 3 / problem.mu) / DAY_S
        if number and problem.legs[number - 1].max_days > MAX_PERIODS * period_days:
            reason = f"is more than {MAX_PERIODS} years of {body.name}, which is the limit of the search"
            raise InputError(reason, f"legs.{number}.max_days")


def _check_spacecraft(problem: Any) -> None:
    craft, curve = problem.spacecraft, problem.launch.curve
    if not curve:
        with errors_within("spacecraft"):
            Spacecraft._check_mass(craft)
    if curve and craft.max_propellant_kg and not (craft.mass_kg or problem._is_electric):
        raise InputError("is required with max_propellant_kg", "spacecraft.mass_kg")
    if curve and craft.dry_mass_kg:
        raise InputError("follows from the launcher's mass; remove it", "spacecraft.dry_mass_kg")
    if curve and craft.mass_kg and craft.mass_kg > (most := curve.mass_kg(0.0)[0]):
        raise InputError(f"is more than the launcher lifts at a C3 of 0, which is {most:.0f} kg", "spacecraft.mass_kg")
    if problem._is_electric:
        _check_electric(problem)
    elif curve and not craft.isp_s:
        raise InputError("is required with a launcher, to weigh its mass against Δv", "spacecraft.isp_s")
    elif not curve:
        check_propellant(craft)
    if problem.objective == "time" and not (
        problem._is_electric or (craft.max_propellant_kg and (craft.mass_kg or craft.dry_mass_kg))
    ):
        raise InputError(
            "and a mass are required for the least time, as impulses can make it as short as you like",
            "spacecraft.max_propellant_kg",
        )


def _check_electric(problem: Any) -> None:
    problem.spacecraft_model.engine.rated_accel_km_s2(1.0)  # raises if the engine has no greatest thrust
    refused = {
        "launch.parking_altitude_km": problem.launch.parking_altitude_km is not None,
        "arrival.kind": problem.arrival.kind == "capture",
        "gravity": problem.gravity != "patched",
    }
    for number, leg in enumerate(problem.legs, start=1):
        refused |= {f"legs.{number}.deep_space_burns": leg.deep_space_burns, f"legs.{number}.powered": leg.powered}
    _refuse(refused, "needs impulses, and a spacecraft with a thrust or a power has none")
    if problem.spacecraft.dry_mass_kg:
        raise InputError("is not taken with low thrust here; give mass_kg, or a launcher", "spacecraft.dry_mass_kg")


def _check_choice_of_flybys(problem: Any) -> None:
    for number, leg in enumerate(problem.legs, start=1):
        if leg.via and (len(problem.legs) > 1 or problem._is_electric):
            raise InputError("chooses the flybys of a chemical mission that is stated as one leg", f"legs.{number}.via")
        if (count := sum(len(set(leg.via)) ** flybys for flybys in range(leg.flyby_limit + 1))) > MAX_SEQUENCES:
            raise InputError(
                f"makes {count:,} sequences, and the limit is {MAX_SEQUENCES}", f"legs.{number}.max_flybys"
            )


def _check_gravity(problem: Any) -> None:
    if problem.gravity == "patched":
        return
    if problem.launch.launcher:
        advice = "put parking_altitude_km in its place, and narrow the window to the launcher's date"
        raise InputError(f'is not flown with gravity = "n-body"; {advice}', "launch.launcher")
    if problem.launch.parking_altitude_km is None or problem.arrival.kind != "capture":
        raise InputError(
            "flies from a parking orbit to a capture; give launch.parking_altitude_km and that arrival", "gravity"
        )
    places = problem.launch.planet, *(leg.to for leg in problem.legs)
    if problem.overrides("ephemeris") or not all(isinstance(place, str) and place in BODIES for place in places):
        raise InputError("needs built-in bodies, by their names", "gravity")
    refused = {
        "objective": problem.objective == "time",
        "launch.max_declination_deg": problem.launch.max_declination_deg,
        "arrival.max_v_infinity_km_s": problem.arrival.max_v_infinity_km_s,
    }
    for number, leg in enumerate(problem.legs, start=1):
        refused |= {
            f"legs.{number}.{key}": getattr(leg, key) for key in ("stay_days", "first_coast_days", "last_coast_days")
        }
    _refuse(refused, 'is not taken with gravity = "n-body"')


def _refuse(values: dict[str, Any], reason: str) -> None:
    """Raise `InputError` for the first of these keys whose value is set."""
    for key, value in values.items():
        if value:
            raise InputError(reason, key)
