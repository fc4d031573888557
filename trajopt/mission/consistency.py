"""The checks that every problem makes of its tables together: its body, frame, epoch, forces and orbits."""

from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np

from trajopt.astro.frames import Frame
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError, errors_within
from trajopt.base.schema import InputModel
from trajopt.mission.orbit import Orbit, size_key
from trajopt.mission.orbit_keys import ALSO_STATED_BY, OF_DATE, first_given, given
from trajopt.mission.synchronous import MEAN_SUN_RAD_S
from trajopt.models.bodies import Body, has_pole, zonal_coefficients
from trajopt.models.body_constants import BODIES
from trajopt.models.forces import Forces, has_eclipses

_RADIUS_ROUNDING = 1e-12  # relative rounding, within which an orbit at `min_altitude_km` is not below it
_MEET_A_SLOT = (
    "this problem arrives anywhere on the orbit; to reach a slot, use rendezvous, phasing or impulsive-rendezvous"
)


def refuse_unused(problem: InputModel, name: str, unused_keys: Iterable[str]) -> None:
    """Refuse each of these dotted keys that is given, and any other key of an orbit that states the same."""
    for key in unused_keys:
        table, _, field = key.rpartition(".")
        owner = getattr(problem, table) if table else problem
        if field in owner.model_fields_set and getattr(owner, field) is not None:
            raise InputError(f"is not used by the problem {name}; remove it", key)
        if isinstance(owner, Orbit) and (other := first_given(owner, *ALSO_STATED_BY.get(field, ()))):
            advice = _MEET_A_SLOT if (table, other) == ("target", "longitude_deg") else "remove it"
            raise InputError(f"is not used by the problem {name}; {advice}", f"{table}.{other}")


def resolved_frame(stated: Frame | None, body: Body, forces: Forces, orbits: Iterable[Orbit]) -> Frame:
    """The frame of a scenario. Where a force turns with another body, its equatorial axes are that body's equator."""
    if stated is None and body.name == "earth" and any(given(orbit, *OF_DATE) for orbit in orbits):
        return "body"
    frame = stated or ("ecliptic" if body.name == "sun" else "equatorial")
    has_own_equator = body.name not in ("earth", "sun") and has_pole(body) and (forces.zonals or forces.drag)
    return "body" if frame == "equatorial" and has_own_equator else frame


def check_setting(orbits: Mapping[str, Orbit], body: Body, frame: Frame | None, epoch: datetime | None) -> None:
    """Refuse a frame or an orbit's key that this body, this frame or the lack of an epoch leaves without a meaning."""
    if frame == "body" and not has_pole(body):
        raise InputError('and pole_dec_deg are required with frame = "body"', "body.pole_ra_deg")
    for table, orbit in orbits.items():
        for key in given(orbit, *OF_DATE):
            bodies = list(MEAN_SUN_RAD_S) if key == "sun_synchronous" else ["earth"]
            if body.name not in bodies:
                raise InputError(f"is for an orbit about {' or '.join(bodies)}, not {body.name}", f"{table}.{key}")
        if frame == "ecliptic" and (key := first_given(orbit, "sun_synchronous", "node_local_time_h")):
            raise InputError('is an angle on the equator; remove frame = "ecliptic"', f"{table}.{key}")
        if epoch is None and (key := first_given(orbit, "planet", "longitude_deg", "node_local_time_h")):
            raise InputError(f"is required with {table}.{key}, as in 2028-11-01T00:00:00Z", "epoch")


def check_forces(forces: Forces, body: Body, epoch: datetime | None) -> None:
    highest = len(zonal_coefficients(body)) + 1
    if forces.zonals > highest:
        known = f"degrees up to {highest} are known" if highest > 1 else "give body.j2, as none is built in"
        raise InputError(f"for {body.name if body.name in BODIES else 'a body of your own'}, {known}", "forces.zonals")
    if has_eclipses(forces) and body.name == "sun":
        raise InputError("the Sun casts no shadow", "forces.eclipses")
    if forces.kernel and epoch is None:
        raise InputError("needs an epoch, from which to read it", "forces.kernel")


def check_altitudes(
    stated: Mapping[str, Orbit], resolved: Mapping[str, Orbit], body: Body, min_altitude_km: float
) -> None:
    """Refuse a resolved orbit that lies below the surface or the least altitude, under the key that stated its size."""
    floor_km = body.radius_km + min_altitude_km
    for table, orbit in resolved.items():
        with errors_within(table):
            radius = _max_radius_km(orbit, body, is_point=table == "initial")
            if radius is not None and radius < floor_km * (1 - _RADIUS_ROUNDING):
                floor = "min_altitude_km" if min_altitude_km else f"the surface of {body.name}"
                reason = f"lies {radius:.7g} km from the centre, below {floor} at {floor_km:.7g} km"
                if radius < body.radius_km:
                    reason += "; a radius counts from the centre, an altitude from the surface"
                raise InputError(reason, size_key(stated[table]))


def _max_radius_km(orbit: Orbit, body: Body, is_point: bool) -> float | None:
    """The radius of a stated point, or an upper bound on the radius along an orbit, where one is known."""
    if orbit.r_km is not None:
        return float(np.linalg.norm(orbit.r_km))
    if is_point and orbit.true_anomaly_deg != "free":
        return float(np.linalg.norm(orbit.state(body)[0]))
    elements = TargetElements.from_elements(orbit.elements(body)) if is_point else orbit.as_target(body)
    if elements.p is not None and elements.e is not None and elements.e < 1:
        return elements.p / (1 - elements.e)
    return 2 / elements.inverse_a if elements.inverse_a and elements.inverse_a > 0 else elements.apoapsis
