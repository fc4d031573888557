"""How a command ends when it cannot finish: one message and an exit code, never a traceback."""

import io
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from trajopt.base.errors import InputError, NoSolution, SameNameWarning
from trajopt.cli.display import printable

BAD_INPUT, NO_SOLUTION, INTERRUPTED = 2, 3, 130
_MAX_DETAIL_LENGTH = 300  # CasADi's errors run to pages


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """End the process with one message and an exit code if the block raises. TRAJOPT_DEBUG=1 keeps the traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console's code page may have no Δ
    usual = warnings.formatwarning

    def plainly(message: Any, category: Any, *place: Any, **named: Any) -> str:
        is_ours = category is SameNameWarning
        return printable(f"trajopt: {message}\n") if is_ours else usual(message, category, *place, **named)

    try:
        try:
            warnings.formatwarning = plainly
            yield
        finally:
            warnings.formatwarning = usual
            print(end="", flush=True)  # a full disk shows itself here
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        if os.environ.get("TRAJOPT_DEBUG"):
            raise
        message, code = _explain(error)
        if not isinstance(error, BrokenPipeError):
            print(printable(f"trajopt: {message}"), file=sys.stderr)
        if isinstance(error, OSError):  # what could not be written would fail again at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(code)


def _explain(error: Exception) -> tuple[str, int]:
    """The message and the exit code for an error. An error in the user's own code counts as bad input."""
    if isinstance(error, InputError):
        return str(error), BAD_INPUT
    if isinstance(error, NoSolution):
        return str(error), NO_SOLUTION
    if isinstance(error, MemoryError):
        return "out of memory; try fewer revolutions or segments", NO_SOLUTION
    if _was_interrupted(error):
        return "interrupted", INTERRUPTED
    detail = f"{type(error).__name__}: {' '.join(str(error).split())[:_MAX_DETAIL_LENGTH]}"
    if place := _place_in_own_code(error):
        return f"{place}: {detail}", BAD_INPUT
    if isinstance(error, OSError):
        return str(error), BAD_INPUT
    if own := _own_problem(error):
        return f"what the class {own} returned cannot be used ({detail}); TRAJOPT_DEBUG=1 shows where", BAD_INPUT
    return f"internal error ({detail}); TRAJOPT_DEBUG=1 shows where", NO_SOLUTION


def _was_interrupted(error: BaseException | None) -> bool:
    """Whether Ctrl-C caused the error. CasADi, and extension modules being imported, wrap it in their own."""
    return error is not None and ("KeyboardInterrupt" in repr(error) or _was_interrupted(error.__context__))


def _place_in_own_code(error: Exception) -> str:
    """The innermost line that the error passed through in a loaded file, or in the module of a user's class."""
    from trajopt.io.registry import user_modules

    modules = user_modules()
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") in modules
    ]
    return places[-1] if places else ""


def _own_problem(error: Exception) -> str:
    """The name of the user's class that was being solved, if any. A hook's bad value fails only after it returns."""
    from trajopt.io.registry import is_user_class
    from trajopt.mission.problem import Problem

    problems = (frame.f_locals.get("problem") for frame, _ in traceback.walk_tb(error.__traceback__))
    classes = (type(problem) for problem in problems if isinstance(problem, Problem))
    return next((cls.__name__ for cls in classes if is_user_class(cls)), "")
