"""SPICE SPK, of type 9: Lagrange interpolation of unevenly spaced states."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

from trajopt.astro.timescales import J2000_TDB
from trajopt.base.errors import InputError
from trajopt.exports.ephemeris import WINDOW, Segment, segments
from trajopt.exports.gmat_reading import undo_rotation_to_fk5
from trajopt.exports.job import Job
from trajopt.exports.settings import NAMING, SAMPLING
from trajopt.models.bodies import naif_id

SETTINGS = (*NAMING, *SAMPLING)
DEFAULT_ID = -999  # spacecraft are negative

_DEGREE = WINDOW - 1
_UNKNOWN_BODY = 2**31 - 2  # a number that NAIF gives to nothing
_MAX_NAIF_ID = 2**31 - 1
_PADDING_S = 1e-4  # coverage added at each end, because SPICE's own conversion from UTC is good only to 40 µs


def write(job: Job, path: Path) -> None:
    try:
        import spiceypy as spice
    except ImportError:
        raise InputError("writing an SPK needs spiceypy: pip install spiceypy", "format") from None
    if (centre := naif_id(job.problem.body)) is None:
        job.note(f"The scenario has no body.naif_id, so {_UNKNOWN_BODY} stands in for {job.problem.body.name}.")
        centre = _UNKNOWN_BODY
    code = _naif_id(job.settings.object_id, centre)
    found = _in_ephemeris_time(job, segments(job))
    if job.settings.for_tool == "gmat":
        found = [Segment(et, undo_rotation_to_fk5(J2000_TDB.after(et), states)) for et, states in found]
        job.note(
            "GMAT turns an SPK's states from the ICRF to its own axes, by under 1e-6 rad, so they are turned the other "
            f"way here. Set its propagator's CentralBody to {job.problem.body.name}, and use the file in no other tool."
        )
    comments = [*job.comments(), f"The spacecraft is body {code}, about body {centre}."]
    with tempfile.TemporaryDirectory() as folder:  # SPICE takes only paths of up to 255 bytes
        kernel = Path(folder) / "flight.bsp"
        try:
            handle = spice.spkopn(str(kernel), job.name, sum(len(line) + 1 for line in comments))
            try:
                spice.dafac(handle, comments)
                for et, states in found:
                    spice.spkw09(handle, code, centre, "J2000", et[0], et[-1], job.name, _DEGREE, len(et), states, et)
            finally:
                spice.dafcls(handle)
        except spice.SpiceyError as error:
            raise InputError(f"cannot write {job.path}: {error.long}") from None
        shutil.copyfile(kernel, path)


def _naif_id(text: str | None, centre: int) -> int:
    if text is None:
        return DEFAULT_ID
    if not re.fullmatch(r"[+-]?[0-9]{1,10}", text) or abs(code := int(text)) > _MAX_NAIF_ID:
        raise InputError(f"in an SPK it is a NAIF number such as {DEFAULT_ID}, not {text!r:.40}", "object_id")
    if code in (0, centre):
        raise InputError(f"{code} is a centre of the motion; a spacecraft's number is negative", "object_id")
    return code


def _in_ephemeris_time(job: Job, found: list[Segment]) -> list[Segment]:
    """Date the segments in TDB seconds from J2000. A double rounds these to 0.1 µs, so each state moves to match."""
    t_s, states = (np.concatenate(parts) for parts in zip(*found, strict=True))
    cuts = np.cumsum([len(segment.t_s) for segment in found])[:-1]
    dates = job.start.after(t_s)
    et = dates.since(J2000_TDB)
    et[0], et[-1] = et[0] - _PADDING_S, et[-1] + _PADDING_S
    offset_s = J2000_TDB.after(et).since(dates.to("TDB"))[:, None]
    r, v = states[:, :3], states[:, 3:]
    accel = -job.problem.mu * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
    # The thrust matters only at the two ends, which move by the whole padding.
    accel[[0, -1]] += job.equatorial(job.trajectory.at([0.0, job.trajectory.duration_s]).thrust_km_s2)
    states = np.hstack([r + offset_s * (v + offset_s / 2 * accel), v + offset_s * accel])
    return [Segment(*pair) for pair in zip(np.split(et, cuts), np.split(states, cuts), strict=True)]
