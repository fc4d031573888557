"""Large sparse NLPs that are made of small functions repeated many times, as over the intervals of a mesh.

The Jacobian and the Hessian of each small function, a block, are built once and mapped over its repeats. The cost of
setting up an NLP then barely depends on its length. `optim.nlp.Nlp` is the plain way to state a small one.
"""

import math
import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import FunctionType
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from trajopt.base.maths import Array, Expr
from trajopt.optim.program import Block, Program, flatten_blocks

Index: TypeAlias = NDArray[np.intp]

_OPERATIONS_PER_THREAD = 200_000  # in one evaluation; starting a thread costs about as many
_SHARED: dict[Hashable, "BlockFunction"] = {}


class BlockFunction:
    """A block and its derivatives, as functions of its variables and its parameters. Programs may share one.

    `linear_map`, if given, turns the arguments into fewer before `block` sees them, as interpolation turns two nodes
    into one point. It has to be linear in the variables. The block is differentiated with respect to its results
    alone, and the chain rule does the rest.
    """

    def __init__(
        self,
        block: Callable[..., Expr],
        arguments: Sequence[Index],
        linear_map: Callable[..., Sequence[Expr]] | None = None,
    ) -> None:
        tables = [_table(argument) for argument in arguments]
        symbols = [ca.SX.sym(f"a{n}", table.shape[1]) for n, table in enumerate(tables)]
        self.is_variable = np.concatenate([(table >= 0).all(axis=0) for table in tables])
        self._variables, self._parameters = (
            _chosen(ca.vertcat(*symbols), mask) for mask in (self.is_variable, ~self.is_variable)
        )
        mapped = [ca.SX(value) for value in linear_map(*symbols)] if linear_map else symbols
        inner = [ca.SX.sym(f"m{n}", value.numel()) for n, value in enumerate(mapped)]
        self._inner, self._inner_values = ca.vertcat(*inner), ca.densify(ca.vertcat(*mapped))
        chain = ca.jacobian(self._inner_values, self._variables)
        varies = np.bincount(np.array(chain.sparsity().row(), np.intp), minlength=self._inner.numel()) > 0
        self._varied, self._chain = _chosen(self._inner, varies), chain[np.flatnonzero(varies).tolist(), :]
        self._value = ca.cse(ca.densify(ca.vec(ca.SX(block(*inner)))))
        self.size = self._value.numel()

    @cached_property
    def value(self) -> ca.Function:
        return self._function(self._value)[0]

    @cached_property
    def jacobian(self) -> tuple[ca.Function, Index, Index]:
        """The nonzeros of the Jacobian, and the row and the variable of each."""
        return self._function(ca.jacobian(self._value, self._varied) @ self._chain)

    @cached_property
    def hessian(self) -> tuple[ca.Function, Index, Index]:
        """The nonzeros of the upper triangle of the Hessian, given multipliers, and the two variables of each."""
        lam = ca.SX.sym("lam", self.size)
        hessian = ca.hessian(ca.dot(lam, self._value), self._varied)[0]
        return self._function(ca.triu(self._chain.T @ hessian @ self._chain), lam)

    def _function(self, matrix: ca.SX, *extra: ca.SX) -> tuple[ca.Function, Index, Index]:
        nonzeros = ca.substitute(ca.vec(matrix.nz[:]), self._inner, self._inner_values)
        rows, columns = matrix.sparsity().get_triplet()
        function = ca.Function("block", [self._variables, self._parameters, *extra], [nonzeros], {"cse": True})
        return function, np.array(rows, np.intp), np.array(columns, np.intp)


@dataclass(frozen=True, eq=False)
class _Term:
    """The repeats of a block: for each, the indices of its variables, its parameters and the rows that it adds to."""

    block_function: BlockFunction
    variables: Index
    parameters: Index
    rows: Index


class BlockNlp:
    """An NLP under construction, whose constraints and objective are sums of repeated blocks.

    `variable` and `parameter` return arrays of indices, to be sliced into the arguments of a block.
    Each argument has a row for each repeat, or a single row that all share; a flat array is one number per repeat.
    The block is a Python function that gets a column of SX symbols for each argument, or a `BlockFunction` made from
    one. Work in units of order 1.
    """

    def __init__(self) -> None:
        self._variables: dict[str, Block] = {}
        self._constraints: dict[str, Block] = {}
        self._parameters: list[Array] = [np.zeros(0)]
        self._rows: list[_Term] = []
        self._costs: list[_Term] = []

    def variable(self, name: str, guess: ArrayLike, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> Index:
        """Add variables of the guess's shape, and return their indices."""
        start = np.asarray(guess, float)
        first = sum(block.guess.size for block in self._variables.values())
        self._variables[name] = _block(lower, upper, start)
        return first + np.arange(start.size).reshape(start.shape)

    def parameter(self, values: ArrayLike) -> Index:
        """Add numbers that are not optimised, but that a later solve can replace.

        Their indices are negative, to tell them from variables: `~index` is the place in the vector of parameters.
        """
        array = np.asarray(values, float)
        first = sum(map(len, self._parameters))
        self._parameters.append(array.ravel())
        return ~(first + np.arange(array.size).reshape(array.shape))

    def constrain(
        self,
        name: str,
        block: Callable[..., Expr] | BlockFunction,
        *arguments: Index,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 0.0,
    ) -> Index:
        """Hold the block's column of values between bounds, by default at zero, at every repeat. Returns its rows."""
        term = _term(block, arguments)
        first = sum(block.guess.size for block in self._constraints.values())
        if term.rows.size:
            self._rows.append(replace(term, rows=first + term.rows))
            self._constraints[name] = _block(lower, upper, np.zeros(term.rows.shape))
        return first + term.rows

    def add(self, rows: Index, block: Callable[..., Expr] | BlockFunction, *arguments: Index) -> None:
        """Add the block's values to rows that `constrain` returned. Several repeats may add to the same rows."""
        self._rows.append(replace(_term(block, arguments), rows=rows))

    def minimize(self, block: Callable[..., Expr] | BlockFunction, *arguments: Index) -> None:
        """Add the block's value at every repeat to the objective."""
        if len((term := _term(block, arguments)).variables):
            self._costs.append(term)

    def program(self) -> Program:
        """Assemble the finished NLP, with its gradient, Jacobian and Hessian."""
        parameters = np.concatenate(self._parameters)
        x, p = ca.MX.sym("x", len(flatten_blocks(self._variables, "guess"))), ca.MX.sym("p", len(parameters))
        build = _Assembly(x, p, self._rows, self._costs, len(flatten_blocks(self._constraints, "guess")))
        nlp = ca.Function("nlp", [x, p], [build.objective, build.constraints], ["x", "p"], ["f", "g"])
        derivatives = {"grad_f": build.gradient(), "jac_g": build.jacobian(), "hess_lag": build.hessian()}
        return Program(nlp, self._variables, self._constraints, parameters, derivatives)


def _block(lower: ArrayLike, upper: ArrayLike, guess: Array) -> Block:
    low, high = (np.broadcast_to(np.asarray(bound, float), guess.shape) for bound in (lower, upper))
    return Block(low, high, guess)


def _table(argument: Index) -> Index:
    return np.reshape(argument, (-1, 1)) if np.ndim(argument) < 2 else argument


def _chosen(column: ca.SX, mask: NDArray[np.bool_]) -> ca.SX:
    return column[np.flatnonzero(mask).tolist(), 0] if mask.any() else ca.SX(0, 1)


def signature(arguments: Sequence[Index]) -> tuple[bytes, ...]:
    """The widths of the arguments and which of their columns are variables. A block function serves one only."""
    return tuple((_table(argument) >= 0).all(axis=0).tobytes() for argument in arguments)


def _block_function(block: Callable[..., Expr], tables: Sequence[Index]) -> BlockFunction:
    """Differentiate a block. A function that captures nothing is the same in every NLP, so it is cached."""
    if not isinstance(block, FunctionType) or block.__closure__ or block.__defaults__ or block.__kwdefaults__:
        return BlockFunction(block, tables)
    key = block.__code__, signature(tables)
    if key not in _SHARED:
        _SHARED[key] = BlockFunction(block, tables)
    return _SHARED[key]


def _term(block: Callable[..., Expr] | BlockFunction, arguments: Sequence[Index]) -> _Term:
    tables = [_table(argument) for argument in arguments]
    block_function = block if isinstance(block, BlockFunction) else _block_function(block, tables)
    (repeats,) = np.broadcast_shapes(*(table.shape[:1] for table in tables))
    indices = np.hstack([np.broadcast_to(table, (repeats, table.shape[1])) for table in tables])
    rows = np.arange(repeats * block_function.size).reshape(repeats, block_function.size)
    return _Term(block_function, indices[:, block_function.is_variable], ~indices[:, ~block_function.is_variable], rows)


def threads() -> int:
    """The threads to evaluate with: `TRAJOPT_THREADS`, or else the cores that this process may use, up to 8."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    setting = os.environ.get("TRAJOPT_THREADS", "")
    return max(int(setting), 1) if setting.isdecimal() else min(cores, 8)


class _Assembly:
    """Builds the functions of the whole NLP by summing those of its terms."""

    def __init__(self, x: ca.MX, p: ca.MX, rows: list[_Term], costs: list[_Term], height: int) -> None:
        self._x, self._p, self._rows, self._costs, self._height = x, p, rows, costs, height
        self._inputs = {term: (_gather(x, term.variables), _gather(p, term.parameters)) for term in rows + costs}
        values = [(term.rows, 0 * term.rows, self._mapped(term, term.block_function.value)) for term in rows]
        self.constraints = ca.densify(_summed(values, height, 1))
        self.objective = ca.densify(
            sum((ca.sum1(self._mapped(term, term.block_function.value)) for term in costs), ca.MX(0))
        )

    def gradient(self) -> ca.Function:
        entries = []
        for term in self._costs:
            function, _, columns = term.block_function.jacobian
            rows = term.variables[:, columns]
            entries.append((rows, 0 * rows, self._mapped(term, function)))
        gradient = ca.densify(_summed(entries, self._x.numel(), 1))
        return ca.Function("nlp_grad_f", [self._x, self._p], [self.objective, gradient], ["x", "p"], ["f", "grad_f_x"])

    def jacobian(self) -> ca.Function:
        entries = []
        for term in self._rows:
            function, rows, columns = term.block_function.jacobian
            entries.append((term.rows[:, rows], term.variables[:, columns], self._mapped(term, function)))
        # IPOPT's interface never asks this function for the constraints, so they are not computed a second time.
        outputs = [ca.MX(self._height, 1), _summed(entries, self._height, self._x.numel())]
        return ca.Function("nlp_jac_g", [self._x, self._p], outputs, ["x", "p"], ["g", "jac_g_x"])

    def hessian(self) -> ca.Function:
        """The upper triangle of the Lagrangian's Hessian.

        No repeat may name one variable twice where the two meet nonlinearly.
        """
        lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", self._height)
        entries = []
        for term in self._rows + self._costs:
            function, one, other = term.block_function.hessian
            if len(one):
                one, other = term.variables[:, one], term.variables[:, other]
                weights = lam_f if term in self._costs else _gather(lam_g, term.rows)
                entries.append((np.minimum(one, other), np.maximum(one, other), self._mapped(term, function, weights)))
        matrix, names = _summed(entries, self._x.numel(), self._x.numel()), ["x", "p", "lam_f", "lam_g"]
        return ca.Function("nlp_hess_l", [self._x, self._p, lam_f, lam_g], [matrix], names, ["triu_hess_gamma_x_x"])

    def _mapped(self, term: _Term, function: ca.Function, *extra: ca.MX) -> ca.MX:
        """The function's values at every repeat, in one column."""
        repeats = len(term.variables)
        workers = min(threads(), repeats, 1 + repeats * function.n_instructions() // _OPERATIONS_PER_THREAD)
        mapped = function.map(repeats, "thread", workers) if workers > 1 else function.map(repeats)
        return ca.vec(mapped(*self._inputs[term], *extra))


def _gather(vector: ca.MX, indices: Index) -> ca.MX:
    repeats, width = indices.shape
    return ca.reshape(vector.nz[indices.ravel().tolist()], width, repeats) if width else ca.MX(0, repeats)


def _summed(entries: list[tuple[Index, Index, ca.MX]], height: int, width: int) -> ca.MX:
    """The sparse matrix with these (rows, columns, values); values that share a place add up."""
    entries = [entry for entry in entries if entry[0].size]
    if not entries:
        return ca.MX(height, width)
    keys = np.concatenate([(columns * height + rows).ravel() for rows, columns, _ in entries])
    places, targets = np.unique(keys, return_inverse=True)
    starts = np.searchsorted(places // height, np.arange(width + 1))
    pattern = ca.Sparsity(height, width, starts.tolist(), (places % height).tolist())
    adder = ca.DM.ones(ca.Sparsity(len(places), len(keys), list(range(len(keys) + 1)), targets.tolist()))
    return ca.sparsity_cast(ca.densify(adder @ ca.vertcat(*(values for _, _, values in entries))), pattern)
