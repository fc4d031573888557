"""The operations of a CasADi function, read into arrays."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from trajopt.base.maths import Array


class Tape(NamedTuple):
    """A function from the nonzeros of one argument, its inputs, to those of one result, its outputs.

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
    # CasADi names an input or an output by its argument, which is always the first here, and then its nonzero.
    result = np.array([places[-1] for places in map(function.instruction_output, steps)], np.int32)
    operands = [places or (0,) for places in map(function.instruction_input, steps)]
    first, second = (np.array([places[end] for places in operands], np.int32) for end in (0, -1))
    is_input, constant_steps = codes == ca.OP_INPUT, np.flatnonzero(codes == ca.OP_CONST)
    first[is_input], first[constant_steps] = second[is_input], np.arange(len(constant_steps))
    constants = np.array(list(map(function.instruction_constant, constant_steps.tolist())), float)
    registers = int(result[codes != ca.OP_OUTPUT].max(initial=0)) + 1
    instructions = np.column_stack([codes, result, first, second])
    return Tape(instructions, constants, registers, function.nnz_in(0), function.nnz_out(0))
