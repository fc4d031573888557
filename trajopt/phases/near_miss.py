"""Why a mission's flight, or the nearest that the optimiser came, fails its limits, in the user's units."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.base.wording import Finding, failure_text, figure, listed, outside_bounds
from trajopt.phases.events import Arrive
from trajopt.phases.model import Limits, MissionModel, PhaseModel
from trajopt.phases.orbit_conditions import is_point
from trajopt.phases.orbital import setting_of
from trajopt.propagation.trajectory import Sample
from trajopt.results.near_miss import end_findings

Inputs = tuple[Array, Array]  # the joined ends and the events' controls, as the model's functions take them
Table = tuple[Array, Array]  # a phase's states and controls, with a row for each time


def account(
    model: MissionModel, inputs: Inputs, tables: Sequence[Table], faults: Mapping[str, float], tolerance: float
) -> str:
    """The verdict on a flight whose validation has these faults."""
    found: dict[str, Finding] = {}
    for phase, (states, controls) in zip(model.phases, tables, strict=True):
        found |= {f"{name} in {phase.name}": one for name, one in path_findings(phase, states, controls).items()}
        name = f"the duration of {phase.name}"
        found[name] = outside_bounds(name, states[-1, -1] - states[0, -1], *phase.duration[:2])
    findings = []
    for name, size in faults.items():
        own = [found[name]] if name in found else limit_findings(model, inputs, name, tolerance)
        findings += [(one, size) for one in own or [Finding(f"it misses {name} by {size:.2g}, as a relative error")]]
    return failure_text(findings, tolerance, f"It has {figures(model, inputs)}")


def figures(model: MissionModel, inputs: Inputs) -> str:
    """The objective, and the duration of each phase."""
    durations = (f"a duration of {figure(taken)} in {phase.name}" for phase, taken in phase_durations(model, inputs))
    return listed([f"an objective of {float(model.objective(*inputs)):.6g}", *durations])


def phase_durations(model: MissionModel, inputs: Inputs) -> list[tuple[PhaseModel, float]]:
    taken = np.diff(inputs[0].reshape(-1, model.states.size)[:, model.time]).tolist()
    return [(step, time) for step, time in zip(model.steps, taken, strict=True) if isinstance(step, PhaseModel)]


def limit_findings(model: MissionModel, inputs: Inputs, name: str, least: float) -> list[Finding]:
    """The findings on one of the limits at the ends. An orbit's are its elements that miss by more than `least`."""
    limits = model.limits
    if name not in limits.names:
        return []
    is_condition = limits.names.index(name) < model.conditions
    if is_condition and name.partition(" ")[0] not in model.states.variables:
        return list(_orbit_findings(model, inputs, least))
    label = f"{name} at arrival" if is_condition and " " not in name else name
    return [_finding(limits, limits.function(*inputs).full().T, name, label)]


def path_findings(phase: PhaseModel, states: Array, controls: Array) -> dict[str, Finding]:
    """The worst value of each path constraint and of each bounded variable, under the names that validation gives."""
    found = {}
    if phase.path.names:
        values = evaluate(phase.path.function, states, controls)[0]
        found = {name: _finding(phase.path, values, name, f"{name} in {phase.name}") for name in phase.path.names}
    for layout, table in ((phase.states, states), (phase.controls, controls)):
        for name, at in layout.slices.items():
            found[f"the bounds of {name}"] = outside_bounds(
                f"{name} in {phase.name}", table[:, at], *layout.bounds[:, at]
            )
    return found


def _finding(limits: Limits, values: Array, name: str, label: str) -> Finding:
    columns = [own == name for own in limits.names]
    return outside_bounds(label, values[:, columns], limits.lower[columns], limits.upper[columns])


def _orbit_findings(model: MissionModel, inputs: Inputs, least: float) -> Iterator[Finding]:
    dynamics, ends = model.phases[0].item.dynamics, inputs[0].reshape(-1, model.states.size)
    for step, end in zip(model.steps, ends[1:], strict=True):
        if isinstance(step, PhaseModel):
            dynamics = step.item.dynamics
        elif isinstance(step.item, Arrive) and (orbit := step.item.orbit) is not None:
            x = model.states.unpack(end)
            sample = Sample(x.t, x.r_km, x.v_km_s, np.nan, np.zeros(3), 0.0)
            yield from end_findings(setting_of(dynamics, target=orbit), sample, is_point(orbit), least)
