"""The errors that a request can end in, and the advice that follows an unknown word."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

MAX_WORD_LENGTH = 60  # characters of an unknown word that are compared and shown
_MIN_LIKENESS = 0.8  # difflib's ratio from which a word is a misspelling; Mimas and Mars have 0.67


class InputError(ValueError):
    """The request is malformed, or outside what the method takes.

    Args:
        reason: what is wrong, worded to follow the key, as "should be positive".
        key: the dotted scenario key at fault, as `initial.e`, if there is one.
    """

    def __init__(self, reason: str, key: str = "") -> None:
        super().__init__(f"{key}: {reason}" if key else reason)
        self.reason = reason
        self.key = key

    def within(self, table: str) -> InputError:
        """The same error, with the name of the enclosing table put before its key."""
        return InputError(self.reason, ".".join(part for part in (table, self.key) if part))


@contextmanager
def errors_within(table: str) -> Iterator[None]:
    """Put the table's name before the key of any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        raise error.within(table) from None


class NoSolution(RuntimeError):
    """No trajectory was found, or the one that was found failed validation.

    Args:
        reason: the message.
        solution: the `Solution` that failed validation, if the solve got that far.
    """

    def __init__(self, reason: str, solution: Any = None) -> None:
        super().__init__(reason)
        self.solution = solution


class SameNameWarning(UserWarning):
    """Several classes answer to the name of a problem."""


class OutOfTime(Exception):
    """The solve ran past `options.max_wall_time_s`.

    It is no `NoSolution`, so it passes through every search that skips failed attempts. `progress.monitor_solve`
    turns it into one where the solve began.
    """


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the one that it misspells or begins, or else all of them.

    A key, which may have a unit, takes `hints.suggest_key`.
    """
    names, written = list(valid), word[:MAX_WORD_LENGTH].lower()

    def is_meant(name: str) -> bool:
        one_letter = len(name) == len(written) > 2 and sum(a != b for a, b in zip(name, written, strict=True)) == 1
        return one_letter or (len(written) > 2 and name.startswith(written)) or is_misspelling(written, name)

    near = [name for name in names if is_meant(name.lower())]
    return f"did you mean {' or '.join(near)}?" if near else f"choose from {', '.join(names)}"


def is_misspelling(written: str, word: str) -> bool:
    """Whether the two differ only by a slip of the hand, such as a doubled letter or two that changed places."""
    from difflib import SequenceMatcher

    is_doubled = [letter for letter, _ in groupby(written)] == [letter for letter, _ in groupby(word)]
    is_swapped = any(written[:n] + written[n : n + 2][::-1] + written[n + 2 :] == word for n in range(len(written)))
    is_alike = len(word) > 3 and SequenceMatcher(None, written, word).ratio() >= _MIN_LIKENESS
    return is_doubled or is_swapped or is_alike
