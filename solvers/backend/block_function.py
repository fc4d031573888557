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
    def value(self) -> Evaluator:
        """It takes the variables and then the parameters, in one row."""
        return self._nonzeros(self._value).evaluator

    @cached_property
    def jacobian(self) -> Nonzeros:
        """The Jacobian, whose columns are the variables."""
        return self._nonzeros(ca.jacobian(self._value, self._varied) @ self._chain)

    @cached_property
    def hessian(self) -> Nonzeros:
        """The upper triangle of the Hessian of a weighted sum of the values. The weights follow the parameters."""
        lam = ca.SX.sym("lam", self.size)
        hessian = ca.hessian(ca.dot(lam, self._value), self._varied)[0]
        return self._nonzeros(ca.triu(self._chain.T @ hessian @ self._chain), lam)

    def _nonzeros(self, matrix: ca.SX, *extra: ca.SX) -> Nonzeros:
        nonzeros = ca.substitute(ca.vec(matrix.nz[:]), self._inner, self._inner_values)
        rows, columns = matrix.sparsity().get_triplet()
        function = ca.Function(
            "block", [ca.vertcat(self._variables, self._parameters, *extra)], [nonzeros], {"cse": True}
        )
        return Nonzeros(Evaluator(function), np.array(rows, np.intp), np.array(columns, np.intp))


def as_table(argument: Index) -> Index:
    """An argument with a row for each repeat. A flat array is one number for each."""
    return np.reshape(argument, (-1, 1)) if np.ndim(argument) < 2 else argument


def _chosen(column: ca.SX, mask: NDArray[np.bool_]) -> ca.SX:
    return column[np.flatnonzero(mask).tolist(), 0] if mask.any() else ca.SX(0, 1)


def signature(arguments: Sequence[Index]) -> tuple[bytes, ...]:
    """The widths of the arguments and which of their columns are variables. A block function serves one only."""
    return tuple((as_table(argument) >= 0).all(axis=0).tobytes() for argument in arguments)


def differentiate(block: Callable[..., Expr], tables: Sequence[Index]) -> BlockFunction:
    """Differentiate a block. A function that captures nothing is the same in every NLP, so it is cached."""
    if not isinstance(block, FunctionType) or block.__closure__ or block.__defaults__ or block.__kwdefaults__:
        return BlockFunction(block, tables)
    key = block.__code__, signature(tables)
    if key not in _SHARED:
        _SHARED[key] = BlockFunction(block, tables)
    return _SHARED[key]
