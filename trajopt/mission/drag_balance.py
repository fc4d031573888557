"""Refusing a climb for which the engine is weaker than the drag."""

import casadi as ca
import numpy as np

from trajopt.astro.kepler import inverse_a, kepler, period
from trajopt.base.errors import InputError
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.mission.problem import Problem
from trajopt.models.drag import Drag
from trajopt.models.state import State

_POINTS = 720  # in equal times round the orbit, which resolve the perigee of a transfer orbit


def check_engine_overcomes_drag(problem: Problem) -> None:
    """Raise `InputError` if drag takes more energy in a revolution of the initial orbit than full thrust can give.

    That ends any request but one for a smaller orbit, or one that starts with an impulse.
    """
    model, craft, mu = problem.force_model, problem.spacecraft_model, problem.mu
    drag = next((force for force in model.perturbations if isinstance(force, Drag)), None)
    if drag is None or not craft.engine.is_limited or (start := inverse_a(*problem.initial_state(), mu)) <= 0:
        return
    initial = problem.initial_orbit.elements(problem.body)
    if problem.target_elements.nearest(initial).inverse_a > max(start, initial.inverse_a):
        return
    r, v = ca.SX.sym("r", 3), ca.SX.sym("v", 3)
    state = State(ca.SX(0), r, v, craft.known_mass_kg, problem.body)
    is_lit = model.shadow.sunlight(r, model.shadow.sun.direction(state.t_s), state.t_s) > 0 if model.shadow else 1
    drag_power = -ca.dot(drag.acceleration(state), v)  # for each unit of mass
    thrust_power = is_lit * craft.engine.max_accel_km_s2(state) * state.speed_km_s
    powers = ca.Function("powers", [r, v], [ca.vertcat(drag_power, thrust_power)])
    times_s = period(*problem.initial_state(), mu) * np.arange(_POINTS) / _POINTS
    places, velocities = kepler(*problem.initial_state(), times_s, mu)
    lost, gained = evaluate(powers, places, velocities)[0].mean(axis=0)
    if lost >= gained:
        newtons = 1e3 * craft.known_mass_kg / np.linalg.norm(velocities, axis=1).mean()
        raise InputError(
            f"averages {lost * newtons:.3g} N on the initial orbit and the thrust only {gained * newtons:.3g} N, so "
            "the engine cannot overcome it; start higher, raise the thrust or reduce spacecraft.drag_area_m2",
            Drag.key,
        )
