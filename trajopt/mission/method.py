"""The interface of a solution method, which is a module that defines `METHOD` and is named in a problem's `methods`."""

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
    """The positions that the method's own model predicts, to compare with the trajectory: a row for each time."""

    t_s: Array
    r_km: Array


@dataclass(frozen=True, eq=False)
class Design:
    """A method's answer, before it is validated. A result file keeps all but `trajectory`, `nlp` and `settled`."""

    plan: Plan
    summary: Mapping[str, Any] = field(default_factory=dict)  # what the method knows and the trajectory cannot show
    estimate: bool = False  # it may miss the target, and says by how much
    notes: Sequence[str] = ()  # sentences for the user
    attempts: Sequence[Mapping[str, Any]] = ()  # a row for each alternative that was tried
    histories: Mapping[str, Array] = field(default_factory=dict)  # columns of equal length, the first being t_s
    prediction: Prediction | None = None
    trajectory: Trajectory | None = None  # of this very plan, if the method has propagated it already
    nlp: NlpResult | None = None
    settled: Mapping[str, Any] = field(default_factory=dict)  # keys that it chose, which the solution's problem has


@dataclass(frozen=True)
class Method:
    """A solution method: its entry point, its options, and what it can model.

    `design(problem, options, guess)` returns a `Design` or raises `NoSolution`. The guess is a `Solution` or `None`.
    For a mission of several phases it returns a `MissionDesign`.
    """

    design: Callable[[Any, Any, Any], Any]
    options: type[Options] = Options
    models: frozenset[str] = frozenset()  # the keys and hooks of a problem that it honours
    takes_guess: bool = False
    any_model: bool = False  # whether it integrates the problem's own force model and engine, and so honours them all

    def unmet(self, problem: Problem) -> list[str]:
        """The keys and hooks of the problem that this method cannot honour."""
        demands = problem.demands()
        if not self.any_model:
            demands |= problem.force_model.keys
            engine = problem.spacecraft_model.engine
            demands |= set() if engine.depends_on_mass_alone else {engine.key}
            # A node that follows the Sun moves without zonals too, and only a method that models them expects that.
            if not problem.forces.zonals and any(problem.target_precession):
                demands |= {"target.node_local_time_h"}
        return sorted(demands - self.models)


def load_method(module: str) -> Method:
    """Import a method by its module's name. That happens on first use, so that a solve pays for no other method."""
    method: Method = importlib.import_module(module).METHOD
    return method
