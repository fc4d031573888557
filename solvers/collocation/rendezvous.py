"""Where a rendezvous has to end, as elements and an unwrapped phase that are linear in the time of arrival."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trajopt.base.maths import TAU, Array, Expr, wrap
from trajopt.solvers.collocation.scaled_problem import SLOW, ScaledProblem, mean_longitude

_INSTANT = 1e-3  # radians of the target's orbit, over which its present rates are measured


@dataclass(frozen=True, eq=False)
class RendezvousTarget:
    """`elements` are the five slow ones and a phase, at `time`; the whole turns in the phase are the count flown.

    The phase is the mean longitude where the target moves on an ellipse, for that is linear in time; else the true.
    """

    time: float
    elements: Array
    rates: Array
    is_mean: bool

    @classmethod
    def near(cls, transfer: ScaledProblem, time: float, *, secular: bool = True) -> "RendezvousTarget":
        """With the target's rates averaged over one of its orbits, or with those of the moment."""
        here = _target(transfer, time)
        if transfer.is_fixed_time or transfer.problem.target.at == "arrival":
            return cls(time, here, np.zeros(6), is_mean=False)
        inverse_a = (1 - here[1] ** 2 - here[2] ** 2) / math.exp(here[0])
        is_mean = bool(inverse_a > 0)
        turns = int(secular and is_mean)
        span = TAU / inverse_a**1.5 if turns else _INSTANT * math.exp(1.5 * here[0])
        later = _target(transfer, time + span)
        if is_mean:
            here[5], later[5] = mean_longitude(here, here[5]), mean_longitude(later, later[5])
        change = np.append(later[SLOW] - here[SLOW], wrap(later[5] - here[5]) + TAU * turns)
        return cls(time, here, change / span, is_mean)

    @property
    def is_moving(self) -> bool:
        return bool(self.rates.any())

    @property
    def numbers(self) -> Array:
        """What `at` takes, so that a program can hold them as parameters."""
        return np.concatenate([[self.time], self.elements, self.rates])

    @staticmethod
    def at(numbers: Expr, time: Expr) -> Expr:
        return numbers[1:7] + numbers[7:] * (time - numbers[0])

    def turned(self, turns: int) -> "RendezvousTarget":
        return replace(self, elements=self.elements + np.eye(6)[5] * TAU * turns)

    def moved_to(self, transfer: ScaledProblem, time: float, *, secular: bool) -> "RendezvousTarget":
        """The same count of turns, stated afresh about another time."""
        fresh = RendezvousTarget.near(transfer, time, secular=secular)
        return fresh.turned(round((self.at(self.numbers, time)[5] - fresh.elements[5]) / TAU))

    def mean_phase(self, time: float) -> float:
        """The mean longitude of the target, or its true one where it has none."""
        elements = self.at(self.numbers, time)
        return float(elements[5] if self.is_mean else mean_or_true(elements, elements[5]))

    def longitude(self, time: float) -> float:
        """The true longitude of the target."""
        elements = self.at(self.numbers, time)
        if not self.is_mean:
            return float(elements[5])
        grid = elements[5] + np.linspace(-math.pi, math.pi, 721)
        return float(np.interp(elements[5], mean_longitude(elements, grid), grid))


def mean_or_true(state: Array, longitude: float) -> float:
    return float(mean_longitude(state, longitude)) if state[1] ** 2 + state[2] ** 2 < 1 else longitude


def _target(transfer: ScaledProblem, time: float) -> Array:
    return transfer.elements(*transfer.problem.target_state(time * transfer.units.time_s))
