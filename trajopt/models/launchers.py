"""The mass that a launcher sends away from the Earth, against C3.

The built-in curves are the fits to NASA's launch performance service that come with its EMTG. Those of Falcon, Vulcan
and New Glenn are of September 2024. They hold no margin and no adapter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trajopt.base.piecewise import Piecewise, fit, fitting_grid, fitting_points

# The greatest declination in degrees, the greatest C3, and the coefficients of the mass in kg from the constant up.
# fmt: off
LAUNCHERS = {
    "antares-232": (38, 23, (1480, -36.210517, -0.32061811, 0.095219869, -0.0049649449, 8.5965564e-05)),
    "falcon-9-rtls": (28.5, 10, (1772.5, -89.5)),
    "falcon-9-asds": (28.5, 10, (3303.33, -109)),
    "atlas-v-401": (28.5, 60, (3034.6699, -64.48021, 0.35746907, -0.0014360804, 2.5304021e-05, -1.5494194e-07)),
    "atlas-v-411": (28.5, 60, (3930.6178, -78.467326, 0.38342555, 0.0024420606, -5.9549588e-05, 4.6490127e-07)),
    "atlas-v-421": (28.5, 60, (4655.2066, -88.510171, 0.45618707, 0.00106452, -2.4507692e-05, 1.8767862e-07)),
    "atlas-v-431": (28.5, 60, (5235.0494, -98.214433, 0.42685196, 0.0045351262, -7.7697218e-05, 4.8061423e-07)),
    "atlas-v-501": (28.5, 50, (2095.0529, -55.739185, 0.32233275, 0.0014847849, -4.5944715e-05, 4.5581558e-07)),
    "atlas-v-511": (28.5, 60, (3265.4229, -69.403516, 0.42166594, -0.0032136094, 6.4679206e-05, -4.4139229e-07)),
    "atlas-v-521": (28.5, 60, (4195.6065, -83.133505, 0.54902893, -0.0039267574, 5.7515849e-05, -2.9090576e-07)),
    "atlas-v-531": (28.5, 60, (4939.8515, -91.781343, 0.35704009, 0.0071970924, -0.00013902234, 9.3084618e-07)),
    "atlas-v-541": (28.5, 60, (5595.079, -103.06624, 0.62208057, -0.0031017888, 6.528899e-05, -4.5245089e-07)),
    "atlas-v-551": (28.5, 60, (6105.8055, -110.85084, 0.64376853, -0.0003854844, -7.3419923e-06, 1.3018445e-07)),
    "delta-iv-heavy": (28.5, 100, (10184.853, -187.52166, 1.5743339, -0.0089015831, 2.5872222e-05, -1.5684174e-08)),
    "atlas-v-541-star48bv": (28.5, 226, (5378.2888, -88.828763, 0.6775283, -2.8967732e-3, 6.5666306e-6, -6.0872786e-9)),
    "atlas-v-551-star48bv": (28.5, 237, (5888.2886, -97.380862, 0.74462778, -0.00318074, 7.185974e-6, -6.636085e-9)),
    "falcon-heavy-recovery": (28.5, 60, (6628.79, -154.919, 0.840859)),
    "falcon-heavy-expendable": (28.5, 100, (14964.1, -278.906, 2.0196, -0.00655333)),
    "vulcan-vc0": (28.5, 5, (2100, -78)),
    "vulcan-vc2": (28.5, 60, (5909.4, -120.483, 0.547153)),
    "vulcan-vc4": (28.5, 90, (8472.29, -137.47, 0.525343)),
    "vulcan-vc6": (28.5, 100, (10832.4, -178.913, 0.994866, -0.00206551)),
    "new-glenn": (28.5, 30, (7231.07, -172.702, -6.50714, 0.146667)),
}
# fmt: on
_SEGMENTS, _DEGREE = 64, 3  # of the polynomials that follow a user's table


class Launcher(NamedTuple):
    """`mass_kg` takes a C3 in km²/s² from 0 to `max_c3_km2_s2`, as a symbol or as numbers."""

    mass_kg: Piecewise
    max_c3_km2_s2: float
    max_declination_deg: float


def named_launcher(name: str) -> Launcher:
    declination, most, coefficients = LAUNCHERS[name]
    masses = np.polynomial.polynomial.polyval(most * (1 + fitting_points(5)) / 2, coefficients)
    return Launcher(Piecewise(0.0, most, fit(masses.astype(float)[None, :, None])), most, declination)


def tabulated_launcher(c3_km2_s2: Sequence[float], mass_kg: Sequence[float]) -> Launcher:
    """A monotone cubic through the table, which is flat below its first C3."""
    from scipy.interpolate import PchipInterpolator

    width = c3_km2_s2[-1] / _SEGMENTS
    points = fitting_grid(width, np.arange(_SEGMENTS), _DEGREE)
    masses = PchipInterpolator(c3_km2_s2, mass_kg)(points.clip(c3_km2_s2[0], c3_km2_s2[-1]))
    return Launcher(Piecewise(0.0, width, fit(masses[..., None])), c3_km2_s2[-1], 90.0)
