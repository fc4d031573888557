"""A wait, and then a Hohmann transfer that ends beside a moving target."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from trajopt.astro.kepler import kepler
from trajopt.base.errors import InputError
from trajopt.mission.final_orbit import final_mean_orbit
from trajopt.optim.nlp import Nlp
from trajopt.problems.checks import rendezvous_misses
from trajopt.problems.manoeuvre import UNUSED_KEYS, Manoeuvre
from trajopt.propagation.plan import Coast, Impulse, Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import orbit_figures, plane_changes_deg, reported_elements
from trajopt.solvers.geometry.burn_points import closed_elements
from trajopt.solvers.geometry.phasing import (
    PhasingSchedule,
    find_schedule,
    orbital_period,
    phase_angle,
    required_phase_angle,
    split_first_impulse,
)


class Phasing(Manoeuvre):
    """Wait for the right lead angle, then meet a moving target by a Hohmann transfer, up or down, in any plane.

    It has no keys of its own. The target is stated at time 0, and its missing elements are 0. With a plane change or
    an ellipse, a part of the first impulse puts the spacecraft on a phasing orbit. solvers/geometry/phasing.py finds
    the schedule, and the method `ipopt` refines the split of the plane change. See docs/maneuvers.md, and
    docs/zonal-impulses.md for the rendezvous under zonals.
    """

    unused_keys = UNUSED_KEYS
    methods: ClassVar[Mapping[str, str]] = {"ipopt": "trajopt.solvers.zonal_impulses.phasing"}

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
        """State the split of the plane change, and the wait or the phasing period that starts the transfer on time."""
        schedule = self._schedule
        schedule.geometry.transfer.declare(nlp)
        scale = orbital_period(closed_elements(self, "target"), self.mu)
        if schedule.revolutions:
            period_s = nlp.variable("phasing_period_s", schedule.period_s, scale=scale)
            start_s = schedule.wait_s + schedule.revolutions * period_s
        else:
            start_s = nlp.variable("wait_s", schedule.wait_s, scale=scale)
        due_s = schedule.wait_s + schedule.revolutions * schedule.period_s
        nlp.constrain("phase", start_s, equals=due_s, scale=max(due_s, scale))

    def plan(self, values: Mapping[str, Any]) -> Plan:
        schedule = self._schedule
        transfer, departure = schedule.geometry.transfer, schedule.geometry.departure
        legs = transfer.legs(values["plane_changes_deg"])
        if schedule.revolutions:
            period_s = values["phasing_period_s"]
            first, rest = split_first_impulse(transfer, transfer.impulses(values["plane_changes_deg"])[0], period_s)
            legs[:1] = [Impulse(first, "local"), Coast(schedule.revolutions * period_s), Impulse(rest, "local")]
        wait_s = max(values.get("wait_s", schedule.wait_s), 0.0)
        r, v = departure.r_km, departure.v_km_s
        if self.free_departure:  # that state is then the one at the first impulse
            r, v = kepler(r, v, -wait_s, self.mu)
        return Plan(r, v, [Coast(wait_s), *legs])

    def misses(self, flight: Trajectory) -> dict[str, float]:
        return rendezvous_misses(self, flight)

    def report(self, flight: Trajectory) -> dict[str, Any]:
        mu, forces = self.mu, self.force_model
        first, (leaving, arriving) = flight.burns[0], flight.burns[-2:]
        start, target = (
            reported_elements(*forces.mean_elements.to_mean(r, v), mu)
            for r, v in ((flight.initial.r_km, flight.initial.v_km_s), self.target_state(0.0))
        )
        figures: dict[str, Any] = {
            "wait_s": first.t_s,
            "transfer_time_s": arriving.t_s - leaving.t_s,
            "initial_lead_angle_deg": math.degrees(math.remainder(phase_angle(start, target, mu), math.tau)),
            "plane_changes_deg": plane_changes_deg(flight.burns),
            "phasing_laps": 0,
        }
        if first is not leaving:
            figures |= orbit_figures("phasing", first.after, forces)
            figures["phasing_laps"] = round((leaving.t_s - first.t_s) / figures["phasing_period_s"])
        figures |= orbit_figures("transfer", leaving.after, forces) | final_mean_orbit(self, flight)
        return figures if forces.zonals else self._two_body_figures(flight) | figures

    def _two_body_figures(self, flight: Trajectory) -> dict[str, Any]:
        """The figures that rest on orbits that keep their periods and their apsides."""
        mu, initial, target = self.mu, flight.initial, closed_elements(self, "target")
        own_s, target_s = orbital_period(closed_elements(self, "initial"), mu), orbital_period(target, mu)
        targets = [reported_elements(*self.target_state(burn.t_s), mu) for burn in flight.burns]
        coasting = [reported_elements(*kepler(initial.r_km, initial.v_km_s, burn.t_s, mu), mu) for burn in flight.burns]
        figures = {
            "lead_angle_deg": math.degrees(required_phase_angle(self._schedule.geometry.transfer, target)),
            "initial_period_s": own_s,
            "target_period_s": target_s,
            "target_true_anomalies_deg": np.degrees([orbit.true_anomaly for orbit in targets]),
            "initial_orbit_true_anomalies_deg": np.degrees([orbit.true_anomaly for orbit in coasting]),
        }
        if not math.isclose(own_s, target_s):
            figures["synodic_period_s"] = own_s * target_s / abs(target_s - own_s)
        return figures
