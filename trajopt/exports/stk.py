"""STK ephemeris (.e). It is in metres, the format's default: Orekit's reader refuses the keyword DistanceUnit."""

from pathlib import Path

import numpy as np

from trajopt.exports.ephemeris import WINDOW, segments
from trajopt.exports.job import Job, gregorian
from trajopt.exports.settings import NAMING, SAMPLING

SETTINGS = (*NAMING, *SAMPLING)

_TIME = "%.9f"
_ROW = _TIME + " %.16e" * 6 + "\n"


def write(job: Job, path: Path) -> None:
    found, start = segments(job), job.start.to("TAI")
    t_s, states = (np.concatenate(parts) for parts in zip(*found, strict=True))
    seconds = t_s if job.start.scale == "TT" else job.start.after(t_s).since(start)  # STK counts atomic seconds
    boundaries = seconds[np.cumsum([len(segment.t_s) for segment in found[:-1]], dtype=int)]
    designator = f"Object id: {job.object_id}"  # the format has no keyword for a name or an id
    lines = [
        "stk.v.11.0",
        *(f"# {line}" for line in (*job.comments(), designator)),
        "BEGIN Ephemeris",
        f"NumberOfEphemerisPoints {len(t_s)}",
        f"ScenarioEpoch {gregorian(start.to('UTC').iso(6)[0])}",
        "InterpolationMethod Lagrange",
        f"InterpolationSamplesM1 {WINDOW - 1}",
        f"CentralBody {job.problem.body.name.title()}",
        "CoordinateSystem J2000",
    ]
    if len(boundaries):
        lines += ["BEGIN SegmentBoundaryTimes", *(_TIME % t for t in boundaries), "END SegmentBoundaryTimes"]
    with path.open("w", encoding="ascii", newline="") as file:
        file.write("\n".join([*lines, "EphemerisTimePosVel", ""]))
        file.writelines(_ROW % tuple(row.tolist()) for row in np.column_stack([seconds, 1e3 * states]))
        file.write("END Ephemeris\n")
