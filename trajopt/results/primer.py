"""Lawden's primer vector test of an impulsive trajectory: whether other impulses could cost less, and what to change.

`primer_history` computes the primer p, and this module measures the necessary conditions on it: p is the unit vector of
each impulse (alignment), its rate is continuous (continuity), |p| never passes 1 (magnitude), |p| is stationary at each
impulse whose time is free (slope), and the Hamiltonian is zero on an end orbit whose point is free (phase).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.problem import Problem
from trajopt.propagation.trajectory import Burn, Trajectory
from trajopt.results.primer_history import EndConditions, PrimerFit, fit_primer, movable

TOLERANCE = 1e-4  # on each condition: an optimum is flat, so what is left to gain goes as the square of this
_MIN_IMPULSE_SHARE = 1e-6  # of the whole Δv: a smaller impulse is an optimiser's zero, and has no direction
_MIN_IMPULSE_OVER_SPEED = 1e-11  # a smaller impulse is rounding
_ROUNDING = 1e-9
_ALTITUDE_MARGIN = 1e-6  # relative height above `min_altitude_km` within which the path touches it
_CONDITIONS = ("alignment", "continuity", "magnitude", "slope", "phase")
_OTHER_ADVICE = {
    "alignment": "Turn the impulses, as by sharing the plane change differently: no primer lies along them all.",
    "continuity": "Move the impulses between the first and the last: the primer's rate jumps at them.",
    "phase": "Change the time between the impulses, and with it where the transfer leaves or joins an orbit.",
}
_ALTITUDE_ADVICE = "The path touches min_altitude_km, which this advice ignores: it may be the best that keeps above."


@dataclass(frozen=True, eq=False)
class Primer:
    """The primer vector p along a trajectory, and the verdict on it.

    Where time is free, the history runs a revolution past the impulses at each end, so `t_s` may be negative.
    """

    t_s: Array
    """The times of the history, in which each impulse's comes twice."""
    vector: Array
    """The primer vector in the scenario's frame, with a row for each of `t_s`."""
    rate_per_s: Array
    """Its time derivative, with a row for each of `t_s`."""
    impulse_times_s: Array
    """The times of the impulses that are large enough to have a direction."""
    conditions: Mapping[str, float]
    """The violation of each of Lawden's conditions, by name."""
    advice: Sequence[str]
    """Sentences on what to change in order to spend less Δv."""

    @property
    def optimal(self) -> bool:
        """Whether Lawden's conditions hold. They are necessary, and say nothing of a quite different transfer."""
        return all(size <= TOLERANCE for size in self.conditions.values())

    @property
    def magnitude(self) -> Array:
        """|p| at each of `t_s`."""
        return norm(self.vector, axis=1)

    @property
    def slope_per_s(self) -> Array:
        """The rate of |p|."""
        return np.vecdot(self.vector, self.rate_per_s) / np.maximum(self.magnitude, _ROUNDING)

    @property
    def max(self) -> float:
        """The peak of |p|, which is at most 1 on an optimal trajectory."""
        return float(self.magnitude.max())

    @property
    def max_time_s(self) -> float:
        """The time of that peak."""
        return float(self.t_s[self.magnitude.argmax()])

    @property
    def max_vector(self) -> Array:
        """Where |p| passes 1, a small impulse along this at `max_time_s` saves (|p| − 1) times its own size."""
        return self.vector[self.magnitude.argmax()]

    @property
    def end_slopes_per_s(self) -> tuple[float, float]:
        """The rate of |p| at the first and the last impulse. Delaying either saves its Δv times this each second."""
        if not len(self.impulse_times_s):
            return 0.0, 0.0
        first, last = self.slope_per_s[np.searchsorted(self.t_s, self.impulse_times_s[[0, -1]], "right") - 1]
        return float(first), float(last)


def primer(
    trajectory: Trajectory,
    mu: float,
    free_time: bool = False,
    *,
    free_departure: bool = False,
    free_arrival: bool = False,
    floor_km: float = 0.0,
) -> Primer:
    """Compute and test the primer of a two-body trajectory of coasts and impulses.

    By default the trajectory joins two fixed states in a fixed time. `free_time` lets it start sooner and end later;
    `free_departure` and `free_arrival` let it start and end anywhere on its initial and final orbits. An end orbit that
    dips below the radius `floor_km` is examined only as far as the trajectory follows it.
    """
    if not _is_impulsive(trajectory):
        raise InputError("the primer vector is for a flight of coasts and impulses alone")
    if not (burns := _significant_burns(trajectory.burns)):
        ends = np.array([0.0, trajectory.duration_s])
        return Primer(ends, np.zeros((2, 3)), np.zeros((2, 3)), np.zeros(0), dict.fromkeys(_CONDITIONS, 0.0), ())
    free = EndConditions(free_time, free_departure, free_arrival, floor_km)
    found = fit_primer(burns, trajectory.duration_s, mu, free)
    slopes = _usable_slopes(found.slopes, movable(burns, trajectory.duration_s, free_time, mu), burns, trajectory)
    excess = np.maximum(norm(found.states[:, :3], axis=1) - 1, 0.0)
    residuals = found.misalignments, found.jumps, excess, slopes, found.hamiltonians[[free_departure, free_arrival]]
    conditions = {name: float(np.abs(rest).max(initial=0.0)) for name, rest in zip(_CONDITIONS, residuals, strict=True)}
    times = np.array([burn.t_s for burn in burns])
    advice = [*_timing_advice(slopes), *_impulse_advice(found, burns)]
    advice += [text for name, text in _OTHER_ADVICE.items() if conditions[name] > TOLERANCE]
    if advice and trajectory.lowest_radius_km < floor_km * (1 + _ALTITUDE_MARGIN):
        advice.append(_ALTITUDE_ADVICE)
    return Primer(found.t_s, found.states[:, :3], found.states[:, 3:], times, conditions, tuple(advice))


def primer_of(problem: Problem, trajectory: Trajectory) -> Primer | None:
    """The primer under the problem's own end conditions, or `None` unless it is an impulsive two-body transfer."""
    if isinstance(problem, LowThrustProblem) or problem.force_model.keys or not _is_impulsive(trajectory):
        return None
    wanted = problem.misses(trajectory)
    to_a_point = "position" in wanted
    if to_a_point and "velocity" not in wanted:  # an intercept joins no orbit
        return None
    # Further revolutions are not on offer to a rendezvous in a window, or to a transfer that has used up its time.
    latest = problem.max_time_s
    limited = latest is not None and (to_a_point or trajectory.duration_s > latest * (1 - TOLERANCE))
    free_time = problem.fixed_time_s is None and not limited
    free_arrival = not problem.overrides("misses")  # a user's own misses may depend on the point of arrival
    return primer(
        trajectory,
        problem.mu,
        free_time,
        free_departure=problem.free_departure,
        free_arrival=free_arrival,
        floor_km=problem.min_radius_km,
    )


def _is_impulsive(trajectory: Trajectory) -> bool:
    impulsive = sum(float(burn.after.delta_v_km_s - burn.before.delta_v_km_s) for burn in trajectory.burns)
    no_thrust = math.isclose(impulsive, trajectory.final.delta_v_km_s, rel_tol=_ROUNDING)
    return no_thrust and set(trajectory.breaks_s) <= {burn.t_s for burn in trajectory.burns}


def _significant_burns(burns: Sequence[Burn]) -> list[Burn]:
    """Merge the impulses that share a time, and drop those too small to have a direction."""
    joined: dict[float, Burn] = {}
    for burn in burns:
        joined[burn.t_s] = Burn(joined.get(burn.t_s, burn).before, burn.after)
    merged = list(joined.values())
    sizes = np.array([norm(burn.delta_v_km_s) for burn in merged])
    speeds = np.array([norm(burn.before.v_km_s) for burn in merged])
    thresholds = np.maximum(_MIN_IMPULSE_SHARE * sizes.sum(), _MIN_IMPULSE_OVER_SPEED * speeds)
    return [merged[n] for n in np.flatnonzero(sizes > thresholds)]


def _usable_slopes(slopes: Array, free: NDArray[np.bool_], burns: Sequence[Burn], trajectory: Trajectory) -> Array:
    """The steeper slope of |p| at each impulse, or 0 where it points out of the time allowed."""
    steeper = np.where(np.abs(slopes[:, 0]) > np.abs(slopes[:, 1]), slopes[:, 0], slopes[:, 1])
    inwards = np.array([trajectory.duration_s / 2 - burn.t_s for burn in burns])
    return np.where(free | (steeper * inwards > 0), steeper, 0.0)


def _timing_advice(slopes: Array) -> list[str]:
    advice = []
    for n in np.flatnonzero(np.abs(slopes) > TOLERANCE):
        later = slopes[n] > 0
        if n == 0:
            advice.append("Coast first: make the first impulse later." if later else "Make the first impulse earlier.")
        elif n == len(slopes) - 1:
            advice.append("Make the last impulse later." if later else "Arrive earlier, and coast at the end.")
        else:
            advice.append(f"Make impulse {n + 1} {'later' if later else 'earlier'}.")
    return advice


def _impulse_advice(found: PrimerFit, burns: Sequence[Burn]) -> list[str]:
    size = norm(found.states[:, :3], axis=1)
    top = int(size.argmax())
    t_s, first, last = found.t_s[top], burns[0].t_s, burns[-1].t_s
    if size[top] <= 1 + TOLERANCE or t_s in (burn.t_s for burn in burns):
        return []
    where = f"at {t_s:.6g} s"
    if t_s < first:
        where = f"on the initial orbit, {first - t_s:.6g} s before the first"
    elif t_s > last:
        where = f"on the final orbit, {t_s - last:.6g} s after the last"
    return [f"Add an impulse {where}, where the primer reaches {size[top]:.5g}."]
