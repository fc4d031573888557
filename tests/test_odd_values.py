"""No value of any key gives anything but a solution, an `InputError` or a `NoSolution`: no warning and no NaN."""

import contextlib
import json
import math
import random
import tomllib

import pytest

import trajopt
from trajopt import InputError, NoSolution
from trajopt.base.schema import inner_table
from trajopt.io.overrides import apply_overrides
from trajopt.io.registry import problem_class
from trajopt.io.scenario import from_scenario
from trajopt.io.templates import template
from trajopt.mission.method import NlpOptions
from trajopt.problems import BUILT_IN

pytestmark = pytest.mark.filterwarnings("error")

NUMBERS = (0, -1, 1e-25, 1e-6, 180, 1e7, 1e25)
NONSENSE = (math.nan, math.inf, 10**400, "odd", [[1]], {"odd": 1})
QUICK = ("hohmann", "bi-elliptic", "plane-change", "single-impulse", "phasing", "deorbit", "aero-assist", "lambert")


def starter(name):
    return tomllib.loads(template(problem_class(name)))


def keys_of(name):
    cls = problem_class(name)
    for key in cls.model_fields:
        table = inner_table(cls, key)
        yield from (f"{key}.{inner}" for inner in table.model_fields) if table else [key] * (key != "options")


@pytest.mark.parametrize("name", BUILT_IN)
def test_nonsense_in_any_key_is_refused_by_name(name):
    scenario = starter(name)
    for key in keys_of(name):
        for value in NONSENSE:
            with pytest.raises(InputError) as refusal:
                from_scenario(apply_overrides(scenario, {key: value}))
            assert key.rpartition(".")[2] in str(refusal.value) or value == "odd", (key, value)


@pytest.mark.parametrize("name", QUICK)
def test_extreme_numbers_are_refused_or_solved_with_finite_figures(name):
    scenario, draw = starter(name), random.Random(name)
    given = [key for key in keys_of(name) if key.rpartition(".")[2] in scenario.get(key.rpartition(".")[0], scenario)]
    cases = [(key, value) for key in [*given, "body.mu_km3_s2", "body.radius_km"] for value in NUMBERS]
    for key, value in draw.sample(cases, 15):
        with contextlib.suppress(InputError, NoSolution):
            solution = trajopt.solve(from_scenario(apply_overrides(scenario, {key: value})))
            assert "NaN" not in json.dumps(solution.summary), (key, value)


def test_options_for_ipopt_are_read_in_any_case_and_in_quotes():
    options = NlpOptions(IPOPT={"Tol": "1e-8", "MAX_ITER": "50", "mu_strategy": "Adaptive"})
    assert repr(options.ipopt) == repr({"tol": 1e-8, "max_iter": 50, "mu_strategy": "adaptive"})
