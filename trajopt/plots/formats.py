"""The file formats of pictures. It is apart from `style` so that a name can be checked without Matplotlib."""

from os import PathLike
from pathlib import Path

from trajopt.base.errors import InputError

_FORMATS = ("png", "svg", "pdf")


def picture_format(path: str | PathLike[str]) -> str:
    if (ending := Path(path).suffix.lower().removeprefix(".")) not in _FORMATS:
        raise InputError(f"cannot draw to {path}: the name should end in .png, .svg or .pdf")
    return ending


def is_view(path: str | PathLike[str]) -> bool:
    """Whether a solution's plot goes to a page that can be turned, and not to a picture."""
    if (ending := Path(path).suffix.lower().removeprefix(".")) not in (*_FORMATS, "html"):
        raise InputError(f"cannot draw to {path}: the name should end in .png, .svg or .pdf, or in .html for a view")
    return ending == "html"


def picture_beside(table: Path, picture: Path | None) -> Path:
    """Where a study's picture goes: by default, beside its table."""
    if table.suffix.lower().removeprefix(".") in _FORMATS:
        raise InputError("is the CSV table; name the picture with --plot", "--output")
    picture = picture or table.parent / f"{table.stem}.png"
    picture_format(picture)
    return picture
