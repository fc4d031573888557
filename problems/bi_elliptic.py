"""Three impulses, by way of a far apoapsis."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from pydantic import Field

from trajopt.base.errors import InputError
from trajopt.base.schema import Positive
from trajopt.optim.nlp import Nlp
from trajopt.problems.manoeuvre import Manoeuvre
from trajopt.propagation.plan import Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import ellipse_figures, plane_changes_deg
from trajopt.solvers.geometry.burn_points import closed_elements, select_best
from trajopt.solvers.geometry.transfer_geometry import TransferGeometry, find_geometries, hohmann_burns_km_s


class BiElliptic(Manoeuvre):
    """Out to a given radius and back in two half turns, with the best split of any plane change in three."""

    via_radius_km: Positive = Field(description="from the centre, where the middle impulse is made")

    def check(self) -> None:
        super().check()
        for table in ("initial", "target"):
            closed_elements(self, table)
        if self.via_radius_km < self.min_radius_km:
            reason = f"counts from the centre, and has to be at least {self.min_radius_km:.7g} km"
            raise InputError(reason, "via_radius_km")

    def _radii_km(self) -> list[tuple[float, str]]:
        return [*super()._radii_km(), (self.via_radius_km, "via_radius_km")]

    @cached_property
    def _geometry(self) -> TransferGeometry:
        return select_best(self, find_geometries(self, self.target_elements, [self.via_radius_km]))

    def declare(self, nlp: Nlp) -> None:
        self._geometry.transfer.declare(nlp)

    def plan(self, values: Mapping[str, Any]) -> Plan:
        return self._geometry.departure.plan(self._geometry.transfer.legs(values["plane_changes_deg"]))

    def report(self, flight: Trajectory) -> dict[str, Any]:
        figures = {
            "plane_changes_deg": plane_changes_deg(flight.burns),
            "wait_s": flight.burns[0].t_s,
            "hohmann_delta_v_km_s": hohmann_burns_km_s(self).sum(),
        }
        for name, burn in zip(("first_transfer", "second_transfer"), flight.burns, strict=False):
            figures |= ellipse_figures(name, burn.after.r_km, burn.after.v_km_s, self.body)
        return figures
