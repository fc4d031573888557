"""Where an orbit crosses a goal, and at what cost in one impulse.

The places where the initial orbit lies in a plane of the goal form a few loops, or two points. Each loop is searched
for the places where the radii agree too, and where free elements make them agree along a stretch, for the cheapest.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import Classical, classical_to_cartesian, orbit_axes
from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import TAU, Array, wrap
from trajopt.solvers.geometry.burn_points import SAME_ANGLE, anomaly_towards, state_at
from trajopt.solvers.geometry.transfer_geometry import nearest_plane

_LOOP_POINTS = 720
_ANOMALY_POINTS = 72
_ZOOM_GRID = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5, -6, 6, -7, 7, -8, 8]) / 8  # the centre wins a tie
_ZOOMS = 14  # each by 8: from a cell of the grid down to rounding
_FARTHEST = 1e-3  # p/r on an open orbit: with elements free, the cost may fall all the way to infinity
_SLOWEST = 0.01  # share of the speed kept in a turn of a right angle or more, so that a plane remains
_MET = 1e-14  # relative gap between two radii that is rounding
_FLAT = 1e-12  # change of merit that is rounding
_DISTINCT = 1e-5  # relative distance between two states that are not the same crossing found twice


class Crossing(NamedTuple):
    """A true anomaly of the initial orbit, the goal's orbit there, and the relative gap between their radii."""

    anomaly: float
    orbit: Classical
    gap: float


class _Places(NamedTuple):
    """Points that the initial orbit shares with planes of the goal. Each field but `i` has an entry for each."""

    anomaly: Array
    i: float
    raan: Array
    latitude: Array  # the argument of latitude in the goal's plane


Loop = Callable[[Array], _Places]


def crossings(start: Classical, goal: TargetElements, mu: float) -> list[Crossing]:
    """Each place where the orbits meet, or come locally nearest in radius within a common plane.

    An open orbit is searched from its present true anomaly onwards.
    """
    found: list[tuple[Crossing, Array]] = []
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for loop, marks in _loops(start, goal):
            for sign in (1, -1):
                for s in _minima(partial(_merit, start, goal, loop, sign), marks):
                    _, places, (p, e, anomaly), gap = _trial(start, goal, loop, sign, np.array([s]))
                    angles = places.i, places.raan[0], places.latitude[0] - anomaly[0], anomaly[0]
                    crossing = Crossing(places.anomaly[0], Classical(p[0], e[0], *angles), gap[0])
                    r, v = state_at(start, crossing.anomaly, mu)[0], classical_to_cartesian(crossing.orbit, mu)[1]
                    mark = np.append(r / norm(r), v / math.sqrt(mu / norm(r)))
                    if all(norm(mark - other) > _DISTINCT for _, other in found):
                        found.append((crossing, mark))
    return [crossing for crossing, _ in found]


def _loops(start: Classical, goal: TargetElements) -> Iterator[tuple[Loop, Array]]:
    """Each loop with the points of it that have to be tried exactly, the present one first. One alone is a node."""
    apsides = np.array([start.argp, goal.argp or 0.0])
    marks = np.concatenate([[start.argp + start.true_anomaly], apsides, apsides + math.pi])
    if goal.i is not None and goal.raan is None and not goal.is_equatorial:
        for mirrored in (False, True):
            yield partial(_with_free_node, start, goal.i, mirrored), marks
        return
    own, axes = orbit_axes(start.i, start.raan), nearest_plane(start, goal)
    loop = partial(_in_plane, start, axes)
    if norm(node := np.cross(own[:, 2], axes[:, 2])) > SAME_ANGLE:
        for line in (node, -node):
            yield loop, np.array([start.argp + anomaly_towards(start, line)])
    else:
        apse = start.argp + anomaly_towards(start, axes @ [math.cos(apsides[1]), math.sin(apsides[1]), 0.0])
        yield loop, np.concatenate([marks, [apse, apse + math.pi], _equal_radii(start, goal, apse)])


def _equal_radii(start: Classical, goal: TargetElements, apse: float) -> list[float]:
    """Where two given conics in one plane meet, however near each other: 1/r is a sinusoid on each."""
    if goal.p is None or goal.e is None or (goal.argp is None and not goal.is_circular):
        return []
    wave = cmath.rect(start.e / start.p, start.argp) - cmath.rect(goal.e / goal.p, apse)
    level = 1 / goal.p - 1 / start.p
    nearest = cmath.phase(wave if level > 0 else -wave)
    if abs(wave) - abs(level) < _MET / start.p:
        return [nearest]
    spread = math.acos(abs(level / wave))
    return [nearest, nearest - spread, nearest + spread]


def _in_plane(start: Classical, axes: Array, latitude: Array) -> _Places:
    x, y, _ = (axes.T @ orbit_axes(start.i, start.raan)) @ [np.cos(latitude), np.sin(latitude), 0 * latitude]
    i, raan = math.atan2(axes[2, 1], axes[2, 2]), math.atan2(axes[1, 0], axes[0, 0])
    return _Places(latitude - start.argp, i, np.full_like(latitude, raan), np.arctan2(y, x))


def _with_free_node(start: Classical, i: float, mirrored: bool, s: Array) -> _Places:
    """`s` is the argument of latitude on the less inclined orbit: the other is at that latitude twice a turn."""
    low, high = sorted((math.sin(start.i), math.sin(i)))
    other = np.arctan2(low * np.sin(s), np.sqrt(high**2 - low**2 + (low * np.cos(s)) ** 2) * (-1) ** mirrored)
    if high - low < SAME_ANGLE:  # keep the two loops smooth where they cross
        other = math.pi - s if mirrored else s
    own, theirs = (s, other) if math.sin(start.i) < math.sin(i) + SAME_ANGLE else (other, s)

    def past_node(inclination: float, latitude: Array) -> Array:
        return np.arctan2(math.cos(inclination) * np.sin(latitude), np.cos(latitude))

    return _Places(own - start.argp, i, start.raan + past_node(start.i, own) - past_node(i, theirs), theirs)


def _merit(start: Classical, goal: TargetElements, loop: Loop, sign: int, s: Array) -> Array:
    return _trial(start, goal, loop, sign, s.ravel())[0].reshape(s.shape)


def _trial(
    start: Classical, goal: TargetElements, loop: Loop, sign: int, s: Array
) -> tuple[Array, _Places, tuple[Array, Array, Array], Array]:
    """At each point of a loop: its merit, its place, the goal's p, e and true anomaly there, and the gap.

    The merit is the gap where there is one, and otherwise negative and rising with the cost. Here μ is 1.
    """
    places = loop(s)
    factor = 1 + start.e * np.cos(places.anomaly)
    ahead = (factor > _FARTHEST) & (wrap(places.anomaly) > wrap(start.true_anomaly) - SAME_ANGLE)
    radius = np.where(ahead | (start.e < 1), start.p / factor, np.nan)
    own, theirs = (
        np.stack(np.broadcast_arrays(math.sin(i) * np.sin(raan), math.sin(i) * np.cos(raan), math.cos(i)))
        for i, raan in ((start.i, np.array([start.raan])), (places.i, places.raan))
    )
    chord = ((own - theirs) ** 2).sum(axis=0)  # between the poles, squared

    def merit(anomaly: Array, shape: tuple[Array, Array] | None = None) -> Array:
        """Rows of the merit, p, e, the anomaly and the gap."""
        p, e = shape or _shape(goal, radius, np.cos(anomaly), sign)
        gap = np.abs(p / (1 + e * np.cos(anomaly)) / radius - 1)
        radial = e * np.sin(anomaly) / np.sqrt(p) - start.e * np.sin(places.anomaly) / math.sqrt(start.p)
        old, new = math.sqrt(start.p) / radius, np.sqrt(p) / radius
        cost = np.sqrt((radial**2 + (new - old) ** 2 + old * new * chord) * start.p)
        value = np.where(gap > _MET * (1 + e * radius / p), gap, -1 / (1 + cost))
        possible = (e >= 0) & (p > 0) & (1 + e * np.cos(anomaly) > 0) & np.isfinite(value + gap)
        return np.array([np.where(possible, value, np.inf), p, e, anomaly, gap])

    def anomaly_on(p: Array | float, e: Array | float) -> Array:
        if goal.argp is not None or goal.is_circular:
            return places.latitude - (goal.argp or 0.0)
        return sign * np.arccos(np.clip(np.nan_to_num((p / radius - 1) / e), -1, 1))

    if goal.argp is not None or goal.is_circular or (goal.p is not None and goal.e is not None):
        anomaly = anomaly_on(goal.p or 0.0, goal.e or 0.0)
    else:
        grid = np.arange(_ANOMALY_POINTS) * TAU / _ANOMALY_POINTS
        coarse = grid[merit(grid[:, None] + 0 * s)[0].argmin(axis=0)]
        anomaly = _zoomed(lambda x: merit(x)[0], coarse, TAU / _ANOMALY_POINTS, _ZOOMS // 2)
    best = merit(anomaly)
    if apsis := goal.periapsis or goal.apoapsis:
        # At the apsis itself every e will do, and the cheapest keeps all the speed that lies in the new plane.
        side = 1 if goal.periapsis else -1
        e = np.maximum(side * (start.p * np.maximum(1 - chord / 2, _SLOWEST) ** 2 / apsis - 1), 0.0)
        p = apsis * (1 + side * e)
        other = merit(anomaly_on(p, e), (p, e))
        best = np.where(other[0] < best[0], other, best)
    value, p, e, anomaly, gap = best
    return value, places, (p, e, anomaly), gap


def _shape(goal: TargetElements, radius: Array, cos: Array, sign: int) -> tuple[Array, Array]:
    """The goal's p and e. Where one is free, it is that which puts the true anomaly of cosine `cos` at this radius."""
    if goal.e is not None:
        e = np.full(np.broadcast(radius, cos).shape, goal.e)
        return (radius * (1 + e * cos) if goal.p is None else np.full_like(e, goal.p)), e
    if goal.inverse_a is not None:  # 1 − e² = (r/a)(1 + e cos ν)
        ratio = radius * goal.inverse_a
        e = sign * np.sqrt((ratio * cos / 2) ** 2 + 1 - ratio) - ratio * cos / 2
    elif goal.periapsis is not None:
        e = (radius - goal.periapsis) / (goal.periapsis - radius * cos)
    elif goal.apoapsis is not None:
        e = (goal.apoapsis - radius) / (goal.apoapsis + radius * cos)
    else:
        assert goal.p is not None
        e = (goal.p / radius - 1) / cos
    return radius * (1 + e * cos), e


def _minima(merit_at: Callable[[Array], Array], marks: Array) -> Array:
    """The points of a loop at which the merit is locally least, and finite."""
    if len(marks) == 1:
        return marks[np.isfinite(merit_at(marks))]
    step = TAU / _LOOP_POINTS
    even = (np.arange(_LOOP_POINTS) + 0.5) * step
    marks = marks % TAU
    marks = marks[[np.abs(marks[:n] - mark).min(initial=1.0) > SAME_ANGLE for n, mark in enumerate(marks)]]
    grid = np.sort(np.append(marks, even[np.abs(even[:, None] - marks).min(axis=1) > step / 4]))
    merit = merit_at(grid)
    if not np.isfinite(merit).any():
        return np.zeros(0)
    if np.ptp(merit) < _FLAT:
        return marks[:1]
    lowest = grid[np.isfinite(merit) & (merit < np.roll(merit, 1)) & (merit <= np.roll(merit, -1))]
    refined = _zoomed(merit_at, lowest, 1.25 * step, _ZOOMS)
    before, after = merit_at(lowest), merit_at(refined)
    return np.where(after < before - _FLAT * np.abs(before), refined, lowest)


def _zoomed(merit: Callable[[Array], Array], centres: Array, width: float, count: int) -> Array:
    """Each of `centres`, moved to the least merit within `width` of it."""
    for zoom in range(count):
        trials = centres + (_ZOOM_GRID * width / 8**zoom)[:, None]
        centres = trials[merit(trials).argmin(axis=0), np.arange(len(centres))]
    return centres
