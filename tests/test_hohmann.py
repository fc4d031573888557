"""Hohmann and bi-elliptic transfers."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize

import trajopt
from trajopt import InputError, NoSolution
from trajopt.problems import BiElliptic, Hohmann

MU = 398600.4418
LEO, GEO = 6678.0, 42164.0


def speed(r, other_apsis=None):
    return math.sqrt(MU * (2 / r - 2 / (r + (other_apsis or r))))


def lap(a):
    return 2 * math.pi * math.sqrt(a**3 / MU)


def burn(before, after, angle):
    return np.sqrt(np.maximum(before**2 + after**2 - 2 * before * after * np.cos(angle), 0))


def hohmann_cost(r1, r2, first, whole):
    return burn(speed(r1), speed(r1, r2), first) + burn(speed(r2, r1), speed(r2), whole - first)


def solved(initial, target, cls=Hohmann, **keys):
    solution = trajopt.solve(cls(initial=initial, target=target, **keys))
    assert solution.nlp.converged
    assert solution.validation.miss < 1e-7
    return solution.summary


def test_the_published_plane_split_is_reproduced(examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / "hohmann-plane-split.toml")).summary
    assert summary["burns_km_s"] == approx([2.4494551, 1.7818532], abs=1e-7)
    assert summary["plane_changes_deg"] == approx([2.2002, 26.2998], abs=5e-5)
    assert summary["transfer_e"] == approx(0.72654389, abs=1e-8)
    assert summary["transfer_periapsis_speed_km_s"] == approx(10.1514962, abs=1e-7)
    assert summary["transfer_apoapsis_speed_km_s"] == approx(1.6078298, abs=1e-7)
    assert [summary["initial_speed_km_s"], summary["final_speed_km_s"]] == approx([7.7257606, 3.074654], abs=1e-7)


@pytest.mark.parametrize(
    ("name", "burns"),
    [
        ("tests/scenarios/hohmann-down", [1.7818532, 2.4494551]),
        ("examples/hohmann-primer-optimal", [2.45891, 1.4788275]),
        ("tests/scenarios/hohmann-retrograde", [2.45891, 1.4788275]),
    ],
)
def test_the_examples_give_the_published_burns(examples, name, burns):
    summary = trajopt.solve(trajopt.load_scenario(examples.parent / f"{name}.toml")).summary
    assert summary["burns_km_s"] == approx(burns, abs=1e-7)
    assert summary["primer_optimal"] is True


def test_the_split_is_the_root_of_the_closed_form_derivative():
    whole, (a, b, c, d) = math.radians(50), (speed(LEO), speed(LEO, GEO), speed(GEO, LEO), speed(GEO))
    root = brentq(
        lambda x: a * b * math.sin(x) / burn(a, b, x) - c * d * math.sin(whole - x) / burn(c, d, whole - x), 0, whole
    )
    summary = solved({"radius_km": LEO, "i_deg": 50}, {"radius_km": GEO, "i_deg": 0})
    assert summary["plane_changes_deg"][0] == approx(math.degrees(root), abs=1e-8)


def test_no_split_is_cheaper_between_any_two_circles():
    random = np.random.default_rng(1)
    for _ in range(15):
        r1 = random.uniform(7000, 9000)
        r1, r2 = random.permutation([r1, r1 * random.choice([1.0, 1.0001, 1.05, 3, 40])])
        i1, i2, node = random.choice([0, 180, *random.uniform(0, 180, 4)], 3)
        a, b, c = np.radians([i1, i2, node])
        whole = math.acos(math.cos(a) * math.cos(b) + math.sin(a) * math.sin(b) * math.cos(c))
        initial = {"radius_km": r1, "i_deg": i1, "true_anomaly_deg": random.uniform(0, 360)}
        cost = solved(initial, {"radius_km": r2, "i_deg": i2, "raan_deg": node})["delta_v_km_s"]
        assert cost == approx(hohmann_cost(r1, r2, np.linspace(0, whole, 400_001), whole).min(), abs=2e-6)


@pytest.mark.parametrize(("anomaly", "share"), [(0, 0), (30, 150 / 360), (180, 0), (200, 160 / 360), ("free", 0)])
def test_the_flight_coasts_to_the_next_node(anomaly, share):
    summary = solved({"radius_km": LEO, "i_deg": 28.5, "true_anomaly_deg": anomaly}, {"radius_km": GEO, "i_deg": 0})
    assert summary["time_of_flight_s"] == approx(share * lap(LEO) + lap((LEO + GEO) / 2) / 2)


@pytest.mark.parametrize("target", [{}, {"i_deg": 20}])
def test_where_any_point_will_do_the_transfer_starts_at_once(target):
    assert solved({"radius_km": LEO, "true_anomaly_deg": 77}, {"radius_km": GEO} | target)["wait_s"] == 0


def test_a_free_inclination_is_left_alone():
    summary = solved({"radius_km": LEO, "i_deg": 98, "raan_deg": 40}, {"radius_km": GEO})
    assert summary["delta_v_km_s"] == approx(hohmann_cost(LEO, GEO, 0, 0))


def test_a_free_node_alone_goes_to_the_nearest_plane():
    summary = solved({"radius_km": LEO, "i_deg": 30}, {"radius_km": GEO, "raan_deg": 40})
    assert sum(summary["plane_changes_deg"]) == approx(math.degrees(math.asin(0.5 * math.sin(math.radians(40)))))


def test_at_one_radius_the_whole_turn_is_made_at_once():
    summary = solved({"radius_km": LEO, "i_deg": 30}, {"radius_km": LEO, "i_deg": 10})
    assert summary["burns_km_s"] == approx([2 * speed(LEO) * math.sin(math.radians(10)), 0])
    assert summary["time_of_flight_s"] == 0


@pytest.mark.parametrize("keys", [{}, {"cls": BiElliptic, "via_radius_km": LEO}])
def test_nothing_to_do_is_an_answer(keys):
    summary = solved({"radius_km": LEO, "i_deg": 30, "true_anomaly_deg": 10}, {"radius_km": LEO, "i_deg": 30}, **keys)
    assert (summary["delta_v_km_s"], summary["time_of_flight_s"], summary["primer_optimal"]) == (0, 0, True)


def test_an_ellipse_is_left_from_its_periapsis_after_a_coast():
    initial = {"periapsis_radius_km": LEO, "apoapsis_radius_km": 12000, "true_anomaly_deg": 180}
    summary = solved(initial, {"radius_km": GEO})
    assert summary["wait_s"] == approx(lap((LEO + 12000) / 2) / 2)
    assert summary["burns_km_s"] == approx([speed(LEO, GEO) - speed(LEO, 12000), speed(GEO) - speed(GEO, LEO)])


def test_an_elliptic_target_is_joined_at_its_apoapsis():
    target = {"periapsis_radius_km": 20000, "apoapsis_radius_km": GEO, "i_deg": 0, "argp_deg": 70}
    summary = solved({"radius_km": LEO}, target)
    assert summary["burn_true_anomalies_deg"] == approx([70, 180])
    assert summary["burns_km_s"] == approx([speed(LEO, GEO) - speed(LEO), speed(GEO, 20000) - speed(GEO, LEO)])


def on_ellipse(a, e, anomaly):
    """The radius, and the radial and horizontal speeds."""
    p, factor = a * (1 - e * e), 1 + e * np.cos(anomaly)
    return p / factor, math.sqrt(MU / p) * e * np.sin(anomaly), math.sqrt(MU / p) * factor


def half_turn_cost(leaving, joining, climb, first_turn=0.0, whole_turn=0.0):
    """Half a turn on, a conic has the opposite radial speed, and its angular momentum depends on the radii alone."""
    (r1, up1, along1), (r2, up2, along2) = leaving, joining
    momentum = np.sqrt(2 * MU * r1 * r2 / (r1 + r2))
    first = np.hypot(climb - up1, burn(along1, momentum / r1, first_turn))
    return first + np.hypot(up2 + climb, burn(momentum / r2, along2, whole_turn - first_turn))


@pytest.mark.parametrize("argp", [40, 100, 250])
def test_no_half_turn_is_cheaper_from_a_node_that_is_off_the_apsides(argp):
    def cost(x, node):
        leaving = on_ellipse(15000, 0.4, math.radians(node - argp))
        return half_turn_cost(leaving, on_ellipse(GEO, 0, 0), *x, math.radians(20))

    best = min(minimize(cost, [x, 0.1], node, "Nelder-Mead", tol=1e-12).fun for node in (0, 180) for x in (-1, 1))
    summary = solved({"a_km": 15000, "e": 0.4, "i_deg": 20, "argp_deg": argp}, {"radius_km": GEO, "i_deg": 0})
    assert summary["delta_v_km_s"] == approx(best, abs=1e-8)


@pytest.mark.parametrize("apart", [35, 90, 150])
def test_no_half_turn_is_cheaper_between_ellipses_whose_apsides_differ(apart):
    def cost(x):
        return half_turn_cost(
            on_ellipse(12000, 0.3, x[0]), on_ellipse(GEO, 0.4, x[0] + math.radians(180 - apart)), x[1]
        )

    best = min(minimize(cost, [place, 0], method="Nelder-Mead", tol=1e-12).fun for place in range(6))
    initial = {"a_km": 12000, "e": 0.3, "true_anomaly_deg": 200}
    assert solved(initial, {"a_km": GEO, "e": 0.4, "i_deg": 0, "argp_deg": apart})["delta_v_km_s"] == approx(best, 1e-7)


def test_no_three_burns_on_the_line_of_nodes_are_cheaper():
    (r1, up, along), via, whole = on_ellipse(15000, 0.4, math.radians(-60)), 1e5, math.radians(50)

    def cost(x):
        first = np.hypot(x[0] - up, burn(along, speed(r1, via), x[2]))
        middle = np.hypot(x[0] + x[1], burn(speed(via, r1), speed(via, GEO), whole - x[2] - x[3]))
        return first + middle + np.hypot(x[1], burn(speed(GEO, via), speed(GEO), x[3]))

    best = minimize(cost, [0.1, 0.1, 0.01, 0.01], method="Powell", tol=1e-13).fun
    initial = {"a_km": 15000, "e": 0.4, "i_deg": 50, "argp_deg": 60}
    summary = solved(initial, {"radius_km": GEO, "i_deg": 0}, BiElliptic, via_radius_km=via)
    assert summary["delta_v_km_s"] == approx(best, abs=1e-7)


def test_earth_to_mars_takes_the_textbook_259_days():
    summary = solved({"a_au": 1}, {"a_au": 1.524}, body={"name": "sun"})
    assert summary["time_of_flight_s"] / 86400 == approx(258.9, abs=0.1)
    assert summary["burns_km_s"] == approx([2.946, 2.650], abs=2e-3)


def test_a_downward_burn_has_a_yaw_of_180_degrees():
    summary = solved({"radius_km": GEO, "i_deg": 140}, {"radius_km": LEO})
    assert (summary["burn_pitches_deg"], summary["burn_yaws_deg"]) == ([0, 0], [180, 180])


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"initial": {"radius_km": 300}}, "initial.radius_km"),
        ({"target": {"i_deg": 0}}, "target"),
        ({"initial": {"altitude_km": 1e25}}, "initial.altitude_km"),
        ({"target": {"a_km": 1e25}}, "target.a_km"),
        ({"cls": BiElliptic, "via_radius_km": 1e25}, "via_radius_km"),
        ({"target": {"periapsis_radius_km": LEO, "e": 1.2}}, "target.periapsis_radius_km"),
        ({"initial": {"r_km": [LEO, 0, 0], "v_km_s": [1, 0, 0]}}, "initial.r_km"),
        ({"target": {"radius_km": GEO, "true_anomaly_deg": 5}}, "target.true_anomaly_deg"),
        ({"target": {"a_km": GEO, "e": 0.1, "raan_deg": 5, "argp_deg": 5}}, "target.i_deg"),
        ({"time_of_flight_h": 5}, "time_of_flight_h"),
        ({"spacecraft": {"dry_mass_kg": 5}}, "spacecraft.isp_s"),
        ({"spacecraft": {"mass_kg": 5}}, "spacecraft.isp_s"),
        ({"spacecraft": {"isp_s": 300}}, "spacecraft.mass_kg"),
        ({"spacecraft": {"accel_m_s2": 5}}, "spacecraft.accel_m_s2"),
        ({"forces": {"eclipses": True}, "epoch": "2030-01-01T00:00:00Z"}, "forces.eclipses"),
    ],
)
def test_bad_input_names_its_key(keys, key):
    with pytest.raises(InputError) as caught:
        solved(**{"initial": {"radius_km": LEO}, "target": {"radius_km": GEO}} | keys)
    assert caught.value.key == key


def test_too_little_time_is_refused_with_the_time_needed():
    hours = math.ceil(lap((LEO + GEO) / 2) / 2 / 3.6) / 1000
    with pytest.raises(NoSolution, match=f"max_time_of_flight_h: 5 is too little; the manoeuvre takes {hours} "):
        solved({"radius_km": LEO}, {"radius_km": GEO}, max_time_of_flight_h=5)


def test_a_coast_through_the_body_is_avoided():
    initial = {"periapsis_radius_km": 5000, "apoapsis_radius_km": 12000, "true_anomaly_deg": 120}
    assert solved(initial, {"radius_km": GEO})["burn_true_anomalies_deg"][0] == approx(180)


def test_the_published_bi_elliptic_transfer_is_sized_backwards(examples):
    summary = trajopt.solve(trajopt.load_scenario(examples / "bi-elliptic.toml")).summary
    assert summary["burns_km_s"] == approx([3.162224, 0.453223, 0.528894], abs=1e-6)
    assert summary["final_mass_kg"] == approx(286.75)
    assert summary["initial_mass_kg"] == approx(286.75 * math.exp(4.144341 / 311 / 9.80665e-3), abs=1e-3)
    assert sum(summary["burn_propellants_kg"]) == approx(summary["propellant_kg"])
    assert summary["time_of_flight_s"] / 86400 == approx(12.48, abs=0.005)


@pytest.mark.parametrize(("ratio", "cheaper"), [(11.5, False), (12.4, True)])
def test_a_far_bi_elliptic_transfer_beats_hohmann_only_past_a_ratio_of_11_94(ratio, cheaper):
    summary = solved({"radius_km": LEO}, {"radius_km": LEO * ratio}, BiElliptic, via_radius_km=LEO * 250)
    assert (summary["delta_v_km_s"] < summary["hohmann_delta_v_km_s"]) == cheaper


@pytest.mark.parametrize(
    ("r1", "via", "r2", "degrees"),
    [(LEO, 2e5, GEO, 60), (GEO, 1e5, LEO, 28.5), (LEO, 3e4, LEO, 90), (LEO, 1e5, GEO, 180), (LEO, 6700, 6750, 20)],
)
def test_no_three_way_split_is_cheaper(r1, via, r2, degrees):
    whole = math.radians(degrees)

    def cost(x):
        ends = burn(speed(r1), speed(r1, via), x[0]) + burn(speed(r2, via), speed(r2), x[1])
        return ends + burn(speed(via, r1), speed(via, r2), whole - x[0] - x[1])

    starts = [(0.001, 0.001), (whole, 0.001), (0.001, whole)]
    best = min(minimize(cost, x, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}).fun for x in starts)
    summary = solved({"radius_km": r1, "i_deg": degrees}, {"radius_km": r2, "i_deg": 0}, BiElliptic, via_radius_km=via)
    assert summary["delta_v_km_s"] == approx(best, abs=1e-8)
    assert sum(summary["plane_changes_deg"]) == approx(degrees)


def test_a_via_radius_under_the_surface_is_refused():
    with pytest.raises(InputError, match="via_radius_km"):
        BiElliptic(initial={"radius_km": LEO}, target={"radius_km": GEO}, via_radius_km=400)


def test_a_cheaper_coast_that_would_escape_is_passed_over():
    initial = {"periapsis_radius_km": 7000, "e": 0.9, "i_deg": 60, "argp_deg": 100}
    problem = BiElliptic(initial=initial, target={"radius_km": 40000, "i_deg": 0}, via_radius_km=500_000)
    assert trajopt.solve(problem).summary["first_transfer_e"] < 1
