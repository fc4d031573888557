"""Whatever a reader is given, it returns a value or raises `InputError`, and it does bounded work."""

import json
import re
import sys
import tracemalloc
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_oem_input import keyword_form, xml_form
from test_sources import OPM

import trajopt
from trajopt import InputError, Problem

ROOT = Path(__file__).parent.parent
# Work is counted in calls of Python functions, which a busy machine does not change. A million take about a second.
MAX_CALLS, MAX_BYTES = 3_000_000, 100_000_000
QUICK = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)

ODD_WORDS = st.sampled_from(
    [
        *(
            "",
            "0",
            "-0",
            "-1",
            "1e-320",
            "1e29",
            "1e308",
            "1e999",
            "nan",
            "-inf",
            "9" * 400,
            "1,5",
            "0x10",
            "１２",
            "²",
        ),
        *(
            "[",
            "]",
            "[m]",
            "[[",
            "=",
            '"',
            "'",
            "\\",
            "#",
            "{",
            "}",
            "<",
            ">",
            "&x;",
            "</X>",
            "\n",
            "\t",
            "\0",
            "\ufeff",
        ),
        *("true", "null", "[]", "{}", "[1, 2]", '"text"', "META_START", "META_STOP", "COVARIANCE_START", "COMMENT"),
        *(
            "0001-01-01T00:00:00",
            "1000-001T00:00:00",
            "3000-12-31T23:59:59",
            "2016-12-31T23:59:60",
            "1971-365T23:59:60.05",
        ),
        *("ITRF", "TEME", "MCI", "TCB", "GPS", "SUN", "HERMITE"),
    ]
)
WORDS = ODD_WORDS | st.text(max_size=6) | st.floats().map(repr) | st.integers().map(str)


@st.composite
def damaged(draw, *texts):
    """One of these texts with a few words replaced, removed or repeated, and perhaps cut off."""
    words = re.findall(r"[\w.:+-]+|.", draw(st.sampled_from(texts)), re.DOTALL)
    values = [n for n, word in enumerate(words) if word[-1].isalnum()]
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.sampled_from(values) | st.integers(0, len(words) - 1))
        words[at] = draw(WORDS | st.sampled_from(words) | st.just(words[at] * 2))
    return "".join(words[: draw(st.just(len(words)) | st.just(len(words)) | st.integers(0, len(words)))])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    def write(content, name="input"):
        path.with_name(name).write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        return path.with_name(name)

    path = tmp_path_factory.mktemp("fuzz") / "input"
    return write


def assert_bounded(read):
    calls = 0

    def count(*_):
        nonlocal calls
        calls += 1
        assert calls < MAX_CALLS

    previous = sys.gettrace()
    tracemalloc.start()
    sys.settrace(count)
    try:
        with suppress(InputError):
            read()
    finally:
        sys.settrace(previous)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < MAX_BYTES


SHORT = (range(0, 500, 100), 8000.0), (range(400, 800, 100), 8100.0)
MORE = {"INTERPOLATION": "LAGRANGE", "INTERPOLATION_DEGREE": 3, "REF_FRAME_EPOCH": "2030-032T00:00:00"}
BURNING = OPM + "MAN_EPOCH_IGNITION = 2030-02-03T00:00:00\nMAN_DURATION = 10 [s]\n"
TLE = """SAT
1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753
2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667
"""


@QUICK
@given(damaged(BURNING, BURNING.replace("EME2000", "ITRF")) | st.binary(), st.sampled_from([None, "2030-02-02"]))
def test_an_opm(file, content, epoch):
    assert_bounded(lambda: Problem(initial={"opm": file(content)}, epoch=epoch).initial_state())


@QUICK
@given(damaged(keyword_form(*SHORT, **MORE), xml_form(*SHORT, **MORE)), st.sampled_from([None, "2030-02-01T00:02:30"]))
def test_an_oem(file, content, epoch):
    name = f"{abs(hash(content))}.oem"  # the reader keeps a file by its name, size and time
    assert_bounded(lambda: Problem(initial={"oem": file(content, name)}, epoch=epoch).initial_state())


def with_checksums(text):
    def mend(line):
        return line[:68] + str(sum(int(c) if c in "0123456789" else c == "-" for c in line[:68]) % 10)

    return "\n".join(mend(line) if len(line) == 69 else line for line in text.split("\n"))


@st.composite
def tle_with_other_letters(draw):
    letters = list(TLE)
    for _ in range(draw(st.integers(1, 8))):
        letters[draw(st.integers(4, len(TLE) - 1))] = draw(st.sampled_from("0099 -+.e15A"))
    return with_checksums("".join(letters))


@QUICK
@given(damaged(TLE) | tle_with_other_letters(), st.sampled_from([None, "2001-01-01"]))
def test_a_tle(file, content, epoch):
    assert_bounded(lambda: Problem(initial={"tle": file(content)}, epoch=epoch).initial_state())


@QUICK
@given(damaged("2026-01-31T12:00:00.5+05:30", "31 Jan 2026 12:00:00.000", "2026-031T12:00", "1000-01-01 00:00+23:59"))
def test_an_epoch(text):
    assert_bounded(lambda: Problem(initial={"radius_km": 7000}, epoch=text, frame="body").epoch)


@QUICK
@given(damaged(*(path.read_text(encoding="utf-8") for path in sorted((ROOT / "examples").glob("*.toml")))))
def test_a_scenario(file, content):
    assert_bounded(lambda: trajopt.load_scenario(file(content)))


def short_results():
    texts = (json.dumps(json.loads(path.read_text())) for path in sorted(ROOT.glob("tests/stored/*/*.json")))
    return [text for text in texts if len(text) < 6000]


@QUICK
@given(damaged(*short_results()))
def test_a_result(file, content):
    from trajopt.io.result_file import read_result  # which, unlike `load_result`, goes on past a wrong checksum

    assert_bounded(lambda: read_result(file(content)))
