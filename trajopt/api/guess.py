"""Reading a guess from a file: a stored result, or an ephemeris from another tool."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from trajopt.api.solution import load_result
from trajopt.base.errors import errors_within
from trajopt.mission.method import Design
from trajopt.mission.problem import Problem
from trajopt.propagation.plan import Plan
from trajopt.results.result import Result
from trajopt.results.validation import Validation

_HEAD_BYTES = 4096  # in which an OEM names itself


def read_guess(path: str | PathLike[str], problem: Problem) -> Result:
    """The solution in a result file, or the trajectory through an OEM's states under the problem's forces."""
    if not _is_oem(Path(path)):
        return load_result(path)
    from trajopt.mission.messages import Ephemeris
    from trajopt.propagation.reconstruction import trajectory_through

    forces, mass_kg = replace(problem.force_model, shadow=None), problem.spacecraft_model.known_mass_kg
    with errors_within("guess"):
        trajectory = trajectory_through(Ephemeris.read(Path(path), problem.epoch, forces).path(), forces, mass_kg)
    design = Design(Plan(trajectory.initial.r_km, trajectory.initial.v_km_s), trajectory=trajectory)
    return Result(problem, "oem", {}, Validation({}, {}, problem.tolerance), 0.0, design)


def _is_oem(path: Path) -> bool:
    if path.suffix.lower() == ".oem":
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return b"CCSDS_O" in file.read(_HEAD_BYTES).replace(b"\0", b"").upper()
    except OSError:
        return False  # for the reader of results to say why
