"""What a refusal past each limit costs, and how reading, checking and exporting grow with the size of a result."""

import os
import sys
import tempfile
from pathlib import Path

from harness import EXAMPLES, Cost, process, show

USUAL_REVOLUTIONS = 300
PIECES_PER_REVOLUTION = 48
TRAJOPT = [sys.executable, "-m", "trajopt"]
EXPECTING_REFUSAL = ["sh", "-c", '"$@"; test $? = 2', "sh", *TRAJOPT]


def refusals(folder: Path) -> None:
    """Against a Hohmann solve, the least that the command line does."""
    (large := folder / "large").touch()
    os.truncate(large, 10**10)
    (deep := folder / "deep.toml").write_text("a = " + "[" * 900_000)
    (dotted := folder / "dotted.toml").write_text("a" + ".a" * 450_000 + " = 1")
    spiral, hohmann = EXAMPLES / "hill-leo-geo.toml", EXAMPLES / "hohmann-plane-split.toml"
    commands: dict[str, list[str | Path]] = {
        "a scenario of 10 GB": ["solve", large],
        "a result of 10 GB": ["validate", large],
        "brackets 900,000 deep": ["solve", deep],
        "a key of 450,000 parts": ["solve", dotted],
        "an endless spiral": ["solve", spiral, "--set", "spacecraft.accel_m_s2=1e-9"],
        "a billion segments": ["solve", spiral, "--set", "options.segments=1000000000"],
        "a billion cases": ["sweep", hohmann, "--vary", "initial.i_deg=0:1:1000000000", "--output", folder / "t.csv"],
    }
    baseline = process([*TRAJOPT, "solve", hohmann])
    for what, words in commands.items():
        compare(f"refusing {what}", process([*EXPECTING_REFUSAL, *words]), baseline, 2)


def store_spiral(revolutions: int, path: Path) -> None:
    """A steering table as fine as collocation's, under a thrust so weak that every revolution costs the same."""
    import numpy as np

    import trajopt
    from trajopt.mission.method import Design
    from trajopt.problems import Raising
    from trajopt.results.summary import summarise
    from trajopt.results.validation import validate_trajectory

    orbit = trajopt.Orbit(radius_km=7000)
    duration_s = revolutions * 2 * np.pi * np.sqrt(7000**3 / trajopt.Body().mu_km3_s2)
    problem = Raising(initial=orbit, spacecraft=trajopt.Spacecraft(accel_m_s2=1e-6), time_of_flight_s=duration_s)
    pieces = revolutions * PIECES_PER_REVOLUTION
    phase = 2 * np.pi * (np.arange(pieces)[:, None] + [0, 0.5, 1]) / PIECES_PER_REVOLUTION
    steering = np.stack([0.1 * np.sin(phase), np.cos(0.1 * np.cos(phase)), 0.3 * np.cos(phase)], axis=-1)
    arc = trajopt.ThrustArc(np.linspace(0, duration_s, pieces + 1), steering)
    flight = problem.fly(plan := trajopt.Plan(*problem.initial_state(), [arc]))
    summary = summarise(problem, flight, {})
    trajopt.Solution(problem, "collocation", summary, validate_trajectory(problem, flight), 0.0, Design(plan)).save(
        path
    )


def growth(folder: Path) -> None:
    paths = [folder / "usual.json", folder / "tenfold.json"]
    for path, factor in zip(paths, (1, 10), strict=True):
        process([sys.executable, __file__, str(factor * USUAL_REVOLUTIONS), path], repeats=1)
    show("result file, ten times the revolutions", *(path.stat().st_size / 1e6 for path in paths[::-1]), "MB", 12)
    commands: list[list[str | Path]] = [["validate"], ["export", "--output", folder / "flight.csv"]]
    for words in commands:
        usual, tenfold = (process([*TRAJOPT, *words, path], repeats=1) for path in paths)
        compare(f"{words[0]}, ten times the revolutions", tenfold, usual, 12)


def compare(what: str, ours: Cost, baseline: Cost, most: float) -> None:
    show(f"{what}: CPU time", ours.cpu_seconds, baseline.cpu_seconds, "s", most)
    show(f"{what}: memory", ours.megabytes, baseline.megabytes, "MB", most)


if __name__ == "__main__":
    if len(sys.argv) > 1:  # in a process of its own, as a child's peak memory starts from its parent's
        store_spiral(int(sys.argv[1]), Path(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            refusals(Path(scratch))
            growth(Path(scratch))
