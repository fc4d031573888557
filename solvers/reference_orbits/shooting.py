"""The chain of reference orbits.

Within a subinterval the problem is linear about one Keplerian orbit. With Q = ∂q/∂v along that orbit and P the
projector on the allowed directions, the best thrust is P Q'λ and the elements change by W λ, where W = ∫ Q P Q' dt.
One λ serves every subinterval (equations 3.37 to 3.46 and 6.2). Each reference orbit here is the one halfway through
its subinterval, which makes the chain's error fall as 1/n².
"""

import math

import casadi as ca
import numpy as np

from trajopt.astro.gauss import gauss
from trajopt.base import progress
from trajopt.base.maths import Array, Expr, evaluate, wrap
from trajopt.solvers.reference_orbits.element_set import energy
from trajopt.solvers.reference_orbits.scaled_problem import OPEN_ECCENTRICITY, ScaledProblem

# A node of the chain: (p, f, g, h, k), then these.
LONGITUDE, TIME, COST = 5, 6, 7
_NODE = 8

# The chain's clock counts the angle swept, and runs faster where the radius or the orbit changes quickly. Equal times
# would leave few subintervals at a periapsis, and equal angles few on the way out along a hyperbola.
_RADIAL_WEIGHT = 0.5  # on the relative change of radius
_THRUST_WEIGHT = 8.0  # on the Δv spent, over the local circular speed
_GAUSS_NODES = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)
_MAX_STEP = 0.6  # of the clock, to a subinterval: about ten to a revolution
_MIN_SUBINTERVALS = 64
_BATCH = 200  # subintervals in one call when every node is kept
_BLOCK = 16  # subintervals in one call while searching

# The unknowns: the multipliers, then these. `SPAN` is the chain's length on its clock, and a multiplier is λ times
# that, so it barely depends on the duration. `DEPARTURE` is added to the anchor's longitude.
SPAN, START_OFFSET = -2, -1


class ShootingModel:
    """Its misses are those of the conditions, of the longitude if `ends_at_point`, and of time."""

    def __init__(self, scaled: ScaledProblem) -> None:
        self.scaled = scaled
        self.start_elements = scaled.start_elements
        self.far = scaled.on_orbit(scaled.element_set.far)
        self.conditions = len(scaled.element_set.names)
        self.multipliers = self.conditions + scaled.ends_at_point
        self._costate = self._costate_function()
        self._step = self._step_function()
        node, unknowns, start_elements = (
            ca.SX.sym("node", _NODE),
            ca.SX.sym("z", self.multipliers + 2),
            ca.SX.sym("anchor", 6),
        )
        self._misses = ca.Function("misses", [node], [self._miss_expression(node)])
        count = ca.SX.sym("count")
        self._start = ca.Function(
            "start", [unknowns, start_elements, count], [self._start_expression(unknowns, start_elements, count)]
        )
        self._misses_of, self._first, self._block = map(
            _BufferedFunction, (self._misses, self._start, self._step.fold(_BLOCK))
        )

    def misses(self, node: Expr) -> Expr:
        return self._misses(node) if isinstance(node, ca.MX) else self._misses_of(node)

    def angle(self, unknowns: Expr, end: Expr) -> Expr:
        """The longitude gained from the first point of the flight to the last."""
        gain = end[LONGITUDE] - self.start_elements[LONGITUDE] - unknowns[START_OFFSET]
        return -gain if self.scaled.backward else gain

    def end(self, unknowns: Array, count: int) -> Array:
        """The last node of a chain of `count` subintervals, as from `in_blocks`. It is NaN where there is none."""
        progress.check()
        if not unknowns[SPAN] > 0:
            return np.full(_NODE, np.nan)
        return self._block.repeat(self._first(unknowns, self.start_elements, count), count // _BLOCK)[:_NODE]

    def coarse_count(self, span: float) -> int:
        """How few will do for a draft. The more eccentric an orbit, the narrower the angle that holds its apoapsis."""
        closed = [orbit.e for orbit in (self.scaled.near, self.scaled.element_set.far) if orbit.e < OPEN_ECCENTRICITY]
        narrowing = np.clip(math.sqrt(3 * (1 - max(closed, default=0.0))), 0.25, 1.0)
        return round_up_to_blocks(max(span / (_MAX_STEP * narrowing), _MIN_SUBINTERVALS))

    def symbolic_end(self, unknowns: ca.MX, start_elements: ca.MX, count: int) -> ca.MX:
        """In folds of folds, since CasADi keeps every state of one fold."""
        carried, function = self._start(unknowns, start_elements, count), self._step
        while count:
            count, rest = divmod(count, _BLOCK)
            carried = function.fold(rest)(carried) if rest else carried
            function = function.fold(_BLOCK)
        return carried[:_NODE]

    def nodes(self, unknowns: Array, start_elements: Array, count: int) -> Array:
        """A row for each of the `count` + 1 nodes, in order of time."""
        carried, batch = self._first(unknowns, start_elements, count)[None], self._step.mapaccum(_BATCH)
        parts = [carried]
        for _ in range(math.ceil(count / _BATCH)):
            parts.append(evaluate(batch, parts[-1][-1:])[0].reshape(_BATCH, -1))
        nodes = np.vstack([part[:, :_NODE] for part in parts])[: count + 1]
        return nodes[::-1] if self.scaled.backward else nodes

    def thrust(self, unknowns: Array, points: Array) -> Array:
        """The acceleration in local axes at each row of (p, f, g, h, k, longitude, time)."""
        point = ca.SX.sym("point", TIME + 1)
        costate = self._costate(point[:5], point[TIME], unknowns[:SPAN] / unknowns[SPAN])
        thrust = self._rates(point[:5], costate, point[LONGITUDE], point[TIME])[2]
        return evaluate(ca.Function("thrust", [point], [ca.densify(thrust)]), points)[0]

    def _start_expression(self, unknowns: ca.SX, start_elements: ca.SX, count: ca.SX) -> ca.SX:
        """What a step carries: the node, the last step's costate and pace (none yet), λ, and the step on the clock."""
        time, sense = (self.scaled.duration, -1) if self.scaled.backward else (0, 1)
        node = ca.vertcat(start_elements[:5], start_elements[LONGITUDE] + unknowns[START_OFFSET], time, 0)
        multipliers = unknowns[:SPAN] / unknowns[SPAN]
        costate = self._costate(start_elements[:5], time, multipliers)
        return ca.densify(ca.vertcat(node, costate, 0, multipliers, sense * unknowns[SPAN] / count))

    def _miss_expression(self, node: ca.SX) -> ca.SX:
        scaled, conditions = self.scaled, self.scaled.element_set.conditions
        share = node[TIME] / scaled.duration
        phase = [wrap(node[LONGITUDE] - self.far[LONGITUDE])] * scaled.ends_at_point
        return ca.vertcat(
            conditions(node[:5]) - conditions(self.far[:5]), *phase, -share if scaled.backward else share - 1
        )

    def _costate_function(self) -> ca.Function:
        """λ for q, as multipliers of the equinoctial elements at a reference orbit.

        Between two points one more multiplier shifts the change of energy earlier or later, which sets the phase.
        """
        slow, time, multipliers = ca.SX.sym("slow", 5), ca.SX.sym("time"), ca.SX.sym("lambda", self.multipliers)
        lean = [(time / self.scaled.duration - 0.5) * energy(slow)] * self.scaled.ends_at_point
        height = ca.dot(multipliers, ca.vertcat(self.scaled.element_set.elements(slow), *lean))
        return ca.Function("costate", [slow, time, multipliers], [ca.gradient(height, slow)])

    def _rates(self, slow: ca.SX, costate: ca.SX, longitude: ca.SX, time: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """On an orbit: the node's rate per angle swept, the angle's own rate in time, and the thrust."""
        equations = gauss(slow, ca.cos(longitude), ca.sin(longitude))
        thrust = self.scaled.allowed(equations.primer(costate), ca.vertcat(slow, longitude), time)
        rates = ca.vertcat(*equations.rates(thrust), 1, ca.sumsqr(thrust) / 2)
        return rates * (1 / equations.kepler_rate), equations.kepler_rate, thrust

    def _step_function(self) -> ca.Function:
        sizes = {"node": _NODE, "costate": 5, "pace": 1, "lambda": self.multipliers, "tick": 1}
        node, last_costate, last_pace, multipliers, tick = parts = [ca.SX.sym(*part) for part in sizes.items()]
        slow, longitude, time = node[:5], node[LONGITUDE], node[TIME]
        rates, angle_rate, thrust = self._rates(slow, last_costate, longitude, time)

        cos, sin = ca.cos(longitude), ca.sin(longitude)
        p_over_r = 1 + slow[1] * cos + slow[2] * sin  # p / r
        climb = (slow[1] * sin - slow[2] * cos) / p_over_r
        spending = ca.sumsqr(thrust) * slow[0] / (p_over_r * angle_rate**2)
        pace = ca.sqrt(1 + (_RADIAL_WEIGHT * climb) ** 2 + _THRUST_WEIGHT**2 * spending)
        # The pace half a step on, so that chains of any length agree on where a span ends.
        halfway = ca.if_else(last_pace > 0, pace * ca.sqrt(pace / ca.fmax(last_pace, 0.5)), pace)
        angle = tick / halfway + ca.if_else(p_over_r > 0, 0, np.nan)  # NaN past an asymptote

        ahead = angle * rates
        reference = node + ahead / 2
        costate = self._costate(reference[:5], reference[TIME], multipliers)
        for share in _GAUSS_NODES:
            at = longitude + share * ahead[LONGITUDE], time + share * ahead[TIME]
            node = node + angle / 2 * self._rates(reference[:5], costate, *at)[0]
        carried = ca.densify(ca.vertcat(node, costate, pace, multipliers, tick))
        return ca.Function("subinterval", [ca.vertcat(*parts)], [carried], {"cse": True})


def round_up_to_blocks(count: float) -> int:
    return _BLOCK * math.ceil(count / _BLOCK)


class _BufferedFunction:
    """A function of fixed arrays: a search calls it too often to set up its arguments each time."""

    def __init__(self, function: ca.Function) -> None:
        self._arguments = [np.empty(function.nnz_in(n)) for n in range(function.n_in())]
        self._result = np.empty(function.nnz_out(0))
        self._buffer, self._run = function.buffer()
        for n, array in enumerate(self._arguments):
            self._buffer.set_arg(n, array.data)
        self._buffer.set_res(0, self._result.data)

    def __call__(self, *values: Array | float) -> Array:
        for array, value in zip(self._arguments, values, strict=True):
            array[:] = value
        self._run()
        return self._result.copy()

    def repeat(self, value: Array, times: int) -> Array:
        """Apply a function of one argument to its own result."""
        self._result[:] = value
        for _ in range(times):
            self._arguments[0][:] = self._result
            self._run()
        return self._result.copy()
