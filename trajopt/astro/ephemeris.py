"""Heliocentric states of the planets, from ERFA's analytic series or from an SPK kernel."""

import struct
from datetime import datetime
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trajopt.astro.frames import Frame, to_equatorial
from trajopt.base.errors import InputError, suggest
from trajopt.base.maths import Array
from trajopt.base.units import AU_KM, DAY_S

PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune")
NAIF_IDS = {"sun": 10, "moon": 301} | {name: 100 * n + 99 for n, name in enumerate(PLANETS, start=1)}

_SERIES_DAYS = 365250.0  # either side of J2000, for which ERFA's planetary series was made
_RECORD_BYTES = 1024
_BARYCENTRE, _J2000_AXES, _CHEBYSHEV_TYPES = 0, 1, (2, 3)  # SPICE's codes


def check_planet(name: str) -> str:
    """Return a planet's name in lower case, or raise `InputError` if there is no such planet."""
    name = name.strip().lower()
    if name not in PLANETS:
        raise InputError(f"unknown planet {name!r:.60}; {suggest(name, PLANETS)}")
    return name


def planet_states(
    planet: str,
    epoch: datetime,
    t_s: ArrayLike = 0.0,
    frame: Frame = "ecliptic",
    kernel: str | PathLike[str] | None = None,
) -> tuple[Array, Array]:
    """Heliocentric position (km) and velocity (km/s) at `t_s` after a UTC epoch, each shaped as `t_s` and then 3."""
    from trajopt.astro.timescales import epoch_dates

    planet = check_planet(planet)
    dates = epoch_dates(epoch, "sun").after(np.ravel(t_s))
    if kernel is None:
        r, v = _from_series(planet, dates.day, dates.fraction)
    else:
        r, v = _from_kernel(Path(kernel), planet, dates.day, dates.fraction)
    shape, axes = (*np.shape(t_s), 3), to_equatorial(frame, epoch)
    return (r @ axes).reshape(shape), (v @ axes).reshape(shape)


def _from_series(planet: str, day: Array, fraction: Array) -> tuple[Array, Array]:
    import erfa.ufunc as erfa

    from trajopt.astro.timescales import J2000_JD

    if (np.abs(day - J2000_JD) > _SERIES_DAYS).any():
        raise InputError(
            "the built-in planets hold for the years 1000 to 3000; change the epoch or give a kernel", "planet"
        )
    # The third body of plan94 is the Earth-Moon barycentre, 4,700 km from the Earth.
    state = erfa.epv00(day, fraction) if planet == "earth" else erfa.plan94(day, fraction, PLANETS.index(planet) + 1)
    return AU_KM * state[0]["p"], AU_KM / DAY_S * state[0]["v"]


def _from_kernel(path: Path, planet: str, day: Array, fraction: Array) -> tuple[Array, Array]:
    try:
        from jplephem.daf import DAF
        from jplephem.spk import SPK
    except ImportError:
        raise InputError("reading a kernel needs jplephem: pip install jplephem", "kernel") from None
    try:
        if not path.is_file():
            raise InputError(f"there is no file {path}", "kernel")
        with path.open("rb") as file:
            index = DAF(file)
            if any(islice(index.summary_records(), path.stat().st_size // _RECORD_BYTES + 1, None)):
                raise ValueError("its index never ends")
            segments = SPK(index).segments
            code = NAIF_IDS[planet]
            if planet != "earth" and all(segment.target != code for segment in segments):
                code //= 100  # JPL's planetary kernels hold only the barycentre of a planet with its moons
            state = _barycentric(segments, code, day, fraction) - _barycentric(segments, NAIF_IDS["sun"], day, fraction)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, IndexError, OverflowError, RecursionError, struct.error) as error:
        raise InputError(f"cannot read {path} as an SPK kernel: {error!s:.100}", "kernel") from None
    if not np.isfinite(state).all():
        raise InputError(f"{path} is damaged: it gives no number for {planet}", "kernel")
    return state[:, :3], state[:, 3:]


def _barycentric(segments: list[Any], code: int, day: Array, fraction: Array) -> Array:
    """A body's states from the solar system's barycentre. As in SPICE, a later segment overrides an earlier one."""
    states, missing = np.zeros((len(day), 6)), np.full(len(day), code != _BARYCENTRE)
    own = [segment for segment in segments if segment.target == code]
    for segment in reversed(own):
        rows = missing & (day + fraction >= segment.start_jd) & (day + fraction <= segment.end_jd)
        if not rows.any():
            continue
        if segment.frame != _J2000_AXES or segment.data_type not in _CHEBYSHEV_TYPES:
            raise InputError("should hold segments of type 2 or 3 in J2000 axes, as JPL's DE kernels do", "kernel")
        r, per_day = segment.compute_and_differentiate(day[rows], fraction[rows])
        states[rows] = np.vstack([r[:3], per_day[:3] / DAY_S]).T
        states[rows] += _barycentric(segments, segment.center, day[rows], fraction[rows])
        missing &= ~rows
    if missing.any():
        raise InputError(_why_missing(own, code), "kernel")
    return states


def _why_missing(segments: list[Any], code: int) -> str:
    from jplephem.calendar import compute_calendar_date

    if not segments:
        return f"holds no body {code}; it needs the planet and the Sun, as JPL's DE kernels have"
    ends = min(segment.start_jd for segment in segments), max(segment.end_jd for segment in segments)
    first, last = ("{}-{:02}-{:02}".format(*compute_calendar_date(int(jd + 0.5))) for jd in ends)
    return f"covers only {first} to {last} for body {code}; change the epoch or give another kernel"
