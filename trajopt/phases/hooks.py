"""Calling a user's hooks with symbols, so that a mistake in one is told in the user's own words."""

import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.errors import InputError
from trajopt.optim.limit import Limit
from trajopt.phases.model import Limits
from trajopt.phases.variables import as_column

_BRANCH = (
    "asks `if`, `min`, `max`, `and` or `or` of a symbol{}; write casadi.if_else, fmin or fmax, or begin a new phase"
)
_NOT_A_NUMBER = (
    "is not a number. Functions of `math` make that of a symbol, so write casadi.sin for math.sin, and so on"
)


class Row(NamedTuple):
    """One bounded expression. A `scale` of NaN is to be found from its gradient."""

    name: str
    value: ca.SX
    lower: float
    upper: float
    scale: float = math.nan


def call(what: str, hook: Callable[..., Any], *arguments: Any) -> Any:
    """Call a hook, which `what` names."""
    try:
        return hook(*arguments)
    except InputError as error:
        raise InputError(f"{what}{_line(error)}: {error}") from None
    except Exception as error:
        if "truth value" not in str(error):
            raise
        raise InputError(f"{what} {_BRANCH.format(_line(error))}") from None


def _line(error: BaseException) -> str:
    """The last line of the user's that the error passed through."""
    for frame, number in reversed(list(traceback.walk_tb(error.__traceback__))):
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in ("trajopt", "casadi", "numpy", "pydantic"):
            return f" (line {number})"
    return ""


def checked(value: ca.SX, what: str) -> ca.SX:
    """Refuse an expression that holds a constant NaN."""
    function = ca.Function("constants", ca.symvar(value), [value])
    constants = (n for n in range(function.n_instructions()) if function.instruction_id(n) == ca.OP_CONST)
    if any(math.isnan(function.instruction_constant(n)) for n in constants):
        raise InputError(f"{what} {_NOT_A_NUMBER}")
    return value


def as_scalar(value: Any, what: str) -> ca.SX:
    """What a hook returns, checked to be one number or expression."""
    if (column := checked(as_column(value, what), what)).numel() != 1:
        raise InputError(f"{what} should be one number, and has {column.numel()}")
    return column


def limit_rows(limits: Any, what: str) -> list[Row]:
    """A row for each component of each of a hook's limits."""
    if not isinstance(limits, Mapping) or not all(isinstance(limit, Limit) for limit in limits.values()):
        raise InputError(f"{what} should return a dictionary of Limit by name, as {{'low': Limit(x.h, lower=0)}}")
    rows = []
    for name, limit in limits.items():
        label = f"{what}: {name}"
        values = checked(as_column(limit.value, label), label)
        try:
            lower, upper = (
                np.broadcast_to(np.asarray(bound, float).ravel(), values.numel()) for bound in limit._bounds
            )
        except (TypeError, ValueError, RuntimeError):
            lower = upper = np.array([np.nan])
        if not (lower <= upper).all() or not (np.isfinite(lower) | np.isfinite(upper)).any():
            advice = "needs numbers as its bounds, the lower one first; move any symbol into its value"
            raise InputError(f"{label} {advice}")
        if values.is_constant():
            raise InputError(f"{label} depends on no state or control")
        bounds = np.abs([lower, upper])
        scale = limit.scale or bounds[np.isfinite(bounds)].max() or math.nan
        rows += [Row(str(name), values[n], lower[n], upper[n], scale) for n in range(values.numel())]
    return rows


def as_limits(rows: Sequence[Row], inputs: list[ca.SX]) -> Limits:
    """Gather rows into one function of these inputs, with its bounds."""
    function = ca.Function("limits", inputs, [ca.densify(ca.vertcat(ca.SX(0, 1), *(row.value for row in rows)))])
    lower, upper, scales = np.array([row[2:] for row in rows], float).reshape(-1, 3).T
    return Limits(function, [row.name for row in rows], lower, upper, scales)
