"""asset-asrl 0.5.1 on a case, on the quickest of several meshes that is accurate enough. Prints its seconds as JSON.

Both cases are scaled by hand and start from lines between their ends. Finding the mesh is not counted.
"""

import json
import math
import os
import sys
import time
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import asset
import numpy as np
from asset_asrl.OptimalControl import ODEBase

functions = asset.VectorFunctions
MESHES = [(scheme, segments) for scheme in ("LGL3", "LGL5", "LGL7") for segments in (3, 5, 8, 12, 20, 40)]


def goddard(scheme: str, segments: int) -> tuple[Any, Any]:
    """In units of 10,000 ft, 60 s and 1 slug."""
    speed, accel = 1e4 / 60, 1e4 / 3600
    h, v, m, _, thrust = functions.Arguments(5).tolist()
    drag = 5.49153484923381e-5 * speed**2 / accel * v**2 * functions.exp(-h / 2.38)
    gravity, exhaust, most = 32.174 / accel, 1580.9425279876559 / speed, 193.044 / accel
    ode = ODEBase(functions.stack([v, (thrust - drag) / m - gravity, -thrust / exhaust]), 3, 1)
    corners = [[0, 0, 3, 0], [0.5, 4.5, 1.4, 0.23], [1.2, 4.8, 1, 0.37], [1.8, 0, 1, 0.72]]
    levels = (most, most / 2, 0.0)
    phases = [
        ode.phase(scheme, np.linspace([*a, u], [*b, u]), segments)
        for a, b, u in zip(corners, corners[1:], levels, strict=False)
    ]
    phases[0].addBoundaryValue("Front", range(4), corners[0])
    phases[1].addEqualCon("Path", m * gravity - (1 + v / exhaust) * drag, range(5))
    phases[1].setControlMode("NoSpline")
    for phase, level in ((phases[0], most), (phases[2], 0.0)):
        phase.addEqualCon("Path", functions.Arguments(1)[0] - level, [4])
        phase.setControlMode("NoSpline")
    phases[2].addBoundaryValue("Back", [2], [1.0])
    phases[2].addValueObjective("Back", 0, -1.0)
    return _linked(phases, range(4)), lambda: 1e4 * phases[2].returnTraj()[-1][0]


def delta_iii(scheme: str, segments: int) -> tuple[Any, Any]:
    """In units of the Earth's radius, with mu = 1, and of the mass at lift-off."""
    metres, kg = 6378145.0, 301454.0
    speed = math.sqrt(3.986012e14 / metres)
    seconds, spin = metres / speed, np.array([0, 0, 7.29211585e-5 * metres / speed])
    pad = np.array([math.cos(math.radians(28.5)), 0, math.sin(math.radians(28.5))])
    elements = [24361140 / metres, 0.7308, *np.radians([28.5, 269.8, 130.5])]
    start = np.append(pad, np.cross(spin, pad) + 1e-9)
    end = np.array(asset.Astro.classic_to_cartesian([*elements, 0.0], 1.0))
    booster, first, second = np.array([[628500, 17010 / 75.2], [1083100, 95550 / 261], [110094, 16820 / 700]])
    times, mass, phases = np.array([0, 75.2, 150.4, 261, 961]) / seconds, 1.0, []
    for number, (engines, dropped) in enumerate(
        zip((6 * booster + first, 3 * booster + first, first, second), (13680, 6840, 8830, 0), strict=True)
    ):
        thrust, flow = engines * [seconds / speed / kg, seconds / kg]
        node = functions.Arguments(11)
        r, v, m, aim = node.head(3), node.segment(3, 3), node[6], node.tail(3)
        wind = v + r.cross(spin)
        drag = (math.pi * 1.225 * metres / kg) * functions.exp((1 - r.norm()) * (metres / 7200)) * wind.norm() * wind
        accel = (thrust * aim.normalized() - drag) / m - r.normalized_power3()
        ode = ODEBase(functions.stack([v, accel, 0 * m - flow]), 7, 3)
        span = times[number : number + 2]
        rows = np.array(
            [
                [*(start + (end - start) * t / times[-1]), mass - flow * (t - span[0]), t, 0, 1, 0]
                for t in np.linspace(*span)
            ]
        )
        rows[:, :3] *= ((1 + 0.03 * np.sqrt(rows[:, 7] / times[-1])) / np.linalg.norm(rows[:, :3], axis=1))[
            :, None
        ]  # above ground
        phases.append(phase := ode.phase(scheme, rows, segments))
        phase.setControlMode("HighestOrderSpline")
        phase.addLUNormBound("Path", [8, 9, 10], 0.5, 1.5)
        phase.addLowerNormBound("Path", [0, 1, 2], 1 - 1e-6)
        phase.addBoundaryValue("Front", [6], [mass])
        if dropped:
            phase.addBoundaryValue("Back", [7], [span[1]])
        mass = rows[-1, 6] - dropped / kg
    phases[0].addBoundaryValue("Front", [*range(6), 7], [*start, 0])
    r, v = functions.Arguments(6).tolist([(0, 3), (3, 3)])
    momentum = np.cross(end[:3], end[3:])
    eccentricity = np.cross(end[3:], momentum) - end[:3] / np.linalg.norm(end[:3])
    misses = [r.cross(v) - momentum, (v.cross(r.cross(v)) - r.normalized() - eccentricity).head(2)]
    phase.addEqualCon("Back", functions.stack(misses), range(6))
    phase.addUpperVarBound("Back", 7, times[-1], 1.0)
    phase.addValueObjective("Back", 6, -1.0)
    return _linked(phases, [*range(6), 7]), lambda: kg * phase.returnTraj()[-1][6]


def _linked(phases: list[Any], variables: Any) -> Any:
    problem = asset.OptimalControl.OptimalControlProblem()
    for phase in phases:
        problem.addPhase(phase)
    problem.addForwardLinkEqualCon(phases[0], phases[-1], list(variables))
    problem.setThreads(1, 1)
    problem.optimizer.set_OptLSMode("L1")
    problem.optimizer.set_PrintLevel(3)
    problem.optimizer.set_tols(1e-8, 1e-9, 1e-9, 1e-9)
    problem.optimizer.set_MaxIters(150)
    return problem


def run(name: str, mesh: tuple[str, int]) -> tuple[float, float]:
    began = time.perf_counter()
    problem, objective = {"goddard": goddard, "delta_iii": delta_iii}[name](*mesh)
    converged = problem.solve_optimize() == asset.Solvers.ConvergenceFlags.CONVERGED
    return time.perf_counter() - began, objective() if converged else math.nan


def main(name: str, optimum: float, accuracy: float) -> None:
    trials = {mesh: run(name, mesh) for mesh in MESHES}
    accurate = [mesh for mesh in MESHES if abs(trials[mesh][1] / optimum - 1) <= accuracy]
    if not accurate:
        sys.exit(f"ASSET missed the optimum on every mesh: {trials}")
    best = min(accurate, key=trials.__getitem__)
    print(json.dumps({"a tuned mesh of {1} {0} segments".format(*best): min(run(name, best)[0] for _ in range(7))}))


if __name__ == "__main__":
    main(sys.argv[1], *map(float, sys.argv[2:]))
