"""Two terms of an objective that keep IPOPT steady when it starts far from the optimum."""

import casadi as ca
import numpy as np

from trajopt.base.maths import Array
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.backend.block_nlp import BlockNlp

SLACKS = "slacks"  # the name in the NLP

_INITIAL_SLACK = 0.01  # over its scale; an interior-point method has to start off the bound


def make_elastic(nlp: BlockNlp, rows: Index, scale: float, penalty_weight: float) -> None:
    """Elastic mode: let these constraints be violated by slacks, in units of `scale`, under an L1 penalty.

    Every step of IPOPT then has a solution, where it would otherwise jam against the limits of the controls. A problem
    that is infeasible also ends quickly, as an optimum with slacks left over. The weight has to exceed the
    constraints' multipliers, or a feasible problem ends that way too.
    """
    size, weight = nlp.parameter([scale]), nlp.parameter([penalty_weight])
    slacks = nlp.variable(SLACKS, np.full((len(rows), 2), _INITIAL_SLACK), 0.0)
    if len(rows):
        nlp.add(rows[:, None], lambda pair, size: size * (pair[0] - pair[1]), slacks, size)
        nlp.minimize(lambda pair, weight: weight * ca.sum1(pair), slacks, weight)


def add_proximal_term(nlp: BlockNlp, variables: Index, reference: Array, weight: float) -> tuple[Index, Index]:
    """Add weight × |variables − reference|² to the objective, and return those two parameters, to be changed later."""
    parameters = nlp.parameter(reference), nlp.parameter([weight])
    nlp.minimize(lambda x, reference, weight: weight * ca.sumsqr(x - reference), variables, *parameters)
    return parameters
