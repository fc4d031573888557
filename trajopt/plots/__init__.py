"""Pictures of solutions and studies. Matplotlib and Plotly are imported only when one is drawn.

A trajectory is sampled once (`plot_data`) and drawn as panels: of its path (`paths`), of quantities against time
(`histories`, with `curves`), of its `ground_track` and of its `relative` motion. They are arranged on a figure
(`layout`) or on an HTML page (`report`, with `narrative` and `tables`). A mission of several phases has the panels of
`missions`. A `scene` holds what is shown of a path, for `paths` and for the `view` that can be turned.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from os import PathLike
from typing import Any

from trajopt.base.errors import InputError
from trajopt.plots.formats import is_view


def plot(
    solution: Any,
    path: str | PathLike[str] | None = None,
    panels: str | Sequence[str] | None = None,
    **unknown: Any,
) -> Any:
    """Draw every panel that applies to a solution, or those that `panels` names in a list or with commas between.

    The `path` of an HTML file gets the view that can be turned, and the figure is then Plotly's.
    """
    if unknown:
        raise InputError("unknown setting; a plot takes panels", next(iter(unknown)))
    names = panels.split(",") if isinstance(panels, str) else panels
    if path is None or not is_view(path):
        from trajopt.plots.layout import draw_panels

        return draw_panels(solution, names, path)
    if names is not None and [str(name).strip().lower() for name in names] != ["3d"]:
        raise InputError("an HTML view has only the path in three dimensions; a report has every panel", "panels")
    require_plotly()
    from trajopt.plots.view import write_view

    return write_view(solution, path)


def require_plotly() -> None:
    if find_spec("plotly") is None:
        raise InputError('a view needs Plotly: pip install plotly, or in the project\'s folder pip install ".[view]"')
