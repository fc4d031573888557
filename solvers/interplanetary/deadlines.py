"""How the method shares out `max_wall_time_s`, so that it has a design to fly when the time is up."""

import time
from typing import NamedTuple

from trajopt.base import progress

_SHARES = (0.15, 0.3, 0.5, 0.8)  # of the time that is left, for each of the `Deadlines` in turn


class Deadlines(NamedTuple):
    """The time after which each step does only what one design needs, on the wall clock that a cluster shares."""

    growing: float  # a rough cost for each sequence of flybys
    ranking: float  # one try of the search for the best of those sequences
    searching: float  # the full search
    polishing: float  # IPOPT's solves

    @classmethod
    def from_now(cls) -> "Deadlines":
        return cls(*(time.time() + share * progress.time_left_s() for share in _SHARES))


def is_past(deadline: float) -> bool:
    return time.time() > deadline
