"""The variables that dynamics declare and the values that a sequence states, checked and as numbers."""

import math
from typing import Any

import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.events import Arrive, Depart
from trajopt.phases.variables import (
    TIME,
    Direction,
    Free,
    Layout,
    Vector,
    declared,
    within,
)


def declared_by(dynamics: Dynamics, part: str) -> dict[str, Vector]:
    """The "states", the "parameters" or the "controls" of some dynamics, by name."""
    found = declared(getattr(dynamics, part), what := f"{type(dynamics).__name__}.{part}")
    if part != "controls" and any(isinstance(variable, Direction) for variable in found.values()):
        raise InputError(f"{what} cannot hold a Direction, which is a control; use a Vector")
    return found


def value_range(layout: Layout, name: str, value: Any, what: str) -> Array:
    """Rows of the least, the greatest and a guess of a number or of `Free`."""
    free = value if isinstance(value, Free) else Free(value, value)
    lower, upper = (layout.numbers(name, bound, what) for bound in (free.lower, free.upper))
    if not ((lower <= upper) & (lower < math.inf) & (upper > -math.inf)).all():
        raise InputError(f"{what} for {name} should be finite, or have its lower bound below its upper one")
    guess = within(lower, upper) if free.guess is None else layout.numbers(name, free.guess, what)
    return np.array([lower, upper, np.clip(guess, lower, upper)])


def stated_ranges(condition: Depart | Arrive, states: Layout) -> dict[str, Array]:
    """The `value_range` of each state that a condition names."""
    values = {TIME if name == "t_s" else name: value for name, value in condition.states.items()}
    states.check_names(values, what := type(condition).__name__)
    return {name: value_range(states, name, value, f"the value in {what}") for name, value in values.items()}
