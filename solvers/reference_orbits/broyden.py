"""Broyden's method, and a homotopy on top of it, for the few unknowns of the shooting function."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from trajopt.base.maths import Array

Residuals = Callable[[Array], Array]

DIFFERENCE_STEP = 1e-7  # near the square root of the rounding error of a long integration
_RANK_CUTOFF = 1e-7  # a singular value under this share of the largest is the noise of the differences
_TOLERANCE = 1e-5  # the norm of the residuals at a root. At 1e-3 the example reference-escape costs 5% more.
_STEP_SHARES = (1.0, 0.4, 0.1)  # the shares of a Newton step that the line search tries: "fast capture"
_SUFFICIENT_DECREASE = 0.1  # the share of the residuals that a full step has to remove (Armijo's rule)
# These only end attempts that do not converge.
_MAX_ITERATIONS, _MAX_JACOBIANS = 25, 4
_MAX_HOMOTOPY_STEPS, _MIN_HOMOTOPY_STEP = 60, 2e-3


def find_root(
    residuals: Residuals, point: Array, jacobian: Array | None, wanted: Array | float = 0.0
) -> tuple[Array, Array | None] | None:
    """Solve `residuals` = `wanted` near `point`. Return the root, which was evaluated last, and the Jacobian there.

    The Jacobian is renewed by forward differences if there is none, or if its rank-one updates stop giving progress.
    """
    renewals = 0
    value = residuals(point) - wanted
    if not np.isfinite(value).all():
        return None
    for _ in range(_MAX_ITERATIONS):
        if norm(value) <= _TOLERANCE:
            return point, jacobian
        fresh = jacobian is None
        if jacobian is None:
            columns = [residuals(point + step) - wanted - value for step in DIFFERENCE_STEP * np.eye(len(point))]
            jacobian, renewals = np.column_stack(columns) / DIFFERENCE_STEP, renewals + 1
        if renewals > _MAX_JACOBIANS or not np.isfinite(jacobian).all():
            return None
        scale = norm(jacobian, axis=0)
        scale = np.maximum(scale, _RANK_CUTOFF * scale.max() or 1.0)
        newton = -np.linalg.lstsq(jacobian / scale, value, rcond=_RANK_CUTOFF)[0] / scale
        for share in _STEP_SHARES if fresh else _STEP_SHARES[:1]:
            step = share * newton
            trial = residuals(point + step) - wanted
            if norm(trial) < (1 - share * _SUFFICIENT_DECREASE) * norm(value):
                weighted = step * scale**2
                jacobian = jacobian + np.outer(trial - value - jacobian @ step, weighted) / (step @ weighted)
                point, value = point + step, trial
                break
        else:
            if fresh:
                return None
            jacobian = None
    return None


def solve_by_homotopy(residuals: Residuals, guess: Array, step: float) -> Array | None:
    """Find a root from a distant guess by the Newton homotopy: solve F(x) = (1 − τ) F(guess) as τ goes from 0 to 1.

    `step` is the first step in τ. It doubles after a success and shrinks after a failure. The predictor is a secant.
    """
    first_value = residuals(guess)
    root, jacobian, done, slope = guess, None, 0.0, np.zeros_like(guess)
    for _ in range(_MAX_HOMOTOPY_STEPS):
        tau = min(done + step, 1.0)
        found = find_root(residuals, root + (tau - done) * slope, jacobian, (1 - tau) * first_value)
        if found is None:
            if (step := (tau - done) / 3) < _MIN_HOMOTOPY_STEP:
                return None
        elif tau == 1:
            return found[0]
        else:
            slope = (found[0] - root) / (tau - done)
            (root, jacobian), done, step = found, tau, 2 * step
    return None
