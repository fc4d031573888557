"""A tour under low thrust, as a mission in phases that starts from the tour's impulsive design."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from trajopt.astro.flyby import half_turn_sine
from trajopt.base.errors import NoSolution
from trajopt.base.maths import TAU, Array, Expr
from trajopt.base.units import AU_KM
from trajopt.mission.method import NlpOptions
from trajopt.optim.limit import Limit
from trajopt.phases.events import Depart, Item, Jump, Phase
from trajopt.phases.flight import Flight
from trajopt.phases.mission import Mission
from trajopt.phases.model import bernstein
from trajopt.phases.result import FlownPhase, flown_phases
from trajopt.phases.variables import Free, Scalar, Vector
from trajopt.propagation.plan import Coast, Leg, ThrustArc
from trajopt.solvers.interplanetary.electric_guess import guess
from trajopt.solvers.interplanetary.elements import Cruising, cartesian, elements_near, elements_of
from trajopt.solvers.interplanetary.model import Model, northward
from trajopt.solvers.interplanetary.plans import Cruise
from trajopt.solvers.interplanetary.search import distinct
from trajopt.solvers.phases.diagnostics import OutOfReach
from trajopt.solvers.phases.method import best_first
from trajopt.solvers.phases.options import RadauOptions
from trajopt.tours.tour import Tour

_DESIGNS, _WINDOWS = 8, 3  # impulsive designs to start from: the best on distinct dates, and the best of other windows
_FINISHED = 2  # how many of them are refined and flown
# The price of a year, as a share of the mass. Without it a rendezvous has no one date, since the spacecraft may coast
# on beside its body for nothing, and the mesh is refined anew wherever that date drifts.
_YEAR_PRICE = 1e-4
_FROM_BEZIER = np.array(bernstein(np.linspace(0, 1, 3))).T  # to values at even steps


class _Electric(Mission):
    """Each leg begins with an event that sets its excess velocity, and for the first or after a stay also its date."""

    problem: Any
    tour: Any

    def sequence(self) -> list[Item]:
        problem, tour, seconds = self.problem, self.tour, self.tour.units.time_s
        craft = problem.spacecraft.replace(mass_kg=self._mass_kg)
        thrusting, coasting = Cruising(body=problem.body, spacecraft=craft), Cruising(body=problem.body)
        mass_kg = Free(0.0, self._mass_kg, self._mass_kg) if tour.launcher else self._mass_kg
        start = elements_of(tour.origin, 0.0)
        items: list[Item] = [Depart(slow=start[:5], longitude=start[5], mass_kg=mass_kg)]
        for number, leg in enumerate(tour.legs):
            first, last = (seconds * time for time in leg.coasts)
            least, most = (max(seconds * time - first - last, 0.0) for time in leg.duration)
            items.append(self._departure(number))
            items += [Phase(f"first coast {number}", coasting, duration=first)] if first else []
            items.append(Phase(f"leg {number}", thrusting, duration=Free(least, most)))
            items += [Phase(f"last coast {number}", coasting, duration=last)] if last else []
        return items

    def constraints(self, phases: Any) -> Mapping[str, Limit]:
        tour = self.tour
        speed, seconds = tour.units
        found = self._at_launch(phases["start 0"])
        for number, leg in enumerate(tour.legs):
            end, where = _end(phases, number), f"at {leg.to.name}, leg {number + 1}"
            (r, v), (own_r, own_v) = leg.to.state(end.t / seconds), cartesian(end)
            incoming = speed * (own_v - v)
            is_last, is_rendezvous = number + 1 == len(tour.legs), tour.is_rendezvous(number)
            wanted = elements_near(r, v, end.longitude)
            found[f"the position {where}"] = Limit(
                wanted["longitude"] - end.longitude if is_rendezvous else _polar_offset(own_r, r), equals=0, scale=1.0
            )
            if is_rendezvous:
                found[f"the orbit {where}"] = Limit(wanted["slow"] - end.slow, equals=0, scale=1.0)
            elif is_last and tour.max_arrival_speed < math.inf:
                found[f"the excess speed {where}"] = Limit(
                    ca.sumsqr(incoming), upper=(speed * tour.max_arrival_speed) ** 2
                )
            elif not is_last:
                found |= _flyby(
                    where, incoming, phases[f"start {number + 1}"].controls.excess, leg.escape_squared * speed**2
                )
        if tour.duration[1] < math.inf:
            found["the time of flight"] = Limit(self._duration(phases), *(seconds * time for time in tour.duration))
        if most_kg := self.problem.spacecraft.max_propellant_kg:
            found["max_propellant_kg"] = Limit(
                phases["start 0"].final.mass_kg - self._last(phases).mass_kg, upper=most_kg
            )
        return found

    def minimize(self, phases: Any) -> Expr:
        if self.problem.objective == "time":
            return self._duration(phases)
        last, (speed, seconds) = self._last(phases), self.tour.units
        years = sum(phases[f"leg {number}"].duration for number in range(len(self.tour.legs))) / seconds / TAU
        if self.problem.spacecraft_model.engine.has_mass_flow:
            return _YEAR_PRICE * years * self._mass_kg - last.mass_kg
        return _YEAR_PRICE * years * speed + last.delta_v_km_s

    @property
    def _mass_kg(self) -> float:
        """The greatest mass at launch."""
        if self.tour.launcher:
            return float(self.tour.launcher.mass_kg(0.0)[0])
        return float(self.problem.spacecraft_model.known_mass_kg)

    def _last(self, phases: Any) -> Any:
        return _end(phases, len(self.tour.legs) - 1)

    def _duration(self, phases: Any) -> Expr:
        return self._last(phases).t - phases["start 0"].final.t

    def _departure(self, number: int) -> Jump:
        """The event that begins a leg: any wait at its body, and then the excess velocity in km/s."""
        tour, (speed, seconds) = self.tour, self.tour.units
        if number == 0:
            wait, most = (0.0, tour.window), speed * tour.free_speed
        elif stay := tour.legs[number - 1].stay:
            wait, most = stay, 0.0
        else:
            wait, most = (0.0, 0.0), speed
        controls = {
            "excess": Vector(lower=-2 * most, upper=2 * most, scale=5.0),
            "wait_s": Scalar(*(seconds * time for time in wait), scale=seconds * 5),
        }

        def change(x: Any, u: Any) -> dict[str, Expr]:
            planet, t = tour.planets[number], x.t + u.wait_s
            r, v = planet.state(t / seconds)
            longitude = x.longitude + TAU * u.wait_s / seconds / planet.period
            return {"t": t} | elements_near(r, v + u.excess / speed, longitude)

        return Jump(change, name=f"start {number}", controls=controls)

    def _at_launch(self, launch: Any) -> dict[str, Limit]:
        """The limits on the C3, the declination and the mass at launch."""
        tour, excess, found = self.tour, launch.controls.excess, {}
        if tour.free_speed:
            found["the launch's C3"] = Limit(ca.sumsqr(excess), upper=(tour.units.speed_km_s * tour.free_speed) ** 2)
        if tour.free_speed and tour.max_declination < math.pi / 2:
            north = northward(excess)
            found["the declination"] = Limit(
                north**2 - math.sin(tour.max_declination) ** 2 * ca.sumsqr(excess), upper=0, scale=0.3
            )
        if tour.launcher:
            found["the launcher's mass"] = Limit(
                launch.final.mass_kg - tour.launcher.mass_kg(ca.sumsqr(excess)), upper=0, scale=self._mass_kg
            )
        return found


def electric_designs(
    problem: Any, model: Model, rows: Array, options: NlpOptions, effort: int
) -> Iterator[tuple[float, list[Cruise], float, dict[str, Any]]]:
    """The cost, the legs, the mass at launch and the figures of each design that flies, from rows in order of merit."""
    tour = model.tour
    mission = _Electric(problem=problem, tour=tour, tolerance=problem.tolerance)
    accel_km_s2 = problem.spacecraft_model.engine.rated_accel_km_s2(mass_kg := mission._mass_kg)
    accel = accel_km_s2 * tour.units.time_s / tour.units.speed_km_s
    places = distinct(tour, rows, effort * _DESIGNS, effort * _WINDOWS)
    guesses = [guess(model, rows[place], accel, mass_kg) for place in places]
    try:
        for flight in best_first(mission, RadauOptions(ipopt=options.ipopt), guesses, _FINISHED):
            phases, summary = flown_phases(flight), flight.summary()
            figures = {key: summary[key] for key in ("delta_v_km_s", "final_mass_kg")}
            yield summary["objective"], list(_cruises(tour, flight, phases)), summary["initial_mass_kg"], figures
    except NoSolution as error:
        cause = f", as none meets {error.limit}" if isinstance(error, OutOfReach) else ""
        raise NoSolution(f"no trajectory was found{cause}. Allow more time, or more thrust.") from None


def _polar_offset(r: Expr, other: Expr) -> Expr:
    """How far a position is from another in distance, longitude and latitude.

    Unlike a Cartesian offset, it stays nearly linear as a date moves far.
    """
    size, other_size = ca.norm_2(r), ca.norm_2(other)
    angle = ca.atan2(ca.cross(other, r)[2], ca.dot(other[:2], r[:2]))
    return ca.vertcat(ca.log(size / other_size), angle, r[2] / size - other[2] / other_size)


def _end(phases: Any, number: int) -> Any:
    """The states at which a leg ends."""
    return phases.get(f"last coast {number}", phases[f"leg {number}"]).final


def _flyby(where: str, incoming: Expr, outgoing: Expr, escape_squared: float) -> dict[str, Limit]:
    """The limits of an unpowered flyby: equal excess speeds, and no more turn than its lowest periapsis gives."""
    if not escape_squared:
        return {f"the velocity {where}": Limit(outgoing - incoming, equals=0, scale=5.0)}
    square = ca.sumsqr(incoming)
    turn = ca.sumsqr(outgoing - incoming) - 4 * square * half_turn_sine(square, escape_squared) ** 2
    return {
        f"the excess speed {where}": Limit(ca.sumsqr(outgoing) - square, equals=0, scale=25.0),
        f"the altitude {where}": Limit(turn, upper=0, scale=5.0),
    }


def _cruises(tour: Tour, flight: Flight, phases: Mapping[str, FlownPhase]) -> Iterator[Cruise]:
    """Each leg of a flown mission as the coasts and the thrust arc of a plan."""
    steering = {phase.name: own for phase, own in zip(flight.model.phases, flight.plan.steering, strict=True)}
    speed, seconds = tour.units
    for number, leg in enumerate(tour.legs):
        start, end = phases[f"start {number}"].final, _end(phases, number)
        knots, points = steering[f"leg {number}"]
        values = _FROM_BEZIER @ points
        first, last = (Coast(seconds * time) for time in leg.coasts)
        legs: list[Leg] = [first, ThrustArc(knots, values[..., 1:], values[..., 0].clip(0, 1), saturates=True), last]
        r, v = tour.planets[number].state(start.t / seconds)
        _, v_end = leg.to.state(end.t / seconds)
        excesses = speed * (cartesian(start)[1] - v), speed * (cartesian(end)[1] - v_end)
        yield Cruise(start.t, end.t, (AU_KM * r, speed * v), *excesses, legs)
