"""Broyden's method and continuation, for the few unknowns of a chain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.base.maths import Array

_DIFFERENCE = 1e-7  # near the root of the rounding in a long chain
_RANK = 1e-7  # a singular value under this share of the largest is the noise of the differences
_MAX_STEPS = 25
_MAX_JACOBIANS = 4
_SHORTENINGS = (1.0, 0.4, 0.1)
_ENOUGH_GAIN = 0.9  # a step has to bring the misses under this share of what they were
_SHORTEST_STRIDE = 2e-3
_MAX_STRIDES = 60


class Root(NamedTuple):
    point: Array
    jacobian: Array | None


def find_root(misses: Callable[[Array], Array], start: Root, tolerance: float) -> Root | None:
    """`None` if it is not near. The Jacobian is renewed by differences only when its updates stop giving progress."""
    (point, jacobian), renewals = start, 0
    value = misses(point)
    if not np.isfinite(value).all():
        return None
    for _ in range(_MAX_STEPS):
        if norm(value) <= tolerance:
            return Root(point, jacobian)
        fresh = jacobian is None
        if jacobian is None:
            jacobian, renewals = _differences(misses, point, value), renewals + 1
        if renewals > _MAX_JACOBIANS or not np.isfinite(jacobian).all():
            return None
        scale = norm(jacobian, axis=0)
        scale = np.maximum(scale, _RANK * scale.max() or 1.0)
        newton = -np.linalg.lstsq(jacobian / scale, value, rcond=_RANK)[0] / scale
        for share in _SHORTENINGS if fresh else _SHORTENINGS[:1]:
            step = share * newton
            ahead = misses(point + step)
            if norm(ahead) < (1 - share * (1 - _ENOUGH_GAIN)) * norm(value):
                weighted = step * scale**2
                jacobian = jacobian + np.outer(ahead - value - jacobian @ step, weighted) / (step @ weighted)
                point, value = point + step, ahead
                break
        else:
            if fresh:
                return None
            jacobian = None
    return None


def continue_root(
    misses: Callable[[Array, float], Array], start: Root, tolerance: float, stride: float = 1.0
) -> Root | None:
    """From a root of `misses` at share 0 to one at share 1, in strides that shorten where it is hard."""
    root, done, slope = start, 0.0, np.zeros_like(start.point)
    for _ in range(_MAX_STRIDES):
        share = min(done + stride, 1.0)
        guess = Root(root.point + (share - done) * slope, root.jacobian)
        found = find_root(lambda point, share=share: misses(point, share), guess, tolerance)  # type: ignore[misc]
        if found is None:
            if (stride := (share - done) / 3) < _SHORTEST_STRIDE:
                return None
        elif share == 1:
            return found
        else:
            slope = (found.point - root.point) / (share - done)
            root, done, stride = found, share, 2 * stride
    return None


def _differences(misses: Callable[[Array], Array], point: Array, value: Array) -> Array:
    steps = _DIFFERENCE * np.eye(len(point))
    return np.column_stack([misses(point + step) - value for step in steps]) / _DIFFERENCE
