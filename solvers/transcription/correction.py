"""The one loop that propagates a design, compares it with what was wanted, and solves again.

Every method that optimises on a model of the motion ends with it. The methods differ only in their update: defect
correction for a mesh, an offset of the target for a shooting method, or a finer mesh.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from trajopt.base import progress
from trajopt.base.errors import NoSolution
from trajopt.propagation.plan import Plan
from trajopt.propagation.trajectory import Trajectory


class _Measured(Protocol):
    @property
    def error(self) -> float: ...


Candidate = TypeVar("Candidate")
Pass = TypeVar("Pass", bound=_Measured)  # a `Propagated`, or the like for a mission of several phases


@dataclass(frozen=True, eq=False)
class Propagated(Generic[Candidate]):
    """A method's own solution, with its plan and the propagated trajectory of that plan."""

    solution: Candidate
    plan: Plan
    trajectory: Trajectory
    error: float  # the worst miss that an update can mend, over its tolerance: a design with 1 or less arrives


def propagate_and_correct(
    first: Candidate,
    propagate: Callable[[Candidate], Pass],
    update: Callable[[Pass], Candidate | None],
    *,
    max_passes: int,
    target_error: float,
    give_up: Callable[[Sequence[float]], bool] = lambda errors: False,
) -> Pass:
    """Alternate propagating and updating, and return the pass with the least error, whether it arrives or not.

    Args:
        first: the solution to start from.
        propagate: turns a solution into a plan, propagates it and measures its error. If it raises `NoSolution` for
            `first`, that goes to the caller; for a later solution it only ends the loop.
        update: gives the next solution from the latest pass, or `None` if there is none.
        max_passes: the most propagations.
        target_error: the loop ends once an error is this small.
        give_up: is asked before each update, with the errors so far, whether to stop.
    """
    best = latest = propagate(first)
    errors = [latest.error]
    while best.error > target_error and len(errors) < max_passes and not give_up(errors):
        progress.stage(f"correcting flight {len(errors)}, which missed by {latest.error:.2g} times the tolerance")
        if (candidate := update(latest)) is None:
            break
        try:
            latest = propagate(candidate)
        except NoSolution:
            break
        errors.append(latest.error)
        best = latest if latest.error < best.error else best
    return best
