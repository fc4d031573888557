"""What a method is: a module with a `METHOD`, named in a problem's `methods`."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import Field

from trajopt.base.maths import Array
from trajopt.base.schema import InputModel, Positive, Settings
from trajopt.mission.problem import Problem
from trajopt.optim.program import NlpResult
from trajopt.propagation.plan import Plan
from trajopt.propagation.trajectory import Trajectory


class Options(InputModel):
    """The `[options]` that every method takes."""

    max_wall_time_s: Positive | None = Field(default=None, description="stop the solve after this long")


class NlpOptions(Options):
    """The `[options]` of a method that calls IPOPT."""

    ipopt: Settings = Field(default_factory=dict, description="IPOPT's own options")


class Prediction(NamedTuple):
    """Where the method's own model puts the spacecraft, to set beside the flight: a row of `r_km` for each time."""

    t_s: Array
    r_km: Array


@dataclass(frozen=True, eq=False)
class Design:
    """A method's answer, before it is judged. All but `trajectory` and `nlp` is stored in the result file."""

    plan: Plan
    summary: Mapping[str, Any] = field(default_factory=dict)  # what the method knows and the flight cannot show
    estimate: bool = False  # it may miss the target, and says by how much
    notes: Sequence[str] = ()  # sentences for the user
    attempts: Sequence[Mapping[str, Any]] = ()  # a row for each alternative that was tried
    histories: Mapping[str, Array] = field(default_factory=dict)  # columns of equal length, the first being t_s
    prediction: Prediction | None = None
    trajectory: Trajectory | None = None  # of this very plan, if the method has flown it already
    nlp: NlpResult | None = None


@dataclass(frozen=True)
class Method:
    """`design(problem, options, guess)` returns a `Design` or raises `NoSolution`; a guess is a `Solution`."""

    design: Callable[[Any, Any, Any], Design]
    options: type[Options] = Options
    models: frozenset[str] = frozenset()  # the keys and hooks of a problem that it honours
    takes_guess: bool = False
    any_model: bool = False  # whether it integrates the problem's own force model and engine, and so honours them all

    def unmet(self, problem: Problem) -> list[str]:
        """The keys and hooks of the problem that this method cannot honour."""
        demands = problem.demands()
        if not self.any_model:
            demands |= problem.force_model.keys
            demands |= set() if problem.spacecraft_model.engine.has_closed_form else {"spacecraft"}
        return sorted(demands - self.models)


def load_method(module: str) -> Method:
    """Methods are imported on first use, so that a solve pays for no other."""
    method: Method = importlib.import_module(module).METHOD
    return method
