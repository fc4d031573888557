"""The boundary conditions of a transfer."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.elements import mean_longitude
from trajopt.base.maths import Expr
from trajopt.models.state import EndState
from trajopt.solvers.backend.block_function import Index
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
from trajopt.solvers.collocation.user_constraints import AT_ARRIVAL, best_longitude, limits_of
from trajopt.solvers.transcription.penalties import make_elastic
from trajopt.solvers.transcription.phase import Phase

INITIAL = "initial"  # the name in the NLP

# The L1 penalty on the slacks of the terminal constraints. The slacks are scaled by the transfer's Δv, and the weight
# is relative to the objective. It has to exceed the terminal multipliers, or a reachable target is missed.
_PENALTY_WEIGHT = 30.0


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
        """The state of a node, in the fixed axes. An averaged node under J2 has its angles of precession too."""
        state = ca.DM(self.scales.state) * scaled[:SIZE]
        return ca.vertcat(precess(state, scaled[SIZE:]), state[TIME:]) if scaled.numel() > SIZE + 1 else state

    def osculating(self, scaled: ca.SX, longitude: Expr) -> ca.SX:
        """The last state as the user's hooks see it. An averaged orbit has no one place, so it stays mean."""
        state = self.unscale(scaled)
        return state if self.is_averaged else self.transfer.to_osculating(state, longitude, self.guess.states[-1])

    def last_longitude(self, scaled: ca.SX, shifts: ca.SX) -> ca.SX:
        """The longitude of arrival, from the last node's scaled state and the shifts of the two ends."""
        nodes = self.phase.mesh.nodes
        return nodes[0] + self.scales.longitude_span * scaled[-1] if self.is_averaged else nodes[-1] + shifts[1]


def constrain_departure(variables: Variables) -> None:
    """Link the first node to the initial orbit, through the departure maneuver."""
    transfer, phase, guess = variables.transfer, variables.phase, variables.guess
    problem, maneuver = transfer.problem, transfer.maneuver
    before, longitude = transfer.start[SLOW], phase.mesh.nodes[0]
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
    size = variables.scales.delta_v
    polar = nlp.parameter([[0.0, 0.0]])  # e over `size`, and the longitude of the periapsis: see `target_residuals`
    is_stand_in = variables.is_averaged and _is_open(transfer, target)
    is_polar = target is None and transfer.problem.target_elements.is_one_apsis and not is_stand_in
    if is_polar:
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
            goal = wanted[LONGITUDE] if target.is_mean else mean_longitude(wanted[1], wanted[2], wanted[LONGITUDE])
            lead = reached - goal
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


def _is_open(transfer: ScaledProblem, target: RendezvousTarget | None) -> bool:
    """Whether the target is too eccentric to average, so that the guess's last ellipse stands in for it."""
    if target is not None:
        return math.hypot(*target.elements[1:3]) > MAX_AVERAGED_E
    wanted = transfer.problem.target_elements
    return (wanted.e or 0.0) > MAX_AVERAGED_E or (wanted.inverse_a is not None and wanted.inverse_a <= 0)
