"""`porkchop`: the launch window between two planets, from a Lambert arc for every pair of dates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.linalg import norm

from trajopt.astro.ephemeris import check_planet, planet_states
from trajopt.astro.frames import to_equatorial
from trajopt.astro.lambert import solve_lambert
from trajopt.astro.timescales import epoch_dates
from trajopt.base.epochs import parse_epoch
from trajopt.base.errors import InputError, NoSolution, suggest
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S
from trajopt.io.scenario import from_scenario
from trajopt.mission.problem import Problem, errors_within
from trajopt.models.bodies import Body
from trajopt.studies.table import Row, write_csv

MAX_DATES, MAX_CELLS = 10_000, 1_000_000
COSTS = ("c3_km2_s2", "arrival_v_infinity_km_s", "delta_v_km_s")
_MAX_DEFAULT_DATES = 300  # the most along an axis where no count is given
_CELLS_AT_ONCE = 50_000  # bounds the Lambert solver's working arrays


@dataclass(frozen=True, eq=False)
class Porkchop:
    """The transfers between two planets over a grid of dates.

    Each array of `figures` has a row for each departure and a column for each arrival, and is NaN where there is no
    arc. `delta_v_km_s` is the sum of the hyperbolic excess speeds at both planets.
    """

    origin: str
    destination: str
    departures: Sequence[datetime]
    arrivals: Sequence[datetime]
    figures: Mapping[str, Array]
    kernel: str | None = None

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
        ends = {"initial": {"planet": self.origin} | source, "target": {"planet": self.destination} | source}
        return from_scenario({"problem": "lambert", **dates, "body": {"name": "sun"}, **ends})

    def save(self, path: str | PathLike[str]) -> None:
        """Write a CSV row for each cell that has an arc.

        Args:
            path: The file to write.
        """
        write_csv(path, ["departure", "arrival", *self.figures], self._rows())

    def plot(self, path: str | PathLike[str] | None = None, least: str = COSTS[0]) -> Any:
        """Draw the contours of the departure's C3 and the arrival's excess speed. Returns the Matplotlib figure.

        Args:
            path: A .png, .svg or .pdf file to save the figure to.
            least: The figure whose minimum is marked, as for `best`.
        """
        from trajopt.plots.porkchop import plot_porkchop

        title = f"{self.origin.title()} to {self.destination.title()}"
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
        raise InputError(f"unknown figure {least!r:.40}; {suggest(str(least), COSTS)}", "least")
    return least


def porkchop(
    origin: str,
    destination: str,
    depart: Sequence[Any],
    arrive: Sequence[Any],
    *,
    kernel: str | PathLike[str] | None = None,
) -> Porkchop:
    """Map a launch window: solve Lambert's problem, prograde and within one revolution, for every pair of dates.

    Args:
        origin: The planet of departure.
        destination: The planet of arrival.
        depart: The first date, the last date and optionally a count, in UTC. With no count they are whole days apart.
        arrive: The dates of arrival, in the same form.
        kernel: An SPK file to use in place of the built-in ephemeris.
    """
    with errors_within("origin"):
        origin = check_planet(str(origin))
    with errors_within("destination"):
        destination = check_planet(str(destination))
    departures, arrivals = _date_axis(depart, "depart"), _date_axis(arrive, "arrive")
    if (cells := len(departures) * len(arrivals)) > MAX_CELLS:
        raise InputError(f"with depart it makes {cells:,} cells, and the limit is {MAX_CELLS:,}", "arrive")
    if arrivals[-1] <= departures[0]:
        raise InputError("has no date after the first departure", "arrive")
    source = None if kernel is None else str(Path(kernel).absolute())
    start = epoch_dates(departures[0], "sun")
    t1, t2 = (np.array([epoch_dates(day, "sun").since(start) for day in days]) for days in (departures, arrivals))
    r1, v1 = planet_states(origin, departures[0], t1, "ecliptic", source)
    r2, v2 = planet_states(destination, departures[0], t2, "ecliptic", source)
    blocks = []
    for rows in np.array_split(np.arange(len(t1)), min(1 + cells // _CELLS_AT_ONCE, len(t1))):
        flight_s = t2 - t1[rows, None]
        arcs = solve_lambert(r1[rows, None], r2, flight_s, Body("sun").mu_km3_s2)
        leaving, arriving = arcs.departure_velocity_km_s - v1[rows, None], arcs.arrival_velocity_km_s - v2
        blocks.append(_figures(flight_s, leaving, arriving))
    figures = {name: np.vstack([block[name] for block in blocks]) for name in blocks[0]}
    if origin != "earth":  # the declination is from the Earth's equator
        del figures["departure_declination_deg"]
    if np.isnan(figures["c3_km2_s2"]).all():
        raise NoSolution("no pair of these dates has an arc; widen them")
    return Porkchop(origin, destination, departures, arrivals, figures, source)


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
