"""A stored solution of a user's class, opened without the user's code.

The result keeps what a built-in class can say of the problem. That is enough to fly the plan, and so to export and
plot it, unless the user's class changes the flight. It is never enough to judge the flight or to solve again.
"""

import math
from typing import Any, ClassVar, NoReturn

from pydantic_core import to_jsonable_python

from trajopt.base.errors import InputError
from trajopt.base.schema import InputModel, inner_table
from trajopt.io.registry import built_in, is_user_class, problem_class
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.method import Method
from trajopt.mission.problem import Problem
from trajopt.results.summary import to_json_types

_BASES: dict[str, type[Problem]] = {"problem": Problem, "low-thrust": LowThrustProblem}
_PROPAGATION_HOOKS = ("force", "force_model", "spacecraft_model", "fly")


class Placeholder:
    """Mixed into a built-in class. `stored` holds the scenario and the outline, to be written again as they were."""

    name: ClassVar[str]
    stored: ClassVar[tuple[dict[str, Any], Any]]
    miss_names: ClassVar[tuple[str, ...]]

    def check(self) -> None:
        """The user's class has checked its keys, perhaps by other rules."""

    def misses(self, _: Any) -> dict[str, float]:
        """The names say what was wanted, which the primer needs. The sizes are unknown, and so never pass."""
        return dict.fromkeys(self.miss_names, math.nan)

    def fly(self, plan: Any) -> Any:
        if self.stored[1]["changes_flight"]:
            raise needs_class_error(self.name, "to fly it, as it adds a force")
        return super().fly(plan)  # type: ignore[misc]


def describe_own_class(problem: Problem) -> dict[str, Any] | None:
    """What `make_placeholder` needs; `None` for a built-in problem."""
    own = [cls for cls in type(problem).__mro__[:-1] if is_user_class(cls) and cls not in Problem.__mro__]
    if not own:
        return None
    base = next(cls for cls in type(problem).__mro__ if issubclass(cls, Problem) and _stored_name(cls))
    return {
        "extends": _stored_name(base),
        "changes_flight": any(hook in vars(cls) for cls in own for hook in _PROPAGATION_HOOKS),
        "keys": _known_keys(problem, base),
    }


def make_placeholder(scenario: dict[str, Any], description: dict[str, Any], miss_names: tuple[str, ...]) -> Problem:
    extends = description["extends"]
    if extends not in _BASES and extends not in built_in():
        raise InputError(f"extends the unknown problem {extends!r:.60}", "own_class")
    base = _BASES.get(extends) or problem_class(extends)
    members = {
        "__module__": __name__,
        "name": str(scenario["problem"]),
        "unused_keys": (),
        "methods": {"none": __name__},
    }
    cls: Any = type("StandIn", (Placeholder, base), members)
    cls.stored, cls.miss_names = (scenario, description), miss_names
    return cls(**description["keys"])


def _stored_name(cls: type[Problem]) -> str | None:
    if not is_user_class(cls) and cls.name in built_in():
        return cls.name
    return next((name for name, base in _BASES.items() if base is cls), None)


def _known_keys(table: InputModel, base: type[InputModel]) -> dict[str, Any]:
    """Those of `base`'s keys that were given, or to which a subclass has given another default."""
    found = {}
    for key, field in base.model_fields.items():
        value = getattr(table, key)
        if value is None or key in ("method", "options") or value == field.get_default(call_default_factory=True):
            continue
        inner = inner_table(base, key)
        found[key] = _known_keys(value, inner) if inner else to_jsonable_python(to_json_types(value))
    return found


def needs_class_error(name: str, purpose: str) -> InputError:
    return InputError(f"{name!r:.60} is a problem of your own, whose class is needed {purpose}: give --load FILE.py")


def _refuse(problem: Problem, *_: Any) -> NoReturn:
    raise needs_class_error(problem.name, "to solve it")


METHOD = Method(_refuse, takes_guess=True)
