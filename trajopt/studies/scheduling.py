"""Sharing a line of cases between workers so that each case follows a neighbour."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from time import sleep

from trajopt.studies.cases import Job, Outcome
from trajopt.studies.executors import Machine

_LOOK_S = 0.5  # between looks at the size of the machine while nothing finishes


@dataclass
class _Lane:
    """A stretch of the line, solved in order, and the last design found on it."""

    waiting: deque[int]
    guess: bytes | None = None

    def split(self) -> "_Lane":
        """Give away the far half. With nothing solved yet, that half has to start cold."""
        far = deque(reversed([self.waiting.pop() for _ in range((len(self.waiting) + 1) // 2)]))
        return _Lane(far, self.guess)


def run_in_lanes(
    line: Sequence[int], job: Callable[[int, bytes | None], Job], machine: Machine
) -> Iterator[tuple[int, Outcome]]:
    """Each case of `line` with its outcome, as it finishes. Only one design to a worker is held at a time."""
    paused = [_Lane(deque(line))]
    running: dict[Future[Outcome], tuple[_Lane, int]] = {}
    while paused or running:
        width = machine.width()
        while len(running) < width and (lane := _next_lane(paused, [lane for lane, _ in running.values()])):
            case = lane.waiting.popleft()
            running[machine.submit(job(case, lane.guess))] = lane, case
        if not running:
            sleep(_LOOK_S)
        for future in wait(running, _LOOK_S, FIRST_COMPLETED).done:
            (lane, case), outcome = running.pop(future), future.result()
            lane.guess = outcome.guess or lane.guess
            if lane.waiting:
                paused.append(lane)
            yield case, outcome


def _next_lane(paused: list[_Lane], busy: list[_Lane]) -> _Lane | None:
    if paused:
        return paused.pop()
    longest = max(busy, key=lambda lane: len(lane.waiting), default=None)
    return longest.split() if longest and longest.waiting else None
