"""Reprs, the HTML that a notebook shows, and data frames."""

import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from test_near_misses import Sprint

import trajopt
from trajopt import Body, Forces, Orbit, Spacecraft
from trajopt.problems import Hohmann
from trajopt.studies.sweeping import Sweep

MARKUP = "<script>alert(1)</script> & <b>"
PROBLEM = Hohmann(
    initial=Orbit(altitude_km=300, i_deg=28.5),
    target=Orbit(altitude_km=35786, i_deg=0),
    spacecraft=Spacecraft(mass_kg=2000, isp_s=320),
)


class Shown(HTMLParser):
    """What a browser would make of a value's HTML: the cells of each row, and all its text and tags."""

    def __init__(self, value):
        super().__init__()
        self.rows, self.text, self.tags, self._in_cell = [], "", set(), False
        self.feed(value._repr_html_())

    def handle_starttag(self, tag, _):
        self.tags.add(tag)
        self._in_cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        elif self._in_cell:
            self.rows[-1].append("")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data


@pytest.fixture(scope="module")
def solution():
    return trajopt.solve(PROBLEM)


@pytest.fixture(scope="module")
def sprint():
    return trajopt.solve(Sprint())


def sweep_of(count):
    rows = [{"target.i_deg": n, "delta_v_km_s": 4.0 + n, "burns": [1.0, 2.0], "status": "solved"} for n in range(count)]
    rows.append({"target.i_deg": count, "status": "failed", "reason": MARKUP})
    return Sweep(["target.i_deg", "delta_v_km_s", "burns", "status", "reason"], rows, ["target.i_deg"])


def test_an_inputs_repr_is_the_call_that_makes_it():
    assert repr(Orbit(altitude_km=300, i_deg=0)) == "Orbit(altitude_km=300.0, i_deg=0.0)"
    assert repr(Body("mars")) == "Body(name='mars')"
    problem = PROBLEM.replace(body=Body("mars", radius_km=3400), forces=Forces(zonals=2), tolerance=1e-6)
    assert "None" not in repr(problem)
    assert eval(repr(problem)) == problem


def test_a_problem_shows_the_keys_that_were_given():
    shown = Shown(PROBLEM.replace(options={"ipopt": {"max_iter": 50}}))
    assert shown.text.startswith("hohmann")
    assert dict(shown.rows) == {
        "initial.altitude_km": "300",
        "initial.i_deg": "28.5",
        "target.altitude_km": "35786",
        "target.i_deg": "0",
        "spacecraft.mass_kg": "2000",
        "spacecraft.isp_s": "320",
        "options.ipopt.max_iter": "50",
    }


def test_a_users_own_fields_show_with_their_defaults():
    assert repr(Sprint(distance=50)) == "Sprint(distance=50.0, longest=40, top_speed=50, first_speed=0)"
    assert dict(Shown(Sprint()).rows)["distance"] == "100"


def test_a_solution_shows_its_figures_and_its_validation(solution, sprint):
    assert float(dict(Shown(solution).rows)["delta_v_km_s"]) == pytest.approx(4.231, abs=1e-3)
    assert float(dict(Shown(sprint).rows)["objective"]) == pytest.approx(20, rel=1e-4)
    assert "flown and arrived" in Shown(solution).text and "flown and arrived" in Shown(sprint).text


def test_a_trajectory_and_a_phase_show_their_ends(solution, sprint):
    assert ["t_s", "0", f"{solution.trajectory.duration_s:.8g}"] in Shown(solution.trajectory).rows
    assert repr(solution.trajectory).startswith("<Trajectory of 1899")
    (row,) = (row for row in Shown(sprint.phases["run"]).rows if row[0] == "x")
    assert list(map(float, row[1:])) == pytest.approx([0, 100], abs=1e-3)


def test_a_long_sweep_shows_its_ends_and_its_main_columns():
    sweep = sweep_of(99)
    shown = Shown(sweep)
    assert repr(sweep) == "<Sweep of target.i_deg: 99 solved, 1 failed>"
    assert shown.rows[0] == ["target.i_deg", "delta_v_km_s", "status", "reason"]
    assert [row[0] for row in shown.rows[1:]] == [*map(str, range(10)), "…", *map(str, range(90, 100))]
    assert "all 100 rows and 5 columns" in shown.text


def test_a_users_text_stays_text():
    class Labelled(Hohmann):
        name = MARKUP
        label: str = MARKUP

        def report(self, flight):
            return {MARKUP: MARKUP, "rows": [{MARKUP: MARKUP}], "advice": [MARKUP]}

    problem = Labelled(initial=PROBLEM.initial, target=PROBLEM.target)
    solution = trajopt.solve(problem)
    for value, count in ((problem, 2), (solution, 6), (trajopt.compare({MARKUP: solution}), 1), (sweep_of(1), 1)):
        shown = Shown(value)
        assert "script" not in shown.tags and shown.text.count(MARKUP) == count


def test_a_trajectorys_frame_has_the_rows_of_its_csv(solution, tmp_path):
    pandas = pytest.importorskip("pandas")
    solution.export(tmp_path / "a.csv")
    frame, written = solution.trajectory.to_dataframe(), np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    pandas.testing.assert_frame_equal(frame.drop(columns="delta_v_km_s"), pandas.DataFrame(written), check_exact=True)
    assert frame["delta_v_km_s"].iloc[-1] == solution.summary["delta_v_km_s"]
    assert solution.trajectory.to_dataframe([0, 60])["t_s"].tolist() == [0, 60]
    assert len(solution.trajectory.to_dataframe(60)) == 1


def test_a_phase_and_a_table_become_frames(sprint):
    pytest.importorskip("pandas")
    frame = sprint.phases["run"].to_dataframe()
    assert list(frame) == ["t", "x", "v", "a"] and frame["v"].max() == pytest.approx(10, abs=0.01)
    frame = sweep_of(2).to_dataframe()
    assert list(frame) == list(sweep_of(2).columns)
    np.testing.assert_array_equal(frame["delta_v_km_s"], [4, 5, np.nan])


def test_without_pandas_a_frame_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        sweep_of(1).to_dataframe()


def test_a_solve_imports_neither_pandas_nor_astropy():
    script = (
        "import sys, trajopt; "
        "problem = trajopt.problems.Hohmann(initial={'a_km': 7e3}, target={'a_km': 8e3}, epoch='2026-01-01'); "
        "trajopt.solve(problem)._repr_html_(); assert not {'pandas', 'astropy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
