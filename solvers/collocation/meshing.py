"""Where the states and the thrust are placed: along the true longitude, or over averaged orbits."""

import math
from dataclasses import dataclass

import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.solvers.backend.block_nlp import Index
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, interpolate
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SLOW, TIME, ScaledProblem

GAUSS_POINTS = (1 + np.array([-1, 1]) / math.sqrt(3)) / 2

_MIN_INTERVALS = 60
_PER_REVOLUTION = (6, 14)  # intervals on a circular orbit: for a long spiral, and for a short one
_LONG_SPIRAL = 400  # intervals, past which a mesh thins out towards the first of those
_LARGEST_CHANGE = 0.04  # of the elements in one interval
_MAX_CROWDING = 3  # times the intervals that turning alone needs: on a nearly straight fall the changes have no bound
# Only the revolutions at an end stretch when that end moves, so that the others stay in step with their apsides.
_STRETCHED_REVOLUTIONS, _STRETCHED_SHARE = 3.0, 0.03
# Under J2, n intervals to a revolution let p drift each turn by this times (J2 (R/p)² sin²i)² / n⁴: a measured figure.
_OBLATE_DRIFT = 2.2e4
_DRIFT_SHARE = 0.002  # of what the engine changes in a turn: the most that the drift may be
_MAX_OBLATE = 24  # intervals to a revolution
_SHORT_BURN = 0.95  # a smooth throttle that peaks below this may become a burn shorter than an interval
_AVERAGED_INTERVALS = (12, 40)  # for a short spiral, and for one of a thousand revolutions
_LARGEST_AVERAGED_CHANGE = 0.2
_MIN_PHASES = 16
_PHASE_DIGITS = 11.0  # the error of an average over n phases falls as exp(-n arcosh(1/e)); this is that exponent


@dataclass(frozen=True, eq=False)
class Mesh:
    """States are linear between nodes. Thrust is given at points, each standing for `weights` of its interval.

    An averaged interval has one point at each of many phases, all halfway along it, and its weights are time and not
    longitude. Moving the first or last end by an angle shifts each node by that times its row of `node_sensitivity`.
    """

    nodes: Array  # longitudes
    node_sensitivity: Array
    intervals: Index
    places: Array  # of each point in its interval, from 0 to 1
    longitudes: Array
    weights: Array
    point_slides: Array
    weight_slides: Array
    greatest_e: float = math.inf  # that the phases of an averaged mesh can resolve

    @property
    def count(self) -> int:
        return len(self.nodes) - 1

    @property
    def is_averaged(self) -> bool:
        return self.greatest_e < math.inf

    def between(self, values: Array) -> Array:
        """At each point, from values at the nodes."""
        return values[self.intervals] + self.places * np.diff(values)[self.intervals]

    @property
    def reach(self) -> float:
        """The sweep of the part that stretches."""
        return float(np.diff(self.nodes)[np.diff(self.node_sensitivity[:, 1]) > 0].sum())


def along_longitude(
    transfer: ScaledProblem, sketch: InitialGuess, fineness: float = 1.0, *, at_burns: bool = False
) -> Mesh:
    """Two Gauss points to an interval, closer where the orbit is slow or changes fast."""
    grid = np.linspace(sketch.longitudes[0], sketch.longitudes[-1], max(int(48 * sketch.revolutions), 400))
    if sketch.greatest_e >= 1:  # far out, much of the flight lies within one step of that grid
        grid = np.union1d(grid, sketch.longitudes)
    states = sketch.states_at(grid)
    e = np.minimum(np.hypot(states[:, 1], states[:, 2]), 0.995)
    w = _nearness(grid, states)
    least, most = _PER_REVOLUTION
    base = np.maximum(np.clip(_LONG_SPIRAL / sketch.revolutions, least, most), _for_oblateness(transfer, states))
    density = np.maximum(base, least / (1 - e * e) ** 0.5) / TAU * np.sqrt(np.sqrt(1 - e * e) / w)
    turning = (density[1:] + density[:-1]) / 2 * np.diff(grid)
    steps = np.hypot(turning, changes(grid, states))
    count = np.clip(steps.sum(), _MIN_INTERVALS, _MAX_CROWDING * max(turning.sum(), _MIN_INTERVALS))
    nodes = _spread(grid, steps, math.ceil(fineness * count))
    if at_burns:
        _move_to_peaks(nodes, grid, np.linalg.norm(sketch.law(sketch.share(grid), grid), axis=1))
    reach = min(TAU * max(_STRETCHED_REVOLUTIONS, _STRETCHED_SHARE * sketch.revolutions), sketch.longitude_span)
    node_sensitivity = np.clip(1 - np.column_stack([nodes - nodes[0], nodes[-1] - nodes]) / reach, 0, 1)
    intervals, places = np.repeat(np.arange(len(nodes) - 1), 2), np.tile(GAUSS_POINTS, len(nodes) - 1)
    widths, stretches = np.diff(nodes)[intervals], np.diff(node_sensitivity, axis=0)[intervals]
    longitudes, point_slides = (
        nodes[intervals] + places * widths,
        node_sensitivity[intervals] + places[:, None] * stretches,
    )
    return Mesh(nodes, node_sensitivity, intervals, places, longitudes, widths / 2, point_slides, stretches / 2)


def averaged(sketch: InitialGuess, greatest_e: float) -> Mesh:
    """Its last end moves by a share of the duration, and not by an angle."""
    least, most = _AVERAGED_INTERVALS
    change = np.linalg.norm(np.diff(sketch.states[:, SLOW], axis=0), axis=1).sum() / _LARGEST_AVERAGED_CHANGE
    count = math.ceil(max(least + (most - least) * min(sketch.revolutions / 1000, 1) ** 0.5, change))
    times = np.linspace(0, sketch.duration, count + 1)
    nodes = interpolate(times, sketch.states[:, TIME], sketch.longitudes[:, None])[:, 0]
    phases = max(_MIN_PHASES, math.ceil(_PHASE_DIGITS / math.acosh(1 / greatest_e)))
    intervals, longitudes = np.repeat(np.arange(count), phases), np.tile(TAU * np.arange(phases) / phases, count)
    weights = np.full(len(intervals), sketch.duration / len(intervals))
    still, stretches = np.zeros((len(intervals), 2)), np.column_stack([0 * weights, weights])
    return Mesh(
        nodes, still[: count + 1], intervals, 0.5 + 0 * weights, longitudes, weights, still, stretches, greatest_e
    )


def changes(longitudes: Array, states: Array) -> Array:
    """From each state to the next, over what one interval should hold. Far out, the shape counts for more."""
    change, w = np.diff(states[:, SLOW], axis=0), _nearness(longitudes, states)
    change[:, 1:3] /= np.minimum(w[1:] + w[:-1], 1)[:, None]
    return np.linalg.norm(change, axis=1) / _LARGEST_CHANGE


def _for_oblateness(transfer: ScaledProblem, states: Array) -> Array:
    """The intervals to a revolution at which J2's wobble does not pass for thrust."""
    force_model = transfer.problem.force_model
    if not force_model.zonals or transfer.is_power_limited:
        return np.zeros(len(states))
    h, k, p = states[:, 3], states[:, 4], np.exp(states[:, 0])
    poles = np.column_stack([2 * k, -2 * h, 1 - h * h - k * k]) / (1 + h * h + k * k)[:, None]
    tilt = 1 - (poles @ (force_model.body_pole @ transfer.axes)) ** 2
    wobble = force_model.zonals[0] * (force_model.body.radius_km / transfer.units.length_km / p) ** 2 * tilt
    gain = 2 * TAU * transfer.accel(states[:, CONSUMPTION]) * p**2
    return np.minimum((_OBLATE_DRIFT * wobble**2 / (_DRIFT_SHARE * gain)) ** 0.25, _MAX_OBLATE)


def _nearness(longitudes: Array, states: Array) -> Array:
    """p/r."""
    return np.maximum(1 + states[:, 1] * np.cos(longitudes) + states[:, 2] * np.sin(longitudes), 0.005)


def _move_to_peaks(nodes: Array, grid: Array, throttle: Array) -> None:
    """Both ends of a burn are free only if it holds a node, so one is put where each short burn will be."""
    inner = throttle[1:-1]
    peaks = grid[1:-1][(inner > 1.0001 * throttle[:-2]) & (inner >= throttle[2:]) & (inner < _SHORT_BURN)]
    nearest = np.rint(np.interp(peaks, nodes, np.arange(len(nodes)))).astype(int)
    alone = (np.diff(nearest, prepend=-1) > 1) & (nearest < len(nodes) - 1)
    nodes[nearest[alone]] = peaks[alone]


def _spread(grid: Array, steps: Array, count: int) -> Array:
    total = np.append(0, np.cumsum(steps))
    return np.interp(np.linspace(0, total[-1], count + 1), total, grid)
