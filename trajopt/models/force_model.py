"""All that a plan is flown under."""

from collections.abc import Callable
from dataclasses import dataclass

from trajopt.astro.frames import Frame, to_equatorial
from trajopt.base.maths import Array, Expr
from trajopt.models.bodies import Body
from trajopt.models.spacecraft import Spacecraft
from trajopt.models.state import State
from trajopt.models.sun import Sun


@dataclass(frozen=True)
class Environment:
    body: Body
    frame: Frame
    spacecraft: Spacecraft
    impulse_isp_s: float | None = None
    zonals: tuple[float, ...] = ()  # J2, J3, ...
    sun: Sun | None = None  # given where the engine is off in shadow
    force: Callable[[State], Expr] | None = None  # a user's added acceleration, km/s²

    @property
    def body_pole(self) -> Array:
        """The axis of the zonal harmonics, in the scenario's frame: z of the equatorial one."""
        return to_equatorial(self.frame)[2]
