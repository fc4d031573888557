"""A wait, and then a Hohmann transfer that ends beside a moving target."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from trajopt.astro.kepler import kepler
from trajopt.astro.target_elements import state_misses
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.optim.nlp import Nlp
from trajopt.problems.manoeuvre import UNUSED_KEYS, Manoeuvre
from trajopt.propagation.plan import Coast, Impulse, Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import ellipse_figures, plane_changes_deg, reported_elements
from trajopt.solvers.geometry.burn_points import closed_elements, state_at
from trajopt.solvers.geometry.phasing import (
    PhasingSchedule,
    find_schedule,
    orbital_period,
    phase_angle,
    required_phase_angle,
    split_first_impulse,
)


class Phasing(Manoeuvre):
    """Wait for the right lead angle, then meet a moving target by a Hohmann transfer, up or down, in any plane."""

    unused_keys = UNUSED_KEYS

    def check(self) -> None:
        super().check()
        for table in ("initial", "target"):
            closed_elements(self, table)
        if self.target.true_anomaly_deg == "free":
            raise InputError("has to be a number; to arrive anywhere, use hohmann", "target.true_anomaly_deg")
        if self.target.at == "arrival":
            raise InputError("phasing finds the time of arrival, so state the target at departure", "target.at")
        if self.target.planet:
            raise InputError("phasing needs a target that keeps to one ellipse; use lambert", "target.planet")

    @cached_property
    def _schedule(self) -> PhasingSchedule:
        return find_schedule(self)

    def declare(self, nlp: Nlp) -> None:
        """The split of the plane change, and the one time that brings the transfer into step with the target."""
        table = self._schedule
        table.geometry.transfer.declare(nlp)
        lap_s = orbital_period(closed_elements(self, "target"), self.mu)
        if table.revolutions:
            start_s = table.wait_s + table.revolutions * nlp.variable("phasing_period_s", table.period_s, scale=lap_s)
        else:
            start_s = nlp.variable("wait_s", table.wait_s, scale=lap_s)
        due_s = table.wait_s + table.revolutions * table.period_s
        nlp.constrain("phase", start_s, equals=due_s, scale=max(due_s, lap_s))

    def plan(self, values: Mapping[str, Any]) -> Plan:
        table = self._schedule
        wait_s = max(values.get("wait_s", table.wait_s), 0.0)
        legs = table.geometry.transfer.legs(values["plane_changes_deg"])
        if table.revolutions:
            period_s, change = (
                values["phasing_period_s"],
                table.geometry.transfer.impulses(values["plane_changes_deg"])[0],
            )
            first, rest = split_first_impulse(table.geometry, change, period_s)
            legs[:1] = [Impulse(first, "local"), Coast(table.revolutions * period_s), Impulse(rest, "local")]
        return Plan(*self._start(wait_s), [Coast(wait_s), *legs])

    def _start(self, wait_s: float) -> tuple[Array, Array]:
        """With a free departure, the spacecraft starts where it needs no more than `wait_s` of coast."""
        table = self._schedule
        if not self.free_departure:
            return self.initial_state()
        if not table.anywhere:
            return kepler(table.geometry.departure.r_km, table.geometry.departure.v_km_s, -wait_s, self.mu)
        start, target = closed_elements(self, "initial"), closed_elements(self, "target")
        excess = phase_angle(start, target, self.mu) - required_phase_angle(
            table.geometry.transfer.coasts_s[0], target, self.mu
        )
        return state_at(start, start.true_anomaly + excess, self.mu)

    def misses(self, flight: Trajectory) -> dict[str, float]:
        return state_misses(flight.final.r_km, flight.final.v_km_s, *self.target_state(flight.duration_s))

    def report(self, flight: Trajectory) -> dict[str, Any]:
        first, (leaving, arriving) = flight.burns[0], flight.burns[-2:]
        start, target = (
            reported_elements(flight.initial.r_km, flight.initial.v_km_s, self.mu),
            closed_elements(self, "target"),
        )
        own_s, theirs_s = orbital_period(closed_elements(self, "initial"), self.mu), orbital_period(target, self.mu)
        targets = [reported_elements(*self.target_state(burn.t_s), self.mu) for burn in flight.burns]
        unburnt = [
            reported_elements(*kepler(*flight.initial[1:3], burn.t_s, self.mu), self.mu) for burn in flight.burns
        ]
        figures: dict[str, Any] = {
            "wait_s": first.t_s,
            "transfer_time_s": arriving.t_s - leaving.t_s,
            "lead_angle_deg": math.degrees(
                required_phase_angle(self._schedule.geometry.transfer.coasts_s[0], target, self.mu)
            ),
            "initial_lead_angle_deg": math.degrees(math.remainder(phase_angle(start, target, self.mu), math.tau)),
            "initial_period_s": own_s,
            "target_period_s": theirs_s,
            "plane_changes_deg": plane_changes_deg(flight.burns),
            "target_true_anomalies_deg": np.degrees([orbit.true_anomaly for orbit in targets]),
            "initial_orbit_true_anomalies_deg": np.degrees([orbit.true_anomaly for orbit in unburnt]),
            "phasing_laps": self._schedule.revolutions,
        }
        if not math.isclose(own_s, theirs_s):
            figures["synodic_period_s"] = own_s * theirs_s / abs(theirs_s - own_s)
        if self._schedule.revolutions:
            figures |= ellipse_figures("phasing", first.after.r_km, first.after.v_km_s, self.body)
        return figures | ellipse_figures("transfer", leaving.after.r_km, leaving.after.v_km_s, self.body)
