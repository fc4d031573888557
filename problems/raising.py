"""The largest orbit in a fixed time."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from trajopt.base.errors import InputError
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.orbit import size_key
from trajopt.mission.problem import MAX_TIME_KEYS
from trajopt.problems.checks import check_precessing_target, require_fixed_time


class Raising(LowThrustProblem):
    """Reach the largest semi-major axis in a fixed time. The target may fix the eccentricity and the angles.

    The time of flight is required, and `thrust_direction` is as in `Insertion`. The methods are `collocation` and,
    between near-circular orbits, `hill`. See docs/choosing.md.
    """

    unused_keys = ("objective", "target.true_anomaly_deg", *MAX_TIME_KEYS)
    methods: ClassVar[Mapping[str, str]] = {
        "collocation": "trajopt.solvers.collocation",
        "hill": "trajopt.solvers.hill",
    }

    @property
    def objective_kind(self) -> Literal["size", "cost"]:
        return "cost" if self._has_own_cost else "size"

    def check(self) -> None:
        super().check()
        require_fixed_time(self)
        if (key := size_key(self.target)) not in ("", "e"):
            raise InputError("raising finds the size; the target may give only e and the angles", f"target.{key}")
        if self.target.at == "departure":
            reason = "a target of free size has no rate of precession; state raan_deg or node_local_time_h at arrival"
            raise InputError(reason, "target.at")
        check_precessing_target(self)
