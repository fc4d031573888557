"""What NASA's GMAT R2026a needs of an ephemeris beyond its format's own standard, for an export `--for gmat`."""

import erfa.ufunc as erfa
import numpy as np

from trajopt.astro.timescales import Dates
from trajopt.base.maths import Array

OEM_VERSION = "1.0"  # it takes 2.0 only in its testing mode

_STEP_DAYS = 0.5  # over which the rotation below is a line, to a thousandth of its size


def undo_rotation_to_fk5(dates: Dates, states: Array) -> Array:
    """Turn states so that GMAT's own turning of an SPK's states brings them back.

    GMAT reads SPICE's J2000 as the ICRF, and turns it to the FK5 axes in which it reads every other format. It takes
    those as the IAU 1976/1980 precession and nutation imply them from the true equator of date. So the angle grows with
    the errors of that model: it is 1e-7 rad in 2000 and 2.5e-7 in 2030, which at 1 au is 15 to 40 km.
    """
    steps = (dates.day + dates.fraction) / _STEP_DAYS
    days = _STEP_DAYS * np.unique([np.floor(steps), np.floor(steps) + 1])
    turn = np.swapaxes(erfa.pnm80(days, 0.0), 1, 2) @ erfa.pnm06a(days, 0.0)
    x, y = (np.interp(_STEP_DAYS * steps, days, angle) for angle in (turn[:, 1, 2], turn[:, 2, 0]))
    vectors = states.reshape(-1, 2, 3)
    return (vectors + np.cross(np.column_stack([x, y, 0 * x])[:, None], vectors)).reshape(-1, 6)
