"""What J2 costs the default method: each raising under J2 against the same one about a point mass, warm.

    python benchmarks/oblateness.py [REVOLUTIONS ...]

A small satellite climbs from 550 km at 53° for about 10, 100 and 500 revolutions, unless others are given.
"""

import math
import sys
from collections.abc import Iterator
from functools import partial

from harness import seconds, show

import trajopt
from trajopt import Body
from trajopt.problems import Insertion, Raising

_MOST = 2.5  # the time under J2 over the time about a point mass
_SIZES = (10, 100, 500)
_CRAFT = {"mass_kg": 250.0, "thrust_N": 0.04, "isp_s": 1600.0}
_ALTITUDE_KM, _I_DEG = 550.0, 53.0


def raisings(revolutions: int) -> Iterator[tuple[str, Insertion | Raising]]:
    """Three ways to ask for a climb of about so many revolutions, each about a point mass."""
    earth = Body("earth")
    radius = earth.radius_km + _ALTITUDE_KM
    speed = math.sqrt(earth.mu_km3_s2 / radius)
    duration_s = revolutions * math.tau * radius / speed
    final_speed = speed - _CRAFT["thrust_N"] / _CRAFT["mass_kg"] / 1e3 * duration_s
    target = {"radius_km": earth.mu_km3_s2 / final_speed**2, "i_deg": _I_DEG}
    initial, mean = {"radius_km": radius, "i_deg": _I_DEG}, {"mean": True}
    yield "to a mean orbit", Insertion(initial=initial | mean, target=target | mean, spacecraft=_CRAFT)
    yield "to an osculating orbit", Insertion(initial=initial, target=target, spacecraft=_CRAFT)
    yield "in a fixed time", Raising(initial=initial, spacecraft=_CRAFT, time_of_flight_s=duration_s)


def warm_seconds(problem: Insertion | Raising) -> float:
    """The quickest of five solves, of which the first builds what the others reuse."""
    return seconds(partial(trajopt.solve, problem), repeats=5)


def main(sizes: list[int]) -> None:
    for revolutions in sizes or _SIZES:
        for name, problem in raisings(revolutions):
            what = f"raising {name} under J2, {revolutions} revolutions, against a point mass"
            try:
                show(what, warm_seconds(problem.replace(forces={"zonals": 2})), warm_seconds(problem), "s", _MOST)
            except trajopt.NoSolution as error:
                print(f"| {what} | failed: {str(error).splitlines()[0]} | | | {_MOST:g} (not met) |", flush=True)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]])
