"""The history of the primer vector along an impulsive trajectory.

The primer p obeys the same equation as a small displacement, so the state transition matrix propagates it along a
coast. It is the unit vector of each impulse, and that fixes its rate on the coast between two of them, except across a
whole number of half turns, or where there is one impulse alone. The rates are therefore fitted to all of Lawden's
conditions by least squares, and any freedom left minimises the peak of |p|: a trajectory fails only if every primer
does.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from trajopt.astro.elements import cartesian_to_classical
from trajopt.astro.kepler import kepler, motion_rate, period, transition_matrix
from trajopt.base.maths import TAU, Array, locate_extrema, unit
from trajopt.propagation.trajectory import Burn

_STEP_RAD = TAU / 96  # between samples: |p| has at most a few peaks in a revolution
_MAX_PERIODS = 100  # examined of the first and the last coast: beyond them the primer repeats, or grows steadily
_MAX_FREE_PERIODS = 10  # the same where time is free, and the wait for a phase may be thousands of periods
_MAX_SAMPLES = 100_000  # to a coast
_ALIGNMENT_WEIGHT = 1e4  # so that other conditions count only within about 1e-4 radians of a half turn
_RANK_TOLERANCE = 1e-3  # a singular value of the weighted conditions under which they leave a direction free
_ROUNDING = 1e-9  # by which |p| may pass 1 with no search for a lower primer
_AT_THE_END = 1e-6  # radians of coast within which an impulse is at the start or the end of the trajectory


class EndConditions(NamedTuple):
    """Which of the duration and the two end points the problem leaves free. Each adds a transversality condition."""

    time: bool
    departure: bool
    arrival: bool
    floor_km: float  # an end orbit that dips below this cannot be followed for another revolution


class PrimerFit(NamedTuple):
    """The history of p and its rate, and the residual of each condition, with time in units of √(r³/μ)."""

    t_s: Array
    states: Array  # a row of p and its rate for each time
    misalignments: Array  # at each impulse but the first
    jumps: Array  # in the rate, at each impulse
    slopes: Array  # of |p| at each impulse, before and after
    hamiltonians: Array  # the Hamiltonian on the initial and the final orbit, zero where the place on it is free


class _Arc(NamedTuple):
    """A coast from a state, with the primer there as an affine map: a column for each unknown, then a constant."""

    t_s: float
    r: Array
    v: Array
    primer: Array

    def primer_at(self, t_s: Array, mu: float) -> Array:
        return transition_matrix(self.r, self.v, t_s - self.t_s, mu) @ self.primer


def time_unit(burn: Burn, mu: float) -> float:
    return math.sqrt(norm(burn.before.r_km) ** 3 / mu)


def movable(burns: Sequence[Burn], duration_s: float, free_time: bool, mu: float) -> NDArray[np.bool_]:
    """Whether each impulse could be made both earlier and later."""
    room = [min(burn.t_s, duration_s - burn.t_s) / time_unit(burn, mu) for burn in burns]
    return (np.array(room) > _AT_THE_END) | free_time


def fit_primer(burns: Sequence[Burn], duration_s: float, mu: float, free: EndConditions) -> PrimerFit:
    """Fit the primer that comes nearest to Lawden's conditions, for one or more impulses at distinct times."""
    arcs, arrivals = _build_arcs(burns, mu)
    directions = unit(np.array([burn.delta_v_km_s for burn in burns]))
    units = np.array([time_unit(burn, mu) for burn in burns])[:, None, None]
    leaving = np.array([arc.primer for arc in arcs[1:]])
    # Each condition is an affine map of the unknowns, which is zero where the condition holds.
    misalignments = (arrivals - leaving)[:, :3]
    jumps = units * (leaving - arrivals)[:, 3:]
    slopes = units * np.einsum("ki,skij->ksj", directions, np.array([arrivals, leaving])[:, :, 3:])
    hamiltonians = np.array([_hamiltonian(arc, mu) for arc in (arcs[0], arcs[-1])])
    conditions = [
        _ALIGNMENT_WEIGHT * misalignments,
        jumps,
        slopes[movable(burns, duration_s, free.time, mu)],
        hamiltonians[[free.departure, free.arrival]],
    ]
    unknowns, null_space = _least_squares(np.vstack([rows.reshape(-1, leaving.shape[-1]) for rows in conditions]))
    # Sample every coast, and use any freedom that the conditions leave to lower the peak of |p|.
    ends = [_end_time(arcs[0], 0.0, -1, free, mu), *(burn.t_s for burn in burns)]
    ends.append(_end_time(arcs[-1], duration_s, 1, free, mu))
    coasts = [(arc, _sample_times(arc, *span, mu)) for arc, span in zip(arcs, pairwise(ends), strict=True)]
    maps = [arc.primer_at(t, mu) for arc, t in coasts]
    unknowns = _minimise_peak(np.concatenate(maps)[:, :3], unknowns, null_space)
    pieces = [_add_peaks(arc, t, own @ unknowns, unknowns, mu) for (arc, t), own in zip(coasts, maps, strict=True)]
    t_s, states = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    alignment_errors, rate_jumps = (norm(rows @ unknowns, axis=1) for rows in (misalignments, jumps))
    return PrimerFit(t_s, states, alignment_errors, rate_jumps, slopes @ unknowns, hamiltonians @ unknowns)


def _build_arcs(burns: Sequence[Burn], mu: float) -> tuple[list[_Arc], Array]:
    """The coast before the first impulse and after each, and the primer on arriving at each impulse.

    The unknowns are the primer's rate at the start of each coast between impulses, or at a lone impulse.
    """
    count = max(len(burns) - 1, 1)
    arcs: list[_Arc] = []
    arrivals = []
    for n, burn in enumerate(burns):
        primer = np.zeros((6, 3 * count + 1))
        primer[:3, -1] = unit(burn.delta_v_km_s)
        arrivals.append(arcs[-1].primer_at(np.array(burn.t_s), mu) if arcs else primer)
        if n < count:
            primer[3:, 3 * n : 3 * n + 3] = np.eye(3) / time_unit(burn, mu)
        else:
            primer[3:] = arrivals[-1][3:]
        arcs.append(_Arc(burn.t_s, burn.after.r_km, burn.after.v_km_s, primer))
    return [arcs[0]._replace(v=burns[0].before.v_km_s), *arcs], np.array(arrivals)


def _hamiltonian(arc: _Arc, mu: float) -> Array:
    """The Hamiltonian ṗ·v − p·g, over |g|. It is constant on a coast, and p grows secularly unless it is zero."""
    return arc.v @ arc.primer[3:] * (arc.r @ arc.r) / mu + unit(arc.r) @ arc.primer[:3]


def _least_squares(rows: Array) -> tuple[Array, Array]:
    """Solve affine rows by the SVD. Return the unknowns, with a last entry of 1, and a basis of the null space."""
    left, values, right = np.linalg.svd(rows[:, :-1], full_matrices=False)
    fixed = values > _RANK_TOLERANCE
    unknowns = -(rows[:, -1] @ left[:, fixed] / values[fixed]) @ right[fixed]
    return np.append(unknowns, 1.0), np.pad(right[~fixed], ((0, 0), (0, 1))).T


def _minimise_peak(maps: Array, unknowns: Array, null_space: Array) -> Array:
    """Move the unknowns within the null space to minimise the greatest |p|, a convex problem, by SLSQP."""
    base, basis = maps @ unknowns, maps @ null_space
    highest = float(np.vecdot(base, base).max())
    half_gradients = np.einsum("ni,nij->nj", base, basis)  # of |p|² along the null space
    if not null_space.size or highest <= 1 + _ROUNDING or np.abs(half_gradients).max() < _ROUNDING:
        return unknowns
    from scipy.optimize import minimize

    scale = norm(basis, axis=1).max(axis=0) + _ROUNDING
    basis = basis / scale

    def sizes(x: Array) -> Array:
        return norm(base + basis @ x[:-1], axis=1)

    def gradients(x: Array) -> Array:
        slopes = np.einsum("ni,nij->nj", base + basis @ x[:-1], basis) / (sizes(x)[:, None] + _ROUNDING)
        return np.column_stack([-slopes, np.ones(len(base))])

    start = np.append(np.zeros(len(scale)), math.sqrt(highest))
    below_peak = {"type": "ineq", "fun": lambda x: x[-1] - sizes(x), "jac": gradients}
    last = np.eye(len(start))[-1]
    found = minimize(lambda x: x[-1], start, jac=lambda _: last, constraints=below_peak, method="SLSQP", tol=1e-12).x
    return unknowns + null_space @ (found[:-1] / scale) if sizes(found).max() < start[-1] else unknowns


def _end_time(arc: _Arc, end_s: float, sense: int, free: EndConditions, mu: float) -> float:
    """The time to which the initial (`sense` -1) or final (+1) orbit is examined.

    That is the end of the trajectory, or at least a period from the impulse if time is free.
    """
    period_s, span = period(arc.r, arc.v, mu), abs(end_s - arc.t_s)
    further = period_s if math.isfinite(period_s) else TAU * math.sqrt(norm(arc.r) ** 3 / mu)
    orbit = cartesian_to_classical(arc.r, arc.v, mu)
    if orbit.periapsis < free.floor_km * (1 - _ROUNDING) and math.isfinite(period_s):
        further = 0.0
    wanted, limit = (max(span, further), _MAX_FREE_PERIODS * period_s) if free.time else (span, _MAX_PERIODS * period_s)
    return end_s if wanted == span <= limit else arc.t_s + sense * min(wanted, limit)


def _sample_times(arc: _Arc, start_s: float, end_s: float, mu: float) -> Array:
    """Sample times along a coast, halving each interval until it spans at most `_STEP_RAD` of the motion."""

    def rate_at(t: Array) -> Array:
        return motion_rate(*kepler(arc.r, arc.v, t - arc.t_s, mu), mu)

    t = np.unique(np.linspace(start_s, end_s, 17))
    rate = rate_at(t)
    while len(t) < _MAX_SAMPLES:
        middle = (t[:-1] + t[1:]) / 2
        coarse = np.diff(t) * np.maximum(rate[:-1], rate[1:]) > _STEP_RAD
        if not (wide := np.flatnonzero(coarse & (t[:-1] < middle) & (middle < t[1:]))).size:
            break
        t, rate = np.insert(t, wide + 1, middle[wide]), np.insert(rate, wide + 1, rate_at(middle[wide]))
    return t


def _add_peaks(arc: _Arc, t: Array, states: Array, unknowns: Array, mu: float) -> tuple[Array, Array]:
    """Add a sample to the history at each peak of |p|."""

    def slope_at(t_s: Array) -> Array:
        return np.vecdot(*np.hsplit(arc.primer_at(t_s, mu) @ unknowns, 2))

    slope = np.vecdot(states[:, :3], states[:, 3:])
    peaks = np.flatnonzero((slope[:-1] > 0) & (slope[1:] < 0))
    top = locate_extrema(slope_at, t[peaks], t[peaks + 1], slope[peaks], slope[peaks + 1])
    return np.insert(t, peaks + 1, top), np.insert(states, peaks + 1, arc.primer_at(top, mu) @ unknowns, axis=0)
