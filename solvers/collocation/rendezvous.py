"""The target of a rendezvous, linearised in the time of arrival."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trajopt.astro.elements import mean_longitude, true_longitude
from trajopt.base.maths import TAU, Array, Expr, wrap
from trajopt.solvers.collocation.scaled_problem import LONGITUDE, SLOW, ScaledProblem, inverse_a

_DIFFERENCE_STEP = 1e-3  # radians of the target's orbit, over which its present rates are differenced


@dataclass(frozen=True, eq=False)
class RendezvousTarget:
    """The target's slow elements and its longitude at `time`, with their rates.

    The longitude is unwrapped, so its whole turns fix the revolutions of the transfer. If `is_mean` it is the mean
    longitude, which is linear in time on an ellipse. Otherwise it is the true one.
    """

    time: float
    elements: Array
    rates: Array
    is_mean: bool

    @classmethod
    def linearise(cls, transfer: ScaledProblem, time: float, *, secular: bool = True) -> "RendezvousTarget":
        """The target about a time, with its `secular` rates over one orbit, or else with those of the moment."""
        now = target_at(transfer, time)
        if transfer.is_fixed_time or transfer.problem.target.at == "arrival":
            return cls(time, now, np.zeros(6), is_mean=False)
        is_mean = bool(inverse_a(now) > 0)
        turns = int(secular and is_mean)
        step = TAU / inverse_a(now) ** 1.5 if turns else _DIFFERENCE_STEP * math.exp(1.5 * now[0])
        later = target_at(transfer, time + step)
        if is_mean:
            now[LONGITUDE], later[LONGITUDE] = (mean_or_true(row, row[LONGITUDE]) for row in (now, later))
        change = np.append(later[SLOW] - now[SLOW], wrap(later[LONGITUDE] - now[LONGITUDE]) + TAU * turns)
        return cls(time, now, change / step, is_mean)

    @property
    def is_moving(self) -> bool:
        """Whether the point of arrival depends on the time of arrival."""
        return bool(self.rates.any())

    @property
    def parameters(self) -> Array:
        """The target as one vector, which an NLP can hold as parameters and give to `at`."""
        return np.concatenate([[self.time], self.elements, self.rates])

    @staticmethod
    def at(parameters: Expr, time: Expr) -> Expr:
        """The slow elements and the longitude at a time."""
        return parameters[1:7] + parameters[7:] * (time - parameters[0])

    def plus_turns(self, turns: int) -> "RendezvousTarget":
        """The same target, met after this many more revolutions."""
        return replace(self, elements=self.elements + np.eye(6)[LONGITUDE] * TAU * turns)

    def relinearise(self, transfer: ScaledProblem, time: float, *, secular: bool) -> "RendezvousTarget":
        """The target about another time, with the same revolutions."""
        fresh = RendezvousTarget.linearise(transfer, time, secular=secular)
        return fresh.plus_turns(round((self.at(self.parameters, time) - fresh.elements)[LONGITUDE] / TAU))

    def mean_longitude(self, time: float) -> float:
        """The target's mean longitude, or its true one on an open orbit."""
        elements = self.at(self.parameters, time)
        return float(elements[LONGITUDE] if self.is_mean else mean_or_true(elements, elements[LONGITUDE]))

    def true_longitude(self, time: float) -> float:
        _, f, g, _, _, longitude = self.at(self.parameters, time)
        return true_longitude(f, g, longitude) if self.is_mean else float(longitude)


def mean_or_true(state: Array, longitude: float) -> float:
    """The mean longitude at a true one, or the true one itself on an open orbit."""
    return float(mean_longitude(state[1], state[2], longitude)) if state[1] ** 2 + state[2] ** 2 < 1 else longitude


def target_at(transfer: ScaledProblem, time: float) -> Array:
    """The target's slow elements, of the kind that the NLP has, and its true longitude."""
    elements = transfer.elements(*transfer.problem.target_state(time * transfer.units.time_s))
    return transfer.from_osculating(elements, elements[LONGITUDE])
