"""Primer-vector iteration from several starts: add an impulse where the primer exceeds 1, and refine again."""

from collections.abc import Iterator
from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.linalg import norm

from trajopt.astro.kepler import kepler
from trajopt.astro.target_elements import state_misses
from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, unit
from trajopt.base.units import Units
from trajopt.mission.method import Design, NlpOptions
from trajopt.propagation.plan import Coast, Impulse, Leg, Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.primer import TOLERANCE, Primer, primer
from trajopt.solvers.impulses.initial_guess import initial_guesses
from trajopt.solvers.impulses.refinement import BARRIER, SMALL_BARRIER, LocalOptimizer, LocalOptimum
from trajopt.solvers.impulses.sequence import ImpulseSequence, ScaledProblem
from trajopt.solvers.parametric import optimality_notes

# The number of starts with one Lambert arc and with two. One of each costs 15% more on impulses-same-circle, and
# test_a_path_that_would_cut_the_corner_is_held_on_the_floor has no solution without those of two arcs.
_STARTS = {1: 6, 2: 5}
_MAX_PEAKS = 3  # a cap on the peaks of the primer, and on the coasts, at which a new impulse is tried
# The guess of a new impulse as a share of the cost, with IPOPT's barrier parameter. The second pair is tried if the
# first gains nothing (test_a_new_impulse_that_saves_little_is_not_lost).
_NEW_IMPULSES = ((1e-2, BARRIER), (1e-4, SMALL_BARRIER))
_MIN_SAVING = 1e-6  # relative; costs that are closer are taken as equal
_MIN_TIME_GAIN = 0.1  # canonical; an arrival that is earlier by less is the same one, converged differently
_ACTIVE_HEIGHT = 1e-6  # canonical height above the least radius within which that limit is active
# Relative. The least radius is relaxed by this much where an end lies on it, to allow for rounding error and to give
# the NLP an interior (test_both_ends_may_lie_on_the_floor).
_RADIUS_MARGIN = 1e-7
_MISS_EPS = 1e-10  # a relative miss that is rounding error


class RendezvousProblem(Protocol):
    """What this method reads of the problem `ImpulsiveRendezvous`, which lies in a layer above it."""

    mu: float
    min_radius_km: float
    fixed_time_s: float | None
    window_s: float
    free_departure: bool
    max_impulses: int

    def initial_state(self) -> tuple[Array, Array]: ...
    def target_state(self, t_s: float) -> tuple[Array, Array]: ...
    def fly(self, plan: Plan) -> Trajectory: ...


def design(problem: RendezvousProblem, options: NlpOptions, guess: None) -> Design:
    """Find the cheapest sequence of impulses, and note why Lawden's conditions fail on it if they do."""
    duration_s = problem.window_s
    start, end = problem.initial_state(), problem.target_state(duration_s)
    if max(state_misses(*kepler(*start, duration_s, problem.mu), *end).values()) < _MISS_EPS:
        legs = [Coast(duration_s)] if problem.fixed_time_s else []
        return Design(Plan(*start, legs), notes=["The spacecraft is on the target's path already."])
    search = _Search(problem, start, end)
    sequence, result = search.run(options)
    notes = optimality_notes(result)
    verdict = search.primer(sequence)
    if not verdict.optimal and _touches_min_radius(sequence):
        notes.append("The path touches min_altitude_km. Lawden's conditions ignore that limit, so they need not hold.")
    elif len(sequence.impulses) == problem.max_impulses and verdict.max > 1 + TOLERANCE:
        notes.append("Another impulse would save Δv: raise max_impulses.")
    plan = search.plan(sequence, final_coast=problem.fixed_time_s is not None)
    return Design(plan, notes=notes, attempts=search.attempts, nlp=result)


class _Search:
    """The search for one problem. It converts between the problem's units and canonical ones."""

    def __init__(self, problem: RendezvousProblem, start: tuple[Array, Array], end: tuple[Array, Array]) -> None:
        if norm(end[0]) < problem.min_radius_km * (1 - _RADIUS_MARGIN):
            raise NoSolution("the target is below min_altitude_km at the time of arrival; change the time of flight")
        self._problem = problem
        self._units = units = Units(float(norm(start[0])), problem.mu)
        start, end = ((r / units.length_km, v / units.speed_km_s) for r, v in (start, end))
        lower_end = min(1.0, float(norm(end[0])))
        min_radius = min(problem.min_radius_km / units.length_km, lower_end * (1 - _RADIUS_MARGIN))
        self._scaled = ScaledProblem(start, end, problem.window_s / units.time_s, min_radius, problem.free_departure)
        self.attempts: list[dict[str, Any]] = []

    def run(self, options: NlpOptions) -> LocalOptimum:
        """Iterate from every initial guess, and return the best result."""
        progress.stage("searching Lambert arcs")
        most = self._problem.max_impulses
        guesses = [one for arcs, n in _STARTS.items() if arcs < most for one in initial_guesses(self._scaled, arcs, n)]
        optimizer = LocalOptimizer(self._scaled, min((guess.cost for guess in guesses), default=1.0), options.ipopt)
        best, visited_costs = None, list[float]()
        for n, guess in enumerate(guesses, 1):
            progress.stage(f"start {n} of {len(guesses)}")
            found = self._iterate(optimizer, guess, visited_costs)
            self._record(guess, found)
            if found is not None and (best is None or _is_better(found.sequence, best.sequence)):
                best = found
        if best is None:
            raise NoSolution(
                f"no path of at most {most} impulses was found that stays above min_altitude_km; "
                "allow more time or more impulses"
            )
        return optimizer.drop_short_end_coasts(best)

    def _iterate(self, optimizer: LocalOptimizer, guess: ImpulseSequence, visited: list[float]) -> LocalOptimum | None:
        """Add impulses until nothing more is gained, or until a cost is reached that an earlier start has `visited`."""
        found = optimizer.refine(guess)
        for _ in range(2 * self._problem.max_impulses):
            if found is None or any(abs(cost / found.sequence.cost - 1) < _MIN_SAVING for cost in visited):
                break
            visited.append(found.sequence.cost)
            trials = filter(None, self._try_new_impulses(optimizer, found.sequence))
            if (better := next((one for one in trials if _is_better(one.sequence, found.sequence)), None)) is None:
                break
            found = better
        return found

    def _try_new_impulses(self, optimizer: LocalOptimizer, sequence: ImpulseSequence) -> Iterator[LocalOptimum | None]:
        """Refine with one more impulse at each point. If that is one too many, drop either of the two smallest."""
        for (share, barrier), (time, direction) in product(_NEW_IMPULSES, self._insertion_points(sequence)):
            trial = optimizer.refine(sequence.with_impulse(time, share * sequence.cost * direction), barrier)
            if trial is None or len(trial.sequence.impulses) <= self._problem.max_impulses:
                yield trial
                continue
            for n in np.argsort(trial.sequence.magnitudes)[:2]:
                yield optimizer.refine(trial.sequence.without_impulse(n))
            return

    def _insertion_points(self, sequence: ImpulseSequence) -> list[tuple[float, Array]]:
        """The times and directions at which to try a new impulse: the highest peaks of the primer above 1.

        The primer ignores the limit on the radius. Where that is active, the middles of the lowest coasts are added,
        which saves 23% in test_a_path_that_would_cut_the_corner_is_held_on_the_floor.
        """
        history = self.primer(sequence)
        size, times = history.magnitude, history.t_s / self._units.time_s
        padded = np.pad(size, 1)
        peaks = np.flatnonzero((size >= padded[:-2]) & (size > padded[2:]) & (size > 1 + TOLERANCE))
        rows = peaks[np.argsort(-size[peaks])][:_MAX_PEAKS].tolist()
        if _touches_min_radius(sequence):
            _, _, durations, lowest = sequence.coasts
            middles = (np.cumsum(durations) - durations / 2)[np.argsort(lowest)]
            rows += np.abs(times - middles[:_MAX_PEAKS, None]).argmin(axis=1).tolist()
        return [(float(np.clip(times[n], 0, self._scaled.duration)), unit(history.vector[n])) for n in rows if size[n]]

    def primer(self, sequence: ImpulseSequence) -> Primer:
        """Propagate a sequence over the whole time, and compute its primer vector."""
        trajectory = self._problem.fly(self.plan(sequence, final_coast=True))
        return primer(trajectory, self._problem.mu, free_departure=self._scaled.free_departure)

    def plan(self, sequence: ImpulseSequence, final_coast: bool) -> Plan:
        """Convert a sequence to km and s. Without `final_coast`, the plan ends at the last impulse."""
        units, window_s = self._units, self._problem.window_s
        times_s = np.minimum(sequence.impulse_times * units.time_s, window_s)
        if not sequence.anomalies[-1]:
            times_s[-1] = window_s
        legs: list[Leg] = []
        for wait_s, impulse in zip(np.diff(times_s, prepend=0.0), sequence.impulses, strict=True):
            legs += [Coast(wait_s)] if wait_s else []
            legs.append(Impulse(impulse * units.speed_km_s, "local"))
        if final_coast and times_s[-1] < window_s:
            legs.append(Coast(window_s - times_s[-1]))
        return Plan(sequence.coasts.r[0] * units.length_km, sequence.coasts.v[0] * units.speed_km_s, legs)

    def _record(self, guess: ImpulseSequence, found: LocalOptimum | None) -> None:
        speed = self._units.speed_km_s
        row: dict[str, Any] = {"start_impulses": len(guess.impulses), "start_delta_v_km_s": guess.cost * speed}
        row["impulses"] = found and len(found.sequence.impulses)
        row["delta_v_km_s"] = found and found.sequence.cost * speed
        self.attempts.append(row)


def _touches_min_radius(sequence: ImpulseSequence) -> bool:
    return sequence.lowest < sequence.problem.min_radius + _ACTIVE_HEIGHT


def _is_better(new: ImpulseSequence, old: ImpulseSequence) -> bool:
    """Whether `new` is cheaper; or as cheap, with fewer impulses or else an earlier arrival."""
    wins_tie = (len(new.impulses), new.impulse_times[-1] + _MIN_TIME_GAIN) < (len(old.impulses), old.impulse_times[-1])
    return new.cost < old.cost * (1 + _MIN_SAVING if wins_tie else 1 - _MIN_SAVING)
