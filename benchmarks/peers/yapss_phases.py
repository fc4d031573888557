"""yapss 0.2.3 on its own example of a case: as it comes, and on the quickest of many meshes that is accurate enough.

Prints the seconds of each, warm, as JSON. Finding that mesh is not counted, which favours yapss.
"""

import json
import sys
import time

from yapss.examples import delta_iii_ascent, goddard_problem_3_phase

EXAMPLES = {"goddard": goddard_problem_3_phase, "delta_iii": delta_iii_ascent}
MESHES = [(segments, points) for segments in (1, 2, 3, 5) for points in (4, 5, 6, 8, 10)]


def run(name: str, mesh: tuple[int, int] | None) -> tuple[float, float]:
    began = time.perf_counter()
    problem = EXAMPLES[name].setup()
    problem.ipopt_options.print_level, problem.ipopt_options.sb = 0, "yes"
    for phase in problem.mesh.phase if mesh else ():
        phase.collocation_points, phase.fraction = mesh[0] * (mesh[1],), mesh[0] * (1 / mesh[0],)
    objective = problem.solve().objective
    return time.perf_counter() - began, objective


def main(name: str, optimum: float, accuracy: float) -> None:
    own = min(run(name, None)[0] for _ in range(5))
    trials = {mesh: run(name, mesh) for mesh in MESHES}
    best = min((mesh for mesh in MESHES if abs(trials[mesh][1] / optimum - 1) <= accuracy), key=trials.__getitem__)
    tuned = min(run(name, best)[0] for _ in range(7))
    print(json.dumps({"its own mesh": own, "a tuned mesh of {} × {} points".format(*best): tuned}))


if __name__ == "__main__":
    main(sys.argv[1], *map(float, sys.argv[2:]))
