"""A vector of polynomials on consecutive segments of equal width, which takes a symbol or numbers."""

from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from trajopt.base.maths import Array, Expr, horner, math_module
from trajopt.base.vectorised.lookup import Lookup

_MAX_OVERHANG = 1.5  # past either end the last polynomial is followed to here, and then held


def fitting_points(degree: int) -> Array:
    """The Chebyshev-Lobatto points on [-1, 1]. They include both ends, so that neighbouring segments meet."""
    return -np.cos(np.pi * np.arange(degree + 1) / degree)


def fitting_grid(width: float, segments: ArrayLike, degree: int) -> Array:
    """The `fitting_points` of some segments, with a row for each. Segment n runs from n to n + 1 times the width."""
    return width * np.add.outer(segments, (1 + fitting_points(degree)) / 2)


def fit(values: Array) -> Array:
    """The coefficients of the polynomials through `values[segment, point, component]` at the `fitting_points`."""
    return np.linalg.solve(np.vander(fitting_points(values.shape[1] - 1)), values).astype(float)


class Piecewise:
    """`coefficients[segment, power, component]` has the highest power first, in a variable that runs from -1 to 1."""

    def __init__(self, start: float, width: float, coefficients: Array) -> None:
        self.start, self.width, self.coefficients = start, width, coefficients

    def __reduce__(self) -> tuple[type, tuple[float, float, Array]]:
        """A copy makes its own lookup, which has to be known to its process."""
        return Piecewise, (self.start, self.width, self.coefficients)

    @property
    def end(self) -> float:
        return self.start + self.width * len(self.coefficients)

    def __call__(self, x: Expr) -> Expr:
        """A column for a symbol, and otherwise an array with the components along its first axis."""
        m, place = math_module(x), (x - self.start) / self.width
        segment = m.fmin(m.fmax(m.floor(place), 0), len(self.coefficients) - 1)
        local = m.fmin(m.fmax(2 * (place - segment) - 1, -_MAX_OVERHANG), _MAX_OVERHANG)
        if m is ca:
            powers = ca.vertsplit(self._lookup(segment), self.coefficients.shape[2])
        else:
            powers = np.moveaxis(self.coefficients[np.asarray(segment, int)], (-2, -1), (0, 1))
        return horner(powers, local)

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self.coefficients.reshape(len(self.coefficients), -1))
