"""ESA's GTOP problems through the public API, beside fcmaes on the same cores.

    python benchmarks/gtop.py PYTHON [FIRST_SEED [CAP_S [PROBLEM ...]]]

PYTHON has fcmaes. Each side gets five seeds of each problem, and has to come within 0.5% of the best known value. Our
time is that of a whole solve with its flight. A run of fcmaes ends as soon as it is that near, or else at the cap.
"""

import statistics
import sys
import time
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from harness import process
from numpy.typing import NDArray

import trajopt
from trajopt.base.concurrency import threads
from trajopt.problems import Interplanetary

HERE = Path(__file__).parent
GTOP = tomllib.loads((HERE / "gtop.toml").read_text(encoding="utf-8"))
MU_KM3_S2, AU_KM, DAY_0 = 1.32712428e11, 149597870.66, datetime(2000, 1, 1, tzinfo=UTC)
SEEDS, NEAR = 5, 1.005


class Gtop(Interplanetary):
    """Each planet is on the ellipse of its elements at the date."""

    def ephemeris(self, name: str, days: NDArray[np.float64]) -> NDArray[np.float64] | None:
        if name not in GTOP["elements"]:
            return None
        a_au, e, *angles = np.polynomial.polynomial.polyval(
            (days + 36525.5) / 36525, np.array(GTOP["elements"][name]).T
        )
        a, (i, node, argument, mean) = a_au * AU_KM, np.radians(angles)
        anomaly = mean.copy()
        for _ in range(12):
            anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        ascending = np.stack([np.cos(node), np.sin(node), 0 * node])
        beyond = np.stack([-np.sin(node) * np.cos(i), np.cos(node) * np.cos(i), np.sin(i)])
        x = ascending * np.cos(argument) + beyond * np.sin(argument)
        y = (beyond * np.cos(argument) - ascending * np.sin(argument)) * np.sqrt(1 - e * e)
        cos, sin = np.cos(anomaly), np.sin(anomaly)
        return np.vstack(
            [a * ((cos - e) * x + sin * y), np.sqrt(MU_KM3_S2 / a) / (1 - e * cos) * (cos * y - sin * x)]
        ).T


def problem_of(case: dict[str, Any]) -> Gtop:
    origin, *places = ({"name": name} | GTOP["bodies"][name] for name in case["sequence"])
    burns = case["deep_space_burns"]
    legs = [
        {"to": place, "min_days": least, "max_days": most, "deep_space_burns": burns}
        for place, (least, most) in zip(places, case["leg_days"], strict=True)
    ]
    for leg, altitude_km in zip(legs, case["min_altitudes_km"], strict=False):
        leg |= {"min_altitude_km": altitude_km, "powered": not burns}
    earliest, latest = (DAY_0 + timedelta(days) for days in case["window"])
    launch = {"planet": origin, "earliest": earliest, "latest": latest, "max_c3_km2_s2": case["free_c3_km2_s2"]}
    return Gtop(body={"name": "sun", "mu_km3_s2": MU_KM3_S2}, launch=launch, legs=legs, arrival=case["arrival"])


def ours(case: dict[str, Any], seed: int) -> tuple[float, float]:
    began = time.perf_counter()
    cost = trajopt.solve(problem_of(case), seed=seed).summary["delta_v_km_s"]
    return time.perf_counter() - began, cost


def theirs(python: str, name: str, goal: float, cap_s: float) -> tuple[float, float]:
    command = [python, HERE / "peers" / "fcmaes_gtop.py", name, *map(str, (goal, cap_s, threads()))]
    seconds, cost = map(float, process(command, repeats=1).output.split()[-2:])
    return seconds, cost


def main(python: str, first_seed: str = "0", cap_s: str = "120", *names: str) -> None:
    print("| problem | best known | our costs | near | our median | fcmaes near | its median | ratio |")
    for name in names or GTOP["problems"]:
        case = GTOP["problems"][name]
        goal = NEAR * case["best_km_s"]
        own = [ours(case, int(first_seed) + number) for number in range(SEEDS)]
        peer = [theirs(python, name, goal, float(cap_s)) for _ in range(SEEDS)]
        near, peer_near = (sum(cost <= goal for _, cost in runs) for runs in (own, peer))
        seconds, peer_seconds = (statistics.median(seconds for seconds, _ in runs) for runs in (own, peer))
        over, under = ("over ", "under ") if peer_near <= SEEDS // 2 else ("", "")
        costs = f"{min(cost for _, cost in own):.4f} to {max(cost for _, cost in own):.4f}"
        cells = [name, case["best_km_s"], costs, f"{near} of {SEEDS}", f"{seconds:.1f} s", f"{peer_near} of {SEEDS}"]
        cells += [f"{over}{peer_seconds:.0f} s", f"{under}{seconds / peer_seconds:.2g}"]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
