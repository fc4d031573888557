"""A solution as one HTML page that needs no other file, and runs no script."""

import base64
import io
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
from trajopt.plots.encounters import burns_between, encounters_of
from trajopt.plots.layout import LARGE_INCHES, PANELS, SMALL_INCHES, panels_of
from trajopt.plots.narrative import headline, orbit_sentences, title_of, transfer_sentences
from trajopt.plots.orbit_rows import OrbitRows
from trajopt.plots.plot_data import PlotData
from trajopt.plots.quantities import without_noise
from trajopt.plots.style import styled
from trajopt.plots.tables import MAX_ROWS, figures, records, table
from trajopt.plots.wording import date_in_words
from trajopt.results.result import Result
from trajopt.results.summary import is_table


def write_report(solution: Any, path: str | PathLike[str]) -> None:
    """Fill the template report.html with a solution's sentences, tables and pictures."""
    check_writable(path)
    panels, parts = _transfer_parts(solution) if isinstance(solution, Result) else _mission_parts(solution)
    validation, verdict = solution.validation, str(solution.validation)
    halves = [panel for panel in panels if panel.large][:2]  # a third would have a row to itself
    paths = "".join(map(_picture, halves))
    tables = {key: rows for key, rows in solution.summary.items() if is_table(rows)}
    entries = {key: value for key, value in solution.summary.items() if key not in tables}
    page = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8")).substitute(
        parts,
        title=escape(title_of(solution)),
        headline=escape(headline(solution)),
        status="failed" if not validation.passed else "estimate" if validation.estimate else "passed",
        verdict=escape(f"{verdict[0].upper()}{verdict[1:]}."),
        notes="".join(f"<p>{escape(note)}</p>" for note in solution.notes),
        paths=paths and f'<h2>Path</h2>\n<div class="halves">{paths}</div>',
        tables="".join(records(key.replace("_", " ").capitalize(), rows) for key, rows in tables.items()),
        summary=figures(entries | {"solve_time_s": round(solution.solve_time_s, 3)}),
        validation=table(("check", "relative miss", "verdict"), _checks(solution)),
        inputs=escape(scenario_text(stored_scenario(solution.problem)).strip()),
        histories="".join(_picture(panel) for panel in panels if panel not in halves),
    )
    with atomic_write(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _transfer_parts(solution: Result) -> tuple[list[Panel], dict[str, str]]:
    """The attempts of an interplanetary search are other designs to choose from, so they stand beside its events."""
    data, is_tour = PlotData.of(solution), bool(encounters_of(solution))
    attempts = records("Best designs of the search" if is_tour else "Attempts", solution.attempts)
    return [panel for make in PANELS.values() for panel in make(data)], {
        "story": escape(" ".join(transfer_sentences(data))),
        "setting": escape(_setting(solution.problem)),
        "steps": _burns(data) + (attempts if is_tour else ""),
        "details": _thrust_arcs(data) + ("" if is_tour else attempts),
    }


def _mission_parts(solution: Any) -> tuple[list[Panel], dict[str, str]]:
    """A mission that is not in orbit throughout has times in a unit that only its author knows."""
    from trajopt.plots.mission_scene import mission_rows, path_phases, phase_colours

    rows = mission_rows(solution) if len(path_phases(solution)[1]) == len(phase_colours(solution)) else None
    phases = [
        {"phase": name}
        | (_when(rows, flown.t[0], "start") if rows else {"start": float(flown.t[0])})
        | {"duration_s" if rows else "duration": flown.duration, "drift": f"{flown.drift:.2g}"}
        for name, flown in solution.phases.items()
    ]
    return [panel for make in panels_of(solution).values() for panel in make()], {
        "story": escape(" ".join(orbit_sentences(rows))) if rows else "",
        "setting": "",
        "steps": records("Phases", phases),
        "details": records("Attempts", solution.attempts),
    }


def _setting(problem: Problem) -> str:
    """The axes and the date of time 0, which a TLE or an OPM may have set without a word in the scenario."""
    axes = f"The axes are {describe_axes(problem.force_model.frame, problem.body.name)}."
    return f"{axes} Time 0 is {date_in_words(problem.epoch, 'seconds')} UTC." if problem.epoch else axes


def _checks(solution: Result) -> list[tuple[str, str, str]]:
    """A row for each miss and each breach of the validation: its name, its size and the verdict."""
    validation = solution.validation

    def row(name: str, shown: str, size: float) -> tuple[str, str, str]:
        allowed = "within tolerance" if size <= validation.tolerance else "allowed in an estimate"
        return shown, f"{size:.2g}", "FAILS" if name in validation.faults and size > validation.tolerance else allowed

    misses = [row(name, f"target: {name}", size) for name, size in validation.misses.items()]
    return misses + [row(name, name, size) for name, size in validation.breaches.items()]


def _when(rows: OrbitRows, t_s: float, name: str) -> dict[str, Any]:
    """The columns for a time, and for its date if there is an epoch."""
    date = rows.date(t_s)
    return {f"{name}_s": float(t_s)} | ({"date (UTC)": date_in_words(date, "seconds")} if date else {})


def _burns(data: PlotData) -> str:
    """The table of impulses, with their components in the RTN frame just before each. Encounters have their own."""
    rows, burns = [], burns_between(data.solution, encounters_of(data.solution))
    for number, burn in enumerate(burns[:MAX_ROWS], start=1):
        before = burn.before
        _, height, height_km = data.orbit_rows.height(before.r_km)
        with np.errstate(invalid="ignore"):  # at rest the RTN frame is undefined
            parts = without_noise(list(burn.delta_v_km_s @ local_axes(before.r_km, before.v_km_s)))
        row = {"burn": number} | _when(data.orbit_rows, burn.t_s, "time")
        row |= {f"{height}_km": height_km, "delta_v_km_s": norm(burn.delta_v_km_s)}
        row["radial, along-track, normal_km_s"] = parts
        rows.append(row | _propellant(before.mass_kg - burn.after.mass_kg))
    return records("Burns", rows, len(burns))


def _thrust_arcs(data: PlotData) -> str:
    rows, edges = data.rows, np.diff(data.thrusting.astype(int), prepend=0, append=0)
    first, last = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) - 1
    t, delta_v, mass = rows.t_s, rows.delta_v_km_s, rows.mass_kg
    spans = [(a, b) for a, b in zip(first, last, strict=True) if t[b] > t[a]]
    arcs = [
        {"arc": number}
        | _when(data.orbit_rows, t[a], "start")
        | {"duration_s": t[b] - t[a], "delta_v_km_s": delta_v[b] - delta_v[a]}
        | _propellant(mass[a] - mass[b])
        for number, (a, b) in enumerate(spans[:MAX_ROWS], start=1)
    ]
    return records("Thrust arcs", arcs, len(spans))


def _propellant(mass_kg: float) -> dict[str, float]:
    return {"propellant_kg": mass_kg} if np.isfinite(mass_kg) else {}


def _picture(panel: Panel) -> str:
    """A panel as an inline SVG image."""
    with styled():
        figure = Figure(LARGE_INCHES if panel.large else SMALL_INCHES, layout="constrained")
        panel.draw(axes := figure.add_subplot(projection=panel.projection))
        figure.savefig(drawing := io.BytesIO(), format="svg", dpi=200, metadata={"Date": None})
    source = base64.b64encode(drawing.getvalue()).decode()
    return f'<img alt="{escape(axes.get_title("left"))}" src="data:image/svg+xml;base64,{source}">\n'
