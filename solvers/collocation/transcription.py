"""A transfer on a mesh, as a banded program. The same one serves the averaged problem and the full one."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trajopt.base.maths import TAU, Array, evaluate
from trajopt.optim.program import NlpResult, split_blocks
from trajopt.solvers.backend.block_nlp import BlockFunction, BlockNlp, Index
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.collocation.constraints import Layout, constrain_ends, constrain_path
from trajopt.solvers.collocation.controls import ControlKind, ControlParameterization
from trajopt.solvers.collocation.dynamics import Motion, Scales
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, history_law, table_law
from trajopt.solvers.collocation.guess.straight_line import greatest_kick
from trajopt.solvers.collocation.meshing import Mesh
from trajopt.solvers.collocation.objective import cost_scale, gather, minimize_at_arrival, rank, tether
from trajopt.solvers.collocation.rendezvous import RendezvousTarget
from trajopt.solvers.collocation.scaled_problem import SIZE, SLOW, ScaledProblem

# A pull towards the guess keeps the first steps sane, and stops a drift along directions that hardly matter.
_TETHER = {"full": 0.1, "smooth": 0.1, "switched": 0.003, "unlimited": 0.01}
_SLACK_TETHER = 1e-3
_SHRINK, _GROW = 0.6, 1.5  # how far the part of a mesh that stretches may do so, before it is laid afresh
_ITERATIONS, _RIVAL_ITERATIONS = 150, 60
_FINEST = 1e-13  # breach of the equations that may be asked for, above the rounding
_FEASIBLE = 1e-7  # the largest breach of a design that IPOPT left unfinished and that is still worth flying

# The objective is scaled so that each point adds about 1 to it; the barrier then costs about this share of it.
_BARRIER, _ROUGH_BARRIER = 1e-6, 1e-3
_TUNING = {
    "nlp_scaling_method": "none",
    "mu_init": 0.02,
    "bound_mult_init_method": "mu-based",
    "theta_max_fact": 1.5,  # no step may stray much further from the equations than the guess does
    "alpha_for_y": "bound-mult",
    "max_hessian_perturbation": 1e7,  # past this the solve has jammed, and each factorisation turns dense
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "slack_bound_push": 1e-9,
    "slack_bound_frac": 1e-3,
    "mumps_pivot_order": 6,  # QAMD: the variables that move the ends are dense columns
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivtolmax": 1e-5,  # stricter pivoting fills the band in, and one step then takes seconds
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    # An optimum can be flat, as where spare time may be spent in many equal ways: stop once the objective is still.
    "acceptable_iter": 4,
    "acceptable_tol": 1e3,
    "acceptable_obj_change_tol": 1e-6,
}


@dataclass(frozen=True, eq=False)
class SolveContext:
    """What the programs of one search share. They keep its scales, so that they can share their kernels too."""

    transfer: ScaledProblem
    scales: Scales
    ipopt: Mapping[str, Any]
    window: tuple[float, float] = (0.0, math.inf)  # the sweep that the user allows
    is_rival: bool = False  # to an answer already found, and so to be given up sooner
    is_held: bool = False  # whether the pull towards the guess stays to the end
    gathers: bool = False  # whether burns are drawn to two points of each revolution
    kernels: dict[Hashable, BlockFunction] = field(default_factory=dict)

    @classmethod
    def like(
        cls, sketch: InitialGuess, transfer: ScaledProblem, ipopt: Mapping[str, Any], revolutions: int | None
    ) -> "SolveContext":
        cost = cost_scale(transfer, sketch) if transfer.objective_kind == "cost" else 1.0
        delta_v = math.sqrt(2 * sketch.spent * sketch.duration) if transfer.is_power_limited else sketch.spent
        scales = Scales(sketch.duration, max(sketch.spent, 1e-12), sketch.longitude_span, cost, delta_v)
        window = (0.0, math.inf) if revolutions is None else (TAU * revolutions, TAU * (revolutions + 1))
        return cls(transfer, scales, ipopt, window)


@dataclass(frozen=True, eq=False)
class DiscreteSolution:
    """Where IPOPT stopped on one transcription, in canonical units."""

    program: "Transcription"
    result: NlpResult
    nodes: Array
    states: Array
    steering: Array  # at each point
    duty: Array  # of each interval
    kick: float

    @property
    def shortfall(self) -> float:
        """How far the target is missed, over the size of the transfer."""
        return float(self.result.values["shortfall"].sum())

    @property
    def is_consistent(self) -> bool:
        """Whether the equations hold, so that this is a trajectory, wherever it ends."""
        return self.result.converged or max(self.result.breaches.values()) < _FEASIBLE

    @property
    def is_feasible(self) -> bool:
        return self.is_consistent and self.shortfall < self.program.barrier / 10

    @property
    def revolutions(self) -> float:
        return float(self.nodes[-1] - self.nodes[0]) / TAU

    @property
    def rank(self) -> float:
        """Lower is better, across meshes; infinite where the constraints do not hold."""
        setting, objective = self.program.setting, self.result.objective / len(self.program.mesh.places)
        return (
            rank(setting.transfer, self.states, self.kick, objective * setting.scales.cost)
            if self.is_feasible
            else math.inf
        )

    def sketch(self) -> InitialGuess:
        mesh, first, longitude_span = self.program.mesh, self.nodes[0], self.nodes[-1] - self.nodes[0]
        thrust = self.steering * np.maximum(self.duty, 1e-3)[mesh.intervals, None]  # a coast keeps its direction
        if mesh.is_averaged:
            shares = ((self.nodes[1:] + self.nodes[:-1]) / 2 - first) / longitude_span
            law = table_law(shares, thrust.reshape(mesh.count, -1, 3))
        else:
            law = history_law(mesh.between(self.nodes), thrust, first, longitude_span)
        return InitialGuess(self.nodes, self.states, law, self.kick)


class Transcription:
    """`meeting` fixes the revolutions of a rendezvous; an averaged program that is not `phased` meets only its orbit.

    A `rough` one is solved only well enough to be the guess for another.
    """

    def __init__(
        self,
        setting: SolveContext,
        kind: ControlKind,
        mesh: Mesh,
        sketch: InitialGuess,
        meeting: RendezvousTarget | None,
        *,
        rough: bool = False,
        phased: bool = True,
    ) -> None:
        self.setting, self.mesh, self.meeting = setting, mesh, meeting
        transfer, scales, nlp = setting.transfer, setting.scales, BlockNlp()
        self.barrier = _ROUGH_BARRIER if rough else _BARRIER
        self._level = scales.accel if kind == "unlimited" else 1.0
        guess = sketch.states_at(mesh.nodes) / scales.state
        if mesh.is_averaged:  # the angle swept is then one more state
            guess = np.column_stack([guess, (mesh.nodes - mesh.nodes[0]) / scales.longitude_span])
        states, endpoint_shifts = nlp.variable("states", guess), self._declare_moves(nlp)
        thrust = sketch.law(sketch.share(mesh.between(mesh.nodes)), mesh.longitudes) / self._level
        self.drive = ControlParameterization.declare(
            nlp, kind, mesh, thrust, transfer.problem.thrust_direction == "horizontal"
        )
        self._meeting, self._alignment = (
            nlp.parameter(meeting.numbers if meeting else []),
            nlp.parameter(np.zeros(mesh.count)),
        )
        Motion(transfer, scales, mesh, self.drive).declare(
            nlp, states, endpoint_shifts, self._alignment, setting.kernels
        )
        layout = Layout(transfer, mesh, scales, sketch, states, endpoint_shifts, self._declare_kick(nlp, sketch))
        constrain_ends(nlp, layout, meeting, self._meeting, phased)
        self.path = constrain_path(nlp, layout)
        minimize_at_arrival(nlp, layout)
        if setting.gathers and kind == "switched":
            gather(nlp, layout, self.drive.duty[::2])
        self._anchor, self._tether = (
            nlp.parameter(guess[:, SLOW]),
            nlp.parameter([_TETHER[kind] * (not mesh.is_averaged) + _SLACK_TETHER]),
        )
        tether(nlp, layout, self._anchor, self._tether)
        breach = self.barrier / 1e3 if rough else max(min(self.barrier, transfer.problem.tolerance / 10) / 1e3, _FINEST)
        self.solver = Ipopt(nlp.program(), setting.ipopt, **_TUNING | _limits(self.barrier, breach, setting.is_rival))
        self._parameters = self.solver.program.parameters.copy()
        if kind == "switched":
            size = np.linalg.norm(sketch.law(sketch.share(mesh.nodes), mesh.nodes), axis=1)
            self.align(1.0 * (np.diff(size) > 0))

    def solve(
        self, warm: DiscreteSolution | None = None, bounds: Mapping[str, tuple[Array, Array]] | None = None
    ) -> DiscreteSolution:
        result = self.solver.solve(parameters=self._parameters, warm=warm.result if warm else None, bounds=bounds)
        values, mesh, scales = result.values, self.mesh, self.setting.scales
        nodes = mesh.nodes + mesh.node_sensitivity @ [values.get("first_end", 0.0), values.get("last_end", 0.0)]
        if mesh.is_averaged:
            nodes = mesh.nodes[0] + scales.longitude_span * values["states"][:, SIZE]
        states, steering = values["states"][:, :SIZE] * scales.state, self.drive.directions(values) * self._level
        return DiscreteSolution(
            self, result, nodes, states, steering, values.get("duty", np.ones(mesh.count)), values["kick"]
        )

    def drop_proximal_term(self, answer: DiscreteSolution) -> DiscreteSolution:
        """Solve again with the pull towards the guess all but gone, if that does better."""
        held = self._parameters.copy()
        self._parameters[~self._anchor], self._parameters[~self._tether] = answer.states[:, SLOW], _SLACK_TETHER
        freed = self.solve(answer)
        if freed.rank <= answer.rank or (freed.is_consistent and not answer.is_feasible):
            return freed
        self._parameters = held
        return answer

    def defects(self, answer: DiscreteSolution, states: Array) -> Array:
        """What the equations of motion leave over when the answer's thrust is joined to other states."""
        program, x = self.solver.program, answer.result.raw["x"].copy()
        x[: states.size] = (states / self.setting.scales.state).ravel()
        return split_blocks(program.constraints, evaluate(program.nlp, x[None], self._parameters[None])[1][0])["motion"]

    def aim_at(self, meeting: RendezvousTarget) -> None:
        self.meeting = meeting
        self._parameters[~self._meeting] = meeting.numbers

    def round_flow(self, rounding: float) -> None:
        self._parameters[~self.drive.given] = rounding

    @property
    def alignment(self) -> Array:
        """Where each interval of a `switched` engine burns: at its start (0) or at its end (1)."""
        return self._parameters[~self._alignment]

    def align(self, alignment: Array) -> None:
        self._parameters[~self._alignment] = alignment

    def is_cramped(self, answer: DiscreteSolution) -> bool:
        """Whether an end of the mesh wanted to move further than it could."""
        blocks, values = answer.result.program.variables, answer.result.values
        endpoint_shifts = [(blocks[name], values[name]) for name in ("first_end", "last_end") if name in values]
        at_limit = any(min(at - b.lower, b.upper - at) < 0.01 * (b.upper - b.lower) for b, at in endpoint_shifts)
        return at_limit and min(abs(TAU * answer.revolutions - edge) for edge in self.setting.window) > 0.01 * TAU

    def _declare_moves(self, nlp: BlockNlp) -> Index:
        """A row for each node: the variables that move the two ends, or a fixed zero where it does not slide."""
        mesh, meeting = self.mesh, self.meeting
        endpoint_shifts = np.tile(nlp.parameter(0.0), (mesh.count + 1, 2))
        if mesh.is_averaged:
            endpoint_shifts[:, 1] = nlp.variable("last_end", 0.0, -0.99, 1e3)
            return endpoint_shifts
        node_sensitivity = np.pad(mesh.node_sensitivity, ((1, 1), (0, 0)))
        near, free = (
            node_sensitivity[:-2] + node_sensitivity[1:-1] + node_sensitivity[2:] > 0,
            self.setting.transfer.problem.free_departure,
        )
        shrink = _SHRINK * mesh.reach / (1 + free)
        if free:
            first = nlp.variable("first_end", 0.0, -shrink, shrink)
            endpoint_shifts[:, 0] = np.where(near[:, 0], first, nlp.variable("unmoved first", 0.0, 0.0, 0.0))
        if meeting is None or meeting.is_moving:
            least, most = np.array(self.setting.window) - (mesh.nodes[-1] - mesh.nodes[0])
            last = nlp.variable("last_end", 0.0, min(max(-shrink, least), 0), max(min(_GROW * mesh.reach, most), 0))
            endpoint_shifts[:, 1] = np.where(near[:, 1], last, nlp.variable("unmoved last", 0.0, 0.0, 0.0))
        return endpoint_shifts

    def _declare_kick(self, nlp: BlockNlp, sketch: InitialGuess) -> Index:
        transfer = self.setting.transfer
        if transfer.has_free_kick:
            return nlp.variable("kick", sketch.kick, *sorted([0.0, greatest_kick(transfer)]))
        return nlp.variable("kick", transfer.given_kick, transfer.given_kick, transfer.given_kick)


def _limits(barrier: float, breach: float, is_rival: bool) -> dict[str, float]:
    """IPOPT stops on the central path of this barrier, from where a warm solve takes a step or two."""
    stop = {"tol": 10 * barrier, "compl_inf_tol": barrier, "constr_viol_tol": breach}
    stop["max_iter"] = _RIVAL_ITERATIONS if is_rival else _ITERATIONS
    return {
        "mu_target": barrier,
        "acceptable_compl_inf_tol": 30 * barrier,
        "acceptable_constr_viol_tol": 10 * breach,
    } | stop
