"""What is drawn is read back from the figure, and set against figures worked out here."""

import base64
import math
from dataclasses import replace
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest
from drawn import HIGH, LOW, MARKUP, MU, Page, flown, line, panel
from model_cases import Fading

import trajopt
from trajopt import Coast, Impulse, InputError, Orbit, Problem, Spacecraft, ThrustArc
from trajopt.mission.method import Prediction
from trajopt.problems import Hohmann


@pytest.fixture(scope="module")
def hohmann():
    orbits = {"initial": Orbit(radius_km=LOW), "target": Orbit(radius_km=HIGH)}
    return trajopt.solve(Hohmann(**orbits, spacecraft=Spacecraft(mass_kg=1000, isp_s=300)))


def test_a_hohmann_transfer_is_drawn_between_its_two_circles_with_both_burns(hohmann):
    figure = hohmann.plot()
    plane = panel(figure, "Path in the equatorial plane")
    assert plane.get_xlabel() == "x (1000 km)"
    assert np.hypot(*line(plane, "initial orbit").T) == pytest.approx(7)
    assert np.hypot(*line(plane, "final orbit").T) == pytest.approx(42)
    assert line(plane, "burn") == pytest.approx(np.array([[7, 0], [-42, 0]]), abs=1e-5)
    x, y = line(plane, "coast").T
    assert np.hypot(x, y) + np.hypot(x + 35, y) == pytest.approx(49)  # the foci are 35,000 km apart
    assert plane.patches[0].radius == pytest.approx(6.378137)
    first = math.sqrt(MU / LOW) * (math.sqrt(2 * HIGH / (LOW + HIGH)) - 1)
    assert plane.texts[0].get_text() == f"1: {first:.4g} km/s"
    assert np.median(line(panel(figure, "Mass"), "mass")[:, 1]) == pytest.approx(1000 * math.exp(-first / 2.941995))
    assert line(panel(figure, "Primer: optimal"), "|p|")[:, 1].max() == pytest.approx(1, abs=1e-4)
    assert all("(" in axes.get_xlabel() for axes in figure.axes)
    assert {axes.get_ylabel() for axes in figure.axes if "(" not in axes.get_ylabel()} == {"e", "|p|"}


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_ending_chooses_the_format(hohmann, name, start, tmp_path):
    hohmann.plot(tmp_path / name, panels="mass")
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("name", "settings", "advice"),
    [
        ("a.jpg", {}, ".png, .svg or .pdf"),
        ("a.png", {"panels": ["plain"]}, "did you mean plane"),
        ("a.png", {"panels": "steering"}, "has no steering"),
        ("a.png", {"panels": []}, "choose from"),
        ("a.png", {"colour": "red"}, "unknown setting"),
    ],
)
def test_what_cannot_be_drawn_is_refused(hohmann, name, settings, advice, tmp_path):
    with pytest.raises(InputError, match=advice):
        hohmann.plot(tmp_path / name, **settings)
    assert not list(tmp_path.iterdir())


def test_throttle_steering_and_gap_are_those_of_the_plan():
    pitch, yaw = np.radians([30, -20])
    direction = [np.sin(pitch) * np.cos(yaw), np.cos(pitch) * np.cos(yaw), np.sin(yaw)]
    legs = [Coast(600), ThrustArc([0, 1200], [[direction]], [[0.4]])]
    turned = math.sqrt(MU / LOW**3) * 600
    guessed = Prediction(np.array([0, 600.0]), np.array([[LOW, 0, 0], [LOW * np.cos(turned), LOW * np.sin(turned), 5]]))
    figure = flown(legs, prediction=guessed).plot(panels=["throttle", "steering", "gap"])
    minutes, throttle = panel(figure, "Throttle").lines[0].get_xydata().T
    assert throttle[minutes < 10] == pytest.approx(0)
    assert throttle[minutes > 10] == pytest.approx(40)
    assert line(panel(figure, "Steering"), "in plane")[:, 1] == pytest.approx(30)
    assert line(panel(figure, "Steering"), "out of plane")[:, 1] == pytest.approx(-20)
    assert line(panel(figure, "Prediction"), "gap") == pytest.approx(np.array([[0, 0], [10, 5]]), abs=1e-5)


def test_the_throttle_is_a_share_of_what_a_varying_engine_gives_at_that_time_and_place():
    arc = ThrustArc([0, 9000], [[[0, 1.0, 0]]], [[0.4]])
    solution = flown([arc], Orbit(a_km=12000, e=0.4), cls=partial(Fading, target=Orbit(radius_km=HIGH)))
    assert panel(solution.plot(panels="throttle"), "Throttle").lines[0].get_ydata() == pytest.approx(40)


@pytest.mark.parametrize("revolutions", [120, 240])
def test_a_long_spiral_is_drawn_as_a_few_revolutions_and_a_map_of_where_it_thrusts(revolutions):
    halves = 2 * revolutions
    knots, throttle = np.pi * np.arange(halves + 1), np.tile([[1.0], [0.0]], (halves // 2, 1))
    arc = ThrustArc(knots, np.tile([0, 1.0, 0], (halves, 1, 1)), throttle, pole=[0, 0, 1])
    figure = flown([arc], craft=Spacecraft(accel_m_s2=1e-3)).plot(panels="plane,throttle")
    plane = panel(figure, "Path")
    x, y = line(plane, "thrust").T
    assert y.min() > -1e-3 * x.max()
    assert 20 <= np.count_nonzero((x[:-1] > 0) & (x[1:] <= 0)) <= 25
    assert f"of {revolutions} revolutions" in plane.texts[-1].get_text()
    upper, lower = np.split(np.asarray(panel(figure, "Throttle").collections[0].get_array()), 2)
    assert upper[1:-1] == pytest.approx(100)
    assert lower[1:-1] == pytest.approx(0)


def test_a_coast_in_the_last_part_of_a_turn_is_not_lost_from_the_throttle():
    arc = ThrustArc([0, 60.2 * np.pi], [[[0, 1.0, 0]]], pole=[0, 0, 1])
    figure = flown([arc, Coast(3000)], craft=Spacecraft(accel_m_s2=1e-4)).plot(panels="throttle")
    throttle = panel(figure, "Throttle").lines[0].get_ydata()
    assert (throttle[0], throttle[-1]) == pytest.approx((100, 0))


def test_under_zonals_the_histories_are_the_mean_elements_over_the_osculating_ones():
    """On a polar circle, J2 swings the osculating a by 3 J2 R² / a from its least to its greatest."""
    figure = flown([Coast(12000)], Orbit(radius_km=LOW, i_deg=90, mean=True), zonals=2).plot(panels=["elements"])
    size, shape = panel(figure, "Size"), panel(figure, "Eccentricity")
    assert line(size, "mean a")[:, 1] == pytest.approx(LOW, abs=1e-3)
    assert np.ptp(line(size, "osculating")[:, 1]) == pytest.approx(3 * 1.08263e-3 * 6378.137**2 / LOW, rel=0.01)
    assert line(shape, "mean e")[:, 1].max() < 1e-5 < 1e-3 < line(shape, "osculating")[:, 1].max()


@pytest.mark.slow
def test_the_local_time_of_a_node_that_stands_still_falls_by_four_minutes_a_day(tmp_path):
    orbit = Orbit(radius_km=LOW, i_deg=90, node_local_time_h=10.5, epoch="2027-03-01")
    hours = line(panel((solution := flown([Coast(86400)], orbit)).plot(), "Local time"), "local time")[:, 1]
    assert hours[[0, -1]] == pytest.approx([10.5, 10.5 - 24 / 365.2422])
    solution.report(tmp_path / "report.html")
    assert "equinox of time 0. Time 0 is 1 Mar 2027 00:00:00 UTC" in (tmp_path / "report.html").read_text("utf-8")


def test_a_node_that_precesses_right_round_is_drawn_without_a_leap():
    days, orbit = 60, Orbit(radius_km=LOW, i_deg=10)
    figure = flown([Coast(days * 86400)], orbit, zonals=2).plot(panels="elements")
    t, node = line(panel(figure, "Angle of node"), "node").T
    rate = -1.5 * 1.08262668e-3 * (6378.137 / LOW) ** 2 * math.sqrt(MU / LOW**3) * math.cos(math.radians(10))
    assert np.polyfit(t, node, 1)[0] == pytest.approx(math.degrees(rate) * 86400, rel=0.01)
    assert np.abs(np.diff(node[np.argsort(t)])).max() < 10


AWKWARD = {
    "nothing to do": ([], Orbit(radius_km=LOW)),
    "one impulse and no time": ([Impulse([0, 0, 1.0])], Orbit(radius_km=LOW)),
    "escape": ([Impulse([0, 5.0, 0], "local"), Coast(9000)], Orbit(radius_km=LOW, i_deg=90)),
    "parabola": ([Coast(9000)], Orbit(p_km=20000, e=1, true_anomaly_deg=-60)),
    "retrograde": ([ThrustArc([0, 9000], [[[0, -1.0, 0]]])], Orbit(radius_km=9000, i_deg=180)),
    "straight up": ([Coast(300)], Orbit(r_km=(LOW, 0, 0), v_km_s=(3, 0, 0))),
    "from rest": ([Impulse([0, 7.0, 0]), Coast(300)], Orbit(r_km=(LOW, 0, 0), v_km_s=(0, 0, 0))),
    "long wait": ([Coast(4e5), Impulse([0, 0.5, 0], "local"), Coast(3000)], Orbit(radius_km=LOW, i_deg=60)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", AWKWARD)
def test_an_awkward_flight_is_drawn_within_finite_axes_and_reported(kind, tmp_path):
    with np.errstate(all="ignore"):
        solution = flown(*AWKWARD[kind])
    figure = solution.plot(tmp_path / "a.png")
    assert np.isfinite([[*axes.get_xlim(), *axes.get_ylim()] for axes in figure.axes]).all()
    plane = figure.axes[0]
    scale = 1e3 if "1000 km" in plane.get_xlabel() else 1
    assert np.hypot(*line(plane, "arrival")[0]) * scale == pytest.approx(math.hypot(*solution.trajectory.final.r_km))
    solution.report(tmp_path / "a.html")
    assert ">nan" not in (tmp_path / "a.html").read_text(encoding="utf-8")
    space = solution.view().layout.scene
    assert np.isfinite([space.xaxis.range, space.yaxis.range, space.zaxis.range]).all()


@pytest.mark.slow
def test_the_report_needs_no_other_file_and_keeps_a_users_text_as_text(tmp_path):
    class Marked(Problem):
        name = MARKUP
        comment: str = MARKUP

    own = {"summary": {MARKUP: [MARKUP]}, "notes": [MARKUP], "attempts": [{MARKUP: MARKUP}]}
    histories = {"t_s": np.array([0.0, 60]), MARKUP: np.ones(2)}
    solution = flown([Impulse([0, 0.25, 0], "local"), Coast(60)], cls=Marked, histories=histories, **own)
    solution = replace(solution, method=MARKUP, validation=replace(solution.validation, misses={MARKUP: 1.0}))
    solution.report(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert not {tag for tag, _ in page.tags} & {"script", "link", "a", "iframe", "object"}
    assert {name for tag, attributes in page.tags if tag == "img" for name in attributes} == {"alt", "src"}
    for source in (attributes["src"] for tag, attributes in page.tags if tag == "img"):
        drawing = ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")))
        assert not [part for part in drawing.iter() if part.tag.endswith("script")]
    assert page.texts.count(MARKUP) == 5
    assert {"Inputs", "Summary", "Burns", "Validation", "FAILS", "Δv (m/s)", "250", "621.863"} <= set(page.texts)


@pytest.mark.slow
def test_the_commands_draw_and_report_a_stored_result(hohmann, cli, tmp_path):
    hohmann.save(tmp_path / "result.json")
    assert cli("plot", "result.json", "--output", "a.svg", "--panels", "3d,primer").returncode == 0
    assert "Path in three dimensions" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert cli("report", "result.json", "--output", "a.html").returncode == 0
    assert 'problem = "hohmann"' in "".join(Page(tmp_path / "a.html").texts)
    assert cli("report", "result.json", "--output", "result.json").returncode == 2
