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
from trajopt.solvers.hill.transfer import MAX_ECCENTRIC_ON_THE_WAY, Transfer, mean_longitude, mean_motion

# The ends of the intervals, as shares of the time. They crowd at both ends, where a rendezvous waits or overshoots.
_EVEN = np.linspace(0, 1, 17)
SHARES = _EVEN - 0.9 * np.sin(TAU * _EVEN) / TAU
_WIDTHS = np.diff(SHARES)
LONGITUDES = TAU * (np.arange(16) + 0.5) / 16  # at which each interval has a thrust vector
_INTERVALS = np.column_stack([SHARES[:-1] + _WIDTHS / 2, _WIDTHS])
_STEEPEST = 4.0  # of h and k: 150° from the initial plane, short of where they are singular
_SHORTEST = 2.0  # radians of the initial orbit; below this an average says nothing
_HOPEFUL, _AMPLE = 0.3, 1.5  # shares of the rough time to drift: what a lap is sure to cost, and what it starts from
_EVENNESS = 1e-3  # weight of the squared thrust beside the objective: it spreads any waste evenly
_ROUNDED_APSIS = 1e-3  # softens |e| in the periapsis, which has a kink on a circle
_TUNING = {"tol": 1e-6, "max_iter": 150}


@dataclass(frozen=True, eq=False)
class Averaged:
    """`slow` has a row of (1/√p, f, g, h, k), and `swept` the mean longitude gained, at each end of an interval."""

    slow: Array
    swept: Array
    thrust: Array  # [interval, longitude, local axis], of length up to 1
    duration: float

    @property
    def revolutions(self) -> float:
        return float(self.swept[-1]) / TAU

    def cost(self, transfer: Transfer) -> float:
        """The circular speed at the end of a raising, or else the time spent thrusting."""
        if transfer.raises:
            return float(self.slow[-1, 0] * math.sqrt(1 - self.slow[-1, 1:3] @ self.slow[-1, 1:3]))
        return self.duration * float(
            np.linalg.norm(self.thrust, axis=2).mean(axis=1) @ _WIDTHS if transfer.fixed_time else 1.0
        )

    def lead(self, transfer: Transfer) -> float:
        """Turns by which a spacecraft that left the stated initial point ends up ahead of the point to be met."""
        assert transfer.phase is not None
        return float(_lead(transfer, self.swept[-1], self.duration))


class AveragedProgram:
    """Set up once, and solved for each number of laps. `step` is the angle of the segments that it stands for.

    Time is counted in the duration that each solve expects, and the elements' defects in its Δv: a phasing can last a
    thousand times as long as the transfer between its orbits.
    """

    def __init__(self, transfer: Transfer, step: float, path: Array | None = None) -> None:
        self._transfer = transfer
        self._path = _edelbaum_path(transfer) if path is None else path
        # β is held along a segment, so it cannot follow the longitude quite as an average would have it.
        self._normal_gain = float(np.sinc(step / TAU))
        bound = np.array([np.inf, *[MAX_ECCENTRIC_ON_THE_WAY / math.sqrt(2)] * 2, _STEEPEST, _STEEPEST])
        lower, upper = np.tile(-bound, (len(SHARES), 1)), np.tile(bound, (len(SHARES), 1))
        lower[:, 0] = transfer.known_accel**0.25 / 2  # far past where thrust outweighs gravity
        lower[0] = upper[0] = np.append(transfer.start[0] ** -0.5, transfer.start[1:5])

        nlp = BlockNlp()
        slow = nlp.variable("slow", self._path, lower, upper)
        middle = nlp.variable("middle", self._path[1:], lower[1:], upper[1:])
        swept = nlp.variable("swept", SHARES, 0, np.where(SHARES > 0, np.inf, 0))
        stretch = nlp.variable("stretch", 1.0)
        thrust = nlp.variable("thrust", np.zeros((len(_WIDTHS), len(LONGITUDES), 3)))
        time, size, when = nlp.parameter(1.0), nlp.parameter(1.0), nlp.parameter(_INTERVALS)

        nlp.constrain("middle", lambda a, m, b, size: (a + b - 2 * m) / size, slow[:-1], middle, slow[1:], size)
        ends = np.column_stack([slow[:-1], swept[:-1]]), np.column_stack([slow[1:], swept[1:]])
        nlp.constrain(
            "motion", self._defect, *ends, middle, thrust.reshape(len(_WIDTHS), -1), stretch, time, size, when
        )
        nlp.constrain("throttle", ca.sumsqr, thrust.reshape(-1, 3), lower=-np.inf, upper=1.0)
        nlp.constrain("floor", self._depth, slow[1:-1], size, lower=-np.inf)
        nlp.constrain("target", self._residuals, slow[-1:], size)
        if transfer.phase:
            nlp.constrain("lead", self._lead, swept[-1], stretch, time, lower=-np.inf, upper=np.inf)
        count = thrust.size / 3
        evenness = 1.0 if transfer.fixed_time and not transfer.raises else _EVENNESS
        nlp.minimize(
            lambda u, when: evenness * len(_WIDTHS) * when[1] * ca.sumsqr(u), thrust.reshape(len(_WIDTHS), -1), when
        )
        if transfer.raises:
            nlp.minimize(lambda x, size: count * x[0] * ca.sqrt(1 - ca.sumsqr(x[1:3])) / size, slow[-1:], size)
        else:
            nlp.minimize(lambda stretch: count * stretch, stretch)
        # From no thrust and with only the effort to minimise, the adaptive barrier collapses at once and IPOPT crawls.
        barrier = "adaptive" if evenness == _EVENNESS else "monotone"
        self._ipopt = Ipopt(nlp.program(), None, mu_strategy=barrier, **_TUNING)

    def solve(self, lap: float | None = None, near: Averaged | None = None, shortest: float = 0.0) -> Averaged | None:
        """With `lap`, end that many turns ahead of the target, starting from an answer `near` that ignores it."""
        transfer, shortest, bounds = self._transfer, max(shortest, _SHORTEST), {}
        time, path = transfer.fixed_time or max(transfer.rough_duration, shortest), self._path
        if near is not None and lap is not None:
            time = transfer.fixed_time or near.duration + max(
                _AMPLE * self.time_to_drift(lap, near), near.duration * SHARES[2]
            )
            shortest = max(shortest, self.least_time(lap, near))
            path, bounds = self._detour(near.slow, time, lap), {"lead": (lap, lap)}
        longest = (
            0.999 / transfer.flow if transfer.flow and not transfer.ends_at_zero else np.inf
        )  # till no mass is left
        time = transfer.fixed_time or min(max(time, shortest), 0.9 * longest)
        bounds["stretch"] = (1, 1) if transfer.fixed_time else (min(shortest / time, 1), longest / time)
        guess = {"slow": path, "middle": (path[1:] + path[:-1]) / 2, "swept": _swept(path), "stretch": 1.0}
        parameters = np.append([time, min(transfer.delta_v(time), 1.0)], _INTERVALS)
        result = self._ipopt.solve(guess, parameters=parameters, bounds=bounds)
        if not result.converged:
            return None
        values = result.values
        return Averaged(values["slow"], values["swept"] * time, values["thrust"], values["stretch"] * time)

    def least_time(self, lap: float, near: Averaged) -> float:
        """A detour gains as the square of its time, so without this bound IPOPT would shrink it away and be stuck."""
        return near.duration + _HOPEFUL * self.time_to_drift(lap, near)

    def time_to_drift(self, lap: float, near: Averaged) -> float:
        """Roughly what it adds to end `lap` turns ahead: by waiting if that drifts the right way, or by a detour."""
        transfer = self._transfer
        assert transfer.phase is not None
        angle = TAU * (lap - near.lead(transfer))
        first, last = (mean_motion(*orbit[:3]) - transfer.phase.rate for orbit in (transfer.start, transfer.end))
        waits = [angle / gap for gap in (first, last) if angle * gap > 0]
        return float(min([math.sqrt(4 * abs(angle) / (3 * transfer.known_accel)), *waits]))

    def _detour(self, path: Array, time: float, lap: float) -> Array:
        """The path, moved towards the lowest or the highest that the time allows, to end about `lap` turns ahead."""
        short = TAU * (lap - self._lead(_swept(path)[-1], 1.0, time)) / time
        speed, side, reach = path[:, 0], math.copysign(1, short), self._transfer.delta_v(time)
        extreme = np.minimum(side * speed[0] + reach * SHARES, side * speed[-1] + reach * (1 - SHARES))
        room = np.clip(extreme - side * speed, 0, speed / 2)
        share = min(abs(short) / (np.trapezoid(3 * speed**2 * room, SHARES) or 1.0), 1.0)
        return np.column_stack([speed + side * share * room, path[:, 1:]])

    def _lead(self, swept: Expr, stretch: Expr, time: Expr) -> Expr:
        return _lead(self._transfer, swept * time, stretch * time)

    def _residuals(self, slow: Expr, size: Expr) -> Expr:
        return self._transfer.residuals(slow[0] ** -2, *ca.vertsplit(slow[1:])) / size

    def _defect(self, before: Expr, after: Expr, middle: Expr, thrust: Expr, stretch: Expr, *given: Expr) -> Expr:
        time, size, (when, width) = *given[:2], ca.vertsplit(given[2])
        duration, elements = stretch * time, ca.vertcat(middle[0] ** -2, middle[1:])
        rates, period = 0, 0
        for longitude, push in zip(LONGITUDES, ca.vertsplit(thrust, 3), strict=True):
            local = gauss(elements, math.cos(longitude), math.sin(longitude))
            slow, _ = local.rates(ca.vertcat(push[:2], self._normal_gain * push[2]))
            rates += ca.vertcat(slow, local.longitude_normal * push[2]) / local.kepler_rate
            period += 1 / local.kepler_rate
        rates *= self._transfer.accel(self._transfer.first_clock(duration) + when * duration) / period
        simpson = zip((1, 4, 1), (before, middle, after), strict=True)
        motion = sum(weight / 6 * mean_motion(x[0] ** -2, x[1], x[2]) for weight, x in simpson)
        change = ca.vertcat(-(middle[0] ** 3) / 2 * rates[0], rates[1:5], (motion + rates[5]) / time)
        return (after - before - change * duration * width) / size

    def _depth(self, slow: Expr, size: Expr) -> Expr:
        """Positive where the periapsis is under the floor."""
        e = ca.sqrt(ca.sumsqr(slow[1:3]) + _ROUNDED_APSIS**2) - _ROUNDED_APSIS
        return (self._transfer.floor * slow[0] ** 2 * (1 + e) - 1) / size


def _lead(transfer: Transfer, swept: Expr, duration: Expr) -> Expr:
    assert transfer.phase is not None
    first = float(mean_longitude(*transfer.start[[1, 2, 5]]))
    return (first + swept - transfer.phase.start - transfer.phase.rate * duration) / TAU


def _swept(path: Array) -> Array:
    """The mean longitude gained along a path that takes unit time."""
    motion = mean_motion(path[:, 0] ** -2, path[:, 1], path[:, 2])
    return np.append(0, np.cumsum((motion[1:] + motion[:-1]) / 2 * _WIDTHS))


def _edelbaum_path(transfer: Transfer) -> Array:
    """The slow elements along Edelbaum's spiral, with the eccentricity changing evenly."""
    spiral, start, end = transfer.spiral, transfer.start, transfer.end
    shape = start[1:3] + np.outer(SHARES, end[1:3] - start[1:3])
    speed = spiral.speed(SHARES * spiral.delta_v) / np.sqrt(1 - (shape**2).sum(axis=1))
    tilt = np.tan(spiral.turned(SHARES * spiral.delta_v) / 2) / (math.hypot(*end[3:5]) or 1.0)
    return np.column_stack([speed, shape, np.outer(tilt, end[3:5])])
