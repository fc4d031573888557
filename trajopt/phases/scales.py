"""The typical size of each state, control and limit of a mission.

The optimiser divides by these, and the flight measures every miss against them.
"""

from collections.abc import Sequence

import numpy as np

from trajopt.base.maths import Array
from trajopt.phases.model import EventModel, MissionModel, PhaseModel

_GRADIENT_POINTS = 5  # along a phase, at which the gradient of a path constraint gives its scale


def state_scales(model: MissionModel, ends: Array, phases: Sequence[Array]) -> Array:
    """A scale for each entry of `ends`, from those and from each phase's table of states.

    The steps between two changes of the central body share their scales.
    """
    tables, histories = [[ends[:1]]], iter(phases)
    groups = [0]
    for step, end in zip(model.steps, ends[1:], strict=True):
        if isinstance(step, EventModel) and step.item is None:
            tables.append([])
        if isinstance(step, PhaseModel):
            states = next(histories)
            table = np.tile(end, (len(states), 1))
            table[:, step.index] = states
        else:
            table = np.array([end, end])
            for name, value in step.fixed.items():
                table[0, model.states.slices[name]] = value
        tables[-1].append(table)
        groups.append(len(tables) - 1)
    return np.array([model.states.scales(np.vstack(group)) for group in tables])[groups]


def phase_scales(model: MissionModel, scales: Array) -> list[Array]:
    """The scales of each phase's own states."""
    return [scales[n, step.index] for n, step in enumerate(model.steps) if isinstance(step, PhaseModel)]


def control_scales(step: PhaseModel | EventModel, controls: Array) -> Array:
    """Two bounds set a control's scale, so that it does not shrink with a control that stays near 0."""
    bounds, size = step.controls.bounds, step.controls.size
    closed = np.where(np.isfinite(bounds).all(axis=0), bounds, 0.0)
    return step.controls.scales(np.vstack([controls.reshape(-1, size) if size else closed, closed]))


def path_scales(phase: PhaseModel, states: Array, controls: Array, scales: Array) -> Array:
    """The scale of each path constraint, from a phase's tables and the `scales` of its states."""
    some = np.linspace(0, len(states) - 1, _GRADIENT_POINTS).astype(int)
    points = list(zip(states[some], controls[some], strict=True))
    return phase.path.scales_at(points, np.append(scales, control_scales(phase, controls)))


def input_scales(model: MissionModel, scales: Array, events: Sequence[Array]) -> Array:
    """The scales of what the model's objective and limits take."""
    return np.concatenate([scales.ravel(), *map(control_scales, model.events, events)])
