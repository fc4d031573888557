"""Interplanetary missions, against porkchops, hand formulas and published optima."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from interplanetary_cases import (
    BY_VENUS,
    CAPTURE,
    CHEMICAL,
    ELECTRIC,
    EROS,
    FLYBY,
    MARS,
    PARKED,
    WINDOW,
    by_venus,
    mission,
    solved,
    to_mars,
)

import trajopt
from trajopt import Coast, Impulse, NoSolution
from trajopt.astro.timescales import J2000_TDB
from trajopt.exports import FORMATS
from trajopt.problems import Interplanetary
from trajopt.propagation.plan import Encounter
from trajopt.results.validation import validate_trajectory
from trajopt.tours.places import locate
from trajopt.tours.tables import Place

DAY_S, MU_EARTH, MU_MARS, MU_VENUS, MU_SUN = 86400, 398600.4418, 42828.3758, 324858.592, 1.32712440018e11
slow = pytest.mark.slow


def least_on_a_grid(body, first, last, revolutions=0):
    window = trajopt.porkchop("earth", body, ("2028-08-01", "2029-04-01"), (first, last, 600), revolutions=revolutions)
    return window.figures["delta_v_km_s"], window.figures["time_of_flight_days"]


def test_the_window_is_the_best_cell_of_a_porkchop():
    costs, days = least_on_a_grid("mars", "2028-12-01", "2030-05-01")
    best = costs[(days > 120) & (days < 420)].min()
    assert best - 1e-3 < to_mars().summary["delta_v_km_s"] <= best


@slow
def test_the_runners_up_are_dearer_and_hold_the_next_window():
    found = solved(launch=WINDOW | {"latest": "2031-06-01"})
    costs = [row["delta_v_km_s"] for row in found.attempts]
    assert costs[0] == pytest.approx(found.summary["delta_v_km_s"])
    assert np.diff(costs).min() > 0.01
    assert {row["launch"][:4] for row in found.attempts} >= {"2028", "2030"}


def test_the_burns_of_a_parking_orbit_a_flyby_and_a_capture_are_those_of_their_hyperbolas():
    launch, flyby, capture = by_venus().summary["events"]
    leaving = math.sqrt(launch["c3_km2_s2"] + 2 * MU_EARTH / 6578.137) - math.sqrt(MU_EARTH / 6578.137)
    arriving = math.sqrt(capture["c3_km2_s2"] + 2 * MU_MARS / 3796.19) - math.sqrt(1.8 * MU_MARS / 3796.19)
    assert by_venus().summary["delta_v_km_s"] == pytest.approx(leaving + arriving, abs=1e-4)
    radius, speed = 6051.8 + flyby["periapsis_altitude_km"], flyby["v_infinity_in_km_s"]
    assert math.sin(math.radians(flyby["turn_deg"] / 2)) == pytest.approx(1 / (1 + radius * speed**2 / MU_VENUS), 1e-4)
    impact = radius * math.sqrt(1 + 2 * MU_VENUS / radius / speed**2)
    assert math.hypot(flyby["b_dot_t_km"], flyby["b_dot_r_km"]) == pytest.approx(impact, rel=1e-4)


def changed_encounter(legs, **changes):
    place = [n for n, leg in enumerate(legs) if isinstance(leg, Encounter)][1]
    return [*legs[:place], replace(legs[place], **changes), *legs[place + 1 :]]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda legs: [legs[0], Coast(legs[1].duration_s + 3600), *legs[2:]], "position at venus"),
        (lambda legs: changed_encounter(legs, change_km_s=1.2 * legs[2].change_km_s), "velocity at venus"),
        (lambda legs: [replace(legs[0], burn_km_s=1.0), *legs[1:]], "velocity at the launch"),
        (lambda legs: [legs[0], Coast(1), Impulse([0, 0, 1e-9]), Coast(legs[1].duration_s - 1), *legs[2:]], "burns of"),
        (lambda legs: legs[:-1], "the encounters"),
    ],
)
def test_a_plan_that_cheats_fails_its_flight(change, fault):
    problem, plan = by_venus().problem, by_venus().plan
    misses = problem.misses(problem.fly(replace(plan, legs=change(list(plan.legs)))))
    assert any(fault in name and size > problem.tolerance for name, size in misses.items())


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"legs": [BY_VENUS["legs"][0] | {"min_altitude_km": 9000}, MARS]}, "the altitude at venus"),
        ({"legs": [BY_VENUS["legs"][0] | {"max_days": 150}, MARS]}, "the days of leg 1"),
        ({"launch": BY_VENUS["launch"] | {"max_declination_deg": 10}}, "the declination"),
        ({"arrival": CAPTURE | {"max_v_infinity_km_s": 5}}, "the excess speed at mars"),
    ],
)
def test_the_flight_holds_a_plan_to_each_limit(keys, fault):
    problem = by_venus().problem.replace(**keys)
    verdict = validate_trajectory(problem, problem.fly(by_venus().plan))
    assert not verdict.passed
    assert fault in max(verdict.misses, key=verdict.misses.get)


def test_a_stored_design_flies_as_it_did_and_every_export_says_what_it_is(tmp_path):
    by_venus().save(path := tmp_path / "result.json")
    again = trajopt.validate(path)
    assert again.summary["delta_v_km_s"] == pytest.approx(by_venus().summary["delta_v_km_s"], rel=1e-12)
    for name in FORMATS:
        assert "patched conics" in " ".join(again.export(tmp_path / f"flight.{name}", name))
    with (tmp_path / "flight.csv").open() as file:
        times = [float(row["t_s"]) for row in csv.DictReader(file)]
    assert sum(abs(t - again.summary["encounter_times_s"][0]) < 1e-3 for t in times) == 2


@slow
def test_a_seed_repeats_its_answer_on_any_number_of_cores(monkeypatch):
    monkeypatch.setenv("TRAJOPT_THREADS", "1")
    alone = solved(**BY_VENUS).summary
    monkeypatch.setenv("TRAJOPT_THREADS", "2")
    assert solved(**BY_VENUS).summary == alone


@slow
def test_a_leg_of_several_revolutions_is_the_best_cell_of_their_porkchop():
    costs, days = least_on_a_grid("venus", "2029-12-01", "2031-07-01", revolutions=4)
    best = costs[(days > 500) & (days < 800)].min()
    found = solved(legs=[{"to": "venus", "min_days": 500, "max_days": 800}])
    assert found.trajectory.revolutions > 2
    assert best - 0.02 < found.summary["delta_v_km_s"] <= best


@slow
def test_a_deep_space_burn_beats_every_plain_arc_to_an_asteroid_and_keeps_to_its_coasts():
    costs, days = least_on_a_grid(EROS, "2029-02-01", "2032-07-01", revolutions=3)
    leg = {"to": EROS, "min_days": 200, "max_days": 1200, "deep_space_burns": 2, "first_coast_days": 60}
    summary = (found := solved(legs=[leg])).summary
    assert found.attempts[1]["delta_v_km_s"] > summary["delta_v_km_s"] + 1e-4
    assert summary["delta_v_km_s"] < costs[(days > 200) & (days < 1200)].min() - 0.05
    assert min(summary["burn_times_s"]) > 60 * DAY_S - 1


@slow
def test_a_launcher_lifts_the_mass_of_its_table_and_trades_it_against_the_capture():
    table = {"c3_km2_s2": [0, 10, 20, 40], "mass_kg": [5000, 4200, 3400, 1800]}
    summary = solved(launch=WINDOW | {"launcher": table}, arrival=CAPTURE, spacecraft={"isp_s": 320}).summary
    assert summary["initial_mass_kg"] == pytest.approx(5000 - 80 * summary["launch_c3_km2_s2"])
    window = trajopt.porkchop("earth", "mars", ("2028-08-01", "2029-04-01"), ("2029-05-01", "2030-01-01")).figures
    burns = np.sqrt(window["arrival_v_infinity_km_s"] ** 2 + 2 * MU_MARS / 3796.19) - math.sqrt(1.8 * MU_MARS / 3796.19)
    best = np.nanmax((5000 - 80 * window["c3_km2_s2"]) * np.exp(-burns / (320 * 9.80665e-3)))
    assert best <= summary["final_mass_kg"] < best + 1


@slow
def test_a_named_launcher_keeps_to_its_declination():
    launch = {"planet": "earth", "earliest": "2033-01-01", "latest": "2033-08-01", "launcher": "atlas-v-401"}
    summary = solved(launch=launch, arrival=CAPTURE, spacecraft={"isp_s": 320}).summary
    assert abs(summary["launch_declination_deg"]) < 28.501


@slow
def test_the_least_time_spends_all_the_propellant():
    craft, legs = CHEMICAL | {"max_propellant_kg": 3500}, [MARS | {"min_days": 60}]
    summary = solved(launch=PARKED, legs=legs, arrival=CAPTURE, spacecraft=craft, objective="time").summary
    assert summary["propellant_kg"] == pytest.approx(3500, abs=0.01)
    assert summary["time_of_flight_s"] < 200 * DAY_S


@slow
def test_a_stay_pays_for_both_its_ends_and_the_return_keeps_to_its_excess_speed():
    legs = [MARS | {"stay_days": [30, 600]}, {"to": "earth", "min_days": 120, "max_days": 400}]
    arrival = FLYBY | {"max_v_infinity_km_s": 5}
    summary = solved(launch=WINDOW | {"max_c3_km2_s2": 15}, legs=legs, arrival=arrival).summary
    _, stay, departure, _ = summary["events"]
    assert summary["delta_v_km_s"] == pytest.approx(stay["v_infinity_in_km_s"] + departure["v_infinity_out_km_s"])
    assert summary["arrival_v_infinity_km_s"] < 5.0001


@slow
def test_the_flybys_to_jupiter_are_chosen_unaided():
    launch = {"planet": "earth", "earliest": "2028-06-01", "latest": "2030-06-01", "max_c3_km2_s2": 16}
    leg = {"to": "jupiter", "min_days": 700, "max_days": 2500, "via": ["venus", "earth", "mars"]}
    arrival = {"kind": "capture", "periapsis_radius_km": 1070400, "e": 0.985}
    found = solved(launch=launch, legs=[leg | {"min_altitude_km": 300, "deep_space_burns": 1}], arrival=arrival)
    assert found.summary["sequence"] == "earth-venus-earth-earth-jupiter"
    assert found.summary["delta_v_km_s"] < 1.2
    assert len({row["sequence"] for row in found.attempts}) > 3


@slow
def test_the_least_days_of_a_leg_hold_for_the_whole_of_the_flybys_that_replace_it():
    found = solved(legs=[MARS | {"min_days": 600, "max_days": 700, "via": ["venus"], "max_flybys": 1}])
    assert min(row["time_of_flight_days"] for row in found.attempts) >= 600


@slow
def test_a_note_names_the_bounds_that_a_design_lies_on():
    found = solved(launch=WINDOW | {"latest": "2028-11-01"}, legs=[MARS | {"max_days": 280}])
    assert "lies on launch.latest and legs.1.max_days, so" in " ".join(found.notes)
    assert "lies on" not in " ".join(to_mars().notes)


def test_an_event_that_the_flight_does_not_give_fails_validation(tmp_path):
    by_venus().save(path := tmp_path / "result.json")
    stored = json.loads(path.read_text())
    stored["summary"]["events"][1]["periapsis_altitude_km"] += 100
    path.write_text(json.dumps(stored))
    with pytest.raises(NoSolution, match=r"summary\.events is"):
        trajopt.validate(path)


def test_an_apoapsis_states_the_same_capture_as_its_eccentricity():
    arrival = {"kind": "capture", "periapsis_altitude_km": 400, "apoapsis_radius_km": 9 * 3796.19}
    problem = by_venus().problem.replace(arrival=arrival)
    assert validate_trajectory(problem, problem.fly(by_venus().plan)).passed


@slow
def test_when_the_search_is_out_of_time_it_returns_a_design_that_flies(monkeypatch):
    monkeypatch.setattr("trajopt.solvers.interplanetary.deadlines._SHARES", (0, 0, 0, 0))
    lines = []
    found = trajopt.solve(mission(**BY_VENUS), max_wall_time_s=600, effort=1000, progress=lines.append)
    assert len(found.attempts) == 1
    assert "max_wall_time_s" in " ".join(found.notes)
    assert any("the best about" in line for line in lines)


@slow
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"spacecraft": CHEMICAL | {"max_propellant_kg": 500}}, "Δv of 5.99 km/s, and max_propellant_kg gives 0.419"),
        ({"arrival": FLYBY | {"max_v_infinity_km_s": 0.1}}, "max_v_infinity_km_s is 0.1"),
        ({"spacecraft": ELECTRIC | {"thrust_N": 0.02}}, "the orbit at mars, leg 1. Allow more time, or more thrust"),
    ],
)
def test_a_mission_out_of_reach_names_the_limit(keys, words):
    with pytest.raises(NoSolution, match=words):
        solved(**keys)


@slow
def test_real_gravity_flies_each_hyperbola_and_stays_near_the_patched_cost():
    found = solved(**BY_VENUS, gravity="n-body")
    assert found.summary["delta_v_km_s"] == pytest.approx(by_venus().summary["delta_v_km_s"], abs=0.02)
    flyby, t_s = found.summary["events"][1], found.summary["encounter_times_s"][0]
    near = t_s + np.linspace(-600, 600, 41)
    venus = np.array([np.ravel(trajopt.symbolic.body_state(found.problem, "venus", t)[0]) for t in near])
    distances = np.linalg.norm(found.trajectory.at(near).r_km - venus, axis=1)
    assert distances.argmin() == 20
    assert distances.min() - 6051.8 == pytest.approx(flyby["periapsis_altitude_km"], abs=1)


@slow
def test_a_design_under_real_gravity_still_says_that_its_search_ran_out_of_time(monkeypatch):
    monkeypatch.setattr("trajopt.solvers.interplanetary.deadlines._SHARES", (0, 0, 0, 0))
    found = trajopt.solve(mission(launch=PARKED, arrival=CAPTURE, gravity="n-body"), max_wall_time_s=600)
    assert "max_wall_time_s" in " ".join(found.notes)
    assert "patched conics" not in " ".join(found.notes)


class Circles(Interplanetary):
    """Both planets are on circles in one plane, so the optimum is Hohmann's."""

    def ephemeris(self, name, days):
        radius = {"earth": 1.5e8, "mars": 2.3e8}[name]
        angle, speed = math.sqrt(MU_SUN / radius**3) * DAY_S * days, math.sqrt(MU_SUN / radius)
        cos, sin = np.cos(angle), np.sin(angle)
        return np.column_stack([radius * cos, radius * sin, 0 * cos, -speed * sin, speed * cos, 0 * cos])


@slow
def test_an_ephemeris_of_ones_own_gives_hohmanns_transfer_and_is_stored(tmp_path):
    launch = WINDOW | {"latest": "2031-01-01"}
    found = trajopt.solve(Circles(launch=launch, legs=[MARS], arrival={"kind": "rendezvous"}))
    inner, outer = math.sqrt(MU_SUN / 1.5e8), math.sqrt(MU_SUN / 2.3e8)
    hohmann = inner * (math.sqrt(2.3 / 1.9) - 1) + outer * (1 - math.sqrt(1.5 / 1.9))
    assert found.summary["delta_v_km_s"] == pytest.approx(hohmann, abs=1e-5)
    found.save(tmp_path / "own.json")
    assert trajopt.validate(tmp_path / "own.json").validation.passed


@slow
def test_a_kernel_gives_the_mission_of_the_same_elements_and_is_not_needed_again(tmp_path):
    spice = pytest.importorskip("spiceypy")
    seconds = np.linspace(9e8, 1e9, 400)
    states = locate(Place(**EROS), MU_SUN).states(J2000_TDB.after(seconds))
    handle = spice.spkopn(str(kernel := tmp_path / "eros.bsp"), "test", 0)
    spice.spkw13(handle, 2000433, 10, "ECLIPJ2000", seconds[0], seconds[-1], "eros", 7, len(seconds), states, seconds)
    spice.spkcls(handle)
    leg, place = {"min_days": 200, "max_days": 600}, {"name": "Eros", "kernel": kernel, "naif_id": 2000433}
    found = solved(legs=[leg | {"to": place}])
    wanted = solved(legs=[leg | {"to": EROS}]).summary["delta_v_km_s"]
    assert found.summary["delta_v_km_s"] == pytest.approx(wanted, abs=1e-5)
    with pytest.raises(trajopt.InputError, match=r"legs\.1\.to.*2000433"):
        mission(legs=[leg | {"to": place, "max_days": 5000}])
    found.save(tmp_path / "eros.json")
    kernel.unlink()
    assert trajopt.validate(tmp_path / "eros.json").validation.passed


@slow
def test_a_sweep_varies_a_key_of_a_leg(tmp_path):
    table = trajopt.sweep(mission(), {"legs.1.max_days": [200, 420]}, tmp_path / "days.csv", workers=1)
    short, free = (row["delta_v_km_s"] for row in table.rows)
    assert free == pytest.approx(to_mars().summary["delta_v_km_s"])
    assert short > free + 0.5
