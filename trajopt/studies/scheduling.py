"""Sharing a line of cases between workers so that each case follows a neighbour."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from time import sleep

from trajopt.studies.cases import Case, Outcome
from trajopt.studies.executors import Executor

_POLL_S = 0.5  # between looks at the size of the machine while nothing finishes


@dataclass
class _Chain:
    """A stretch of the line, solved in order, and the last design found on it."""

    waiting: deque[int]
    guess: bytes | None = None

    def split(self) -> "_Chain":
        """Give away the far half. With nothing solved yet, that half has to start cold."""
        far = deque(reversed([self.waiting.pop() for _ in range((len(self.waiting) + 1) // 2)]))
        return _Chain(far, self.guess)


def run_chains(
    order: Sequence[int], make_case: Callable[[int, bytes | None], Case], executor: Executor
) -> Iterator[tuple[int, Outcome]]:
    """Each case of `order` with its outcome, as it finishes. Only one design to a worker is held at a time."""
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
