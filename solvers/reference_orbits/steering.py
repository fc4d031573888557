"""From a solved chain to a plan."""

import numpy as np

from trajopt.astro.gauss import gauss
from trajopt.base.maths import Array, local_axes, wrap
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.reference_orbits.scaled_problem import ScaledProblem
from trajopt.solvers.reference_orbits.shooting import COST, LONGITUDE, SPAN, TIME, ShootingModel

_PIECE = 0.45  # of the chain's clock; just under the longest step of the flight
_MIN_PIECES = 24
_POINTS = 7
_OVERRUN = 0.3  # of the last piece, added so that a flight which is a little early does not end in a coast
_STEADY = 0.5  # share of the Keplerian rate that the longitude has to keep to serve as the plan's clock


def build_plan(model: ShootingModel, unknowns: Array, nodes: Array, last_flight: Trajectory | None = None) -> Plan:
    """The thrust, tabulated against longitude, or against time where the thrust all but stops the longitude.

    Given the flight of a nearly equal plan, the thrust obeys the forbidden directions where that flight really was.
    """
    scaled, units = model.scaled, model.scaled.units
    rates = _kepler_rate(nodes.T)
    steady = (
        np.diff(nodes[:, LONGITUDE]) > _STEADY * np.diff(nodes[:, TIME]) * np.minimum(rates[:-1], rates[1:])
    ).all()
    clock = nodes[:, LONGITUDE if steady else TIME]
    pieces = max(int(np.ceil(unknowns[SPAN] / _PIECE)), _MIN_PIECES)
    knots = np.interp(np.linspace(0, len(nodes) - 1, pieces + 1), np.arange(len(nodes)), clock)
    knots = np.append(knots, knots[-1] + _OVERRUN * (knots[-1] - knots[-2]))
    places = np.linspace(knots[:-1], knots[1:], _POINTS, axis=1).ravel()
    points = np.column_stack([np.interp(places, clock, column) for column in nodes.T[: TIME + 1]])
    points[:, LONGITUDE if steady else TIME] = places
    thrust = units.accel_km_s2 * model.thrust(unknowns, points)
    if last_flight is not None:
        flown = places <= clock[-1]
        thrust[flown] = _allowed_in_flight(scaled, last_flight, points[flown], thrust[flown], bool(steady))

    arc = ThrustArc(
        (knots - knots[0]) * (1.0 if steady else units.time_s),
        thrust.reshape(-1, _POINTS, 3),
        law="acceleration",
        pole=scaled.element_set.axes[:, 2] if steady else None,
    )
    problem = scaled.problem
    r_km, v_km_s = scaled.state(
        np.append((model.far if scaled.backward else model.start_elements)[:5], nodes[0, LONGITUDE])
    )
    if not problem.free_departure:
        r_km, v_km_s = problem.initial_state()
    cost_m2_s3 = scaled.cost_m2_s3(np.ptp(nodes[:, COST]))
    mass_kg = problem.spacecraft_model.departure_mass_kg(1e-6 * (last_flight.cost_m2_s3 if last_flight else cost_m2_s3))
    return Plan(r_km, v_km_s, [arc], mass_kg, problem.fixed_time_s)


def _allowed_in_flight(
    scaled: ScaledProblem, trajectory: Trajectory, points: Array, thrust: Array, by_longitude: bool
) -> Array:
    problem = scaled.problem
    if not problem.overrides("forbidden_directions"):
        return thrust
    rows = trajectory.at(np.clip(points[:, TIME] * scaled.units.time_s, 0, trajectory.duration_s))
    for _ in range(2 * by_longitude):  # Newton's method for the times at which the flight had these longitudes
        elements = scaled.elements(rows.r_km, rows.v_km_s)
        wait_s = wrap(points[:, LONGITUDE] - elements[LONGITUDE]) / _kepler_rate(elements) * scaled.units.time_s
        rows = trajectory.at(np.clip(rows.t_s + wait_s, 0, trajectory.duration_s))
    axes = local_axes(rows.r_km, rows.v_km_s)
    rows = rows._replace(thrust_km_s2=np.einsum("nij,nj->ni", axes, thrust))
    (allowed,) = problem.evaluate_along(lambda state, thrust: [problem.thrust_projector(state) @ thrust], rows)
    return np.einsum("nij,ni->nj", axes, allowed)


def _kepler_rate(elements: Array) -> Array:
    return gauss(elements[:5], np.cos(elements[LONGITUDE]), np.sin(elements[LONGITUDE])).kepler_rate
