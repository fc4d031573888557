"""The shortest single burn at full thrust that reaches the goal, by multiple shooting in equinoctial elements.

The elements are taken in the initial orbit's own axes, so the longitude at ignition is its true anomaly.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.elements import Equinoctial, equinoctial_to_cartesian
from trajopt.astro.gauss import gauss
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, Expr, unit
from trajopt.mission.method import Design, NlpOptions
from trajopt.optim.program import NlpResult
from trajopt.propagation.plan import ThrustArc
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.finite_burn.guess import NearImpulse, near_impulses
from trajopt.solvers.finite_burn.setting import MAX_LAPS, Setting
from trajopt.solvers.parametric import optimality_notes

_SEGMENTS = 32  # at first; each is one Runge-Kutta step
_SEGMENTS_PER_RADIAN = 8  # of the circular motion at periapsis, for a long burn
_MAX_SEGMENTS = 256  # at first
_DOUBLINGS = 5  # each cuts the flown miss about 16-fold
_STARTS = 3
_WORTH_TRYING = 1.5  # an impulse this much dearer than the best will not lead to a shorter burn
_NEARLY_ALL = 0.99  # of the mass: no guess burns more
_LONGER = (1.0, 2.0, 4.0, 10.0)  # multiples of the impulse's burn time, for an orbit that it does not reach
_FEASIBLE = 1e-8  # the largest canonical breach of an answer
_LEAST_COSINE = 0.5  # of the turn between two nodes: a direction that flipped would hide a coast in the segment
_AS_SHORT = 1e-6  # of two burns this close in length, the earlier is taken
_ANCHOR = 1e-7  # holds the ignition near its guess on a nearly circular orbit, where it hardly matters
_MET = 1e-5  # an impulse's miss that is only the give of the charge on it


class _Burn(NamedTuple):
    """In canonical units, with a row for each node."""

    duration: float
    states: Array
    directions: Array

    def doubled(self) -> "_Burn":
        states, directions = (np.insert(x, range(1, len(x)), (x[1:] + x[:-1]) / 2, axis=0) for x in self[1:])
        return _Burn(self.duration, states, unit(directions))


def optimal_burn(setting: Setting, options: NlpOptions) -> Design:
    problem, impulses = setting.problem, near_impulses(setting)
    burn, result = _shortest(setting, impulses, options)
    met = [impulse.effort * setting.units.speed_km_s for impulse in impulses if impulse.miss < _MET]
    for doublings in range(_DOUBLINGS + 1):
        arc = _arc(setting, burn)
        plan = setting.plan(burn.states[0, 5], arc)
        trajectory = problem.fly(plan)
        if validate_trajectory(problem, trajectory).passed or doublings == _DOUBLINGS:
            break
        progress.stage(f"refining to {2 * len(arc.steering)} segments")
        if (finer := _solve(setting, burn.doubled(), options)) is None:
            break
        burn, result = finer
    summary = {"impulsive_delta_v_km_s": min(met)} if met else {}
    return Design(plan, summary, notes=optimality_notes(result), trajectory=trajectory, nlp=result)


def _shortest(setting: Setting, impulses: list[NearImpulse], options: NlpOptions) -> tuple[_Burn, NlpResult]:
    starts = [impulse for impulse in impulses[:_STARTS] if impulse.effort <= _WORTH_TRYING * impulses[0].effort]
    speed, longest_s = setting.units.speed_km_s, _NEARLY_ALL * setting.longest_burn_s
    found: list[tuple[_Burn, NlpResult]] = []
    for stretch in _LONGER:
        for impulse in starts:
            time_s = stretch * setting.burn_time_s(starts[0].effort * speed)
            if stretch > 1 and time_s > min(longest_s, 2 * MAX_LAPS * setting.period_s):
                break
            progress.stage(f"burning about the true anomaly {math.degrees(impulse.anomaly):.0f} degrees")
            if (solved := _solve(setting, _guess(setting, impulse, time_s), options)) is not None:
                found.append(solved)
        if found:
            least = min(burn.duration for burn, _ in found)
            best = [pair for pair in found if pair[0].duration <= least * (1 + _AS_SHORT)]
            return min(best, key=lambda pair: (pair[0].states[0, 5] - setting.orbit.true_anomaly) % math.tau)
    raise NoSolution(
        "no single burn was found that reaches the target above min_altitude_km; orbits that do not cross need two "
        'burns, as in problem = "hohmann" or "insertion"'
    )


def _guess(setting: Setting, impulse: NearImpulse, time_s: float) -> _Burn:
    """The impulse's local direction, held over a burn that is centred on it."""
    orbit, duration = setting.orbit, time_s / setting.units.time_s
    count = int(np.clip(_SEGMENTS_PER_RADIAN * duration, _SEGMENTS, _MAX_SEGMENTS))
    ignition = max(setting.anomaly_after(impulse.anomaly, -time_s / 2), setting.earliest)
    ignition = orbit.true_anomaly if setting.is_symmetric else ignition
    direction = unit(impulse.change) if impulse.change.any() else np.array([0.0, 1.0, 0.0])
    states = [np.array([1 + orbit.e, orbit.e, 0.0, 0.0, 0.0, ignition])]
    share = min(np.linalg.norm(impulse.change) / impulse.effort, 1.0)
    with np.errstate(all="ignore"):
        for n in range(count):
            after = _step(setting, states[-1], share * direction, share * direction, duration, n / count, 1 / count)
            states.append(after if np.isfinite(after).all() and after[0] > 0 else states[-1])
    return _Burn(duration, np.array(states), np.tile(direction, (count + 1, 1)))


def _step(setting: Setting, y: Expr, first: Expr, last: Expr, duration: Expr, start: Expr, share: float) -> Expr:
    """One Runge-Kutta step over `share` of the burn, steering from `first` to `last` as the flight will."""
    units, symbolic = setting.units, isinstance(y, ca.SX)
    m, middle = (ca, unit(first + last)) if symbolic else (np, first)

    def slope(y: Expr, direction: Expr, along: float) -> Expr:
        mass = setting.mass_kg((start + along * share) * duration * units.time_s, duration * units.time_s)
        accel = setting.problem.spacecraft.max_accel_km_s2(mass) / units.accel_km_s2
        rates = gauss(y, m.cos(y[5]), m.sin(y[5])).rates(accel * direction)
        return share * duration * (ca.vertcat(*rates) if symbolic else np.append(*rates))

    k1 = slope(y, first, 0.0)
    k2 = slope(y + k1 / 2, middle, 0.5)
    k3 = slope(y + k2 / 2, middle, 0.5)
    return y + (k1 + 2 * k2 + 2 * k3 + slope(y + k3, last, 1.0)) / 6


def _solve(setting: Setting, guess: _Burn, options: NlpOptions) -> tuple[_Burn, NlpResult] | None:
    problem, units, count = setting.problem, setting.units, len(guess.states) - 1
    lower, upper = np.full(guess.states.shape, -np.inf), np.full(guess.states.shape, np.inf)
    lower[:, 0] = 1e-3  # p stays under its square root
    lower[0], upper[0] = [*guess.states[0, :5], setting.earliest], [*guess.states[0, :5], setting.latest]
    if setting.is_symmetric:
        lower[0] = upper[0] = guess.states[0]
    nlp = BlockNlp()
    states, directions = (
        nlp.variable("states", guess.states, lower, upper),
        nlp.variable("directions", guess.directions),
    )
    stretch = nlp.variable("duration", [1.0], 0.0, setting.longest_burn_s / units.time_s / guess.duration)

    def defect(y0: Expr, y1: Expr, first: Expr, last: Expr, stretch: Expr, start: Expr) -> Expr:
        return _step(setting, y0, first, last, stretch * guess.duration, start, 1 / count) - y1

    def arrival(y: Expr) -> Expr:
        r, v = (ca.DM(setting.perifocal_axes) @ x for x in equinoctial_to_cartesian(Equinoctial(*ca.vertsplit(y)), 1.0))
        return setting.residuals(r, v)

    def clearance(y: Expr) -> Expr:
        floor = problem.min_radius_km * (1 - problem.tolerance / 10) / units.length_km  # an orbit may lie on it
        return y[0] - floor * (1 + y[1] * ca.cos(y[5]) + y[2] * ca.sin(y[5]))

    starts = nlp.parameter(np.arange(count) / count)
    nlp.constrain("dynamics", defect, states[:-1], states[1:], directions[:-1], directions[1:], stretch, starts)
    nlp.constrain("unit_directions", lambda direction: ca.sumsqr(direction) - 1, directions)
    nlp.constrain("turn", ca.dot, directions[:-1], directions[1:], lower=_LEAST_COSINE, upper=np.inf)
    nlp.constrain("target", arrival, states[-1:])
    nlp.constrain("min_altitude_km", clearance, states, upper=np.inf)
    nlp.minimize(lambda stretch, y: stretch + _ANCHOR * (y[5] - guess.states[0, 5]) ** 2, stretch, states[:1])
    result = Ipopt(nlp.program(), options.ipopt, mu_init=1e-5, max_iter=300).solve()
    if max(result.breaches.values()) > _FEASIBLE:
        return None
    values = result.values
    return _Burn(float(values["duration"][0]) * guess.duration, values["states"], values["directions"]), result


def _arc(setting: Setting, burn: _Burn) -> ThrustArc:
    knots = np.linspace(0.0, burn.duration * setting.units.time_s, len(burn.directions))
    return ThrustArc(knots, np.stack([burn.directions[:-1], burn.directions[1:]], axis=1))
