"""The two inertial frames of a scenario."""

import math
from typing import Literal

import numpy as np

from trajopt.base.maths import Array

Frame = Literal["equatorial", "ecliptic"]

_OBLIQUITY = math.radians(84381.448 / 3600)  # at J2000, as SPICE's ECLIPJ2000 has it


def to_equatorial(frame: Frame) -> Array:
    """The matrix that turns a vector of `frame` into EME2000 axes."""
    cos, sin = (math.cos(_OBLIQUITY), math.sin(_OBLIQUITY)) if frame == "ecliptic" else (1.0, 0.0)
    return np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
