"""A Python function of arrays, in the form of a CasADi function."""

from collections.abc import Callable, Mapping, Sequence

import casadi as ca
import numpy as np

from trajopt.base.maths import Array

Fill = Callable[[Sequence[Array], Array], None]  # (the arguments, the array to fill), each as its nonzeros


class ArrayCallback(ca.Callback):
    """A callback with no derivatives, which works in CasADi's buffers and fills only the results that are asked for.

    CasADi does not keep it alive, so it has to outlive whatever calls it.
    """

    def __init__(
        self, name: str, arguments: Mapping[str, ca.Sparsity], results: Mapping[str, tuple[ca.Sparsity, Fill]]
    ) -> None:
        super().__init__()
        self._arguments, self._results = list(arguments.items()), list(results.items())
        self._sizes = [pattern.nnz() for pattern in arguments.values()]
        self._fills = [fill for _, fill in results.values()]
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._arguments)

    def get_n_out(self) -> int:
        return len(self._results)

    def get_name_in(self, n: int) -> str:
        return self._arguments[n][0]

    def get_name_out(self, n: int) -> str:
        return self._results[n][0]

    def get_sparsity_in(self, n: int) -> ca.Sparsity:
        return self._arguments[n][1]

    def get_sparsity_out(self, n: int) -> ca.Sparsity:
        return self._results[n][1][0]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview | None], results: Sequence[memoryview | None]) -> int:
        given = zip(arguments, self._sizes, strict=True)
        arrays = [np.frombuffer(memory) if memory else np.zeros(size) for memory, size in given]
        for memory, fill in zip(results, self._fills, strict=True):
            if memory:
                fill(arrays, np.frombuffer(memory))
        return 0
