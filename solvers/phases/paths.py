"""A guessed path through one phase, and its place on a mesh."""

import math
from typing import NamedTuple

import numpy as np

from trajopt.base.maths import Array, running_sum
from trajopt.phases.model import CONTROL_POINTS, PhaseModel
from trajopt.phases.result import FlownPhase
from trajopt.phases.variables import TIME
from trajopt.solvers.phases.discrete import MAX_INTERVALS, DiscretePhase, mesh_of
from trajopt.solvers.phases.simulation import default_controls

_MIN_INTERVALS = 8
_INTERVALS_PER_RANGE = 3.0  # each time that a state crosses its range; that makes 6 to a circular orbit
_INSIDE = np.linspace(0, 1, CONTROL_POINTS).clip(1e-6, 1 - 1e-6)  # of an interval, as a control may jump at a knot


class Path(NamedTuple):
    """A phase's states, which end with the time, and its controls, in rows that a line may join."""

    states: Array
    controls: Array


def on_mesh(phase: PhaseModel, path: Path, intervals: int | None) -> DiscretePhase:
    """The intervals are equal on the phase's clock. By default there are more where the states swing more often."""
    pace = np.nan_to_num(phase.paces(path.states), nan=1.0)
    clock = running_sum(np.diff(path.states[:, -1]) * 2 / (pace[:-1] + pace[1:]))
    count = intervals or min(
        max(math.ceil(_INTERVALS_PER_RANGE * _swings(phase, path)), _MIN_INTERVALS), MAX_INTERVALS + 1
    )
    mesh, span = mesh_of(np.full(count, 1 / count)), clock[-1:]

    def at(table: Array, wanted: Array) -> Array:
        return np.reshape([np.interp(wanted, clock, column) for column in table.T], (-1, len(wanted))).T

    points = at(path.controls, mesh.positions(span, _INSIDE)[1:]).reshape(count, CONTROL_POINTS, phase.controls.size)
    return DiscretePhase(mesh, float(span[0]), at(path.states, mesh.positions(span)), points)


def earlier_path(phase: PhaseModel, start: Array, flown: FlownPhase) -> Path:
    """Whatever an earlier solution has of this phase's states and controls, stretched to a duration that is allowed."""
    duration = float(np.clip(flown.duration, *phase.duration[:2]))
    shares = (flown.t - flown.t[0]) / flown.duration if flown.duration else np.linspace(0, 1, len(flown.t))
    path = Path(*(np.tile(first, (len(shares), 1)) for first in (start, default_controls(phase.controls))))
    for table, layout, known in zip(path, (phase.states, phase.controls), (flown.states, flown.controls), strict=True):
        for name, at in layout.slices.items():
            if name in known and known[name].size == table[:, at].size:
                table[:, at] = np.clip(known[name].reshape(len(table), -1), *layout.bounds[:, at])
    path.states[:, phase.states.slices[TIME].start] = start[-1] + duration * shares
    return path


def _swings(phase: PhaseModel, path: Path) -> float:
    """The greatest length of any state's path, over the diameter of that path."""
    swings = [0.0]
    for at in phase.states.slices.values():
        values = path.states[:, at]
        if (diameter := np.ptp(values, axis=0).max()) > 1e-6 * np.abs(values).max():
            swings.append(np.linalg.norm(np.diff(values, axis=0), axis=1).sum() / diameter * 2 / np.pi)
    return float(max(swings))
