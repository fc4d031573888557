import codecs
import contextlib
import random
import re
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path

import pytest

import trajopt
from trajopt import InputError, Orbit, Spacecraft
from trajopt.base.epochs import parse_epoch
from trajopt.io.scenario import scenario_text, to_scenario, with_changes
from trajopt.mission.method import NlpOptions
from trajopt.problems import Insertion

CLEAN = """# Départ à 28.5°
problem = "insertion"
method = "hill"
objective = "time"
epoch = "2026-01-01T00:00:00Z"

[body]
name = "mars"

[forces]
eclipses = false

[spacecraft]
mass_kg = 1500
thrust_N = 0.5
isp_s = 2000

[initial]
altitude_km = 300.5
raan_deg = -20
true_anomaly_deg = "free"

[target]
r_km = [9000, 0, 0]
v_km_s = [0, 2.2, 0]
"""
MEANT = Insertion(
    method="hill",
    objective="time",
    epoch=datetime(2026, 1, 1, tzinfo=UTC),
    body=trajopt.Body("mars"),
    forces=trajopt.Forces(eclipses=False),
    spacecraft=Spacecraft(mass_kg=1500, thrust_N=0.5, isp_s=2000),
    initial=Orbit(altitude_km=300.5, raan_deg=-20, true_anomaly_deg="free"),
    target=Orbit(r_km=(9000, 0, 0), v_km_s=(0, 2.2, 0)),
)
UNTIDY = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 unmarked, under a long comment in another alphabet": f"#{'軌道' * 100}\n{CLEAN}".encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "shift-jis": CLEAN.replace("Départ à 28.5°", "軌道の表").encode("shift_jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper(),
    "small letters": CLEAN.lower(),
    "title case": CLEAN.title(),
    "numbers in quotes": CLEAN.replace("300.5", '" 300.5"').replace("1500", "'1.5e3'").replace("2.2", '"2.2"'),
    "no-break spaces": CLEAN.replace(" = ", "\xa0=\xa0"),
    "minus sign": CLEAN.replace("-20", "\N{MINUS SIGN}20"),
    "toml date": CLEAN.replace('"2026-01-01T00:00:00Z"', "2026-01-01"),
    "toml time with offset": CLEAN.replace('"2026-01-01T00:00:00Z"', "2025-12-31T19:00:00-05:00"),
}


@pytest.fixture
def load(tmp_path):
    def read(content):
        (path := tmp_path / "scenario.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return trajopt.load_scenario(path)

    return read


@pytest.mark.parametrize("form", UNTIDY)
def test_an_untidy_file_states_the_same_problem(load, form):
    assert to_scenario(load(UNTIDY[form])) == to_scenario(MEANT)


def test_a_problem_written_as_toml_reads_back_the_same(load):
    problem = MEANT.replace(options={"ipopt": {"tol": 1e-8, "resto.tol": 1e-7}})
    assert to_scenario(load(scenario_text(to_scenario(problem)))) == to_scenario(problem)


@pytest.mark.parametrize(
    ("old", "new", "says", "line"),
    [
        ("300.5", "300,5", "decimal comma", 19),
        ("300.5", '"300,5"', "decimal comma", 19),
        ("1500", '"1,500"', "thousands", 14),
        ("2.2", "2,2", "decimal comma", 25),
        ('"2026-01-01T00:00:00Z"', '"01/02/2026"', "day or the month", 5),
        ('"2026-01-01T00:00:00Z"', "01/02/2026", "day or the month", 5),
        ('"2026-01-01T00:00:00Z"', "01 Jan 2026 00:00:00.000", "quotes", 5),
        ('"2026-01-01T00:00:00Z"', "61041.5", "date and time", 5),
        ("00Z", "00 TDB", "not TDB", 5),
        ("300.5", "300.5 km", "unit is in the key", 19),
        ("300.5", '"300.5 km"', "unit is in the key", 19),
        ("300.5", "true", "should be a number", 19),
        ("300.5", "nan", "finite", 19),
        ("300.5", "1e300", "too large", 19),
        ("0.5\nisp", "1e-300\nisp", "too small", 15),
        ("0.5\nisp", ".5\nisp", "digit on each side", 15),
        ('"mars"', "mars", "needs quotes", 8),
        ('"mars"', "“mars”", "curly quotes", 8),
        ('"free"', '"any"', 'number or "free"', 21),
        ("raan_deg", "inclination", "did you mean i_deg", 20),
        ("raan_deg", "time_of_flight_days", "belongs at the top", 20),
        ("raan_deg", "mass_kg", r"belongs in \[spacecraft\]", 20),
        ("raan_deg", "altitude_km", "second time", 20),
        ("raan_deg", "Altitude_km", "given twice", 19),
        ("raan_deg = -20", 'at = "arrival"', "not used", 20),
        ("[initial]", "[initial", "not valid TOML", 18),
        ("[initial]", "[[initial]]", "should be a table", 18),
    ],
)
def test_a_doubtful_line_is_refused_with_its_cause_and_number(load, old, new, says, line):
    assert old in CLEAN
    with pytest.raises(InputError, match=says) as refusal:
        load(CLEAN.replace(old, new))
    assert f"line {line}" in str(refusal.value)


def test_a_value_in_an_unknown_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match=r"line 8.*UTF-8"):
        load(CLEAN.replace("mars", "märs").encode("cp1252"))


@pytest.mark.parametrize(
    "text",
    [
        "2026-02-01T03:04:05.5Z",
        "2026-02-01 03:04:05.500",
        "2026-02-01T08:34:05,5+05:30",
        "2026-01-31T22:04:05.5-0500",
        "2026-02-01 04:04:05.5 UTC+01",
        "20260201T030405.5Z",
        "2026-032T03:04:05.5",
        "2026/2/1 3:04:05.5",
        "01 Feb 2026 03:04:05.500",
        "1 FEB 2026 03:04:05.500000000 UTCG",
        "February 1, 2026 03:04:05.5",
        "2026 FEB 01 03:04:05.5",
    ],
)
def test_every_form_of_an_epoch_is_the_same_instant(text):
    assert parse_epoch(text) == datetime(2026, 2, 1, 3, 4, 5, 500000, UTC)


@pytest.mark.parametrize(
    "text", ["2026-02-30", "2026-366", "2026-01-01+02:00", "2016-12-31T23:59:60", "0001-01-01", "1 Okt 2026", "1.2.26"]
)
def test_an_impossible_or_doubtful_epoch_is_refused(text):
    with pytest.raises(InputError, match="epoch"):
        MEANT.replace(epoch=text)


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("#" * 1_000_001, "limit for a scenario is 1 MB"),
        ("a = " + "[" * 100_000, "nested deeper"),
        ("a = " + "{b = " * 100_000, "nested deeper"),
        ("a" + ".a" * 200_000 + " = 1", "nested deeper"),
        ("[" + '"a".' * 100_000 + "a]", "nested deeper"),
        ("a = " + "9" * 5000, "too long"),
        ("\x89PNG\0\0\0\0", "not a text file"),
        ('problem = "hohmann"\0', "not a text file"),
        ('{"problem": "hohmann"}', "JSON"),
        ("", "problem: is required"),
    ],
    ids=lambda value: value[:12].encode().hex(),
)
def test_a_file_past_a_limit_is_refused_in_little_memory(load, content, says):
    tracemalloc.start()
    with pytest.raises(InputError, match=says):
        load(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_brackets_and_dots_in_comments_do_not_count_as_nesting(load):
    assert load("# " + "[." * 100 + "\n" + CLEAN).method == "hill"


def test_a_randomly_damaged_file_is_read_or_refused(load):
    draw, read = random.Random(1), 0
    for _ in range(400):
        content = bytearray(CLEAN.encode(draw.choice(["utf-8", "utf-8", "utf-16", "cp1252"])))
        for _ in range(draw.randint(1, 3)):
            place = draw.randrange(len(content))
            content[place : place + draw.randint(0, 3)] = draw.choice(
                [b"", *(bytes([c]) for c in b"\"'[]{}#=.,-e9\n\xff")]
            )
        with contextlib.suppress(InputError):
            read += isinstance(load(bytes(content)), Insertion)
    assert 0 < read < 200


def test_the_reference_names_every_shared_key():
    page = (Path(__file__).parent.parent / "docs" / "scenario.md").read_text(encoding="utf-8")
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`|\[\w+\]", page))))
    tables = (Insertion, Orbit, Spacecraft, trajopt.Body, trajopt.Forces, NlpOptions)
    assert {key for table in tables for key in table.model_fields} - named == set()


def test_a_changed_body_brings_its_own_constants_and_keeps_those_that_were_overridden():
    body = with_changes(MEANT.replace(body={"name": "mars", "radius_km": 3000}), {"body.name": "earth"}).body
    assert (body.mu_km3_s2, body.radius_km) == (398600.4418, 3000)
