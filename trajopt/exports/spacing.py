"""Cutting a trajectory into continuous spans, and each span into parts that sweep about the same angle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trajopt.astro.kepler import motion_rate
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, midpoints, running_sum
from trajopt.propagation.trajectory import MAX_ROWS, Sample, Trajectory

Indices = NDArray[np.intp]


class Spans(NamedTuple):
    """The start and stop times, in seconds, of the parts of a trajectory in which neither state nor thrust jumps."""

    starts: Array
    stops: Array


def continuous_spans(trajectory: Trajectory, min_duration_s: float) -> Spans:
    """The spans between one jump and the next, without any too short for a reader to tell its dates apart."""
    edges = np.unique([0.0, *trajectory.breaks_s, trajectory.duration_s])
    long = np.diff(edges) >= min_duration_s
    return Spans(edges[:-1][long], edges[1:][long])


def swept_angles(rows: Sample, mu: float) -> Array:
    """About the angle in radians from each row to the next. The speed counts as at least the circular speed."""
    return np.diff(rows.t_s) * midpoints(motion_rate(rows.r_km, rows.v_km_s, mu))


def subdivide(spans: Spans, t_s: Array, costs: Array, min_parts: int) -> tuple[Indices, Array]:
    """Cut each span into at least `min_parts` parts of equal cost, at most 1 each.

    `costs` has the cost of each interval of the times `t_s`. Returns the span of each cut and its time, including both
    ends of every span.
    """
    total = running_sum(costs * (np.diff(t_s) > 0))
    first, last = (np.interp(times, t_s, total) for times in spans)
    parts = np.maximum(np.ceil(last - first), min_parts)
    span_of, place = number_points(parts, "")
    times = np.interp(first[span_of] + (last - first)[span_of] * place / parts[span_of], total, t_s)
    times[place == 0], times[place == parts[span_of]] = spans
    return span_of, times


def number_points(parts: Array, key: str) -> tuple[Indices, Indices]:
    """For spans of `parts` parts each, the span of every boundary point and its index within that span."""
    if not (total := parts.sum() + len(parts)) <= MAX_ROWS:
        raise InputError(f"this export takes {total:.3g} states, and the limit is {MAX_ROWS:,}", key)
    counts = parts.astype(np.intp) + 1
    span_of = np.repeat(np.arange(len(counts)), counts)
    return span_of, np.arange(len(span_of)) - (np.cumsum(counts) - counts)[span_of]
