"""The guess for an escape, which cannot be averaged: thrust along the velocity, which is close to the best."""

import math

import numpy as np

from trajopt.base.errors import NoSolution
from trajopt.models.spacecraft import Spacecraft, SpacecraftModel
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.propagation.propagate import propagate, with_duration
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess, from_flight
from trajopt.solvers.collocation.scaled_problem import ScaledProblem

_SAMPLES = 4000  # in time, among which the moment of reaching the target's energy is sought
_FITTINGS = 3  # of the throttle to a given time, which is nearly inverse to it


def escape_seed(transfer: ScaledProblem) -> InitialGuess | None:
    """`None` unless the energy has to rise to that of an open orbit."""
    problem = transfer.problem
    if problem.arrival != "orbit" or transfer.kick:
        return None
    start = problem.initial_orbit.elements(problem.body)
    target = problem.target_elements.nearest(start)
    first_c3, c3 = (problem.mu * (orbit.e**2 - 1) / orbit.p for orbit in (start, target))
    if c3 < 0 or c3 <= first_c3:
        return None
    periapsis = start.p / (1 + start.e)
    enough_km_s = math.sqrt(problem.mu / periapsis) + math.sqrt(c3)  # a spiral to infinity, then the excess
    seconds, throttle = (transfer.duration or 0.0) * transfer.units.time_s, 1.0
    try:
        trajectory = _until(transfer, c3, enough_km_s, throttle)
        for _ in range(_FITTINGS if seconds else 0):
            throttle = min(throttle * trajectory.duration_s / seconds, 1.0)
            trajectory = _until(transfer, c3, enough_km_s, throttle)
    except NoSolution:
        return None
    return from_flight(transfer, trajectory)


def _until(transfer: ScaledProblem, c3: float, enough_km_s: float, throttle: float) -> Trajectory:
    """A power-limited engine is given the acceleration that spends `enough_km_s` in the time as its limit."""
    problem, craft, force_model = transfer.problem, transfer.problem.spacecraft, transfer.problem.force_model
    model = problem.spacecraft_model
    if transfer.is_power_limited:
        craft = Spacecraft(accel_m_s2=1e3 * enough_km_s / (problem.fixed_time_s or 1.0))
        force_model, model = force_model.on_target(), SpacecraftModel.of(craft)
    left = math.exp(-enough_km_s / craft.exhaust_km_s) if craft.exhaust_km_s and not craft.accel_m_s2 else 1.0
    mass = craft.mass_kg or (craft.dry_mass_kg or 1.0) / left
    impulse = enough_km_s if left == 1 else enough_km_s * (left - 1) / math.log(left)
    seconds = impulse / (throttle * craft.max_accel_km_s2(mass))
    arc = ThrustArc(np.array([0, seconds]), np.array([[[0, 1, 0]]]), np.array([[throttle]]), axes="velocity")
    trajectory = propagate(Plan(*problem.initial_state(), [arc], mass), force_model, model)
    rows = trajectory.at(np.linspace(0, seconds, _SAMPLES))
    energies = np.vecdot(rows.v_km_s, rows.v_km_s) - 2 * problem.mu / np.linalg.norm(rows.r_km, axis=1)
    return with_duration(
        float(np.interp(c3, np.maximum.accumulate(energies), rows.t_s)), trajectory, force_model, model
    )
