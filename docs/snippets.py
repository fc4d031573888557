"""Read the snippets of a page of the manual as one script, for the tests and for make_pictures.py.

A `python` block runs in the page's one namespace. In an `sh` block, each line that starts with `trajopt` or `python`
runs. A `toml` block with a `problem` key is solved. A `text` block is only read.

A comment on the line before a block changes that:

    <!-- file: climb.toml -->          the block is saved under that name
    <!-- copy: examples/NAME.toml -->  the block shows that file, without the comment that opens it
    <!-- output -->                    the block shows what the snippet before it prints
    <!-- output: delta_v flown -->     the same, but only the lines that start with one of those words
"""

import re
import textwrap
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(
    r"(?:^<!-- (?P<role>file|copy|output):? (?P<words>.*) ?-->\n)?"
    r"^(?P<indent> *)```(?P<kind>\w*)\n(?P<text>(?s:.*?))^(?P=indent)```$",
    re.MULTILINE,
)

_END_OF_BLOCK = "-- end of a block --"
_PREAMBLE = """
import pathlib as _pathlib, subprocess as _subprocess

def _shell(line):
    _subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True)

def _save(text, name):
    _pathlib.Path(name).write_text(text, encoding="utf-8")

def _solve(text, name):
    import trajopt, trajopt.io.registry
    if name not in trajopt.io.registry.problem_names():
        trajopt.io.registry.load_file(f"examples/{name.replace('-', '_')}.py")
    _save(text, "snippet.toml")
    trajopt.solve(trajopt.load_scenario("snippet.toml"))
"""


def script(page: str) -> str:
    """The page's snippets as a Python script, to be run in a folder that has a copy of examples/."""
    lines = [_PREAMBLE]
    for block in BLOCK.finditer(page):
        lines += [*_statements(block), f"print({_END_OF_BLOCK!r}, flush=True)"]
    return "\n".join(lines)


def refreshed(page: str, printed: str) -> str:
    """The page with its copies and its output made anew, given all that its script printed.

    Raises:
        ValueError: the script stopped early, or did not print a word that the page asks for.
    """
    blocks, outputs = list(BLOCK.finditer(page)), printed.split(f"{_END_OF_BLOCK}\n")[:-1]
    if len(outputs) != len(blocks):
        raise ValueError(f"the script stopped after {len(outputs)} of the page's {len(blocks)} blocks")
    for index, block in reversed(list(enumerate(blocks))):
        if block["role"] == "copy":
            text = re.sub(r"\A(#.*\n)*", "", (ROOT / block["words"].strip()).read_text(encoding="utf-8"))
        elif block["role"] == "output":
            text = _lines_with(block["words"].split(), outputs[index - 1])
        else:
            continue
        page = page[: block.start("text")] + text + page[block.end("text") :]
    return page


def _statements(block: re.Match[str]) -> Iterator[str]:
    text = textwrap.dedent(block["text"])
    if block["role"] == "file":
        yield f"_save({text!r}, {block['words'].strip()!r})"
    elif block["role"]:
        return
    elif block["kind"] == "python":
        yield text
    elif block["kind"] == "sh":
        lines = text.replace("\\\n", " ").splitlines()
        yield from (f"_shell({line!r})" for line in lines if line.partition(" ")[0] in ("trajopt", "python"))
    elif block["kind"] == "toml" and "problem" in (scenario := tomllib.loads(text)):
        yield f"_solve({text!r}, {scenario['problem']!r})"


def _lines_with(words: list[str], output: str) -> str:
    """The lines that start with one of the words, or all of them if there is no word."""
    lines = output.splitlines(keepends=True)
    for word in words:
        if not any(line.lstrip().startswith(word) for line in lines):
            raise ValueError(f"no line starts with {word!r} in:\n{output}")
    return "".join(line for line in lines if not words or line.lstrip().startswith(tuple(words)))
