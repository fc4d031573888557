"""Initial guesses that go to a drift orbit, wait there while the node drifts to the target's, and go on to the target.

A grid over the drift orbit's size and inclination finds the cheapest for each whole number of turns of the node. Each
way to and from it is a Hohmann transfer. The grid ignores the phase, which then moves the orbit a little up or down.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import equinoctial_axes, mean_longitude
from trajopt.base.maths import TAU, Array, wrap
from trajopt.solvers.geometry.burn_points import PolarState
from trajopt.solvers.geometry.half_revolution import HalfRevolutionTransfer
from trajopt.solvers.zonal_impulses.model import (
    INVERSE_A,
    LONGITUDE,
    ROTATION,
    F,
    G,
    H,
    K,
    SecularModel,
    cos_inclination,
    in_turned_axes,
    semi_latus_rectum,
)
from trajopt.solvers.zonal_impulses.transfer import PointTarget, Sequence, Transfer

_SIZES, _TILTS = 400, 21  # the points of the grid
_MAX_SIZE = 4.0  # of a drift orbit, over the larger end orbit: by then the node has all but stopped
_TURNS = np.arange(-2, 3)  # of the node, about the number that needs the least change of the drift
_RIVAL_COST = 1.5  # a drift orbit whose estimate is within this factor of the least may be the cheapest once optimised
_ECCENTRIC = 0.02  # an eccentricity from which the apsides are tried as the line of the burns, besides the nodes


class DriftOrbit(NamedTuple):
    cost: float  # an estimate, as if every orbit were a circle
    state: Array  # at time 0


def drift_orbits(model: SecularModel, start: Array, target: PointTarget, min_radius: float) -> list[DriftOrbit]:
    """The cheapest drift orbit for each number of turns of the node that may be the best, cheapest first."""
    end_a = 1 / np.array([start[INVERSE_A], target.state[INVERSE_A]])
    least = min(max(min_radius, end_a.min() / _MAX_SIZE), end_a.min())
    sizes = np.append(np.geomspace(least, _MAX_SIZE * end_a.max(), _SIZES), end_a)
    found = _cheapest_by_turns(model, start, target, min_radius, sizes)
    return [orbit for orbit in found if orbit.cost <= _RIVAL_COST * found[0].cost]


def in_phase(transfer: Transfer, target: PointTarget, drift: Array) -> Iterator[Array]:
    """The next drift orbits below and above a given one that bring the phase right as well as the node."""
    model, start = transfer.model, transfer.start
    drifted = model.coast_for(drift, target.duration)
    end = in_turned_axes(target.state, drifted[ROTATION])
    longitudes = [mean_longitude(state[F], state[G], state[LONGITUDE]) for state in (start, drift, drifted, end)]
    swept = longitudes[2] - longitudes[1]
    behind = (longitudes[3] - longitudes[0] - swept) % TAU
    for wanted in (swept + behind, swept + behind - TAU):
        if wanted > 0 and (size := (swept / wanted) ** (2 / 3) / drift[INVERSE_A]) > transfer.min_radius:
            yield _cheapest_by_turns(model, start, target, transfer.min_radius, np.array([size]))[0].state


def _cheapest_by_turns(
    model: SecularModel, start: Array, target: PointTarget, min_radius: float, sizes: Array
) -> list[DriftOrbit]:
    """The best of these semi-major axes, with its best inclination, for each number of turns. The cheapest is first."""
    ends, duration, a = np.array([start, target.state]).T, target.duration, sizes[:, None, None]
    end_a, end_i, end_e = 1 / ends[INVERSE_A], np.arccos(cos_inclination(ends)), np.hypot(ends[F], ends[G])
    node = math.atan2(start[K], start[H])
    gap = math.atan2(target.state[K], target.state[H]) - node
    e = np.clip(1 - min_radius / a, 0.0, end_e[0])  # the initial orbit's, as far as the least altitude allows

    def drift(cos_i: Array) -> Array:
        return duration * model.rates(1 / a, e * e, cos_i).raan

    cos_middle = np.cos(end_i.mean())
    natural = duration * model.rates(ends[INVERSE_A], end_e**2, np.cos(end_i)).raan.mean()
    needed = gap + TAU * (_TURNS + round((natural - gap) / TAU))
    with np.errstate(all="ignore"):  # the drift is nearly proportional to cos i, and nothing if J2 is
        cos_needed = np.clip(np.nan_to_num(needed / drift(np.ones(1))), -1, 1)
        cos_needed = np.clip(np.nan_to_num(cos_needed * needed / drift(cos_needed)), -1, 1)
    cos_i = cos_middle + np.linspace(0, 1, _TILTS)[:, None] * (cos_needed - cos_middle)
    i, left = np.arccos(cos_i), needed - drift(cos_i)  # the burns turn the node through what is left, half at each end
    cost = np.zeros(i.shape)
    for size, tilt in zip(end_a, end_i, strict=True):
        chord = 4 * np.sin((i - tilt) / 2) ** 2 + 4 * np.sin(i) * math.sin(tilt) * np.sin(wrap(left) / 4) ** 2
        cost += np.sqrt((a**-0.5 - size**-0.5) ** 2 + chord / np.maximum(a, size))
    cost[np.abs(left) > math.pi] = math.inf  # that point belongs to another number of turns
    found = []
    for turn in range(len(_TURNS)):
        row, column = np.unravel_index(cost[..., turn].argmin(), cost.shape[:2])
        at, shape = (row, column, turn), start[F : G + 1] * e[row].item() / (end_e[0] or 1.0)
        plane = math.tan(i[at] / 2) * np.array([math.cos(node + left[at] / 2), math.sin(node + left[at] / 2)])
        found.append(DriftOrbit(float(cost[at]), np.array([1 / a[row].item(), *shape, *plane, 0.0, 0.0])))
    return sorted(found, key=lambda orbit: orbit.cost)


def guesses_by_way_of(transfer: Transfer, target: PointTarget, drift: Array) -> Iterator[Sequence]:
    """Sequences of four impulses by way of a drift orbit, one for each point at which a Hohmann transfer may start."""
    drifted = transfer.model.coast_for(drift, target.duration)
    end = in_turned_axes(target.state, drifted[ROTATION])
    return _hohmann_sequences(transfer, target, [(transfer.start, drift), (drifted, end)], end, waiting=2)


def direct_guesses(transfer: Transfer, target: PointTarget) -> Iterator[Sequence]:
    """Sequences of one Hohmann transfer, with the wait before it, on its ellipse, or after it."""
    start, coasted = transfer.start, transfer.model.coast_for(transfer.start, target.duration)
    end = in_turned_axes(target.state, coasted[ROTATION])
    rewound = transfer.model.coast_for(target.state, -target.duration)
    yield from _hohmann_sequences(transfer, target, [(coasted, end)], end, waiting=0)
    yield from _hohmann_sequences(transfer, target, [(coasted, end)], end, waiting=1)
    end = in_turned_axes(target.state, -rewound[ROTATION])
    yield from _hohmann_sequences(transfer, target, [(start, in_turned_axes(rewound, 0.0))], end, waiting=2)


def _hohmann_sequences(
    transfer: Transfer, target: PointTarget, orbits: list[tuple[Array, Array]], end: Array, waiting: int
) -> Iterator[Sequence]:
    """Hohmann transfers between pairs of orbits, and whole revolutions on the coast `waiting` to fill the time."""
    model, start = transfer.model, transfer.start
    eccentric = max(np.hypot(state[F], state[G]) for state in (start, end)) > _ECCENTRIC
    for at_apsis, side in product((False, True) if eccentric else (False,), (0.0, math.pi)):
        hohmanns = [_hohmann(*pair, at_apsis, side) for pair in orbits]
        burns = [longitude + half for longitude, _ in hohmanns for half in (0.0, math.pi)]
        angles, anomaly = np.diff([start[LONGITUDE], *burns, end[LONGITUDE]]) % TAU, 0.0
        if transfer.free_departure:
            r_km, _ = model.mean_state_km(model.coast_through(start, angles[0])[0])
            angles[0], anomaly = 0.0, transfer.free_departure.anomaly_towards(r_km)
        impulses = np.vstack([pair for _, pair in hohmanns])
        brief = Sequence.flown(transfer, angles, impulses, anomaly)
        if np.isfinite(brief.durations).all():
            period = model.coast_through(brief.starts[waiting], TAU)[1]
            angles[waiting] += TAU * max(round((target.duration - brief.durations.sum()) / period), 0)
            yield Sequence.flown(transfer, angles, impulses, anomaly)


def _hohmann(before: Array, after: Array, at_apsis: bool, side: float) -> tuple[float, Array]:
    """The longitude at which a Hohmann transfer between two orbits starts, and its two impulses.

    It starts `side` past the line where the planes meet, or else past the periapsis of the more eccentric orbit. There
    it makes only the part of the plane change that is about that line.
    """
    x, y, pole = equinoctial_axes(before[H], before[K])
    new_x, new_y, new_pole = equinoctial_axes(after[H], after[K])
    line = np.cross(pole, new_pole)
    if at_apsis:
        line = max(before[F] * x + before[G] * y, after[F] * new_x + after[G] * new_y, key=lambda e: float(norm(e)))
    longitude = math.atan2(line @ y, line @ x) + side
    outward = math.cos(longitude) * x + math.sin(longitude) * y
    turn = math.atan2(np.cross(pole, new_pole) @ outward, pole @ new_pole)
    arrival = _polar_state(after, math.atan2(-outward @ new_y, -outward @ new_x))
    return longitude, HalfRevolutionTransfer(_polar_state(before, longitude), (), arrival, turn, 1.0).best_impulses


def _polar_state(state: Array, longitude: float) -> PolarState:
    p, cos, sin = semi_latus_rectum(state), math.cos(longitude), math.sin(longitude)
    p_over_r = 1 + state[F] * cos + state[G] * sin
    return PolarState(p / p_over_r, (state[F] * sin - state[G] * cos) / math.sqrt(p), p_over_r / math.sqrt(p))
