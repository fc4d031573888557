"""An MkDocs hook that gives the site a page for each linked file outside docs/.

A page links to a file by its place in the repository, so that the link works in a repository browser. In the site the
link is turned to that file's page.
"""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent
# Code comes first, so that a call such as `rates[0](t)` is passed over.
CODE_OR_LINK = re.compile(r"^ *```(?s:.*?)```$|`[^`\n]*`|\]\((?!\w+:)(?P<path>[^)#\s]+)", re.MULTILINE)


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
