"""The kinds of state and control, and the packing of named values into one vector."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from trajopt.base.errors import InputError, suggest
from trajopt.base.hints import suggest_key
from trajopt.base.maths import Array, Expr, is_symbolic
from trajopt.base.quantities import without_units

TIME, COST = "t", "running cost"  # the states that every phase has besides its own
_NOISE = 1e-8  # a variable that never exceeds this is taken to be 0, and so does not give its own scale


@dataclass(frozen=True)
class Free:
    """In place of a number: the optimiser chooses it.

    Args:
        lower, upper: its bounds.
        guess: where to start. By default that is between the bounds.
    """

    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf
    guess: ArrayLike | None = None


@dataclass(frozen=True)
class Vector:
    """A state, a control or a parameter with several components.

    Args:
        size: their number.
        lower, upper: the bounds on each, which hold along the whole phase.
        scale: its typical size. By default that is taken from the guess, and then from each solution.
    """

    size: int = 3
    _: KW_ONLY
    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf
    scale: float | None = None


class Scalar(Vector):
    """A state, a control or a parameter that is one number. The arguments are as for `Vector`."""

    def __init__(self, lower: float = -math.inf, upper: float = math.inf, *, scale: float | None = None) -> None:
        super().__init__(1, lower=lower, upper=upper, scale=scale)


class Direction(Vector):
    """A control that is a unit vector of `size` components."""

    def __init__(self, size: int = 3) -> None:
        super().__init__(size, scale=1.0)


class Named(Mapping[str, Any]):
    """Values by name, as attributes or as items. `t_s` is another name for `t`."""

    def __init__(self, values: Mapping[str, Any], kind: str) -> None:
        self._values, self._kind = values, kind

    def __getitem__(self, name: str) -> Any:
        if (key := TIME if name == "t_s" else name) not in self._values:
            known = [key for key in self._values if key != COST]
            advice = (suggest if self._kind == "phase" else suggest_key)(str(name), known)
            raise _Unknown(f"there is no {self._kind} called {name!r:.40}; {advice}")
        return self._values[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Any:
        return (name for name in self._values if name != COST)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return repr(dict(self))


class _Unknown(InputError, KeyError):
    """It is a `KeyError` too, so that `in` and `get` work on `Named`."""

    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each named variable lies in a vector. `kind` is the word for one in a message."""

    variables: Mapping[str, Vector]
    kind: str

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(variable.size for variable in self.variables.values())]).tolist()
        return {name: slice(*ends[n : n + 2]) for n, name in enumerate(self.variables)}

    @cached_property
    def size(self) -> int:
        return sum(variable.size for variable in self.variables.values())

    @cached_property
    def bounds(self) -> Array:
        """A row of lower bounds, and one of upper bounds."""
        found = np.zeros((2, self.size))
        for name, variable in self.variables.items():
            for row, bound in enumerate((variable.lower, variable.upper)):
                found[row, self.slices[name]] = self.numbers(name, bound, "a bound")
        return found

    @cached_property
    def directions(self) -> list[slice]:
        return [self.slices[name] for name, variable in self.variables.items() if isinstance(variable, Direction)]

    def index(self, names: Any) -> list[int]:
        """The places in the vector of every component of these variables."""
        return [place for name in names for place in range(self.slices[name].start, self.slices[name].stop)]

    def unpack(self, vector: Expr) -> Named:
        """Name the parts of a CasADi column, or of an array's last axis. A scalar loses that axis."""
        if isinstance(vector, np.ndarray):
            parts = {name: vector[..., at] for name, at in self.slices.items()}
            return Named({name: x[..., 0][()] if x.shape[-1] == 1 else x for name, x in parts.items()}, self.kind)
        return Named({name: vector[at] for name, at in self.slices.items()}, self.kind)

    def check_names(self, values: Any, what: str) -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"{what} should be a dictionary by the names of the {self.kind}s, not {values!r:.60}")
        for name in values:
            if name not in self.variables:
                known = [key for key in self.variables if key != COST]
                advice = suggest_key(str(name), known, values[name])
                raise InputError(f"{what} has {name!r:.40}, which is no {self.kind}; {advice}")

    def column(self, name: str, value: Any, what: str) -> ca.SX:
        """A variable's value as a CasADi column. A number stands for each component."""
        column, size = as_column(value, f"{what} for {name}"), self.variables[name].size
        if column.numel() != size and (column.numel() != 1 or is_symbolic(value)):
            raise InputError(f"{what} for {name} has {column.numel()} components, and {name} has {size}")
        return ca.repmat(column, size // column.numel())

    def numbers(self, name: str, value: Any, what: str) -> Array:
        """The same as an array."""
        size, value = self.variables[name].size, without_units(value, name)
        try:
            array = np.broadcast_to(np.asarray(value, float).ravel(), size)
        except (TypeError, ValueError):
            array = np.array([np.nan])
        if np.isnan(array).any():
            wanted = "a number" if size == 1 else f"{size} numbers"
            raise InputError(f"{what} for {name} should be {wanted}, not {value!r:.60}")
        return array

    def rows(self, name: str, value: Any, what: str) -> Array:
        """One value of a variable, or a list of values, as rows."""
        depth = 1 if self.variables[name].size == 1 else 2
        is_list = isinstance(value, list | tuple | np.ndarray) and len(value) and np.ndim(value[0]) + 1 >= depth
        return np.array([self.numbers(name, one, what) for one in (value if is_list else [value])])

    def scales(self, rows: Array) -> Array:
        """Each variable's stated scale, or else its greatest size in some rows, or else that of its bounds, or 1."""
        found = np.ones(self.size)
        for name, at in self.slices.items():
            sizes, bounds = np.linalg.norm(rows[:, at], axis=1), np.abs(self.bounds[:, at])
            largest, widest = (values[np.isfinite(values)].max(initial=0.0) for values in (sizes, bounds))
            found[at] = self.variables[name].scale or (largest if largest > _NOISE else widest) or 1.0
        return found


def range_without_units(value: Any, key: str, like: str | None = None) -> Any:
    """A number, a list or a `Free`, with any Astropy quantity converted as `without_units` does."""
    if isinstance(value, Free):
        return Free(*without_units((value.lower, value.upper, value.guess), key, like))
    return without_units(value, key, like)


def within(lower: Array, upper: Array) -> Array:
    """The middle of two bounds, or where one is missing, the value nearest to 0."""
    is_closed = np.isfinite(lower) & np.isfinite(upper)
    return np.where(is_closed, np.where(is_closed, [lower, upper], 0).mean(axis=0), np.clip(0, lower, upper))


def as_column(value: Any, what: str) -> ca.SX:
    """A user's number, list or expression as a CasADi column. `what` names it in an error."""
    value = without_units(value, what, "")
    try:
        return ca.vec(ca.SX(ca.vertcat(*value) if isinstance(value, list | tuple) else value))
    except (NotImplementedError, RuntimeError, TypeError):
        raise InputError(f"{what} should be a number or a CasADi expression, not {value!r:.60}") from None


def declared(variables: Any, what: str) -> dict[str, Vector]:
    """Check a user's declaration. A list of names stands for unbounded scalars."""
    if isinstance(variables, list | tuple):
        variables = {name: Scalar() for name in variables}
    if not isinstance(variables, Mapping):
        raise InputError(f"{what} should be a list of names, or a dictionary such as {{'h': Scalar(lower=0)}}")
    found = {}
    for name, variable in variables.items():
        if (
            not (isinstance(name, str) and name.isidentifier())
            or name[0] == "_"
            or name in (TIME, "t_s", *dir(Mapping))
        ):
            raise InputError(f"{what} cannot have the name {name!r:.40}; choose another")
        if not (isinstance(variable, Vector) and isinstance(variable.size, int) and variable.size > 0):
            raise InputError(f"{what}: {name} should be a Scalar, a Vector or a Direction, not {variable!r:.60}")
        if not isinstance(variable, Direction):
            lower, upper, scale = without_units((variable.lower, variable.upper, variable.scale), name)
            variable = Vector(variable.size, lower=lower, upper=upper, scale=scale)
        if variable.scale is not None and not 0 < variable.scale < math.inf:
            raise InputError(f"{what}: the scale of {name} should be positive")
        if (np.diff(Layout({name: variable}, "").bounds, axis=0) < 0).any():
            raise InputError(f"{what}: the lower bound of {name} is above its upper one")
        found[name] = variable
    return found
