"""What the NLPs of one search share: the objective, what follows from it for the time of flight, and the options."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from trajopt.base.maths import TAU
from trajopt.solvers.collocation.sundman.model import Model
from trajopt.solvers.transcription.phase import BlockCache

# The revolutions over which a least-fuel transfer is spread at most. With a strong engine, more would save very little.
FUEL_SPAN = 8 * TAU


@dataclass(frozen=True, eq=False)
class Context:
    """The settings of one search. `duration` is the time in which to use the least fuel, or `None` for least time."""

    model: Model
    duration: float | None
    ipopt: Mapping[str, Any]
    density: float  # times the usual number of intervals
    is_tight: bool = False  # whether the duration is hardly more than the least, so that time is worth much fuel
    blocks: BlockCache = field(default_factory=dict)

    @property
    def may_end_early(self) -> bool:
        """Whether the NLP is free to arrive before the duration. A long fixed time is then filled with a coast."""
        if self.duration is None or not self.model.problem.fixed_time_s:
            return True
        return self.model.stays_on_target and self.duration > FUEL_SPAN * self.model.radian

    @property
    def ends_with_burn(self) -> bool:
        """Whether a final coast is of no use to the NLP."""
        return self.may_end_early and self.model.stays_on_target
