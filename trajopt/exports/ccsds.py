"""What the OEM and the OPM share: the keyword form of CCSDS 502.0-B-2, the version that the most tools read."""

from datetime import UTC, datetime

from numpy.typing import ArrayLike

from trajopt.astro.timescales import Scale
from trajopt.exports.gmat_reading import OEM_VERSION
from trajopt.exports.job import Job

NUMBER = "%.15e"  # the standard allows 16 digits


def header(job: Job, message: str) -> str:
    """The header of an OEM or an OPM. It holds the job's notes, so call it after everything that may add one."""
    comments = "".join(f"COMMENT {line}\n" for line in job.comments())
    created = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
    version = OEM_VERSION if (message, job.settings.for_tool) == ("OEM", "gmat") else "2.0"
    return f"CCSDS_{message}_VERS = {version}\n{comments}CREATION_DATE = {created}\nORIGINATOR = TRAJOPT\n"


def metadata(job: Job) -> str:
    return (
        f"OBJECT_NAME = {job.name}\n"
        f"OBJECT_ID = {job.object_id}\n"
        f"CENTER_NAME = {job.problem.body.name.upper()}\n"
        "REF_FRAME = EME2000\n"
        f"TIME_SYSTEM = {_scale(job)}\n"
    )


def dates(job: Job, t_s: ArrayLike) -> list[str]:
    """The ISO dates, in the file's time scale, of times in seconds from the initial state."""
    return job.start.after(t_s).to(_scale(job)).iso()


def _scale(job: Job) -> Scale:
    is_utc = job.problem.body.name == "earth" or job.settings.for_tool == "gmat"
    return job.settings.time_scale or ("UTC" if is_utc else "TDB")
