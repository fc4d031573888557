"""A mission has all that a problem has: a scenario, a result file, exports, plots, a report and sweeps."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from mission_cases import EXAMPLES, cart, example, final_time, mission

import trajopt
from trajopt import Arrive, Body, Depart, Free, Maneuver, Orbit, OrbitalDynamics, Phase

STORED = Path(__file__).parent / "stored" / "missions"


@pytest.fixture(scope="module")
def ascent():
    return trajopt.solve(example("delta_iii"))


def oem_states(path):
    rows = [line.split() for line in path.read_text().splitlines() if line[:2] in ("19", "20")]
    return [row[0] for row in rows], np.array([row[1:7] for row in rows], float)


def test_a_stored_result_opens_and_is_drawn_and_exported_without_its_class_and_validates_with_it(cli, tmp_path):
    shutil.copy(STORED / "2-delta_iii.json", tmp_path / "result.json")
    for command, output in (("export", "a.oem"), ("export", "a.csv"), ("plot", "a.png"), ("report", "a.html")):
        assert cli(command, "result.json", "--output", output).returncode == 0
        assert (tmp_path / output).stat().st_size > 5000
    assert "payload_kg = 4164" in (tmp_path / "a.html").read_text()
    assert "--load" in cli("validate", "result.json").stderr
    assert "flown and arrived" in cli("validate", "result.json", "--load", EXAMPLES / "delta_iii.py").stdout


def test_a_result_keeps_its_flight_and_serves_as_a_guess(ascent, tmp_path):
    ascent.save(path := tmp_path / "result.json")
    opened = trajopt.load_result(path)
    assert opened.summary == ascent.summary and opened.validate().passed
    assert np.array_equal(opened.phases["first stage"].states["r_km"], ascent.phases["first stage"].states["r_km"])
    again = trajopt.solve(ascent.problem, guess=path)
    assert again.attempts[0]["guess"] == "an earlier solution"
    assert again.summary["objective"] == pytest.approx(ascent.summary["objective"], rel=1e-7)


def test_an_edited_or_damaged_result_is_caught(ascent, tmp_path):
    ascent.save(path := tmp_path / "result.json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"summary": document["summary"] | {"objective": 8000}}))
    with pytest.raises(trajopt.NoSolution, match=r"summary\.objective is 8000"):
        trajopt.validate(path)
    for part in ("plan", "phases", "summary", "validation", "scenario"):
        for broken in ({}, [], [{}], None):
            path.write_text(json.dumps(document | {part: broken}))
            with pytest.raises(trajopt.InputError, match="edited or damaged"):
                trajopt.validate(path)


def test_an_ephemeris_ends_where_the_mission_does_and_one_phase_can_be_chosen(ascent, tmp_path):
    for name, first, last in ((None, "six boosters", "second stage"), ("first stage", "first stage", "first stage")):
        ascent.export(path := tmp_path / "ascent.oem", phase=name)
        start, end = ascent.phases[first].initial, ascent.phases[last].final
        wanted = np.array([[*start.r_km, *start.v_km_s], [*end.r_km, *end.v_km_s]])
        assert oem_states(path)[1][[0, -1]] == pytest.approx(wanted, abs=1e-5)


def test_an_export_has_the_impulses_and_the_date_of_a_late_departure(tmp_path):
    coast = Phase("coast", OrbitalDynamics(epoch="2030-01-01"), duration=Free(0, 4e4))
    sequence = (
        Depart(Orbit(altitude_km=300), t=3600),
        Maneuver("a"),
        coast,
        Maneuver("b"),
        Arrive(Orbit(altitude_km=900)),
    )
    solution = trajopt.solve(mission(*sequence, minimize=lambda phases: phases["b"].final.delta_v_km_s))
    solution.export(tmp_path / "a.oem")
    solution.export(tmp_path / "a.opm")
    assert oem_states(tmp_path / "a.oem")[0][0].startswith("2030-01-01T01:00:00.000")
    assert (tmp_path / "a.opm").read_text().count("MAN_EPOCH_IGNITION") == 2


def test_a_mission_about_two_bodies_is_exported_a_phase_at_a_time(tmp_path):
    phases = (
        Phase(name, OrbitalDynamics(body=Body(name), epoch="2030-01-01"), duration=600) for name in ("earth", "moon")
    )
    solution = trajopt.solve(mission(Depart(Orbit(radius_km=3e5)), *phases, minimize=final_time))
    with pytest.raises(trajopt.InputError, match=r"phase: is required.*earth, moon"):
        solution.export(tmp_path / "a.oem")
    solution.export(tmp_path / "a.oem", phase="moon")
    assert "CENTER_NAME = MOON" in (tmp_path / "a.oem").read_text()


def test_a_users_names_stay_text_and_other_states_go_to_a_table_alone(tmp_path):
    name = "=1+1 <script>$x^$"
    solution = trajopt.solve(
        mission(Depart(x=0, v=0), Phase(name, cart(), duration=Free()), Arrive(x=1, v=0), minimize=final_time)
    )
    solution.export(tmp_path / "a.csv")
    head, *_, last = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert (head, last[0]) == (["phase", "t", "x", "v", "a"], f"'{name}")
    assert [float(cell) for cell in last[1:]] == pytest.approx([2, 1, 0, -1], abs=1e-4)
    solution.report(tmp_path / "a.html")
    assert "<script" not in (tmp_path / "a.html").read_text()
    assert [axes.get_title("left") for axes in solution.plot(panels=["v", "a"]).axes] == ["v", "a"]
    with pytest.raises(trajopt.InputError, match="needs the states r_km and v_km_s"):
        solution.export(tmp_path / "a.oem")
    assert not (tmp_path / "a.oem").exists()


def test_a_sweep_and_a_comparison_have_the_objective():
    swept = trajopt.sweep(stated := example("goddard"), {"final_mass": [1.0, 1.5, 2.0]}, workers=1)
    alone = trajopt.compare(stated.replace(final_mass=2.0)).rows[0]
    assert swept.rows[2]["objective"] == pytest.approx(alone["objective"], rel=1e-6)
    assert [row["final_mass"] for row in swept.pareto("max:final_mass")] == [2.0, 1.5, 1.0]


def test_a_sweep_solves_again_once_the_dynamics_have_been_edited(cli, tmp_path):
    heights, source = [], (EXAMPLES / "goddard.py").read_text()
    for gravity in ("32.174", "16.0"):
        (tmp_path / "mine.py").write_text(source.replace("32.174", gravity))
        done = cli(
            "sweep", EXAMPLES / "goddard.toml", "--load", "mine.py", "--vary", "final_mass=1,2", "--output", "a.csv"
        )
        heights.append((done.returncode, (tmp_path / "a.csv").read_text()))
    assert heights[0][0] == 0 and (heights[1][0] == 2 or heights[1][1] != heights[0][1])
