"""Collocation against release a61e007, and its growth with the revolutions. Each figure is of a whole process.

    python benchmarks/release.py PYTHON [quick]

PYTHON is an interpreter that has that release installed; `quick` leaves out the cases of over 100 revolutions. The two
are run in turn, and the quickest run of each counts. Set TRAJOPT_NATIVE=0 to time an install without a compiler.
"""

import argparse
import re
import sys
from typing import NamedTuple

from harness import EXAMPLES, Cost, process, show

_MAX_LOSS = 1e-5  # the share by which an answer may be worse than the release's, which is the tolerance of a flight
_PER_REVOLUTION, _MEMORY = 1.3, 0.6
_SPIRAL, _THRUSTS_N = "leo-geo-electric", (0.85, 0.0855)  # for about 500 revolutions, and just under 5,000


class Case(NamedTuple):
    name: str
    runs: int
    most: float
    example: str = ""
    changes: tuple[str, ...] = ()


_QUICK = (
    Case("gto-geo-10N", 15, 0.6),
    Case("earth-mars-fuel", 15, 0.6),
    Case("gto-geo-1N-fuel", 5, 1 / 3, "gto-geo-1N", ("objective=fuel", "time_of_flight_h=1279")),
)
_LONG = (Case("gto-geo-0p1N", 5, 1 / 3), Case(_SPIRAL, 5, 1 / 3), Case("leo-geo-eclipses", 3, 1 / 3))


def solve(python: str, example: str, changes: tuple[str, ...]) -> Cost:
    settings = [word for change in changes for word in ("--set", change)]
    # With -P the package is the installed one, whatever the working folder holds.
    return process([python, "-P", "-m", "trajopt", "solve", EXAMPLES / f"{example}.toml", *settings], repeats=1)


def figure(cost: Cost, name: str) -> float:
    """A figure of the summary that a solve printed."""
    return float(re.findall(rf"^  {name} +(\S+)", cost.output, re.MULTILINE)[0])


def against_release(case: Case, release_python: str) -> None:
    pythons, example = (sys.executable, release_python), case.example or case.name
    runs = [[solve(python, example, case.changes) for python in pythons] for _ in range(case.runs)]
    ours, release = map(min, zip(*runs, strict=True))
    if figure(ours, "delta_v_km_s") > (1 + _MAX_LOSS) * figure(release, "delta_v_km_s"):
        raise RuntimeError(f"{case.name} is worse than the release's:\n{ours.output}\n{release.output}")
    show(f"{case.name}, against the release", ours.seconds, release.seconds, "s", round(case.most, 3))
    if case.name == _SPIRAL:
        show(f"{case.name}, peak memory, against the release", ours.megabytes, release.megabytes, "MB", _MEMORY)


def growth() -> None:
    changes = [(f"spacecraft.thrust_N={thrust}",) for thrust in _THRUSTS_N]
    runs = [[solve(sys.executable, _SPIRAL, change) for change in changes] for _ in range(3)]
    short, long = map(min, zip(*runs, strict=True))
    few, many = figure(short, "revolutions"), figure(long, "revolutions")
    what = f"{_SPIRAL}, each of {many:,.0f} revolutions against each of {few:,.0f}"
    show(what, 1e3 * long.seconds / many, 1e3 * short.seconds / few, "ms", _PER_REVOLUTION)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", metavar="PYTHON")
    parser.add_argument("quick", nargs="?", choices=["quick"])
    arguments = parser.parse_args()
    for case in _QUICK if arguments.quick else _QUICK + _LONG:
        against_release(case, arguments.python)
    if not arguments.quick:
        growth()


if __name__ == "__main__":
    main()
