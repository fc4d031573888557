import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import trajopt
from trajopt import InputError, NoSolution, Orbit, Spacecraft
from trajopt.api.validate import validate
from trajopt.problems import BUILT_IN, Hohmann

STORED = Path(__file__).parent / "stored"
OWN = """
import pathlib
import numpy as np
import trajopt

pathlib.Path("ran").touch()

class Kick(trajopt.Problem):
    initial: trajopt.Orbit = trajopt.Orbit(radius_km=7000)
    spacecraft: trajopt.Spacecraft = trajopt.Spacecraft(mass_kg=100, isp_s=300)
    size_km_s: float

    def declare(self, nlp):
        nlp.minimize((nlp.variable("size", 1.0) - self.size_km_s) ** 2)

    def plan(self, values):
        legs = [trajopt.Impulse([0, values["size"], 0], "local"), trajopt.Coast(1000)]
        return trajopt.Plan(*self.initial_state(), legs)

class Pushed(Kick):
    def force(self, state):
        return np.array([0, 0, 1e-5])
"""


@pytest.fixture(scope="module")
def solution():
    craft = Spacecraft(mass_kg=1000, isp_s=300)
    return trajopt.solve(Hohmann(initial=Orbit(radius_km=7000), target=Orbit(radius_km=9000), spacecraft=craft))


@pytest.fixture
def path(solution, tmp_path):
    solution.save(tmp_path / "result.json")
    return tmp_path / "result.json"


def edit(path, change):
    document = json.loads(path.read_bytes())
    change(document)
    path.write_text(json.dumps(document))


def change_a_burn(document):
    next(leg for leg in document["plan"]["legs"] if leg["kind"] == "impulse")["delta_v_km_s"][1] += 0.001


def test_a_stored_solution_flies_the_same_and_is_stored_again_the_same(solution, path):
    loaded = trajopt.load_result(path)
    assert (loaded.summary, loaded.validation) == (solution.summary, solution.validation)
    assert np.array_equal(loaded.trajectory.final.r_km, solution.trajectory.final.r_km)
    loaded.save(again := path.with_name("again.json"))
    assert again.read_bytes() == path.read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_result_that_is_only_laid_out_anew_is_not_edited(solution, path, encoding):
    document = json.loads(path.read_bytes(), parse_float=lambda text: int(x) if (x := float(text)).is_integer() else x)
    path.write_text(json.dumps(document, indent=4, sort_keys=True), encoding=encoding, newline="\r\n")
    assert validate(path).summary == solution.summary


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (change_a_burn, "the design misses"),
        (lambda document: document["summary"].update(delta_v_km_s=0.1), r"summary\.delta_v_km_s is 0\.1"),
        (lambda document: document["summary"]["burns_km_s"].pop(), r"summary\.burns_km_s"),
        (lambda document: document["scenario"]["target"].update(radius_km=9100), "the design misses"),
        (lambda document: document["scenario"]["spacecraft"].update(isp_s=450), r"summary\.propellant_kg"),
        (lambda document: document["notes"].append("Approved."), "edited"),
        (lambda document: document.pop("checksum"), "edited"),
    ],
)
def test_an_edited_result_does_not_open_and_validate_says_how(path, change, says):
    edit(path, change)
    with pytest.raises(InputError, match="edited"):
        trajopt.load_result(path)
    with pytest.raises(NoSolution, match=says):
        validate(path)


def test_validate_ends_with_0_and_then_with_3_for_a_changed_burn(cli, path):
    assert cli("validate", path).returncode == 0
    edit(path, change_a_burn)
    assert cli("validate", path).returncode == 3


def test_a_newer_version_is_named(path):
    edit(path, lambda document: document.update(format_version=3, plan="laid out otherwise"))
    with pytest.raises(InputError, match=r"newer.*upgrade"):
        trajopt.load_result(path)


def test_a_result_cut_off_anywhere_is_called_so(path):
    content = path.read_bytes().rstrip()
    for length in range(0, len(content), 37):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut off"):
            trajopt.load_result(path)


@pytest.mark.parametrize(
    "content", ["[]", "{}", 'problem = "hohmann"', '{"a":' * 100_000, '{"format_version": "1"}'], ids=range(5)
)
def test_another_kind_of_file_is_refused(path, content):
    path.write_text(content)
    with pytest.raises(InputError, match=r"not a result file|not valid JSON"):
        trajopt.load_result(path)


def test_a_result_with_any_part_replaced_or_removed_is_refused(path):
    text = path.read_text()

    def places(value, route=()):
        keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
        for key in keys:
            yield (*route, key)
            if key != "summary":
                yield from places(value[key], (*route, key))

    for *route, last in places(json.loads(text)):
        for odd in ("odd", [["odd"]], {"odd": 1}, -7.5, ...):
            owner = document = json.loads(text)
            for key in route:
                owner = owner[key]
            owner.pop(last) if odd is ... else owner.__setitem__(last, odd)
            path.write_text(json.dumps(document))
            with pytest.raises(InputError):
                trajopt.load_result(path)


def test_a_result_past_the_limit_is_refused_unread(path):
    os.truncate(path, 500_000_001)
    with pytest.raises(InputError, match="500 MB"):
        trajopt.load_result(path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.parametrize(
    ("mishap", "says"),
    [
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))", "cannot write"),
        ("os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)", ""),
    ],
    ids=["full disk", "kill"],
)
def test_a_write_that_fails_leaves_the_old_file_whole(path, mishap, says):
    (old := path.with_name("old.json")).write_text("old")
    script = "import os, resource, signal, trajopt; new = trajopt.load_result('result.json')"
    script += f"; {mishap}; new.save('old.json')"
    done = subprocess.run([sys.executable, "-B", "-c", script], cwd=path.parent, capture_output=True, text=True)
    assert done.returncode != 0 and says in done.stderr
    assert old.read_text() == "old"


def test_a_result_of_a_users_class_exports_without_running_its_code(cli, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "own.toml").write_text('problem = "kick"\nsize_km_s = 0.3\n')
    assert cli("solve", "own.toml", "--load", "own.py", "--output", "own.json").returncode == 0
    (tmp_path / "ran").unlink()
    assert cli("export", "own.json", "--output", "own.csv").returncode == 0
    assert not (tmp_path / "ran").exists()
    rows = np.genfromtxt(tmp_path / "own.csv", delimiter=",", names=True)
    assert (rows["x_km"][0], rows["t_s"][-1]) == (7000, 1000)
    assert rows["mass_kg"][-1] == pytest.approx(100 * np.exp(-300 / 300 / 9.80665))
    loaded = trajopt.load_result(tmp_path / "own.json")
    assert loaded.plot().axes
    loaded.save(tmp_path / "again.json")
    assert cli("validate", "again.json", "--load", "own.py").returncode == 0
    for work in (loaded.validate, lambda: trajopt.solve(loaded.problem)):
        with pytest.raises(InputError, match="--load"):
            work()


def test_a_result_with_an_added_force_is_not_flown_without_it(cli, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "own.toml").write_text('problem = "pushed"\nsize_km_s = 0.3\n')
    assert cli("solve", "own.toml", "--load", "own.py", "--output", "own.json").returncode == 0
    with pytest.raises(InputError, match=r"adds a force.*--load"):
        trajopt.load_result(tmp_path / "own.json").export(tmp_path / "own.csv")
    assert cli("export", "own.json", "--output", "own.csv", "--load", "own.py").returncode == 0


@pytest.mark.parametrize("name", ["every-force", "solar-electric"])
def test_a_result_of_format_2_still_opens_and_flies(name):
    assert validate(STORED / "2" / f"{name}.json").validation.passed


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_oldest_result_of_each_problem_still_opens_flies_and_exports(name, tmp_path):
    stored = json.loads((path := min(STORED.glob(f"[0-9]/{name}.json"))).read_bytes())["summary"]
    solution = validate(path)
    solution.export(tmp_path / "flight.csv")
    assert solution.problem.name == name
    assert solution.summary["delta_v_km_s"] == pytest.approx(stored["delta_v_km_s"], rel=1e-8)
