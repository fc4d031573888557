"""Interplanetary missions under low thrust."""

import math
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from interplanetary_cases import ELECTRIC, EROS, MARS, WINDOW, solved

import trajopt
from trajopt import Body, OrbitalDynamics, Spacecraft
from trajopt.phases.variables import Named
from trajopt.problems import Rendezvous
from trajopt.solvers.interplanetary.elements import Cruising, cartesian, elements_near

DAY_S = 86400
slow = pytest.mark.slow


def test_the_rates_of_the_elements_are_those_of_the_cartesian_states():
    craft = Spacecraft(mass_kg=900, thruster="NEXT", power_source="solar", power_kW=9)
    ours, plain = (kind(body=Body("sun"), spacecraft=craft) for kind in (Cruising, OrbitalDynamics))
    y, u = ca.SX.sym("y", 6), SimpleNamespace(throttle=0.7, direction=ca.DM([0.36, 0.48, 0.8]))
    x = Named({"slow": y[:5], "longitude": y[5], "mass_kg": 800.0}, "state")
    state, rates = ours.state(0, x), ours.rates(0, x, u)
    wanted = plain.rates(0, Named({"r_km": state.r_km, "v_km_s": state.v_km_s, "mass_kg": 800.0}, "state"), u)
    found = ca.jtimes(state.v_km_s, y, ca.vertcat(rates["slow"], rates["longitude"]))
    back = elements_near(*cartesian(x), y[5] + 2)
    errors = [
        (found - wanted["v_km_s"]) / 6e-6,
        rates["mass_kg"] / wanted["mass_kg"] - 1,
        ca.vertcat(*back.values()) - y,
    ]
    function = ca.Function("errors", [y], [ca.vertcat(*errors)])
    for row in np.random.default_rng(3).uniform(
        [0.6, -0.3, -0.3, -0.4, -0.4, 0], [1.3, 0.3, 0.3, 0.4, 0.4, 40], (20, 6)
    ):
        assert np.abs(function(row).full()).max() < 1e-10


@slow
def test_its_dates_given_to_a_rendezvous_cost_the_same():
    found = solved(legs=[MARS | {"max_days": 400}], spacecraft=ELECTRIC)
    fixed = Rendezvous(
        body=Body("sun"),
        initial={"planet": "earth"},
        target={"planet": "mars"},
        spacecraft=ELECTRIC,
        objective="fuel",
        epoch=found.problem.epoch,
        time_of_flight_s=found.summary["time_of_flight_s"],
    )
    assert found.summary["final_mass_kg"] == pytest.approx(trajopt.solve(fixed).summary["final_mass_kg"], abs=0.3)


@slow
def test_jiang_baoyin_and_li_s_flight_to_jupiter_by_way_of_mars():
    found = solved(
        launch={"planet": "earth", "earliest": "2021-11-16", "latest": "2021-11-16"},
        legs=[
            {"to": "mars", "min_days": 300, "max_days": 1500, "min_altitude_km": 494},
            {"to": "jupiter", "min_days": 700, "max_days": 1900},
        ],
        spacecraft={"mass_kg": 20000, "thrust_N": 2.26, "isp_s": 6000},
        time_of_flight_days=2201,
    )
    assert found.summary["final_mass_kg"] == pytest.approx(16022, abs=8)


@slow
def test_many_revolutions_down_to_mercury_converge():
    leg, craft = {"to": "mercury", "min_days": 600, "max_days": 900}, ELECTRIC | {"thrust_N": 0.45}
    found = solved(launch=WINDOW | {"max_c3_km2_s2": 4}, legs=[leg], spacecraft=craft)
    assert found.trajectory.revolutions > 3
    assert found.summary["delta_v_km_s"] < 19  # Edelbaum's formula gives 20 between the circles


@slow
def test_a_solar_engine_coasts_when_told_to_and_stays_at_an_asteroid():
    craft = {"mass_kg": 800, "thruster": "NSTAR", "power_source": "solar", "power_kW": 8}
    legs = [
        {"to": EROS, "min_days": 500, "max_days": 1000, "first_coast_days": 45, "stay_days": [100, 200]},
        MARS | {"min_days": 300, "max_days": 900},
    ]
    launch = {"planet": "earth", "earliest": "2030-01-01", "latest": "2030-03-01", "max_c3_km2_s2": 5}
    found = solved(launch=launch, legs=legs, spacecraft=craft, arrival={"kind": "flyby"})
    flight, arrived_s = found.trajectory, found.summary["encounter_times_s"][0]
    assert flight.at(44.9 * DAY_S).mass_kg == 800
    assert flight.at(arrived_s + 99 * DAY_S).mass_kg == flight.at(arrived_s).mass_kg < 750


@slow
def test_without_a_mass_the_launcher_gives_it():
    launch, craft = WINDOW | {"launcher": "falcon-9-asds"}, {"thrust_N": 0.5, "isp_s": 3000}
    summary = solved(launch=launch, legs=[MARS | {"max_days": 600}], spacecraft=craft).summary
    assert summary["initial_mass_kg"] == pytest.approx(3303.33 - 109 * summary["launch_c3_km2_s2"], abs=0.05)
    assert summary["propellant_kg"] == pytest.approx(
        summary["initial_mass_kg"] * -math.expm1(-summary["delta_v_km_s"] / 29.41995)
    )


@slow
def test_the_least_time_thrusts_all_the_way():
    summary = solved(legs=[MARS | {"max_days": 700}], spacecraft=ELECTRIC, objective="time").summary
    assert summary["propellant_kg"] == pytest.approx(0.5 / 29419.95 * summary["time_of_flight_s"], rel=1e-4)
