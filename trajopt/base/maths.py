"""Types and small helpers that let one formula serve numbers, arrays and CasADi symbols."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from trajopt.base.errors import InputError
from trajopt.base.quantities import without_units

Array: TypeAlias = NDArray[np.float64]
Expr: TypeAlias = Any  # a number, an array or a CasADi expression

TAU = 2 * np.pi


def as_array(values: Any, key: str, like: str | None = None) -> Array:
    """A user's numbers as an array of floats in the unit of `key` or of `like`, or an `InputError` that names `key`."""
    values = without_units(values, key, like)
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError("should be numbers", key) from None


def is_symbolic(*values: Expr) -> bool:
    return any(isinstance(value, ca.SX | ca.MX) for value in values)


def math_module(*values: Expr) -> Any:
    """CasADi if any value is one of its matrices, else NumPy: both spell sin, sqrt, arctan2 and so on alike."""
    return ca if any(isinstance(value, ca.SX | ca.MX | ca.DM) for value in values) else np


def stack(*components: Expr) -> Expr:
    """A vector of the components: a CasADi column, or an array with the components along its first axis."""
    if math_module(*components) is ca:
        return ca.vertcat(*components)
    return np.array(np.broadcast_arrays(*components), float)


def wrap(angle: Expr) -> Expr:
    """Wrap an angle into [-π, π]."""
    m = math_module(angle)
    return m.arctan2(m.sin(angle), m.cos(angle))


def unit(vector: Expr) -> Expr:
    """Normalise a CasADi column, or each vector along an array's last axis."""
    if math_module(vector) is ca:
        return vector / ca.norm_2(vector)
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def smooth_norm(vector: Expr) -> Expr:
    """The length of a CasADi column, raised by at most 1e-9 so that it has a derivative at zero."""
    return ca.sqrt(ca.sumsqr(vector) + 1e-18)


def local_axes(r: Expr, v: Expr) -> Expr:
    """The RTN frame: the matrix whose columns are the radial, along-track and normal unit vectors.

    Args:
        r, v: position and velocity in any units, as CasADi columns or arrays. Rows of states give a stack of matrices.
    """
    if math_module(r, v) is ca:
        radial, normal = unit(r), unit(ca.cross(r, v))
        return ca.horzcat(radial, ca.cross(normal, radial), normal)
    radial, normal = unit(r), unit(np.cross(r, v))
    return np.stack([radial, np.cross(normal, radial), normal], axis=-1)


def to_rtn(r: Array, v: Array, vectors: Array) -> Array:
    """The radial, along-track and normal components of a vector, or of a row of `vectors` at each row of states."""
    return np.einsum("...ij,...i->...j", local_axes(r, v), vectors)


def axes_about(pole: Array) -> Array:
    """Right-handed axes, as columns, whose third is `pole`; the identity where that is z."""
    pole = unit(np.asarray(pole, float))
    reference = np.eye(3)[0 if abs(pole[0]) < 0.9 else 1]
    first = unit(reference - (reference @ pole) * pole)
    return np.column_stack([first, np.cross(pole, first), pole])


def horner(coefficients: Iterable[Expr], x: Expr) -> Expr:
    """A polynomial by Horner's rule, with the highest power first."""
    value, *rest = coefficients
    for coefficient in rest:
        value = value * x + coefficient
    return value


def running_sum(steps: Array) -> Array:
    """The sum of the steps at each of their boundaries, starting with 0."""
    return np.append(0.0, np.cumsum(steps))


def midpoints(values: Array) -> Array:
    """The mean of each two consecutive values, or rows. Times the steps between them, it is the trapezoidal rule."""
    return (values[1:] + values[:-1]) / 2


def interpolate(x: Array, known_x: Array, known: Array) -> Array:
    """Linear interpolation of each column of `known`."""
    return np.column_stack([np.interp(x, known_x, column) for column in known.T])


def locate_extrema(slope: Callable[[Array], Array], low: Array, high: Array, at_low: Array, at_high: Array) -> Array:
    """Find where `slope` is zero in each bracket by false position, given its values at the brackets' ends."""
    for _ in range(2):  # a quantity is flat at its extremum, so these steps and the last give its value amply
        x = low + (high - low) * at_low / (at_low - at_high)
        at_x = slope(x)
        low, at_low, high, at_high = np.where(at_x * at_low > 0, [x, at_x, high, at_high], [low, at_low, x, at_x])
    return low + (high - low) * at_low / (at_low - at_high)


class BufferedFunction:
    """A CasADi function bound to fixed arrays, for loops that call it too often to convert its arguments."""

    def __init__(self, function: ca.Function) -> None:
        self.symbolic = function
        self._arguments = [np.empty(function.nnz_in(n)) for n in range(function.n_in())]
        self._result = np.empty(function.nnz_out(0))
        self._buffer, self._run = function.buffer()
        for n, array in enumerate(self._arguments):
            self._buffer.set_arg(n, array.data)
        self._buffer.set_res(0, self._result.data)

    def __call__(self, *values: Array | float) -> Array:
        for array, value in zip(self._arguments, values, strict=True):
            array[:] = value
        self._run()
        return self._result.copy()

    def repeat(self, value: Array, times: int) -> Array:
        """Apply a function of one argument to its own result, so many times."""
        self._result[:] = value
        for _ in range(times):
            self._arguments[0][:] = self._result
            self._run()
        return self._result.copy()
