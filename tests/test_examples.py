"""Every file in examples/ and tests/scenarios/ runs as it is, and gives the figures expected of it.

CI runs these against a wheel, installed in an empty environment. examples_expected.toml has the scenarios' figures.
"""

import json
import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
SCENARIOS = [*sorted(EXAMPLES.glob("*.toml")), *sorted(Path(__file__).with_name("scenarios").glob("*.toml"))]
EXPECTED = tomllib.loads(Path(__file__).with_name("examples_expected.toml").read_text(encoding="utf-8"))
QUICK = {"hohmann", "bi-elliptic", "plane-change", "single-impulse", "phasing", "deorbit", "aero-assist", "lambert"}
ARRIVED = "flown and arrived"


def marked_scenarios():
    for path in SCENARIOS:
        quick = tomllib.loads(path.read_text(encoding="utf-8"))["problem"] in QUICK or path.stem == "gto-geo-10N"
        yield pytest.param(path, id=path.name, marks=() if quick else pytest.mark.slow)


def figures_of(name):
    return {key: bounds for key, bounds in EXPECTED[name].items() if key not in ("estimate", "miss")}


def test_every_example_has_an_expectation():
    assert sorted(filter(figures_of, EXPECTED)) == sorted(path.stem for path in SCENARIOS)
    assert set(SCRIPT_CHECKS) == {path.name for path in EXAMPLES.glob("*.py")}


def test_the_index_links_to_every_example():
    linked = re.findall(r"\]\((?!\.\./)(.+?)\)", (EXAMPLES / "README.md").read_text(encoding="utf-8"))
    files = {path for path in EXAMPLES.rglob("*.*") if path.suffix in (".toml", ".py", ".opm")}
    assert {EXAMPLES / link for link in linked} == files


@pytest.mark.parametrize("path", list(marked_scenarios()))
def test_a_scenario_gives_its_expected_figures(path, as_a_user, tmp_path):
    expected, script = EXPECTED[path.stem], f"examples/{path.stem.replace('-', '_')}.py"
    load = ["--load", script] if (tmp_path / script).exists() else []
    as_a_user("trajopt", "solve", path, "--output", "result.json", *load)
    result = json.loads((tmp_path / "result.json").read_bytes())
    assert result["validation"]["passed"]
    assert result["validation"]["estimate"] == expected.get("estimate", False)
    assert result["validation"]["miss"] <= expected.get("miss", 1e-5)
    for key, bounds in figures_of(path.stem).items():
        if "value" in bounds:
            np.testing.assert_allclose(result["summary"][key], bounds["value"], 0, bounds["tol"], err_msg=key)
        else:
            assert bounds["min"] <= result["summary"][key] <= bounds["max"], key


def printed(pattern, output):
    """The groups of each line that matches, as rows of numbers."""
    return np.array(re.findall(pattern, output, re.MULTILINE), float)


def circular_delta_v_km_s(low_km, high_km):
    """The cost of a slow spiral between two altitudes: the difference of the circular speeds."""
    return math.sqrt(398600.4418 / (6378.137 + low_km)) - math.sqrt(398600.4418 / (6378.137 + high_km))


def check_capped_apoapsis(output, folder):
    """With a loose cap it is the standard case of 84.647 h. The capped time has no outside figure: it is 0.1.0's."""
    assert printed(rf"([\d.]+) h; {ARRIVED}", output) == pytest.approx([84.647, 87.349], rel=2e-3)


def check_with_drag(output, folder):
    expected = [circular_delta_v_km_s(220, 500), EXPECTED["with-drag"]["delta_v_km_s"]["value"]]
    assert printed(rf"([\d.]+) m/s; {ARRIVED}", output) / 1e3 == pytest.approx(expected, rel=2e-3)


def check_two_burn(output, folder):
    assert ARRIVED in output
    assert json.loads(output.splitlines()[-1]) == pytest.approx(EXPECTED["two-burn"]["burns_km_s"]["value"], abs=1e-6)


def check_engine_trade(output, folder):
    """By the rocket equation and a thrust of 2ηP/c. At 1 kW the same propellant takes longer, so is off the front."""
    isp_s, power_kW, days, propellant_kg = printed(r"(\d+) s, (\d) kW: ([\d.]+) days, ([\d.]+) kg", output).T
    assert (isp_s.tolist(), set(power_kW)) == ([1000, 1500, 2000, 2500, 3000], {2})
    exhaust_m_s = 9.80665 * isp_s
    burnt_kg = -200 * np.expm1(-1e3 * circular_delta_v_km_s(500, 1200) / exhaust_m_s)
    assert propellant_kg == pytest.approx(burnt_kg, abs=0.006)
    assert days == pytest.approx(burnt_kg * exhaust_m_s**2 / (2 * 0.55 * 2000) / 86400, abs=0.06)
    assert len((folder / "engine_trade.csv").read_text().splitlines()) == 1 + 10
    assert (folder / "engine_trade.png").read_bytes().startswith(b"\x89PNG")


def check_hybrid_front(output, folder):
    """Against Johnstone's table, whose g of 9.81 is worth 0.6 kg, and whose Q-law has other settings than ours."""
    hohmann, bi_elliptic, spiral, hybrid = printed(r"^[\w-]+ +[\d.]+ +([\d.]+) +([\d.]+) +[\d,]+ +([\d.]+)$", output)
    assert hohmann == pytest.approx([852.45, 0, 0.7074], rel=1e-3)  # RP-1, xenon and days
    assert bi_elliptic == pytest.approx([828.65, 0, 12.48], rel=1e-3)
    assert spiral[:2] == pytest.approx([0, 44.57], rel=0.01)
    assert hybrid[0] == pytest.approx(545.79, rel=0.02)
    assert 0 < hybrid[1] < 13.26
    days, mass_kg = printed(r"^ +([\d.]+) +([\d.]+) +[\d,]+$", output).T
    assert len(days) > 5 and (np.diff(days) > 0).all() and (np.diff(mass_kg) < 0).all()
    assert mass_kg[-1] == pytest.approx(286.75 + 44.57, rel=0.01)  # with no impulse it is the spiral
    assert (folder / "hybrid-front.png").read_bytes().startswith(b"\x89PNG")


def check_power_limited_table(output, folder):
    """Against table 1 of Sukhanov and Prado: the periods, then the revolutions and J of each method."""
    table = [
        [20, 9, 1.012e-3, 8, 1.053e-3],
        [40, 18, 4.997e-4, 16, 5.193e-4],
        [100, 46, 1.991e-4, 42, 2.070e-4],
        [200, 93, 0.995e-4, 84, 1.034e-4],
    ]
    np.testing.assert_allclose(printed(r"^(\d+) +(\d+) +(\S+) +\S+ +(\d+) +(\S+)", output), table, rtol=2e-3)


SCRIPT_CHECKS = {
    "capped_apoapsis.py": check_capped_apoapsis,
    "engine_trade.py": check_engine_trade,
    "hybrid_front.py": check_hybrid_front,
    "power_limited_table.py": check_power_limited_table,
    "two_burn.py": check_two_burn,
    "with_drag.py": check_with_drag,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPT_CHECKS)
def test_a_script_prints_its_expected_figures(name, as_a_user, tmp_path):
    SCRIPT_CHECKS[name](as_a_user("python", f"examples/{name}").stdout, tmp_path)
