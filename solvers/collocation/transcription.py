"""The NLP of a transfer on one mesh, and its solution. The averaged problem and the full one are built alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trajopt.base.maths import TAU, Array, midpoints
from trajopt.optim.program import NlpResult
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.collocation.constraints import Variables, constrain_arrival, constrain_departure
from trajopt.solvers.collocation.context import SolveContext
from trajopt.solvers.collocation.controls import ControlKind, ControlParameterization
from trajopt.solvers.collocation.dynamics import add_dynamics
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, history_law, table_law
from trajopt.solvers.collocation.guess.precessing import PrecessingGuess
from trajopt.solvers.collocation.guess.straight_line import max_impulse
from trajopt.solvers.collocation.ipopt_options import BARRIER, ROUGH_BARRIER, ipopt_options
from trajopt.solvers.collocation.meshing import AveragedMesh
from trajopt.solvers.collocation.objective import minimize_terminal_cost, penalize_scattered_burns, terminal_objective
from trajopt.solvers.collocation.oblateness import precess_rows
from trajopt.solvers.collocation.path_constraints import constrain_path
from trajopt.solvers.collocation.rendezvous import RendezvousTarget
from trajopt.solvers.collocation.scaled_problem import SIZE, SLOW, TIME, ScaledProblem
from trajopt.solvers.collocation.smoothed_shadow import is_steered_in_shadow
from trajopt.solvers.collocation.target_orbit import as_stated
from trajopt.solvers.transcription.mesh import Mesh
from trajopt.solvers.transcription.penalties import SLACKS, add_proximal_term
from trajopt.solvers.transcription.phase import END_SHIFTS, STATES, Phase

# A proximal term about the guess keeps IPOPT's first steps short, and stops a drift along flat directions. At a weight
# of 1, straying from the guess by the size of the whole transfer doubles the objective. Robustness case 15 needs
# the first weight, and "short burns" the second.
_PROXIMAL_WEIGHTS = {"constant_thrust": 0.1, "smoothed": 0.1, "bang_bang": 0.003, "power_limited": 0.01}
_MIN_PROXIMAL_WEIGHT = 1e-3  # that the averaged problem has and `drop_proximal_term` leaves (robustness case 80)
# The shares by which the stretching part of a mesh may shrink and grow before it is built again (gto-geo-10N).
_MAX_SHRINK, _MAX_GROWTH = 0.6, 1.5
# The share of the transfer, or of the thrust limit's own scale, by which a path constraint starts inside its bound. On
# the bound its first multiplier is huge, and IPOPT crawls (test_a_drift_orbit_keeps_above_the_floor).
_INTERIOR = 0.02
_MAX_VIOLATION = 1e-7  # of the constraints, in a solution that IPOPT left unfinished and that is still propagated


@dataclass(frozen=True, eq=False)
class DiscreteSolution:
    """Where IPOPT stopped on one transcription, in canonical units. It need not be feasible."""

    program: "Transcription"
    result: NlpResult
    nodes: Array  # longitudes, after the ends have shifted
    states: Array
    controls: Array  # at each quadrature point, in the RTN frame
    duty: Array  # of each interval
    impulse: float

    @property
    def transfer(self) -> ScaledProblem:
        return self.program.context.transfer

    @property
    def slack(self) -> float:
        """How far the target is missed, over the size of the transfer."""
        return float(self.result.values[SLACKS].sum())

    @property
    def is_consistent(self) -> bool:
        """Whether the equations of motion hold, so that this is a trajectory, wherever it ends."""
        return self.result.converged or max(self.result.breaches.values()) < _MAX_VIOLATION

    @property
    def is_on_target(self) -> bool:
        return self.slack < self.program.barrier / 10

    @property
    def is_feasible(self) -> bool:
        return self.is_consistent and (self.is_on_target or self.slack < self.program.context.max_slack)

    @property
    def revolutions(self) -> float:
        return float(self.nodes[-1] - self.nodes[0]) / TAU

    @property
    def objective_value(self) -> float:
        """The objective without its scale, so that meshes can be compared. It is infinite unless this is feasible."""
        if not self.is_feasible:
            return math.inf
        if self.transfer.objective_kind == "cost":
            return self.result.objective / len(self.controls) * self.program.context.scales.user_cost
        return float(terminal_objective(self.transfer, self.states[0], self.states[-1], self.impulse))

    def as_guess(self) -> InitialGuess:
        """The solution as a guess for another mesh, in the fixed axes."""
        mesh, first, span = self.program.mesh, self.nodes[0], self.nodes[-1] - self.nodes[0]
        control = self.controls * np.maximum(self.duty, 1e-3)[mesh.intervals, None]  # a coast keeps its direction
        if not isinstance(mesh, AveragedMesh):
            law = history_law(mesh.at_points(self.nodes), control, first, span)
            return InitialGuess(self.nodes, self.states, law, self.impulse)
        law = table_law((midpoints(self.nodes) - first) / span, control.reshape(mesh.count, -1, 3))
        angles = self.result.values[STATES][:, SIZE:-1] if self.transfer.oblateness else np.zeros((mesh.count + 1, 2))
        guess = InitialGuess(self.nodes, precess_rows(self.states, -angles), law, self.impulse)
        return PrecessingGuess(guess, angles).in_fixed_axes()


class Transcription:
    """An NLP that is built once and may be solved many times, with other parameters and bounds.

    Args:
        context: the problem, its scales and the options.
        kind: how the thrust is parameterized.
        mesh: a full mesh or an averaged one.
        guess: where the variables start.
        target: what a rendezvous has to meet, which also fixes its revolutions.
        rough: solve only well enough to give the guess for another NLP.
        match_phase: whether an averaged rendezvous has to meet the target itself, and not just its orbit.
    """

    def __init__(
        self,
        context: SolveContext,
        kind: ControlKind,
        mesh: Mesh,
        guess: InitialGuess,
        target: RendezvousTarget | None,
        *,
        rough: bool = False,
        match_phase: bool = True,
    ) -> None:
        self.context, self.kind, self.mesh, self.target = context, kind, mesh, target
        self.last = guess.states[-1]  # on whose orbit the NLP takes the short-period variation at arrival
        self.barrier = ROUGH_BARRIER if rough else BARRIER
        transfer, scales, nlp = context.transfer, context.scales, BlockNlp()
        is_averaged = isinstance(mesh, AveragedMesh)

        states, law = guess.states_at(mesh.nodes) / scales.state, guess.law
        if is_averaged:  # any precession and the swept longitude are then states too
            precessing = PrecessingGuess.of(transfer, guess)
            states, law = precessing.guess.states_at(mesh.nodes) / scales.state, precessing.guess.law
            angles = precessing.angles_at(mesh.nodes)[:, : 2 if transfer.oblateness else 0]
            states = np.column_stack([states, angles, (mesh.nodes - mesh.nodes[0]) / scales.longitude_span])
        self.phase = phase = Phase(nlp, mesh, states, quadrature_states=int(is_averaged))
        self._free_ends()
        control = law(guess.progress(mesh.at_points(mesh.nodes)), mesh.points) / scales.control
        is_horizontal = transfer.problem.thrust_direction == "horizontal"
        keeps_guess = is_steered_in_shadow(transfer, kind, is_averaged)
        self._controls = ControlParameterization.declare(phase, kind, control, is_horizontal, keeps_guess)
        self._target = nlp.parameter(target.parameters if target else _first_offset(transfer, guess, is_averaged))
        # At first each burn lies at the end of its interval that is nearer the stronger thrust.
        self._alignment = nlp.parameter(np.diff(np.linalg.norm(guess.control_at(mesh.nodes), axis=1)) > 0)
        given = transfer.maneuver.given_delta_v
        lower, upper = sorted([0.0, max_impulse(transfer)]) if transfer.maneuver.is_free else (given, given)
        impulse = nlp.variable("impulse", guess.impulse if transfer.maneuver.is_free else given, lower, upper)
        variables = Variables(transfer, scales, guess, phase, impulse)

        add_dynamics(phase, context, self._controls, self._alignment, is_averaged)
        constrain_departure(variables)
        constrain_arrival(variables, target, self._target, match_phase)
        self.path_constraints = constrain_path(variables)

        minimize_terminal_cost(variables)
        if context.merges_burns and kind == "bang_bang":
            penalize_scattered_burns(variables, self._controls.duty[::2])
        self._proximal_scale = len(mesh.points) / mesh.count / scales.delta_v**2
        weight = (_MIN_PROXIMAL_WEIGHT + (0.0 if is_averaged else _PROXIMAL_WEIGHTS[kind])) * self._proximal_scale
        self._held = SLOW if is_averaged else _unprecessed(transfer, guess, scales.delta_v)
        held = phase.states[:, self._held], states[:, self._held]
        self._reference, self._proximal_weight = add_proximal_term(nlp, *held, weight)

        interior = _INTERIOR * min(scales.delta_v, math.inf if kind == "bang_bang" else 1 / len(mesh.points))
        options = ipopt_options(self.barrier, transfer.problem.tolerance, context.is_alternative, interior)
        self._solver = Ipopt(nlp.program(), context.ipopt, **options)
        self._parameters = self._solver.program.parameters.copy()  # `BlockNlp.parameter` says why they take ~index

    def solve(
        self, warm: DiscreteSolution | None = None, bounds: Mapping[str, tuple[Array, Array]] | None = None
    ) -> DiscreteSolution:
        """Run IPOPT, from the guess or warm from an earlier solution, with any bounds replaced by name."""
        bounds = self._shift_bounds(warm) | dict(bounds or {})
        result = self._solver.solve(
            parameters=self._parameters.copy(), warm=warm.result if warm else None, bounds=bounds
        )
        values, mesh, scales = result.values, self.mesh, self.context.scales
        if isinstance(mesh, AveragedMesh):
            nodes = mesh.nodes[0] + scales.longitude_span * values[STATES][:, -1]
        else:
            nodes = self.phase.nodes_of(result)
        states, controls = values[STATES][:, :SIZE] * scales.state, self._controls.vectors(values) * scales.control
        duty = values.get("duty", np.ones(mesh.count))
        if (angles := values[STATES][:, SIZE:-1]).size:
            states = precess_rows(states, angles)
        return DiscreteSolution(self, result, nodes, states, controls, duty, values["impulse"])

    def drop_proximal_term(self, solution: DiscreteSolution) -> DiscreteSolution:
        """Solve again with the proximal term all but gone, and keep that if it does better."""
        before = self._parameters.copy()
        self._parameters[~self._reference] = solution.states[:, self._held]
        self._parameters[~self._proximal_weight] = _MIN_PROXIMAL_WEIGHT * self._proximal_scale
        freed = self.solve(solution)
        if freed.objective_value <= solution.objective_value or (freed.is_consistent and not solution.is_feasible):
            return freed
        self._parameters = before
        return solution

    def set_target(self, target: RendezvousTarget) -> None:
        self.target = target
        self._parameters[~self._target] = target.parameters

    def set_offset(self, offset: Array) -> None:
        """Aim at the target orbit with this added to the last slow elements."""
        self._parameters[~self._target] = offset

    def set_smoothing(self, smoothing: float) -> None:
        self._parameters[~self._controls.given] = smoothing

    @property
    def alignment(self) -> Array:
        """Where a `bang_bang` control burns in each interval: at its start (0) or at its end (1)."""
        return self._parameters[~self._alignment]

    @alignment.setter
    def alignment(self, alignment: Array) -> None:
        self._parameters[~self._alignment] = alignment

    def is_end_at_bound(self, solution: DiscreteSolution) -> bool:
        """Whether an end has shifted as far as this mesh allows, short of the user's bound on the revolutions."""
        blocks, values = solution.result.program.variables, solution.result.values
        shifts = [(blocks[name], values[name]) for name in END_SHIFTS if name in values]
        at_bound = any(min(at - b.lower, b.upper - at) < 0.01 * (b.upper - b.lower) for b, at in shifts)
        return at_bound and np.abs(solution.revolutions - self.context.span_bounds / TAU).min() > 0.01

    def _shift_bounds(self, warm: DiscreteSolution | None) -> dict[str, tuple[Array, Array]]:
        """Keep each end within `max_shift` of where it starts, as a trust region."""
        bounds, reach = {}, self.context.max_shift
        for name, block in self._solver.program.variables.items():
            if name in END_SHIFTS:
                start = warm.result.values[name] if warm else 0.0
                bounds[name] = np.maximum(block.lower, start - reach), np.minimum(block.upper, start + reach)
        return bounds

    def _free_ends(self) -> None:
        """Let each end that the problem leaves free shift, as far as the mesh can stretch."""
        mesh = self.mesh
        if isinstance(mesh, AveragedMesh):  # its shift is a share of the duration
            self.phase.free_end(1, -0.99, 1e3)
            return
        stretching = np.diff(mesh.nodes)[np.diff(mesh.node_sensitivity[:, 1]) > 0].sum()
        shrink, growth = _MAX_SHRINK * stretching, _MAX_GROWTH * stretching
        if self.context.transfer.problem.free_departure:
            shrink /= 2
            self.phase.free_end(0, -shrink, shrink)
        if self.context.max_shift and (self.target is None or self.target.is_moving):
            least, most = self.context.span_bounds - (mesh.nodes[-1] - mesh.nodes[0])
            self.phase.free_end(1, min(max(-shrink, least), 0), max(min(growth, most), 0))


def _first_offset(transfer: ScaledProblem, guess: InitialGuess, is_averaged: bool) -> Array:
    """The first offset of `set_offset`, which is 0 unless precession sets the time of an averaged arrival.

    An averaged orbit has no longitude at which to take the short-period variation, so it takes that of the guess's end.
    """
    if not (is_averaged and transfer.meets_by_precession):
        return np.zeros(5)
    return as_stated(transfer, guess.states[-1], guess.longitudes[-1]) - guess.states[-1, SLOW]


def _unprecessed(transfer: ScaledProblem, guess: InitialGuess, delta_v: float) -> Index:
    """The slow elements that precession moves less than the engine does. In the rest a proximal term resists it."""
    angles = np.abs(transfer.precession(guess.states, guess.states[:, TIME])[-1])
    moved = angles * np.hypot(guess.states[:, 1:5:2], guess.states[:, 2:5:2]).mean(axis=0)
    return np.flatnonzero(np.append(0.0, np.repeat(moved, 2)) < delta_v)
