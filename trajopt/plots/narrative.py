"""A solution in words: its title, its headline, and the sentences with which its report begins."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from trajopt.base.wording import listed
from trajopt.models.shadow import Shadow
from trajopt.plots.eclipses import eclipse_durations_s, shadow_about
from trajopt.plots.encounters import Encounter, burns_between, encounters_of
from trajopt.plots.orbit_rows import OrbitRows
from trajopt.plots.plot_data import PlotData
from trajopt.plots.quantities import quantity
from trajopt.plots.wording import date_in_words, the_body
from trajopt.results.result import Result

_ARRIVALS = {"capture": "is captured at", "rendezvous": "meets", "flyby": "flies by"}


def title_of(solution: Any) -> str:
    return f"{solution.problem.name} by {solution.method}"


def headline(solution: Any) -> str:
    """The Δv, the time of flight and the propellant, or a mission's objective, on one line."""
    summary = solution.summary
    if not isinstance(solution, Result):
        return f"objective {summary['objective']:.8g}"
    figures = f"Δv {quantity(summary['delta_v_km_s'], 'km/s')} in {quantity(summary['time_of_flight_s'], 's')}"
    if "propellant_kg" not in summary:
        return figures
    return f"{figures}, {quantity(summary['propellant_kg'], 'kg')} of propellant"


def transfer_sentences(data: PlotData) -> Iterator[str]:
    """The dates, the use of the engine, the masses and the time in shadow."""
    solution, rows, summary = data.solution, data.orbit_rows, data.solution.summary
    encounters = encounters_of(solution)
    yield from _itinerary(rows, encounters) if encounters else _dates(rows)
    if burns := len(burns_between(solution, encounters)):
        yield f"It makes {_count(burns, 'deep-space burn' if encounters else 'impulsive burn')}."
    if thrust_s := float(np.diff(rows.t_s)[data.thrusting[:-1]].sum()):
        yield f"The engine thrusts for {_share(thrust_s, rows)}."
    if "propellant_kg" in summary:
        first, last = (quantity(summary[f"{end}_mass_kg"], "kg") for end in ("initial", "final"))
        yield f"The mass is {first} at the start and {last} at the end."
    yield from _shadow(rows, data.problem.force_model.any_shadow)


def orbit_sentences(rows: OrbitRows) -> Iterator[str]:
    """The dates and the time in shadow of a mission that stays about one body."""
    yield from _dates(rows)
    yield from _shadow(rows, None)


def _dates(rows: OrbitRows) -> Iterator[str]:
    first, last = rows.date(rows.t_s[0]), rows.date(rows.t_s[-1])
    if first and last:
        yield (
            f"The spacecraft departs on {date_in_words(first)} UTC and arrives on {date_in_words(last)} UTC, "
            f"after {quantity(rows.duration_s, 's')}."
        )
    else:
        lacking = "the dates" if rows.body.name == "sun" else "the dates and the time in shadow"
        yield f"The spacecraft arrives {quantity(rows.duration_s, 's')} after it departs."
        yield f"The scenario has no epoch, so {lacking} are not known."


def _itinerary(rows: OrbitRows, encounters: Sequence[Encounter]) -> Iterator[str]:
    def when(met: Encounter, precision: str) -> str:
        date = rows.date(met.t_s)
        assert date is not None
        return date_in_words(date, precision)

    first, *between, last = encounters
    yield f"The spacecraft leaves {the_body(first.body)} on {when(first, 'minutes')} UTC."
    verbs = {"flyby": "flies by", "stay": "stops at", "departure": "leaves"}
    clauses = [
        f"{verbs[met.kind]} " * (met.kind != before.kind) + f"{the_body(met.body)} on {when(met, 'days')}"
        for before, met in zip(encounters, between, strict=False)
    ]
    if clauses:
        yield f"It {listed(clauses)}."
    yield (
        f"It arrives on {when(last, 'minutes')} UTC, after {quantity(last.t_s - first.t_s, 's')}, "
        f"and {_ARRIVALS[last.kind]} {the_body(last.body)}."
    )


def _shadow(rows: OrbitRows, modelled: Shadow | None) -> Iterator[str]:
    if not rows.duration_s or (shadow := modelled or shadow_about(rows)) is None:
        return
    eclipses, whose = eclipse_durations_s(rows, shadow), f"the shadow of {the_body(rows.body.name)}"
    if not len(eclipses):
        yield f"It is never in {whose}."
        return
    longest = f", of which the longest lasts {quantity(eclipses.max(), 's', 3)}" if len(eclipses) > 1 else ""
    yield f"It is in {whose} for {_share(eclipses.sum(), rows)}, in {_count(len(eclipses), 'eclipse')}{longest}."


def _share(seconds: float, rows: OrbitRows) -> str:
    return f"{quantity(seconds, 's', 4)} ({100 * seconds / rows.duration_s:.3g}% of the flight)"


def _count(number: int, noun: str) -> str:
    return f"one {noun}" if number == 1 else f"{number:,} {noun}s"
