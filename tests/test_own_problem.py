"""A user's class, written against the public names alone."""

import json
import math
import runpy
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import trajopt
from trajopt import InputError, Nlp, NoSolution, Plan
from trajopt.symbolic import impulse, target_residuals

MU, LEO, GEO = 398600.4418, 6678.137, 42164.137
ENDS = {"initial": {"radius_km": LEO, "i_deg": 28.5}, "target": {"radius_km": GEO, "i_deg": 0}}


@pytest.fixture(scope="module")
def two_burn():
    return runpy.run_path(str(Path(__file__).parent.parent / "examples" / "two_burn.py"))["TwoBurn"]


def numbers(column):
    return ca.DM(column).full().ravel()


def second_burn(first):
    """By the law of cosines, when the first burn turns the plane as far as its size allows."""
    a, b = math.sqrt(MU / LEO), math.sqrt(2 * MU * GEO / LEO / (LEO + GEO))
    c, d = b * LEO / GEO, math.sqrt(MU / GEO)
    left = math.radians(28.5) - math.acos((a * a + b * b - first**2) / (2 * a * b))
    return math.sqrt(c * c + d * d - 2 * c * d * math.cos(left))


def test_a_cap_that_binds_moves_plane_change_to_the_second_burn(two_burn):
    solution = trajopt.solve(two_burn(**ENDS, max_burn_km_s=2.44))
    assert solution.summary["burns_km_s"] == approx([2.44, second_burn(2.44)], abs=1e-8)
    assert solution.summary["primer_optimal"] is False
    assert "held back by max_burn_km_s" in solution.notes[0]
    price = (second_burn(2.4399) - second_burn(2.4401)) / 2e-4 - 1
    assert solution.nlp.multipliers["max_burn_km_s"] == approx([price, 0], abs=1e-4)


def test_a_loose_cap_gives_the_hohmann_transfer_and_its_verdict(two_burn):
    solution = trajopt.solve(two_burn(**ENDS, max_burn_km_s=3))
    summary = solution.summary
    assert not solution.notes
    assert summary["delta_v_km_s"] == approx(min(x + second_burn(x) for x in np.linspace(2.43, 2.47, 4001)), abs=1e-8)
    assert (summary["primer_max"], summary["primer_optimal"]) == (approx(1), True)


def test_a_report_may_hold_casadis_numbers(two_burn):
    class Reporting(two_burn):
        def report(self, flight):
            return {"one": ca.DM(2), "many": ca.DM([1, 2])}

    summary = trajopt.solve(Reporting(**ENDS, max_burn_km_s=3)).summary
    assert json.dumps([summary["one"], summary["many"]]) == "[2.0, [1.0, 2.0]]"


def test_a_cap_too_low_is_named(two_burn):
    with pytest.raises(NoSolution, match=r"max_burn_km_s|target"):
        trajopt.solve(two_burn(**ENDS, max_burn_km_s=1))


def test_the_command_line_solves_the_class_that_it_loads(cli, examples, tmp_path):
    run = cli("solve", examples / "two-burn.toml", "--load", examples / "two_burn.py", "--output", "result.json")
    assert run.returncode == 0
    burns = json.loads((tmp_path / "result.json").read_text())["summary"]["burns_km_s"]
    assert burns == approx([2.44, second_burn(2.44)], abs=1e-8)


@pytest.mark.parametrize("kind", [list, np.array, ca.DM])
def test_an_impulse_is_in_local_axes_whatever_holds_its_numbers(kind):
    after = impulse(np.array([0.0, 7000, 0]), np.array([-7.0, 0, 0]), kind([1.0, 2.0, 3.0]))
    assert numbers(after) == approx([-9, 1, 3])


def test_an_impulse_may_be_a_list_with_a_symbol_in_it():
    size = ca.MX.sym("size")
    after = impulse(np.array([0.0, 7000, 0]), np.array([-7.0, 0, 0]), [0, size, 0])
    assert numbers(ca.Function("after", [size], [after])(2)) == approx([-9, 0, 0])


def test_the_residuals_vanish_on_the_target_and_nowhere_else(two_burn):
    problem = two_burn(**ENDS, max_burn_km_s=3)
    assert numbers(target_residuals(problem, *problem.target_state(500))) == approx(np.zeros(5), abs=1e-12)
    assert np.abs(numbers(target_residuals(problem, *problem.initial_state()))).max() > 0.1
    with pytest.raises(InputError, match="target"):
        target_residuals(problem.replace(target=None), *problem.initial_state())


@pytest.mark.parametrize(
    ("mistake", "key"),
    [
        (lambda nlp, x: nlp.variable("y", [1, 2], lower=[0, 0, 0]), "y"),
        (lambda nlp, x: nlp.variable("y", x), "y"),
        (lambda nlp, x: nlp.variable("y", "one"), "y"),
        (lambda nlp, x: nlp.variable("y", 1, upper=x[0]), "y"),
        (lambda nlp, x: nlp.variable("y", 1, scale=-1), "y"),
        (lambda nlp, x: nlp.constrain("c", x, upper=[1, 2]), "c"),
        (lambda nlp, x: nlp.constrain("c", x[0], equals=x[1]), "c"),
        (lambda nlp, x: nlp.constrain("c", {"a": x}, equals=0), "c"),
        (lambda nlp, x: nlp.minimize(x), "objective"),
        (lambda nlp, x: Plan([1, 0, 0], [0, 1, 0], [100.0]), "legs"),
    ],
)
def test_a_mistake_in_a_declaration_is_named(mistake, key):
    nlp = Nlp()
    with pytest.raises(InputError) as caught:
        mistake(nlp, nlp.variable("x", [1, 2]))
    assert caught.value.key == key


def test_a_class_may_give_its_fields_the_names_of_ordinary_things(two_burn):
    class Named(two_burn):
        engine: str = "RL10"
        dynamics: str = "two-body"
        propulsion: str = "chemical"
        kick: float = 1.0
        goal: str = "GEO"

    problem = Named(**ENDS, max_burn_km_s=2.44, spacecraft={"mass_kg": 1000, "isp_s": 450}, goal="graveyard")
    solution = trajopt.solve(problem)
    assert solution.summary["burns_km_s"] == approx([2.44, second_burn(2.44)], abs=1e-8)
    assert (solution.problem.engine, solution.problem.goal) == ("RL10", "graveyard")


def test_a_low_thrust_class_may_give_its_fields_those_names_too():
    class Named(trajopt.problems.Insertion):
        engine: str = "Hall"
        dynamics: str = "two-body"
        propulsion: str = "electric"
        kick: float = 1.0
        goal: str = "higher"

    problem = Named(initial={"radius_km": 7000}, target={"radius_km": 7200}, spacecraft={"accel_m_s2": 0.005})
    spiral = math.sqrt(MU / 7000) - math.sqrt(MU / 7200)
    assert trajopt.solve(problem).summary["delta_v_km_s"] == approx(spiral, rel=0.05)


@pytest.mark.parametrize("name", ["force_model", "departure_impulse"])
def test_a_field_that_would_hide_what_the_solvers_read_is_refused_by_name(name):
    members = {"__annotations__": {name: float}, name: 0.25, "__module__": __name__}
    with pytest.raises(trajopt.InputError, match=f"{name}: is a name that the solvers use; rename this field of Clash"):
        type("Clash", (trajopt.problems.Insertion,), members)


def test_a_class_with_a_force_of_its_own_gets_no_two_body_primer(two_burn):
    class Perturbed(two_burn):
        def force(self, state):
            return -1e-16 * state.v_km_s

    solution = trajopt.solve(Perturbed(**ENDS, max_burn_km_s=3))
    assert solution.primer is None
    assert "primer_optimal" not in solution.summary
