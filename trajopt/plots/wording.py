"""Keys, dates and the names of bodies as words. It needs no Matplotlib."""

import re
from datetime import datetime, timedelta

from trajopt.base.cells import one_line
from trajopt.base.epochs import MONTH_ABBREVIATIONS
from trajopt.models.body_constants import BODIES
from trajopt.plots.quantities import name_and_unit

_TERMS = {
    "a": "semi-major axis",
    "e": "eccentricity",
    "i": "inclination",
    "raan": "RAAN",
    "argp": "argument of periapsis",
    "c3": "C3",
    "v infinity": "v∞",
    "b dot t": "B·T",
    "b dot r": "B·R",
    "accel": "acceleration",
    "max": "maximum",
    "min": "minimum",
    "epoch": "date",
}
_TERM = re.compile(rf"(?<!\S)({'|'.join(_TERMS)})(?!\S)")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?")
_ROUNDING = timedelta(milliseconds=5)  # by which whole days in TDB may fall short of whole days in UTC
_MAX_NAME_LENGTH = 100


def key_in_words(key: str) -> str:
    """`final_a_km` is "final semi-major axis". A letter that is a whole key may mean anything, and is kept."""
    words = name_and_unit(key)[0]
    return words if len(key) == 1 else _TERM.sub(lambda found: _TERMS[found[1]], words)


def date_in_words(date: datetime, precision: str = "minutes") -> str:
    """Such as "8 Apr 1998 23:19", to the `precision` of "days", "minutes" or "seconds". It rounds down."""
    date = min(date.replace(tzinfo=None), datetime.max - _ROUNDING) + _ROUNDING
    time = {"days": "", "minutes": f" {date:%H:%M}", "seconds": f" {date:%H:%M:%S}"}[precision]
    return f"{date.day} {MONTH_ABBREVIATIONS[date.month - 1]} {date.year}{time}"


def text_in_words(text: str) -> str:
    """An ISO date in words, and built-in bodies with their capitals. Other text stays as it is."""
    if _ISO_DATE.fullmatch(text):
        try:
            date = datetime.fromisoformat(text)
        except ValueError:
            return text
        return f"{date_in_words(date)} UTC" if "T" in text else date_in_words(date, "days")
    return "-".join(map(body_name, text.split("-")))


def body_name(name: str) -> str:
    return name.capitalize() if name in BODIES else name


def the_body(name: str) -> str:
    """A body's name within a sentence."""
    return f"the {body_name(name)}" if name in ("sun", "earth", "moon") else body_name(name)


def on_one_line(text: object) -> str:
    """A user's text as a label: shortened, and with no control character."""
    return one_line(str(text)[:_MAX_NAME_LENGTH])
