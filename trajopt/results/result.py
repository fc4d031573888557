"""A method's design together with its trajectory, summary and validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.mission.method import Design
from trajopt.mission.problem import Problem
from trajopt.optim.program import NlpResult
from trajopt.propagation.plan import Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.notebook import ShownAsTable
from trajopt.results.primer import Primer, primer_of
from trajopt.results.validation import Validation, validate_trajectory


@dataclass(frozen=True, eq=False, repr=False)
class Result(ShownAsTable):
    """The data of a solution, which writers and solvers take. The public `Solution` adds the methods that write it."""

    problem: Problem
    """The problem that was solved."""
    method: str
    """The name of the method that solved it."""
    summary: Mapping[str, Any]
    """The results by name, such as `delta_v_km_s` and `time_of_flight_s`, with the units in the names."""
    validation: Validation
    """The verdict on the propagated trajectory."""
    solve_time_s: float
    """The wall-clock time of the solve, with its propagation and validation."""
    design: Design
    _unjudgeable: str = ""  # why `validate` is refused: the result was opened without the user's problem class

    @property
    def plan(self) -> Plan:
        """The initial state and the open-loop control that the method found."""
        return self.design.plan

    @property
    def notes(self) -> Sequence[str]:
        """Sentences on what was assumed, and on what limits the answer."""
        return self.design.notes

    @property
    def attempts(self) -> Sequence[Mapping[str, Any]]:
        """The alternatives that the method tried, such as revolution counts, and what each gave."""
        return self.design.attempts

    @property
    def histories(self) -> Mapping[str, Array]:
        """Quantities of the method's own against `t_s`, where it has any."""
        return self.design.histories

    @property
    def nlp(self) -> NlpResult | None:
        """The CasADi program with its values, multipliers and statistics. It is not stored in a result file."""
        return self.design.nlp

    @cached_property
    def trajectory(self) -> Trajectory:
        """The propagated plan, which can be sampled at any time."""
        return self.design.trajectory or self.problem.fly(self.plan)

    @cached_property
    def primer(self) -> Primer | None:
        """The primer vector's history, verdict and advice, for a plan of impulses."""
        return primer_of(self.problem, self.trajectory)

    def validate(self) -> Validation:
        """Propagate the plan again, and validate that trajectory afresh."""
        if self._unjudgeable:
            raise InputError(self._unjudgeable)
        trajectory = self.trajectory if self.design.trajectory is None else self.problem.fly(self.plan)
        return validate_trajectory(self.problem, trajectory, self.design.estimate)

    def __repr__(self) -> str:
        figures = f"{self.summary['delta_v_km_s']:.6g} km/s in {self.summary['time_of_flight_s']:.6g} s"
        return f"<Solution of {self.problem.name} by {self.method}: {figures}; {self.validation}>"
