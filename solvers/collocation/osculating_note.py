"""The note that an osculating target costs much more or less than the same numbers would as mean elements."""

from trajopt.base.errors import InputError
from trajopt.mission.orbit import Orbit
from trajopt.propagation.trajectory import Trajectory
from trajopt.solvers.collocation.guess.straight_line import straight_line_guess
from trajopt.solvers.collocation.scaled_problem import ScaledProblem
from trajopt.solvers.collocation.target_orbit import is_osculating
from trajopt.solvers.collocation.windows.guesses import Windows, can_scan

_NOTABLE = 0.1  # a share of the Δv
_FARTHEST = 4  # times the revolutions of the transfer or the straight line, up to which the other one is sought
_MAX_DELTA_V = 0.02  # over the speed; in a larger transfer the short-period variation is less than that share


def osculating_note(transfer: ScaledProblem, trajectory: Trajectory) -> list[str]:
    """The note for a solved transfer, if one is due."""
    problem, speed, delta_v_km_s = transfer.problem, transfer.units.speed_km_s, trajectory.final.delta_v_km_s
    if not is_osculating(transfer) or (delta_v_km_s > _MAX_DELTA_V * speed and not transfer.meets_by_precession):
        return []
    as_means = ScaledProblem.of(problem.replace(initial=_as_mean(problem.initial), target=_as_mean(problem.target)))
    line = straight_line_guess(as_means, turns=False)[0]
    if is_osculating(as_means) or not (as_means.engine.is_limited and can_scan(as_means, line.periapsides[-1])):
        return []
    windows = Windows(as_means, _FARTHEST * max(trajectory.revolutions, line.revolutions) + 1)
    if guess := next(windows.guesses(line, is_optimum=False, accuracy=_NOTABLE / 4), None):
        estimate = (guess.consumed + abs(guess.impulse)) * speed
        if abs(delta_v_km_s - estimate) < _NOTABLE * min(delta_v_km_s, estimate):
            return []
    elif delta_v_km_s > _MAX_DELTA_V * speed:  # too large for the scan to judge
        return []
    cost = f"about {1e3 * estimate:.1f} m/s, and not" if guess else "several times as much as these"
    return [
        "The target's elements are osculating, and J2 swings them within each revolution. Read as means, the same "
        f"numbers would take {cost} {1e3 * delta_v_km_s:.1f} m/s. If they are means, add mean = true to [initial] and "
        "[target]."
    ]


def _as_mean(orbit: Orbit) -> Orbit:
    try:
        return orbit.replace(mean=True)
    except InputError:  # it is an actual state
        return orbit
