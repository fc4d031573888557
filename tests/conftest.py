import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A job in the background ignores Ctrl-C, and would hand that on to the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "docs"))  # for snippets.py, which the manual's own script shares


@pytest.fixture
def examples():
    return ROOT / "examples"


@pytest.fixture
def scenarios():
    """The folder of the scenarios that are test cases only."""
    return ROOT / "tests" / "scenarios"


@pytest.fixture
def native_libraries():
    """A call that skips the test if the optional C libraries were not built. In CI it fails instead."""

    def require():
        from trajopt.base.native import native_library

        if not all(map(native_library, ("trajopt.base.vectorised._tape", "trajopt.solvers.backend._frontal"))):
            (pytest.fail if os.environ.get("TRAJOPT_REQUIRE_TOOLS") else pytest.skip)("the C libraries are not built")

    return require


@pytest.fixture
def cli(tmp_path):
    """Run the command line in an empty folder; whatever it is given, it must not end in a traceback."""

    def run(*words):
        command = [sys.executable, "-m", "trajopt", *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=600)
        assert "Traceback" not in done.stderr, done.stderr
        assert "internal error" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture
def as_a_user(tmp_path):
    """Run a command, which has to succeed, in a folder that holds a copy of examples/.

    `trajopt` and `python` are those of the environment that TRAJOPT_TEST_VENV names, or else this one's.
    """
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    venv = os.environ.get("TRAJOPT_TEST_VENV")
    programs = Path(venv) / "bin" if venv else Path(sys.executable).parent
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}", "MPLBACKEND": "agg"}

    def run(*words):
        done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path, env=environment, timeout=900)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
        assert "Traceback" not in done.stderr and "Warning" not in done.stderr, done.stderr[-4000:]
        return done

    return run
