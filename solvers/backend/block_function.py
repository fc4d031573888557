"""A small function that an NLP repeats many times, a block, with its Jacobian and its Hessian."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from types import FunctionType
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from trajopt.base.maths import Expr
from trajopt.base.vectorised.evaluator import Evaluator

Index: TypeAlias = NDArray[np.intp]

_SHARED: dict[Hashable, "BlockFunction"] = {}


class Nonzeros(NamedTuple):
    """The function that gives the nonzeros of a sparse matrix, and the row and the column of each."""

    evaluator: Evaluator
    rows: Index
    columns: Index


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
        tables = [as_table(argument) for argument in arguments]
        self.is_variable = np.concatenate([(table >= 0).all(axis=0) for table in tables])
        joined = ca.SX.sym("argument", len(self.is_variable))
        symbols = ca.vertsplit(joined, np.cumsum([0, *(table.shape[1] for table in tables)]).tolist())
        self._row = _chosen(joined, np.argsort(~self.is_variable, kind="stable"))  # the variables, then the parameters
        self._varied = _chosen(joined, np.flatnonzero(self.is_variable))  # by which the block is differentiated
        self._chain = None  # the Jacobian of `linear_map`
        if linear_map:
            mapped = [ca.SX(value) for value in linear_map(*symbols)]
            self._inner_values = ca.densify(ca.vertcat(*mapped))
            self._inner = ca.SX.sym("mapped", self._inner_values.numel())
            symbols = ca.vertsplit(self._inner, np.cumsum([0, *(value.numel() for value in mapped)]).tolist())
            chain = ca.jacobian(self._inner_values, self._varied)
            varies = np.flatnonzero(np.bincount(np.array(chain.sparsity().row(), np.intp)))
            self._varied, self._chain = _chosen(self._inner, varies), chain[varies.tolist(), :]
        self._value = ca.cse(ca.densify(ca.vec(ca.SX(block(*symbols)))))
        self.size = self._value.numel()

    @cached_property
    def value(self) -> Evaluator:
        """It takes the variables and then the parameters, in one row."""
        return self._evaluator(self._value, self._row)

    @cached_property
    def jacobian(self) -> Nonzeros:
        """The Jacobian, whose columns are the variables."""
        jacobian = ca.jacobian(self._value, self._varied)
        return self._nonzeros(jacobian if self._chain is None else jacobian @ self._chain, self._row)

    @cached_property
    def hessian(self) -> Nonzeros:
        """The upper triangle of the Hessian of a weighted sum of the values. The weights follow the parameters."""
        weights = ca.SX.sym("weights", self.size)
        hessian = ca.hessian(ca.dot(weights, self._value), self._varied)[0]
        hessian = hessian if self._chain is None else self._chain.T @ hessian @ self._chain
        return self._nonzeros(ca.triu(hessian), ca.vertcat(self._row, weights))

    def _nonzeros(self, matrix: ca.SX, row: ca.SX) -> Nonzeros:
        rows, columns = matrix.sparsity().get_triplet()
        return Nonzeros(self._evaluator(matrix, row), np.array(rows, np.intp), np.array(columns, np.intp))

    def _evaluator(self, matrix: ca.SX, row: ca.SX) -> Evaluator:
        matrix = matrix if self._chain is None else ca.substitute(matrix, self._inner, self._inner_values)
        return Evaluator(ca.Function("block", [row], [matrix]))


def as_table(argument: Index) -> Index:
    """An argument with a row for each repeat. A flat array is one number for each."""
    return np.reshape(argument, (-1, 1)) if np.ndim(argument) < 2 else argument


def _chosen(column: ca.SX, places: Index) -> ca.SX:
    return column[places.tolist(), 0] if len(places) else ca.SX(0, 1)


def signature(arguments: Sequence[Index]) -> tuple[bytes, ...]:
    """The widths of the arguments and which of their columns are variables. A `BlockFunction` fits one signature."""
    return tuple((as_table(argument) >= 0).all(axis=0).tobytes() for argument in arguments)


def differentiate(block: Callable[..., Expr], tables: Sequence[Index]) -> BlockFunction:
    """Differentiate a block. A function that captures nothing is the same in every NLP, so it is cached."""
    if not isinstance(block, FunctionType) or block.__closure__ or block.__defaults__ or block.__kwdefaults__:
        return BlockFunction(block, tables)
    key = block.__code__, signature(tables)
    if key not in _SHARED:
        _SHARED[key] = BlockFunction(block, tables)
    return _SHARED[key]
