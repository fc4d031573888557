"""A CasADi function made ready to be evaluated on many rows, by whichever means is the quickest at hand."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from threading import Thread

import casadi as ca
import numpy as np

from trajopt.base.maths import Array
from trajopt.base.native import threads
from trajopt.base.vectorised.compiled import CompiledTape, operation_codes, tape_library
from trajopt.base.vectorised.tape import read_tape

# With fewer rows than these CasADi's own interpreter is quicker, once the reading of the tape is counted.
_MIN_COMPILED_ROWS, _MIN_NUMPY_ROWS = 8, 160
_OPERATIONS_PER_THREAD = 4_000_000  # in one evaluation; starting a thread costs about a tenth as many

Run = Callable[[], None]


class Evaluator:
    """Evaluates a function on rows. A row of inputs holds the nonzeros of all its arguments, and one of outputs alike.

    What a tape cannot hold, such as a call to an interpolant, is left to CasADi.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.input_width, self.output_width = function.nnz_in(), function.nnz_out()

    def __call__(self, *arguments: Array) -> Array:
        """The rows of outputs, given each argument with a row, or a single number, for each of them."""
        inputs = np.ascontiguousarray(np.column_stack(arguments), float)
        outputs = np.empty((len(inputs), self.output_width))
        self.bind(inputs, outputs)()
        return outputs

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
        buffer, run = self._on_one_row.map(rows).buffer() if rows > 1 else self._on_one_row.buffer()
        if inputs.size:
            buffer.set_arg(0, inputs.data)
        buffer.set_res(0, outputs.data)
        return lambda _held=(buffer, inputs, outputs): run()  # type: ignore[misc]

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

    @cached_property
    def _on_one_row(self) -> ca.Function:
        """The function with a single argument and a single result."""
        function = self.function
        if function.n_in() == function.n_out() == 1:
            return function
        row, starts = ca.MX.sym("row", self.input_width), np.cumsum([0, *map(function.nnz_in, range(function.n_in()))])
        parts = ca.vertsplit(row, starts.tolist())
        results = function.call([ca.sparsity_cast(part, function.sparsity_in(n)) for n, part in enumerate(parts)])
        return ca.Function(function.name(), [row], [ca.vertcat(*(ca.vec(result.nz[:]) for result in results))])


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
