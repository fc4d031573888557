"""Collocation against asset-asrl on two short cases: as whole processes, and like for like.

    python benchmarks/collocation.py PYTHON

PYTHON is an interpreter that has asset-asrl 0.5.1 installed. ASSET solves once, on a fixed mesh that was tuned for the
case; the scripts in peers/ say how.

As a whole process, our time includes finding a guess, searching the revolutions and flying the answer. ASSET's import
spins until the wall clock's next whole second, so the processes are started at even steps through the second. The mean
is what a user meets, and ASSET's quickest is what it would take without that wait.

Like for like, both are warm, are told the revolutions, and have to come within the limits in ASSET's script. Ours is
given with its flights and corrections, and without.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple
from unittest.mock import patch

from harness import EXAMPLES, Cost, process, show, solve_command

import trajopt
from trajopt.solvers.collocation import method

_PEERS = Path(__file__).parent / "peers"
_STARTS, _ROUNDS, _WARM_SOLVES = 20, 3, 10
_TIME_WARM = """
import runpy, sys, timeit
solve = runpy.run_path(sys.argv[1])["main"]
print(min(timeit.repeat(solve, number=1, repeat=int(sys.argv[2]))))
"""


class Case(NamedTuple):
    example: str
    script: str
    revolutions: int
    figure: str
    limits: tuple[float, float]


_CASES = (
    Case("gto-geo-10N", "asset_gto_geo.py", 4, "time_of_flight_s", (84.4 * 3600, 84.75 * 3600)),
    Case("earth-mars-fuel", "asset_earth_mars.py", 0, "final_mass_kg", (603.835, 604.035)),
)


def started_at(share: float, command: Sequence[str | Path]) -> Cost:
    time.sleep((share - time.time()) % 1)
    return process(command, repeats=1)


def whole_processes(case: Case, peer_python: str) -> None:
    commands = solve_command(case.example), [peer_python, _PEERS / case.script]
    runs = [[started_at(n / _STARTS, command).seconds for command in commands] for n in range(_STARTS)]
    ours, peer = zip(*runs, strict=True)
    show(f"{case.example}, whole process, against ASSET: means", mean(ours), mean(peer), "s", 1.5)
    show(f"{case.example}, whole process, against ASSET: quickest runs", min(ours), min(peer), "s", 1.5)


def warm_solve(case: Case) -> tuple[float, float]:
    """The seconds of one solve on the coarsest mesh: in all, and without its flights and the corrections after them."""
    problem = trajopt.load_scenario(EXAMPLES / f"{case.example}.toml")
    correct_defects, flying = method.correct_defects, []

    def timed(*arguments: Any, **keywords: Any) -> Any:
        began = time.perf_counter()
        flown = correct_defects(*arguments, **keywords)
        flying.append(time.perf_counter() - began)
        return flown

    with patch.object(method, "correct_defects", timed):
        began = time.perf_counter()
        summary = trajopt.solve(problem, revolutions=case.revolutions, fineness=0.5).summary
        seconds = time.perf_counter() - began
    if not case.limits[0] <= summary[case.figure] <= case.limits[1]:
        raise RuntimeError(f"{case.example}: {case.figure} is {summary[case.figure]}, outside {case.limits}")
    return seconds, seconds - sum(flying)


def like_for_like(case: Case, peer_python: str) -> None:
    ours, peer = [], []
    for _ in range(_ROUNDS):
        ours += [warm_solve(case) for _ in range(_WARM_SOLVES)]
        printed = process([peer_python, "-c", _TIME_WARM, _PEERS / case.script, str(_WARM_SOLVES)], repeats=1).output
        peer.append(float(printed.split()[-1]))
    for what, seconds in zip(("with", "without"), zip(*ours, strict=True), strict=True):
        show(f"{case.example}, like for like, {what} the flight", 1e3 * min(seconds), 1e3 * min(peer), "ms", 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", metavar="PYTHON")
    peer_python = parser.parse_args().python
    for compare in (whole_processes, like_for_like):
        for case in _CASES:
            compare(case, peer_python)


if __name__ == "__main__":
    main()
