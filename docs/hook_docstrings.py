"""An MkDocs hook that fills docstrings.md with the public names, and with the members that api.md lists."""

import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import griffe

MARK = "<!-- docstrings -->"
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


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace(MARK, "\n\n".join(_sections())) if MARK in markdown else markdown


class Fields(griffe.Extension):
    """Add to the docstring of an input class the descriptions of its fields, but for those of a public base class."""

    def __init__(self) -> None:
        public = [thing for module in PUBLIC_MODULES for thing in _public(module)]
        self.inputs = {_path(thing): thing for thing in public if hasattr(thing, "model_fields")}

    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        if not (model := self.inputs.get(cls.path)) or not cls.docstring:
            return
        bases = [base for base in model.__mro__[1:] if base in self.inputs.values()]
        inherited = {name for base in bases for name in base.model_fields}
        if bases:
            cls.docstring.value += f"\n\nIt is a [`{bases[0].__name__}`][{_path(bases[0])}], and has its fields."
        rows = [
            f"| `{key}` | {field.description} |" for key, field in model.model_fields.items() if key not in inherited
        ]
        if rows and "Args:" not in cls.docstring.value:
            cls.docstring.value += "\n".join(["\n\n| field | meaning |", "|---|---|", *rows])


def _sections() -> Iterator[str]:
    members = _listed_members()
    sections = {module: _public(module) for module in PUBLIC_MODULES}
    sections["Returned by the functions"] = [
        getattr(import_module(f"trajopt.{module}"), name) for name, module in RETURNED.items()
    ]
    for title, things in sections.items():
        yield f"## {title}"
        for thing in things:
            listed = members.get(thing.__name__) or "false"
            yield f"::: {_path(thing)}\n    options:\n      members: {listed}\n      inherited_members: {listed}"


def _public(module_name: str) -> list[Any]:
    """The functions of a module, and then its classes."""
    module = import_module(module_name)
    names = sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
    return [thing for name in names if callable(thing := getattr(module, name))]


def _path(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__name__}"


def _listed_members() -> dict[str, list[str]]:
    """The members of each class, from the first and the last cell of its row in api.md."""
    page = Path(__file__).with_name("api.md").read_text(encoding="utf-8")
    members: dict[str, list[str]] = {}
    for row in re.findall(r"^\| (`[A-Z].*)\|$", page, re.MULTILINE):
        classes, *_, listed = row.split("|")
        for name in re.findall(r"`(\w+)`", classes):
            members[name] = re.findall(r"`([a-z]\w*)[`(]", listed)
    return members
