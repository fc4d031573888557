"""Where the initial orbit crosses a target orbit, some of whose elements may be free.

1. The points of the initial orbit that lie in a plane of the target form *curves*, each with an angle as its parameter:
   the whole orbit if the planes coincide, two families if the target's node is free, and otherwise just the two nodes.
2. At each point, the target's free elements are chosen to pass through it, and then for the least impulse.
3. Each curve is searched, on nested grids, for the local minima of one *merit* function. That is the relative gap in
   radius where a gap remains, and −1/(1 + Δv/v) where the orbits meet, so that any crossing beats any near miss.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import Classical, classical_to_cartesian, orbit_axes
from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import TAU, Array, stack, wrap
from trajopt.solvers.geometry.burn_points import ANGLE_EPS, anomaly_towards, state_at
from trajopt.solvers.geometry.transfer_geometry import nearest_plane

_CURVE_POINTS = 720  # of the first grid; 36 miss the best in test_the_impulse_that_made_an_orbit_is_among_its_crossings
_ANOMALY_POINTS = 72  # of the first grid over the true anomaly on the target, where that is free too
_FINE_GRID = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5, -6, 6, -7, 7, -8, 8]) / 8  # the centre wins a tie
_GRID_LEVELS = 14  # each 8 times finer than the last, from a cell of the first grid down to rounding error
# The least p/r searched on an open orbit, where the Δv may fall all the way to infinity
# (test_a_burn_that_is_cheaper_ever_further_out_is_made_at_a_finite_distance).
_MIN_P_OVER_R = 1e-3
# The least share of the speed that is kept in a plane change of 90° or more, so that the new orbit has a plane
# (test_a_turn_past_a_right_angle_at_the_given_apoapsis_all_but_stops_the_spacecraft).
_MIN_SPEED_SHARE = 0.01
_GAP_EPS = 1e-14  # a relative gap between two radii that is rounding error
_MERIT_EPS = 1e-12  # a change of merit that is rounding error
_DUPLICATE_DISTANCE = 1e-5  # between two scaled states, below which they are one crossing that was found twice


class Crossing(NamedTuple):
    """A true anomaly of the initial orbit, the target orbit there, and the relative gap between their radii."""

    anomaly: float
    orbit: Classical
    gap: float


class _Points(NamedTuple):
    """Points of the initial orbit, each with a plane of the target that holds it. Arrays have an entry for each."""

    anomaly: Array
    i: float
    raan: Array
    latitude: Array  # the argument of latitude in the target's plane


_Curve = Callable[[Array], _Points]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")  # impossible orbits get an infinite merit
def find_crossings(start: Classical, target: TargetElements, mu: float) -> list[Crossing]:
    """Find each point where the orbits meet, or come locally nearest in radius within a common plane.

    An open orbit is searched from its present true anomaly onwards.
    """
    found: list[tuple[Crossing, Array]] = []
    for (curve, special), sign in product(_curves(start, target), (1, -1)):
        for parameter in _local_minima(partial(_merit, start, target, curve, sign), special):
            point = curve(np.array([parameter]))
            _, p, e, anomaly, gap = _fit_target(start, target, point, sign)[:, 0]
            orbit = Classical(p, e, point.i, point.raan[0], point.latitude[0] - anomaly, anomaly)
            r, v = state_at(start, point.anomaly[0], mu)[0], classical_to_cartesian(orbit, mu)[1]
            state = np.append(r / norm(r), v / math.sqrt(mu / norm(r)))
            if all(norm(state - other) > _DUPLICATE_DISTANCE for _, other in found):
                found.append((Crossing(point.anomaly[0], orbit, gap), state))
    return [crossing for crossing, _ in found]


def _curves(start: Classical, target: TargetElements) -> Iterator[tuple[_Curve, Array]]:
    """Each curve, with the special values of its parameter that the grid has to include, the present point first.

    A curve with only one such value stands for a node, and is not searched.
    """
    argps = np.array([start.argp, target.argp or 0.0])
    special = np.concatenate([[start.argp + start.true_anomaly], argps, argps + math.pi])
    if target.i is not None and target.raan is None and not target.is_equatorial:
        for mirrored in (False, True):
            yield partial(_points_with_free_node, start, target.i, mirrored), special
        return
    axes = nearest_plane(start, target)
    curve = partial(_points_in_plane, start, axes)
    if norm(node := np.cross(orbit_axes(start.i, start.raan)[:, 2], axes[:, 2])) > ANGLE_EPS:
        for direction in (node, -node):
            yield curve, np.array([start.argp + anomaly_towards(start, direction)])
    else:
        apse = start.argp + anomaly_towards(start, axes @ [math.cos(argps[1]), math.sin(argps[1]), 0.0])
        yield curve, np.concatenate([special, [apse, apse + math.pi], _coplanar_crossings(start, target, apse)])


def _coplanar_crossings(start: Classical, target: TargetElements, apse: float) -> list[float]:
    """The arguments of latitude at which two fully given conics in one plane meet or come nearest, in closed form.

    On each, 1/r is a constant plus a sinusoid. `apse` is the argument of latitude of the target's periapsis.
    """
    if target.p is None or target.e is None or (target.argp is None and not target.is_circular):
        return []
    phasor = cmath.rect(start.e / start.p, start.argp) - cmath.rect(target.e / target.p, apse)
    offset = 1 / target.p - 1 / start.p
    nearest = cmath.phase(phasor if offset > 0 else -phasor)
    if abs(phasor) - abs(offset) < _GAP_EPS / start.p:
        return [nearest]
    spread = math.acos(abs(offset / phasor))
    return [nearest, nearest - spread, nearest + spread]


def _points_in_plane(start: Classical, axes: Array, latitude: Array) -> _Points:
    """The curve for a target plane with these `orbit_axes`. Its parameter is the initial argument of latitude."""
    x, y, _ = (axes.T @ orbit_axes(start.i, start.raan)) @ [np.cos(latitude), np.sin(latitude), 0 * latitude]
    i, raan = math.atan2(axes[2, 1], axes[2, 2]), math.atan2(axes[1, 0], axes[0, 0])
    return _Points(latitude - start.argp, i, np.full_like(latitude, raan), np.arctan2(y, x))


def _points_with_free_node(start: Classical, i: float, mirrored: bool, u: Array) -> _Points:
    """The curve for a target of inclination `i`. Its parameter is the argument of latitude on the less inclined orbit.

    The other orbit has the same declination twice a revolution, and `mirrored` chooses between the two.
    """
    low, high = sorted((math.sin(start.i), math.sin(i)))
    other = np.arctan2(low * np.sin(u), np.sqrt(high**2 - low**2 + (low * np.cos(u)) ** 2) * (-1) ** mirrored)
    if high - low < ANGLE_EPS:  # keep the two curves smooth where they cross
        other = math.pi - u if mirrored else u
    on_start, on_target = (u, other) if math.sin(start.i) < math.sin(i) + ANGLE_EPS else (other, u)

    def ascension_from_node(inclination: float, latitude: Array) -> Array:
        return np.arctan2(math.cos(inclination) * np.sin(latitude), np.cos(latitude))

    raan = start.raan + ascension_from_node(start.i, on_start) - ascension_from_node(i, on_target)
    return _Points(on_start - start.argp, i, raan, on_target)


def _merit(start: Classical, target: TargetElements, curve: _Curve, sign: int, parameter: Array) -> Array:
    return _fit_target(start, target, curve(parameter.ravel()), sign)[0].reshape(parameter.shape)


def _fit_target(start: Classical, target: TargetElements, points: _Points, sign: int) -> Array:
    """Choose the target's free elements at each point, for the least merit. Speeds are in units with μ = 1.

    The result has a column for each point, and five rows: the merit, the target's p, e and true anomaly, and the gap.
    `sign` chooses the root, where the true anomaly or the eccentricity has two.
    """
    p_over_r = 1 + start.e * np.cos(points.anomaly)
    ahead = (p_over_r > _MIN_P_OVER_R) & (wrap(points.anomaly) > wrap(start.true_anomaly) - ANGLE_EPS)
    radius = np.where(ahead | (start.e < 1), start.p / p_over_r, np.nan)
    # The squared distance between the two poles, which is 2 − 2 cos of the plane change.
    chord_squared = ((_poles(start.i, np.array([start.raan])) - _poles(points.i, points.raan)) ** 2).sum(axis=0)
    apse_is_fixed = target.argp is not None or target.is_circular

    def evaluate(anomaly: Array, shape: tuple[Array, Array] | None = None) -> Array:
        p, e = shape or _shape_through(target, radius, np.cos(anomaly), sign)
        gap = np.abs(p / (1 + e * np.cos(anomaly)) / radius - 1)
        radial = e * np.sin(anomaly) / np.sqrt(p) - start.e * np.sin(points.anomaly) / math.sqrt(start.p)
        before, after = math.sqrt(start.p) / radius, np.sqrt(p) / radius  # the horizontal speeds
        delta_v = np.sqrt((radial**2 + (after - before) ** 2 + before * after * chord_squared) * start.p)
        merit = np.where(gap > _GAP_EPS * (1 + e * radius / p), gap, -1 / (1 + delta_v))
        possible = (e >= 0) & (p > 0) & (1 + e * np.cos(anomaly) > 0) & np.isfinite(merit + gap)
        return np.array([np.where(possible, merit, np.inf), p, e, anomaly, gap])

    def anomaly_on(p: Array | float, e: Array | float) -> Array:
        if apse_is_fixed:
            return points.latitude - (target.argp or 0.0)
        return sign * np.arccos(np.clip(np.nan_to_num((p / radius - 1) / e), -1, 1))

    if apse_is_fixed or (target.p is not None and target.e is not None):
        best = evaluate(anomaly_on(target.p or 0.0, target.e or 0.0))
    else:
        grid = np.arange(_ANOMALY_POINTS) * TAU / _ANOMALY_POINTS
        coarse = grid[evaluate(grid[:, None] + np.zeros(len(radius)))[0].argmin(axis=0)]
        best = evaluate(_refine(lambda x: evaluate(x)[0], coarse, TAU / _ANOMALY_POINTS, _GRID_LEVELS // 2))
    if apsis := target.periapsis or target.apoapsis:
        # At the given apsis itself every e will do, and the cheapest keeps all the speed that lies in the new plane.
        side = 1 if target.periapsis else -1
        e = np.maximum(side * (start.p * np.maximum(1 - chord_squared / 2, _MIN_SPEED_SHARE) ** 2 / apsis - 1), 0.0)
        p = apsis * (1 + side * e)
        at_apsis = evaluate(anomaly_on(p, e), (p, e))
        best = np.where(at_apsis[0] < best[0], at_apsis, best)
    return best


def _poles(i: float, raan: Array) -> Array:
    return stack(math.sin(i) * np.sin(raan), -math.sin(i) * np.cos(raan), math.cos(i))


def _shape_through(target: TargetElements, radius: Array, cos: Array, sign: int) -> tuple[Array, Array]:
    """The target's p and e, with a free one chosen to give this radius at the true anomaly whose cosine is `cos`."""
    if target.e is not None:
        e = np.full(np.broadcast(radius, cos).shape, target.e)
        return (radius * (1 + e * cos) if target.p is None else np.full_like(e, target.p)), e
    if target.inverse_a is not None:  # 1 − e² = (r/a)(1 + e cos ν)
        ratio = radius * target.inverse_a
        e = sign * np.sqrt((ratio * cos / 2) ** 2 + 1 - ratio) - ratio * cos / 2
    elif target.periapsis is not None:
        e = (radius - target.periapsis) / (target.periapsis - radius * cos)
    elif target.apoapsis is not None:
        e = (target.apoapsis - radius) / (target.apoapsis + radius * cos)
    else:
        assert target.p is not None
        e = (target.p / radius - 1) / cos
    return radius * (1 + e * cos), e


def _local_minima(merit_at: Callable[[Array], Array], special: Array) -> Array:
    """The parameters at which the merit along a curve has a finite local minimum. A tie goes to a special value."""
    if len(special) == 1:
        return special[np.isfinite(merit_at(special))]
    step = TAU / _CURVE_POINTS
    even = (np.arange(_CURVE_POINTS) + 0.5) * step
    special = special % TAU
    special = special[[np.abs(special[:n] - value).min(initial=1.0) > ANGLE_EPS for n, value in enumerate(special)]]
    grid = np.sort(np.append(special, even[np.abs(even[:, None] - special).min(axis=1) > step / 4]))
    merit = merit_at(grid)
    if not np.isfinite(merit).any():
        return np.zeros(0)
    if np.ptp(merit) < _MERIT_EPS:
        return special[:1]
    minima = grid[np.isfinite(merit) & (merit < np.roll(merit, 1)) & (merit <= np.roll(merit, -1))]
    refined = _refine(merit_at, minima, 1.25 * step, _GRID_LEVELS)  # the widest cell of the grid
    before, after = merit_at(minima), merit_at(refined)
    return np.where(after < before - _MERIT_EPS * np.abs(before), refined, minima)


def _refine(merit_at: Callable[[Array], Array], centres: Array, width: float, levels: int) -> Array:
    """Move each of `centres` to the least merit within `width` of it, by nested grids."""
    for level in range(levels):
        trials = centres + (_FINE_GRID * width / 8**level)[:, None]
        centres = trials[merit_at(trials).argmin(axis=0), np.arange(len(centres))]
    return centres
