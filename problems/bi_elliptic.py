"""The bi-elliptic transfer."""

from typing import Any

from pydantic import Field

from trajopt.base.errors import InputError
from trajopt.base.schema import Positive
from trajopt.mission.final_orbit import final_mean_orbit
from trajopt.problems.manoeuvre import HalfRevolutionManoeuvre
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import orbit_figures, plane_changes_deg
from trajopt.solvers.geometry.transfer_geometry import hohmann_burns_km_s


class BiElliptic(HalfRevolutionManoeuvre):
    """Out to a given radius and back in two half turns, with the best split of any plane change in three.

    `via_radius_km` is the distance from the centre of the second of the three impulses, and is not optimised. The
    method `ipopt` refines the split of the plane change that a grid search finds. See docs/maneuvers.md.
    """

    via_radius_km: Positive = Field(description="from the centre, where the middle impulse is made")

    def check(self) -> None:
        super().check()
        if self.via_radius_km < self.min_radius_km:
            reason = f"counts from the centre, and has to be at least {self.min_radius_km:.7g} km"
            raise InputError(reason, "via_radius_km")

    def _stated_radii_km(self) -> list[tuple[float, str]]:
        return [*super()._stated_radii_km(), (self.via_radius_km, "via_radius_km")]

    def _via_radii_km(self) -> list[float]:
        return [self.via_radius_km]

    def report(self, flight: Trajectory) -> dict[str, Any]:
        figures = {
            "plane_changes_deg": plane_changes_deg(flight.burns),
            "wait_s": flight.burns[0].t_s,
            "hohmann_delta_v_km_s": hohmann_burns_km_s(self).sum(),
        }
        for name, burn in zip(("first_transfer", "second_transfer"), flight.burns, strict=False):
            figures |= orbit_figures(name, burn.after, self.force_model)
        return figures | final_mean_orbit(self, flight)
