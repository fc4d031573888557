"""Local refinement of an impulse sequence: an NLP in the coasts and the impulses, by shooting, solved with IPOPT."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.universal_coast import coast
from trajopt.base.maths import Expr, local_axes
from trajopt.optim.nlp import Nlp
from trajopt.optim.program import NlpResult, Program, SymbolicFunctions
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.impulses.sequence import ImpulseSequence, ScaledProblem

_IPOPT_OPTIONS = {"tol": 1e-9, "constr_viol_tol": 1e-11, "compl_inf_tol": 1e-12, "max_iter": 150}
_MAX_VIOLATION = 1e-9  # of any constraint, in canonical units, by a result that is accepted

# IPOPT's initial barrier parameter. Every guess is nearly feasible, and the default of 0.1 takes 1.5 times the work on
# impulses-two-not-optimal. The small one is for a guess that is nearly optimal too, and keeps IPOPT close to it.
BARRIER, SMALL_BARRIER = 1e-4, 1e-8

# An impulse below this share of the cost, or a coast below this anomaly, may be only the barrier's offset from a bound
# of zero, and the NLP is solved again without it
# (test_exactly_half_a_turn_is_hohmanns_transfer_with_the_best_split).
_NEGLIGIBLE = 1e-4
_ZERO = 1e-9  # an impulse or a coast that is dropped without solving again (test_one_impulse_is_used_where_one_will_do)
_COST_EPS = 1e-7  # relative difference between two converged solves of one optimum
_MIN_CLEARANCE = 1e-6  # canonical height above the least radius, from which a guess is first solved without that limit


class LocalOptimum(NamedTuple):
    sequence: ImpulseSequence
    result: NlpResult


class LocalOptimizer:
    """Refines sequences of one problem, and keeps the NLP of each number of impulses for reuse."""

    def __init__(self, problem: ScaledProblem, typical_cost: float, ipopt_options: Mapping[str, Any]) -> None:
        self._problem = problem
        program = cache(partial(_build_program, problem, typical_cost))

        @cache
        def solver(count: int, limit_radius: bool, barrier: float) -> Ipopt:
            options = _IPOPT_OPTIONS | {"mu_init": barrier, "bound_push": barrier}
            return Ipopt(program(count, limit_radius), ipopt_options, **options)

        self._solver = solver

    def refine(self, guess: ImpulseSequence, barrier: float = BARRIER) -> LocalOptimum | None:
        """Solve from `guess`, and drop the impulses that are not needed. Returns `None` if no result is feasible."""
        found = self._solve_above_min_radius(guess, barrier)
        while found is not None and (fewer := _with_fewer_impulses(found.sequence)) is not None:
            again = self._solve_above_min_radius(fewer, SMALL_BARRIER)
            if again is None or again.sequence.cost > found.sequence.cost * (1 + _COST_EPS):
                break
            found = again
        return found and _snap_to_bounds(found)

    def drop_short_end_coasts(self, found: LocalOptimum) -> LocalOptimum:
        """Solve again with a negligible first or last coast fixed at 0. A flat cost there leaves such a coast."""
        anomalies = found.sequence.anomalies
        upper = np.full(len(anomalies), np.inf)
        upper[[n for n in (0, -1) if anomalies[n] < _NEGLIGIBLE]] = 0.0
        if not (anomalies > upper).any():
            return found
        guess = replace(found.sequence, anomalies=np.minimum(anomalies, upper))
        again = self._solve(guess, SMALL_BARRIER, limit_radius=True, max_anomalies=upper)
        if again is None or again.sequence.cost > found.sequence.cost * (1 + _COST_EPS):
            return found
        return _snap_to_bounds(again)

    def _solve_above_min_radius(self, guess: ImpulseSequence, barrier: float) -> LocalOptimum | None:
        """Solve without the limit on the radius, and again with it if it is broken.

        The limit is not smooth. Always imposed, it nearly doubles the work of
        test_exactly_half_a_turn_is_hohmanns_transfer_with_the_best_split.
        """
        min_radius = self._problem.min_radius - _MAX_VIOLATION
        if guess.lowest > min_radius + _MIN_CLEARANCE:
            found = self._solve(guess, barrier, limit_radius=False)
            if found is not None and found.sequence.lowest >= min_radius:
                return found
        return self._solve(guess, barrier, limit_radius=True)

    def _solve(
        self, guess: ImpulseSequence, barrier: float, limit_radius: bool, max_anomalies: Expr = np.inf
    ) -> LocalOptimum | None:
        sizes = guess.magnitudes[:, None]
        directions = np.divide(guess.impulses, sizes, out=np.tile([0.0, 1.0, 0.0], (len(sizes), 1)), where=sizes > 0)
        start: dict[str, Any] = {"anomalies": guess.anomalies, "sizes": sizes.ravel(), "directions": directions.ravel()}
        if self._problem.free_departure:
            start["departure"] = guess.departure_anomaly
        result = self._solver(len(sizes), limit_radius, barrier).solve(
            start, bounds={"anomalies": (0.0, max_anomalies)}
        )
        if max(result.breaches.values()) > _MAX_VIOLATION:
            return None
        values = result.values
        impulses = values["sizes"][:, None] * values["directions"].reshape(-1, 3)
        sequence = ImpulseSequence(self._problem, values["anomalies"], impulses, values.get("departure", 0.0))
        return LocalOptimum(sequence, result)


def _with_fewer_impulses(sequence: ImpulseSequence) -> ImpulseSequence | None:
    """Drop a negligible impulse, or merge two that coincide. Two are kept, or the NLP has too few unknowns."""
    if len(sequence.impulses) <= 2:
        return None
    if sequence.magnitudes.min() < _NEGLIGIBLE * sequence.cost:
        return sequence.without_impulse(int(sequence.magnitudes.argmin()))
    between = sequence.anomalies[1:-1]
    return sequence.with_impulses_merged(int(between.argmin())) if between.min() < _NEGLIGIBLE else None


def _snap_to_bounds(found: LocalOptimum) -> LocalOptimum:
    """Make zero the impulse and the coasts that the interior-point method left just short of it."""
    sequence = found.sequence
    if len(sequence.impulses) > 1 and sequence.magnitudes.min() < _ZERO:
        sequence = sequence.without_impulse(int(sequence.magnitudes.argmin()))
    anomalies = np.where(sequence.anomalies < _ZERO, 0.0, sequence.anomalies)
    return found._replace(sequence=replace(sequence, anomalies=anomalies))


def _build_program(problem: ScaledProblem, typical_cost: float, count: int, limit_radius: bool) -> Program:
    """State the NLP of `count` impulses. It shoots forwards from the start and backwards from the end to the last one.

    An impulse is a size times a unit direction, so that the cost stays smooth where one vanishes. The directions and
    the mismatch are in the RTN frame, where they stay nearly constant while an impulse moves round an orbit.
    """
    nlp = Nlp()
    anomalies = nlp.variable("anomalies", np.ones(count + 1), lower=0.0)
    sizes = nlp.variable("sizes", np.full(count, typical_cost), lower=0.0)
    directions = ca.reshape(nlp.variable("directions", np.ones(3 * count), lower=-1.5, upper=1.5), 3, count)
    r, v = (ca.MX(ca.DM(vector)) for vector in problem.start)
    if problem.free_departure:
        r, v, _, _ = coast(r, v, nlp.variable("departure", 0.0))
    coasts = []
    for n in range(count):
        coasts.append(end := coast(r, v, anomalies[n]))
        r, v = end.r, end.v + sizes[n] * (local_axes(end.r, end.v) @ directions[:, n])
    coasts.append(backwards := coast(ca.DM(problem.end[0]), ca.DM(-problem.end[1]), anomalies[count]))

    nlp.constrain("target", _mismatch(r, v, backwards.r, -backwards.v), equals=0.0)
    nlp.constrain("time_of_flight", sum(arc.time for arc in coasts) - problem.duration, equals=0.0)
    nlp.constrain("unit_directions", ca.sum1(directions**2), equals=1.0)
    if limit_radius:
        nlp.constrain("min_altitude_km", ca.vertcat(*(arc.lowest for arc in coasts)), lower=problem.min_radius)
    nlp.minimize(ca.sum1(sizes), typical_cost)
    program = nlp.program()
    return replace(program, functions=SymbolicFunctions(program.nlp.expand("nlp", {"cse": True})))


def _mismatch(r: Expr, v: Expr, target_r: Expr, target_v: Expr) -> Expr:
    """Six residuals that vanish where the states agree: radius, two angles, radial speed and two of the momentum."""
    to_rtn = local_axes(target_r, target_v).T
    radius, target_radius = ca.norm_2(r), ca.norm_2(target_r)
    position, momentum = to_rtn @ r, ca.cross(r, v)
    return ca.vertcat(
        ca.log(radius / target_radius),
        ca.atan2(position[1], position[0]),
        position[2] / radius,
        ca.dot(r, v) / radius - ca.dot(target_r, target_v) / target_radius,
        (to_rtn @ momentum)[2] - ca.norm_2(ca.cross(target_r, target_v)),
        ca.dot(ca.cross(r, momentum), to_rtn[2, :].T) / radius,
    )
