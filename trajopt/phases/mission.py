"""The base of a problem in several phases."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from trajopt.base.errors import InputError
from trajopt.mission.statement import Statement

if TYPE_CHECKING:
    from trajopt.base.maths import Expr
    from trajopt.optim.limit import Limit
    from trajopt.phases.events import Item


class Mission(Statement):
    """A sequence of phases and events, optimised as a whole. A subclass adds typed fields, which a scenario can set.

    It defines `sequence`, and `minimize` or `maximize`. In those hooks `phases[name]` is a phase or a named event, with
    its `initial` and `final` states as CasADi symbols, its `duration`, and for an event its `controls`.
    """

    name: ClassVar[str] = "mission"
    methods: ClassVar[Mapping[str, str]] = {"radau": "trajopt.solvers.phases"}

    method: str | None = Field(default=None, description="how to solve it")
    options: dict[str, Any] = Field(default_factory=dict, description="the method's own settings")
    tolerance: Annotated[float, Field(ge=1e-10, le=0.1)] = Field(
        default=1e-5, description="greatest relative miss when flown"
    )

    def sequence(self) -> Sequence["Item"]:
        """A `Depart`, and then phases and events in the order in which they happen."""
        raise InputError("is not defined")

    def minimize(self, phases: Any) -> "Expr":
        """The quantity to make least, from the ends of the `phases`."""
        return None

    def maximize(self, phases: Any) -> "Expr":
        """The quantity to make greatest, from the ends of the `phases`."""
        return None

    def constraints(self, phases: Any) -> Mapping[str, "Limit"]:
        """Limits by name on the ends of any `phases`, or across them."""
        return {}

    def report(self, phases: Any) -> Mapping[str, "Expr"]:
        """Entries to add to the summary, from the ends of the `phases` as they are flown."""
        return {}

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._check_method()
        return self
