"""The points from which a mission's NLP may start, the most promising first."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from trajopt.base.errors import InputError, NoSolution
from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.phases.flight import Rows
from trajopt.phases.model import EventModel, MissionModel, PhaseModel, unit_directions
from trajopt.phases.result import FlownPhase
from trajopt.phases.scales import input_scales
from trajopt.phases.variables import COST, TIME
from trajopt.solvers.phases.discrete import DiscreteMission
from trajopt.solvers.phases.impulsive_guess import are_short_burns, burn_path, maneuver_guess
from trajopt.solvers.phases.orbital_guess import can_design, designed_path, onwards
from trajopt.solvers.phases.paths import Path, earlier_path, on_mesh
from trajopt.solvers.phases.simulation import (
    Law,
    control_law,
    default_controls,
    expected_duration,
    guessed_tables,
    interpolated,
    simulate,
)

Kind = Literal[
    "an earlier solution", "impulses", "a low-thrust design", "a flight", "flights from both ends", "a straight line"
]

_STRETCHES = (1.0, 2.0, 0.5, 4.0, 1.4, 0.7)  # of the durations that are free
_HORIZON = 30.0  # in expected durations, for which a phase with no greatest one is flown in search of its arrival
_MOSTLY = 0.8  # of a phase's states: with more than this fixed at its end, it can be flown backwards from there
_TILT = 0.1  # radians, of a guessed direction out of the plane
_LINE_ROWS = 65


class Guess(NamedTuple):
    words: str  # how it was made
    is_near: bool  # whether it is taken to be near an optimum
    discrete: DiscreteMission


def guesses(
    model: MissionModel, intervals: int | Mapping[str, int] | None, earlier: Mapping[str, FlownPhase] | None
) -> Iterator[Guess]:
    """Each guess that differs from those before it. They are made only as they are asked for."""
    numbers = [n for n, step in enumerate(model.steps) if isinstance(step, PhaseModel)]
    kinds: list[Kind] = ["a flight", "flights from both ends", "a straight line"]
    if any(_far_end(model, n) is not None for n in numbers) and all(phase.item.guess is None for phase in model.phases):
        kinds = ["flights from both ends", "a flight", "a straight line"]
    recipes: list[tuple[Kind, float]] = [("an earlier solution", 1.0)] if earlier else []
    if any(can_design(model, n) for n in numbers):
        recipes += [("impulses", 1.0)] if are_short_burns(model) else []
        recipes.append(("a low-thrust design", 1.0))
    if earlier and not earlier.keys() & {phase.name for phase in model.phases}:
        raise InputError(f"has none of this mission's phases, but {', '.join(earlier)}", "guess")
    seen: list[Array] = []
    for kind, stretch in recipes + [(kind, stretch) for stretch in _STRETCHES for kind in kinds]:
        try:
            guess = _Builder(model, kind, stretch, earlier).made(intervals)
        except NoSolution:  # of the low-thrust design
            continue
        mark = np.concatenate([phase.states.mean(axis=0) for phase in guess.phases])
        if not any(np.allclose(mark, other, rtol=1e-3, equal_nan=True) for other in seen):
            seen.append(mark)
            words = kind if stretch == 1 else f"{kind}, {stretch:g} times as long"
            yield Guess(words, (kind, stretch) in recipes, guess)


@dataclass
class _Builder:
    """One guess in the making. It follows the steps in order, and each begins where the last one ended."""

    model: MissionModel
    kind: Kind
    stretch: float
    earlier: Mapping[str, FlownPhase] | None
    ends: list[Array] = field(default_factory=list)
    events: list[Array] = field(default_factory=list)
    coast: float | None = None  # for how long a designed transfer goes on without thrust

    def made(self, intervals: int | Mapping[str, int] | None) -> DiscreteMission:
        model, phases = self.model, []
        self.ends.append(self._departure())
        for number, step in enumerate(model.steps):
            if isinstance(step, PhaseModel):
                count = intervals.get(step.name) if isinstance(intervals, Mapping) else intervals
                phases.append(on_mesh(step, self._path(number, step), count))
                self.ends.append(self.ends[-1].copy())
                self.ends[-1][step.index] = phases[-1].states[-1]
            else:
                designed, coast = maneuver_guess(model, number, self.ends[-1])
                self.events.append(self._event_controls(step, designed))
                self.coast = coast or self.coast
                self.ends.append(step.change(self.ends[-1], self.events[-1]).full().ravel())
        return DiscreteMission(model, np.array(self.ends), phases, self.events).with_unit_directions()

    def _known(self, name: str | None) -> Any:
        """The earlier solution's phase or event of this name, if this guess is made from that."""
        return self.earlier.get(name) if self.earlier and name and self.kind == "an earlier solution" else None

    def _departure(self) -> Array:
        lower, upper, values = self.model.departure.copy()
        if flown := self._known(self.model.steps[0].name):
            for name, at in self.model.states.slices.items():
                if name in flown.initial and np.size(flown.initial[name]) == at.stop - at.start:
                    values[at] = flown.initial[name]
        return np.clip(values, lower, upper)

    def _event_controls(self, event: EventModel, designed: Mapping[str, Any]) -> Array:
        """An event's controls: the earlier solution's, or else the designed ones, or else the user's guess."""
        values, layout = default_controls(event.controls), event.controls
        given = {**getattr(event.item, "guess", {}), **designed}
        if flown := self._known(event.name):
            given |= {name: rows[0] for name, rows in flown.controls.items() if name in layout.variables}
        for name, value in given.items():
            values[layout.slices[name]] = layout.numbers(name, value, "the guess")
        return np.clip(unit_directions(layout, values), *layout.bounds)

    def _path(self, number: int, phase: PhaseModel) -> Path:
        """A path through one phase, of this guess's kind where that applies, and otherwise a flight."""
        start = self.ends[-1][phase.index]
        least, most, given = phase.duration
        if flown := self._known(phase.name):
            return earlier_path(phase, start, flown)
        if self.kind == "impulses" and can_design(self.model, number):
            path, self.coast = burn_path(self.model, number, self.ends[-1])
            return path
        if self.kind == "a low-thrust design" and can_design(self.model, number):
            path, self.coast = designed_path(self.model, number, start)
            return path
        given = given or self.coast
        self.coast = None
        fixed = _fixed_at_end(self.model, number)
        if TIME in fixed:
            least = most = given = max(float(fixed[TIME][0] - start[-1]), least)
        duration = float(np.clip(self.stretch * (given or expected_duration(phase, start)), least, most))
        law = control_law(phase, start[-1], duration, _TILT if _has_to_tilt(self.model, number) else 0.0)
        far_end = _far_end(self.model, number)
        if self.kind == "a straight line":
            return _with_tables(phase, _line(phase, start, law, duration, fixed))
        if self.kind == "flights from both ends" and far_end is not None:
            return _with_tables(phase, _joined(phase, start, far_end, law, duration))
        is_last = all(isinstance(step, EventModel) for step in self.model.steps[number + 1 :])
        if given is None and least < most and self.stretch == 1 and is_last and self.model.conditions:
            rows = simulate(phase, start, law, duration, min(most, _HORIZON * duration))
            rows = rows.first(1 + self._nearest_approach(phase, rows, start[-1] + duration))
        else:
            rows = simulate(phase, start, law, duration)
        path = Path(rows.states, rows.controls)
        if (lasted := path.states[-1, -1] - start[-1]) < least or not lasted:  # so it waits where it got to
            path = Path(*(np.vstack([table, table[-1:]]) for table in path))
            path.states[-1, -1] = start[-1] + (least or duration)
        return _with_tables(phase, path)

    def _nearest_approach(self, phase: PhaseModel, rows: Rows, expected_t: float) -> int:
        """The row of the last phase at which the conditions of arrival are best met, unless it only leaves them."""
        model, count, times = self.model, len(rows.states), rows.states[:, -1]
        later = np.tile(self.ends[-1], (count, 1))
        later[:, phase.index] = rows.states
        ends, controls = [np.tile(np.ravel(self.ends), (count, 1)), later], list(self.events)
        targets = np.zeros((1, model.states.size))
        for event in model.events[len(controls) :]:
            controls.append(self._event_controls(event, {}))
            ends.append(evaluate(event.change, ends[-1], np.tile(controls[-1], (count, 1)))[0])
            for name, value in event.fixed.items():
                targets[0, model.states.slices[name]] = value
        inputs = np.hstack(ends), np.tile(np.concatenate([np.zeros(0), *controls]), (count, 1))
        scales = np.tile(model.states.scales(np.vstack([later[times <= expected_t], targets])), len(model.steps) + 1)
        sizes = model.limits.scales_at([(inputs[0][0], inputs[1][0])], input_scales(model, scales, controls))
        misses = np.linalg.norm(model.limits.breaches(evaluate(model.limits.function, *inputs)[0], sizes), axis=1)
        first, expected = np.searchsorted(times, [times[0] + phase.duration[0], expected_t]).clip(max=count - 1)
        nearest = np.argmin(misses[first:])
        return int(first + nearest if nearest else max(expected, first))


def _has_to_tilt(model: MissionModel, number: int) -> bool:
    """Whether a phase leads to an inclination with a free node, which has no derivative on a path in the equator."""
    steps = onwards(model, number)
    return bool(steps and steps[-1].item.orbit.i_deg and steps[-1].item.orbit.raan_deg is None)


def _fixed_at_end(model: MissionModel, number: int) -> Mapping[str, Array]:
    """Those of a phase's states whose values the next step demands."""
    phase: Any = model.steps[number]
    fixed = getattr(model.steps[min(number + 1, len(model.steps) - 1)], "fixed", {})
    return {name: value for name, value in fixed.items() if name in phase.states.variables}


def _far_end(model: MissionModel, number: int) -> Array | None:
    """The states at the end of a phase, with NaN for any that is free, if most of them are fixed."""
    phase: Any = model.steps[number]
    end = np.full(phase.states.size, np.nan)
    for name, value in _fixed_at_end(model, number).items():
        end[phase.states.slices[name]] = value
    own = end[phase.states.index(phase.states.variables.keys() - {TIME, COST})]
    return end if np.isfinite(own).mean() > _MOSTLY else None


def _joined(phase: PhaseModel, start: Array, end: Array, law: Law, duration: float) -> Path:
    """Half of the phase flown forwards, and half backwards from its end. The optimiser closes the gap."""
    ahead = simulate(phase, start, law, duration / 2)
    end = np.clip(np.where(np.isnan(end), 2 * ahead.states[-1] - start, end), *phase.states.bounds)
    end[-1] = start[-1] + duration
    back = simulate(phase, end, law, -duration / 2)
    path = Path(np.vstack([ahead.states, back.states[::-1]]), np.vstack([ahead.controls, back.controls[::-1]]))
    path.states[:, -1] = np.maximum.accumulate(path.states[:, -1])
    return path


def _line(phase: PhaseModel, start: Array, law: Law, duration: float, fixed: Mapping[str, Array]) -> Path:
    """From the start to whatever the end has to be. The other states stay as they are."""
    end = start.copy()
    for name, value in fixed.items():
        end[phase.states.slices[name]] = value
    end[-1] = start[-1] + duration
    states = np.linspace(start, end, _LINE_ROWS)
    return Path(states, np.array([law(state) for state in states]))


def _with_tables(phase: PhaseModel, path: Path) -> Path:
    """Put in the states that the user has guessed."""
    states, times = path.states.copy(), path.states[:, -1]
    for name, rows in guessed_tables(phase).items():
        if name in phase.states.variables and name != TIME:
            states[:, phase.states.slices[name]] = interpolated(rows, (times - times[0]) / (times[-1] - times[0]))
    return path._replace(states=states)
