"""Notes on how a scenario's orbits were read, where that is not plain from the scenario or limits the answer."""

from collections.abc import Iterator

import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.units import DAY_S
from trajopt.mission.orbit_keys import first_given
from trajopt.mission.problem import Problem
from trajopt.mission.sources import Readings

_STALE_DAYS = 14  # a low orbit's TLE is off by tens of kilometres or more along its track by then


def remarks(problem: Problem, arrival_s: float) -> Iterator[str]:
    """Sentences for the notes of a solution that arrives at this time."""
    ends, epoch = problem._ends, problem.epoch
    dated = next((end for end in ends.values() if first_given(end.stated, "opm", "oem", "tle", "epoch")), None)
    if epoch and dated and "epoch" not in problem.model_fields_set and not dated.stated.opm:
        yield f"Time 0 is {epoch:%Y-%m-%dT%H:%M:%S.%f}Z, the date of [{dated.table}]."
    if not problem.forces.zonals and ends["target"].resolver.local_time_is_on_arrival(problem.target):
        yield "Without forces.zonals no node drifts, so thrust alone keeps up with the Sun, which moves 1° a day."
    for table, end in ends.items():
        orbit, source = end.stated, end.source
        if orbit.r_km and problem.frame is None and problem.force_model.frame == "body":
            yield f'{table}.r_km is read as true of date; if it is in EME2000, set frame = "equatorial".'
        for assumption in getattr(source, "assumptions", ()):
            yield f"{table}.{first_given(orbit, 'opm', 'oem')} {assumption}"
        if not (epoch and isinstance(source, Readings) and source.tle):
            continue
        days = ((epoch - source.tle.epoch).total_seconds() + source.rows[0, 0]) / DAY_S
        if abs(days) > _STALE_DAYS:
            yield f"{table}.tle is used {abs(days):,.0f} days from its own epoch, where its position is unreliable."
        if table == "target" and end.resolver.role == "point" and orbit.at != "arrival":
            yield from _against_sgp4(problem, source, arrival_s)


def _against_sgp4(problem: Problem, source: Readings, arrival_s: float) -> Iterator[str]:
    """How far the point that is met, which coasts under the scenario's gravity, is from the object by SGP4."""
    assert source.tle and problem.epoch
    try:
        r, _ = source.tle.state(problem.force_model.frame, problem.epoch, arrival_s)
    except InputError as error:
        yield f"The target is met as it coasts under the scenario's gravity, but {error.reason}."
        return
    if (gap_km := np.linalg.norm(problem.target_state(arrival_s)[0] - r)) > problem.tolerance * np.linalg.norm(r):
        remedy = 'A fixed time of flight with at = "arrival" meets it there'
        remedy = remedy if problem.force_model.zonals else "Set forces.zonals to model its precession"
        where = "from where the scenario's gravity takes it"
        yield f"On arrival SGP4 has the target {gap_km:,.1f} km {where}. {remedy}."
