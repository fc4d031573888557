"""Pictures of solutions and studies. Matplotlib is imported only when one is drawn.

A trajectory is sampled once (`plot_data`) and drawn as panels of its path (`paths`) and of quantities against time
(`histories`, with `curves`). They are arranged on a figure (`layout`) or on an HTML page (`report`). A mission
of several phases has the panels of `missions`.
"""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from trajopt.base.errors import InputError
from trajopt.plots.formats import picture_format

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    solution: Any,
    path: str | PathLike[str] | None = None,
    panels: str | Sequence[str] | None = None,
    **unknown: Any,
) -> Figure:
    """Draw every panel that applies to a solution, or those that `panels` names in a list or with commas between."""
    if unknown:
        raise InputError("unknown setting; a plot takes panels", next(iter(unknown)))
    if path is not None:
        picture_format(path)
    from trajopt.plots.layout import draw_panels

    return draw_panels(solution, panels.split(",") if isinstance(panels, str) else panels, path)
