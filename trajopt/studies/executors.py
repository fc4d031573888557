"""Where the cases of a sweep run: this machine's cores, or a Dask cluster. Either way each is in a child process."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from trajopt.base.errors import InputError, NoSolution
from trajopt.studies.cases import Case, Outcome, crashed, solve_case
from trajopt.studies.processes import Crash, Pool

MAX_WORKERS = 1024
_CONNECT_S = 10.0
_NO_WORKERS_S = 120.0  # long enough for a cluster to replace its workers
_RECOUNT_S = 2.0
_ON_THIS_WORKER = Pool()  # used only inside a Dask worker


class Executor(NamedTuple):
    submit: Callable[[Case], Future[Outcome]]
    capacity: Callable[[], int]  # how many cases it can run at once, now


def _run(case: Case, pool: Pool = _ON_THIS_WORKER) -> Outcome:
    """A neighbour is only a help: a case that fails from it is tried again from nothing."""
    try:
        outcome = pool.call(solve_case, case)
    except Crash as crash:
        outcome = crashed(str(crash))
    return _run(case._replace(guess=None), pool) if case.guess and not outcome.solved else outcome


@contextmanager
def local_executor(workers: int | None) -> Iterator[Executor]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    capacity, pool = workers or cores, Pool()
    with ThreadPoolExecutor(capacity) as threads:
        try:
            yield Executor(lambda case: threads.submit(_run, case, pool), lambda: capacity)
        finally:
            pool.close()


@contextmanager
def dask_executor(scheduler: Any, workers: int | None) -> Iterator[Executor]:
    """`scheduler` is an address or a Dask client. Dask itself runs again the case of a worker that is lost."""
    try:
        import distributed
    except ImportError:
        raise InputError('needs Dask: in the project\'s folder, pip install ".[dask]"', "scheduler") from None
    with ExitStack() as stack:
        client = scheduler if isinstance(scheduler, distributed.Client) else stack.enter_context(_connect(scheduler))
        threads = ThreadPoolExecutor(MAX_WORKERS)
        running: set[Any] = set()

        def fetch(case: Case) -> Outcome:
            with _cluster_errors():
                running.add(future := client.submit(_run, case, pure=False))
                try:
                    outcome: Outcome = future.result()
                except distributed.KilledWorker:
                    outcome = crashed("every Dask worker that took it died")
                running.discard(future)
                future.release()  # or Dask would solve the case again if its worker were lost
                return outcome

        try:
            yield Executor(lambda case: threads.submit(fetch, case), _ThreadCounter(client, workers or MAX_WORKERS))
        finally:
            threads.shutdown(wait=False)
            if running and client is scheduler:  # a client that is closed takes its cases with it
                with suppress(Exception):
                    client.cancel(list(running))


def _connect(address: Any) -> Any:
    from distributed import Client

    if not isinstance(address, str) or not address.strip():
        raise InputError("should be an address such as tcp://127.0.0.1:8786, or a Dask client", "scheduler")
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {address:.100}: {error}", "scheduler") from None


@contextmanager
def _cluster_errors() -> Iterator[None]:
    """A case's own faults come back as rows, so whatever Dask raises is about the cluster."""
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".strip(": ")
        advice = "check that it runs, with trajopt on every worker, and run the sweep again to resume"
        raise NoSolution(f"the Dask cluster failed ({cause:.200}); {advice}") from None


class _ThreadCounter:
    """The threads of a cluster's workers, which come and go."""

    def __init__(self, client: Any, max_threads: int) -> None:
        self._client, self._max_threads = client, max_threads
        self._threads, self._last_count_s, self._last_nonzero_s = 0, -_RECOUNT_S, time.monotonic()

    def __call__(self) -> int:
        now = time.monotonic()
        if not self._threads or now - self._last_count_s >= _RECOUNT_S:
            with _cluster_errors():
                self._threads, self._last_count_s = sum(self._client.nthreads().values()), now
        if self._threads:
            self._last_nonzero_s = now
        elif now - self._last_nonzero_s > _NO_WORKERS_S:
            raise NoSolution(
                f"the Dask cluster has had no worker for {_NO_WORKERS_S:g} s; start one with `dask worker ADDRESS`, "
                "and run the sweep again to resume"
            )
        return min(self._threads, self._max_threads)
