"""A tour under low thrust, as a mission in phases that starts from the tour's impulsive design."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from trajopt.astro.flyby import half_turn_sine
from trajopt.astro.frames import to_equatorial
from trajopt.astro.kepler import kepler
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, Expr, to_rtn
from trajopt.base.units import AU_KM
from trajopt.mission.method import NlpOptions
from trajopt.optim.limit import Limit
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.events import Depart, Item, Jump, Phase
from trajopt.phases.flight import Flight
from trajopt.phases.mission import Mission
from trajopt.phases.model import bernstein
from trajopt.phases.orbital import OrbitalDynamics
from trajopt.phases.result import FlownPhase, flown_phases
from trajopt.phases.variables import Free, Scalar, Vector
from trajopt.propagation.plan import Coast, Leg, ThrustArc
from trajopt.solvers.interplanetary.model import Model
from trajopt.solvers.interplanetary.plans import Cruise
from trajopt.solvers.interplanetary.search import distinct
from trajopt.solvers.phases.method import RadauOptions, best_first
from trajopt.tours.tour import Planet, Tour

_DESIGNS, _WINDOWS, _FINISHED = 8, 3, 2  # impulsive designs to start from; and how many are refined and flown
_ROWS = 200  # of a guessed leg
_EVEN = np.array(bernstein(np.linspace(0, 1, 3))).T  # from Bézier points to values at even steps


class _Cruising(OrbitalDynamics):
    """Its clock is the time, so that its steering is a plan's as it stands."""

    time_scale = Dynamics.time_scale


class _Electric(Mission):
    """Each leg begins with an event that sets its excess velocity, and for the first or after a stay also its date."""

    problem: Any
    tour: Any

    def sequence(self) -> list[Item]:
        problem, tour, seconds = self.problem, self.tour, self.tour.units.time_s
        craft = problem.spacecraft.replace(mass_kg=self._mass_kg)
        thrusting, coasting = _Cruising(body=problem.body, spacecraft=craft), _Cruising(body=problem.body)
        mass_kg = Free(0.0, self._mass_kg, self._mass_kg) if tour.launcher else self._mass_kg
        items: list[Item] = [Depart(r_km=0, v_km_s=0, mass_kg=mass_kg)]
        for number, leg in enumerate(tour.legs):
            first, last = (seconds * time for time in leg.coasts)
            least, most = (max(seconds * time - first - last, 0.0) for time in leg.duration)
            items.append(self._departure(number))
            items += [Phase(f"first coast {number}", coasting, duration=first)] if first else []
            items.append(Phase(f"leg {number}", thrusting, duration=Free(least, most)))
            items += [Phase(f"last coast {number}", coasting, duration=last)] if last else []
        return items

    def constraints(self, phases: Any) -> Mapping[str, Limit]:
        tour, (speed, seconds), found = self.tour, self.tour.units, self._at_launch(phases["start 0"])
        for number, leg in enumerate(tour.legs):
            end, where = _end(phases, number), f"at {leg.to.name}, leg {number + 1}"
            r, v = _state(tour, leg.to, end.t)
            incoming, is_last = end.v_km_s - v, number + 1 == len(tour.legs)
            found[f"the position {where}"] = Limit(end.r_km - r, equals=0, scale=AU_KM)
            if leg.stay or (is_last and tour.arrival):
                found[f"the velocity {where}"] = Limit(incoming, equals=0, scale=speed)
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
        return (
            -self._last(phases).mass_kg
            if self.problem.spacecraft_model.engine.has_mass_flow
            else self._last(phases).delta_v_km_s
        )

    @property
    def _mass_kg(self) -> float:
        return (
            float(self.tour.launcher.mass_kg(0.0)[0])
            if self.tour.launcher
            else self.problem.spacecraft_model.known_mass_kg
        )

    def _last(self, phases: Any) -> Any:
        return _end(phases, len(self.tour.legs) - 1)

    def _duration(self, phases: Any) -> Expr:
        return self._last(phases).t - phases["start 0"].final.t

    def _departure(self, number: int) -> Jump:
        tour, (speed, seconds) = self.tour, self.tour.units
        wait = tour.legs[number - 1].stay if number else (0.0, tour.window)
        most = speed if wait is None else 0.0 if number else speed * tour.free_speed
        controls = {
            "excess": Vector(lower=-2 * most, upper=2 * most, scale=5.0),
            "wait_s": Scalar(*(seconds * time for time in wait or (0, 0)), scale=seconds * 5),
        }

        def change(x: Any, u: Any) -> dict[str, Expr]:
            r, v = _state(tour, tour.planets[number], x.t + u.wait_s)
            return {"t": x.t + u.wait_s, "r_km": x.r_km if wait is None else r, "v_km_s": v + u.excess}

        return Jump(change, name=f"start {number}", controls=controls)

    def _at_launch(self, launch: Any) -> dict[str, Limit]:
        tour, excess, found = self.tour, launch.controls.excess, {}
        if tour.free_speed:
            found["the launch's C3"] = Limit(ca.sumsqr(excess), upper=(tour.units.speed_km_s * tour.free_speed) ** 2)
        if tour.free_speed and tour.max_declination < math.pi / 2:
            north = ca.dot(ca.DM(to_equatorial("ecliptic")[2]), excess)
            found["the declination"] = Limit(
                north**2 - math.sin(tour.max_declination) ** 2 * ca.sumsqr(excess), upper=0, scale=0.3
            )
        if tour.launcher:
            found["the launcher's mass"] = Limit(
                launch.final.mass_kg - tour.launcher.mass_kg(ca.sumsqr(excess)), upper=0, scale=self._mass_kg
            )
        return found


def electric_designs(
    problem: Any, model: Model, rows: Array, options: NlpOptions
) -> Iterator[tuple[float, list[Cruise], float, dict[str, Any]]]:
    """The cost, the legs, the mass at launch and the figures of each design that flies, from rows in order of merit."""
    tour = model.tour
    mission = _Electric(problem=problem, tour=tour, tolerance=problem.tolerance)
    guesses = [_guess(model, rows[place]) for place in distinct(tour, rows, _DESIGNS, _WINDOWS)]
    try:
        for flight in best_first(mission, RadauOptions(ipopt=options.ipopt), guesses, _FINISHED):
            phases, summary = flown_phases(flight), flight.summary()
            figures = {key: summary[key] for key in ("delta_v_km_s", "final_mass_kg")}
            yield summary["objective"], list(_cruises(tour, flight, phases)), summary["initial_mass_kg"], figures
    except NoSolution as error:
        raise NoSolution(f"{error} Allow more time, or more thrust.") from None


def _state(tour: Tour, planet: Planet, t_s: Expr) -> tuple[Expr, Expr]:
    r, v = planet.state(t_s / tour.units.time_s)
    return AU_KM * r, tour.units.speed_km_s * v


def _end(phases: Any, number: int) -> Any:
    return phases.get(f"last coast {number}", phases[f"leg {number}"]).final


def _flyby(where: str, incoming: Expr, outgoing: Expr, escape_squared: float) -> dict[str, Limit]:
    if not escape_squared:
        return {f"the velocity {where}": Limit(outgoing - incoming, equals=0, scale=5.0)}
    square = ca.sumsqr(incoming)
    turn = ca.sumsqr(outgoing - incoming) - 4 * square * half_turn_sine(square, escape_squared) ** 2
    return {
        f"the excess speed {where}": Limit(ca.sumsqr(outgoing) - square, equals=0, scale=25.0),
        f"the altitude {where}": Limit(turn, upper=0, scale=5.0),
    }


def _guess(model: Model, row: Array) -> dict[str, FlownPhase]:
    """Each leg's conics, with every impulse spread over the leg so that its ends are as they have to be."""
    tour, (speed, seconds), found, now = model.tour, model.tour.units, {}, 0.0
    for number, (leg, arcs) in enumerate(zip(tour.legs, model.legs, strict=True)):
        parts = ca.Function("leg", [model.x], [*arcs[:4], arcs.coasts[0], arcs.burns[0]])(row)
        (leaves,), (arrives,), outgoing, incoming, (split,), burn = (part.full().ravel() for part in parts)
        is_free = number and not tour.legs[number - 1].stay
        excess = outgoing * (
            1.0 if is_free else 0.0 if number else min(1.0, 0.95 * tour.free_speed / np.linalg.norm(outgoing))
        )
        is_met = leg.stay or (number + 1 == len(tour.legs) and tour.arrival)
        t, share = np.linspace(leaves, arrives, _ROWS), np.linspace(0, 1, _ROWS)[:, None]
        (r0, v0), (r1, v1) = tour.planets[number].state(leaves), leg.to.state(arrives)
        ahead, back = kepler(r0, v0 + outgoing, t - leaves, 1.0), kepler(r1, v1 + incoming, t - arrives, 1.0)
        r, v = np.where((t < leaves + split)[:, None], ahead, back)
        lacking = outgoing - excess, -incoming * bool(is_met)
        v = v - lacking[0] * (1 - share) ** 4 + lacking[1] * share**4
        thrust = (1 - share) ** 4 * to_rtn(r0, v0, lacking[0]) + share**4 * to_rtn(r1, v1, lacking[1])
        place = min(np.searchsorted(t, leaves + split), _ROWS - 1)
        thrust += 0.3 * to_rtn(r[place], v[place], burn) + [0, 1e-6, 0]
        controls = {"excess": speed * excess[None], "wait_s": np.array([seconds * (leaves - now)])}
        found[f"start {number}"] = FlownPhase(np.zeros(1), {}, controls, 0.0)
        states = {"r_km": AU_KM * r, "v_km_s": speed * v}
        direction = thrust / np.linalg.norm(thrust, axis=1, keepdims=True)
        on, off = np.searchsorted(t, [leaves + leg.coasts[0], arrives - leg.coasts[1]]).clip(0, _ROWS - 1)
        for name, rows in {
            "first coast": slice(on + 1),
            "leg": slice(on, off + 1),
            "last coast": slice(off, None),
        }.items():
            own = {key: table[rows] for key, table in states.items()}
            found[f"{name} {number}"] = FlownPhase(seconds * t[rows], own, {"direction": direction[rows]}, 0.0)
        now = arrives
    return found


def _cruises(tour: Tour, flight: Flight, phases: Mapping[str, FlownPhase]) -> Iterator[Cruise]:
    steering = {phase.name: own for phase, own in zip(flight.model.phases, flight.plan.steering, strict=True)}
    for number, leg in enumerate(tour.legs):
        start, end, (knots, points) = phases[f"start {number}"].final, _end(phases, number), steering[f"leg {number}"]
        values = _EVEN @ points
        first, last = (Coast(tour.units.time_s * time) for time in leg.coasts)
        legs: list[Leg] = [first, ThrustArc(knots, values[..., 1:], values[..., 0].clip(0, 1), saturates=True), last]
        left = _state(tour, tour.planets[number], start.t)
        yield Cruise(start.t, end.t, left, start.v_km_s - left[1], end.v_km_s - _state(tour, leg.to, end.t)[1], legs)
