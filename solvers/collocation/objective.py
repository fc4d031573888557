"""What is minimised."""

import math

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr, evaluate
from trajopt.models.state import EndState
from trajopt.solvers.backend.block_nlp import BlockNlp, Index
from trajopt.solvers.collocation.constraints import Layout
from trajopt.solvers.collocation.equations import Point
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SIZE, SLOW, TIME, ScaledProblem

_SURCHARGE = 0.01  # well above the barrier, and too small to outweigh a real reason to burn elsewhere
_FUEL_SHARE = 1e-4  # of a user's cost: a little weight on fuel keeps the engine from running for nothing


def minimize_at_arrival(nlp: BlockNlp, layout: Layout) -> None:
    """Scaled so that each point of the mesh adds about 1."""
    transfer, sketch = layout.transfer, layout.sketch

    def objective(first: ca.SX, last: ca.SX, endpoint_shifts: ca.SX, kick: ca.SX) -> Expr:
        state, spent = layout.state(last), last[CONSUMPTION] - first[CONSUMPTION]
        if transfer.objective_kind == "time":
            return last[TIME]
        if transfer.objective_kind == "size":  # the energy, over what a burn along the velocity would add
            speed = math.exp(-sketch.states[-1, 0] / 2)
            return (1 - ca.sumsqr(state[1:3])) * ca.exp(-state[0]) / (2 * speed * layout.scales.spent)
        if transfer.objective_kind == "cost":
            end = Point(transfer, state, layout.last_longitude(last, endpoint_shifts)).state(EndState)
            return transfer.problem.final_cost(end) / layout.scales.cost + _FUEL_SHARE * spent
        if not transfer.has_free_kick:
            return spent
        typical = _propellant(transfer, sketch.states[0, CONSUMPTION], sketch.states[-1, CONSUMPTION], sketch.kick)
        return _propellant(transfer, layout.state(first)[CONSUMPTION], state[CONSUMPTION], kick) / typical

    arguments = layout.states[:1], layout.states[-1:], layout.endpoint_shifts[-1:], layout.kick
    nlp.minimize(lambda *symbols: len(layout.mesh.places) * objective(*symbols), *arguments)


def tether(nlp: BlockNlp, layout: Layout, anchor: Index, weight: Index) -> None:
    """At a weight of 1, straying from the anchor by the size of the whole transfer doubles the objective."""
    scale = nlp.parameter([len(layout.mesh.places) / layout.mesh.count / layout.scales.delta_v**2])
    arguments = layout.states[:, SLOW], anchor, weight, scale
    nlp.minimize(lambda slow, held, pull, scale: scale * pull * ca.sumsqr(slow - held), *arguments)


def gather(nlp: BlockNlp, layout: Layout, duty: Index) -> None:
    """A surcharge on fuel that is burnt away from the longitude of departure and its opposite."""
    nodes, transfer = layout.mesh.nodes, layout.transfer
    states = layout.sketch.states_at(nodes)
    fuel = np.diff(states[:, TIME]) * transfer.accel(states[1:, CONSUMPTION]) / layout.scales.spent
    surcharge = _SURCHARGE * np.sin((nodes[1:] + nodes[:-1]) / 2 - nodes[0]) ** 2
    nlp.minimize(lambda on, price: on * price, duty, nlp.parameter(len(layout.mesh.places) * fuel * surcharge))


def rank(transfer: ScaledProblem, states: Array, kick: float, own_cost: float) -> float:
    """The objective without its scale, so that answers from different programs can be compared."""
    if transfer.objective_kind == "cost":
        return own_cost
    if transfer.objective_kind == "time":
        return float(states[-1, TIME])
    if transfer.objective_kind == "size":
        return float((1 - states[-1, 1] ** 2 - states[-1, 2] ** 2) * math.exp(-states[-1, 0]))
    if not transfer.has_free_kick:
        return float(states[-1, CONSUMPTION] - states[0, CONSUMPTION])
    return float(_propellant(transfer, states[0, CONSUMPTION], states[-1, CONSUMPTION], kick))


def cost_scale(transfer: ScaledProblem, sketch: InitialGuess) -> float:
    """The typical size of the user's cost: how much of it the sketch runs up."""
    problem, units = transfer.problem, transfer.units
    state, longitude, thrust = ca.SX.sym("state", SIZE), ca.SX.sym("longitude"), ca.SX.sym("thrust", 3)
    point = Point(transfer, state, longitude)
    accel = (1.0 if transfer.is_power_limited else transfer.accel(state[CONSUMPTION])) * units.accel_km_s2
    costs = (
        problem.running_cost(point.state(), accel * point.to_inertial(thrust)),
        problem.final_cost(point.state()),
    )
    grid = np.linspace(sketch.longitudes[0], sketch.longitudes[-1], 97)
    function = ca.Function("costs", [state, longitude, thrust], [ca.densify(ca.SX(cost)) for cost in costs])
    running, final = evaluate(function, sketch.states_at(grid), grid, sketch.law(sketch.share(grid), grid))
    size = np.abs(running).mean() * sketch.duration * units.time_s + max(np.ptp(final), 1e-3 * np.abs(final).max())
    return float(size) if 0 < size < math.inf else 1.0


def _propellant(transfer: ScaledProblem, first_spent: Expr, last_spent: Expr, kick: Expr) -> Expr:
    assert transfer.kick is not None
    kicked = transfer.mass_kg(first_spent)
    before = kicked / transfer.kick.mass_ratio(kick * transfer.units.speed_km_s)
    return transfer.kick.cost(before, kicked, transfer.mass_kg(last_spent))
