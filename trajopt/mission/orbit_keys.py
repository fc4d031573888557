"""The keys of an orbit in their groups, and which of them can go together."""

from trajopt.base.errors import InputError
from trajopt.base.schema import InputModel

CIRCLE = ("altitude_km", "radius_km")
PERIAPSIS = ("periapsis_altitude_km", "periapsis_radius_km")
APOAPSIS = ("apoapsis_altitude_km", "apoapsis_radius_km")
ENERGY = ("a_km", "a_au", "c3_km2_s2")
SHAPE = (*PERIAPSIS, *APOAPSIS, *ENERGY, "p_km", "e")
INCLINATION = ("i_deg", "sun_synchronous")
NODE = ("raan_deg", "node_local_time_h")
ANOMALY = ("true_anomaly_deg", "mean_anomaly_deg")
ELEMENTS = (*CIRCLE, *SHAPE, *INCLINATION, *NODE, "argp_deg", *ANOMALY)

SOURCES = ("planet", "opm", "oem", "tle")  # the state comes from outside the scenario
WHOLE = (*SOURCES, "longitude_deg")  # each is the whole orbit, and the place on it
OF_DATE = ("tle", "longitude_deg", "sun_synchronous", "node_local_time_h")  # defined on the true equator

# The other keys that state the same element. A problem that does not use the element refuses them all.
ALSO_STATED_BY = {
    "i_deg": ("sun_synchronous",),
    "raan_deg": ("node_local_time_h",),
    "true_anomaly_deg": ("mean_anomaly_deg", "longitude_deg"),
}


def given(orbit: InputModel, *keys: str) -> list[str]:
    """Those of the keys that the orbit states. One that is `false` states nothing."""
    return [key for key in keys if (value := getattr(orbit, key)) is not None and value is not False]


def first_given(orbit: InputModel, *keys: str) -> str:
    return next(iter(given(orbit, *keys)), "")


def check_keys_agree(orbit: InputModel) -> None:
    """Refuse two keys for one quantity, and a key that lacks another."""
    for group in (WHOLE, CIRCLE, PERIAPSIS, APOAPSIS, ENERGY, INCLINATION, NODE, ANOMALY):
        if len(keys := given(orbit, *group)) > 1:
            raise InputError(f"give only one of {' and '.join(keys)}")
    if given(orbit, "kernel") and not given(orbit, "planet"):
        raise InputError("is required with kernel", "planet")
    if whole := first_given(orbit, *WHOLE):
        refused = (*ELEMENTS, "r_km", "v_km_s", "epoch", *(() if whole in ("opm", "oem", "tle") else ("at",)))
        if extra := first_given(orbit, *refused):
            raise InputError(f"{whole} gives the whole state and its time; remove this key", extra)
    _check_sizes(orbit)
    if given(orbit, "v_km_s") and not given(orbit, "r_km"):
        raise InputError("is required with v_km_s", "r_km")
    if given(orbit, "r_km") and (element := first_given(orbit, *ELEMENTS)):
        raise InputError(f"give either r_km and v_km_s or elements such as {element}, not both")
    if given(orbit, "mean") and (state := first_given(orbit, *SOURCES, "r_km")):
        raise InputError(f"applies to elements, and {state} gives an actual state; remove it", "mean")


def _check_sizes(orbit: InputModel) -> None:
    circle, shape = first_given(orbit, *CIRCLE), given(orbit, *SHAPE)
    if circle and (extra := [key for key in shape if (key, getattr(orbit, key)) != ("e", 0)]):
        raise InputError(f"{circle} states a circle, so {extra[0]} cannot go with it; use a_km or the apsides")
    if len(shape) > 2:
        raise InputError(f"two numbers fix size and shape, but {', '.join(shape)} are given")
