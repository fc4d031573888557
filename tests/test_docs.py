"""Every snippet of the manual runs, page by page and in order, and prints what its page shows.

docs/snippets.py has the rules by which a page is read.
"""

import re
from pathlib import Path

import pytest
import snippets

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "examples" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
QUICK = {"scenario.md", "command-line.md", "result-file.md"}
NUMBER = re.compile(r"\d+\.?\d*(?:e[-+]?\d+)?")
# What another machine's rounding may change altogether: the time of day of an optimum, and the hash in a file's name.
UNSTEADY = re.compile(r"(?<=\d)[T ]\d\d:\d\d[\d:.]*|(?<=-)[0-9a-f]{8}(?=\.)")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def kinds(page):
    return {block["kind"] for block in snippets.BLOCK.finditer(page.read_text(encoding="utf-8"))}


def pages_with_snippets():
    for page in PAGES:
        if kinds(page) - {"text"}:
            yield pytest.param(page, id=name_of(page), marks=() if page.name in QUICK else pytest.mark.slow)


def assert_shows(shown, printed):
    """The same words, and the same figures to 1%. Two misses that are within the tolerance count as the same."""
    shown, printed = UNSTEADY.sub("", shown), UNSTEADY.sub("", printed)
    assert NUMBER.sub("0", shown).split() == NUMBER.sub("0", printed).split()
    figures = [[float(number) for number in NUMBER.findall(text)] for text in (shown, printed)]
    assert figures[0] == pytest.approx(figures[1], rel=0.01, abs=1e-5), printed


@pytest.mark.parametrize("page", list(pages_with_snippets()))
def test_snippets_run_and_print_what_the_page_shows(page, as_a_user, tmp_path):
    """`python docs/make_pictures.py` brings the tutorial and the gallery up to date."""
    text = page.read_text(encoding="utf-8")
    (tmp_path / "page.py").write_text(snippets.script(text), encoding="utf-8")
    fresh = snippets.refreshed(text, as_a_user("python", "page.py").stdout)
    for shown, printed in zip(snippets.BLOCK.finditer(text), snippets.BLOCK.finditer(fresh), strict=True):
        if shown["role"] == "copy":
            assert shown["text"] == printed["text"]
        elif shown["role"] == "output":
            assert_shows(shown["text"], printed["text"])


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_snippet_escapes_the_tests_by_its_label(page):
    assert kinds(page) <= {"python", "sh", "toml", "text", "json"}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_of_the_project(page):
    prose = re.sub(r"`[^`\n]*`", "", snippets.BLOCK.sub("", page.read_text(encoding="utf-8")))
    links = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []
