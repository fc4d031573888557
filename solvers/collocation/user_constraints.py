"""The user's constraints, as CasADi functions of the scaled problem's state."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.models.state import State
from trajopt.solvers.collocation.scaled_problem import SIZE, ScaledProblem

Hook = Literal["path_constraints", "end_constraints"]

AT_ARRIVAL = "{} at arrival"  # the name of an end constraint in the NLP
AROUND_THE_ORBIT = TAU * np.arange(24) / 24
# Added to the elements to leave a circular or equatorial orbit, where e and i have no gradient
# (test_end_constraints_alone_can_be_the_target_though_the_optimum_is_a_circle).
OFF_SYMMETRY = 0.01


class StateLimit(NamedTuple):
    """Bounds on a function of the state and the longitude. It `is_slow` if the longitude makes no difference to it."""

    function: ca.Function
    lower: float
    upper: float
    is_slow: bool

    def violation(self, state: Array, longitudes: Array) -> Array:
        """How far outside the bounds each component is, with a row for each longitude."""
        (values,) = evaluate(self.function, np.tile(state, (len(longitudes), 1)), longitudes)
        return np.nan_to_num(values - np.clip(values, self.lower, self.upper), nan=1.0)


def limits_of(transfer: ScaledProblem, hook: Hook, typical: Array, kind: type[State] = State) -> dict[str, StateLimit]:
    """The scaled limits of one of the user's hooks. `kind` chooses how e and i are smoothed."""
    if not transfer.problem.overrides(hook):
        return {}
    state, longitude = ca.SX.sym("state", SIZE), ca.SX.sym("longitude")
    found = {}
    for name, limit in getattr(transfer.problem, hook)(transfer.point(state, longitude).state(kind)).items():
        value, lower, upper = limit.scaled()
        function = ca.Function("limit", [state, longitude], [ca.densify(ca.SX(value))])
        (samples,) = evaluate(function, np.tile(typical + OFF_SYMMETRY, (5, 1)), np.arange(5.0))
        found[name] = StateLimit(function, lower, upper, bool(np.ptp(samples, axis=0).max() < 1e-9))
    return found


def best_longitude(limits: Mapping[str, StateLimit], state: Array) -> float:
    """The longitude on this orbit that comes nearest to meeting the limits."""
    violation = np.hstack([limit.violation(state, AROUND_THE_ORBIT) for limit in limits.values()])
    return float(AROUND_THE_ORBIT[np.argmin(np.vecdot(violation, violation))])
