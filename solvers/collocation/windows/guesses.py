"""A guess for each arrival window, best first, from scans of a linear model."""

from collections.abc import Iterator

from trajopt.base import progress
from trajopt.base.maths import TAU
from trajopt.mission.low_thrust import MAX_REVOLUTIONS
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.scaled_problem import ScaledProblem
from trajopt.solvers.collocation.target_orbit import is_osculating
from trajopt.solvers.collocation.windows.linear_model import LinearModel, linearised_rates
from trajopt.solvers.collocation.windows.linear_target import LinearTarget
from trajopt.solvers.collocation.windows.scan import ELEMENT_ERROR, NEAR_OPTIMUM, THRUST_ERROR, Scan, Window

_FIRST_SPAN, _SPAN_GROWTH = 8 * TAU, 4  # of the scan for the least time, which grows until it holds a window
_MAX_LINEARISATIONS = 5  # each about the last one's answer; it only ends the loop
_MAX_DEVIATION = 0.25  # of the elements from the nominal, beyond which a linear prediction is no guide
_NEAR_FLOOR = 0.003  # share of the least radius within which the short-period variation may reach it


def can_scan(transfer: ScaledProblem, periapsis: float) -> bool:
    """Whether J2 outweighs the engine at this radius, in a problem whose objective and ends the scan can model."""
    is_plain = transfer.objective_kind not in ("size", "cost") and not transfer.problem.overrides("end_constraints")
    is_scannable = is_plain and transfer.oblateness is not None and not transfer.maneuver.is_free
    return is_scannable and transfer.j2_over_thrust(periapsis) > 1


def may_meet_limits(transfer: ScaledProblem, guess: InitialGuess) -> bool:
    """Whether a path constraint may be in the way of a transfer near this guess."""
    problem, periapsides = transfer.problem, guess.periapsides
    floor = problem.min_radius_km / transfer.units.length_km * (1 + _NEAR_FLOOR)
    dips_to_floor = periapsides.min() < min(floor, *periapsides[[0, -1]] - ELEMENT_ERROR)
    return problem.overrides("path_constraints") or bool(dips_to_floor)


class Windows:
    """The scan for one problem, which has an `oblateness`."""

    def __init__(self, transfer: ScaledProblem, max_revolutions: float = MAX_REVOLUTIONS) -> None:
        self._max_span = TAU * max_revolutions
        self._transfer, self._rates, self._target = transfer, linearised_rates(transfer), LinearTarget(transfer)

    def guesses(
        self, nominal: InitialGuess, is_optimum: bool, accuracy: float = 2 * THRUST_ERROR
    ) -> Iterator[InitialGuess]:
        """A guess for each window, best first, from a model about `nominal`.

        If that `is_optimum` of the averaged problem, it has met limits that the model lacks, and the scan defers to it.
        Otherwise the model is built again about its own answer until its error, over the Δv, is about `accuracy`.
        There is no guess if that answer is too far from `nominal` for a linear model.
        """
        progress.stage("the arrival windows")
        for linearisations_left in reversed(range(_MAX_LINEARISATIONS)):
            for rank, (model, controls, unused) in enumerate(self._windows(nominal, is_optimum)):
                guess, deviation = model.prediction(controls, unused)
                may_relinearise = linearisations_left > 0 and rank == 0 and not is_optimum
                if is_optimum and (deviation > _MAX_DEVIATION or may_meet_limits(self._transfer, guess)):
                    guess = model.stretched_nominal(len(controls))
                elif deviation > _MAX_DEVIATION:
                    return
                elif may_relinearise and deviation**2 > accuracy * self._delta_v(guess):
                    nominal = guess
                    break
                yield guess
            else:
                return

    def _delta_v(self, guess: InitialGuess) -> float:
        return self._transfer.engine.delta_v(guess.consumed, guess.duration)

    def _windows(self, nominal: InitialGuess, is_optimum: bool) -> Iterator[Window]:
        transfer, whole = self._transfer, 1.1 * nominal.longitude_span + NEAR_OPTIMUM
        variation = transfer.j2_over_thrust(nominal.periapsides[-1]) if is_osculating(transfer) else 0.0

        def scan(span: float) -> Scan:
            model = LinearModel(transfer, self._rates, nominal, span, variation)
            return Scan(model, self._target.conditions(model))

        if transfer.duration is not None:
            yield from scan(whole * max(transfer.duration / nominal.duration, 1)).cheapest(is_optimum)
            return
        begin, span = 0.0, whole if is_optimum else min(whole, _FIRST_SPAN)
        while begin < self._max_span:
            yield from scan(min(span, self._max_span)).earliest(begin, is_optimum)
            begin, span = span, min(_SPAN_GROWTH * span, whole) if span < whole else _SPAN_GROWTH * span
