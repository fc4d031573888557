"""Turn a solution of the shooting function into a plan, whose thrust is a table of polynomial pieces."""

import numpy as np

from trajopt.astro.gauss import gauss
from trajopt.base.maths import Array, interpolate
from trajopt.mission.low_thrust import allowed_thrust
from trajopt.propagation.arcs import sample_at_longitudes
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.reference_orbits.shooting import COST, LONGITUDE, SPAN, TIME, ShootingModel

_PIECE_LENGTH = 0.45  # radians of σ (see `shooting`), just under the propagator's longest step
_POINTS_PER_PIECE = 7  # the thrust in a piece is a polynomial of degree 6
# This share of a piece is added at the end. Without it a spacecraft that is slightly early ends in a coast, and the
# summary loses its greatest exhaust speed (test_the_exhaust_speeds_are_twice_the_jet_power_over_the_thrust).
_OVERRUN = 0.3
_MIN_LONGITUDE_RATE = 0.5  # the share of Kepler's rate under which the table is against time


def build_plan(model: ShootingModel, unknowns: Array, nodes: Array, previous: Trajectory | None = None) -> Plan:
    """Tabulate the thrust against true longitude, or against time if the thrust all but stops the longitude.

    `previous` is the propagated trajectory of a nearly equal plan. If it is given, the forbidden directions are taken
    where that trajectory really was, and a dry mass is sized by its cost.
    """
    scaled, problem, units = model.scaled, model.scaled.problem, model.scaled.units
    by_longitude = _longitude_advances(nodes)
    independent = LONGITUDE if by_longitude else TIME
    pieces = int(np.ceil(unknowns[SPAN] / _PIECE_LENGTH))
    knots = np.interp(np.linspace(0, len(nodes) - 1, pieces + 1), np.arange(len(nodes)), nodes[:, independent])
    knots = np.append(knots, knots[-1] + _OVERRUN * (knots[-1] - knots[-2]))
    grid = np.linspace(knots[:-1], knots[1:], _POINTS_PER_PIECE, axis=1).ravel()
    points = interpolate(grid, nodes[:, independent], nodes[:, : TIME + 1])
    points[:, independent] = grid
    thrust = units.accel_km_s2 * model.thrust(unknowns, points)

    if previous is not None and problem.overrides("forbidden_directions"):
        reached = grid <= nodes[-1, independent]
        t_s = np.clip(points[reached, TIME] * units.time_s, 0, previous.duration_s)
        axes = scaled.frame.axes
        rows = sample_at_longitudes(previous, grid[reached], axes, t_s) if by_longitude else previous.at(t_s)
        thrust[reached] = allowed_thrust(problem, rows, thrust[reached])

    arc = ThrustArc(
        (knots - knots[0]) * (1.0 if by_longitude else units.time_s),
        thrust.reshape(-1, _POINTS_PER_PIECE, 3),
        law="acceleration",
        pole=scaled.frame.axes[:, 2] if by_longitude else None,
    )
    initial = model.end_elements if scaled.backward else model.start_elements
    r_km, v_km_s = scaled.frame.cartesian([*initial[:5], nodes[0, LONGITUDE]])
    if not problem.free_departure:
        r_km, v_km_s = problem.initial_state()
    cost_km2_s3 = 1e-6 * previous.cost_m2_s3 if previous else np.ptp(nodes[:, COST]) * scaled.cost_unit_km2_s3
    return Plan(r_km, v_km_s, [arc], problem.spacecraft_model.departure_mass_kg(cost_km2_s3), problem.fixed_time_s)


def _longitude_advances(nodes: Array) -> bool:
    """Whether the true longitude grows fast enough in every subinterval to serve as the independent variable."""
    longitude = nodes[:, LONGITUDE]
    rates = gauss(nodes.T[:5], np.cos(longitude), np.sin(longitude)).kepler_rate
    least = _MIN_LONGITUDE_RATE * np.diff(nodes[:, TIME]) * np.minimum(rates[:-1], rates[1:])
    return bool((np.diff(longitude) > least).all())
