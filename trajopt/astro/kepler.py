"""Two-body motion on any conic, in universal variables, for numbers and for CasADi symbols.

Inside, μ = 1, χ is the universal anomaly, σ = r · v and α = 1/a. Kepler's equation is solved for χ by a safeguarded
Newton's method that is not differentiated. Two further Newton steps, which are, supply the derivatives.
"""

import math
from functools import cache

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU, Array, Expr, is_symbolic, math_module
from trajopt.base.vectorised.evaluator import evaluate

_SERIES_BELOW = 1.0  # |z| under which Stumpff's closed forms lose digits
_NEAR_PARABOLA = 0.01  # the same for the time since periapsis, whose z is tan²(θ/2) (e − 1)/(e + 1)
_SERIES_TERMS = 10  # enough to reach rounding in both series
_MAX_STEPS = 60  # each is a Newton step or halves the bracket, so this many reach rounding on any conic
_BATCH_STEPS = 5  # Newton steps on arrays between two tests of convergence
_STEP_TOLERANCE = 1e-10  # a relative step after which the two that `_state_at` adds reach rounding
_MAX_HYPERBOLIC_ANOMALY = 300.0  # keeps cosh finite


def kepler(r: Expr, v: Expr, duration: Expr, mu: float) -> tuple[Expr, Expr]:
    """Position and velocity after two-body motion on any conic, in any consistent units.

    With symbols the first and second derivatives are exact. With numbers, arrays broadcast, with a row for each state.

    Args:
        r, v: the initial position and velocity.
        duration: the time to coast, which may be negative.
        mu: the gravitational parameter, as a number.
    """
    root = math.sqrt(mu)
    if is_symbolic(r, v, duration):
        r1, v1 = _symbolic_kepler()(r, v / root, duration * root)
        return r1, v1 * root
    shape, columns = broadcast_rows(r, v, duration, root)
    r1, v1 = evaluate(_state_at(), *columns, _solve_anomalies(*columns))
    return r1.reshape(*shape, 3), root * v1.reshape(*shape, 3)


def transition_matrix(r: Array, v: Array, duration: Expr, mu: float) -> Array:
    """The 6 by 6 state transition matrix of a coast of `duration`. Rows of states give a stack of matrices."""
    root = math.sqrt(mu)
    shape, columns = broadcast_rows(r, v, duration, root)
    scale = np.repeat([1.0, root], 3)
    (matrices,) = evaluate(_transition(), *columns, _solve_anomalies(*columns))
    return matrices.reshape(*shape, 6, 6) * scale[:, None] / scale


def coast_by_anomaly(r: ca.SX, v: ca.SX, chi: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Position, velocity and time after a universal anomaly `chi`, by Lagrange's f and g functions, with μ = 1."""
    radius, sigma, alpha = ca.vertsplit(_invariants(r, v))
    u1, u2, u3 = _universal_functions(chi, alpha)
    r1 = (1 - u2 / radius) * r + (radius * u1 + sigma * u2) * v
    distance = ca.norm_2(r1)
    return r1, -u1 / (distance * radius) * r + (1 - u2 / distance) * v, radius * u1 + sigma * u2 + u3


def time_to_anomaly(p: float, e: float, start: float, end: float, mu: float) -> float:
    """The time to coast from one true anomaly to another, on any conic. On an ellipse, whole turns count."""
    return (_since_periapsis(e, end) - _since_periapsis(e, start)) * math.sqrt(p**3 / mu)


def _since_periapsis(e: float, anomaly: float) -> float:
    """Kepler's equation in units of √(p³/μ), in one form for the ellipse, the parabola and the hyperbola."""
    within = math.remainder(anomaly, TAU)
    turns = (anomaly - within) / (1 - e * e) ** 1.5 if e < 1 else 0.0
    half = math.tan(within / 2)
    z = (e - 1) / (e + 1) * half**2
    if abs(z) < _NEAR_PARABOLA:
        excess = sum(z**n * (2 * n + 2) / (2 * n + 3) for n in range(_SERIES_TERMS))
    else:
        root = math.sqrt(abs(z))
        excess = (1 / (1 - z) - (math.atanh(root) if z > 0 else math.atan(root)) / root) / z
    return turns + 2 / (1 + e) ** 2 * (half / (1 - z) + half**3 * excess / (1 + e))


def inverse_a(r: Array, v: Array, mu: float = 1.0) -> Array:
    """1/a by the vis-viva equation, for one state or a row for each. It is zero or negative on an open orbit."""
    return 2 / np.linalg.norm(r, axis=-1) - np.vecdot(v, v) / mu


def period(r: Array, v: Array, mu: float) -> float:
    """The period of the orbit through a state, which is infinite if the orbit is open."""
    alpha = float(inverse_a(r, v, mu))
    return TAU / math.sqrt(mu * alpha**3) if alpha > 0 else math.inf


def apsis_speed(radius: float, opposite: float, mu: float) -> float:
    """The speed at an apsis of this radius, on the ellipse whose other apsis has the radius `opposite`."""
    return math.sqrt(2 * mu * opposite / (radius * (radius + opposite)))


def motion_rate(r: Expr, v: Expr, mu: float) -> Expr:
    """The inverse time scale of the motion: the speed, or the circular speed if that is greater, over the radius."""
    m = math_module(r, v)
    r_squared, v_squared = (ca.sumsqr(x) if m is ca else np.vecdot(x, x) for x in (r, v))
    return m.sqrt(m.fmax(v_squared, mu / m.sqrt(r_squared))) / m.sqrt(r_squared)


def broadcast_rows(r: Expr, v: Expr, duration: Expr, root_mu: float) -> tuple[tuple[int, ...], list[Array]]:
    """Broadcast states and durations to one shape. Return it, and their flat rows in units with μ = 1."""
    r, v = (np.asarray(x.full().ravel() if isinstance(x, ca.DM) else x, float) for x in (r, v))
    duration = np.asarray(float(duration) if isinstance(duration, ca.DM) else duration, float)
    shape = np.broadcast_shapes(r.shape[:-1], v.shape[:-1], duration.shape)
    vectors = [np.broadcast_to(x, (*shape, 3)).reshape(-1, 3) for x in (r, v / root_mu)]
    return shape, [*vectors, np.broadcast_to(duration * root_mu, shape).reshape(-1)]


def _universal_functions(chi: ca.SX, alpha: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Battin's universal functions U1, U2 and U3, from Stumpff's functions c2 and c3."""
    z = alpha * chi * chi
    c2 = c3 = ca.SX(0)
    for n in reversed(range(_SERIES_TERMS)):
        c2, c3 = 1 / math.factorial(2 * n + 2) - z * c2, 1 / math.factorial(2 * n + 3) - z * c3
    up, down = ca.sqrt(ca.fmax(z, _SERIES_BELOW / 2)), ca.sqrt(ca.fmax(-z, _SERIES_BELOW / 2))
    closed = ca.if_else(
        z > 0,
        ca.vertcat(2 * (ca.sin(up / 2) / up) ** 2, (up - ca.sin(up)) / up**3),
        ca.vertcat(2 * (ca.sinh(down / 2) / down) ** 2, (ca.sinh(down) - down) / down**3),
    )
    c2, c3 = ca.vertsplit(ca.if_else(ca.fabs(z) < _SERIES_BELOW, ca.vertcat(c2, c3), closed))
    return chi * (1 - z * c3), chi**2 * c2, chi**3 * c3


def _time_and_radius(chi: ca.SX, radius: ca.SX, sigma: ca.SX, alpha: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Kepler's equation in universal form: the time at χ, and its derivative, which is the radius."""
    u1, u2, u3 = _universal_functions(chi, alpha)
    return radius * u1 + sigma * u2 + u3, radius * (1 - alpha * u2) + sigma * u1 + u2


def _invariants(r: Expr, v: Expr) -> Expr:
    """The radius, σ and α of a state."""
    radius = ca.norm_2(r)
    return ca.vertcat(radius, ca.dot(r, v), 2 / radius - ca.sumsqr(v))


@cache
def _newton() -> tuple[ca.Function, ca.Function]:
    """Build the start and one step of Newton's method on log(time), which bisects if it would leave its bracket.

    The start maps (r, v, t) to a bracket (χ, low, high) and to the constants (radius, σ, α, |t|) of the motion run
    forwards. A step maps those two to the next bracket.
    """
    bracket, given = ca.SX.sym("bracket", 3), ca.SX.sym("given", 4)
    (chi, low, high), (radius, sigma, alpha, duration) = ca.vertsplit(bracket), ca.vertsplit(given)
    time, rate = _time_and_radius(chi, radius, sigma, alpha)
    low, high = ca.vertsplit(ca.if_else(time < duration, ca.vertcat(chi, high), ca.vertcat(low, chi)))
    newton = chi - ca.log(time / duration) * time / rate
    inside = ca.logic_and(ca.fabs(newton - chi) <= (high - low) / 2, ca.logic_and(newton >= low, newton <= high))
    step = ca.Function("step", [bracket, given], [ca.vertcat(ca.if_else(inside, newton, (low + high) / 2), low, high)])

    # Within one turn χ³ ≤ 40 t; past it, the eccentric anomaly is within 2 radians of the mean one.
    root = ca.sqrt(ca.fabs(alpha))
    cubic = (40 * duration) ** (1 / 3)
    elliptic = ca.if_else(duration * root**3 < TAU, cubic, duration * alpha + 2 / root)
    high = ca.if_else(alpha > 0, elliptic, ca.fmin(cubic, _MAX_HYPERBOLIC_ANOMALY / root))
    first = ca.Function("first", [given], [ca.vertcat(ca.fmin(duration / radius, high / 2), 0, high)])

    r, v, t = ca.SX.sym("r", 3), ca.SX.sym("v", 3), ca.SX.sym("t")
    forward = ca.vertcat(_invariants(r, ca.if_else(t < 0, -v, v)), ca.fabs(t))
    return ca.Function("begin", [r, v, t], [ca.densify(first(forward)), forward]), step


@cache
def _symbolic_solver() -> ca.Function:
    """Build (r, v, t) -> χ for symbols. It always takes `_MAX_STEPS` steps, and it has no derivatives."""
    begin, step = _newton()
    r, v, t = ca.MX.sym("r", 3), ca.MX.sym("v", 3), ca.MX.sym("t")
    bracket, given = begin(r, v, t)
    found = step.fold(_MAX_STEPS)(bracket, ca.repmat(given, 1, _MAX_STEPS))
    options = {"is_diff_in": [False] * 3, "is_diff_out": [False]}
    return ca.Function("anomaly", [r, v, t], [ca.if_else(t < 0, -1, 1) * found[0]], options)


def _solve_anomalies(r: Array, v: Array, t: Array) -> Array:
    """Solve Kepler's equation for rows of numbers, iterating only on those that have not converged."""
    brackets, givens = evaluate(_newton()[0], r, v, t)
    active = np.arange(len(t))
    for _ in range(_MAX_STEPS // _BATCH_STEPS):
        brackets[active], last_step = evaluate(_newton_batch(), brackets[active], givens[active])
        active = active[np.abs(last_step[:, 0]) > _STEP_TOLERANCE * brackets[active, 0]]
        if not active.size:
            break
    return np.copysign(brackets[:, 0], t)


@cache
def _newton_batch() -> ca.Function:
    """Build (bracket, constants) -> (the bracket after `_BATCH_STEPS` steps, the size of the last step)."""
    start, given = ca.SX.sym("bracket", 3), ca.SX.sym("given", 4)
    brackets = [start]
    for _ in range(_BATCH_STEPS):
        brackets.append(_newton()[1](brackets[-1], given))
    return ca.Function("newton_batch", [start, given], [brackets[-1], brackets[-1][0] - brackets[-2][0]])


@cache
def _state_at() -> ca.Function:
    """Build (r, v, t, solved χ) -> (r, v). Two more Newton steps give it the implicit solution's derivatives."""
    r, v, t, solved = ca.SX.sym("r", 3), ca.SX.sym("v", 3), ca.SX.sym("t"), ca.SX.sym("chi")
    radius, sigma, alpha = ca.vertsplit(_invariants(r, v))
    chi = solved
    for _ in range(2):
        time, rate = _time_and_radius(chi, radius, sigma, alpha)
        chi = chi - (time - t) / rate
    return ca.Function("advance", [r, v, t, solved], [*coast_by_anomaly(r, v, chi)[:2]], {"cse": True})


@cache
def _symbolic_kepler() -> ca.Function:
    r, v, t = ca.MX.sym("r", 3), ca.MX.sym("v", 3), ca.MX.sym("t")
    return ca.Function("kepler", [r, v, t], [*_state_at()(r, v, t, _symbolic_solver()(r, v, t))])


@cache
def _transition() -> ca.Function:
    symbols = _state_at().sx_in()
    matrix = ca.jacobian(ca.vertcat(*_state_at()(*symbols)), ca.vertcat(*symbols[:2]))
    return ca.Function("transition", symbols, [ca.densify(matrix.T)])
