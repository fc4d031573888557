"""One impulse that turns an orbit's plane."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.elements import perifocal_axes
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, Expr, axes_about, local_axes, math_module
from trajopt.optim.nlp import Nlp
from trajopt.problems.manoeuvre import Manoeuvre, refuse_unmet
from trajopt.propagation.plan import Impulse, Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import in_one_turn, plane_changes_deg, reported_elements
from trajopt.solvers.geometry.burn_points import (
    ANGLE_EPS,
    anomaly_towards,
    closed_elements,
    departure_to,
    lowest_radius_km,
    polar_state_at,
    rank_candidates,
    select_best,
    state_at,
)
from trajopt.solvers.geometry.transfer_geometry import plane_rotations

# The burn points tried in half a revolution of an ellipse whose node is free. They are the choices where a limit rules
# out the cheapest point (test_a_time_limit_moves_the_turn_only_as_far_as_it_must).
_GRID_POINTS = 24


class _Candidate(NamedTuple):
    """A burn point, and the rotation of the plane there."""

    anomaly: float
    angle: float  # right-handed about the position
    pole: Array  # of the new plane
    cost_km_s: float
    duration_s: float
    lowest_km: float


class PlaneChange(Manoeuvre):
    """One impulse that gives an orbit a new inclination, node or both, and keeps its size and shape.

    It has no keys of its own: the target gives `i_deg`, `raan_deg` or both. The burn is made where the planes meet.
    With the node free, the method `ipopt` finds the cheapest point of an ellipse. See docs/maneuvers.md.
    """

    def check(self) -> None:
        super().check()
        start = closed_elements(self, "initial")
        if self.target_elements.i is None and self.target_elements.raan is None:
            raise InputError("is required (or raan_deg): it is what a plane change changes", "target.i_deg")
        best = rank_candidates(self._candidates)[0]
        r, v = state_at(start, best.anomaly, self.mu)
        reason = (
            "plane-change keeps the orbit's size, shape and apsides; leave this out, or use hohmann or single-impulse"
        )
        refuse_unmet(self, r, v + local_axes(r, v) @ self._impulse(best.anomaly, best.angle), reason)

    @property
    def _burn_point_is_free(self) -> bool:
        """Whether the burn point is optimised: with its node free, an ellipse turns more cheaply where it is slow."""
        return (
            self.target_elements.axes is None
            and self.target_elements.raan is None
            and closed_elements(self, "initial").e > ANGLE_EPS
        )

    @cached_property
    def _candidates(self) -> list[_Candidate]:
        start = closed_elements(self, "initial")
        offsets = np.arange(_GRID_POINTS if self._burn_point_is_free else 1) * math.pi / _GRID_POINTS
        found = []
        for line, angle, pole in plane_rotations(start, self.target_elements, start.true_anomaly + offsets):
            anomaly = anomaly_towards(start, line)
            cost, wait = abs(self._delta_v(anomaly, angle)), departure_to(self, start, anomaly).wait_s
            found.append(_Candidate(anomaly, angle, pole, cost, wait, lowest_radius_km(self, start, anomaly)))
        return found

    def _horizontal_speed(self, anomaly: Expr) -> Expr:
        return polar_state_at(closed_elements(self, "initial"), anomaly, self.mu).horizontal_km_s

    def _delta_v(self, anomaly: Expr, angle: Expr) -> Expr:
        """The Δv of a rotation through `angle`, with the sign of that angle."""
        return 2 * self._horizontal_speed(anomaly) * math_module(angle).sin(angle / 2)

    def _impulse(self, anomaly: float, angle: float) -> Array:
        return self._horizontal_speed(anomaly) * np.array([0.0, math.cos(angle) - 1, math.sin(angle)])

    def declare(self, nlp: Nlp) -> None:
        """State the burn point and the angle. The plane is fixed if the target or a limit on the path has fixed it."""
        best = select_best(self, self._candidates)
        radian = math.radians(1)
        anomaly = radian * nlp.variable("true_anomaly_deg", best.anomaly / radian, scale=1 / radian)
        angle = radian * nlp.variable("plane_change_deg", best.angle / radian, scale=1 / radian)
        perifocal_pole = ca.vertcat(ca.sin(angle) * ca.sin(anomaly), -ca.sin(angle) * ca.cos(anomaly), ca.cos(angle))
        pole = ca.DM(perifocal_axes(closed_elements(self, "initial"))) @ perifocal_pole
        if self._burn_point_is_free and best is rank_candidates(self._candidates)[0]:
            nlp.constrain("i", ca.acos(pole[2]), equals=math.acos(best.pole[2]), scale=1.0)
        else:
            nlp.constrain("plane", ca.DM(axes_about(best.pole)[:, :2].T) @ pole, equals=0.0)
        nlp.minimize(self._delta_v(anomaly, angle) ** 2, scale=best.cost_km_s**2 or 1.0)

    def plan(self, values: Mapping[str, Any]) -> Plan:
        anomaly, angle = math.radians(values["true_anomaly_deg"]), math.radians(values["plane_change_deg"])
        leaving = departure_to(self, closed_elements(self, "initial"), anomaly)
        return leaving.plan([Impulse(self._impulse(anomaly, angle), "local")])

    def report(self, flight: Trajectory) -> dict[str, Any]:
        """Report both points where the planes meet, in order from the initial orbit's ascending node."""
        (burn,) = flight.burns
        before, after = (reported_elements(side.r_km, side.v_km_s, self.mu) for side in burn)
        (angle_deg,) = plane_changes_deg(flight.burns)
        steps = sorted((0.0, math.pi), key=lambda step: in_one_turn(before.argp + before.true_anomaly + step))
        latitudes_deg = [
            [math.degrees(in_one_turn(orbit.argp + orbit.true_anomaly + step)) for step in steps]
            for orbit in (before, after)
        ]
        return {
            "plane_change_deg": angle_deg,
            "wait_s": burn.t_s,
            "burn_latitude_arguments_deg": latitudes_deg[0],
            "target_latitude_arguments_deg": latitudes_deg[1],
            "options_km_s": [self._delta_v(before.true_anomaly + step, math.radians(angle_deg)) for step in steps],
            "final_i_deg": math.degrees(after.i),
            "final_raan_deg": math.degrees(after.raan),
        }
