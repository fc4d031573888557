"""Choosing the Radau mesh for a path."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from trajopt.base.maths import Array, running_sum
from trajopt.solvers.collocation.sundman.model import CONSUMPTION, Model
from trajopt.solvers.collocation.sundman.path import Path
from trajopt.solvers.transcription.radau import RadauMesh

_DEGREE = 3  # a higher one solves no faster
# The clock in one interval, whose error is then about 1e-5 of the radius, and the most to which an NLP may stretch it
# before the optimiser would gain from the error.
_WIDTH_RAD, MAX_WIDTH_RAD = 0.7, 1.1
_MAX_TURN_RAD = 0.7  # of the thrust in one interval
_MAX_LOG_MASS_RATIO = 0.3  # over one interval
_MIN_INTERVALS = 8  # over which the propellant is spent
_MIN_PER_ARC = 2


@dataclass(frozen=True, eq=False)
class Arcs:
    """The clock at the ends of consecutive arcs, from 0, and whether the engine may run on each."""

    edges: Array
    is_on: NDArray[np.bool_]

    @classmethod
    def whole(cls, path: Path) -> "Arcs":
        return cls(np.array([0.0, path.span]), np.array([True]))

    @property
    def spans(self) -> Array:
        return np.diff(self.edges)


def mesh_for(model: Model, path: Path, arcs: Arcs, density: float, *, follows_steering: bool) -> RadauMesh:
    """A mesh that is even in the clock, but finer where propellant is spent fast and perhaps where the thrust turns.

    The steering of a first guess says little of the optimum's, so it is best not followed.
    """
    spending = min(path.consumed / _MIN_INTERVALS, _MAX_LOG_MASS_RATIO * model.exhaust_speed)
    wanted = np.maximum(np.diff(path.clock) / _WIDTH_RAD, np.abs(np.diff(path.states[:, CONSUMPTION])) / spending)
    if follows_steering:
        turn = norm(np.diff(path.controls, axis=0), axis=1) / norm(path.controls, axis=1).max()
        is_on = arcs.is_on[np.searchsorted(arcs.edges[1:-1], path.clock[1:])]
        wanted = np.maximum(wanted, is_on * turn / _MAX_TURN_RAD)
    total, shares = running_sum(density * wanted + 1e-9), []  # it rises strictly, so that it can be inverted
    for first, last in pairwise(np.interp(arcs.edges, path.clock, total)):
        count = max(math.ceil(last - first), _MIN_PER_ARC)
        widths = np.diff(np.interp(np.linspace(first, last, count + 1), total, path.clock)) + 1e-14
        shares.append(widths / widths.sum())
    return RadauMesh(_DEGREE, np.repeat(np.arange(len(shares)), list(map(len, shares))), np.concatenate(shares))
