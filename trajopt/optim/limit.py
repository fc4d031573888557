"""Bounds on an expression, and the measure of how far a value violates them."""

import math
from dataclasses import dataclass

import numpy as np

from trajopt.base.maths import Array, Expr
from trajopt.base.quantities import without_units


@dataclass(frozen=True)
class Limit:
    """Bounds on an expression, as the hooks `path_constraints` and `end_constraints` return them.

    Args:
        value: a CasADi expression of the state, in any units.
        lower, upper: its bounds, in the same units.
        equals: the value that it has to take, in place of bounds.
        scale: the size over which a violation is measured. By default it is the larger bound, or 1 if that is 0.
    """

    value: Expr
    lower: float = -math.inf
    upper: float = math.inf
    equals: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "equals", "scale"):  # the value's unit is unknown, so a quantity is refused
            object.__setattr__(self, name, without_units(getattr(self, name), f"Limit.{name}"))

    @property
    def _bounds(self) -> tuple[float, float]:
        return (self.lower, self.upper) if self.equals is None else (self.equals, self.equals)

    def _breach(self, values: Array) -> float:
        """How far the worst of some values of the expression lies outside the bounds, over the scale."""
        return breach(values, *self._bounds) / self.unit

    @property
    def unit(self) -> float:
        return self.scale or max((abs(bound) for bound in self._bounds if math.isfinite(bound)), default=0.0) or 1.0

    def scaled(self) -> tuple[Expr, float, float]:
        """The expression, the lower bound and the upper bound, each over the scale."""
        lower, upper = self._bounds
        return self.value / self.unit, lower / self.unit, upper / self.unit


def breach(values: Array, lower: Expr, upper: Expr) -> float:
    """How far the worst of `values` lies outside its bounds; infinite if any is not a number."""
    worst = float(np.max(np.maximum(lower - values, values - upper), initial=0.0))
    return worst if np.isfinite(values).all() else math.inf
