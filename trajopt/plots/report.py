"""A solution as one HTML page that needs no other file, and runs no script."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from os import PathLike
from string import Template
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.linalg import norm

from trajopt.astro.frames import describe_axes
from trajopt.base.files import atomic_write, check_writable
from trajopt.base.maths import local_axes
from trajopt.io.placeholder import stored_scenario
from trajopt.io.scenario import scenario_text
from trajopt.mission.problem import Problem
from trajopt.plots.curves import Panel
from trajopt.plots.layout import LARGE_INCHES, PANELS, SMALL_INCHES, headline, panels_of
from trajopt.plots.plot_data import PlotData
from trajopt.plots.style import styled
from trajopt.results.result import Result
from trajopt.results.summary import is_table

_MAX_ROWS = 100  # of a table; a spiral with eclipses has a thrust arc to each revolution


def write_report(solution: Any, path: str | PathLike[str]) -> None:
    """Fill the template report.html with a solution's tables and pictures."""
    check_writable(path)
    validation = solution.validation
    if isinstance(solution, Result):
        data = PlotData.of(solution)
        panels = [panel for make in PANELS.values() for panel in make(data)]
        parts = {"setting": _text(_setting(solution.problem)), "burns": _burns(solution), "arcs": _thrust_arcs(data)}
    else:
        panels = [panel for make in panels_of(solution).values() for panel in make()]
        rows = [
            [name, float(flown.t[0]), flown.duration, f"{flown.drift:.2g}"] for name, flown in solution.phases.items()
        ]
        parts = {"setting": "", "burns": _section("Phases", ("phase", "start", "duration", "drift"), rows), "arcs": ""}
    paths = "".join(_picture(panel) for panel in panels if panel.large)
    verdict = str(validation)
    tables = {key: rows for key, rows in solution.summary.items() if is_table(rows)}
    parts["burns"] = "".join(_records(_text(key.capitalize()), rows) for key, rows in tables.items()) + parts["burns"]
    figures = [
        *(entry for entry in solution.summary.items() if entry[0] not in tables),
        ("solve_time_s", round(solution.solve_time_s, 3)),
    ]
    page = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8")).substitute(
        parts,
        title=_text(f"{solution.problem.name} by {solution.method}"),
        headline=_text(headline(solution)),
        status="failed" if not validation.passed else "estimate" if validation.estimate else "passed",
        verdict=_text(f"{verdict[0].upper()}{verdict[1:]}."),
        notes="".join(f"<p>{_text(note)}</p>" for note in solution.notes),
        paths=paths and f'<h2>Path</h2>\n<div class="halves">{paths}</div>',
        summary=_table(("figure", "value"), figures),
        validation=_table(("check", "relative miss", "verdict"), _checks(solution)),
        inputs=escape(scenario_text(stored_scenario(solution.problem)).strip()),
        histories="".join(_picture(panel) for panel in panels if not panel.large),
        attempts=_records("Attempts", solution.attempts),
    )
    with atomic_write(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _setting(problem: Problem) -> str:
    """The axes and the date of time 0, which a TLE or an OPM may have set without a word in the scenario."""
    axes = f"The axes are {describe_axes(problem.force_model.frame, problem.body.name)}."
    return f"{axes} Time 0 is {problem.epoch:%Y-%m-%d %H:%M:%S} UTC." if problem.epoch else axes


def _checks(solution: Result) -> list[tuple[str, str, str]]:
    """A row for each miss and each breach of the validation: its name, its size and the verdict."""
    validation = solution.validation

    def row(name: str, shown: str, size: float) -> tuple[str, str, str]:
        allowed = "within tolerance" if size <= validation.tolerance else "allowed in an estimate"
        return shown, f"{size:.2g}", "FAILS" if name in validation.faults and size > validation.tolerance else allowed

    misses = [row(name, f"target: {name}", size) for name, size in validation.misses.items()]
    return misses + [row(name, name, size) for name, size in validation.breaches.items()]


def _burns(solution: Result) -> str:
    """The table of impulses, with their components in the RTN frame just before each."""
    rows = []
    for number, burn in enumerate(solution.trajectory.burns, start=1):
        before = burn.before
        altitude = norm(before.r_km) - solution.problem.body.radius_km
        with np.errstate(invalid="ignore"):  # at rest the RTN frame is undefined
            parts = np.round(burn.delta_v_km_s @ local_axes(before.r_km, before.v_km_s), 9) + 0.0
        rows.append([number, burn.t_s, altitude, norm(burn.delta_v_km_s), *parts, before.mass_kg - burn.after.mass_kg])
    heads = ("burn", "time (s)", "altitude (km)", "Δv (km/s)", "radial", "along-track", "normal", "propellant (kg)")
    return _section("Burns", heads, rows)


def _thrust_arcs(data: PlotData) -> str:
    rows, edges = data.rows, np.diff(data.thrusting.astype(int), prepend=0, append=0)
    first, last = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) - 1
    t, delta_v, mass = rows.t_s, rows.delta_v_km_s, rows.mass_kg
    spans = [(a, b) for a, b in zip(first, last, strict=True) if t[b] > t[a]]
    arcs = [[n, t[a], t[b] - t[a], delta_v[b] - delta_v[a], mass[a] - mass[b]] for n, (a, b) in enumerate(spans, 1)]
    return _section("Thrust arcs", ("arc", "start (s)", "duration (s)", "Δv (km/s)", "propellant (kg)"), arcs)


def _records(title: str, rows: Sequence[Mapping[str, Any]]) -> str:
    """A section with a column for every key that any row has."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    return _section(title, keys, [[row.get(key) for key in keys] for row in rows])


def _section(title: str, heads: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """A titled table, or an empty string if there are no rows."""
    if not rows:
        return ""
    more = f"<p>The first {_MAX_ROWS} of {len(rows):,}.</p>" if len(rows) > _MAX_ROWS else ""
    return f'<section><h2>{title}</h2><div class="scroll">{_table(heads, rows[:_MAX_ROWS])}</div>{more}</section>'


def _table(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    head = "".join(f"<th>{_text(name)}</th>" for name in heads)
    body = "".join(f"<tr>{''.join(f'<td>{_text(value)}</td>' for value in row)}</tr>\n" for row in rows)
    return f"<table>\n<tr>{head}</tr>\n{body}</table>"


def _text(value: Any) -> str:
    """Format a value and escape it for HTML. Everything but this module's own markup has to go through here."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(f"({_text(item)})" if isinstance(item, list | tuple) else _text(item) for item in value)
    if value is None or (isinstance(value, float) and not np.isfinite(value)):
        return "–"
    return f"{value:.8g}" if isinstance(value, float) else escape(str(value))


def _picture(panel: Panel) -> str:
    """A panel as an inline SVG image."""
    with styled():
        figure = Figure(LARGE_INCHES if panel.large else SMALL_INCHES, layout="constrained")
        panel.draw(axes := figure.add_subplot(projection=panel.projection))
        figure.savefig(drawing := io.BytesIO(), format="svg", dpi=200, metadata={"Date": None})
    source = base64.b64encode(drawing.getvalue()).decode()
    return f'<img alt="{_text(axes.get_title("left"))}" src="data:image/svg+xml;base64,{source}">\n'
