"""The built-in planets are as near JPL's ephemeris as the manual says, and a real kernel reads as it does in SPICE."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import outside
import pytest

from trajopt.astro.ephemeris import PLANETS, planet_states

START, T_S = datetime(2020, 1, 1, tzinfo=UTC), np.arange(0, 30 * 365.25, 2) * 86400
STATED = {  # km and m/s, as in docs/exports.md
    "mercury": (1_400, 1.4),
    "venus": (2_800, 1.9),
    "earth": (10, 0.005),
    "mars": (27_000, 3.8),
    "jupiter": (110_000, 16),
    "saturn": (410_000, 35),
    "uranus": (970_000, 28),
    "neptune": (160_000, 22),
}


@pytest.fixture
def de421():
    return Path(outside.need("skyfield_data").__file__).parent / "data" / "de421.bsp"


@pytest.mark.parametrize("planet", PLANETS)
def test_the_built_in_planets_hold_their_stated_accuracy(planet, de421):
    difference = np.subtract(planet_states(planet, START, T_S), planet_states(planet, START, T_S, kernel=de421))
    worst = np.linalg.norm(difference, axis=2).max(axis=1) * [1, 1e3]
    assert (worst < STATED[planet]).all()


@pytest.mark.parametrize(("planet", "target"), [("earth", "EARTH"), ("mars", "MARS"), ("saturn", "SATURN BARYCENTER")])
def test_a_kernel_gives_what_spice_reads_from_it(planet, target, de421):
    spice = outside.need("spiceypy")
    with spice.KernelPool([str(de421)]):
        et = (START - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() + 69.184 - 1e-4  # TDB − TT that day
        wanted = spice.spkezr(target, et + 3e7, "ECLIPJ2000", "NONE", "SUN")[0]
    r, v = planet_states(planet, START, 3e7, kernel=de421)
    assert r == pytest.approx(wanted[:3], abs=2e-3)
    assert v == pytest.approx(wanted[3:], abs=1e-8)
