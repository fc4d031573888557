"""The encounters of an interplanetary design, as the pictures and the report name them."""

from typing import NamedTuple

from trajopt.plots.wording import body_name
from trajopt.propagation.trajectory import Burn
from trajopt.results.result import Result

_SAME_TIME_S = 1.0


class Encounter(NamedTuple):
    t_s: float
    kind: str  # launch, flyby, stay, departure, or the kind of the arrival
    body: str
    burn_km_s: float

    @property
    def title(self) -> str:
        return f"{body_name(self.body)} {self.kind}"


def encounters_of(solution: Result) -> list[Encounter]:
    """In order of time. Any other design has none."""
    if "events" not in solution.summary:  # which spares the others the import
        return []
    from trajopt.problems.interplanetary import Interplanetary

    if not isinstance(problem := solution.problem, Interplanetary):
        return []
    events = problem._events(solution.trajectory)
    return [Encounter(float(event.t_s), event.kind, event.body.name, float(event.burn_km_s)) for event in events]


def burns_between(solution: Result, encounters: list[Encounter]) -> list[Burn]:
    """The impulses that belong to no encounter."""
    burns = solution.trajectory.burns
    return [burn for burn in burns if all(abs(burn.t_s - met.t_s) > _SAME_TIME_S for met in encounters)]
