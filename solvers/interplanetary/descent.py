"""Improving many trial tours at once, by Levenberg and Marquardt's method on a smoothed sum of speeds.

The cost is the Δv, with a penalty on each constraint that a tour violates. Each of its terms is the length of a vector
or a hinge, max(x, 0), whose corner is rounded over a speed called the `softness`. So the Hessian is taken as in
iteratively reweighted least squares. One whole step, with its factorisation, is a single CasADi function, which
`Evaluator` runs on every trial.
"""

import math
from typing import Any

import casadi as ca
import numpy as np

from trajopt.astro.flyby import periapsis_speed, powered_half_turn_sine
from trajopt.base import progress
from trajopt.base.concurrency import out_of_turn
from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import Evaluator
from trajopt.solvers.interplanetary.model import Model, speed
from trajopt.tours.tour import Hyperbola, Leg, Tour

_FIRST_DAMPING, _MIN_DAMPING = 1.0, 1e-5
_EASING, _STIFFENING = 0.4, 5.0  # factors on the damping, after a step that lowers the cost and after one that does not
_TIME_WORTH = 0.05  # in speed, where the time is minimised; a year is then worth 9 km/s


class Descent:
    """The cost and the step of one tour. Each term of the cost records its part of the Hessian as it is made."""

    def __init__(self, tour: Tour) -> None:
        self.model = model = Model(tour)
        self.size = model.x.numel()
        self._softness, self._penalty, damping = (ca.SX.sym(name) for name in ("softness", "penalty", "damping"))
        self._residuals: list[ca.SX] = []
        self._weights: list[ca.SX] = []
        cost = self._cost()
        jacobian = ca.jacobian(ca.vertcat(*self._residuals), model.x)
        upper = ca.triu(jacobian.T @ (ca.diag(ca.vertcat(*self._weights)) @ jacobian) + damping * ca.SX.eye(self.size))
        step = -ca.ldl_solve(ca.gradient(cost, model.x), *ca.ldl(ca.triu2symm(upper), True))
        inputs = ca.vertcat(model.x, self._softness, self._penalty, damping)
        self._cost_of, self._step_from = (
            Evaluator(ca.Function("descent", [inputs], [ca.densify(result)], {"cse": True})) for result in (cost, step)
        )

    def improve(
        self, rows: Array, softness_km_s: float, penalty: float, steps: int, stride: int = 1
    ) -> tuple[Array, Array]:
        """The rows after so many steps, and the cost of each in km/s. `penalty` is the price of a speed that is missed.

        Only each `stride` of steps has to lower the cost. Where a high penalty makes a narrow and curved valley, the
        first step leaves it and the next come back, as in a second-order correction.
        """
        unit = self.model.tour.units.speed_km_s
        now = np.column_stack([rows, np.tile([softness_km_s / unit, penalty, _FIRST_DAMPING], (len(rows), 1))])
        trial = now.copy()
        change, tried = np.empty(rows.shape), np.empty((len(rows), 1))  # each trial's step, and its cost
        find_step, find_cost = self._step_from.bind(trial, change), self._cost_of.bind(trial, tried)
        with out_of_turn():
            find_cost()
            costs = np.nan_to_num(tried[:, 0], nan=np.inf)
            for _ in range(steps // stride):
                trial[:] = now
                for _ in range(stride):
                    find_step()
                    trial[:, : self.size] += change
                find_cost()
                is_better = tried[:, 0] < costs
                now[is_better, : self.size], costs[is_better] = trial[is_better, : self.size], tried[is_better, 0]
                now[:, -1] = np.maximum(now[:, -1] * np.where(is_better, _EASING, _STIFFENING), _MIN_DAMPING)
                progress.check()
        return now[:, : self.size], unit * costs

    def _cost(self) -> ca.SX:
        """The objective, plus the penalties. `spent` gathers the burns, and `missed` the violations."""
        model, tour = self.model, self.model.tour
        spent, missed = [self._launch()], []
        for number, (leg, arcs) in enumerate(zip(tour.legs, model.legs, strict=True)):
            missed.append(self._length(arcs.gap, self._penalty))
            for burn in arcs.burns:
                (spent if leg.burns else missed).append(self._length(burn, 1.0 if leg.burns else self._penalty))
            if leg.stay:
                spent += [self._length(excess) for excess in (arcs.incoming, model.legs[number + 1].outgoing)]
            elif number + 1 < len(tour.legs):
                burn, short = self._flyby(leg, arcs.incoming, model.legs[number + 1].outgoing)
                (spent if leg.is_powered else missed).append(burn)
                missed.append(short)
        spent += [self._at_periapsis(model.legs[-1].incoming, tour.arrival)] if tour.arrival else []
        for value, lower, upper, worth in model.ranges:
            if lower == upper:
                missed.append(self._length(worth * (value - lower), self._penalty))
                continue
            sides = [
                excess for excess, bound in ((lower - value, lower), (value - upper, upper)) if math.isfinite(bound)
            ]
            missed += [self._hinge(worth * excess, self._penalty) for excess in sides]
        if tour.objective == "fuel":
            return sum(spent) + sum(missed)
        return _TIME_WORTH * model.duration + self._hinge(sum(spent) - tour.max_delta_v, self._penalty) + sum(missed)

    def _launch(self) -> ca.SX:
        """The Δv of the launch, or what stands for the mass that a launcher loses."""
        tour, outgoing = self.model.tour, self.model.legs[0].outgoing
        if tour.launcher:
            # The curvature of the penalty, for a typical launcher that loses 2% of its mass to a unit of C3.
            self._add(outgoing, tour.exhaust_speed * tour.units.speed_km_s**2 / 25)
            return self.model.launch_penalty
        if tour.launch or not tour.free_speed:
            return self._at_periapsis(outgoing, tour.launch or Hyperbola())
        return self._hinge(speed(outgoing) - tour.free_speed)

    def _flyby(self, leg: Leg, incoming: ca.SX, outgoing: ca.SX) -> tuple[ca.SX, ca.SX | float]:
        """The burn, and the penalty on any turn that the body cannot give. The burn's periapsis is approximate."""
        price = 1.0 if leg.is_powered else self._penalty
        if not leg.escape_squared:
            return self._length(outgoing - incoming, price), 0.0
        before, after = speed(incoming), speed(outgoing)
        turn = incoming / before - outgoing / after
        sine = speed(turn) / 2  # of half the turn angle
        most = powered_half_turn_sine(before**2, after**2, leg.escape_squared)
        escape_squared = 2 * before * after / (1 / ca.fmin(sine, most) - 1) if leg.is_powered else 0.0
        burn = periapsis_speed(after**2, escape_squared) - periapsis_speed(before**2, escape_squared)
        self._add(ca.sqrt(before * after) * turn, self._turning_weight(sine, most, before, after))
        return self._length(burn, price), self._hinge((before + after) * (sine - most), self._penalty)

    def _turning_weight(self, sine: ca.SX, most: ca.SX, before: ca.SX, after: ca.SX) -> ca.SX:
        """The curvature of the penalty on a turn at its limit, across the direction of that turn."""
        excess = (before + after) * (sine - most)
        slope = self._penalty * (1 + excess / ca.sqrt(excess**2 + self._softness**2)) / 2  # of the hinge
        return slope / ((before + after) * ca.fmax(sine, 0.05))

    def _at_periapsis(self, excess: ca.SX, hyperbola: Hyperbola) -> ca.SX:
        """The burn between an orbit and the hyperbola of this excess velocity."""
        size = periapsis_speed(ca.sumsqr(excess), hyperbola.escape_squared or self._softness**2)
        self._add(excess, 1 / size)
        return size - (hyperbola.speed if hyperbola.escape_squared else self._softness)

    def _length(self, vector: ca.SX, price: Any = 1.0) -> ca.SX:
        """The smoothed length of a vector, times its price."""
        size = ca.sqrt(ca.sumsqr(vector) + self._softness**2)
        self._add(vector, price / size)
        return price * (size - self._softness)

    def _hinge(self, excess: ca.SX, price: Any = 1.0) -> ca.SX:
        """The smoothed max(excess, 0), times its price."""
        size = ca.sqrt(excess**2 + self._softness**2)
        self._add(excess, price / size / 2)
        return price * (size + excess) / 2

    def _add(self, residual: ca.SX, weight: Any) -> None:
        """Add the term JᵀWJ to the Hessian, where J is the Jacobian of this residual and W its weight."""
        self._residuals.append(residual)
        self._weights.append(ca.repmat(ca.SX(weight), residual.numel()))
