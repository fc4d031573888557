"""Goddard's rocket and the Delta III, warm, against yapss and ASSET.

    python benchmarks/phases.py YAPSS_PYTHON [ASSET_PYTHON]

Ours includes tracing the classes, the guess, refining the mesh and the flight. Neither peer flies its answer, and both
are told the three arcs of Goddard's thrust, which ours has to find. Every answer is within 1e-7 of the optimum.
"""

import json
import sys
from functools import partial
from pathlib import Path

from harness import EXAMPLES, process, seconds, show

import trajopt
from trajopt.io.registry import load_file

OPTIMA, ACCURACY = {"goddard": 18550.871864, "delta_iii": 7529.712269}, 1e-7
_SHARE = 0.5  # of yapss's time: the most that is aimed for


def main(yapss: str, asset: str | None = None) -> None:
    for name, optimum in OPTIMA.items():
        load_file(EXAMPLES / "phases" / f"{name}.py")
        solve = partial(trajopt.solve, trajopt.load_scenario(EXAMPLES / "phases" / f"{name}.toml"))
        if abs(solve().summary["objective"] / optimum - 1) > ACCURACY:
            sys.exit(f"{name} missed its optimum")
        ours = seconds(solve, 7)
        for peer, python, most in (("yapss", yapss, _SHARE), ("ASSET", asset, float("inf"))):
            script = Path(__file__).parent / "peers" / f"{peer.lower()}_phases.py"
            lines = (
                process([python, script, name, str(optimum), str(ACCURACY)], 1).output.splitlines() if python else []
            )
            for mesh, time_s in json.loads(lines[-1]).items() if lines else ():
                show(f"{name}, against {peer} on {mesh}", ours, time_s, "s", most)


if __name__ == "__main__":
    main(*sys.argv[1:])
