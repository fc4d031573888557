"""The states of an ephemeris: a segment between each jump and the next, dense enough to interpolate.

Every file asks for Lagrange's interpolation, but Orekit uses Hermite's whatever it is asked. So the states are checked
against the flight under both, and an interval is halved until both hold.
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

WINDOW = 8  # states to a Lagrange polynomial, and so the fewest in a segment

_RUN_ON_S = 1.0  # of coast, to hold an orbit that the flight has only at its last instant
_STUB_S = 1e-4  # the position is off by the impulse times this: under 1e-7 of the radius
_STATES_PER_REVOLUTION = 96  # at the default error; STK's manual asks for 90
_DEFAULT_ERROR = 1e-8
_ERROR_MARGIN = 0.4  # the error is found halfway between states, and at the end of a segment it peaks off centre
_MIN_SEGMENT_S = 1e-4  # its states are still 100 roundings of SPICE's clock apart
_MIN_STEP_S = _MIN_SEGMENT_S / WINDOW
_CHUNK = 20_000  # intervals checked at once, to bound the memory


class Segment(NamedTuple):
    """A row of position (km) and velocity (km/s) in EME2000 axes for each time."""

    t_s: Array
    states: Array


def segments(job: Job, stubs: bool = False) -> list[Segment]:
    """Each starts when the one before stops.

    No reader takes a segment that lasts no time, as that before an impulse at time 0 or after one at the end would.
    With `stubs` each is two states, just inside the flight. Without, the first is left out and the last coasts on.
    """
    trajectory, mu = job.solution.trajectory, job.solution.problem.mu
    spans = continuous_spans(trajectory, _MIN_SEGMENT_S)
    found = _sample_spans(job, spans) if len(spans.starts) else []
    initial, final = _states(trajectory, 0.0, "before"), _states(trajectory, trajectory.duration_s, "after")
    if not found or _has_jump(trajectory, spans.stops[-1], trajectory.duration_s):
        if found and stubs:
            found.append(_split_off_stub(found[-1], -1, final, mu))
        else:
            job.note(f"The ephemeris runs on for {_RUN_ON_S:g} s past the end of the flight, to hold the final orbit.")
            offsets = np.linspace(0, _RUN_ON_S, WINDOW)
            found.append(Segment(offsets + trajectory.duration_s * bool(found), _coast(final, offsets, mu)))
    if stubs and _has_jump(trajectory, 0.0, spans.starts[0] if len(spans.starts) else trajectory.duration_s):
        found.insert(0, _split_off_stub(found[0], 0, initial, mu))
    return [Segment(t, job.equatorial(states.reshape(-1, 3)).reshape(-1, 6)) for t, states in found]


def _sample_spans(job: Job, spans: Spans) -> list[Segment]:
    span_of, t, states = _sample_by_step(job, spans) if job.settings.step_s else _sample_by_error(job, spans)
    cuts = np.flatnonzero(np.diff(span_of)) + 1
    rows = np.concatenate([[0], cuts, [-1]])
    joins = np.concatenate([[0.0], spans.stops[:-1], [job.solution.trajectory.duration_s]])  # over what was left out
    states[rows], t[rows] = _coast(states[rows], joins - t[rows], job.solution.problem.mu), joins
    return [Segment(*pair) for pair in zip(np.split(t, cuts), np.split(states, cuts), strict=True)]


def _split_off_stub(neighbour: Segment, end: int, state: Array, mu: float) -> Segment:
    """A segment for `state`, in a little time taken from the first or the last step of `neighbour`."""
    t, states = neighbour
    edge, step = t[end], t[1] - t[0] if end == 0 else t[-2] - t[-1]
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
    """Whole steps from the start of each segment. A last step of under a half is shared with the one before."""
    trajectory, lengths = job.solution.trajectory, spans.stops - spans.starts
    if (step := job.settings.step_s or 0.0) < _MIN_STEP_S:
        raise InputError(f"should be at least {_MIN_STEP_S:g}, for the dates to differ", "step_s")
    steps = np.minimum(step, lengths / (WINDOW - 1))
    parts = np.ceil(lengths / steps * (1 - 1e-12))  # a length of whole steps may round to a little more
    span_of, place = number_points(parts, "step_s")
    t = spans.starts[span_of] + place * steps[span_of]
    lasts = np.flatnonzero(place == parts[span_of])
    t[lasts] = spans.stops
    t[lasts - 1] = np.where(t[lasts] - t[lasts - 1] < steps / 2, (t[lasts] + t[lasts - 2]) / 2, t[lasts - 1])
    states = _segment_states(trajectory, span_of, t)
    error = _midpoint_errors(trajectory, span_of, t, states, np.flatnonzero(np.diff(span_of) == 0)).max()
    job.note(f"At a step of {step:g} s, interpolation is off by about {error:.1e} of the radius at worst.")
    return span_of, t, states


def _sample_by_error(job: Job, spans: Spans) -> tuple[Indices, Array, Array]:
    trajectory, allowed = job.solution.trajectory, job.settings.interpolation_error
    per_radian = _STATES_PER_REVOLUTION / TAU * (_DEFAULT_ERROR / allowed) ** (1 / WINDOW)
    rows = trajectory.rows()
    span_of, t = subdivide(spans, rows.t_s, swept_angles(rows, job.solution.problem.mu) * per_radian, WINDOW - 1)
    states, is_new = _segment_states(trajectory, span_of, t), np.ones(len(t), bool)
    while True:
        near_new = np.convolve(is_new, np.ones(2 * WINDOW + 1))[WINDOW : -WINDOW - 1] > 0
        to_check = np.flatnonzero(near_new & (np.diff(span_of) == 0))
        bad = to_check[_midpoint_errors(trajectory, span_of, t, states, to_check) > _ERROR_MARGIN * allowed]
        if not len(bad):
            return span_of, t, states
        split = _with_long_neighbours(bad, span_of, t)
        if len(t) > MAX_ROWS or (t[split + 1] - t[split]).min() < 2 * _MIN_STEP_S:
            raise InputError(f"{allowed:g} cannot be reached on this flight; allow more", "interpolation_error")
        middles = (t[split] + t[split + 1]) / 2
        states = np.insert(states, split + 1, _states(trajectory, middles, "after"), axis=0)
        is_new = np.insert(np.zeros(len(t), bool), split + 1, True)
        span_of, t = np.insert(span_of, split + 1, span_of[split]), np.insert(t, split + 1, middles)


def _with_long_neighbours(bad: Indices, span_of: Indices, t: Array) -> Indices:
    """The bad intervals, and those near them that are much longer: uneven states make a polynomial swing."""
    lengths, split = np.diff(t), set(bad.tolist())
    for offset in range(1 - WINDOW, WINDOW):
        near = np.clip(bad + offset, 0, len(lengths) - 1)
        split.update(near[(span_of[near] == span_of[bad]) & (lengths[near] > 1.5 * lengths[bad])].tolist())
    return np.array(sorted(split))


def _states(trajectory: Trajectory, t: Expr, side: Literal["before", "after"]) -> Array:
    sample = trajectory.at(t, side)
    return np.hstack([sample.r_km, sample.v_km_s])


def _segment_states(trajectory: Trajectory, span_of: Indices, t: Array) -> Array:
    states, last = _states(trajectory, t, "after"), np.append(np.diff(span_of) > 0, True)
    states[last] = _states(trajectory, t[last], "before")
    return states


def _midpoint_errors(trajectory: Trajectory, span_of: Indices, t: Array, states: Array, intervals: Indices) -> Array:
    """Halfway along each interval, the worse rule's miss of the flight over the radius."""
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
    """At time 0, Lagrange's polynomial and Hermite's, through the states along the first axis."""
    total = np.zeros((2, *r.shape[1:]))
    for n, node in enumerate(t):
        others = np.delete(t, n, axis=0)
        weight = np.prod(others / (others - node), axis=0)[:, None]
        derivative = np.sum(1 / (node - others), axis=0)[:, None]
        total += [weight * r[n], weight**2 * (r[n] + node[:, None] * (2 * derivative * r[n] - v[n]))]
    return total
