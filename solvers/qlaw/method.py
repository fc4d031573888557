"""The Q-law's entry point: choose a run, turn it into a plan, and correct the plan by propagating it."""

from dataclasses import replace

from trajopt.base import progress
from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S
from trajopt.mission.departure_impulse import tangential_impulse
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.mission.method import Design
from trajopt.mission.problem import target_misses
from trajopt.propagation.plan import Leg, Plan
from trajopt.propagation.trajectory import Sample
from trajopt.results.near_miss import time_advice
from trajopt.solvers.qlaw.options import QlawOptions
from trajopt.solvers.qlaw.quotient import targeted_elements
from trajopt.solvers.qlaw.search import Search, Trial
from trajopt.solvers.qlaw.simulation import TIME_MARGIN, TOO_LOW, Run
from trajopt.solvers.transcription.correction import Propagated, propagate_and_correct

# The periapsis weight for a second try, after a run has dipped too low. The penalty multiplies Q, and so fades near the
# target (test_the_periapsis_penalty_keeps_the_orbit_up).
_STIFF_PERIAPSIS_WEIGHT = 30.0
_LEAVES_THE_TARGET = (
    "Under zonals that coast swings the osculating elements off the target again, which adds to the miss. "
    "State the target with mean = true, or give max_time_of_flight in place of a fixed time."
)
_MAX_PROPAGATIONS = 5  # only ends the loop; test_tight_tolerances_are_met_by_correction needs more than one
_MAX_HISTORY_ROWS = 4000  # keeps the result file small


def design(problem: LowThrustProblem, options: QlawOptions, guess: None = None) -> Design:
    """Estimate the transfer with the Q-law. Raises `NoSolution` if no run arrives in time."""
    if unused := sorted(options.weights.model_fields_set - set(targeted_elements(problem.target_elements))):
        raise InputError("the target leaves this element free or undefined; remove it", f"options.weights.{unused[0]}")
    search = Search(problem, options)
    trial = search.run_first_trial()
    if TOO_LOW in trial.run.failure and "periapsis_weight" not in options.model_fields_set:
        search = Search(problem, options.replace(periapsis_weight=_STIFF_PERIAPSIS_WEIGHT))
        trial = search.run_first_trial()
    if not trial.on_time:
        opening, needed = time_advice(problem, trial.run.t_s[-1] / (1 - TIME_MARGIN))
        late = f"{opening}; the Q-law takes {needed}. Allow that long, raise the thrust, or use collocation"
        reason = trial.run.failure or late
        has_searched = len(search.attempts) > 1
        raise NoSolution(f"{reason} (with the best of {len(search.attempts)} kicks)" if has_searched else reason)
    no_cutoff = options.effectivity_cutoff is None and options.relative_effectivity_cutoff is None
    if problem.objective_kind == "fuel" and no_cutoff and trial.run.delta_v_km_s:
        trial = search.search_cutoff(trial)

    progress.stage("flying the Q-law's steering")
    best = _correct_arrival(search, trial, options.arrival_miss)
    plan, notes = best.plan, []
    if problem.free_departure:
        notes.append("The Q-law does not choose a departure point: it leaves from the periapsis.")
    if problem.fixed_time_s:
        plan = replace(plan, duration_s=problem.fixed_time_s)
    if problem.fixed_time_s and not search.simulator.has_fixed_arrival:
        days = best.trajectory.duration_s / DAY_S
        notes.append(f"The Q-law arrives after {days:.6g} days, and coasts from then on.")
        if search.simulator.guidance.forecast.is_osculating:
            notes.append(_LEAVES_THE_TARGET)
    settings = trial.run.settings
    summary = {"effectivity_cutoff": settings.absolute_cutoff, "relative_effectivity_cutoff": settings.relative_cutoff}
    attempts = search.attempts if len(search.attempts) > 1 else ()
    trajectory = None if problem.fixed_time_s else best.trajectory
    histories = _histories(best.solution)
    return Design(
        plan, summary, estimate=True, notes=notes, attempts=attempts, histories=histories, trajectory=trajectory
    )


def _correct_arrival(search: Search, trial: Trial, arrival_miss: float) -> Propagated[Run]:
    """Propagate the run. If it misses, let the law go on from where it ended; if it does not end dry, resize it."""
    problem, simulator = search.problem, search.simulator

    def errors(end: Sample) -> tuple[float, float]:
        """The miss over `arrival_miss`, and the error of the dry mass over half of the tolerance."""
        miss = max(target_misses(problem, end.t_s, end.r_km, end.v_km_s).values(), default=0.0)
        mass_error = abs(end.mass_kg / search.dry_mass_kg - 1) if search.dry_mass_kg else 0.0
        return miss / arrival_miss, mass_error / (problem.tolerance / 2)

    def propagate(run: Run) -> Propagated[Run]:
        plan = _build_plan(search, run, trial.impulse_km_s)
        trajectory = problem.fly(plan)
        miss, mass_error = errors(trajectory.final)
        # An estimate may miss its target but not its dry mass, which fails at an error of 2. So the miss is mapped to
        # below 2, with 1 still at `arrival_miss`, and a pass with the right mass always ranks above one without.
        error = max(2 * miss / (1 + miss), mass_error)
        return Propagated(simulator.end_as_propagated(run, trajectory), plan, trajectory, error)

    def update(latest: Propagated[Run]) -> Run | None:
        run, (miss, mass_error) = latest.solution, errors(latest.trajectory.final)
        if miss > 1 and not simulator.has_fixed_arrival:
            extended = simulator.simulate(run.rows, run.settings, search.limit_s)
            if not extended.failure and len(extended.rows) > len(run.rows):
                return extended
        return run if mass_error > 1 else None

    return propagate_and_correct(trial.run, propagate, update, max_passes=_MAX_PROPAGATIONS, target_error=1.0)


def _build_plan(search: Search, run: Run, impulse_km_s: float) -> Plan:
    """Turn a run into a plan. To end dry, it starts a little lighter, and throttles down to keep the same path."""
    engine, mass_kg, throttle_scale = run.dynamics.engine, None, 1.0
    if search.dry_mass_kg:
        spiral_mass_kg = engine.mass_before(search.dry_mass_kg, run.consumption_km_s)
        mass_kg = spiral_mass_kg / search.impulse_mass_ratio(impulse_km_s)
        throttle_scale = engine.rated_accel_km_s2(run.settings.mass_kg) / engine.rated_accel_km_s2(spiral_mass_kg)
    legs: list[Leg] = [tangential_impulse(impulse_km_s)] if impulse_km_s else []
    return Plan(*search.problem.initial_state(), [*legs, *run.arcs(throttle_scale)], mass_kg)


def _histories(run: Run) -> dict[str, Array]:
    stride = 1 + len(run.rows) // _MAX_HISTORY_ROWS
    return {"t_s": run.t_s[:-1:stride], "root_q_km_s": run.root_q_km_s[::stride]} if len(run.rows) > 1 else {}
