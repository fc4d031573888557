"""The equations of motion that a user writes."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from pydantic import Field

from trajopt.astro.frames import Frame
from trajopt.base.epochs import Epoch
from trajopt.base.errors import InputError
from trajopt.base.maths import Expr
from trajopt.base.schema import InputModel
from trajopt.models.bodies import Body
from trajopt.optim.limit import Limit
from trajopt.phases.variables import Vector


class Dynamics(InputModel):
    """Named states, the controls that steer them, and their rates. A subclass adds typed fields for its constants.

    Each hook gets the time `t`, the states and parameters as attributes of `x`, and the controls as attributes of `u`.
    They are CasADi symbols, in whatever units the subclass chooses.
    """

    states: ClassVar[Mapping[str, Vector] | Sequence[str]] = ()
    controls: ClassVar[Mapping[str, Vector] | Sequence[str]] = ()
    parameters: ClassVar[Mapping[str, Vector] | Sequence[str]] = ()  # constants that the optimiser chooses

    body: Body = Field(default_factory=Body, description="about which any states r_km and v_km_s are taken")
    epoch: Epoch | None = Field(default=None, description="UTC at time 0 of the mission")
    frame: Frame | None = Field(default=None, description="the axes of r_km and v_km_s")

    def rates(self, t: Expr, x: Any, u: Any) -> Mapping[str, Expr]:
        """The rate of each state by its name, at the time `t`, the states `x` and the controls `u`."""
        raise InputError("is not defined")

    def path_constraints(self, t: Expr, x: Any, u: Any) -> Mapping[str, Limit]:
        """Limits on `t`, `x` and `u` that hold along the whole phase, by name."""
        return {}

    def running_cost(self, t: Expr, x: Any, u: Any) -> Expr:
        """A cost of `t`, `x` and `u`, whose integral is added to what is minimised, or taken from what is maximised."""
        return 0

    def time_scale(self, t: Expr, x: Any) -> Expr:
        """The time in which the motion at `t` and `x` changes much, if that varies along the phase.

        The mesh and the controls then run on a clock that slows down with it, as in Sundman's transformation.
        """
        return 1

    def _as_flown(self) -> Self:
        """The dynamics for the flight, where those for the optimiser are smoothed."""
        return self
