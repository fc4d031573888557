"""The boundary conditions and the path constraints of a transfer."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.elements import mean_longitude
from trajopt.base.maths import TAU, Expr, evaluate
from trajopt.models.state import EndState, PathState, State
from trajopt.solvers.backend.block_nlp import Index
from trajopt.solvers.collocation.context import Scales
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.meshing import AveragedMesh
from trajopt.solvers.collocation.oblateness import precess
from trajopt.solvers.collocation.rendezvous import RendezvousTarget, mean_or_true
from trajopt.solvers.collocation.scaled_problem import (
    CONSUMPTION,
    LONGITUDE,
    MAX_AVERAGED_E,
    SIZE,
    SLOW,
    TIME,
    ScaledProblem,
)
from trajopt.solvers.collocation.target_orbit import as_stated, target_residuals
from trajopt.solvers.collocation.user_constraints import (
    AT_ARRIVAL,
    StateLimit,
    best_longitude,
    limits_of,
)
from trajopt.solvers.transcription.penalties import make_elastic
from trajopt.solvers.transcription.phase import Phase

INITIAL, _MIN_ALTITUDE = "initial", "min_altitude_km"  # names in the NLP

# The L1 penalty on the slacks of the terminal constraints. The slacks are scaled by the transfer's Δv, and the weight
# is relative to the objective. It has to exceed the terminal multipliers, or a reachable target is missed.
_PENALTY_WEIGHT = 30.0
_ALTITUDE_MARGIN = 0.2  # share of the tolerance by which the least radius gives way, so that an orbit may lie on it
# Bounds on the radius of the full problem and on p of the averaged one, over the larger of the two ends' p. Equations
# over longitude are singular at infinity.
_MAX_RADIUS, _MAX_AVERAGED_P = 200.0, 12.0
_AVERAGED_PATH_POINTS = 6  # longitudes of each averaged orbit at which a user's path constraint is held
_SMOOTHED_E = 1e-3  # below this eccentricity an averaged periapsis is smoothed, as it has a corner at 0.


@dataclass(frozen=True, eq=False)
class Variables:
    """The variables in which the constraints and the objective are written, with their scales and their guess."""

    transfer: ScaledProblem
    scales: Scales
    guess: InitialGuess
    phase: Phase
    impulse: Index

    @property
    def is_averaged(self) -> bool:
        return isinstance(self.phase.mesh, AveragedMesh)

    def unscale(self, scaled: ca.SX) -> ca.SX:
        """The state of a node, in the fixed axes."""
        state = ca.DM(self.scales.state) * scaled[:SIZE]
        return ca.vertcat(precess(state, scaled[SIZE:]), state[TIME:]) if scaled.numel() > SIZE + 1 else state

    def osculating(self, scaled: ca.SX, longitude: Expr) -> ca.SX:
        """The last state as the user's hooks see it. An averaged orbit has no one place, so it stays mean."""
        state = self.unscale(scaled)
        return state if self.is_averaged else self.transfer.to_osculating(state, longitude, self.guess.states[-1])

    def last_longitude(self, scaled: ca.SX, shifts: ca.SX) -> ca.SX:
        nodes = self.phase.mesh.nodes
        return nodes[0] + self.scales.longitude_span * scaled[-1] if self.is_averaged else nodes[-1] + shifts[1]


def constrain_departure(variables: Variables) -> None:
    """Link the first node to the initial orbit, through the departure maneuver."""
    transfer, phase, guess, problem = variables.transfer, variables.phase, variables.guess, variables.transfer.problem
    maneuver, before, longitude = transfer.maneuver, transfer.start[SLOW], phase.mesh.nodes[0]
    if problem.free_departure and problem.initial_orbit.mean:
        before = transfer.elements(*transfer.departure_state(longitude))[SLOW]
    is_open = np.hypot(*maneuver.elements_after(before, longitude, guess.impulse)[1:3]) > MAX_AVERAGED_E

    def residuals(scaled: ca.SX, shifts: ca.SX, impulse: ca.SX) -> ca.SX:
        reached, slow = scaled[SLOW], maneuver.elements_after(before, longitude + shifts[0], impulse)
        if variables.is_averaged and is_open:
            slow = guess.states[0, SLOW]  # the ellipse that stands in for the open orbit
        elif maneuver.impulse or (problem.free_departure and not problem.initial_orbit.mean):
            reached = transfer.to_osculating(reached, longitude + shifts[0], guess.states[0])
        else:
            slow = transfer.from_osculating(before, longitude)
        mass = scaled[CONSUMPTION] - maneuver.consumption(impulse) / variables.scales.consumption
        swept = scaled[SIZE:] if variables.is_averaged else []
        return ca.vertcat(reached - slow, scaled[TIME], [] if transfer.ends_dry else mass, swept)

    phase.nlp.constrain(INITIAL, residuals, phase.states[:1], phase.endpoint_shifts[:1], variables.impulse)


def constrain_arrival(variables: Variables, target: RendezvousTarget | None, given: Index, match_phase: bool) -> None:
    """Hold the last node on the target orbit or, for a rendezvous, on `target`.

    `given` are the parameters of that target, or else an offset that is added to the last slow elements.
    An averaged rendezvous meets only the target's orbit unless it has to `match_phase`.
    """
    transfer, phase, guess, nlp = variables.transfer, variables.phase, variables.guess, variables.phase.nlp
    polar, size = nlp.parameter([[0.0, 0.0]]), variables.scales.delta_v
    is_stand_in = variables.is_averaged and _is_open(transfer, target)
    if is_polar := target is None and transfer.problem.target_elements.is_one_apsis and not is_stand_in:
        last = as_stated(transfer, guess.states[-1], phase.mesh.nodes[-1])
        first = [[math.hypot(last[1], last[2]) / size, math.atan2(last[2], last[1])]]
        polar = nlp.variable("eccentricity vector", first, [0, -math.inf])

    def residuals(scaled: ca.SX, shifts: ca.SX, parameters: ca.SX, polar: ca.SX) -> ca.SX:
        state, longitude = variables.unscale(scaled), variables.last_longitude(scaled, shifts)
        if is_stand_in:
            return state[SLOW] - guess.states[-1, SLOW]
        if target is None:
            slow = state[SLOW] if variables.is_averaged else as_stated(transfer, state, longitude, guess.states[-1])
            return target_residuals(transfer, slow + parameters, state[TIME], polar * [size, 1] if is_polar else None)
        wanted = RendezvousTarget.at(parameters, state[TIME])
        if variables.is_averaged:  # the longitude that it sweeps is a mean one
            reached = longitude - phase.mesh.nodes[0] + mean_or_true(guess.states[0], phase.mesh.nodes[0])
            lead = reached - (wanted[LONGITUDE] if target.is_mean else mean_longitude(wanted[1], wanted[2], wanted[5]))
        else:
            lead = (mean_longitude(state[1], state[2], longitude) if target.is_mean else longitude) - wanted[LONGITUDE]
        # The full mesh already ends at the longitude of a target that does not move.
        has_phase = match_phase if variables.is_averaged else target.is_moving
        return ca.vertcat(state[SLOW] - wanted[SLOW], lead / guess.longitude_span if has_phase else [])

    on_target = nlp.constrain("target", residuals, phase.states[-1:], phase.endpoint_shifts[-1:], given[None], polar)
    terminal = np.concatenate([rows.ravel() for rows in (on_target, *_add_end_constraints(variables))])
    make_elastic(nlp, terminal, variables.scales.delta_v, _PENALTY_WEIGHT * len(phase.mesh.points))
    if transfer.ends_dry:
        nlp.constrain("spacecraft.dry_mass_kg", lambda consumption: consumption, phase.states[-1, CONSUMPTION])
    if transfer.duration is not None:
        latest = transfer.duration / variables.scales.duration
        earliest = latest if transfer.is_fixed_time else -math.inf
        nlp.constrain("time_of_flight", lambda time: time, phase.states[-1, TIME], lower=earliest, upper=latest)


def _add_end_constraints(variables: Variables) -> list[Index]:
    """Add the user's end constraints, and return their rows."""
    phase, last = variables.phase, variables.guess.states[-1]
    limits, rows = limits_of(variables.transfer, "end_constraints", last, EndState), []
    if variables.is_averaged and not all(limit.is_slow for limit in limits.values()):
        best = best_longitude(limits, last)  # an averaged spiral may end anywhere on its orbit
        base, shift = 0.0, phase.nlp.variable("arrival longitude", best, best - math.pi, best + math.pi)
    else:
        base, shift = phase.mesh.nodes[-1], phase.endpoint_shifts[-1, 1]
    for name, (function, lower, upper, _) in limits.items():

        def value(scaled: ca.SX, shift: ca.SX, function: ca.Function = function) -> ca.SX:
            return function(variables.osculating(scaled, base + shift), base + shift)

        name = AT_ARRIVAL.format(name)
        rows.append(phase.nlp.constrain(name, value, phase.states[-1:], shift, lower=lower, upper=upper))
    return rows


def constrain_path(variables: Variables) -> dict[str, tuple[StateLimit, ca.Function]]:
    """Hold the least radius and the user's path constraints at the nodes.

    Where the states are mean ones, each node's bounds move by what the short-period variation adds there in the guess.
    Returns each constraint, smoothed as the NLP holds it, and its exact function of the state and the longitude.
    """
    transfer, phase, problem = variables.transfer, variables.phase, variables.transfer.problem
    ends = variables.guess.states[[0, -1]]
    p, e = np.exp(ends[:, 0]), np.hypot(ends[:, 1], ends[:, 2])
    min_radius = problem.min_radius_km / transfer.units.length_km * (1 - _ALTITUDE_MARGIN * problem.tolerance)
    min_radius = max(min_radius, 1e-3 * p.min())  # a point mass has no surface to keep the path off its centre
    typical = variables.guess.states.mean(axis=0)
    limits, exact = (limits_of(transfer, "path_constraints", typical, kind) for kind in (PathState, State))
    if isinstance(phase.mesh, AveragedMesh):
        min_periapsis = min(min_radius, *(p / (1 + e))) * (1 - _SMOOTHED_E)
        upper = [-math.log(min_periapsis), phase.mesh.max_eccentricity**2, math.log(_MAX_AVERAGED_P * p.max())]
        phase.nlp.constrain(_MIN_ALTITUDE, _averaged_extremes, phase.states[1:, :3], lower=-np.inf, upper=upper)
    else:
        state, longitude = ca.SX.sym("state", SIZE), ca.SX.sym("longitude")
        ratio = ca.Function("ratio", [state, longitude], [min_radius * transfer.point(state, longitude).inverse_radius])
        limits[_MIN_ALTITUDE] = StateLimit(ratio, min_radius / (_MAX_RADIUS * p.max()), 1.0, False)
    mean = variables.guess.states_at(nodes := phase.mesh.nodes[1:])
    osculating = transfer.to_osculating(mean, nodes)
    for name, limit in limits.items():
        count = _AVERAGED_PATH_POINTS if variables.is_averaged and not limit.is_slow else 1

        def value(scaled: ca.SX, longitude: ca.SX, function: ca.Function = limit.function) -> ca.SX:
            return function(variables.unscale(scaled), longitude)

        added: Expr = 0.0
        if transfer.oblateness and not variables.is_averaged:
            added = evaluate(limit.function, osculating, nodes)[0] - evaluate(limit.function, mean, nodes)[0]
        offsets = np.linspace(0, TAU, count, endpoint=False)
        phase.constrain_path(name, value, limit.lower - added, limit.upper - added, offsets)
    return {name: (limit, exact.get(name, limit).function) for name, limit in limits.items()}


def _averaged_extremes(shape: ca.SX) -> ca.SX:
    """From (log p, f, g): minus the logarithm of the periapsis radius, e² and log p."""
    e_squared = ca.sumsqr(shape[1:3])
    return ca.vertcat(ca.log(1 + ca.sqrt(e_squared + _SMOOTHED_E**2) - _SMOOTHED_E) - shape[0], e_squared, shape[0])


def _is_open(transfer: ScaledProblem, target: RendezvousTarget | None) -> bool:
    """Whether the target is too eccentric to average, so that the guess's last ellipse stands in for it."""
    if target is not None:
        return math.hypot(*target.elements[1:3]) > MAX_AVERAGED_E
    wanted = transfer.problem.target_elements
    return (wanted.e or 0.0) > MAX_AVERAGED_E or (wanted.inverse_a is not None and wanted.inverse_a <= 0)
