"""The inertial frames of a scenario, and the Earth's rotation. ERFA is loaded on first use."""

import math
from datetime import datetime
from functools import lru_cache
from typing import Literal

import numpy as np

from trajopt.base.epochs import DEFAULT_EPOCH
from trajopt.base.maths import Array

# "body" is the central body's equator at the epoch. Like the others, it does not turn during the flight.
Frame = Literal["equatorial", "ecliptic", "body"]

_OBLIQUITY = math.radians(84381.448 / 3600)  # at J2000, as SPICE's ECLIPJ2000 has it


def describe_axes(frame: Frame, body: str) -> str:
    if frame != "body":
        return "EME2000" if frame == "equatorial" else "the ecliptic of J2000"
    return "the true equator and equinox of time 0" if body == "earth" else f"the equator of {body} at time 0"


def to_equatorial(frame: Frame, epoch: datetime | None = None) -> Array:
    """The matrix that turns a vector of `frame` into EME2000 axes. The body frame is the Earth's, true of date."""
    if frame == "body":
        return _precession_nutation(epoch or DEFAULT_EPOCH).T.copy()
    cos, sin = (math.cos(_OBLIQUITY), math.sin(_OBLIQUITY)) if frame == "ecliptic" else (1.0, 0.0)
    return np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])


def equator_axes(ra: float, dec: float) -> Array:
    """The matrix that turns a vector into EME2000 from the axes of an equator whose pole has these angles in it.

    As in the IAU's convention, x is where that equator rises through the one of EME2000.
    """
    node = np.array([-math.sin(ra), math.cos(ra), 0.0])
    pole = np.array([math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)])
    return np.column_stack([node, np.cross(pole, node), pole])


def sidereal_angle(date: datetime) -> float:
    """The angle in radians from the true equinox east to Greenwich: the apparent sidereal time.

    UTC stands in for UT1, which is not known ahead of time. They differ by under 0.9 s, or 0.004°.
    """
    import erfa.ufunc as erfa

    ut, tt = _julian_dates(date)
    return float(erfa.gst06(*ut, *tt, _precession_nutation(date)))


@lru_cache(maxsize=8)
def _precession_nutation(date: datetime) -> Array:
    """The matrix from EME2000, taken as the GCRF, to the true equator and equinox, by the IAU 2006/2000A model."""
    import erfa.ufunc as erfa

    return erfa.pnm06a(*_julian_dates(date)[1])


def _julian_dates(date: datetime) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The two-part Julian dates in UT1 and in TT."""
    import erfa.ufunc as erfa

    from trajopt.astro.timescales import Dates

    utc = Dates.of(date)
    tt = utc.to("TT")
    return erfa.utcut1(utc.day, utc.fraction, 0.0)[:2], (tt.day, tt.fraction)
