"""A plan is what a method hands to the propagator: an initial state, then coasts, impulses and thrust arcs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.hints import with_argument_hints
from trajopt.base.maths import Array, as_array

Axes = Literal["inertial", "local", "velocity"]
Law = Literal["direction", "angles", "acceleration"]

MAX_POINTS = 9  # to a segment: interpolation through more equally spaced points is ill-conditioned


def _store(owner: object, name: str, shape: tuple[int | None, ...], like: str | None = None) -> Any:
    """Replace a field by a read-only array of finite numbers; `None` in `shape` is any length."""
    array = as_array(getattr(owner, name), name, like).copy()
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


@with_argument_hints
@dataclass(frozen=True)
class Coast:
    """A leg without thrust, which lasts `duration_s` seconds."""

    duration_s: float
    """The time that it lasts, which may be 0."""

    def __post_init__(self) -> None:
        if _store(self, "duration_s", ()) < 0:
            raise InputError(f"a coast cannot last {self.duration_s:.6g} s", "duration_s")


@with_argument_hints
@dataclass(frozen=True, eq=False)
class Impulse:
    """A leg that changes the velocity at once.

    Args:
        delta_v_km_s: the three components of the change.
        axes: "inertial" is the scenario's frame, and "local" the RTN frame: radial, along-track and normal. "velocity"
            is the RTN frame turned about the normal until its second axis lies along the velocity. The last two are
            taken just before the impulse.
    """

    delta_v_km_s: Array
    axes: Axes = "inertial"

    def __post_init__(self) -> None:
        _store(self, "delta_v_km_s", (3,))
        _check_choice(self.axes, Axes, "axes")


@dataclass(frozen=True, eq=False)
class ThrustArc:
    """A leg under thrust, whose control is a polynomial on each segment and may jump between segments.

    Args:
        knots: the ends of the segments, from 0. They are seconds or, with `pole`, radians of true longitude.
        steering: `steering[segment, point]` holds values at equally spaced points from the start of a segment to its
            end, which a polynomial joins. One point is a constant.
        throttle: `throttle[segment, point]` likewise, from 0 to 1 of the most that the law gives. By default it is 1.
        law: what a steering value is: a "direction" of any length, or the "angles" (α, β) in radians of the direction
            (cos β cos α, cos β sin α, sin β), both at the engine's limit; or the "acceleration" itself in km/s².
        axes: the axes of the steering, as for `Impulse`.
        pole: the vector about which the knots measure true longitude. That keeps the steering in step with the orbit
            over many revolutions.
        saturates: whether a throttle outside 0 to 1 is meant to be cut to that range. Otherwise it fails validation.
    """

    knots: Array
    steering: Array
    throttle: Array | None = None
    law: Law = "direction"
    axes: Axes = "local"
    pole: Array | None = None
    saturates: bool = False

    def __post_init__(self) -> None:
        _check_choice(self.law, Law, "law")
        _check_choice(self.axes, Axes, "axes")
        knots = _store(self, "knots", (None,), "knots_s" if self.pole is None else "knots_rad")
        if len(knots) < 2 or knots[0] != 0 or (np.diff(knots) < 0).any():
            raise InputError("should start at 0 and never fall", "knots")
        shape = (len(knots) - 1, None, 2 if self.law == "angles" else 3)
        like = {"angles": "steering_rad", "acceleration": "steering_km_s2"}.get(self.law)
        tables = {"steering": _store(self, "steering", shape, like)}
        if self.throttle is not None:
            tables["throttle"] = _store(self, "throttle", (len(knots) - 1, None))
        for name, table in tables.items():
            if not 1 <= table.shape[1] <= MAX_POINTS:
                raise InputError(f"should have 1 to {MAX_POINTS} points to a segment", name)
        if self.pole is not None and not _store(self, "pole", (3,)).any():
            raise InputError("cannot be zero", "pole")


@with_argument_hints
@dataclass(frozen=True, eq=False)
class Gap:
    """A leg that is not modelled, such as an atmospheric pass. The state jumps to `r_km` and `v_km_s` in no time."""

    r_km: Array
    """The position at which the trajectory resumes, in the scenario's frame."""
    v_km_s: Array
    """The velocity with which it resumes."""

    def __post_init__(self) -> None:
        _store(self, "r_km", (3,))
        _store(self, "v_km_s", (3,))


@dataclass(frozen=True, eq=False)
class Encounter:
    """A launch, a flyby or an arrival in patched conics, in which a hyperbola about a body takes no time.

    The velocity jumps by `change_km_s`, of which the engine gives only a burn of the size `burn_km_s`.
    """

    change_km_s: Array
    burn_km_s: float

    def __post_init__(self) -> None:
        _store(self, "change_km_s", (3,))
        if _store(self, "burn_km_s", ()) < 0:
            raise InputError("cannot be negative", "burn_km_s")


Leg: TypeAlias = Coast | Impulse | ThrustArc | Gap | Encounter


@with_argument_hints
@dataclass(frozen=True, eq=False)
class Plan:
    """An initial state and the legs that follow it: the open-loop control that the propagator integrates.

    Args:
        r_km, v_km_s: the position and the velocity at time 0, in the scenario's frame.
        legs: `Coast`, `Impulse`, `ThrustArc` and `Gap`, in order.
        mass_kg: the mass at departure, where the method chose it. A `spacecraft.mass_kg` takes precedence.
        duration_s: if given, the trajectory lasts exactly this long: the last leg is cut short, or a coast follows it.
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
            raise InputError("should be a list of Coast, Impulse, ThrustArc and Gap", "legs")
        for name in ("mass_kg", "duration_s"):
            if getattr(self, name) is not None and _store(self, name, ()) < 0:
                raise InputError("cannot be negative", name)
