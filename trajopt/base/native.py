"""Loading the optional C libraries that setup.py builds.

A library only saves time, so one that is missing, damaged or older than its source is passed over.
"""

import ctypes
import os
import zlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple


class Library(NamedTuple):
    path: Path
    functions: ctypes.CDLL


def native_library(name: str) -> Library | None:
    """The library of this dotted name, unless it cannot be used or `TRAJOPT_NATIVE` is 0."""
    return None if os.environ.get("TRAJOPT_NATIVE") == "0" else _load(name)


@cache
def _load(name: str) -> Library | None:
    if (spec := find_spec(name)) is None or spec.origin is None:
        return None
    path = Path(spec.origin)
    try:
        functions = ctypes.CDLL(str(path))
        built_from = ctypes.c_uint32.in_dll(functions, "source_checksum").value
        source = b"".join(file.read_bytes() for file in sorted(path.parent.glob("*.c")))
    except (OSError, ValueError):
        return None
    return Library(path, functions) if built_from == zlib.crc32(source) else None
