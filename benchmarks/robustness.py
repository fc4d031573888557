"""How many seeded random transfers the collocation method solves on its defaults.

    python benchmarks/robustness.py [COUNT [SEED]]

Every solution is flown once more, from its exported rows, by equations that are not the product's.
"""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.linalg import norm

import trajopt
from trajopt import Body, Orbit, Solution, Spacecraft
from trajopt.problems import Insertion, Rendezvous

MAX_SECONDS = 120  # for one case
UNEXPLAINED = 5e-3  # of the Δv: what joining the rows' thrust by straight lines may leave over


def orbit(rng: np.random.Generator, periapsis_km: float, i_deg: float, raan_deg: float) -> dict[str, float]:
    e = 0.0 if rng.random() < 0.25 else rng.uniform(0, 0.8)
    angles = {"i_deg": i_deg, "raan_deg": raan_deg % 360, "argp_deg": rng.uniform(0, 360)}
    return {"a_km": periapsis_km / (1 - e), "e": e} | angles


def rough_delta_v(start: dict[str, float], end: dict[str, float], mu: float) -> float:
    """Edelbaum's, with a term for the eccentricity: only to choose a thrust that gives about the wanted revolutions."""
    v0, v1 = np.sqrt(mu / start["a_km"]), np.sqrt(mu / end["a_km"])
    turn = min(np.pi / 2 * np.radians(abs(start["i_deg"] - end["i_deg"]) + 5), np.pi)
    shape = 0.65 * np.sqrt(v0 * v1) * max(start["e"], end["e"])
    return float(np.sqrt(v0**2 + v1**2 - 2 * v0 * v1 * np.cos(turn) + shape**2))


def transfer(rng: np.random.Generator) -> Insertion | Rendezvous:
    """Up or down by as much as 4 times, from any inclination; the plane turns by up to 30°, or in a fifth 90°."""
    body = Body("sun" if rng.random() < 0.3 else "earth")
    lowest = 7e7 if body.name == "sun" else 6900.0
    sizes = rng.permutation(lowest * rng.uniform(1, 1.5) * np.array([1, rng.uniform(1.1, 4)]))
    i_deg, raan_deg = rng.choice([0, 180, *rng.uniform(0, 180, 6)]), rng.uniform(0, 360)
    turn = rng.uniform(-1, 1) * (90 if rng.random() < 0.2 else 30)
    start = orbit(rng, sizes[0], i_deg, raan_deg)
    end = orbit(rng, sizes[1], float(np.clip(i_deg + turn, 0, 180)), raan_deg + rng.uniform(-15, 15))
    delta_v, revolutions = rough_delta_v(start, end, body.mu_km3_s2), np.exp(rng.uniform(0, np.log(200)))
    seconds = revolutions * 2 * np.pi * np.sqrt(np.sqrt(start["a_km"] * end["a_km"]) ** 3 / body.mu_km3_s2)
    accel, isp_s = 1e3 * delta_v / seconds, rng.uniform(1500, 4000) * (2 if body.name == "sun" else 1)
    engine = {"accel_m_s2": accel} if rng.random() < 0.25 else {"thrust_N": 1000 * accel}
    keys: dict[str, Any] = {"body": body, "spacecraft": Spacecraft(mass_kg=1000, isp_s=isp_s, **engine)}
    keys["initial"] = Orbit(**start, true_anomaly_deg=rng.uniform(0, 360))
    if rng.random() < 0.2:
        return Rendezvous(target=Orbit(**end, true_anomaly_deg=rng.uniform(0, 360)), **keys)
    stated = [("a_km", "e"), ("a_km", "e", "i_deg"), tuple(end), tuple(end)][rng.integers(4)]
    return Insertion(target=Orbit(**{key: end[key] for key in stated}), **keys)


def cases(count: int, seed: int) -> Iterator[tuple[Insertion | Rendezvous, float | None]]:
    """Each problem, and for every other one the multiple of its least time in which to use the least fuel."""
    for n in range(count):
        rng = np.random.default_rng([seed, n])
        yield transfer(rng), rng.uniform(1.1, 2) if n % 2 else None


def solve(problem: Insertion | Rendezvous, spare: float | None) -> Solution:
    solution = trajopt.solve(problem, max_wall_time_s=MAX_SECONDS)
    if spare is None:
        return solution
    seconds = spare * solution.summary["time_of_flight_s"]
    return trajopt.solve(problem.replace(time_of_flight_s=seconds), max_wall_time_s=MAX_SECONDS)


def is_refuted(solution: Solution) -> bool:
    """Whether the rows break Newton's law, overdraw the engine, or end off the target when the plan is flown afresh."""
    rows, mu = solution.trajectory.rows(), solution.problem.mu
    y, dt, parts = np.hstack([rows.r_km, rows.v_km_s])[:-1], np.diff(rows.t_s)[:, None], 8

    def step(y: np.ndarray, share: float) -> np.ndarray:
        thrust = rows.thrust_km_s2[:-1] + share / parts * np.diff(rows.thrust_km_s2, axis=0)
        return dt / parts * np.hstack([y[:, 3:], thrust - mu * y[:, :3] / norm(y[:, :3], axis=1, keepdims=True) ** 3])

    for n in range(parts):
        a = step(y, n)
        b = step(y + a / 2, n + 0.5)
        c = step(y + b / 2, n + 0.5)
        y = y + (a + 2 * b + 2 * c + step(y + c, n + 1)) / 6
    stray = norm(y[:, 3:] - rows.v_km_s[1:], axis=1).sum() / solution.summary["delta_v_km_s"]
    throttle = norm(rows.thrust_km_s2, axis=1) / solution.problem.spacecraft.max_accel_km_s2(rows.mass_kg)
    return stray > UNEXPLAINED or throttle.max() > 1 + 1e-9 or not solution.validate().passed


def main(count: int = 100, seed: int = 2026) -> None:
    solved, refuted, times = 0, 0, []
    for n, (problem, spare) in enumerate(cases(count, seed)):
        began = time.perf_counter()
        try:
            solution = solve(problem, spare)
        except (trajopt.NoSolution, trajopt.InputError) as error:
            outcome = f"FAILED: {error}"
        else:
            times.append(time.perf_counter() - began)
            solved, refuted = solved + 1, refuted + is_refuted(solution)
            outcome = f"{solution.summary['revolutions']:.1f} revolutions in {times[-1]:.1f} s"
        print(n, problem.name, problem.body.name, "fuel" if spare else "time", outcome, flush=True)
    print(f"{solved} of {count} solved and validated; {refuted} refuted by their flight")
    print(f"median {np.median(times):.1f} s, longest {max(times):.1f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
