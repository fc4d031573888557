"""A propagated trajectory, which can be sampled at any time to the accuracy of the integration."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike, NDArray

from trajopt.astro.kepler import motion_rate
from trajopt.base.dataframes import dataframe
from trajopt.base.errors import InputError
from trajopt.base.hints import with_keyword_hints
from trajopt.base.maths import TAU, Array, Expr, as_array, locate_extrema
from trajopt.propagation.cartesian import DELTA_V, MASS, QUADRATIC_COST, SIZE, TIME, R, V
from trajopt.propagation.integrator import Integrator
from trajopt.propagation.plan import Impulse, Leg

_ROWS_PER_REVOLUTION = 72  # the least that `rows` gives: one every 5°
_THRUST_INTERPOLATION = 2e-3  # greatest error of linear interpolation halfway between two rows, over the thrust there
_MAX_HALVINGS = 20  # ends the refinement of the rows where the thrust reverses at once
_MIN_JUMP = 1e-6  # a relative change of thrust between two steps that is a jump and not rounding
_TIME_ROUNDING = 1e-12  # share of the duration by which a time may lie outside the trajectory
MAX_ROWS = 5_000_000
_COLUMNS = "t_s x_km y_km z_km vx_km_s vy_km_s vz_km_s mass_kg ax_km_s2 ay_km_s2 az_km_s2 delta_v_km_s"


class Sample(NamedTuple):
    """The trajectory at one time, or at many with a row for each."""

    t_s: Expr
    """The time since departure."""
    r_km: Array
    """The position in the scenario's frame."""
    v_km_s: Array
    """The velocity in the scenario's frame."""
    mass_kg: Expr
    """The mass, which is NaN if it is unknown."""
    thrust_km_s2: Array
    """The thrust acceleration in the scenario's frame."""
    delta_v_km_s: Expr
    """The Δv spent since departure."""


class Burn(NamedTuple):
    """An impulse as it was applied."""

    before: Sample
    """The sample just before the impulse."""
    after: Sample
    """The sample just after it."""

    @property
    def t_s(self) -> float:
        """The time of the impulse."""
        return float(self.before.t_s)

    @property
    def delta_v_km_s(self) -> Array:
        """The change of velocity, as a vector in the scenario's frame."""
        return self.after.v_km_s - self.before.v_km_s


class PropagatedLeg(NamedTuple):
    """The accepted steps of one leg. An impulse or a gap is one step that takes no time and has no `integrator`."""

    leg: Leg | None
    start: Array
    ends: Array  # the state at the end of each step
    segments: Array = np.empty(0)  # the row of the segment table that each step lies in
    sunlit: Array = np.empty(0)  # whether each step is outside the shadow
    integrator: Integrator | None = None

    @property
    def starts(self) -> Array:
        return np.vstack([self.start, self.ends[:-1]])


class Trajectory:
    """The result of propagating a plan. Times are seconds from the initial state.

    It keeps the state at both ends of every integration step, and reaches any other time by a partial step.
    """

    def __init__(self, start: Array, legs: list[PropagatedLeg], mu: float, mass_unit: float) -> None:
        self._legs = legs or [PropagatedLeg(None, start, start[None])]
        self._mu, self._mass_unit = mu, mass_unit  # kilograms in a unit of the state's mass, or NaN if unknown
        self._starts = np.vstack([leg.starts for leg in self._legs])
        self._ends = np.vstack([leg.ends for leg in self._legs])
        self._offsets = np.cumsum([0, *(len(leg.ends) for leg in self._legs)])

    @property
    def duration_s(self) -> float:
        """The time of flight."""
        return float(self._ends[-1, TIME])

    @cached_property
    def initial(self) -> Sample:
        """The sample at time 0, before any impulse."""
        return self.at(0.0, "before")

    @cached_property
    def final(self) -> Sample:
        """The sample at the end, after any impulse."""
        return self.at(self.duration_s)

    @cached_property
    def burns(self) -> tuple[Burn, ...]:
        """The impulses, in order of time."""
        impulses = [leg for leg in self._legs if isinstance(leg.leg, Impulse)]
        return tuple(Burn(*(self._sample(y, np.zeros(3)) for y in (leg.start, leg.ends[0]))) for leg in impulses)

    @property
    def cost_m2_s3(self) -> float:
        """Half the integral of the squared thrust acceleration."""
        return 1e6 * float(self._ends[-1, QUADRATIC_COST])

    @property
    def revolutions(self) -> float:
        """The angle swept about the body, in turns."""
        timed = self._ends[:, TIME] > self._starts[:, TIME]
        a, b = self._starts[timed, R], self._ends[timed, R]
        return float(np.arctan2(norm(np.cross(a, b), axis=1), np.vecdot(a, b)).sum() / TAU)

    @cached_property
    def lowest_radius_km(self) -> float:
        """The least distance from the centre along the whole path, between steps too."""
        before, after = (np.vecdot(y[:, R], y[:, V]) for y in (self._starts, self._ends))
        steps = np.flatnonzero((before < 0) & (after > 0) & (self._ends[:, TIME] > self._starts[:, TIME]))

        def radial_rate(t: Array) -> Array:
            y = self._states(steps, t)
            return np.vecdot(y[:, R], y[:, V])

        t = locate_extrema(radial_rate, self._starts[steps, TIME], self._ends[steps, TIME], before[steps], after[steps])
        return float(norm(np.vstack([self._starts[:1], self._ends, self._states(steps, t)])[:, R], axis=1).min())

    @cached_property
    def breaks_s(self) -> Array:
        """The times at which the state or the thrust jumps, in order. Between two of them both are continuous."""
        instant = np.array([leg.integrator is None and leg.leg is not None for leg in self._legs])
        return np.unique(self._ends[np.concatenate([self._offsets[:-1][instant], self._jumps]), TIME])

    @with_keyword_hints
    def at(self, t_s: ArrayLike, side: Literal["before", "after"] = "after") -> Sample:
        """Sample the trajectory.

        Args:
            t_s: a time or an array of times, from 0 to `duration_s`.
            side: "before" or "after", which picks one of the two states at an impulse or at a jump in the thrust.
        """
        if side not in ("before", "after"):
            raise InputError(f'should be "before" or "after", not {side!r:.40}', "side")
        t = as_array(t_s, "t_s")
        slack = _TIME_ROUNDING * self.duration_s
        if not ((t >= -slack) & (t <= self.duration_s + slack)).all():
            raise InputError(f"should lie within the flight, from 0 to {self.duration_s:.9g} s", "t_s")
        flat = np.clip(t.ravel(), 0, self.duration_s)
        if side == "after":
            steps = np.searchsorted(self._starts[:, TIME], flat, "right") - 1
        else:
            steps = np.searchsorted(self._ends[:, TIME], flat, "left")
        y = self._states(steps, flat, side)
        return self._sample(y.reshape(*t.shape, SIZE), self._thrust(steps, y).reshape(*t.shape, 3))

    def rows(self) -> Sample:
        """Sample the whole trajectory densely enough to interpolate thrust linearly. A jump is two rows at one time."""
        steps, y = self._even_rows(_ROWS_PER_REVOLUTION)
        thrust = self._thrust(steps, y)
        found = [(steps, y, thrust)]
        # Halve each interval under thrust, from (t0, a0) to (t1, a1), until a line gives the thrust at its middle.
        left = np.flatnonzero((np.diff(steps) == 0) & (thrust[:-1].any(axis=1) | thrust[1:].any(axis=1)))
        step, t0, t1, a0, a1 = steps[left], y[left, TIME], y[left + 1, TIME], thrust[left], thrust[left + 1]
        for _ in range(_MAX_HALVINGS):
            middle = self._states(step, (t0 + t1) / 2)
            t, a = middle[:, TIME], self._thrust(step, middle)
            level = np.maximum(norm(a, axis=1), np.minimum(norm(a0, axis=1), norm(a1, axis=1)))
            split = (norm(a - (a0 + a1) / 2, axis=1) > _THRUST_INTERPOLATION * level) & (t0 < t) & (t < t1)
            if not split.any():
                break
            found.append((step[split], middle[split], a[split]))
            halves = ((step, step), (t0, t), (t, t1), (a0, a), (a, a1))
            step, t0, t1, a0, a1 = (np.concatenate([first[split], second[split]]) for first, second in halves)
        steps, y, thrust = (np.concatenate(parts) for parts in zip(*found, strict=True))
        order = np.lexsort((y[:, TIME], steps))
        y, thrust = y[order], thrust[order]
        repeated = (np.diff(y[:, : TIME + 1], axis=0) == 0).all(axis=1) & ~_differ(thrust[:-1], thrust[1:])
        keep = np.append(True, ~repeated)
        return self._sample(y[keep], thrust[keep])

    @with_keyword_hints
    def to_dataframe(self, t_s: ArrayLike | None = None) -> Any:
        """A pandas `DataFrame` with the columns of the CSV export, and the Δv so far.

        Args:
            t_s: the times of the rows. By default they are those of `rows()`.
        """
        sample = self.rows() if t_s is None else self.at(as_array(t_s, "t_s").ravel())
        return dataframe(np.column_stack(sample), _COLUMNS.split())

    def __repr__(self) -> str:
        motion = f"{self.revolutions:.4g} revolutions and {self.final.delta_v_km_s:.6g} km/s"
        return f"<Trajectory of {self.duration_s:.6g} s, {motion}>"

    def _repr_html_(self) -> str:
        from trajopt.base.html_tables import block, records_table

        ends = zip(Sample._fields, self.initial, self.final, strict=True)
        rows = [{"": name, "initial": first, "final": last} for name, first, last in ends if not np.isnan(first).any()]
        return block(repr(self).strip("<>"), [records_table(rows)])

    def _even_rows(self, per_revolution: int) -> tuple[NDArray[np.intp], Array]:
        """Cut each step into equal times, and return the step and the state of each row, both ends included."""
        seconds = self._ends[:, TIME] - self._starts[:, TIME]
        rates = [motion_rate(y[:, R], y[:, V], self._mu) for y in (self._starts, self._ends)]
        turns = seconds * np.maximum(*rates) / TAU
        parts = np.maximum(np.ceil(turns * per_revolution), 1).astype(int)
        if parts.sum() > MAX_ROWS:
            raise InputError(f"this flight takes {parts.sum():,} rows, and the limit is {MAX_ROWS:,}")
        steps = np.repeat(np.arange(len(parts)), parts + 1)
        lasts = np.cumsum(parts + 1) - 1
        share = 1 - (lasts[steps] - np.arange(len(steps))) / parts[steps]
        y = self._states(steps, self._starts[steps, TIME] + np.where(share < 1, share, 0) * seconds[steps], "before")
        y[lasts] = self._ends
        return steps, y

    @cached_property
    def _jumps(self) -> NDArray[np.intp]:
        """The steps at whose end the thrust jumps."""
        steps = np.arange(len(self._ends))
        return np.flatnonzero(_differ(self._thrust(steps, self._ends)[:-1], self._thrust(steps, self._starts)[1:]))

    def _by_leg(self, steps: NDArray[np.intp]) -> list[tuple[PropagatedLeg, NDArray[np.intp], NDArray[np.intp]]]:
        """Group `steps` by leg: each leg, the positions of its entries in `steps`, and their indices within the leg."""
        order = np.argsort(steps, kind="stable")
        cuts = np.searchsorted(steps[order], self._offsets)
        groups = ((n, order[cuts[n] : cuts[n + 1]]) for n in np.flatnonzero(np.diff(cuts)))
        return [(self._legs[n], entries, steps[entries] - self._offsets[n]) for n, entries in groups]

    def _states(self, steps: NDArray[np.intp], t: Array, side: str = "after") -> Array:
        """The state vector at each time `t` of the matching step. `side` matters only for a step that takes no time."""
        at_start, at_end = t == self._starts[steps, TIME], t == self._ends[steps, TIME]
        y = np.where((at_end & (~at_start | (side == "after")))[:, None], self._ends[steps], self._starts[steps])
        inside = np.flatnonzero(~at_start & ~at_end)
        for leg, entries, own in self._by_leg(steps[inside]):
            assert leg.integrator is not None
            rows = inside[entries]
            y[rows] = leg.integrator.advance(y[rows], leg.segments[own], leg.sunlit[own], t[rows] - y[rows, TIME])
        y[:, TIME] = t
        return y

    def _thrust(self, steps: NDArray[np.intp], y: Array) -> Array:
        thrust = np.zeros((len(steps), 3))
        for leg, entries, own in self._by_leg(steps):
            if leg.integrator is not None and leg.integrator.structure.law is not None:
                thrust[entries] = leg.integrator.thrust(y[entries], leg.segments[own], leg.sunlit[own])
        return thrust + 0.0  # no negative zeros

    def _sample(self, y: Array, thrust: Array) -> Sample:
        time, mass, delta_v = (y[..., n][()] for n in (TIME, MASS, DELTA_V))
        return Sample(time, y[..., R].copy(), y[..., V].copy(), mass * self._mass_unit, thrust, delta_v)


# What the propagator and the methods need of a trajectory, kept off the class because the class is public.


def propagated_legs(trajectory: Trajectory) -> list[PropagatedLeg]:
    return trajectory._legs


def with_legs(trajectory: Trajectory, legs: list[PropagatedLeg]) -> Trajectory:
    """A trajectory of other legs, with the same start and the same unit of mass."""
    return Trajectory(trajectory._starts[0], legs, trajectory._mu, trajectory._mass_unit)


def step_times_s(trajectory: Trajectory) -> Array:
    """Time 0 and the end of each integration step. They are dense where the motion or the steering is fast."""
    return np.append(0.0, trajectory._ends[:, TIME])


def coarse_rows(trajectory: Trajectory, per_revolution: int) -> Sample:
    """Sample both ends of every step, and about `per_revolution` rows to a revolution if that is more."""
    steps, y = trajectory._even_rows(per_revolution)
    return trajectory._sample(y, trajectory._thrust(steps, y))


def _differ(a: Array, b: Array) -> NDArray[np.bool_]:
    return norm(a - b, axis=1) > _MIN_JUMP * np.maximum(norm(a, axis=1), norm(b, axis=1))
