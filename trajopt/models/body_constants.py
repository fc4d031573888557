"""The constants of the built-in bodies.

The poles, spins and radii are the IAU's of 2015, as in NAIF's pck00011, without the periodic terms under 0.01°.
The gravitational parameters are those of JPL's DE440 and its satellite ephemerides.
"""

import math
from typing import NamedTuple


class Pole(NamedTuple):
    """The right ascension and the declination of a body's pole in EME2000. Angles are degrees, and times centuries.

    Each periodic term is its amplitude in the right ascension, which goes as the sine of an angle; its amplitude in the
    declination, which goes as the cosine; and that angle at J2000, with its rate.
    """

    ra: float
    dec: float
    ra_rate: float = 0.0
    dec_rate: float = 0.0
    terms: tuple[tuple[float, float, float, float], ...] = ()

    def at(self, centuries: float) -> tuple[float, float]:
        ra, dec = self.ra + self.ra_rate * centuries, self.dec + self.dec_rate * centuries
        for in_ra, in_dec, first, rate in self.terms:
            angle = math.radians(first + rate * centuries)
            ra, dec = ra + in_ra * math.sin(angle), dec + in_dec * math.cos(angle)
        return ra, dec


class Constants(NamedTuple):
    naif_id: int
    mu_km3_s2: float
    radius_km: float  # equatorial
    rotation_rad_s: float  # sidereal
    pole: Pole
    planet: str | None = None  # of a moon
    zonals: tuple[float, ...] = ()  # unnormalised J2, J3, ...


_EARTH_ZONALS = (1.08262668e-3, -2.53265649e-6, -1.61962159e-6, -2.27296083e-7, 5.40681239e-7)
_MOON_ZONALS = (2.03224e-4, 8.4593e-6, -9.7043e-6)  # GRGM1200A, at the radius below
_MARS_ZONALS = (1.9564e-3, 3.1471e-5, -1.5384e-5)  # MRO120D, at the radius below

_MOON_TERMS = (
    (-3.8787, 1.5419, 125.045, -1935.5364525),
    (-0.1204, 0.0239, 250.089, -3871.072905),
    (0.07, -0.0278, 260.008, 475263.3328725),
    (-0.0172, 0.0068, 176.625, 487269.629985),
)
_J3, _J4, _J5, _J6 = (283.9, 4850.7), (355.8, 1191.3), (119.9, 262.1), (229.8, 64.3)  # the IAU's angles for Jupiter
_IO_TERMS = ((0.094, 0.04, *_J3), (0.024, 0.011, *_J4))
_EUROPA_TERMS = ((1.086, 0.468, *_J4), (0.06, 0.026, *_J5), (0.015, 0.007, *_J6))
_GANYMEDE_TERMS = ((-0.037, -0.016, *_J4), (0.431, 0.186, *_J5), (0.091, 0.039, *_J6))
_CALLISTO_TERMS = ((-0.068, -0.029, *_J5), (0.59, 0.254, *_J6))
_TRITON_RA = (-32.35, -6.28, -2.08, -0.74, -0.28, -0.11, -0.07, -0.02, -0.01)
_TRITON_DEC = (22.55, 2.1, 0.55, 0.16, 0.05, 0.02, 0.01, 0.0, 0.0)
_TRITON_TERMS = tuple(
    (in_ra, in_dec, n * 177.85, n * 52.316)
    for n, (in_ra, in_dec) in enumerate(zip(_TRITON_RA, _TRITON_DEC, strict=True), 1)
)

# fmt: off
BODIES = {
    "sun": Constants(10, 1.32712440018e11, 695700.0, 2.8653e-6, Pole(286.13, 63.87)),
    "mercury": Constants(199, 22031.868551, 2440.53, 1.24001e-6, Pole(281.0103, 61.4155, -0.0328, -0.0049)),
    "venus": Constants(299, 324858.592, 6051.8, -2.99245e-7, Pole(272.76, 67.16)),
    # `astro.frames` has the Earth's pole of date.
    "earth": Constants(399, 398600.4418, 6378.137, 7.292115e-5, Pole(270.0, 90.0), zonals=_EARTH_ZONALS),
    "moon": Constants(301, 4902.800118, 1738.0, 2.6617e-6, Pole(269.9949, 66.5392, 0.0031, 0.013, _MOON_TERMS),
                      "earth", _MOON_ZONALS),
    # Its one large periodic term takes 71,000 years, and is counted in the rates.
    "mars": Constants(499, 42828.375816, 3396.19, 7.088218e-5, Pole(317.68111, 52.88635, -0.1086, -0.06158),
                      zonals=_MARS_ZONALS),
    "jupiter": Constants(599, 126686531.9, 71492.0, 1.75853e-4, Pole(268.056595, 64.495303, -0.006499, 0.002413)),
    "saturn": Constants(699, 37931206.2, 60268.0, 1.63785e-4, Pole(40.589, 83.537, -0.036, -0.004)),
    "uranus": Constants(799, 5793951.3, 25559.0, -1.01237e-4, Pole(257.311, -15.175)),
    "neptune": Constants(899, 6835100.0, 24764.0, 1.093133e-4,
                         Pole(299.36, 43.46, terms=((0.7, -0.51, 357.85, 52.316),))),
    "pluto": Constants(999, 869.6138, 1188.3, 1.138555e-5, Pole(132.993, -6.163)),
    "ceres": Constants(2000001, 62.62889, 487.3, 1.923404e-4, Pole(291.418, 66.764)),
    "vesta": Constants(2000004, 17.28823, 289.0, 3.267105e-4, Pole(309.031, 42.235)),
    "io": Constants(501, 5959.9155, 1829.4, 4.110593e-5, Pole(268.05, 64.5, -0.009, 0.003, _IO_TERMS), "jupiter"),
    "europa": Constants(502, 3202.7121, 1562.6, 2.047827e-5, Pole(268.08, 64.51, -0.009, 0.003, _EUROPA_TERMS),
                        "jupiter"),
    "ganymede": Constants(503, 9887.8328, 2631.2, 1.016444e-5, Pole(268.2, 64.57, -0.009, 0.003, _GANYMEDE_TERMS),
                          "jupiter"),
    "callisto": Constants(504, 7179.2834, 2410.3, 4.357479e-6, Pole(268.72, 64.83, -0.009, 0.003, _CALLISTO_TERMS),
                          "jupiter"),
    "enceladus": Constants(602, 7.210367, 256.6, 5.307334e-5, Pole(40.66, 83.52, -0.036, -0.004), "saturn"),
    "titan": Constants(606, 8978.1371, 2575.15, 4.560678e-6, Pole(39.4827, 83.4279), "saturn"),
    "triton": Constants(801, 1428.4955, 1352.6, -1.237432e-5, Pole(299.36, 41.17, terms=_TRITON_TERMS), "neptune"),
    "charon": Constants(901, 105.88, 606.0, 1.138555e-5, Pole(132.993, -6.163), "pluto"),
}
# fmt: on
