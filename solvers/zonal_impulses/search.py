"""The discrete choices of a rendezvous: the whole revolutions of each coast, and the number of impulses.

The revolutions are relaxed first. Without Kepler's equation, the place of an impulse on its orbit no longer depends on
its time, so the NLP moves it freely from day to day and has few local minima. The revolutions are then rounded, and
impulses are added where the primer shows a saving.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.solvers.zonal_impulses.model import INVERSE_A, LONGITUDE
from trajopt.solvers.zonal_impulses.primer import MeanPrimer, Peak
from trajopt.solvers.zonal_impulses.program import Optimizer, Solved
from trajopt.solvers.zonal_impulses.transfer import Sequence

MIN_SAVING = 3e-4  # relative: the model's own error in an impulse is a few times this, so less is no saving
_MIN_PRIMER = 1.01  # a lower peak saves less than that
_KEPT = 3  # the cheapest different results of one step that go on to the next
_HOPELESS = 2.0  # times the cost of the cheapest, from which a result goes no further
_PEAKS = 2  # tried in turn for a new impulse
_NEW_IMPULSE = 1e-2  # the guess of a new impulse, as a share of the cost
_NEGLIGIBLE = 1e-2  # the share of the cost, or the angle to the next impulse, below which dropping an impulse is tried


class Search:
    """The steps of the search on one transfer. Each gives `None` or nothing where it finds no feasible sequence."""

    def __init__(self, optimizer: Optimizer, max_impulses: int) -> None:
        self._optimizer, self._max_impulses = optimizer, max_impulses
        self._primer = MeanPrimer(optimizer.transfer)

    def relaxed(self, guess: Sequence) -> Solved | None:
        """The best sequence near a guess if each coast could make any number of revolutions, whole or not."""
        most = TAU * np.floor(np.maximum(guess.angles, 0.0) / TAU)  # that a coast can give up
        return self._optimizer.solve(guess, {"coast_longitudes": (-math.inf, most)})

    def reduced(self, relaxed: Solved) -> list[Solved]:
        """The `relaxed` sequences that come of merging each impulse in turn, until few enough are left."""
        level = [relaxed]
        while level and len(level[0].sequence.impulses) > self._max_impulses:
            guesses = [_merged(one.sequence, n) for one in level for n in range(len(one.sequence.impulses))]
            level = different(filter(None, map(self.relaxed, guesses)))
        return level

    def rounded(self, relaxed: Sequence) -> Iterator[Sequence]:
        """Guesses with whole revolutions: the number in all is rounded to the nearer side, and then to the other."""
        transfer = self._optimizer.transfer
        behind = transfer.model.coast_defects(relaxed.starts.T, relaxed.ends.T, relaxed.durations)[LONGITUDE]
        extra, share = -np.cumsum(behind) / TAU, np.cumsum(relaxed.durations) / relaxed.durations.sum()
        fewest = np.ceil(-(relaxed.angles + _NEGLIGIBLE) / TAU)  # the turns to add that leave no coast negative
        nearer = round(extra[-1])
        for total in (nearer, nearer + (1 if extra[-1] > nearer else -1)):
            turns = np.maximum(np.diff(np.round(extra + share * (total - extra[-1])), prepend=0.0), fewest)
            turns[(turns - fewest).argmax()] -= turns.sum() - total
            angles = np.maximum(relaxed.angles + TAU * turns, 0.0)
            late = Sequence.flown(transfer, angles, relaxed.impulses, relaxed.departure_anomaly)
            impulses = relaxed.impulses + _phasing_impulses(late, relaxed.durations.sum())
            yield Sequence.flown(transfer, angles, impulses, relaxed.departure_anomaly)

    def refined(self, guess: Sequence) -> Solved | None:
        """Solve from a guess, and drop the impulses that are not needed or are more than are allowed."""
        found = self._optimizer.solve(guess)
        while found is not None and (fewer := _with_fewer_impulses(found.sequence)) is not None:
            again = self._optimizer.solve(fewer)
            if again is None or again.sequence.cost > found.sequence.cost * (1 + MIN_SAVING):
                break
            found = again
        if found is None or len(found.sequence.impulses) <= self._max_impulses:
            return found
        smallest = np.argsort(found.sequence.magnitudes)[:2]
        return cheapest([self.refined(_merged(found.sequence, n)) for n in smallest])

    def improved(self, found: Solved) -> Solved:
        """Add impulses, or exchange them, until the primer shows no saving or none comes of it."""
        for _ in range(2 * self._max_impulses):
            transfer, sequence = self._optimizer.transfer, found.sequence
            size = _NEW_IMPULSE * sequence.cost
            guesses = (
                sequence.with_impulse(transfer, peak.coast, peak.angle, size * peak.vector / peak.magnitude)
                for peak in self.peaks(found)[:_PEAKS]
            )
            trials = filter(None, map(self.refined, guesses))
            if (better := next((one for one in trials if saves(one.sequence, sequence)), None)) is None:
                break
            found = better
        return found

    def peaks(self, found: Solved) -> list[Peak]:
        """The peaks of the primer at which another impulse would save Δv, highest first."""
        return [peak for peak in self._primer.peaks(found) if peak.magnitude > _MIN_PRIMER]


def saves(new: Sequence, old: Sequence) -> bool:
    return new.cost < old.cost * (1 - MIN_SAVING)


def different(found: Iterable[Solved]) -> list[Solved]:
    """The few cheapest, without those that cost the same as another, or too much to become the best."""
    kept: list[Solved] = []
    for one in sorted(found, key=lambda one: one.sequence.cost):
        if not kept or (
            saves(kept[-1].sequence, one.sequence) and one.sequence.cost < _HOPELESS * kept[0].sequence.cost
        ):
            kept.append(one)
    return kept[:_KEPT]


def cheapest(found: list[Solved | None]) -> Solved | None:
    """The cheapest result. Among those that cost the same, it has the fewest impulses and then arrives soonest."""
    if not (feasible := [one for one in found if one is not None]):
        return None
    least = min(feasible, key=lambda one: one.sequence.cost).sequence
    tied = [one for one in feasible if not saves(least, one.sequence)]
    return min(tied, key=lambda one: (len(one.sequence.impulses), one.sequence.durations[:-1].sum()))


def _phasing_impulses(sequence: Sequence, duration: float) -> Array:
    """Along-track impulses before and after the longest coast that change its period so that all take `duration`.

    Where only the phase is wrong the relaxed impulses are zero, and IPOPT could not tell which way to point them.
    """
    impulses, longest = np.zeros_like(sequence.impulses), int(sequence.durations.argmax())
    if 0 < longest < len(impulses):
        # The period of a circle grows by three times the share that is added to its speed.
        change = (duration - sequence.durations.sum()) / duration / 3 * np.sqrt(sequence.starts[longest, INVERSE_A])
        impulses[:longest, 1], impulses[longest:, 1] = change / longest, -change / (len(impulses) - longest)
    return impulses


def _with_fewer_impulses(sequence: Sequence) -> Sequence | None:
    """Drop a negligible impulse, or merge two that coincide. Two are kept, or the NLP has too few unknowns."""
    if len(sequence.impulses) <= 2:
        return None
    if sequence.magnitudes.min() < _NEGLIGIBLE * sequence.cost:
        return sequence.without_impulse(int(sequence.magnitudes.argmin()))
    between = sequence.angles[1:-1]
    return _merged(sequence, int(between.argmin())) if between.min() < _NEGLIGIBLE else None


def _merged(sequence: Sequence, n: int) -> Sequence:
    """A copy with the along-track part of impulse `n` given to its nearer neighbour, which keeps the drift after it."""
    gaps = np.concatenate([[math.inf], sequence.angles[1:-1], [math.inf]])
    neighbour, gap = (n - 1, gaps[n]) if gaps[n] < gaps[n + 1] else (n + 1, gaps[n + 1])
    impulses = sequence.impulses.copy()
    impulses[neighbour] += impulses[n] * [math.cos(gap), 1.0, math.cos(gap)]
    fewer = replace(sequence, impulses=impulses).without_impulse(n)
    if neighbour < n:  # the joined coast is then on the orbit that followed the dropped impulse
        fewer.starts[n, :LONGITUDE] = sequence.starts[n + 1, :LONGITUDE]
    else:
        fewer.ends[n, :LONGITUDE] = sequence.ends[n, :LONGITUDE]
    return fewer
