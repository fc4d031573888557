"""Package attributes that are imported on first use, so that a command pays only for what it runs."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any


def lazy_attributes(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Build a package's `__getattr__`. `modules` maps each name to its submodule, or to "" if it is a submodule."""

    def attribute(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if not modules[name]:
            return importlib.import_module(f"{package}.{name}")
        return getattr(importlib.import_module(f"{package}.{modules[name]}"), name)

    return attribute


def listing(names: Iterable[str]) -> Callable[[], list[str]]:
    """Build a module's `__dir__`, which lists its public names, imported yet or not, and no internal submodule."""
    return lambda: sorted(names)
