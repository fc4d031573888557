"""CCSDS Orbit Parameter Message: the initial state, then every impulse and burn as a manoeuvre."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from trajopt.astro.elements import cartesian_to_classical
from trajopt.base.maths import Array
from trajopt.exports import ccsds
from trajopt.exports.job import Job
from trajopt.exports.manoeuvres import Manoeuvres, manoeuvres
from trajopt.exports.settings import NAMING

SETTINGS = (*NAMING, "time_scale")

_NEAR_PARABOLA = 1e-6  # with the eccentricity this close to 1, the semi-major axis has lost its digits
_GAP_MASS_SHARE = 1e-12  # the mass charged to a gap, because the standard wants every manoeuvre to lose some


def write(job: Job, path: Path) -> None:
    trajectory, table, metadata = job.trajectory, manoeuvres(job), ccsds.metadata(job)
    r, v = job.equatorial(trajectory.initial.r_km), job.equatorial(trajectory.initial.v_km_s)
    epoch, arrival = ccsds.dates(job, [0.0, trajectory.duration_s])
    if job.added_forces:
        job.note("An OPM cannot hold the problem's added force: give it to the tool that flies these manoeuvres.")
    if table.shift_km.any():
        job.note("The flight has a gap that moves the spacecraft, which an OPM cannot hold: see its COMMENT there.")
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(f"{ccsds.header(job, 'OPM')}\n{metadata}\n")
        file.write(f"COMMENT The flight ends at {arrival}\nEPOCH = {epoch}\n")
        file.writelines(_line(axis, value, "km") for axis, value in zip("XYZ", r, strict=True))
        file.writelines(_line(f"{axis}_DOT", value, "km/s") for axis, value in zip("XYZ", v, strict=True))
        file.writelines(_elements(r, v, job.problem.mu))
        file.write("\n" + _line("MASS", table.initial_mass_kg, "kg"))
        file.writelines(_manoeuvres(job, table))


def _line(keyword: str, value: float, unit: str = "") -> str:
    return f"{keyword} = {ccsds.NUMBER % value}" + (f" [{unit}]\n" if unit else "\n")


def _elements(r: Array, v: Array, mu: float) -> Iterator[str]:
    """The optional block of Keplerian elements, which is the only place for GM. A degenerate orbit has none."""
    if not np.cross(r, v).any() or abs((orbit := cartesian_to_classical(r, v, mu)).e - 1) < _NEAR_PARABOLA:
        return
    yield "\n" + _line("SEMI_MAJOR_AXIS", orbit.a, "km") + _line("ECCENTRICITY", orbit.e)
    angles = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "TRUE_ANOMALY")
    yield from (_line(keyword, math.degrees(angle), "deg") for keyword, angle in zip(angles, orbit[2:], strict=True))
    yield _line("GM", mu, "km**3/s**2")


def _manoeuvres(job: Job, table: Manoeuvres) -> Iterator[str]:
    if not len(table.t_s):
        return
    ignitions, propellant = ccsds.dates(job, table.t_s), table.propellant_kg
    for n, ignition in enumerate(ignitions):
        yield "\n"
        if n == 0 and table.duration_s.any():
            yield "COMMENT A manoeuvre that lasts has a constant thrust, fixed in inertial axes\n"
        if gap := np.isinf(table.exhaust_km_s[n]):
            yield "COMMENT Not a burn: the change over a stretch that is not modelled, such as an atmospheric pass\n"
        if table.shift_km[n].any():
            yield f"COMMENT The position moves by {' '.join(ccsds.NUMBER % x for x in table.shift_km[n])} km\n"
        yield f"MAN_EPOCH_IGNITION = {ignition}\n"
        yield _line("MAN_DURATION", table.duration_s[n], "s")
        yield _line("MAN_DELTA_MASS", -(_GAP_MASS_SHARE * table.initial_mass_kg if gap else propellant[n]), "kg")
        yield "MAN_REF_FRAME = EME2000\n"
        yield from (_line(f"MAN_DV_{axis}", dv, "km/s") for axis, dv in enumerate(table.delta_v_km_s[n], start=1))
