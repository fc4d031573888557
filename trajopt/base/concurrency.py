"""Making independent solves side by side, in threads.

The threads take turns at everything but the long calls that are marked `out_of_turn`. So no two of them ever build
CasADi expressions, fill a cache or run a user's hook at once, and the results are those of one thread.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Lock
from typing import TypeVar

from trajopt.base import progress

_MAX_DEFAULT_THREADS = 8

T = TypeVar("T")

_turn: ContextVar["Lock | None"] = ContextVar("turn", default=None)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """The threads to work with: `TRAJOPT_THREADS`, or else one for each core, up to 8.

    Within `side_by_side` the cores are taken, so it is 1.
    """
    if _turn.get():
        return 1
    setting = os.environ.get("TRAJOPT_THREADS", "")
    return max(int(setting), 1) if setting.isdecimal() else min(cores(), _MAX_DEFAULT_THREADS)


def side_by_side(calls: Sequence[Callable[[], T]]) -> list[T]:
    """The result of each call. The first error in their order, or Ctrl-C, stops the rest at their next iteration."""
    if min(threads(), len(calls)) < 2:
        return [call() for call in calls]
    from concurrent.futures import ThreadPoolExecutor

    turn = Lock()

    def in_turn(call: Callable[[], T]) -> T:
        _turn.set(turn)
        with turn:
            progress.check()
            return call()

    with ThreadPoolExecutor(min(threads(), len(calls))) as pool, progress.in_background():
        futures = [pool.submit(copy_context().run, in_turn, call) for call in calls]
        return [future.result() for future in futures]


@contextmanager
def out_of_turn() -> Iterator[None]:
    """Let another of the calls that run `side_by_side` go on during this block, which must share nothing with it."""
    if turn := _turn.get():
        turn.release()
    try:
        yield
    finally:
        if turn:
            turn.acquire()
