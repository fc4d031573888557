"""The frontal linear solver, called as IPOPT calls it, against NumPy's dense algebra and against MUMPS."""

import ctypes

import numpy as np
import pytest

import trajopt
from trajopt.base.native import native_library
from trajopt.solvers.backend import ipopt

SINGULAR, TOO_FEW_INTEGERS, TOO_FEW_REALS = -5, -3, -4


@pytest.fixture
def library(native_libraries):
    native_libraries()
    return native_library("trajopt.solvers.backend._frontal").functions


def call(function, *arguments):
    arrays = [np.array([value], np.int32) if isinstance(value, int) else value for value in arguments]
    function(*(array.ctypes.data_as(ctypes.c_void_p) for array in arrays))


def solve(library, matrix, right, threshold=1e-3, room=5):
    """Returns the status, the count of negative eigenvalues, the solution and the count of stored numbers."""
    rows, columns = (np.tile(places, 2).astype(np.int32) + 1 for places in np.nonzero(np.tril(matrix != 0)))
    size, entries = len(matrix), len(rows)  # each entry is given as two halves
    keep, scratch, steps, front, info = (np.zeros(n, np.int32) for n in (3 * size, 2 * size, 1, 1, 20))
    controls, x = np.array([threshold]), np.array(right, float)
    call(library.ma27ad_, size, entries, rows, columns, 0, 0, keep, scratch, steps, 0, 0, controls, info, controls)
    real_count, integer_count = room * int(info[4]), room * int(info[5])
    while True:
        reals, integers = np.zeros(real_count), np.zeros(integer_count, np.int32)
        reals[:entries] = matrix[rows - 1, columns - 1] / 2
        memory = reals, real_count, integers, integer_count
        call(library.ma27bd_, size, entries, rows, columns, *memory, keep, steps, front, scratch, 0, controls, info)
        if info[0] not in (TOO_FEW_INTEGERS, TOO_FEW_REALS):
            break
        real_count, integer_count = 2 * real_count, 2 * integer_count
    if info[0] == 0:
        call(library.ma27cd_, size, *memory, controls, front, x, scratch, steps, 0, controls)
    return info[0], info[14], x, np.count_nonzero(reals[entries:])


def optimality_matrix(random, intervals, states, controls, dense):
    """The matrix of a Newton step on a mesh, with some states that the Hessian lacks, in a shuffled order."""
    stride = states + controls
    variables = intervals * stride + states + dense
    hessian, jacobian = np.zeros((variables, variables)), np.zeros((intervals * states, variables))
    for interval in range(intervals):
        near = np.r_[interval * stride : (interval + 1) * stride + states, variables - dense : variables]
        curved = near[near % stride > 0]
        hessian[np.ix_(curved, curved)] += random.normal(size=(len(curved), len(curved)))
        jacobian[interval * states : (interval + 1) * states, near] = random.normal(size=(states, len(near)))
    matrix = np.block([[hessian + hessian.T, jacobian.T], [jacobian, np.zeros((len(jacobian), len(jacobian)))]])
    order = random.permutation(len(matrix))
    return matrix[np.ix_(order, order)]


def scattered_matrix(random, size):
    """An indefinite matrix with no band, half of whose diagonal is zero."""
    matrix = random.normal(size=(size, size)) * (random.random((size, size)) < 2 / size)
    pairs = random.permutation(size)
    matrix[pairs, np.roll(pairs, 1)] += 3
    return matrix + matrix.T + np.diag(random.normal(size=size) * (np.arange(size) % 2 == 0))


@pytest.mark.parametrize("seed", range(12))
def test_the_solution_and_the_inertia_are_those_of_dense_algebra(library, seed):
    random = np.random.default_rng(seed)
    shape = random.integers([1, 2, 1, 0], [25, 8, 5, 3])
    matrices = [optimality_matrix(random, *shape), scattered_matrix(random, int(random.integers(1, 300)))]
    separate = np.block(
        [[one if one is other else 0 * one[:, :1] @ other[:1] for other in matrices] for one in matrices]
    )
    for matrix in (*matrices, separate):
        expected = random.normal(size=len(matrix))
        status, negatives, x, _ = solve(library, matrix, matrix @ expected, room=1 + seed % 3)
        assert (status, negatives) == (0, (np.linalg.eigvalsh(matrix) < 0).sum())
        assert x == pytest.approx(expected, abs=1e-6)


def test_the_factors_of_a_mesh_grow_in_proportion_to_it_in_spite_of_dense_rows(library):
    matrices = (optimality_matrix(np.random.default_rng(0), intervals, 4, 2, 2) for intervals in (40, 160))
    short, long = (solve(library, matrix, np.ones(len(matrix)), threshold=1e-6)[3] for matrix in matrices)
    assert long < 4.4 * short


@pytest.mark.parametrize("fault", ["empty row", "repeated row", "nan", "infinity"])
def test_a_matrix_that_has_no_inverse_is_called_singular(library, fault):
    matrix = np.diag([2.0, 2.0, 4.0, -1.0]) + np.fliplr(np.diag([0, 1.0, 1.0, 0]))
    if fault == "empty row":
        matrix[0, 0] = 0
    elif fault == "repeated row":
        matrix[1:3, 1:3] = 2
    else:
        matrix[1, 2] = matrix[2, 1] = float(fault)
    assert solve(library, matrix, np.ones(4))[0] == SINGULAR


def test_ipopt_takes_the_solver_unless_the_user_sets_up_another(library, examples, capfd):
    problem = trajopt.load_scenario(examples / "gto-geo-60N.toml")
    for chosen, name in (({}, "ma27"), ({"linear_solver": "mumps"}, "MUMPS"), ({"mumps_scaling": 0}, "MUMPS")):
        trajopt.solve(problem, revolutions=1, ipopt={"print_level": 5} | chosen)
        assert f"linear solver {name}" in capfd.readouterr().out


def test_a_library_that_ipopt_cannot_load_is_found_out_in_silence(tmp_path, capfd):
    assert not ipopt._can_load(str(tmp_path / "missing.so"))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("example", ["gto-geo-10N", "earth-mars-fuel"])
def test_without_the_libraries_the_answer_is_the_same(example, examples, library, monkeypatch):
    problem = trajopt.load_scenario(examples / f"{example}.toml")
    with_libraries = trajopt.solve(problem).summary
    monkeypatch.setenv("TRAJOPT_NATIVE", "0")
    without = trajopt.solve(problem).summary
    for figure in ("time_of_flight_s", "delta_v_km_s"):
        assert without[figure] == pytest.approx(with_libraries[figure], rel=1e-6)
