"""The public `Solution`: a result, with the methods that save, export and draw it."""

from dataclasses import fields
from os import PathLike
from typing import Any

from trajopt.base.errors import InputError
from trajopt.results.result import Result


class Solution(Result):
    """What `trajopt.solve` returns. The summary, the trajectory and every export come from the flight."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result file that `trajopt.load_result` reads."""
        from trajopt.io.result_file import write_result

        write_result(self, path)

    def export(self, path: str | PathLike[str], format: str | None = None, **settings: Any) -> list[str]:
        """Write the trajectory for another tool, by default in the format of the file's ending; return any notes."""
        from trajopt.exports import export

        return export(self, path, format, **settings)

    def plot(self, path: str | PathLike[str] | None = None, **settings: Any) -> Any:
        """The Matplotlib figure of the design, also saved as PNG, SVG or PDF if a path is given."""
        from trajopt.plots import plot

        return plot(self, path, **settings)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from trajopt.plots.report import write_report

        write_report(self, path)


def as_solution(result: Result) -> Solution:
    """Give a result the public methods of a solution."""
    return Solution(*(getattr(result, field.name) for field in fields(result)))


def load_result(path: str | PathLike[str]) -> Solution:
    """The solution that `Solution.save` or `trajopt solve --output` stored. A file that was edited is refused."""
    from trajopt.io.result_file import read_result

    result, intact = read_result(path)
    if not intact:
        raise InputError(f"{path} has been edited since it was written; `trajopt validate` shows how, or solve again")
    return as_solution(result)
