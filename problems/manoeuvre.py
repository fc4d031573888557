"""The base of the classical manoeuvres."""

from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.mission.orbit import size_key
from trajopt.mission.problem import ENGINE_KEYS, FIXED_TIME_KEYS, Problem
from trajopt.models.spacecraft import check_propellant
from trajopt.solvers.geometry.burn_points import stated_elements

UNUSED_KEYS = (*ENGINE_KEYS, *FIXED_TIME_KEYS)

_WIDEST = 1e8  # ratio of two radii past which an ellipse between them keeps too few digits of its period


class Manoeuvre(Problem):
    """A few impulses, whose places and times follow from the geometry of the orbits."""

    unused_keys = (*UNUSED_KEYS, "target.true_anomaly_deg", "target.at")

    def check(self) -> None:
        check_propellant(self.spacecraft)
        radii = sorted(self._radii_km())
        if (ratio := radii[-1][0] / radii[0][0]) > _WIDEST:
            reason = f"puts two radii of the manoeuvre {ratio:.3g} times apart, and the limit is {_WIDEST:g}"
            raise InputError(reason, radii[-1][1])

    def _radii_km(self) -> list[tuple[float, str]]:
        """The distances from the centre that the scenario states, each with its key."""
        radii = []
        for table, goal in (
            ("initial", TargetElements.whole(stated_elements(self, "initial"))),
            ("target", self.target_elements),
        ):
            sizes = [goal.p, goal.periapsis, goal.apoapsis]
            if goal.p and goal.e is not None and goal.e < 1:
                sizes.append(goal.p / (1 - goal.e))
            if goal.inverse_a and goal.inverse_a > 0:
                sizes.append(1 / goal.inverse_a)
            radii += [(size, f"{table}.{size_key(getattr(self, table))}") for size in sizes if size]
        return radii


def refuse_unmet(problem: Problem, r: Array, v: Array, reason: str) -> None:
    """Raise `InputError`, naming the key, if the target asks for more than the orbit through this state."""
    for name, miss in reversed(problem.target_elements.misses(r, v, problem.mu).items()):
        if miss > problem.tolerance:
            stated = getattr(problem.target, f"{name}_deg", None) is not None
            raise InputError(reason, "target." + (f"{name}_deg" if stated else size_key(problem.target)))
