"""The shooting problem on all n subintervals, as a nonlinear program for IPOPT.

The variables are the multipliers, the span, the two end points and the cost, so their number does not depend on n. One
end point is held, which leaves as many equations as variables: IPOPT acts as Newton's method, and needs no Hessian.
"""

import casadi as ca
import numpy as np

from trajopt.base.concurrency import threads
from trajopt.base.maths import Array
from trajopt.optim.program import Block, Program, SymbolicFunctions
from trajopt.solvers.reference_orbits.broyden import DIFFERENCE_STEP
from trajopt.solvers.reference_orbits.coarse_solution import CoarseSolution
from trajopt.solvers.reference_orbits.shooting import COST, SPAN, START_OFFSET, ShootingModel

_JACOBIAN_REFINEMENT = 2  # subintervals of the approximate Jacobian, to each coarse one


def shooting_nlp(model: ShootingModel, coarse: CoarseSolution, count: int, exact: bool) -> Program:
    """Build the program on `count` subintervals, starting from a coarse solution.

    Its parameters are the six start elements and an offset to each residual. Unless `exact`, its Jacobian comes from
    forward differences on few subintervals, which serve IPOPT as well for a fraction of the work.
    """
    scaled = model.scaled
    names = [*scaled.element_set.names, *(["longitude"] if scaled.ends_at_point else []), "time_of_flight"]
    x, p = ca.MX.sym("x", len(coarse.unknowns) + 2), ca.MX.sym("p", 6 + len(names))
    unknowns, arrival, cost = x[:-2], x[-2], x[-1]

    def residuals(subintervals: int) -> ca.MX:
        last = model.symbolic_last_node(unknowns, p[:6], subintervals)
        arrival_error = (model.angle(unknowns, last) + unknowns[START_OFFSET] - arrival) / coarse.unknowns[SPAN]
        cost_error = ca.fabs(last[COST]) / coarse.cost - cost
        return ca.vertcat(model.residuals.symbolic(last) + p[6:], arrival_error, cost_error)

    nlp = ca.Function("nlp", [x, p], [cost, residuals(count)], ["x", "p"], ["f", "g"])
    g = residuals(count if exact else min(count, _JACOBIAN_REFINEMENT * coarse.count))
    if exact:
        jacobian = ca.jacobian(g, x, {"allow_reverse": False})
    else:
        stepped = ca.repmat(x, 1, x.numel()) + DIFFERENCE_STEP * ca.DM.eye(x.numel())
        mapped = ca.Function("g", [x, p], [g]).map(x.numel() + 1, "thread", min(threads(), x.numel()))
        values = mapped(ca.horzcat(x, stepped), p)
        g, jacobian = values[:, 0], (values[:, 1:] - values[:, 0]) / DIFFERENCE_STEP
    weights = [ca.MX.sym("lam_f"), ca.MX.sym("lam_g", g.numel())]
    derivatives = {
        "jac_g": ca.Function("nlp_jac_g", [x, p], [g, jacobian], ["x", "p"], ["g", "jac_g_x"]),
        "hess_lag": ca.Function("nlp_hess_l", [x, p, *weights], [ca.MX(x.numel(), x.numel())]),
    }
    cost_m2_s3 = 1e6 * coarse.cost * scaled.cost_unit_km2_s3
    variables = {
        "multipliers": _block(coarse.unknowns[:SPAN]),
        "span": _block(coarse.unknowns[SPAN]),
        "departure": _block(coarse.unknowns[START_OFFSET], held=not coarse.end_held),
        "arrival": _block(coarse.unknowns[START_OFFSET] + coarse.angle, held=coarse.end_held),
        "cost_m2_s3": _block(1.0)._replace(scale=cost_m2_s3),
    }
    constraints = {name: _block(0.0, held=True) for name in (*names, "arrival", "cost")}
    parameters = np.append(model.start_elements, np.zeros(len(names)))
    return Program(SymbolicFunctions(nlp, derivatives), variables, constraints, parameters, cost_m2_s3)


def _block(guess: Array | float, held: bool = False) -> Block:
    start = np.asarray(guess, float)
    leeway = 0.0 if held else np.inf
    return Block(np.asarray(start - leeway), np.asarray(start + leeway), start)
