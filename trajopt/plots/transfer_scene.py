"""The scene of a transfer: the orbits, the coasts and thrust arcs, the burns and the encounters."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from trajopt.astro.elements import Classical, cartesian_to_classical, orbit_axes
from trajopt.base.maths import Array, unit
from trajopt.mission.orbit import is_position
from trajopt.mission.problem import target_on_arrival
from trajopt.plots.encounters import burns_between, encounters_of
from trajopt.plots.plot_data import PlotData
from trajopt.plots.quantities import quantity, without_noise
from trajopt.plots.scene import Line, Mark, Scene, polyline
from trajopt.plots.style import AMBER, BLUE, GREEN, GREY, PURPLE, RED, SKY
from trajopt.plots.wording import body_name, date_in_words

_MAX_WHOLE_ORBIT = 12  # an orbit this many times larger than the path is cut short, or the path would be a dot
_MAX_BURN_CAPTIONS = 8
_BODY_POINTS = 500


def transfer_scene(data: PlotData, revolutions: int) -> Scene:
    """A spiral of more than twice these `revolutions` shows only about that many, as more lines run together."""
    drawn = _revolutions_drawn(data, revolutions)
    lines = [*(list(_other_bodies(data)) or _orbits(data)), *_path(data, drawn)]
    is_whole = data.revolutions <= 2 * revolutions
    note = "" if is_whole else f"{len(drawn)} of {data.revolutions:,.0f} revolutions drawn"
    return Scene(lines, list(_marks(data)), data.length, data.orbit_rows, data.pole, note)


def _path(data: PlotData, revolutions: NDArray[np.intp]) -> Iterator[Line]:
    """Each step between two rows is drawn through its middle, so that a long spiral's few rows show no corners."""
    t_s, r_km = (np.repeat(rows, 2, axis=0)[:-1] for rows in (data.rows.t_s, data.rows.r_km))
    drawn = np.isin(data.revolution, revolutions)[:-1] & (np.diff(data.rows.t_s) > 0)
    middles = 2 * np.flatnonzero(drawn) + 1
    t_s[middles] = (t_s[middles - 1] + t_s[middles + 1]) / 2
    r_km[middles] = data.orbit_rows.positions(t_s[middles])
    weight = float(np.interp(data.revolutions, [3, 30], [1, 0.4]))
    for name, colour, wanted in (("coast", BLUE, ~data.thrusting), ("thrust", RED, data.thrusting)):
        if (steps := np.repeat(drawn & wanted[:-1], 2)).any():
            yield Line(name, colour, polyline(r_km, steps), polyline(t_s, steps), weight)


def _marks(data: PlotData) -> Iterator[Mark]:
    rows, encounters = data.rows, encounters_of(data.solution)
    if not encounters:
        yield Mark("departure", rows.t_s[0], rows.r_km[0], "departure")
        yield Mark("arrival", rows.t_s[-1], rows.r_km[-1], "arrival")
    for met, burn in zip(encounters, without_noise([met.burn_km_s for met in encounters]), strict=True):
        kind: Any = "departure" if met is encounters[0] else "arrival" if met is encounters[-1] else "encounter"
        date = data.orbit_rows.date(met.t_s)
        caption = f"{met.title}\n{date_in_words(date, 'days')}" if date else met.title
        yield Mark(kind, met.t_s, data.solution.trajectory.at(met.t_s).r_km, met.title, burn, caption=caption)
    for number, impulse in enumerate(burns_between(data.solution, encounters), start=1):
        size = float(norm(impulse.delta_v_km_s))
        caption = f"{'burn' if encounters else f'{number}:'} {quantity(size, 'km/s', 4)}"
        caption = caption if number <= _MAX_BURN_CAPTIONS else ""
        direction = unit(impulse.delta_v_km_s) if size else None
        yield Mark("burn", impulse.t_s, impulse.before.r_km, f"burn {number}", size, direction, caption)


def _revolutions_drawn(data: PlotData, count: int) -> NDArray[np.intp]:
    """The numbers of the revolutions to draw: all or, on a long spiral, an even spread and those with a burn."""
    if data.revolutions <= 2 * count:
        return np.unique(data.revolution)
    trajectory = data.solution.trajectory
    burns = [burn.t_s for burn in trajectory.burns]
    even, burning = (
        data.revolution[np.searchsorted(data.rows.t_s, times).clip(max=len(data.revolution) - 1)]
        for times in (np.linspace(0, trajectory.duration_s, count - 1), burns)
    )
    last = data.revolution[-1]
    return np.unique(np.concatenate([even, burning, burning + 1, [last - 1]]).clip(max=last))


def _other_bodies(data: PlotData) -> Iterator[Line]:
    """The path of each body that is met on the way. The orbits at the ends then say nothing."""
    bodies = data.problem._bodies_met(np.linspace(0, data.solution.trajectory.duration_s, _BODY_POINTS))
    for (name, points), colour in zip(bodies.items(), cycle((GREY, GREEN, PURPLE, AMBER, SKY)), strict=False):
        yield Line(body_name(name), colour, points)


def _orbits(data: PlotData) -> Iterator[Line]:
    """The initial orbit, and the final one or the target that was missed. An end given as a bare position has none."""
    problem, validation, rows = data.problem, data.solution.validation, data.rows
    first, last = (cartesian_to_classical(rows.r_km[n], rows.v_km_s[n], problem.mu) for n in (0, -1))
    missed = validation.miss > validation.tolerance
    ends = (
        (problem.initial_orbit, first, "initial orbit", GREY),
        (problem.target_orbit, last, "target orbit" if missed else "final orbit", GREEN),
    )
    for stated, orbit, name, colour in ends:
        if not is_position(stated):
            drawn = target_on_arrival(problem, rows.t_s[-1]).nearest(orbit) if name == "target orbit" else orbit
            yield Line(name, colour, _conic(drawn, data.max_radius_km))


def _conic(orbit: Classical, max_radius_km: float) -> Array:
    """Points along an orbit in km. One that is open, or far larger than the path, is cut short."""
    p, e, i, raan, argp, _ = orbit
    whole = e < 1 and p / (1 - e) < _MAX_WHOLE_ORBIT * max_radius_km
    farthest = max(1.3 * max_radius_km, 2.2 * p / (1 + e))
    limit = np.pi if whole else np.arccos(np.clip((p / farthest - 1) / max(e, 1e-9), -1, 1))
    anomaly = limit * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 361))  # closest where the radius changes fastest
    radius = p / np.maximum(1 + e * np.cos(anomaly), 1e-12)
    flat = np.column_stack([np.cos(argp + anomaly), np.sin(argp + anomaly)]) * radius[:, None]
    return flat @ orbit_axes(i, raan)[:, :2].T
