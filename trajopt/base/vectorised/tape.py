"""The operations of a CasADi function, read into arrays."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from trajopt.base.maths import Array


class Tape(NamedTuple):
    """A function of one row of inputs, which holds the nonzeros of all its arguments in turn. Its outputs are alike.

    Each instruction is CasADi's code of an operation, the register of its result, and the registers of two operands,
    which are the same if it takes one. The operand of `OP_INPUT` is a column of the inputs, that of `OP_CONST` a place
    in `constants`, and the result of `OP_OUTPUT` a column of the outputs.
    """

    instructions: NDArray[np.int32]
    constants: Array
    registers: int
    input_width: int
    output_width: int


def read_tape(function: ca.Function, operations: frozenset[int]) -> Tape | None:
    """The tape of a function, or `None` unless it is made of scalar symbols and of these `operations` alone."""
    if not function.is_a("SXFunction"):
        return None
    steps = range(function.n_instructions())
    codes = np.fromiter(map(function.instruction_id, steps), np.int32, len(steps))
    if not operations.issuperset(codes.tolist()):
        return None
    is_input, is_output, is_constant = (codes == code for code in (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST))
    result, result_nonzero = _first_and_last(list(map(function.instruction_output, steps)))
    first, second = _first_and_last([operands or [0] for operands in map(function.instruction_input, steps)])
    input_starts = np.cumsum([0, *map(function.nnz_in, range(function.n_in()))])
    output_starts = np.cumsum([0, *map(function.nnz_out, range(function.n_out()))])
    registers = int(result[~is_output].max(initial=0)) + 1

    first[is_input] = input_starts[first[is_input]] + second[is_input]
    result[is_output] = output_starts[result[is_output]] + result_nonzero[is_output]
    first[is_constant] = np.arange(is_constant.sum())
    constants = np.array(list(map(function.instruction_constant, np.flatnonzero(is_constant).tolist())), float)
    instructions = np.column_stack([codes, result, first, second])
    return Tape(instructions, constants, registers, int(input_starts[-1]), int(output_starts[-1]))


def _first_and_last(lists: list[list[int]]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    return np.array([item[0] for item in lists], np.int32), np.array([item[-1] for item in lists], np.int32)
