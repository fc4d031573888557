"""Odd values in a scenario: which are solved, which are refused, and which key a refusal names. None gives a NaN."""

import json
import math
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

NONSENSE = (math.nan, math.inf, 10**400, "odd", [[1]], {"odd": 1})

# What becomes of a problem's starter scenario when one key takes each of these numbers:
#   S  it is solved;
#   R  it is refused under that key;
#   C  it conflicts with the key at the end of the row, and is refused under that one;
#   N  it is well formed, and has no solution;
#   ?  rounding or a limit on size decides, so any of these will do.
NUMBERS = (0, -1, 1e-25, 1e-6, 180, 1e7, 1e25)
OUTCOMES = """
    hohmann         initial.altitude_km           S R S S S S R
    hohmann         initial.i_deg                 S R S S S R R
    hohmann         target.altitude_km            S R S S S S R
    hohmann         target.i_deg                  S R S S S R R
    hohmann         spacecraft.mass_kg            R R S S S S S
    hohmann         spacecraft.isp_s              R R N N S S S
    hohmann         body.mu_km3_s2                R R S S S S ?
    hohmann         body.radius_km                R R S S S S ?
    bi-elliptic     initial.altitude_km           S R S S S S R
    bi-elliptic     target.radius_km              R R R R R S R
    bi-elliptic     spacecraft.mass_kg            R R S S S S S
    bi-elliptic     spacecraft.isp_s              R R N N S S S
    bi-elliptic     via_radius_km                 R R C C R S R  target.radius_km
    bi-elliptic     body.mu_km3_s2                R R S S S S ?
    bi-elliptic     body.radius_km                R R S S S C C  target.radius_km
    plane-change    initial.altitude_km           C R C C C C R  target.altitude_km
    plane-change    initial.i_deg                 S R S S S R R
    plane-change    initial.raan_deg              S S S S S S ?
    plane-change    target.altitude_km            R R R R R R R
    plane-change    target.i_deg                  S R S S S R R
    plane-change    target.raan_deg               S S S S S S ?
    plane-change    body.mu_km3_s2                R R S S S S ?
    plane-change    body.radius_km                R R S S S S ?
    single-impulse  initial.altitude_km           N R N N N N R
    single-impulse  target.periapsis_altitude_km  S S S S S C C  target.apoapsis_altitude_km
    single-impulse  target.apoapsis_altitude_km   R R R R R S ?
    single-impulse  target.i_deg                  S R S N S R R
    single-impulse  target.argp_deg               S S S S S S ?
    single-impulse  body.mu_km3_s2                R R S S S S ?
    single-impulse  body.radius_km                R R S S S S ?
    phasing         initial.altitude_km           S R S S S S R
    phasing         initial.true_anomaly_deg      S S S S S S ?
    phasing         target.altitude_km            S R S S S S R
    phasing         target.true_anomaly_deg       S S S S S S ?
    phasing         body.mu_km3_s2                R R S S S S ?
    phasing         body.radius_km                R R S S S S ?
    deorbit         initial.altitude_km           C R C C S S R  entry_altitude_km
    deorbit         initial.i_deg                 S R S S S R R
    deorbit         entry_altitude_km             S R S S S R R
    deorbit         entry_flight_path_deg         S S R R R R R
    deorbit         body.mu_km3_s2                R R S S S S ?
    deorbit         body.radius_km                R R S S S S ?
    aero-assist     initial.altitude_km           C R C C N S R  entry_altitude_km
    aero-assist     target.altitude_km            C R C C S N R  entry_altitude_km
    aero-assist     entry_altitude_km             S R S S S R R
    aero-assist     entry_flight_path_deg         S S R R R R R
    aero-assist     exit_flight_path_deg          S R S S R R R
    aero-assist     body.mu_km3_s2                R R S S S S ?
    aero-assist     body.radius_km                R R S S S S ?
    lambert         initial.r_km                  R R R R R R R
    lambert         target.r_km                   R R R R R R R
    lambert         time_of_flight_s              R R N N N S ?
    lambert         body.mu_km3_s2                R R N N N S ?
    lambert         body.radius_km                R R S S S C C  initial.r_km
"""


def starter(name):
    return tomllib.loads(template(problem_class(name)))


def keys_of(name):
    cls = problem_class(name)
    for key in cls.model_fields:
        if table := inner_table(cls, key):
            yield from (f"{key}.{inner}" for inner in table.model_fields)
        elif key != "options":
            yield key


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_starter_is_accepted_and_nonsense_in_any_key_is_refused_under_that_key(name):
    scenario = starter(name)
    assert from_scenario(scenario).name == name
    for key in keys_of(name):
        for value in NONSENSE:
            if key == "body.name" and {"mu_km3_s2", "radius_km"} <= scenario.get("body", {}).keys():
                continue  # a body that has its constants may have any name
            with pytest.raises(InputError) as refusal:
                from_scenario(apply_overrides(scenario, {key: value}))
            if value == "odd" and key.endswith((".kernel", ".oem", ".opm", ".tle")):  # not beside elements
                assert refusal.value.key.startswith(key.partition(".")[0]), key
            else:
                assert f"{refusal.value.key}.".startswith(f"{key}."), (key, value)


def outcome(scenario, key, value, conflicting):
    """The letter for what happens or, if a refusal names neither key, its message."""
    try:
        solution = trajopt.solve(from_scenario(apply_overrides(scenario, {key: value})))
    except InputError as error:
        return "R" if error.key == key else "C" if error.key in conflicting else str(error)
    except NoSolution:
        return "N"
    assert solution.validation.passed
    assert "NaN" not in json.dumps(solution.summary), value
    return "S"


@pytest.mark.parametrize("row", OUTCOMES.strip().splitlines(), ids=lambda row: "-".join(row.split()[:2]))
def test_an_extreme_number_is_solved_or_refused_as_the_table_says(row):
    name, key, *rest = row.split()
    expected, conflicting = rest[: len(NUMBERS)], rest[len(NUMBERS) :]
    scenario = starter(name)
    for value, letter in zip(NUMBERS, expected, strict=True):
        found = outcome(scenario, key, value, conflicting)
        assert found == letter or letter == "?", (value, found)


def test_options_for_ipopt_are_read_in_any_case_and_in_quotes():
    options = NlpOptions(IPOPT={"Tol": "1e-8", "MAX_ITER": "50", "mu_strategy": "Adaptive"})
    assert repr(options.ipopt) == repr({"tol": 1e-8, "max_iter": 50, "mu_strategy": "adaptive"})
