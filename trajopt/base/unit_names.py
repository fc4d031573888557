"""Reading the unit from the end of a name, as km³/s² from `mu_km3_s2`."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from trajopt.base.units import AU_KM, DAY_S, G0_KM_S2, HOUR_S, YEAR_S

Dimension = tuple[int, ...]  # the powers of length, mass, time and angle

_LENGTH, _MASS, _TIME, _ANGLE = (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)
_SPEED, _FORCE, _POWER, _RATIO = (1, 0, -1, 0), (1, 1, -2, 0), (2, 1, -3, 0), (0, 0, 0, 0)
_FOOT_M, _POUND_KG, _G0_M_S2, _DEGREE = 0.3048, 0.45359237, 1e3 * G0_KM_S2, math.pi / 180

# For each dimension, the size in SI of the units that it has, each under all its spellings.
_SIZES: dict[Dimension, dict[str, float]] = {
    _LENGTH: {"mm": 1e-3, "cm": 1e-2, "m meters metres": 1.0, "km kilometers kilometres": 1e3, "Mm": 1e6}
    | {"au": 1e3 * AU_KM, "ft feet": _FOOT_M, "mi miles": 5280 * _FOOT_M, "nmi": 1852.0},
    _MASS: {"g": 1e-3, "kg": 1.0, "t tonnes": 1e3, "lb lbs lbm": _POUND_KG},
    _TIME: {"s sec seconds": 1.0, "min minutes": 60.0, "h hr hrs hours": HOUR_S, "days day d": DAY_S}
    | {"weeks": 7 * DAY_S, "years yr": YEAR_S},
    _ANGLE: {"rad radians": 1.0, "mrad": 1e-3, "deg degrees": _DEGREE, "arcmin": _DEGREE / 60}
    | {"arcsec": _DEGREE / 3600},
    _SPEED: {"mps": 1.0, "kms kmps": 1e3, "fps": _FOOT_M},
    _FORCE: {"uN µN μN": 1e-6, "mN": 1e-3, "N newtons": 1.0, "kN": 1e3, "MN": 1e6}
    | {"lbf": _POUND_KG * _G0_M_S2, "kgf": _G0_M_S2},
    _POWER: {"mW": 1e-3, "W watts": 1.0, "kW": 1e3, "MW": 1e6},
    _RATIO: {"percent pct": 1e-2},
}
_SIMPLE = {
    word: (size, dimension)
    for dimension, sizes in _SIZES.items()
    for words, size in sizes.items()
    for word in words.split()
}


class Unit(NamedTuple):
    """A product of simple units, each with its power. `size` is in SI, and NaN where the letter case leaves it open."""

    factors: tuple[tuple[str, int], ...]
    size: float
    dimension: Dimension

    def __str__(self) -> str:
        above = [f"{word}{power}".removesuffix("1") for word, power in self.factors if power > 0]
        below = [f"{word}{-power}".removesuffix("1") for word, power in self.factors if power < 0]
        return "/".join([*(above or ["1"]), *below])


NO_UNIT = Unit((), 1.0, _RATIO)


@lru_cache(maxsize=1024)
def split_unit(name: str) -> tuple[str, Unit]:
    """The stem of a name, and the unit that ends it or else `NO_UNIT`. A stem is never empty, so `min_days` is days."""
    words = re.split(r"[-_ ]+", name.strip())
    for first in range(max(len(words) - 3, 1), len(words)):
        if unit := _unit_of(words[first:]):
            return "_".join(words[:first]), unit
    return "_".join(words), NO_UNIT


def read_unit(text: str) -> Unit | None:
    """A unit as people write it after a number, such as km/s², if it is known."""
    spelt = text.strip().translate(str.maketrans({"²": "2", "³": "3", "^": "", "°": "deg", "%": "percent"}))
    return _unit_of(re.split(r"\s*/\s*", spelt))


def _unit_of(words: list[str]) -> Unit | None:
    """The first word over each of the others. A time is over nothing, so `target_h_km` is in km."""
    factors, size = [], 1.0
    dimension: Dimension = _RATIO
    for place, word in enumerate(words):
        if word == "per":
            continue
        if not (parts := re.fullmatch(r"(\D+)([23]?)", word)) or not (spellings := _spellings(parts[1])):
            return None
        simple, own = _SIMPLE[spellings[0]]
        if own == _TIME and place == 0 and len(words) > 1:
            return None
        power = int(parts[2] or 1) * (-1 if place else 1)
        factors.append((parts[1] if spellings[1:] else spellings[0], power))
        size *= math.nan if spellings[1:] else simple**power
        dimension = tuple(total + power * part for total, part in zip(dimension, own, strict=True))
    return Unit(tuple(factors), size, dimension) if factors else None


def _spellings(word: str) -> list[str]:
    """The units that a word may be. Keys are read in any letter case, and `mn` may be mN or MN."""
    return [word] if word in _SIMPLE else [known for known in _SIMPLE if known.lower() == word.lower()]
