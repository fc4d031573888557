"""The panels of quantities against time. Each function yields those of one kind that apply to a trajectory."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from numpy.linalg import norm

from trajopt.astro.elements import Classical
from trajopt.base.maths import Array, to_rtn
from trajopt.mission.final_orbit import has_local_time
from trajopt.mission.synchronous import local_time_h
from trajopt.plots.curves import Panel, break_at_wraps, heat_map, line_panel, suits_a_map
from trajopt.plots.plot_data import NEARLY_OPEN, PlotData
from trajopt.plots.quantities import name_and_unit, scale_for
from trajopt.plots.style import AMBER, GREY, INK, escape_text, label
from trajopt.propagation.plan import ThrustArc
from trajopt.results.primer import primer_of

_UNDEFINED = 2e-3  # with e or sin i under this, the periapsis or the node is only noise
_MIN_CHANGE_DEG = 0.01  # an angle that moves less is constant
_MAX_DRIFT_RATE = 0.1  # an angle that turns less than this in a revolution drifts, and does not follow the spacecraft
_MIN_APSIS_SEPARATION = 0.02  # apsides within this share of the panel's height from a would hide it, and are left out


def elements(data: PlotData) -> Iterator[Panel]:
    """The size of the orbit, or C3 if it is ever nearly open; e and i; and the node and periapsis if they move.

    Under zonals the lines are the mean elements, with the osculating a, e and i behind them.
    """
    actual, length, is_mean = data.elements, data.length, data.mean_elements is not None
    orbit = data.mean_elements or actual

    def panel(title: str, text: str, series: dict[str, Array], osculating: Array, min_span: float = 0.0) -> Panel:
        if not is_mean:
            return line_panel(data, title, text, series, min_span=min_span)
        means = {f"mean {name}" if name in ("a", "e", "i") else name: values for name, values in series.items()}
        return line_panel(data, title, text, means, min_span=min_span, osculating=osculating)

    if actual.e.max() < NEARLY_OPEN:
        sizes = {"a": orbit.a, "apoapsis": orbit.p / (1 - orbit.e), "periapsis": orbit.periapsis}
        if np.max(orbit.a * orbit.e) < _MIN_APSIS_SEPARATION * max(np.ptp(actual.a), 1e-3 * orbit.a[0]):
            sizes = {"a": orbit.a}
        text = f"{'distance' if len(sizes) > 1 else 'a'} ({length.unit})"
        yield panel("Size", text, {name: size / length.size for name, size in sizes.items()}, actual.a / length.size)
    else:
        radius = norm(data.rows.r_km, axis=1)
        c3 = np.vecdot(data.rows.v_km_s, data.rows.v_km_s) - 2 * data.problem.mu / radius
        yield line_panel(data, "Energy", "C3 (km²/s²)", {"C3": c3}, min_span=1e-6)
    yield panel("Eccentricity", "e", {"e": orbit.e}, actual.e, 1e-4)
    yield panel("Inclination", "i (deg)", {"i": np.degrees(orbit.i)}, np.degrees(actual.i), _MIN_CHANGE_DEG)
    yield from _angles(data, orbit, "mean angle (deg)" if is_mean else "angle (deg)")
    if has_local_time(problem := data.problem) and problem.epoch and np.sin(orbit.i).min() > _UNDEFINED:
        hours = local_time_h(orbit.raan, data.rows.t_s, problem.epoch, problem.force_model.frame)
        series = {"local time": np.unwrap(hours, period=24)}
        yield line_panel(data, "Local time of the node", "mean local time (h)", series, min_span=_MIN_CHANGE_DEG)


def _angles(data: PlotData, orbit: Classical, text: str) -> Iterator[Panel]:
    """The node and the periapsis, where they are defined and either of them moves."""
    angles = {}
    for name, angle, size in (("node", orbit.raan, np.sin(orbit.i)), ("periapsis", orbit.argp, orbit.e)):
        defined = size > max(_UNDEFINED, 0.03 * size.max())
        if name == "periapsis":  # it counts from the node, unless there is never one
            defined &= (np.sin(orbit.i) > _UNDEFINED) | (np.sin(orbit.i).max() < 1e-11)
        if defined.any() and size.max() > 5 * _UNDEFINED:
            angles[name] = np.full(len(angle), np.nan)
            angles[name][defined] = _choose_branch(np.degrees(angle[defined]), data.revolutions)
    if any(np.nanmax(angle) - np.nanmin(angle) > _MIN_CHANGE_DEG for angle in angles.values()):
        yield line_panel(data, f"Angle of {' and '.join(angles)}", text, angles)


def _choose_branch(degrees: Array, revolutions: float) -> Array:
    """Unwrap an angle that drifts slowly. Wrap any other opposite its mean, so that its line is seldom broken."""
    if 180 < np.ptp(whole := np.unwrap(degrees, period=360)) < 360 * _MAX_DRIFT_RATE * revolutions:
        return whole
    mean = np.round(np.angle(np.exp(1j * np.radians(degrees)).mean(), deg=True) / 90) % 4 * 90
    return break_at_wraps((degrees - mean + 180) % 360 + mean - 180)


def altitude(data: PlotData) -> Iterator[Panel]:
    """The height above a sphere of the body's equatorial radius or, about the Sun, the distance from its centre."""
    title, name, values = data.orbit_rows.height()
    length = scale_for(np.abs(values).max(), "km")
    yield line_panel(data, title, f"{name} ({length.unit})", {name: values / length.size}, min_span=1e-3)


def mass(data: PlotData) -> Iterator[Panel]:
    """The mass or, if that is unknown, the Δv so far."""
    if np.isfinite(data.rows.mass_kg).all():
        yield line_panel(data, "Mass", "mass (kg)", {"mass": data.rows.mass_kg})
    else:
        speed = scale_for(data.rows.delta_v_km_s[-1], "km/s")
        series = {"Δv": data.rows.delta_v_km_s / speed.size}
        yield line_panel(data, "Δv spent", f"Δv ({speed.unit})", series, min_span=1e-4)


def throttle(data: PlotData) -> Iterator[Panel]:
    """The share of full thrust or, where the plan commands an acceleration and so has no throttle, the acceleration."""
    if not data.thrusting.any():
        return
    if any(isinstance(leg, ThrustArc) and leg.law == "acceleration" for leg in data.solution.plan.legs):
        accel = scale_for(data.accel_km_s2.max(), "km/s²")
        title, text, values = "Thrust", f"acceleration ({accel.unit})", data.accel_km_s2 / accel.size
        top = float(values.max())
    else:
        title, text, top = "Throttle", "share of full thrust (%)", 100.0
        values = 100 * data.throttle
    if suits_a_map(data) and np.ptp(values[data.in_whole_revolutions]) > 0.01 * top:
        yield heat_map(data, title, text, values, "Oranges", (0, top))
    else:
        yield line_panel(data, title, text, {text: values}, finish=lambda axes: axes.set_ylim(-0.05 * top, 1.05 * top))


def steering(data: PlotData) -> Iterator[Panel]:
    """The thrust's pitch from along-track towards the outward radius, and its yaw towards the orbit's normal."""
    if not data.thrusting.any():
        return
    rows = data.rows
    radial, along, normal = to_rtn(rows.r_km, rows.v_km_s, rows.thrust_km_s2).T
    pitch, yaw = (
        np.where(data.thrusting, np.degrees(angle), np.nan)
        for angle in (np.arctan2(radial, along), np.arctan2(normal, np.hypot(radial, along)))
    )
    if np.nanmedian(np.abs(pitch)) > 90:  # braking, so wrap the angle at 0 and not at 180
        pitch %= 360
    angles = {"in plane": pitch, "out of plane": yaw}
    varying = {name: angle for name, angle in angles.items() if np.nanmax(angle) - np.nanmin(angle) > 1}
    for name, angle in varying.items() if suits_a_map(data) else ():
        middle = 180.0 if np.nanmax(angle) > 180 else 0.0
        span = max(float(np.nanpercentile(np.abs(angles.pop(name) - middle), 99.5)), 0.5)
        colours = "twilight_shifted" if span > 150 else "RdBu_r"
        yield heat_map(data, f"Steering {name}", "angle (deg)", angle, colours, (middle - span, middle + span))
    if angles:
        title = "Steering" if len(angles) > 1 else f"Steering {next(iter(angles))}"
        series = {name: break_at_wraps(angle) for name, angle in angles.items()}
        yield line_panel(data, title, "angle (deg)", series, min_span=1.0)


def primer(data: PlotData) -> Iterator[Panel]:
    """The magnitude of the primer vector of an impulsive transfer, with a star at each impulse."""
    if (found := primer_of(data.problem, data.solution.trajectory)) is None or not found.max:
        return
    time = scale_for(float(np.ptp(found.t_s)), "s")

    def finish(axes: Axes) -> None:
        burns = found.impulse_times_s
        axes.axhline(1, color=GREY, linestyle="--", linewidth=1, zorder=1)
        sizes = np.interp(burns, found.t_s, found.magnitude)
        axes.plot(burns / time.size, sizes, "*", color=AMBER, markeredgecolor=INK, markersize=9)
        axes.set_xlabel(f"time ({time.unit})")

    title = f"Primer: {'optimal' if found.optimal else 'not optimal'}, peak {found.max:.4g}"
    yield line_panel(data, title, "|p|", {"|p|": found.magnitude}, found.t_s / time.size, 0.05, finish)


def gap(data: PlotData) -> Iterator[Panel]:
    """The distance between the method's own prediction and the propagated trajectory."""
    prediction, trajectory = data.solution.design.prediction, data.solution.trajectory
    if prediction is None or not (within := (prediction.t_s >= 0) & (prediction.t_s <= trajectory.duration_s)).any():
        return
    t_s = prediction.t_s[within]
    distance = norm(trajectory.at(t_s).r_km - prediction.r_km[within], axis=1)
    size, unit = scale_for(distance.max(), "km")
    series = {"gap": distance / size}
    yield line_panel(data, "Prediction against flight", f"gap ({unit})", series, t_s / data.time.size)


def own_histories(data: PlotData) -> Iterator[Panel]:
    """The columns of `Result.histories`. Those in the same unit share a panel."""
    columns = {name: np.asarray(values, float) for name, values in data.solution.histories.items()}
    if len(t_s := columns.pop("t_s", np.zeros(0))) == 0:
        return
    title = f"From {escape_text(data.solution.method)}"
    groups: dict[str, list[str]] = {}
    for name in columns:
        groups.setdefault(name_and_unit(name)[1] or name, []).append(name)
    for unit, names in groups.items():
        drawn = break_at_wraps if unit == "deg" else np.asarray
        series = {escape_text(name_and_unit(name)[0]): drawn(columns[name]) for name in names}
        text = label(names[0]) if len(names) == 1 else f"{'angle' if unit == 'deg' else 'value'} ({unit})"
        min_span = 0.1 if unit == "deg" else 0.0
        yield line_panel(data, title, text, series, t_s / data.time.size, min_span)
