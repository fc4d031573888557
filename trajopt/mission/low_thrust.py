"""What the low-thrust problems share, and the hooks by which a user adds to one."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np
from numpy.linalg import norm
from pydantic import Field

from trajopt.astro.kepler import kepler
from trajopt.astro.target_elements import TargetElements, state_misses
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, Expr, local_axes, unit
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.mission.departure_impulse import DepartureImpulse
from trajopt.mission.drag_balance import check_engine_overcomes_drag
from trajopt.mission.final_orbit import final_mean_orbit, final_orbit
from trajopt.mission.problem import Problem
from trajopt.mission.resolution import Role
from trajopt.models.state import State
from trajopt.optim.limit import Limit
from trajopt.propagation.plan import Coast, Plan
from trajopt.propagation.trajectory import Sample, Trajectory, coarse_rows

ObjectiveKind = Literal["time", "fuel", "size", "quadratic", "cost"]

MAX_REVOLUTIONS = 5000
_DIRECTION_ROWS = 36  # to a revolution, besides the ends of every step, at which a direction of thrust is checked
HOOKS = ("path_constraints", "end_constraints", "running_cost", "final_cost")


class LowThrustProblem(Problem):
    """A transfer under continuous, bounded thrust. The hooks take a symbolic `State`."""

    objective: Literal["time", "fuel"] | None = Field(
        default=None, description="fuel if a duration is given, else time"
    )
    thrust_direction: Literal["free", "horizontal"] = Field(
        default="free", description="horizontal: never along the radius"
    )

    def path_constraints(self, state: State) -> Mapping[str, Limit]:
        """A `Limit` on `state` for each name, to hold all the way. Validation checks them along the trajectory."""
        return {}

    def end_constraints(self, state: State) -> Mapping[str, Limit]:
        """A `Limit` on `state` for each name, to hold at arrival besides the target. Validation checks them."""
        return {}

    def running_cost(self, state: State, thrust_km_s2: Expr) -> Expr:
        """A cost per second, whose integral is minimised with `final_cost` in place of `objective`.

        Args:
            state: the symbolic state.
            thrust_km_s2: the thrust acceleration, as a symbolic vector in the scenario's frame.
        """
        return 0.0

    def final_cost(self, state: State) -> Expr:
        """A cost of the `state` at arrival, minimised with the integral of `running_cost` in place of `objective`."""
        return 0.0

    @property
    def arrival(self) -> Literal["orbit", "point"]:
        """Whether to reach the orbit `target_elements` anywhere, or to meet the point `target_state`."""
        return "orbit"

    @property
    def objective_kind(self) -> ObjectiveKind:
        """What is optimised: `size` is the semi-major axis, `quadratic` the squared acceleration, `cost` the user's."""
        if self._has_own_cost:
            return "fuel" if self._cost_of_delta_v else "cost"
        return self.objective or ("fuel" if self.fixed_time_s or self.max_time_s else "time")

    @property
    def departure_impulse(self) -> DepartureImpulse | None:
        """The impulse that precedes the low-thrust arc, where the problem has one."""
        return None

    def thrust_projector(self, state: State) -> Expr:
        """The matrix that removes the forbidden directions from a thrust vector, where the problem has any."""
        return ca.SX.eye(3)

    def thrust_histories(self, trajectory: Trajectory) -> dict[str, Array]:
        """Columns against `t_s` that describe the thrust, for `Solution.histories`."""
        return {}

    def check(self) -> None:
        self.spacecraft_model.engine.rated_accel_km_s2(1.0)  # raises if there is no engine
        self.initial_state()  # raises if the initial orbit gives no state
        if self.forces.drag and not self.overrides("departure_impulse"):
            check_engine_overcomes_drag(self)
        if self.objective_kind == "fuel" and not (self.fixed_time_s or self.max_time_s):
            reason = "more time always saves fuel, so give time_of_flight_days or max_time_of_flight_days (or _s, _h)"
            raise InputError(reason, "objective")
        if self.objective_kind == "time" and self.fixed_time_s:
            raise InputError("a fixed time_of_flight cannot be shortened; give max_time_of_flight instead", "objective")

    def report(self, flight: Trajectory) -> dict[str, Any]:
        is_fuel = self._has_own_cost and self.objective_kind == "fuel"
        cost = {"cost": self._cost_of_delta_v * flight.final.delta_v_km_s} if is_fuel else {}
        return cost | final_orbit(flight, self.mu) | final_mean_orbit(self, flight)

    def demands(self) -> set[str]:
        horizontal = {"thrust_direction"} if self.thrust_direction != "free" else set()
        return super().demands() | horizontal | {hook for hook in HOOKS if self.overrides(hook)}

    def breaches(self, trajectory: Trajectory) -> dict[str, float]:
        """The greatest violation along the trajectory of each added constraint, over its scale."""
        found: dict[str, float] = {}
        if self.overrides("path_constraints"):
            found |= self._breaches(self.path_constraints, trajectory.rows())
        if self.overrides("end_constraints"):
            found |= self._breaches(self.end_constraints, trajectory.at([trajectory.duration_s]))
        if self.thrust_direction == "horizontal":
            rows = coarse_rows(trajectory, _DIRECTION_ROWS)
            radial = np.abs(np.vecdot(rows.thrust_km_s2, unit(rows.r_km))).max()
            found["thrust_direction"] = float(radial / (np.abs(rows.thrust_km_s2).max() or 1.0))
        return found

    @property
    def _has_own_cost(self) -> bool:
        return self.overrides("running_cost") or self.overrides("final_cost")

    @cached_property
    def _cost_of_delta_v(self) -> float:
        """The factor, if the user's cost is a multiple of the size of the thrust, and otherwise 0.

        That cost has no derivative on a coast. Its optimum is that of the least fuel, whose form is smooth.
        """
        engine, has_time = self.spacecraft_model.engine, self.fixed_time_s or self.max_time_s
        if (
            self.overrides("final_cost")
            or self.overrides("departure_impulse")
            or not (has_time and engine.depends_on_mass_alone)
        ):
            return 0.0
        thrust, state = ca.SX.sym("thrust", 3), [ca.SX.sym("state", size) for size in (1, 3, 3, 1)]
        cost = ca.SX(self.running_cost(State(*state, self.body), thrust))  # type: ignore[call-arg]
        if cost.numel() != 1 or ca.depends_on(cost, ca.vertcat(*state)):
            return 0.0
        trials = np.array([[1e-9, 0, 0], [0, -1e-6, 0], [2e-4, 3e-4, -6e-4], [-1, 2, 2]])
        factors = evaluate(ca.Function("cost", [thrust], [ca.densify(cost)]), trials)[0][:, 0] / norm(trials, axis=1)
        return float(factors[0]) if factors[0] > 0 and np.allclose(factors, factors[0], rtol=1e-12, atol=0) else 0.0

    @property
    def _target_role(self) -> Role:
        return "point" if self.arrival == "point" else "followed orbit"

    def _breaches(self, hook: Callable[[State], Mapping[str, Limit]], rows: Sample) -> dict[str, float]:
        return {name: limit._breach(values) for name, (limit, values) in limits_along(self, hook, rows).items()}


def limits_along(
    problem: Problem, hook: Callable[[State], Mapping[str, Limit]], rows: Sample
) -> dict[str, tuple[Limit, Array]]:
    """Each of a hook's limits, with its values at the rows of a trajectory."""
    limits: dict[str, Limit] = {}

    def expressions(state: State, _: Expr) -> list[Expr]:
        limits.update(hook(state))
        return [limit.value for limit in limits.values()] or [0.0]

    values = evaluate_along(problem, expressions, rows)
    return {name: (limit, table) for (name, limit), table in zip(limits.items(), values, strict=False)}


def evaluate_along(problem: Problem, expressions: Callable[[State, Expr], list[Expr]], rows: Sample) -> list[Array]:
    """Evaluate expressions of the symbolic state and thrust at each row of a trajectory."""
    symbols = [ca.SX.sym(name, size) for name, size in (("t", 1), ("r", 3), ("v", 3), ("m", 1), ("thrust", 3))]
    t, r, v, mass, thrust = symbols
    values = [ca.densify(ca.SX(value)) for value in expressions(State(t, r, v, mass, problem.body), thrust)]
    masses = np.nan_to_num(rows.mass_kg, nan=problem.spacecraft_model.known_mass_kg)
    return evaluate(ca.Function("along", symbols, values), rows.t_s, rows.r_km, rows.v_km_s, masses, rows.thrust_km_s2)


def allowed_thrust(problem: LowThrustProblem, rows: Sample, thrust_rtn: Array) -> Array:
    """Remove the forbidden directions from a thrust at each row of a trajectory. Both are in the RTN frame."""
    axes = local_axes(rows.r_km, rows.v_km_s)
    rows = rows._replace(thrust_km_s2=np.einsum("nij,nj->ni", axes, thrust_rtn))
    (allowed,) = evaluate_along(problem, lambda state, thrust: [problem.thrust_projector(state) @ thrust], rows)
    return np.einsum("nij,ni->nj", axes, allowed)


def coast_to_target(problem: LowThrustProblem, tolerance: float) -> Plan | None:
    """A plan with no thrust, if two-body motion meets the target within `tolerance`."""
    duration_s, mu, (r, v) = problem.fixed_time_s or 0.0, problem.mu, problem.initial_state()
    if problem.arrival == "orbit":
        miss = problem.target_elements.miss(r, v, mu)
    elif problem.free_departure:  # start where the target is, if that is on the initial orbit
        r, v = kepler(*problem.target_state(duration_s), -duration_s, mu)
        miss = TargetElements.from_elements(problem.initial_orbit.elements(problem.body)).miss(r, v, mu)
    else:
        there = problem.target_state(duration_s)
        # A coast keeps its angular momentum, which rules most targets out before Kepler's equation is set up.
        if norm(np.cross(r, v) - np.cross(*there)) > 4 * tolerance * norm(there[0]) * (norm(there[1]) or 1.0):
            return None
        miss = max(state_misses(*kepler(r, v, duration_s, mu), *there).values())
    if miss > tolerance:
        return None
    return Plan(r, v, [Coast(duration_s)], problem.spacecraft_model.departure_mass_kg(0.0))


def check_revolutions(estimate: float) -> None:
    """Refuse a spiral that would take too long to solve, before any work is done on it."""
    if estimate > MAX_REVOLUTIONS:
        raise InputError(
            f"this transfer takes about {estimate:,.0f} revolutions, and the limit is {MAX_REVOLUTIONS:,}; "
            "raise the thrust or shorten the time of flight"
        )
