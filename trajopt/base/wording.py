"""The numbers in a message about a limit: enough digits to tell a value from its bound, and advice that is enough."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trajopt.base.units import DAY_S, HOUR_S

_MIN_DIGITS, _MAX_DIGITS = 4, 15
_MAX_ADVISED_TOLERANCE = 1e-2  # a design that misses by more goes elsewhere, and no tolerance should hide that


class Finding(NamedTuple):
    """What a design does wrong, and the change that would accept it, if there is one. Both are clauses."""

    fault: str
    remedy: str = ""


def figure(value: float, beside: float = math.inf) -> str:
    """The value, to two digits of its difference from another."""
    return f"{value + 0.0:.{_digits(value, beside)}g}"


def sufficient(value: float, bound: float) -> str:
    """A bound that the value meets, which is the value rounded away from the present bound."""
    if not (value and math.isfinite(value)):
        return figure(value)
    digits = _digits(value, bound)
    step = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
    return f"{(math.ceil if value > bound else math.floor)(value / step) * step:.{digits}g}"


def duration_text(seconds: float) -> str:
    if seconds < HOUR_S:
        return f"{figure(seconds)} s"
    return f"{figure(seconds / HOUR_S)} h" if seconds < 5 * DAY_S else f"{figure(seconds / DAY_S)} days"


def outside_bounds(name: str, values: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Finding:
    """The finding on whichever of the values lies furthest outside its bounds."""
    table = np.array([part.ravel() for part in np.broadcast_arrays(values, lower, upper)], float)
    if not np.isfinite(table[0]).all():
        return Finding(f"{name} is not a number")
    value, low, high = table[:, np.argmax(np.maximum(table[1] - table[0], table[0] - table[2]))].tolist()
    bound, words = (low, "at least ") if value < low else (high, "at most ")
    fault = f"{name} is {figure(value, bound)}, and has to be {'' if low == high else words}{bound:.10g}"
    return Finding(fault, "" if low == high else f"relax {name} to {sufficient(value, bound)}")


def tolerance_remedy(miss: float) -> str:
    """The tolerance that accepts a small miss."""
    if not 0 < miss <= _MAX_ADVISED_TOLERANCE:
        return ""
    step = 10.0 ** (math.floor(math.log10(miss)) - 1)
    return f"set tolerance = {(math.floor(miss / step) + 1) * step:.2g}"


def listed(parts: Iterable[str], conjunction: str = "and") -> str:
    """The parts that are not empty, each once, as "a, b and c"."""
    *first, last = list(dict.fromkeys(filter(None, parts))) or [""]
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def faults_text(findings: Iterable[Finding]) -> str:
    return "; ".join(dict.fromkeys(finding.fault for finding in findings))


def failure_text(findings: Sequence[tuple[Finding, float]], tolerance: float, figures: str) -> str:
    """The verdict on a flight, from each finding with its relative size. A tolerance serves those with no remedy."""
    rest = [size for finding, size in findings if not finding.remedy]
    remedies = [finding.remedy for finding, _ in findings if finding.remedy]
    remedies += [tolerance_remedy(max(rest))] if rest else []
    faults = faults_text(finding for finding, _ in findings)
    sentences = [f"flown, the design misses its target or a limit (tolerance {tolerance:g}): {faults}", figures]
    return ". ".join([*sentences, f"To let it pass, {listed(remedies)}"] if all(remedies) else sentences)


def _digits(value: float, beside: float) -> int:
    """The significant digits that show all of a value before the point, and tell it from the one `beside` it."""
    gap = abs(value - beside)
    if not (value and math.isfinite(value)):
        return _MIN_DIGITS
    whole = math.floor(math.log10(abs(value))) + 1
    telling = whole + 1 - math.floor(math.log10(gap)) if 0 < gap < math.inf else 0
    return min(max(_MIN_DIGITS, telling, whole if whole < 10 else 0), _MAX_DIGITS)
