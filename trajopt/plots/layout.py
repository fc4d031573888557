"""The panels that a solution can have, and their arrangement on one figure."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from os import PathLike

from matplotlib.figure import Figure

from trajopt.base.errors import InputError, suggest
from trajopt.plots import histories, paths
from trajopt.plots.curves import Panel
from trajopt.plots.plot_data import PlotData
from trajopt.plots.style import duration, escape_text, save, styled
from trajopt.results.result import Result

PANELS: dict[str, Callable[[PlotData], Iterable[Panel]]] = {
    "plane": lambda data: [Panel(partial(paths.draw_plane, data=data), large=True)],
    "3d": lambda data: [Panel(partial(paths.draw_space, data=data), "3d", large=True)],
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


def draw_panels(solution: Result, names: Sequence[str] | None, path: str | PathLike[str] | None) -> Figure:
    """Draw the panels named, or every one that applies if `names` is `None`, and save the figure if `path` is given."""
    chosen = list(dict.fromkeys(str(name).strip().lower() for name in (PANELS if names is None else names)))
    for name in chosen or [""]:
        if name not in PANELS:
            raise InputError(f"unknown panel {name!r:.40}; {suggest(name, PANELS)}", "panels")
    data, panels = PlotData.of(solution), []
    for name in chosen:
        if not (found := list(PANELS[name](data))) and names is not None:
            available = [other for other, make in PANELS.items() if list(make(data))]
            raise InputError(f"this solution has no {name}; choose from {', '.join(available)}", "panels")
        panels += found
    with styled():
        return save(_lay_out(panels, solution), path)


def headline(solution: Result) -> str:
    """The Δv, the time of flight and the propellant, on one line."""
    summary = solution.summary
    figures = f"Δv {summary['delta_v_km_s']:.5g} km/s in {duration(summary['time_of_flight_s'])}"
    return figures + (f", {summary['propellant_kg']:.5g} kg of propellant" if "propellant_kg" in summary else "")


def _lay_out(panels: Sequence[Panel], solution: Result) -> Figure:
    """Put the large panels side by side, and the small ones in a grid under them."""
    large, small = ([panel for panel in panels if panel.large is wanted] for wanted in (True, False))
    columns = 2 if len(small) == 4 else min(len(small), _COLUMNS) or 1
    rows = math.ceil(len(small) / columns)
    width = max(LARGE_INCHES[0] * max(len(large), 1), SMALL_INCHES[0] * columns)
    heights = [height for height, group in ((LARGE_INCHES[1], large), (SMALL_INCHES[1] * rows, small)) if group]
    figure = Figure((width, sum(heights) + 0.6), layout="constrained")
    bands = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()
    for group, band, shape in ((large, bands[0], (1, len(large))), (small, bands[-1], (rows, columns))):
        grid = band.add_gridspec(*shape) if group else None
        for place, panel in enumerate(group):
            panel.draw(band.add_subplot(grid[place] if grid else None, projection=panel.projection))
    name = escape_text(f"{solution.problem.name} by {solution.method}")
    separator = ":" if width > 8 else "\n"
    figure.suptitle(f"{name}{separator} {headline(solution)}\n{escape_text(solution.validation)}", size=10.5)
    return figure
