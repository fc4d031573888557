"""A mission as one NLP: its phases, the links and the events between them, and the limits and the objective."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr
from trajopt.optim.program import NlpResult
from trajopt.phases.model import CONTROL_POINTS, EventModel, MissionModel, PhaseModel
from trajopt.phases.scales import input_scales
from trajopt.phases.variables import COST
from trajopt.solvers.backend.block_function import BlockFunction, Index
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import BANDED_OPTIONS, Ipopt
from trajopt.solvers.phases.discrete import DiscreteMission
from trajopt.solvers.phases.phase_program import PhaseProgram, Stage, difference, hold_direction, without_cost
from trajopt.solvers.transcription.penalties import SLACKS, make_elastic
from trajopt.solvers.transcription.phase import DEFECTS, BlockCache

_MIN_OBJECTIVE_SCALE = 1e-4  # of what a change of every state by its scale would make of the objective
_MAX_PUSH = 1e-3  # by which IPOPT moves a guess inside its bounds
_MAX_ITERATIONS = 300
_OPTIONS = BANDED_OPTIONS | {
    "nlp_scaling_method": "none",  # the NLP is scaled as it is built
    "bound_relax_factor": 1e-10,  # a state may be held to a value that is also its bound, which leaves no interior
    "bound_mult_init_method": "mu-based",
    "theta_max_fact": 1.5,  # no step may violate the constraints much more than the guess does
    "alpha_for_y": "bound-mult",
    "min_refinement_steps": 0,
    "acceptable_iter": 4,  # an optimum can be flat, so stop once the objective is still
    "acceptable_tol": 1e3,
    "max_iter": _MAX_ITERATIONS,
}


class Blocks(defaultdict[Hashable, BlockCache]):
    """The derivatives of one mission's functions, which every mesh shares, by the phase that they belong to."""

    def __init__(self) -> None:
        super().__init__(dict)


@dataclass(frozen=True, eq=False)
class Solved:
    """Where IPOPT stopped."""

    program: "MissionProgram"
    result: NlpResult
    solution: DiscreteMission

    @property
    def slacks(self) -> Array:
        """By how much each of the model's limits is breached, over its scale, if the NLP is elastic."""
        return np.sum(self.result.values[SLACKS], axis=1)


class MissionProgram:
    """The NLP on the mesh of a guess, which also gives its scales. IPOPT starts at the barrier `first_barrier`.

    The objective is multiplied by the number of control points, so the barrier costs the same share of it on any mesh.
    """

    def __init__(
        self, guess: DiscreteMission, stage: Stage, first_barrier: float, blocks: Blocks, user: Mapping[str, Any]
    ) -> None:
        model, nlp, points = guess.model, BlockNlp(), CONTROL_POINTS * guess.intervals
        self.stage, self._guess, self._nlp, self._blocks = stage, guess, nlp, blocks
        self._scales, bounds = input_scales(model, guess.scales, guess.events), _input_bounds(model)
        values = np.append(without_cost(model.states, guess.ends), guess.inputs[1])
        self._inputs = nlp.variable("ends", values / self._scales, *(bounds / self._scales))
        ends, *controls = self._split(self._inputs)
        weight, duration = points / objective_scale(guess), float(np.ptp(guess.ends[:, model.time]))
        self._phases: list[PhaseProgram] = []
        links = []
        for n, step in enumerate(model.steps):
            if isinstance(step, EventModel):
                self._add_event(n, step, ends[n], ends[n + 1], controls.pop(0))
                continue
            own, scales = guess.phases[len(self._phases)], guess.scales[n, step.index]
            self._phases.append(phase := PhaseProgram(nlp, step, own, scales, stage, blocks[step], duration))
            phase.add_running_cost(weight)
            phase.add_path_constraints(np.less(*bounds[:, ends[n, step.index]]))
            after = ends[n].copy()
            after[step.index] = phase.radau.states[-1]
            links += [(phase.radau.states[0], ends[n, step.index]), (ends[n + 1], after)]
        nlp.constrain("links", difference, *map(np.concatenate, zip(*links, strict=True)))
        nlp.minimize(*self._on_ends(model.objective, np.array([model.sense / weight])))
        rows = np.zeros(0, np.intp)
        if (limits := model.limits).names:
            sizes = limits.scales_at([guess.inputs], self._scales)
            block = self._on_ends(limits.function, sizes)
            (rows,) = nlp.constrain("limits", *block, lower=limits.lower / sizes, upper=limits.upper / sizes)
        make_elastic(nlp, rows if stage.penalty else rows[:0], 1.0, points * stage.penalty)
        self._solver = Ipopt(nlp.program(), user, **_ipopt_options(stage.barrier, first_barrier))

    def solve(self) -> Solved:
        return self._solve(None, {})

    def corrected(self, solved: Solved, reached: Sequence[Array]) -> Solved:
        """Solve again, with each phase's defects held at those of the states that `RadauPhase.defects` takes."""
        held = {}
        for program, phase, states in zip(self._phases, self._guess.model.phases, reached, strict=True):
            defects = program.radau.defects(solved.result, without_cost(phase.states, states))
            held[program.radau.name + DEFECTS] = defects, defects
        return self._solve(solved.result, held)

    def _solve(self, warm: NlpResult | None, bounds: dict[str, tuple[Array, Array]]) -> Solved:
        for phase in self._phases:
            bounds |= phase.bounds
        model, result = self._guess.model, self._solver.solve(bounds=bounds, warm=warm)
        ends, *events = self._split(result.raw["x"][self._inputs] * self._scales)
        solution = DiscreteMission(model, ends, [phase.solution(result) for phase in self._phases], events)
        solution = solution.with_unit_directions()
        return Solved(self, result, solution.with_running_cost() if COST in model.states.variables else solution)

    def _split(self, inputs: Any) -> list[Any]:
        """The table of ends, and then each event's controls."""
        guess = self._guess
        ends, *events, _ = np.split(inputs, np.cumsum([guess.ends.size, *map(len, guess.events)]))
        return [ends.reshape(guess.ends.shape), *events]

    def _add_event(self, number: int, event: EventModel, before: Index, after: Index, controls: Index) -> None:
        for at in event.controls.directions:
            hold_direction(self._nlp, f"event {number}: direction {at.start}", controls[None, at], self.stage)

        def jump(before: ca.SX, after: ca.SX, controls: ca.SX, *scales: ca.SX) -> ca.SX:
            return event.change(before * scales[0], controls * scales[2]) / scales[1] - after

        rows = [part[None] for part in (before, after, controls)]
        rows += [self._nlp.parameter(self._scales[part]) for part in rows]
        self._nlp.constrain(f"event {number}", self._block(event, jump, rows), *rows)

    def _on_ends(self, function: ca.Function, sizes: Array) -> tuple[Any, ...]:
        """A block and its arguments, for one of the model's functions of the ends, over these sizes."""
        cut = self._guess.ends.size

        def value(scaled: ca.SX, scales: ca.SX, sizes: ca.SX) -> ca.SX:
            return function(*ca.vertsplit(scaled * scales, [0, cut, scaled.numel()])) / sizes

        arguments = self._inputs[None], self._nlp.parameter(self._scales[None]), self._nlp.parameter(sizes[None])
        return self._block(function.name(), value, arguments), *arguments

    def _block(self, key: Hashable, function: Callable[..., Expr], arguments: Sequence[Index]) -> BlockFunction:
        if key not in (cache := self._blocks["ends"]):
            cache[key] = BlockFunction(function, arguments)
        return cache[key]


def objective_scale(guess: DiscreteMission) -> float:
    """The lesser of the objective, and of what the changes of the states along the mission make of it.

    So a final mass is measured against the propellant, where that is the smaller.
    """
    model = guess.model
    gradient = np.nan_to_num(model.objective_gradient(*guess.inputs).full().ravel(), posinf=0.0, neginf=0.0)
    scales = input_scales(model, guess.scales, guess.events)
    changes = np.append(np.tile(np.ptp(guess.ends, axis=0), len(guess.ends)), scales[guess.ends.size :])
    sizes = [size for size in (abs(guess.objective), np.linalg.norm(gradient * changes)) if size > 0]
    widest = float(np.linalg.norm(gradient * scales))
    return max(float(min(sizes, default=widest)), _MIN_OBJECTIVE_SCALE * widest) or 1.0


def _input_bounds(model: MissionModel) -> Array:
    """The bounds on the ends and on the events' controls. A phase's own hold at its start, unless that is fixed."""
    bounds = np.tile([[[-np.inf]], [[np.inf]]], (1, len(model.steps) + 1, model.states.size))
    bounds[:, 0] = model.departure[:2]
    for n, step in enumerate(model.steps):
        if isinstance(step, PhaseModel):
            own, (lower, upper) = bounds[:, n, step.index], step.states.bounds
            bounds[:, n, step.index] = np.where(own[0] < own[1], np.clip(own, lower, upper), own)
    return np.hstack([bounds.reshape(2, -1), *(event.controls.bounds for event in model.events)])


def _ipopt_options(barrier: float, first_barrier: float) -> dict[str, Any]:
    """IPOPT stops on the central path, from where a correction takes a step or two."""
    push = min(_MAX_PUSH, first_barrier)
    return _OPTIONS | {
        **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), push),
        "mu_init": first_barrier,
        "mu_target": barrier,
        "tol": 10 * barrier,
        "compl_inf_tol": barrier,
        "constr_viol_tol": barrier / 1e3,
        "acceptable_obj_change_tol": barrier / 10,
        "acceptable_compl_inf_tol": 30 * barrier,
        "acceptable_constr_viol_tol": barrier / 10,
    }
