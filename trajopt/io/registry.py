"""Finding a problem's class by the name that a scenario gives: built in, defined by the user's code, or installed."""

import sys
import types
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from trajopt import problems
from trajopt.base.coercion import normalise_name
from trajopt.base.errors import InputError, suggest
from trajopt.mission.statement import Statement

ENTRY_POINTS = "trajopt.problems"  # the group under which an installed package lists its problems
_LOADED_PREFIX = "_loaded_"  # before the name of a loaded file's module, so that it hides no installed one


def is_user_class(cls: type) -> bool:
    return not cls.__module__.startswith("trajopt.")


def user_modules() -> set[str]:
    """The names of the modules that are the user's own code."""
    loaded = {name for name in sys.modules if name.startswith(_LOADED_PREFIX)}
    return loaded | {cls.__module__ for cls in _own_classes()}


def problem_names() -> list[str]:
    return list(dict.fromkeys([*problems.BUILT_IN, *(cls.name for cls in _own_classes()), *_installed()]))


def problem_class(name: str) -> type[Statement]:
    """The class that a scenario's `problem` names. A built-in one comes before the user's."""
    if class_name := problems.BUILT_IN.get(normalise_name(name)):
        return getattr(problems, class_name)
    if (own := own_class(name)) is None:
        advice = suggest(name, problem_names())
        raise InputError(f"unknown problem {name!r:.60}; {advice} (a class of your own needs --load)", "problem")
    return own


def own_class(name: str) -> type[Statement] | None:
    """The newest class of that name that the user's code has defined, or else an installed package's."""
    if defined := [cls for cls in _own_classes() if normalise_name(cls.name) == normalise_name(name)]:
        return defined[-1]
    for entry in _installed().values():
        if normalise_name(entry.name) == normalise_name(name):
            return _load_entry(entry)
    return None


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
    for cls in found:
        if normalise_name(cls.name) in problems.BUILT_IN:
            raise InputError(f"{cls.__name__} has the name of the built-in problem {cls.name}; rename it", "--load")


def _own_classes() -> list[type[Statement]]:
    return [cls for cls in _descendants(Statement) if is_user_class(cls)]


def _descendants(cls: type[Statement]) -> Iterator[type[Statement]]:
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)


def _installed() -> dict[str, Any]:
    """The entry points of installed packages' problems, by name."""
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINTS)}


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
