"""A chemical design solved again under the gravity of the Sun and of every body that it meets."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.linalg import norm

from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S
from trajopt.mission.method import Design, NlpOptions
from trajopt.phases.result import FlownPhase, MissionDesign, flown_phases, shifted
from trajopt.propagation.plan import Coast, Encounter, Gap, Impulse, Leg, Plan
from trajopt.solvers.interplanetary.n_body_guess import guess, span_between
from trajopt.solvers.interplanetary.n_body_mission import NBodyTour
from trajopt.solvers.interplanetary.plans import at_launch, launch_mass_kg
from trajopt.solvers.phases.method import design_from
from trajopt.solvers.phases.options import RadauOptions
from trajopt.tours.encounters import PATCHED, patched_events
from trajopt.tours.periapses import body_motion

_MAX_SHIFT_S = 10 * DAY_S  # by which the launch may move from that of the patched design
_INTERVALS = 16  # in the first mesh of each phase
_FLOWN = (
    "This design is flown under the gravity of the Sun and of {}. As it nears each body it resumes from the "
    "optimiser's state, which is at most {:.2g} km away."
)


def under_real_gravity(patched: Any, design: Design, options: NlpOptions) -> Design:
    """Solve from a design in patched conics. `patched` is the problem of that design, with its launch as time 0."""
    flight: Any = design.trajectory
    events = patched_events(patched, flight)
    spans = [span_between(patched, flight, *pair) for pair in pairwise(events)]

    def optimise(problem: Any, latest_s: float, phases: Mapping[str, FlownPhase]) -> MissionDesign:
        mission = NBodyTour(problem=problem, events=events, spans=spans, latest_s=latest_s, tolerance=problem.tolerance)
        try:
            return design_from(mission, RadauOptions(ipopt=options.ipopt, intervals=_INTERVALS), phases)
        except NoSolution:
            raise NoSolution(
                "the design in patched conics could not be solved under real gravity; allow a deep-space burn"
            ) from None

    launched_s = float(patched._start.since(at_launch(patched, 0.0)._start))  # from the opening of the window
    opens_s = max(launched_s - _MAX_SHIFT_S, 0.0)
    problem = at_launch(patched, opens_s).replace(gravity="n-body")
    latest_s = min(launched_s + _MAX_SHIFT_S - opens_s, (patched.launch.latest - problem.epoch).total_seconds())
    phases = guess(patched.replace(gravity="n-body"), flight, events, spans)
    solved = optimise(problem, latest_s, shifted(phases, launched_s - opens_s))
    phases = flown_phases(solved.flight)
    if moved_s := phases["periapsis 0"].t[0]:
        # Solve again with the launch as time 0, from which the planets' polynomials count.
        problem = at_launch(problem, opens_s + moved_s)
        solved = optimise(problem, 0.0, shifted(phases, -moved_s))
        phases = flown_phases(solved.flight)
    plan, gap_km = _plan(problem, phases, events)
    names = ", ".join(sorted(track.name for track in problem.force_model.tracks))
    notes = [_FLOWN.format(names, gap_km), *(note for note in design.notes if note != PATCHED)]
    settled = {**design.settled, "epoch": problem.epoch}
    return replace(design, plan=plan, notes=notes, trajectory=None, nlp=solved.nlp, settled=settled)


def _plan(problem: Any, phases: Mapping[str, FlownPhase], events: list[Any]) -> tuple[Plan, float]:
    """The plan, and the longest of its gaps in km."""

    def position(event: Any, x: Any) -> Array:
        return event.periapsis_km * x.near + body_motion(problem, event.body.name, x.t)[0]

    legs: list[Leg] = []
    gaps_km = []
    for name, flown in phases.items():
        kind, number = name.split()
        if kind == "gap":
            legs.append(Gap(r := position(events[int(number) + 1], flown.final), flown.final.v))
            gaps_km.append(norm(r - flown.initial.r))
        elif flown._is_event:
            if kind == "periapsis":
                legs.append(Encounter(np.zeros(3), 0.0))  # marks it, for `tours.periapses`
            if (change := flown.final.v - flown.initial.v).any():
                legs.append(Impulse(change))
        else:
            legs.append(Coast(flown.duration))
    start = phases["periapsis 0"].initial
    spent = float(phases[f"periapsis {len(events) - 1}"].final.spent)
    mass_kg = launch_mass_kg(problem, np.zeros(3), spent)
    return Plan(position(events[0], start), start.v, legs, mass_kg), float(max(gaps_km))
