"""Reading a file of bounded size, and writing one whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from trajopt.base.errors import InputError

_BLOCK_BYTES = 1 << 20


def read_bytes(path: str | PathLike[str], max_bytes: int, kind: str) -> bytes:
    """Read a file or a pipe of at most `max_bytes`. `kind` names the sort of file in the message that refuses it."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = bytearray()
            while max(size, len(content)) <= max_bytes and (block := file.read(size + 1 if size else _BLOCK_BYTES)):
                content += block  # a pipe has no size, and to ask it for the limit would reserve that much memory
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    if max(size, len(content)) > max_bytes:
        raise InputError(f"{path} is too large: the limit for a {kind} is {max_bytes / 1e6:g} MB")
    return bytes(content)


def check_writable(path: str | PathLike[str], *inputs: str | PathLike[str]) -> None:
    """Refuse, before any long work, an output that cannot be written or that would destroy one of `inputs`."""
    if any(os.path.realpath(path) == os.path.realpath(source) for source in inputs):
        raise InputError(f"cannot write {path}: it is the input; choose another name")
    with _temporary_file(path) as (temporary, _):
        temporary.touch(exist_ok=False)


@contextmanager
def atomic_write(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a fresh name beside `path` to write to; it takes the place of `path` only if the block succeeds."""
    with _temporary_file(path) as (temporary, target):
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)


@contextmanager
def _temporary_file(path: str | PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """Yield an unused path, which is removed afterwards, and the real path behind any links in `path`."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{os.urandom(6).hex()}.part{target.suffix}"
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"cannot write {path}: it is not an ordinary file")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        yield temporary, target
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()
