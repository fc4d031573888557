"""A pool of child processes in which a crash, such as a segmentation fault in a solver, costs only one call.

The usual pools do not serve. In `concurrent.futures` and in `loky`, one dead worker fails every call in progress, and
`concurrent.futures` also imports the caller's script again. A `loky` executor for each worker would confine a crash,
but its workers would still receive the terminal's Ctrl-C, and solve on after the parent is killed.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

Result = TypeVar("Result")

_ONE_THREAD = {"TRAJOPT_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # the cores are shared out between cases instead
_MAX_CALLS = 200  # a process is then replaced, so that memory leaked by a solver cannot mount up
_IDLE_S = 30.0  # an idle process is then ended, so that none is left behind on a cluster


class Crash(Exception):
    """The process ended before it answered."""


class Pool:
    """A pool that grows to one process for each thread that is calling. A process is kept for the next call."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls: dict[subprocess.Popen[bytes], int] = {}  # made so far by each living process
        self._idle: dict[subprocess.Popen[bytes], threading.Timer] = {}
        self._closed = False

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return `function(*arguments)` from a child, or raise `Crash`. It has to be importable, and not raise."""
        child = self._take()
        assert child.stdin and child.stdout
        try:
            pickle.dump(pickle.dumps((function, arguments)), child.stdin)
            child.stdin.flush()
            result: Result = pickle.load(child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                child.wait(timeout=5)  # its own exit status says more than that of being killed
            raise Crash(_cause(self._end(child))) from None
        with self._lock:
            self._idle[child] = timer = threading.Timer(_IDLE_S, self._retire, [child])
            timer.daemon = True
            timer.start()
            self._calls[child] += 1
        return result

    def close(self) -> None:
        """End every process, busy or not."""
        with self._lock:
            self._closed = True
            for child in self._calls:
                child.kill()  # the thread that waits for a busy one closes its pipes
            idle = list(self._idle)
        for child in idle:
            self._retire(child)

    def _take(self) -> "subprocess.Popen[bytes]":
        """An idle process that is fit for another call, or else a new one."""
        while True:
            with self._lock:
                if self._closed:
                    raise Crash("the sweep was stopped")
                if not self._idle:
                    self._calls[child := _start()] = 0
                    return child
                child, timer = self._idle.popitem()
            timer.cancel()
            if child.poll() is None and self._calls[child] < _MAX_CALLS:
                return child
            self._end(child)

    def _retire(self, child: "subprocess.Popen[bytes]") -> None:
        """End a process, unless a call has taken it in the meantime."""
        with self._lock:
            timer = self._idle.pop(child, None)
        if timer:
            timer.cancel()
            self._end(child)

    def _end(self, child: "subprocess.Popen[bytes]") -> int:
        """Kill a process, close its pipes and return its exit status."""
        with suppress(OSError), child:
            child.kill()
        with self._lock:
            self._calls.pop(child, None)
        return child.wait()


def _start() -> "subprocess.Popen[bytes]":
    """Start a child in its own session, so that Ctrl-C reaches only the parent and is not recorded as a crash."""
    path = os.pathsep.join(folder or os.curdir for folder in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
        start_new_session=True,
    )


def _cause(status: int) -> str:
    if status >= 0:
        return f"its process ended with exit status {status}"
    return f"its process was ended by signal {-status} ({signal.strsignal(-status)})"


def _serve() -> None:
    """The main loop of a child: read pickled calls from standard input, and write results to standard output."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a problem prints must not mix with the answers
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    while True:
        function, arguments = pickle.loads(calls.get())
        result = function(*arguments)
        sys.stdout.flush()
        try:
            pickle.dump(result, answers)
            answers.flush()
        except OSError:
            os._exit(0)


def _listen(requests: IO[bytes], calls: "queue.SimpleQueue[bytes]") -> None:
    """Queue the parent's calls, and exit even in mid-solve when the pipe closes, as it does however the parent ends."""
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            calls.put(pickle.load(requests))
    os._exit(0)


if __name__ == "__main__":
    _serve()
