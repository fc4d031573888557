"""The checksum of a result file. It hashes values and not text, so re-indenting or re-ordering leaves it alone."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np


def checksum(document: dict[str, Any]) -> str:
    """The SHA-256 of a JSON document's values. It is part of the file format, so it must never change."""
    digest = hashlib.sha256()
    for piece in _pieces(document):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    """Serialise a value without ambiguity: each piece has a tag for its type, and keys are sorted."""
    if isinstance(value, dict):
        yield b"{%d" % len(value)
        for key in sorted(value):
            yield key.encode()
            yield from _pieces(value[key])
    elif isinstance(value, str):
        yield b'"' + value.encode()
    elif (numbers := _numbers(value)) is not None:
        yield b"#" + ",".join(map(str, numbers.shape)).encode()
        yield numbers.astype("<f8").tobytes()
    elif isinstance(value, list):
        yield b"[%d" % len(value)
        for item in value:
            yield from _pieces(item)
    else:
        yield b"?"


def _numbers(value: Any) -> np.ndarray | None:
    """A number or a rectangular array as floats, or else `None`. Null, NaN and infinity hash alike, as do ±0."""
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        return None
    return np.where(np.isfinite(numbers), numbers + 0.0, np.inf)
