"""The panels of the motion relative to the target of a rendezvous, or to the body that a transfer goes to."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.linalg import norm

from trajopt.astro.kepler import kepler
from trajopt.astro.target_elements import state_misses
from trajopt.base.errors import InputError
from trajopt.base.maths import Array, to_rtn
from trajopt.plots.curves import Panel, line_panel
from trajopt.plots.plot_data import PlotData
from trajopt.plots.quantities import Scale, length_scale
from trajopt.plots.style import AMBER, BLUE, GREEN, INK, RED
from trajopt.plots.wording import the_body
from trajopt.propagation.plan import Coast, Plan
from trajopt.propagation.propagate import propagate

_NEAR_RAD = 0.1  # within this phase angle of the target, a distance along its track says more than the angle
_IN_PLANE = 1e-3  # motion out of the target's plane that is under this share of the greatest range is left out


def relative(data: PlotData) -> Iterator[Panel]:
    """The range against time and, for a rendezvous, the path in the target's own curvilinear axes."""
    rows = data.rows
    if not data.solution.trajectory.duration_s:
        return
    if name := data.problem._arrives_at:
        distance = norm(rows.r_km - data.problem._bodies_met(rows.t_s)[name], axis=1)
        length = length_scale(distance.max())
        series = {"range": distance / length.size}
        yield line_panel(data, f"Range to {the_body(name)}", f"range ({length.unit})", series)
    elif target := _target_states(data):
        distance, position = norm(rows.r_km - target[0], axis=1), to_rtn(*target, rows.r_km)
        length = length_scale(distance.max())
        series = {"range": distance / length.size}
        if np.abs(position[:, 2]).max() > _IN_PLANE * distance.max():
            series["out of its plane"] = position[:, 2] / length.size
        yield line_panel(data, "Range to the target", f"distance ({length.unit})", series)
        yield _path_panel(data, position, norm(target[0], axis=1))


def _target_states(data: PlotData) -> tuple[Array, Array] | None:
    """The target's positions and velocities at the rows, as it coasts to its state on arrival.

    There are none unless the validation judged the arrival against that very state.
    """
    problem, validation, end = data.problem, data.solution.validation, data.solution.trajectory.final
    if not {"position", "velocity"} <= validation.misses.keys():
        return None
    try:
        r, v = problem.target_state(end.t_s)
    except InputError:  # a user's own misses may have those names, and no target
        return None
    miss = state_misses(end.r_km, end.v_km_s, r, v)["position"]
    if abs(miss - validation.misses["position"]) > validation.tolerance or not np.cross(r, v).any():
        return None
    gravity, before_s = problem.force_model.on_target(), (end.t_s - data.rows.t_s).clip(min=0)
    if not gravity.perturbations:
        return kepler(r, v, -before_s, problem.mu)
    backwards = propagate(Plan(r, -v, [Coast(end.t_s)]), gravity.during(end.t_s, -end.t_s)).at(before_s)
    return backwards.r_km, -backwards.v_km_s


def _path_panel(data: PlotData, position: Array, target_radius_km: Array) -> Panel:
    """`position` is from the body's centre, in the target's RTN frame. Whole turns count back from the arrival."""
    phase = np.unwrap(np.arctan2(position[::-1, 1], position[::-1, 0]))[::-1]
    if np.abs(phase).max() < _NEAR_RAD:
        along = length_scale(np.abs(ahead := phase * target_radius_km).max())
    else:
        ahead, along = np.degrees(phase), Scale(1.0, "deg")
    height = length_scale(np.abs(above := norm(position, axis=1) - target_radius_km).max())
    x, y = ahead / along.size, above / height.size
    burns = np.searchsorted(data.rows.t_s, [burn.t_s for burn in data.solution.trajectory.burns])

    def draw(axes: Axes) -> None:
        style: dict[str, Any] = {"linewidth": 0.5 if data.is_long else None, "rasterized": data.is_long}
        axes.plot(x, y, color=BLUE, label="path", **style)
        axes.plot(x, np.where(data.thrusting, y, np.nan), color=RED, label="thrust", **style)
        axes.plot(x[0], y[0], "o", color="white", markeredgecolor=INK, markersize=8, label="departure")
        axes.plot(0, 0, "s", color=GREEN, markeredgecolor=INK, markersize=7, label="target")
        axes.plot(x[burns], y[burns], "*", color=AMBER, markeredgecolor=INK, markersize=9, label="burn")
        axes.set_title("Relative to the target")
        axes.set(xlabel=f"ahead of it ({along.unit})", ylabel=f"above it ({height.unit})")
        axes.margins(0.08)

    return Panel(draw)
