"""Choosing where and when to arrive, for a target that makes either matter. See `forecast` for the terms."""

import math

import casadi as ca
import numpy as np

from trajopt.base.maths import TAU, Array, Expr
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.mission.low_thrust import MAX_REVOLUTIONS
from trajopt.solvers.qlaw import law
from trajopt.solvers.qlaw.dynamics import ELEMENTS, TIME
from trajopt.solvers.qlaw.guidance import Guidance

_PLACES = 48  # on a revolution; the short-period terms have harmonics up to the third on a circle
_ZOOMS, _ZOOM_POINTS = 5, 7  # each zoom divides the spacing by 3, to 0.03° at last: 10 m of a in a low orbit
_MAX_MINIMA = 4  # that are refined: an osculating a takes one value at up to four places
_WAITING_COST = 0.01  # of the Δv that the engine could give meanwhile; of equal places it picks the first
_MAX_DUTY = 1.25  # the estimated burn over the time to arrive; the estimate can be high, as it ignores `arrival_miss`
_TIME_RATIO = 1.2  # between the times of arrival that are tried in turn


class Arrivals:
    """The forecast's Δv to go as a function of the arrival longitude, and the searches along it."""

    def __init__(self, guidance: Guidance) -> None:
        forecast = guidance.forecast
        row, mass_kg, arrival = ca.SX.sym("row", law.ROW_SIZE), ca.SX.sym("mass_kg"), ca.SX.sym("arrival")
        mean = forecast.mean(row[ELEMENTS], row[law.LONGITUDE])
        remainder = forecast.remainder(row[ELEMENTS], mean, row[law.LONGITUDE])
        accel = guidance.dynamics.max_accel(row[law.STATE], row[law.LONGITUDE], mass_kg)
        now = ca.densify(ca.vertcat(mean, remainder, row[TIME], row[law.LONGITUDE], accel))
        self._now = ca.Function("now", [row, mass_kg], [now], {"cse": True})

        now = ca.SX.sym("now", now.numel())
        mean, remainder, time, longitude, accel = ca.vertsplit(now, [0, 5, 10, 11, 12, 13])
        lead = forecast.lead(mean, remainder, time, longitude, arrival)
        mean = mean + guidance.singularity_offset
        q, gradient = guidance.quotient(mean, mean, lead.column)
        score = ca.sqrt(q) + _WAITING_COST * accel * lead.time_to_go
        self._score = ca.Function("score", [now, arrival], [score], {"cse": True})
        self._time = ca.Function("time", [now, arrival], [lead.time + lead.time_to_go])
        # At the present best rate of √Q, which counts what a change of a or i does to the drift.
        best_rate = ca.mmax(law.rates_around(guidance, mean, gradient, law.sample_orbit(mean)))
        self._burn_time = ca.Function("burn", [now, arrival], [2 * q / (accel * best_rate + law.TINY)], {"cse": True})

    def choose(self, row: Array, settings: law.Settings, has_fixed_arrival: bool) -> float:
        """The best arrival longitude in the revolution before `settings.arrival_time`, or else in the next one.

        With `has_fixed_arrival`, it is the longitude at that very time.
        """
        now, longitude = self._present(row, settings.mass_kg), row[law.LONGITUDE]
        latest = self._longitude_at(now, longitude, settings.arrival_time)
        if has_fixed_arrival and latest > longitude:
            return latest
        latest = max(latest, longitude + TAU)
        places = np.linspace(latest - TAU, latest, _PLACES + 1)
        scores = np.pad(_along(self._score, now, places), 1, constant_values=np.inf)
        minima = np.flatnonzero((scores[1:-1] <= scores[:-2]) & (scores[1:-1] <= scores[2:]))
        best = places[minima[np.argsort(scores[minima + 1])[:_MAX_MINIMA]]]
        best, scores = _refine(self._score, now, best, TAU / _PLACES, (latest - TAU, latest))
        return float(best[scores.argmin()])

    def early_times(self, row: Array, mass_kg: float, limit: float) -> list[float]:
        """Rising times to arrive by, up to `limit`, at which the thrust and the drift together might be enough."""
        times, burn_times, latest = self._survey(row, mass_kg, limit)
        return latest[burn_times <= _MAX_DUTY * times].tolist()

    def cheapest_time(self, row: Array, mass_kg: float, earliest: float, limit: float) -> float:
        """The time to arrive by, between `earliest` and `limit`, that leaves the least for the thrust to do."""
        _, burn_times, latest = self._survey(row, mass_kg, limit)
        return max(float(latest[np.where(latest >= earliest, burn_times, np.inf).argmin()]), earliest)

    def _survey(self, row: Array, mass_kg: float, limit: float) -> tuple[Array, Array, Array]:
        """Split the time up to `limit` into stretches that grow by `_TIME_RATIO`, and find the best arrival in each.

        The results are the times of those arrivals, the burn that each needs, and the times half a revolution later.
        """
        now, longitude = self._present(row, mass_kg), row[law.LONGITUDE]
        span = TAU * MAX_REVOLUTIONS
        if math.isfinite(limit):
            span = min(self._longitude_at(now, longitude, limit) - longitude, span)
        count = math.ceil(math.log(max(span / TAU, 1), _TIME_RATIO))
        edges = longitude + np.append(0, span * _TIME_RATIO ** np.arange(-count, 1.0))
        first, last = edges[:-1, None], edges[1:, None]
        places = np.linspace(edges[:-1], edges[1:], _PLACES + 1, axis=1)
        best = places[np.arange(len(places)), _along(self._score, now, places).argmin(axis=1)]
        best, _ = _refine(self._score, now, best, (last - first) / _PLACES, (first, last))
        burn_times = _along(self._burn_time, now, best)
        return _along(self._time, now, best), burn_times, np.minimum(_along(self._time, now, best + math.pi), limit)

    def _longitude_at(self, now: Array, longitude: float, time: float) -> float:
        """The arrival longitude that is reached at `time`, or the present longitude if that is past."""
        start, after_a_turn = _along(self._time, now, longitude + np.array([0, TAU]))
        if not time > start < after_a_turn:
            return longitude
        places = longitude + TAU * ((time - start) // (after_a_turn - start) + np.linspace(0, 1, _PLACES + 1))
        return float(np.interp(time, _along(self._time, now, places), places))

    def _present(self, row: Array, mass_kg: float) -> Array:
        return evaluate(self._now, row[None], np.array([mass_kg]))[0]


def _refine(
    function: ca.Function, now: Array, best: Array, spacing: Expr, bounds: tuple[Expr, Expr]
) -> tuple[Array, Array]:
    """Close in on a minimum near each of the longitudes `best`, on ever finer grids. Return the places and values."""
    for _ in range(_ZOOMS):
        places = np.clip(best[:, None] + spacing * np.linspace(-1, 1, _ZOOM_POINTS), *bounds)
        values = _along(function, now, places)
        best, spacing = places[np.arange(len(best)), values.argmin(axis=1)], 2 * spacing / (_ZOOM_POINTS - 1)
    return best, values.min(axis=1)


def _along(function: ca.Function, now: Array, places: Array) -> Array:
    """Evaluate a function of the present state at each of an array of arrival longitudes. NaN counts as infinite."""
    values = evaluate(function, np.repeat(now, places.size, axis=0), places.ravel())[0].reshape(places.shape)
    return np.where(np.isnan(values), np.inf, values)
