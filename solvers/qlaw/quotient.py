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


class Shape(NamedTuple):
    """An orbit: its semi-latus rectum, eccentricity vector, unit pole and any unit vector in its plane."""

    p: Expr
    apse: Expr
    pole: Expr
    in_plane: Expr

    @property
    def e(self) -> Expr:
        return _length(self.apse)

    @property
    def inverse_a(self) -> Expr:
        return (1 - ca.sumsqr(self.apse)) / self.p

    @property
    def sin_i(self) -> Expr:
        return _length(self.pole[:2])


def quotient(shape: Shape, held: Shape, goal: TargetElements, floor: float, options: QlawOptions) -> Expr:
    """Q, with the periapsis penalty above the radius `floor`, and the weights scaled so that the greatest is 1.

    `held` is the same orbit, for those parts of Q that the steering should not try to change.
    """
    found = _size(shape, held, goal) | _plane(shape, held, goal) | _apsides(shape, held, goal)
    weights = {name: getattr(options.weights, name) for name in found}
    total = sum((weights[name] / max(weights.values()) * found[name] ** 2 for name in found), ca.SX(0))
    if not (floor and options.periapsis_weight):
        return total
    depth = 1 - shape.p / (1 + shape.e) / floor
    return total * (1 + options.periapsis_weight * ca.exp(options.periapsis_steepness * depth))


def steered(goal: TargetElements) -> list[str]:
    """The elements that the goal fixes, named as their weights are."""
    size = any(value is not None for value in (goal.p, goal.inverse_a, goal.periapsis, goal.apoapsis))
    node, apsis = (goal.raan is not None and not goal.is_equatorial), (goal.argp is not None and not goal.is_circular)
    fixed = (size, goal.e is not None, goal.i is not None, node, apsis)
    return [name for name, is_fixed in zip(Weights.model_fields, fixed, strict=True) if is_fixed]


def miss(shape: Shape, goal: TargetElements) -> Expr:
    """The largest miss of the target, as a symbol. On an open orbit it is that at infinity, which is never less."""
    names, misses = steered(goal), [0.0, _size_miss(shape, goal)]
    if (wanted := wanted_inverse_a(goal)) is not None:
        misses.append((shape.inverse_a - wanted) / (abs(wanted) or _SLOWEST * 4 / shape.p))
    if "e" in names:
        misses.append(shape.e - goal.e)
    if "i" in names:
        misses.append(ca.atan2(shape.sin_i, shape.pole[2]) - goal.i)
    if "raan" in names:
        misses.append(shape.sin_i * TargetElements(raan=goal.raan).residuals(*shape)["raan"])
    if "argp" in names:
        misses.append(shape.e * TargetElements(i=goal.i, raan=goal.raan, argp=goal.argp).residuals(*shape)["argp"])
    return ca.mmax(ca.fabs(ca.vertcat(*misses)))


def wanted_inverse_a(goal: TargetElements) -> float | None:
    return goal.inverse_a if goal.p is None or goal.e is None else (1 - goal.e**2) / goal.p


def _size_miss(shape: Shape, goal: TargetElements) -> Expr:
    """Of the semi-latus rectum or an apsis."""
    if goal.p is not None:
        return shape.p / goal.p - 1
    if goal.periapsis is not None:
        return shape.p / (1 + shape.e) / goal.periapsis - 1
    return 0.0 if goal.apoapsis is None else 1 - (1 - shape.e) * goal.apoapsis / shape.p


def _size(shape: Shape, held: Shape, goal: TargetElements) -> dict[str, Expr]:
    """For a: the change of energy over the mean of the speeds now and at the target. Between circles that is exact."""
    if "a" not in steered(goal):
        return {}
    wanted = wanted_inverse_a(goal)
    if wanted is None:
        return {"a": _size_miss(shape, goal) / (2 if goal.p else 4) / ca.sqrt(held.p)}
    delta_v = (shape.inverse_a - wanted) / (1 / ca.sqrt(shape.p) + max(wanted, 0.0) ** 0.5)
    if wanted <= 0:
        return {"a": delta_v}
    m, n, r = _SCALING
    excess = wanted / ca.fmax(shape.inverse_a, wanted / _MAX_EXCESS) - 1
    return {"a": delta_v * (1 + (excess / m) ** n) ** (0.5 / r)}


def _plane(shape: Shape, held: Shape, goal: TargetElements) -> dict[str, Expr]:
    """A plane that is fully given is turned the shortest way, and so without the node's singularity at i = 0."""
    names = steered(goal)
    toward = ca.DM([0, 0, 1] if goal.axes is None else goal.axes[:, 2])
    node = ca.cross(toward, shape.pole) / _length(ca.cross(toward, shape.pole))
    closed = shape.apse * ca.fmin(1, _MAX_E / shape.e)
    along, across = ca.dot(closed, node), ca.dot(closed, ca.cross(shape.pole, node))
    tilt_rate, swing_rate = (
        ca.sqrt(shape.p) / (ca.sqrt(1 - y**2) - x**2 / ca.sqrt(x**2 + _ROUNDED**2))
        for x, y in ((along, across), (across, along))
    )
    if "i" in names and "raan" in names:
        assert goal.axes is not None
        seen = ca.DM(goal.axes.T) @ shape.pole
        per_sine = ca.atan2(_length(seen[:2]), seen[2]) / _length(seen[:2]) / tilt_rate
        return {"i": seen[1] * per_sine, "raan": seen[0] * per_sine}
    if "i" in names:
        return {"i": (ca.atan2(shape.sin_i, shape.pole[2]) - goal.i) / tilt_rate}
    if "raan" in names:
        return {"raan": held.sin_i * TargetElements(raan=goal.raan).residuals(*shape)["raan"] / swing_rate}
    return {}


def _apsides(shape: Shape, held: Shape, goal: TargetElements) -> dict[str, Expr]:
    names, root = steered(goal), ca.sqrt(shape.p)
    found = {"e": (shape.e - goal.e) / (2 * root)} if "e" in names else {}
    if "argp" in names:
        if goal.axes is None:  # ω is turned in the plane alone: near i = 0, chasing it with the node gets nowhere
            carried = shape._replace(pole=held.pole)
        else:  # the apsides as they will lie once the plane has been turned
            pole = ca.DM(goal.axes[:, 2])
            lift = ca.dot(shape.apse, pole) / (1 + _OPPOSED + ca.dot(shape.pole, pole))
            carried = shape._replace(apse=shape.apse - lift * (shape.pole + pole))
        angle = TargetElements(i=goal.i, raan=goal.raan, argp=goal.argp).residuals(*carried)["argp"]
        found["argp"] = shape.e * angle / (root * _apse_rate(held.e))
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
