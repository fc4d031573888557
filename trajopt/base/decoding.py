"""Decoding a text file, in whatever encoding an editor or a shell saved it."""

import codecs
from pathlib import Path

from trajopt.base.errors import InputError
from trajopt.base.files import read_bytes

_BOMS = (  # byte-order marks; UTF-32's come first, because one of them begins like one of UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE_BYTES = 4096  # bytes in which to look for the zeros of UTF-16
_MIN_ZERO_SHARE = 0.1  # of those bytes; ASCII in UTF-16 has a half, and a stray zero is no evidence


def read_text(path: Path, max_bytes: int, kind: str) -> str:
    """Read a data file whose only letters beyond ASCII are in comments and names, so that any code page will do."""
    try:
        if not path.is_file():
            raise InputError(f"there is no file {path}")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return decode_text(read_bytes(path, max_bytes, kind), str(path))[0]


def decode_text(content: bytes, name: str) -> tuple[str, bool]:
    """Return the text with LF line ends, and whether its encoding is certain. `name` is the file's, for messages.

    Text that is neither marked nor valid UTF-8 is taken as Windows-1252, and only its ASCII characters are certain.
    """
    encoding = next((encoding for mark, encoding in _BOMS if content.startswith(mark)), _guess_encoding(content))
    try:
        text, certain = content.decode(encoding), True
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{name} is not text, or is cut off within a letter; save it as UTF-8") from None
        text, certain = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), False
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.lstrip("\N{BYTE ORDER MARK}").replace("\r\n", "\n").replace("\r", "\n"), certain


def _guess_encoding(content: bytes) -> str:
    """Tell UTF-16 without a byte-order mark from UTF-8, by its zeros in every second byte."""
    even, odd = (content[first:_SAMPLE_BYTES:2].count(0) for first in (0, 1))
    if abs(even - odd) <= _MIN_ZERO_SHARE * min(len(content), _SAMPLE_BYTES):
        return "utf-8"
    return "utf-16-be" if even > odd else "utf-16-le"
