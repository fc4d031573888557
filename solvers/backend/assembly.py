"""The objective, the constraints and their derivatives of a whole NLP, as sums over the repeats of its blocks."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import Evaluator
from trajopt.optim.program import SymbolicFunctions
from trajopt.solvers.backend.block_function import BlockFunction, Index
from trajopt.solvers.backend.callback import ArrayCallback

_SEARCHED_AT_ONCE = 4096  # consecutive targets in `compress`; they lie close together, so their binary search is short


class Term(NamedTuple):
    """The repeats of a block: for each, the indices of its variables, its parameters and the rows that it adds to."""

    block_function: BlockFunction
    variables: Index
    parameters: Index
    rows: Index


class _Part(NamedTuple):
    """What one term adds to a sum. Both tables have a row for each repeat."""

    evaluator: Evaluator
    sources: Index  # where each of its inputs lies among the arguments of the sum, laid end to end
    targets: Index  # the element to which each of its outputs is added


class _Sum:
    """A vector that is the sum of its parts. Sums that are never evaluated at once may share their `scratch`."""

    def __init__(self, parts: Sequence[_Part], scratch: Array | None = None) -> None:
        self._sources = _joined([part.sources for part in parts])
        self._targets = _joined([part.targets for part in parts])
        scratch = np.empty(_scratch_size(parts)) if scratch is None else scratch
        inputs = self._inputs = scratch[: len(self._sources)]
        values = self._values = scratch[len(inputs) : _scratch_size(parts)]
        self._runs = []
        for evaluator, sources, targets in parts:
            taken, given = inputs[: sources.size].reshape(sources.shape), values[: targets.size].reshape(targets.shape)
            self._runs.append(evaluator.bind(taken, given))
            inputs, values = inputs[sources.size :], values[targets.size :]

    def __call__(self, arguments: Sequence[Array], result: Array) -> None:
        np.concatenate(arguments).take(self._sources, out=self._inputs, mode="clip")
        for run in self._runs:
            run()
        result.fill(0.0)
        with np.errstate(invalid="ignore", over="ignore"):  # IPOPT shortens a step that gives NaN
            np.add.at(result, self._targets, self._values)

    def compress(self, height: int, width: int) -> ca.Sparsity:
        """Take the vector as a matrix, by columns, and give only its nonzeros from now on. Returns their pattern."""
        places = np.sort(self._targets)
        places = places[np.append(True, places[1:] != places[:-1])] if len(places) else places
        for start in range(0, len(self._targets), _SEARCHED_AT_ONCE):
            targets = self._targets[start : start + _SEARCHED_AT_ONCE]
            near = np.searchsorted(places, [targets.min(), targets.max()])
            targets[:] = near[0] + np.searchsorted(places[near[0] : near[1] + 1], targets)
        starts = np.searchsorted(places, height * np.arange(width + 1))
        places %= max(height, 1)
        return ca.Sparsity(height, width, starts.data, places.data)  # CasADi reads an array far more slowly


class AssembledFunctions:
    """The `NlpFunctions` of an NLP whose constraints are the sum of the terms `rows`, and its objective of `costs`."""

    is_banded: ClassVar[bool] = True

    def __init__(self, rows: list[Term], costs: list[Term], variables: int, parameters: int, constraints: int) -> None:
        self._rows, self._costs = rows, [term._replace(rows=0 * term.rows) for term in costs]
        self._variables, self._parameters, self._constraints = variables, parameters, constraints

    def __reduce__(self) -> tuple[type, tuple[ca.Function]]:
        """A copy or a pickle keeps the CasADi function alone."""
        return SymbolicFunctions, (self.nlp,)

    @cached_property
    def nlp(self) -> ca.Function:
        x, p = ca.MX.sym("x", self._variables), ca.MX.sym("p", self._parameters)
        sums = [
            _symbolic_sum(self._values(terms), ca.vertcat(x, p), size)
            for terms, size in ((self._costs, 1), (self._rows, self._constraints))
        ]
        return ca.Function("nlp", [x, p], sums, ["x", "p"], ["f", "g"])

    def constraints(self, x: Array, p: Array) -> Array:
        result = np.empty(self._constraints)
        _Sum(self._values(self._rows))([x, p], result)
        return result

    def for_solver(self) -> tuple[ca.Function, Mapping[str, Any]]:
        x, p, f, g = (ca.Sparsity.dense(size) for size in (self._variables, self._parameters, 1, self._constraints))
        parts = [self._values(self._costs), self._values(self._rows), self._jacobian_parts(self._costs, 1)]
        parts += [self._jacobian_parts(self._rows, self._constraints), self._hessian_parts()]
        scratch = np.empty(max(map(_scratch_size, parts)))
        # Each list of parts is popped, so that its tables are freed before the next sum copies its own.
        objective, constraints, gradient, jacobian, hessian = (_Sum(parts.pop(0), scratch) for _ in range(5))
        jacobian_pattern = jacobian.compress(self._constraints, self._variables)
        hessian_pattern = hessian.compress(self._variables, self._variables)
        functions = [
            ArrayCallback("nlp_f", {"x": x, "p": p}, {"f": (f, objective)}),
            ArrayCallback("nlp_g", {"x": x, "p": p}, {"g": (g, constraints)}),
            ArrayCallback("nlp_grad_f", {"x": x, "p": p}, {"f": (f, objective), "grad_f_x": (x, gradient)}),
            ArrayCallback(
                "nlp_jac_g", {"x": x, "p": p}, {"g": (g, constraints), "jac_g_x": (jacobian_pattern, jacobian)}
            ),
            ArrayCallback(
                "nlp_hess_l",
                {"x": x, "p": p, "lam_f": f, "lam_g": g},
                {"triu_hess_gamma_x_x": (hessian_pattern, hessian)},
            ),
        ]
        both = ArrayCallback("nlp", {"x": x, "p": p}, {"f": (f, objective), "g": (g, constraints)})
        return both, {"cache": {function.name(): function for function in functions}}

    def _sources(self, term: Term, *more: Index) -> Index:
        return np.hstack([term.variables, self._variables + term.parameters, *more])

    def _values(self, terms: list[Term]) -> list[_Part]:
        return [_Part(term.block_function.value, self._sources(term), term.rows) for term in terms]

    def _jacobian_parts(self, terms: list[Term], height: int) -> list[_Part]:
        """The parts of a Jacobian of this height. Their targets count its elements column by column."""
        parts = []
        for term in terms:
            evaluator, rows, columns = term.block_function.jacobian
            targets = (height * term.variables).take(columns, axis=1)
            targets += term.rows.take(rows, axis=1)
            parts.append(_Part(evaluator, self._sources(term), targets))
        return parts

    def _hessian_parts(self) -> list[_Part]:
        """The parts of the upper triangle of the Lagrangian's Hessian. Their targets also count column by column.

        No repeat may name one variable twice where the two meet nonlinearly.
        """
        parts, objective_weight = [], self._variables + self._parameters
        for terms, first_weight in ((self._costs, objective_weight), (self._rows, objective_weight + 1)):
            for term in terms:
                evaluator, rows, columns = term.block_function.hessian
                if len(rows):
                    one, other = term.variables.take(rows, axis=1), term.variables.take(columns, axis=1)
                    targets = np.maximum(one, other)
                    targets *= self._variables
                    targets += np.minimum(one, other, out=one)
                    parts.append(_Part(evaluator, self._sources(term, first_weight + term.rows), targets))
        return parts


def _joined(tables: Sequence[Index]) -> Index:
    return np.concatenate([np.zeros(0, np.intp), *(table.ravel() for table in tables)])


def _scratch_size(parts: Sequence[_Part]) -> int:
    return sum(part.sources.size + part.targets.size for part in parts)


def _symbolic_sum(parts: list[_Part], arguments: ca.MX, size: int) -> ca.MX:
    total = ca.MX.zeros(size)
    for evaluator, sources, targets in parts:
        inputs = ca.reshape(arguments.nz[sources.ravel().tolist()], sources.shape[1], len(sources))
        adder = ca.DM.ones(ca.Sparsity(size, targets.size, list(range(targets.size + 1)), targets.ravel().tolist()))
        total += adder @ ca.vec(evaluator.function.map(len(sources))(inputs))
    return ca.densify(total)
