"""What a `Problem` and a `Mission` share: a scenario can name and fill either, and `solve` takes both."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from trajopt.base.errors import InputError, suggest
from trajopt.base.schema import InputModel


class Statement(InputModel):
    """A class whose fields are a scenario's keys. Every subclass has `method`, `options` and `tolerance`."""

    name: ClassVar[str]  # in a scenario; by default the class's name, as two-burn for TwoBurn
    # Each method and the module that holds it, default first. `trajopt.mission.method` says what the module provides.
    methods: ClassVar[Mapping[str, str]]

    if TYPE_CHECKING:
        method: str | None = None
        options: dict[str, Any] = {}
        tolerance: float = 0.0

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()

    @property
    def _method_name(self) -> str:
        """The method that is asked for, or else the default."""
        return self.method or next(iter(self.methods))

    def _title(self) -> str:
        return self.name

    def _check_method(self) -> None:
        if self.method is not None and self.method not in self.methods:
            advice = suggest(self.method, self.methods)
            raise InputError(f"{self.name} has no method {self.method!r:.40}; {advice}", "method")
