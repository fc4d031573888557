"""Each way of evaluating a function on many rows gives what CasADi's own interpreter gives."""

import itertools
import shutil

import casadi as ca
import numpy as np
import pytest

from trajopt.base import native
from trajopt.base.piecewise import Piecewise, fit, fitting_points
from trajopt.base.vectorised import columns, compiled
from trajopt.base.vectorised.evaluator import Evaluator, evaluate
from trajopt.base.vectorised.tape import read_tape

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, -2.5, 3.0, 1e-200, 1e200, np.inf, -np.inf, np.nan]
PAIRS = np.vstack([list(itertools.product(SPECIAL, repeat=2)), np.random.default_rng(0).normal(size=(200, 2))])
BINARY = "ADD SUB MUL DIV POW CONSTPOW LT LE EQ NE AND OR IF_ELSE_ZERO FMIN FMAX FMOD HYPOT ATAN2 COPYSIGN REMAINDER"
UNARY = "NEG SQ TWICE INV NOT SQRT FABS SIGN FLOOR CEIL EXP EXPM1 LOG LOG1P ERF ERFINV"
UNARY += " SIN COS TAN ASIN ACOS ATAN SINH COSH TANH ASINH ACOSH ATANH"


def operation(name):
    pair, code = ca.SX.sym("pair", 2), getattr(ca, f"OP_{name}")
    second = ca.SX(2.5) if name == "CONSTPOW" else pair[1]
    result = ca.SX.binary(code, pair[0], second) if name in BINARY.split() else ca.SX.unary(code, pair[0])
    return ca.Function("operation", [pair], [result])


def by_casadi(function, *arguments):
    rows = len(arguments[0])
    return np.hstack(
        [
            np.reshape(result.nonzeros(), (rows, -1))
            for result in function.map(rows).call(
                [
                    ca.DM(ca.repmat(function.sparsity_in(n), 1, rows), argument.ravel().tolist())
                    for n, argument in enumerate(arguments)
                ]
            )
        ]
    )


def by_evaluator(function, inputs):
    outputs = np.empty((len(inputs), function.nnz_out()))
    Evaluator(function).bind(inputs, outputs)()
    return outputs


@pytest.fixture(params=["compiled", "numpy"])
def means(request, monkeypatch, native_libraries):
    monkeypatch.setenv("TRAJOPT_NATIVE", "1" if request.param == "compiled" else "0")
    if request.param == "compiled":
        native_libraries()
    return request.param


@pytest.mark.parametrize("name", [*BINARY.split(), *UNARY.split()])
def test_an_operation_gives_what_casadi_gives(name, means):
    function = operation(name)
    rounding = 0 if means == "compiled" else 1e-15  # NumPy has elementary functions of its own
    np.testing.assert_allclose(by_evaluator(function, PAIRS), by_casadi(function, PAIRS), rtol=rounding)


def test_every_operation_of_a_tape_is_tested_above(native_libraries):
    native_libraries()
    functions = [operation(name) for name in (*BINARY.split(), *UNARY.split())]
    tested = {f.instruction_id(k) for f in functions for k in range(f.n_instructions())} | {ca.OP_CONST, ca.OP_CALL}
    assert tested >= columns.OPERATIONS
    assert tested >= set(compiled.operation_codes(compiled.tape_library()))


@pytest.mark.parametrize("rows", [1, 7, 1504, 1505, 9001])
def test_sparse_derivatives_of_several_arguments_agree_on_any_number_of_rows(rows, means, monkeypatch):
    monkeypatch.setenv("TRAJOPT_THREADS", "3")
    x, p = ca.SX.sym("x", 6), ca.SX.sym("p", ca.Sparsity.diag(2))
    cost = ca.sumsqr(ca.sin(x[:5] * ca.norm_2(x[:5])) + p[0, 0]) ** 2 / ca.fmax(ca.sum1(x), p[1, 1] ** 2 + 1)
    function = ca.Function("f", [x, p], [ca.hessian(cost, x)[0], ca.vertcat(x[2], 4.5, cost, cost)])
    arguments = [np.random.default_rng(rows).normal(size=(rows, width)) for width in (6, 2)]
    np.testing.assert_allclose(
        np.hstack(evaluate(function, *arguments)), by_casadi(function, *arguments), rtol=1e-9, atol=1e-11
    )


def test_a_piecewise_polynomial_and_its_derivatives_go_on_the_tape(means):
    values = np.random.default_rng(3).normal(size=(5, 4, 2))
    curve, x, rows = Piecewise(-1.0, 0.5, fit(values)), ca.SX.sym("x", 2), PAIRS[-200:]
    cost = ca.sumsqr(curve(x[0] * x[1])) * curve(x[0])[1]
    function = ca.Function("f", [x], [ca.vertcat(curve(x[0]), ca.vec(ca.hessian(cost, x)[0]))])
    assert read_tape(function, columns.OPERATIONS) is not None
    np.testing.assert_allclose(found := by_evaluator(function, rows), by_casadi(function, rows), rtol=1e-9, atol=1e-9)
    assert found[:, :2] == pytest.approx(curve(rows[:, 0]).T)
    assert pytest.approx(values[1, :-1]) == curve(-0.25 + 0.25 * fitting_points(3)[:-1]).T


def test_a_call_to_a_table_is_left_to_casadi(means):
    x = ca.SX.sym("x")
    function = ca.Function("f", [x], [2 * ca.interpolant("table", "linear", [[0, 1, 2]], [0, 10, 0])(x)])
    points = np.linspace(0, 2, 401)
    assert read_tape(function, columns.OPERATIONS) is None
    assert by_evaluator(function, points[:, None])[:, 0] == pytest.approx(20 - 20 * np.abs(points - 1))


def test_arrays_that_the_library_would_overrun_are_refused():
    evaluator = Evaluator(operation("ADD"))
    for inputs, outputs in [(PAIRS, np.empty((10, 1))), (PAIRS[::2], np.empty((len(PAIRS[::2]), 1)))]:
        with pytest.raises(ValueError, match="contiguous"):
            evaluator.bind(inputs, outputs)


@pytest.mark.parametrize("fault", [None, "damaged", "stale", "missing"])
def test_only_a_sound_library_of_the_present_source_is_used(fault, tmp_path, monkeypatch, native_libraries):
    native_libraries()
    built, package = compiled.tape_library().path, f"copy_{fault}"
    folder = shutil.copytree(built.parent, tmp_path / package, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    if fault == "damaged":
        (folder / built.name).write_bytes(b"no library")
    elif fault == "stale":
        (folder / "tape.c").write_text("/* a later release */")
    elif fault == "missing":
        (folder / built.name).unlink()
    monkeypatch.syspath_prepend(tmp_path)
    assert (native.native_library(f"{package}._tape") is None) == (fault is not None)
