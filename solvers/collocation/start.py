"""Where the solves of the full problem start: the straight line, the averaged optimum, or the arrival windows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

from trajopt.base.maths import TAU
from trajopt.mission.low_thrust import check_revolutions
from trajopt.solvers.collocation.continuation import solve_averaged
from trajopt.solvers.collocation.guess.escape import escape_guess
from trajopt.solvers.collocation.guess.initial_guess import InitialGuess
from trajopt.solvers.collocation.guess.straight_line import straight_line_guess
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, ScaledProblem
from trajopt.solvers.collocation.search import Search
from trajopt.solvers.collocation.target_orbit import is_osculating
from trajopt.solvers.collocation.windows.guesses import Windows, can_scan, may_meet_limits

MIN_AVERAGED_REVOLUTIONS = 1.0  # below this count the straight line is the better guess (bryson-ho-raising)
_LINEAR_DELTA_V = 0.01  # over the speed; below it the scan for windows is as accurate as the averaged problem
_MAX_WINDOWS = 6  # that are tried; the scan is seldom wrong about more than one
_DEPARTURE_POINTS = 16  # of a free departure under J2, whose variation has two or three peaks in a revolution


@dataclass(frozen=True)
class Start:
    """A guess, with the share of its time for which the engine runs."""

    guess: InitialGuess
    duty: float
    windows: Iterator[InitialGuess] | None = None  # a guess in each arrival window, best first, if the target has any
    is_final: bool = False  # whether the averaged problem could not better it


def with_best_departure(transfer: ScaledProblem) -> ScaledProblem:
    """Under J2, each point of an osculating orbit has its own mean orbit. Leave from the one nearest the target."""
    problem = transfer.problem
    may_choose = problem.free_departure and problem.arrival == "orbit" and not problem.initial_orbit.mean
    if not (transfer.oblateness and may_choose):
        return transfer
    choices = (replace(transfer, departure=TAU * n / _DEPARTURE_POINTS) for n in range(_DEPARTURE_POINTS))
    return min(choices, key=lambda choice: straight_line_guess(choice, turns=False)[0].consumed)


def first_start(search: Search) -> Start:
    """The straight line or, where a linear model about a line is enough, the best arrival window."""
    transfer, by_precession = search.transfer, search.transfer.meets_by_precession
    line, duty = straight_line_guess(transfer, turns=not by_precession)
    scans_precession = by_precession and can_scan(transfer, line.periapsides.min())
    if scans_precession or (_is_small(transfer, line) and _has_windows(search, line)):
        guesses = Windows(transfer).guesses(line, is_optimum=False)
        if guess := next(guesses, None):
            duty = transfer.engine.schedule(guess.states[:, CONSUMPTION], transfer.duration)[1]
            if transfer.problem.arrival == "point" or may_meet_limits(transfer, guess):
                return Start(guess, duty)
            windows = chain([guess], islice(guesses, _MAX_WINDOWS - 1)) if _has_windows(search, guess) else None
            return Start(guess, duty, windows, is_final=True)
    return Start(*straight_line_guess(transfer)) if by_precession else Start(line, duty)


def improve_start(search: Search, start: Start) -> Start:
    """The averaged optimum, for a rendezvous without regard to phase. If there is none, the guess stays."""
    transfer, guess, is_optimum = search.transfer, start.guess, False
    if start.is_final:
        return start
    if escape := escape_guess(transfer):
        guess = escape
    elif guess.revolutions >= MIN_AVERAGED_REVOLUTIONS:
        averaged = solve_averaged(search.context(guess), guess, search.target(guess), match_phase=False)
        if averaged.is_feasible:
            guess, is_optimum = averaged.as_guess(), True
    check_revolutions(guess.revolutions)
    windows = None
    if _has_windows(search, guess):
        windows = islice(Windows(transfer).guesses(guess, is_optimum), _MAX_WINDOWS)
    return Start(guess, start.duty, windows, is_final=True)


def _is_small(transfer: ScaledProblem, guess: InitialGuess) -> bool:
    return transfer.engine.delta_v(guess.consumed, guess.duration) < _LINEAR_DELTA_V


def _has_windows(search: Search, guess: InitialGuess) -> bool:
    """Whether the target orbit can be met only near some longitudes, among which the search may choose."""
    transfer = search.transfer
    if search.revolutions is not None or transfer.problem.arrival == "point":
        return False
    if transfer.problem.force_model.shadow and not _is_small(transfer, guess):
        return False  # a mesh's error in the time spent in shadow is then wider than a window
    is_timed = transfer.duration is None and (transfer.meets_by_precession or _is_small(transfer, guess))
    return (is_timed or is_osculating(transfer)) and can_scan(transfer, guess.periapsides[-1])
