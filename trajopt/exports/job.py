"""What the writer of every format needs: the trajectory's dates and axes, safe names, and notes for the user."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from trajopt.astro.frames import describe_axes
from trajopt.base.epochs import DEFAULT_EPOCH, MONTH_ABBREVIATIONS
from trajopt.base.errors import InputError
from trajopt.base.files import atomic_write
from trajopt.base.maths import Array
from trajopt.exports.settings import Settings
from trajopt.mission.problem import Problem
from trajopt.models.bodies import frame_axes
from trajopt.models.force_model import ForceModel
from trajopt.models.forces import ZonalHarmonics
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.result import Result

if TYPE_CHECKING:
    from trajopt.astro.timescales import Dates

_MAX_NAME_LENGTH = 40  # SPICE's limit for a segment's name
_COMMENT_WIDTH = 100


@dataclass(eq=False)
class Job:
    """One export in progress."""

    solution: Result
    settings: Settings
    path: Path  # where the file will be once it is whole
    files: ExitStack  # moves every file into place when the export succeeds
    notes: list[str] = field(default_factory=list)
    axes: Array = field(default_factory=lambda: np.eye(3))  # of the file, as columns in EME2000

    @property
    def problem(self) -> Problem:
        return self.solution.problem

    @property
    def trajectory(self) -> Trajectory:
        return self.solution.trajectory

    @property
    def added_forces(self) -> list[str]:
        """The scenario keys of the perturbations other than zonal harmonics."""
        return [force.key for force in self.problem.force_model.perturbations if not isinstance(force, ZonalHarmonics)]

    def note(self, sentence: str) -> None:
        """Add a sentence that is returned to the user and written in the file's comments."""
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
        """The date of time 0, in the time scale whose seconds the trajectory counts."""
        from trajopt.astro.timescales import epoch_dates  # it loads ERFA, which a CSV does not need

        if self.problem.epoch is None:
            self.note(f"The scenario has no epoch, so time 0 is taken as {DEFAULT_EPOCH:%Y-%m-%dT%H:%M:%S} UTC.")
        return epoch_dates(self.problem.epoch or DEFAULT_EPOCH, self.problem.body.name)

    def equatorial(self, vectors: Array) -> Array:
        """Rotate vectors, one to a row, from the scenario's frame to EME2000, or to any other `axes` of the file."""
        axes = frame_axes(self.problem.body, self.problem.force_model.frame, self.problem.epoch)
        return vectors @ (self.axes.T @ axes).T + 0.0  # no negative zeros

    def equatorial_state(self, r_km: Array, v_km_s: Array) -> Array:
        """One position and velocity in the axes of `equatorial`, as six numbers."""
        return np.concatenate([self.equatorial(r_km), self.equatorial(v_km_s)])

    def comments(self) -> list[str]:
        """Lines of plain ASCII that say what the file holds. They end with the notes, so ask for them last."""
        solution, trajectory = self.solution, self.trajectory
        (start,) = self.start.to("UTC").iso(6)
        sentences = [
            f"{self.name}: {solution.problem.name} by {solution.method}, from trajopt; {solution.validation}.",
            f"Time 0 is {start} UTC. The flight takes {trajectory.duration_s:.12g} s of {self.start.scale}, "
            f"and {trajectory.final.delta_v_km_s:.9g} km/s.",
            *_describe_forces(self.problem.force_model),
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


def _describe_forces(model: ForceModel) -> Iterator[str]:
    """Yield sentences on the gravity field with its constants, on every other part of the model, and on its frame."""
    gravity = f"Gravity: {model.body.name}, GM = {model.body.mu_km3_s2!r} km**3/s**2"
    if zonals := ", ".join(f"J{degree} = {value!r}" for degree, value in enumerate(model.zonals, start=2)):
        axis = "the true pole of time 0" if model.frame == "body" else "the z axis"
        gravity += f", and about {axis} {zonals} at a radius of {model.body.radius_km!r} km"
    yield f"{gravity}."
    if others := sorted(model.keys - {ZonalHarmonics.key}):
        yield f"The design also models the scenario's {', '.join(others)}."
    if model.frame == "ecliptic":
        yield "The scenario's ecliptic axes are turned to equatorial ones."
    if model.frame == "body":
        yield f"The scenario's axes, {describe_axes('body', model.body.name)}, are turned to EME2000."


def safe_text(text: str) -> str:
    """Reduce text to letters, digits and a few marks that mean nothing in any format. Accents are dropped."""
    letters = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return re.sub(r"[^A-Za-z0-9 ._+()/-]+|\.{2,}", "_", " ".join(letters.split()))[:_MAX_NAME_LENGTH].strip()


def gregorian(iso: str) -> str:
    """An ISO date as STK and GMAT write it: 31 Jan 2026 12:00:00.000."""
    return f"{iso[8:10]} {MONTH_ABBREVIATIONS[int(iso[5:7]) - 1]} {iso[:4]} {iso[11:]}"
