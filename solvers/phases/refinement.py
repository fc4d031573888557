"""The error of each interval of a discrete solution, and the finer mesh that it asks for."""

from dataclasses import replace

import numpy as np

from trajopt.base.maths import Array
from trajopt.phases.flight import Flight, Rows, path_breaches
from trajopt.phases.model import PhaseModel, bezier, unit_directions
from trajopt.phases.scales import control_scales, phase_scales
from trajopt.phases.stepping import stepper
from trajopt.solvers.phases.discrete import DEGREE, DiscreteMission, DiscretePhase

_MAX_PIECES = 4  # into which an interval is cut at once, as its error is only known on the coarser solution
_AT_BOUND = 1e-3  # of a control's scale: it is saturated within this of a bound
_CHECKS = 4  # points from one Radau point to the next at which the path constraints are checked


def propagated(phase: PhaseModel, own: DiscretePhase, scales: Array | None = None) -> Array:
    """For each interval, its start and the states that are propagated from it to its Radau points.

    Without the `scales` of the states there is no error control, which serves for an estimate.
    """
    widths, fractions = own.span * own.mesh.shares + np.finfo(float).tiny, own.mesh.fractions
    reached = [own.states[:-1:DEGREE]]
    for since, length in zip(fractions, np.diff(fractions), strict=False):
        step = reached[-1], own.points, since * widths, widths, length * widths
        reached.append(stepper(phase).steps(*step) if scales is None else stepper(phase).reach(*step, scales))
    return np.stack(reached, axis=1)


def refined(solution: DiscreteMission, tolerance: float, *, controls: bool = False) -> DiscreteMission:
    """Split each interval whose states are in error, or that breaches a path constraint between its points.

    With `controls`, also split those in which finer controls could improve the objective.
    """
    model, phases = solution.model, []
    for phase, own, scales in zip(model.phases, solution.phases, phase_scales(model, solution.scales), strict=True):
        reached = propagated(phase, own)
        errors = np.abs((reached - own.states[own.mesh.rows]) / scales)
        needs = [
            (errors[:, -1].max(axis=1) / tolerance) ** (1 / (2 * DEGREE)),
            (2 * _breaches(phase, own, scales) / tolerance) ** (1 / 2),
        ]
        needs += [_control_need(phase, own, tolerance)] if controls else []
        need = np.nan_to_num(needs, nan=np.inf).max(axis=0)
        phases.append(own.split(np.ceil(need.clip(1, _MAX_PIECES)).astype(np.intp)))
    return replace(solution, phases=phases)


def split_where_breached(solution: DiscreteMission, flight: Flight, tolerance: float) -> DiscreteMission:
    """If the flight breaches a path constraint or a bound, split each interval in which it comes near to that."""
    tables = [flight.path_breaches(number)[1].max(axis=1, initial=0.0) for number in range(len(flight.rows))]
    if all(breaches.max() <= tolerance for breaches in tables):
        return solution
    phases = []
    for own, rows, breaches in zip(solution.phases, flight.rows, tables, strict=True):
        pieces = np.ones(own.mesh.count, np.intp)
        pieces[rows.intervals[breaches > tolerance / 2]] = 2
        phases.append(own.split(pieces))
    return replace(solution, phases=phases)


def _breaches(phase: PhaseModel, own: DiscretePhase, scales: Array) -> Array:
    """The worst breach in each interval, on paths that start from each of its points."""
    mesh, count = own.mesh, own.mesh.count
    if not (phase.path.names or np.isfinite(phase.states.bounds).any()):
        return np.zeros(count)
    intervals, place, part = np.indices((count, DEGREE, _CHECKS - 1)).reshape(3, -1)
    since, length = mesh.fractions[place], np.diff(mesh.fractions)[place] * (part + 1) / _CHECKS
    widths, points = (own.span * mesh.shares + np.finfo(float).tiny)[intervals], own.points[intervals]
    states = stepper(phase).steps(
        own.states[mesh.rows[intervals, place]], points, since * widths, widths, length * widths
    )
    controls = unit_directions(phase.controls, bezier(since + length, points))
    table = path_breaches(phase, Rows(since, intervals, states, controls), scales)[1]
    return table.reshape(count, -1).max(axis=1)


def _control_need(phase: PhaseModel, own: DiscretePhase, tolerance: float) -> Array:
    """Into how many pieces each interval should be cut, for its controls to cost the objective less than `tolerance`.

    A smooth control errs by about its jump at the knots, which costs in proportion to the width and to the jump's
    square. A control that leaves a bound, as at a switch, costs in proportion to the square of the width.
    """
    if not phase.controls.size:
        return np.zeros(own.mesh.count)
    scales, shares = control_scales(phase, own.points), own.mesh.shares
    points = own.points / scales
    at_knots = np.pad(np.abs(points[1:, 0] - points[:-1, -1]), ((1, 1), (0, 0)))
    jumps = np.maximum(at_knots[:-1], at_knots[1:])
    lower, upper = phase.controls.bounds / scales
    is_saturated = (np.minimum(points - lower, upper - points) < _AT_BOUND).any(axis=1)
    switches = (is_saturated * np.maximum(np.ptp(points, axis=1), jumps)).max(axis=1)
    smooth = ((~is_saturated * jumps).max(axis=1) ** 2 / len(shares) / tolerance) ** (1 / 6)
    return np.maximum(smooth, shares * np.sqrt(switches / tolerance))
