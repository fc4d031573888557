"""Bounds on an expression, and the measure of how far a value violates them."""

import math
from dataclasses import dataclass

import numpy as np

from trajopt.base.maths import Array, Expr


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

    @property
    def _bounds(self) -> tuple[float, float]:
        return (self.lower, self.upper) if self.equals is None else (self.equals, self.equals)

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
