"""Taking Astropy's quantities and times as plain numbers and dates.

Astropy is never imported here: a program that holds one of its values has imported it already.
"""

import sys
import warnings
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from trajopt.base.errors import InputError
from trajopt.base.unit_names import NO_UNIT, split_unit

# The units that a name may ask for, as Astropy spells them. The others end names for other reasons, as in `t_min`.
_SPELLINGS = {word: word for word in ("mm", "cm", "m", "km", "kg", "s", "h", "rad", "deg", "mN", "N", "kN", "W", "kW")}
_SPELLINGS |= {"au": "AU", "days": "d", "day": "d", "years": "yr", "yr": "yr"}


def without_units(value: Any, key: str, like: str | None = None) -> Any:
    """The value with each quantity in it as numbers in the unit of its key, and each time as a UTC `datetime`.

    Args:
        value: anything. Lists and dictionaries are searched, and a dictionary's own keys give its units.
        key: the name that gives the unit, and that an `InputError` has.
        like: a name to take the unit from in place of the key. An empty one allows no unit.
    """
    if "astropy.units" not in sys.modules:
        return value
    name = key if like is None else like
    if type(value) in (list, tuple):
        return type(value)(without_units(item, key, name) for item in value)
    if isinstance(value, Mapping):
        return {inner: _entry(item, str(inner), key, name) for inner, item in value.items()}
    if is_time(value):
        if _astropy_unit(name):
            raise InputError(
                "should be a number, and not a date; subtract the epoch from a Time to get a duration", key
            )
        return as_datetime(value, key)
    if _is(value, "astropy.table", "Column") and value.unit is not None:
        value = value.quantity
    if _is(value, "astropy.time", "TimeDelta"):
        value = value.to("s")
    return _numbers(value, key, _astropy_unit(name)) if _is(value, "astropy.units", "Quantity") else value


def is_time(value: object) -> bool:
    return _is(value, "astropy.time", "Time")


def as_datetime(time: Any, key: str = "") -> datetime | list[Any]:
    """An Astropy `Time` of any scale in UTC, or an array of them as a list."""
    if not time.isscalar:
        return [as_datetime(one, key) for one in time]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*dubious year")  # no leap second is assumed beyond those announced
            return time.utc.to_datetime(timezone=UTC)
    except Exception as error:  # Astropy has several classes for a local time, a leap second and a year out of range
        reason = "lies within a leap second" if "leap second" in str(error) else f"is no date in UTC ({error!s:.100})"
        raise InputError(reason, key) from None


def _is(value: object, module: str, cls: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), cls, ()))


def _entry(value: Any, inner: str, key: str, name: str) -> Any:
    return without_units(value, f"{key}.{inner}" if key else inner, inner if _astropy_unit(inner) else name)


def _astropy_unit(name: str) -> str:
    unit = split_unit(name.rpartition(".")[2])[1]
    if unit == NO_UNIT or any(word not in _SPELLINGS for word, _ in unit.factors):
        return ""
    return " ".join(f"{_SPELLINGS[word]}{power}" for word, power in unit.factors)


def _numbers(quantity: Any, key: str, unit: str) -> Any:
    units = sys.modules["astropy.units"]
    try:
        numbers = quantity.to_value(unit)
    except units.UnitsError:
        given = f"one in {quantity.unit}" if str(quantity.unit) else "one without a unit"
        if unit:
            raise InputError(f"should be a quantity that converts to {units.Unit(unit)}, not {given}", key) from None
        raise InputError(f"has no unit to convert to, so it takes plain numbers and not {given}", key) from None
    if getattr(numbers, "mask", None) is not None and numbers.mask.any():
        raise InputError("has a masked value", key)
    return numbers if getattr(numbers, "ndim", 0) else float(numbers)
