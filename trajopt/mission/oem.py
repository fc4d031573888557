"""Reading a CCSDS Orbit Ephemeris Message, as keyword text or as XML, and interpolating in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trajopt.astro.timescales import Dates, Scale
from trajopt.base.coercion import MAX_NUMBER
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.mission import ccsds
from trajopt.mission.ccsds import STATE, Entry, Metadata

_DEFAULT_DEGREE, _MAX_DEGREE = 7, 15  # a higher one is ill-conditioned
_COLUMNS = (7, 10)  # of a line of data, without and with the acceleration
SAME_TIME_S = 1e-6  # an epoch holds microseconds
_CUT_OFF_S = 1.0  # by which the states may stop short of their STOP_TIME
_MAX_STEP_RAD = 1.0  # of the orbit between two states, beyond which no polynomial follows it

_Row = tuple[Entry, list[float]]  # the epoch and the state


@dataclass(frozen=True, eq=False)
class Segment:
    """States between which the motion is smooth, as they are stated. Times count from the first state of the file."""

    metadata: Metadata
    dates: Dates
    t_s: Array
    states: Array
    useable_s: tuple[float, float]
    points: int  # through which a polynomial passes
    is_hermite: bool

    def rows(self, chosen: slice | NDArray[np.intp], body: str) -> Array:
        """Some of the states, in EME2000."""
        dates = Dates(self.dates.scale, self.dates.day[chosen], self.dates.fraction[chosen])
        return self.metadata.in_eme2000(dates, self.states[chosen], body)

    def at(self, t_s: float, body: str) -> Array:
        """The state in EME2000, by the interpolation that the file asks for."""
        from scipy.interpolate import KroghInterpolator

        if abs(self.t_s[nearest := int(np.abs(self.t_s - t_s).argmin())] - t_s) <= SAME_TIME_S:
            r, v = self.rows(slice(nearest, nearest + 1), body).reshape(2, 3)
            return np.append(r + v * (t_s - self.t_s[nearest]), v)
        after = int(np.searchsorted(self.t_s, t_s))
        step_s, (r, v) = self.t_s[after] - self.t_s[after - 1], self.rows(slice(after, after + 1), body).reshape(2, 3)
        if not np.linalg.norm(v) * step_s <= _MAX_STEP_RAD * np.linalg.norm(r):
            raise InputError(f"its states are {step_s:,.0f} s apart there, which is too far to interpolate")
        first = max(min(after - (self.points + 1) // 2, len(self.t_s) - self.points), 0)
        near = slice(first, first + self.points)
        x, states = (self.t_s[near] - t_s) / step_s, self.rows(near, body)
        if not self.is_hermite:
            return KroghInterpolator(x, states)(0.0)
        values = (states * np.repeat([1, step_s], 3)).reshape(-1, 3)
        r, slope = KroghInterpolator(np.repeat(x, 2), values).derivatives(0.0, 2)
        return np.append(r, slope / step_s)


@dataclass(frozen=True, eq=False)
class Oem:
    """The segments in the file's order. Their times are seconds of TT about the Earth, and else of TDB."""

    origin: Dates
    segments: tuple[Segment, ...]

    @property
    def span_s(self) -> tuple[float, float]:
        return min(one.useable_s[0] for one in self.segments), max(one.useable_s[1] for one in self.segments)

    def segment_at(self, t_s: float) -> Segment | None:
        """The last segment that covers a time, so that at a manoeuvre the state is the one after it."""
        covering = (one for one in reversed(self.segments) if one.useable_s[0] - SAME_TIME_S <= t_s)
        return next((one for one in covering if t_s <= one.useable_s[1] + SAME_TIME_S), None)

    def state(self, t_s: float, body: str) -> Array:
        """The position and the velocity in EME2000. Raises `InputError` where no segment covers the time."""
        if (segment := self.segment_at(t_s)) is None:
            wanted, first, last = self.origin.after([t_s, *self.span_s]).to("UTC").iso(3)
            gap = ", with a gap there" if self.span_s[0] < t_s < self.span_s[1] else ""
            raise InputError(f"has no state at {wanted} UTC: it runs from {first} to {last}{gap}")
        return segment.at(t_s, body)


def read_oem(path: Path) -> Oem:
    """Read an OEM file. Accelerations and covariances are passed over."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        raise InputError(f"there is no file {path}") from None
    return _read(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)
def _read(path: Path, *_stamp: int) -> Oem:
    """The stamp tells the cache when the file has changed, as each copy of a problem asks for it again."""
    entries, origin, segments = ccsds.read_entries(path, "OEM"), None, []
    split = _split_xml if entries[0].line is None else _split_lines
    names = {entry.value.upper() for entry in entries if entry.keyword == "OBJECT_ID"}
    if len(names) > 1:
        raise InputError(f"{path} holds {len(names)} objects, by their OBJECT_ID; keep the segments of one")
    for number, (keys, rows) in enumerate(split(entries), start=1):
        metadata = Metadata.of(keys, place := f"segment {number} of {path}")
        if not rows:
            raise InputError(f"{place} has no states")
        dates = ccsds.parse_times([epoch for epoch, _ in rows], metadata.time_system)
        scale: Scale = "TT" if metadata.centre == "earth" else "TDB"
        origin = origin or Dates(dates.scale, dates.day[0], dates.fraction[0]).to(scale)
        segments.append(_segment(metadata, keys, rows, dates, origin, place))
    if origin is None:
        raise InputError(f"{path} has no segment")
    return Oem(origin, tuple(segments))


def _segment(
    metadata: Metadata, keys: Sequence[Entry], rows: Sequence[_Row], dates: Dates, origin: Dates, place: str
) -> Segment:
    t_s, states = dates.since(origin), np.array([state for _, state in rows])
    is_new = np.append(True, (np.diff(t_s) != 0) | np.diff(states, axis=0).any(axis=1))  # some tools repeat a line
    for at in np.flatnonzero((np.diff(t_s) < SAME_TIME_S / 10) & is_new[1:])[:1]:
        with ccsds.errors_at(rows[at + 1][0]):
            raise InputError("should be later than the one before; a manoeuvre needs a new segment")
    stop = ccsds.optional(keys, "STOP_TIME", place)
    if stop and len(t_s) > 1 and ccsds.parse_time(stop, metadata.time_system).since(origin) > t_s[-1] + _CUT_OFF_S:
        is_new[-1] = False  # the file may have been cut off within this line
    t_s, states, dates = t_s[is_new], states[is_new], Dates(dates.scale, dates.day[is_new], dates.fraction[is_new])
    stated = (ccsds.optional(keys, f"USEABLE_{end}_TIME", place) for end in ("START", "STOP"))
    limits = [float(ccsds.parse_time(end, metadata.time_system).since(origin)) if end else np.nan for end in stated]
    useable_s = float(np.fmax(limits[0], t_s[0])), float(np.fmin(limits[1], t_s[-1]))
    if useable_s[0] > useable_s[1]:
        raise InputError(f"{place} has no state between its USEABLE_START_TIME and its USEABLE_STOP_TIME")
    method, degree = (ccsds.optional(keys, key, place) for key in ("INTERPOLATION", "INTERPOLATION_DEGREE"))
    order = int(np.clip(ccsds.parse_number(degree), 1, _MAX_DEGREE)) if degree else _DEFAULT_DEGREE
    # A line between two states leaves the orbit, so what asks for one gets the cubic that has their velocities too.
    is_hermite = order == 1 or min(len(t_s), order + 1) < 4 or bool(method and method.value.upper() == "HERMITE")
    points = max((order + 2) // 2, 2) if is_hermite else order + 1
    return Segment(metadata, dates, t_s, states, useable_s, points, is_hermite)


def _split_lines(entries: Sequence[Entry]) -> Iterator[tuple[list[Entry], list[_Row]]]:
    """The metadata and the rows of each segment of the keyword form."""
    keys: list[Entry] = []
    rows: list[_Row] = []
    block = "header"
    follows = {"META_START": ("header", "data"), "META_STOP": ("metadata",)}
    follows |= {"COVARIANCE_START": ("data",), "COVARIANCE_STOP": ("covariance",)}
    for entry in entries:
        if not entry.keyword and (mark := entry.value.upper()) in follows:
            if block not in follows[mark]:
                raise InputError(f"on line {entry.line} of the message, {mark} cannot come within the {block}")
            if mark == "META_START" and block == "data":
                yield keys, rows
                keys, rows = [], []
            block = {"META_START": "metadata", "COVARIANCE_START": "covariance"}.get(mark, "data")
        elif block == "metadata":
            keys.append(entry)
        elif block == "data":
            rows.append(_row(entry))
    if block in ("metadata", "covariance"):
        raise InputError(f"the message is cut off within its {block}")
    if block == "data":
        yield keys, rows


def _row(entry: Entry) -> _Row:
    if entry.keyword or len(words := entry.value.split()) not in _COLUMNS:
        raise InputError(f"line {entry.line} of the message should have a time and then six or nine numbers")
    try:
        state = [float(word) for word in words[1:7]]
    except ValueError:
        state = [np.nan]
    if not all(abs(number) <= MAX_NUMBER for number in state):  # the slower reader says what is wrong
        state = [ccsds.parse_number(Entry(key, word, entry.line)) for key, word in zip(STATE, words[1:], strict=False)]
    return Entry("the time", words[0], entry.line), state


def _split_xml(entries: Sequence[Entry]) -> Iterator[tuple[list[Entry], list[_Row]]]:
    segments: list[list[list[Entry]]] = []  # each has its metadata, and then the entries of each state
    group: list[Entry] = []
    for entry in entries:
        if entry.keyword in ("METADATA", "STATEVECTOR", "COVARIANCEMATRIX"):
            group = []
            if entry.keyword == "METADATA":
                segments.append([])
            if entry.keyword != "COVARIANCEMATRIX" and segments:
                segments[-1].append(group)
        group.append(entry)
    for keys, *vectors in segments:
        parts = ([ccsds.only(vector, key, "each stateVector") for key in ("EPOCH", *STATE)] for vector in vectors)
        yield keys, [(epoch, list(map(ccsds.parse_component, state))) for epoch, *state in parts]
