"""The time limit and the progress line of the running solve, held in a context variable that any loop can reach."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace

from trajopt.base.errors import NoSolution, OutOfTime


@dataclass
class _Monitor:
    limit_s: float = math.inf
    deadline: float = math.inf
    listener: Callable[[str], None] | None = None
    stage: str = ""


_current: ContextVar[_Monitor | None] = ContextVar("monitor", default=None)


@contextmanager
def monitor_solve(limit_s: float | None, listener: Callable[[str], None] | None) -> Iterator[None]:
    """Run a solve under a time limit, and send its progress to `listener`. Overrunning raises `NoSolution`.

    A solve inside another keeps the outer listener, and the earlier of the two deadlines.
    """
    outer, limit = _current.get() or _Monitor(), limit_s or math.inf
    deadline = time.monotonic() + limit
    if outer.deadline < deadline:
        limit, deadline = outer.limit_s, outer.deadline
    token = _current.set(_Monitor(limit, deadline, listener or outer.listener))
    try:
        yield
    except OutOfTime as error:
        raise NoSolution(str(error)) from None
    finally:
        _current.reset(token)


@contextmanager
def in_background() -> Iterator[None]:
    """Work that is begun in this block keeps the time limit but reports nothing, and is stopped when the block ends."""
    monitor = replace(_current.get() or _Monitor(), listener=None)
    token = _current.set(monitor)
    try:
        yield
    finally:
        monitor.deadline = -math.inf
        _current.reset(token)


@contextmanager
def for_share_of_time(share: float) -> Iterator[None]:
    """End the block quietly after this share of the time that is left. It is for work that keeps its best so far."""
    outer, now = _current.get() or _Monitor(), time.monotonic()
    token = _current.set(replace(outer, deadline=now + share * (outer.deadline - now)))
    try:
        with suppress(OutOfTime):
            yield
    finally:
        _current.reset(token)


def time_left_s() -> float:
    return (_current.get() or _Monitor()).deadline - time.monotonic()


def stage(text: str) -> None:
    """Say what the solve is doing now."""
    if monitor := _current.get():
        monitor.stage = text
    check("")


def check(detail: str | None = None) -> None:
    """Raise `OutOfTime` past the time limit, and report any `detail`. Every loop that can run long calls this."""
    if (monitor := _current.get()) is None:
        return
    if time.monotonic() > monitor.deadline:
        during = f" during: {monitor.stage}" if monitor.stage else ""
        raise OutOfTime(f"options.max_wall_time_s: stopped after {monitor.limit_s:g} s{during}; allow more time")
    if monitor.listener and detail is not None:
        monitor.listener(", ".join(part for part in (monitor.stage, detail) if part))
