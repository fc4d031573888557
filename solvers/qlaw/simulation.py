"""Run the feedback law until it arrives, or until it is clear that it will not."""

import math
from dataclasses import dataclass

import numpy as np

from trajopt.astro.elements import cartesian_to_equinoctial
from trajopt.base import progress
from trajopt.base.maths import TAU, Array, evaluate
from trajopt.base.units import DAY_S
from trajopt.mission.low_thrust import MAX_REVOLUTIONS, LowThrustProblem
from trajopt.propagation.plan import ThrustArc
from trajopt.propagation.trajectory import Sample
from trajopt.solvers.qlaw import law
from trajopt.solvers.qlaw.dynamics import CONSUMPTION, ELEMENTS, TIME, Dynamics
from trajopt.solvers.qlaw.guidance import Guidance
from trajopt.solvers.qlaw.options import QlawOptions
from trajopt.solvers.qlaw.quotient import targeted_elements

_BATCH = 128  # steps in one call from Python
_QUIET = 25  # batches between two lines of progress
_MARGIN = 0.9  # of `arrival_miss`, which leaves room for the flight to differ from the prediction
_PATIENCE = 50 * law.STEPS_PER_REVOLUTION  # steps without progress, at least, that make a stall
_PRECESSION = 2000 * law.STEPS_PER_REVOLUTION  # the same where an angle may have to drift right round to its target
_LEFT_OVER, _NEAREST = 0.01, 1e-6  # a small transfer goes on until this share of it is left, or this miss
_PROGRESS = 0.01  # share of the Δv spent, or of what is left, by which √Q has to fall in that time
_FARTHEST = 1000  # radius over the larger of those at departure and at the target, past which a run has gone astray
_MAX_BATCHES = 3 * MAX_REVOLUTIONS * law.STEPS_PER_REVOLUTION // _BATCH  # eccentric orbits take more steps
TOO_LOW = "it dips below min_altitude_km; raise options.periapsis_weight, or use collocation"
_STALLED = "it has stalled, as Q no longer falls; change options.weights, lower the cutoff, or use collocation"
_OVERRUN = "that is past the time_of_flight allowed; allow more, or raise the thrust"


@dataclass(frozen=True, eq=False)
class Run:
    """One run of the law: a row for the start and for each step. `failure` says why it stopped short, if it did."""

    rows: Array
    dynamics: Dynamics
    failure: str = ""

    @property
    def t_s(self) -> Array:
        return self.rows[:, TIME] * self.dynamics.units.time_s

    @property
    def delta_v_km_s(self) -> float:
        return float(self.rows[-1, CONSUMPTION]) * self.dynamics.units.speed_km_s

    @property
    def to_go_km_s(self) -> Array:
        """√Q at the start of each piece."""
        return np.sqrt(self.rows[1:, law.QUOTIENT]) * self.dynamics.units.speed_km_s

    def arcs(self, throttle: float = 1.0) -> list[ThrustArc]:
        """The steering table, with each coast as one piece; none if there was nothing to do."""
        pieces = self.rows[1:]
        if not len(pieces):
            return []
        on = pieces[:, law.THROTTLE] > 0
        pieces = pieces[on | np.append(on[1:], True)]
        knots = np.append(0.0, pieces[:, law.LONGITUDE] - self.rows[0, law.LONGITUDE])
        steering = np.stack([pieces[:, law.FIRST], pieces[:, law.LAST]], axis=1)
        return [ThrustArc(knots, steering, throttle * pieces[:, [law.THROTTLE]], pole=self.dynamics.axes[:, 2])]


class Simulator:
    """The law for one problem, built once and run from any velocity and mass at departure."""

    def __init__(self, problem: LowThrustProblem, options: QlawOptions) -> None:
        self.guidance = Guidance.of(problem, options)
        self._r, self._dynamics = problem.initial_state()[0], self.guidance.dynamics
        self._lowest = self.guidance.min_radius * (1 - problem.tolerance)
        target = self.guidance.target
        size = target.p or target.periapsis or target.apoapsis or 1 / max(target.inverse_a or 1.0, 1 / _FARTHEST)
        self._farthest = _FARTHEST * max(size, 1.0)
        whole_way = self._row(*problem.initial_state())[law.MISS]
        self.stop_miss = _MARGIN * min(options.arrival_miss, max(_LEFT_OVER * whole_way, _NEAREST))
        drifts = problem.force_model.zonals and {"raan", "argp"} & set(targeted_elements(target))
        self._patience = (_PRECESSION if drifts else _PATIENCE) // _BATCH
        self._batch = law.step_function(self.guidance).mapaccum(_BATCH)

    def run(self, v_km_s: Array, settings: law.Settings, limit_s: float) -> Run:
        return self.resume(self._row(self._r, v_km_s)[None], settings, limit_s)

    def corrected(self, spiral: Run, end: Sample, delta_v_km_s: float) -> Run:
        """The same steering, ending as its flight did."""
        rows, flown, units = spiral.rows.copy(), self._row(end.r_km, end.v_km_s), self._dynamics.units
        rows[-1, ELEMENTS], rows[-1, law.MISS] = flown[ELEMENTS], flown[law.MISS]
        rows[-1, TIME], rows[-1, CONSUMPTION] = end.t_s / units.time_s, delta_v_km_s / units.speed_km_s
        return Run(rows, self._dynamics)

    def resume(self, so_far: Array, settings: law.Settings, limit_s: float) -> Run:
        """Carry on from the first rows of a run. It may overrun `limit_s` a little, for an approach to make up."""
        found, row, failure, marks = [so_far], so_far[-1], "", []
        given = np.tile(np.array(settings, float), _BATCH)
        while row[law.MISS] > self.stop_miss and not failure:
            overrun = row[TIME] * self._dynamics.units.time_s > limit_s
            rows = evaluate(self._batch, row[None], given[None])[0].reshape(_BATCH, law.WIDTH)
            count, failure = self.find_stop(row, rows)
            found.append(rows[:count])
            row = rows[count - 1] if count else row
            marks.append((math.sqrt(np.min(rows[:count, law.QUOTIENT], initial=math.inf)), row[CONSUMPTION]))
            if not failure and row[law.MISS] > self.stop_miss:
                failure = (
                    _STALLED
                    if _has_stalled(marks, self._patience) or len(marks) > _MAX_BATCHES
                    else _OVERRUN
                    if overrun
                    else ""
                )
            progress.check(None if len(marks) % _QUIET else f"revolution {row[law.LONGITUDE] / TAU:.0f}")
        if failure:
            days = row[TIME] * self._dynamics.units.time_s / DAY_S
            failure = f"the Q-law stopped after {days:.4g} days, {row[law.MISS]:.2g} off the target: {failure}"
        return Run(np.vstack(found), self._dynamics, failure)

    def _row(self, r_km: Array, v_km_s: Array) -> Array:
        axes, units = self._dynamics.axes, self._dynamics.units
        elements = cartesian_to_equinoctial(r_km @ axes / units.length_km, v_km_s @ axes / units.speed_km_s, 1.0)
        row = np.zeros(law.WIDTH)
        row[ELEMENTS], row[law.LONGITUDE] = elements[:5], elements.longitude % TAU
        row[law.MISS] = float(self.guidance.miss(row[ELEMENTS]))
        return row

    def find_stop(self, before: Array, rows: Array) -> tuple[int, str]:
        """How many of the rows to keep, and what went wrong at the last, if anything."""
        path = np.vstack([before, rows])
        with np.errstate(all="ignore"):
            p, f, g = path[:, :3].T
            cos, sin = np.cos(path[:, law.LONGITUDE]), np.sin(path[:, law.LONGITUDE])
            radius, climb = p / (1 + f * cos + g * sin), f * sin - g * cos
            passed = (climb[:-1] < 0) & (climb[1:] >= 0)
            lowest = np.where(passed, (p / (1 + np.hypot(f, g)))[1:], radius[1:])
            sound = np.isfinite(rows).all(axis=1) & (np.diff(path[:, TIME]) > 0) & (radius[1:] > 0) & (p[1:] > 0)
        stops = {
            "the orbit degenerates; change options.weights, or use collocation": ~sound,
            TOO_LOW: lowest < self._lowest,
            "it drifts far away from the body; raise the thrust, or use collocation": radius[1:] > self._farthest,
            "": rows[:, law.MISS] <= self.stop_miss,
            f"it has made {MAX_REVOLUTIONS:,} revolutions; raise the thrust, or lower the cutoff": (
                rows[:, law.LONGITUDE] > TAU * MAX_REVOLUTIONS
            ),
        }
        reached = [(int(np.argmax(hits)), order, why) for order, (why, hits) in enumerate(stops.items()) if hits.any()]
        index, _, reason = min(reached, default=(len(rows) - 1, 0, ""))
        return index + int(sound[index]), reason


def _has_stalled(marks: list[tuple[float, float]], patience: int) -> bool:
    """From the least √Q and the Δv spent in each batch. A long run gets longer, as zonals can raise Q for a while."""
    window = max(patience, len(marks) // 2)
    if len(marks) <= window:
        return False
    earlier, lately = (min(to_go for to_go, _ in part) for part in (marks[:-window], marks[-window:]))
    return not earlier - lately > _PROGRESS * min(earlier, marks[-1][1] - marks[-window - 1][1])
