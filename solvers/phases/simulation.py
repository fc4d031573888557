"""Flying a phase under the user's guess of its controls, to have states that keep its dynamics."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from trajopt.base import progress
from trajopt.base.maths import Array
from trajopt.phases.flight import Rows, sampled_rows
from trajopt.phases.hooks import call
from trajopt.phases.model import CONTROL_POINTS, PhaseModel, Steering
from trajopt.phases.stepping import next_length, stepper
from trajopt.phases.variables import Layout, within

Law = Callable[[Array], Array]  # from a phase's states to its controls

_TOLERANCE = 1e-6  # of each step, over the greatest size so far of each state
_MIN_STEPS = 16  # in the expected duration, as the law is sampled once in each
_MAX_STEPS = 20_000
_STALLED = 1e-9  # of the expected duration: a step so short ends the flight
_MAX_GROWTH = 1e6  # of a state over its first size, or over 1; past it the flight has run away


def default_controls(layout: Layout) -> Array:
    """Each control between its bounds, and each direction along its second axis, which in RTN is the track."""
    values = within(*layout.bounds)
    for at in layout.directions:
        values[min(at.start + 1, at.stop - 1)] = 1.0
    return values


def guessed_tables(phase: PhaseModel) -> dict[str, Array]:
    """The values in a phase's guess by name, each as rows at even steps through the phase."""
    given = phase.item.guess
    if given is None or callable(given):
        return {}
    layout = Layout({**phase.states.variables, **phase.controls.variables}, "state or control")
    layout.check_names(given, what := f"the guess of the phase {phase.name!r}")
    return {name: layout.rows(name, value, what) for name, value in given.items()}


def interpolated(rows: Array, shares: Any) -> Array:
    """Rows at even steps from 0 to 1, at other shares of that range."""
    return np.stack([np.interp(shares, np.linspace(0, 1, len(rows)), column) for column in rows.T], axis=-1)


def control_law(phase: PhaseModel, start_t: float, duration: float, tilt: float = 0.0) -> Law:
    """The phase's guess as a law. Its tables span this duration. A direction with no guess has a `tilt` along z."""
    layout, given, default = phase.controls, phase.item.guess, default_controls(phase.controls)
    for at in layout.directions:
        if at.stop - at.start == 3:
            default[at][1:] = math.cos(tilt), math.sin(tilt)
    tables = {name: rows for name, rows in guessed_tables(phase).items() if name in layout.variables}
    what = f"the guess of the phase {phase.name!r}"

    def law(state: Array) -> Array:
        controls = default.copy()
        if callable(given):
            values: Mapping[str, Any] = call(what, given, state[-1], phase.states.unpack(state))
            layout.check_names(values, f"what {what} returns")
        else:
            values = {name: interpolated(rows, (state[-1] - start_t) / duration) for name, rows in tables.items()}
        for name, value in values.items():
            controls[layout.slices[name]] = layout.numbers(name, value, what)
        return np.clip(controls, *layout.bounds)

    return law


def expected_duration(phase: PhaseModel, start: Array) -> float:
    """Between the bounds or, without a greatest, the time in which the states change by their size."""
    least, most, _ = phase.duration
    if most < math.inf:
        return math.sqrt(least * most) or most / 2
    if phase.time_scale:
        return least + math.pi * float(phase.time_scale(start))
    rates = phase.rates(start, control_law(phase, start[-1], 1.0)(start)).full().ravel()
    pace = np.nan_to_num(np.abs(rates / phase.states.scales(start[None]))[:-1], posinf=0.0).max()
    return max(2 * least, 1 / pace if pace else 1.0)


def simulate(phase: PhaseModel, start: Array, law: Law, duration: float, longest: float = 0.0) -> Rows:
    """Fly for a duration, or on to the `longest`. The flight ends early where it leaves the bounds of its states.

    A negative duration flies backwards.
    """
    states, points, lengths = [start], [], []
    lower, upper = phase.states.bounds
    sign = np.sign(duration)
    duration, longest = abs(duration), max(abs(duration), longest)
    groups = np.repeat(np.arange(len(phase.states.slices)), [v.size for v in phase.states.variables.values()])
    step = duration
    sizes = np.zeros(len(phase.states.slices))  # the greatest so far of each variable, whose components form a group
    np.fmax.at(sizes, groups, np.abs(start))
    greatest = _MAX_GROWTH * np.maximum(sizes.max(), 1.0)
    while (flown := abs(states[-1][-1] - start[-1])) < longest * (1 - 1e-4) and len(states) < _MAX_STEPS:
        step = min(step, max(duration, flown) / _MIN_STEPS, longest - flown)
        held = np.tile(law(states[-1]), (CONTROL_POINTS, 1))
        length = sign * step / (float(phase.time_scale(states[-1])) if phase.time_scale else 1.0)
        end, errors = stepper(phase).step(states[-1], held, 0.0, 1.0, length)
        np.fmax.at(tried := sizes.copy(), groups, np.abs(end))
        with np.errstate(invalid="ignore"):
            error = np.abs(errors / (tried[groups] + 1e-100)).max() / _TOLERANCE
        if error <= 1:
            states.append(end)
            points.append(held)
            lengths.append(length)
            sizes = tried
            if (end < lower).any() or (end > upper).any() or sizes.max() > greatest:
                break
        if not (step := step * next_length(error)) > _STALLED * duration:
            break
        progress.check()
    steering = Steering(
        np.append(0.0, np.cumsum(lengths)), np.array(points or [np.tile(law(start), (CONTROL_POINTS, 1))])
    )
    clocks = np.column_stack([np.zeros(len(lengths)), lengths])
    rows = sampled_rows(phase, steering, np.array(states), np.arange(len(lengths)), clocks)
    is_outside = ((rows.states < lower) | (rows.states > upper))[1:].any(axis=1)
    return rows.first(1 + int(np.argmax(is_outside))) if is_outside.any() else rows
