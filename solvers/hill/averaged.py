"""The orbit-averaged transfer: a small NLP whose solution is the guess for the segments.

IPOPT barely changes the number of revolutions of a long spiral, so the guess has to have it right. The state is the
slow elements (1/√p, f, g, h, k), of which the first is the speed on a circular orbit. The thrust may be throttled,
which makes the set of controls convex.

A *lead* is the number of turns by which the spacecraft ends ahead of a rendezvous target, in mean longitude.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.elements import mean_longitude
from trajopt.astro.gauss import gauss
from trajopt.base.maths import TAU, Array, Expr, midpoints, running_sum
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.hill.scaled_problem import MAX_PATH_ECCENTRICITY, ScaledProblem, mean_motion

# The ends of the intervals, as shares of the duration. They crowd at departure and arrival, where a rendezvous waits
# or overshoots. On a uniform grid, hill-leo-meo-rendezvous takes half as much work again.
_UNIFORM_GRID = np.linspace(0, 1, 17)
TIME_GRID = _UNIFORM_GRID - 0.9 * np.sin(TAU * _UNIFORM_GRID) / TAU
_WIDTHS = np.diff(TIME_GRID)
_INTERVALS = np.column_stack([TIME_GRID[:-1] + _WIDTHS / 2, _WIDTHS])  # the middle and the width of each
QUADRATURE_NODES = TAU * (np.arange(16) + 0.5) / 16  # the true longitudes at which each interval has a thrust vector
_MAX_H_K = 4.0  # 150° from the initial plane, short of the singularity of h and k at 180°
# In radians of the initial orbit; a shorter average means nothing. Without this bound,
# test_a_transfer_within_one_revolution[1 km] takes five times the iterations.
_MIN_DURATION = 2.0
# The lower bound on the time that a lead adds, and the guess at it, as multiples of `phasing_time`. With 0 for the
# first or 1 for the second, hill-earth-mars takes twice the iterations.
_PHASING_TIME_BOUND, _PHASING_TIME_GUESS = 0.3, 1.5
_ECCENTRICITY_SMOOTHING = 1e-3  # rounds the kink of the periapsis at e = 0, where hill-raising would fail
_IPOPT_OPTIONS = {"tol": 1e-6, "max_iter": 150}


@dataclass(frozen=True, eq=False)
class AveragedSolution:
    """A solution of the averaged transfer, on `TIME_GRID`."""

    slow: Array  # a row of slow elements at each time
    longitude_gain: Array  # the mean longitude gained since departure, at each time
    thrust: Array  # [interval, quadrature node, RTN axis], of length up to 1
    duration: float

    @property
    def revolutions(self) -> float:
        return float(self.longitude_gain[-1]) / TAU

    def cost(self, scaled: ScaledProblem) -> float:
        """The final circular speed of a raising, or else the time spent thrusting."""
        if scaled.is_raising:
            return float(_circular_speed(self.slow[-1]))
        mean_throttle = np.linalg.norm(self.thrust, axis=2).mean(axis=1) @ _WIDTHS if scaled.fixed_time else 1.0
        return self.duration * float(mean_throttle)

    def lead(self, scaled: ScaledProblem) -> float:
        """The lead at arrival, for a departure from the stated initial point."""
        return float(_lead(scaled, self.longitude_gain[-1], self.duration))


class AveragedProgram:
    """The NLP of the averaged transfer, set up once and solved for each lead.

    `step` is the angle of the segments that it stands for, and `path` a guess at the slow elements. Each solve scales
    time by its expected duration, and the constraints by the Δv of that time, because a phasing can last a thousand
    times as long as the transfer between its orbits. The variable `stretch` is the duration over the expected one.
    """

    def __init__(self, scaled: ScaledProblem, step: float, path: Array | None = None) -> None:
        self._scaled = scaled
        self._initial_path = _edelbaum_path(scaled) if path is None else path
        # β is constant along a segment, which makes the normal thrust this much less effective than it could be.
        self._normal_gain = float(np.sinc(step / TAU))
        max_f_g = MAX_PATH_ECCENTRICITY / math.sqrt(2)
        upper = np.tile([np.inf, max_f_g, max_f_g, _MAX_H_K, _MAX_H_K], (len(TIME_GRID), 1))
        lower = -upper
        lower[:, 0] = scaled.known_accel**0.25 / 2  # the speed at which thrust is 16 times gravity
        lower[0] = upper[0] = np.append(scaled.start[0] ** -0.5, scaled.start[1:5])

        nlp = BlockNlp()
        slow = nlp.variable("slow", self._initial_path, lower, upper)
        middle = nlp.variable("middle", self._initial_path[1:], lower[1:], upper[1:])
        gain = nlp.variable("gain", TIME_GRID, 0, np.where(TIME_GRID > 0, np.inf, 0))  # of longitude, over `time`
        stretch = nlp.variable("stretch", 1.0)
        thrust = nlp.variable("thrust", np.zeros((len(_WIDTHS), 3 * len(QUADRATURE_NODES))))
        time, delta_v, intervals = given = nlp.parameter(1.0), nlp.parameter(1.0), nlp.parameter(_INTERVALS)

        states = np.column_stack([slow, gain])
        nlp.constrain("middle", lambda a, m, b, scale: (a + b - 2 * m) / scale, slow[:-1], middle, slow[1:], delta_v)
        nlp.constrain("motion", self._defect, states[:-1], states[1:], middle, thrust, stretch, *given)
        nlp.constrain("throttle", ca.sumsqr, thrust.reshape(-1, 3), lower=-np.inf, upper=1.0)
        nlp.constrain("floor", self._periapsis_violation, slow[1:-1], delta_v, lower=-np.inf)
        nlp.constrain("target", self._residuals, slow[-1:], delta_v)
        if scaled.target_longitude:
            nlp.constrain("lead", self._lead, gain[-1], stretch, time, lower=-np.inf, upper=np.inf)
        count = thrust.size / 3  # scales the objective to the barrier terms of the thrust vectors
        barrier = "adaptive"
        if scaled.is_raising:
            nlp.minimize(lambda final, delta_v: count * _circular_speed(final) / delta_v, slow[-1:], delta_v)
        elif scaled.fixed_time:  # any transfer will do, and the least ∫u² dt spreads the spare thrust evenly
            nlp.minimize(lambda u, interval: len(_WIDTHS) * interval[1] * ca.sumsqr(u), thrust, intervals)
            barrier = "monotone"  # the guess of no thrust minimises this, so the adaptive barrier collapses at once
        else:
            nlp.minimize(lambda stretch: count * stretch, stretch)
        self._ipopt = Ipopt(nlp.program(), None, mu_strategy=barrier, **_IPOPT_OPTIONS)

    def solve(
        self, lead: float | None = None, unphased: AveragedSolution | None = None, min_time: float = 0.0
    ) -> AveragedSolution | None:
        """Solve the NLP, or return `None`. To impose a `lead`, also give the solution that has none, as `unphased`."""
        scaled, min_time = self._scaled, max(min_time, _MIN_DURATION)
        time, path, bounds = scaled.estimated_duration, self._initial_path, {}
        if unphased is not None and lead is not None:
            extra = max(_PHASING_TIME_GUESS * self.phasing_time(lead, unphased), unphased.duration * TIME_GRID[2])
            time = scaled.fixed_time or unphased.duration + extra
            min_time = max(min_time, self.min_duration(lead, unphased))
            path, bounds = self._phasing_path(unphased.slow, time, lead), {"lead": (lead, lead)}
        if scaled.fixed_time:
            bounds["stretch"] = (1, 1)
        else:
            burnout = 0.999 / scaled.mass_flow if scaled.mass_flow and not scaled.sized_backwards else np.inf
            time = min(max(time, min_time), 0.9 * burnout)
            bounds["stretch"] = (min(min_time / time, 1), burnout / time)
        guess = {"slow": path, "middle": midpoints(path), "gain": _longitude_gain(path), "stretch": 1.0}
        parameters = np.append([time, min(scaled.delta_v(time), 1.0)], _INTERVALS)
        result = self._ipopt.solve(guess, parameters=parameters, bounds=bounds)
        if not result.converged:
            return None
        values = result.values
        thrust = values["thrust"].reshape(len(_WIDTHS), -1, 3)
        return AveragedSolution(values["slow"], values["gain"] * time, thrust, values["stretch"] * time)

    def min_duration(self, lead: float, unphased: AveragedSolution) -> float:
        """A lower bound on the duration with this lead.

        A phasing gains angle as the square of its time, so at no time the gradient is zero and IPOPT would be stuck.
        """
        return unphased.duration + _PHASING_TIME_BOUND * self.phasing_time(lead, unphased)

    def phasing_time(self, lead: float, unphased: AveragedSolution) -> float:
        """Estimate the time that a lead adds: by waiting in either orbit, or by thrusting off the orbit and back."""
        scaled = self._scaled
        assert scaled.target_longitude is not None
        angle = TAU * (lead - unphased.lead(scaled))
        drifts = (mean_motion(*orbit[:3]) - scaled.target_longitude.rate for orbit in (scaled.start, scaled.end))
        waits = [angle / drift for drift in drifts if angle * drift > 0]
        return float(min([math.sqrt(4 * abs(angle) / (3 * scaled.known_accel)), *waits]))

    def _phasing_path(self, path: Array, time: float, lead: float) -> Array:
        """Move a path towards the lowest or the highest one that the time allows, until it has about this lead."""
        missing_rate = TAU * (lead - self._lead(_longitude_gain(path)[-1], 1.0, time)) / time  # of mean motion
        speed, sign, delta_v = path[:, 0], math.copysign(1, missing_rate), self._scaled.delta_v(time)
        extreme = np.minimum(sign * speed[0] + delta_v * TIME_GRID, sign * speed[-1] + delta_v * (1 - TIME_GRID))
        max_change = np.clip(extreme - sign * speed, 0, speed / 2)
        max_rate = np.trapezoid(3 * speed**2 * max_change, TIME_GRID)  # the mean motion is the speed cubed
        share = min(abs(missing_rate) / (max_rate or 1.0), 1.0)
        return np.column_stack([speed + sign * share * max_change, path[:, 1:]])

    def _lead(self, gain: Expr, stretch: Expr, time: Expr) -> Expr:
        return _lead(self._scaled, gain * time, stretch * time)

    def _residuals(self, slow: Expr, delta_v: Expr) -> Expr:
        target, axes = self._scaled.target, self._scaled.frame.axes
        return target.equinoctial_residuals(axes, ca.vertcat(slow[0] ** -2, slow[1:])) / delta_v

    def _defect(self, before: Expr, after: Expr, middle: Expr, thrust: Expr, stretch: Expr, *given: Expr) -> Expr:
        """The defect of an interval: the midpoint rule for the thrust's effect, and Simpson's for the mean motion."""
        time, delta_v, interval = given
        duration = stretch * time
        accel = self._scaled.accel(self._scaled.departure_clock(duration) + interval[0] * duration)
        rates = averaged_rates(middle, thrust, accel, self._normal_gain)
        first, central, last = (mean_motion(x[0] ** -2, x[1], x[2]) for x in (before, middle, after))
        longitude_rate = (first + 4 * central + last) / 6 + rates[5]
        return (after - before - ca.vertcat(rates[:5], longitude_rate / time) * duration * interval[1]) / delta_v

    def _periapsis_violation(self, slow: Expr, delta_v: Expr) -> Expr:
        """Positive where the periapsis is below the minimum radius."""
        e = ca.sqrt(ca.sumsqr(slow[1:3]) + _ECCENTRICITY_SMOOTHING**2) - _ECCENTRICITY_SMOOTHING
        return (self._scaled.min_radius * slow[0] ** 2 * (1 + e) - 1) / delta_v


def averaged_rates(slow: Expr, thrust: Expr, accel: Expr, normal_gain: float) -> Expr:
    """Gauss's equations averaged over time in one revolution, for an RTN thrust vector at each quadrature node.

    Returns the rates of the slow elements, and then what the normal thrust adds to the rate of the longitude.
    """
    elements = ca.vertcat(slow[0] ** -2, slow[1:])
    rates, period = 0, 0
    for longitude, u in zip(QUADRATURE_NODES, ca.vertsplit(thrust, 3), strict=True):
        equations = gauss(elements, math.cos(longitude), math.sin(longitude))
        element_rates, _ = equations.rates(ca.vertcat(u[:2], normal_gain * u[2]))
        rates += ca.vertcat(element_rates, equations.longitude_normal * u[2]) / equations.kepler_rate
        period += 1 / equations.kepler_rate
    rates *= accel / period
    return ca.vertcat(-(slow[0] ** 3) / 2 * rates[0], rates[1:])


def _circular_speed(slow: Expr) -> Expr:
    return slow[0] * ca.sqrt(1 - ca.sumsqr(slow[1:3]))


def _lead(scaled: ScaledProblem, longitude_gain: Expr, duration: Expr) -> Expr:
    return scaled.lead(float(mean_longitude(*scaled.start[[1, 2, 5]])) + longitude_gain, duration) / TAU


def _longitude_gain(path: Array) -> Array:
    """The mean longitude gained along a path of slow elements that takes unit time."""
    motion = mean_motion(path[:, 0] ** -2, path[:, 1], path[:, 2])
    return running_sum(midpoints(motion) * _WIDTHS)


def _edelbaum_path(scaled: ScaledProblem) -> Array:
    """The slow elements along Edelbaum's spiral, with the eccentricity vector changing linearly."""
    spiral, start, end = scaled.edelbaum, scaled.start, scaled.end
    f_g = start[1:3] + np.outer(TIME_GRID, end[1:3] - start[1:3])
    speed = spiral.speed(TIME_GRID * spiral.delta_v) / np.sqrt(1 - (f_g**2).sum(axis=1))
    h_k_share = np.tan(spiral.turned(TIME_GRID * spiral.delta_v) / 2) / (math.hypot(*end[3:5]) or 1.0)
    return np.column_stack([speed, f_g, np.outer(h_k_share, end[3:5])])
