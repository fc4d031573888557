"""From a problem to a design: choose the run, make it a plan, and let its flight correct the arrival."""

import math
from dataclasses import replace

from trajopt.astro.edelbaum import spiral_between
from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.base import progress
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import TAU, Array, unit
from trajopt.base.units import DAY_S
from trajopt.mission.departure_impulse import tangential_impulse
from trajopt.mission.low_thrust import LowThrustProblem, check_revolutions
from trajopt.mission.method import Design
from trajopt.propagation.plan import Leg, Plan
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.edelbaum_spiral import course
from trajopt.solvers.qlaw.approach import FinalApproach
from trajopt.solvers.qlaw.options import QlawOptions
from trajopt.solvers.qlaw.quotient import targeted_elements
from trajopt.solvers.qlaw.search import Search, Trial
from trajopt.solvers.qlaw.simulation import TOO_LOW, Run, Simulator

_STIFFER = (30.0, 1000.0)  # periapsis weights for a run that dips: the penalty fades with Q, and these act sooner
_MAX_FLIGHTS = 5
_MAX_HISTORY = 4000  # rows
_E_PER_SPEED = 1.54  # the mean rate of e under the best steering, over acceleration divided by speed


def design(problem: LowThrustProblem, options: QlawOptions, guess: None = None) -> Design:
    if unused := sorted(options.weights.model_fields_set - set(targeted_elements(problem.target_elements))):
        raise InputError("the target leaves this element free or undefined; remove it", f"options.weights.{unused[0]}")
    search, trial = _run_first_trial(problem, options)
    for weight in () if "periapsis_weight" in options.model_fields_set else _STIFFER:
        if TOO_LOW in trial.spiral.failure:
            search, trial = _run_first_trial(problem, options.replace(periapsis_weight=weight))
    if not trial.on_time:
        late = f"time_of_flight: the Q-law takes {trial.spiral.t_s[-1] / DAY_S:.5g} days"
        reason = trial.spiral.failure or f"{late}; allow that, raise the thrust, or use collocation"
        raise NoSolution(f"{reason} (with the best of {len(search.attempts)} kicks)" if search.attempts[1:] else reason)
    no_cutoff = options.effectivity_cutoff is None and options.relative_effectivity_cutoff is None
    if problem.objective_kind == "fuel" and no_cutoff and trial.spiral.delta_v_km_s:
        trial = search.search_cutoff(trial)

    progress.stage("flying the Q-law's steering")
    spiral, plan, trajectory = _propagate_and_correct(search, trial, options.arrival_miss)
    notes = ["The Q-law does not choose a departure point: it leaves from the periapsis."] * problem.free_departure
    if problem.fixed_time_s:
        notes.append(f"The Q-law arrives after {trajectory.duration_s / DAY_S:.6g} days, and coasts from then on.")
        plan = replace(plan, duration_s=problem.fixed_time_s)
    summary = {
        "effectivity_cutoff": trial.settings.absolute_cutoff,
        "relative_effectivity_cutoff": trial.settings.relative_cutoff,
    }
    attempts = search.attempts if len(search.attempts) > 1 else ()
    return Design(
        plan, summary, True, notes, attempts, _histories(spiral), trajectory=None if plan.duration_s else trajectory
    )


def _run_first_trial(problem: LowThrustProblem, options: QlawOptions) -> tuple[Search, Trial]:
    """At the cutoffs given, or none; with the kick given, or the best."""
    simulator = Simulator(problem, options)
    search = Search(
        problem, simulator, FinalApproach(simulator) if options.final_approach else None, problem.departure_impulse
    )
    cutoffs = (options.effectivity_cutoff or 0.0, options.relative_effectivity_cutoff or 0.0)
    impulse = search.impulse.delta_v_km_s if search.impulse else 0.0
    if impulse is None:
        return search, search.search_impulse(*cutoffs)
    check_revolutions(_revolutions(problem, impulse, search.mass_ratio(impulse)))
    return search, search.attempt(impulse, *cutoffs)


def _revolutions(problem: LowThrustProblem, impulse_km_s: float, mass_ratio: float) -> float:
    """A low estimate: Edelbaum's for the size and the plane, or that for the eccentricity alone if it is more."""
    craft, (r, v) = problem.spacecraft, problem.initial_state()
    start = Classical(*map(float, cartesian_to_classical(r, v + impulse_km_s * unit(v), problem.mu)))
    end, mass = (
        problem.target_elements.nearest(start),
        craft.mass_kg * mass_ratio if craft.mass_kg else craft.dry_mass_kg or 1.0,
    )
    if start.e >= 1:
        return 0.0
    spiral, _ = spiral_between(start, end, problem.mu)
    gravity = min(spiral.initial_speed, spiral.final_speed) ** 4 / problem.mu
    reshaping = abs(end.e - start.e) / _E_PER_SPEED * gravity / craft.max_accel_km_s2(mass)
    return max(course(spiral, craft, mass, problem.mu).swept[-1], reshaping) / TAU


def _propagate_and_correct(search: Search, trial: Trial, arrival_miss: float) -> tuple[Run, Plan, Trajectory]:
    """Fly the run. If it ends too far off, let the law carry on from there; if not dry, scale it so that it does."""
    problem, spiral = search.problem, trial.spiral
    for flights in range(1, _MAX_FLIGHTS + 1):
        plan = _plan(search, trial, spiral)
        trajectory = problem.fly(plan)
        end, dry_kg = trajectory.final, problem.spacecraft.dry_mass_kg
        spiral = search.simulator.corrected(spiral, end, end.delta_v_km_s - abs(trial.impulse_km_s))
        if (
            flights < _MAX_FLIGHTS - 1
            and max(problem.target_elements.misses(end.r_km, end.v_km_s, problem.mu).values(), default=0) > arrival_miss
        ):
            further = search.simulator.resume(spiral.rows, trial.settings, search.limit_s)
            if not further.failure and len(further.rows) > len(spiral.rows):
                spiral = further
                continue
        if not (dry_kg and abs(end.mass_kg / dry_kg - 1) > problem.tolerance / 2):
            break
    return spiral, plan, trajectory


def _plan(search: Search, trial: Trial, spiral: Run) -> Plan:
    """Mass and throttle that are scaled alike give the same path, so a run that is a little heavy can end dry."""
    craft, mass, scale = search.problem.spacecraft, None, 1.0
    if craft.dry_mass_kg and craft.max_thrust_N and craft.exhaust_km_s:
        kicked = craft.dry_mass_kg * math.exp(spiral.delta_v_km_s / craft.exhaust_km_s)
        mass, scale = kicked / search.mass_ratio(trial.impulse_km_s), kicked / trial.settings.mass_kg
    legs: list[Leg] = [tangential_impulse(trial.impulse_km_s)] if trial.impulse_km_s else []
    return Plan(*search.problem.initial_state(), [*legs, *spiral.arcs(scale)], mass)


def _histories(spiral: Run) -> dict[str, Array]:
    columns = {"t_s": spiral.t_s[:-1], "root_q_km_s": spiral.to_go_km_s}
    stride = 1 + len(spiral.rows) // _MAX_HISTORY
    return {name: column[::stride] for name, column in columns.items()} if len(spiral.rows) > 1 else {}
