"""An OEM as an initial state, as a moving target and as a guess."""

import math
from datetime import UTC, datetime, timedelta

import casadi as ca
import pytest
from handmade import flight_of
from numpy.linalg import norm

import trajopt
from trajopt import InputError, NoSolution, Problem
from trajopt.api.guess import read_guess
from trajopt.problems import Insertion, Lambert, Rendezvous

MU, START = 398600.4418, datetime(2030, 2, 1, tzinfo=UTC)
KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


def circle(t_s, radius=8000.0):
    rate, speed = math.sqrt(MU / radius**3), math.sqrt(MU / radius)
    cos, sin = math.cos(rate * t_s), math.sin(rate * t_s)
    return [radius * cos, radius * sin, 0.0, -speed * sin, speed * cos, 0.0]


def date(t_s):
    return f"{START + timedelta(seconds=t_s):%Y-%m-%dT%H:%M:%S.%f}"


def metadata(times, **more):
    keys = {"OBJECT_NAME": "SAT", "OBJECT_ID": "2030-001A", "CENTER_NAME": "EARTH", "REF_FRAME": "EME2000"}
    return keys | {"TIME_SYSTEM": "UTC", "START_TIME": date(times[0]), "STOP_TIME": date(times[-1])} | more


def keyword_form(*segments, **more):
    """Each segment is its times and its radius. It has accelerations and a covariance."""
    text = "CCSDS_OEM_VERS = 3.0\nCOMMENT META_START\nCREATION_DATE = 2030-001T00:00:00\nORIGINATOR = TEST\n"
    for times, radius in segments:
        text += "META_START\n" + "".join(f"{k} = {v}\n" for k, v in metadata(times, **more).items()) + "META_STOP\n"
        text += "".join(f"{date(t)} {' '.join(map(repr, circle(t, radius)))} 0 0 0\n" for t in times)
        text += f"COVARIANCE_START\nEPOCH = {date(times[0])}\n"
        text += "".join("1e-3 " * n + "\n" for n in range(1, 7)) + "COVARIANCE_STOP\n"
    return text


def xml_form(*segments, **more):
    text = '<oem xmlns="urn:ccsds:schema:ndmxml" id="CCSDS_OEM_VERS" version="3.0"><body>'
    for times, radius in segments:
        text += "<segment><metadata>" + "".join(f"<{k}>{v}</{k}>" for k, v in metadata(times, **more).items())
        text += "</metadata><data>"
        for t in times:
            parts = zip(KEYS, circle(t, radius), strict=True)
            numbers = "".join(f'<{k} units="m{"/s" * (len(k) > 1)}">{1e3 * x!r}</{k}>' for k, x in parts)
            text += f"<stateVector><EPOCH>{date(t)}</EPOCH>{numbers}<X_DDOT>0</X_DDOT></stateVector>"
        text += f"<covarianceMatrix><EPOCH>{date(0)}</EPOCH><CX_X>1</CX_X></covarianceMatrix></data></segment>"
    return text + "</body></oem>"


FIRST, SECOND = (range(0, 3001, 100), 8000.0), (range(3000, 30_001, 100), 8200.0)
TEXT = keyword_form(FIRST, SECOND)


@pytest.fixture
def oem(tmp_path):
    def write(text=TEXT):
        (path := tmp_path / "object.oem").write_text(text)
        return {"oem": path}

    return write


@pytest.mark.parametrize("form", [keyword_form, xml_form])
@pytest.mark.parametrize("more", [{}, {"INTERPOLATION": "HERMITE", "INTERPOLATION_DEGREE": 7}])
def test_the_state_is_read_at_the_epoch_from_the_segment_that_covers_it(oem, form, more):
    source = oem(form(FIRST, SECOND, **more))
    assert Problem(initial=source).epoch == START
    for t_s, radius in ((0, 8000), (37.5, 8000), (2950, 8000), (3000, 8200), (12_345.6, 8200)):
        r, v = Problem(initial=source, epoch=date(t_s)).initial_state()
        assert [*r, *v] == pytest.approx(circle(t_s, radius), abs=1e-5)


def test_the_useable_times_bound_what_is_read(oem):
    source = oem(keyword_form(FIRST, USEABLE_START_TIME=date(250), USEABLE_STOP_TIME=date(2000)))
    assert Problem(initial=source).epoch == START + timedelta(seconds=250)
    with pytest.raises(InputError, match=r"initial.oem: has no state at 2030-02-01T00:40:00.000 UTC: it runs from"):
        Problem(initial=source, epoch=date(2400))


def test_a_moving_target_is_met_where_its_ephemeris_has_it_after_its_own_manoeuvre(oem, tmp_path):
    problem = Lambert(initial={"radius_km": 7000}, target=oem(), time_of_flight_s=3300)
    solution = trajopt.solve(problem)
    assert solution.trajectory.final.r_km == pytest.approx(circle(3300, 8200)[:3], abs=1e-3)
    solution.save(tmp_path / "result.json")
    (tmp_path / "object.oem").unlink()
    assert trajopt.validate(tmp_path / "result.json").validation.passed


def test_a_low_thrust_rendezvous_of_free_time_meets_it_too_but_only_within_its_dates(oem, tmp_path):
    keys = {"initial": {"radius_km": 7900, "true_anomaly_deg": -8}, "spacecraft": {"accel_m_s2": 0.02}}
    solution = trajopt.solve(Rendezvous(target=oem(), **keys))
    end = solution.trajectory.final
    assert norm(end.r_km - circle(end.t_s, 8200)[:3]) < 0.1
    solution.save(tmp_path / "result.json")
    assert trajopt.validate(tmp_path / "result.json").validation.passed
    with pytest.raises(NoSolution, match=r"the dates of target.oem"):
        trajopt.solve(Rendezvous(target=oem(keyword_form(FIRST)), **keys))


def test_its_time_may_be_a_symbol(oem):
    problem, t = Rendezvous(initial={"radius_km": 7000}, target=oem(), spacecraft={"accel_m_s2": 1}), ca.SX.sym("t")
    position = ca.Function("position", [t], [problem.target_state(t)[0]])
    assert position(9876.5).full().ravel() == pytest.approx(circle(9876.5, 8200)[:3], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (TEXT.replace("META_STOP\n", "", 1), "COVARIANCE_START cannot come within the metadata"),
        (TEXT.replace("EARTH", "MARS"), "CENTER_NAME is 'mars'"),
        (TEXT.replace("OEM_VERS", "OPM_VERS"), "not an OEM.*give it as opm"),
        (TEXT.replace("8000.0 ", "8000,0 ", 1), "line 14 of the message, X has a comma"),
        (TEXT.replace(" 0 0 0\n", " 0\n", 1), "line 14 of the message should have a time and then six or nine"),
        (TEXT.replace(f"\n{date(200)}", f"\n{date(50)}"), "line 16 of the message, the time should be later"),
        (TEXT.replace("2030-001A", "2030-001B", 1), "holds 2 objects"),
        (TEXT[: TEXT.index("META_STOP")], "cut off"),
        (keyword_form((range(-1500, 9000, 3000), 8000.0)), "3,000 s apart there"),
        (keyword_form((range(-900, 0, 100), 8000.0), (range(100, 900, 100), 8000.0)), "with a gap there"),
    ],
    ids=lambda value: value if len(value) < 80 else "",
)
def test_a_faulty_oem_is_refused_with_its_fault(oem, text, reason):
    with pytest.raises(InputError, match=f"initial.oem: .*{reason}"):
        Problem(initial=oem(text), epoch=START)


def test_the_last_line_of_a_file_that_was_cut_off_is_not_trusted(oem):
    whole = keyword_form(FIRST).replace(" 0 0 0\n", "\n")
    cut = whole[: whole.index(date(1100)) - 5] + " 0"
    with pytest.raises(InputError, match="has no state"):
        Problem(initial=oem(cut), epoch=date(1000))


@pytest.mark.parametrize(
    "kind", ["impulses at both ends, no mass, no epoch", "impulse and thrust", "eclipses and zonals"]
)
def test_the_thrust_and_the_impulses_of_an_exported_design_are_recovered(kind, tmp_path):
    solution = flight_of(kind)
    solution.export(path := tmp_path / "design.oem")
    ours, theirs = solution.trajectory, read_guess(path, solution.problem).trajectory
    assert theirs.final.delta_v_km_s == pytest.approx(ours.final.delta_v_km_s, rel=0.01)
    assert len(theirs.burns) == len(ours.burns)
    assert norm(theirs.at(ours.duration_s / 3).r_km - ours.at(ours.duration_s / 3).r_km) < 0.1


def test_a_design_comes_back_as_a_guess(examples, cli, tmp_path):
    first = trajopt.solve(trajopt.load_scenario(examples / "gto-geo-10N.toml"))
    first.export(tmp_path / "design.txt", "oem")
    assert cli("solve", examples / "gto-geo-10N.toml", "--guess", "design.txt", "-o", "again.json").returncode == 0
    (row,) = (row for row in trajopt.load_result(tmp_path / "again.json").attempts if row["start"] == "guess")
    assert row["time_of_flight_s"] == pytest.approx(first.summary["time_of_flight_s"], rel=1e-3)


def test_a_guess_about_another_body_is_refused(oem):
    keys = {"initial": {"radius_km": 7e3}, "target": {"radius_km": 8e3}, "spacecraft": {"accel_m_s2": 0.01}}
    with pytest.raises(InputError, match="guess: its CENTER_NAME is 'earth'"):
        trajopt.solve(Insertion(body={"name": "mars"}, **keys), guess=oem()["oem"])
