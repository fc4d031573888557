"""A plan is what a method hands to the propagator: an initial state, then coasts, impulses and thrust arcs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.maths import Array, as_array

Axes = Literal["inertial", "local", "velocity"]
Law = Literal["direction", "angles", "acceleration"]

MAX_POINTS = 9  # to a piece: interpolation through more equally spaced points is ill-conditioned


def _store(owner: object, name: str, shape: tuple[int | None, ...]) -> Any:
    """Replace a field by a read-only array of finite numbers; `None` in `shape` is any length."""
    array = as_array(getattr(owner, name), name).copy()
    if len(shape) < 2 and array.ndim > len(shape):
        array = np.atleast_1d(array.squeeze()) if shape else array.squeeze()
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        raise InputError(f"should have the shape {shape}, not {array.shape}", name)
    if not np.isfinite(array).all():
        raise InputError("should be finite", name)
    array.flags.writeable = False
    object.__setattr__(owner, name, array if shape else float(array))
    return array


def _check_choice(value: str, choices: Any, name: str) -> None:
    if value not in choices.__args__:
        raise InputError(f"should be one of {', '.join(choices.__args__)}, not {value!r:.40}", name)


@dataclass(frozen=True)
class Coast:
    duration_s: float

    def __post_init__(self) -> None:
        if _store(self, "duration_s", ()) < 0:
            raise InputError(f"a coast cannot last {self.duration_s:.6g} s", "duration_s")


@dataclass(frozen=True, eq=False)
class Impulse:
    """A change of velocity.

    `local` axes are radial, along-track and normal; `velocity` axes are those turned about the normal so that the
    second lies along the velocity. Both are taken just before the impulse.
    """

    delta_v_km_s: Array
    axes: Axes = "inertial"

    def __post_init__(self) -> None:
        _store(self, "delta_v_km_s", (3,))
        _check_choice(self.axes, Axes, "axes")


@dataclass(frozen=True, eq=False)
class ThrustArc:
    """Thrust that follows a table, piece by piece. It may jump from one piece to the next.

    `knots` bound the pieces and start at 0. They are seconds or, where `pole` is given, radians of true longitude
    about that pole, which keeps the steering in step with the orbit over many revolutions.

    `steering[piece, point]` holds values at equally spaced points from the start of a piece to its end, joined by a
    polynomial; one point is a constant. By `law`, a value is a `direction` in `axes`, of any length; the `angles`
    (α, β) in radians of the direction (cos β cos α, cos β sin α, sin β); or the `acceleration` itself in km/s².
    `throttle[piece, point]` scales the first two from 0 to the engine's limit, and is 1 if left out.
    """

    knots: Array
    steering: Array
    throttle: Array | None = None
    law: Law = "direction"
    axes: Axes = "local"
    pole: Array | None = None

    def __post_init__(self) -> None:
        _check_choice(self.law, Law, "law")
        _check_choice(self.axes, Axes, "axes")
        knots = _store(self, "knots", (None,))
        if len(knots) < 2 or knots[0] != 0 or (np.diff(knots) < 0).any():
            raise InputError("should start at 0 and never fall", "knots")
        tables = {"steering": _store(self, "steering", (len(knots) - 1, None, 2 if self.law == "angles" else 3))}
        if self.throttle is not None:
            tables["throttle"] = _store(self, "throttle", (len(knots) - 1, None))
        for name, table in tables.items():
            if not 1 <= table.shape[1] <= MAX_POINTS:
                raise InputError(f"should have 1 to {MAX_POINTS} points to a piece", name)
        if self.pole is not None and not _store(self, "pole", (3,)).any():
            raise InputError("cannot be zero", "pole")


@dataclass(frozen=True, eq=False)
class Gap:
    """A stretch that is not modelled, such as a pass through the atmosphere: the flight resumes from this state."""

    r_km: Array
    v_km_s: Array

    def __post_init__(self) -> None:
        _store(self, "r_km", (3,))
        _store(self, "v_km_s", (3,))


Leg: TypeAlias = Coast | Impulse | ThrustArc | Gap


@dataclass(frozen=True, eq=False)
class Plan:
    """`mass_kg` is the mass at departure, where the method chose it.

    With `duration_s` the flight lasts exactly that long: the last leg is cut short, or a coast follows it.
    """

    r_km: Array
    v_km_s: Array
    legs: Sequence[Leg] = ()
    mass_kg: float | None = None
    duration_s: float | None = None

    def __post_init__(self) -> None:
        _store(self, "r_km", (3,))
        _store(self, "v_km_s", (3,))
        object.__setattr__(self, "legs", tuple(self.legs) if isinstance(self.legs, Iterable) else (None,))
        if not all(isinstance(leg, Leg) for leg in self.legs):
            raise InputError("should be a list of Coast, Impulse and ThrustArc", "legs")
        for name in ("mass_kg", "duration_s"):
            if getattr(self, name) is not None and _store(self, name, ()) < 0:
                raise InputError("cannot be negative", name)
