"""The `[options]` of the Q-law."""

from typing import Annotated

from pydantic import Field

from trajopt.base.schema import InputModel
from trajopt.mission.method import Options

Cutoff = Annotated[float, Field(ge=0, lt=1)]
Weight = Annotated[float, Field(ge=1e-6, le=1e6)]


class Weights(InputModel):
    """How much each element of the target counts in Q. An element that the target leaves out is free."""

    a: Weight = Field(default=1.0, description="of the size, however the target states it")
    e: Weight = Field(default=1.0, description="of the eccentricity")
    i: Weight = Field(default=1.0, description="of the inclination")
    raan: Weight = Field(default=1.0, description="of the node")
    argp: Weight = Field(default=1.0, description="of the argument of periapsis")


class QlawOptions(Options):
    """The Q-law's options. Given a time of flight and no cutoff, it searches for the cutoff that saves most fuel."""

    weights: Weights = Field(default_factory=Weights, description="of a, e, i, raan and argp in Q")
    effectivity_cutoff: Cutoff | None = Field(
        default=None, description="coast where thrust lowers Q at less than this share of the orbit's best rate"
    )
    relative_effectivity_cutoff: Cutoff | None = Field(
        default=None, description="the same, on a scale from the orbit's worst rate (0) to its best (1)"
    )
    periapsis_weight: Annotated[float, Field(ge=0, le=1e6)] = Field(
        default=1.0, description="of the penalty on a periapsis near min_altitude_km; 0 turns it off"
    )
    periapsis_steepness: Annotated[float, Field(gt=0, le=500)] = Field(
        default=100.0, description="k in the penalty exp(k (1 - periapsis / lowest radius))"
    )
    final_approach: bool = Field(
        default=True, description="plan the last revolutions ahead, where that is both sooner and cheaper than feedback"
    )
    arrival_miss: Annotated[float, Field(ge=1e-6, le=0.1)] = Field(
        default=1e-3, description="stop once every element is this near, relative or in radians"
    )
