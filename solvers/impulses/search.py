"""From each of several starts, add and move impulses as the primer vector says, and keep the cheapest."""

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
from trajopt.solvers.impulses.refinement import LocalOptimizer, LocalOptimum
from trajopt.solvers.impulses.sequence import ImpulseSequence, ScaledProblem
from trajopt.solvers.parametric import optimality_notes

_STARTS = {1: 6, 2: 5}  # by the number of Lambert arcs in each
_PEAKS = 3  # places tried for a new impulse before a start is given up
_TRIAL_SHARES = {False: 1e-2, True: 1e-4}  # the first size of a new impulse over the whole cost: boldly, then gently
_GAIN = 1e-6  # the least share of the cost that is worth another impulse
_EARLIER = 0.1  # canonical time by which an arrival is a different one, and not the same one less well converged
_ON_THE_FLOOR = 1e-6  # canonical height within which the path touches it
_UNDER_THE_ENDS = 1e-7  # the floor gives way by this much to an end that lies on it, to leave IPOPT an interior
_THERE_ALREADY = 1e-10  # a relative miss that is rounding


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
    duration_s = problem.window_s
    start, end = problem.initial_state(), problem.target_state(duration_s)
    if max(state_misses(*kepler(*start, duration_s, problem.mu), *end).values()) < _THERE_ALREADY:
        legs = [Coast(duration_s)] if problem.fixed_time_s else []
        return Design(Plan(*start, legs), notes=["The spacecraft is on the target's path already."])
    search = _Search(problem, options)
    best = search.best()
    notes = optimality_notes(best.result)
    verdict = search.primer(best.sequence)
    if not verdict.optimal and best.sequence.lowest < search.scaled.floor + _ON_THE_FLOOR:
        notes.append("The path touches min_altitude_km. Lawden's conditions ignore that limit, so they need not hold.")
    elif len(best.sequence.impulses) == problem.max_impulses and verdict.max > 1 + TOLERANCE:
        notes.append("Another impulse would save Δv: raise max_impulses.")
    plan = search.plan(best.sequence, to_the_end=problem.fixed_time_s is not None)
    return Design(plan, notes=notes, attempts=search.attempts, nlp=best.result)


class _Search:
    def __init__(self, problem: RendezvousProblem, options: NlpOptions) -> None:
        self._problem, self._options = problem, options
        start, end = problem.initial_state(), problem.target_state(problem.window_s)
        self._units = units = Units(float(norm(start[0])), problem.mu)
        start, end = ((r / units.length_km, v / units.speed_km_s) for r, v in (start, end))
        if norm(end[0]) * units.length_km < problem.min_radius_km * (1 - _UNDER_THE_ENDS):
            raise NoSolution("the target is below min_altitude_km at the time of arrival; change the time of flight")
        floor = min(problem.min_radius_km / units.length_km, min(1.0, float(norm(end[0]))) * (1 - _UNDER_THE_ENDS))
        self.scaled = ScaledProblem(start, end, problem.window_s / units.time_s, floor, problem.free_departure)
        self.attempts: list[dict[str, Any]] = []

    def best(self) -> LocalOptimum:
        progress.stage("searching Lambert arcs")
        most = self._problem.max_impulses
        starts = [
            guess
            for arcs, count in _STARTS.items()
            if arcs < most
            for guess in initial_guesses(self.scaled, arcs, count)
        ]
        optimizer = LocalOptimizer(self.scaled, min((guess.cost for guess in starts), default=1.0), self._options.ipopt)
        best, visited = None, list[float]()
        for n, guess in enumerate(starts, 1):
            progress.stage(f"start {n} of {len(starts)}")
            found = self._descend(optimizer, guess, visited)
            self._record(guess, found)
            if found is not None and (best is None or _better(found, best)):
                best = found
        if best is None:
            raise NoSolution(
                f"no path of at most {most} impulses was found that stays above min_altitude_km; "
                "allow more time or more impulses"
            )
        return optimizer.drop_short_end_coasts(best)

    def _descend(self, optimizer: LocalOptimizer, guess: ImpulseSequence, visited: list[float]) -> LocalOptimum | None:
        """Stops where Lawden's conditions hold, nothing more is gained, or an earlier start has passed."""
        found = optimizer(guess)
        for _ in range(2 * self._problem.max_impulses):
            if found is None or any(abs(cost / found.sequence.cost - 1) < _GAIN for cost in visited):
                break
            visited.append(found.sequence.cost)
            better = (trial for trial in self._trials(optimizer, found.sequence) if trial and _better(trial, found))
            if (step := next(better, None)) is None:
                break
            found = step
        return found

    def _trials(self, optimizer: LocalOptimizer, sequence: ImpulseSequence) -> Iterator[LocalOptimum | None]:
        """With an impulse more; or, where that is one too many, with it in place of one of the two smallest."""
        for (gently, share), (time, direction) in product(_TRIAL_SHARES.items(), self._places(sequence)):
            trial = optimizer(sequence.with_impulse(time, share * sequence.cost * direction), gently)
            if trial is None or len(trial.sequence.impulses) <= self._problem.max_impulses:
                yield trial
                continue
            yield from (optimizer(trial.sequence.without(n)) for n in np.argsort(trial.sequence.sizes)[:2])
            return

    def _places(self, sequence: ImpulseSequence) -> list[tuple[float, Array]]:
        """The highest peaks of the primer above 1. The floor upsets the primer, so on it each coast is tried too."""
        found = self.primer(sequence)
        size, times = found.magnitude, found.t_s / self._units.time_s
        padded = np.pad(size, 1)
        peaks = np.flatnonzero((size >= padded[:-2]) & (size > padded[2:]) & (size > 1 + TOLERANCE))
        rows = peaks[np.argsort(-size[peaks])][:_PEAKS].tolist()
        _, _, durations, lowest = sequence.coasts
        if sequence.lowest < self.scaled.floor + _ON_THE_FLOOR:
            middles = (np.cumsum(durations) - durations / 2)[np.argsort(lowest)]
            rows += np.abs(times - middles[:_PEAKS, None]).argmin(axis=1).tolist()
        return [(float(np.clip(times[n], 0, self.scaled.duration)), unit(found.vector[n])) for n in rows if size[n]]

    def primer(self, sequence: ImpulseSequence) -> Primer:
        trajectory = self._problem.fly(self.plan(sequence, to_the_end=True))
        return primer(trajectory, self._problem.mu, free_departure=self.scaled.free_departure)

    def plan(self, sequence: ImpulseSequence, to_the_end: bool) -> Plan:
        units, (r, v, _, _), window_s = self._units, sequence.coasts, self._problem.window_s
        times_s = np.minimum(sequence.times * units.time_s, window_s)
        if not sequence.anomalies[-1]:
            times_s[-1] = window_s
        legs: list[Leg] = []
        for wait_s, impulse in zip(np.diff(times_s, prepend=0.0), sequence.impulses, strict=True):
            legs += [Coast(wait_s)] if wait_s else []
            legs.append(Impulse(impulse * units.speed_km_s, "local"))
        if to_the_end and times_s[-1] < window_s:
            legs.append(Coast(window_s - times_s[-1]))
        return Plan(r[0] * units.length_km, v[0] * units.speed_km_s, legs)

    def _record(self, guess: ImpulseSequence, found: LocalOptimum | None) -> None:
        speed = self._units.speed_km_s
        row: dict[str, Any] = {"start_impulses": len(guess.impulses), "start_delta_v_km_s": guess.cost * speed}
        row["impulses"] = found and len(found.sequence.impulses)
        row["delta_v_km_s"] = found and found.sequence.cost * speed
        self.attempts.append(row)


def _better(one: LocalOptimum, other: LocalOptimum) -> bool:
    """Cheaper; or as cheap, with fewer impulses or else an earlier arrival."""
    new, old = one.sequence, other.sequence
    neater = (len(new.impulses), new.times[-1] + _EARLIER) < (len(old.impulses), old.times[-1])
    return new.cost < old.cost * (1 + _GAIN if neater else 1 - _GAIN)
