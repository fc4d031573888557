"""The base classes of the classical manoeuvres. solvers/geometry says how they are solved."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.mission.orbit import size_key
from trajopt.mission.problem import ENGINE_KEYS, FIXED_TIME_KEYS, Problem
from trajopt.models.spacecraft import check_propellant
from trajopt.optim.nlp import Nlp
from trajopt.problems.checks import check_precessing_target
from trajopt.propagation.plan import Plan
from trajopt.solvers.geometry.burn_points import closed_elements, select_best, stated_elements
from trajopt.solvers.geometry.transfer_geometry import TransferGeometry, find_geometries

UNUSED_KEYS = (*ENGINE_KEYS, *FIXED_TIME_KEYS)

_MAX_RADIUS_RATIO = 1e8  # past it, an ellipse between two radii keeps too few digits of its period


class Manoeuvre(Problem):
    """A manoeuvre of a few impulses, whose places and times follow from the geometry of the orbits."""

    unused_keys = (*UNUSED_KEYS, "target.true_anomaly_deg", "target.at")

    def check(self) -> None:
        check_propellant(self.spacecraft)
        radii = sorted(self._stated_radii_km())
        if (ratio := radii[-1][0] / radii[0][0]) > _MAX_RADIUS_RATIO:
            reason = f"puts two radii of the manoeuvre {ratio:.3g} times apart, and the limit is {_MAX_RADIUS_RATIO:g}"
            raise InputError(reason, radii[-1][1])

    def _stated_radii_km(self) -> list[tuple[float, str]]:
        """The distances from the centre that the scenario states, each with its key."""
        radii = []
        for table, orbit in (
            ("initial", TargetElements.from_elements(stated_elements(self, "initial"))),
            ("target", self.target_elements),
        ):
            sizes = [orbit.p, orbit.periapsis, orbit.apoapsis]
            if orbit.p and orbit.e is not None and orbit.e < 1:
                sizes.append(orbit.p / (1 - orbit.e))
            if orbit.inverse_a and orbit.inverse_a > 0:
                sizes.append(1 / orbit.inverse_a)
            radii += [(size, f"{table}.{size_key(getattr(self, table))}") for size in sizes if size]
        return radii


class HalfRevolutionManoeuvre(Manoeuvre):
    """A transfer between closed orbits by coasts of 180°, whose NLP splits the plane change among the impulses."""

    unused_keys = (*UNUSED_KEYS, "target.true_anomaly_deg")
    methods: ClassVar[Mapping[str, str]] = {"ipopt": "trajopt.solvers.zonal_impulses.hohmann"}

    def check(self) -> None:
        if self.target.at and not self.force_model.zonals:
            raise InputError(f"is not used by the problem {self.name} without forces.zonals; remove it", "target.at")
        super().check()
        for table in ("initial", "target"):
            closed_elements(self, table)
        check_precessing_target(self)

    def _via_radii_km(self) -> list[float]:
        """The radii of the impulses between the first and the last."""
        return []

    @cached_property
    def _geometry(self) -> TransferGeometry:
        return select_best(self, find_geometries(self, self.target_elements, self._via_radii_km()))

    def declare(self, nlp: Nlp) -> None:
        self._geometry.transfer.declare(nlp)

    def plan(self, values: Mapping[str, Any]) -> Plan:
        return self._geometry.departure.plan(self._geometry.transfer.legs(values["plane_changes_deg"]))


def refuse_unmet(problem: Problem, r: Array, v: Array, reason: str) -> None:
    """Raise `InputError`, naming the key, if the orbit through this state misses an element of the target."""
    for name, miss in reversed(problem.target_elements.misses(r, v, problem.mu).items()):
        if miss > problem.tolerance:
            stated = getattr(problem.target, f"{name}_deg", None) is not None
            raise InputError(reason, "target." + (f"{name}_deg" if stated else size_key(problem.target)))
