"""Where the cases of a sweep run: on this machine's cores or on a Dask cluster, and always in a child process."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from trajopt.base.cluster import connect, dask_module
from trajopt.base.concurrency import cores
from trajopt.base.errors import NoSolution
from trajopt.studies.cases import Case, Outcome, crashed, solve_case
from trajopt.studies.processes import Crash, Pool

MAX_WORKERS = 1024  # each takes a thread of the parent process
_NO_WORKERS_S = 120.0  # long enough for a cluster to replace its workers
_RECOUNT_S = 2.0  # between requests for the size of the cluster
_ON_THIS_WORKER = Pool()  # used only inside a Dask worker


class Executor(NamedTuple):
    """Somewhere to run cases."""

    submit: Callable[[Case], Future[Outcome]]
    capacity: Callable[[], int]  # how many cases it can run at once, now


def _run(case: Case, pool: Pool = _ON_THIS_WORKER) -> Outcome:
    """Solve a case in a child process. If it fails from its neighbour's solution, solve it again with no guess."""
    try:
        outcome = pool.call(solve_case, case)
    except Crash as crash:
        outcome = crashed(str(crash))
    return _run(case._replace(guess=None), pool) if case.guess and not outcome.solved else outcome


@contextmanager
def local_executor(workers: int | None) -> Iterator[Executor]:
    """Run cases on this machine: each thread waits on one child process."""
    capacity, pool = workers or cores(), Pool()
    with ThreadPoolExecutor(capacity) as threads:
        try:
            yield Executor(lambda case: threads.submit(_run, case, pool), lambda: capacity)
        finally:
            pool.close()


@contextmanager
def dask_executor(scheduler: Any, workers: int | None) -> Iterator[Executor]:
    """Run cases on the Dask cluster of an address or a client. Dask itself reruns the case of a lost worker."""
    distributed = dask_module()
    with ExitStack() as stack:
        client = scheduler if isinstance(scheduler, distributed.Client) else stack.enter_context(connect(scheduler))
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


@contextmanager
def _cluster_errors() -> Iterator[None]:
    """Turn any error into advice about the cluster. A case's own errors come back as rows, and never get here."""
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".strip(": ")
        advice = "check that it runs, with trajopt on every worker, and run the sweep again to resume"
        raise NoSolution(f"the Dask cluster failed ({cause:.200}); {advice}") from None


class _ThreadCounter:
    """Counts the threads of a cluster's workers, which come and go, and gives up if there are none for long."""

    def __init__(self, client: Any, max_threads: int) -> None:
        self._client, self._max_threads = client, max_threads
        self._threads = 0
        self._last_count_s = self._last_nonzero_s = time.monotonic()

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
