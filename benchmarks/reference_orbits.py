"""The reference-orbit method: how its cost grows with the subintervals, and the paper's examples against gto-geo-1N."""

import tracemalloc

from harness import EXAMPLES, process, seconds, show, solve_command

import trajopt

PAPER = ("circles-20", "circles-200", "high-inclination", "partly-given", "escape", "from-equator", "horizontal")
SCALED = "reference-high-inclination"
SEGMENTS = 5000


def solve_cost(segments: int) -> tuple[float, float]:
    """Seconds, and peak megabytes of arrays and Python objects, of a solve without the start of the process."""
    problem = trajopt.load_scenario(EXAMPLES / f"{SCALED}.toml")
    taken = seconds(lambda: trajopt.solve(problem, segments=segments), repeats=2)
    tracemalloc.start()
    trajopt.solve(problem, segments=segments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak / 2**20


if __name__ == "__main__":
    # Processes come first: a child's peak memory starts from what its parent held.
    baseline = process(solve_command("gto-geo-1N"))
    for name in PAPER:
        ours = process(solve_command(f"reference-{name}"))
        show(f"reference-{name} against gto-geo-1N, whole process", ours.seconds, baseline.seconds, "s", 1)
    what = f"{10 * SEGMENTS} subintervals against {SEGMENTS}"
    many, few = (process(solve_command(SCALED, "--set", f"options.segments={n}"), 1) for n in (10 * SEGMENTS, SEGMENTS))
    show(f"{what}, memory of the process", many.megabytes, few.megabytes, "MB", 12)
    (many_s, many_megabytes), (few_s, few_megabytes) = solve_cost(10 * SEGMENTS), solve_cost(SEGMENTS)
    show(f"{what}, time of the solve", many_s, few_s, "s", 12)
    show(f"{what}, arrays of the solve", many_megabytes, few_megabytes, "MB", 12)
