"""What third bodies, drag and sunlight cost in time, and how often seeded requests under them are solved.

    python benchmarks/forces.py [COUNT [SEED]]

The time is that of whole processes. Each request is a climb, or a transfer about the Sun, under a random choice of
forces and engine. One in three is solved again for the least fuel. One that is refused for its drag is not counted.
"""

import sys
import time
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from harness import process, show, solve_command

import trajopt
from trajopt.problems import Insertion

_EXAMPLE, _MOST, _RUNS = "leo-geo-eclipses", 2, 3
_ADDED = ("forces.third_bodies=sun,moon", "forces.drag=true", "forces.radiation_pressure=true")
_SURFACES = ("spacecraft.drag_area_m2=30", "spacecraft.radiation_area_m2=40")
_MAX_SECONDS = 120  # for one solve


def cost_in_time() -> None:
    settings = [word for change in (*_ADDED, *_SURFACES) for word in ("--set", change)]
    runs = [[process(solve_command(_EXAMPLE, *words), 1) for words in (settings, [])] for _ in range(_RUNS)]
    added, plain = map(min, zip(*runs, strict=True))
    show(
        f"{_EXAMPLE} with the Sun, the Moon, drag and sunlight, against without",
        added.seconds,
        plain.seconds,
        "s",
        _MOST,
    )


def about_the_earth(rng: np.random.Generator) -> dict[str, Any]:
    is_low = rng.random() < 0.5
    low_km = rng.uniform(250, 600) if is_low else rng.uniform(15_000, 50_000)
    high_km = low_km + rng.uniform(10, 500) if is_low else low_km * rng.uniform(1.1, 3)
    i_deg, zonals, mass_kg = rng.uniform(0, 100), int(rng.choice([0, 2, 4])), rng.uniform(50, 1000)
    speeds = np.sqrt(398600 / (6378 + np.array([low_km, high_km])))
    seconds = np.exp(rng.uniform(np.log(5), np.log(200))) * 2 * np.pi * (6378 + low_km) / speeds[0]
    thrust_N = 1e3 * mass_kg * (speeds[0] - speeds[1]) / seconds
    craft = {"mass_kg": mass_kg, "isp_s": 1600, "thrust_N": thrust_N}
    if rng.random() < 0.3:
        craft = craft | {"thrust_N": None, "power_kW": thrust_N * 15.7, "efficiency": 0.5, "power_source": "solar"}
    craft |= {
        "drag_area_m2": mass_kg * rng.uniform(0.003, 0.05),
        "radiation_area_m2": mass_kg * rng.uniform(0.005, 0.3),
    }
    forces = {"zonals": zonals, "third_bodies": ["moon", "sun"][: rng.integers(3)], "drag": bool(is_low)}
    forces |= {key: bool(rng.random() < 0.5) for key in ("radiation_pressure", "eclipses")}
    mean = {"mean": True} if zonals else {}
    target = {"altitude_km": high_km} | (
        {"i_deg": i_deg + rng.uniform(0, 0.2 if is_low else 8)} if rng.random() < 0.5 else {}
    )
    initial = {"altitude_km": low_km, "i_deg": i_deg, "raan_deg": rng.uniform(0, 360)}
    forces |= {"shadow": str(rng.choice(["cylinder", "cone"]))}
    return {"initial": initial | mean, "target": target | mean, "spacecraft": craft, "forces": forces}


def about_the_sun(rng: np.random.Generator) -> dict[str, Any]:
    name, most_kW = [("NSTAR", 2.6), ("NEXT", 7.4), ("BPT-4000", 4.8)][rng.integers(3)]
    count = int(rng.integers(1, 4))
    craft = {"thruster": name, "thrusters": count, "power_kW": most_kW * count * rng.uniform(0.8, 2.5)}
    craft |= {"power_source": "solar", "bus_power_kW": rng.uniform(0, 0.3), "duty_cycle": 0.9}
    craft |= {"mass_kg": count * most_kW * rng.uniform(80, 250)}
    target = {
        "a_au": rng.choice([0.72, 1.52, rng.uniform(1.1, 2)]),
        "e": rng.uniform(0, 0.15),
        "i_deg": rng.uniform(0, 5),
    }
    forces = {"third_bodies": ["jupiter"][: rng.integers(2)]}
    return {
        "body": {"name": "sun"},
        "initial": {"a_au": 1, "e": 0},
        "target": target,
        "spacecraft": craft,
        "forces": forces,
    }


def request(seed: int, number: int) -> tuple[Insertion, float | None]:
    """A least-time problem, and perhaps the multiple of that time in which to use the least fuel."""
    rng = np.random.default_rng([seed, number])
    keys = about_the_sun(rng) if rng.random() < 0.3 else about_the_earth(rng)
    epoch = datetime(2027, 1, 1, tzinfo=UTC) + timedelta(days=rng.uniform(0, 3000))
    return Insertion(**keys, epoch=epoch), rng.uniform(1.15, 1.6) if number % 3 == 0 else None


def main(count: int = 0, seed: int = 2026) -> None:
    if not count:
        cost_in_time()
        return
    times, failed = [], 0
    for number in range(count):
        began = time.perf_counter()
        try:
            problem, spare = request(seed, number)
            solution = trajopt.solve(problem, max_wall_time_s=_MAX_SECONDS)
            if spare:
                seconds = spare * solution.summary["time_of_flight_s"]
                solution = trajopt.solve(solution.problem.replace(max_time_of_flight_s=seconds))
        except (trajopt.InputError, trajopt.NoSolution) as error:
            failed += getattr(error, "key", "") != "forces.drag"
            print(number, f"not solved after {time.perf_counter() - began:.1f} s: {error}", flush=True)
        else:
            times.append(time.perf_counter() - began)
            print(number, f"{solution.summary['revolutions']:.1f} revolutions in {times[-1]:.1f} s", flush=True)
    print(f"| {len(times)} of {len(times) + failed} | {np.median(times):.1f} s | {max(times):.1f} s |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
