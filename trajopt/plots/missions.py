"""The panels of a mission of several phases: its path, and each state and control against time."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from trajopt.phases.result import FlownPhase, MissionResult
from trajopt.plots.curves import Panel
from trajopt.plots.style import INK, SERIES, Scale, escape_text, label, name_and_unit, time_scale

_POSITIONS = ("r_km", "r")  # the names under which a vector is drawn as a path
_DASHES = ("-", "--", ":", "-.")


def mission_panels(result: MissionResult) -> dict[str, list[Panel]]:
    """The panels by the names that a user may ask for."""
    phases = {name: flown for name, flown in result.phases.items() if not flown._is_event}
    found: dict[str, list[Panel]] = {}
    for name in _POSITIONS:
        sizes = {flown.states[name].shape[1:] for flown in phases.values() if name in flown.states}
        if sizes in ({(2,)}, {(3,)}) and not found:
            found["plane"] = [Panel(partial(_draw_path, phases=phases, name=name, count=2), large=True)]
            found |= (
                {"3d": [Panel(partial(_draw_path, phases=phases, name=name, count=3), "3d", True)]}
                if (3,) in sizes
                else {}
            )
    is_seconds = all(flown._motion for flown in phases.values())
    time = time_scale(max(abs(flown.t[-1]) for flown in phases.values())) if is_seconds else Scale(1.0, "")
    for name in dict.fromkeys(
        name for part in ("states", "controls") for flown in phases.values() for name in getattr(flown, part)
    ):
        found.setdefault(name, []).append(Panel(partial(_draw_history, phases=phases, name=name, time=time)))
    return found


def _draw_path(axes: Any, phases: Mapping[str, FlownPhase], name: str, count: int) -> None:
    """The phases about the first body, as a change of body starts other axes."""
    bodies = {
        key: flown._motion and flown._motion.gravity["body"] for key, flown in phases.items() if name in flown.states
    }
    for colour, (key, flown) in zip(cycle(SERIES), phases.items(), strict=False):
        if key in bodies and bodies[key] == next(iter(bodies.values())):
            rows = flown.states[name][:, :count]
            axes.plot(*rows.T, color=colour, label=" " + escape_text(key))  # a first "_" would hide the label
            axes.plot(*rows[[0, -1]].T, ".", color=INK)
    unit = name_and_unit(name)[1]
    axes.set(title="Path", **{f"{axis}label": label(axis, unit) for axis in "xyz"[:count]})
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend()


def _draw_history(axes: Any, phases: Mapping[str, FlownPhase], name: str, time: Scale) -> None:
    """Each phase has its colour, and each component of a vector its dashes."""
    for colour, flown in zip(cycle(SERIES), phases.values(), strict=False):
        for table in (flown.states, flown.controls):
            columns = table[name].reshape(len(flown.t), -1).T if name in table else np.zeros((0, 0))
            for dashes, column in zip(cycle(_DASHES), columns, strict=False):
                axes.plot(flown.t / time.size, column, dashes, color=colour)
    axes.set(title=escape_text(name), xlabel=label("time", time.unit), ylabel=name_and_unit(name)[1])
