"""The elements q in which the reference orbits are spaced. The answer depends on the choice.

The paper's figures come from energy, e, i, Ω and ω. Near a circle or the equator those are singular, and give way to
the eccentricity vector and the turn of the plane, in axes midway between the two orbits.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.elements import (
    NEGLIGIBLE,
    Classical,
    cartesian_to_equinoctial,
    classical_to_cartesian,
    equinoctial_axes,
    orbit_axes,
)
from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import Array, Expr, axes_about, wrap

_REGULAR = 0.05  # e or sin i under which the wobble within a revolution can carry ω or Ω right round
_OPPOSITE = 1e-6  # length of the sum of two poles under which it no longer says which way to turn
_SOFTENING = 1e-6  # under a square root, so that the turn of the plane has a derivative at zero


@dataclass(frozen=True, eq=False)
class ElementSet:
    """Functions of (p, f, g, h, k) in `axes`. The thrust climbs λ · `elements`, until `conditions` are as on `far`.

    They differ only for a single apsis near a circle, whose radius has a kink there that the thrust cannot follow.
    """

    far: Classical
    axes: Array
    elements: ca.Function
    conditions: ca.Function
    names: tuple[str, ...]


def element_sets(near: Classical, far: Classical, target: TargetElements) -> list[ElementSet]:
    """As many of the paper's elements as are regular at both ends, then none of them. Lengths are canonical."""
    regular_shape = min(near.e, far.e) > _REGULAR
    regular_plane = min(math.sin(near.i), math.sin(far.i)) > _REGULAR
    found = [
        _element_set(near, far, target, regular_shape, regular_plane),
        _element_set(near, far, target, False, False),
    ]
    return found[: 1 + (found[0].names != found[1].names)]


def _element_set(
    near: Classical, far: Classical, target: TargetElements, regular_shape: bool, regular_plane: bool
) -> ElementSet:
    """A free element is left out, as in section 5, unless a vector needs it: then `far` is given a cheap value."""
    wants_argp = target.argp is not None and not target.is_circular
    if wants_argp and not (regular_shape and regular_plane):
        regular_plane = regular_plane and target.axes is not None
        regular_shape = False
    if not regular_plane:
        far = _with_node(near, far, target)
    axes = _middle_axes(near, far, regular_plane)
    if target.argp is None and not regular_shape:
        far = _with_apse(near, far, axes)

    slow = ca.SX.sym("slow", 5)
    p, f, g, h, k = ca.vertsplit(slow)
    x, y, pole = (ca.DM(axes) @ axis for axis in equinoctial_axes(h, k))
    apse, e = f * x + g * y, ca.sqrt(f * f + g * g)
    vector_shape = not regular_shape and (wants_argp or target.e is not None)
    elements: dict[str, Expr] = {}
    conditions: dict[str, Expr] = {}

    if vector_shape:
        elements |= {"f": f, "g": g}
    elif target.e is not None:
        elements["e"] = e
    if regular_shape and wants_argp:
        elements["argp"] = _from_middle(apse[2], pole[0] * apse[1] - pole[1] * apse[0], near.argp, far.argp)

    if regular_plane:
        if target.i is not None:
            elements["i"] = ca.acos(pole[2])
        if target.raan is not None:
            elements["raan"] = _from_middle(pole[0], -pole[1], near.raan, far.raan)
    elif wants_argp or target.i is not None or target.raan is not None:
        tilt = ca.sqrt(h * h + k * k + _SOFTENING)
        elements |= {"h": 2 * ca.atan(tilt) / tilt * h, "k": 2 * ca.atan(tilt) / tilt * k}

    apsis = 1 if target.periapsis is not None else -1 if target.apoapsis is not None else 0
    if apsis and not vector_shape:
        stretches = apsis * (far.p / (1 + apsis * far.e) - near.p / (1 + apsis * near.e)) < 0
        smooth_e = _smooth_e(f, g, _slow(near, axes), stretches, regular_shape)
        elements["apsis"], conditions["apsis"] = (-(1 + apsis * size) / p for size in (smooth_e, e))
    elif target.p is not None and target.e is None:
        elements["p"] = -1 / p
    elif apsis or target.p is not None or target.inverse_a is not None:
        elements["energy"] = energy(slow)

    functions = (ca.Function("q", [slow], [ca.vertcat(*q.values())]) for q in (elements, elements | conditions))
    return ElementSet(far, axes, next(functions), next(functions), tuple(elements))


def energy(slow: Expr) -> Expr:
    """Twice the specific energy, −1/a."""
    return (slow[1] ** 2 + slow[2] ** 2 - 1) / slow[0]


def _from_middle(sine: Expr, cosine: Expr, start: float, end: float) -> Expr:
    """An angle, counted from halfway along the shorter way from `start` to `end`, so that it never wraps round."""
    middle = start + wrap(end - start) / 2
    cos, sin = math.cos(middle), math.sin(middle)
    return ca.atan2(sine * cos - cosine * sin, cosine * cos + sine * sin)


def _smooth_e(f: Expr, g: Expr, start: Array, stretches: bool, regular: bool) -> Expr:
    """The eccentricity without its kink at zero: rounded off, or moved aside if the orbit is to leave the circle."""
    if not stretches:
        return ca.sqrt(f * f + g * g + _REGULAR**2)
    shift, angle = 0.0 if regular else 2 * _REGULAR, math.atan2(start[2], start[1])
    return ca.sqrt((f + shift * math.cos(angle)) ** 2 + (g + shift * math.sin(angle)) ** 2)


def _slow(orbit: Classical, axes: Array) -> Array:
    r, v = classical_to_cartesian(orbit._replace(true_anomaly=0.0), 1.0)
    return np.array(cartesian_to_equinoctial(r @ axes, v @ axes, 1.0)[:5])


def _apse_direction(orbit: Classical) -> Array:
    return orbit_axes(orbit.i, orbit.raan) @ [math.cos(orbit.argp), math.sin(orbit.argp), 0.0]


def _pole(orbit: Classical) -> Array:
    return orbit_axes(orbit.i, orbit.raan)[:, 2]


def _with_node(near: Classical, far: Classical, target: TargetElements) -> Classical:
    """From the equator, a free node goes where the line of apsides need not move."""
    if math.sin(near.i) > NEGLIGIBLE or target.axes is not None:
        return far
    if target.i is None:  # it stays on the equator, where the node is the x axis whatever is asked
        return far._replace(raan=0.0)
    x, y, _ = _apse_direction(near)
    return far._replace(raan=math.atan2(y, x) - (target.argp or 0.0) * math.copysign(1, math.cos(near.i)))


def _with_apse(near: Classical, far: Classical, axes: Array) -> Classical:
    """A free periapsis is carried along with the plane; from a circle it goes on the line where the planes meet."""
    first, second, _ = equinoctial_axes(*_slow(far, axes)[3:])
    _, f, g, _, _ = _slow(near, axes)
    direction = axes @ (f * first + g * second) if near.e > NEGLIGIBLE else np.cross(_pole(near), _pole(far))
    x, y, _ = direction @ orbit_axes(far.i, far.raan)
    return far._replace(argp=math.atan2(y, x))


def _middle_axes(near: Classical, far: Classical, regular_plane: bool) -> Array:
    """Axes about the pole of the halfway orbit, which keeps the whole chain clear of i = 180° in them."""
    if regular_plane:
        return orbit_axes((near.i + far.i) / 2, near.raan + wrap(far.raan - near.raan) / 2)
    middle = _pole(near) + _pole(far)
    return axes_about(middle if np.linalg.norm(middle) > _OPPOSITE else np.cross(_apse_direction(near), _pole(near)))
