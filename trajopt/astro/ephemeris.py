"""The states of the Sun, the planets and the Moon, from ERFA's analytic series or from an SPK kernel."""

from __future__ import annotations

import math
import struct
from datetime import datetime
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from trajopt.astro.elements import Classical, classical_to_cartesian
from trajopt.astro.frames import Frame, to_equatorial
from trajopt.astro.kepler import kepler
from trajopt.base.errors import InputError, suggest
from trajopt.base.maths import Array
from trajopt.base.units import AU_KM, DAY_S

if TYPE_CHECKING:
    from trajopt.astro.timescales import Dates

PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune")

# The bodies that ERFA lacks follow fixed ellipses in the ecliptic frame: the Julian date, a in au, e, and then the
# inclination, node, argument of periapsis and mean anomaly in degrees. Pluto's are JPL's mean elements (Standish and
# Williams), and the others the Minor Planet Center's.
_ELLIPSES = {
    "pluto": (2451545.0, 39.48211675, 0.2488273, 17.14001206, 110.30393684, 113.76497945, 14.86012204),
    "ceres": (2461200.5, 2.7655526, 0.0796923, 10.58803, 80.24863, 73.2942, 274.41935),
    "vesta": (2461200.5, 2.361366, 0.0902037, 7.14393, 103.70135, 151.46856, 81.19019),
}
_MU_SUN_AU3_DAY2 = 0.01720209895**2
_SERIES_DAYS = 365250.0  # either side of J2000, for which ERFA's planetary series was made
_RECORD_BYTES = 1024
_BARYCENTRE, _SUN, _EARTH, _J2000_AXES, _CHEBYSHEV_TYPES = 0, 10, 399, 1, (2, 3)  # SPICE's codes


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
    try:
        if kernel is None:
            states = built_in_states(planet, "sun", dates)
        else:
            states = kernel_states(kernel, 100 * PLANETS.index(planet) + 199, _SUN, dates)
    except InputError as error:
        raise error if error.key else error.within("planet") from None
    shape, axes = (*np.shape(t_s), 3), to_equatorial(frame, epoch)
    return (states[:, :3] @ axes).reshape(shape), (states[:, 3:] @ axes).reshape(shape)


def built_in_states(name: str, centre: str, dates: Dates) -> Array:
    """Rows of one body's position and velocity from another, in km, km/s and EME2000, at dates in TDB."""
    from trajopt.astro.timescales import J2000_JD

    if (np.abs(dates.day - J2000_JD) > _SERIES_DAYS).any():
        raise InputError("the built-in planets hold for the years 1000 to 3000; change the epoch or give a kernel")
    # Between the Earth and the Moon, the Earth's own motion cancels and is not computed.
    is_geocentric = {name, centre} == {"earth", "moon"}
    relative = _in_au(name, dates, is_geocentric) - _in_au(centre, dates, is_geocentric)
    return relative * np.repeat([AU_KM, AU_KM / DAY_S], 3)


def _in_au(name: str, dates: Dates, is_geocentric: bool) -> Array:
    """Rows of a body's state from the Sun, or else from the Earth, in au and days."""
    import erfa.ufunc as erfa

    if name == ("earth" if is_geocentric else "sun"):
        return np.zeros((len(dates.day), 6))
    if name in _ELLIPSES:
        jd, a, e, *angles, mean_anomaly = _ELLIPSES[name]
        periapsis = Classical(a * (1 - e**2), e, *map(math.radians, angles), 0.0)  # type: ignore[call-arg]
        days = dates.day - jd + dates.fraction + math.radians(mean_anomaly) * math.sqrt(a**3 / _MU_SUN_AU3_DAY2)
        r, v = kepler(*classical_to_cartesian(periapsis, _MU_SUN_AU3_DAY2), days, _MU_SUN_AU3_DAY2)
        return np.hstack([part @ to_equatorial("ecliptic").T for part in (r, v)])
    if name == "moon":
        state = erfa.moon98(dates.day, dates.fraction)
        return np.hstack([state["p"], state["v"]]) + _in_au("earth", dates, is_geocentric)
    if name == "earth":  # the third body of plan94 is the Earth-Moon barycentre, 4,700 km from the Earth
        state = erfa.epv00(dates.day, dates.fraction)[0]
    else:
        state = erfa.plan94(dates.day, dates.fraction, PLANETS.index(name) + 1)[0]
    return np.hstack([state["p"], state["v"]])


def kernel_states(kernel: str | PathLike[str], code: int, centre: int, dates: Dates) -> Array:
    """Rows as from `built_in_states`, but from an SPK kernel, for bodies that are given by their NAIF numbers."""
    path = Path(kernel)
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
            state = _barycentric(segments, _held(segments, code), dates.day, dates.fraction)
            state -= _barycentric(segments, _held(segments, centre), dates.day, dates.fraction)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, IndexError, OverflowError, RecursionError, struct.error) as error:
        raise InputError(f"cannot read {path} as an SPK kernel: {error!s:.100}", "kernel") from None
    if not np.isfinite(state).all():
        raise InputError(f"{path} is damaged: it gives no number for body {code}", "kernel")
    return state


def _held(segments: list[Any], code: int) -> int:
    """JPL's planetary kernels hold only the barycentre of a planet with its moons, which then stands for it."""
    is_planet = code < 1000 and code % 100 == 99 and code != _EARTH
    return code // 100 if is_planet and all(segment.target != code for segment in segments) else code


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
