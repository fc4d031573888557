"""The target as linear conditions on the thrust, for arrival at each step of a `LinearModel`."""

import math
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from trajopt.astro.elements import cartesian_to_classical, equinoctial_to_cartesian
from trajopt.astro.target_elements import TargetElements
from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.solvers.collocation.guess.free_apsides import NO_DIRECTION, periapsis_longitude
from trajopt.solvers.collocation.oblateness import APSIDES, NODE, precess, precess_rows
from trajopt.solvers.collocation.rendezvous import target_at
from trajopt.solvers.collocation.scaled_problem import SLOW, TIME, ScaledProblem, equinoctial
from trajopt.solvers.collocation.target_orbit import is_osculating, scaled_target
from trajopt.solvers.collocation.windows.linear_model import ANGLES, STATES, LinearModel, accumulate

# The eccentricity or sine of inclination below which an orbit counts as near a circle or the equator. Above it the
# apsides and the node are matched as angles, in which precession is linear, and below it as vectors.
_SMALL = 0.02
_OFF_CIRCLE = 1e-5  # an eccentricity that only gives a direction
_RIDGE = 1e-13  # added to a Gramian whose diagonal is 1, so that a condition which thrust cannot move is very dear


class Conditions(NamedTuple):
    """At step k, the controls u arrive if `matrices[k] @ sum(gains[:k] @ u) == needs[k]`.

    A need is thus the target's residual without thrust, with its sign reversed.
    """

    matrices: Array
    needs: Array
    continues: NDArray[np.bool_]  # whether they are near enough to those of the step before to be interpolated


class LinearTarget:
    """The residuals of a problem's target and their Jacobians, as functions of the state of a `LinearModel`."""

    def __init__(self, transfer: ScaledProblem) -> None:
        self._transfer = transfer
        target, axes, rates = _goal(transfer)
        self._function = _residuals(transfer, target, axes, rates)
        self._orbit, self._on_circle = target, None
        if target.is_one_apsis:
            circle = replace(target, p=target.periapsis or target.apoapsis, e=0.0, periapsis=None, apoapsis=None)
            self._on_circle = _residuals(transfer, circle, axes, rates)

    def conditions(self, model: LinearModel) -> Conditions:
        transfer, states = self._transfer, model.states
        relative = states[:, ANGLES] - states[:, ANGLES][:, [NODE]]
        variation = np.zeros((len(states), 5))
        if is_osculating(transfer):
            assert transfer.oblateness is not None
            variation = transfer.oblateness.variation(precess_rows(states[:, SLOW], relative), model.longitudes)
        # Near a circle the nearest point of a stated eccentricity lies along the vector that no thrust would leave.
        unpowered, about = np.einsum("kij,kj->ki", model.transition, model.unpowered), states.copy()
        shape = precess_rows(states[:, SLOW] + unpowered[:, SLOW], relative)[:, 1:3] + variation[:, 1:3]
        e = np.linalg.norm(shape, axis=1)
        is_near_circle = (np.hypot(states[:, 1], states[:, 2]) < _SMALL) & (e < _SMALL)
        has_direction = is_near_circle & (e > NO_DIRECTION)
        about[has_direction, 1:3] += unpowered[has_direction, 1:3]
        if self._orbit.is_one_apsis and math.hypot(*states[0, 1:3]) < NO_DIRECTION and not is_osculating(transfer):
            best = periapsis_longitude(self._orbit, model.longitudes[0], model.longitudes - relative[:, APSIDES])
            about[is_near_circle, 1:3] = _OFF_CIRCLE * np.column_stack([np.cos(best), np.sin(best)])[is_near_circle]

        def linearise(function: ca.Function) -> tuple[Array, Array]:
            residuals, jacobians = evaluate(function, about, variation)
            jacobians = jacobians.reshape(len(about), STATES, -1).swapaxes(1, 2)
            needs = -residuals - np.einsum("kij,kj->ki", jacobians, states + unpowered - about)
            return jacobians @ model.transition, needs

        matrices, needs = linearise(self._function)
        ends_on_circle = np.zeros(len(states), bool)
        if self._on_circle is not None:  # an apsis that would pass the other one leaves a circle
            gramians = accumulate(model.gains @ model.gains.swapaxes(1, 2) / model.weights[:, None, None])
            costates = matrices.swapaxes(1, 2) @ solve_gramian(matrices, gramians, needs[..., None])
            reached = states + unpowered + (model.transition @ gramians @ costates)[..., 0]
            before, after = (precess_rows(x[:, SLOW], relative)[:, 1:3] + variation[:, 1:3] for x in (about, reached))
            ends_on_circle = np.vecdot(before, after) < 0
            padded = np.pad(matrices, ((0, 0), (0, 2), (0, 0))), np.pad(needs, ((0, 0), (0, 2)))
            matrices, needs = linearise(self._on_circle)
            matrices[~ends_on_circle], needs[~ends_on_circle] = (part[~ends_on_circle] for part in padded)
        of_orbit = needs[:, :-1] if transfer.is_fixed_time else needs  # without the condition on the time
        is_wrapped = np.abs(np.diff(of_orbit, axis=0)).max(axis=1) > math.pi
        return Conditions(matrices, needs, np.append(False, ~(is_wrapped | np.diff(ends_on_circle))))


def solve_gramian(matrices: Array, gramians: Array, right: Array) -> Array:
    """Solve (M W Mᵀ) x = `right` for one step or for a stack of them."""
    product = matrices @ gramians @ matrices.swapaxes(-1, -2)
    scale = np.sqrt(np.maximum(np.diagonal(product, axis1=-2, axis2=-1), 1e-100))[..., None]
    scaled = product / scale / scale.swapaxes(-1, -2) + _RIDGE * np.eye(product.shape[-1])
    return np.linalg.solve(scaled, right / scale) / scale


def _goal(transfer: ScaledProblem) -> tuple[TargetElements, Array, Array]:
    """The orbit to reach at time 0, the working axes as its elements see them, and the rates of its precession."""
    problem = transfer.problem
    if problem.arrival == "orbit":
        return scaled_target(transfer), transfer.frame.axes, transfer.units.time_s * np.array(problem.target_precession)
    assert transfer.oblateness is not None
    elements = equinoctial(target_at(transfer, 0.0), 0.0)
    orbit = TargetElements.from_elements(cartesian_to_classical(*equinoctial_to_cartesian(elements, 1.0), 1.0))
    drift, moves = transfer.oblateness.drift(elements), problem.target_orbit.at != "arrival"
    return orbit, np.eye(3), moves * np.array([drift[NODE], drift[APSIDES] - drift[NODE]])


def _residuals(transfer: ScaledProblem, target: TargetElements, axes: Array, rates: Array) -> ca.Function:
    """Build (state, short-period variation in the precessing axes) -> the residuals and their Jacobian."""
    state, variation = ca.SX.sym("state", STATES), ca.SX.sym("variation", 5)
    apsides, node = ca.vertsplit(state[ANGLES])
    slow = precess(precess(state, ca.vertcat(apsides - node, 0)) + variation, ca.vertcat(node, node))

    def rows(part: TargetElements) -> ca.SX:
        return part.equinoctial_residuals(axes, equinoctial(slow, 0.0), [rate * state[TIME] for rate in rates])

    angles = []
    if target.fixes_node and (target.i is None or math.sin(target.i) > _SMALL):
        angles.append(rows(TargetElements(raan=target.raan)))
        target = replace(target, raan=None)
    if target.fixes_apsides and (target.e is None or target.e > _SMALL):
        plane = {} if target.axes is None else {"i": target.i, "raan": target.raan}
        angles.append(rows(TargetElements(argp=target.argp, **plane))[0])
        target = replace(target, argp=None)
    lateness = state[TIME] - transfer.duration if transfer.is_fixed_time else []
    residuals = ca.vertcat(rows(target), *angles, lateness)
    outputs = [ca.densify(residuals), ca.densify(ca.jacobian(residuals, state))]
    return ca.Function("target", [state, variation], outputs, {"cse": True})
