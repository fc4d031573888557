"""One impulse that turns an orbit's plane."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.maths import TAU, Array, Expr, axes_about, local_axes, math_module
from trajopt.optim.nlp import Nlp
from trajopt.problems.manoeuvre import Manoeuvre, refuse_unmet
from trajopt.propagation.plan import Impulse, Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import in_one_turn, plane_changes_deg, reported_elements
from trajopt.solvers.geometry.burn_points import (
    SAME_ANGLE,
    anomaly_towards,
    closed_elements,
    departure,
    lowest_radius_km,
    periapsis_axes,
    rank_candidates,
    select_best,
    state_at,
)
from trajopt.solvers.geometry.transfer_geometry import plane_rotations

_TRIALS = 24  # places in half a turn from which the best on an ellipse is sought


class _Turn(NamedTuple):
    anomaly: float
    angle: float  # right-handed about the position
    pole: Array  # afterwards
    cost_km_s: float
    duration_s: float
    lowest_km: float


class PlaneChange(Manoeuvre):
    """One impulse that gives an orbit a new inclination, node or both, and keeps its size and shape."""

    def check(self) -> None:
        super().check()
        start = closed_elements(self, "initial")
        if self.target_elements.i is None and self.target_elements.raan is None:
            raise InputError("is required (or raan_deg): it is what a plane change changes", "target.i_deg")
        best = rank_candidates(self._turns)[0]
        r, v = state_at(start, best.anomaly, self.mu)
        reason = (
            "plane-change keeps the orbit's size, shape and apsides; leave this out, or use hohmann or single-impulse"
        )
        refuse_unmet(self, r, v + local_axes(r, v) @ self._impulse(best.anomaly, best.angle), reason)

    @property
    def _place_is_free(self) -> bool:
        """With the node free, an ellipse turns more cheaply away from its nodes, towards where it is slow."""
        return (
            self.target_elements.axes is None
            and self.target_elements.raan is None
            and closed_elements(self, "initial").e > SAME_ANGLE
        )

    @cached_property
    def _turns(self) -> list[_Turn]:
        start = closed_elements(self, "initial")
        offsets = np.arange(_TRIALS if self._place_is_free else 1) * math.pi / _TRIALS
        found = []
        for line, angle, pole in plane_rotations(start, self.target_elements, start.true_anomaly + offsets):
            anomaly = anomaly_towards(start, line)
            cost, wait = abs(self._cost(anomaly, angle)), departure(self, start, anomaly).wait_s
            found.append(_Turn(anomaly, angle, pole, cost, wait, lowest_radius_km(self, start, anomaly)))
        return found

    def _horizontal_speed(self, anomaly: Expr) -> Expr:
        start = closed_elements(self, "initial")
        return math.sqrt(self.mu / start.p) * (1 + start.e * math_module(anomaly).cos(anomaly))

    def _cost(self, anomaly: Expr, angle: Expr) -> Expr:
        """The impulse's size, with the sign of the angle."""
        return 2 * self._horizontal_speed(anomaly) * math_module(angle).sin(angle / 2)

    def _impulse(self, anomaly: float, angle: float) -> Array:
        return self._horizontal_speed(anomaly) * np.array([0.0, math.cos(angle) - 1, math.sin(angle)])

    def declare(self, nlp: Nlp) -> None:
        best = select_best(self, self._turns)
        radian = math.radians(1)
        anomaly = radian * nlp.variable("true_anomaly_deg", best.anomaly / radian, scale=1 / radian)
        angle = radian * nlp.variable("plane_change_deg", best.angle / radian, scale=1 / radian)
        own_pole = ca.vertcat(ca.sin(angle) * ca.sin(anomaly), -ca.sin(angle) * ca.cos(anomaly), ca.cos(angle))
        pole = ca.DM(periapsis_axes(closed_elements(self, "initial"))) @ own_pole
        if (
            self._place_is_free and best is rank_candidates(self._turns)[0]
        ):  # else a limit on time or height chose the place
            nlp.constrain("i", ca.acos(pole[2]), equals=math.acos(best.pole[2]), scale=1.0)
        else:
            nlp.constrain("plane", ca.DM(axes_about(best.pole)[:, :2].T) @ pole, equals=0.0)
        nlp.minimize(self._cost(anomaly, angle) ** 2, scale=best.cost_km_s**2 or 1.0)

    def plan(self, values: Mapping[str, Any]) -> Plan:
        anomaly, angle = math.radians(values["true_anomaly_deg"]), math.radians(values["plane_change_deg"])
        leaving = departure(self, closed_elements(self, "initial"), anomaly)
        return leaving.plan([Impulse(self._impulse(anomaly, angle), "local")])

    def report(self, flight: Trajectory) -> dict[str, Any]:
        """Both places where the planes meet, in order from the initial orbit's ascending node."""
        (burn,) = flight.burns
        before, after = (reported_elements(side.r_km, side.v_km_s, self.mu) for side in burn)
        (angle_deg,) = plane_changes_deg(flight.burns)
        steps = sorted((0.0, TAU / 2), key=lambda step: in_one_turn(before.argp + before.true_anomaly + step))
        places = [
            [math.degrees(in_one_turn(orbit.argp + orbit.true_anomaly + step)) for step in steps]
            for orbit in (before, after)
        ]
        return {
            "plane_change_deg": angle_deg,
            "wait_s": burn.t_s,
            "burn_latitude_arguments_deg": places[0],
            "target_latitude_arguments_deg": places[1],
            "options_km_s": [self._cost(before.true_anomaly + step, math.radians(angle_deg)) for step in steps],
            "final_i_deg": math.degrees(after.i),
            "final_raan_deg": math.degrees(after.raan),
        }
