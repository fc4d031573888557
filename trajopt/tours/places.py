"""The bodies that an interplanetary mission meets: their constants, and where they are."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trajopt.astro.elements import Classical, classical_to_cartesian
from trajopt.astro.ephemeris import built_in_states, kernel_states
from trajopt.astro.frames import to_equatorial
from trajopt.astro.kepler import kepler
from trajopt.astro.timescales import J2000_JD, J2000_TDB, Dates
from trajopt.base.coercion import normalise_name
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.units import AU_KM, DAY_S
from trajopt.models.body_constants import BODIES
from trajopt.tours.tables import BUILT_IN, ELEMENT_KEYS, Place

_UNIX_EPOCH_JD = 2440587.5

Source = Callable[[Dates], Array]  # rows of heliocentric position and velocity in the ecliptic, at dates in TDB


class Located(NamedTuple):
    """A body with its constants. One without a mass has a `mu_km3_s2` of 0."""

    name: str
    mu_km3_s2: float
    radius_km: float
    states: Source
    is_from_file: bool  # or from the user's code; a result then stores the states that it used


def locate(place: str | Place, mu_sun: float, kernel: str | None = None) -> Located:
    """The constants and the ephemeris of a body. A `kernel` takes the place of the built-in series."""
    place = Place(name=place) if isinstance(place, str) else place
    name = normalise_name(place.name) if normalise_name(place.name) in BUILT_IN else place.name
    mu, radius = BODIES[name][1:3] if name in BUILT_IN else (0.0, 0.0)
    code = BODIES[name].naif_id if name in BUILT_IN else 0

    def states(dates: Dates) -> Array:
        if place.epoch:
            return _by_elements(place, mu_sun, dates)
        if place.kernel:
            rows = _by_spice(Path(place.kernel), place.naif_id or 0, dates)
        elif kernel:
            rows = kernel_states(kernel, code, BODIES["sun"].naif_id, dates)
        else:
            rows = built_in_states(name, "sun", dates)
        return (rows.reshape(-1, 2, 3) @ to_equatorial("ecliptic")).reshape(-1, 6)

    is_from_file = bool(place.kernel or (kernel and not place.epoch))
    return Located(name, place.mu_km3_s2 or mu, place.radius_km or radius, states, is_from_file)


def _by_elements(place: Place, mu: float, dates: Dates) -> Array:
    """States on the Kepler orbit of a body's elements."""
    epoch, a_au, e, i, raan, argp, mean_anomaly = (getattr(place, key) for key in ELEMENT_KEYS)
    perihelion = Classical(a_au * AU_KM * (1 - e**2), e, math.radians(i), math.radians(raan), math.radians(argp), 0.0)
    epoch_jd = _UNIX_EPOCH_JD + epoch.timestamp() / DAY_S
    motion = math.sqrt(mu / (a_au * AU_KM) ** 3)
    angles = math.radians(mean_anomaly) + motion * DAY_S * (dates.day - epoch_jd + dates.fraction)
    return np.hstack(kepler(*classical_to_cartesian(perihelion, mu), angles % math.tau / motion, mu))


def _by_spice(path: Path, code: int, dates: Dates) -> Array:
    """Equatorial states from a small body's kernel, which is of a type that only SPICE reads."""
    try:
        import spiceypy as spice
    except ImportError:
        raise InputError("reading a small body's kernel needs SpiceyPy: pip install spiceypy", "kernel") from None
    try:
        with path.open("rb") as file:
            if file.read(8) not in (b"DAF/SPK ", b"NAIF/DAF"):
                raise InputError(f"{path} is not an SPK file", "kernel")
        handle = spice.spklef(str(path))
    except (OSError, ValueError, spice.SpiceyError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or 'it is damaged'}", "kernel"
        ) from None
    seconds = dates.since(J2000_TDB)
    try:
        return np.array([spice.spkgeo(code, et, "J2000", BODIES["sun"].naif_id)[0] for et in seconds])
    except (spice.SpiceyError, OverflowError):
        first, last = (J2000_TDB.after(et).iso(1)[0][:10] for et in (seconds.min(), seconds.max()))
        raise InputError(
            f"does not place the body {code} from the Sun at every date from {first} to {last}", "kernel"
        ) from None
    finally:
        spice.spkuef(handle)


def days_from_j2000(dates: Dates) -> Array:
    return dates.day - J2000_JD + dates.fraction
