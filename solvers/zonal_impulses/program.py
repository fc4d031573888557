"""The NLP of a given number of impulses, by multiple shooting on mean elements, and its solution by IPOPT."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.elements import orbit_vectors
from trajopt.base.maths import Array, Expr, wrap
from trajopt.optim.nlp import Nlp
from trajopt.optim.program import NlpResult, Program, SymbolicFunctions, flatten_blocks
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.zonal_impulses.model import (
    LONGITUDE,
    ROTATION,
    SIZE,
    after_impulse,
    equinoctial,
    in_fixed_axes,
    in_turned_axes,
    turned,
)
from trajopt.solvers.zonal_impulses.transfer import OrbitTarget, PointTarget, Sequence, Transfer

# Every guess is nearly feasible, so the barrier starts low and the guess is not pushed off its bounds.
_IPOPT_OPTIONS = {"tol": 1e-7, "constr_viol_tol": 1e-9, "compl_inf_tol": 1e-9, "max_iter": 150}
_IPOPT_OPTIONS |= {"mu_init": 1e-4, "bound_push": 1e-8, "mumps_permuting_scaling": 0, "mumps_scaling": 0}
_MAX_VIOLATION = 1e-7  # of any scaled constraint, by a result that is accepted
_ABOUT_HALF_A_TURN = (0.5 * math.pi, 1.5 * math.pi)
# The share of the cost that the whole time is worth: of two transfers that cost the same, the sooner wins.
_TIME_PRICE = 1e-4
_MIN_STATE_SCALE = 1e-4  # on a smaller scale, rounding error in 1/a would count as a violation
# The variables that the proximal term holds near their first values. The others follow from them.
_CONTROLS = ("sizes", "directions", "longitudes", "departure", "durations")
# Its weight about a guess, and about an optimum that is being corrected. Many optima are flat, as in the place of an
# impulse that vanishes, and without the light one IPOPT wanders along them until it runs out of iterations.
_LIGHT, _FIRM = 1e-3, 1.0

Bounds = Mapping[str, tuple[Any, Any]]


class Solved(NamedTuple):
    sequence: Sequence
    result: NlpResult


class Optimizer:
    """Solves sequences of one transfer, and keeps the NLP of each number of impulses for reuse."""

    def __init__(self, transfer: Transfer, ipopt_options: Mapping[str, Any]) -> None:
        self.transfer = transfer
        self._solver = cache(lambda count: Ipopt(_build_program(transfer, count), ipopt_options, **_IPOPT_OPTIONS))

    def solve(self, guess: Sequence, bounds: Bounds | None = None, near: Solved | None = None) -> Solved | None:
        """Solve from `guess`, with other `bounds` by name. Returns `None` unless the result is feasible.

        With `near`, the proximal term holds the result firmly to that earlier one.
        """
        if not np.isfinite(guess.ends).all():
            return None
        solver, sizes = self._solver(len(guess.impulses)), guess.magnitudes[:, None]
        directions = np.divide(guess.impulses, sizes, out=np.tile([0.0, 1.0, 0.0], (len(sizes), 1)), where=sizes > 0)
        start = {"durations": guess.durations, "sizes": sizes, "directions": directions}
        start |= {"start_elements": guess.starts[:, :LONGITUDE], "start_angles": guess.starts[:, LONGITUDE:]}
        start |= {"end_elements": guess.ends[:, :LONGITUDE], "longitudes": guess.ends[:, LONGITUDE]}
        start |= {"rotations": guess.ends[:, ROTATION], "departure": np.array(guess.departure_anomaly)}
        start["osculating"] = guess.ends[-1, :ROTATION]
        start = {name: start[name].reshape(block.guess.shape) for name, block in solver.program.variables.items()}
        scaled = np.concatenate([start[name].ravel() / one.scale for name, one in solver.program.variables.items()])
        parameters = np.append(scaled, _LIGHT) if near is None else np.append(near.result.raw["x"], _FIRM)
        result = solver.solve(start, parameters=parameters, bounds=bounds)
        if not max(result.breaches.values()) <= _MAX_VIOLATION:
            return None
        values, rows = result.values, len(guess.durations)
        starts, ends = (
            np.hstack([values[name].reshape(rows, -1) for name in names])
            for names in (("start_elements", "start_angles"), ("end_elements", "longitudes", "rotations"))
        )
        impulses = values["sizes"][:, None] * values["directions"].reshape(-1, 3)
        return Solved(Sequence(starts, ends, values["durations"], impulses, values.get("departure", 0.0)), result)


def _build_program(transfer: Transfer, count: int) -> Program:
    """State the NLP. An impulse is a size times a unit direction, so that the cost stays smooth where one vanishes.

    The state at each end of each coast is a variable. The defects of the model are then the bounds of constraints.
    """
    model, target, nlp, coasts = transfer.model, transfer.target, Nlp(), count + 1
    scale = max(transfer.typical_cost, _MIN_STATE_SCALE)
    time_scale = target.duration if isinstance(target, PointTarget) else math.tau

    def table(name: str, rows: int, scale: float) -> ca.MX:
        return ca.reshape(nlp.variable(name, np.zeros(rows * coasts), scale=scale), rows, coasts)

    starts = ca.vertcat(table("start_elements", LONGITUDE, scale), table("start_angles", 2, 1.0))
    ends = ca.vertcat(table("end_elements", LONGITUDE, scale), table("longitudes", 1, 1.0), table("rotations", 1, 1.0))
    longest = np.array([transfer.max_end_coasts[0], *[math.inf] * (count - 1), transfer.max_end_coasts[1]])
    durations = nlp.variable("durations", np.zeros(coasts), lower=0.0, upper=longest, scale=time_scale)
    sizes = nlp.variable("sizes", np.zeros(count), lower=0.0, scale=transfer.typical_cost)
    directions = ca.reshape(nlp.variable("directions", np.ones(3 * count), lower=-1.5, upper=1.5), 3, count)

    state, end, duration, change = (ca.SX.sym("x", size) for size in (SIZE, SIZE, 1, 3))
    coast = ca.Function("coast", [state, end, duration], [model.coast_defects(state, end, duration)])
    impulse = ca.Function("impulse", [state, change], [after_impulse(state, change)])
    defects = coast(starts, ends, durations.T)
    jumps = starts[:, 1:] - impulse(ends[:, :-1], directions * ca.repmat(sizes.T, 3, 1))
    nlp.constrain("coast_elements", defects[:LONGITUDE, :], equals=0.0, scale=scale)
    nlp.constrain("coast_longitudes", defects[LONGITUDE, :], equals=0.0)
    nlp.constrain("coast_rotations", defects[ROTATION, :], equals=0.0, scale=scale)
    nlp.constrain("impulse_elements", jumps[:LONGITUDE, :], equals=0.0, scale=scale)
    nlp.constrain("impulse_angles", jumps[LONGITUDE:, :], equals=0.0)
    nlp.constrain("unit_directions", ca.sum1(directions**2), equals=1.0)
    _constrain_departure(nlp, transfer, starts[:, 0])
    if isinstance(target, PointTarget):
        apart = ends[:, -1] - in_turned_axes(target.state, ends[ROTATION, -1])
        nlp.constrain("target_elements", apart[:LONGITUDE], equals=0.0, scale=scale)
        nlp.constrain("target_longitude", wrap(apart[LONGITUDE]), equals=0.0)
        nlp.constrain("time_of_flight", ca.sum1(durations), equals=target.duration)
    else:
        _constrain_final_orbit(nlp, transfer, target, ends[:, -1], ca.sum1(durations), scale)

    angles = ends[LONGITUDE, :] - starts[LONGITUDE, :]
    if transfer.max_first_angle < math.inf:
        nlp.constrain("wait", angles[0], upper=transfer.max_first_angle)
    if transfer.half_turns:
        least, most = _ABOUT_HALF_A_TURN
        nlp.constrain("transfer_angles", angles[-1 - transfer.half_turns : -1], lower=least, upper=most)
    if transfer.via_radii:
        radii = [ca.norm_2(model.mean_state_km(ends[:, n])[0]) / model.units.length_km for n in range(1, count - 1)]
        nlp.constrain("via_radius_km", ca.vertcat(*radii) / ca.DM(transfer.via_radii), equals=1.0)
    if count > 1 and transfer.min_radius > 0:
        heights = transfer.heights(ca.horzsplit(starts[:, 1:-1]), ca.vertsplit(durations[1:-1]))
        nlp.constrain("min_altitude_km", heights, lower=0.0, scale=scale)
        if low := transfer.low_coasts(count - 1):
            nlp.constrain("low_angles", [angles[1 + n] for n in low], upper=_ABOUT_HALF_A_TURN[1])
    last_impulse = ca.sum1(durations[:-1]) / time_scale
    nlp.minimize(ca.sum1(sizes) + _TIME_PRICE * transfer.typical_cost * last_impulse, transfer.typical_cost)
    return _with_proximal_term(nlp.program())


def _constrain_departure(nlp: Nlp, transfer: Transfer, start: ca.MX) -> None:
    model, free = transfer.model, transfer.free_departure
    if free is None:
        nlp.constrain("initial", start - transfer.start, equals=0.0)
        return
    stated = free.state_km(model, nlp.variable("departure", 0.0))
    mean = stated if free.mean else model.mean_elements.to_mean(*stated)
    nlp.constrain("initial", [_apart(transfer, start, *mean), start[ROTATION]], equals=0.0)


def _constrain_final_orbit(
    nlp: Nlp, transfer: Transfer, target: OrbitTarget, end: ca.MX, time: ca.MX, scale: float
) -> None:
    """Put the last state on the target orbit. For an osculating one, the osculating elements are variables too."""
    model = transfer.model
    if not target.mean:
        osculating = ca.vertcat(nlp.variable("osculating", np.zeros(ROTATION), scale=1.0), end[ROTATION])
        mean = model.mean_elements.to_mean(*model.mean_state_km(osculating))
        nlp.constrain("mean_elements", _apart(transfer, end, *mean), equals=0.0, scale=scale)
        end = osculating
    # The target's precession is taken out of the state, which is the same as adding it to the target.
    node_rate, apsides_rate = target.precession
    relative = ca.vertcat(end[:ROTATION], end[ROTATION] - model.axes[2, 2] * node_rate * time)
    p, f, g, h, k, _ = equinoctial(in_fixed_axes(relative))
    slow = ca.vertcat(p, *turned(f, g, -apsides_rate * time), h, k)
    residuals = target.elements.residuals(*orbit_vectors(model.axes, slow))
    nlp.constrain("target", list(residuals.values()), equals=0.0, scale=scale)
    if target.max_duration < math.inf:
        nlp.constrain("max_time_of_flight", time, upper=target.max_duration)


def _apart(transfer: Transfer, state: Expr, r_km: Expr, v_km_s: Expr) -> Expr:
    """How far a state's own position and velocity are from these, in canonical units."""
    (r, v), units = transfer.model.mean_state_km(state), transfer.model.units
    return ca.vertcat((r - r_km) / units.length_km, (v - v_km_s) / units.speed_km_s)


def _with_proximal_term(program: Program) -> Program:
    """Add a proximal term to the objective. The parameters are its centre and then its weight."""
    size = len(flatten_blocks(program.variables, "guess"))
    held: Array = np.concatenate(
        [np.full(one.guess.size, name in _CONTROLS) for name, one in program.variables.items()]
    )
    x, parameters = ca.SX.sym("x", size), ca.SX.sym("p", size + 1)
    cost, constraints = program.nlp.expand()(x, ca.SX(0, 1))
    cost += parameters[-1] * ca.sumsqr((x - parameters[:-1]) * held.astype(float))
    nlp = ca.Function("nlp", [x, parameters], [cost, constraints], ["x", "p"], ["f", "g"], {"cse": True})
    return replace(program, functions=SymbolicFunctions(nlp), parameters=np.zeros(size + 1))
