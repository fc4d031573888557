"""A scan of transfers to the Moon by patched conics, which gives the date and a guess of the path."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import kepler
from trajopt.astro.lambert import solve_lambert
from trajopt.astro.target_elements import TargetElements
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, unit
from trajopt.base.units import DAY_S

_DATE_STEP_S, _FLIGHT_STEP_S = 0.125 * DAY_S, 0.25 * DAY_S
# The transfer angles that are tried. They crowd about 180°, where the cheapest lie.
_ANGLES = np.radians([*range(5, 160, 15), *range(160, 180, 2), 179.5, 180.5, *range(182, 201, 6), *range(215, 360, 15)])
_PATCH_S = 0.4 * DAY_S  # before the arrival, from when the guess is the hyperbola
_ROWS = 400  # of the guess, on each conic


class Transfer(NamedTuple):
    """A transfer in patched conics. Times count from the problem's epoch, and the insertion is about the Moon."""

    delta_v_km_s: float
    departure_s: float
    duration_s: float
    r_km: Array  # of the injection
    parked_km_s: Array  # the velocity before the injection
    injected_km_s: Array  # and after it
    periapsis_km: Array  # the position of the insertion
    passing_km_s: Array  # the velocity before the insertion
    captured_km_s: Array  # and after it


def scan(problem: Any, window_s: float) -> list[Transfer]:
    """The cheapest transfer on each side of the Moon from each of the two planes that reach it, the cheapest first."""
    least, most = problem.flight_times_s
    dates = np.linspace(0, window_s, 1 + math.ceil(window_s / _DATE_STEP_S))
    durations = np.linspace(least, most, 1 + math.ceil((most - least) / _FLIGHT_STEP_S))
    moon = problem._track("moon", "latest", window_s + 2 * most)
    moon.check_covers(window_s + most)
    best: dict[tuple[int, int], Transfer] = {}
    for duration in durations:
        progress.check()
        place, velocity = (part.T[:, None] for part in moon.state(dates + duration))
        for plane in (1, -1):
            pole = _pole(problem._departure_elements, place, np.cross(place, velocity), plane)
            ahead = unit(np.cross(pole, place))
            outward = np.cos(_ANGLES)[:, None] * np.cross(ahead, pole) - np.sin(_ANGLES)[:, None] * ahead
            r, parked = _on_orbit(problem._departure_elements, pole, outward, problem.mu)
            injected, arriving, _ = solve_lambert(r, place, duration, problem.mu, pole=pole)
            excess = (arriving - velocity) @ problem.lunar_axes
            for side in (1, -1):
                periapsis, passing, captured = _capture(problem.lunar_elements, excess, side, problem.moon.mu_km3_s2)
                costs = np.nan_to_num(norm(injected - parked, axis=-1) + norm(passing - captured, axis=-1), nan=np.inf)
                at = np.unravel_index(np.argmin(costs), costs.shape)
                if costs[at] < (best[plane, side].delta_v_km_s if (plane, side) in best else np.inf):
                    near = (problem.lunar_axes @ part[at] for part in (periapsis, passing, captured))
                    best[plane, side] = Transfer(
                        costs[at], dates[at[0]], duration, r[at], parked[at], injected[at], *near
                    )
    if not best:
        raise NoSolution("no conic joins the parking orbit to the Moon in this window")
    by_cost = {transfer.delta_v_km_s: transfer for transfer in best.values()}  # two choices may give one transfer
    return [by_cost[cost] for cost in sorted(by_cost)]


def path(problem: Any, transfer: Transfer) -> tuple[Array, Array, Array]:
    """Times from the departure, positions and velocities: the ellipse, bent so that it runs into the hyperbola."""
    moon = problem._track("moon", "latest", transfer.departure_s + 2 * transfer.duration_s)
    crowded = np.linspace(0, 1, _ROWS) ** 3  # towards each periapsis
    early, late = (transfer.duration_s - _PATCH_S) * crowded, -_PATCH_S * crowded[::-1]
    ellipse = np.hstack(kepler(transfer.r_km, transfer.injected_km_s, early, problem.mu))
    hyperbola = np.hstack(kepler(transfer.periapsis_km, transfer.passing_km_s, late, problem.moon.mu_km3_s2))
    hyperbola += np.vstack(moon.state(transfer.departure_s + transfer.duration_s + late)).T
    ellipse += crowded[:, None] ** 2 * (hyperbola[0] - ellipse[-1])
    states = np.vstack([ellipse[:-1], hyperbola])
    return np.append(early[:-1], transfer.duration_s + late), states[:, :3], states[:, 3:]


def _pole(orbit: TargetElements, through: Array, preferred: Array, side: int) -> Array:
    """The pole of a plane that the orbit allows, and that comes as near as it can to holding a direction."""
    if orbit.i is None and orbit.raan is None:
        return unit(np.cross(np.cross(through, preferred), through))
    x, y, z = np.moveaxis(unit(through), -1, 0)
    if orbit.i is None:  # the plane holds the node
        pole = unit(np.cross([math.cos(orbit.raan or 0), math.sin(orbit.raan or 0), 0], through))
        return side * pole
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = np.arcsin(np.nan_to_num(z / np.hypot(x, y) / np.tan(orbit.i)).clip(-1, 1))
    if orbit.raan is None:
        node = np.arctan2(y, x) - (offset if side > 0 else np.pi - offset)
    else:
        node = np.full_like(x, orbit.raan)
    return np.stack(
        [np.sin(orbit.i) * np.sin(node), -np.sin(orbit.i) * np.cos(node), np.full_like(x, np.cos(orbit.i))], axis=-1
    )


def _on_orbit(orbit: Any, pole: Array, outward: Array, mu: float) -> tuple[Array, Array]:
    """The position and the velocity in a direction, which is the periapsis unless the orbit fixes that."""
    periapsis = outward
    if orbit.argp is not None:
        stated_node = np.array([math.cos(orbit.raan or 0), math.sin(orbit.raan or 0), 0])
        node = unit(np.cross([0, 0, 1.0], pole) + 1e-12 * stated_node)  # the latter serves an equatorial orbit
        periapsis = math.cos(orbit.argp) * node + math.sin(orbit.argp) * np.cross(pole, node)
    radius = orbit.p / (1 + orbit.e * np.vecdot(periapsis, outward))
    return radius[..., None] * outward, math.sqrt(mu / orbit.p) * np.cross(pole, outward + orbit.e * periapsis)


def _capture(orbit: Any, excess: Array, side: int, mu: float) -> tuple[Array, Array, Array]:
    """The periapsis of the hyperbola with this excess velocity, and the velocities there before and after the burn."""
    incoming, square = unit(excess), np.vecdot(excess, excess)[..., None]
    pole = _pole(orbit, incoming, np.array([0, 0, float(side)]), side)
    hyperbola_pole = unit(np.cross(np.cross(incoming, pole), incoming))
    eccentricity = 1 + orbit.p / (1 + orbit.e) * square / mu
    outward = (incoming + np.sqrt(eccentricity**2 - 1) * np.cross(incoming, hyperbola_pole)) / eccentricity
    r, captured = _on_orbit(orbit, pole, unit(np.cross(np.cross(pole, outward), pole)), mu)
    radius = norm(r, axis=-1, keepdims=True)
    return radius * outward, np.sqrt(square + 2 * mu / radius) * np.cross(hyperbola_pole, outward), captured
