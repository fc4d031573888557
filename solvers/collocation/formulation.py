"""Choosing the independent variable of collocation, from the orbits at the two ends and the engine.

Over one radian of true longitude, an acceleration f can change the angular momentum h by the share f r³/h² of itself.
That share is called the torque here. Where it is small, the elements vary slowly and the longitude is the best
independent variable, or clock. Where it is not, the optimum may stop the longitude or reverse it, and so may one that
turns the plane right over.
"""

import math
from dataclasses import replace

import numpy as np

from trajopt.astro.elements import Classical, perifocal_axes
from trajopt.base.maths import TAU
from trajopt.mission.low_thrust import LowThrustProblem, coast_to_target
from trajopt.mission.method import Design
from trajopt.results.result import Result
from trajopt.solvers.collocation import method
from trajopt.solvers.collocation.method import CollocationOptions
from trajopt.solvers.collocation.sundman.context import FUEL_SPAN
from trajopt.solvers.collocation.sundman.model import Model
from trajopt.solvers.collocation.sundman.path import MAX_SPAN

# The longitude is given up if the share f r³/h² passes the first limit on both orbits, or the second on either. With
# less, a spiral has its weak end to be steered in, and the search over the longitude finds its optimum sooner.
_TORQUE_AT_BOTH_ENDS, _TORQUE_AT_ONE_END = 0.6, 5.0
# An orbit is deep if the thrust on it is less than this share of gravity. A spiral from there has 1/(8π × share)
# revolutions, which elements follow far more cheaply. A large turn is harder to solve, and so has a higher limit.
_DEEP, _DEEP_FOR_A_TURN = 0.003, 0.01
# The turns of the plane from which the optimum passes through a nearly straight fall: from orbits that are not deep,
# and from any.
_LARGE_TURN, _REVERSAL = math.radians(100), math.radians(140)
_SHORT_BURNS = 0.3  # thrust over gravity at a periapsis, from which more revolutions save next to no fuel
_NO_GUESS = "The guess was not used, as each stage of this transfer finds its own."
_MIN_CLEAR_RADII = 4.0  # of the body, beyond which an orbit spends under a twelfth of its time in shadow


def design(problem: LowThrustProblem, options: CollocationOptions, guess: Result | None) -> Design:
    """Solve a low-thrust problem over the clock that suits it, or in stages that have a clock each."""
    if not _suits_sundman(problem, options):
        return method.design(problem, options, guess)
    model = Model.of(problem)
    start, end = model.ends
    turn = math.acos(np.clip(perifocal_axes(start)[:, 2] @ perifocal_axes(end)[:, 2], -1, 1))
    limit = _DEEP_FOR_A_TURN if turn > _LARGE_TURN else _DEEP
    is_deep = _is_deep(model, start, limit), _is_deep(model, end, limit)
    torques = _torque(model, start), _torque(model, end)
    is_capture = end.e < 1 <= start.e or torques[0] > _TORQUE_AT_ONE_END
    if any(is_deep) and (turn > _REVERSAL or (is_capture and not is_deep[0])):
        from trajopt.solvers.collocation import stages  # most transfers never import it, nor `sundman.method`

        if stages.can_be_staged(problem):
            found = stages.design(model, options, *is_deep)
            return replace(found, notes=[*found.notes, _NO_GUESS]) if guess else found
    stops_longitude = is_capture or turn > _REVERSAL or torques[1] > _TORQUE_AT_ONE_END
    is_poor_clock = stops_longitude or turn > _LARGE_TURN or min(torques) > _TORQUE_AT_BOTH_ENDS
    if is_poor_clock and not any(is_deep) and _has_few_revolutions(model, stops_longitude) and _is_mostly_sunlit(model):
        from trajopt.solvers.collocation.sundman import method as sundman

        return sundman.design(problem, options, guess)
    return method.design(problem, options, guess)


def _suits_sundman(problem: LowThrustProblem, options: CollocationOptions) -> bool:
    """Whether the formulation over a Sundman clock models all that is asked, and there is something for it to do."""
    is_modelled = (
        problem.objective_kind in ("time", "fuel")
        and problem.demands() <= {"path_constraints", "end_constraints"}
        and problem.departure_impulse is None
        and options.revolutions is None
    )
    return is_modelled and coast_to_target(problem, problem.tolerance) is None


def _torque(model: Model, orbit: Classical) -> float:
    """The greatest f r³/h² on an ellipse. On an open orbit it is taken at departure, or at the periapsis if greater."""
    radius = orbit.p / (1 - orbit.e) if orbit.e < 1 else max(orbit.periapsis, 1.0)
    return float(model.accel * radius**3 / orbit.p)


def _is_deep(model: Model, orbit: Classical, limit: float) -> bool:
    return bool(orbit.e < 1 and model.accel * orbit.a**2 < limit)


def _has_few_revolutions(model: Model, stops_longitude: bool) -> bool:
    """Whether a mesh over the Sundman clock holds as many revolutions as the least fuel has use for."""
    if model.problem.objective_kind == "time" or model.duration is None or model.duration < FUEL_SPAN * model.radian:
        return True
    if model.problem.fixed_time_s and not model.stays_on_target and model.duration > (MAX_SPAN - TAU) * model.radian:
        return False
    return stops_longitude or model.accel * min(orbit.periapsis for orbit in model.ends) ** 2 > _SHORT_BURNS


def _is_mostly_sunlit(model: Model) -> bool:
    """Whether eclipses are short enough to be left to defect correction, as that formulation's NLP has none."""
    lowest_km = min(orbit.periapsis for orbit in model.ends) * model.units.length_km
    return model.problem.force_model.shadow is None or lowest_km > _MIN_CLEAR_RADII * model.problem.body.radius_km
