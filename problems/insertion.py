"""Reach an orbit under low thrust."""

from collections.abc import Mapping
from typing import Any, ClassVar

from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.mission.low_thrust import LowThrustProblem, final_orbit
from trajopt.propagation.trajectory import Trajectory


class Insertion(LowThrustProblem):
    """Reach an orbit under low thrust, in the least time or for the least fuel."""

    unused_keys = ("target.true_anomaly_deg", "target.at")
    methods: ClassVar[Mapping[str, str]] = {
        "collocation": "trajopt.solvers.collocation",
        "hill": "trajopt.solvers.hill",
        "qlaw": "trajopt.solvers.qlaw",
        "edelbaum": "trajopt.solvers.edelbaum",
    }

    def check(self) -> None:
        super().check()
        if self.target_elements == TargetElements() and not (
            self.overrides("end_constraints") or self.overrides("final_cost")
        ):
            raise InputError("is required, with at least one element to reach", "target")

    def report(self, flight: Trajectory) -> dict[str, Any]:
        return final_orbit(flight, self.mu)
