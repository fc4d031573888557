"""STK ephemeris (.e). It is in metres, the format's default: Orekit's reader refuses the keyword DistanceUnit."""

import re
from pathlib import Path

import numpy as np

from trajopt.exports.ephemeris import WINDOW, segments
from trajopt.exports.job import Job, gregorian
from trajopt.exports.settings import NAMING, SAMPLING

SETTINGS = (*NAMING, *SAMPLING)

_TIME = "%.9f"
_ROW = _TIME + " %.16e" * 6 + "\n"
# GMAT obeys a keyword anywhere in a line of the header, even in a comment, so there these go into lower case.
_KEYWORDS = re.compile("Ephemeris|ScenarioEpoch|CentralBody|CoordinateSystem|DistanceUnit|InterpolationMethod|Segment")


def write(job: Job, path: Path) -> None:
    found, start = segments(job), job.start.to("TAI")
    t_s, states = (np.concatenate(parts) for parts in zip(*found, strict=True))
    seconds = t_s if job.start.scale == "TT" else job.start.after(t_s).since(start)  # STK counts atomic seconds
    boundaries = seconds[np.cumsum([0, *(len(segment.t_s) for segment in found[:-1])])]  # GMAT starts at the first
    body = re.sub("[^A-Za-z]", "", job.problem.body.name.title()) or "Unnamed"  # Orekit takes letters only
    if body != job.problem.body.name.title():
        job.note(f"The central body is written as {body}, to keep to what every reader takes.")
    designator = f"Object id: {job.object_id}"  # the format has no keyword for a name or an id
    lines = [
        "stk.v.11.0",
        *(f"# {_KEYWORDS.sub(lambda word: word[0].lower(), line)}" for line in (*job.comments(), designator)),
        "BEGIN Ephemeris",
        f"NumberOfEphemerisPoints {len(t_s)}",
        f"ScenarioEpoch {gregorian(start.to('UTC').iso(6)[0])}",
        "InterpolationMethod Lagrange",
        f"InterpolationSamplesM1 {WINDOW - 1}",
        f"CentralBody {body}",
        "CoordinateSystem J2000",
    ]
    if len(boundaries) > 1:
        lines += ["BEGIN SegmentBoundaryTimes", *(_TIME % t for t in boundaries), "END SegmentBoundaryTimes"]
    with path.open("w", encoding="ascii", newline="") as file:
        file.write("\n".join([*lines, "EphemerisTimePosVel", ""]))
        file.writelines(_ROW % tuple(row.tolist()) for row in np.column_stack([seconds, 1e3 * states]))
        file.write("END Ephemeris\n")
