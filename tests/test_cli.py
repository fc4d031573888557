import json
import math
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import trajopt
from trajopt.io.overrides import apply_overrides, parse_change
from trajopt.io.registry import problem_class
from trajopt.io.templates import template
from trajopt.problems import BUILT_IN

EXAMPLES = Path(__file__).parent.parent / "examples"
MU = 398600.4418
CIRCLES = 'problem = "hohmann"\n[initial]\nradius_km = 7000\n[target]\nradius_km = 9000\n'
OWN = '''
import trajopt

class Wait(trajopt.Problem):
    """Coast for a while."""

    wait_s: float = 600

    def declare(self, nlp):
        nlp.minimize((nlp.variable("t", 1.0) - self.wait_s) ** 2)

    def plan(self, values):
        return trajopt.Plan(*self.initial_state(), [trajopt.Coast(values["t"])])
'''
SLOW_STARTERS = {"insertion", "rendezvous", "raising", "power-limited", "hybrid", "impulsive-rendezvous"}


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "circles.toml").write_text(CIRCLES)
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "own.toml").write_text('problem = "wait"\n[initial]\nradius_km = 7000\n')


def test_solve_prints_a_table_and_stores_the_scenario_as_set(cli, tmp_path):
    done = cli("solve", "circles.toml", "--set", "Target.altitude_km=3621.863", "--output", "result.json")
    half_period = math.pi * math.sqrt(8500**3 / MU)
    assert (done.returncode, done.stderr) == (0, "")
    assert f"{half_period:.2f}"[:-1] in done.stdout and "flown and arrived" in done.stdout.splitlines()[-1]
    assert json.loads((tmp_path / "result.json").read_text())["scenario"]["target"] == {"altitude_km": 3621.863}


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (["missing.toml"], "cannot read missing.toml"),
        (["circles.toml", "--set", "tolerance"], "KEY=VALUE"),
        (["circles.toml", "--set", "options.max_time=1"], "max_wall_time_s"),
        (["circles.toml", "--method", "hill"], "has no method"),
        (["circles.toml", "--guess", "circles.toml"], "takes no guess"),
        ([str(EXAMPLES / "gto-geo-10N.toml"), "--guess", "circles.toml"], "not a result file"),
        (["own.toml"], "--load"),
        (["missing.toml", "--output", "nowhere/result.json"], "there is no folder nowhere"),
        (["circles.toml", "--output", "circles.toml"], "it is the input"),
        (["circles.toml", "--output", "."], "not an ordinary file"),
        (["circles.toml", "--outptu", "x"], "--output"),
    ],
)
def test_bad_input_ends_with_2_and_says_what_to_do(cli, words, says):
    done = cli("solve", *words)
    assert (done.returncode, done.stdout) == (2, "")
    assert says in done.stderr


def test_a_design_that_does_not_arrive_ends_with_3_and_leaves_the_old_result(cli, tmp_path):
    (tmp_path / "result.json").write_text("old")
    done = cli("solve", "own.toml", "--load", "own.py", "--set", "target.radius_km=8000", "--output", "result.json")
    assert done.returncode == 3 and "misses" in done.stderr
    assert (tmp_path / "result.json").read_text() == "old"


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("self.wait_s)", "self.wait)", "own.py, line 10: AttributeError"),
        ("import trajopt", "import trajopt, absent", "own.py, line 2: ModuleNotFoundError"),
        ("def plan(", "def plan((", "not valid Python"),
        ("return trajopt.Plan", "trajopt.Plan", "class Wait"),
        ("class Wait", "class Hohmann", "rename it"),
    ],
)
def test_a_fault_in_a_users_class_is_placed_without_a_traceback(cli, tmp_path, old, new, says):
    (tmp_path / "own.py").write_text(OWN.replace(old, new))
    done = cli("solve", "own.toml", "--load", "own.py")
    assert done.returncode == 2 and says in done.stderr


def test_an_installed_entry_point_is_listed_and_solved(cli, tmp_path, monkeypatch):
    (metadata := tmp_path / "own-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[trajopt.problems]\nwait = own:Wait\nbroken = absent:Broken\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert cli("solve", "own.toml").returncode == 0
    rows = {line.split()[0]: line for line in cli("list").stdout.splitlines()}
    assert rows.keys() >= set(BUILT_IN)
    assert "Coast for a while." in rows["wait"] and "cannot be imported" in rows["broken"]


@pytest.mark.parametrize("command", [["export", "--format", "csv"], ["plot"], ["report"]], ids=lambda words: words[0])
def test_no_output_takes_the_place_of_a_loaded_file(command, cli):
    assert "it is the input" in cli(*command, "result.json", "--load", "own.py", "--output", "own.py").stderr


def test_help_names_every_command_and_version_gives_a_number(cli):
    commands = {line.split()[0] for line in cli("--help").stdout.partition("Commands:\n")[2].splitlines()}
    assert commands == {"list", "new", "solve", "validate", "export", "plot", "report", "compare", "sweep", "porkchop"}
    assert cli("--version").stdout.startswith("trajopt 0.")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW_STARTERS)) for name in BUILT_IN]
)
def test_a_new_scenario_solves_as_it_is(name, tmp_path):
    (path := tmp_path / "new.toml").write_text(template(problem_class(name)), encoding="utf-8")
    solution = trajopt.solve(trajopt.load_scenario(path))
    assert solution.validation.passed and solution.summary["time_of_flight_s"] + solution.summary["delta_v_km_s"] > 0


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_commented_default_of_a_new_scenario_is_toml_once_uncommented(name):
    lines = [line for line in template(problem_class(name)).splitlines() if line.startswith("# ") and " = " in line]
    keys = [key for line in lines if " = ..." not in line for key in tomllib.loads(line[2:])]
    assert "tolerance" in keys


def test_new_serves_a_users_class(cli):
    assert "# wait_s = 600" in cli("new", "wait", "--load", "own.py").stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_ends_it_cleanly(tmp_path):
    import pty

    waiting = "import time; time.sleep(600)\n        nlp.minimize("
    (tmp_path / "own.py").write_text(OWN.replace("nlp.minimize(", waiting))
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "trajopt", "solve", "own.toml", "--load", "own.py", "--output", "result.json"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    ) as child:
        os.close(theirs)
        shown = b""
        while b"ipopt" not in shown:
            shown += os.read(ours, 4096)
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == 130
    assert b"Traceback" not in os.read(ours, 65536)
    os.close(ours)
    assert {path.name for path in tmp_path.iterdir()} == {"circles.toml", "own.py", "own.toml"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a.b=0.2", ("a.b", 0.2)),
        ("method = hill", ("method", "hill")),
        ("initial.r_km=[1, 2, 3]", ("initial.r_km", [1, 2, 3])),
        ("forces.eclipses=false", ("forces.eclipses", False)),
        ("initial.e=0", ("initial.e", 0)),
        ("epoch=01 Jan 2026", ("epoch", "01 Jan 2026")),
        ("target.i_deg=", ("target.i_deg", None)),
    ],
)
def test_a_set_value_is_toml_or_else_text(text, expected):
    assert parse_change(text) == expected


def test_a_change_replaces_the_same_quantity_in_other_units_and_leaves_the_original():
    scenario = {"time_of_flight_days": 2, "Initial": {"A_KM": 7000, "e": 0.1}}
    result = apply_overrides(
        scenario, {"time_of_flight_h": 5, "initial.a_au": 1, "initial.e": None, "options.ipopt.tol": 1}
    )
    assert result == {"time_of_flight_h": 5, "Initial": {"a_au": 1}, "options": {"ipopt": {"tol": 1}}}
    assert scenario == {"time_of_flight_days": 2, "Initial": {"A_KM": 7000, "e": 0.1}}


@pytest.mark.parametrize("changes", [{"tolerance.x": 1}, {"initial..e": 1}, {"absent": None}])
def test_a_change_that_cannot_be_made_is_refused(changes):
    with pytest.raises(trajopt.InputError):
        apply_overrides({"tolerance": 1e-6}, changes)
