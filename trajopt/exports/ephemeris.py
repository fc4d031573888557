"""The states of an ephemeris: a segment between each jump and the next, dense enough to interpolate.

Every file asks for Lagrange interpolation, but Orekit uses Hermite interpolation whatever it is asked. So the states
are checked against the trajectory under both, and an interval is halved until both hold.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import kepler
from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array, Expr
from trajopt.exports.job import Job
from trajopt.exports.spacing import Indices, Spans, continuous_spans, number_points, subdivide, swept_angles
from trajopt.propagation.trajectory import MAX_ROWS, Trajectory

WINDOW = 8  # states in an interpolating polynomial, and so the fewest in a segment

_RUN_ON_S = 1.0  # the coast added to hold an orbit that exists only at the trajectory's last instant
_STUB_S = 1e-4  # the length of a stub, whose position is off by the impulse times this: under 1e-7 of the radius
_STATES_PER_REVOLUTION = 96  # at the default error; STK's manual asks for 90
_DEFAULT_ERROR = 1e-8  # the default of `interpolation_error`
# The share of the allowed error that a midpoint may have, as near a segment's end the error peaks off centre.
# test_interpolation_holds_to_the_error_asked_for fails at 1.
_ERROR_MARGIN = 0.4
_MIN_SEGMENT_S = 1e-4  # its states are still 100 roundings of SPICE's clock apart
_MIN_STEP_S = _MIN_SEGMENT_S / WINDOW
_CHUNK = 20_000  # intervals checked at once, to bound the memory


class Segment(NamedTuple):
    """A row of position (km) and velocity (km/s) in EME2000 axes for each time."""

    t_s: Array
    states: Array


def segments(job: Job, stubs: bool = False) -> list[Segment]:
    """Sample the trajectory as segments, each of which starts when the one before stops.

    The orbit before an impulse at time 0, or after one at the end, lasts no time, and no reader takes such a segment.
    With `stubs` each becomes a segment of two states, just inside the trajectory. Without, the first is left out and
    the last coasts on.
    """
    trajectory, mu = job.trajectory, job.problem.mu
    spans = continuous_spans(trajectory, _MIN_SEGMENT_S)
    found = _sample_spans(job, spans) if len(spans.starts) else []
    initial, final = _states(trajectory, 0.0, "before"), _states(trajectory, trajectory.duration_s, "after")
    if not found or _has_jump(trajectory, spans.stops[-1], trajectory.duration_s):
        if found and stubs:
            found.append(_split_off_stub(found[-1], -1, final, mu))
        else:
            job.note(f"The ephemeris runs on for {_RUN_ON_S:g} s past the end of the flight, to hold the final orbit.")
            start_s = trajectory.duration_s if found else 0.0
            offsets = np.linspace(0, _RUN_ON_S, WINDOW)
            found.append(Segment(start_s + offsets, _coast(final, offsets, mu)))
    if stubs and _has_jump(trajectory, 0.0, spans.starts[0] if len(spans.starts) else trajectory.duration_s):
        found.insert(0, _split_off_stub(found[0], 0, initial, mu))
    return [Segment(t, job.equatorial(states.reshape(-1, 3)).reshape(-1, 6)) for t, states in found]


def _sample_spans(job: Job, spans: Spans) -> list[Segment]:
    """A segment for each span. Its ends coast over any span that was too short to keep, so that no hole is left."""
    span_of, t, states = _sample_by_step(job, spans) if job.settings.step_s else _sample_by_error(job, spans)
    cuts = np.flatnonzero(np.diff(span_of)) + 1
    rows = np.concatenate([[0], cuts, [-1]])
    joins = np.concatenate([[0.0], spans.stops[:-1], [job.trajectory.duration_s]])
    states[rows] = _coast(states[rows], joins - t[rows], job.problem.mu)
    t[rows] = joins
    return [Segment(*pair) for pair in zip(np.split(t, cuts), np.split(states, cuts), strict=True)]


def _split_off_stub(neighbour: Segment, end: int, state: Array, mu: float) -> Segment:
    """Shorten `neighbour` in place at its `end` (0 or -1), and return a segment of `state` for the time freed."""
    t, states = neighbour
    edge = t[end]
    step = (t[1] if end == 0 else t[-2]) - edge
    offset = np.clip(step / 4, -_STUB_S, _STUB_S)
    t[end], states[end] = edge + offset, _coast(states[end], offset, mu)
    offsets = np.sort([0.0, offset])
    return Segment(edge + offsets, _coast(state, offsets, mu))


def _coast(states: Array, seconds: Expr, mu: float) -> Array:
    return np.hstack(kepler(states[..., :3], states[..., 3:], seconds, mu))


def _has_jump(trajectory: Trajectory, first_s: float, last_s: float) -> bool:
    """Whether an impulse or a gap lies between two times, or at either."""
    times = trajectory.breaks_s[(trajectory.breaks_s >= first_s) & (trajectory.breaks_s <= last_s)]
    return bool((_states(trajectory, times, "before") != _states(trajectory, times, "after")).any())


def _sample_by_step(job: Job, spans: Spans) -> tuple[Indices, Array, Array]:
    """Sample each span at a fixed step. Returns the span, the time and the state of each sample."""
    trajectory, lengths = job.trajectory, spans.stops - spans.starts
    if (step := job.settings.step_s or 0.0) < _MIN_STEP_S:
        raise InputError(f"should be at least {_MIN_STEP_S:g}, for the dates to differ", "step_s")
    steps = np.minimum(step, lengths / (WINDOW - 1))
    parts = np.ceil(lengths / steps * (1 - 1e-12))  # a length of whole steps may round to a little more
    span_of, place = number_points(parts, "step_s")
    t = spans.starts[span_of] + place * steps[span_of]
    lasts = np.flatnonzero(place == parts[span_of])
    t[lasts] = spans.stops
    # A last step of under half the size is averaged with the one before.
    t[lasts - 1] = np.where(t[lasts] - t[lasts - 1] < steps / 2, (t[lasts] + t[lasts - 2]) / 2, t[lasts - 1])
    states = _segment_states(trajectory, span_of, t)
    error = _midpoint_errors(trajectory, span_of, t, states, np.flatnonzero(np.diff(span_of) == 0)).max()
    job.note(f"At a step of {step:g} s, interpolation is off by about {error:.1e} of the radius at worst.")
    return span_of, t, states


def _sample_by_error(job: Job, spans: Spans) -> tuple[Indices, Array, Array]:
    """Sample each span evenly in angle, then halve intervals until they interpolate. Returns as `_sample_by_step`."""
    trajectory, allowed = job.trajectory, job.settings.interpolation_error
    per_radian = _STATES_PER_REVOLUTION / TAU * (_DEFAULT_ERROR / allowed) ** (1 / WINDOW)
    rows = trajectory.rows()
    span_of, t = subdivide(spans, rows.t_s, swept_angles(rows, job.problem.mu) * per_radian, WINDOW - 1)
    states, is_new = _segment_states(trajectory, span_of, t), np.ones(len(t), bool)
    while True:
        # Only an interval whose polynomial passes through a new state has to be checked again.
        near_new = np.convolve(is_new, np.ones(2 * WINDOW + 1))[WINDOW : -WINDOW - 1] > 0
        to_check = np.flatnonzero(near_new & (np.diff(span_of) == 0))
        split = to_check[_midpoint_errors(trajectory, span_of, t, states, to_check) > _ERROR_MARGIN * allowed]
        if not len(split):
            return span_of, t, states
        if len(t) > MAX_ROWS or (t[split + 1] - t[split]).min() < 2 * _MIN_STEP_S:
            raise InputError(f"{allowed:g} cannot be reached on this flight; allow more", "interpolation_error")
        middles = (t[split] + t[split + 1]) / 2
        states = np.insert(states, split + 1, _states(trajectory, middles, "after"), axis=0)
        is_new = np.insert(np.zeros(len(t), bool), split + 1, True)
        span_of, t = np.insert(span_of, split + 1, span_of[split]), np.insert(t, split + 1, middles)


def _states(trajectory: Trajectory, t: Expr, side: Literal["before", "after"]) -> Array:
    sample = trajectory.at(t, side)
    return np.hstack([sample.r_km, sample.v_km_s])


def _segment_states(trajectory: Trajectory, span_of: Indices, t: Array) -> Array:
    """The states at the times `t`, each taken on its own span's side of a jump."""
    states, last = _states(trajectory, t, "after"), np.append(np.diff(span_of) > 0, True)
    states[last] = _states(trajectory, t[last], "before")
    return states


def _midpoint_errors(trajectory: Trajectory, span_of: Indices, t: Array, states: Array, intervals: Indices) -> Array:
    """The error in position halfway along each interval, over the radius, under the worse of the two interpolations."""
    errors = []
    for chunk in np.array_split(intervals, len(intervals) // _CHUNK + 1):
        middle = (t[chunk] + t[chunk + 1]) / 2
        exact = trajectory.at(middle).r_km
        first, end = np.searchsorted(span_of, [span_of[chunk], span_of[chunk] + 1])
        rows = np.clip(chunk + 1 - WINDOW // 2, first, end - WINDOW) + np.arange(WINDOW)[:, None]
        misses = _interpolate(t[rows] - middle, states[rows, :3] - exact, states[rows, 3:])
        errors.append(norm(misses, axis=2).max(axis=0) / norm(exact, axis=1))
    return np.concatenate(errors)


def _interpolate(t: Array, r: Array, v: Array) -> Array:
    """The Lagrange and the Hermite polynomial at time 0, through the states along the first axis."""
    total = np.zeros((2, *r.shape[1:]))
    for n, node in enumerate(t):
        others = np.delete(t, n, axis=0)
        weight = np.prod(others / (others - node), axis=0)[:, None]
        derivative = np.sum(1 / (node - others), axis=0)[:, None]
        total += [weight * r[n], weight**2 * (r[n] + node[:, None] * (2 * derivative * r[n] - v[n]))]
    return total
