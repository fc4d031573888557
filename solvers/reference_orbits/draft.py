"""A transfer on a chain of few subintervals, and how to bring a changed one back onto its target."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.solvers.reference_orbits.chain import COST, SPAN, Chain
from trajopt.solvers.reference_orbits.newton import Root, find_root

TOLERANCE = 1e-5
_TIME_TOLERANCE = 1e-4
_TINY = 1e-300  # under a logarithm
_ANGLE_SHARE = 0.3  # of the angle, by which its miss is divided to weigh like those of the elements
_SAME_CHAIN = 0.1  # stretch under which the subintervals stay as many, so that the lateness is continuous


@dataclass(frozen=True, eq=False)
class Draft:
    """The unknowns of a chain of `count` subintervals, and what comes of them."""

    unknowns: Array
    count: int
    cost: float
    angle: float  # of longitude, from end to end
    lateness: float  # the logarithm of the time taken over the duration
    jacobian: Array | None = None  # as `settled` left it
    arrival_held: bool = False  # while the departure point moves to meet the time, and not the other way about

    @property
    def place(self) -> Array:
        """The unknowns, then the angle: a vector from which to guess the neighbours."""
        return np.append(self.unknowns, self.angle)

    @property
    def on_time(self) -> bool:
        return abs(self.lateness) <= _TIME_TOLERANCE

    @property
    def revolutions(self) -> float:
        return abs(self.angle) / TAU

    @property
    def merit(self) -> float:
        """The logarithm of J T, up to a constant."""
        return math.log(self.cost or _TINY) + self.lateness


def drafted(chain: Chain, unknowns: Array, count: int, end: Array | None = None) -> Draft:
    end = chain.end(unknowns, count) if end is None else end
    lateness = math.log(max(chain.misses(end)[-1] + 1, _TINY))
    return Draft(unknowns, count, abs(end[COST]), chain.angle(unknowns, end), lateness)


def settled(chain: Chain, guess: Draft) -> Draft | None:
    """Find the multipliers and the span that meet the conditions, between the guess's own ends."""
    moved, scale = [*range(chain.conditions), SPAN], 1 + _ANGLE_SHARE * abs(guess.angle)
    unknowns, end = guess.unknowns.copy(), None

    def misses(point: Array) -> Array:
        nonlocal end
        unknowns[moved] = point
        end = chain.end(unknowns, guess.count)
        return np.append(chain.misses(end)[: chain.conditions], (chain.angle(unknowns, end) - guess.angle) / scale)

    if (root := find_root(misses, Root(guess.unknowns[moved], guess.jacobian), TOLERANCE)) is None:
        return None
    return replace(drafted(chain, unknowns, guess.count, end), jacobian=root.jacobian, arrival_held=guess.arrival_held)


def shifted(chain: Chain, draft: Draft, place: Array) -> Draft | None:
    """The transfer between other ends, from a guess of its `place`."""
    return settled(chain, replace(draft, unknowns=place[:-1], angle=place[-1]))


def stretched(chain: Chain, draft: Draft, angle: float) -> Draft | None:
    """The transfer from the same point through another angle, with about as many subintervals to a revolution."""
    unknowns = draft.unknowns.copy()
    unknowns[SPAN] *= angle / draft.angle
    if abs(angle / draft.angle - 1) > _SAME_CHAIN:
        draft = replace(draft, count=chain.fewest_subintervals(unknowns[SPAN]), jacobian=None)
    return shifted(chain, draft, np.append(unknowns, angle))
