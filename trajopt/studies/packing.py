"""Pickling a problem with the code of the user's classes, which a worker may have no way to import."""

import io
import pickle
import sys
import sysconfig
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from trajopt.base.errors import InputError
from trajopt.io.registry import is_user_class
from trajopt.mission.statement import Statement


def pack(problem: Statement) -> bytes:
    """Pickle a problem with cloudpickle. The user's modules go by value, and installed ones by name."""
    import cloudpickle

    fields = {name: getattr(problem, name) for name in type(problem).model_fields}
    uncached = type(problem).model_construct(problem.model_fields_set, **fields)
    modules = _own_modules(type(problem))

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if type(value) is type(unpack) and value.__module__ in modules:  # pickle names an lru_cache
                return _with_cache, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    added = modules.keys() - cloudpickle.list_registry_pickle_by_value()
    for name in added:
        cloudpickle.register_pickle_by_value(modules[name])
    try:
        Pickler(packed := io.BytesIO()).dump(uncached)
    except Exception as error:
        advice = "make open files, locks and CasADi symbols inside its methods, not beside the class"
        raise InputError(f"cannot be sent to a worker ({error!s:.200}); {advice}", "problem") from None
    finally:
        for name in added:
            cloudpickle.unregister_pickle_by_value(modules[name])
    return packed.getvalue()


@lru_cache(maxsize=1)
def unpack(packed: bytes) -> Statement:
    """Rebuild a problem in a worker, once for all the cases of a sweep."""
    problem: Statement = pickle.loads(packed)
    return problem


def own_classes(cls: type[Statement]) -> list[type]:
    """The user's problem classes among a class and its ancestors."""
    return [parent for parent in cls.__mro__ if issubclass(parent, Statement) and is_user_class(parent)]


def _with_cache(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _own_modules(cls: type[Statement]) -> dict[str, ModuleType]:
    """The modules that define the user's classes, and the others in their folders, unless they are installed."""
    # Only plain modules are asked for their file: asking a lazy one anything would load it.
    plain = {name: module for name, module in list(sys.modules.items()) if type(module) is ModuleType}
    files = {name: str(vars(module).get("__file__")) for name, module in plain.items() if module.__name__ == name}
    folder_of = {name: Path(file).parent for name, file in files.items() if file.endswith(".py")}
    defining = {parent.__module__ for parent in own_classes(cls)}
    installed = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    folders = {
        folder_of[name]
        for name in defining & folder_of.keys()
        if not any(map(folder_of[name].is_relative_to, installed))
    }
    names = {name for name, home in folder_of.items() if home in folders} | (defining & {"__main__"})
    return {name: sys.modules[name] for name in names}
