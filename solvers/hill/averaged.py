"""The transfer averaged over each revolution: a small program whose answer is the guess for the segments.

IPOPT barely changes the number of revolutions of a long spiral, so the guess has to have it right. Here thrust may be
throttled, which makes the program convex in its controls; the guess wastes out of the plane what is throttled away.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.gauss import gauss
from trajopt.base.maths import TAU, Array, Expr
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.hill.scaled_problem import MAX_PATH_ECCENTRICITY, ScaledProblem, mean_longitude, mean_motion

# The ends of the intervals, as shares of the time. They crowd at both ends, where a rendezvous waits or overshoots.
_UNIFORM_GRID = np.linspace(0, 1, 17)
TIME_GRID = _UNIFORM_GRID - 0.9 * np.sin(TAU * _UNIFORM_GRID) / TAU
_WIDTHS = np.diff(TIME_GRID)
QUADRATURE_NODES = TAU * (np.arange(16) + 0.5) / 16  # at which each interval has a thrust vector
_INTERVALS = np.column_stack([TIME_GRID[:-1] + _WIDTHS / 2, _WIDTHS])
_MAX_H_K = 4.0  # of h and k: 150° from the initial plane, short of where they are singular
_MIN_DURATION = 2.0  # radians of the initial orbit; below this an average says nothing
_PHASING_TIME_BOUND, _PHASING_TIME_GUESS = (
    0.3,
    1.5,
)  # shares of the rough time to drift: what a lap is sure to cost, and what it starts from
_QUADRATIC_WEIGHT = 1e-3  # weight of the squared thrust beside the objective: it spreads any waste evenly
_ECCENTRICITY_SMOOTHING = 1e-3  # softens |e| in the periapsis, which has a kink on a circle
_IPOPT_OPTIONS = {"tol": 1e-6, "max_iter": 150}


@dataclass(frozen=True, eq=False)
class AveragedSolution:
    """`slow` has a row of (1/√p, f, g, h, k), and `swept` the mean longitude gained, at each end of an interval."""

    slow: Array
    swept: Array
    thrust: Array  # [interval, longitude, local axis], of length up to 1
    duration: float

    @property
    def revolutions(self) -> float:
        return float(self.swept[-1]) / TAU

    def cost(self, scaled: ScaledProblem) -> float:
        """The circular speed at the end of a raising, or else the time spent thrusting."""
        if scaled.is_raising:
            return float(self.slow[-1, 0] * math.sqrt(1 - self.slow[-1, 1:3] @ self.slow[-1, 1:3]))
        return self.duration * float(
            np.linalg.norm(self.thrust, axis=2).mean(axis=1) @ _WIDTHS if scaled.fixed_time else 1.0
        )

    def lead(self, scaled: ScaledProblem) -> float:
        """Turns by which a spacecraft that left the stated initial point ends up ahead of the point to be met."""
        assert scaled.target_longitude is not None
        return float(_lead(scaled, self.swept[-1], self.duration))


class AveragedProgram:
    """Set up once, and solved for each number of laps. `step` is the angle of the segments that it stands for.

    Time is counted in the duration that each solve expects, and the elements' defects in its Δv: a phasing can last a
    thousand times as long as the transfer between its orbits.
    """

    def __init__(self, scaled: ScaledProblem, step: float, path: Array | None = None) -> None:
        self._scaled = scaled
        self._initial_path = _edelbaum_path(scaled) if path is None else path
        # β is held along a segment, so it cannot follow the longitude quite as an average would have it.
        self._normal_gain = float(np.sinc(step / TAU))
        bound = np.array([np.inf, *[MAX_PATH_ECCENTRICITY / math.sqrt(2)] * 2, _MAX_H_K, _MAX_H_K])
        lower, upper = np.tile(-bound, (len(TIME_GRID), 1)), np.tile(bound, (len(TIME_GRID), 1))
        lower[:, 0] = scaled.known_accel**0.25 / 2  # far past where thrust outweighs gravity
        lower[0] = upper[0] = np.append(scaled.start[0] ** -0.5, scaled.start[1:5])

        nlp = BlockNlp()
        slow = nlp.variable("slow", self._initial_path, lower, upper)
        middle = nlp.variable("middle", self._initial_path[1:], lower[1:], upper[1:])
        swept = nlp.variable("swept", TIME_GRID, 0, np.where(TIME_GRID > 0, np.inf, 0))
        stretch = nlp.variable("stretch", 1.0)
        thrust = nlp.variable("thrust", np.zeros((len(_WIDTHS), len(QUADRATURE_NODES), 3)))
        time, size, when = nlp.parameter(1.0), nlp.parameter(1.0), nlp.parameter(_INTERVALS)

        nlp.constrain("middle", lambda a, m, b, size: (a + b - 2 * m) / size, slow[:-1], middle, slow[1:], size)
        ends = np.column_stack([slow[:-1], swept[:-1]]), np.column_stack([slow[1:], swept[1:]])
        nlp.constrain(
            "motion", self._defect, *ends, middle, thrust.reshape(len(_WIDTHS), -1), stretch, time, size, when
        )
        nlp.constrain("throttle", ca.sumsqr, thrust.reshape(-1, 3), lower=-np.inf, upper=1.0)
        nlp.constrain("floor", self._periapsis_violation, slow[1:-1], size, lower=-np.inf)
        nlp.constrain("target", self._residuals, slow[-1:], size)
        if scaled.target_longitude:
            nlp.constrain("lead", self._lead, swept[-1], stretch, time, lower=-np.inf, upper=np.inf)
        count = thrust.size / 3
        evenness = 1.0 if scaled.fixed_time and not scaled.is_raising else _QUADRATIC_WEIGHT
        nlp.minimize(
            lambda u, when: evenness * len(_WIDTHS) * when[1] * ca.sumsqr(u), thrust.reshape(len(_WIDTHS), -1), when
        )
        if scaled.is_raising:
            nlp.minimize(lambda x, size: count * x[0] * ca.sqrt(1 - ca.sumsqr(x[1:3])) / size, slow[-1:], size)
        else:
            nlp.minimize(lambda stretch: count * stretch, stretch)
        # From no thrust and with only the effort to minimise, the adaptive barrier collapses at once and IPOPT crawls.
        barrier = "adaptive" if evenness == _QUADRATIC_WEIGHT else "monotone"
        self._ipopt = Ipopt(nlp.program(), None, mu_strategy=barrier, **_IPOPT_OPTIONS)

    def solve(
        self, lead: float | None = None, near: AveragedSolution | None = None, shortest: float = 0.0
    ) -> AveragedSolution | None:
        """With `lap`, end that many turns ahead of the target, starting from an answer `near` that ignores it."""
        scaled, shortest, bounds = self._scaled, max(shortest, _MIN_DURATION), {}
        time, path = scaled.fixed_time or max(scaled.estimated_duration, shortest), self._initial_path
        if near is not None and lead is not None:
            time = scaled.fixed_time or near.duration + max(
                _PHASING_TIME_GUESS * self.phasing_time(lead, near), near.duration * TIME_GRID[2]
            )
            shortest = max(shortest, self.min_duration(lead, near))
            path, bounds = self._phasing_path(near.slow, time, lead), {"lead": (lead, lead)}
        longest = (
            0.999 / scaled.mass_flow if scaled.mass_flow and not scaled.sized_backwards else np.inf
        )  # till no mass is left
        time = scaled.fixed_time or min(max(time, shortest), 0.9 * longest)
        bounds["stretch"] = (1, 1) if scaled.fixed_time else (min(shortest / time, 1), longest / time)
        guess = {"slow": path, "middle": (path[1:] + path[:-1]) / 2, "swept": _swept(path), "stretch": 1.0}
        parameters = np.append([time, min(scaled.delta_v(time), 1.0)], _INTERVALS)
        result = self._ipopt.solve(guess, parameters=parameters, bounds=bounds)
        if not result.converged:
            return None
        values = result.values
        return AveragedSolution(values["slow"], values["swept"] * time, values["thrust"], values["stretch"] * time)

    def min_duration(self, lead: float, near: AveragedSolution) -> float:
        """A detour gains as the square of its time, so without this bound IPOPT would shrink it away and be stuck."""
        return near.duration + _PHASING_TIME_BOUND * self.phasing_time(lead, near)

    def phasing_time(self, lead: float, near: AveragedSolution) -> float:
        """Roughly what it adds to end `lap` turns ahead: by waiting if that drifts the right way, or by a detour."""
        scaled = self._scaled
        assert scaled.target_longitude is not None
        angle = TAU * (lead - near.lead(scaled))
        first, last = (mean_motion(*orbit[:3]) - scaled.target_longitude.rate for orbit in (scaled.start, scaled.end))
        waits = [angle / gap for gap in (first, last) if angle * gap > 0]
        return float(min([math.sqrt(4 * abs(angle) / (3 * scaled.known_accel)), *waits]))

    def _phasing_path(self, path: Array, time: float, lead: float) -> Array:
        """The path, moved towards the lowest or the highest that the time allows, to end about `lap` turns ahead."""
        short = TAU * (lead - self._lead(_swept(path)[-1], 1.0, time)) / time
        speed, side, reach = path[:, 0], math.copysign(1, short), self._scaled.delta_v(time)
        extreme = np.minimum(side * speed[0] + reach * TIME_GRID, side * speed[-1] + reach * (1 - TIME_GRID))
        room = np.clip(extreme - side * speed, 0, speed / 2)
        share = min(abs(short) / (np.trapezoid(3 * speed**2 * room, TIME_GRID) or 1.0), 1.0)
        return np.column_stack([speed + side * share * room, path[:, 1:]])

    def _lead(self, swept: Expr, stretch: Expr, time: Expr) -> Expr:
        return _lead(self._scaled, swept * time, stretch * time)

    def _residuals(self, slow: Expr, size: Expr) -> Expr:
        return self._scaled.residuals(slow[0] ** -2, *ca.vertsplit(slow[1:])) / size

    def _defect(self, before: Expr, after: Expr, middle: Expr, thrust: Expr, stretch: Expr, *given: Expr) -> Expr:
        time, size, (when, width) = *given[:2], ca.vertsplit(given[2])
        duration, elements = stretch * time, ca.vertcat(middle[0] ** -2, middle[1:])
        rates, period = 0, 0
        for longitude, direction in zip(QUADRATURE_NODES, ca.vertsplit(thrust, 3), strict=True):
            local = gauss(elements, math.cos(longitude), math.sin(longitude))
            slow, _ = local.rates(ca.vertcat(direction[:2], self._normal_gain * direction[2]))
            rates += ca.vertcat(slow, local.longitude_normal * direction[2]) / local.kepler_rate
            period += 1 / local.kepler_rate
        rates *= self._scaled.accel(self._scaled.departure_clock(duration) + when * duration) / period
        simpson = zip((1, 4, 1), (before, middle, after), strict=True)
        motion = sum(weight / 6 * mean_motion(x[0] ** -2, x[1], x[2]) for weight, x in simpson)
        change = ca.vertcat(-(middle[0] ** 3) / 2 * rates[0], rates[1:5], (motion + rates[5]) / time)
        return (after - before - change * duration * width) / size

    def _periapsis_violation(self, slow: Expr, size: Expr) -> Expr:
        """Positive where the periapsis is under the floor."""
        e = ca.sqrt(ca.sumsqr(slow[1:3]) + _ECCENTRICITY_SMOOTHING**2) - _ECCENTRICITY_SMOOTHING
        return (self._scaled.min_radius * slow[0] ** 2 * (1 + e) - 1) / size


def _lead(scaled: ScaledProblem, swept: Expr, duration: Expr) -> Expr:
    assert scaled.target_longitude is not None
    first = float(mean_longitude(*scaled.start[[1, 2, 5]]))
    return (first + swept - scaled.target_longitude.start - scaled.target_longitude.rate * duration) / TAU


def _swept(path: Array) -> Array:
    """The mean longitude gained along a path that takes unit time."""
    motion = mean_motion(path[:, 0] ** -2, path[:, 1], path[:, 2])
    return np.append(0, np.cumsum((motion[1:] + motion[:-1]) / 2 * _WIDTHS))


def _edelbaum_path(scaled: ScaledProblem) -> Array:
    """The slow elements along Edelbaum's spiral, with the eccentricity changing evenly."""
    spiral, start, end = scaled.edelbaum, scaled.start, scaled.end
    shape = start[1:3] + np.outer(TIME_GRID, end[1:3] - start[1:3])
    speed = spiral.speed(TIME_GRID * spiral.delta_v) / np.sqrt(1 - (shape**2).sum(axis=1))
    tilt = np.tan(spiral.turned(TIME_GRID * spiral.delta_v) / 2) / (math.hypot(*end[3:5]) or 1.0)
    return np.column_stack([speed, shape, np.outer(tilt, end[3:5])])
