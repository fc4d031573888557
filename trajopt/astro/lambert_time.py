"""Lambert's time equation in Lancaster and Blanchard's variables, and its roots, over flat arrays.

With chord c and semi-perimeter s, a geometry is λ = ±√(1 - c/s), negative the long way round, and a time is
T = t √(2μ/s³). The unknown x gives a = s / 2(1 - x²): an ellipse within ±1, a parabola at 1, a hyperbola beyond.
The derivatives and the first guesses are those of Izzo, "Revisiting Lambert's problem" (2015).
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from trajopt.base.maths import Array

_SERIES_BELOW = 0.25  # ψ² under which ψ - sin ψ loses digits
_SERIES = [1 / math.factorial(2 * n + 3) for n in reversed(range(7))]  # exact to rounding up to there
_NEAR_PARABOLA = 1e-4  # |1 - x²| under which the derivatives are 0/0, and the parabola's slope serves instead
_TIME_TOLERANCE = 1e-11  # relative error in time from which one more step is taken, which reaches rounding
_MIN_STEP = 4e-16  # a step, over x, that is only rounding
_MAX_STEPS = 80  # three or four are usual; each of the others at least halves a bracket


class Geometry(NamedTuple):
    """What the time equation depends on, with an entry for each arc."""

    lam: Array
    c_over_s: Array  # 1 - λ², kept apart because it would lose its digits on a short chord
    turns: Array  # whole revolutions

    def take(self, active: NDArray[np.intp]) -> Self:
        return type(self)(*(column[active] for column in self))

    def y(self, x: Array) -> Array:
        return np.sqrt(self.c_over_s + (self.lam * x) ** 2)


def flight_time(x: Array, geometry: Geometry) -> tuple[Array, Array, Array, Array]:
    """The time T at x, and its first three derivatives in x.

    T = (ψ - sin ψ + Mπ) / (1 - x²)^1.5 + (1 + λ)(y - x) / (1 - x²), in which no term is negative, so none cancels.
    """
    lam, c_over_s, turns = geometry
    y, lam_x = geometry.y(x), lam * x
    energy = (1 - x) * (1 + x)
    root = np.maximum(np.sqrt(np.abs(energy)), 1e-50)  # the parabola itself is then a hyperbola, to rounding
    eta = np.where(lam_x > 0, c_over_s / (y + lam_x), y - lam_x)
    sine = eta * root
    psi = np.arctan2(sine, lam + x * eta)
    if (hyperbolic := energy <= 0).any():
        psi[hyperbolic] = np.arcsinh(sine[hyperbolic])
    excess = np.abs(psi - sine)
    if (small := np.flatnonzero(psi * psi < _SERIES_BELOW)).size:
        square = psi[small] ** 2
        excess[small] = psi[small] * square * np.polyval(_SERIES, np.where(hyperbolic[small], square, -square))
    second_term = (1 + lam) * np.where(x > 0, c_over_s / (y + x), (y - x) / energy)
    time = (excess + np.pi * turns) / (root * root * root) + second_term

    ratio = lam / y
    cubed = 2 * lam * lam * ratio
    y_term = c_over_s * cubed / (y * y)
    first = (3 * time * x - 2 + cubed * x) / energy
    second = (3 * time + 5 * x * first + y_term) / energy
    third = (7 * x * second + 8 * first - 3 * y_term * ratio * ratio * x) / energy
    if (near := np.flatnonzero((np.abs(energy) < _NEAR_PARABOLA) & (x > 0) & (turns == 0))).size:
        first[near], second[near], third[near] = 0.4 * (lam[near] ** 5 - 1), 0.0, 0.0
    return time, first, second, third


def minimum_time(geometry: Geometry) -> tuple[Array, Array]:
    """The x and T of the quickest arc with whole revolutions, where the two branches meet, by Halley's method."""

    def halley(x: Array, active: NDArray[np.intp]) -> tuple[Array, Array]:
        time, first, second, third = flight_time(x, geometry.take(active))
        return first / time, first * second / (second * second - first * third / 2)

    zero = np.zeros_like(geometry.lam)
    x = _find_roots(halley, 1 / (1.5 * np.pi * (geometry.turns + 0.5)), zero, zero + 1)
    return x, flight_time(x, geometry)[0]


def solve_time(time: Array, geometry: Geometry, long_period: bool) -> Array:
    """Solve T(x) = `time` by Householder's method. x is NaN where the time is too short for the revolutions."""
    x, low, high = _direct_guess(time, geometry), np.full_like(time, -1.0), np.full_like(time, np.inf)
    slope = np.full_like(time, -1.0)
    x[geometry.turns > 0] = np.nan
    if (many := np.flatnonzero((geometry.turns > 0) & (time > np.pi * geometry.turns))).size:
        m_pi, target = np.pi * geometry.turns[many], time[many]
        middle, least = minimum_time(geometry.take(many))
        ratio = np.cbrt(8 * target / m_pi if long_period else (m_pi + np.pi) / (8 * target)) ** 2
        low[many], high[many], slope[many] = (middle, 1.0, 1.0) if long_period else (-1.0, middle, -1.0)
        x[many] = np.where(target >= least, (ratio - 1) / (ratio + 1), np.nan)

    def householder(x: Array, active: NDArray[np.intp]) -> tuple[Array, Array]:
        target = time[active]
        found, first, second, third = flight_time(x, geometry.take(active))
        error, square = found - target, first * first
        step = error * (square - error * second / 2) / (first * (square - error * second) + third * error * error / 6)
        return slope[active] * error / target, step

    return _find_roots(householder, x, low, high)


def _direct_guess(time: Array, geometry: Geometry) -> Array:
    """A first x for no whole revolution, from the times of the minimum-energy ellipse and of the parabola."""
    lam, root = geometry.lam, np.sqrt(geometry.c_over_s)
    cube = lam * lam * lam
    least_energy, parabolic = np.arctan2(root, lam) + lam * root, 2 / 3 * (1 - cube)
    power = np.where(time > least_energy, 2 / 3, math.log(2) / np.log(least_energy / parabolic))
    fast = 2.5 * parabolic * (parabolic - time) / (time * (1 - cube * lam * lam)) + 1
    return np.where(time < parabolic, fast, np.exp(power * np.log(least_energy / time)) - 1)


def _find_roots(
    iterate: Callable[[Array, NDArray[np.intp]], tuple[Array, Array]], guess: Array, low: Array, high: Array
) -> Array:
    """Find the roots of rising functions, bisecting wherever an iteration would leave its bracket.

    `iterate` gives the residual and the step to subtract, for the entries that have not converged. A NaN stays NaN.
    """
    roots = np.full_like(guess, np.nan)
    active = np.flatnonzero(np.isfinite(guess))
    x, low, high = guess[active], low[active], high[active]
    x = np.where((low < x) & (x < high), x, _bisect(low, high))
    for _ in range(_MAX_STEPS):
        if not active.size:
            break
        residual, step = iterate(x, active)
        low, high = np.where(residual < 0, x, low), np.where(residual < 0, high, x)
        new, close = x - step, np.abs(residual) < _TIME_TOLERANCE
        if (outside := np.flatnonzero(~((low <= new) & (new <= high)))).size:
            new[outside] = np.where(close[outside], x[outside], _bisect(low[outside], high[outside]))
        done = close | (np.abs(new - x) <= _MIN_STEP * np.abs(x))
        x = new
        if done.any():
            roots[active[done]] = x[done]
            left = np.flatnonzero(~done)
            active, x, low, high = active[left], x[left], low[left], high[left]
    return roots


def _bisect(low: Array, high: Array) -> Array:
    """The middle of each bracket, or a step outwards if it has no upper end."""
    return np.where(np.isfinite(high), (low + high) / 2, 2 * low + 2)
