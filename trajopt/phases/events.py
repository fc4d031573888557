"""The items of a mission's sequence: phases, and the events before, between and after them."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import casadi as ca

from trajopt.base.errors import InputError
from trajopt.base.hints import with_argument_hints, with_keyword_hints
from trajopt.base.maths import Expr, local_axes
from trajopt.base.quantities import without_units
from trajopt.base.units import G0_KM_S2
from trajopt.mission.orbit import Orbit
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.variables import Direction, Free, Scalar, Vector, range_without_units


@with_argument_hints
@dataclass(frozen=True, eq=False)
class Phase:
    """A stretch of motion under one set of dynamics. It starts with the states that the items before it leave.

    Args:
        name: under which the objective, the constraints and the solution find it.
        dynamics: its equations.
        duration: a number or `Free`, in the dynamics' unit of time.
        duration_days: the same in days, for dynamics in seconds.
        bounds: for a state or a control, a pair of bounds that hold in this phase, or for a control one value to keep.
        guess: a control law `(t, x) -> {control: value}`, which gets numbers; or for any controls and states, a value
            or a list of values at even steps through the phase.
    """

    name: str
    dynamics: Dynamics
    _: KW_ONLY
    duration: float | Free | None = None
    duration_days: float | Free | None = None
    bounds: Mapping[str, Any] = field(default_factory=dict)
    guess: Callable[[float, Any], Mapping[str, Any]] | Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        states = getattr(self.dynamics, "states", ())
        is_in_seconds = isinstance(states, Collection) and any(str(name).endswith(("_s", "_s2")) for name in states)
        plain = {
            "duration": range_without_units(self.duration, "duration", "duration_s" if is_in_seconds else ""),
            "duration_days": range_without_units(self.duration_days, "duration_days"),
            "bounds": _by_name(self.bounds),
            "guess": _by_name(self.guess),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)


def _by_name(values: Any) -> Any:
    """Values by the names of states and controls, each in the unit of its name."""
    if not isinstance(values, Mapping):
        return values
    return {name: range_without_units(value, str(name)) for name, value in values.items()}


class _Condition:
    def __init__(self, orbit: Orbit | None = None, /, **states: Any) -> None:
        if not isinstance(orbit, Orbit | None):
            raise InputError(f"{type(self).__name__} takes an Orbit, and states by name; not {orbit!r:.60}")
        self.orbit, self.states = orbit, _by_name(states)


class Depart(_Condition):
    """The first item: the value of each state at the start, and perhaps of the time `t`, as numbers or `Free`.

    An `orbit` gives the states `r_km` and `v_km_s`.
    """


class Arrive(_Condition):
    """Conditions on the states and the time `t` where it stands: numbers, or `Free` for a range. The rest are free.

    An `orbit` is one to reach or, if it is a planet, a state or has an anomaly, a point to meet.
    """


@dataclass(frozen=True, eq=False)
class Jump:
    """An instant at which states change, or at which those that the next phase brings get their values.

    Args:
        change: `(x, u) -> {state: new value}`, of CasADi symbols.
        name: under which the objective, the constraints and the solution find it.
        controls: values that the optimiser chooses for it, declared as in `Dynamics`.
        guess: a value for any of those.
    """

    change: Callable[[Any, Any], Mapping[str, Expr]]
    _: KW_ONLY
    name: str | None = None
    controls: Mapping[str, Vector] | Sequence[str] = ()
    guess: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "guess", _by_name(self.guess))


class Jettison(Jump):
    """A drop of mass: each keyword is a state and the amount to take from it, as in `Jettison(mass_kg=400)`."""

    def __init__(self, **amounts: float) -> None:
        amounts = _by_name(amounts)
        super().__init__(lambda x, _: {name: x[name] - amount for name, amount in amounts.items()})


class Maneuver(Jump):
    """An impulse on the states `r_km` and `v_km_s`. It adds to any state `delta_v_km_s`.

    Its controls are its size `delta_v_km_s`, and its `direction` in the RTN frame.

    Args:
        name: as for `Jump`.
        delta_v_km_s: its size, as a number or `Free`.
        isp_s: with which it takes propellant from the state `mass_kg`.
        direction: a guess of that, by default along the track.
    """

    @with_keyword_hints
    def __init__(
        self,
        name: str,
        delta_v_km_s: float | Free = Free(0.0),  # noqa: B008, as it is frozen
        *,
        isp_s: float | None = None,
        direction: Sequence[float] = (0.0, 1.0, 0.0),
    ) -> None:
        delta_v_km_s, isp_s = range_without_units(delta_v_km_s, "delta_v_km_s"), without_units(isp_s, "isp_s")
        if isp_s is not None and not 0 < isp_s < math.inf:
            raise InputError(f"the isp_s of the manoeuvre {name!r:.40} should be positive")

        def change(x: Any, u: Any) -> dict[str, Expr]:
            changed = {"v_km_s": x.v_km_s + u.delta_v_km_s * local_axes(x.r_km, x.v_km_s) @ u.direction}
            changed |= {"delta_v_km_s": x.delta_v_km_s + u.delta_v_km_s} if "delta_v_km_s" in x else {}
            return changed | ({"mass_kg": x.mass_kg * ca.exp(-u.delta_v_km_s / (isp_s * G0_KM_S2))} if isp_s else {})

        size: Any = delta_v_km_s if isinstance(delta_v_km_s, Free) else Free(delta_v_km_s, delta_v_km_s)
        controls = {"delta_v_km_s": Scalar(max(size.lower, 0.0), size.upper), "direction": Direction()}
        guess = {"direction": direction} | ({} if size.guess is None else {"delta_v_km_s": size.guess})
        super().__init__(change, name=name, controls=controls, guess=guess)


Item = Depart | Phase | Jump | Arrive
