"""The advice that follows an unknown key. It never offers another quantity, nor another unit without saying so."""

import math
import re
from collections.abc import Callable, Iterable
from functools import wraps
from numbers import Real
from typing import Any, TypeVar

from trajopt.base.errors import MAX_WORD_LENGTH, is_misspelling
from trajopt.base.unit_names import NO_UNIT, Unit, read_unit, split_unit
from trajopt.base.wording import listed

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

# What people write for the stem of a key, or for one word in it.
_SYNONYMS = {
    "i": "inclination inc incl",
    "e": "eccentricity ecc",
    "a": "semi_major_axis sma",
    "p": "semi_latus_rectum",
    "argp": "argument_of_periapsis argument_of_perigee aop",
    "raan": "node",
    "true_anomaly": "nu ta",
    "mean_anomaly": "ma m",
    "node_local_time": "ltan mltan",
    "sun_synchronous": "sso",
    "longitude": "slot",
    "tle": "line1 line2 tle_file tle_line1",
    "altitude": "height",
    "periapsis": "perigee perihelion",
    "apoapsis": "apogee aphelion",
    "r": "position",
    "v": "velocity",
    "delta_v": "dv",
    "time_of_flight": "tof",
    "max_time_of_flight": "max_tof",
    "isp": "specific_impulse",
    "thrust": "max_thrust",
    "mass": "wet_mass initial_mass",
    "mu": "gm",
    "drag_coefficient": "cd",
}
_OTHER_QUANTITIES = ("latitude", "attitude")  # they are spelt nearly like a key, and are no slip of the hand
_MIN_ABBREVIATION = 3  # letters
_MIN_FUZZY_SYNONYM = 6  # letters; a shorter one with a letter changed is another term, as LTDN is


def suggest_key(word: str, valid: Iterable[str], value: object = None) -> str:
    """The end of a message about an unknown key: the valid key of the same quantity, or else all of them."""
    names, word = list(valid), word[:MAX_WORD_LENGTH]
    if advice := key_advice(word, names, value):
        return advice
    choices = f"choose from {', '.join(names)}"
    stem, _, ending = word.rpartition("_")
    for name in _same_quantity(stem, names) if ending and split_unit(word)[1] == NO_UNIT else ():
        if (unit := split_unit(name)[1]) != NO_UNIT:
            return f"if {ending} is a unit, convert the value to {unit} and give it as {name}; otherwise {choices}"
    return choices


def key_advice(word: str, names: Iterable[str], value: object = None) -> str:
    """What to write for an unknown key whose quantity is among the names, and otherwise nothing."""
    if not (keys := _same_quantity(word, list(names))):
        return ""
    given, units = split_unit(word)[1], {key: split_unit(key)[1] for key in keys}
    if given == NO_UNIT:
        which = f", which is in {units[keys[0]]}" if len(keys) == 1 and units[keys[0]] != NO_UNIT else ""
        return f"did you mean {_either(keys)}{which}?"
    nearest = min(units.values(), key=lambda unit: abs(math.log(unit.size / given.size)))
    keys = [key for key in keys if units[key] == nearest]
    if nearest.size == given.size:
        return f"did you mean {_either(keys)}?"
    converted = _converted(value, given, nearest)
    wanted = "a fraction" if nearest == NO_UNIT else nearest
    return f"convert from {given} to {wanted}, and give {_either(keys)}" + (f" = {converted}" if converted else "")


def unit_advice(key: str, text: str) -> str:
    """What to write in place of a number with something after it, as "250 mN". Any other text gets nothing."""
    if not (parts := re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d.\s].*)", text[:200])):
        return ""
    wanted, given = split_unit(key)[1], read_unit(parts[2])
    rule = "this key has no unit" if wanted == NO_UNIT else "the unit is in the key's name"
    if given and given.dimension == wanted.dimension and (value := _converted(float(parts[1]), given, wanted)):
        return f"{rule}, so {'write' if given.size == wanted.size else 'convert it and write'} {value}"
    return rule if wanted == NO_UNIT else f"{rule}, so convert it to {wanted}"


def with_keyword_hints(function: Function) -> Function:
    """Give a function's `TypeError` for an unknown keyword this advice. Python's own would offer another unit."""
    code = function.__code__
    known = [name for name in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount] if name != "self"]

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for key, value in keywords.items():
            if key not in known:
                title = function.__qualname__.removesuffix(".__init__")
                raise TypeError(f"{title} has no argument {key!r:.60}; {suggest_key(key, known, value)}")
        return function(*arguments, **keywords)

    return checked  # type: ignore[return-value]


def with_argument_hints(cls: Class) -> Class:
    """Apply `with_keyword_hints` to the constructor of a class."""
    cls.__init__ = with_keyword_hints(cls.__init__)  # type: ignore[misc]
    return cls


def _same_quantity(word: str, names: list[str]) -> list[str]:
    """The keys that state what the word does, by the strictest reading that finds any."""
    stem, unit = split_unit(word)
    stems = {
        name: key_stem.lower().split("_")
        for name, (key_stem, key_unit) in zip(names, map(split_unit, names), strict=True)
        if unit == NO_UNIT or key_unit.dimension == unit.dimension
    }
    written = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", stem).lower()
    words = _usual(written).split("_") if _usual(written) != written else list(map(_usual, written.split("_")))
    readings: list[Callable[[list[str]], bool]] = [
        lambda own: "".join(own) == written.replace("_", ""),
        lambda own: own == words,
        lambda own: len(own) == len(words) and all(map(_stands_for, words, own)),
    ]
    for is_match in readings:
        if found := [name for name, own in stems.items() if is_match(own)]:
            return found
    # A word that leaves a choice open, as `periapsis_km` does, gets all the choices. A single one would be a guess.
    found = [name for name, own in stems.items() if set(words) < set(own) and not {"min", "max"} & set(own) - {*words}]
    return found if len({tuple(stems[name]) for name in found}) > 1 and all(len(part) > 1 for part in words) else []


def _usual(written: str) -> str:
    """The stem of which the word is a synonym, or else the word itself."""
    for usual, synonyms in _SYNONYMS.items():
        for synonym in synonyms.split():
            is_long = len(synonym) >= _MIN_FUZZY_SYNONYM and "_" not in synonym + written
            if written.replace("_", "") == synonym.replace("_", "") or (is_long and is_misspelling(written, synonym)):
                return usual
    return written


def _stands_for(written: str, word: str) -> bool:
    if written == word or (len(written) >= _MIN_ABBREVIATION and word.startswith(written)):
        return True
    return written not in _OTHER_QUANTITIES and is_misspelling(written, word)


def _converted(value: Any, given: Unit, wanted: Unit) -> str:
    """A number or a short list of them in the other unit, as text. Anything else gives none."""
    if isinstance(value, list | tuple) and 0 < len(value) <= 3:
        parts = [_converted(part, given, wanted) if isinstance(part, Real) else "" for part in value]
        return f"[{', '.join(parts)}]" if all(parts) else ""
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e300 < value < 1e300:  # type: ignore[operator]
        return ""
    number = float(value) * given.size / wanted.size
    return f"{number:.10g}" if math.isfinite(number) else ""


def _either(keys: list[str]) -> str:
    return listed(keys, "or")
