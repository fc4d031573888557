"""What the view holds is read back from Plotly's figure. tests/tools/test_view.py has it drawn by a browser."""

import math
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from drawn import LOW, MU, Page, flown, line, panel
from mission_cases import dash, final_time, mission

import trajopt
from trajopt import Arrive, Coast, Depart, Free, Impulse, InputError, Maneuver, Orbit, Phase, Problem, ThrustArc
from trajopt.problems import Interplanetary

STORED = Path(__file__).parent / "stored"


def trace(figure, name):
    (found,) = figure.select_traces({"name": name})
    return found


def points(figure, name):
    found = trace(figure, name)
    rows = np.column_stack([np.ravel(found[axis]) for axis in "xyz"])
    return rows[np.isfinite(rows).all(axis=1)]


def radii(figure, name):
    return np.linalg.norm(points(figure, name), axis=1)


def test_the_view_has_the_body_the_orbits_the_arcs_and_the_burns_to_one_scale():
    legs = [Coast(600), Impulse([0, 0, 0.05]), ThrustArc([0, 1200], [[[0, 1.0, 0]]])]
    solution = flown(legs, cls=partial(Problem, epoch="2027-03-01T23:55"))
    figure, turned = solution.view(), math.sqrt(MU / LOW**3) * 600
    assert radii(figure, "Earth") == pytest.approx(6378.137)
    assert radii(figure, "initial orbit") == pytest.approx(LOW)
    assert radii(figure, "coast") == pytest.approx(LOW)
    place = LOW * np.array([math.cos(turned), math.sin(turned), 0])
    assert points(figure, "burn")[0] == pytest.approx(place)
    assert points(figure, "thrust")[[0, -1]] == pytest.approx(np.array([place, solution.trajectory.final.r_km]))
    expected = "<b>burn 1</b><br>Δv 50 m/s<br>2 Mar 2027 00:05 UTC<br>time 10 min<br>altitude 621.86 km"
    assert trace(figure, "burn").hovertext == (expected,)
    space = figure.layout.scene
    scales = [np.ptp(space[f"{axis}axis"].range) / space.aspectratio[axis] for axis in "xyz"]
    assert scales == pytest.approx([scales[0]] * 3)


@pytest.mark.slow
def test_thousands_of_revolutions_are_thinned_to_a_small_page(tmp_path):
    arc = ThrustArc([0, 3000 * math.tau], [[[0, 1.0, 0]]], pole=[0, 0, 1])
    solution = flown([arc], craft=trajopt.Spacecraft(accel_m_s2=1e-4))
    figure = solution.plot(tmp_path / "view.html")
    drawn = 1000 * radii(figure, "thrust")
    assert "40 of 3,000 revolutions drawn" in figure.layout.title.text
    assert len(drawn) < 10_000
    assert drawn[[0, -1]] == pytest.approx([LOW, np.linalg.norm(solution.trajectory.final.r_km)])
    assert (tmp_path / "view.html").stat().st_size < 7e6


def test_without_plotly_a_view_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "plotly", None)
    solution = flown([Coast(60)])
    for draw in (solution.view, partial(solution.plot, tmp_path / "view.html")):
        with pytest.raises(InputError, match=r"pip install .*\[view\]"):
            draw()
    assert not list(tmp_path.iterdir())


def test_a_view_has_no_panels(tmp_path):
    with pytest.raises(InputError, match="only the path"):
        flown([Coast(60)]).plot(tmp_path / "view.html", panels="mass")


def test_a_stored_ascent_is_seen_from_its_own_side_of_the_earth_with_its_altitude_and_track():
    solution = trajopt.load_result(STORED / "missions" / "2-delta_iii.json")
    figure = solution.view()
    for name, phase in solution.phases.items():
        assert points(figure, name) == pytest.approx(phase.states["r_km"])
    eye = figure.layout.scene.camera.eye
    assert points(figure, "departure")[0] @ [eye.x, eye.y, eye.z] > 0
    altitude, track = solution.plot(panels="altitude,track").axes
    assert altitude.lines[0].get_ydata()[0] == pytest.approx(0, abs=0.01)
    assert line(track, "track")[0] == pytest.approx([0, 28.5], abs=0.01)


@pytest.mark.slow
def test_a_missions_manoeuvre_is_a_burn_and_one_without_positions_has_no_view():
    coast = Phase("coast", trajopt.OrbitalDynamics(), duration=Free(100, 2000, 500))
    start, end = Depart(Orbit(radius_km=LOW)), Arrive(t=600)
    figure = trajopt.solve(mission(start, Maneuver("kick", 0.1), coast, end, minimize=final_time)).view()
    assert points(figure, "burn")[0] == pytest.approx([LOW, 0, 0], abs=1e-3)
    assert "<b>kick</b><br>Δv 100 m/s" in trace(figure, "burn").hovertext[0]
    with pytest.raises(InputError, match="no path to view"):
        trajopt.solve(dash()).view()


@pytest.mark.slow
def test_each_encounter_is_marked_on_its_planets_orbit_and_named_with_its_date(tmp_path):
    legs = [("venus", 150, 165), ("venus", 440, 460), ("earth", 50, 60), ("jupiter", 900, 1100)]
    problem = Interplanetary(
        launch={"planet": "earth", "earliest": "1997-10-25", "latest": "1997-11-10"},
        legs=[{"to": to, "min_days": least, "max_days": most} for to, least, most in legs],
        arrival={"kind": "flyby"},
    )
    trajopt.solve(problem).save(tmp_path / "result.json")
    solution = trajopt.load_result(tmp_path / "result.json")
    dates = [np.datetime64(event["date"]).item() for event in solution.summary["events"]]
    titles = ["Earth launch", "Venus flyby", "Venus flyby", "Earth flyby", "Jupiter flyby"]
    captions = [f"{title}\n{date.day} {date:%b %Y}" for title, date in zip(titles, dates, strict=True)]

    figure = solution.view()
    assert [note.text.replace("<br>", "\n") for note in figure.layout.scene.annotations] == captions
    assert radii(figure, "encounter") == pytest.approx([0.723, 0.723, 1.0], abs=0.02)
    assert np.linalg.norm(points(figure, "Jupiter") - points(figure, "arrival"), axis=1).min() < 0.05

    picture = solution.plot(tmp_path / "a.png", panels="plane")
    near = panel(picture, "Path near the Sun")
    assert [text.get_text() for axes in (near, panel(picture, "Path in")) for text in axes.texts] == captions
    boxes = [text.get_bbox_patch().get_window_extent() for text in near.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4
    assert max(near.get_ylim()) < 3

    solution.report(tmp_path / "report.html")
    texts = Page(tmp_path / "report.html").texts
    assert {"Events", "v∞ in (km/s)", "Best designs of the search", "Earth-Venus-Venus-Earth-Jupiter"} <= set(texts)
    assert f"It arrives on {dates[-1].day} {dates[-1]:%b %Y %H:%M} UTC" in "".join(texts)
