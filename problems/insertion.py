"""Reach an orbit under low thrust."""

from collections.abc import Mapping
from typing import ClassVar

from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.problems.checks import check_precessing_target, require_target


class Insertion(LowThrustProblem):
    """Reach an orbit under low thrust, in the least time or for the least fuel.

    The target's missing elements are free. `objective` is "time" or "fuel", and `thrust_direction` can forbid radial
    thrust. The methods `collocation` and `hill` optimise, and `qlaw` and `edelbaum` estimate. See docs/choosing.md.
    """

    unused_keys = ("target.true_anomaly_deg",)
    methods: ClassVar[Mapping[str, str]] = {
        "collocation": "trajopt.solvers.collocation",
        "hill": "trajopt.solvers.hill",
        "qlaw": "trajopt.solvers.qlaw",
        "edelbaum": "trajopt.solvers.edelbaum",
    }

    def check(self) -> None:
        super().check()
        require_target(self, "end_constraints", "final_cost")
        check_precessing_target(self)
