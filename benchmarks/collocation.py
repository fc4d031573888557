"""Collocation against asset-asrl, and its growth with revolutions and forces. Each figure is of a whole process.

    python benchmarks/collocation.py PYTHON [quick]

PYTHON is an interpreter that has asset-asrl 0.5.1 installed; `quick` stops after the two short cases. Our time includes
finding a guess, refining the mesh, flying the answer and, in the long cases, writing it. ASSET's is one solve on a
fixed mesh that was tuned for the case; the scripts in peers/ say how.

ASSET's import spins until the wall clock's next whole second, so its time depends on when it is started: run back to
back it takes exactly one second. The short cases are therefore started at even steps through the second, in turn with
ours. The mean is what a user meets, and ASSET's quickest is what it would take without that wait.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import mean
from typing import Any

from harness import Cost, process, show, solve_command

_PEERS = Path(__file__).parent / "peers"
_STARTS = 20
_MAX_MEGABYTES = 2e9 / 2**20  # 2 GB


def solved(case: str) -> tuple[Cost, dict[str, Any]]:
    """The cost of one solve, and the summary in its result file."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.json"
        cost = process(solve_command(case, "--output", result), repeats=1)
        return cost, json.loads(result.read_bytes())["summary"]


def started_at(share: float, command: Sequence[str | Path]) -> Cost:
    time.sleep((share - time.time()) % 1)
    return process(command, repeats=1)


def against_asset(case: str, peer_python: str, script: str) -> list[float]:
    """Show one short case beside ASSET, and return ASSET's times."""
    commands = solve_command(case), [peer_python, _PEERS / script]
    runs = [[started_at(n / _STARTS, command).seconds for command in commands] for n in range(_STARTS)]
    ours, peer = map(list, zip(*runs, strict=True))
    show(f"{case}, against ASSET: means", mean(ours), mean(peer), "s", 1.5)
    show(f"{case}, against ASSET: quickest runs", min(ours), min(peer), "s", 1.5)
    return peer


def long_cases(asset_gto_geo: list[float]) -> None:
    one_newton, _ = solved("gto-geo-1N")
    tenth, tenth_summary = solved("gto-geo-0p1N")
    show("gto-geo-0p1N, against gto-geo-1N", tenth.seconds, one_newton.seconds, "s", 12)
    show("gto-geo-0p1N, against ASSET's mean on gto-geo-10N", tenth.seconds, mean(asset_gto_geo), "s", 30)
    show("gto-geo-0p1N, against ASSET's quickest on gto-geo-10N", tenth.seconds, min(asset_gto_geo), "s", 30)

    spiral, spiral_summary = solved("leo-geo-electric")
    show("leo-geo-electric, memory, against 2 GB", spiral.megabytes, _MAX_MEGABYTES, "MB", 1)
    spiral_turns, tenth_turns = spiral_summary["revolutions"], tenth_summary["revolutions"]
    what = f"leo-geo-electric, each of {spiral_turns:.0f} revolutions, against gto-geo-0p1N's {tenth_turns:.0f}"
    show(what, 1e3 * spiral.seconds / spiral_turns, 1e3 * tenth.seconds / tenth_turns, "ms", 2)

    shadowed, _ = solved("leo-geo-eclipses")
    show("leo-geo-eclipses, against leo-geo-electric", shadowed.seconds, spiral.seconds, "s", 4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", metavar="PYTHON")
    parser.add_argument("quick", nargs="?", choices=["quick"])
    arguments = parser.parse_args()

    asset_gto_geo = against_asset("gto-geo-10N", arguments.python, "asset_gto_geo.py")
    against_asset("earth-mars-fuel", arguments.python, "asset_earth_mars.py")
    if not arguments.quick:
        long_cases(asset_gto_geo)


if __name__ == "__main__":
    main()
