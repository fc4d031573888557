"""The base of every input table: frozen, typed, and with errors that name their key."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, Any, Self, get_origin

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from trajopt.base.coercion import MAX_NUMBER, FieldType, coerce, coerce_settings, field_type, normalise_name
from trajopt.base.errors import MAX_WORD_LENGTH, InputError
from trajopt.base.hints import key_advice, suggest_key
from trajopt.base.quantities import without_units


def _check_not_tiny(value: float) -> float:
    if value < 1 / MAX_NUMBER:
        raise ValueError(f"is too small: the limit for a positive number is {1 / MAX_NUMBER:g}")
    return value


Positive = Annotated[float, Field(gt=0), AfterValidator(_check_not_tiny)]
Vector = tuple[float, float, float]
Settings = Annotated[dict[str, Any], AfterValidator(coerce_settings)]  # for another program, which checks them

_IN_TOML_WORDS = {
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "tuple_type": "should be a list, as [1, 2, 3]",
    "float_type": "should be a number",
    "bool_type": "should be true or false",
    "bool_parsing": "should be true or false",
    "int_from_float": "should be a whole number",
}


class InputModel(BaseModel):
    """A table of a scenario. Its fields are the scenario's keys and the Python arguments alike."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        values = _match_keys(type(self), values)
        for key, value in values.items():
            try:
                values[key] = _coerce_field(type(self), key, value)
            except InputError as error:
                raise error.within(key) from None
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _to_input_error(error.errors()[0]) from None

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, checked like a new one.

        Args:
            changes: the new value of each field. `None` puts a field back to its default.
        """
        values = {key: getattr(self, key) for key in self.model_fields_set} | changes
        return type(self)(**{key: value for key, value in values.items() if value is not None})

    def __repr_name__(self) -> str:
        """A private class of ours shows as the public one that it extends."""
        cls = type(self)
        is_private = cls.__name__.startswith("_") and cls.__module__.startswith("trajopt.")
        return cls.__mro__[1].__name__ if is_private else cls.__name__

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        """The keys that were given, and every field that a user's class adds."""
        stated = self._stated()
        ours = next(
            cls for cls in type(self).__mro__ if cls.__module__.startswith("trajopt.") and issubclass(cls, InputModel)
        )
        for key, field in type(self).model_fields.items():
            if (key in stated or key not in ours.model_fields) and field.repr and getattr(self, key) is not None:
                yield key, getattr(self, key)

    def _repr_html_(self) -> str:
        from trajopt.base.html_tables import block, pairs_table

        return block(self._title(), [pairs_table(dict(_dotted("", self)))])

    def _title(self) -> str:
        return type(self).__name__

    def _stated(self) -> dict[str, Any]:
        """The keys that were given, with their values."""
        return {key: getattr(self, key) for key in type(self).model_fields if key in self.model_fields_set}

    @classmethod
    def _without_units(cls, key: str, value: Any) -> Any:
        """A field's value with any Astropy quantity in it converted. A field of another type keeps its own."""
        field = fields_of(cls)[key]
        if _table_within(cls, key) or not (field.is_numeric or dict in field.types):
            return value
        plain = without_units(value, "", key)
        return plain.tolist() if plain is not value and isinstance(plain, np.ndarray) else plain

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def _at_most_one(self, *keys: str) -> None:
        given = self._given(*keys)
        if len(given) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")


def _dotted(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each value within some tables, under the key that `--set` takes."""
    if isinstance(value, InputModel | Mapping):
        entries = list(value.__repr_args__() if isinstance(value, InputModel) else value.items())
    elif isinstance(value, tuple) and value and all(isinstance(row, InputModel) for row in value):
        entries = [(str(number), row) for number, row in enumerate(value, start=1)]
    else:
        yield key, value
        return
    for inner, item in entries:
        yield from _dotted(f"{key}.{inner}" if key else str(inner), item)


@cache
def fields_of(table: type[InputModel]) -> dict[str, FieldType]:
    return {key: field_type(field.annotation) for key, field in table.model_fields.items()}


def inner_table(table: type[InputModel], key: str) -> type[InputModel] | None:
    """The class of a field that is itself a table."""
    return None if get_origin(table.model_fields[key].annotation) is tuple else _table_within(table, key)


def listed_table(table: type[InputModel], key: str) -> type[InputModel] | None:
    """The class of each entry of a field that is a list of tables."""
    return _table_within(table, key) if get_origin(table.model_fields[key].annotation) is tuple else None


def _table_within(table: type[InputModel], key: str) -> type[InputModel] | None:
    kinds = fields_of(table)[key].types
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, InputModel)), None)


def _match_keys(
    table: type[InputModel], values: Mapping[str, Any], outer: type[InputModel] | None = None
) -> dict[str, Any]:
    """Rekey the values by their fields' own spelling, and refuse unknown or repeated keys."""
    known, found = table.model_fields, {}
    for key, value in values.items():
        matches = (name for name in known if normalise_name(name) == normalise_name(str(key)))
        field = key if key in known else next(matches, None)
        if field is None:
            raise InputError(_why_unknown(str(key)[:MAX_WORD_LENGTH], value, table, outer), str(key)[:MAX_WORD_LENGTH])
        if field in found:
            raise InputError("is given twice, in two spellings", field)
        found[field] = value
    return found


def _coerce_field(table: type[InputModel], key: str, value: Any) -> Any:
    if isinstance(value, Mapping) and (inner := inner_table(table, key)):
        return _match_keys(inner, value, table)
    return coerce(table._without_units(key, value), fields_of(table)[key], key)


def _why_unknown(key: str, value: Any, table: type[InputModel], outer: type[InputModel] | None) -> str:
    """The message for an unknown key. A known key under the wrong heading is the commonest slip in TOML."""
    top = outer or table
    if key in top.model_fields:
        return "unknown key here; it belongs at the top, before the first [table]"
    used = (name for name in top.model_fields if name not in getattr(top, "unused_keys", ()))
    places = {f"in [{name}]": inner for name in used if (inner := inner_table(top, name))}
    if homes := [place for place, inner in places.items() if key in inner.model_fields]:
        return f"unknown key here; it belongs {_joined(homes)}"
    if not key_advice(key, table.model_fields):
        advice = {
            place: key_advice(key, one.model_fields, value) for place, one in {"at the top": top, **places}.items()
        }
        if first := next(filter(None, advice.values()), ""):
            return f"unknown key here; {_joined([place for place in advice if advice[place] == first])}, {first}"
    return f"unknown key; {suggest_key(key, table.model_fields, value)}"


def _joined(places: list[str]) -> str:
    return " or ".join(places).replace(" or in ", " or ")


def _to_input_error(error: Mapping[str, Any]) -> InputError:
    """Reword one of pydantic's errors in the terms of a scenario file."""
    key = str(error["loc"][0]) if error["loc"] else ""
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.within(key)
    if cause is not None:
        return InputError(str(cause), key)
    if error["type"] == "missing":
        return InputError("is required" if len(error["loc"]) == 1 else "has too few numbers", key)
    if error["type"] == "too_long" and "max_length" in error["ctx"]:
        counts = error["ctx"]["max_length"], error["ctx"]["actual_length"]
        return InputError("should have {} numbers, not {}; is there a decimal comma?".format(*counts), key)
    wanted = _IN_TOML_WORDS.get(error["type"]) or error["msg"].removeprefix("Input ")
    return InputError(f"{wanted}, not {error['input']!r:.60}", key)
