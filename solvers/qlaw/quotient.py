"""The proximity quotient Q: a weighted sum of squares of the least Δv in which each element could reach its target.

Everything is a CasADi symbol in canonical units. The orbit comes as vectors in the scenario's frame, so that no angle
is formed that the target does not state.
"""

from typing import NamedTuple

import casadi as ca

from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import Expr
from trajopt.solvers.qlaw.options import QlawOptions, Weights

_SOFTENING = 1e-24  # under a square root, so that e = 0 and i = 0 have a derivative
_ROUNDED = 0.05  # width over which the corner of |e cos ω| is rounded; on a sharp one the steering would chatter
_MAX_E = 0.995  # the best rates of the angles are infinite on a parabola
_LEAST_E = 1e-4  # below this, the best place to turn the apsides is lost in rounding, and is that of a circle anyway
_SCALING = (3, 4, 2)  # Petropoulos's m, n and r, which keep a from running off to infinity
_MAX_EXCESS = 20  # a over its target, past which that scaling grows no more, so that Q is finite on an open orbit
_SLOWEST = 0.01  # C3 over the square of the speed at periapsis, against which the miss of a parabola is measured
_OPPOSED = 1e-3  # keeps the apsides' way from one plane to the other defined where the two poles are opposite


class OrbitVectors(NamedTuple):
    """An orbit: its semi-latus rectum, eccentricity vector, unit pole and any unit vector in its plane."""

    p: Expr
    e_vector: Expr
    pole: Expr
    in_plane: Expr

    @property
    def e(self) -> Expr:
        return _length(self.e_vector)

    @property
    def inverse_a(self) -> Expr:
        return (1 - ca.sumsqr(self.e_vector)) / self.p

    @property
    def sin_i(self) -> Expr:
        return _length(self.pole[:2])


def quotient(
    orbit: OrbitVectors, frozen: OrbitVectors, target: TargetElements, min_radius: float, options: QlawOptions
) -> Expr:
    """Q, with the periapsis penalty above the radius `floor`, and the weights scaled so that the greatest is 1.

    `held` is the same orbit, for those parts of Q that the steering should not try to change.
    """
    found = _size(orbit, frozen, target) | _plane(orbit, frozen, target) | _apsides(orbit, frozen, target)
    weights = {name: getattr(options.weights, name) for name in found}
    total = sum((weights[name] / max(weights.values()) * found[name] ** 2 for name in found), ca.SX(0))
    if not (min_radius and options.periapsis_weight):
        return total
    depth = 1 - orbit.p / (1 + orbit.e) / min_radius
    return total * (1 + options.periapsis_weight * ca.exp(options.periapsis_steepness * depth))


def targeted_elements(target: TargetElements) -> list[str]:
    """The elements that the goal fixes, named as their weights are."""
    size = any(value is not None for value in (target.p, target.inverse_a, target.periapsis, target.apoapsis))
    node, apsis = (
        (target.raan is not None and not target.is_equatorial),
        (target.argp is not None and not target.is_circular),
    )
    fixed = (size, target.e is not None, target.i is not None, node, apsis)
    return [name for name, is_fixed in zip(Weights.model_fields, fixed, strict=True) if is_fixed]


def miss(orbit: OrbitVectors, target: TargetElements) -> Expr:
    """The largest miss of the target, as a symbol. On an open orbit it is that at infinity, which is never less."""
    names, misses = targeted_elements(target), [0.0, _size_miss(orbit, target)]
    if (wanted := target_inverse_a(target)) is not None:
        misses.append((orbit.inverse_a - wanted) / (abs(wanted) or _SLOWEST * 4 / orbit.p))
    if "e" in names:
        misses.append(orbit.e - target.e)
    if "i" in names:
        misses.append(ca.atan2(orbit.sin_i, orbit.pole[2]) - target.i)
    if "raan" in names:
        misses.append(orbit.sin_i * TargetElements(raan=target.raan).residuals(*orbit)["raan"])
    if "argp" in names:
        misses.append(
            orbit.e * TargetElements(i=target.i, raan=target.raan, argp=target.argp).residuals(*orbit)["argp"]
        )
    return ca.mmax(ca.fabs(ca.vertcat(*misses)))


def target_inverse_a(target: TargetElements) -> float | None:
    return target.inverse_a if target.p is None or target.e is None else (1 - target.e**2) / target.p


def _size_miss(orbit: OrbitVectors, target: TargetElements) -> Expr:
    """Of the semi-latus rectum or an apsis."""
    if target.p is not None:
        return orbit.p / target.p - 1
    if target.periapsis is not None:
        return orbit.p / (1 + orbit.e) / target.periapsis - 1
    return 0.0 if target.apoapsis is None else 1 - (1 - orbit.e) * target.apoapsis / orbit.p


def _size(orbit: OrbitVectors, frozen: OrbitVectors, target: TargetElements) -> dict[str, Expr]:
    """For a: the change of energy over the mean of the speeds now and at the target. Between circles that is exact."""
    if "a" not in targeted_elements(target):
        return {}
    wanted = target_inverse_a(target)
    if wanted is None:
        return {"a": _size_miss(orbit, target) / (2 if target.p else 4) / ca.sqrt(frozen.p)}
    delta_v = (orbit.inverse_a - wanted) / (1 / ca.sqrt(orbit.p) + max(wanted, 0.0) ** 0.5)
    if wanted <= 0:
        return {"a": delta_v}
    m, n, r = _SCALING
    excess = wanted / ca.fmax(orbit.inverse_a, wanted / _MAX_EXCESS) - 1
    return {"a": delta_v * (1 + (excess / m) ** n) ** (0.5 / r)}


def _plane(orbit: OrbitVectors, frozen: OrbitVectors, target: TargetElements) -> dict[str, Expr]:
    """A plane that is fully given is turned the shortest way, and so without the node's singularity at i = 0."""
    names = targeted_elements(target)
    toward = ca.DM([0, 0, 1] if target.axes is None else target.axes[:, 2])
    node = ca.cross(toward, orbit.pole) / _length(ca.cross(toward, orbit.pole))
    closed = orbit.e_vector * ca.fmin(1, _MAX_E / orbit.e)
    along, across = ca.dot(closed, node), ca.dot(closed, ca.cross(orbit.pole, node))
    tilt_rate, swing_rate = (
        ca.sqrt(orbit.p) / (ca.sqrt(1 - y**2) - x**2 / ca.sqrt(x**2 + _ROUNDED**2))
        for x, y in ((along, across), (across, along))
    )
    if "i" in names and "raan" in names:
        assert target.axes is not None
        seen = ca.DM(target.axes.T) @ orbit.pole
        per_sine = ca.atan2(_length(seen[:2]), seen[2]) / _length(seen[:2]) / tilt_rate
        return {"i": seen[1] * per_sine, "raan": seen[0] * per_sine}
    if "i" in names:
        return {"i": (ca.atan2(orbit.sin_i, orbit.pole[2]) - target.i) / tilt_rate}
    if "raan" in names:
        return {"raan": frozen.sin_i * TargetElements(raan=target.raan).residuals(*orbit)["raan"] / swing_rate}
    return {}


def _apsides(orbit: OrbitVectors, frozen: OrbitVectors, target: TargetElements) -> dict[str, Expr]:
    names, root = targeted_elements(target), ca.sqrt(orbit.p)
    found = {"e": (orbit.e - target.e) / (2 * root)} if "e" in names else {}
    if "argp" in names:
        if target.axes is None:  # ω is turned in the plane alone: near i = 0, chasing it with the node gets nowhere
            carried = orbit._replace(pole=frozen.pole)
        else:  # the apsides as they will lie once the plane has been turned
            pole = ca.DM(target.axes[:, 2])
            lift = ca.dot(orbit.e_vector, pole) / (1 + _OPPOSED + ca.dot(orbit.pole, pole))
            carried = orbit._replace(e_vector=orbit.e_vector - lift * (orbit.pole + pole))
        angle = TargetElements(i=target.i, raan=target.raan, argp=target.argp).residuals(*carried)["argp"]
        found["argp"] = orbit.e * angle / (root * _apse_rate(frozen.e))
    return found


def _apse_rate(e: Expr) -> Expr:
    """The greatest e dω/dt under unit thrust in the plane, over √p. There, w = p/r solves w³ + e²w = 1 − e²."""
    e = ca.fmin(ca.fmax(e, _LEAST_E), _MAX_E)
    half = (1 - e**2) / 2
    cube_root = (half + ca.sqrt(half**2 + e**6 / 27)) ** (1 / 3)
    w = cube_root - e**2 / (3 * cube_root)
    cos = (w - 1) / e
    return ca.sqrt(cos**2 + (1 + 1 / w) ** 2 * (1 - cos**2))


def _length(vector: Expr) -> Expr:
    return ca.sqrt(ca.sumsqr(vector) + _SOFTENING)
