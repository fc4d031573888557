"""A guess for phases in orbit, from the low-thrust method, which needs none itself."""

import math
from datetime import timedelta
from typing import Any, Literal

import numpy as np

from trajopt.astro.target_elements import state_misses
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Array, Expr, to_rtn
from trajopt.base.units import G0_KM_S2
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.method import load_method
from trajopt.mission.orbit import Orbit
from trajopt.models.spacecraft import Spacecraft
from trajopt.models.state import State
from trajopt.phases.events import Arrive
from trajopt.phases.model import EventModel, MissionModel, PhaseModel
from trajopt.phases.orbit_conditions import is_point
from trajopt.phases.orbital import OrbitalDynamics, setting_of
from trajopt.phases.variables import TIME, Named
from trajopt.propagation.trajectory import Sample, Trajectory
from trajopt.solvers.phases.paths import Path
from trajopt.solvers.phases.simulation import default_controls

_TOLERANCE = 1e-3  # of the design, which is only a guess
_THRUSTING = 0.1  # of the greatest thrust in a design


class _Meeting(LowThrustProblem):
    """A low-thrust rendezvous. The built-in problem lies in a layer above this one."""

    @property
    def arrival(self) -> Literal["point"]:
        return "point"

    def misses(self, flight: Trajectory) -> dict[str, float]:
        return state_misses(flight.final.r_km, flight.final.v_km_s, *self.target_state(flight.duration_s))


def can_design(model: MissionModel, number: int) -> bool:
    """Whether this step thrusts with one of our engines towards an `Orbit`, with no guess of the user's."""
    phase = model.steps[number]
    return (
        isinstance(phase, PhaseModel) and thrusts(phase) and phase.item.guess is None and bool(onwards(model, number))
    )


def designed_path(model: MissionModel, number: int, start: Array) -> tuple[Path, float | None]:
    """This phase's part of an optimal transfer from its start to the orbit, and for how long that then coasts.

    The transfer is designed afresh for each phase that thrusts, so the last one arrives whatever came between.
    """
    *phases, arrival = onwards(model, number)
    phase, burns = phases[0], sum(map(thrusts, phases))
    least, most, given = phase.duration
    allowed = _spare_time(model, phases, arrival, start)
    try:
        flight = _design(phase, start, arrival.item.orbit, allowed if 0 < allowed < math.inf else None)
    except NoSolution:
        if not 0 < allowed < most:  # which would leave it more time than it was given
            raise
        flight = _design(phase, start, arrival.item.orbit, None)
    rows = flight.rows()
    level = np.linalg.norm(rows.thrust_km_s2, axis=1)
    switches = np.diff((level > _THRUSTING * level.max()).astype(int), append=0)
    cutoffs = rows.t_s[switches < 0] if burns > 1 and not thrusts(phases[1]) else np.zeros(0)
    end_s = flight.duration_s / burns
    end_s = cutoffs[np.argmin(np.abs(cutoffs - end_s))] if len(cutoffs) else end_s
    end_s = min(float(np.clip(given or end_s, least, most)), flight.duration_s)
    restarts = rows.t_s[(switches > 0) & (rows.t_s > end_s)]
    kept = (
        np.concatenate([column[rows.t_s < end_s], last])
        for column, last in zip(rows, flight.at([end_s], "before"), strict=True)
    )
    return _path(phase, start, Sample(*kept)), float(restarts[0] - end_s) if len(restarts) else None


def _spare_time(model: MissionModel, phases: list[PhaseModel], arrival: EventModel, start: Array) -> float:
    """The time in which to save fuel from here to the arrival, or 0 where the quickest transfer is the better guess."""
    first, burns = phases[0], sum(map(thrusts, phases))
    if burns == 1 and np.equal(*first.controls.bounds[:, first.controls.slices["throttle"]]).all():
        return 0.0
    if TIME in arrival.fixed:
        return float(arrival.fixed[TIME][0] - start[-1])
    if model.time in np.mod(model.objective.jac_sparsity(0, 0).get_col(), model.states.size):  # the time has a cost
        return first.duration[0] if burns == 1 else 0.0
    return sum(phase.duration[2] or phase.duration[1] for phase in (phases if burns > 1 else phases[:1]))


def _path(phase: PhaseModel, start: Array, rows: Sample) -> Path:
    """Rows of a trajectory as a phase's states and controls. Any other state stays as it starts."""
    states, controls = np.tile(start, (len(rows.t_s), 1)), np.tile(default_controls(phase.controls), (len(rows.t_s), 1))
    at, own = phase.states.slices, phase.controls.slices
    states[:, at["r_km"]], states[:, at["v_km_s"]] = rows.r_km, rows.v_km_s
    for name, rise in (
        (TIME, rows.t_s),
        ("mass_kg", np.nan_to_num(rows.mass_kg - rows.mass_kg[0])),
        ("delta_v_km_s", rows.delta_v_km_s),
    ):
        states[:, at[name]] += rise[:, None]
    thrust = to_rtn(rows.r_km, rows.v_km_s, rows.thrust_km_s2)
    level = np.linalg.norm(thrust, axis=1, keepdims=True)
    controls[:, own["throttle"]] = 1.0
    most = evaluate(phase.rates, states, controls)[0][:, at["delta_v_km_s"]]
    controls[:, own["throttle"]] = np.divide(level, most, out=np.zeros_like(level), where=most > 0)
    controls[:, own["direction"]] = np.divide(thrust, level, out=controls[:, own["direction"]], where=level > 0)
    return Path(states, np.clip(controls, *phase.controls.bounds))


def thrusts(phase: PhaseModel) -> bool:
    """Whether a phase has the states and the controls of `OrbitalDynamics`, and a throttle that may be on."""
    names = {*phase.states.variables, *phase.controls.variables}
    if not (
        isinstance(phase.item.dynamics, OrbitalDynamics) and names >= {*OrbitalDynamics.states, "throttle", "direction"}
    ):
        return False
    return bool(phase.controls.bounds[1, phase.controls.slices["throttle"]].any())


def onwards(model: MissionModel, number: int) -> list[Any]:
    """The phases from this step to the next orbit to reach, and then that arrival. It is empty if the body changes."""
    found: list[Any] = []
    for step in model.steps[number:]:
        if isinstance(step, EventModel) and step.item is None:
            break
        if isinstance(step.item, Arrive) and step.item.orbit:
            return [*found, step]
        found += [step] if isinstance(step, PhaseModel) else []
    return []


def _spacecraft(dynamics: OrbitalDynamics, start: Named) -> Spacecraft:
    """The phase's spacecraft as it is at the start, with the engine of a subclass that has its own."""
    craft = dynamics.spacecraft
    if not craft.mass_kg:
        return craft
    craft = craft.replace(mass_kg=start.mass_kg)
    if type(dynamics).engine is OrbitalDynamics.engine or not craft.exhaust_km_s:
        return craft

    class WithOwnEngine(Spacecraft):
        def thrust_and_isp(self, state: State) -> tuple[Expr, Expr]:
            now = {TIME: start.t + state.t_s, "r_km": state.r_km, "v_km_s": state.v_km_s, "mass_kg": state.mass_kg}
            accel_km_s2, flow_kg_s = dynamics.engine(now[TIME], Named({**start, **now}, "state"))
            return 1e3 * accel_km_s2 * state.mass_kg, accel_km_s2 * state.mass_kg / flow_kg_s / G0_KM_S2

    surfaces = ("drag_area_m2", "drag_coefficient", "radiation_area_m2", "reflectivity")
    return WithOwnEngine(mass_kg=craft.mass_kg, **{key: getattr(craft, key) for key in craft._given(*surfaces)})


def _design(phase: PhaseModel, start: Array, orbit: Orbit, duration_s: float | None) -> Trajectory:
    """In the least time, or for the least fuel in this duration."""
    dynamics: Any = phase.item.dynamics
    x, cls = phase.states.unpack(start), LowThrustProblem
    if is_point(orbit):
        r_km, v_km_s = setting_of(dynamics, target=orbit).target_state(float(x.t))
        cls, orbit = _Meeting, Orbit(r_km=tuple(r_km), v_km_s=tuple(v_km_s))
    keys = {key: getattr(dynamics, key) for key in ("body", "forces", "frame", "min_altitude_km")}
    keys |= {"epoch": dynamics.epoch and dynamics.epoch + timedelta(seconds=x.t), "time_of_flight_s": duration_s}
    method = load_method("trajopt.solvers.collocation")
    try:
        keys["spacecraft"] = _spacecraft(dynamics, x)
        problem = cls(initial=Orbit(r_km=x.r_km, v_km_s=x.v_km_s), target=orbit, tolerance=_TOLERANCE, **keys)
        design = method.design(problem, method.options(), None)
    except InputError as error:  # it is the guess that is at fault, and not the mission
        raise NoSolution(f"no transfer could be designed for the phase {phase.name!r}: {error}") from None
    flight: Trajectory = design.trajectory or problem.fly(design.plan)
    return flight
