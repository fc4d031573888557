"""Quantities as a person reads them, in units that suit their size. It needs no Matplotlib."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from trajopt.base.units import AU_KM, DAY_S, HOUR_S, YEAR_S

_UNITS = {  # by the end of a name, which is tried in this order
    "_km2_s2": "km²/s²",
    "_km3_s2": "km³/s²",
    "_km_s2": "km/s²",
    "_m2_s3": "m²/s³",
    "_deg_s": "deg/s",
    "_rad_s": "rad/s",
    "_km_s": "km/s",
    "_kg_s": "kg/s",
    "_per_kg": "per kg",
    "_per_s": "1/s",
    "_m_s2": "m/s²",
    "_m_s": "m/s",
    **{f"_{unit}": unit for unit in ("days", "deg", "rad", "km", "kg", "kW", "au", "s", "h", "N")},
}
# The units that may take the place of one, largest first: the name, the size, and the least number that is shown in it.
_MULTIPLES: dict[str, tuple[tuple[str, float, float], ...]] = {
    "s": (("years", YEAR_S, 3), ("days", DAY_S, 3), ("h", HOUR_S, 3), ("min", 60, 3), ("s", 1, 0)),
    "km": (("au", AU_KM, 0.1), ("km", 1, 1), ("m", 1e-3, 0)),
    "km/s": (("km/s", 1, 1), ("m/s", 1e-3, 1), ("mm/s", 1e-6, 0)),
    "m/s": (("km/s", 1e3, 1), ("m/s", 1, 1), ("mm/s", 1e-3, 0)),
    "km/s²": (("m/s²", 1e-3, 1), ("mm/s²", 1e-6, 0.01), ("µm/s²", 1e-9, 0)),
    "m/s²": (("m/s²", 1, 1), ("mm/s²", 1e-3, 0.01), ("µm/s²", 1e-6, 0)),
    "km²/s²": (("km²/s²", 1, 0.001), ("m²/s²", 1e-6, 0)),
    "kg": (("kg", 1, 1), ("g", 1e-3, 0)),
    "kg/s": (("kg/s", 1, 1), ("g/s", 1e-3, 1), ("mg/s", 1e-6, 0)),
    "N": (("N", 1, 1), ("mN", 1e-3, 0)),
    "deg": (("deg", 1, 0),),
}
_MAX_DECIMALS = 5  # in the smallest of those units, where further ones are the propagator's error
_NOISE = 1e-6  # a speed under this share of the greatest in its column is an optimiser's zero


class Scale(NamedTuple):
    """The unit in which a quantity is shown."""

    size: float  # in the unit in which the quantity is held
    unit: str


def name_and_unit(key: str) -> tuple[str, str]:
    """`spacecraft.thrust_N` is ("spacecraft thrust", "N")."""
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    words = key.removesuffix(ending).replace("delta_v", "Δv").replace("_", " ").replace(".", " ")
    return words, _UNITS.get(ending, "")


def scale_for(largest: float, unit: str) -> Scale:
    """The unit that suits values up to `largest`, which is given in `unit`."""
    if unit in _MULTIPLES and largest and math.isfinite(largest):
        return next(Scale(size, name) for name, size, least in _MULTIPLES[unit] if abs(largest) >= least * size)
    return Scale(1.0, unit)


def length_scale(largest_km: float) -> Scale:
    """The unit of an axis of lengths, whose numbers have to be short."""
    scale = scale_for(largest_km, "km")
    return Scale(1e3, "1000 km") if scale.unit == "km" and largest_km > 2e4 else scale


def quantity(values: float | Iterable[float], unit: str, digits: int = 5) -> str:
    """A number, or several that share a unit, as text: 7.003e-05 km/s is "70.03 mm/s"."""
    given = list(values) if isinstance(values, Iterable) else [values]
    scale = scale_for(max((abs(value) for value in given if math.isfinite(value)), default=0.0), unit)
    texts = [_number(value / scale.size, digits, unit in _MULTIPLES) for value in given]
    texts = [f"{text}°" for text in texts] if unit == "deg" else texts
    # A comma parts the numbers of a list, so it cannot group their digits too.
    text = texts[0] if len(texts) == 1 else ", ".join(text.replace(",", "") for text in texts)
    shown = unit if set(texts) == {"0"} else scale.unit
    return text if unit == "deg" else f"{text} {shown}".rstrip()


def is_numbers(value: object) -> bool:
    """Whether an entry of a summary is a number, or a list of them."""
    items = value if isinstance(value, list | tuple) and value else [value]
    return all(isinstance(item, int | float) and not isinstance(item, bool) for item in items)


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """A column for every key that any row has, each row's keys in their order. A missing value is `None`."""
    keys: list[str] = []
    for row in rows:
        place = len(keys)
        for key in reversed(list(row)):
            if key in keys:
                place = keys.index(key)
            else:
                keys.insert(place, key)
    columns = {key: [row.get(key) for row in rows] for key in keys}
    return {key: without_noise(values) if key.endswith("_km_s") else values for key, values in columns.items()}


def without_noise(speeds: Sequence[Any]) -> list[Any]:
    """The same values, with 0 for any that is negligible beside the greatest."""
    least = _NOISE * max((abs(v) for v in speeds if isinstance(v, float) and math.isfinite(v)), default=0.0)
    return [0.0 if isinstance(speed, float) and abs(speed) < least else speed for speed in speeds]


def _number(value: float, digits: int, is_fixed: bool) -> str:
    """`digits` significant digits, or all that lie before the point. If `is_fixed`, a small value has no exponent."""
    if not math.isfinite(value):
        return "–"
    if not value or abs(value) >= 1e15 or (abs(value) < 1 and not is_fixed):
        return f"{value + 0.0:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    decimals = min(decimals, _MAX_DECIMALS) if is_fixed else decimals
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text
