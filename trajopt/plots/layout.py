"""The panels that a solution can have, and their arrangement on one figure."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any

from matplotlib.figure import Figure

from trajopt.base.errors import InputError, suggest
from trajopt.plots import histories, paths
from trajopt.plots.curves import Panel
from trajopt.plots.ground_track import ground_track
from trajopt.plots.narrative import headline, title_of
from trajopt.plots.plot_data import PlotData
from trajopt.plots.relative import relative
from trajopt.plots.style import escape_text, save, styled
from trajopt.results.result import Result

PANELS: dict[str, Callable[[PlotData], Iterable[Panel]]] = {
    "plane": paths.plane,
    "3d": paths.space,
    "altitude": histories.altitude,
    "track": lambda data: ground_track(data.orbit_rows),
    "relative": relative,
    "elements": histories.elements,
    "mass": histories.mass,
    "throttle": histories.throttle,
    "steering": histories.steering,
    "primer": histories.primer,
    "gap": histories.gap,
    "histories": histories.own_histories,
}
LARGE_INCHES, SMALL_INCHES = (6.0, 5.2), (4.0, 2.5)
_COLUMNS = 3


def panels_of(solution: Any) -> Mapping[str, Callable[[], Iterable[Panel]]]:
    """What makes the panels of each name, for a `Result` or a `MissionResult`."""
    if isinstance(solution, Result):
        data = PlotData.of(solution)
        return {name: partial(make, data) for name, make in PANELS.items()}
    from trajopt.plots.missions import mission_panels

    return {name: panels.copy for name, panels in mission_panels(solution).items()}


def draw_panels(solution: Any, names: Sequence[str] | None, path: str | PathLike[str] | None) -> Figure:
    """Draw the panels named, or every one that applies if `names` is `None`, and save the figure if `path` is given."""
    makers, panels = panels_of(solution), []
    given = (str(name).strip() for name in (makers if names is None else names or [""]))
    for name in dict.fromkeys(name if name in makers else name.lower() for name in given):
        if name not in makers:
            raise InputError(f"unknown panel {name!r:.40}; {suggest(name, makers)}", "panels")
        if not (found := list(makers[name]())) and names is not None:
            available = [other for other, make in makers.items() if list(make())]
            raise InputError(f"this solution has no {name}; choose from {', '.join(available)}", "panels")
        panels += found
    with styled():
        return save(_lay_out(panels, solution), path)


def _lay_out(panels: Sequence[Panel], solution: Result) -> Figure:
    """Put the large panels side by side, and the small ones in a grid under them."""
    large, small = ([panel for panel in panels if panel.large is wanted] for wanted in (True, False))
    columns = 2 if len(small) == 4 else min(len(small), max(_COLUMNS, len(large) + 1)) or 1
    rows = math.ceil(len(small) / columns)
    width = max(LARGE_INCHES[0] * max(len(large), 1), SMALL_INCHES[0] * columns)
    heights = [height for height, group in ((LARGE_INCHES[1], large), (SMALL_INCHES[1] * rows, small)) if group]
    figure = Figure((width, sum(heights) + 0.6), layout="constrained")
    bands = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()
    for group, band, shape in ((large, bands[0], (1, len(large))), (small, bands[-1], (rows, columns))):
        grid = band.add_gridspec(*shape) if group else None
        for place, panel in enumerate(group):
            panel.draw(band.add_subplot(grid[place] if grid else None, projection=panel.projection))
    name = escape_text(title_of(solution))
    separator = ":" if width > 8 else "\n"
    figure.suptitle(f"{name}{separator} {headline(solution)}\n{escape_text(solution.validation)}", size=10.5)
    return figure
