"""MkDocs hooks: pages for the linked files outside docs/, and the list of names for the page of docstrings.

A page links to a file by its place in the repository, so that the link works in a repository browser. The site has a
page for each such file outside docs/, and the link is turned to that page.
"""

import posixpath
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent
# Code comes first, so that a call such as `rates[0](t)` is passed over.
CODE_OR_LINK = re.compile(r"^ *```(?s:.*?)```$|`[^`\n]*`|\]\((?!\w+:)(?P<path>[^)#\s]+)", re.MULTILINE)
PUBLIC_MODULES = ("trajopt", "trajopt.problems", "trajopt.symbolic")
# The classes that a user is handed and never imports.
RETURNED = {
    "Validation": "results.validation",
    "Sample": "propagation.trajectory",
    "Burn": "propagation.trajectory",
    "FlownPhase": "phases.result",
    "NlpResult": "optim.program",
    "Classical": "astro.elements",
    "LambertArcs": "astro.lambert",
    "Results": "studies.table",
    "Sweep": "studies.sweeping",
    "Porkchop": "studies.launch_windows",
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    waiting = ["README.md", "CONTRIBUTING.md"]
    for page in files.documentation_pages():
        waiting += _linked(page.content_string, _in_repository(page.src_uri))
    while waiting:
        path = waiting.pop()
        if path.startswith("docs/") or _in_site(path) in files.src_uris or not (ROOT / path).is_file():
            continue  # MkDocs itself warns of a link that leads nowhere
        text = (ROOT / path).read_text(encoding="utf-8")
        if path.endswith(".md"):
            waiting += _linked(text, path)
        else:
            text = f"---\nsearch:\n  exclude: true\n---\n# {path}\n\n````{Path(path).suffix[1:]}\n{text}````\n"
        files.append(File.generated(config, _in_site(path), content=text, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    def turned(match: re.Match[str]) -> str:
        if not match["path"]:
            return match[0]
        target = _in_site(_resolved(match["path"], _in_repository(page.file.src_uri)))
        return f"]({posixpath.relpath(target, posixpath.dirname(page.file.src_uri))}"

    if "<!-- docstrings -->" in markdown:
        markdown = markdown.replace("<!-- docstrings -->", "\n\n".join(_docstring_sections()))
    return CODE_OR_LINK.sub(turned, markdown)


def _linked(text: str, page: str) -> list[str]:
    return [_resolved(link, page) for link in CODE_OR_LINK.findall(text) if link]


def _resolved(link: str, page: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def _in_site(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return "index.md" if path == "README.md" else f"project/{path.removesuffix('.md')}.md"


def _in_repository(page: str) -> str:
    if page.startswith("project/"):
        return page.removeprefix("project/")
    return "README.md" if page == "index.md" else f"docs/{page}"


def _docstring_sections() -> Iterator[str]:
    members = _listed_members()

    def entry(thing: Any) -> str:
        listed = members.get(thing.__name__) or "false"
        return f"::: {thing.__module__}.{thing.__name__}\n    options:\n      members: {listed}"

    for module in map(import_module, PUBLIC_MODULES):
        yield f"## {module.__name__}"
        functions_first = sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
        yield from (entry(thing) for name in functions_first if callable(thing := getattr(module, name)))
    yield "## Returned by the functions"
    yield from (entry(getattr(import_module(f"trajopt.{module}"), name)) for name, module in RETURNED.items())


def _listed_members() -> dict[str, list[str]]:
    """The members of each class, from the first and the last cell of its row in api.md."""
    members: dict[str, list[str]] = {}
    for row in re.findall(r"^\| (`[A-Z].*)\|$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE):
        classes, *_, listed = row.split("|")
        for name in re.findall(r"`(\w+)`", classes):
            members[name] = re.findall(r"`([a-z]\w*)[`(]", listed)
    return members
