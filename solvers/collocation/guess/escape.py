"""The guess for an escape, which cannot be averaged: thrust along the velocity, which is close to the optimum."""

import math

import numpy as np

from trajopt.base.errors import NoSolution
from trajopt.models.propulsion import ConstantAcceleration
from trajopt.models.spacecraft_model import SpacecraftModel
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.propagation.propagate import propagate, with_duration
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, from_trajectory
from trajopt.solvers.collocation.scaled_problem import ScaledProblem

_SAMPLES = 4000  # in time, among which the moment of reaching the target's energy is interpolated
# The iterations that fit the throttle to a given duration, which is nearly inverse to it (the escape of
# test_collocation_beats_the_reference_orbits).
_THROTTLE_ITERATIONS = 3


def escape_guess(transfer: ScaledProblem) -> InitialGuess | None:
    """The guess if the energy has to rise to that of an open orbit, and otherwise `None`."""
    problem = transfer.problem
    if problem.arrival != "orbit" or problem.departure_impulse:
        return None
    start = problem.initial_orbit.elements(problem.body)
    first_c3, c3 = (-problem.mu * orbit.inverse_a for orbit in (start, problem.target_elements.nearest(start)))
    if c3 < 0 or c3 <= first_c3:
        return None
    # A spiral from the periapsis to infinity, and then the excess speed, is more than the escape takes.
    ample_km_s = math.sqrt(problem.mu / start.periapsis) + math.sqrt(c3)
    seconds, throttle = (transfer.duration or 0.0) * transfer.units.time_s, 1.0
    try:
        trajectory = _spiral_out(transfer, c3, ample_km_s, throttle)
        for _ in range(_THROTTLE_ITERATIONS if seconds else 0):
            throttle = min(throttle * trajectory.duration_s / seconds, 1.0)
            trajectory = _spiral_out(transfer, c3, ample_km_s, throttle)
    except NoSolution:
        return None
    return from_trajectory(transfer, trajectory)


def _spiral_out(transfer: ScaledProblem, c3: float, ample_km_s: float, throttle: float) -> Trajectory:
    """Propagate tangential thrust for long enough to spend `ample_km_s`, and cut it where the energy is reached."""
    problem, forces, craft = transfer.problem, transfer.problem.force_model, transfer.problem.spacecraft_model
    if not transfer.engine.is_limited:  # it gets the constant acceleration that spends the Δv in the time
        engine = ConstantAcceleration(None, 1e3 * ample_km_s / (problem.fixed_time_s or 1.0))
        forces, craft = forces.on_target(), SpacecraftModel(engine)
    mass = craft.departure_mass_kg(ample_km_s) or 1.0
    seconds = craft.engine.burn_time_s(mass, ample_km_s) / throttle
    arc = ThrustArc(np.array([0, seconds]), np.array([[[0, 1, 0]]]), np.array([[throttle]]), axes="velocity")
    trajectory = propagate(Plan(*problem.initial_state(), [arc], mass), forces, craft)
    rows = trajectory.at(np.linspace(0, seconds, _SAMPLES))
    energies = np.vecdot(rows.v_km_s, rows.v_km_s) - 2 * problem.mu / np.linalg.norm(rows.r_km, axis=1)
    return with_duration(float(np.interp(c3, np.maximum.accumulate(energies), rows.t_s)), trajectory, forces, craft)
