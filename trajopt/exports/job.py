"""One export as every format sees it: the flight's dates and axes, safe names, and notes for the user."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from trajopt.astro.frames import to_equatorial
from trajopt.base.errors import InputError
from trajopt.base.files import atomic_write
from trajopt.base.maths import Array
from trajopt.exports.settings import Settings
from trajopt.results.result import Result

if TYPE_CHECKING:
    from trajopt.astro.timescales import Dates

DEFAULT_EPOCH = datetime(2000, 1, 1, 12, tzinfo=UTC)

_MAX_NAME_LENGTH = 40  # SPICE's limit for a segment's name
_COMMENT_WIDTH = 100
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")  # in any locale


@dataclass(eq=False)
class Job:
    solution: Result
    settings: Settings
    path: Path  # where the file will be once it is whole
    files: ExitStack
    notes: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        """Tell the user, and the reader of the file."""
        self.notes.append(sentence)

    def companion_file(self, name: str) -> Path:
        """Where to write a second file, which also appears only if the whole export succeeds."""
        if name == self.path.name:
            raise InputError(f"cannot write {self.path}: a second file needs that name; end the output in .script")
        return self.files.enter_context(atomic_write(self.path.with_name(name)))

    @cached_property
    def name(self) -> str:
        return self._label("name", "SPACECRAFT")

    @cached_property
    def object_id(self) -> str:
        return self._label("object_id", "UNKNOWN")

    @cached_property
    def start(self) -> Dates:
        """Time 0, in the scale whose seconds the flight counts."""
        from trajopt.astro.timescales import departure

        problem = self.solution.problem
        if problem.epoch is None:
            self.note(f"The scenario has no epoch, so time 0 is taken as {DEFAULT_EPOCH:%Y-%m-%dT%H:%M:%S} UTC.")
        return departure(problem.epoch or DEFAULT_EPOCH, problem.body.name)

    def equatorial(self, vectors: Array) -> Array:
        """Rows of the scenario's frame, in EME2000 axes."""
        return vectors @ to_equatorial(self.solution.problem.force_model.frame).T + 0.0  # no negative zeros

    def comments(self) -> list[str]:
        """Lines of plain ASCII that say what the file holds. Ask for them last, as they end with the notes."""
        solution, body, trajectory = self.solution, self.solution.problem.body, self.solution.trajectory
        force_model, (start,) = solution.problem.force_model, self.start.to("UTC").iso(6)
        zonals = ", ".join(f"J{degree} = {value!r}" for degree, value in enumerate(force_model.zonals, start=2))
        sentences = [
            f"{self.name}: {solution.problem.name} by {solution.method}, from trajopt; {solution.validation}.",
            f"Time 0 is {start} UTC. The flight takes {trajectory.duration_s:.12g} s of {self.start.scale}, "
            f"and {trajectory.final.delta_v_km_s:.9g} km/s.",
            f"Gravity: {body.name}, GM = {body.mu_km3_s2!r} km**3/s**2"
            + (f", and about the z axis {zonals} at a radius of {body.radius_km!r} km." if zonals else "."),
            *(["The scenario's ecliptic axes are turned to equatorial ones."] * (force_model.frame == "ecliptic")),
            *self.notes,
        ]
        plain = (re.sub(r"[^ -~]|\.{3,}", "_", sentence) for sentence in sentences)  # dots continue a line in GMAT
        return [line for sentence in plain for line in textwrap.wrap(sentence, _COMMENT_WIDTH)]

    def _label(self, key: str, default: str) -> str:
        given: str | None = getattr(self.settings, key)
        if given is None:
            return default
        if (label := safe_text(given) or default) != given:
            self.note(f"The {key} is written as {label}, to keep to what every reader takes.")
        return label


def safe_text(text: str) -> str:
    """Letters, digits and a few marks that mean nothing in any of the formats. Accents are dropped."""
    letters = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return re.sub(r"[^A-Za-z0-9 ._+()/-]+|\.{2,}", "_", " ".join(letters.split()))[:_MAX_NAME_LENGTH].strip()


def gregorian(iso: str) -> str:
    """An ISO date as STK and GMAT write it: 31 Jan 2026 12:00:00.000."""
    return f"{iso[8:10]} {_MONTHS[int(iso[5:7]) - 1]} {iso[:4]} {iso[11:]}"
