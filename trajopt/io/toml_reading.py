"""A forgiving TOML reader: it repairs harmless slips, and explains other errors with their cause and line."""

import re
import tomllib
from collections import Counter
from typing import Any

from trajopt.base.coercion import DECIMAL_COMMA, has_comma
from trajopt.base.decoding import decode_text
from trajopt.base.epochs import why_unreadable
from trajopt.base.errors import InputError
from trajopt.base.hints import unit_advice

MAX_DEPTH = 16  # of brackets, and of the parts of a dotted key; a scenario needs 3

# A comment or a string. One that is never closed ends with its line or the file, which keeps the search linear.
_NOT_CODE = re.compile(
    r"""(#.*|\"\"\"(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|'''(?:[^']|'(?!''))*+'{0,5}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
)
# What a word processor or a web page puts in place of the plain character.
_LOOKALIKES = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x3000: " ", 0x200B: "", 0xFEFF: "", 0x2212: "-", 0x1A: ""}
_TOO_LONG = re.compile(r"\b\w{300}")  # Python refuses to print an integer much longer
_TOO_MANY_PARTS = re.compile(rf"\.(?:[\w\- \t]*+\.){{{MAX_DEPTH - 1}}}")


def parse_toml(content: bytes, name: str) -> dict[str, Any]:
    """Parse the bytes of a scenario. `name` is the file or option that an error refers to."""
    text, certain = decode_text(content, name)
    parts = _NOT_CODE.split(text)  # code at the even places
    parts[::2] = map(_normalise_code, parts[::2])
    text = "".join(parts)
    _check_depth(_code_of(text), name)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_error(str(error), text, name)) from None
    for found in () if certain else _NOT_CODE.finditer(text):  # a guessed encoding may have garbled a string
        if not found[0].startswith("#") and not found[0].replace("\xa0", " ").isascii():
            reason = "has a letter whose code page is not known; save the file as UTF-8"
            raise InputError(f"{name}, line {_line_at(text, found.start())}: {found[0]:.60} {reason}")
    return tables


def line_of(key: str, content: bytes) -> int | None:
    """The line that gives a dotted key, or else the nearest table that holds it."""
    wanted, table = _path(key), list[str]()
    counts = Counter[str]()  # of the tables in each list, which a key numbers from 1
    firsts: dict[int, int] = {}  # by how many of the key's parts a line gives
    for number, line in enumerate(decode_text(content, "")[0].split("\n"), start=1):
        if heading := re.match(r"\s*\[+([^\],]+)\]+\s*(#|$)", line):
            if line.lstrip().startswith("[["):
                counts[_path(heading[1])[0]] += 1
            first, *rest = _path(heading[1])
            path = table = [first, *([str(counts[first])] if first in counts else []), *rest]
        elif pair := re.match(r"([^=#]+)=", line):
            path = table + _path(pair[1])
        else:
            continue
        shared = min(len(path), len(wanted))
        if path[:shared] == wanted[:shared]:
            firsts.setdefault(shared, number)
    return firsts[max(firsts)] if firsts else None


def _path(key: str) -> list[str]:
    return [part.strip().strip("\"'").lower().replace("-", "_") for part in key.split(".")]


def _normalise_code(code: str) -> str:
    """Replace look-alike characters, and put True and False in lower case, outside comments and strings."""
    return re.sub(r"(?i)\b(true|false)\b", lambda found: found[0].lower(), code.translate(_LOOKALIKES))


def _code_of(text: str) -> str:
    """The text without its comments and strings, but with their line ends."""
    return _NOT_CODE.sub(lambda found: "\n" * found[0].count("\n"), text)


def _line_at(text: str, place: int) -> int:
    return text.count("\n", 0, place) + 1


def _check_depth(code: str, name: str) -> None:
    """Refuse text that would stall `tomllib`, which recurses on brackets and is quadratic in a key's parts."""
    if found := _TOO_LONG.search(code):
        raise InputError(f"{name}, line {_line_at(code, found.start())}: a word or number is too long")
    depth, found = 0, _TOO_MANY_PARTS.search(code)
    for bracket in () if found else re.finditer(r"[][{}]", code):
        depth += 1 if bracket[0] in "[{" else -min(depth, 1)
        if depth > MAX_DEPTH:
            found = bracket
            break
    if found:
        raise InputError(f"{name}, line {_line_at(code, found.start())}: nested deeper than the limit of {MAX_DEPTH}")


def _explain_error(message: str, text: str, name: str) -> str:
    """Rewrite `tomllib`'s message to quote the line and give the likely cause."""
    if text.lstrip().startswith("{"):
        return f"{name}, line 1: this looks like JSON, and a scenario is TOML; a result file goes to validate or export"
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"\(at line (\d+), column \d+\)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    cause = "gives a key for the second time" if "overwrite" in message else _likely_cause(line)
    cause = cause or f"is not valid TOML ({message.partition(' (at ')[0].lower():.100})"
    return f"{name}, line {number}: `{line:.80}` {cause}"


def _likely_cause(line: str) -> str:
    """Name the common mistake that a line shows, or return an empty string."""
    key, _, value = (part.strip() for part in _code_of(line).partition("="))
    if re.search("[“”‘’„]", key + value):
        return 'has curly quotes; use straight ones, as in "earth"'
    if key.lower() == "epoch" and value:
        reason = why_unreadable(value)
        return f"cannot be read: {reason}" if "ambiguous" in reason else "is not a TOML date; put it in quotes"
    if has_comma(value):
        return DECIMAL_COMMA
    if re.search(r"(?<![\d_])\.\d|\d\.(?!\d)", value):
        return "needs a digit on each side of the decimal point, as 0.5"
    if re.fullmatch(r"[-+]?0\d[\d.]*", value):
        return "has a leading zero, which TOML does not allow"
    if re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?\s*[^\d\s.eE].*", value):
        return f"should end after the number, as a comment starts with #; {unit_advice(key, value)}".removesuffix("; ")
    if re.fullmatch(r"[A-Za-z][\w -]*", value):
        return f'needs quotes around its text, as "{value:.40}"'
    return ""
