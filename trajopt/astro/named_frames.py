"""The frames that CCSDS messages name, and the conversion of states from each to EME2000."""

import math
import re

import erfa.ufunc as erfa
import numpy as np

from trajopt.astro.frames import equator_axes, to_equatorial
from trajopt.astro.timescales import Dates
from trajopt.base.maths import Array

OF_THE_EARTH = ("MOD", "TOD", "TEME", "ITRF")
NAMED_FRAMES = ("EME2000", *OF_THE_EARTH, "MCI", "ECLIPJ2000")

_ALIASES = {
    "EME2000": r"J2000|GCRF|ICRF\d?",  # within 0.03 arcseconds of each other, and taken as one as SPICE does
    "ITRF": r"ITRF[-_ ]?\d{2,4}|GRC|TDR|GTOD|EFG",  # which only the motion of the pole tells apart
    "MOD": r"MOD_EARTH",
    "TOD": r"TOD_EARTH",
    "TEME": r"TEMEOFDATE",
}
_MARS_POLE_DEG = (317.68143, 52.8865)  # the IAU's at J2000, whose mean equator defines MCI
_EARTH_SPIN_RAD_S = 7.292115146706979e-5  # of the Earth rotation angle


def named_frame(text: str) -> str | None:
    """The one of `NAMED_FRAMES` that a name stands for, if any."""
    name = text.upper()
    return next((frame for frame in NAMED_FRAMES if re.fullmatch(f"{frame}|{_ALIASES.get(frame, frame)}", name)), None)


def to_eme2000(frame: str, dates: Dates, states: Array, frame_epoch: Dates | None = None) -> Array:
    """Convert rows of position and velocity at their `dates`, by the IAU 2006/2000A precession and nutation.

    A frame of date is that of `frame_epoch` if there is one, and its slow turning adds no velocity. For ITRF, UT1 is
    taken as UTC and the pole as still.
    """
    r, v = states[..., :3], states[..., 3:]
    if frame == "ITRF":
        v, frame_epoch = v + np.cross([0.0, 0.0, _EARTH_SPIN_RAD_S], r), None
    return (np.stack([r, v], axis=-2) @ _from_eme2000(frame, frame_epoch or dates)).reshape(states.shape)


def _from_eme2000(frame: str, dates: Dates) -> Array:
    if frame == "MCI":
        return equator_axes(*map(math.radians, _MARS_POLE_DEG)).T
    if frame not in OF_THE_EARTH:
        return to_equatorial("ecliptic" if frame == "ECLIPJ2000" else "equatorial").T
    tt, utc = dates.to("TT"), dates.to("UTC")
    if frame == "MOD":
        return erfa.pmat06(tt.day, tt.fraction)
    true_of_date, ut = erfa.pnm06a(tt.day, tt.fraction), erfa.utcut1(utc.day, utc.fraction, 0.0)[:2]
    if frame == "TOD":
        return true_of_date
    sidereal = erfa.gst06(*ut, tt.day, tt.fraction, true_of_date)
    # SGP4's x is where the mean sidereal time of 1982 counts from (Vallado and others, 2006).
    return erfa.rz(sidereal - (erfa.gmst82(*ut) if frame == "TEME" else 0.0), true_of_date)
