"""How often the default method equals or beats a flight that is known to exist, on seeded everyday requests.

    python benchmarks/everyday.py FAMILY [COUNT [SEED]] [--method METHOD] [--keep FOLDER]

FAMILY is one of those in families.py, or `all`. The cost is the time of flight or, where that is limited, the Δv. The
exit status is 1 unless every request holds.
"""

import argparse
import json
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

from families import FAMILIES, Request, draw

import trajopt
from trajopt.problems import Insertion

MARGIN = 0.005  # share of the witness's cost by which an answer may exceed it
MAX_SECONDS = 120  # for one request


class Outcome(NamedTuple):
    ratio: float | None  # the answer's cost over the witness's, if there is an answer
    seconds: float
    detail: str

    @property
    def verdict(self) -> str:
        return "FAILED" if self.ratio is None else "BEATEN" if self.ratio > 1 + MARGIN else "holds"


def attempt(request: Request, method: str | None) -> Outcome:
    began = time.perf_counter()
    try:
        summary = trajopt.solve(Insertion(**request.keys), method, max_wall_time_s=MAX_SECONDS).summary
    except (trajopt.NoSolution, trajopt.InputError) as error:
        return Outcome(None, time.perf_counter() - began, str(error).splitlines()[0])
    if request.is_timed:
        cost, ratio = "Δv", summary["delta_v_km_s"] / request.witness.delta_v_km_s
    else:
        cost, ratio = "time", summary["time_of_flight_s"] / request.witness.seconds
    detail = f"{ratio:.4f} of the witness's {cost}, in {summary['revolutions']:.1f} revolutions"
    return Outcome(ratio, time.perf_counter() - began, detail)


def scenario(request: Request, outcome: Outcome) -> str:
    """The request as a scenario file, headed by what the witness and the solve made of it."""
    witness = f"A known flight takes {request.witness.seconds:.7g} s and {request.witness.delta_v_km_s:.7g} km/s."
    lines = [f"# {witness}", f"# {outcome.verdict}: {outcome.detail}", 'problem = "insertion"']
    for name, value in sorted(request.keys.items(), key=lambda item: isinstance(item[1], dict)):
        heading, table = ([f"\n[{name}]"], value) if isinstance(value, dict) else ([], {name: value})
        lines += heading + [f"{key} = {json.dumps(entry)}" for key, entry in table.items()]
    return "\n".join(lines) + "\n"


def table_row(family: str, outcomes: list[Outcome]) -> str:
    """The family, how many requests hold, are beaten and fail, the worst ratio, and the median and longest times."""
    verdicts, seconds = [outcome.verdict for outcome in outcomes], [outcome.seconds for outcome in outcomes]
    worst = max((outcome.ratio for outcome in outcomes if outcome.ratio is not None), default=float("nan"))
    counts = f"{verdicts.count('holds')} of {len(outcomes)} | {verdicts.count('BEATEN')} | {verdicts.count('FAILED')}"
    return f"| {family} | {counts} | {worst:.3f} | {statistics.median(seconds):.1f} s | {max(seconds):.1f} s |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("family", choices=[*FAMILIES, "all"])
    parser.add_argument("count", nargs="?", type=int, default=40)
    parser.add_argument("seed", nargs="?", type=int, default=2026)
    parser.add_argument("--method", help="try this method in place of the default")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="write each request that does not hold there")
    arguments = parser.parse_args()
    if arguments.count < 1 or arguments.seed < 0:
        parser.error("count has to be at least 1, and seed at least 0")

    results: dict[str, list[Outcome]] = {}
    for family in FAMILIES if arguments.family == "all" else [arguments.family]:
        for number in range(arguments.count):
            request = draw(family, arguments.seed, number)
            outcome = attempt(request, arguments.method)
            results.setdefault(family, []).append(outcome)
            line = f"{family} {number} ({request.about}) {outcome.verdict} in {outcome.seconds:.1f} s: {outcome.detail}"
            print(line, flush=True)
            if arguments.keep and outcome.verdict != "holds":
                arguments.keep.mkdir(parents=True, exist_ok=True)
                path = arguments.keep / f"{family}-{arguments.seed}-{number}.toml"
                path.write_text(scenario(request, outcome), encoding="utf-8")
    print(
        "\n| family | hold | beaten | failed | worst cost over the witness's | median | longest |\n" + "|---" * 7 + "|"
    )
    print("\n".join(table_row(family, outcomes) for family, outcomes in results.items()))
    return int(any(outcome.verdict != "holds" for outcomes in results.values() for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
