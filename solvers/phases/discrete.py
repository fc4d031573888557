"""A mission's states and controls on a mesh: a guess for the NLP, or its solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from trajopt.base.maths import Array, running_sum
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.phases.model import (
    CONTROL_POINTS,
    MissionModel,
    MissionPlan,
    PhaseModel,
    Steering,
    bernstein,
    unit_directions,
)
from trajopt.phases.scales import control_scales, state_scales
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.transcription.radau import RadauMesh, lagrange_matrix

DEGREE = 4  # of the states in an interval; the error at its end is of order 7
MAX_INTERVALS = 5000  # of a whole mission

_MAX_SWING = 1.25 * np.pi  # of an angle in one interval; more than a reversal is taken for a spurious turn
_EVEN = np.linspace(0, 1, CONTROL_POINTS)
_TO_BEZIER = np.linalg.inv(np.array(bernstein(_EVEN)).T)  # from values at even steps


def mesh_of(shares: Array) -> RadauMesh:
    """A mesh whose intervals have these shares of a phase."""
    return RadauMesh(DEGREE, np.zeros(len(shares), np.intp), shares)


@dataclass(frozen=True, eq=False)
class DiscretePhase:
    """`span` is its length on its own clock, `states` a table as in `RadauPhase`, and `points` as in `Steering`."""

    mesh: RadauMesh
    span: float
    states: Array
    points: Array

    @property
    def steering(self) -> Steering:
        return Steering(self.span * running_sum(self.mesh.shares), self.points)

    @property
    def controls(self) -> Array:
        """A row for each row of `states`."""
        inside = np.array(bernstein(self.mesh.fractions[1:])).T @ self.points
        return np.vstack([self.points[0, :1], *inside])

    def split(self, pieces: Index) -> Self:
        """The same curves, with each interval cut into so many equal pieces."""
        mesh, parent = self.mesh, np.repeat(np.arange(len(pieces)), pieces)
        place = np.arange(len(parent)) - (np.cumsum(pieces) - pieces)[parent]

        def in_parent(fractions: Array) -> Array:
            return (place[:, None] + fractions) / pieces[parent, None]

        states = lagrange_matrix(mesh.fractions, in_parent(mesh.fractions[1:])) @ self.states[mesh.rows[parent]]
        points = _TO_BEZIER @ np.stack(bernstein(in_parent(_EVEN)), axis=-1) @ self.points[parent]
        shares = (mesh.shares / pieces)[parent]
        return replace(self, mesh=mesh_of(shares), states=np.vstack([self.states[:1], *states]), points=points)


@dataclass(frozen=True, eq=False)
class DiscreteMission:
    """`ends` has the mission's state at departure and after each step, and `events` the controls of each event."""

    model: MissionModel
    ends: Array
    phases: Sequence[DiscretePhase]
    events: Sequence[Array]

    @cached_property
    def scales(self) -> Array:
        """The typical size of each entry of `ends`. For a state that stays at 0, it is how far the controls move it."""
        tables = [_with_reach(phase, own) for phase, own in zip(self.model.phases, self.phases, strict=True)]
        return state_scales(self.model, self.ends, tables)

    @property
    def inputs(self) -> tuple[Array, Array]:
        """What the model's objective and limits take."""
        return self.ends.ravel(), np.concatenate([np.zeros(0), *self.events])

    @cached_property
    def objective(self) -> float:
        return float(self.model.objective(*self.inputs))

    @property
    def intervals(self) -> int:
        return sum(phase.mesh.count for phase in self.phases)

    def with_unit_directions(self) -> Self:
        phases = zip(self.model.phases, self.phases, strict=True)
        events = zip(self.model.events, self.events, strict=True)
        return replace(
            self,
            phases=[replace(own, points=unit_directions(phase.controls, own.points)) for phase, own in phases],
            events=[unit_directions(event.controls, values) for event, values in events],
        )

    def unwound(self) -> Self:
        """Take out each whole turn that an angle makes within an interval. No small step of IPOPT can undo one."""
        phases = []
        for phase, own in zip(self.model.phases, self.phases, strict=True):
            points = own.points.copy()
            for angles in (points[..., place] for place in phase.angles):
                is_wound = np.ptp(angles, axis=1) > _MAX_SWING
                angles[is_wound] = angles[is_wound, :1]
                angles[:] = np.unwrap(angles.ravel()).reshape(angles.shape)
            phases.append(replace(own, points=points))
        return replace(self, phases=phases)

    def with_running_cost(self) -> Self:
        """Fill in the state that is the running cost, by the quadrature of its rate. It lies just before the time."""
        ends, phases, own = self.ends.copy(), [], iter(self.phases)
        for number, step in enumerate(self.model.steps):
            ends[number + 1, -2] = ends[number, -2]
            if isinstance(step, PhaseModel):
                original = next(own)
                phase = replace(original, states=original.states.copy())
                phases.append(phase)
                mesh, states = phase.mesh, phase.states[1:]
                controls = unit_directions(step.controls, phase.controls[1:])
                rates = evaluate(step.rates, states, controls)[0][:, -2] * step.paces(states)
                rises = (
                    phase.span * mesh.shares[:, None] * rates.reshape(-1, DEGREE) @ np.linalg.inv(mesh.slopes[:, 1:]).T
                )
                phase.states[:, -2] = ends[number, -2] + np.append(0.0, running_sum(rises[:, -1])[:-1, None] + rises)
                ends[number + 1, -2] = phase.states[-1, -2]
        return replace(self, ends=ends, phases=phases)

    def plan(self) -> MissionPlan:
        """IPOPT may leave a variable a hair outside its bounds, and the plan has it on them."""
        model = self.model
        steering = [
            own.steering._replace(points=np.clip(own.points, *phase.controls.bounds))
            for phase, own in zip(model.phases, self.phases, strict=True)
        ]
        events = [
            np.clip(values, *event.controls.bounds) for event, values in zip(model.events, self.events, strict=True)
        ]
        ends = np.vstack([np.clip(self.ends[0], *model.departure[:2]), self.ends[1:]])
        return MissionPlan(ends, steering, events, self.scales)


def _with_reach(phase: PhaseModel, own: DiscretePhase) -> Array:
    """The table of states, with a row added for what any control, changed by its scale, would make of those at 0."""
    is_still = [at for at in phase.states.slices.values() if not own.states[:, at].any()]
    if not (is_still and phase.controls.size):
        return own.states
    middle, changes = len(own.states) // 2, np.diag(control_scales(phase, own.points))
    controls = np.clip(own.controls[middle] + np.vstack([changes, -changes]), *phase.controls.bounds)
    rates = evaluate(phase.rates, np.tile(own.states[middle], (len(controls), 1)), controls)[0]
    reach = np.zeros(phase.states.size)
    for at in is_still:
        reach[at] = np.nan_to_num(np.abs(rates[:, at]), posinf=0.0).max(axis=0) * np.ptp(own.states[:, -1]) / 4
    return np.vstack([own.states, reach])
