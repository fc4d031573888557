"""Sharing the cases of a sweep between workers so that each case can start from its neighbour's solution.

The cases start as one chain. A free worker continues a paused chain, or takes the far half of the longest one (work
stealing).
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from time import sleep

from trajopt.studies.cases import Case, Outcome
from trajopt.studies.executors import Executor

_POLL_S = 0.5  # between checks of the executor's capacity while no case finishes


@dataclass
class _Chain:
    """Consecutive cases that are solved in order, and the last solution found among them."""

    waiting: deque[int]
    guess: bytes | None = None

    def split(self) -> "_Chain":
        """Give away the far half as a new chain, which starts from this chain's guess if there is one yet."""
        far = deque(reversed([self.waiting.pop() for _ in range((len(self.waiting) + 1) // 2)]))
        return _Chain(far, self.guess)


def run_chains(
    order: Sequence[int], make_case: Callable[[int, bytes | None], Case], executor: Executor
) -> Iterator[tuple[int, Outcome]]:
    """Solve the cases numbered in `order`, and yield each number with its outcome as it finishes."""
    paused = [_Chain(deque(order))]
    running: dict[Future[Outcome], tuple[_Chain, int]] = {}
    while paused or running:
        capacity = executor.capacity()
        while len(running) < capacity and (chain := _next_chain(paused, [chain for chain, _ in running.values()])):
            number = chain.waiting.popleft()
            running[executor.submit(make_case(number, chain.guess))] = chain, number
        if not running:
            sleep(_POLL_S)
        for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
            (chain, number), outcome = running.pop(future), future.result()
            chain.guess = outcome.guess or chain.guess
            if chain.waiting:
                paused.append(chain)
            yield number, outcome


def _next_chain(paused: list[_Chain], busy: list[_Chain]) -> _Chain | None:
    if paused:
        return paused.pop()
    longest = max(busy, key=lambda chain: len(chain.waiting), default=None)
    return longest.split() if longest and longest.waiting else None
