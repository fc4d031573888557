"""`porkchop`: the launch window between two bodies, from a Lambert arc for every pair of dates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.linalg import norm

from trajopt.astro.ephemeris import PLANETS, check_planet, planet_states
from trajopt.astro.frames import to_equatorial
from trajopt.astro.lambert import Branch, solve_lambert
from trajopt.astro.timescales import epoch_dates
from trajopt.base.dataframes import dataframe
from trajopt.base.epochs import parse_epoch
from trajopt.base.errors import InputError, NoSolution, errors_within
from trajopt.base.hints import suggest_key
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S
from trajopt.io.scenario import from_scenario
from trajopt.mission.problem import Problem
from trajopt.models.bodies import Body
from trajopt.studies.table import Row, write_csv
from trajopt.tours.places import Located, locate
from trajopt.tours.tables import BUILT_IN, Place

MAX_DATES, MAX_CELLS, MAX_REVOLUTIONS = 10_000, 1_000_000, 20
COSTS = ("c3_km2_s2", "arrival_v_infinity_km_s", "delta_v_km_s")
_MAX_DEFAULT_DATES = 300  # the most along an axis where no count is given
_CELLS_AT_ONCE = 50_000  # bounds the Lambert solver's working arrays


@dataclass(frozen=True, eq=False, repr=False)
class Porkchop:
    """The transfers between two bodies over a grid of dates.

    Its `delta_v_km_s` is the sum of the hyperbolic excess speeds at both ends.
    """

    origin: str
    """The name of the body of departure."""
    destination: str
    """The name of the body of arrival."""
    departures: Sequence[datetime]
    """The dates of departure, in UTC."""
    arrivals: Sequence[datetime]
    """The dates of arrival, in UTC."""
    figures: Mapping[str, Array]
    """Arrays by name, with a row for each departure and a column for each arrival, and NaN where there is no arc."""
    kernel: str | None = None
    """The SPK file that placed the planets, or `None` for the built-in ephemeris."""
    _small_bodies: tuple[Located | None, Located | None] = (None, None)

    def best(self, least: str = COSTS[0]) -> Row:
        """The dates and figures of the best cell.

        Args:
            least: The figure to minimise: `c3_km2_s2`, `arrival_v_infinity_km_s` or `delta_v_km_s`.
        """
        leave, arrive = self._best_cell(least)
        dates = {"departure": _iso_date(self.departures[leave]), "arrival": _iso_date(self.arrivals[arrive])}
        return dates | {name: float(values[leave, arrive]) for name, values in self.figures.items()}

    def problem(self, least: str = COSTS[0]) -> Problem:
        """The best cell as a Lambert problem, to solve or to refine.

        Args:
            least: The figure to minimise, as for `best`.
        """
        best = self.best(least)
        source = {"kernel": self.kernel} if self.kernel else {}
        dates = {"epoch": best["departure"], "time_of_flight_days": round(best["time_of_flight_days"], 7)}
        ends: dict[str, Any] = {}
        leave, arrive = self._best_cell(least)
        cell = {"initial": (self.origin, self.departures[leave]), "target": (self.destination, self.arrivals[arrive])}
        for (table, (name, day)), body in zip(cell.items(), self._small_bodies, strict=True):
            state = body and body.states(epoch_dates(day, "sun").after(np.zeros(1)))[0].tolist()
            ends[table] = {"r_km": state[:3], "v_km_s": state[3:]} if state else {"planet": name} | source
        turns = {"revolutions": int(count)} if (count := best.get("revolutions")) else {}
        return from_scenario({"problem": "lambert", **dates, **turns, "body": {"name": "sun"}, **ends})

    def save(self, path: str | PathLike[str]) -> None:
        """Write a CSV row for each cell that has an arc.

        Args:
            path: The file to write.
        """
        write_csv(path, ["departure", "arrival", *self.figures], self._rows())

    def to_dataframe(self) -> Any:
        """A pandas `DataFrame` with a row for each cell that has an arc."""
        return dataframe(list(map(dict, self._rows())), ["departure", "arrival", *self.figures])

    def __repr__(self) -> str:
        size = f"{len(self.departures)} by {len(self.arrivals)} dates"
        return f"<Porkchop from {self.origin} to {self.destination}: {size}>"

    def _repr_html_(self) -> str:
        from trajopt.base.html_tables import block, records_table

        return block(repr(self)[1:-1], [records_table([{"least": cost, **self.best(cost)} for cost in COSTS])])

    def plot(self, path: str | PathLike[str] | None = None, least: str = COSTS[0]) -> Any:
        """Draw the contours of the departure's C3 and the arrival's excess speed. Returns the Matplotlib figure.

        Args:
            path: A .png, .svg or .pdf file to save the figure to.
            least: The figure whose minimum is marked, as for `best`.
        """
        from trajopt.plots.porkchop import plot_porkchop

        title = " to ".join(name.title() if name in BUILT_IN else name for name in (self.origin, self.destination))
        return plot_porkchop(title, self.departures, self.arrivals, self.figures, self._best_cell(least), least, path)

    def _best_cell(self, least: str) -> tuple[int, int]:
        return divmod(int(np.nanargmin(self.figures[check_cost(least)])), len(self.arrivals))

    def _rows(self) -> Iterator[Row]:
        arrivals = list(map(_iso_date, self.arrivals))
        for number, leave in enumerate(map(_iso_date, self.departures)):
            columns = [values[number].tolist() for values in self.figures.values()]
            for arrive, *cell in zip(arrivals, *columns, strict=True):
                if not math.isnan(cell[0]):
                    yield {"departure": leave, "arrival": arrive, **dict(zip(self.figures, cell, strict=True))}


def check_cost(least: str) -> str:
    """Return `least` if it names a figure that can be minimised, and raise `InputError` otherwise."""
    if least not in COSTS:
        raise InputError(f"unknown figure {least!r:.40}; {suggest_key(str(least), COSTS)}", "least")
    return least


def porkchop(
    origin: str | Mapping[str, Any],
    destination: str | Mapping[str, Any],
    depart: Sequence[Any],
    arrive: Sequence[Any],
    *,
    kernel: str | PathLike[str] | None = None,
    revolutions: int = 0,
) -> Porkchop:
    """Map a launch window: solve Lambert's problem, prograde, for every pair of dates.

    Args:
        origin: The planet of departure, or the table of a small body, as for `to` in an interplanetary leg.
        destination: The body of arrival, in the same form.
        depart: The first date, the last date and optionally a count, in UTC. With no count they are whole days apart.
        arrive: The dates of arrival, in the same form.
        kernel: An SPK file to use in place of the built-in ephemeris.
        revolutions: The most whole revolutions. Each cell has the arc with the least sum of excess speeds.
    """
    source = None if kernel is None else str(Path(kernel).absolute())
    ends = [_end(body, key, source) for key, body in (("origin", origin), ("destination", destination))]
    if isinstance(revolutions, bool) or not isinstance(revolutions, int | np.integer):
        raise InputError(f"should be a whole number, not {revolutions!r:.40}", "revolutions")
    if not 0 <= revolutions <= MAX_REVOLUTIONS:
        raise InputError(f"should be from 0 to the limit, {MAX_REVOLUTIONS}", "revolutions")
    departures, arrivals = _date_axis(depart, "depart"), _date_axis(arrive, "arrive")
    if (cells := len(departures) * len(arrivals)) > MAX_CELLS:
        raise InputError(f"with depart it makes {cells:,} cells, and the limit is {MAX_CELLS:,}", "arrive")
    if arrivals[-1] <= departures[0]:
        raise InputError("has no date after the first departure", "arrive")
    start = epoch_dates(departures[0], "sun")
    t1, t2 = (np.array([epoch_dates(day, "sun").since(start) for day in days]) for days in (departures, arrivals))
    r1, v1 = _states(ends[0], departures[0], t1, source)
    r2, v2 = _states(ends[1], departures[0], t2, source)
    blocks = [
        _cheapest((r1[rows, None], v1[rows, None]), (r2, v2), t2 - t1[rows, None], revolutions)
        for rows in np.array_split(np.arange(len(t1)), min(1 + cells // _CELLS_AT_ONCE, len(t1)))
    ]
    figures = {name: np.vstack([block[name] for block in blocks]) for name in blocks[0]}
    names = [end if isinstance(end, str) else end.name for end in ends]
    if names[0] != "earth":  # the declination is from the Earth's equator
        del figures["departure_declination_deg"]
    if np.isnan(figures["c3_km2_s2"]).all():
        raise NoSolution("no pair of these dates has an arc; widen them")
    first, last = (None if isinstance(end, str) else end for end in ends)
    return Porkchop(names[0], names[1], departures, arrivals, figures, source, (first, last))


def _end(body: str | Mapping[str, Any], key: str, kernel: str | None) -> str | Located:
    """A planet's name, or any other body."""
    with errors_within(key):
        if isinstance(body, Mapping):
            return locate(Place(**body), Body("sun").mu_km3_s2, kernel)
        if (name := str(body).strip().lower()) in set(BUILT_IN) - set(PLANETS):
            return locate(name, Body("sun").mu_km3_s2, kernel)
        return check_planet(name)


def _states(body: str | Located, epoch: datetime, t_s: Array, kernel: str | None) -> Sequence[Array]:
    """A body's heliocentric positions and velocities in ecliptic axes, at times from the epoch."""
    if isinstance(body, str):
        return planet_states(body, epoch, t_s, "ecliptic", kernel)
    return np.hsplit(body.states(epoch_dates(epoch, "sun").after(t_s)), 2)


def _cheapest(start: Sequence[Array], end: Sequence[Array], flight_s: Array, revolutions: int) -> dict[str, Array]:
    """The figures of some cells, between the positions and velocities of two bodies."""

    def of_arcs(**arc: Any) -> dict[str, Array]:
        arcs = solve_lambert(start[0], end[0], flight_s, Body("sun").mu_km3_s2, **arc)
        return _figures(flight_s, arcs.departure_velocity_km_s - start[1], arcs.arrival_velocity_km_s - end[1])

    best = of_arcs()
    if revolutions:
        best["revolutions"] = 0 * best["delta_v_km_s"]
    for count, branch in product(range(1, revolutions + 1), get_args(Branch)):
        other = of_arcs(revolutions=count, branch=branch) | {"revolutions": np.array(count)}
        is_cheaper = other["delta_v_km_s"] < best["delta_v_km_s"]
        best = {name: np.where(is_cheaper, other[name], values) for name, values in best.items()}
    return best


def _figures(flight_s: Array, leaving_km_s: Array, arriving_km_s: Array) -> dict[str, Array]:
    """The figures of some cells, from their times of flight and their excess velocities in ecliptic axes."""
    leaving, arriving = norm(leaving_km_s, axis=-1), norm(arriving_km_s, axis=-1)
    x, y, z = np.moveaxis(leaving_km_s @ to_equatorial("ecliptic").T, -1, 0)
    return {
        "time_of_flight_days": np.where(np.isnan(leaving), np.nan, flight_s / DAY_S),
        "c3_km2_s2": leaving**2,
        "departure_v_infinity_km_s": leaving,
        "arrival_v_infinity_km_s": arriving,
        "delta_v_km_s": leaving + arriving,
        "departure_declination_deg": np.degrees(np.arctan2(z, np.hypot(x, y))),
    }


def _date_axis(span: Sequence[Any], key: str) -> list[datetime]:
    """The dates of (first, last) or (first, last, count). `key` names the argument in an error."""
    if isinstance(span, str) or not isinstance(span, Sequence) or len(span) not in (2, 3):
        raise InputError("should be the first date, the last and perhaps a count", key)
    try:
        first, last = parse_epoch(span[0]), parse_epoch(span[1])
    except ValueError as error:
        raise InputError(str(error), key) from None
    if last < first:
        raise InputError("ends before it begins; swap the dates", key)
    if len(span) == 2:
        days = (last - first).days
        return [first + timedelta(days=n) for n in range(0, days + 1, 1 + days // _MAX_DEFAULT_DATES)]
    count, seconds = span[2], (last - first).total_seconds()
    if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_DATES:
        raise InputError(f"should have a whole count from 1 to the limit, {MAX_DATES:,}, not {count!r:.40}", key)
    return list(dict.fromkeys(first + timedelta(seconds=round(n)) for n in np.linspace(0, seconds, count)))


def _iso_date(moment: datetime) -> str:
    return moment.isoformat().replace("+00:00", "Z")
