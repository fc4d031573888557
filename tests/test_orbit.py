"""Seeded properties of the element conversions, of `Orbit` and of `TargetElements`, singular orbits included."""

import itertools
import math

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from trajopt import Body, InputError, Orbit
from trajopt.astro.elements import (
    Classical,
    cartesian_to_classical,
    cartesian_to_equinoctial,
    classical_to_cartesian,
    equinoctial_to_cartesian,
)
from trajopt.astro.target_elements import TargetElements

EARTH = Body()
MU, RADIUS = 398600.4418, 6378.137


def orbits(count, seed):
    draw = np.random.default_rng(seed)
    for _ in range(count):
        e = draw.choice([0, 1e-14, 1e-9, draw.uniform(0, 1), 0.999999, 1, 1.000001, draw.uniform(1, 20)])
        i = draw.choice([0, 1e-14, 1e-9, draw.uniform(0, math.pi), math.pi / 2, math.pi - 1e-9, math.pi])
        widest = 0.98 * (math.acos(-1 / e) if e > 1 else math.pi)
        raan, argp = (draw.choice([0, math.pi, draw.uniform(0, 2 * math.pi)]) for _ in range(2))
        anomaly = draw.choice([0, draw.uniform(-widest, widest)])
        yield Classical(*map(float, (10 ** draw.uniform(4, 6), e, i, raan, argp, anomaly)))


def textbook_state(elements):
    """The perifocal state, turned by the three Euler angles."""
    p, e, i, raan, argp, anomaly = elements
    cos, sin, turn = math.cos(anomaly), math.sin(anomaly), Rotation.from_euler("ZXZ", [raan, i, argp])
    return turn.apply([cos, sin, 0]) * p / (1 + e * cos), turn.apply([-sin, e + cos, 0]) * math.sqrt(MU / p)


def assert_same_state(state, expected, tolerance=1e-9):
    for vector, wanted in zip(state, expected, strict=True):
        assert np.linalg.norm(vector - wanted) <= tolerance * np.linalg.norm(wanted)


def test_classical_elements_give_the_textbook_state_and_come_back_from_it():
    for elements in orbits(1500, 1):
        state = textbook_state(elements)
        assert_same_state(classical_to_cartesian(elements, MU), state)
        found = cartesian_to_classical(*state, MU)
        assert (found.p / elements.p, found.e, found.i) == pytest.approx((1, elements.e, elements.i), abs=1e-10)
        assert all(0 <= angle < 2 * math.pi for angle in found[3:])
        assert_same_state(textbook_state(found), state)


def test_equinoctial_elements_are_walkers_and_give_the_state_back():
    for elements in orbits(1000, 2):
        p, e, i, raan, argp, _ = elements
        if i < 3:
            state, tilt = textbook_state(elements), math.tan(i / 2)
            found = cartesian_to_equinoctial(*state, MU)
            shape = (e * math.cos(raan + argp), e * math.sin(raan + argp), tilt * math.cos(raan), tilt * math.sin(raan))
            assert (found.p / p, *found[1:5]) == pytest.approx((1, *shape), abs=1e-9)
            assert_same_state(equinoctial_to_cartesian(found, MU), state)


def test_many_states_convert_as_each_does_alone():
    states = [textbook_state(elements) for elements in orbits(50, 3)]
    together = np.transpose(cartesian_to_classical(*np.swapaxes(states, 0, 1), MU))
    for row, state in zip(together, states, strict=True):
        assert_same_state(textbook_state(row), state)


@pytest.mark.parametrize(("low", "e"), [(7000, 0.3), (7000, 0.0), (20000, 0.95), (7000, 1.5)])
def test_any_two_sizes_state_the_same_conic(low, e):
    a, high = low / (1 - e), low * (1 + e) / (1 - e)
    groups = [
        {"periapsis_radius_km": low, "periapsis_altitude_km": low - RADIUS},
        {"apoapsis_radius_km": high, "apoapsis_altitude_km": high - RADIUS} if e < 1 else {},
        {"a_km": a, "a_au": a / 149597870.7, "c3_km2_s2": -MU / a},
        {"p_km": low * (1 + e)},
        {"e": e},
    ]
    for first, second in itertools.combinations(groups, 2):
        for pair in itertools.product(first.items(), second.items()):
            found = Orbit(**dict(pair)).elements(EARTH)
            assert (found.p / low, found.e) == pytest.approx((1 + e, e), abs=1e-9), pair


@pytest.mark.parametrize(
    "keys",
    [
        {"a_km": 7000, "e": 1.5},
        {"a_km": -7000, "e": 0.5},
        {"a_km": 7000, "e": 1},
        {"a_km": 7000, "p_km": 8000},
        {"a_km": 7000, "periapsis_radius_km": 8000},
        {"a_km": 7000, "apoapsis_radius_km": 15000},
        {"apoapsis_radius_km": 7000, "e": 1.2},
        {"apoapsis_radius_km": 7000, "periapsis_radius_km": 8000},
        {"p_km": 7000, "e": 2, "true_anomaly_deg": 130},
        {"e": 0.1},
        {"r_km": (7000, 0, 0)},
    ],
    ids=str,
)
def test_an_orbit_that_cannot_exist_is_refused(keys):
    with pytest.raises(InputError):
        Orbit(**keys).state(EARTH)


def stated(elements):
    angles = dict(zip(("i_deg", "raan_deg", "argp_deg"), np.degrees(elements[2:5]), strict=True))
    return {"p_km": elements.p, "e": elements.e} | angles


def worst_residual(goal, state):
    return max(
        (float(ca.norm_inf(value)) for value in goal.state_residuals(*map(ca.DM, state), MU).values()), default=0
    )


def test_an_orbit_meets_any_goal_made_of_its_own_elements():
    draw = np.random.default_rng(4)
    for elements in orbits(400, 4):
        keys = {key: value for key, value in stated(elements).items() if draw.random() < 0.7}
        if elements.e < 1e-6 or math.sin(elements.i) < 1e-6:  # alone, an angle of such an orbit means nothing
            keys = stated(elements)
        goal, state = Orbit(**keys).as_target(EARTH), textbook_state(elements)
        assert max(goal.misses(*state, MU).values(), default=0) < 1e-6, (keys, elements)
        assert worst_residual(goal, state) < 1e-6, (keys, elements)


@pytest.mark.parametrize("key", ["p_km", "e", "i_deg", "raan_deg", "argp_deg"])
def test_a_goal_is_missed_when_a_stated_element_is_off_and_not_when_it_is_free(key):
    keys = {"p_km": 12000, "e": 0.3, "i_deg": 140, "raan_deg": 359.9, "argp_deg": 200}
    state = Orbit(**keys | {key: keys[key] * 1.01}, true_anomaly_deg=70).state(EARTH)
    fixed = Orbit(**keys).as_target(EARTH)
    free = Orbit(**{name: value for name, value in keys.items() if name != key}).as_target(EARTH)
    assert min(max(fixed.misses(*state, MU).values()), worst_residual(fixed, state)) > 1e-3
    assert max(*free.misses(*state, MU).values(), worst_residual(free, state)) < 1e-9


def test_an_orbit_flown_backwards_misses_its_goal():
    r, v = Orbit(radius_km=8000).state(EARTH)
    assert Orbit(radius_km=8000, i_deg=0).as_target(EARTH).misses(r, -v, MU)["i"] == pytest.approx(math.pi)


def test_the_nearest_orbit_meets_the_goal():
    goals = [
        TargetElements(inverse_a=1e-5),
        TargetElements(inverse_a=-1e-5),
        TargetElements(periapsis=9e3, i=1),
        TargetElements(apoapsis=5e4),
        TargetElements(e=0, i=math.pi),
    ]
    for start, goal in itertools.product(orbits(60, 5), goals):
        state = textbook_state(goal.nearest(start))
        assert max(goal.misses(*state, MU).values()) < 1e-6, (start, goal)
