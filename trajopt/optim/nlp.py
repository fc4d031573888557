"""Declaring a nonlinear program by name, as a problem's `declare` does."""

import math

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from trajopt.base.errors import InputError
from trajopt.base.maths import Array, Expr, is_symbolic
from trajopt.base.quantities import without_units
from trajopt.optim.limit import Limit
from trajopt.optim.program import Block, Program, SymbolicFunctions


class Nlp:
    """The nonlinear program that `Problem.declare` fills with named variables, named constraints and an objective.

    Each is stated in its own units, and is divided by its scale before IPOPT sees it.
    """

    def __init__(self) -> None:
        self._symbols: list[ca.MX] = []
        self._expressions: list[ca.MX] = []
        self._variables: dict[str, Block] = {}
        self._constraints: dict[str, Block] = {}
        self._objective, self._objective_scale = ca.MX(0), 1.0

    def variable(
        self,
        name: str,
        guess: ArrayLike,
        *,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        scale: float | None = None,
    ) -> ca.MX:
        """Add a variable and return its CasADi symbol: a scalar, or a column as long as the guess.

        Args:
            name: its key in the `values` that `Problem.plan` receives.
            guess: where IPOPT starts, as a number or a list of them.
            lower, upper: its bounds, as numbers or as lists as long as the guess.
            scale: its typical size. By default it is the largest entry of the guess, or 1 if that is 0.
        """
        guess, lower, upper, scale = without_units((guess, lower, upper, scale), name)
        start = _as_numbers(guess)
        if name in self._variables or start.ndim > 1 or not start.size or not np.isfinite(start).all():
            raise InputError("needs a name of its own, and a finite number or a list of them as its guess", name)
        scale = _checked_scale(scale, name) or float(np.abs(start).max()) or 1.0
        bounds = _as_numbers(lower), _as_numbers(upper)
        if any(bound.shape not in ((), start.shape) or np.isnan(bound).any() for bound in bounds):
            raise InputError("needs bounds that are numbers, or lists as long as its guess", name)
        low, high = (np.broadcast_to(bound, start.shape) for bound in bounds)
        if (low > high).any():
            raise InputError("has its lower bound above its upper bound", name)
        self._variables[name] = Block(low / scale, high / scale, start / scale, scale)
        self._symbols.append(ca.MX.sym(name, start.size))
        return scale * self._symbols[-1]

    def constrain(
        self,
        name: str,
        value: Expr,
        *,
        lower: float = -math.inf,
        upper: float = math.inf,
        equals: float | None = None,
        scale: float | None = None,
    ) -> None:
        """Add a constraint, which holds every entry of an expression within bounds.

        Args:
            name: its key in `multipliers` and `breaches`, and its name in an error.
            value: an expression of the variables, or a list of them.
            lower, upper: its bounds, as single numbers.
            equals: the number that it has to equal, in place of bounds.
            scale: its typical size. By default it is the larger bound, or 1 if that is 0.
        """
        lower, upper, equals, scale = without_units((lower, upper, equals, scale), name)
        bounds = [_as_numbers(bound) for bound in (lower, upper, 0.0 if equals is None else equals)]
        if any(bound.ndim or np.isnan(bound) for bound in bounds):
            raise InputError("needs single numbers as bounds; subtract anything else from the value", name)
        limit = Limit(_as_column(value, name), lower, upper, equals, _checked_scale(scale, name))
        expression, low, high = limit.scaled()
        if name in self._constraints or low > high or (low, high) == (-math.inf, math.inf):
            raise InputError("needs a name of its own, and `equals` or bounds with lower below upper", name)
        ones = np.ones(expression.numel())
        self._constraints[name] = Block(low * ones, high * ones, 0 * ones, limit.unit)
        self._expressions.append(ca.densify(expression))

    def minimize(self, value: Expr, scale: float = 1.0) -> None:
        """Minimise the scalar expression `value`, whose typical size is `scale`. It replaces any earlier objective."""
        self._set_objective(value, _checked_scale(scale, "objective") or 1.0)

    def maximize(self, value: Expr, scale: float = 1.0) -> None:
        """Maximise the scalar expression `value`, whose typical size is `scale`. It replaces any earlier objective."""
        self._set_objective(value, -(_checked_scale(scale, "objective") or 1.0))

    def _set_objective(self, value: Expr, scale: float) -> None:
        if (column := _as_column(value, "objective")).numel() != 1:
            raise InputError(f"should be one number, not {column.numel()}", "objective")
        self._objective, self._objective_scale = ca.densify(column) / scale, scale

    def program(self) -> Program:
        if not self._symbols:
            raise InputError("the problem declares no variable")
        inputs = [ca.vertcat(*self._symbols), ca.MX.sym("p", 0)]
        outputs = [self._objective, ca.vertcat(*self._expressions)]
        nlp = ca.Function("nlp", inputs, outputs, ["x", "p"], ["f", "g"])
        return Program(
            SymbolicFunctions(nlp), self._variables, self._constraints, objective_scale=self._objective_scale
        )


def _as_numbers(value: object) -> Array:
    """The value as an array, or NaN if it is not plain numbers, as a symbol is not."""
    try:
        if isinstance(value, ca.DM):
            return value.full().squeeze()
        return np.array(math.nan) if is_symbolic(*_entries(value)) else np.asarray(value, float)
    except (TypeError, ValueError):
        return np.array(math.nan)


def _entries(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _as_column(value: Expr, name: str) -> ca.MX:
    """An expression, or a list of them, as one column."""
    try:
        return ca.vertcat(*(ca.vec(ca.MX(entry)) for entry in _entries(value)))
    except NotImplementedError:
        raise InputError("should be an expression of the variables, or a list of them", name) from None


def _checked_scale(scale: float | None, name: str) -> float | None:
    scale = without_units(scale, name)
    if scale is not None and ((size := _as_numbers(scale)).ndim or not 0 <= size < math.inf):
        raise InputError("needs a positive number as its scale", name)
    return scale
