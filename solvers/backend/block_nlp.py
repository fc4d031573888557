"""Large sparse NLPs that are made of small functions repeated many times, as over the intervals of a mesh.

The Jacobian and the Hessian of each small function, a block, are built once and evaluated on all its repeats together.
The cost of setting up an NLP then barely depends on its length.
`optim.nlp.Nlp` is the plain way to state a small one.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from trajopt.base.maths import Array, Expr
from trajopt.optim.program import Block, Program
from trajopt.solvers.backend.assembly import AssembledFunctions, Term
from trajopt.solvers.backend.block_function import BlockFunction, Index, as_table, differentiate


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
        self._rows: list[Term] = []
        self._costs: list[Term] = []

    def variable(self, name: str, guess: ArrayLike, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> Index:
        """Add variables of the guess's shape, and return their indices."""
        start = np.asarray(guess, float)
        first = _size(self._variables)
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
        first = _size(self._constraints)
        if term.rows.size:
            self._rows.append(term._replace(rows=first + term.rows))
            self._constraints[name] = _block(lower, upper, np.zeros(term.rows.shape))
        return first + term.rows

    def add(self, rows: Index, block: Callable[..., Expr] | BlockFunction, *arguments: Index) -> None:
        """Add the block's values to rows that `constrain` returned. Several repeats may add to the same rows."""
        self._rows.append(_term(block, arguments)._replace(rows=rows))

    def minimize(self, block: Callable[..., Expr] | BlockFunction, *arguments: Index) -> None:
        """Add the block's value at every repeat to the objective."""
        if len((term := _term(block, arguments)).variables):
            self._costs.append(term)

    def program(self) -> Program:
        """Assemble the finished NLP, with its gradient, Jacobian and Hessian."""
        parameters = np.concatenate(self._parameters)
        sizes = _size(self._variables), len(parameters), _size(self._constraints)
        functions = AssembledFunctions(self._rows, self._costs, *sizes)
        return Program(functions, self._variables, self._constraints, parameters)


def _size(blocks: dict[str, Block]) -> int:
    return sum(block.guess.size for block in blocks.values())


def _block(lower: ArrayLike, upper: ArrayLike, guess: Array) -> Block:
    low, high = (np.broadcast_to(np.asarray(bound, float), guess.shape) for bound in (lower, upper))
    return Block(low, high, guess)


def _term(block: Callable[..., Expr] | BlockFunction, arguments: Sequence[Index]) -> Term:
    tables = [as_table(argument) for argument in arguments]
    block_function = block if isinstance(block, BlockFunction) else differentiate(block, tables)
    (repeats,) = np.broadcast_shapes(*(table.shape[:1] for table in tables))
    indices = np.hstack([np.broadcast_to(table, (repeats, table.shape[1])) for table in tables])
    rows = np.arange(repeats * block_function.size).reshape(repeats, block_function.size)
    return Term(block_function, indices[:, block_function.is_variable], ~indices[:, ~block_function.is_variable], rows)
