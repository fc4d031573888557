"""The objective of a transfer. It is scaled so that each quadrature point adds about 1, as the barrier terms do."""

import math

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr, midpoints
from trajopt.models.state import EndState
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.collocation.constraints import Variables
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, TIME, ScaledProblem, inverse_a

# The most that `penalize_scattered_burns` adds to the cost of fuel. It is well above the barrier, and too small to
# outweigh a real reason to burn elsewhere.
_SCATTER_PENALTY = 0.01
_FUEL_WEIGHT = 1e-4  # on the fuel, beside a user's cost, so that the engine does not run for nothing


def terminal_objective(transfer: ScaledProblem, first: Expr, last: Expr, impulse: Expr) -> Expr:
    """A built-in objective, unscaled, from the states at the two ends. They may be numbers or symbols."""
    if transfer.objective_kind == "time":
        return last[TIME]
    if transfer.objective_kind == "size":
        return inverse_a(last)
    if transfer.maneuver.is_free:
        return transfer.maneuver.propellant_cost(first[CONSUMPTION], last[CONSUMPTION], impulse)
    return last[CONSUMPTION] - first[CONSUMPTION]


def minimize_terminal_cost(variables: Variables) -> None:
    """Add the part of the objective that depends on the ends alone."""
    transfer, scales, phase = variables.transfer, variables.scales, variables.phase

    def objective(first: ca.SX, last: ca.SX, shifts: ca.SX, impulse: ca.SX) -> Expr:
        if transfer.objective_kind != "cost":
            ends = variables.unscale(first), variables.unscale(last)
            return terminal_objective(transfer, *ends, impulse) / _typical_objective(variables)
        longitude = variables.last_longitude(last, shifts)
        end = transfer.point(variables.osculating(last, longitude), longitude).state(EndState)
        fuel = last[CONSUMPTION] - first[CONSUMPTION]
        return transfer.problem.final_cost(end) / scales.user_cost + _FUEL_WEIGHT * fuel

    arguments = phase.states[:1], phase.states[-1:], phase.endpoint_shifts[-1:], variables.impulse
    phase.nlp.minimize(lambda *symbols: len(phase.mesh.points) * objective(*symbols), *arguments)


def _typical_objective(variables: Variables) -> float:
    transfer, scales, guess = variables.transfer, variables.scales, variables.guess
    if transfer.objective_kind == "size":  # the change of 1/a that the whole Δv makes along the velocity
        return 2 * math.exp(-guess.states[-1, 0] / 2) * scales.consumption
    if transfer.objective_kind == "time":
        return scales.duration
    if transfer.maneuver.is_free:
        return terminal_objective(transfer, guess.states[0], guess.states[-1], guess.impulse)
    return scales.consumption


def penalize_scattered_burns(variables: Variables, duty: Index) -> None:
    """Add a penalty on the duty of each interval that grows away from the departure longitude and its opposite."""
    phase, nodes = variables.phase, variables.phase.mesh.nodes
    states: Array = variables.guess.states_at(nodes)
    accel = variables.transfer.engine.rated_accel(states[1:, CONSUMPTION])
    fuel = np.diff(states[:, TIME]) * accel / variables.scales.consumption
    penalty = _SCATTER_PENALTY * np.sin(midpoints(nodes) - nodes[0]) ** 2
    weights = phase.nlp.parameter(len(phase.mesh.points) * fuel * penalty)
    phase.nlp.minimize(lambda duty, weight: duty * weight, duty, weights)
