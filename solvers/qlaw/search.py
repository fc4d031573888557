"""What is chosen around the feedback law, by running it again: the mass at departure, the cutoff and the kick."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trajopt.astro.elements import Classical, cartesian_to_classical
from trajopt.base import progress
from trajopt.base.maths import Array, unit
from trajopt.mission.departure_impulse import DepartureImpulse, delta_v_to_apsis
from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.solvers.qlaw.approach import FinalApproach
from trajopt.solvers.qlaw.law import Settings
from trajopt.solvers.qlaw.simulation import Run, Simulator

_SPARE_TIME = 2e-4  # share of the time allowed that is kept back, for the flight to differ from the prediction
_USELESS_TIME = 0.005  # share of the time allowed that is too little to coast in
_SPARE_MASS = (2e-4, 3e-3)  # least and most by which a run may arrive heavier than the dry mass
_HALVINGS = 7  # of the interval that holds the best cutoff or kick
_KICKS = 9  # tried at first, on each side of none
_FARTHEST = 4  # a kick may carry an apsis past the target's by this factor


@dataclass(frozen=True, eq=False)
class Trial:
    """One choice of kick and cutoffs. `rank` orders them: on time by cost, then late by time, then unfinished."""

    spiral: Run
    settings: Settings
    impulse_km_s: float
    rank: tuple[int, float]

    @property
    def on_time(self) -> bool:
        return self.rank[0] == 0


@dataclass(eq=False)
class Search:
    problem: LowThrustProblem
    simulator: Simulator
    approach: FinalApproach | None
    impulse: DepartureImpulse | None
    attempts: list[dict[str, Any]] = field(default_factory=list)

    @property
    def limit_s(self) -> float:
        return (self.problem.fixed_time_s or self.problem.max_time_s or math.inf) * (1 - _SPARE_TIME)

    def mass_ratio(self, impulse_km_s: float) -> float:
        return float(self.impulse.mass_ratio(impulse_km_s)) if self.impulse else 1.0

    def attempt(self, impulse_km_s: float, absolute: float, relative: float) -> Trial:
        craft, v = self.problem.spacecraft, self.problem.initial_state()[1]
        mass = craft.mass_kg * self.mass_ratio(impulse_km_s) if craft.mass_kg else craft.dry_mass_kg or 1.0
        spiral, settings = self._size_mass(v + impulse_km_s * unit(v), Settings(mass, absolute, relative))
        if spiral.failure:
            rank, outcome = (2, float(np.min(spiral.to_go_km_s, initial=math.inf))), "did not arrive"
        elif spiral.t_s[-1] > self.limit_s:
            rank, outcome = (1, float(spiral.t_s[-1])), "late"
        else:
            rank, outcome = (0, self._cost(impulse_km_s, spiral.delta_v_km_s)), "arrived"
        row = {"effectivity_cutoff": absolute, "relative_effectivity_cutoff": relative, "outcome": outcome}
        row |= {"time_of_flight_s": float(spiral.t_s[-1]), "delta_v_km_s": abs(impulse_km_s) + spiral.delta_v_km_s}
        self.attempts.append(({"kick_km_s": impulse_km_s} if self.impulse else {}) | row)
        return Trial(spiral, settings, impulse_km_s, rank)

    def search_cutoff(self, quickest: Trial) -> Trial:
        """Bisect each kind of cutoff for the highest that is on time. Neither is the better on every transfer."""
        if quickest.spiral.t_s[-1] > (1 - _USELESS_TIME) * self.limit_s:
            return quickest
        progress.stage("choosing the cutoff")
        trials = [quickest]
        for absolute, relative in ((1.0, 0.0), (0.0, 1.0)):
            low, high = 0.0, 1.0
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                trials.append(self.attempt(quickest.impulse_km_s, absolute * middle, relative * middle))
                low, high = (middle, high) if trials[-1].on_time else (low, middle)
        return min(trials, key=lambda trial: trial.rank)

    def search_impulse(self, absolute: float, relative: float) -> Trial:
        progress.stage("sizing the kick")
        return _minimise_on_grid(lambda impulse: self.attempt(impulse, absolute, relative), _impulse_grid(self.problem))

    def _size_mass(self, v_km_s: Array, settings: Settings) -> tuple[Run, Settings]:
        """A run that arrives with a little more than the dry mass, where that is what is given and it matters."""
        craft, (least, most) = self.problem.spacecraft, _SPARE_MASS
        spare = 2 * least
        while True:
            spiral = self._run(v_km_s, settings)
            if spiral.failure or not (craft.dry_mass_kg and craft.max_thrust_N):
                return spiral, settings
            needed = self.problem.spacecraft_model.departure_mass_kg(spiral.delta_v_km_s) or 0.0
            if least <= settings.mass_kg / needed - 1 <= max(most, 2 * spare):
                return spiral, settings
            spare *= 2  # the Δv is ragged in the mass, so the window has to widen until a run falls in it
            settings = settings._replace(mass_kg=needed * (1 + spare))

    def _run(self, v_km_s: Array, settings: Settings) -> Run:
        spiral = self.simulator.run(v_km_s, settings, self.limit_s)
        return self.approach.improve(spiral, settings) if self.approach and not spiral.failure else spiral

    def _cost(self, impulse_km_s: float, electric_km_s: float) -> float:
        craft = self.problem.spacecraft
        if self.impulse is None or craft.exhaust_km_s is None:
            return electric_km_s
        kicked = self.mass_ratio(impulse_km_s)
        left = kicked * math.exp(-electric_km_s / craft.exhaust_km_s)
        return self.impulse.cost(1.0, kicked, left) / (left if craft.dry_mass_kg else 1.0)


def _minimise_on_grid(attempt: Callable[[float], Trial], grid: list[float]) -> Trial:
    """The best of a grid, refined by halving the gaps on both sides of it. It needs no smoothness."""
    trials = {value: attempt(value) for value in grid}
    for _ in range(_HALVINGS):
        values = sorted(trials)
        best = values.index(min(values, key=lambda value: trials[value].rank))
        middles = ((values[best] + beside) / 2 for beside in values[max(best - 1, 0) : best + 2])
        trials |= {value: attempt(value) for value in middles if value not in trials}
    return min(trials.values(), key=lambda trial: trial.rank)


def _impulse_grid(problem: LowThrustProblem) -> list[float]:
    """From none to one that goes well past the target: forwards, and backwards too where an apsis has to come down."""
    r, v = problem.initial_state()
    start = Classical(*map(float, cartesian_to_classical(r, v, problem.mu)))
    end, radius = problem.target_elements.nearest(start), float(np.linalg.norm(r))
    if end.e < 1:
        forwards = delta_v_to_apsis(r, v, problem.mu, _FARTHEST * max(end.p / (1 - end.e), radius)) or 0.0
    else:
        forwards = math.sqrt(problem.mu * (2 / radius + (end.e**2 - 1) / end.p)) - float(np.linalg.norm(v))
    reaches = [max(forwards, 0.0)]
    if (1 - end.e**2) / end.p > (1 - start.e**2) / start.p or end.p / (1 + end.e) < start.p / (1 + start.e):
        lowest = max(min(end.p / (1 + end.e), start.p / (1 + start.e)) / _FARTHEST, problem.min_radius_km)
        reaches.append(min(delta_v_to_apsis(r, v, problem.mu, lowest) or 0.0, 0.0))
    return sorted({float(impulse) for reach in reaches for impulse in np.linspace(0, reach, _KICKS)})
