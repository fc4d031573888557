"""The problem that stands in for a user's class when a result file is opened without the user's code.

The file keeps the keys that the nearest built-in class knows. That is enough to propagate the plan, and so to export
and plot it, unless the user's class changes the forces or the engine. It is never enough to validate or to solve.
"""

import math
from typing import Any, ClassVar, NoReturn

from pydantic_core import to_jsonable_python

from trajopt.base.errors import InputError
from trajopt.base.schema import InputModel, inner_table, listed_table
from trajopt.io.registry import is_user_class, problem_class
from trajopt.io.scenario import to_scenario
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.method import Method
from trajopt.mission.problem import Problem
from trajopt.mission.statement import Statement
from trajopt.models.spacecraft import has_own_engine
from trajopt.problems import BUILT_IN
from trajopt.results.summary import to_json_types

_BASES: dict[str, type[Problem]] = {"problem": Problem, "low-thrust": LowThrustProblem}
_PROPAGATION_HOOKS = ("force", "force_model", "spacecraft_model", "fly")


class Placeholder:
    """A mixin that makes a built-in class stand in for a user's subclass of it."""

    name: ClassVar[str]
    stored: ClassVar[tuple[dict[str, Any], Any]]  # `scenario` and `own_class`, to be written again as they were
    miss_names: ClassVar[tuple[str, ...]]

    def check(self) -> None:
        """Check nothing: the user's class has checked its keys, perhaps by other rules."""

    def misses(self, _: Any) -> dict[str, float]:
        """The stored names, which tell the primer what was targeted, each with a NaN that never passes."""
        return dict.fromkeys(self.miss_names, math.nan)

    def fly(self, plan: Any) -> Any:
        if self.stored[1]["changes_flight"]:
            raise needs_class_error(self.name, "to fly it, as it adds a force or an engine")
        return super().fly(plan)  # type: ignore[misc]


def describe_own_class(problem: Problem) -> dict[str, Any] | None:
    """The `own_class` entry of a result file, which `make_placeholder` reads. A built-in problem has none."""
    own = [cls for cls in type(problem).__mro__[:-1] if is_user_class(cls) and cls not in Problem.__mro__]
    if not (own or has_own_engine(problem.spacecraft)):
        return None
    base = next(cls for cls in type(problem).__mro__ if issubclass(cls, Problem) and _stored_name(cls))
    changes_flight = any(hook in vars(cls) for cls in own for hook in _PROPAGATION_HOOKS)
    return {
        "extends": _stored_name(base),
        "changes_flight": changes_flight or has_own_engine(problem.spacecraft),
        "keys": _known_keys(problem, base),
    }


def make_placeholder(scenario: dict[str, Any], description: dict[str, Any], miss_names: tuple[str, ...]) -> Problem:
    """Make the stand-in from a result file's scenario, its `own_class` entry and the names of its misses."""
    extends = description["extends"]
    if extends not in _BASES and extends not in BUILT_IN:
        raise InputError(f"extends the unknown problem {extends!r:.60}", "own_class")
    base = _BASES.get(extends) or problem_class(extends)
    name = str(scenario["problem"])
    members = {"__module__": __name__, "name": name, "unused_keys": (), "methods": {"none": __name__}}
    cls: Any = type("Placeholder", (Placeholder, base), members)
    cls.stored, cls.miss_names = (scenario, description), miss_names
    return cls(**description["keys"])


def mission_placeholder(scenario: dict[str, Any]) -> Any:
    """The stand-in for a mission, which has only its name and its stored scenario."""
    from trajopt.phases.mission import Mission

    members = {"__module__": __name__, "name": str(scenario["problem"]), "methods": {"none": __name__}}
    cls: Any = type("Placeholder", (Placeholder, Mission), members)
    cls.stored = scenario, None
    return cls()


def stored_scenario(problem: Statement) -> dict[str, Any]:
    """The tables of a problem, or those that a placeholder was stored with."""
    return problem.stored[0] if isinstance(problem, Placeholder) else to_scenario(problem)


def _stored_name(cls: type[Problem]) -> str | None:
    """The name under which a result file refers to one of our classes, or `None` for any other class."""
    if not is_user_class(cls) and cls.name in BUILT_IN:
        return cls.name
    return next((name for name, base in _BASES.items() if base is cls), None)


def _known_keys(table: InputModel, base: type[InputModel]) -> dict[str, Any]:
    """The values of those of `base`'s keys that differ from its defaults, as JSON's types."""
    found: dict[str, Any] = {}
    for key, field in base.model_fields.items():
        value = getattr(table, key)
        if value is None or key in ("method", "options") or value == field.get_default(call_default_factory=True):
            continue
        if key == "at" and key not in table.model_fields_set:  # a dated state implies it
            continue
        inner = inner_table(base, key) if isinstance(value, InputModel) else None
        if listed := listed_table(base, key):
            found[key] = [_known_keys(row, listed) for row in value]
            continue
        found[key] = _known_keys(value, inner) if inner else to_jsonable_python(to_json_types(value))
    return found


def needs_class_error(name: str, purpose: str) -> InputError:
    return InputError(f"{name!r:.60} is a problem of your own, whose class is needed {purpose}: give --load FILE.py")


def _refuse(problem: Problem, *_: Any) -> NoReturn:
    raise needs_class_error(problem.name, "to solve it")


METHOD = Method(_refuse, takes_guess=True)  # a placeholder's only method
