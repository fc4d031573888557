"""The operations of a CasADi function, read into arrays."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from trajopt.base.maths import Array
from trajopt.base.vectorised.lookup import table_of


class Tape(NamedTuple):
    """A function from the nonzeros of one argument, its inputs, to those of one result, its outputs.

    Each instruction is CasADi's code of an operation, the register of its result, and the registers of two operands,
    which are the same if it takes one. The operand of `OP_INPUT` is a column of the inputs, that of `OP_CONST` a place
    in `constants`, and the result of `OP_OUTPUT` a column of the outputs. `OP_CALL` reads one column of a `Lookup`: its
    second operand is the place in `constants` of the index of the last row, which that column follows.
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
    instructions = np.column_stack([codes, result, first, second])
    tape = Tape(instructions, constants, 0, function.nnz_in(0), function.nnz_out(0))
    if (codes == ca.OP_CALL).any() and (tape := _with_lookups(tape, function)) is None:  # type: ignore[assignment]
        return None
    codes, result = tape.instructions[:, :2].T
    return tape._replace(registers=int(result[codes != ca.OP_OUTPUT].max(initial=0)) + 1)


def _with_lookups(tape: Tape, function: ca.Function) -> Tape | None:
    """Replace each call by an instruction for each result that is used. Returns `None` if one is no lookup."""
    steps, nodes = np.flatnonzero(tape.instructions[:, 0] == ca.OP_CALL), function.instructions_sx()
    pieces, constants, starts = np.split(tape.instructions, steps), [tape.constants], {}
    for number, step in enumerate(steps.tolist(), start=1):
        callee, index = nodes[step].which_function(), function.instruction_input(step)[0]
        if (table := table_of(callee)) is None:
            return None
        if callee.name() not in starts:
            starts[callee.name()] = sum(map(len, constants))
            constants.append(np.vstack([np.full(table.shape[1], len(table) - 1), table]).T.ravel())
        reads = [
            (ca.OP_CALL, register, index, starts[callee.name()] + column * (len(table) + 1))
            for column, register in enumerate(function.instruction_output(step))
            if register >= 0
        ]
        reads.sort(key=lambda read: read[1] == index)  # a result that overwrites the index comes last
        pieces[number] = np.vstack([np.array(reads, np.int32).reshape(-1, 4), pieces[number][1:]])
    return tape._replace(instructions=np.vstack(pieces), constants=np.concatenate(constants))
