"""The Q-law against pyqlaw on Petropoulos's case A: the time to solve, warm, and the time of flight.

    python benchmarks/qlaw.py [PYTHON]

PYTHON is an interpreter that has pyqlaw installed; by default it is this one. Our time includes building the law,
trying final approaches and propagating the answer. Both stop within 0.001 of the target in a (relative) and in e.
"""

import json
import sys
from pathlib import Path

from harness import EXAMPLES, process, seconds, show, solve_command

_SPEED_UP = 20  # the least factor by which our warm solve has to beat pyqlaw's
_CASE = "qlaw-case-a"


def run_peer(case: dict[str, float]) -> None:
    """Time pyqlaw with its own defaults, in canonical units of the target's radius. The first solve warms it."""
    import numpy as np
    import pyqlaw

    length, mass = case["target_a_km"], case["mass_kg"]
    unit_s = (length**3 / case["mu"]) ** 0.5
    thrust = case["thrust_N"] / 1e3 / mass / (length / unit_s**2)
    flow = thrust / (case["exhaust_km_s"] * unit_s / length)
    # It is singular where an angle is zero or on its target, even one of no weight, so these are set a little off.
    start = np.array([case["a_km"] / length, case["e"], case["i"], 1e-3, 1e-3, 0.0])
    target = np.array([1.0, case["target_e"], 0.1, 0.1, 0.1])
    min_radius = case["min_radius_km"] / length
    law = pyqlaw.QLaw(rpmin=min_radius, elements_type="keplerian", use_sundman=True, verbosity=0)

    def solve() -> None:
        law.set_problem(start, target, 1.0, thrust, flow, tf_max=30 * 86400 / unit_s, woe=[1.0, 1.0, 0.0, 0.0, 0.0])
        law.solve()

    solve()
    warm = seconds(solve, repeats=2)
    if law.exitcode <= 0:
        raise RuntimeError(f"pyqlaw did not arrive: exit code {law.exitcode}")
    end = law.states[-1]
    miss = max(abs(end[0] - 1), abs(end[1] - case["target_e"]))
    print(json.dumps({"warm_s": warm, "days": law.times[-1] * unit_s / 86400, "miss": miss, "steps": len(law.times)}))


def main(peer_python: str) -> None:
    import trajopt

    problem = trajopt.load_scenario(EXAMPLES / f"{_CASE}.toml")
    start, craft = problem.initial.elements(problem.body), problem.spacecraft
    case = {"mu": problem.mu, "min_radius_km": problem.min_radius_km, "a_km": start.a, "e": start.e, "i": start.i}
    case |= {"target_a_km": problem.target.a_km, "target_e": problem.target.e}
    case |= {"mass_kg": craft.mass_kg, "thrust_N": craft.thrust_N, "exhaust_km_s": craft.exhaust_km_s}
    run = process([peer_python, Path(__file__), "--peer", json.dumps(case)], repeats=1)
    peer = json.loads(run.output.strip().splitlines()[-1])

    ours = trajopt.solve(problem)
    warm = seconds(lambda: trajopt.solve(problem), repeats=5)
    show(f"{_CASE}, warm, against pyqlaw", warm, peer["warm_s"], "s", 1 / _SPEED_UP)
    show(f"{_CASE}, whole command, against pyqlaw warm", process(solve_command(_CASE)).seconds, peer["warm_s"], "s", 1)
    show(f"{_CASE}, time of flight, against pyqlaw", ours.summary["time_of_flight_s"] / 86400, peer["days"], "days", 1)
    print(f"\nMiss: ours {ours.validation.miss:.2g}, flown; pyqlaw's {peer['miss']:.2g}, in {peer['steps']} steps.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--peer"]:
        run_peer(json.loads(sys.argv[2]))
    else:
        main(sys.argv[1] if len(sys.argv) > 1 else sys.executable)
