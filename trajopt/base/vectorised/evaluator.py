"""A CasADi function made ready to be evaluated on many rows, by whichever means is the quickest at hand."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from threading import Thread

import casadi as ca
import numpy as np

from trajopt.base.concurrency import threads
from trajopt.base.maths import Array
from trajopt.base.vectorised.compiled import CompiledTape, operation_codes, tape_library
from trajopt.base.vectorised.tape import read_tape

# With fewer rows than these CasADi's own interpreter is quicker, once the reading of the tape is counted.
_MIN_COMPILED_ROWS, _MIN_NUMPY_ROWS = 8, 160  # for a function that is called at each step of an optimiser
_MIN_ROWS_FOR_ONE_CALL = 1500
_OPERATIONS_PER_THREAD = 4_000_000  # in one evaluation; starting a thread costs about a tenth as many

Run = Callable[[], None]


class Evaluator:
    """Evaluates a function of one argument and one result. A row holds the nonzeros of either.

    What a tape cannot hold, such as a call to an interpolant, is left to CasADi.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.input_width, self.output_width = function.nnz_in(), function.nnz_out()

    def bind(self, inputs: Array, outputs: Array) -> Run:
        """Return a call that fills `outputs` from what `inputs` then holds. Both are C-contiguous arrays of floats."""
        rows = len(inputs)
        for array, width in ((inputs, self.input_width), (outputs, self.output_width)):
            if array.shape != (rows, width) or array.dtype != float or not array.flags.c_contiguous:
                raise ValueError(f"{self.function.name()} needs contiguous floats of shape {rows, width}")
        if not outputs.size:
            return lambda: None
        if rows >= _MIN_COMPILED_ROWS and self._compiled:
            parts = min(threads(), 1 + rows * self.function.n_instructions() // _OPERATIONS_PER_THREAD)
            limits = pairwise(rows * part // parts for part in range(parts + 1))
            return _together([self._compiled.bind(inputs[a:b], outputs[a:b]) for a, b in limits])
        if rows >= _MIN_NUMPY_ROWS and self._in_columns:
            return self._in_columns(inputs, outputs)
        return _interpreted(self.function, [inputs], [outputs])

    @cached_property
    def _compiled(self) -> CompiledTape | None:
        if (library := tape_library()) is None:
            return None
        tape = read_tape(self.function, frozenset(operation_codes(library)))
        return None if tape is None else CompiledTape(tape, library)

    @cached_property
    def _in_columns(self) -> Callable[[Array, Array], Run] | None:
        from trajopt.base.vectorised.columns import OPERATIONS, ColumnTape

        tape = read_tape(self.function, OPERATIONS)
        return None if tape is None else ColumnTape(tape).bind


def evaluate(function: ca.Function, *arguments: Array) -> list[Array]:
    """Call a CasADi function on each row of the arguments. Each result has a row for each call."""
    rows = len(arguments[0])
    widths = [function.nnz_out(n) for n in range(function.n_out())]
    if rows < _MIN_ROWS_FOR_ONE_CALL or not function.is_a("SXFunction"):
        results = [np.empty((rows, width)) for width in widths]
        _interpreted(function, [np.ascontiguousarray(argument, float) for argument in arguments], results)()
        return results
    inputs = np.hstack([np.reshape(argument, (rows, -1)) for argument in arguments], dtype=float)
    outputs = np.empty((rows, sum(widths)))
    _on_one_row(function).bind(np.ascontiguousarray(inputs), outputs)()
    return np.split(outputs, np.cumsum(widths[:-1], dtype=int), axis=1)


@lru_cache(maxsize=32)
def _on_one_row(function: ca.Function) -> Evaluator:
    """The evaluator of a function whose arguments are joined into one, and its results too."""
    arguments = function.sx_in()
    inputs, outputs = (ca.vertcat(*map(ca.vec, matrices)) for matrices in (arguments, function.call(arguments)))
    return Evaluator(ca.Function("joined", [inputs], [outputs]))


def _interpreted(function: ca.Function, arguments: Sequence[Array], results: Sequence[Array]) -> Run:
    """A call of CasADi's own interpreter on each row, through buffers."""
    if not (rows := len(results[0])):
        return lambda: None
    buffer, run = (function.map(rows) if rows > 1 else function).buffer()
    for set_buffer, arrays in ((buffer.set_arg, arguments), (buffer.set_res, results)):
        for n, array in enumerate(arrays):
            set_buffer(n, array.data)
    return partial(_holding, run, buffer, arguments, results)


def _holding(run: Run, *_: object) -> None:
    """Make a call. The other arguments are only kept alive, as it points into them."""
    run()


def _together(runs: Sequence[Run]) -> Run:
    """A call that makes each of these in a thread of its own. No thread outlasts it, so the process may still fork."""
    if len(runs) == 1:
        return runs[0]

    def run() -> None:
        errors: list[MemoryError] = []

        def guarded(part: Run) -> None:
            try:
                part()
            except MemoryError as error:
                errors.append(error)

        others = [Thread(target=guarded, args=(part,)) for part in runs[1:]]
        for thread in others:
            thread.start()
        guarded(runs[0])
        for thread in others:
            thread.join()
        if errors:
            raise errors[0]

    return run
