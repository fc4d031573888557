import numpy as np
import pytest

import trajopt
from trajopt import InputError, NoSolution
from trajopt.problems import Insertion

DAY_S = 86400
CRAFT = {"mass_kg": 500, "thrust_N": 2, "isp_s": 3000}
LEO, GTO = {"altitude_km": 600}, {"a_km": 24400, "e": 0.72, "i_deg": 7}
GEO = {"radius_km": 42164, "i_deg": 0}
HYPERBOLA = {"c3_km2_s2": 0.2, "periapsis_radius_km": 50000, "true_anomaly_deg": -120}

# The comments on the Q-law's constants quote these cases by name.
TRANSFERS = {
    "inclination": (LEO, {"i_deg": 5}),
    "eccentricity": ({"a_km": 20000}, {"e": 0.3}),
    "node": (LEO | {"i_deg": 50}, {"raan_deg": 5}),
    "equatorial-node": ({"a_km": 20000}, {"i_deg": 5, "raan_deg": 90}),
    "apsides": ({"a_km": 20000, "e": 0.3, "i_deg": 30}, {"argp_deg": 180}),
    "equatorial-apsides": ({"a_km": 20000, "e": 0.3}, {"a_km": 20000, "e": 0.3, "i_deg": 0, "argp_deg": 90}),
    "five-elements": ({"a_km": 20000}, {"a_km": 26000, "e": 0.4, "i_deg": 20, "raan_deg": 180, "argp_deg": 270}),
    "retrograde": (LEO | {"i_deg": 180}, {"radius_km": 8000, "i_deg": 175}),
    "wide-turn": ({"a_km": 42164}, {"radius_km": 42164, "i_deg": 150}, CRAFT | {"thrust_N": 5}),
    "plane-reversal": ({"a_km": 20000}, {"radius_km": 20000, "i_deg": 180}),
    "reversal-with-apsides": ({"a_km": 30000, "e": 0.2}, {"a_km": 30000, "e": 0.2, "i_deg": 180, "argp_deg": 30}),
    "lowering": (GEO, {"radius_km": 20000}),
    "periapsis": (GTO, {"periapsis_radius_km": 20000}),
    "escape": ({"a_km": 20000}, {"c3_km2_s2": 1}),
    "capture": (HYPERBOLA, {"radius_km": 40000}),
    "inclined-capture": (HYPERBOLA | {"i_deg": 20}, {"radius_km": 40000, "i_deg": 0}),
    "capture-to-five-elements": (
        HYPERBOLA | {"i_deg": 20},
        {"a_km": 60000, "e": 0.3, "i_deg": 10, "raan_deg": 0, "argp_deg": 40},
    ),
}


def solve(initial, target, spacecraft=CRAFT, options=None, **keys):
    problem = Insertion(initial=initial, target=target, spacecraft=spacecraft, method="qlaw", **keys)
    return trajopt.solve(problem, **(options or {}))


def test_case_a_arrives_between_the_optimum_and_petropoulos(examples):
    solution = trajopt.solve(trajopt.load_scenario(examples / "qlaw-case-a.toml"))
    assert 14.4 < solution.summary["time_of_flight_s"] / DAY_S < 14.6
    assert solution.validation.estimate and solution.validation.miss < 1e-3


@pytest.mark.parametrize("key", ["effectivity_cutoff", "relative_effectivity_cutoff"])
def test_a_higher_cutoff_saves_propellant_and_costs_time(key):
    runs = [solve(GTO, GEO, options={key: cutoff}).summary for cutoff in (0.0, 0.5, 0.9)]
    assert (np.diff([run["propellant_kg"] for run in runs]) < -1).all()
    assert (np.diff([run["time_of_flight_s"] for run in runs]) > DAY_S / 2).all()


@pytest.mark.parametrize("case", TRANSFERS)
def test_any_subset_of_the_elements_is_reached_from_circular_equatorial_and_open_orbits(case):
    solution = solve(*TRANSFERS[case])
    assert solution.validation.miss < 1e-3
    assert solution.summary["time_of_flight_s"] < 40 * DAY_S


def test_seeded_random_transfers_arrive():
    random = np.random.default_rng(1)

    def orbit():
        e = random.choice([0, random.uniform(0, 0.7)])
        angles = {
            "i_deg": random.uniform(0, 60),
            "raan_deg": random.uniform(0, 360),
            "argp_deg": random.uniform(0, 360),
        }
        return {"a_km": random.uniform(9000, 30000) / (1 - e), "e": e} | angles

    for count in (2, 3, 4, 5) * 3:
        assert solve(orbit(), dict(list(orbit().items())[:count])).validation.miss < 1e-3


@pytest.mark.parametrize("final_approach", [True, False])
def test_it_ends_without_chattering(final_approach):
    solution = solve({"radius_km": 20000}, {"radius_km": 42164}, options={"final_approach": final_approach})
    thrust = solution.trajectory.rows().thrust_km_s2
    on = thrust.any(axis=1)
    assert np.count_nonzero(np.diff(on)) <= 8
    assert np.count_nonzero(np.vecdot(thrust[1:], thrust[:-1]) < 0) <= 2


def test_under_j2_it_spends_no_more_than_the_change_of_mean_speed():
    slow = CRAFT | {"thrust_N": 0.3}
    solution = solve({"radius_km": 7000, "i_deg": 60}, {"radius_km": 7200}, slow, forces={"zonals": 4})
    assert solution.summary["delta_v_km_s"] == pytest.approx(631.348 * (7000**-0.5 - 7200**-0.5), rel=0.05)
    assert solution.validation.miss < 1e-3


def test_eclipses_add_the_share_of_time_that_is_spent_in_shadow():
    lit = solve(LEO, {"a_km": 7400})
    shaded = solve(LEO, {"a_km": 7400}, forces={"eclipses": True}, epoch="2026-03-20T12:00:00Z")
    share = np.arcsin(6378 / (7190)) / np.pi
    assert lit.summary["time_of_flight_s"] / shaded.summary["time_of_flight_s"] == pytest.approx(1 - share, rel=0.05)
    assert shaded.validation.miss < 1e-3


def test_the_periapsis_penalty_keeps_the_orbit_up():
    transfer = (LEO, {"e": 0.3})
    assert solve(*transfer, min_altitude_km=400).trajectory.lowest_radius_km > 6778
    with pytest.raises(NoSolution, match="min_altitude_km"):
        solve(*transfer, min_altitude_km=400, options={"periapsis_weight": 0})


def test_a_weight_brings_its_element_in_sooner():
    def inclination_at_two_days(weight):
        state = solve(GTO, GEO, options={"weights": {"i": weight}}).trajectory.at(2 * DAY_S)
        pole = np.cross(state.r_km, state.v_km_s)
        return np.hypot(*pole[:2]) / pole[2]

    assert inclination_at_two_days(30) < inclination_at_two_days(1) / 2


def test_spare_time_is_spent_on_saving_propellant_and_a_dry_mass_is_met():
    dry = {"dry_mass_kg": 450, "thrust_N": 2, "isp_s": 3000}
    quick, slow = solve(GTO, GEO, dry).summary, solve(GTO, GEO, dry, max_time_of_flight_days=12).summary
    assert slow["propellant_kg"] < 0.9 * quick["propellant_kg"]
    assert slow["time_of_flight_s"] <= 12 * DAY_S
    assert [quick["final_mass_kg"], slow["final_mass_kg"]] == pytest.approx([450, 450], rel=1e-5)


def test_a_transfer_smaller_than_the_arrival_miss_is_still_made():
    solution = solve(LEO, {"altitude_km": 605}, CRAFT | {"thrust_N": 0.05})
    assert solution.summary["final_a_km"] == pytest.approx(6378.137 + 605, abs=0.1)
    assert solve(LEO, LEO).summary["delta_v_km_s"] == 0


def test_a_cutoff_does_not_keep_the_engine_off_on_an_exact_circle_near_the_surface():
    assert solve({"radius_km": 6471}, {"radius_km": 8000}, options={"effectivity_cutoff": 0.5}).validation.miss < 1e-3


def test_a_relative_cutoff_between_circles():
    solution = solve({"radius_km": 20000}, {"radius_km": 26000}, options={"relative_effectivity_cutoff": 0.5})
    assert np.count_nonzero(np.diff(solution.plan.legs[0].throttle[:, 0] > 0)) < 60
    assert solution.summary["time_of_flight_s"] < 2.05 * DAY_S


@pytest.mark.parametrize("i_deg", [0, 180])
@pytest.mark.parametrize("shape", [{}, {"a_km": 22000, "e": 0.3}])
def test_argp_is_steered_in_the_equator(i_deg, shape):
    solution = solve({"a_km": 20000, "e": 0.3, "i_deg": i_deg}, shape | {"argp_deg": 90})
    assert solution.validation.miss < 1e-3
    assert solution.summary["final_i_deg"] == pytest.approx(i_deg, abs=1e-10)


def test_a_node_is_met_against_its_precession():
    target = {"radius_km": 7300, "i_deg": 50, "raan_deg": 10}
    assert solve({"radius_km": 7000, "i_deg": 50}, target, forces={"zonals": 2}).validation.miss < 2e-3


def test_tight_tolerances_are_met_by_correction():
    assert solve(GTO, GEO, options={"arrival_miss": 1e-6}).validation.miss <= 1e-6
    dry = solve(GTO, GEO, {"dry_mass_kg": 450, "thrust_N": 2, "isp_s": 3000}, tolerance=1e-8)
    assert dry.summary["final_mass_kg"] == pytest.approx(450, rel=1e-8)


def test_it_stops_with_a_reason():
    with pytest.raises(NoSolution, match="stalled"):
        solve(LEO, {"a_km": 7000, "e": 0.2})
    with pytest.raises(NoSolution, match="time_of_flight"):
        solve(LEO, GEO, max_time_of_flight_days=2)
    with pytest.raises(InputError, match="revolutions"):
        solve(LEO, GEO, CRAFT | {"thrust_N": 1e-6})
    with pytest.raises(InputError, match=r"options\.weights\.i"):
        solve(LEO, {"radius_km": 9000}, options={"weights": {"i": 2}})
