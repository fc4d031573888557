"""The outer searches, which run the law repeatedly to choose the mass, the departure impulse and the cutoff."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from trajopt.astro.edelbaum import COST_OF_ECCENTRICITY, spiral_between
from trajopt.base import progress
from trajopt.base.maths import TAU, Array, unit
from trajopt.mission.departure_impulse import delta_v_to_apsis
from trajopt.mission.low_thrust import LowThrustProblem, check_revolutions
from trajopt.solvers.edelbaum import sample_spiral
from trajopt.solvers.qlaw.approach import FinalApproach
from trajopt.solvers.qlaw.dynamics import TIME
from trajopt.solvers.qlaw.guidance import end_orbits
from trajopt.solvers.qlaw.law import Settings
from trajopt.solvers.qlaw.options import QlawOptions
from trajopt.solvers.qlaw.simulation import TIME_MARGIN, TOO_LOW, Run, Simulator

# Shares by which a run arrives above the dry mass. The plan can then end dry by throttling down, as it cannot go up.
_MIN_SPARE_MASS, _MAX_SPARE_MASS = 2e-4, 3e-3
_BISECTIONS = 7  # of a cutoff or an impulse; with 5, the slow case of test_spare_time_is_spent_... burns 0.2% more
# With 3 points, or a factor of 1, the priced case of test_a_free_kick_is_no_larger_... costs 3% more.
_GRID_POINTS = 9  # impulses tried at first, in each direction
_MAX_APSIS_FACTOR = 4  # by which the largest of them carries an apsis past the target's

_ON_TIME, _LATE, _FAILED = range(3)


@dataclass(frozen=True, eq=False)
class Trial:
    """A run and the impulse before it. The least `score` is best: on time by cost, late by time, failed by √Q."""

    run: Run
    impulse_km_s: float
    score: tuple[int, float]

    @property
    def on_time(self) -> bool:
        return self.score[0] == _ON_TIME


class Search:
    """The trials of one problem under one set of options. `attempts` has a row for each, for the user."""

    def __init__(self, problem: LowThrustProblem, options: QlawOptions) -> None:
        self.problem, self._options = problem, options
        self._craft, self._impulse = problem.spacecraft_model, problem.departure_impulse
        self.simulator = Simulator(problem, options)
        has_approach = options.final_approach and not self.simulator.has_fixed_arrival
        self._approach = FinalApproach(self.simulator) if has_approach else None
        self.limit_s = (problem.fixed_time_s or problem.max_time_s or math.inf) * (1 - TIME_MARGIN)
        # The dry mass to size each run for. If the motion does not depend on the mass, the propagator scales it.
        self.dry_mass_kg = self._craft.dry_mass_kg if self.simulator.guidance.dynamics.needs_mass else None
        self._quickest: Run | None = None  # once the search for a cutoff has begun
        self.attempts: list[dict[str, Any]] = []

    def impulse_mass_ratio(self, impulse_km_s: float) -> float:
        return float(self._impulse.mass_ratio(impulse_km_s)) if self._impulse else 1.0

    def run_first_trial(self) -> Trial:
        """Run the law at the cutoffs given, or none, after the impulse given, or the best."""
        cutoffs = (self._options.effectivity_cutoff or 0.0, self._options.relative_effectivity_cutoff or 0.0)
        impulse_km_s = self._impulse.delta_v_km_s if self._impulse else 0.0
        if impulse_km_s is None:
            return self._search_impulse(*cutoffs)
        check_revolutions(_estimate_revolutions(self.problem, impulse_km_s, self._first_mass_kg(impulse_km_s)))
        return self._run_trial(impulse_km_s, *cutoffs)

    def search_cutoff(self, quickest: Trial) -> Trial:
        """Bisect each kind of cutoff for the highest that is on time. Neither kind is better on every transfer."""
        progress.stage("choosing the cutoff")
        trials, self._quickest = [quickest], quickest.run
        for absolute, relative in ((1.0, 0.0), (0.0, 1.0)):
            low, high = 0.0, 1.0
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                trials.append(self._run_trial(quickest.impulse_km_s, absolute * middle, relative * middle))
                low, high = (middle, high) if trials[-1].on_time else (low, middle)
        return min(trials, key=lambda trial: trial.score)

    def _search_impulse(self, *cutoffs: float) -> Trial:
        """Try a grid of impulses, then keep halving the gaps on both sides of the best. This needs no smoothness."""
        progress.stage("sizing the kick")
        trials = {impulse: self._run_trial(impulse, *cutoffs) for impulse in _impulse_grid(self.problem)}
        for _ in range(_BISECTIONS):
            impulses = sorted(trials)
            best = impulses.index(min(impulses, key=lambda impulse: trials[impulse].score))
            middles = ((impulses[best] + beside) / 2 for beside in impulses[max(best - 1, 0) : best + 2])
            trials |= {impulse: self._run_trial(impulse, *cutoffs) for impulse in middles if impulse not in trials}
        return min(trials.values(), key=lambda trial: trial.score)

    def _run_trial(self, impulse_km_s: float, absolute: float, relative: float) -> Trial:
        """Run the law. Where the time of arrival matters, aim at one time after another, and keep the best run."""
        settings, simulator = Settings(self._first_mass_kg(impulse_km_s), absolute, relative), self.simulator
        if not (simulator.arrivals and simulator.guidance.forecast.is_timed):
            return self._run_once(impulse_km_s, settings, self.limit_s)
        unit_s, first_row = simulator.guidance.dynamics.units.time_s, self._first_row(impulse_km_s)
        limit = self.limit_s / unit_s
        if simulator.has_fixed_arrival:
            return self._run_once(impulse_km_s, settings._replace(arrival_time=limit), self.limit_s)
        if self._quickest:
            time = simulator.arrivals.cheapest_time(first_row, settings.mass_kg, self._quickest.rows[-1, TIME], limit)
            return self._run_once(impulse_km_s, settings._replace(arrival_time=time), self.limit_s)
        trials: list[Trial] = []
        for time in simulator.arrivals.early_times(first_row, settings.mass_kg, limit):
            soonest_s = min((trial.run.t_s[-1] for trial in trials if trial.on_time), default=self.limit_s)
            if time > soonest_s / unit_s or (trials and TOO_LOW in trials[-1].run.failure):
                break
            trials.append(self._run_once(impulse_km_s, settings._replace(arrival_time=time), soonest_s))
        if not any(trial.on_time or TOO_LOW in trial.run.failure for trial in trials):
            trials = [self._run_once(impulse_km_s, settings, self.limit_s)]
        return min(trials, key=lambda trial: (trial.score[0], TOO_LOW not in trial.run.failure, trial.score[1]))

    def _run_once(self, impulse_km_s: float, settings: Settings, limit_s: float) -> Trial:
        """Run the law with these settings, score the run, and add its row to `attempts`."""
        run = self._run_and_size(impulse_km_s, settings, limit_s)
        absolute, relative = settings.absolute_cutoff, settings.relative_cutoff
        # A cutoff may not save propellant by settling for a larger miss at a drifting target.
        if run.failure or (self._quickest and run.miss > max(self._quickest.miss, self.simulator.stop_miss)):
            score, outcome = (_FAILED, float(np.min(run.root_q_km_s, initial=math.inf))), "did not arrive"
        elif run.t_s[-1] > self.limit_s / (1 - TIME_MARGIN / 2 * self.simulator.guidance.forecast.is_timed):
            score, outcome = (_LATE, float(run.t_s[-1])), "late"
        else:
            score, outcome = (_ON_TIME, self._cost(impulse_km_s, run.consumption_km_s)), "arrived"
        row = {"effectivity_cutoff": absolute, "relative_effectivity_cutoff": relative, "outcome": outcome}
        row |= {"time_of_flight_s": float(run.t_s[-1]), "delta_v_km_s": abs(impulse_km_s) + run.delta_v_km_s}
        self.attempts.append(({"kick_km_s": impulse_km_s} if self._impulse else {}) | row)
        return Trial(run, impulse_km_s, score)

    def _first_row(self, impulse_km_s: float) -> Array:
        r, v = self.problem.initial_state()
        return self.simulator.row_at(r, v + impulse_km_s * unit(v))

    def _first_mass_kg(self, impulse_km_s: float) -> float:
        """The mass after the impulse. Where it has to be sized, the first guess is the dry mass."""
        mass_kg = self._craft.mass_kg
        return mass_kg * self.impulse_mass_ratio(impulse_km_s) if mass_kg else self._craft.known_mass_kg

    def _run_and_size(self, impulse_km_s: float, settings: Settings, limit_s: float) -> Run:
        """Run the law and its final approach. For a dry mass, repeat that until the run arrives slightly above it."""
        first_row, spare = self._first_row(impulse_km_s), 2 * _MIN_SPARE_MASS
        while True:
            run = self.simulator.simulate(first_row[None], settings, limit_s)
            if self._approach and not run.failure:
                run = self._approach.improve(run)
            if run.failure or not self.dry_mass_kg:
                return run
            needed_kg = self._craft.engine.mass_before(self.dry_mass_kg, run.consumption_km_s)
            if _MIN_SPARE_MASS <= settings.mass_kg / needed_kg - 1 <= max(_MAX_SPARE_MASS, 2 * spare):
                return run
            spare *= 2  # the consumption is not smooth in the mass, so the window widens until a run falls in it
            settings = settings._replace(mass_kg=needed_kg * (1 + spare))

    def _cost(self, impulse_km_s: float, consumption_km_s: float) -> float:
        """The consumption or, with an impulse, the weighted propellants for each kilogram of the mass that is given."""
        if self._impulse is None or not self._craft.engine.has_mass_flow:
            return consumption_km_s
        after_impulse = self.impulse_mass_ratio(impulse_km_s)
        at_arrival = float(self._craft.engine.mass_after(after_impulse, consumption_km_s))
        return self._impulse.cost(1.0, after_impulse, at_arrival) / (at_arrival if self._craft.dry_mass_kg else 1.0)


def _estimate_revolutions(problem: LowThrustProblem, impulse_km_s: float, mass_kg: float) -> float:
    """A low estimate at the rated thrust: Edelbaum's for the size and the plane, or for e alone if that is more."""
    start, end = end_orbits(problem, impulse_km_s)
    if start.e >= 1:
        return 0.0
    if problem.force_model.zonals:  # the node may come by drift
        end = end._replace(raan=start.raan)
    spiral, engine = spiral_between(start, end, problem.mu)[0], problem.spacecraft_model.engine
    least_gravity = min(spiral.initial_speed, spiral.final_speed) ** 4 / problem.mu
    angle_for_e = COST_OF_ECCENTRICITY * abs(end.e - start.e) * least_gravity / engine.rated_accel_km_s2(mass_kg)
    return max(sample_spiral(spiral, engine, mass_kg, problem.mu).angle[-1], angle_for_e) / TAU


def _impulse_grid(problem: LowThrustProblem) -> list[float]:
    """Impulses in km/s from none to well past the target: prograde, and retrograde too if an apsis has to come down."""
    r, v = problem.initial_state()
    start, end = end_orbits(problem)
    radius = float(np.linalg.norm(r))
    if end.e < 1:
        prograde = delta_v_to_apsis(r, v, problem.mu, _MAX_APSIS_FACTOR * max(end.p / (1 - end.e), radius)) or 0.0
    else:
        prograde = math.sqrt(problem.mu * (2 / radius - end.inverse_a)) - float(np.linalg.norm(v))
    extremes = [max(prograde, 0.0)]
    if end.inverse_a > start.inverse_a or end.periapsis < start.periapsis:
        lowest = max(min(start.periapsis, end.periapsis) / _MAX_APSIS_FACTOR, problem.min_radius_km)
        extremes.append(min(delta_v_to_apsis(r, v, problem.mu, lowest) or 0.0, 0.0))
    return sorted({float(impulse) for extreme in extremes for impulse in np.linspace(0, extreme, _GRID_POINTS)})
