"""How far GMAT and Orekit end from the flight as a spiral grows. It needs the tools that .ci/tools installs."""

import sys
import tempfile
from pathlib import Path

from harness import seconds, show

import trajopt
from trajopt.problems import Insertion

TESTS = Path(__file__).parent.parent / "tests"
sys.path += [str(TESTS), str(TESTS / "tools")]

import outside  # noqa: E402
from handmade import flown, gaps  # noqa: E402

REVOLUTION_ACCEL_M_S2 = 0.367  # over the number of revolutions, from 7000 km to the geostationary orbit


def spiral(revolutions: int, zonals: int) -> trajopt.Solution:
    problem = Insertion(
        initial=trajopt.Orbit(radius_km=7000, i_deg=28.5),
        target=trajopt.Orbit(radius_km=42164, i_deg=0),
        spacecraft=trajopt.Spacecraft(mass_kg=1000, isp_s=3000, accel_m_s2=REVOLUTION_ACCEL_M_S2 / revolutions),
        forces=trajopt.Forces(zonals=zonals),
        epoch="2030-01-01",
    )
    return trajopt.solve(problem, "qlaw" if zonals else "edelbaum")


def main(folder: Path) -> None:
    print("| revolutions | gravity | script | GMAT: position, velocity | Orekit: position, velocity |")
    for revolutions, zonals in ((50, 0), (200, 0), (1000, 0), (50, 2), (200, 2), (600, 2)):
        solution = spiral(revolutions, zonals)
        problem, flight = solution.problem, solution.trajectory
        solution.export(script := folder / "spiral.script")
        solution.export(opm := folder / "spiral.opm")
        (arrival,) = outside.orekit_dates(solution, [flight.duration_s])
        orekit = outside.orekit_flies(opm, arrival, problem.force_model.zonals, problem.body.radius_km)
        ends = (gaps(end[0], flown(solution, flight.duration_s)) for end in (outside.run_gmat(script), orekit))
        cells = " | ".join(f"{position:.0e}, {velocity:.0e}" for position, velocity in ends)
        size = f"{script.stat().st_size / 1e6:.1f} MB"
        print(f"| {flight.revolutions:.0f} | {'J2' if zonals else 'point mass'} | {size} | {cells} |", flush=True)
    solution = spiral(200, 0)
    table = seconds(lambda: solution.export(folder / "spiral.csv"), 1)
    for ending in ("oem", "opm", "bsp", "e", "script"):
        path = folder / f"spiral.{ending}"
        cost = seconds(lambda path=path: solution.export(path), 1)  # type: ignore[misc]
        show(f"200 revolutions as .{ending}, against the CSV", cost, table, "s", 5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
