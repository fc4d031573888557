"""The shooting function: integrate the elements, the time and the cost through the subintervals, for a given λ.

Within a subinterval the motion is linearised about one Keplerian reference orbit. With Q = ∂q/∂v along that orbit and P
the projector on the allowed directions, the optimal thrust is P Q'λ and q changes by W λ, where W = ∫ Q P Q' dt. One λ
serves every subinterval (the paper's equations 3.37 to 3.46 and 6.2). Here the reference orbit is the one halfway
through its subinterval, so the error falls as 1/n², and the integral is a two-point Gauss quadrature.

The subintervals are equal in an independent variable σ, which is the true longitude stretched wherever the radius or
the orbit changes quickly. Equal times would leave few at a periapsis, and equal angles few far out on a hyperbola.
"""

import math

import casadi as ca
import numpy as np

from trajopt.astro.elements import equinoctial_inverse_a
from trajopt.astro.gauss import gauss
from trajopt.base import progress
from trajopt.base.maths import Array, BufferedFunction, Expr, wrap
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.solvers.reference_orbits.element_set import equinoctial_in
from trajopt.solvers.reference_orbits.scaled_problem import OPEN_ECCENTRICITY, ScaledProblem
from trajopt.solvers.transcription.mesh import GAUSS_POINTS

# A node is the state between two subintervals: (p, f, g, h, k), then these.
LONGITUDE, TIME, COST = 5, 6, 7
_NODE_SIZE = 8
# The unknowns are the multipliers, then these. `SPAN` is the length of the transfer in σ. A multiplier is λ times the
# span, which barely depends on the duration. `START_OFFSET` is added to the longitude of the start orbit.
SPAN, START_OFFSET = -2, -1

_RADIAL_WEIGHT = 0.5  # the weight in dσ of the relative change of radius: "fast capture"
_THRUST_WEIGHT = 8.0  # the weight in dσ of Δv over circular speed; without it reference-escape costs 2% more
_MAX_COARSE_STEP = 0.6  # the Δσ of a coarse solution, a tenth of a revolution; at 1.2 reference-escape costs 0.4% more
_MIN_SUBINTERVALS = 64  # the fewest in a coarse solution, however short the transfer
_BLOCK, _STORED_BLOCK = 16, 200  # subintervals to a call into CasADi, when the last node or every node is wanted


class ShootingModel:
    """The compiled shooting function of one formulation of the transfer."""

    def __init__(self, scaled: ScaledProblem) -> None:
        self.scaled = scaled
        self.start_elements = equinoctial_in(scaled.element_set.axes, scaled.start)
        self.end_elements = equinoctial_in(scaled.element_set.axes, scaled.end)
        self.n_conditions = len(scaled.element_set.names)
        self.n_multipliers = self.n_conditions + int(scaled.ends_at_point)
        self._costate = self._costate_function()
        self._start = BufferedFunction(self._start_function())
        self._step = self._step_function()
        self._block = BufferedFunction(self._step.fold(_BLOCK))
        # At a last node: the errors of the conditions, of the longitude if it is given, and of the relative time.
        self.residuals = BufferedFunction(self._residual_function())

    def angle(self, unknowns: Expr, last: Expr) -> Expr:
        """The true longitude gained from departure to arrival, given the last node."""
        gain = last[LONGITUDE] - self.start_elements[LONGITUDE] - unknowns[START_OFFSET]
        return -gain if self.scaled.backward else gain

    def coarse_count(self, span: float) -> int:
        """The number of subintervals for a coarse solution. An eccentric orbit needs more to resolve its apoapsis."""
        closed = [orbit.e for orbit in (self.scaled.start, self.scaled.end) if orbit.e < OPEN_ECCENTRICITY]
        narrowing = np.clip(math.sqrt(3 * (1 - max(closed, default=0.0))), 0.25, 1.0)
        return round_up_to_blocks(max(span / (_MAX_COARSE_STEP * narrowing), _MIN_SUBINTERVALS))

    def last_node(self, unknowns: Array, count: int) -> Array:
        """Integrate through `count` subintervals, which are whole blocks. The result is NaN if that is impossible."""
        progress.check()
        if not unknowns[SPAN] > 0:
            return np.full(_NODE_SIZE, np.nan)
        return self._block.repeat(self._start(unknowns, self.start_elements, count), count // _BLOCK)[:_NODE_SIZE]

    def symbolic_last_node(self, unknowns: ca.MX, start_elements: ca.MX, count: int) -> ca.MX:
        """`last_node` for symbols and any count. The folds are nested, since CasADi stores every state of one fold."""
        carried, function = self._start.symbolic(unknowns, start_elements, count), self._step
        while count:
            count, rest = divmod(count, _BLOCK)
            carried = function.fold(rest)(carried) if rest else carried
            function = function.fold(_BLOCK)
        return carried[:_NODE_SIZE]

    def nodes(self, unknowns: Array, start_elements: Array, count: int) -> Array:
        """Integrate through `count` subintervals, and return a row for each node, in order of time."""
        parts, block = [self._start(unknowns, start_elements, count)[None]], self._step.mapaccum(_STORED_BLOCK)
        for _ in range(math.ceil(count / _STORED_BLOCK)):
            parts.append(evaluate(block, parts[-1][-1:])[0].reshape(_STORED_BLOCK, -1))
        nodes = np.vstack([part[:, :_NODE_SIZE] for part in parts])[: count + 1]
        return nodes[::-1] if self.scaled.backward else nodes

    def thrust(self, unknowns: Array, points: Array) -> Array:
        """The thrust acceleration in the RTN frame at each row of (p, f, g, h, k, longitude, time)."""
        point = ca.SX.sym("point", TIME + 1)
        costate = self._costate(point[:5], point[TIME], unknowns[:SPAN] / unknowns[SPAN])
        _, _, thrust = self._rates(point[:5], costate, point[LONGITUDE], point[TIME])
        return evaluate(ca.Function("thrust", [point], [ca.densify(thrust)]), points)[0]

    def _costate_function(self) -> ca.Function:
        """The costate of the equinoctial elements on a reference orbit, which is the gradient of λ · q.

        Between two given points, one more multiplier moves the change of energy earlier or later to set the phase.
        """
        slow, time, lambda_ = ca.SX.sym("slow", 5), ca.SX.sym("time"), ca.SX.sym("lambda", self.n_multipliers)
        q = self.scaled.element_set.elements(slow)
        if self.scaled.ends_at_point:
            q = ca.vertcat(q, (0.5 - time / self.scaled.duration) * equinoctial_inverse_a(slow[0], slow[1], slow[2]))
        return ca.Function("costate", [slow, time, lambda_], [ca.gradient(ca.dot(lambda_, q), slow)])

    def _rates(self, slow: ca.SX, costate: ca.SX, longitude: ca.SX, time: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The node's rate per radian of Keplerian motion, the time rate of that motion, and the thrust."""
        equations = gauss(slow, ca.cos(longitude), ca.sin(longitude))
        thrust = self.scaled.project_thrust(equations.primer(costate), ca.vertcat(slow, longitude), time)
        rates = ca.vertcat(*equations.rates(thrust), 1, ca.sumsqr(thrust) / 2)
        return rates * (1 / equations.kepler_rate), equations.kepler_rate, thrust

    def _start_function(self) -> ca.Function:
        """The first of the vectors that the steps carry, whose parts `_step_function` lists."""
        unknowns, start, count = ca.SX.sym("z", self.n_multipliers + 2), ca.SX.sym("start", 6), ca.SX.sym("count")
        time, sense = (self.scaled.duration, -1) if self.scaled.backward else (0, 1)
        node = ca.vertcat(start[:5], start[LONGITUDE] + unknowns[START_OFFSET], time, 0)
        lambda_ = unknowns[:SPAN] / unknowns[SPAN]
        carried = ca.vertcat(node, self._costate(start[:5], time, lambda_), 0, lambda_, sense * unknowns[SPAN] / count)
        return ca.Function("start", [unknowns, start, count], [ca.densify(carried)])

    def _step_function(self) -> ca.Function:
        """One subinterval. It carries the node, the last step's costate and stretch (0 at first), λ and the step Δσ."""
        sizes = {"node": _NODE_SIZE, "costate": 5, "stretch": 1, "lambda": self.n_multipliers, "step": 1}
        node, last_costate, last_stretch, lambda_, step = parts = [ca.SX.sym(*part) for part in sizes.items()]
        slow, longitude, time = node[:5], node[LONGITUDE], node[TIME]
        rates, kepler_rate, thrust = self._rates(slow, last_costate, longitude, time)

        # The stretch dσ/dL is extrapolated to mid-step, so that all counts of subintervals agree on where a span ends.
        cos, sin = ca.cos(longitude), ca.sin(longitude)
        p_over_r = 1 + slow[1] * cos + slow[2] * sin
        radius_rate = (slow[1] * sin - slow[2] * cos) / p_over_r
        squared_delta_v_rate = ca.sumsqr(thrust) * slow[0] / (p_over_r * kepler_rate**2)
        stretch = ca.sqrt(1 + (_RADIAL_WEIGHT * radius_rate) ** 2 + _THRUST_WEIGHT**2 * squared_delta_v_rate)
        middle_stretch = ca.if_else(last_stretch > 0, stretch * ca.sqrt(stretch / ca.fmax(last_stretch, 0.5)), stretch)
        angle = step / middle_stretch + ca.if_else(p_over_r > 0, 0, np.nan)  # NaN past an asymptote

        # Half an Euler step gives the reference orbit, along which the rates are then integrated.
        euler = angle * rates
        reference = node + euler / 2
        costate = self._costate(reference[:5], reference[TIME], lambda_)
        for share in GAUSS_POINTS:
            at = longitude + share * euler[LONGITUDE], time + share * euler[TIME]
            node = node + angle / 2 * self._rates(reference[:5], costate, *at)[0]
        carried = ca.densify(ca.vertcat(node, costate, stretch, lambda_, step))
        return ca.Function("subinterval", [ca.vertcat(*parts)], [carried], {"cse": True})

    def _residual_function(self) -> ca.Function:
        node, conditions = ca.SX.sym("node", _NODE_SIZE), self.scaled.element_set.conditions
        phase = [wrap(node[LONGITUDE] - self.end_elements[LONGITUDE])] if self.scaled.ends_at_point else []
        share = node[TIME] / self.scaled.duration
        overrun = -share if self.scaled.backward else share - 1
        residuals = ca.vertcat(conditions(node[:5]) - conditions(self.end_elements[:5]), *phase, overrun)
        return ca.Function("residuals", [node], [residuals])


def round_up_to_blocks(count: float) -> int:
    return _BLOCK * math.ceil(count / _BLOCK)
