"""A transfer to the Moon as a mission of one coast between two manoeuvres, and its solution as a plan."""

from collections.abc import Mapping
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from trajopt.astro.timescales import epoch_dates
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, Expr, to_rtn
from trajopt.mission.method import Design, NlpOptions
from trajopt.models.state import State
from trajopt.optim.limit import Limit
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.events import Depart, Item, Maneuver, Phase
from trajopt.phases.mission import Mission
from trajopt.phases.result import FlownPhase, MissionDesign, flown_phases, shifted
from trajopt.phases.variables import Free, Scalar, Vector
from trajopt.propagation.plan import Coast, Impulse, Plan
from trajopt.solvers.lunar.patched_conics import Transfer, path, scan
from trajopt.solvers.phases.method import design_from
from trajopt.solvers.phases.options import RadauOptions

_INTERVALS = 40  # in the first mesh of the coast
_MAX_SHIFT_S = 43200.0  # by which the optimiser may move the date of the scan
_CANDIDATES_KM_S = 0.02  # transfers whose patched conics cost within this of the least are all optimised


class _Cislunar(Dynamics):
    """A coast under the forces of a problem."""

    states: ClassVar[Any] = {"r_km": Vector(scale=5e4), "v_km_s": Vector(scale=3.0), "delta_v_km_s": Scalar()}
    problem: Any

    def rates(self, t: Expr, x: Any, u: Any) -> Mapping[str, Expr]:
        state = State(t, x.r_km, x.v_km_s, self.problem.spacecraft_model.known_mass_kg, self.body)
        return {"r_km": x.v_km_s, "v_km_s": self.problem.force_model.acceleration(state), "delta_v_km_s": 0}

    def path_constraints(self, t: Expr, x: Any, u: Any) -> Mapping[str, Limit]:
        earth, moon = self._distances(t, x)
        return {
            "min_altitude_km": Limit(earth, lower=self.problem.min_radius_km),
            "the Moon's surface": Limit(moon, lower=self.problem.moon.radius_km),
        }

    def time_scale(self, t: Expr, x: Any) -> Expr:
        earth, moon = self._distances(t, x)
        return (self.problem.mu / earth**3 + self.problem.moon.mu_km3_s2 / moon**3) ** -0.5

    def _distances(self, t: Expr, x: Any) -> tuple[Expr, Expr]:
        """The distances from the Earth and from the Moon."""
        return ca.norm_2(x.r_km), ca.norm_2(x.r_km - self.problem._track("moon", "lunar_orbit").position(t))


class _Transfer(Mission):
    """The least Δv from anywhere on the parking orbit to anywhere on the lunar orbit."""

    problem: Any
    latest_s: float  # of departure

    def sequence(self) -> list[Item]:
        dynamics = _Cislunar(problem=self.problem, body=self.problem.body)
        return [
            Depart(r_km=Free(), v_km_s=Free(), t=Free(0, self.latest_s)),
            Maneuver("injection"),
            Phase("coast", dynamics, duration=Free(*self.problem.flight_times_s)),
            Maneuver("insertion"),
        ]

    def constraints(self, phases: Any) -> Mapping[str, Limit]:
        problem, start, end = self.problem, phases["injection"].initial, phases["insertion"].final
        moon = problem._track("moon", "lunar_orbit").state(end.t)
        about_moon = (
            ca.DM(problem.lunar_axes.T) @ (own - its) for own, its in zip((end.r_km, end.v_km_s), moon, strict=True)
        )
        residuals = {
            "initial": problem._departure_elements.state_residuals(start.r_km, start.v_km_s, problem.mu),
            "lunar_orbit": problem.lunar_elements.state_residuals(*about_moon, problem.moon.mu_km3_s2),
        }
        return {
            f"{name} of {table}": Limit(value, equals=0, scale=1)
            for table, found in residuals.items()
            for name, value in found.items()
        }

    def minimize(self, phases: Any) -> Expr:
        return phases["insertion"].final.delta_v_km_s


def design(problem: Any, options: NlpOptions, _: object) -> Design:
    """Optimise the cheapest transfers of the scan, and return the best with its departure as time 0."""
    first, last = (epoch_dates(date, "earth") for date in problem.window)
    window_s, scanned = float(last.since(first)), problem.replace(epoch=problem.window[0])
    transfers = scan(scanned, window_s)
    found: list[tuple[float, Any, MissionDesign]] = []
    attempts: list[dict[str, Any]] = []
    for transfer in transfers:
        if found and transfer.delta_v_km_s > transfers[0].delta_v_km_s + _CANDIDATES_KM_S:
            break
        opens_s, closes_s = np.clip(transfer.departure_s + np.array([-_MAX_SHIFT_S, _MAX_SHIFT_S]), 0, window_s)
        dated = _later(scanned, opens_s)
        row = {
            "departure": f"{first.after(transfer.departure_s).utc():%Y-%m-%dT%H:%M}",
            "conics_km_s": float(transfer.delta_v_km_s),
        }
        guess = _guess(scanned, transfer, transfer.departure_s - opens_s)
        try:
            solved = _optimise(dated, closes_s - opens_s, guess, options)
        except NoSolution as error:
            attempts.append(row | {"outcome": str(error)})
            continue
        cost = solved.flight.summary()["objective"]
        attempts.append(row | {"delta_v_km_s": cost, "outcome": "flown"})
        found.append((cost, dated, solved))
    if not found:
        raise NoSolution(
            f"no transfer to the Moon was found: {attempts[0]['outcome']}; allow other dates, or free an element"
        )
    _, dated, solved = min(found, key=lambda entry: entry[0])
    phases = flown_phases(solved.flight)
    if departure_s := phases["coast"].t[0]:  # solve again with that as time 0, from which the Moon's polynomials count
        dated = _later(dated, departure_s)
        solved = _optimise(dated, 0.0, shifted(phases, -departure_s), options)
        phases = flown_phases(solved.flight)
    start = phases["injection"].initial
    injection, insertion = (
        Impulse(np.diff(phases[name].states["v_km_s"], axis=0)[0]) for name in ("injection", "insertion")
    )
    legs: list[Any] = [injection, Coast(phases["coast"].duration), insertion]
    mass_kg = problem.spacecraft_model.departure_mass_kg(float(phases["insertion"].final.delta_v_km_s))
    return Design(
        Plan(start.r_km, start.v_km_s, legs, mass_kg), attempts=attempts, nlp=solved.nlp, settled={"epoch": dated.epoch}
    )


def _later(problem: Any, seconds: float) -> Any:
    """The same problem with a later time 0, which rounding may not put past the window."""
    return problem.replace(epoch=min(epoch_dates(problem.epoch, "earth").after(seconds).utc(), problem.window[1]))


def _optimise(problem: Any, latest_s: float, guess: Mapping[str, FlownPhase], options: NlpOptions) -> MissionDesign:
    """Solve with a departure by `latest_s`, and raise `NoSolution` unless the flight passes."""
    mission = _Transfer(problem=problem, latest_s=latest_s, tolerance=problem.tolerance)
    solved = design_from(mission, RadauOptions(ipopt=options.ipopt, intervals=_INTERVALS), guess)
    if not (verdict := solved.flight.validation(problem.tolerance)).passed:
        raise NoSolution(str(verdict))
    return solved


def _guess(problem: Any, transfer: Transfer, departure_s: float) -> dict[str, FlownPhase]:
    """The coast and the two manoeuvres of a scanned transfer, which leaves at `departure_s`."""
    t, r, v = path(problem, transfer)

    def burn(row: int, before: Array, change: Array) -> FlownPhase:
        controls = {"delta_v_km_s": np.linalg.norm([change], axis=1), "direction": to_rtn(r[row], before, change)[None]}
        return FlownPhase(departure_s + t[[row]], {"r_km": r[[row]], "v_km_s": before[None]}, controls, 0.0)

    return {
        "injection": burn(0, transfer.parked_km_s, transfer.injected_km_s - transfer.parked_km_s),
        "coast": FlownPhase(departure_s + t, {"r_km": r, "v_km_s": v}, {}, 0.0),
        "insertion": burn(-1, v[-1], transfer.captured_km_s - transfer.passing_km_s),
    }
