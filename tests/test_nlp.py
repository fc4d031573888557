import os
import pickle
import signal

import casadi as ca
import numpy as np
import pytest

from trajopt import InputError, Nlp, NoSolution
from trajopt.base import progress
from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import Ipopt


def chain(links):
    """A hanging chain of length 2 between (0, 0) and (1, 0)."""
    nlp = BlockNlp()
    s = np.linspace(0, 1, links + 1)
    points = nlp.variable("points", np.column_stack([s, -3 * s * (1 - s)]))
    length = nlp.parameter([2 / links])
    nlp.constrain("links", lambda a, b, size: ca.sumsqr(b - a) / size**2 - 1, points[:-1], points[1:], length)
    nlp.constrain("ends", lambda a, b: ca.vertcat(a, b - ca.DM([1, 0])), points[:1], points[-1:])
    nlp.minimize(lambda a, b: ca.norm_2(b - a) * (a[1] + b[1]) / 2, points[:-1], points[1:])
    return nlp.program()


def test_a_named_program_gives_values_and_multipliers_in_its_own_units():
    nlp = Nlp()
    x = nlp.variable("x", [1000, 2000])
    nlp.constrain("sum", x[0] + x[1], upper=500)
    nlp.maximize(x[0] * x[1], scale=1e5)
    result = Ipopt(nlp.program()).solve()
    assert result.values["x"] == pytest.approx([250, 250])
    assert result.objective == pytest.approx(62500)
    assert result.multipliers["sum"] == pytest.approx([250])


def test_assembled_derivatives_equal_casadis_own():
    program = chain(7)
    x, lam = ca.MX.sym("x", 16), np.random.default_rng(0).normal(size=11)
    f, g = program.nlp(x, program.parameters)
    own = ca.Function(
        "own", [x], [ca.gradient(f, x), ca.jacobian(g, x), ca.triu(ca.hessian(2 * f + ca.dot(g, lam), x)[0])]
    )
    at = (np.random.default_rng(1).normal(size=16), program.parameters)
    made = program.functions.for_solver()[1]["cache"]
    for ours, theirs in zip(
        (made["nlp_grad_f"](*at)[1], made["nlp_jac_g"](*at)[1], made["nlp_hess_l"](*at, 2, lam)),
        own(at[0]),
        strict=True,
    ):
        assert ours.full() == pytest.approx(theirs.full())


def test_the_result_of_a_banded_program_is_pickled_with_its_function():
    result = Ipopt(chain(20)).solve()
    copied = pickle.loads(pickle.dumps(result))
    objective, constraints = copied.program.nlp(copied.raw["x"], copied.program.parameters)
    assert [float(objective), *constraints.nonzeros()] == pytest.approx([result.objective, *result.raw["g"]])


def test_a_banded_program_finds_the_catenary_and_resumes_warm():
    solver = Ipopt(chain(200))
    cold = solver.solve()
    assert cold.values["points"][100, 1] == pytest.approx(-0.796388, abs=1e-4)
    warm = solver.solve(parameters=[2.001 / 200], warm=cold)
    assert warm.converged
    assert warm.iterations <= 4


def test_ctrl_c_stops_ipopt_and_is_raised_again():
    lines = []

    def interrupt(line):
        lines.append(line)
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with progress.monitor_solve(None, interrupt), pytest.raises(KeyboardInterrupt):
        Ipopt(chain(50)).solve()
    signal.signal(signal.SIGINT, previous)
    assert len(lines) <= 2


def test_the_time_limit_stops_ipopt():
    with pytest.raises(NoSolution, match="max_wall_time_s"), progress.monitor_solve(1e-9, None):
        Ipopt(chain(50)).solve()


@pytest.mark.parametrize("option", [{"max_itr": 3}, {"tol": -1.0}, {"linear_solver": "ma97"}, {"output_file": "x"}])
def test_a_bad_ipopt_option_is_named(option):
    with pytest.raises(InputError, match=f"options.ipopt.{next(iter(option))}"):
        Ipopt(chain(3), option)
