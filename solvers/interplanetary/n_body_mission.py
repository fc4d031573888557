"""A chemical tour under n-body gravity, as a mission in phases.

Each leg has a phase `out` from its first body, a `cruise` that each `burn` divides, and a phase `in` to its last body.
Before that last phase is a `gap`, at which the flight resumes from the optimiser's state. Each body has the event
`periapsis`. The guess and the plan find all of these by their names.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca

from trajopt.astro.flyby import periapsis_speed
from trajopt.base.maths import Expr, unit
from trajopt.base.units import AU_KM, DAY_S
from trajopt.optim.limit import Limit
from trajopt.phases.events import Depart, Item, Jump, Phase
from trajopt.phases.mission import Mission
from trajopt.phases.variables import Direction, Free, Scalar, Vector
from trajopt.solvers.interplanetary.n_body_dynamics import Heliocentric, NearBody, excess_speed
from trajopt.tours.periapses import end_orbit


class Span(NamedTuple):
    """When a leg of the patched design leaves the vicinity of its first body, burns, and nears its last."""

    leaves_s: float
    burns_s: list[float]
    nears_s: float


class NBodyTour(Mission):
    """The least Δv through the `events` and the `spans` of a patched design, with a launch by `latest_s`."""

    problem: Any
    events: Any
    spans: Any
    latest_s: float

    def sequence(self) -> list[Item]:
        cruise = Heliocentric(problem=self.problem)
        items: list[Item] = [Depart(near=Free(), v=Free(), spent=0, t=Free(0, self.latest_s)), self._burn(0)]
        for number, span in enumerate(self.spans):
            left, met = self._near(number), self._near(number + 1)
            longest_s = self.problem.legs[number].max_days * DAY_S
            items += [Phase(f"out {number}", left, duration=span.leaves_s - left.event.t_s), _to_heliocentric(left)]
            for part in range(len(span.burns_s) + 1):
                if part:
                    items.append(_deep_space_burn(f"burn {number}.{part}"))
                items.append(Phase(f"cruise {number}.{part}", cruise, duration=Free(0, longest_s)))
            resumed = {"near": Vector(scale=10.0), "v": Vector(scale=5.0)}
            items.append(Jump(lambda _, u: dict(u), name=f"gap {number}", controls=resumed))
            items += [Phase(f"in {number}", met, duration=met.event.t_s - span.nears_s), self._burn(number + 1)]
        return items

    def constraints(self, phases: Any) -> Mapping[str, Limit]:
        found: dict[str, Limit] = {}
        for number in range(len(self.events)):
            found |= self._at_periapsis(phases, number)
            if number:
                found |= self._on_leg_to(phases, number)
        if most_s := self.problem.fixed_time_s or self.problem.max_time_s:
            duration = phases[f"periapsis {len(self.spans)}"].final.t - phases["periapsis 0"].final.t
            found["the time of flight"] = Limit(duration, self.problem.fixed_time_s or 0.0, most_s)
        return found

    def minimize(self, phases: Any) -> Expr:
        return phases[f"periapsis {len(self.spans)}"].final.spent

    def _at_periapsis(self, phases: Any, number: int) -> dict[str, Limit]:
        """An event is at a periapsis: that of a flyby is high enough, and any other is that of its orbit."""
        event, near, burn = self.events[number], self._near(number), phases[f"periapsis {number}"]
        where = f"at {event.title}"
        r, before = near.relative(burn.initial.t, burn.initial)
        momentum = event.periapsis_km * _passing_speed(event)
        found = {f"the periapsis {where}": Limit(ca.dot(r, before), equals=0, scale=momentum)}
        if event.kind == "flyby":
            lowest_km = self.problem._least_radius_km(self.problem.legs[event.leg], event.body)
            return found | {f"the altitude {where}": Limit(ca.norm_2(r), lower=lowest_km)}
        orbit = end_orbit(self.problem, event.kind)
        assert orbit.p and orbit.e is not None
        v = before if event.kind == "launch" else near.relative(burn.final.t, burn.final)[1]
        speed_km_s = math.sqrt(event.body.mu_km3_s2 / orbit.p) * (1 + orbit.e)
        return found | {
            f"the altitude {where}": Limit(ca.norm_2(r), equals=event.periapsis_km),
            f"the speed {where}": Limit(ca.norm_2(v), equals=speed_km_s),
        }

    def _on_leg_to(self, phases: Any, number: int) -> dict[str, Limit]:
        """The leg that ends at an event closes its gap, and keeps to its duration."""
        near, gap, leg = self._near(number), phases[f"gap {number - 1}"], self.problem.legs[number - 1]
        offset = gap.initial.r - near.centre(gap.final.t)[0] - near.relative(gap.final.t, gap.final)[0]
        days = (phases[f"periapsis {number}"].final.t - phases[f"periapsis {number - 1}"].final.t) / DAY_S
        return {
            f"the position nearing {near.event.title}": Limit(offset, equals=0, scale=AU_KM / 10),
            f"the velocity nearing {near.event.title}": Limit(gap.final.v - gap.initial.v, equals=0, scale=5.0),
            f"the days of leg {number}": Limit(days, leg.min_days, leg.max_days),
        }

    def _near(self, number: int) -> NearBody:
        return NearBody(problem=self.problem, event=self.events[number])

    def _burn(self, number: int) -> Jump:
        """The burn at an event's periapsis, which is along or against the velocity about the body."""
        near, event = self._near(number), self.events[number]
        is_powered = event.kind != "flyby" or self.problem.legs[event.leg].powered is not False
        allowed = {"faster": is_powered and event.kind != "capture", "slower": is_powered and event.kind != "launch"}

        def change(x: Any, u: Any) -> dict[str, Expr]:
            return {
                "v": x.v + (u.faster - u.slower) * unit(near.relative(x.t, x)[1]),
                "spent": x.spent + u.faster + u.slower,
            }

        controls = {name: Scalar(0, math.inf if is_free else 0, scale=1.0) for name, is_free in allowed.items()}
        return Jump(change, name=f"periapsis {number}", controls=controls)


def _to_heliocentric(near: NearBody) -> Jump:
    return Jump(lambda x, _: {"r": near.relative(x.t, x)[0] + near.centre(x.t)[0]})


def _deep_space_burn(name: str) -> Jump:
    controls = {"size": Scalar(0, scale=1.0), "direction": Direction()}
    return Jump(lambda x, u: {"v": x.v + u.size * u.direction, "spent": x.spent + u.size}, name=name, controls=controls)


def _passing_speed(event: Any) -> float:
    """The speed at the periapsis of an event's hyperbola."""
    return float(periapsis_speed(excess_speed(event) ** 2, 2 * event.body.mu_km3_s2 / event.periapsis_km))
