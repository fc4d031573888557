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
_RESIDUAL = 1e-11  # relative error in time from which one more step is taken, which reaches rounding
_STALLED = 4e-16  # a step, over x, that is rounding
_MAX_STEPS = 80  # three or four are usual; each of the others at least halves a bracket


class Triangle(NamedTuple):
    """`gap` is 1 - λ² = c/s, kept apart because it would lose its digits on a short chord."""

    lam: Array
    gap: Array
    turns: Array  # whole revolutions

    def take(self, chosen: NDArray[np.intp]) -> Self:
        return type(self)(*(column[chosen] for column in self))

    def y(self, x: Array) -> Array:
        return np.sqrt(self.gap + (self.lam * x) ** 2)


def flight_time(x: Array, triangle: Triangle) -> tuple[Array, Array, Array, Array]:
    """T and its first three derivatives in x.

    T = (ψ - sin ψ + Mπ) / (1 - x²)^1.5 + (1 + λ)(y - x) / (1 - x²), in which no term is negative, so none cancels.
    """
    lam, gap, turns = triangle
    y, lam_x = triangle.y(x), lam * x
    energy = (1 - x) * (1 + x)
    root = np.maximum(np.sqrt(np.abs(energy)), 1e-50)  # the parabola itself is then a hyperbola, to rounding
    eta = np.where(lam_x > 0, gap / (y + lam_x), y - lam_x)
    sine = eta * root
    psi = np.arctan2(sine, lam + x * eta)
    if (hyperbolic := energy <= 0).any():
        psi[hyperbolic] = np.arcsinh(sine[hyperbolic])
    excess = np.abs(psi - sine)
    if (small := np.flatnonzero(psi * psi < _SERIES_BELOW)).size:
        square = psi[small] ** 2
        excess[small] = psi[small] * square * np.polyval(_SERIES, np.where(hyperbolic[small], square, -square))
    time = (excess + np.pi * turns) / (root * root * root) + (1 + lam) * np.where(
        x > 0, gap / (y + x), (y - x) / energy
    )

    ratio = lam / y
    cubed = 2 * lam * lam * ratio
    bend = gap * cubed / (y * y)
    first = (3 * time * x - 2 + cubed * x) / energy
    second = (3 * time + 5 * x * first + bend) / energy
    third = (7 * x * second + 8 * first - 3 * bend * ratio * ratio * x) / energy
    if (near := np.flatnonzero((np.abs(energy) < _NEAR_PARABOLA) & (x > 0) & (turns == 0))).size:
        first[near], second[near], third[near] = 0.4 * (lam[near] ** 5 - 1), 0.0, 0.0
    return time, first, second, third


def quickest(triangle: Triangle) -> tuple[Array, Array]:
    """The x and T of the quickest arc with one or more whole revolutions. Its two branches meet there."""

    def halley(x: Array, chosen: NDArray[np.intp]) -> tuple[Array, Array]:
        time, first, second, third = flight_time(x, triangle.take(chosen))
        return first / time, first * second / (second * second - first * third / 2)

    zero = np.zeros_like(triangle.lam)
    x = _root(halley, 1 / (1.5 * np.pi * (triangle.turns + 0.5)), zero, zero + 1)
    return x, flight_time(x, triangle)[0]


def solve_time(time: Array, triangle: Triangle, long_period: bool) -> Array:
    """The x at which the flight takes `time`; NaN where that is too short for the revolutions."""
    x, low, high = _direct_guess(time, triangle), np.full_like(time, -1.0), np.full_like(time, np.inf)
    slope = np.full_like(time, -1.0)
    x[triangle.turns > 0] = np.nan
    if (many := np.flatnonzero((triangle.turns > 0) & (time > np.pi * triangle.turns))).size:
        laps, wanted = np.pi * triangle.turns[many], time[many]
        middle, least = quickest(triangle.take(many))
        ratio = np.cbrt(8 * wanted / laps if long_period else (laps + np.pi) / (8 * wanted)) ** 2
        low[many], high[many], slope[many] = (middle, 1.0, 1.0) if long_period else (-1.0, middle, -1.0)
        x[many] = np.where(wanted >= least, (ratio - 1) / (ratio + 1), np.nan)

    def householder(x: Array, chosen: NDArray[np.intp]) -> tuple[Array, Array]:
        wanted = time[chosen]
        found, first, second, third = flight_time(x, triangle.take(chosen))
        late, square = found - wanted, first * first
        step = late * (square - late * second / 2) / (first * (square - late * second) + third * late * late / 6)
        return slope[chosen] * late / wanted, step

    return _root(householder, x, low, high)


def _direct_guess(time: Array, triangle: Triangle) -> Array:
    """With no whole revolution: from the times of the least-energy ellipse and of the parabola."""
    lam, root = triangle.lam, np.sqrt(triangle.gap)
    cube = lam * lam * lam
    least_energy, parabolic = np.arctan2(root, lam) + lam * root, 2 / 3 * (1 - cube)
    power = np.where(time > least_energy, 2 / 3, math.log(2) / np.log(least_energy / parabolic))
    fast = 2.5 * parabolic * (parabolic - time) / (time * (1 - cube * lam * lam)) + 1
    return np.where(time < parabolic, fast, np.exp(power * np.log(least_energy / time)) - 1)


def _root(
    advance: Callable[[Array, NDArray[np.intp]], tuple[Array, Array]], guess: Array, low: Array, high: Array
) -> Array:
    """Roots of rising functions, each kept inside its bracket. `advance` gives the residual and the step to take off.

    Only the entries that have not converged are carried on. A guess of NaN stays NaN.
    """
    roots = np.full_like(guess, np.nan)
    chosen = np.flatnonzero(np.isfinite(guess))
    x, low, high = guess[chosen], low[chosen], high[chosen]
    x = np.where((low < x) & (x < high), x, _between(low, high))
    for _ in range(_MAX_STEPS):
        if not chosen.size:
            break
        residual, step = advance(x, chosen)
        low, high = np.where(residual < 0, x, low), np.where(residual < 0, high, x)
        new, close = x - step, np.abs(residual) < _RESIDUAL
        if (stray := np.flatnonzero(~((low <= new) & (new <= high)))).size:
            new[stray] = np.where(close[stray], x[stray], _between(low[stray], high[stray]))
        done = close | (np.abs(new - x) <= _STALLED * np.abs(x))
        x = new
        if done.any():
            roots[chosen[done]] = x[done]
            left = np.flatnonzero(~done)
            chosen, x, low, high = chosen[left], x[left], low[left], high[left]
    return roots


def _between(low: Array, high: Array) -> Array:
    return np.where(np.isfinite(high), (low + high) / 2, 2 * low + 2)
