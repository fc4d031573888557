"""Radau collocation against problems whose solutions are known in closed form."""

import casadi as ca
import numpy as np
import pytest

from trajopt.solvers.backend.block_nlp import BlockNlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.transcription.phase import DEFECTS
from trajopt.solvers.transcription.radau import RadauMesh, RadauPhase


def oscillator(degree, count, span=6.0):
    """The phase of x'' = −x from (1, 0), with unequal scales, and its solver."""
    mesh, nlp = RadauMesh(degree, np.zeros(count, int), np.full(count, 1 / count)), BlockNlp()
    scales = np.random.default_rng(1).uniform(0.5, 2, (degree * count + 1, 2))
    phase = RadauPhase(nlp, mesh, 0 * scales, scales, np.array([span]), {})
    phase.constrain_dynamics(lambda x: ca.vertcat(x[1], -x[0]))
    phase.constrain("start", lambda x: x - [1, 0], slice(0, 1))
    nlp.constrain("span", lambda scaled: scaled, phase.spans, lower=count, upper=count)
    return phase, Ipopt(nlp.program(), tol=1e-13)


def circle(t):
    return np.column_stack([np.cos(t), -np.sin(t)])


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_error_at_the_end_is_of_order_twice_the_degree_less_one(degree):
    ends = [phase.solved(solver.solve())[0][-1] for phase, solver in (oscillator(degree, n) for n in (10, 20))]
    coarse, fine = np.linalg.norm(ends - circle(6.0), axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2 * degree - 1, abs=0.1)


def test_one_defect_correction_removes_nearly_all_of_the_error():
    phase, solver = oscillator(3, 4)
    result = solver.solve()
    (states, spans), rows = phase.solved(result), phase.mesh.rows
    t = phase.mesh.positions(spans)
    reached = (states[rows[:, :1]] @ [1, 1j]) * np.exp(-1j * (t[rows] - t[rows[:, :1]]))
    defects = phase.defects(result, np.stack([reached.real, reached.imag], axis=-1))
    corrected = phase.solved(solver.solve(bounds={DEFECTS: (defects, defects)}))[0]
    before, after = (np.abs(table - circle(t)).max() for table in (states, corrected))
    assert after < before / 100


def test_the_lengths_of_arcs_find_the_switch_of_a_double_integrator():
    """From rest to rest over 3, at an acceleration of 2 and then −1, takes 1 and then 2."""
    mesh, nlp = RadauMesh(3, np.array([0, 0, 1]), np.array([0.3, 0.7, 1.0])), BlockNlp()
    phase = RadauPhase(nlp, mesh, np.ones((10, 2)), np.ones((10, 2)), np.array([1.5, 1.5]), {})
    phase.constrain_dynamics(lambda x, a: ca.vertcat(x[1], a), (nlp.parameter([2.0] * 6 + [-1.0] * 3),))
    phase.constrain("start", lambda x: x, slice(0, 1))
    phase.constrain("end", lambda x: x - [3, 0], slice(-1, None))
    assert phase.solved(Ipopt(nlp.program()).solve())[1] == pytest.approx([1, 2])
