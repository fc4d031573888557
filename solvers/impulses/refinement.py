"""The best timing and size of a given number of impulses, by IPOPT."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.universal_coast import coast
from trajopt.base.maths import Expr, local_axes
from trajopt.optim.nlp import Nlp
from trajopt.optim.program import NlpResult, Program
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.impulses.sequence import ImpulseSequence, ScaledProblem

FEASIBLE = 1e-9  # the largest canonical mismatch of an answer
_TUNING = {"tol": 1e-9, "constr_viol_tol": 1e-11, "compl_inf_tol": 1e-12, "max_iter": 150}
# Every start is feasible or nearly so. The usual barrier lets IPOPT roam a little; the gentle one holds it close.
_BARRIER, _GENTLE_BARRIER = 1e-4, 1e-8
_IDLE = 1e-4  # share of the cost, or canonical length of a coast, that may be only what the barrier leaves of none
_NO_DEARER = 1e-7  # relative: what two converged solves of one optimum may differ by
_CLEAR = 1e-6  # canonical height above the floor from which a start may not need it
_VANISHED = 1e-9  # an impulse or a coast that can be dropped with no need to solve again


class LocalOptimum(NamedTuple):
    sequence: ImpulseSequence
    result: NlpResult


class LocalOptimizer:
    """Keeps one program for each number of impulses. `scale` is a typical cost."""

    def __init__(self, scaled: ScaledProblem, scale: float, user: Mapping[str, Any]) -> None:
        self._scaled, self._user = scaled, user
        self._solvers: dict[tuple[int, bool, float], Ipopt] = {}
        self._programs = cache(partial(_program, scaled, scale))

    def __call__(self, start: ImpulseSequence, gently: bool = False) -> LocalOptimum | None:
        """The local optimum, rid of the impulses that it does not need; `None` if none that is feasible was reached."""
        found = self._above_floor(start, _GENTLE_BARRIER if gently else _BARRIER)
        while found is not None and (fewer := _simpler(found.sequence)) is not None:
            again = self._above_floor(fewer, _GENTLE_BARRIER)
            if again is None or again.sequence.cost > found.sequence.cost * (1 + _NO_DEARER):
                break
            found = again
        return found and found._replace(sequence=_tidied(found.sequence))

    def drop_short_end_coasts(self, found: LocalOptimum) -> LocalOptimum:
        """With no sliver of a coast at either end. Where the cost is flat there, the barrier leaves one."""
        anomalies, longest = found.sequence.anomalies, np.full(len(found.sequence.anomalies), np.inf)
        longest[[n for n in (0, -1) if anomalies[n] < _IDLE]] = 0.0
        if not (anomalies > longest).any():
            return found
        start = replace(found.sequence, anomalies=np.minimum(anomalies, longest))
        again = self._solve(start, _GENTLE_BARRIER, floored=True, longest=longest)
        if again is None or again.sequence.cost > found.sequence.cost * (1 + _NO_DEARER):
            return found
        return again._replace(sequence=_tidied(again.sequence))

    def _above_floor(self, start: ImpulseSequence, barrier: float) -> LocalOptimum | None:
        """The floor has corners, so it is left out unless it matters."""
        floor = self._scaled.floor - FEASIBLE
        if start.lowest > floor + _CLEAR:
            free = self._solve(start, barrier, floored=False)
            if free is not None and free.sequence.lowest >= floor:
                return free
        return self._solve(start, barrier, floored=True)

    def _solve(
        self, start: ImpulseSequence, barrier: float, floored: bool, longest: Expr = np.inf
    ) -> LocalOptimum | None:
        key = (len(start.impulses), floored, barrier)
        if key not in self._solvers:
            self._solvers[key] = Ipopt(
                self._programs(*key[:2]), self._user, mu_init=barrier, bound_push=barrier, **_TUNING
            )
        sizes = start.sizes[:, None]
        directions = np.divide(start.impulses, sizes, out=np.tile([0.0, 1.0, 0.0], (len(sizes), 1)), where=sizes > 0)
        guess: dict[str, Any] = {"spans": start.anomalies, "sizes": sizes.ravel(), "directions": directions.ravel()}
        guess |= {"phase": start.phase} if self._scaled.free_departure else {}
        result = self._solvers[key].solve(guess, bounds={"spans": (0.0, longest)})
        if max(result.breaches.values()) > FEASIBLE:
            return None
        values = result.values
        impulses = values["sizes"][:, None] * values["directions"].reshape(-1, 3)
        return LocalOptimum(ImpulseSequence(self._scaled, values["spans"], impulses, values.get("phase", 0.0)), result)


def _simpler(sequence: ImpulseSequence) -> ImpulseSequence | None:
    """With one impulse fewer, if one is idle or two fall together. Two are kept, or there are too few unknowns."""
    if len(sequence.impulses) <= 2:
        return None
    if sequence.sizes.min() < _IDLE * sequence.cost:
        return sequence.without(int(sequence.sizes.argmin()))
    between = sequence.anomalies[1:-1]
    return sequence.merged(int(between.argmin())) if between.min() < _IDLE else None


def _tidied(sequence: ImpulseSequence) -> ImpulseSequence:
    """An interior-point method stops just short of each bound: this goes the rest of the way."""
    if len(sequence.impulses) > 1 and sequence.sizes.min() < _VANISHED:
        sequence = sequence.without(int(sequence.sizes.argmin()))
    return replace(sequence, anomalies=np.where(sequence.anomalies < _VANISHED, 0.0, sequence.anomalies))


def _program(scaled: ScaledProblem, scale: float, count: int, floored: bool) -> Program:
    """Shoots from the start to the last impulse, and from the end back to it.

    An impulse is a size times a unit direction, so that the cost stays smooth where one shrinks to nothing. Taking
    directions and the mismatch in local axes keeps them nearly constant while an impulse slides round an orbit.
    """
    nlp = Nlp()
    anomalies = nlp.variable("spans", np.ones(count + 1), lower=0.0)
    sizes = nlp.variable("sizes", np.full(count, scale), lower=0.0)
    directions = ca.reshape(nlp.variable("directions", np.ones(3 * count), lower=-1.5, upper=1.5), 3, count)
    r, v = (ca.MX(ca.DM(vector)) for vector in scaled.start)
    if scaled.free_departure:
        r, v, _, _ = coast(r, v, nlp.variable("phase", 0.0))
    coasts = []
    for n in range(count):
        coasts.append(end := coast(r, v, anomalies[n]))
        r, v = end.r, end.v + sizes[n] * (local_axes(end.r, end.v) @ directions[:, n])
    coasts.append(target := coast(ca.DM(scaled.end[0]), ca.DM(-scaled.end[1]), anomalies[count]))

    nlp.constrain("target", _mismatch(r, v, target.r, -target.v), equals=0.0)
    nlp.constrain("time_of_flight", sum(arc.time for arc in coasts) - scaled.duration, equals=0.0)
    nlp.constrain("unit_directions", ca.sum1(directions**2), equals=1.0)
    if floored:
        nlp.constrain("min_altitude_km", ca.vertcat(*(arc.lowest for arc in coasts)), lower=scaled.floor)
    nlp.minimize(ca.sum1(sizes), scale)
    program = nlp.program()
    return replace(program, nlp=program.nlp.expand("nlp", {"cse": True}))


def _mismatch(r: Expr, v: Expr, wanted_r: Expr, wanted_v: Expr) -> Expr:
    """Zero where the two states are one: radius, two angles, radial speed, and angular momentum, in local axes."""
    axes = local_axes(wanted_r, wanted_v).T
    seen, radius, wanted = axes @ r, ca.norm_2(r), ca.norm_2(wanted_r)
    momentum, spin = ca.cross(r, v), ca.norm_2(ca.cross(wanted_r, wanted_v))
    climb = ca.dot(r, v) / radius - ca.dot(wanted_r, wanted_v) / wanted
    tilt = ca.dot(ca.cross(r, momentum), axes[2, :].T) / radius
    return ca.vertcat(
        ca.log(radius / wanted), ca.atan2(seen[1], seen[0]), seen[2] / radius, climb, (axes @ momentum)[2] - spin, tilt
    )
