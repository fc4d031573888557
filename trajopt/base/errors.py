"""The errors that a request can end in, and the advice that follows an unknown word."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

MAX_WORD_LENGTH = 60  # characters of an unknown word that are compared and shown

# What people write for keys whose names are too short for spelling alone to find them.
_SYNONYMS = {
    "inclination": "i_deg",
    "inc": "i_deg",
    "i": "i_deg",
    "eccentricity": "e",
    "ecc": "e",
    "semi_major_axis": "a_km",
    "sma": "a_km",
    "a": "a_km",
    "argument_of_periapsis": "argp_deg",
    "aop": "argp_deg",
    "node": "raan_deg",
    "nu": "true_anomaly_deg",
    "ta": "true_anomaly_deg",
    "ma": "mean_anomaly_deg",
    "m_deg": "mean_anomaly_deg",
    "ltan": "node_local_time_h",
    "ltan_h": "node_local_time_h",
    "mltan": "node_local_time_h",
    "sso": "sun_synchronous",
    "slot": "longitude_deg",
    "lon": "longitude_deg",
    "line1": "tle",
    "line2": "tle",
    "tle_file": "tle",
    "tle_line1": "tle",
    "perigee_altitude_km": "periapsis_altitude_km",
    "apogee_altitude_km": "apoapsis_altitude_km",
    "position": "r_km",
    "velocity": "v_km_s",
    "tof": "time_of_flight_s",
    "specific_impulse": "isp_s",
}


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


class OutOfTime(Exception):
    """The solve ran past `options.max_wall_time_s`.

    It is no `NoSolution`, so it passes through every search that skips failed attempts. `progress.monitor_solve`
    turns it into one where the solve began.
    """


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest valid one, or else all of them."""
    import difflib

    names = list(valid)
    spellings = {name.lower(): name for name in names}
    spellings |= {synonym: name for synonym, name in _SYNONYMS.items() if name in names}
    near = difflib.get_close_matches(word[:MAX_WORD_LENGTH].lower(), spellings, n=1, cutoff=0.55)
    return f"did you mean {spellings[near[0]]}?" if near else f"choose from {', '.join(names)}"
