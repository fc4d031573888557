"""The passages of a flight through the central body's shadow."""

import casadi as ca
import numpy as np

from trajopt.base.maths import Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.models.shadow import Shadow
from trajopt.models.sun import SEEN_FROM, Sun
from trajopt.plots.orbit_rows import OrbitRows

_BISECTIONS = 14  # of the step between two rows, which places an edge within 0.001° of the orbit


def shadow_about(rows: OrbitRows) -> Shadow | None:
    """The cylindrical shadow of a planet or the Moon, if an epoch places the Sun."""
    if rows.epoch is None or rows.body.name not in SEEN_FROM:
        return None
    return Shadow(Sun.seen_from(rows.body, rows.epoch, rows.frame), rows.body.radius_km)


def eclipse_durations_s(rows: OrbitRows, shadow: Shadow) -> Array:
    """The length of each eclipse, as far as it lies within the flight."""
    t, r = ca.SX.sym("t"), ca.SX.sym("r", 3)
    event = ca.Function("sunlight", [t, r], [shadow.sunlight(r, shadow.sun.direction(t), t)])

    def sunlight(t_s: Array) -> Array:
        return evaluate(event, t_s, rows.positions(t_s))[0][:, 0] if len(t_s) else t_s

    times = np.unique(rows.t_s)
    times = np.union1d(times, _darkest_times(times, sunlight(times)))
    is_dark = sunlight(times) < 0
    before = np.flatnonzero(is_dark[:-1] != is_dark[1:])
    low, high = times[before], times[before + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = np.where((sunlight(middle) < 0) == is_dark[before], [middle, high], [low, middle])
    edges = np.concatenate([times[:1][is_dark[:1]], (low + high) / 2, times[-1:][is_dark[-1:]]])
    return edges[1::2] - edges[::2]


def _darkest_times(t: Array, light: Array) -> Array:
    """The vertex of the parabola through each least value and its neighbours, where a short eclipse may lie."""
    slopes, middles = np.diff(light) / np.diff(t), (t[:-1] + t[1:]) / 2
    n = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
    return middles[n] + (middles[n + 1] - middles[n]) * slopes[n] / (slopes[n] - slopes[n + 1])
