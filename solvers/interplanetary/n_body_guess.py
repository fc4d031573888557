"""A guess of a tour under n-body gravity, from its design in patched conics."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.linalg import norm

from trajopt.astro.flyby import periapsis_axes, periapsis_speed
from trajopt.astro.kepler import kepler
from trajopt.base.maths import Array, unit
from trajopt.phases.result import FlownPhase
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.interplanetary.n_body_dynamics import excess_speed
from trajopt.solvers.interplanetary.n_body_mission import Span
from trajopt.tours.encounters import Event
from trajopt.tours.periapses import body_motion

_NEAR_SHARE = 0.4  # of the coast to or from a body, beyond which the phase near it does not reach
_ROWS = 200  # of the guess, in each phase


def span_between(problem: Any, flight: Trajectory, left: Event, met: Event) -> Span:
    """The times of the leg between two events. The phase near a body reaches to its sphere of influence."""
    burns_s = [burn.t_s for burn in flight.burns if left.t_s < burn.t_s < met.t_s]

    def near_s(event: Event, coast_s: float) -> float:
        sphere_km = float(norm(flight.at(event.t_s).r_km)) * (event.body.mu_km3_s2 / problem.mu) ** 0.4
        return min(sphere_km / excess_speed(event), _NEAR_SHARE * coast_s)

    first_s, last_s = np.diff([left.t_s, *burns_s, met.t_s])[[0, -1]]
    return Span(left.t_s + near_s(left, first_s), burns_s, met.t_s - near_s(met, last_s))


def guess(problem: Any, flight: Trajectory, events: list[Any], spans: list[Span]) -> dict[str, FlownPhase]:
    """Each phase and event of `NBodyTour`: the patched flight as it is, and a hyperbola about each body."""
    found = {}
    for number, event in enumerate(events):
        outward, along = _periapsis_axes(event)
        before, after = _periapsis_speeds(event)
        if number:
            found[f"in {number - 1}"] = _hyperbola(problem, event, outward, before * along, spans[number - 1].nears_s)
        if number < len(spans):
            found[f"out {number}"] = _hyperbola(problem, event, outward, after * along, spans[number].leaves_s)
        state = {"near": outward, "v": before * along + body_motion(problem, event.body.name, event.t_s)[1]}
        burn = {"faster": max(after - before, 0), "slower": max(before - after, 0)}
        found[f"periapsis {number}"] = _instant(event.t_s, state, burn)
    for number, span in enumerate(spans):
        for part, (first_s, last_s) in enumerate(pairwise([span.leaves_s, *span.burns_s, span.nears_s])):
            rows = flight.at(np.linspace(first_s + 1, last_s - 1, _ROWS))
            found[f"cruise {number}.{part}"] = FlownPhase(rows.t_s, {"r": rows.r_km, "v": rows.v_km_s}, {}, 0.0)
            if part:
                change = flight.at(first_s).v_km_s - flight.at(first_s, "before").v_km_s
                found[f"burn {number}.{part}"] = _instant(first_s, {}, {"size": norm(change), "direction": change})
        resumed = {name: rows[0] for name, rows in found[f"in {number}"].states.items()}
        found[f"gap {number}"] = _instant(span.nears_s, {}, resumed)
    return found


def _periapsis_axes(event: Any) -> tuple[Array, Array]:
    """The directions of the position and of the velocity at an event's periapsis.

    A launch is an arrival flown backwards. The plane of either is free, and is taken prograde and least inclined.
    """
    is_launch = event.incoming is None
    excess = -event.outgoing if is_launch else event.incoming
    pole = event.pole
    if pole is None:
        pole = unit(np.cross(np.cross(excess, [0, 0, -1.0 if is_launch else 1.0]), excess))
    outward, along = periapsis_axes(excess, pole, event.periapsis_km, event.body.mu_km3_s2)
    return outward, -along if is_launch else along


def _periapsis_speeds(event: Any) -> tuple[float, float]:
    """The speeds about the body before and after the burn at an event's periapsis."""

    def on_hyperbola(excess: Array) -> Any:
        return periapsis_speed(excess @ excess, 2 * event.body.mu_km3_s2 / event.periapsis_km)

    if event.incoming is None:
        return on_hyperbola(event.outgoing) - event.burn_km_s, on_hyperbola(event.outgoing)
    if event.outgoing is None:
        return on_hyperbola(event.incoming), on_hyperbola(event.incoming) - event.burn_km_s
    return on_hyperbola(event.incoming), on_hyperbola(event.outgoing)


def _hyperbola(problem: Any, event: Any, outward: Array, velocity: Array, far_s: float) -> FlownPhase:
    """The phase between an event's periapsis and the time `far_s`, with its rows crowded towards the periapsis."""
    t = np.sort((far_s - event.t_s) * np.linspace(0, 1, _ROWS) ** 3)
    r, v = kepler(event.periapsis_km * outward, velocity, t, event.body.mu_km3_s2)
    v += [body_motion(problem, event.body.name, event.t_s + time)[1] for time in t]
    return FlownPhase(event.t_s + t, {"near": r / event.periapsis_km, "v": v}, {}, 0.0)


def _instant(t_s: float, states: Mapping[str, Any], controls: Mapping[str, Any]) -> FlownPhase:
    """The guess of an event, as one row."""
    state_rows, control_rows = ({name: np.array([value]) for name, value in own.items()} for own in (states, controls))
    return FlownPhase(np.array([t_s]), state_rows, control_rows, 0.0)
