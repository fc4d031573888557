"""The steps of the method: search, polish the distinct best, and fly them in order of merit."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from trajopt.base import progress
from trajopt.base.cluster import connect, dask_module
from trajopt.base.concurrency import side_by_side
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S
from trajopt.mission.method import Design, NlpOptions
from trajopt.mission.problem import MAX_TIME_KEYS
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.interplanetary.conversion import tour_of
from trajopt.solvers.interplanetary.deadlines import Deadlines, is_past
from trajopt.solvers.interplanetary.diagnosis import bounds_note, failure
from trajopt.solvers.interplanetary.model import LEAVES, Model
from trajopt.solvers.interplanetary.plans import Cruise, at_launch, chemical_cruises, launch_mass_kg, plan_of
from trajopt.solvers.interplanetary.polish import Polished, Polisher
from trajopt.solvers.interplanetary.search import Runner, distinct, search
from trajopt.tours.encounters import PATCHED
from trajopt.tours.tour import Tour

_DESIGNS, _WINDOWS = 5, 4  # tours to polish: the best on distinct dates, and besides those the best of other windows
_SEQUENCES = 8  # the best sequences of flybys, which are searched and polished
_FULL_SEARCHES = 3  # how many of those get every try of each round; the rest get one
_LEEWAY = 0.8  # the share of the tolerance by which a return to a body may miss it; see `Model`
_SAME_COST, _SAME_LAUNCH = 1e-4, 0.02  # in km/s, and in the unit of time, which makes about a day
_NEAR_RIVAL = 0.98  # a tour that could not be polished gets a note if it costs less than this share of the design
_HURRIED = "The search used all the time that max_wall_time_s leaves it, so more time may find a better design."


class SearchOptions(NlpOptions):
    """The `[options]` of the method `search`."""

    seed: Annotated[int, Field(ge=0)] = Field(default=0, description="of the random search; a seed repeats its answer")
    effort: Annotated[int, Field(ge=1, le=1000)] = Field(default=1, description="a factor on the number of tries")
    scheduler: Any = Field(default=None, description="the address of a Dask scheduler, or a client")


class Candidate(NamedTuple):
    """A solved tour. `problem` has its legs stated, and `row` is what the table of attempts says of it."""

    cost: float
    problem: Any
    cruises: Sequence[Cruise]
    row: dict[str, Any]
    mass_kg: float | None = None
    nlp: Any = None
    rival: float = math.inf  # the search's cost of the best tour that IPOPT could not make exact


def design(problem: Any, options: SearchOptions, _: object) -> Design:
    """The cheapest design whose flight passes or, if none does, the cheapest of all."""
    deadlines = Deadlines.from_now()
    patched = problem if problem.gravity == "patched" else problem.replace(gravity=None)
    with _runner(options.scheduler) as run:
        found = (_by_sequence if problem.legs[0].via else _candidates)(patched, options, run, deadlines)
    is_hurried = is_past(deadlines.searching)
    found.sort(key=lambda candidate: candidate.cost)
    attempts = [candidate.row for candidate in found]
    failed = None  # the cheapest design that fails its flight
    for candidate in found:
        flown = _flown(candidate, attempts, [_HURRIED] if is_hurried else [])
        dated = candidate.problem.replace(**flown.settled)
        assert flown.trajectory is not None
        if validate_trajectory(dated, flown.trajectory).passed:
            flown = replace(flown, notes=[*flown.notes, *bounds_note(problem, dated, candidate.cruises)])
            if problem is patched:
                return flown
            from trajopt.solvers.interplanetary.n_body import under_real_gravity

            return under_real_gravity(dated, flown, options)
        candidate.row["outcome"] = "failed its flight"
        failed = failed or flown
    if failed:
        return failed
    if is_hurried:
        raise NoSolution(
            f"options.max_wall_time_s: no design was ready in {options.max_wall_time_s:g} s; allow more time"
        )
    raise failure(patched, options.seed)


def _flown(candidate: Candidate, attempts: list[dict[str, Any]], notes: list[str]) -> Design:
    """A candidate's plan and its flight, with its launch as time 0."""
    dated = at_launch(candidate.problem, candidate.cruises[0].leaves_s)
    plan = plan_of(dated, candidate.cruises, candidate.mass_kg)
    settled = {key: getattr(dated, key) for key in ("epoch", "legs", *MAX_TIME_KEYS)}
    notes = [PATCHED, *notes]
    if candidate.problem.objective == "fuel" and candidate.rival < _NEAR_RIVAL * candidate.cost:
        notes.append(
            f"A tour of about {candidate.rival:.3g} km/s could not be made exact; try another seed, or a burn."
        )
    return Design(plan, notes=notes, attempts=attempts, trajectory=dated.fly(plan), nlp=candidate.nlp, settled=settled)


def _candidates(
    problem: Any,
    options: SearchOptions,
    run: Runner,
    deadlines: Deadlines,
    counts: tuple[int, int] = (_DESIGNS, _WINDOWS),
    min_days: float = 0.0,
) -> list[Candidate]:
    """Search one sequence, and solve its best tours exactly. `counts` go to `distinct`, `min_days` to `tour_of`."""
    tour = tour_of(problem, min_days)
    rows, costs = search(tour, options.seed, options.effort, run, deadlines.searching)
    order = np.argsort(costs, kind="stable")
    if problem._is_electric:
        return _electric(problem, Model(tour), rows[order], options)
    model = Model(tour, _LEEWAY * problem.tolerance * _nearest_au(tour))
    polisher, rival = Polisher(model, options.ipopt), math.inf
    polished: list[Polished] = []
    for place in order[distinct(tour, rows[order], *counts)]:
        if polished and is_past(deadlines.polishing):
            break
        progress.stage(f"polishing design {len(polished) + 1}")
        if one := polisher.polish(rows[place]):
            polished.append(one)
        else:
            rival = min(rival, float(costs[place]))
    polished.sort(key=lambda one: one.cost)
    polished = [
        one for place, one in enumerate(polished) if not any(_is_twin(one, other) for other in polished[:place])
    ]
    places = distinct(tour, np.array([one.x for one in polished]), *counts) if polished else []
    return [_chemical(problem, model, polished[place], rival) for place in places]


def _is_twin(one: Polished, other: Polished) -> bool:
    """Whether two designs differ only in what costs nothing, such as a coast beside the target after meeting it."""
    return abs(one.cost - other.cost) < _SAME_COST and abs(one.x[LEAVES] - other.x[LEAVES]) < _SAME_LAUNCH


def _chemical(problem: Any, model: Model, polished: Polished, rival: float) -> Candidate:
    cruises, spent = chemical_cruises(model, polished), polished.delta_v_km_s
    row = _row(problem, cruises) | {"delta_v_km_s": spent}
    if model.tour.launcher:  # then the designs are ranked by their mass
        mass_kg = launch_mass_kg(problem, cruises[0].outgoing, spent) or 0.0
        row["final_mass_kg"] = mass_kg * math.exp(-spent / problem.spacecraft.exhaust_km_s)
    return Candidate(polished.cost, problem, cruises, row, nlp=polished.result, rival=rival)


def _electric(problem: Any, model: Model, rows: Array, options: SearchOptions) -> list[Candidate]:
    from trajopt.solvers.interplanetary.electric import electric_designs

    found = []
    with progress.for_share_of_time(0.9):
        for cost, cruises, mass_kg, figures in electric_designs(problem, model, rows, options, options.effort):
            found.append(Candidate(cost, problem, cruises, _row(problem, cruises) | figures, mass_kg))
    return found


def _nearest_au(tour: Tour) -> float:
    """The least distance from the Sun of any body to which a leg returns."""
    returns = [leg.to.table for number, leg in enumerate(tour.legs) if tour.is_return(number)]
    return min((float(np.linalg.norm(table.coefficients[:, -1, :3], axis=1).min()) for table in returns), default=0.0)


def _by_sequence(problem: Any, options: SearchOptions, run: Runner, deadlines: Deadlines) -> list[Candidate]:
    """The candidates of the most promising sequences of flybys."""
    from trajopt.solvers.interplanetary.sequences import promising

    found: list[Candidate] = []
    for place, stated in enumerate(promising(problem, options.seed, options.effort, run, deadlines)[:_SEQUENCES]):
        if found and is_past(deadlines.searching):
            break
        is_best = place < _FULL_SEARCHES
        runner, counts = (run, (2, 1)) if is_best else (_first_only(run), (2, 0))
        found += _candidates(stated, options, runner, deadlines, counts, problem.legs[0].min_days)
    return found


def _first_only(run: Runner) -> Runner:
    """A runner that makes only the first of each round's tries."""
    return lambda calls: run(calls[:1])


def _row(problem: Any, cruises: Sequence[Cruise]) -> dict[str, Any]:
    """What the table of attempts says of any design."""
    launch = at_launch(problem, cruises[0].leaves_s).epoch
    days = [round(float(cruise.arrives_s - cruise.leaves_s) / DAY_S, 1) for cruise in cruises]
    return {
        "sequence": "-".join(body.name for body in problem._places),
        "launch": f"{launch:%Y-%m-%d}",
        "c3_km2_s2": round(float(cruises[0].outgoing @ cruises[0].outgoing), 3),
        "leg_days": days,
        "time_of_flight_days": round(float(cruises[-1].arrives_s - cruises[0].leaves_s) / DAY_S, 1),
    }


@contextmanager
def _runner(scheduler: Any) -> Iterator[Runner]:
    """A runner on this machine's threads, or on the Dask cluster of a scheduler."""
    if scheduler is None:
        yield side_by_side
        return
    distributed = dask_module()
    client = scheduler if isinstance(scheduler, distributed.Client) else connect(scheduler)

    def run(calls: Sequence[Callable[[], Any]]) -> list[Any]:
        futures = [client.submit(side_by_side, [call], pure=False) for call in calls]
        try:
            while True:
                try:
                    with client.as_current():
                        distributed.wait(futures, timeout=0.5)
                    return [result for (result,) in client.gather(futures)]
                except TimeoutError:
                    progress.check("on the cluster")
        finally:
            client.cancel(futures)

    try:
        yield run
    finally:
        if client is not scheduler:
            client.close()
