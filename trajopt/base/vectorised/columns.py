"""Running a tape as NumPy calls on whole columns, which needs no compiler."""

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base.maths import Array
from trajopt.base.vectorised.tape import Tape

_MAX_REGISTER_BYTES = 2**22  # of all the registers together; longer columns leave the processor's cache
_MIN_COLUMN = 256  # rows; in a shorter column NumPy's cost for a call outweighs that


def _if_else_zero(condition: Array, value: Array, out: Array) -> None:
    out[:] = np.where(condition, value, 0.0)


def _look_up(column: Array, rows: Array, out: Array) -> None:
    column.take(rows.astype(np.intp), out=out, mode="clip")


def _twice(x: Array, out: Array) -> None:
    np.add(x, x, out)


# By CasADi's names. Each takes its operands and then the array for its result.
_UNARY: dict[str, Any] = {
    "NEG": np.negative,
    "SQ": np.square,
    "TWICE": _twice,
    "INV": np.reciprocal,
    "NOT": np.logical_not,
    **{name.upper(): getattr(np, name) for name in ("sqrt", "fabs", "sign", "floor", "ceil")},
    **{name.upper(): getattr(np, name) for name in ("exp", "expm1", "log", "log1p")},
    **{name.upper(): getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name.upper(): getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
}
_BINARY: dict[str, Any] = {
    "ADD": np.add,
    "SUB": np.subtract,
    "MUL": np.multiply,
    "DIV": np.divide,
    "POW": np.power,
    "CONSTPOW": np.power,
    "LT": np.less,
    "LE": np.less_equal,
    "EQ": np.equal,
    "NE": np.not_equal,
    "AND": np.logical_and,
    "OR": np.logical_or,
    "IF_ELSE_ZERO": _if_else_zero,
    **{name.upper(): getattr(np, name) for name in ("fmin", "fmax", "fmod", "hypot", "atan2", "copysign")},
}
_BY_CODE = {getattr(ca, f"OP_{name}"): (call, name in _BINARY) for name, call in (_UNARY | _BINARY).items()}
OPERATIONS = frozenset([ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_CALL, *_BY_CODE])


class ColumnTape:
    """A tape as a list of NumPy calls. Their arguments count through the registers, inputs, outputs and constants."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        first_input, first_output = tape.registers, tape.registers + tape.input_width
        self._columns = first_constant = first_output + tape.output_width
        self._calls: list[tuple[Any, tuple[int, ...]]] = []
        holds = list(range(tape.registers))  # an input or a constant is read where it lies, and not copied
        for code, result, first, second in tape.instructions.tolist():
            if code == ca.OP_INPUT:
                holds[result] = first_input + first
            elif code == ca.OP_CONST:
                holds[result] = first_constant + first
            elif code == ca.OP_CALL:
                column = tape.constants[second + 1 :][: int(tape.constants[second]) + 1]
                self._calls.append((partial(_look_up, column), (holds[first], result)))
                holds[result] = result
            elif code == ca.OP_OUTPUT:
                self._calls.append((np.positive, (holds[first], first_output + result)))
            else:
                call, is_binary = _BY_CODE[code]
                operands = (holds[first], holds[second]) if is_binary else (holds[first],)
                self._calls.append((call, (*operands, result)))
                holds[result] = result

    def bind(self, inputs: Array, outputs: Array) -> Callable[[], None]:
        """See `Evaluator.bind`."""
        tape, rows = self._tape, len(inputs)
        passes = -(-rows // max(_MAX_REGISTER_BYTES // (8 * self._columns), _MIN_COLUMN))
        length = -(-rows // passes)
        work = np.zeros((self._columns, length))
        _, input_columns, output_columns = np.split(work, [tape.registers, tape.registers + tape.input_width])
        arrays = [*work, *map(np.array, tape.constants[: (tape.instructions[:, 0] == ca.OP_CONST).sum()])]
        calls = [(call, tuple(arrays[place] for place in places)) for call, places in self._calls]

        def run() -> None:
            with np.errstate(all="ignore"):  # a trial step may give NaN, as it does in CasADi
                for start in range(0, rows, length):
                    count = min(length, rows - start)
                    input_columns[:, :count] = inputs[start : start + count].T
                    for call, arguments in calls:
                        call(*arguments)
                    outputs[start : start + count] = output_columns[:, :count].T

        return run
