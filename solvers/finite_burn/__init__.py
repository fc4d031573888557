"""The method of a single finite burn: a fixed steering law about an apsis (`fixed_laws`), or the optimal steering.

The optimal steering (`optimal`) starts from the single impulses that come nearest to the target (`guess`), and
minimises the burn time by direct transcription (`program`).
"""

from typing import Protocol, cast

from trajopt.base.errors import InputError
from trajopt.mission.method import Design, Method, NlpOptions
from trajopt.mission.problem import Problem
from trajopt.propagation.plan import Plan
from trajopt.solvers.finite_burn.burn_setup import BurnSetup
from trajopt.solvers.finite_burn.fixed_laws import fixed_law


class _HasSteering(Protocol):
    """The one key of the problem `FiniteBurn` that this method reads besides those of every problem."""

    steering: str


def design(problem: Problem, options: NlpOptions, guess: None) -> Design:
    start = problem.initial_state()
    if problem.target_elements.miss(*start, problem.mu) <= problem.tolerance:
        return Design(Plan(*start), notes=["The initial orbit already meets the target, so there is no burn."])
    setup, steering = BurnSetup(problem), cast(_HasSteering, problem).steering
    if steering == "optimal":
        from trajopt.solvers.finite_burn.optimal import optimal_burn

        return optimal_burn(setup, options)
    if options.ipopt:
        raise InputError('is used only with steering = "optimal"', "options.ipopt")
    return fixed_law(setup, steering)


METHOD = Method(design, NlpOptions)
