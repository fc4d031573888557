"""What a user can choose about an export."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from trajopt.base.errors import InputError
from trajopt.base.schema import InputModel, Positive

NAMING = ("name", "object_id")
SAMPLING = ("step_s", "interpolation_error")


def _digits(value: object) -> object:
    return str(value) if type(value) is int else value


class Settings(InputModel):
    """The settings of an export. A format takes `for_tool`, `phase` and those in its `SETTINGS`."""

    name: str | None = Field(default=None, description="of the spacecraft")
    object_id: Annotated[str, BeforeValidator(_digits)] | None = Field(
        default=None, description="its designator; in an SPK, its NAIF number"
    )
    time_scale: Literal["UTC", "TAI", "TT", "TDB"] | None = Field(
        default=None, description="of the dates: by default UTC about the Earth, and TDB elsewhere"
    )
    step_s: Positive | None = Field(default=None, description="a fixed time between states")
    interpolation_error: Annotated[float, Field(ge=1e-10, le=1e-2)] = Field(
        default=1e-8, description="greatest error between states, over the radius"
    )
    thrust_history: bool = Field(default=False, description="put the thrust in a history file beside the script")
    phase: str | None = Field(default=None, description="of a mission, the only one to write")
    for_tool: Literal["gmat"] | None = Field(default=None, description="the tool whose reader the file has to suit")

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if "interpolation_error" in self.model_fields_set:
            self._at_most_one(*SAMPLING)
        if self.for_tool == "gmat" and self.time_scale not in (None, "UTC"):
            raise InputError("has to be UTC for GMAT, which reads no other", "time_scale")
        return self
