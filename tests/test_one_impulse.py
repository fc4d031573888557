"""Plane changes and single impulses."""

import math

import numpy as np
import pytest
from numpy.linalg import norm
from pytest import approx

import trajopt
from trajopt import Body, InputError, NoSolution, Orbit
from trajopt.astro.elements import cartesian_to_classical
from trajopt.problems import PlaneChange, SingleImpulse

MU = 398600.4418
LEO, GEO = 6678.0, 42164.0
GTO = {"periapsis_radius_km": LEO, "apoapsis_radius_km": GEO}


def speed(r, other_apsis=None):
    return math.sqrt(MU * (2 / r - 2 / (r + (other_apsis or r))))


def solved(cls, initial, target, **keys):
    solution = trajopt.solve(cls(initial=initial, target=target, **keys))
    assert solution.nlp.converged
    return solution.summary


def test_the_published_plane_change_is_reproduced(examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / "plane-change.toml")).summary
    assert summary["options_km_s"] == approx([2.7337882] * 2, abs=1e-7)
    assert summary["burn_latitude_arguments_deg"] == approx([44.4493, 224.4493], abs=5e-5)
    assert summary["target_latitude_arguments_deg"] == approx([28.2, 208.2], abs=5e-5)


@pytest.mark.parametrize(
    ("i1", "i2", "node"), [(28.5, 45, -20), (0, 30, 70), (30, 0, 0), (180, 100, 10), (0, 180, 0), (60, 120, 180)]
)
def test_a_circle_turns_for_twice_its_speed_times_the_sine_of_half_the_angle(i1, i2, node):
    a, b, c = np.radians([i1, i2, node])
    cosine = math.cos(a) * math.cos(b) + math.sin(a) * math.sin(b) * math.cos(c)
    initial = {"radius_km": LEO, "i_deg": i1, "true_anomaly_deg": 200}
    summary = solved(PlaneChange, initial, {"i_deg": i2, "raan_deg": node})
    assert summary["delta_v_km_s"] == approx(speed(LEO) * math.sqrt(2 - 2 * cosine))
    assert summary["wait_s"] <= math.pi * LEO / speed(LEO)


@pytest.mark.parametrize("cls", [PlaneChange, SingleImpulse])
def test_nothing_to_do_is_an_answer(cls):
    orbit = GTO | {"i_deg": 20, "raan_deg": 30}
    summary = solved(cls, orbit | {"true_anomaly_deg": 50}, orbit)
    assert (summary["delta_v_km_s"], summary["time_of_flight_s"]) == approx((0, 0), abs=1e-12)


def test_an_ellipse_turns_at_its_higher_node():
    summary = solved(PlaneChange, GTO | {"i_deg": 28}, {"i_deg": 0})
    costs = [2 * v * math.sin(math.radians(14)) for v in (speed(LEO, GEO), speed(GEO, LEO))]
    assert summary["options_km_s"] == approx(costs)
    assert summary["delta_v_km_s"] == approx(costs[1])


def test_with_its_node_free_an_ellipse_turns_at_the_cheapest_place():
    i1, i2, argp, e, p = *np.radians([30, 40, 50]), 0.6, 12000
    u = np.linspace(0, 2 * math.pi, 200_001)
    cos_latitude = np.sqrt(1 - (math.sin(i1) * np.sin(u)) ** 2)
    headings = [np.arccos(np.minimum(math.cos(i) / cos_latitude, 1)) for i in (i1, i2)]
    costs = 2 * math.sqrt(MU / p) * (1 + e * np.cos(u - argp)) * np.sin((headings[1] - headings[0]) / 2)
    summary = solved(PlaneChange, {"p_km": p, "e": e, "i_deg": 30, "argp_deg": 50}, {"i_deg": 40})
    assert summary["delta_v_km_s"] == approx(costs.min(), abs=1e-8)


@pytest.mark.parametrize(
    ("target", "key"), [({"radius_km": GEO, "i_deg": 5}, "target.radius_km"), ({}, "target.i_deg")]
)
def test_a_plane_change_that_is_not_one_is_refused(target, key):
    with pytest.raises(InputError) as caught:
        PlaneChange(initial={"radius_km": LEO}, target=target)
    assert caught.value.key == key


def test_the_published_crossings_are_reproduced(examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / "single-impulse.toml")).summary
    assert summary["options_km_s"] == approx([2.4820201, 2.4890024], abs=2e-7)
    assert summary["option_true_anomalies_deg"] == approx([288.3946, 249.4843], abs=1e-4)
    assert summary["option_target_true_anomalies_deg"] == approx([18.3946, 339.4843], abs=1e-4)
    assert summary["option_pitches_deg"] == approx([31.8951, -32.6039], abs=1e-4)
    assert summary["option_yaws_deg"] == [0, 0]
    assert summary["burn_pitches_deg"] == approx([31.8951], abs=1e-4)


@pytest.mark.parametrize(("i_deg", "turn_deg"), [(0, 0), (28.5, 28.5), (180, 180)])
def test_orbits_that_touch_have_one_crossing(i_deg, turn_deg):
    initial = GTO | {"i_deg": i_deg, "argp_deg": 0 if i_deg % 180 else 30.1}
    summary = solved(SingleImpulse, initial, {"radius_km": GEO, "i_deg": 0})
    a, b = speed(GEO, LEO), speed(GEO)
    assert summary["options_km_s"] == approx([math.sqrt(a * a + b * b - 2 * a * b * math.cos(math.radians(turn_deg)))])
    assert summary["burn_true_anomalies_deg"] == approx([180], abs=1e-7)


def test_two_crossings_a_fraction_of_a_degree_apart_are_both_found():
    p, e = 12000, 0.5
    summary = solved(SingleImpulse, {"p_km": p, "e": e}, {"radius_km": p / (1 - e * math.cos(math.radians(0.1)))})
    assert summary["option_true_anomalies_deg"] == approx([179.9, 180.1], abs=1e-6)


def test_orbits_that_pass_within_the_tolerance_are_joined():
    summary = solved(SingleImpulse, GTO, {"radius_km": GEO + 0.05})
    assert summary["delta_v_km_s"] == approx(speed(GEO) - speed(GEO, LEO), rel=1e-5)


@pytest.mark.parametrize(
    ("target", "cost"),
    [
        ({"apoapsis_radius_km": GEO}, speed(LEO, GEO) - speed(LEO)),
        (GTO, speed(LEO, GEO) - speed(LEO)),
        ({"a_km": (LEO + GEO) / 2}, speed(LEO, GEO) - speed(LEO)),
        ({"c3_km2_s2": 9}, math.sqrt(9 + 2 * MU / LEO) - speed(LEO)),
        ({"periapsis_radius_km": 6500}, speed(LEO) - speed(LEO, 6500)),
    ],
)
def test_a_target_given_in_part_is_reached_by_one_burn_along_the_track_at_once(target, cost):
    summary = solved(SingleImpulse, {"radius_km": LEO, "i_deg": 50, "true_anomaly_deg": 33}, target)
    assert (summary["delta_v_km_s"], summary["wait_s"]) == approx((cost, 0))


@pytest.mark.parametrize("e", [1.0, 1.0001, 1.8])
def test_an_open_orbit_is_captured_at_its_periapsis(e):
    summary = solved(SingleImpulse, {"periapsis_radius_km": LEO, "e": e, "true_anomaly_deg": -90}, {"radius_km": LEO})
    assert summary["delta_v_km_s"] == approx(speed(LEO) * (math.sqrt(1 + e) - 1))


def test_the_impulse_that_made_an_orbit_is_among_its_crossings():
    random = np.random.default_rng(2)
    for n in range(12):
        angles = dict(zip(("i_deg", "raan_deg", "argp_deg"), random.uniform(0, 180, 3), strict=True))
        initial = {"periapsis_radius_km": 9000, "e": random.uniform(0, 0.7)} | angles
        r, v = Orbit(**initial, true_anomaly_deg=random.uniform(0, 360)).state(Body())
        change = random.normal(size=3) * 0.5 if n % 2 else random.normal(size=2) * 0.1 @ [v, r * norm(v) / norm(r)]
        p, e, *plane, _ = map(float, cartesian_to_classical(r, v + change, MU))
        target = {"p_km": p, "e": e} | dict(zip(angles, np.degrees(plane), strict=True))
        assert approx(norm(change), abs=1e-8) in solved(SingleImpulse, initial, target)["options_km_s"]
        del target[("raan_deg", "argp_deg", "p_km")[n % 3]]
        assert solved(SingleImpulse, initial, target)["delta_v_km_s"] <= norm(change) + 1e-8


@pytest.mark.parametrize(
    ("initial", "target", "says"),
    [
        ({"altitude_km": 400}, {"altitude_km": 800, "i_deg": 10}, "do not intersect.*400 km"),
        (GTO | {"i_deg": 20}, {"radius_km": 20000, "i_deg": 0}, "do not intersect"),
        ({"periapsis_radius_km": LEO, "e": 2, "true_anomaly_deg": 60}, {"radius_km": 7000}, "intersect ahead"),
    ],
)
def test_orbits_that_do_not_meet_are_refused_with_the_reason(initial, target, says):
    with pytest.raises(NoSolution, match=says):
        solved(SingleImpulse, initial, target)


@pytest.mark.parametrize("rounding_km", [0, 1e-3, -1e-3])
def test_a_burn_at_the_one_apsis_that_is_given_keeps_the_speed_that_lies_in_the_new_plane(rounding_km):
    summary = solved(SingleImpulse, GTO | {"i_deg": 20}, {"apoapsis_radius_km": GEO + rounding_km, "i_deg": 0})
    assert summary["delta_v_km_s"] == approx(speed(GEO, LEO) * math.sin(math.radians(20)), rel=1e-4)
    summary = solved(SingleImpulse, {"radius_km": LEO}, {"periapsis_radius_km": LEO + rounding_km, "i_deg": 20})
    assert summary["delta_v_km_s"] == approx(2 * speed(LEO) * math.sin(math.radians(10)), rel=1e-4)


def test_a_time_limit_moves_the_turn_only_as_far_as_it_must():
    """The apoapsis is out of reach, and turning at once would cost 1.85 km/s."""
    initial = {"a_km": 20000, "e": 0.5, "i_deg": 30, "true_anomaly_deg": 100}
    summary = solved(PlaneChange, initial, {"i_deg": 40}, max_time_of_flight_h=2)
    at_apoapsis = 2 * speed(30000, 10000) * math.sin(math.radians(5))
    assert at_apoapsis < summary["delta_v_km_s"] < 1.15 * at_apoapsis


def test_a_burn_that_is_cheaper_ever_further_out_is_made_at_a_finite_distance():
    initial = {"periapsis_radius_km": 7000, "e": 1.5, "true_anomaly_deg": -30}
    assert trajopt.solve(SingleImpulse(initial=initial, target={"p_km": 30000})).summary["delta_v_km_s"] < 0.01


def test_a_turn_past_a_right_angle_at_the_given_apoapsis_all_but_stops_the_spacecraft():
    target = {"apoapsis_radius_km": 9000, "i_deg": 130, "raan_deg": 0}
    summary = solved(SingleImpulse, {"radius_km": 9000, "i_deg": 10}, target)
    assert summary["delta_v_km_s"] == approx(speed(9000), rel=0.01)
