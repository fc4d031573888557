"""One phase of an optimal control problem, transcribed by Gauss quadrature.

The states are linear in the independent variable between nodes. The defect of an interval is the quadrature of their
rates less their change over it. This is second order in the states, and so suits states that change little within an
interval, such as orbital elements. Defect correction removes the error that is left.
"""

from collections.abc import Callable, Hashable, MutableMapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from trajopt.base.maths import Array, Expr
from trajopt.optim.program import NlpResult
from trajopt.solvers.backend.block_function import BlockFunction, Index, signature
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.transcription.mesh import Mesh

STATES, DEFECTS, END_SHIFTS = "states", "motion", ("first_end", "last_end")  # the names in the NLP

BlockCache = MutableMapping[Hashable, BlockFunction]


class QuadraturePoint(NamedTuple):
    """One quadrature point, in symbols."""

    state: ca.SX
    independent: ca.SX
    weight: ca.SX
    fraction: ca.SX  # of its interval


# (point, *inputs) -> a rate at the point, times its weight.
Integrand = Callable[..., Expr]


class Phase:
    """The states of one phase as variables of an NLP, with the ways to constrain and integrate them.

    Args:
        nlp: the program to add to.
        mesh: where the states and the quadrature points lie.
        guess: the states, of order 1, with a row for each node.
        lower, upper: bounds on the states.
        quadrature_states: how many of the last states are only integrals, on which no rate depends.
    """

    def __init__(
        self,
        nlp: BlockNlp,
        mesh: Mesh,
        guess: Array,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        quadrature_states: int = 0,
    ) -> None:
        self.nlp, self.mesh = nlp, mesh
        self.states = nlp.variable(STATES, guess, lower, upper)
        # For each node, the indices of the shifts of the two ends. An end stays where it is until `free_end`.
        self.endpoint_shifts = np.tile(nlp.parameter(0.0), (mesh.count + 1, 2))
        self._dynamic = self.states[:, : guess.shape[1] - quadrature_states]

    def free_end(self, end: int, lower: float, upper: float) -> None:
        """Let the first end (0) or the last (1) shift between bounds. Call it before any constraint is added."""
        mesh, name = self.mesh, END_SHIFTS[end]
        shift = self.nlp.variable(name, 0.0, lower, upper)
        moves = (mesh.point_sensitivity[:, end] != 0) | (mesh.weight_sensitivity[:, end] != 0)
        is_moved = np.zeros(mesh.count + 1, bool)
        is_moved[mesh.intervals[moves]] = is_moved[mesh.intervals[moves] + 1] = True
        # Far nodes get a fixed variable, which IPOPT removes, so that the shift's column of the Jacobian stays short.
        self.endpoint_shifts[:, end] = np.where(is_moved, shift, self.nlp.variable(f"{name} elsewhere", 0.0, 0.0, 0.0))

    def constrain_dynamics(
        self, integrand: Integrand, inputs: Sequence[Index], cache: BlockCache, key: Hashable
    ) -> None:
        """Hold the defect of every interval at zero.

        `inputs` are the controls and parameters that `integrand` takes after the point, with a row for each point or
        one for all. Its derivatives are kept in `cache`, so `key` has to tell it from every other integrand there.
        """
        rows = self.nlp.constrain(DEFECTS, lambda before, after: before - after, self.states[:-1], self.states[1:])
        self.nlp.add(rows[self.mesh.intervals], *self._block(integrand, inputs, cache, key))

    def minimize_integral(
        self, integrand: Integrand, inputs: Sequence[Index], cache: BlockCache, key: Hashable
    ) -> None:
        """Add the sum of `integrand` over the points to the objective. The arguments are as for the dynamics."""
        self.nlp.minimize(*self._block(integrand, inputs, cache, key))

    def constrain_path(
        self, name: str, function: Callable[[ca.SX, ca.SX], Expr], lower: float, upper: float, offsets: Array
    ) -> None:
        """Bound `function(state, independent)` at each node after the first, once for each offset of the latter."""
        mesh = self.mesh
        nodes = np.repeat(np.arange(1, mesh.count + 1), len(offsets))
        given = (mesh.nodes[nodes] + np.tile(offsets, mesh.count), mesh.node_sensitivity[nodes])

        def value(state: ca.SX, shifts: ca.SX, independent: ca.SX, sensitivity: ca.SX) -> Expr:
            return function(state, independent + ca.dot(sensitivity, shifts))

        arguments = self.states[nodes], self.endpoint_shifts[nodes], *map(self.nlp.parameter, given)
        self.nlp.constrain(name, value, *arguments, lower=lower, upper=upper)

    def nodes_of(self, result: NlpResult) -> Array:
        """The nodes of a solution, after its ends have shifted."""
        values = result.values
        return self.mesh.nodes + self.mesh.node_sensitivity @ [values.get(name, 0.0) for name in END_SHIFTS]

    def defects(self, result: NlpResult, states: Array) -> Array:
        """The defects when a solution's controls are joined to other states.

        With the states that the propagator reaches under those controls, they are the error of the discretisation.
        Defect correction solves again with the defects held at these values in place of zero.
        """
        x = result.raw["x"].copy()
        x[self.states] = states
        return result.program.constraints_at(x)[DEFECTS]

    def interval_defects(self, result: NlpResult, starts: Array, ends: Array) -> Array:
        """The same, where each interval was propagated by itself, from a row of `starts` to that of `ends`."""
        is_odd = (np.arange(self.mesh.count) % 2 == 1)[:, None]
        in_turns = (  # neighbours share a node, so the odd intervals and the even ones take turns
            np.vstack([np.where(chosen, starts, np.roll(ends, 1, axis=0)), ends[-1:]]) for chosen in (is_odd, ~is_odd)
        )
        return np.where(is_odd, *(self.defects(result, states) for states in in_turns))

    def _block(self, integrand: Integrand, inputs: Sequence[Index], cache: BlockCache, key: Hashable) -> tuple:
        """The integrand as a block function, followed by its arguments."""
        mesh, first = self.mesh, self.mesh.intervals
        given = mesh.fractions, mesh.points, mesh.weights, mesh.point_sensitivity, mesh.weight_sensitivity
        variables = self._dynamic[first], self._dynamic[first + 1], self.endpoint_shifts[first]
        arguments = *variables, *map(self.nlp.parameter, given), *inputs
        if (key := (key, signature(arguments))) not in cache:
            cache[key] = BlockFunction(lambda *x: integrand(QuadraturePoint(*x[:4]), *x[4:]), arguments, _interpolate)
        return cache[key], *arguments


def _interpolate(before: ca.SX, after: ca.SX, shifts: ca.SX, *rest: ca.SX) -> list[ca.SX]:
    """The fields of a `QuadraturePoint`, which are linear in the variables, and then the integrand's own inputs."""
    fraction, point, weight, point_sensitivity, weight_sensitivity, *inputs = rest
    shifted = point + ca.dot(point_sensitivity, shifts), weight + ca.dot(weight_sensitivity, shifts)
    return [before + fraction * (after - before), *shifted, fraction, *inputs]
