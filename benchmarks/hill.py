"""Hill segments: the paper's case 3 against collocation, growth with their number, and their cost against DOP853."""

import math

import numpy as np
from harness import EXAMPLES, process, seconds, show, solve_command
from scipy.integrate import solve_ivp

import trajopt
from trajopt.astro.elements import Equinoctial, equinoctial_to_cartesian
from trajopt.base.maths import Array
from trajopt.io.scenario import with_changes
from trajopt.solvers.hill.guess import guess_from_trajectory
from trajopt.solvers.hill.scaled_problem import scale_problem
from trajopt.solvers.hill.segment import CLOCK, Spiral, chain_segments

CASE = "hill-leo-geo-inclined"
STRONGER = {"spacecraft.accel_m_s2": 0.00981}  # ten times the paper's, for 41 revolutions
FEW, MANY = 400, 4000


def cartesian(node: Array) -> tuple[Array, Array]:
    return equinoctial_to_cartesian(Equinoctial(math.exp(node[0]), *node[1:CLOCK]), 1.0)


def integrate(spiral: Spiral, nodes: Array, accel: float) -> Array:
    """The same steering by DOP853, restarted at each jump of β, with a right-hand side in plain floats for speed."""

    def rates(t: float, state: Array, alpha: float, k: float, beta: float) -> list[float]:
        x, y, z, u, v, w = state.tolist()
        hx, hy, hz = y * w - z * v, z * u - x * w, x * v - y * u
        r, h, flat = math.hypot(x, y, z), math.hypot(hx, hy, hz), accel * math.cos(beta)
        radial = flat * math.cos(alpha - k * t) / r - r**-3
        along, normal = flat * math.sin(alpha - k * t) / (r * h), accel * math.sin(beta) / h
        ax = radial * x + along * (hy * z - hz * y) + normal * hx
        ay = radial * y + along * (hz * x - hx * z) + normal * hy
        return [u, v, w, ax, ay, radial * z + along * (hx * y - hy * x) + normal * hz]

    state = np.concatenate(cartesian(nodes[0]))
    for duration, (_, alpha, last, beta) in zip(np.diff(nodes[:, CLOCK]), spiral.steering.tolist(), strict=True):
        steering = alpha, (alpha - last) / duration, beta
        integrated = solve_ivp(
            rates, (0, duration), state, "DOP853", rtol=1e-9, atol=1e-12, args=steering, first_step=duration
        )
        state = integrated.y[:, -1]
    return state


def main() -> None:
    # Processes come first: a child's peak memory starts from what its parent held.
    hill, collocation = (process(solve_command(CASE, "--method", method), 1) for method in ("hill", "collocation"))
    show("Hill case 3 as a process, against collocation: time", hill.seconds, collocation.seconds, "s", 1)
    show("Hill case 3 as a process, against collocation: peak memory", hill.megabytes, collocation.megabytes, "MB", 1)
    settings = [word for key, value in STRONGER.items() for word in ("--set", f"{key}={value}")]
    few, many = (
        process(solve_command(CASE, *settings, "--set", f"options.segments={n}"), 1).megabytes for n in (FEW, MANY)
    )
    show(f"Hill solve, {MANY} segments against {FEW}: peak memory", many, few, "MB", 12)

    problem = with_changes(trajopt.load_scenario(EXAMPLES / f"{CASE}.toml"), STRONGER)
    few, many = (seconds(lambda n=n: trajopt.solve(problem, segments=n), 2) for n in (FEW, MANY))  # type: ignore[misc]
    show(f"Hill solve, {MANY} segments against {FEW}: time", many, few, "s", 12)

    scaled = scale_problem(problem)
    spiral = guess_from_trajectory(scaled, trajopt.solve(problem, segments=FEW).trajectory, FEW)
    nodes = chain_segments(scaled, spiral)
    ours = seconds(lambda: chain_segments(scaled, spiral), 10)
    theirs = seconds(lambda: integrate(spiral, nodes, scaled.known_accel))
    show(f"Evaluating {FEW} Hill segments against DOP853 at rtol 1e-9", 1e3 * ours, 1e3 * theirs, "ms", 1 / 20)
    radii = [np.linalg.norm(r) for r in (cartesian(nodes[-1])[0], integrate(spiral, nodes, scaled.known_accel)[:3])]
    if not math.isclose(*radii, rel_tol=0.01):
        raise RuntimeError(f"the two did not follow the same spiral: they end at radii {radii}")


if __name__ == "__main__":
    main()
