"""Writing a propagated trajectory for other tools.

A format is a line in `FORMATS`, and a module here with its `SETTINGS` and a `write(job, path)`. The ephemerides (`oem`,
`spk`, `stk`) write the states that `ephemeris` samples. The formats that another tool propagates (`opm`, `gmat`) write
the burns that `manoeuvres` fits. `missions` turns a mission of several phases into what they take.
"""

import importlib
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from trajopt.base.errors import InputError, suggest
from trajopt.base.files import atomic_write
from trajopt.exports.job import Job
from trajopt.exports.settings import Settings
from trajopt.models.bodies import has_pole
from trajopt.results.result import Result

FORMATS = {  # each with its file endings
    "csv": (".csv",),
    "oem": (".oem",),
    "opm": (".opm",),
    "spk": (".bsp", ".spk"),
    "stk": (".e",),
    "gmat": (".script", ".gmat"),
}
_NOT_LABELLED_EME2000 = ("csv", "gmat")  # these can state axes of their own


def export(solution: Any, path: str | PathLike[str], format: str | None = None, **settings: Any) -> list[str]:
    """Write the file whole or not at all, and return what the user should know about it."""
    format = _format(Path(path), format)
    module = importlib.import_module(f"trajopt.exports.{format}")
    chosen = Settings(**{key: value for key, value in settings.items() if value is not None})
    if unused := sorted(chosen.model_fields_set - {*module.SETTINGS, "for_tool", "phase"}):
        raise InputError(f"is not used by the format {format}; remove it", unused[0])
    notes: list[str] = []
    if not isinstance(solution, Result):
        from trajopt.exports import missions

        phases = missions.chosen_phases(solution, chosen.phase)
        if format == "csv":
            with atomic_write(path) as scratch:
                missions.write_table(phases, scratch)
            return [] if solution.validation.passed else [f"This design failed its validation: {solution.validation}."]
        solution, notes = missions.as_orbital_result(solution, phases, chosen.phase is None)
    elif chosen.phase is not None:
        raise InputError("is for a mission of several phases; remove it", "phase")
    with ExitStack() as files:
        scratch = files.enter_context(atomic_write(path))
        job = Job(solution, chosen, Path(path), files, notes)
        if not solution.validation.passed:
            job.note(f"This design failed its validation: {solution.validation}.")
        job.notes += solution.problem._export_notes
        force_model = solution.problem.force_model
        if format not in _NOT_LABELLED_EME2000 and force_model.zonals and not has_pole(force_model.body):
            job.note("The zonal harmonics are about z, so read these axes as the body's equator, and not as EME2000.")
        if chosen.for_tool == "gmat":
            _note_what_gmat_lacks(job, format)
        module.write(job, scratch)
    return job.notes


def _note_what_gmat_lacks(job: Job, format: str) -> None:
    from trajopt.exports.gmat_forces import is_in_gmat

    if format in ("csv", "opm"):
        job.note(f"GMAT has no reader of {format.upper()} files; export a script, or an ephemeris.")
    elif format != "gmat" and not is_in_gmat(body := job.problem.body):
        job.note(f"GMAT lacks {body.name}, so add that body to its solar system before it reads this file.")


def _format(path: Path, format: str | None) -> str:
    if format is not None:
        if (name := str(format).lower()) not in FORMATS:
            raise InputError(f"unknown format {format!r:.40}; {suggest(name, FORMATS)}", "format")
        return name
    for name, endings in FORMATS.items():
        if path.suffix.lower() in endings:
            return name
    known = ", ".join(f"{name} ({endings[0]})" for name, endings in FORMATS.items())
    raise InputError(f"is required, as the ending of {path.name!r:.60} does not tell it; choose from {known}", "format")
