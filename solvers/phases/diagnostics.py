"""Why a mission cannot be solved from a guess, in the names that the user gave."""

from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np

from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.base.wording import Finding, faults_text, listed, outside_bounds
from trajopt.phases.model import MissionModel, PhaseModel
from trajopt.phases.near_miss import figures, limit_findings, phase_durations
from trajopt.phases.variables import COST, Layout
from trajopt.solvers.phases.discrete import MAX_INTERVALS, DiscreteMission

_ROOT = (
    "as a norm or a square root has at 0. Write sqrt(sumsqr(x) + 1e-12), or make a thrust a Scalar times a Direction"
)
_GUESS = "A `guess` of the controls or of the duration may help, or more `options.intervals`."
_AT_BOUND = 2e-3  # share of a bound within which a relaxed solution lies on it, since the barrier keeps it off


class OutOfReach(NoSolution):
    """The nearest that the optimiser came to the limits at the ends still breaches some."""

    def __init__(self, nearest: DiscreteMission, slacks: Array) -> None:
        model, worst = nearest.model, np.argsort(-slacks)
        self.miss = float(slacks.max())
        least = self.miss / 100  # a smaller slack is not worth naming
        missed: dict[str, float] = {}
        for row in worst[slacks[worst] > least]:
            missed.setdefault(model.limits.names[row], slacks[row])
        self.limit = next(iter(missed))  # the one that is missed most
        findings = []
        for name, size in missed.items():
            found = limit_findings(model, nearest.inputs, name, least)
            findings += found or [Finding(f"it misses {name} by {size:.2g}, as a relative error")]
        sentences = [faults_text(findings), f"It has {figures(model, nearest.inputs)}"]
        sentences += [f"It is held back by {held}"] if (held := listed(_bounds_reached(nearest))) else []
        super().__init__(". ".join(sentences))


def failure(model: MissionModel, errors: Sequence[Exception]) -> Exception:
    """The one error that stands for those of every guess."""
    if all(isinstance(error, InputError) for error in errors):
        return errors[0]
    if broken := faults_text(_broken_at_departure(model)):
        return NoSolution(f"a limit is already broken at departure: {broken}. Relax it, or change the Depart")
    if near := [error for error in errors if isinstance(error, OutOfReach)]:
        nearest = min(near, key=lambda error: error.miss)
        reason = f"At its nearest, {nearest}. Relax a limit. If none is too tight, a"
    else:
        reason = f"From the first, {errors[0]}. A"
    corners = [f" With every control at 0, {what} has an infinite derivative, {_ROOT}." for what in _corners(model)]
    return NoSolution(f"no trajectory was found from {len(errors)} guesses. {reason}{_GUESS[1:]}{''.join(corners[:1])}")


def check_size(guess: DiscreteMission) -> None:
    if guess.intervals > MAX_INTERVALS:
        raise NoSolution(f"the mesh needs {guess.intervals:,} intervals, and the limit is {MAX_INTERVALS:,}")


def check_finite(guess: DiscreteMission) -> None:
    """Raise `InputError` if an event makes a state that is not a number."""
    model = guess.model
    for step, end in zip(model.steps, guess.ends[1:], strict=True):
        if not np.isfinite(end).all():
            name = _names(model.states)[int(np.argmin(np.isfinite(end)))]
            raise InputError(f"at the guess, {name} is not a number after {step.name or 'a Jump'!r}")


def check_derivatives(guess: DiscreteMission) -> None:
    """Raise `InputError` if any of the user's functions, or one of its first two derivatives, is not finite."""
    model = guess.model
    for phase, own in zip(model.phases, guess.phases, strict=True):
        inputs = _names(phase.states) + _names(phase.controls)
        for function, outputs in _functions(phase):
            if found := _fault(function, outputs, inputs, own.states[1:], own.controls[1:]):
                raise InputError(
                    f"at the guess, at t = {own.states[1 + found[0], -1]:.6g} in the phase {phase.name!r}, {found[1]}"
                )
    inputs = _names(model.states) * len(guess.ends) + [
        name for event in model.events for name in _names(event.controls)
    ]
    for function, outputs in ((model.objective, ["the objective"]), (model.limits.function, model.limits.names)):
        if found := _fault(function, outputs, inputs, *(values[None] for values in guess.inputs)):
            raise InputError(f"at the guess, {found[1]}")
    events = [
        (step, end) for step, end in zip(model.steps, guess.ends, strict=False) if not isinstance(step, PhaseModel)
    ]
    for (event, before), controls in zip(events, guess.events, strict=True):
        inputs = _names(model.states) + _names(event.controls)
        if found := _fault(event.change, _names(model.states), inputs, before[None], controls[None]):
            raise InputError(f"at the guess, in {event.name or 'a Jump'!r}, {found[1]}")


def _bounds_reached(nearest: DiscreteMission) -> Iterator[str]:
    """What lies on a bound other than 0. The controls of a phase are left out, as they usually do anyway."""
    columns: list[tuple[str, Any, float, float]] = []
    for event, values in zip(nearest.model.events, nearest.events, strict=True):
        names = [f"{name} of {event.name or 'a jump'}" for name in _names(event.controls)]
        columns += zip(names, values, *event.controls.bounds, strict=True)
    for (phase, duration), own in zip(phase_durations(nearest.model, nearest.inputs), nearest.phases, strict=True):
        columns.append((f"the duration of {phase.name}", duration, *phase.duration[:2]))
        names = [f"{name} in {phase.name}" for name in _names(phase.states)]
        columns += zip(names, own.states.T, *phase.states.bounds, strict=True)
        if phase.path.names:
            table = evaluate(phase.path.function, own.states[1:], own.controls[1:])[0]
            names = [f"{name} in {phase.name}" for name in phase.path.names]
            columns += zip(names, table.T, phase.path.lower, phase.path.upper, strict=True)
    for name, values, *bounds in columns:
        near = (bound for bound in bounds if np.abs(values - bound).min() < _AT_BOUND * abs(bound) < np.inf)
        yield from (f"{name} ({bound:.10g})" for bound in near)


def _broken_at_departure(model: MissionModel) -> Iterator[Finding]:
    """The path constraints of a first phase that depend on nothing but the fixed states, and that those break."""
    if not isinstance(phase := model.steps[0], PhaseModel) or not phase.path.names:
        return
    path = phase.path
    lower, upper, start = model.departure[:, phase.index]
    is_fixed = ~path.pattern(0)[:, lower < upper].any(axis=1) & ~path.pattern(1).any(axis=1)
    values = path.function(start, np.zeros(phase.controls.size)).full().ravel()
    inside = np.clip(values, path.lower, path.upper)
    for row in np.flatnonzero(is_fixed & np.isfinite(values) & ~np.isclose(values, inside)).tolist():
        yield outside_bounds(f"{path.names[row]} in {phase.name}", values[row], path.lower[row], path.upper[row])


def _functions(phase: PhaseModel) -> list[tuple[ca.Function, Sequence[str]]]:
    """The rates and the path constraints of a phase, each with the user's words for its rows."""
    title = type(phase.item.dynamics).__name__
    rates = [
        f"{title}.running_cost" if name == COST else f"the rate of {name} in {title}.rates"
        for name in _names(phase.states)
    ]
    return [
        (phase.rates, rates),
        (phase.path.function, [f"{name} in {title}.path_constraints" for name in phase.path.names]),
    ]


def _fault(
    function: ca.Function, outputs: Sequence[str], inputs: Sequence[str], *rows: Array
) -> tuple[int, str] | None:
    """The first row at which a function is at fault, and the words for that."""
    symbols = function.sx_in()
    joined, values = ca.vertcat(*symbols), function.call(symbols)[0]
    for name, value in zip(outputs, ca.vertsplit(values) if outputs else (), strict=True):
        hessian, gradient = ca.hessian(value, joined)
        checked = [ca.densify(part) for part in (value, gradient, ca.sum2(hessian))]
        for order, table in enumerate(evaluate(ca.Function("checked", symbols, checked), *rows)):
            for row, column in np.argwhere(~np.isfinite(table))[:1]:
                if not order:
                    return row, f"{name} is not a number, as after a division by 0. Give a `guess` that avoids it"
                return row, f"{name} has an infinite derivative in {inputs[column]}, {_ROOT}"
    return None


def _corners(model: MissionModel) -> Iterator[str]:
    """Each of the user's functions that is smooth in a free control at 1, but not at 0, where an optimum may lie."""
    for phase in model.phases:
        if phase.controls.directions:
            continue
        states, controls = phase.rates.sx_in()
        lower, upper = phase.controls.bounds
        start = model.departure[2, phase.index]
        state = np.where(start == 0, 1.0, start)
        for function, outputs in _functions(phase):
            jacobian = ca.Function("jacobian", [states, controls], [ca.jacobian(function(states, controls), controls)])
            at_zero, beside = (
                np.isfinite(jacobian(state, np.clip(size, lower, upper)).full()).all(axis=1) for size in (0, 1)
            )
            yield from (outputs[row] for row in np.flatnonzero(beside & ~at_zero).tolist())


def _names(layout: Layout) -> list[str]:
    """The name of the variable at each place in a vector."""
    return [name for name, variable in layout.variables.items() for _ in range(variable.size)]
