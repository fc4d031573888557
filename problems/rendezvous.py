"""Meet a moving point under low thrust."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from trajopt.base.errors import InputError
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.problems.checks import rendezvous_misses
from trajopt.propagation.trajectory import Trajectory


class Rendezvous(LowThrustProblem):
    """Match a target's position and velocity under low thrust, in the least time or for the least fuel.

    The target is a moving point, whose missing elements are 0. `objective` and `thrust_direction` are as in
    `Insertion`. The methods are `collocation` and, between near-circular orbits, `hill`. See docs/choosing.md.
    """

    methods: ClassVar[Mapping[str, str]] = {
        "collocation": "trajopt.solvers.collocation",
        "hill": "trajopt.solvers.hill",
    }

    @property
    def arrival(self) -> Literal["point"]:
        return "point"

    def check(self) -> None:
        super().check()
        if self.target.true_anomaly_deg == "free":
            reason = 'a rendezvous meets one point; to arrive anywhere, use problem = "insertion"'
            raise InputError(reason, "target.true_anomaly_deg")
        self.target_state(0.0)  # raises if the target is not a whole state

    def misses(self, flight: Trajectory) -> dict[str, float]:
        return rendezvous_misses(self, flight)
