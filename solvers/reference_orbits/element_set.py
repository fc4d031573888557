"""The orbital elements q whose costate λ is constant. The method's answer depends on this choice.

The paper's figures come from energy, e, i, Ω and ω. Near a circle the eccentricity vector replaces e and ω, and near
the equator the rotation vector of the plane replaces i and Ω. Both vectors are taken in axes midway between the orbits.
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
    equinoctial_inverse_a,
    orbit_axes,
    orbit_vectors,
    perifocal_axes,
)
from trajopt.astro.target_elements import TargetElements
from trajopt.astro.working_frame import midway_pole
from trajopt.base.maths import Array, Expr, axes_about, wrap

# Under this e or sin i, the oscillation within a revolution can carry ω or Ω right round. It is also the width over
# which e is smoothed at zero: at 0.001, raising a circle's periapsis costs 45% more ("periapsis_radius_km0").
_NEAR_SINGULAR = 0.05
_SOFTENING = 1e-6  # goes under a square root, so that the rotation of the plane has a derivative at zero


@dataclass(frozen=True, eq=False)
class ElementSet:
    """The elements q, as functions of the equinoctial (p, f, g, h, k) in `axes`.

    The thrust follows the gradient of λ · `elements`, and the transfer ends when `conditions` are as on `end`. The two
    differ only for a lone apsis radius, which has a kink at e = 0 that `elements` smooths.
    """

    end: Classical  # the orbit to reach, with any free angle that q needs filled in
    axes: Array
    elements: ca.Function
    conditions: ca.Function
    names: tuple[str, ...]


def element_sets(start: Classical, end: Classical, target: TargetElements) -> list[ElementSet]:
    """The sets to try: as many classical elements as are regular on both orbits, and then the vectors alone."""
    classical_shape = min(start.e, end.e) > _NEAR_SINGULAR
    classical_plane = min(math.sin(start.i), math.sin(end.i)) > _NEAR_SINGULAR
    classical = _element_set(start, end, target, classical_shape, classical_plane)
    vectors = _element_set(start, end, target, classical_shape=False, classical_plane=False)
    return [classical] if classical.names == vectors.names else [classical, vectors]


def _element_set(
    start: Classical, end: Classical, target: TargetElements, classical_shape: bool, classical_plane: bool
) -> ElementSet:
    """Build q from the elements that the target gives. A free one is left out, as in section 5 of the paper.

    A vector cannot leave its angle free, so there `end` is given an angle that is cheap to reach.
    """
    if target.fixes_apsides and not (classical_shape and classical_plane):
        classical_plane = classical_plane and target.axes is not None
        classical_shape = False
    if not classical_plane:
        end = _choose_free_node(start, end, target)
    axes = _middle_axes(start, end, classical_plane)
    if target.argp is None and not classical_shape:
        end = _choose_free_periapsis(start, end, axes)

    slow = ca.SX.sym("slow", 5)
    p, f, g, h, k = ca.vertsplit(slow)
    _, apse, pole, _ = orbit_vectors(axes, slow)
    e = ca.sqrt(f * f + g * g)
    vector_shape = not classical_shape and (target.fixes_apsides or target.e is not None)
    elements: dict[str, Expr] = {}
    unsmoothed: dict[str, Expr] = {}

    if vector_shape:
        elements |= {"f": f, "g": g}
    elif target.e is not None:
        elements["e"] = e
    if classical_shape and target.fixes_apsides:
        elements["argp"] = _angle_from_middle(apse[2], pole[0] * apse[1] - pole[1] * apse[0], start.argp, end.argp)

    if classical_plane:
        if target.i is not None:
            elements["i"] = ca.acos(pole[2])
        if target.raan is not None:
            elements["raan"] = _angle_from_middle(pole[0], -pole[1], start.raan, end.raan)
    elif target.fixes_apsides or target.i is not None or target.raan is not None:
        tilt = ca.sqrt(h * h + k * k + _SOFTENING)
        elements |= {"h": 2 * ca.atan(tilt) / tilt * h, "k": 2 * ca.atan(tilt) / tilt * k}

    apsis = 1 if target.periapsis is not None else -1 if target.apoapsis is not None else 0  # radius = p/(1 + apsis e)
    if apsis and not vector_shape:
        e_grows = apsis * (end.p / (1 + apsis * end.e) - start.p / (1 + apsis * start.e)) < 0
        smooth_e = _smooth_e(f, g, _slow_elements(start, axes), e_grows, classical_shape)
        elements["apsis"], unsmoothed["apsis"] = (-(1 + apsis * size) / p for size in (smooth_e, e))
    elif target.p is not None and target.e is None:
        elements["p"] = -1 / p
    elif apsis or target.p is not None or target.inverse_a is not None:
        elements["energy"] = -equinoctial_inverse_a(p, f, g)  # twice the specific energy

    smooth, exact = (ca.Function("q", [slow], [ca.vertcat(*q.values())]) for q in (elements, elements | unsmoothed))
    return ElementSet(end, axes, smooth, exact, tuple(elements))


def equinoctial_in(axes: Array, orbit: Classical) -> Array:
    """The six equinoctial elements of an orbit in canonical units, referred to `axes`."""
    r, v = classical_to_cartesian(orbit, 1.0)
    return np.array(cartesian_to_equinoctial(r @ axes, v @ axes, 1.0))


def _angle_from_middle(sine: Expr, cosine: Expr, start: float, end: float) -> Expr:
    """An angle, counted from halfway along the shorter way from `start` to `end`, so that it never wraps round."""
    middle = start + wrap(end - start) / 2
    cos, sin = math.cos(middle), math.sin(middle)
    return ca.atan2(sine * cos - cosine * sin, cosine * cos + sine * sin)


def _smooth_e(f: Expr, g: Expr, start: Array, e_grows: bool, classical_shape: bool) -> Expr:
    """The eccentricity without its kink at zero, which is rounded off, or moved aside if e has to grow from there."""
    if not e_grows:
        return ca.sqrt(f * f + g * g + _NEAR_SINGULAR**2)
    shift = 0.0 if classical_shape else 2 * _NEAR_SINGULAR
    angle = math.atan2(start[2], start[1])
    return ca.sqrt((f + shift * math.cos(angle)) ** 2 + (g + shift * math.sin(angle)) ** 2)


def _slow_elements(orbit: Classical, axes: Array) -> Array:
    return equinoctial_in(axes, orbit._replace(true_anomaly=0.0))[:5]


def _choose_free_node(start: Classical, end: Classical, target: TargetElements) -> Classical:
    """From an equatorial start, put a free node of `end` where the line of apsides need not move."""
    if math.sin(start.i) > NEGLIGIBLE or target.axes is not None:
        return end
    if target.i is None:  # the orbit stays on the equator, where the node is the x axis whatever is asked
        return end._replace(raan=0.0)
    x, y, _ = perifocal_axes(start)[:, 0]
    return end._replace(raan=math.atan2(y, x) - (target.argp or 0.0) * math.copysign(1, math.cos(start.i)))


def _choose_free_periapsis(start: Classical, end: Classical, axes: Array) -> Classical:
    """Carry the periapsis of `start` along with the plane or, from a circle, put it where the two planes meet."""
    first, second, _ = equinoctial_axes(*_slow_elements(end, axes)[3:])
    _, f, g, _, _ = _slow_elements(start, axes)
    node = np.cross(perifocal_axes(start)[:, 2], perifocal_axes(end)[:, 2])
    direction = axes @ (f * first + g * second) if start.e > NEGLIGIBLE else node
    x, y, _ = direction @ orbit_axes(end.i, end.raan)
    return end._replace(argp=math.atan2(y, x))


def _middle_axes(start: Classical, end: Classical, classical_plane: bool) -> Array:
    """Axes about the pole of the halfway orbit, in which the transfer stays clear of the singularity at i = 180°."""
    if classical_plane:
        return orbit_axes((start.i + end.i) / 2, start.raan + wrap(end.raan - start.raan) / 2)
    return axes_about(midway_pole(start, end))
