"""Choosing the mesh for a guess: over true longitude for the full problem, and over time for the averaged one."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trajopt.base.maths import TAU, Array, midpoints, unit
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.scaled_problem import SLOW, TIME
from trajopt.solvers.transcription.mesh import Mesh, equidistribute, gauss_mesh

_MIN_INTERVALS = 60  # of a full mesh; with 10, robustness case 15 takes twice the iterations
# Intervals to a revolution of a circular orbit. A mesh thins out from the most to the least once it would have more
# than `_LONG_MESH`. With the least throughout, robustness case 80 comes out 19% slower.
_MIN_PER_REVOLUTION, _MAX_PER_REVOLUTION, _LONG_MESH = 6, 14, 400
_LONG_SHADED_MESH = 2000  # the same with eclipses, whose edges are smoothed over the spacing of the points
_MAX_CHANGE = 0.04  # of the slow elements in one interval (robustness case 80 again)
_MAX_CROWDING = 3  # times the intervals that turning alone needs, as the changes have no bound on a straight fall
# Only the revolutions near an end stretch when that end shifts, so that the others stay in step with their apsides:
# this many, or this share of all if that is more (test_a_polar_spiral_is_not_trapped_by_the_wobble_of_j2).
_STRETCHED_REVOLUTIONS, _STRETCHED_SHARE = 3.0, 0.03
_STRETCHED_PER_SHIFT = 8.0  # or this many times the most that an end may move in one solve, if that is less
# Thrust that turns faster than this many times the longitude gets an interval for each further swing of this angle. It
# reverses twice a revolution in a change of plane (test_a_small_change_of_plane_takes_what_edelbaum_says).
_SMOOTH_TURNING, _MAX_SWING = 2.5, 1.2
_SHORT_BURN = 0.95  # a smoothed throttle that peaks below this may become a burn within one interval ("short burns")
# A wait is a coast of at least this many revolutions, in which the throttle stays under this share of its peak. A
# quarter of that count at either end keeps the usual mesh, so that the burns can grow (cerf-node-drift).
_MIN_WAIT, _COASTING = 20, 0.03
# The revolutions in one interval of a wait, which precess by about 0.02 rad, and the greatest eccentricity whose
# average two opposite points give to about 1%.
_WAITING_REVOLUTIONS, _MAX_WAITING_E = 3.0, 0.1
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_MIN_AVERAGED, _MAX_AVERAGED = 12, 40  # intervals, for a short spiral and for 1,000 revolutions (gto-geo-1N)
_MAX_AVERAGED_CHANGE = 0.2  # of the slow elements in one averaged interval
# An average over n equally spaced longitudes is in error by exp(−n arcosh(1/e)). This is the exponent to reach.
_AVERAGING_EXPONENT = 11.0
_MAX_POINTS_E = 0.99  # a more eccentric orbit gets no more points


@dataclass(frozen=True, eq=False)
class AveragedMesh(Mesh):
    """The mesh of the orbit-averaged problem.

    Its intervals are uniform in time, and the NLP scales them all by one factor to free the final time. Each has its
    points halfway along it, at equally spaced true longitudes. Its weights are times, and its nodes only record the
    longitudes of the guess.
    """

    max_eccentricity: float  # up to which the points are enough for the average


@dataclass(frozen=True, eq=False)
class WaitingMesh(Mesh):
    """A full mesh with intervals that are too long to resolve the orbit, so that the engine has to stay off in them.

    The two points of each are opposite, and turn from one interval to the next, so that they average the orbit.
    """

    waits: NDArray[np.bool_]


def full_mesh(
    guess: InitialGuess, density: float, *, nodes_at_burns: bool, may_wait: bool, has_shadow: bool, max_shift: float
) -> Mesh:
    """A mesh over true longitude, which is finer where the orbit is slow or its elements change fast.

    If it `may_wait`, a long coast of the guess gets intervals of several revolutions, in which the engine stays off.
    """
    grid = np.linspace(guess.longitudes[0], guess.longitudes[-1], max(int(48 * guess.revolutions), 400))
    if guess.max_eccentricity >= 1:  # far out on an open orbit, much of the time lies within one step of that grid
        grid = np.union1d(grid, guess.longitudes)
    states = guess.states_at(grid)
    root = np.sqrt(1 - np.minimum(np.hypot(states[:, 1], states[:, 2]), 0.995) ** 2)  # √(1 − e²)
    is_waiting = _waits(guess, grid) & may_wait
    budget = (_LONG_SHADED_MESH if has_shadow else _LONG_MESH) / (guess.revolutions * (1 - is_waiting.mean()))
    circular = np.clip(budget, _MIN_PER_REVOLUTION, _MAX_PER_REVOLUTION)
    per_revolution = np.maximum(circular, _MIN_PER_REVOLUTION / root)
    per_radian = per_revolution / TAU * np.sqrt(root / _p_over_r(grid, states))
    for_turning = midpoints(per_radian) * np.diff(grid)
    wanted = np.hypot(for_turning, element_changes(grid, states))
    if not nodes_at_burns:
        wanted += _reversals(guess, grid)
    wanted[is_waiting] = np.diff(grid)[is_waiting] / (TAU * _WAITING_REVOLUTIONS)
    count = np.clip(wanted.sum(), _MIN_INTERVALS, _MAX_CROWDING * max(for_turning.sum(), _MIN_INTERVALS))
    nodes = equidistribute(grid, wanted, math.ceil(density * count))
    if nodes_at_burns:
        throttle = np.linalg.norm(guess.control_at(grid), axis=1)
        _move_to_peaks(nodes, grid, throttle * np.append(True, ~is_waiting))
    stretched = min(TAU * max(_STRETCHED_REVOLUTIONS, _STRETCHED_SHARE * guess.revolutions), guess.longitude_span)
    stretched = min(stretched, _STRETCHED_PER_SHIFT * max_shift) or stretched  # with no shift it does not matter
    from_ends = np.column_stack([nodes - nodes[0], nodes[-1] - nodes])
    mesh = gauss_mesh(nodes, np.clip(1 - from_ends / stretched, 0, 1))
    if not is_waiting.any():
        return mesh
    waits = np.diff(nodes) > math.pi
    around = _GOLDEN_ANGLE * mesh.intervals + math.pi * (np.arange(len(mesh.points)) % 2)
    points = np.where(waits[mesh.intervals], around, mesh.points)
    return WaitingMesh(**vars(mesh) | {"points": points}, waits=waits)


def averaged_mesh(guess: InitialGuess, max_eccentricity: float) -> AveragedMesh:
    """The averaged mesh for a guess, with enough longitudes for eccentricities up to `max_eccentricity`."""
    for_change = np.linalg.norm(np.diff(guess.states[:, SLOW], axis=0), axis=1).sum() / _MAX_AVERAGED_CHANGE
    for_length = _MIN_AVERAGED + (_MAX_AVERAGED - _MIN_AVERAGED) * min(guess.revolutions / 1000, 1) ** 0.5
    count = math.ceil(max(for_length, for_change))
    nodes = np.interp(np.linspace(0, guess.duration, count + 1), guess.states[:, TIME], guess.longitudes)
    each = points_to_average(max_eccentricity)
    weights, fixed = np.full(count * each, guess.duration / (count * each)), np.zeros((count * each, 2))
    return AveragedMesh(
        nodes=nodes,
        node_sensitivity=fixed[: count + 1],
        intervals=np.repeat(np.arange(count), each),
        fractions=np.full(count * each, 0.5),
        points=np.tile(TAU * np.arange(each) / each, count),
        point_sensitivity=fixed,
        weights=weights,
        weight_sensitivity=weights[:, None] * [0, 1],
        max_eccentricity=max_eccentricity,
    )


def points_to_average(e: float) -> int:
    """How many equally spaced true longitudes give the average over an orbit of this eccentricity."""
    return math.ceil(_AVERAGING_EXPONENT / math.acosh(1 / min(e, _MAX_POINTS_E)))


def element_changes(longitudes: Array, states: Array) -> Array:
    """The change from each state to the next, over what one interval should hold. Far out, f and g count for more."""
    change, p_over_r = np.diff(states[:, SLOW], axis=0), _p_over_r(longitudes, states)
    change[:, 1:3] /= np.minimum(p_over_r[1:] + p_over_r[:-1], 1)[:, None]
    return np.linalg.norm(change, axis=1) / _MAX_CHANGE


def _reversals(guess: InitialGuess, grid: Array) -> Array:
    """The intervals to add in each step of a grid for a thrust that swings round much faster than the orbit turns."""
    direction = unit(guess.control_at(grid) + np.array([0, 1e-12, 0]))
    turned = np.arccos(np.clip(np.vecdot(direction[1:], direction[:-1]), -1, 1))
    return np.maximum(turned - _SMOOTH_TURNING * np.diff(grid), 0) / _MAX_SWING


def _waits(guess: InitialGuess, grid: Array) -> NDArray[np.bool_]:
    """Which steps of an even grid lie well within a coast of many revolutions, on an orbit that is near a circle."""
    if guess.revolutions < _MIN_WAIT or guess.max_eccentricity > _MAX_WAITING_E:
        return np.zeros(len(grid) - 1, bool)
    throttle = np.linalg.norm(guess.control_at(midpoints(grid)), axis=1)
    burns = np.concatenate([grid[:1], midpoints(grid)[throttle > _COASTING * throttle.max()], grid[-1:]])
    after = np.searchsorted(burns, midpoints(grid))
    margin = np.minimum(burns[after] - midpoints(grid), midpoints(grid) - burns[after - 1])
    return margin > TAU * _MIN_WAIT / 4 + _STRETCHED_SHARE * (burns[after] - burns[after - 1])


def _p_over_r(longitudes: Array, states: Array) -> Array:
    return np.maximum(1 + states[:, 1] * np.cos(longitudes) + states[:, 2] * np.sin(longitudes), 0.005)


def _move_to_peaks(nodes: Array, grid: Array, throttle: Array) -> None:
    """Move a node to the middle of each short burn, since both ends of a burn are free only if it holds a node."""
    inner = throttle[1:-1]
    peaks = grid[1:-1][(inner > 1.0001 * throttle[:-2]) & (inner >= throttle[2:]) & (inner < _SHORT_BURN)]
    nearest = np.rint(np.interp(peaks, nodes, np.arange(len(nodes)))).astype(int)
    alone = (np.diff(nearest, prepend=-1) > 1) & (nearest < len(nodes) - 1)
    nodes[nearest[alone]] = peaks[alone]
