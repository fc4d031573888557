"""Transfers by Hill segments. Each one that `solve` returns has been flown, so these test the cost and the claims."""

import math

import numpy as np
import pytest

import trajopt
from trajopt import InputError, NoSolution, Orbit, Spacecraft
from trajopt.problems import Hohmann, Insertion, Raising, Rendezvous
from trajopt.symbolic import local_axes

MU, G0 = 398600.4418, 9.80665e-3
LOW, HIGH = Orbit(radius_km=7000), Orbit(radius_km=7400)
CLIMB = math.sqrt(MU / 7000) - math.sqrt(MU / 7400)  # km/s; 12 revolutions at 3 mm/s²


def hill(kind=Insertion, initial=LOW, target=HIGH, accel=3e-3, guess=None, **keys):
    keys.setdefault("spacecraft", Spacecraft(accel_m_s2=accel))
    return trajopt.solve(kind(initial=initial, target=target, **keys), "hill", guess=guess)


def delta_v(solution):
    return solution.summary["delta_v_km_s"]


@pytest.fixture(scope="module")
def climb():
    return hill()


def test_a_climb_costs_the_difference_of_the_circular_speeds(climb):
    assert delta_v(climb) == pytest.approx(CLIMB, rel=3e-3)


def test_a_retrograde_descent_costs_the_same_and_ends_at_its_dry_mass():
    craft = Spacecraft(dry_mass_kg=100, thrust_N=0.3, isp_s=200)
    down = hill(initial=Orbit(radius_km=7400, i_deg=180), target=Orbit(radius_km=7000, i_deg=180), spacecraft=craft)
    assert delta_v(down) == pytest.approx(CLIMB, rel=3e-3)
    assert down.summary["initial_mass_kg"] == pytest.approx(100 * math.exp(delta_v(down) / (200 * G0)), rel=1e-5)


def test_a_plane_change_costs_what_edelbaum_says():
    turned = hill(initial=Orbit(radius_km=7000, i_deg=51), target=Orbit(radius_km=7000, i_deg=52))
    assert delta_v(turned) == pytest.approx(math.pi / 2 * math.sqrt(MU / 7000) * math.radians(1), rel=0.015)
    assert [attempt["outcome"] for attempt in turned.attempts] == ["arrived"]


def test_circularising_costs_what_edelbaum_says():
    rounded = hill(initial=Orbit(a_km=9000, e=0.05), target=Orbit(radius_km=9000), accel=2e-3)
    assert delta_v(rounded) == pytest.approx(0.649 * 0.05 * math.sqrt(MU / 9000), rel=0.015)


@pytest.mark.parametrize(
    ("target", "least_km_s", "most_km_s"),
    [
        # An impulse along the track changes a by 2a Δv/v, and a burn of 90 s is nearly one.
        pytest.param(Orbit(a_km=7000.5), 2.694e-4, 2.697e-4, id="500 m"),
        # With too little time to coast, a rest-to-rest move of d takes 2√(d/a); the orbit's turning helps a little.
        pytest.param(Orbit(radius_km=7001), 3.3e-3, 3.425e-3, id="1 km"),
    ],
)
def test_a_transfer_within_one_revolution(target, least_km_s, most_km_s):
    assert least_km_s < delta_v(hill(target=target)) < most_km_s


def test_raising_a_periapsis_alone_ends_near_a_circle():
    assert delta_v(hill(target=Orbit(periapsis_radius_km=7400))) == pytest.approx(CLIMB, rel=5e-3)


def test_a_node_can_be_asked_of_an_equatorial_orbit_whose_inclination_is_free():
    assert delta_v(hill(target=Orbit(radius_km=7400, raan_deg=40))) == pytest.approx(CLIMB, rel=0.01)


def test_raising_spends_the_whole_rocket_equation_on_size():
    raised = hill(
        Raising, target=Orbit(), spacecraft=Spacecraft(mass_kg=100, thrust_N=0.3, isp_s=300), time_of_flight_h=20
    )
    delta_v_km_s = -300 * G0 * math.log(1 - 0.3e-3 * 72000 / (300 * G0 * 100))
    assert raised.summary["time_of_flight_s"] == 72000
    assert raised.summary["final_a_km"] == pytest.approx(MU / (math.sqrt(MU / 7000) - delta_v_km_s) ** 2, rel=1e-5)


def test_strong_thrust_comes_near_the_optimum_of_bryson_and_ho(examples):
    raised = trajopt.solve(trajopt.load_scenario(examples / "bryson-ho-raising.toml"), "hill")
    assert 1.52 < raised.summary["final_a_km"] < 1.52528


@pytest.mark.parametrize("ahead_deg", [170, -40])
def test_phasing_on_one_circle_goes_the_short_way(ahead_deg):
    met = hill(Rendezvous, target=Orbit(radius_km=7000, true_anomaly_deg=ahead_deg), accel=1e-3)
    drift_km = 7000 * abs(math.radians(ahead_deg))  # the track accelerates at three times the thrust, there and back
    assert delta_v(met) == pytest.approx(2 * math.sqrt(drift_km * 1e-6 / 3), rel=0.03)


@pytest.mark.slow
def test_the_floor_holds_where_the_free_answer_would_break_it():
    keys = {"kind": Rendezvous, "target": Orbit(radius_km=7000, true_anomaly_deg=20), "accel": 2e-3}
    free, held = hill(**keys), hill(**keys, min_altitude_km=7000 - 6378.137 - 20)
    assert free.trajectory.lowest_radius_km < 6960 < 6979.9 < held.trajectory.lowest_radius_km
    assert delta_v(held) > delta_v(free)


def test_a_free_departure_makes_a_rendezvous_as_cheap_as_an_insertion():
    met = hill(Rendezvous, Orbit(radius_km=7000, true_anomaly_deg="free"), Orbit(radius_km=7400, true_anomaly_deg=123))
    assert delta_v(met) == pytest.approx(CLIMB, rel=3e-3)


def test_a_target_stated_at_arrival_is_met_there_and_spare_time_is_wasted():
    met = hill(Rendezvous, target=Orbit(radius_km=7400, true_anomaly_deg=90, at="arrival"), time_of_flight_h=36)
    assert met.trajectory.final.r_km == pytest.approx([0, 7400, 0], abs=0.1)
    assert delta_v(met) == pytest.approx(3e-6 * 36 * 3600)
    assert "collocation" in met.notes[0]


@pytest.mark.slow
def test_a_tight_tolerance_is_met():
    assert hill(Rendezvous, target=Orbit(radius_km=7400, true_anomaly_deg=200), tolerance=1e-9).validation.miss < 1e-9


def test_the_histories_are_the_thrust_that_was_flown():
    solution = hill(target=Orbit(radius_km=7400, i_deg=0.5), options={"segments": 120})
    t, alpha, beta, k = (
        solution.histories[name].reshape(-1, 2) for name in ("t_s", "alpha_deg", "beta_deg", "k_deg_s")
    )
    assert solution.summary["segments"] == len(t) == 120
    half = (t[:, 1] - t[:, 0]) / 2
    alpha, beta = np.radians(alpha[:, 0] - k[:, 0] * half), np.radians(beta[:, 0])
    rows = solution.trajectory.at(t[:, 0] + half)
    local = np.einsum("nij,ni->jn", local_axes(rows.r_km, rows.v_km_s), rows.thrust_km_s2) / 3e-6
    assert local == pytest.approx(
        np.array([np.cos(beta) * np.cos(alpha), np.cos(beta) * np.sin(alpha), np.sin(beta)]), abs=0.01
    )


def test_the_model_stays_within_a_kilometre_or_two_of_the_flight(climb):
    t_s, r_km = climb.design.prediction
    assert 0 < np.linalg.norm(climb.trajectory.at(t_s).r_km - r_km, axis=1).max() < 2


def test_its_own_answer_as_a_guess_is_kept(climb):
    again = hill(guess=climb)
    assert not again.notes
    assert delta_v(again) == pytest.approx(delta_v(climb), rel=1e-4)


def test_a_guess_at_another_thrust_does_not_fix_the_revolutions(climb):
    assert delta_v(hill(accel=2e-3, guess=climb)) == pytest.approx(CLIMB, rel=3e-3)


def test_an_impulsive_guess_does_no_harm():
    hohmann = trajopt.solve(Hohmann(initial=LOW, target=HIGH))
    assert delta_v(hill(guess=hohmann)) == pytest.approx(CLIMB, rel=3e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"target": LOW},
        {"target": LOW, "kind": Rendezvous, "time_of_flight_h": 3},
        {
            "initial": Orbit(radius_km=7000, true_anomaly_deg="free"),
            "target": Orbit(radius_km=7000, true_anomaly_deg=77),
            "kind": Rendezvous,
        },
    ],
)
def test_nothing_to_do_needs_no_thrust(keys):
    assert delta_v(hill(**keys)) == 0


@pytest.mark.parametrize("key", ["time_of_flight", "max_time_of_flight"])
def test_too_little_time_says_how_much_is_needed(key):
    with pytest.raises(NoSolution, match=rf"^{key}_h: 12 is too little; .* about 19\.[0-3]"):
        hill(**{f"{key}_h": 12})


@pytest.mark.parametrize(
    ("keys", "limit_s"),
    [
        ({"target": Orbit(radius_km=7001)}, 1600),  # the average takes 1855 s
        (
            {"initial": Orbit(a_km=9000, e=0.2, true_anomaly_deg=270), "target": Orbit(a_km=9500), "accel": 2e-3},
            89570,  # the average takes 89629 s
        ),
    ],
)
def test_a_time_limit_that_the_average_exceeds_is_met(keys, limit_s):
    assert hill(**keys, max_time_of_flight_s=limit_s).summary["time_of_flight_s"] < limit_s


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": Orbit(a_km=24500, e=0.72)}, "^initial: .*near-circular.*collocation"),
        ({"target": Orbit(c3_km2_s2=1)}, "^target: .*near-circular.*collocation"),
        ({"target": Orbit(i_deg=180)}, "^target: .*plane.*collocation"),
        ({"accel": 20}, "^spacecraft: .*gravity.*collocation"),
        ({"accel": 1e-7}, "revolutions"),
        ({"options": {"segments": 10}}, "^options.segments: .*or more"),
        ({"thrust_direction": "horizontal"}, "^thrust_direction: .*collocation"),
    ],
)
def test_what_the_method_cannot_do_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        hill(**keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "key", "least", "most"),
    [
        ("hill-leo-geo", "delta_v_km_s", 4.651, 4.66),  # the circular speeds differ by 4.651; the paper has 5.23
        ("hill-leo-meo-rendezvous", "delta_v_km_s", 0.828, 0.8425),  # 0.828 with no phase to meet
        ("hill-leo-geo-inclined", "delta_v_km_s", 5.8, 5.95),  # the averaged optimum and Edelbaum's; the paper has 7.29
        ("hill-earth-mars", "delta_v_km_s", 7.9, 8.0),  # multiple shooting gives 7.96, and the paper 8.34
        ("hill-raising", "final_a_km", 8425, 8426),  # a tangential spiral reaches 8425.4
    ],
)
def test_the_papers_cases(examples, name, key, least, most):
    assert least < trajopt.solve(trajopt.load_scenario(examples / f"{name}.toml")).summary[key] < most


@pytest.mark.slow
@pytest.mark.parametrize("ahead_deg", range(0, 360, 45))
def test_a_rendezvous_at_any_phase_costs_less_than_waiting_a_synodic_period(ahead_deg):
    met = hill(Rendezvous, target=Orbit(radius_km=8000, i_deg=0.3, true_anomaly_deg=ahead_deg))
    climb = math.sqrt(MU / 7000) - math.sqrt(MU / 8000)
    synodic_s = 2 * math.pi / (math.sqrt(MU / 7000**3) - math.sqrt(MU / 8000**3))
    assert climb < delta_v(met) < 1.01 * climb + 3e-6 * synodic_s


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_short_transfer_is_as_quick_as_collocation_finds(seed):
    draw = np.random.default_rng(seed).uniform
    tilt = draw(5, 175)
    initial = Orbit(a_km=12000, e=draw(0, 0.2), i_deg=tilt, argp_deg=draw(0, 360), true_anomaly_deg=draw(0, 360))
    target = Orbit(a_km=draw(10000, 16000), e=draw(0, 0.2), i_deg=tilt + draw(-5, 5))
    problem = Insertion(initial=initial, target=target, spacecraft=Spacecraft(mass_kg=100, thrust_N=2, isp_s=1500))
    assert delta_v(trajopt.solve(problem, "hill")) == pytest.approx(delta_v(trajopt.solve(problem)), rel=0.02)
