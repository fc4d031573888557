"""CCSDS Orbit Ephemeris Message."""

from itertools import islice
from pathlib import Path

import numpy as np

from trajopt.exports import ccsds
from trajopt.exports.ephemeris import WINDOW, segments
from trajopt.exports.job import Job
from trajopt.exports.settings import NAMING, SAMPLING

SETTINGS = (*NAMING, *SAMPLING, "time_scale")

_ROW = "%s" + f" {ccsds.NUMBER}" * 6 + "\n"


def write(job: Job, path: Path) -> None:
    found, metadata = segments(job, stubs=True), ccsds.metadata(job)
    all_dates = iter(ccsds.dates(job, np.concatenate([segment.t_s for segment in found])))
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(ccsds.header(job, "OEM"))
        for t_s, states in found:
            dates = list(islice(all_dates, len(t_s)))
            file.write(f"\nMETA_START\n{metadata}START_TIME = {dates[0]}\nSTOP_TIME = {dates[-1]}\n")
            file.write(f"INTERPOLATION = LAGRANGE\nINTERPOLATION_DEGREE = {min(len(t_s), WINDOW) - 1}\nMETA_STOP\n\n")
            file.writelines(_ROW % (date, *state.tolist()) for date, state in zip(dates, states, strict=True))
