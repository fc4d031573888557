"""fcmaes 2.1.0 on one of its GTOP problems, by the coordinated retry that its manual recommends for them.

    python fcmaes_gtop.py PROBLEM GOAL CAP_S WORKERS

Prints the seconds and the best value. fcmaes takes no seed, so each run is a new draw.
"""

import sys
import threading
import time

from fcmaes import advretry, astro
from fcmaes.optimizer import de_cma

RETRIES, CHECK_INTERVAL = 100_000, 100


def main(name: str, goal: str, cap_s: str, workers: str) -> None:
    problem = getattr(astro, name)()
    store = advretry.Store(problem.fun, problem.bounds, 50, CHECK_INTERVAL, num_retries=RETRIES)
    began, found = time.perf_counter(), []

    def watch() -> None:
        while store.get_y_best() > float(goal) and time.perf_counter() - began < float(cap_s):
            time.sleep(0.05)
        found.extend([time.perf_counter() - began, store.get_y_best()])
        store.count_runs.value = RETRIES  # each worker stops after its current retry

    (watcher := threading.Thread(target=watch)).start()
    advretry.retry(store, de_cma(1500).minimize, workers=int(workers), stop_fitness=float(goal))
    watcher.join()
    print(*found)


if __name__ == "__main__":
    main(*sys.argv[1:])
