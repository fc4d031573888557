"""A chemical design solved again under the gravity of the Sun and of every body that it meets.

It is a mission in phases that starts from the patched conics. Each leg has a phase near each of its bodies, in which
the position is taken from that body, and a cruise between them that each burn divides.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import casadi as ca
import numpy as np
from numpy.linalg import norm

from trajopt.astro.flyby import periapsis_axes, periapsis_speed
from trajopt.astro.kepler import kepler
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, Expr, unit
from trajopt.base.units import AU_KM, DAY_S
from trajopt.mission.method import Design, NlpOptions
from trajopt.models.state import State
from trajopt.optim.limit import Limit
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.events import Depart, Item, Jump, Phase
from trajopt.phases.mission import Mission
from trajopt.phases.result import FlownPhase, MissionDesign, flown_phases
from trajopt.phases.variables import Direction, Free, Scalar, Vector
from trajopt.propagation.plan import Coast, Encounter, Gap, Impulse, Leg, Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.interplanetary.plans import at_launch, launch_mass_kg
from trajopt.solvers.phases.method import RadauOptions, design_from
from trajopt.tours.encounters import Event, patched_events
from trajopt.tours.periapses import body_motion, end_orbit

_NEAR_SHARE = 0.4  # of the coast to or from a body, beyond which the phase near it does not reach
_LEEWAY_S = 10 * DAY_S  # by which the launch may move
_ROWS, _INTERVALS = 200, 16
_FLOWN = (
    "This design is flown under the gravity of the Sun and of {}. As it nears each body it resumes from the "
    "optimiser's state, which is at most {:.2g} km away."
)


class _Cruise(Dynamics):
    states: ClassVar[Any] = {"r": Vector(scale=AU_KM / 10), "v": Vector(scale=5.0), "spent": Scalar(scale=5.0)}
    problem: Any

    def rates(self, t: Expr, x: Any, u: Any) -> Mapping[str, Expr]:
        return {"r": x.v, "v": self._gravity(t, x.r, x.v), "spent": 0}

    def time_scale(self, t: Expr, x: Any) -> Expr:
        return ca.sumsqr(x.r) ** 0.75 / math.sqrt(self.problem.mu)

    def _gravity(self, t: Expr, r: Expr, v: Expr) -> Expr:
        return self.problem.force_model.acceleration(State(t, r, v, 1.0, self.problem.body))


class _Near(_Cruise):
    """The position is from the body, in periapsis radii. The velocity is still from the Sun."""

    states: ClassVar[Any] = {"near": Vector(scale=10.0), "v": Vector(scale=5.0), "spent": Scalar(scale=5.0)}
    event: Any

    def rates(self, t: Expr, x: Any, u: Any) -> Mapping[str, Expr]:
        r, v = self.relative(t, x)
        return {"near": v / self.event.periapsis_km, "v": self._gravity(t, r + self.centre(t)[0], x.v), "spent": 0}

    def time_scale(self, t: Expr, x: Any) -> Expr:
        distance = self.event.periapsis_km * ca.norm_2(x.near)
        return distance / periapsis_speed(_excess_speed(self.event) ** 2, 2 * self.event.body.mu_km3_s2 / distance)

    def centre(self, t: Expr) -> tuple[Expr, Expr]:
        place = self.problem._track(self.event.body.name, "gravity").position(t)
        return place, ca.jacobian(place, t)

    def relative(self, t: Expr, x: Any) -> tuple[Expr, Expr]:
        return self.event.periapsis_km * x.near, x.v - self.centre(t)[1]


class _Span(NamedTuple):
    """The times of a leg in the patched design: it leaves the first body, burns, and nears the last."""

    leaves_s: float
    burns_s: list[float]
    nears_s: float


class _Tour(Mission):
    problem: Any
    events: Any
    spans: Any
    latest_s: float

    def sequence(self) -> list[Item]:
        cruise, problem = _Cruise(problem=self.problem), self.problem
        items: list[Item] = [Depart(near=Free(), v=Free(), spent=0, t=Free(0, self.latest_s)), self._burn(0)]
        for number, span in enumerate(self.spans):
            left, met = self._near(number), self._near(number + 1)
            items.append(Phase(f"out {number}", left, duration=span.leaves_s - left.event.t_s))
            items.append(Jump(lambda x, _, left=left: {"r": left.relative(x.t, x)[0] + left.centre(x.t)[0]}))  # type: ignore[misc]
            for part in range(len(span.burns_s) + 1):
                if part:
                    controls = {"size": Scalar(0, scale=1.0), "direction": Direction()}
                    items.append(
                        Jump(
                            lambda x, u: {"v": x.v + u.size * u.direction, "spent": x.spent + u.size},
                            name=f"burn {number}.{part}",
                            controls=controls,
                        )
                    )
                items.append(
                    Phase(f"cruise {number}.{part}", cruise, duration=Free(0, problem.legs[number].max_days * DAY_S))
                )
            resumed = {"near": Vector(scale=10.0), "v": Vector(scale=5.0)}
            items.append(Jump(lambda _, u: dict(u), name=f"gap {number}", controls=resumed))
            items += [Phase(f"in {number}", met, duration=met.event.t_s - span.nears_s), self._burn(number + 1)]
        return items

    def constraints(self, phases: Any) -> Mapping[str, Limit]:
        problem, found = self.problem, {}
        for number, event in enumerate(self.events):
            near, burn, where = self._near(number), phases[f"periapsis {number}"], f"at {event.title}"
            r, before = near.relative(burn.initial.t, burn.initial)
            found[f"the periapsis {where}"] = Limit(
                ca.dot(r, before), equals=0, scale=event.periapsis_km * _passing_speed(event)
            )
            if event.kind == "flyby":
                found[f"the altitude {where}"] = Limit(
                    ca.norm_2(r), lower=problem._least_radius_km(problem.legs[event.leg], event.body)
                )
            else:
                orbit, v = (
                    end_orbit(problem, event.kind),
                    before if event.kind == "launch" else near.relative(burn.final.t, burn.final)[1],
                )
                assert orbit.p and orbit.e is not None
                found[f"the altitude {where}"] = Limit(ca.norm_2(r), equals=event.periapsis_km)
                found[f"the speed {where}"] = Limit(
                    ca.norm_2(v), equals=math.sqrt(event.body.mu_km3_s2 / orbit.p) * (1 + orbit.e)
                )
            if number:
                gap, leg = phases[f"gap {number - 1}"], problem.legs[number - 1]
                found[f"the position nearing {event.title}"] = Limit(
                    gap.initial.r - near.centre(gap.final.t)[0] - near.relative(gap.final.t, gap.final)[0],
                    equals=0,
                    scale=AU_KM / 10,
                )
                found[f"the velocity nearing {event.title}"] = Limit(gap.final.v - gap.initial.v, equals=0, scale=5.0)
                found[f"the days of leg {number}"] = Limit(
                    (burn.final.t - phases[f"periapsis {number - 1}"].final.t) / DAY_S, leg.min_days, leg.max_days
                )
        if most_s := problem.fixed_time_s or problem.max_time_s:
            found["the time of flight"] = Limit(
                burn.final.t - phases["periapsis 0"].final.t, problem.fixed_time_s or 0.0, most_s
            )
        return found

    def minimize(self, phases: Any) -> Expr:
        return phases[f"periapsis {len(self.spans)}"].final.spent

    def _near(self, number: int) -> _Near:
        return _Near(problem=self.problem, event=self.events[number])

    def _burn(self, number: int) -> Jump:
        """It is along the velocity about the body."""
        near, event = self._near(number), self.events[number]
        is_powered = event.kind != "flyby" or self.problem.legs[event.leg].powered is not False
        most = {"faster": is_powered and event.kind != "capture", "slower": is_powered and event.kind != "launch"}

        def change(x: Any, u: Any) -> dict[str, Expr]:
            return {
                "v": x.v + (u.faster - u.slower) * unit(near.relative(x.t, x)[1]),
                "spent": x.spent + u.faster + u.slower,
            }

        controls = {name: Scalar(0, math.inf if is_free else 0, scale=1.0) for name, is_free in most.items()}
        return Jump(change, name=f"periapsis {number}", controls=controls)


def under_real_gravity(patched: Any, design: Design, options: NlpOptions) -> Design:
    """`patched` is the problem of the `design` in patched conics, with its launch as time 0."""
    flight: Any = design.trajectory
    events = patched_events(patched, flight)
    spans = [_span(patched, flight, *pair) for pair in pairwise(events)]
    launched_s = float(patched._start.since(at_launch(patched, 0.0)._start))
    opens_s = max(launched_s - _LEEWAY_S, 0.0)
    problem = at_launch(patched, opens_s).replace(gravity="n-body")
    latest_s = min(launched_s + _LEEWAY_S - opens_s, (patched.launch.latest - problem.epoch).total_seconds())
    phases = _shifted(_guess(patched.replace(gravity="n-body"), flight, events, spans), launched_s - opens_s)
    solved = _optimise(
        _Tour(problem=problem, events=events, spans=spans, latest_s=latest_s, tolerance=problem.tolerance),
        phases,
        options,
    )
    if moved_s := (phases := flown_phases(solved.flight))["periapsis 0"].t[
        0
    ]:  # the planets' polynomials count from time 0
        problem = at_launch(problem, opens_s + moved_s)
        solved = _optimise(
            _Tour(problem=problem, events=events, spans=spans, latest_s=0.0, tolerance=problem.tolerance),
            _shifted(phases, -moved_s),
            options,
        )
    plan, gap_km = _plan(problem, flown_phases(solved.flight), events)
    names = ", ".join(sorted(track.name for track in problem.force_model.tracks))
    settled = {**design.settled, "epoch": problem.epoch}
    return replace(
        design, plan=plan, notes=[_FLOWN.format(names, gap_km)], trajectory=None, nlp=solved.nlp, settled=settled
    )


def _optimise(mission: _Tour, guess: Mapping[str, FlownPhase], options: NlpOptions) -> MissionDesign:
    try:
        return design_from(mission, RadauOptions(ipopt=options.ipopt, intervals=_INTERVALS), guess)
    except NoSolution:
        raise NoSolution(
            "the design in patched conics could not be solved under real gravity; allow a deep-space burn"
        ) from None


def _excess_speed(event: Event) -> float:
    return float(norm(event.outgoing if event.incoming is None else event.incoming))  # type: ignore[arg-type]


def _passing_speed(event: Any) -> float:
    return float(periapsis_speed(_excess_speed(event) ** 2, 2 * event.body.mu_km3_s2 / event.periapsis_km))


def _span(problem: Any, flight: Trajectory, left: Event, met: Event) -> _Span:
    """The phase near a body reaches to its sphere of influence."""
    burns_s = [burn.t_s for burn in flight.burns if left.t_s < burn.t_s < met.t_s]

    def near_s(event: Event, coast_s: float) -> float:
        sphere_km = float(norm(flight.at(event.t_s).r_km)) * (event.body.mu_km3_s2 / problem.mu) ** 0.4
        return min(sphere_km / _excess_speed(event), _NEAR_SHARE * coast_s)

    first_s, last_s = np.diff([left.t_s, *burns_s, met.t_s])[[0, -1]]
    return _Span(left.t_s + near_s(left, first_s), burns_s, met.t_s - near_s(met, last_s))


def _guess(problem: Any, flight: Trajectory, events: list[Any], spans: list[_Span]) -> dict[str, FlownPhase]:
    """The patched conics themselves: the ellipses as they are, and a hyperbola about each body."""
    found = {}

    def instant(t_s: float, states: dict[str, Array], **controls: Any) -> FlownPhase:
        return FlownPhase(
            np.array([t_s]),
            {name: rows[None] for name, rows in states.items()},
            {name: np.array([value]) for name, value in controls.items()},
            0.0,
        )

    for number, event in enumerate(events):
        mu, radius, excess = (
            event.body.mu_km3_s2,
            event.periapsis_km,
            -event.outgoing if event.incoming is None else event.incoming,
        )
        pole = (
            unit(np.cross(np.cross(excess, [0, 0, -1.0 if event.incoming is None else 1.0]), excess))
            if event.pole is None
            else event.pole
        )
        outward, along = periapsis_axes(excess, pole, radius, mu)
        along = -along if event.incoming is None else along
        before, after = (
            None if v is None else periapsis_speed(v @ v, 2 * mu / radius) for v in (event.incoming, event.outgoing)
        )
        before, after = before or after - event.burn_km_s, after or before - event.burn_km_s
        ends = {f"in {number - 1}": (before, spans[number - 1].nears_s)} if number else {}
        ends |= {f"out {number}": (after, spans[number].leaves_s)} if number < len(spans) else {}
        for name, (speed, far_s) in ends.items():
            t = np.sort((far_s - event.t_s) * np.linspace(0, 1, _ROWS) ** 3)
            r, v = kepler(radius * outward, speed * along, t, mu)
            v += [body_motion(problem, event.body.name, event.t_s + time)[1] for time in t]
            found[name] = FlownPhase(event.t_s + t, {"near": r / radius, "v": v}, {}, 0.0)
        state = {"near": outward, "v": before * along + body_motion(problem, event.body.name, event.t_s)[1]}
        found[f"periapsis {number}"] = instant(
            event.t_s, state, faster=max(after - before, 0), slower=max(before - after, 0)
        )
    for number, span in enumerate(spans):
        for part, (first_s, last_s) in enumerate(pairwise([span.leaves_s, *span.burns_s, span.nears_s])):
            rows = flight.at(np.linspace(first_s + 1, last_s - 1, _ROWS))
            found[f"cruise {number}.{part}"] = FlownPhase(rows.t_s, {"r": rows.r_km, "v": rows.v_km_s}, {}, 0.0)
            change = flight.at(first_s).v_km_s - flight.at(first_s, "before").v_km_s
            found[f"burn {number}.{part}"] = instant(first_s, {}, size=norm(change), direction=change)
        found[f"gap {number}"] = instant(
            span.nears_s, {}, **{name: rows[0] for name, rows in found[f"in {number}"].states.items()}
        )
    return found


def _shifted(phases: Mapping[str, FlownPhase], seconds: float) -> dict[str, FlownPhase]:
    return {name: replace(own, t=own.t + seconds) for name, own in phases.items()}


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
            legs += [Encounter(np.zeros(3), 0.0)] * (kind == "periapsis")
            legs += [Impulse(change)] if (change := flown.final.v - flown.initial.v).any() else []
        else:
            legs.append(Coast(flown.duration))
    start, spent = phases["periapsis 0"].initial, float(phases[f"periapsis {len(events) - 1}"].final.spent)
    return Plan(position(events[0], start), start.v, legs, launch_mass_kg(problem, np.zeros(3), spent)), float(
        max(gaps_km)
    )
