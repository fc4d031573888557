import csv
import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import sweep_problems
from sweep_problems import Boost, Relay, boost_km_s

import trajopt
from trajopt import InputError, Orbit
from trajopt.base.cells import from_cell, to_cell
from trajopt.problems import Hohmann
from trajopt.studies.grid import MAX_CASES, Grid, parse_vary
from trajopt.studies.processes import Pool
from trajopt.studies.sweeping import Sweep

START = {"initial": Orbit(radius_km=7000), "apoapsis_km": 9000}


def read(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, "it never came to pass"
        time.sleep(0.05)


def diary(folder):
    """The apoapsis, the process and its parent, for each solve that began."""
    path = folder / "diary"
    return [tuple(map(int, line.split())) for line in path.read_text().splitlines()] if path.exists() else []


def held_sweep(folder, *more):
    """Twelve cases of a loaded class, of which those from 11,000 km up wait until the file `gate` is removed."""
    (folder / "own").mkdir()
    (folder / "own" / "boost.py").write_text(Path(sweep_problems.__file__).read_text())
    (folder / "boost.toml").write_text(sweep_problems.SCENARIO.format(diary=folder / "diary"))
    (folder / "gate").touch()
    held = ["--set", f"gate={folder / 'gate'}", "--set", "held_from_km=11000"]
    vary = ["--vary", "apoapsis_km=8000:19000:12", "--load", "own/boost.py", "--output", "table.csv"]
    return ["sweep", "boost.toml", *held, *vary, *more]


def assert_all_twelve(folder):
    rows = read(folder / "table.csv")
    assert [int(row["apoapsis_km"]) for row in rows] == list(range(8000, 20000, 1000))
    expected = [boost_km_s(apoapsis) for apoapsis in range(8000, 20000, 1000)]
    assert [float(row["delta_v_km_s"]) for row in rows] == pytest.approx(expected, rel=1e-7)


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=0:0.9:4", [0, 0.3, 0.6, 0.9]),
        ("k=40:10:4", [40, 30, 20, 10]),
        ("k=-.5:.5:3", [-0.5, 0, 0.5]),
        ("k=3:9:1", [3]),
        ("k = 1, 2.5,-3e2", [1, 2.5, -300]),
        ("k=hill,qlaw", ["hill", "qlaw"]),
        ("k=[[1,2,3],[4,5,6]]", [[1, 2, 3], [4, 5, 6]]),
        ("k=[hill, qlaw]", ["hill", "qlaw"]),
        ("k=true,false", [True, False]),
        ("k=2026-01-01T12:00:00Z", ["2026-01-01T12:00:00+00:00"]),
        ("k=2026-01-01:2026-01-02:2", ["2026-01-01T00:00:00+00:00", "2026-01-02T00:00:00+00:00"]),
    ],
)
def test_vary_takes_a_range_or_a_list(text, values):
    assert Grid.of(parse_vary([text])).axes == {"k": values}


@pytest.mark.parametrize(
    "text", ["k", "k=", "=1,2", "k=1:2", "k=1:2:0", "k=1:2:2.5", "k=a:b:3", "k=nan:1:3", "k=1,inf", "k=1,,2", "k=[]"]
)
def test_a_malformed_vary_is_refused(text):
    with pytest.raises(InputError):
        Grid.of(parse_vary([text]))


def test_a_range_with_decimal_commas_is_not_taken_for_a_list():
    with pytest.raises(InputError, match="decimal comma"):
        parse_vary(["k=1,5:2,5:3"])


def test_a_sweep_past_the_limit_is_refused_before_its_values_are_made():
    for texts in (["k=0:1:1000000000000000"], ["a=0:1:1000", "b=0:1:1000"]):
        with pytest.raises(InputError, match="100,000 cases"):
            parse_vary(texts)
    with pytest.raises(InputError, match="100,000 cases"):
        trajopt.sweep(Boost(**START), {"apoapsis_km": itertools.count(8000)})
    assert len(Grid.of({"a": range(1000), "b": range(100)})) == MAX_CASES


def test_the_snake_order_of_a_grid_visits_each_case_once_and_moves_one_step_at_a_time():
    grid = Grid.of({"a": range(3), "b": range(4), "c": range(1), "d": range(5)})
    places = np.array([list(grid.case(number).values()) for number in grid.snake_order()])
    assert len(set(map(tuple, places))) == 60
    assert (np.abs(np.diff(places, axis=0)).sum(axis=1) == 1).all()


@pytest.mark.parametrize(
    ("vary", "key"),
    [
        ({"apoapsis": [1, 2]}, "apoapsis"),
        ({"spacecraft.mass_kg": [-1, -2]}, "spacecraft.mass_kg"),
        ({"options.segmnts": [1, 2]}, "options.segmnts"),
        ({"apoapsis_km": [8000, 8000.0]}, "apoapsis_km"),
        ({"apoapsis_km": 8000}, "apoapsis_km"),
        ({"problem": ["hohmann"]}, "problem"),
        ({"time_of_flight_h": [1], "time_of_flight_days": [1]}, "time_of_flight_days"),
        ({}, "vary"),
    ],
)
def test_a_sweep_with_no_well_formed_case_is_refused_and_writes_nothing(vary, key, tmp_path):
    with pytest.raises(InputError) as refusal:
        trajopt.sweep(Boost(**START), vary, tmp_path / "table.csv")
    assert refusal.value.key == key
    assert not list(tmp_path.iterdir())


def test_a_failed_or_crashed_case_is_a_row_with_its_reason_and_the_rest_go_on(tmp_path):
    fates = ["segfault", "well", "exit", "raise", 5, "fine"]
    found = trajopt.sweep(Boost(**START), {"fate": fates}, tmp_path / "table.csv", workers=1)
    assert [row["status"] for row in found.rows] == ["crashed", "solved", "crashed", "crashed", "failed", "solved"]
    reasons = [row["reason"] for row in read(tmp_path / "table.csv")]
    for reason, word in zip(reasons, ["signal 11", "", "status 7", "ZeroDivisionError", "fate:", ""], strict=True):
        assert word in reason
    assert found.rows[-1]["delta_v_km_s"] == pytest.approx(boost_km_s(9000), rel=1e-7)
    assert found.rows[-1]["threads"] == "1"


def test_columns_are_the_varied_keys_then_the_summary_and_no_name_is_lost_or_becomes_a_formula(tmp_path):
    remarks = ["=1+1", "status", "@SUM(A1)", "a;=b", "12", '-"x",\r\ny']
    vary, path = {"apoapsis_km": [8000], "remark": remarks}, tmp_path / "table.csv"
    found = trajopt.sweep(Boost(**START), vary, path, workers=1)
    with path.open(newline="") as file:
        header, *lines = csv.reader(file)
    assert header[:4] == ["apoapsis_km", "remark", "time_of_flight_s", "delta_v_km_s"]
    assert len(set(header)) == len(header)
    assert found.rows[1]["summary.status"] == "status"
    assert found.rows[1]["summary.apoapsis_km"] == pytest.approx(8000)
    pieces = [piece for cell in [*header, *itertools.chain(*lines)] for piece in cell.split(";")]
    assert not [piece for piece in pieces if piece.lstrip().startswith(("=", "@", "+", "-"))]
    written = path.read_bytes()
    again = trajopt.sweep(Boost(**START), vary, path)
    assert path.read_bytes() == written
    assert [row["remark"] for row in again.rows][:3] == remarks[:3]


@pytest.mark.parametrize("value", [-1.5, 0.1 + 0.2, 3, True, [1.0, [2, 3]], "text", "-2", "'a", "true", "=A1", " +1"])
def test_a_cell_reads_back_as_what_was_written(value):
    back = from_cell(to_cell(value))
    assert (back, type(back)) == (value, type(value))


def test_each_case_starts_from_its_neighbour_and_cold_if_that_fails():
    vary = {"fate": ["well", "only-cold"], "apoapsis_km": [8000, 9000, 10000]}
    rows = trajopt.sweep(Relay(**START), vary, workers=1).rows
    assert [row.get("neighbour_km") for row in rows] == [None, 8000, 9000, None, None, None]
    assert {row["status"] for row in rows} == {"solved"}
    cold = trajopt.sweep(Relay(**START), {"apoapsis_km": [8000, 9000]}, workers=1, warm_start=False)
    assert "neighbour_km" not in cold.columns


def test_a_line_that_was_cut_short_is_solved_again_and_another_sweeps_file_is_left_alone(tmp_path):
    problem, path = Boost(**START, diary=str(tmp_path / "diary")), tmp_path / "table.csv"
    trajopt.sweep(problem, {"apoapsis_km": [8000, 9000]}, path, workers=1)
    path.write_bytes(path.read_bytes()[:-4])
    said = []
    trajopt.sweep(problem, {"apoapsis_km": [8000.0, 9000, 10000]}, path, workers=1, progress=said.append)
    assert [apoapsis for apoapsis, *_ in diary(tmp_path)] == [8000, 9000, 9000, 10000]
    assert said[-1] == "3 of 3 cases, 1 from the earlier run"
    (tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    for other, output in ((problem.replace(tolerance=1e-4), path), (problem, tmp_path / "notes.csv")):
        before = output.read_bytes()
        with pytest.raises(InputError, match="not of this sweep"):
            trajopt.sweep(other, {"apoapsis_km": [8000, 9000, 10000]}, output)
        assert output.read_bytes() == before


@pytest.mark.parametrize("is_varied", [False, True])
def test_rows_are_known_again_by_what_an_opm_holds_and_not_by_where_it_is(is_varied, examples, tmp_path):
    def run(name, text):
        (opm := tmp_path / name).write_text(text)
        problem = Hohmann(initial=Orbit(opm=examples / "parking.opm" if is_varied else opm), target={"radius_km": 9000})
        vary = {"initial.opm": [str(opm)]} if is_varied else {"tolerance": [1e-6]}
        trajopt.sweep(problem, vary, tmp_path / "table.csv", workers=1, progress=(said := []).append)
        return said[-1]

    text = (examples / "parking.opm").read_text()
    assert run("first.opm", text) == "1 of 1 cases"
    assert run("first.opm" if is_varied else "moved.opm", text) == "1 of 1 cases, 1 from the earlier run"
    with pytest.raises(InputError, match="not of this sweep"):
        run("first.opm", text.replace("2759.6", "2769.6"))


@pytest.mark.parametrize("stop_signal", [signal.SIGKILL, pytest.param(signal.SIGINT, marks=pytest.mark.slow)])
def test_a_killed_sweep_leaves_no_worker_and_resumes_with_no_finished_case_lost_or_repeated(stop_signal, cli, tmp_path):
    words = held_sweep(tmp_path, "--workers", "2")
    with subprocess.Popen([sys.executable, "-m", "trajopt", *words], cwd=tmp_path, stderr=subprocess.DEVNULL) as first:
        try:
            until(lambda: len(diary(tmp_path)) == 5)
        finally:
            first.send_signal(stop_signal)
    assert first.returncode == (130 if stop_signal == signal.SIGINT else -stop_signal)
    until(lambda: not any(is_running(pid) for _, pid, _ in diary(tmp_path)))
    finished = read(tmp_path / "table.csv")
    assert [row["apoapsis_km"] for row in finished] == ["8000", "9000", "10000"]
    (tmp_path / "gate").unlink()
    second = cli(*words)
    assert second.returncode == 0
    assert "3 of 12 cases" in second.stderr
    assert sorted(apoapsis for apoapsis, *_ in diary(tmp_path)[5:]) == list(range(11000, 20000, 1000))
    assert read(tmp_path / "table.csv")[:3] == finished
    assert_all_twelve(tmp_path)
    assert (tmp_path / "table.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_class_in_a_script_with_no_main_guard_is_swept(tmp_path):
    ending = 'print(trajopt.sweep(Boost(initial={"radius_km": 7000}, apoapsis_km=1), {"apoapsis_km": [9000]}).rows[0]'
    (tmp_path / "script.py").write_text(f'{Path(sweep_problems.__file__).read_text()}\n{ending}["delta_v_km_s"])')
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, env=os.environ)
    assert float(done.stdout) == pytest.approx(boost_km_s(9000), rel=1e-7)


def test_a_process_is_kept_from_call_to_call_and_replaced_after_200():
    pool = Pool()
    try:
        pids = [pool.call(os.getpid) for _ in range(201)]
    finally:
        pool.close()
    assert [len(list(run)) for _, run in itertools.groupby(pids)] == [200, 1]
    assert not any(map(is_running, set(pids)))


def test_varying_the_body_changes_its_constants():
    orbits = {"initial": Orbit(radius_km=7000), "target": Orbit(radius_km=9000)}
    earth, mars = trajopt.sweep(Hohmann(**orbits), {"body.name": ["earth", "mars"]}, workers=1).rows
    assert mars["delta_v_km_s"] / earth["delta_v_km_s"] == pytest.approx((42828.4 / 398600.4) ** 0.5, rel=1e-5)


def test_a_sweep_with_no_trade_off_names_the_best_case_and_prints_them_all(cli, tmp_path):
    (scenario := tmp_path / "up.toml").write_text(
        'problem = "hohmann"\ninitial.radius_km = 7000\ntarget.radius_km = 8000'
    )
    vary = "target.radius_km=10000,8000,9000"  # the lowest target is both the quickest and the cheapest
    done = cli("sweep", scenario, "--vary", vary, "--output", tmp_path / "table.csv", "--workers", "1")
    _, heading, _, *rows = done.stdout.splitlines()
    assert "no trade-off, as target.radius_km = 8000 is best" in heading
    assert [row.split()[0] for row in rows] == ["10000", "8000", "9000"]


def test_the_front_is_the_rows_that_no_other_betters_in_both_columns():
    points = np.random.default_rng(1).integers(0, 12, (80, 2)).tolist()
    rows = [{"time_of_flight_s": x, "delta_v_km_s": y, "status": "solved"} for x, y in points]
    found = Sweep(["time_of_flight_s", "delta_v_km_s"], [*rows, {"status": "failed"}], [])
    for column, sign in (("delta_v_km_s", 1), ("max:delta_v_km_s", -1)):
        best = [p for p in points if not any(q != p and q[0] <= p[0] and sign * q[1] <= sign * p[1] for q in points)]
        assert [[row["time_of_flight_s"], row["delta_v_km_s"]] for row in found.pareto(y=column)] == sorted(best)
    timed = [
        {"k": x, "time_of_flight_s": 60, "delta_v_km_s": y, "status": "solved"} for x, y in ((1, 9), (2, 5), (3, 5))
    ]
    assert Sweep(list(timed[0]), timed, ["k"]).pareto() == timed[:2]
    with pytest.raises(InputError, match="did you mean delta_v_km_s"):
        found.pareto("delta_v")
