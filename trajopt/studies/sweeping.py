"""`sweep`: one problem solved over a grid of values."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from trajopt.base.cells import one_line
from trajopt.base.errors import InputError
from trajopt.base.files import check_writable
from trajopt.io.scenario import with_changes
from trajopt.mission.statement import Statement
from trajopt.studies.cases import SUCCESS_STATUSES, Case, Outcome, check_options
from trajopt.studies.checkpoint import LAST_COLUMNS, Checkpoint
from trajopt.studies.executors import MAX_WORKERS, dask_executor, local_executor
from trajopt.studies.fingerprints import FINGERPRINT, fingerprints
from trajopt.studies.grid import Grid
from trajopt.studies.packing import pack
from trajopt.studies.pareto import choose_objectives, pareto_front
from trajopt.studies.scheduling import run_chains
from trajopt.studies.table import Results, Row, is_number

_MAX_CASES_CHECKED = 200  # in search of one that is well formed; if none is, the sweep itself is at fault
_STRIDE = 100_003  # between those cases: a prime above the size of any grid, so that none is tried twice
_MAX_FIGURES_SHOWN = 5  # columns of the summary in a notebook; its first ones are those that every problem has


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Results):
    """The table of a sweep. It has a row for each case, in grid order: the varied keys, the summary and the status."""

    varied: Sequence[str]
    """The dotted keys that were varied."""

    def pareto(self, x: str | None = None, y: str | None = None) -> list[Row]:
        """The rows on the Pareto front of two columns, from the best in `x` to the best in `y`.

        Args:
            x: A column to minimise, or to maximise if written `max:NAME`. By default the time of flight or, if that
                is fixed, the first varied number.
            y: The second column, in the same form. By default a mission's objective, or else the propellant, the cost
                J or the Δv.
        """
        return pareto_front(self.rows, *choose_objectives(self, self.varied, x, y))

    def plot(self, path: str | PathLike[str] | None = None, x: str | None = None, y: str | None = None) -> Any:
        """Draw the Pareto front, and its two columns against the first varied key. Returns the Matplotlib figure.

        Args:
            path: A .png, .svg or .pdf file to save the figure to.
            x: The first column of the front, as for `pareto`.
            y: The second.
        """
        from trajopt.plots.sweep import plot_sweep

        objectives = choose_objectives(self, self.varied, x, y)
        columns = [objective.column for objective in objectives]
        return plot_sweep(self.rows, self.varied, columns, pareto_front(self.rows, *objectives), path)

    def _title(self) -> str:
        return f"Sweep of {', '.join(self.varied)}"

    def _main_columns(self, columns: Sequence[str]) -> Sequence[str]:
        summary = (name for name in columns if name not in (*self.varied, *LAST_COLUMNS))
        figures = [name for name in summary if any(is_number(row.get(name)) for row in self.rows)]
        return [name for name in columns if name in (*self.varied, *figures[:_MAX_FIGURES_SHOWN], "status", "reason")]


def sweep(
    problem: Statement,
    vary: Mapping[str, Iterable[Any]],
    output: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    warm_start: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """Solve a problem for every combination of some values. A case that fails or crashes has a row with the reason.

    Args:
        problem: The problem whose keys are varied.
        vary: The values that each dotted key takes, as `{"spacecraft.thrust_N": [0.1, 0.2]}`.
        output: A CSV file that takes each row as it finishes. Cases that it already holds are not solved again.
        workers: The most cases to run at once; by default, one for each core or Dask thread.
        scheduler: The address of a Dask scheduler, or a Dask client; by default the cases run on this machine.
        warm_start: Whether to start each case from a neighbour's solution, if the method takes a guess.
        progress: Called with a line of text as each case finishes.
    """
    if not isinstance(problem, Statement):
        raise InputError("should be a Problem or a Mission, such as trajopt.load_scenario returns", "problem")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"should be a whole number from 1 to {MAX_WORKERS}", "workers")
    grid = Grid.of(vary)
    _check_keys(problem, grid)
    if output is not None:
        check_writable(output)
    packed, hashes = pack(problem), fingerprints(problem, grid)
    checkpoint = Checkpoint(None if output is None else Path(output), list(grid.axes), hashes)
    statuses = Counter(row.get("status") for row in checkpoint.rows.values())
    resumed = len(checkpoint.rows)
    report = progress or (lambda text: None)
    report(_progress_line(statuses, len(grid), resumed))

    def make_case(number: int, guess: bytes | None) -> Case:
        return Case(packed, grid.case(number), guess, warm_start)

    if order := [number for number in grid.snake_order() if number not in checkpoint.rows]:
        with local_executor(workers) if scheduler is None else dask_executor(scheduler, workers) as executor:
            for number, outcome in run_chains(order, make_case, executor):
                checkpoint.add(number, _row(grid.case(number), outcome, hashes[number]))
                statuses[outcome.status_cells["status"]] += 1
                report(_progress_line(statuses, len(grid), resumed))
        checkpoint.rewrite()
    return Sweep(checkpoint.columns, checkpoint.ordered(), list(grid.axes))


def _check_keys(problem: Statement, grid: Grid) -> None:
    """Raise `InputError` if no case is well formed, as with a misspelt key. One bad value is only a failed row."""
    for key in grid.axes:
        if key in ("problem", *LAST_COLUMNS):
            raise InputError("cannot be varied", key)
    errors = []
    for number in range(min(len(grid), _MAX_CASES_CHECKED)):
        try:
            check_options(with_changes(problem, grid.case(number * _STRIDE % len(grid))))
        except InputError as error:
            errors.append(error)
        except Exception:  # the user's own check broke on this case, which its row will say
            return
        else:
            return
    raise errors[0]


def _row(changes: Mapping[str, Any], outcome: Outcome, fingerprint: str) -> Row:
    """The row of a finished case. A summary key that clashes with another column becomes `summary.KEY`."""
    if outcome.unpack_error:
        advice = "the modules that its class uses have to be installed there"
        raise InputError(f"cannot be rebuilt in a worker ({outcome.unpack_error:.200}); {advice}", "problem")
    taken = {*changes, *LAST_COLUMNS}
    figures = outcome.summary or {}
    summary = {one_line(f"summary.{key}" if key in taken else key): value for key, value in figures.items()}
    return {**changes, **summary, **outcome.status_cells, FINGERPRINT: fingerprint}


def _progress_line(statuses: Counter[Any], total: int, resumed: int) -> str:
    parts = [f"{statuses.total()} of {total} cases"]
    parts += [f"{count} {status}" for status, count in statuses.items() if status not in SUCCESS_STATUSES]
    if resumed:
        parts.append(f"{resumed} from the earlier run")
    return ", ".join(parts)
