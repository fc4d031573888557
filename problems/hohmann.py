"""Two impulses half a turn apart."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from trajopt.optim.nlp import Nlp
from trajopt.problems.manoeuvre import Manoeuvre
from trajopt.propagation.plan import Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import ellipse_figures, plane_changes_deg
from trajopt.solvers.geometry.burn_points import closed_elements, select_best
from trajopt.solvers.geometry.transfer_geometry import TransferGeometry, find_geometries


class Hohmann(Manoeuvre):
    """Two impulses half a turn apart, up or down, with the best split of any plane change between them."""

    def check(self) -> None:
        super().check()
        for table in ("initial", "target"):
            closed_elements(self, table)

    @cached_property
    def _geometry(self) -> TransferGeometry:
        return select_best(self, find_geometries(self, self.target_elements))

    def declare(self, nlp: Nlp) -> None:
        self._geometry.transfer.declare(nlp)

    def plan(self, values: Mapping[str, Any]) -> Plan:
        return self._geometry.departure.plan(self._geometry.transfer.legs(values["plane_changes_deg"]))

    def report(self, flight: Trajectory) -> dict[str, Any]:
        first, last = flight.burns
        return {
            "plane_changes_deg": plane_changes_deg(flight.burns),
            "wait_s": first.t_s,
            "transfer_time_s": last.t_s - first.t_s,
            "initial_speed_km_s": np.linalg.norm(first.before.v_km_s),
            "final_speed_km_s": np.linalg.norm(last.after.v_km_s),
        } | ellipse_figures("transfer", first.after.r_km, first.after.v_km_s, self.body)
