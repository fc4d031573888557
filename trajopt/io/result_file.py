"""The result file: all that is needed to export a solution again, or to start from it, without solving.

docs/result-file.md states the format. A change that an earlier release would misread takes a new `FORMAT_VERSION`.
"""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

import pydantic_core

from trajopt.base.decoding import decode_text
from trajopt.base.errors import InputError
from trajopt.base.files import atomic_write, read_bytes
from trajopt.io import result_codec
from trajopt.io.checksum import checksum
from trajopt.io.migrations import migrate
from trajopt.results.result import Result

if TYPE_CHECKING:
    from trajopt.phases.result import MissionResult

FORMAT_VERSION = 2
MAX_BYTES = 500_000_000  # several times the result of the longest spiral that is solved

_BULKY = ("plan", "histories", "prediction", "phases")  # each written on one line, below the parts that people read


def write_result(solution: Result | MissionResult, path: str | PathLike[str]) -> None:
    """Write a result file, whole or not at all."""
    document = {"format_version": FORMAT_VERSION} | _codec(not isinstance(solution, Result)).to_document(solution)
    # The checksum has to see the values as they will be read back, and a user's summary may hold a date or a path.
    document |= {key: pydantic_core.to_jsonable_python(part) for key, part in document.items() if key not in _BULKY}
    document["checksum"] = checksum(document)
    lines = []
    for key, part in document.items():
        text = pydantic_core.to_json(part, indent=None if key in _BULKY else 2, inf_nan_mode="null")
        lines.append(b'"%b": %b' % (key.encode(), text))
    with atomic_write(path) as scratch:
        scratch.write_bytes(b"{\n" + b",\n".join(lines) + b"\n}\n")


def read_result(path: str | PathLike[str]) -> tuple[Result | MissionResult, bool]:
    """Read a result file. Returns the result as stated, and whether the checksum shows the file to be unedited."""
    document = _parse_file(path)
    intact = document.pop("checksum", None) == checksum(document)
    try:
        return _codec("phases" in document).from_document(migrate(document)), intact
    except InputError as error:
        raise InputError(f"{path} {'cannot be opened' if intact else 'has been edited or damaged'}: {error}") from None


def _codec(of_mission: bool) -> Any:
    if not of_mission:
        return result_codec
    from trajopt.io import mission_codec

    return mission_codec


def _parse_file(path: str | PathLike[str]) -> dict[str, Any]:
    """Parse the JSON, and refuse a file that is not a result or is of a newer version."""
    content = decode_text(read_bytes(path, MAX_BYTES, "result"), str(path))[0].lstrip()
    if content and not content.startswith("{"):
        raise InputError(f"{path} is not a result file; `trajopt solve SCENARIO.toml --output RESULT.json` makes one")
    try:
        document: dict[str, Any] = pydantic_core.from_json(content)
    except ValueError as error:
        fault = "is cut off" if str(error).startswith("EOF") else "is not valid JSON"
        raise InputError(f"{path} {fault} ({error}); copy it again, or solve again") from None
    version = document.get("format_version")
    if not isinstance(version, int | float) or not version >= 1:
        raise InputError(f"{path} is not a result file: it has no format_version")
    if version > FORMAT_VERSION:
        known = f"this release reads up to {FORMAT_VERSION}"
        raise InputError(f"{path} is from a newer trajopt: its format_version is {version}, and {known}; upgrade")
    return document
