"""The method `ipopt` of `Phasing`, which under the zonal harmonics starts from a two-body schedule.

The schedule is found between the Keplerian orbits that match the mean ones at the time of arrival, since it is then
that the planes and the phase have to agree. That time follows from the schedule, so the two are iterated.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import cartesian_to_classical
from trajopt.astro.kepler import period
from trajopt.base.errors import NoSolution
from trajopt.base.maths import TAU, Array
from trajopt.mission.method import Design, NlpOptions
from trajopt.mission.orbit import Orbit
from trajopt.mission.problem import Problem
from trajopt.models.forces import Forces
from trajopt.propagation.plan import Coast, Impulse, Plan
from trajopt.solvers import parametric
from trajopt.solvers.zonal_impulses.meeting import Meeting
from trajopt.solvers.zonal_impulses.model import LONGITUDE, ROTATION, SecularModel, in_turned_axes
from trajopt.solvers.zonal_impulses.program import Optimizer
from trajopt.solvers.zonal_impulses.search import Search, cheapest
from trajopt.solvers.zonal_impulses.transfer import Sequence, Transfer, closed_state, model_between

_MAX_SCHEDULES = 5
_NOTED_COST = 1.1  # times that of the transfer between the orbits of time 0, from which the user is told why
_MAX_IMPULSES = 3  # the first is in two parts, with a phasing orbit between them


class _Schedule(NamedTuple):
    """A two-body plan in axes that turn with the spacecraft's node, with its own state of time 0."""

    plan: Plan
    start: Array
    matched_s: float  # the time at which its orbits are the mean ones

    @property
    def coasts_s(self) -> Array:
        return np.array([leg.duration_s for leg in self.plan.legs if isinstance(leg, Coast)])

    @property
    def impulses_km_s(self) -> Array:
        return np.array([leg.delta_v_km_s for leg in self.plan.legs if isinstance(leg, Impulse)])

    @property
    def mismatch_s(self) -> float:
        return abs(self.coasts_s.sum() - self.matched_s)


def design(problem: Problem, options: NlpOptions) -> Design:
    """Optimise the soonest schedule on mean elements, with a revolution to spare, and correct it."""
    ends = problem.initial_state(), problem.target_state(0.0)
    model = model_between(problem, *ends)
    states = [closed_state(problem, table, model, *end) for table, end in zip(("initial", "target"), ends, strict=True)]
    periods_s = [period(*end, problem.mu) for end in ends]
    schedules = [_schedule(problem, options, model, states, 0.0)]
    while len(schedules) < _MAX_SCHEDULES and schedules[-1].mismatch_s > min(periods_s):
        schedules.append(_schedule(problem, options, model, states, schedules[-1].coasts_s.sum()))
    schedule = min(schedules, key=lambda one: one.mismatch_s)
    meeting = Meeting(problem, min(schedule.coasts_s.sum() + max(periods_s), problem.max_time_s or math.inf))
    if coasting := meeting.coasting():
        return Design(replace(coasting, legs=[Coast(0.0), Impulse(np.zeros(3))] * 2))
    optimizer = Optimizer(replace(meeting.transfer, half_turns=1), options.ipopt)
    search = Search(optimizer, _MAX_IMPULSES)
    found = cheapest([search.refined(guess) for guess in _guesses(meeting, schedule)])
    if found is None:
        raise NoSolution(
            "no phasing orbit above min_altitude_km was found that meets the target under the zonals"
            f"{meeting.sinking_end()}; use impulsive-rendezvous, which takes a time of flight"
        )
    notes, at_once_km_s = [], float(norm(schedules[0].impulses_km_s, axis=1).sum())
    if found.sequence.cost * model.units.speed_km_s > _NOTED_COST * at_once_km_s:
        notes.append(
            f"The orbits drift apart during the wait: as they lie at time 0, the transfer costs {at_once_km_s:.4g} "
            "km/s. impulsive-rendezvous may cost less, as it can use the drift."
        )
    return meeting.design(optimizer, found, notes=notes)


def _schedule(
    problem: Problem, options: NlpOptions, model: SecularModel, states: list[Array], matched_s: float
) -> _Schedule:
    """Solve the two-body problem whose orbits pass through the mean states of the time `matched_s`."""
    time, point_mass = matched_s / model.units.time_s, replace(model, zonals=(0.0, 0.0, 0.0))
    own, target = (model.coast_for(state, time) for state in states)
    rewound = [point_mass.coast_for(state, -time) for state in (own, in_turned_axes(target, own[ROTATION]))]
    orbits, lowest_km = [], problem.min_radius_km
    for state in rewound:
        state[ROTATION] = 0.0
        elements = cartesian_to_classical(*model.mean_state_km(state), problem.mu)
        angles: dict[str, Any] = {
            f"{name}_deg": math.degrees(getattr(elements, name)) for name in ("i", "raan", "argp", "true_anomaly")
        }
        orbits.append(Orbit(p_km=float(elements.p), e=float(elements.e), **angles))
        lowest_km = min(lowest_km, float(elements.periapsis))  # the NLP holds the true limit
    initial = orbits[0].replace(true_anomaly_deg="free") if problem.free_departure else orbits[0]
    floor_km = lowest_km - problem.body.radius_km
    two_body = problem.replace(initial=initial, target=orbits[1], forces=Forces(), min_altitude_km=floor_km)
    return _Schedule(parametric.design(two_body, options, None).plan, rewound[0], matched_s)


def _guesses(meeting: Meeting, schedule: _Schedule) -> list[Sequence]:
    """The schedule as it stands, and with a revolution more or less on the phasing orbit in place of the wait."""
    transfer: Transfer = meeting.transfer
    plan, units = schedule.plan, transfer.model.units
    impulses = schedule.impulses_km_s / units.speed_km_s
    durations = np.append(schedule.coasts_s, max(meeting.window_s - schedule.coasts_s.sum(), 0.0)) / units.time_s
    r, v = plan.r_km / units.length_km, plan.v_km_s / units.speed_km_s
    like = Sequence.like_two_body(transfer, r, v, durations, impulses)
    angles = like.angles
    if not transfer.free_departure:
        angles[0] += schedule.start[LONGITUDE] - transfer.start[LONGITUDE]
    if len(impulses) < _MAX_IMPULSES:
        halves = np.vstack([impulses[:1] / 2, impulses[:1] / 2, impulses[1:]])
        variants = [(angles, impulses), (np.insert(angles, 1, 0.0) + TAU * np.array([-1, 1, 0, 0]), halves)]
    else:
        variants = [(angles + turns * TAU * np.array([-1, 1, 0, 0]), impulses) for turns in (0, 1, -1)]
    possible = [one for one in variants if one[0].min() > -math.pi] or variants
    return [Sequence.flown(transfer, np.maximum(each, 0.0), burns, like.departure_anomaly) for each, burns in possible]


METHOD = parametric.method_with_zonals(design)
