"""IPOPT's options for the NLPs of collocation."""

from typing import Any

from trajopt.solvers.backend.ipopt import BANDED_OPTIONS

# IPOPT stops at this barrier parameter and does not drive it to zero. Each point adds about 1 to the objective, so the
# barrier costs about this share of it. The rough one is for an NLP that only gives a guess (robustness case 18).
BARRIER, ROUGH_BARRIER = 1e-6, 1e-3
# Iterations, for a first solution and for an alternative to one. They bound the time that a failure takes: without
# the second, bryson-ho-raising takes twice the iterations.
_MAX_ITERATIONS, _MAX_ALTERNATIVE_ITERATIONS = 150, 60
_WARM_INTERIOR = 0.01  # of the first solve's interior, since defect correction moves a bound far less
_MIN_VIOLATION = 1e-13  # of the constraints that may be asked for; a smaller one is rounding

_OPTIONS = BANDED_OPTIONS | {
    "nlp_scaling_method": "none",  # the NLP is scaled as it is built
    "mu_init": 0.02,
    "bound_mult_init_method": "mu-based",
    "theta_max_fact": 1.5,  # no step may violate the constraints much more than the guess does
    "alpha_for_y": "bound-mult",
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "slack_bound_frac": 1e-3,
    "min_refinement_steps": 0,
    # An optimum can be flat, as where spare time may be used in many equal ways, so stop once the objective is still.
    "acceptable_iter": 4,
    "acceptable_tol": 1e3,
    "acceptable_obj_change_tol": 1e-6,
}


def ipopt_options(barrier: float, tolerance: float, is_alternative: bool, interior: float) -> dict[str, Any]:
    """The options that stop IPOPT on the central path at `barrier`, from where a warm solve takes a step or two.

    The defects of a final solution add up along the mesh, so they are held far below the problem's `tolerance`.
    `interior` is how far inside its bound the slack of an inequality starts, if the guess lies on or past it.
    """
    violation = barrier / 1e3 if barrier > BARRIER else max(min(barrier, tolerance / 10) / 1e3, _MIN_VIOLATION)
    return _OPTIONS | {
        "slack_bound_push": interior,
        "warm_start_slack_bound_push": _WARM_INTERIOR * interior,
        "mu_target": barrier,
        "tol": 10 * barrier,
        "compl_inf_tol": barrier,
        "constr_viol_tol": violation,
        "acceptable_compl_inf_tol": 30 * barrier,
        "acceptable_constr_viol_tol": 10 * violation,
        "max_iter": _MAX_ALTERNATIVE_ITERATIONS if is_alternative else _MAX_ITERATIONS,
    }
