"""A capture into a deep orbit, or a reversal of one, as consecutive transfers that have a clock each.

An orbit is deep if gravity on it is so much stronger than the thrust that a spiral from it has many revolutions.
The part far from the body is solved over the Sundman clock, and a long spiral to it or from it over true longitude.
They meet on an orbit that has the shape and the plane of the deep one. Each stage starts where the last was flown to.
"""

import math
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from trajopt.astro.elements import Classical
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import NoSolution
from trajopt.mission.low_thrust import LowThrustProblem, check_revolutions
from trajopt.mission.method import Design, Prediction
from trajopt.mission.orbit import Orbit
from trajopt.mission.problem import FIXED_TIME_KEYS, MAX_TIME_KEYS
from trajopt.propagation.plan import Plan
from trajopt.propagation.trajectory import Sample
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.collocation import method
from trajopt.solvers.collocation.method import CollocationOptions
from trajopt.solvers.collocation.sundman import method as sundman
from trajopt.solvers.collocation.sundman.model import Model

# Thrust over gravity on the orbit where two stages meet. Escape is about two revolutions from there: enough for the
# far stage to end on a given shape at little cost, and few enough for it to be solved quickly.
_MEETING_THRUST = 0.02
_MIN_SPARE = 1.03  # the time allowed over the estimate of the least, below which every stage takes its least time
_NOTE = "The transfer was optimised in stages that meet at a = {:,.0f} km, so a somewhat better one may exist."


def can_be_staged(problem: LowThrustProblem) -> bool:
    """Whether a later part of the transfer is a problem of the same kind, which starts at its own time 0."""
    has_hooks = problem.demands() or problem.overrides("force") or not problem.spacecraft_model.engine.has_closed_form
    return not (has_hooks or problem.spacecraft.dry_mass_kg or any(problem.target_precession))


def design(model: Model, options: CollocationOptions, starts_deep: bool, ends_deep: bool) -> Design:
    """Spiral out if the initial orbit is deep, solve the far stage, and spiral in if the target is deep."""
    start, end = model.ends
    meeting_a = math.sqrt(_MEETING_THRUST / model.accel)
    deep = [orbit for orbit, is_deep in ((start, starts_deep), (end, ends_deep)) if is_deep]
    check_revolutions(sum(1 / (8 * math.pi * model.accel * orbit.a**2) for orbit in deep))
    done: list[Design] = []
    if starts_deep:
        outward = _stage(model, done, _meeting_orbit(model, meeting_a, start, TargetElements(e=start.e)))
        done.append(method.design(outward, options, None))
    far = _stage(model, done, _meeting_orbit(model, meeting_a, end, model.goal) if ends_deep else None)
    far_design, is_timed = sundman.design(far, options, None), False
    if model.problem.objective_kind == "fuel" and model.duration is not None:
        now, arrived = (_end_of(model, stages) for stages in (done, [*done, far_design]))
        far_s = arrived.t_s - now.t_s
        spiral_km_s = ends_deep * (end.a**-0.5 - meeting_a**-0.5) * model.units.speed_km_s
        spiral_s = model.problem.spacecraft_model.engine.burn_time_s(arrived.mass_kg, spiral_km_s)
        spare = (model.duration * model.units.time_s - now.t_s) / (far_s + spiral_s)
        if is_timed := spare > _MIN_SPARE:  # each stage has the same share of its least time to spare
            far = far.replace(max_time_of_flight_s=spare * far_s) if ends_deep else _stage(model, done, None, is_timed)
            far_design = sundman.design(far, options, None)
    done.append(far_design)
    if ends_deep:
        done.append(_spiral_in(model, done, options, is_timed))
    return _joined(model, done, meeting_a)


def _spiral_in(model: Model, done: list[Design], options: CollocationOptions, is_timed: bool) -> Design:
    try:
        return method.design(_stage(model, done, None, is_timed), options, None)
    except NoSolution as error:
        if not is_timed:
            raise
        reason = "the time that is left for the final spiral does not do"
        raise NoSolution(f"{reason}, so allow more. For that stage alone: {error}") from None


def _meeting_orbit(model: Model, a: float, deep: Classical, stated: TargetElements) -> Orbit:
    """The orbit of size `a` with what is `stated` of the deep one. A free shape is a circle, which spirals fastest."""
    keys: dict[str, Any] = {"a_km": a * model.units.length_km, "e": 0.0 if stated.e is None else float(deep.e)}
    is_steady = not model.problem.force_model.zonals  # else the node and the apsides drift away during the spiral
    angles = {"i_deg": stated.i, "raan_deg": stated.raan, "argp_deg": stated.argp if stated.fixes_apsides else None}
    kept = {key: angle for key, angle in angles.items() if angle is not None and (is_steady or key == "i_deg")}
    keys |= {key: math.degrees(angle) for key, angle in kept.items()}
    return Orbit(**keys)


def _whole_plan(stages: list[Design]) -> Plan:
    return replace(stages[0].plan, legs=[leg for stage in stages for leg in stage.plan.legs], duration_s=None)


def _end_of(model: Model, stages: list[Design]) -> Sample:
    problem = model.problem
    return problem.fly(_whole_plan(stages) if stages else Plan(*problem.initial_state())).final


def _stage(model: Model, done: list[Design], target: Orbit | None, is_timed: bool = False) -> LowThrustProblem:
    """The transfer from the end of the stages that are `done` to a meeting orbit, or else to the problem's target.

    It is for the least time, unless it `is_timed`, when it is for the least fuel in the time that is left.
    """
    problem, now = model.problem, _end_of(model, done)
    keys: dict[str, Any] = {"initial": problem.initial_orbit, "frame": problem.force_model.frame}
    keys |= {key: getattr(problem, key) for key in ("spacecraft", "body", "forces", "epoch", "min_altitude_km")}
    if done:
        keys["initial"] = Orbit(r_km=now.r_km.tolist(), v_km_s=now.v_km_s.tolist())
        if problem.spacecraft.mass_kg and math.isfinite(now.mass_kg):
            keys["spacecraft"] = problem.spacecraft.replace(mass_kg=float(now.mass_kg))
        if problem.epoch and (problem.force_model.shadow or problem.force_model.tracks):
            keys["epoch"] = problem.epoch + timedelta(seconds=now.t_s)
    if target is not None:
        return LowThrustProblem(target=target, **keys)
    keys |= dict.fromkeys((*FIXED_TIME_KEYS, *MAX_TIME_KEYS, "objective")) | {"target": problem.target_orbit}
    if problem.arrival == "point" and model.is_target_moving:
        r_km, v_km_s = problem.target_state(now.t_s)
        keys["target"] = Orbit(r_km=r_km.tolist(), v_km_s=v_km_s.tolist())
    if is_timed:
        key = "time_of_flight_s" if problem.fixed_time_s else "max_time_of_flight_s"
        keys[key] = (problem.fixed_time_s or problem.max_time_s) - now.t_s
    return problem.replace(**keys)


def _joined(model: Model, stages: list[Design], meeting_a: float) -> Design:
    """One design of all the stages, flown from end to end."""
    problem, plan, last = model.problem, _whole_plan(stages), stages[-1]
    begins_s = [_end_of(model, stages[:count]).t_s for count in range(len(stages))]
    if last.plan.duration_s is not None:
        plan = replace(plan, duration_s=problem.fixed_time_s or begins_s[-1] + last.plan.duration_s)
    trajectory = problem.fly(plan)
    if plan.duration_s is None and max(validate_trajectory(problem, trajectory).misses.values()) <= problem.tolerance:
        sundman.check_time(problem, trajectory)
    if problem.fixed_time_s and plan.duration_s is None:
        trajectory = problem.fly(plan := replace(plan, duration_s=problem.fixed_time_s))
    predictions = [(begin_s, stage.prediction) for begin_s, stage in zip(begins_s, stages, strict=True)]
    times_s, positions = zip(*((begin_s + one.t_s, one.r_km) for begin_s, one in predictions if one), strict=True)
    return Design(
        plan,
        summary={"segments": sum(stage.summary.get("segments", 0) for stage in stages)},
        notes=[_NOTE.format(meeting_a * model.units.length_km), *dict.fromkeys(n for s in stages for n in s.notes)],
        attempts=[{"stage": number} | dict(row) for number, stage in enumerate(stages, 1) for row in stage.attempts],
        histories=problem.thrust_histories(trajectory),
        prediction=Prediction(np.concatenate(times_s), np.vstack(positions)),
        trajectory=trajectory,
        nlp=last.nlp,
    )
