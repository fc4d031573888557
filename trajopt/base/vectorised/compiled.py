"""Running a tape by the C library that is built from tape.c."""

import ctypes
from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np

from trajopt.base.maths import Array
from trajopt.base.native import Library, native_library
from trajopt.base.vectorised.tape import Tape


class _CTape(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("instructions", "constants")),
        *((name, ctypes.c_int64) for name in ("length", "registers", "input_width", "output_width")),
    )


def tape_library() -> Library | None:
    return native_library(f"{__package__}._tape")


@cache
def operation_codes(library: Library) -> dict[int, int]:
    """The library's code for each of CasADi's that it knows."""
    names = (ctypes.c_char_p.in_dll(library.functions, "operation_names").value or b"").decode().split()
    return {getattr(ca, f"OP_{name}"): code for code, name in enumerate(names)}


class CompiledTape:
    def __init__(self, tape: Tape, library: Library) -> None:
        codes = operation_codes(library)
        translation = np.zeros(max(codes) + 1, np.int32)
        translation[list(codes)] = list(codes.values())
        self._instructions, self._constants = tape.instructions.copy(), tape.constants  # the C tape points into both
        self._instructions[:, 0] = translation[tape.instructions[:, 0]]
        sizes = len(tape.instructions), tape.registers, tape.input_width, tape.output_width
        self._tape = _CTape(self._instructions.ctypes.data, self._constants.ctypes.data, *sizes)
        self._run_tape = library.functions.run_tape

    def bind(self, inputs: Array, outputs: Array) -> Callable[[], None]:
        """See `Evaluator.bind`."""
        pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in (inputs, outputs)]  # which keep them alive
        arguments = ctypes.byref(self._tape), *pointers, ctypes.c_int64(len(inputs))

        def run() -> None:
            if self._run_tape(*arguments):
                raise MemoryError

        return run
