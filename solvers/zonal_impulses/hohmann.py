"""The method `ipopt` of `Hohmann` and `BiElliptic`, which under the zonal harmonics starts from two-body transfers.

The planes and the apsides turn during the transfer, so no line through the body serves every impulse. The angle of
each coast is therefore optimised too. The first impulse still falls within the first revolution.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import NoSolution
from trajopt.base.maths import TAU
from trajopt.mission.method import Design, NlpOptions
from trajopt.mission.problem import Problem, target_misses
from trajopt.propagation.plan import Coast, Impulse, Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.geometry.burn_points import closed_elements, rank_candidates, select_best
from trajopt.solvers.geometry.transfer_geometry import TransferGeometry, find_geometries, nearest_plane
from trajopt.solvers.parametric import method_with_zonals
from trajopt.solvers.zonal_impulses.correction import corrected
from trajopt.solvers.zonal_impulses.model import LONGITUDE
from trajopt.solvers.zonal_impulses.program import Optimizer
from trajopt.solvers.zonal_impulses.search import cheapest
from trajopt.solvers.zonal_impulses.transfer import (
    NO_PRIMER,
    FreeDeparture,
    OrbitTarget,
    Sequence,
    Transfer,
    closed_state,
    model_between,
)

_GEOMETRIES = 4  # the cheapest two-body transfers that are tried
# The best of them is also tried from this many points of the orbit. Between near circles it is the short-period motion
# that decides where to burn, and two-body motion knows nothing of that.
_POINTS = 8
_MISS_EPS = 1e-10  # a relative miss that is rounding error


def design(problem: Problem, options: NlpOptions) -> Design:
    """Optimise from each start on mean elements, and correct the cheapest result that is not too low."""
    via_km = [problem.via_radius_km] if hasattr(problem, "via_radius_km") else []
    if not via_km and _miss(problem, problem.fly(Plan(*problem.initial_state()))) < _MISS_EPS:
        return Design(Plan(*problem.initial_state(), [Coast(0.0), Impulse(np.zeros(3))] * 2))
    geometries = rank_candidates(find_geometries(problem, problem.target_elements, via_km))
    best_two_body = select_best(problem, geometries)  # it refuses limits that leave no transfer of half a turn
    geometries = [best_two_body, *(one for one in geometries if one is not best_two_body)]
    transfer = _transfer(problem, best_two_body, via_km)
    optimizer = Optimizer(transfer, options.ipopt)
    found, too_low = list(map(optimizer.solve, _guesses(transfer, geometries))), []
    while (best := cheapest(found)) is not None:
        flown = corrected(problem, optimizer, best, lambda trajectory: _miss(problem, trajectory))
        if (lowest_km := flown.trajectory.lowest_radius_km) >= problem.min_radius_km * (1 - problem.tolerance):
            return Design(flown.plan, notes=[NO_PRIMER], trajectory=flown.trajectory, nlp=flown.solution.result)
        too_low.append(lowest_km - problem.body.radius_km)
        found.remove(best)
    if too_low:
        reason = f"the path falls to an altitude of {max(too_low):.6g} km under the zonals"
        raise NoSolution(f"{reason}, below min_altitude_km = {problem.min_altitude_km:g}")
    advice = "allow more than max_time_of_flight does" if problem.max_time_s else "use impulsive-rendezvous"
    raise NoSolution(f"no transfer with about half a turn between its impulses was found under the zonals; {advice}")


def _miss(problem: Problem, trajectory: Trajectory) -> float:
    end = trajectory.final
    return max(target_misses(problem, trajectory.duration_s, end.r_km, end.v_km_s).values())


def _transfer(problem: Problem, two_body: TransferGeometry, via_km: list[float]) -> Transfer:
    start, end = problem.initial_state(), closed_elements(problem, "target")
    plane = nearest_plane(closed_elements(problem, "initial"), problem.target_elements)
    model = model_between(problem, start, (plane[:, 0], plane[:, 1]))
    units, stated = model.units, problem.target_elements
    elements = replace(TargetElements(p=end.p, e=end.e), i=stated.i, raan=stated.raan, argp=stated.argp)
    node_rate, apsides_rate = (rate * units.time_s for rate in problem.target_precession)
    max_duration = (problem.max_time_s or math.inf) / units.time_s
    target = OrbitTarget(
        elements.scaled(units.length_km), bool(problem.target_orbit.mean), (node_rate, apsides_rate), max_duration
    )
    # The short-period motion can cost this much where two-body motion sees nothing to do.
    cost = two_body.cost_km_s / units.speed_km_s + model.radius_swing
    return Transfer(
        model,
        closed_state(problem, "initial", model, *start),
        FreeDeparture.of(problem),
        target,
        cost,
        max_end_coasts=(0.0 if problem.free_departure else math.inf, 0.0),
        max_first_angle=TAU,
        half_turns=len(via_km) + 1,
        via_radii=tuple(radius / units.length_km for radius in via_km),
    )


def _guesses(transfer: Transfer, geometries: list[TransferGeometry]) -> Iterator[Sequence]:
    model, free = transfer.model, transfer.free_departure
    starts = [(geometry, 0.0) for geometry in geometries[:_GEOMETRIES]]
    for geometry, offset in starts + [(geometries[0], TAU * n / _POINTS) for n in range(1, _POINTS)]:
        impulses = geometry.transfer.best_impulses / model.units.speed_km_s
        wait = (model.longitude_towards(transfer.start, geometry.direction) + offset - transfer.start[LONGITUDE]) % TAU
        angles = np.array([0.0 if free else wait, *[math.pi] * transfer.half_turns, 0.0])
        anomaly = free.anomaly_towards(geometry.direction) + offset if free else 0.0
        yield Sequence.flown(transfer, angles, impulses, anomaly)


METHOD = method_with_zonals(design)
