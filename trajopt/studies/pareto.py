"""The Pareto front of a table: the rows that no other row betters in both of two columns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from trajopt.base.errors import InputError
from trajopt.base.hints import suggest_key
from trajopt.studies.cases import SUCCESS_STATUSES
from trajopt.studies.table import Results, Row, is_number

_TIME = "time_of_flight_s"
_MAXIMISE_PREFIX = "max:"
_TIE_DIGITS = 9  # figures that agree to this many digits differ only by the propagator's rounding, and so tie


class Objective(NamedTuple):
    """A column to minimise or to maximise."""

    column: str
    sign: int  # -1 where more is better

    def cost(self, row: Row) -> float:
        return self.sign * float(f"{row[self.column]:.{_TIE_DIGITS}g}")


def choose_objectives(
    results: Results, varied: Sequence[str], x: str | None, y: str | None
) -> tuple[Objective, Objective]:
    """The two objectives that `x` and `y` name, with the defaults that `Sweep.pareto` describes."""
    solved = [row for row in results.rows if row.get("status") in SUCCESS_STATUSES]
    numeric = [name for name in results.columns if any(is_number(row.get(name)) for row in solved)]
    if not solved:
        raise InputError("no case was solved, so there is no front", "pareto")
    default_y = next((name for name in ("propellant_kg", "cost_m2_s3") if name in numeric), "delta_v_km_s")
    goal = solved[0].get("goal") if "objective" in numeric else None
    default_y = {"minimize": "objective", "maximize": f"{_MAXIMISE_PREFIX}objective"}.get(str(goal), default_y)
    times = [row.get(_TIME, 0.0) for row in solved]
    fixed = math.isclose(min(times), max(times), rel_tol=10**-_TIE_DIGITS)
    default_x = next((key for key in varied if fixed and key in numeric), _TIME)
    objectives = []
    for text in (x or default_x, y or default_y):
        column = text.removeprefix(_MAXIMISE_PREFIX)
        if column not in numeric:
            raise InputError(f"{column!r:.60} is not a column of numbers; {suggest_key(column, numeric)}", "pareto")
        objectives.append(Objective(column, 1 if column == text else -1))
    return objectives[0], objectives[1]


def pareto_front(rows: Sequence[Row], x: Objective, y: Objective) -> list[Row]:
    """The non-dominated rows, from the best in `x` to the best in `y`. Rows that tie in both are all kept."""
    solved = (row for row in rows if row.get("status") in SUCCESS_STATUSES)
    usable = [row for row in solved if is_number(row.get(x.column)) and is_number(row.get(y.column))]
    kept, last = [], (math.inf, math.inf)
    for row in sorted(usable, key=lambda row: (x.cost(row), y.cost(row))):
        costs = x.cost(row), y.cost(row)
        if costs[1] < last[1] or costs == last:
            kept.append(row)
            last = costs
    return kept
