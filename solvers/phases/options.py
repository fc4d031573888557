"""The options of the method `radau`."""

from typing import Annotated

from pydantic import Field

from trajopt.mission.method import NlpOptions
from trajopt.solvers.phases.discrete import MAX_INTERVALS


class RadauOptions(NlpOptions):
    """The `[options]` of the method `radau`."""

    intervals: Annotated[int, Field(ge=1, le=MAX_INTERVALS)] | None = Field(
        default=None, description="in the first mesh of each phase"
    )
    starts: Annotated[int, Field(ge=1, le=100)] = Field(default=1, description="solved guesses to take the best of")
