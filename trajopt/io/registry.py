"""Finding a problem's class by the name that a scenario gives: built in, defined by the user's code, or installed."""

import sys
import types
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from trajopt import problems
from trajopt.base.coercion import normalise_name
from trajopt.base.errors import InputError, SameNameWarning, suggest
from trajopt.mission.statement import Statement

ENTRY_POINTS = "trajopt.problems"  # the group under which an installed package lists its problems
_LOADED_PREFIX = "_loaded_"  # before the name of a loaded file's module, so that it hides no installed one
_loaded_from: WeakKeyDictionary[type, Path] = WeakKeyDictionary()  # two loaded files may have one module's name


def is_user_class(cls: type) -> bool:
    return not cls.__module__.startswith("trajopt.")


def user_modules() -> set[str]:
    """The names of the modules that are the user's own code."""
    loaded = {name for name in sys.modules if name.startswith(_LOADED_PREFIX)}
    return loaded | {cls.__module__ for cls in _own_classes()}


def problem_names() -> list[str]:
    names = [*problems.BUILT_IN, *(cls.name for cls in _own_classes()), *(entry.name for entry in _installed())]
    return list(dict.fromkeys(names))


def problem_class(name: str) -> type[Statement]:
    """The class that a scenario's `problem` names. A built-in one comes before the user's."""
    if class_name := problems.BUILT_IN.get(normalise_name(name)):
        _warn_of_others(name, "the built-in one", [_origin(cls) for cls in _defined(name)])
        return getattr(problems, class_name)
    if (own := own_class(name)) is None:
        advice = suggest(name, problem_names())
        raise InputError(f"unknown problem {name!r:.60}; {advice} (a class of your own needs --load)", "problem")
    return own


def own_class(name: str) -> type[Statement] | None:
    """The newest class of that name that the user's code has defined, or else an installed package's."""
    entries = [entry for entry in _installed() if normalise_name(entry.name) == normalise_name(name)]
    if not ((defined := _defined(name)) or entries):
        return None
    chosen = defined[-1] if defined else _load_entry(entries[-1])
    imported = [chosen, *defined]
    others = [
        f"{entry.attr} in the installed {entry.module}"
        for entry in entries
        if not any(getattr(sys.modules.get(entry.module), entry.attr or "", None) is cls for cls in imported)
    ]
    _warn_of_others(name, _origin(chosen), [*map(_origin, defined), *others])
    return chosen


def purpose(cls: type[Statement]) -> str:
    """The first paragraph of the class's own docstring, on one line."""
    return " ".join((cls.__doc__ or "").strip().split("\n\n")[0].split())


def load_file(path: str | PathLike[str]) -> None:
    """Run a Python file as a module, so that scenarios can name its problems. It may import the files beside it."""
    file = Path(path).resolve()
    name = f"{_LOADED_PREFIX}{file.stem.replace('.', '_')}"
    if getattr(sys.modules.get(name), "__file__", None) == str(file):
        return
    try:
        source = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", "--load") from None
    try:
        code = compile(source, str(file), "exec")
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}", "--load") from None
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(file)
    sys.path.append(str(file.parent))
    exec(code, vars(module))
    found = [cls for cls in _own_classes() if any(cls is value for value in vars(module).values())]
    if not found:
        raise InputError(f"{path} defines no subclass of trajopt.Problem or trajopt.Mission", "--load")
    _loaded_from.update({cls: file for cls in found if cls.__module__ == name})
    for cls in found:
        if normalise_name(cls.name) in problems.BUILT_IN:
            raise InputError(f"{_origin(cls)} has the name of the built-in problem {cls.name}; rename it", "--load")


def _defined(name: str) -> list[type[Statement]]:
    return [cls for cls in _own_classes() if normalise_name(cls.name) == normalise_name(name)]


def _origin(cls: type) -> str:
    """A class and its file. One that is defined again in its place, as in a notebook, has the same origin."""
    file = _loaded_from.get(cls) or getattr(sys.modules.get(cls.__module__), "__file__", None)
    return f"{cls.__qualname__} in {Path(file).resolve() if file else cls.__module__}"


def _warn_of_others(name: str, chosen: str, origins: list[str]) -> None:
    if others := [origin for origin in dict.fromkeys(origins) if origin != chosen]:
        advice = "Rename a class, or give it a `name` of its own"
        message = f"the problem {name} is taken to be {chosen}, and not {' or '.join(others)}. {advice}"
        warnings.warn(message, SameNameWarning, stacklevel=3)


def _own_classes() -> list[type[Statement]]:
    return [cls for cls in _descendants(Statement) if is_user_class(cls)]


def _descendants(cls: type[Statement]) -> Iterator[type[Statement]]:
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)


def _installed() -> list[Any]:
    """The entry points of installed packages' problems."""
    from importlib.metadata import entry_points

    return list(entry_points(group=ENTRY_POINTS))


def _load_entry(entry: Any) -> type[Statement]:
    try:
        cls = entry.load()
    except Exception as error:
        raise InputError(f"the installed {entry.value} cannot be imported: {error}", "problem") from error
    if not (isinstance(cls, type) and issubclass(cls, Statement)):
        raise InputError(
            f"the installed {entry.value} is not a subclass of trajopt.Problem or trajopt.Mission", "problem"
        )
    if normalise_name(cls.name) != normalise_name(entry.name):
        raise InputError(f"the entry point {entry.name} has to be named as its class is: {cls.name}", "problem")
    return cls
