"""The error of one pass of defect correction, measured alike over true longitude and over a Sundman clock."""

from dataclasses import replace

from trajopt.mission.low_thrust import LowThrustProblem
from trajopt.propagation.propagate import with_duration
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.validation import validate_trajectory
from trajopt.solvers.transcription.correction import Candidate, Propagated

# The share of the tolerance by which an NLP lowers the least radius, so that an orbit may lie on that radius.
ALTITUDE_MARGIN = 0.2


def lasting(problem: LowThrustProblem, flown: Propagated[Candidate], duration_s: float) -> Propagated[Candidate]:
    """The same pass, with its plan and its trajectory cut short or extended by a coast to this duration."""
    trajectory = with_duration(duration_s, flown.trajectory, problem.force_model, problem.spacecraft_model)
    return replace(flown, plan=replace(flown.plan, duration_s=duration_s), trajectory=trajectory)


def flight_error(problem: LowThrustProblem, trajectory: Trajectory, lateness: float, path_breach: float = 0.0) -> float:
    """The worst miss or breach of a trajectory, over the tolerance.

    Args:
        problem: what the trajectory is validated against.
        trajectory: the flight, already cut to the time that the problem allows.
        lateness: the share of that time by which it overran before the cut. It stands for the breach of the time.
        path_breach: a breach that the caller has sought more finely than validation does.
    """
    validation = validate_trajectory(problem, trajectory)
    breaches = [size for name, size in validation.breaches.items() if "time_of_flight" not in name] + [path_breach]
    # `ALTITUDE_MARGIN` leaves a small breach on purpose, which is discounted so that it does not cost a pass.
    breaches = [size / 5 if size < problem.tolerance / 4 else size for size in breaches]
    return max(validation.miss, lateness, *breaches) / problem.tolerance
