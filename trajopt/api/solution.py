"""The public `Solution`: a result, with the methods that save, export and draw it."""

from dataclasses import fields
from importlib import import_module
from os import PathLike
from typing import Any

from trajopt.base.errors import InputError
from trajopt.results.result import Result


class Writable:
    """The methods that save, export and draw a solution."""

    def save(self: Any, path: str | PathLike[str]) -> None:
        """Write to `path` the result file that `trajopt.load_result` reads."""
        from trajopt.io.result_file import write_result

        write_result(self, path)

    def export(self: Any, path: str | PathLike[str], format: str | None = None, **settings: Any) -> list[str]:
        """Write the trajectory for another tool, and return any notes on what was written.

        Args:
            path: the file to write.
            format: a format of docs/exports.md. By default the file's ending decides.
            settings: those that the format takes of `name`, `object_id`, `time_scale`, `step_s`, `interpolation_error`
                and `thrust_history`; `phase`, to write one phase of a mission; and `for_tool="gmat"`, which writes
                what NASA's GMAT reads.
        """
        from trajopt.exports import export

        return export(self, path, format, **settings)

    def plot(self: Any, path: str | PathLike[str] | None = None, **settings: Any) -> Any:
        """Draw the solution, and return the Matplotlib figure.

        Args:
            path: a PNG, SVG or PDF file to save it to, if any. An HTML file gets the figure of `view` instead, as one
                page that works offline, and that figure is returned.
            settings: `panels`, the names of the panels to draw. By default all that apply are drawn.
        """
        from trajopt.plots import plot

        return plot(self, path, **settings)

    def view(self: Any) -> Any:
        """The path in three dimensions, as a Plotly figure that a notebook shows and the mouse turns.

        It needs the extra `view`. A mission needs positions, as a state `r_km` or `r`.
        """
        from trajopt.plots import require_plotly

        require_plotly()
        from trajopt.plots.view import view_figure

        return view_figure(self)

    def report(self: Any, path: str | PathLike[str]) -> None:
        """Write a report to `path`, as one self-contained HTML page."""
        from trajopt.plots.report import write_report

        write_report(self, path)


class Solution(Writable, Result):
    """What `trajopt.solve` returns. The summary, the trajectory and every export come from propagating the plan."""


def as_solution(result: Any) -> Any:
    """Give a `Result` or a `MissionResult` the public methods of a solution."""
    cls: type = Solution if isinstance(result, Result) else import_module("trajopt.api.missions").MissionSolution
    return cls(*(getattr(result, field.name) for field in fields(result)))


def load_result(path: str | PathLike[str]) -> Any:
    """Read a stored `Solution` or `MissionSolution` without solving again. Raises `InputError` if the file was edited.

    Args:
        path: a result file, from `Solution.save` or `trajopt solve --output`.
    """
    from trajopt.io.result_file import read_result

    result, intact = read_result(path)
    if not intact:
        raise InputError(f"{path} has been edited since it was written; `trajopt validate` shows how, or solve again")
    return as_solution(result)
