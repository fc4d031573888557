"""The tables that the tests of interplanetary missions share."""

from functools import cache

import trajopt
from trajopt.problems import Interplanetary

WINDOW = {"planet": "earth", "earliest": "2028-08-01", "latest": "2029-04-01"}
PARKED = WINDOW | {"parking_altitude_km": 200}
MARS = {"to": "mars", "min_days": 120, "max_days": 420}
EROS = {"name": "Eros", "epoch": "2025-11-21", "a_au": 1.458, "e": 0.223, "i_deg": 10.83, "raan_deg": 304.3}
EROS |= {"argp_deg": 178.9, "mean_anomaly_deg": 310}
RENDEZVOUS, FLYBY = {"kind": "rendezvous"}, {"kind": "flyby"}
CAPTURE = {"kind": "capture", "periapsis_altitude_km": 400, "e": 0.8}
CHEMICAL, ELECTRIC = {"mass_kg": 4000, "isp_s": 320}, {"mass_kg": 1500, "thrust_N": 0.5, "isp_s": 3000}
BY_VENUS = {
    "launch": PARKED | {"earliest": "2023-01-01", "latest": "2024-06-01"},
    "legs": [{"to": "venus", "min_days": 100, "max_days": 220, "min_altitude_km": 300}, MARS],
    "arrival": CAPTURE,
    "spacecraft": CHEMICAL,
}


def mission(**keys):
    return Interplanetary(**{"launch": WINDOW, "legs": [MARS], "arrival": RENDEZVOUS} | keys)


def solved(**keys):
    return trajopt.solve(mission(**keys))


@cache
def to_mars():
    return solved()


@cache
def by_venus():
    return solved(**BY_VENUS)
