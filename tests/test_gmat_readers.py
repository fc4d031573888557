"""What the readers in NASA's GMAT R2026a demand of a file. Each test names the source that demands it."""

import re
from datetime import datetime
from itertools import pairwise

import handmade
import numpy as np
import pytest
from handmade import KINDS, flight_of

import trajopt
from trajopt import Coast, InputError

OEM_KEYS = {"OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "START_TIME", "STOP_TIME"}
STK_KEYWORDS = (
    *("NumberOfEphemerisPoints", "ScenarioEpoch", "CentralBody", "CoordinateSystem", "DistanceUnit"),
    *("InterpolationMethod", "BEGIN Ephemeris", "BEGIN SegmentBoundaryTimes", "EphemerisTimePosVel"),
)
CLOCK_S = 7e-7  # the step of a double that holds its modified Julian date


def seconds(text):
    minute, second = text.rsplit(":", 1)
    return (datetime.fromisoformat(minute) - datetime(2000, 1, 1)).total_seconds() + float(second)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "over a leap second"])
def test_an_oem_for_gmat(kind, tmp_path):
    """CCSDSOEMReader.cpp, CCSDSEMSegment.cpp, CCSDSOEMSegment.cpp and CCSDSEphemerisFile.cpp."""
    flight_of(kind).export(path := tmp_path / "flight.oem", for_tool="GMAT")
    header, *segments = path.read_text().split("META_START\n")
    assert re.fullmatch(r"CCSDS_OEM_VERS = 1.0\n(COMMENT .*\n)*CREATION_DATE = \S+\nORIGINATOR = \w+\n+", header)
    stop = -np.inf
    for segment in segments:
        metadata, data = segment.split("META_STOP\n")
        keys = dict(line.split(" = ") for line in metadata.splitlines())
        assert (keys.pop("INTERPOLATION"), keys["TIME_SYSTEM"], keys["REF_FRAME"]) == ("LAGRANGE", "UTC", "EME2000")
        rows = [line.split() for line in data.strip().splitlines()]
        assert int(keys.pop("INTERPOLATION_DEGREE")) <= min(len(rows) - 1, 9)
        assert keys.keys() == OEM_KEYS
        assert {len(row) for row in rows} == {7}
        times = [seconds(row[0]) for row in rows]
        assert np.diff(times).min() > 2 * CLOCK_S
        assert (keys["START_TIME"], keys["STOP_TIME"]) == (rows[0][0], rows[-1][0])
        assert stop in (-np.inf, times[0])  # it finds no segment for a time between two
        stop = times[-1]


@pytest.mark.parametrize("kind", KINDS)
def test_an_stk_file(kind, tmp_path):
    """STKEphemerisFile.cpp, which looks for each keyword anywhere in each line of the header."""
    flight_of(kind).export(
        path := tmp_path / "flight.e", name="ScenarioEpoch EphemerisTimePosVel", object_id="CentralBody"
    )
    header, data = path.read_text().split("\nEphemerisTimePosVel\n")
    assert not any(word in line for line in header.splitlines() if line.startswith("#") for word in STK_KEYWORDS)
    assert re.search(r"\nScenarioEpoch \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d\.\d{3,}\n", header)
    assert re.search(r"\nCentralBody [A-Za-z]+\nCoordinateSystem J2000", header)
    times = [line.split(" ")[0] for line in data.splitlines()[:-1] if len(line.split(" ")) == 7]
    assert len(times) == len(data.splitlines()) - 1
    twice = [time for time, after in pairwise(times) if time == after]
    listed = re.findall(r"(?m)^[\d.]+$", header)
    assert listed == ([times[0], *twice] if twice else [])


def test_an_stk_file_names_its_body_in_letters_as_orekit_demands(tmp_path):
    body = {"name": "67P/C-G", "mu_km3_s2": 6.7e-7, "radius_km": 2}
    notes = handmade.solution([Coast(1e4)], {"radius_km": 30}, body=body).export(path := tmp_path / "flight.e")
    assert "\nCentralBody PCG\n" in path.read_text()
    assert any("PCG" in note for note in notes)


@pytest.mark.parametrize("ending", ["csv", "oem", "opm", "bsp", "e", "script"])
def test_every_format_takes_the_flag(ending, cli, examples, tmp_path):
    pytest.importorskip("spiceypy")
    trajopt.solve(trajopt.load_scenario(examples / "hohmann-plane-split.toml")).save(tmp_path / "result.json")
    assert cli("export", "result.json", "--for", "gmat", "-o", f"flight.{ending}").returncode == 0


def test_another_time_scale_or_tool_is_refused(tmp_path):
    with pytest.raises(InputError, match="time_scale: has to be UTC"):
        flight_of("impulses").export(tmp_path / "flight.oem", for_tool="gmat", time_scale="TAI")
    with pytest.raises(InputError, match="for_tool"):
        flight_of("impulses").export(tmp_path / "flight.oem", for_tool="stk")
