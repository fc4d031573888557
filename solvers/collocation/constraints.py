"""What has to hold at the two ends and along the path."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU
from trajopt.models.state import EndState, PathState, State
from trajopt.solvers.backend.block_nlp import BlockNlp, Index
from trajopt.solvers.collocation.dynamics import Scales
from trajopt.solvers.collocation.equations import Point
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.guess.straight_line import MAX_E
from trajopt.solvers.collocation.meshing import Mesh
from trajopt.solvers.collocation.rendezvous import RendezvousTarget, mean_or_true
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SIZE, SLOW, TIME, ScaledProblem, mean_longitude
from trajopt.solvers.collocation.user_constraints import AT_ARRIVAL, StateLimit, best_phase, limits_of, on_goal

FLOOR = "min_altitude_km"
_FLOOR_SLACK = 0.2  # of the tolerance, so that an orbit may lie on the floor itself
_PRICE = 30.0  # of missing the target by as much as the whole transfer changes the orbit, over the objective
_FIRST_SHORTFALL = 0.01
_FARTHEST = 200.0  # times the larger of the two orbits: over longitude, the equations fail at infinity
_AVERAGED_FARTHEST = 12.0
_AVERAGED_PHASES = 6  # at which a user's path constraints are held on an averaged orbit
_ROUNDED_E = 1e-3  # below this an averaged eccentricity is rounded off, so that the periapsis is smooth


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables that the conditions are written in."""

    transfer: ScaledProblem
    mesh: Mesh
    scales: Scales
    sketch: InitialGuess
    states: Index
    endpoint_shifts: Index
    kick: Index

    def state(self, scaled: ca.SX) -> ca.SX:
        return ca.DM(self.scales.state) * scaled[:SIZE]

    def last_longitude(self, scaled: ca.SX, endpoint_shifts: ca.SX) -> ca.SX:
        if self.mesh.is_averaged:
            return self.mesh.nodes[0] + self.scales.longitude_span * scaled[SIZE]
        return self.mesh.nodes[-1] + endpoint_shifts[1]


def constrain_ends(
    nlp: BlockNlp, layout: Layout, meeting: RendezvousTarget | None, numbers: Index, phased: bool
) -> None:
    transfer, mesh = layout.transfer, layout.mesh
    first, last = (
        (layout.states[:1], layout.endpoint_shifts[:1], layout.kick),
        (layout.states[-1:], layout.endpoint_shifts[-1:]),
    )

    def departure(scaled: ca.SX, endpoint_shifts: ca.SX, kick: ca.SX) -> ca.SX:
        slow = transfer.kicked(mesh.nodes[0] + endpoint_shifts[0], kick)
        if mesh.is_averaged and np.hypot(*transfer.kicked(mesh.nodes[0], layout.sketch.kick)[1:3]) > MAX_E:
            slow = layout.sketch.states[0, SLOW]  # the ellipse that stands in for an open orbit
        spent = [] if transfer.ends_dry else [scaled[CONSUMPTION] - transfer.spent_at_start(kick) / layout.scales.spent]
        return ca.vertcat(scaled[SLOW] - slow, scaled[TIME], *spent, scaled[SIZE:] if mesh.is_averaged else [])

    def arrival(scaled: ca.SX, endpoint_shifts: ca.SX, target: ca.SX) -> ca.SX:
        state, longitude = layout.state(scaled), layout.last_longitude(scaled, endpoint_shifts)
        if mesh.is_averaged and _is_open(transfer, meeting):
            return state[SLOW] - layout.sketch.states[-1, SLOW]
        if meeting is None:
            return on_goal(transfer, state)
        wanted = RendezvousTarget.at(target, state[TIME])
        if not mesh.is_averaged:
            phase = mean_longitude(state, longitude) if meeting.is_mean else longitude
            return ca.vertcat(
                state[SLOW] - wanted[SLOW], *[(phase - wanted[5]) / layout.sketch.longitude_span] * meeting.is_moving
            )
        phase = longitude - mesh.nodes[0] + mean_or_true(layout.sketch.states[0], mesh.nodes[0])
        lead = wanted[5] if meeting.is_mean else mean_longitude(wanted, wanted[5])
        return ca.vertcat(state[SLOW] - wanted[SLOW], *[(phase - lead) / layout.sketch.longitude_span] * phased)

    nlp.constrain("initial", departure, *first)
    target = nlp.constrain("target", arrival, *last, numbers[None])
    _relax(nlp, layout, np.concatenate([rows.ravel() for rows in (target, *_constrain_arrival(nlp, layout))]))
    if transfer.ends_dry:
        nlp.constrain("spacecraft.dry_mass_kg", lambda spent: spent, layout.states[-1, CONSUMPTION])
    if transfer.duration is not None:
        latest = transfer.duration / layout.scales.duration
        earliest = latest if transfer.is_fixed_time else -math.inf
        nlp.constrain("time_of_flight", lambda time: time, layout.states[-1, TIME], lower=earliest, upper=latest)


def _constrain_arrival(nlp: BlockNlp, layout: Layout) -> list[Index]:
    """The rows of a user's end constraints. An averaged spiral can end at any phase, so there that is a variable."""
    last = layout.sketch.states[-1]
    limits, rows = limits_of(layout.transfer, "end_constraints", last, EndState), []
    if layout.mesh.is_averaged and not all(limit.is_slow for limit in limits.values()):
        phase = best_phase(limits, last)
        base, move = 0.0, nlp.variable("arrival phase", phase, phase - math.pi, phase + math.pi)
    else:
        base, move = layout.mesh.nodes[-1], layout.endpoint_shifts[-1, 1]
    for name, (limit, lower, upper, _) in limits.items():

        def value(scaled: ca.SX, move: ca.SX, limit: ca.Function = limit) -> ca.SX:
            return limit(layout.state(scaled), base + move)

        rows.append(nlp.constrain(AT_ARRIVAL.format(name), value, layout.states[-1:], move, lower=lower, upper=upper))
    return rows


def _relax(nlp: BlockNlp, layout: Layout, rows: Index) -> None:
    """Let the target be missed at a high price.

    Every step of IPOPT then has a solution, where it would otherwise jam against the thrust limit. A count of
    revolutions that cannot be flown also ends quickly, as an optimum that falls short.
    """
    size, price = nlp.parameter([layout.scales.delta_v]), nlp.parameter([_PRICE * len(layout.mesh.places)])
    shortfall = nlp.variable("shortfall", np.full((len(rows), 2), _FIRST_SHORTFALL), 0.0)
    if len(rows):
        nlp.add(rows[:, None], lambda pair, size: size * (pair[0] - pair[1]), shortfall, size)
        nlp.minimize(lambda pair, price: price * ca.sum1(pair), shortfall, price)


def constrain_path(nlp: BlockNlp, layout: Layout) -> dict[str, tuple[ca.Function, ca.Function]]:
    """Returns each constraint on the nodes after the first, over state and longitude: as it is held, and exactly."""
    transfer, mesh, problem = layout.transfer, layout.mesh, layout.transfer.problem
    floor = problem.min_radius_km / transfer.units.length_km * (1 - _FLOOR_SLACK * problem.tolerance)
    slow = layout.sketch.states[[0, -1]]
    largest, e = np.exp(slow[:, 0]).max(), np.hypot(slow[:, 1], slow[:, 2])
    floor = max(floor, 1e-3 * np.exp(slow[:, 0]).min())
    typical = layout.sketch.states.mean(axis=0)
    limits, exact = (limits_of(transfer, "path_constraints", typical, kind) for kind in (PathState, State))
    if mesh.is_averaged:
        floor = min(floor, *(np.exp(slow[:, 0]) / (1 + e))) * (1 - _ROUNDED_E)

        def extremes(x: ca.SX) -> ca.SX:
            squared = ca.sumsqr(x[1:3])
            periapsis = ca.log(1 + ca.sqrt(squared + _ROUNDED_E**2) - _ROUNDED_E) - x[0]
            return ca.vertcat(periapsis, squared, x[0])

        most = [-math.log(floor), mesh.greatest_e**2, math.log(_AVERAGED_FARTHEST * largest)]
        nlp.constrain(FLOOR, extremes, layout.states[1:, :3], lower=-np.inf, upper=most)
    else:
        state, longitude = ca.SX.sym("state", SIZE), ca.SX.sym("longitude")
        height = ca.Function("floor", [state, longitude], [floor * Point(transfer, state, longitude).inverse_radius])
        limits[FLOOR] = StateLimit(height, floor / (_FARTHEST * largest), 1.0, False)
    for name, (limit, lower, upper, is_slow) in limits.items():
        phases = _AVERAGED_PHASES if mesh.is_averaged and not is_slow else 1
        nodes = np.repeat(np.arange(1, mesh.count + 1), phases)
        longitudes = mesh.nodes[nodes] + TAU / phases * (np.arange(len(nodes)) % phases)

        def value(
            scaled: ca.SX, endpoint_shifts: ca.SX, base: ca.SX, node_sensitivity: ca.SX, limit: ca.Function = limit
        ) -> ca.SX:
            return limit(layout.state(scaled), base + ca.dot(node_sensitivity, endpoint_shifts))

        given = nlp.parameter(longitudes), nlp.parameter(mesh.node_sensitivity[nodes])
        nlp.constrain(
            name, value, layout.states[nodes], layout.endpoint_shifts[nodes], *given, lower=lower, upper=upper
        )
    return {name: (limit.function, exact.get(name, limit).function) for name, limit in limits.items()}


def _is_open(transfer: ScaledProblem, meeting: RendezvousTarget | None) -> bool:
    """Whether the target is too open to average, so that the seed's ellipse stands in for it."""
    goal = transfer.problem.target_elements
    if meeting is not None:
        return math.hypot(*meeting.elements[1:3]) > MAX_E
    return (goal.e or 0.0) > MAX_E or (goal.inverse_a is not None and goal.inverse_a <= 0)
