"""Every snippet of the manual runs, page by page and in order.

A `python` block runs in the page's one namespace. In an `sh` block, each line that starts with `trajopt` or `python`
runs. A `toml` block with a `problem` key is solved. A `text` block is only read.
"""

import re
import textwrap
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = {"scenario.md", "command-line.md", "result-file.md"}
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)

HELPERS = """
import pathlib as _pathlib, subprocess as _subprocess

def _shell(line):
    _subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True)

def _solve(text, name):
    import trajopt, trajopt.io.registry
    if name not in trajopt.io.registry.problem_names():
        trajopt.io.registry.load_file(f"examples/{name.replace('-', '_')}.py")
    _pathlib.Path("snippet.toml").write_text(text, encoding="utf-8")
    trajopt.solve(trajopt.load_scenario("snippet.toml"))
"""


def blocks(page):
    return [(kind, textwrap.dedent(text)) for _, kind, text in FENCE.findall(page.read_text(encoding="utf-8"))]


def statements(page):
    for kind, text in blocks(page):
        if kind == "python":
            yield text
        elif kind == "sh":
            lines = text.replace("\\\n", " ").splitlines()
            yield from (f"_shell({line!r})" for line in lines if line.partition(" ")[0] in ("trajopt", "python"))
        elif kind == "toml" and "problem" in (scenario := tomllib.loads(text)):
            yield f"_solve({text!r}, {scenario['problem']!r})"


def pages_with_snippets():
    for page in PAGES:
        if any(kind != "text" for kind, _ in blocks(page)):
            yield pytest.param(page, id=page.name, marks=() if page.name in QUICK else pytest.mark.slow)


@pytest.mark.parametrize("page", list(pages_with_snippets()))
def test_snippets_run(page, as_a_user, tmp_path):
    script = "\n".join([HELPERS, *statements(page), "print('the page ran to its end')"])
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    assert "the page ran to its end" in as_a_user("python", "page.py").stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_snippet_escapes_the_tests_by_its_label(page):
    assert {kind for kind, _ in blocks(page)} <= {"python", "sh", "toml", "text", "json"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_of_the_project(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    links = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []
