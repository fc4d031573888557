"""The burns and coasts of a least-fuel transfer, read from a solution whose throttle was free."""

import math

import numpy as np

from trajopt.base.maths import Array, midpoints
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.collocation.sundman.meshing import Arcs
from trajopt.solvers.collocation.sundman.model import CONSUMPTION, TIME
from trajopt.solvers.collocation.sundman.program import Solved

_IDLE = 0.1  # an interval coasts if it spends less than this share of the mean rate over the clock
_MIN_SHARE = 1e-3  # of the propellant, below which a burn is only what the barrier leaves
_FULL_THROTTLE = 0.9
_SHORTEST = 1e-4  # share of the propellant, or of the longest burn's clock, below which an optimised arc has vanished


def burns_of(solution: Solved) -> Arcs:
    """Arcs with a burn at full thrust for each peak of the throttle, which spends as much as the peak does."""
    mesh, engine = solution.program.mesh, solution.program.context.model.engine
    clock, states = mesh.positions(solution.spans)[:: mesh.degree], solution.states[:: mesh.degree]
    times, spent = states[:, TIME], np.diff(states[:, CONSUMPTION])
    burning = spent / engine.rated_accel(midpoints(states[:, CONSUMPTION]))
    is_active = spent / np.diff(clock) > _IDLE * spent.sum() / clock[-1]
    switches = [0.0]
    for peak in _peaks(burning / np.diff(times), is_active, clock):
        if spent[peak].sum() > _MIN_SHARE * spent.sum():
            length, middle = burning[peak].sum(), np.average(midpoints(times)[peak], weights=burning[peak])
            begins = max(min(middle - length / 2, times[-1] - length), switches[-1])
            switches += [begins, min(begins + length, times[-1])]
    edges = np.interp([*switches, times[-1]], solution.path.states[:, TIME], solution.path.clock)
    arcs = Arcs(edges, np.arange(len(edges) - 1) % 2 == 1)
    return Arcs(edges[:-1], arcs.is_on[:-1]) if solution.program.context.ends_with_burn else arcs


def without_vanished(solution: Solved) -> Arcs:
    """The solution's arcs without those that have shrunk to nothing, and with the neighbours of each joined."""
    arcs, path = solution.arcs, solution.path
    spent = np.diff(np.interp(arcs.edges, path.clock, path.states[:, CONSUMPTION]))
    is_kept = np.where(arcs.is_on, spent / spent.sum(), arcs.spans / arcs.spans[arcs.is_on].max()) > _SHORTEST
    kept = np.flatnonzero(is_kept)
    kept = kept[np.append(True, np.diff(arcs.is_on[kept]))]
    if solution.program.context.ends_with_burn and not arcs.is_on[kept[-1]]:
        return Arcs(np.append(0.0, arcs.edges[kept[1:]]), arcs.is_on[kept[:-1]])
    return Arcs(np.array([0.0, *arcs.edges[kept[1:]], arcs.edges[-1]]), arcs.is_on[kept])


def _peaks(throttle: Array, is_active: Array, clock: Array) -> list[Index]:
    """The intervals of each peak: a run of active ones, cut at its deep dips and, if it is partial, every half turn."""
    peaks = []
    for run in np.split(np.arange(len(throttle)), np.flatnonzero(np.diff(is_active)) + 1):
        if not is_active[run[0]]:
            continue
        level = throttle[run]
        rims = np.minimum(np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1])
        is_dip = (level[1:-1] < level[:-2]) & (level[1:-1] <= level[2:]) & (level[1:-1] < _FULL_THROTTLE * rims[1:-1])
        for peak in np.split(run, np.flatnonzero(is_dip) + 1):
            half_turns = math.ceil((clock[peak[-1] + 1] - clock[peak[0]]) / math.pi)
            peaks += np.array_split(peak, 1 if throttle[peak].max() > _FULL_THROTTLE else min(half_turns, len(peak)))
    return peaks
