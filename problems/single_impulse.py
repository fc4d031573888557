"""One impulse where two orbits cross."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
from numpy.linalg import norm

from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Array, local_axes
from trajopt.mission.orbit import size_key
from trajopt.optim.nlp import Nlp
from trajopt.problems.manoeuvre import Manoeuvre
from trajopt.propagation.plan import Impulse, Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import pitch_and_yaw_deg, reported_elements
from trajopt.solvers.geometry.burn_points import (
    departure_to,
    lowest_radius_km,
    rank_candidates,
    select_best,
    state_at,
    stated_elements,
)
from trajopt.solvers.geometry.crossings import Crossing, find_crossings

_MISS_EPS = 1e-12  # a miss of the target by the initial orbit that is rounding error
# The share of the tolerance by which two orbits may miss and still count as crossing; the propagator has the rest
# (test_a_burn_at_the_one_apsis_that_is_given_keeps_the_speed_that_lies_in_the_new_plane).
_NEAR_MISS = 0.9


class _Candidate(NamedTuple):
    """A crossing, with the state before and after an impulse there."""

    crossing: Crossing
    r_km: Array
    before_km_s: Array
    after_km_s: Array
    duration_s: float
    lowest_km: float

    @property
    def cost_km_s(self) -> float:
        return float(norm(self.after_km_s - self.before_km_s))


class SingleImpulse(Manoeuvre):
    """One impulse where two orbits cross, in one plane or not. Every crossing is reported, cheapest first.

    It has no keys of its own. The orbits may be any conics, and the target's missing elements are free.
    solvers/geometry/crossings.py finds the crossings, and the method `ipopt` refines one. See docs/maneuvers.md.
    """

    def check(self) -> None:
        super().check()
        if self.target_orbit.r_km is not None:
            stated_elements(self, "target")
        if not size_key(self.target_orbit):
            raise InputError("needs a size or a shape; to turn the plane alone, use plane-change", "target")

    def _candidate_at(self, crossing: Crossing) -> _Candidate:
        start, anomaly = stated_elements(self, "initial"), crossing.anomaly
        r, before = state_at(start, anomaly, self.mu)
        after = state_at(crossing.orbit, crossing.orbit.true_anomaly, self.mu)[1]
        wait_s = departure_to(self, start, anomaly).wait_s
        return _Candidate(crossing, r, before, after, wait_s, lowest_radius_km(self, start, anomaly))

    @cached_property
    def _candidates(self) -> list[_Candidate]:
        """Every crossing, cheapest first. Raises `NoSolution` if there is none."""
        start, target, mu = stated_elements(self, "initial"), self.target_elements, self.mu
        if target.miss(*self.initial_state(), mu) < _MISS_EPS:
            return [self._candidate_at(Crossing(start.true_anomaly, start, 0.0))]
        if start.e >= 1 and self.free_departure:
            start = start._replace(true_anomaly=-math.pi)  # so that the whole orbit lies ahead
        near = [self._candidate_at(crossing) for crossing in find_crossings(start, target, mu)]
        limit = _NEAR_MISS * self.tolerance
        met = [one for one in near if one.crossing.gap < limit and target.miss(one.r_km, one.after_km_s, mu) < limit]
        if not met:
            gaps = [one.crossing.gap * norm(one.r_km) for one in near]
            how = f": where they share a plane, their radii differ by {min(gaps):.4g} km or more" if gaps else ""
            where = " ahead of the spacecraft" if start.e >= 1 else ""
            raise NoSolution(f"the orbits do not intersect{where}{how}. One impulse cannot join them; use hohmann")
        return rank_candidates(met)

    def declare(self, nlp: Nlp) -> None:
        """Minimise the distance between the orbits, which unlike a constraint is regular where they only touch."""
        best, start, radian = select_best(self, self._candidates), stated_elements(self, "initial"), math.radians(1)
        target = best.crossing.orbit
        here = nlp.variable("true_anomaly_deg", best.crossing.anomaly / radian, scale=1 / radian)
        there = nlp.variable("target_true_anomaly_deg", target.true_anomaly / radian, scale=1 / radian)
        apart = state_at(start, here * radian, self.mu)[0] - state_at(target, there * radian, self.mu)[0]
        nlp.minimize(ca.sumsqr(apart), scale=float(best.r_km @ best.r_km))

    def plan(self, values: Mapping[str, Any]) -> Plan:
        start, anomaly = stated_elements(self, "initial"), math.radians(values["true_anomaly_deg"])
        target = select_best(self, self._candidates).crossing.orbit
        r, before = state_at(start, anomaly, self.mu)
        after = state_at(target, math.radians(values["target_true_anomaly_deg"]), self.mu)[1]
        return departure_to(self, start, anomaly).plan([Impulse((after - before) @ local_axes(r, before), "local")])

    def report(self, flight: Trajectory) -> dict[str, Any]:
        options = self._candidates
        vectors = [one.after_km_s - one.before_km_s for one in options]
        angles = [pitch_and_yaw_deg(one.r_km, one.before_km_s, dv) for one, dv in zip(options, vectors, strict=True)]

        def anomaly_deg(r: Array, v: Array) -> float:
            return math.degrees(reported_elements(r, v, self.mu).true_anomaly)

        return {
            "wait_s": flight.burns[0].t_s,
            "options_km_s": [one.cost_km_s for one in options],
            "option_vectors_km_s": vectors,
            "option_pitches_deg": [pitch for pitch, _ in angles],
            "option_yaws_deg": [yaw for _, yaw in angles],
            "option_true_anomalies_deg": [anomaly_deg(one.r_km, one.before_km_s) for one in options],
            "option_target_true_anomalies_deg": [anomaly_deg(one.r_km, one.after_km_s) for one in options],
            "option_altitudes_km": [norm(one.r_km) - self.body.radius_km for one in options],
            "option_waits_s": [one.duration_s for one in options],
        }
