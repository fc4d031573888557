"""The closed-loop simulation: step the feedback law until it arrives, or until it is clear that it will not."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trajopt.base import progress
from trajopt.base.maths import TAU, Array
from trajopt.base.units import DAY_S
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.mission.low_thrust import MAX_REVOLUTIONS, LowThrustProblem
from trajopt.propagation.plan import ThrustArc
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.qlaw import law
from trajopt.solvers.qlaw.arrival import Arrivals
from trajopt.solvers.qlaw.dynamics import CONSUMPTION, DELTA_V, ELEMENTS, TIME, Dynamics
from trajopt.solvers.qlaw.guidance import Guidance
from trajopt.solvers.qlaw.options import QlawOptions
from trajopt.solvers.qlaw.quotient import targeted_elements

_BATCH = 4 * law.STEPS_PER_REVOLUTION  # steps in one call from Python to CasADi
TIME_MARGIN = 2e-4  # share of the time allowed that is kept back, for the propagation to differ by
_BATCHES_PER_REPORT = 25  # between two lines of progress
_MISS_MARGIN = 0.9  # share of `arrival_miss` at which a run stops; the rest is for the propagation to differ by
# A small transfer goes on until this share of its first miss is left, but not below `_MIN_MISS`
# (test_a_transfer_smaller_than_the_arrival_miss_is_still_made).
_MAX_SHARE_LEFT, _MIN_MISS = 0.01, 1e-6

# These only end a run that will not arrive.
_MIN_PROGRESS = 0.01  # fall of √Q in a stall window, over the lesser of √Q and the Δv in that window
_STALL_WINDOW = 12  # batches, at least
_PRECESSION_WINDOW = 500  # the same where an angle may drift right round (test_a_node_is_met_against_its_precession)
_MAX_RADIUS = 1000  # over the larger of the radius at departure and the target's size
_MAX_BATCHES = 3 * MAX_REVOLUTIONS * law.STEPS_PER_REVOLUTION // _BATCH  # eccentric orbits take more steps

TOO_LOW = "it dips below min_altitude_km; raise options.periapsis_weight, or use collocation"
_STALLED = "it has stalled, as Q no longer falls; change options.weights, lower the cutoff, or use collocation"
_DRIFTED = "the node or the apsides have drifted past it; allow more time, or use collocation"
_OVERRUN = "that is past the time_of_flight allowed; allow more, or raise the thrust"


@dataclass(frozen=True, eq=False)
class Run:
    """One simulation: a row, laid out as in `law`, for the start and each step. `failure` says why it stopped short."""

    rows: Array
    dynamics: Dynamics
    settings: law.Settings
    failure: str = ""

    @property
    def t_s(self) -> Array:
        return self.rows[:, TIME] * self.dynamics.units.time_s

    @property
    def delta_v_km_s(self) -> float:
        return float(self.rows[-1, DELTA_V]) * self.dynamics.units.speed_km_s

    @property
    def consumption_km_s(self) -> float:
        return float(self.rows[-1, CONSUMPTION]) * self.dynamics.units.speed_km_s

    @property
    def miss(self) -> float:
        return float(self.rows[-1, law.MISS])

    @property
    def root_q_km_s(self) -> Array:
        """√Q, the estimate of the Δv to go, at the start of each step."""
        return np.sqrt(self.rows[1:, law.QUOTIENT]) * self.dynamics.units.speed_km_s

    def arcs(self, throttle_scale: float) -> list[ThrustArc]:
        """The steering as one thrust arc, with each coast as one piece. A run of no steps gives no arc."""
        steps = self.rows[1:]
        if not len(steps):
            return []
        burns = steps[:, law.THROTTLE] > 0
        steps = steps[burns | np.append(burns[1:], True)]
        knots = np.append(0.0, steps[:, law.LONGITUDE] - self.rows[0, law.LONGITUDE])
        steering = np.stack([steps[:, law.START_DIRECTION], steps[:, law.END_DIRECTION]], axis=1)
        throttle = throttle_scale * steps[:, [law.THROTTLE]]
        return [ThrustArc(knots, steering, throttle, pole=self.dynamics.frame.axes[:, 2])]


class Simulator:
    """The law for one problem, built once and run from any velocity and mass at departure."""

    def __init__(self, problem: LowThrustProblem, options: QlawOptions) -> None:
        self.guidance = Guidance(problem, options)
        self._dynamics, target = self.guidance.dynamics, self.guidance.target
        self._min_radius = self.guidance.min_radius * (1 - problem.tolerance)
        size = target.p or target.periapsis or target.apoapsis or 1 / max(target.inverse_a or 1.0, 1 / _MAX_RADIUS)
        self._max_radius = _MAX_RADIUS * max(size, 1.0)
        first_miss = self.row_at(*problem.initial_state())[law.MISS]
        self.stop_miss = _MISS_MARGIN * min(options.arrival_miss, max(_MAX_SHARE_LEFT * first_miss, _MIN_MISS))
        self._allowed_miss = _MISS_MARGIN * options.arrival_miss
        may_precess = problem.force_model.perturbations and {"raan", "argp"} & set(targeted_elements(target))
        self._stall_window = _PRECESSION_WINDOW if may_precess else _STALL_WINDOW
        self._batch = law.step_function(self.guidance, self.stop_miss).mapaccum(_BATCH)
        self.arrivals = Arrivals(self.guidance) if self.guidance.forecast.needs_arrival else None
        # A node or an apse that is met before a fixed time would drift away again, so the run goes on until then.
        self.has_fixed_arrival = self.guidance.forecast.is_timed and problem.fixed_time_s is not None

    def row_at(self, r_km: Array, v_km_s: Array, t_s: float = 0.0) -> Array:
        """The first row of a run that starts from this position and velocity."""
        elements, row = self._dynamics.frame.elements(r_km, v_km_s), np.zeros(law.ROW_SIZE)
        row[ELEMENTS], row[law.LONGITUDE] = elements[:5], elements[5] % TAU
        row[TIME] = t_s / self._dynamics.units.time_s
        row[law.MISS] = float(self.guidance.miss(row[ELEMENTS], row[TIME], row[law.LONGITUDE]))
        return row

    def simulate(self, first_rows: Array, settings: law.Settings, limit_s: float) -> Run:
        """Continue a run from its first rows. It may pass `limit_s` by a batch or two, which an approach can regain."""
        batches, row, failure = [first_rows], first_rows[-1], ""
        history: list[tuple[float, float]] = []
        inputs, time_unit_s = np.tile(np.array(settings, float), _BATCH), self._dynamics.units.time_s
        while not (self._has_arrived(row) or failure):
            was_late = row[TIME] * time_unit_s > limit_s
            was_overdue = row[TIME] > settings.arrival_time > 0
            if self.arrivals:
                row[law.ARRIVAL] = self.arrivals.choose(row, settings, self.has_fixed_arrival)
            rows = evaluate(self._batch, row[None], inputs[None])[0].reshape(_BATCH, law.ROW_SIZE)
            count, failure = self.find_stop(row, rows)
            batches.append(rows[:count])
            row = rows[count - 1] if count else row
            history.append((math.sqrt(np.min(rows[:count, law.QUOTIENT], initial=math.inf)), row[DELTA_V]))
            if not (self._has_arrived(row) or failure):
                if was_overdue and len(history) > 1 and history[-1][0] > history[-2][0]:
                    failure = _DRIFTED
                elif row[TIME] > settings.arrival_time and _has_stalled(history, self._stall_window):
                    failure = _STALLED
                elif was_late or (self.has_fixed_arrival and row[TIME] * time_unit_s > limit_s):
                    failure = _OVERRUN
            progress.check(None if len(history) % _BATCHES_PER_REPORT else f"revolution {row[law.LONGITUDE] / TAU:.0f}")
        run = Run(np.vstack(batches), self._dynamics, settings)
        if failure == _DRIFTED or (failure == _OVERRUN and self.has_fixed_arrival):
            run = self._cut_at_nearest(run, limit_s)
            failure = failure if run.miss > self._allowed_miss else ""
        if failure:
            days = run.t_s[-1] / DAY_S
            failure = f"the Q-law stopped after {days:.4g} days, {run.miss:.2g} off the target: {failure}"
        return replace(run, failure=failure)

    def _has_arrived(self, rows: Array) -> NDArray[np.bool]:
        return (rows[..., law.MISS] <= self.stop_miss) & (not self.has_fixed_arrival)

    def _cut_at_nearest(self, run: Run, limit_s: float) -> Run:
        """End a run where it passed nearest to a drifting target, or at the fixed time.

        The next pass may be months away, so this one counts if it is within `arrival_miss`, however small the transfer.
        """
        count = int(np.searchsorted(run.t_s, limit_s / (1 - TIME_MARGIN / 2), side="right"))
        nearest = count - 1 if self.has_fixed_arrival else int(np.argmin(run.rows[:count, law.MISS]))
        return replace(run, rows=run.rows[: nearest + 1])

    def end_as_propagated(self, run: Run, trajectory: Trajectory) -> Run:
        """Replace the run's predicted final state by that of its propagated plan."""
        units, start, end = self._dynamics.units, trajectory.at(0.0, "after"), trajectory.final  # after any impulse
        delta_v = end.delta_v_km_s - start.delta_v_km_s
        consumption = self._dynamics.engine.consumed(delta_v, trajectory.cost_m2_s3 / 1e6, end.mass_kg / start.mass_kg)
        rows, reached = run.rows.copy(), self.row_at(end.r_km, end.v_km_s, end.t_s)
        rows[-1, ELEMENTS] = reached[ELEMENTS]
        rows[-1, [TIME, law.MISS]] = reached[[TIME, law.MISS]]
        rows[-1, [CONSUMPTION, DELTA_V]] = consumption / units.speed_km_s, delta_v / units.speed_km_s
        return Run(rows, self._dynamics, run.settings)

    def find_stop(self, before: Array, rows: Array) -> tuple[int, str]:
        """Find the first of `rows` that ends the run. Return how many to keep, and the failure if it is one."""
        path = np.vstack([before, rows])
        with np.errstate(all="ignore"):
            p, f, g = path[:, :3].T
            cos, sin = np.cos(path[:, law.LONGITUDE]), np.sin(path[:, law.LONGITUDE])
            radius, e_sin_anomaly = p / (1 + f * cos + g * sin), f * sin - g * cos
            passes_periapsis = (e_sin_anomaly[:-1] < 0) & (e_sin_anomaly[1:] >= 0)
            lowest = np.where(passes_periapsis, (p / (1 + np.hypot(f, g)))[1:], radius[1:])
            valid = np.isfinite(rows).all(axis=1) & (np.diff(path[:, TIME]) > 0) & (radius[1:] > 0) & (p[1:] > 0)
        too_long = rows[:, law.LONGITUDE] > TAU * MAX_REVOLUTIONS
        stops = {  # by the failure, which is empty for an arrival; within one row, the earlier entry wins
            "the orbit degenerates; change options.weights, or use collocation": ~valid,
            TOO_LOW: lowest < self._min_radius,
            "it drifts far away from the body; raise the thrust, or use collocation": radius[1:] > self._max_radius,
            "": self._has_arrived(rows),
            f"it has made {MAX_REVOLUTIONS:,} revolutions; raise the thrust, or lower the cutoff": too_long,
        }
        reached = [(int(np.argmax(hits)), order, why) for order, (why, hits) in enumerate(stops.items()) if hits.any()]
        index, _, reason = min(reached, default=(len(rows) - 1, 0, ""))
        return index + int(valid[index]), reason


def _has_stalled(history: list[tuple[float, float]], min_window: int) -> bool:
    """Whether Q has stopped falling, from each batch's least √Q and final Δv.

    The window grows to half of a long run, because zonal harmonics can raise Q for a while.
    """
    window = max(min_window, len(history) // 2)
    if len(history) <= window:
        return False
    earlier, lately = (min(root_q for root_q, _ in part) for part in (history[:-window], history[-window:]))
    delta_v = history[-1][1] - history[-window - 1][1]
    return len(history) > _MAX_BATCHES or not earlier - lately > _MIN_PROGRESS * min(earlier, delta_v)
