"""How the method shares out `max_wall_time_s`, so that it has a design to fly when the time is up."""

import time
from typing import NamedTuple

from trajopt.base import progress

_SHARES = (0.15, 0.3, 0.5, 0.8)


class Deadlines(NamedTuple):
    """After each, its step does only what one design needs. They are on the wall clock, which a cluster shares."""

    growing: float  # the sequences of flybys
    ranking: float  # them
    searching: float
    polishing: float

    @classmethod
    def from_now(cls) -> "Deadlines":
        return cls(*(time.time() + share * progress.time_left_s() for share in _SHARES))


def is_past(deadline: float) -> bool:
    return time.time() > deadline
