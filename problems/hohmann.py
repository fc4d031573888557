"""The Hohmann transfer."""

from typing import Any

import numpy as np

from trajopt.mission.final_orbit import final_mean_orbit
from trajopt.problems.manoeuvre import HalfRevolutionManoeuvre
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import orbit_figures, plane_changes_deg


class Hohmann(HalfRevolutionManoeuvre):
    """Two impulses half a turn apart, up or down, with the best split of any plane change between them.

    It has no keys of its own. Both orbits are closed, and a target with one size and no `e` is a circle. The method
    `ipopt` refines the split of the plane change that a grid search finds. See docs/maneuvers.md, and
    docs/zonal-impulses.md for the transfer under zonals.
    """

    def report(self, flight: Trajectory) -> dict[str, Any]:
        first, last = flight.burns
        figures = {
            "plane_changes_deg": plane_changes_deg(flight.burns),
            "wait_s": first.t_s,
            "transfer_time_s": last.t_s - first.t_s,
            "initial_speed_km_s": np.linalg.norm(first.before.v_km_s),
            "final_speed_km_s": np.linalg.norm(last.after.v_km_s),
        }
        return figures | orbit_figures("transfer", first.after, self.force_model) | final_mean_orbit(self, flight)
