"""A tour's patched conics as an NLP, with every constraint exact, which IPOPT solves from a tour of the search."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.flyby import half_turn_sine, periapsis_speed, powered_half_turn_sine
from trajopt.base.maths import Array
from trajopt.optim.program import Block, NlpResult, Program, SymbolicFunctions
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.interplanetary.model import TINY, Model, speed
from trajopt.tours.tour import Hyperbola, Leg

# The size of a burn has no derivative at 0, so it is rounded over a softness in km/s. In the last solve, a burn that is
# under `_NO_BURN` is held at 0.
_SOFTNESS, _LAST_SOFTNESS, _NO_BURN = 3e-4, 1e-5, 5e-4
# The weights of a proximal term, in km/s. The first solve does little more than meet the constraints, which keeps the
# design if the next does not converge. Where a leg's halves meet is of no account without a burn, and the last settles
# it.
_PROXIMAL = (10.0, 0.1, 1e-3)
_PERIAPSIS_ITERATIONS = 6  # of a fixed point, for the guess of a powered flyby's periapsis
# The price in km/s of the squared offset of a return starts low, and grows while the offset exceeds the model's leeway.
_FIRST_PRICE, _PRICE_GROWTH = 1e-4, 5.0
_MAX_SOLVES = 16
_OPTIONS = {
    "theta_max_fact": 1.5,
    "alpha_for_y": "bound-mult",
    "tol": 1e-8,
    "constr_viol_tol": 1e-10,
    "mu_init": 1e-6,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "slack_bound_push": 1e-6,
    "bound_mult_init_method": "mu-based",
    "max_iter": 80,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 1e-12,
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-9,
}


class Polished(NamedTuple):
    """A tour that meets its constraints. `cost` is in km/s or, for the least time, in the tour's unit of time."""

    x: Array
    cost: float
    delta_v_km_s: float
    has_burn: list[list[bool]]  # for each burn of each leg
    result: NlpResult


class _Variable(NamedTuple):
    symbol: ca.SX
    guess: ca.SX  # as an expression of the model's variables
    lower: float
    upper: float


class Polisher:
    """The NLP of a tour, which is built once and solved from many of its trials.

    Speeds are in km/s here. Each burn is a variable of its own, which a constraint ties to the conics. `user` has the
    user's options for IPOPT.
    """

    def __init__(self, model: Model, user: Mapping[str, Any]) -> None:
        tour = model.tour
        self.model = model
        self._unit = tour.units.speed_km_s
        self._softness = ca.SX.sym("softness")
        self._variables = {"conics": _Variable(model.x, model.x, -math.inf, math.inf)}
        self._rows: list[tuple[ca.SX, float, float]] = []  # each constraint, with its bounds
        self._burns = [
            [f"burn {number}.{n}" for n in range(len(arcs.burns) * bool(leg.burns))]
            for number, (leg, arcs) in enumerate(zip(tour.legs, model.legs, strict=True))
        ]
        spent = self._spent()
        self._rows += [
            (self._unit * worth * value, *(self._unit * worth * np.array(bounds)))
            for value, *bounds, worth in model.ranges
        ]
        if tour.max_delta_v < math.inf:
            self._rows.append((spent, -math.inf, self._unit * tour.max_delta_v))
        cost = model.duration if tour.objective == "time" else spent + self._unit * model.launch_penalty
        symbols, guesses, *_ = zip(*self._variables.values(), strict=True)
        x, g = ca.vertcat(*symbols), ca.vertcat(*(row for row, *_ in self._rows))
        self._guesses = ca.Function("guesses", [model.x], guesses)
        self._exact = ca.Function("exact", [x, self._softness], [cost, spent])
        variables = {name: _block([(one.symbol, one.lower, one.upper)]) for name, one in self._variables.items()}
        weight, price, near = ca.SX.sym("weight"), ca.SX.sym("price"), ca.SX.sym("near", model.x.numel())
        proximal = ca.sumsqr((model.x - near)[: model.slices[-1].stop])
        objective = cost + price * ca.sumsqr(model.offsets) + weight * proximal
        parameters = ca.vertcat(self._softness, weight, price, near)
        functions = SymbolicFunctions(
            ca.Function("nlp", [x, parameters], ca.cse([objective, g]), ["x", "p"], ["f", "g"])
        )
        self._solver = Ipopt(Program(functions, variables, {"conditions": _block(self._rows)}), user, **_OPTIONS)

    def polish(self, row: Array) -> Polished | None:
        """Solve from a row of the search, under a proximal term that fades. It is `None` if no solve converges."""
        values = self._guesses.call([np.pad(row, (0, self.model.offsets.numel()))])
        guess = {name: value.full().ravel() for name, value in zip(self._variables, values, strict=True)}
        best, weights, price = None, list(_PROXIMAL), _FIRST_PRICE
        for _ in range(_MAX_SOLVES):
            result = self._solver.solve(guess, parameters=[_SOFTNESS, weights[0], price, *guess["conics"]])
            if not result.converged:
                break
            guess = result.values
            if not self._is_within_leeway(result):
                price *= _PRICE_GROWTH
                continue
            best, weights = result, weights[1:]
            if not weights:
                break
        if best is None:
            return None
        guess = best.values
        _, weight, price, *_ = best.program.parameters
        idle = {name: (0.0, 0.0) for names in self._burns for name in names if np.linalg.norm(guess[name]) < _NO_BURN}
        result = self._solver.solve(guess, parameters=[_LAST_SOFTNESS, weight, price, *guess["conics"]], bounds=idle)
        if (
            result.converged
            and self._is_within_leeway(result)
            and self._costs(result)[0] < self._costs(best)[0] + _NO_BURN
        ):
            best = result
        has_burn = [[bool(best.values[name].any()) for name in names] for names in self._burns]
        return Polished(best.values["conics"], *self._costs(best), has_burn, best)

    def _is_within_leeway(self, result: NlpResult) -> bool:
        offsets = result.values["conics"][self.model.slices[-1].stop :].reshape(-1, 3)
        return bool((np.linalg.norm(offsets, axis=1) <= 1).all())

    def _costs(self, result: NlpResult) -> tuple[float, float]:
        """The objective and the Δv, with nothing rounded."""
        cost, spent = self._exact(result.raw["x"], 0.0)
        return float(cost), float(spent)

    def _spent(self) -> ca.SX:
        """The total Δv. This adds the variables and the constraints of every leg and flyby."""
        model, tour, unit = self.model, self.model.tour, self._unit
        leaving, spent = unit * model.legs[0].outgoing, []
        if tour.launch or not tour.free_speed:
            spent.append(self._at_periapsis(leaving, tour.launch or Hyperbola()))
        elif tour.free_speed < tour.max_launch_speed:
            excess = speed(leaving) - unit * tour.free_speed
            spent.append(self._variable("launch", ca.fmax(excess, 0), 0.0))
            self._rows.append((excess - spent[-1], -math.inf, 0.0))
        for number, (leg, arcs, names) in enumerate(zip(tour.legs, model.legs, self._burns, strict=True)):
            burns = [self._variable(name, unit * burn) for name, burn in zip(names, arcs.burns, strict=False)]
            gaps = [unit * arcs.gap, *(unit * burn - own for burn, own in zip(arcs.burns, burns or [0], strict=True))]
            self._rows += [(gap, 0.0, 0.0) for gap in gaps]
            spent += [self._at_periapsis(burn, Hyperbola()) for burn in burns]
            excesses = [unit * arcs.incoming, *(unit * after.outgoing for after in model.legs[number + 1 : number + 2])]
            if leg.stay:
                spent += [self._at_periapsis(excess, Hyperbola()) for excess in excesses]
            elif len(excesses) == 2:
                spent.append(self._flyby(f"flyby {number}", leg, *excesses))
            elif tour.arrival:
                spent.append(self._at_periapsis(excesses[0], tour.arrival))
        return ca.SX(sum(spent))

    def _flyby(self, name: str, leg: Leg, incoming: ca.SX, outgoing: ca.SX) -> Any:
        """The Δv of a flyby. A powered one has the variable `nearness`, the lowest periapsis over the actual one."""
        if not leg.escape_squared:
            self._rows += [] if leg.is_powered else [(outgoing - incoming, 0.0, 0.0)]
            return self._at_periapsis(outgoing - incoming, Hyperbola()) if leg.is_powered else 0.0
        before, after, lowest = speed(incoming), speed(outgoing), leg.escape_squared * self._unit**2
        sine = speed(incoming / before - outgoing / after) / 2
        if not leg.is_powered:
            self._rows += [
                (after - before, 0.0, 0.0),
                (before * (sine - half_turn_sine(before**2, lowest)), -math.inf, 0.0),
            ]
            return 0.0

        def half_turn(nearness: ca.SX) -> ca.SX:
            return powered_half_turn_sine(before**2, after**2, lowest * nearness)

        def burn(nearness: ca.SX) -> ca.SX:
            return periapsis_speed(after**2, lowest * nearness) - periapsis_speed(before**2, lowest * nearness)

        guess = ca.SX(1.0)
        for _ in range(_PERIAPSIS_ITERATIONS):  # between equal speeds, the first is exact
            guess = ca.fmin(guess * (1 / half_turn(guess) - 1) / (1 / sine - 1), 1)
        nearness = self._variable(name, guess, 0.0, 1.0)
        faster = self._variable(f"{name}, faster", ca.fmax(burn(guess), 0), 0.0)
        slower = self._variable(f"{name}, slower", ca.fmax(-burn(guess), 0), 0.0)
        self._rows += [(before * (sine - half_turn(nearness)), 0.0, 0.0), (burn(nearness) - faster + slower, 0.0, 0.0)]
        return faster + slower

    def _at_periapsis(self, excess: ca.SX, hyperbola: Hyperbola) -> ca.SX:
        """The burn between an orbit and a hyperbola or, without a body's gravity, the smoothed excess speed."""
        if not hyperbola.escape_squared:
            return ca.sqrt(ca.sumsqr(excess) + self._softness**2 + TINY)
        return (
            periapsis_speed(ca.sumsqr(excess), hyperbola.escape_squared * self._unit**2) - self._unit * hyperbola.speed
        )

    def _variable(self, name: str, guess: ca.SX, lower: float = -math.inf, upper: float = math.inf) -> ca.SX:
        symbol = ca.SX.sym(name, guess.numel())
        self._variables[name] = _Variable(symbol, guess, lower, upper)
        return symbol


def _block(entries: Any) -> Block:
    """The bounds of some expressions, each of which comes with its lower and its upper one."""
    lower, upper = np.repeat(
        np.array([bounds for _, *bounds in entries], float), [value.numel() for value, *_ in entries], axis=0
    ).T
    return Block(lower, upper, np.zeros(len(lower)))
