"""One phase of an optimal control problem, transcribed by Radau collocation of any degree.

In each interval the states are a polynomial, whose derivative equals the rates at the Radau points. The last of those
is the interval's end, and the error there is of order 2 × degree − 1. The phase is a sequence of arcs, each of whose
lengths is a variable, so a control may jump where two arcs meet and the optimiser chooses where that is.

A table of states has a row for the start of the phase and then one for each Radau point. A table of controls has only
the latter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from trajopt.base.maths import Array, Expr, running_sum
from trajopt.optim.program import NlpResult
from trajopt.solvers.backend.block_function import BlockFunction, Index, signature
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.transcription.phase import DEFECTS, STATES, BlockCache

SPANS = "spans"  # the name in the NLP

LinearMap = Callable[..., Sequence[Expr]] | None


def lagrange_matrix(known: Array, wanted: Array) -> Array:
    """The matrix that takes a polynomial's values at the `known` points to those at the `wanted` ones.

    Both may have leading axes, for a stack of matrices.
    """
    powers = np.arange(known.shape[-1])
    return wanted[..., None] ** powers @ np.linalg.inv(known[..., None] ** powers)


@cache
def _fractions(degree: int) -> Array:
    roots = legendre.legroots([0] * (degree - 1) + [-1, 1])
    return np.concatenate([[0.0], (1 + np.sort(roots.real)[:-1]) / 2, [1.0]])


@dataclass(frozen=True, eq=False)
class RadauMesh:
    """Intervals in order, each a fixed share of its arc."""

    degree: int
    arcs: Index  # the arc that holds each interval
    shares: Array  # of that arc's length

    @property
    def count(self) -> int:
        """The number of intervals."""
        return len(self.arcs)

    @cached_property
    def fractions(self) -> Array:
        """Where an interval's states lie in it: at 0, and then at the Radau points, of which the last is 1."""
        return _fractions(self.degree)

    @cached_property
    def weights(self) -> Array:
        """The quadrature weights of the Radau points on [0, 1]."""
        return (1 / np.arange(1, self.degree + 1)) @ np.linalg.inv(np.vander(self.fractions[1:], increasing=True))

    @cached_property
    def slopes(self) -> Array:
        """The matrix that takes an interval's states to their derivatives at its Radau points, over a width of 1."""
        powers = np.arange(self.degree + 1)
        return powers * self.fractions[1:, None] ** (powers - 1.0) @ np.linalg.inv(self.fractions[:, None] ** powers)

    @cached_property
    def rows(self) -> Index:
        """For each interval, its rows in a table of states."""
        return self.degree * np.arange(self.count)[:, None] + np.arange(self.degree + 1)

    def positions(self, spans: Array, fractions: Array | None = None) -> Array:
        """The independent variable at 0 and then at each interval's Radau points, or at these `fractions` of it."""
        fractions = self.fractions[1:] if fractions is None else fractions
        widths = spans[self.arcs] * self.shares
        return np.append(0.0, running_sum(widths)[:-1, None] + widths[:, None] * fractions)

    def interpolate(self, states: Array, fractions: Array) -> Array:
        """The states at the start of the phase and then at these fractions of each interval, by its polynomial."""
        inside = lagrange_matrix(self.fractions, fractions) @ states[self.rows]
        return np.vstack([states[:1], *inside])


class RadauPhase:
    """The states of one phase and the lengths of its arcs, as variables of an NLP.

    Args:
        nlp: the program to add to.
        mesh: the intervals.
        guess: a table of states.
        scales: the typical size of each entry of `guess`. The variables and the defects are divided by it.
        spans: the guessed length of each arc.
        cache: holds the derivatives of the dynamics and of each constraint, by name. Phases may share one if each name
            stands for the same function in all of them.
        max_width: the most to which any interval may be stretched.
        name: begins the names in the NLP, where that has several phases.
        bounds: rows of the least and the greatest states, which the first row of the table need not keep.
    """

    def __init__(
        self,
        nlp: BlockNlp,
        mesh: RadauMesh,
        guess: Array,
        scales: Array,
        spans: Array,
        cache: BlockCache,
        max_width: float = np.inf,
        *,
        name: str = "",
        bounds: ArrayLike = (-np.inf, np.inf),
    ) -> None:
        self.nlp, self.mesh, self._scales, self._cache = nlp, mesh, scales, cache
        self.name = name
        lower, upper = (np.asarray(bound) / scales for bound in np.asarray(bounds))
        lower[0], upper[0] = -np.inf, np.inf
        self.states, self.scales = nlp.variable(name + STATES, guess / scales, lower, upper), nlp.parameter(scales)
        # A length is a variable in units of its arc's mean interval, so a step of 1 moves its end by one interval.
        self._span_scales = np.maximum(spans, spans.sum() / mesh.count) / np.bincount(mesh.arcs)
        longest = max_width / np.maximum.reduceat(mesh.shares, np.flatnonzero(np.diff(mesh.arcs, prepend=-1)))
        self.spans = nlp.variable(name + SPANS, spans / self._span_scales, 0.0, longest / self._span_scales)

    def constrain_dynamics(
        self, rates: Callable[..., Expr], inputs: Sequence[Index] = (), linear_map: LinearMap = None
    ) -> None:
        """Hold the derivative of the states at `rates(state, *inputs)` at every Radau point.

        `inputs` are controls and parameters, with a row for each point or one for all. Any `linear_map` turns
        them into fewer before `rates` sees them, as for `BlockFunction`.
        """
        mesh, nlp, size = self.mesh, self.nlp, self.states.shape[1]

        def polynomial(scaled: ca.SX, scales: ca.SX) -> ca.SX:
            scaled, scales = (ca.reshape(column, size, -1) for column in (scaled, scales))
            return -((scaled * scales) @ ca.DM(mesh.slopes.T * mesh.weights)) / scales[:, 1:]

        def change(scaled: ca.SX, scales: ca.SX, span: ca.SX, weight: ca.SX, *rest: ca.SX) -> ca.SX:
            return rates(scaled * scales, *rest) * (span * weight) / scales

        by_interval = [table[mesh.rows].reshape(mesh.count, -1) for table in (self.states, self.scales)]
        block = self._block(f"degree {mesh.degree}", polynomial, by_interval)
        rows = nlp.constrain(self.name + DEFECTS, block, *by_interval)
        nlp.add(rows.reshape(-1, size), *self._at_points(DEFECTS, change, 1.0, inputs, linear_map))

    def add_integral(
        self, rate: Callable[..., Expr], weight: float, inputs: Sequence[Index] = (), linear_map: LinearMap = None
    ) -> None:
        """Add `weight` times the integral of `rate(state, *inputs)` to the objective."""

        def part(scaled: ca.SX, scales: ca.SX, span: ca.SX, weight: ca.SX, *rest: ca.SX) -> ca.SX:
            return rate(scaled * scales, *rest) * (span * weight)

        self.nlp.minimize(*self._at_points("integral", part, weight, inputs, linear_map))

    def constrain(
        self,
        name: str,
        function: Callable[..., Expr],
        rows: slice | Index,
        *inputs: Index,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 0.0,
    ) -> Index:
        """Bound `function(state, *inputs)` at these `rows` of the table of states. Returns the constraint's rows."""

        def value(scaled: ca.SX, scales: ca.SX, *rest: ca.SX) -> Expr:
            return function(scaled * scales, *rest)

        arguments = self.states[rows], self.scales[rows], *inputs
        block = self._block(name, value, arguments)
        return self.nlp.constrain(self.name + name, block, *arguments, lower=lower, upper=upper)

    def span_bounds(self, lower: float, upper: float) -> dict[str, tuple[Array, Array]]:
        """Bounds on the length of each arc, in the form that a solve takes."""
        return {self.name + SPANS: (lower / self._span_scales, upper / self._span_scales)}

    def solved(self, result: NlpResult) -> tuple[Array, Array]:
        """The table of states and the lengths of the arcs in a result, without their scales."""
        return result.raw["x"][self.states] * self._scales, result.raw["x"][self.spans] * self._span_scales

    def defects(self, result: NlpResult, reached: Array) -> Array:
        """The error of the discretisation, as the defects of each interval in a row.

        `reached[interval]` has a start, and the states at the Radau points when they are propagated from it under the
        controls of `result`. Defect correction solves again with the defects held at these values in place of zero.
        """
        program, mesh = result.program, self.mesh
        x, is_odd = np.tile(result.raw["x"], (2, 1)), np.arange(mesh.count) % 2 == 1
        for trial, chosen in zip(x, (~is_odd, is_odd), strict=True):  # neighbours share a row, so they take turns
            trial[self.states[mesh.rows[chosen]]] = reached[chosen] / self._scales[mesh.rows[chosen]]
        even, odd = (program.constraints_at(trial)[self.name + DEFECTS] for trial in x)
        return np.where(is_odd[:, None], odd, even)

    def _at_points(
        self, name: str, function: Callable[..., Expr], factor: float, inputs: Sequence[Index], linear_map: LinearMap
    ) -> tuple[Any, ...]:
        """A block and its arguments at each Radau point: the states, their scales, the span, a weight, the inputs."""
        mesh = self.mesh
        widths = mesh.shares * self._span_scales[mesh.arcs]  # for a span variable of 1
        weights = self.nlp.parameter(factor * np.outer(widths, mesh.weights).ravel())
        arguments = self.states[1:], self.scales[1:], self.spans[np.repeat(mesh.arcs, mesh.degree)], weights, *inputs
        mapped = None if linear_map is None else lambda *columns: [*columns[:4], *linear_map(*columns[4:])]
        return self._block(name, function, arguments, mapped), *arguments

    def _block(
        self, name: str, function: Callable[..., Expr], arguments: Sequence[Index], linear_map: LinearMap = None
    ) -> BlockFunction:
        if (key := (name, signature(arguments))) not in self._cache:
            self._cache[key] = BlockFunction(function, arguments, linear_map)
        return self._cache[key]
