"""The method `ipopt`, for a problem that states its own NLP: the classical manoeuvres, and a user's class.

It calls the problem's `declare`, solves the NLP with IPOPT, and passes the values of the variables to its `plan`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from trajopt.base.errors import InputError, NoSolution
from trajopt.base.wording import faults_text, listed, outside_bounds
from trajopt.mission.method import Design, Method, NlpOptions
from trajopt.mission.problem import Problem
from trajopt.optim.nlp import Nlp
from trajopt.optim.program import NlpResult, split_blocks
from trajopt.propagation.plan import Coast, Impulse
from trajopt.solvers.backend.ipopt import Ipopt

_MIN_MULTIPLIER = 1e-6  # scaled, of an active inequality; it is well above what the barrier leaves on an inactive one
_AT_BOUND = 1e-5  # over its scale, the distance from its bound within which a value is said to lie on it


def design(problem: Problem, options: NlpOptions, guess: None) -> Design:
    """Solve the problem's NLP, and note any active inequality, which the primer vector does not account for."""
    nlp = Nlp()
    problem.declare(nlp)
    result = Ipopt(nlp.program(), options.ipopt, tol=1e-11).solve()
    _require_feasible(result, problem.tolerance)
    plan, notes = problem.plan(result.values), optimality_notes(result)
    if (limits := _active_inequalities(result)) and all(isinstance(leg, Coast | Impulse) for leg in plan.legs):
        notes.append(f"The design is held back by {', '.join(limits)}, which the primer's verdict and advice ignore.")
    return Design(plan, notes=notes, nlp=result)


def _active_inequalities(result: NlpResult) -> list[str]:
    blocks = result.program.constraints
    multipliers = split_blocks(blocks, abs(result.raw["lam_g"]))
    return [name for name, one in blocks.items() if (multipliers[name][one.lower < one.upper] > _MIN_MULTIPLIER).any()]


def _require_feasible(result: NlpResult, tolerance: float) -> None:
    """Raise `NoSolution`, naming the constraints that do not hold. Arrival is checked later, by propagation."""
    if not all(map(math.isfinite, result.raw["x"])) or result.status == "Invalid_Number_Detected":
        raise NoSolution("the problem's expressions or their derivatives are not finite; try another guess or bounds")
    breaches, blocks = result.breaches, result.program.constraints
    if not (broken := sorted((name for name in breaches if breaches[name] > tolerance), key=lambda n: -breaches[n])):
        return
    values = split_blocks(blocks, result.raw["g"])
    findings = [
        outside_bounds(name, *(blocks[name].scale * part for part in (values[name], *blocks[name][:2])))
        for name in broken
    ]
    held = listed(f"{name} at {bound:.10g}" for name, bound in _bounds_reached(result) if name not in broken)
    remedy = listed(finding.remedy for finding in findings) if all(finding.remedy for finding in findings) else ""
    raise NoSolution(
        f"no design was found that meets {listed(broken)} (IPOPT: {result.status}). "
        f"At its nearest, {faults_text(findings)}."
        + (f" It is held back by {held}." if held else "")
        + (f" To let it pass, {remedy}." if remedy else " Relax a limit, or try another guess.")
    )


def _bounds_reached(result: NlpResult) -> Iterator[tuple[str, float]]:
    """Each inequality and each variable that lies on a bound, with that bound in the units of its declaration."""
    for blocks, vector in ((result.program.constraints, "g"), (result.program.variables, "x")):
        for name, values in split_blocks(blocks, result.raw[vector]).items():
            block = blocks[name]
            for bounds in (block.lower, block.upper):
                is_reached = (np.abs(values - bounds) < _AT_BOUND) & (block.lower < block.upper)
                yield from ((name, float(bound)) for bound in (bounds * block.scale)[is_reached])


def optimality_notes(result: NlpResult) -> list[str]:
    """A note for the user if IPOPT did not converge."""
    return [] if result.converged else [f"IPOPT stopped early ({result.status}), so a better design may exist."]


# A user's own force and engine are accepted, since it is the user's `declare` that models them.
METHOD = Method(design, NlpOptions, models=frozenset({"force", "spacecraft"}))


def method_with_zonals(under_zonals: Callable[[Problem, NlpOptions], Design]) -> Method:
    """The method of a built-in manoeuvre whose `declare` holds in two-body motion, and which has another solver too."""

    def either(problem: Problem, options: NlpOptions, guess: None) -> Design:
        if not problem.force_model.zonals:
            return design(problem, options, guess)
        for hook in ("declare", "plan"):
            if not getattr(problem, hook).__module__.startswith("trajopt.problems."):
                reason = f"the method ipopt cannot model this in a class with its own {hook}, which it would not call"
                raise InputError(reason, "forces.zonals")
        return under_zonals(problem, options)

    return replace(METHOD, design=either, models=METHOD.models | {"forces.zonals"})
