import fnmatch
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]


def source_files():
    """Each file of the source, with the package that it is installed in."""
    for package, folder in SETUP["package-dir"].items():
        for path in (ROOT / folder).rglob("*"):
            parts = path.relative_to(ROOT / folder).parts
            if path.is_file() and "__pycache__" not in parts and not path.name.startswith("."):
                yield ".".join([package, *parts[:-1]]), path


def test_every_package_of_the_source_is_installed():
    assert {package for package, _ in source_files()} == set(SETUP["packages"])


def test_every_data_file_of_the_source_is_installed():
    patterns = ["*.py", "*.so", "*.pyd", *SETUP["package-data"]["*"]]
    assert [path for _, path in source_files() if not any(fnmatch.fnmatch(path.name, p) for p in patterns)] == []


def test_a_piped_solve_imports_nothing_heavy_that_it_does_not_use(examples):
    command = [sys.executable, "-X", "importtime", "-m", "trajopt", "solve", examples / "hohmann-plane-split.toml"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "casadi" in imported
    unwanted = {"rich", "scipy", "matplotlib", "erfa", "trajopt.exports", "trajopt.studies"}
    assert imported & unwanted == set()
