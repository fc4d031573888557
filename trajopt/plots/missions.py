"""The panels of a mission of several phases: its path, its altitude and ground track, and each state and control."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from trajopt.base.maths import Array
from trajopt.phases.result import FlownPhase, MissionResult
from trajopt.plots.curves import Panel
from trajopt.plots.ground_track import ground_track
from trajopt.plots.mission_scene import mission_rows, path_phases, phase_colours
from trajopt.plots.quantities import Scale, length_scale, name_and_unit, scale_for
from trajopt.plots.style import INK, escape_text, label

_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")


def mission_panels(result: MissionResult) -> dict[str, list[Panel]]:
    """The panels by the names that a user may ask for. A state or a control keeps its name to itself."""
    colours = phase_colours(result)
    phases = {name: result.phases[name] for name in colours}
    is_seconds = all(flown._motion for flown in phases.values())
    time = scale_for(max(abs(flown.t[-1]) for flown in phases.values()), "s") if is_seconds else Scale(1.0, "")
    history = partial(_draw_history, phases=phases, colours=colours, time=time)
    columns: dict[str, dict[str, Array]] = {}
    for part in ("states", "controls"):
        for key, flown in phases.items():
            for name, rows in getattr(flown, part).items():
                columns.setdefault(name, {})[key] = rows
    found: dict[str, list[Panel]] = {}
    position, drawn = path_phases(result)
    if drawn:
        path = partial(_draw_path, phases=drawn, colours=colours, name=position)
        found["plane"] = [Panel(partial(path, count=2), large=True)]
        if next(iter(drawn.values())).states[position].shape[1] == 3:
            found["3d"] = [Panel(partial(path, count=3), "3d", True)]
    if orbit := mission_rows(result):
        heights = {key: orbit.height(flown.states["r_km"])[2] for key, flown in drawn.items()}
        own = {"altitude": [Panel(partial(history, title=orbit.height()[0], unit="km", values=heights))]}
        own["track"] = list(ground_track(orbit))
        found |= {name: panels for name, panels in own.items() if name not in columns}
    for name, values in columns.items():
        draw = partial(history, title=name, unit=name_and_unit(name)[1], values=values)
        found.setdefault(name, []).append(Panel(draw))
    return found


def _draw_path(axes: Any, phases: Mapping[str, FlownPhase], colours: Mapping[str, str], name: str, count: int) -> None:
    scale = _scale({key: flown.states[name] for key, flown in phases.items()}, name_and_unit(name)[1])
    for key, flown in phases.items():
        rows = flown.states[name][:, :count] / scale.size
        axes.plot(*rows.T, color=colours[key], label=" " + escape_text(key))  # a first "_" would hide the label
        axes.plot(*rows[[0, -1]].T, ".", color=INK)
    axes.set(title="Path", **{f"{axis}label": label(axis, scale.unit) for axis in "xyz"[:count]})
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend()


def _draw_history(
    axes: Any,
    phases: Mapping[str, FlownPhase],
    colours: Mapping[str, str],
    time: Scale,
    title: str,
    unit: str,
    values: Mapping[str, Array],
) -> None:
    """Each phase has its colour, and each component of a vector its dashes."""
    scale = _scale(values, unit)
    for key, rows in values.items():
        for dashes, column in zip(cycle(_DASHES), rows.reshape(len(rows), -1).T, strict=False):
            axes.plot(phases[key].t / time.size, column / scale.size, dashes, color=colours[key])
    if 1 < (size := next(iter(values.values()))[0].size) <= len(_DASHES):
        keys = [Line2D([], [], color=INK, linestyle=dashes) for dashes in _DASHES[:size]]
        axes.legend(keys, [f"[{place}]" for place in range(size)], ncols=size)
    axes.set(title=escape_text(title), xlabel=label("time", time.unit), ylabel=scale.unit)


def _scale(values: Mapping[str, Array], unit: str) -> Scale:
    largest = max(float(np.abs(rows).max()) for rows in values.values())
    return length_scale(largest) if unit == "km" else scale_for(largest, unit)
