"""The chain as a program for IPOPT.

Its variables are λ, the span, the two ends and the cost. The reference orbits follow from them one after
another, so the program's size does not depend on n. Its constraints come from the whole chain and, unless `exact`,
their derivatives from differences of a shorter one, which steer IPOPT as well at a fraction of the work.
"""

import casadi as ca
import numpy as np

from trajopt.base.maths import Array
from trajopt.optim.program import Block, Program
from trajopt.solvers.backend.block_nlp import threads
from trajopt.solvers.reference_orbits.coarse_solution import CoarseSolution
from trajopt.solvers.reference_orbits.shooting import COST, SPAN, START_OFFSET, ShootingModel

_SLOPE_REFINEMENT = 2  # subintervals for the derivatives, to each of the draft's
_DIFFERENCE = 1e-7  # near the root of the rounding in a chain


def shooting_nlp(model: ShootingModel, solution: CoarseSolution, count: int, exact: bool) -> Program:
    """The parameters are the anchor's six elements, then what is added to each miss: both serve to aim off."""
    scaled = model.scaled
    names = [*scaled.element_set.names, *["longitude"] * scaled.ends_at_point, "time_of_flight"]
    x, p = ca.MX.sym("x", len(solution.unknowns) + 2), ca.MX.sym("p", 6 + len(names))
    unknowns, arrival, cost = x[:-2], x[-2], x[-1]

    def misses(subintervals: int) -> ca.MX:
        end = model.symbolic_end(unknowns, p[:6], subintervals)
        turned = (model.angle(unknowns, end) + unknowns[START_OFFSET] - arrival) / solution.unknowns[SPAN]
        return ca.vertcat(model.misses(end) + p[6:], turned, ca.fabs(end[COST]) / solution.cost - cost)

    nlp = ca.Function("nlp", [x, p], [cost, misses(count)], ["x", "p"], ["f", "g"])
    guide = misses(count if exact else min(count, _SLOPE_REFINEMENT * solution.count))
    if exact:
        slopes = ca.jacobian(guide, x, {"allow_reverse": False})
    else:
        stepped = ca.repmat(x, 1, x.numel()) + _DIFFERENCE * ca.DM.eye(x.numel())
        guides = ca.Function("guide", [x, p], [guide]).map(x.numel() + 1, "thread", min(threads(), x.numel()))
        values = guides(ca.horzcat(x, stepped), p)
        guide, slopes = values[:, 0], (values[:, 1:] - values[:, 0]) / _DIFFERENCE
    # With one end held, the constraints fix every variable and curvature decides nothing.
    weights = [ca.MX.sym("lam_f"), ca.MX.sym("lam_g", guide.numel())]
    no_curvature = [ca.MX(x.numel(), x.numel())]
    derivatives = {
        "jac_g": ca.Function("nlp_jac_g", [x, p], [guide, slopes], ["x", "p"], ["g", "jac_g_x"]),
        "hess_lag": ca.Function("nlp_hess_l", [x, p, *weights], no_curvature),
    }
    variables = {
        "multipliers": _block(solution.unknowns[:SPAN]),
        "span": _block(solution.unknowns[SPAN]),
        "departure": _block(solution.unknowns[START_OFFSET], held=not solution.end_held),
        "arrival": _block(solution.unknowns[START_OFFSET] + solution.angle, held=solution.end_held),
        "cost_m2_s3": _block(1.0)._replace(scale=scaled.cost_m2_s3(solution.cost)),
    }
    constraints = {name: _block(0.0, held=True) for name in (*names, "arrival", "cost")}
    parameters = np.append(model.start_elements, np.zeros(len(names)))
    return Program(nlp, variables, constraints, parameters, derivatives, scaled.cost_m2_s3(solution.cost))


def _block(guess: Array | float, held: bool = False) -> Block:
    start, leeway = np.asarray(guess, float), 0.0 if held else np.inf
    return Block(np.asarray(start - leeway), np.asarray(start + leeway), start)
