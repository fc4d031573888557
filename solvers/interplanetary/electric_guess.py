"""A guess of a tour under low thrust, from the impulses that the search found for it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.elements import cartesian_to_equinoctial
from trajopt.astro.gauss import gauss
from trajopt.astro.kepler import kepler
from trajopt.base.maths import TAU, Array
from trajopt.phases.result import FlownPhase
from trajopt.solvers.interplanetary.elements import elements_of
from trajopt.solvers.interplanetary.model import Model
from trajopt.solvers.phases.method import Start

_ROWS = 1000  # of the guess, on each leg
_INTERVALS, _INTERVALS_PER_TURN = 6, 6  # of the first mesh of a leg, and more for each revolution
_THROTTLE = 0.5  # for the mass and the Δv, whose changes give the objective its scale


class _Burn(NamedTuple):
    """An impulse at a `share` of its leg's duration."""

    share: float
    r: Array
    before: Array
    after: Array


def guess(model: Model, row: Array, accel: float, mass_kg: float) -> Start:
    """Each phase of the mission, from one row of the search.

    `accel` is the engine's at this mass, in the tour's units.
    """
    tour = model.tour
    speed, seconds = tour.units
    found, intervals = {}, {}
    now, longitude = 0.0, elements_of(tour.origin, 0.0)[5]  # where the leg before ended
    thrusted = 0.0  # the duration of the legs so far
    for number, (leg, origin) in enumerate(zip(tour.legs, tour.planets, strict=False)):
        leaves, arrives, excess, burns = _impulses(model, number, row)
        slow, longitudes, direction = _spread(burns, arrives - leaves, accel)
        longitudes += TAU * round((longitude + TAU * (leaves - now) / origin.period - longitudes[0]) / TAU)
        controls = {"excess": speed * excess[None], "wait_s": np.array([seconds * (leaves - now)])}
        found[f"start {number}"] = FlownPhase(np.zeros(1), {}, controls, 0.0)
        t = np.linspace(leaves, arrives, _ROWS)
        spent = _THROTTLE * accel * (thrusted + t - leaves)
        masses = mass_kg * np.exp(-spent / (tour.exhaust_speed or math.inf))
        states = {"slow": slow, "longitude": longitudes, "mass_kg": masses, "delta_v_km_s": speed * spent}
        on, off = np.searchsorted(t, [leaves + leg.coasts[0], arrives - leg.coasts[1]]).clip(0, _ROWS - 1)
        parts = {"first coast": slice(on + 1), "leg": slice(on, off + 1), "last coast": slice(off, None)}
        for name, rows in parts.items():
            own = {key: table[rows] for key, table in states.items()}
            found[f"{name} {number}"] = FlownPhase(seconds * t[rows], own, {"direction": direction[rows]}, 0.0)
        intervals[f"leg {number}"] = _INTERVALS + round(_INTERVALS_PER_TURN * np.ptp(longitudes) / TAU)
        now, longitude, thrusted = arrives, longitudes[-1], thrusted + arrives - leaves
    return Start(found, intervals)


def _impulses(model: Model, number: int, row: Array) -> tuple[float, float, Array, list[_Burn]]:
    """A leg's dates, the excess velocity that it gets for nothing, and the impulses that the engine has to replace."""
    tour, arcs, leg = model.tour, model.legs[number], model.tour.legs[number]
    parts = ca.Function("leg", [model.x], [*arcs[:4], arcs.coasts[0], arcs.burns[0]])(row)
    (leaves,), (arrives,), outgoing, incoming, (split,), burn = (part.full().ravel() for part in parts)
    if number:
        excess = outgoing * (not tour.legs[number - 1].stay)
    else:
        excess = outgoing * min(1.0, 0.95 * tour.free_speed / np.linalg.norm(outgoing))
    (r0, v0), (r1, v1) = tour.planets[number].state(leaves), leg.to.state(arrives)
    r, v = kepler(r0, v0 + outgoing, split, 1.0)
    first = _Burn(0.0, r0, v0 + excess, v0 + outgoing)
    last = _Burn(1.0, r1, v1 + incoming, v1 if tour.is_rendezvous(number) else v1 + incoming)
    return leaves, arrives, excess, [first, _Burn(split / (arrives - leaves), r, v, v + burn), last]


def _spread(burns: Sequence[_Burn], duration: float, accel: float) -> tuple[Array, Array, Array]:
    """Rows of slow elements, longitudes and thrust directions, at even steps from the first burn to the last.

    Each impulse changes the elements over the time that the engine needs for it. The longitude follows from them, so
    the revolutions are those of low thrust and not those of the impulsive design.
    """
    share = np.linspace(0, 1, _ROWS)
    ends = [[np.array(cartesian_to_equinoctial(burn.r, v, 1.0)) for v in (burn.before, burn.after)] for burn in burns]
    slow = np.tile(ends[0][0][:5], (_ROWS, 1))
    for burn, (before, after) in zip(burns, ends, strict=True):
        width = np.clip(2 * np.linalg.norm(burn.after - burn.before) / accel / duration, 2 / _ROWS, 1.0)
        start = np.clip(burn.share - width / 2, 0.0, 1.0 - width)
        slow += np.outer(((share - start) / width).clip(0, 1), (after - before)[:5])
    slow += np.outer(share, ends[-1][1][:5] - slow[-1])
    longitude = np.full(_ROWS, ends[0][0][5])
    for row, (p, f, g, *_) in enumerate(slow[:-1]):
        now = longitude[row]
        longitude[row + 1] = now + duration / (_ROWS - 1) * (1 + f * math.cos(now) + g * math.sin(now)) ** 2 / p**1.5
    longitude += share * math.remainder(ends[-1][1][5] - longitude[-1], TAU)
    # The thrust is along the primer vector of the change in the elements. The small term gives it one on a coast.
    wanted = np.gradient(slow, axis=0) + 1e-6 * (slow[-1] - slow[0] + [1e-3, 0, 0, 0, 0]) / _ROWS
    wanted[:, 0] /= slow[:, 0] ** 2
    direction = gauss(slow.T, np.cos(longitude), np.sin(longitude)).primer(wanted.T).T
    return slow, longitude, direction / np.linalg.norm(direction, axis=1, keepdims=True)
