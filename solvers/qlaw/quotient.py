"""The proximity quotient Q: a weighted sum of squares of the least Δv in which each element could reach its target.

Each Δv is the element's error over its best rate on the orbit. All values are CasADi symbols in canonical units.
"""

from typing import NamedTuple

import casadi as ca

from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import Expr
from trajopt.solvers.qlaw.options import QlawOptions, Weights

_SOFTENING = 1e-24  # under a square root, so that e = 0 and i = 0 have a derivative; far below the law's offset
_CORNER_WIDTH = 0.05  # in e, over which |e cos ω| is rounded; on a sharp corner the engine chatters ("inclination")
_MAX_E = 0.995  # in the best rates of the angles, which are infinite on a parabola ("capture-to-five-elements")
_MIN_E = 1e-4  # in the best rate of ω, whose formula is lost in rounding below this
_A_SCALING = (3, 4, 2)  # Petropoulos's m, n and r, which keep a from running off to infinity ("wide-turn")
_MAX_A_RATIO = 20  # a over the target's, past which that scaling grows no more, so that Q is finite on an open orbit
_PARABOLA_C3 = 0.01  # over the squared speed at periapsis: the C3 against which the miss of a parabola is measured
_OPPOSITE_POLES = 1e-3  # keeps the rotation from one plane to the opposite one defined ("reversal-with-apsides")


class OrbitVectors(NamedTuple):
    """An orbit as vectors in the scenario's frame, so that no angle is formed that the target does not state."""

    p: Expr
    e_vector: Expr
    pole: Expr  # the unit angular momentum
    in_plane: Expr  # any unit vector in the plane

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
    """Q, with the greatest weight scaled to 1, times the penalty on a periapsis near `min_radius`.

    `frozen` is the same orbit in other symbols. It stands in the factors that the gradient should treat as constant.
    """
    terms = _size_term(orbit, frozen, target) | _plane_terms(orbit, frozen, target)
    terms |= _eccentricity_terms(orbit, frozen, target)
    weights = {name: getattr(options.weights, name) for name in terms}
    total = sum((weights[name] / max(weights.values()) * terms[name] ** 2 for name in terms), ca.SX(0))
    if not (min_radius and options.periapsis_weight):
        return total
    depth = 1 - orbit.p / (1 + orbit.e) / min_radius
    return total * (1 + options.periapsis_weight * ca.exp(options.periapsis_steepness * depth))


def targeted_elements(target: TargetElements) -> list[str]:
    """The elements that the target fixes, named as their weights are."""
    size = any(value is not None for value in (target.p, target.inverse_a, target.periapsis, target.apoapsis))
    fixed = (size, target.e is not None, target.i is not None, target.fixes_node, target.fixes_apsides)
    return [name for name, is_fixed in zip(Weights.model_fields, fixed, strict=True) if is_fixed]


def miss(orbit: OrbitVectors, target: TargetElements) -> Expr:
    """The largest of `TargetElements.misses`, as a symbol. An open orbit's energy is held at least as tightly."""
    names, misses = targeted_elements(target), [0.0, _size_error(orbit, target)]
    if (wanted := target.implied_inverse_a) is not None:
        misses.append((orbit.inverse_a - wanted) / (abs(wanted) or _PARABOLA_C3 * 4 / orbit.p))
    if "e" in names:
        misses.append(orbit.e - target.e)
    if "i" in names:
        misses.append(ca.atan2(orbit.sin_i, orbit.pole[2]) - target.i)
    if "raan" in names:
        misses.append(orbit.sin_i * _raan_error(orbit, target))
    if "argp" in names:
        misses.append(orbit.e * _argp_error(orbit, target))
    return ca.mmax(ca.fabs(ca.vertcat(*misses)))


def _size_error(orbit: OrbitVectors, target: TargetElements) -> Expr:
    """The relative error of the semi-latus rectum or of an apsis, whichever the target states."""
    if target.p is not None:
        return orbit.p / target.p - 1
    if target.periapsis is not None:
        return orbit.p / (1 + orbit.e) / target.periapsis - 1
    return 0.0 if target.apoapsis is None else 1 - (1 - orbit.e) * target.apoapsis / orbit.p


def _raan_error(orbit: OrbitVectors, target: TargetElements) -> Expr:
    return TargetElements(raan=target.raan).residuals(*orbit)["raan"]


def _argp_error(orbit: OrbitVectors, target: TargetElements) -> Expr:
    return TargetElements(i=target.i, raan=target.raan, argp=target.argp).residuals(*orbit)["argp"]


def _size_term(orbit: OrbitVectors, frozen: OrbitVectors, target: TargetElements) -> dict[str, Expr]:
    """The Δv to go in size. For a, it is the change of energy over the mean speed, which is exact between circles."""
    if "a" not in targeted_elements(target):
        return {}
    wanted = target.implied_inverse_a
    if wanted is None:
        return {"a": _size_error(orbit, target) / (2 if target.p else 4) / ca.sqrt(frozen.p)}
    delta_v = (orbit.inverse_a - wanted) / (1 / ca.sqrt(orbit.p) + max(wanted, 0.0) ** 0.5)
    if wanted <= 0:
        return {"a": delta_v}
    m, n, r = _A_SCALING
    excess = wanted / ca.fmax(orbit.inverse_a, wanted / _MAX_A_RATIO) - 1
    return {"a": delta_v * (1 + (excess / m) ** n) ** (0.5 / r)}


def _plane_terms(orbit: OrbitVectors, frozen: OrbitVectors, target: TargetElements) -> dict[str, Expr]:
    """The Δv to go in i and Ω. A fully given plane is turned the shortest way, which is not singular at i = 0."""
    names = targeted_elements(target)
    reference_pole = ca.DM([0, 0, 1] if target.axes is None else target.axes[:, 2])
    node = ca.cross(reference_pole, orbit.pole) / _length(ca.cross(reference_pole, orbit.pole))
    e_vector = orbit.e_vector * ca.fmin(1, _MAX_E / orbit.e)
    e_cos, e_sin = ca.dot(e_vector, node), ca.dot(e_vector, ca.cross(orbit.pole, node))  # of ω, from that node
    i_rate, raan_rate = (  # the best rates of i and of Ω sin i
        ca.sqrt(orbit.p) / (ca.sqrt(1 - y**2) - x**2 / ca.sqrt(x**2 + _CORNER_WIDTH**2))
        for x, y in ((e_cos, e_sin), (e_sin, e_cos))
    )
    if "i" in names and "raan" in names:
        assert target.axes is not None
        pole = ca.DM(target.axes.T) @ orbit.pole  # in the target's axes
        delta_v_per_sine = ca.atan2(_length(pole[:2]), pole[2]) / _length(pole[:2]) / i_rate
        return {"i": pole[1] * delta_v_per_sine, "raan": pole[0] * delta_v_per_sine}
    if "i" in names:
        return {"i": (ca.atan2(orbit.sin_i, orbit.pole[2]) - target.i) / i_rate}
    return {"raan": frozen.sin_i * _raan_error(orbit, target) / raan_rate} if "raan" in names else {}


def _eccentricity_terms(orbit: OrbitVectors, frozen: OrbitVectors, target: TargetElements) -> dict[str, Expr]:
    """The Δv to go in e and ω."""
    names, sqrt_p = targeted_elements(target), ca.sqrt(orbit.p)
    terms = {"e": (orbit.e - target.e) / (2 * sqrt_p)} if "e" in names else {}
    if "argp" in names:
        if target.axes is None:  # ω is steered in the plane alone: near i = 0, moving the node to change it is futile
            compared = orbit._replace(pole=frozen.pole)
        else:  # compare the apsides as they will lie once the plane has been turned
            pole = ca.DM(target.axes[:, 2])
            out_of_plane = ca.dot(orbit.e_vector, pole) / (1 + _OPPOSITE_POLES + ca.dot(orbit.pole, pole))
            compared = orbit._replace(e_vector=orbit.e_vector - out_of_plane * (orbit.pole + pole))
        terms["argp"] = orbit.e * _argp_error(compared, target) / (sqrt_p * _best_argp_rate(frozen.e))
    return terms


def _best_argp_rate(e: Expr) -> Expr:
    """The greatest e dω/dt under unit thrust in the plane, over √p. It is where w = p/r solves w³ + e²w = 1 − e²."""
    e = ca.fmin(ca.fmax(e, _MIN_E), _MAX_E)
    half = (1 - e**2) / 2
    cube_root = (half + ca.sqrt(half**2 + e**6 / 27)) ** (1 / 3)
    w = cube_root - e**2 / (3 * cube_root)
    cos = (w - 1) / e
    return ca.sqrt(cos**2 + (1 + 1 / w) ** 2 * (1 - cos**2))


def _length(vector: Expr) -> Expr:
    return ca.sqrt(ca.sumsqr(vector) + _SOFTENING)
