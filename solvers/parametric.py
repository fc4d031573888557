"""The method of a problem that declares its own variables: solve its NLP, and turn the values into its plan."""

import math

from trajopt.base.errors import NoSolution
from trajopt.mission.method import Design, Method, NlpOptions
from trajopt.mission.problem import Problem
from trajopt.optim.nlp import Nlp
from trajopt.optim.program import NlpResult, split_blocks
from trajopt.propagation.plan import Coast, Impulse
from trajopt.solvers.backend.ipopt import Ipopt

_BINDS = 1e-6  # scaled multiplier, well above what the barrier leaves on a slack limit


def design(problem: Problem, options: NlpOptions, guess: None) -> Design:
    nlp = Nlp()
    problem.declare(nlp)
    result = Ipopt(nlp.program(), options.ipopt, tol=1e-11).solve()
    require_feasible(result, problem.tolerance)
    plan, notes = problem.plan(result.values), optimality_notes(result)
    if (limits := _binding_limits(result)) and all(isinstance(leg, Coast | Impulse) for leg in plan.legs):
        notes.append(f"The design is held back by {', '.join(limits)}, which the primer's verdict and advice ignore.")
    return Design(plan, notes=notes, nlp=result)


def _binding_limits(result: NlpResult) -> list[str]:
    """The inequalities that cost something."""
    blocks = result.program.constraints
    prices = split_blocks(blocks, result.raw["lam_g"])
    return [name for name, block in blocks.items() if (abs(prices[name]) * (block.lower < block.upper) > _BINDS).any()]


def require_feasible(result: NlpResult, tolerance: float) -> None:
    """Raise `NoSolution`, naming the constraints that do not hold. Arrival is the flight's to judge."""
    if not all(map(math.isfinite, result.raw["x"])) or result.status == "Invalid_Number_Detected":
        raise NoSolution("the problem's expressions or their derivatives are not finite; try another guess or bounds")
    if broken := sorted((size, name) for name, size in result.breaches.items() if size > tolerance):
        names = ", ".join(f"{name} (off by {size:.2g})" for size, name in reversed(broken))
        raise NoSolution(f"no design was found that meets {names}; relax it (IPOPT: {result.status})")


def optimality_notes(result: NlpResult) -> list[str]:
    return [] if result.converged else [f"IPOPT stopped early ({result.status}), so a better design may exist."]


# The user's `declare` is the model, and the user's own force and engine are theirs to put in it.
METHOD = Method(design, NlpOptions, models=frozenset({"force", "spacecraft"}))
