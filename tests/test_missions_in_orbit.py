"""Phases under our own forces and engines need no guess, and agree with the built-in problems."""

import math
from typing import ClassVar

import casadi as ca
import numpy as np
import pytest
from mission_cases import example, final_time, mission

import trajopt
from trajopt import (
    Arrive,
    Body,
    Depart,
    Direction,
    Dynamics,
    Forces,
    Free,
    Maneuver,
    Orbit,
    OrbitalDynamics,
    Phase,
    Spacecraft,
    Vector,
)
from trajopt.problems import Hohmann, Insertion, LunarTransfer
from trajopt.symbolic import local_axes

LOW, GEO = Orbit(altitude_km=300, i_deg=28.5), Orbit(altitude_km=35786, i_deg=0)
MONTH = {"earliest": "2028-03-01", "latest": "2028-03-31"}
TO_THE_MOON = {"initial": Orbit(altitude_km=200, i_deg=28.5), "lunar_orbit": Orbit(altitude_km=100, i_deg=90)}


def delta_v(phases):
    return list(phases.values())[-1].final.delta_v_km_s


def hohmann_km_s():
    return trajopt.solve(Hohmann(initial=LOW, target=GEO)).summary["delta_v_km_s"]


def test_two_manoeuvres_find_hohmanns_transfer_and_take_their_propellant():
    coast = Phase("coast", OrbitalDynamics(spacecraft=Spacecraft(mass_kg=2000)), duration=Free(0, 4e4))
    burns = (Maneuver(name, isp_s=320) for name in "ab")
    summary = trajopt.solve(
        mission(Depart(LOW), next(burns), coast, next(burns), Arrive(GEO), minimize=delta_v)
    ).summary
    assert summary["objective"] == pytest.approx(hohmann_km_s(), rel=1e-6)
    assert summary["final_mass_kg"] == pytest.approx(2000 * math.exp(-summary["objective"] / (320 * 9.80665e-3)))


def test_two_manoeuvres_meet_a_point_as_lambert_does():
    ahead = Orbit(altitude_km=900, i_deg=28.5, true_anomaly_deg=20)
    coast = Phase("coast", OrbitalDynamics(), duration=2400)
    solution = trajopt.solve(mission(Depart(LOW), Maneuver("a"), coast, Maneuver("b"), Arrive(ahead), minimize=delta_v))
    lambert = trajopt.solve(trajopt.problems.Lambert(initial=LOW, target=ahead, time_of_flight_s=2400))
    assert solution.summary["objective"] == pytest.approx(lambert.summary["delta_v_km_s"], rel=1e-5)


def test_two_finite_burns_lose_a_little_to_two_impulses():
    engine, on = OrbitalDynamics(spacecraft=Spacecraft(mass_kg=2000, thrust_N=5000, isp_s=320)), {"throttle": 1}
    stated = mission(
        Depart(LOW.replace(true_anomaly_deg="free")),
        Phase("first", engine, duration=Free(0, 3000), bounds=on),
        Phase("coast", OrbitalDynamics(), duration=Free(5e3, 3e4)),
        Phase("second", engine, duration=Free(0, 3000), bounds=on),
        Arrive(GEO),
        minimize=delta_v,
    )
    assert 1 < trajopt.solve(stated).summary["objective"] / hohmann_km_s() < 1.01


@pytest.mark.parametrize("forces", [Forces(), Forces(zonals=2)], ids=["point mass", "oblate"])
def test_one_phase_takes_the_least_time_of_the_built_in_problem(forces):
    start, target = Orbit(altitude_km=400, i_deg=51), Orbit(altitude_km=550, e=0, i_deg=51.2)
    craft = Spacecraft(mass_kg=100, thrust_N=1, isp_s=1500)
    phase = Phase("spiral", OrbitalDynamics(spacecraft=craft, forces=forces), duration=Free())
    ours = trajopt.solve(mission(Depart(start), phase, Arrive(target), minimize=final_time))
    built_in = trajopt.solve(Insertion(initial=start, target=target, spacecraft=craft, forces=forces))
    assert ours.summary["objective"] == pytest.approx(built_in.summary["time_of_flight_s"], rel=1e-3)


@pytest.mark.slow
def test_a_forced_coast_and_a_drop_of_mass_are_kept():
    solution = trajopt.solve(example("coast_and_drop"))
    first, coast, second = solution.phases.values()
    assert (first.duration, coast.duration) == pytest.approx((86400, 43200), rel=1e-5)
    assert first.final.mass_kg - second.initial.mass_kg == pytest.approx(300)
    flow_kg_s = 10 / (2000 * 9.80665)
    assert second.initial.mass_kg - second.final.mass_kg == pytest.approx(flow_kg_s * second.duration, rel=1e-4)
    assert np.linalg.norm(second.final.r_km) == pytest.approx(42164.137, rel=1e-5)


def test_a_change_of_body_leaves_the_motion_as_it_is():
    """Two hours about the Moon end where two hours about the Earth do, but for the Sun's tide on the Moon."""
    date = {"epoch": "2028-03-16"}
    earth = OrbitalDynamics(forces=Forces(third_bodies=["moon", "sun"]), **date)
    moon = OrbitalDynamics(body=Body("moon"), forces=Forces(third_bodies=["earth", "sun"]), **date)

    def end(middle):
        phases = (
            Phase(name, one, duration=s)
            for name, one, s in zip("abc", (earth, middle, earth), (10, 7200, 10), strict=True)
        )
        return trajopt.solve(mission(Depart(Orbit(radius_km=3e5)), *phases, minimize=final_time)).phases

    plain, changed = end(earth), end(moon)
    assert np.linalg.norm(changed["b"].initial.r_km - plain["b"].initial.r_km) > 3.5e5
    assert changed["c"].final.r_km == pytest.approx(plain["c"].final.r_km, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "least", "most"),
    [
        (MONTH, 3.9, 4.0),
        ({"epoch": "2029-07-07T10:00:00", "time_of_flight_days": 3}, 3.95, 4.1),
        (MONTH | {"initial": Orbit(altitude_km=200, i_deg=51.6, raan_deg=200)}, 3.9, 4.05),
        (MONTH | {"lunar_orbit": Orbit(a_km=6000, e=0.6, i_deg=57, argp_deg=90)}, 3.4, 3.7),
        (MONTH | {"forces": Forces(zonals=2, third_bodies=["sun"])}, 3.9, 4.0),
    ],
    ids=["window", "one date", "fixed node", "frozen orbit", "more forces"],
)
def test_a_lunar_transfer_costs_what_the_textbooks_say_and_leaves_in_its_window(keys, least, most):
    problem = LunarTransfer(**TO_THE_MOON | keys)
    solution = trajopt.solve(problem)
    assert least < solution.summary["delta_v_km_s"] < most
    assert problem.window[0] <= solution.problem.epoch <= problem.window[1]
    assert solution.summary["lunar_i_deg"] == pytest.approx(problem.lunar_orbit.i_deg, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({}, "earliest"),
        ({"earliest": "2028-03-01"}, "latest"),
        ({"earliest": "2028-03-01", "latest": "2028-02-01"}, "latest"),
        (MONTH | {"epoch": "2027-01-01"}, "epoch"),
        (MONTH | {"time_of_flight_days": 30}, "time_of_flight_days"),
        (MONTH | {"lunar_orbit": Orbit(radius_km=100)}, "lunar_orbit.radius_km"),
        (MONTH | {"lunar_orbit": Orbit(i_deg=90)}, "lunar_orbit"),
        (MONTH | {"target": Orbit(altitude_km=100)}, "target"),
    ],
)
def test_a_lunar_transfer_that_makes_no_sense_is_refused_by_its_key(keys, key):
    with pytest.raises(trajopt.InputError) as refusal:
        LunarTransfer(**TO_THE_MOON | keys)
    assert refusal.value.key == key


class Pushed(Dynamics):
    """About Mars, with a push along the velocity of 1 m/s² that no state counts."""

    states: ClassVar = {"r_km": Vector(), "v_km_s": Vector()}

    def rates(self, t, x, u):
        gravity = -self.body.mu_km3_s2 * x.r_km / ca.norm_2(x.r_km) ** 3
        return {"r_km": x.v_km_s, "v_km_s": gravity + 1e-3 * x.v_km_s / ca.norm_2(x.v_km_s)}


def test_dynamics_of_ones_own_share_the_date_and_the_axes_of_another_phase(tmp_path):
    coast = OrbitalDynamics(body=Body("mars"), epoch="2031-05-01", frame="body")
    phases = Phase("push", Pushed(body=Body("mars")), duration=100), Phase("coast", coast, duration=Free(500, 900))
    solution = trajopt.solve(mission(Depart(Orbit(altitude_km=400, i_deg=0)), *phases, minimize=final_time))
    assert "delta_v_km_s" not in solution.summary
    rows = {}
    for phase in ("push", "coast", None):
        solution.export(path := tmp_path / "flight.oem", **({"phase": phase} if phase else {}))
        rows[phase] = [line.split() for line in path.read_text().splitlines() if line.startswith("2031-05-01")]
    ends = np.array([rows["push"][-1][1:], rows["coast"][0][1:], rows["coast"][-1][1:], rows[None][-1][1:]], float)
    assert ends[::2] == pytest.approx(ends[1::2], abs=1e-3)


class Fading(OrbitalDynamics):
    def engine(self, t, x):
        sunlight = (1.496e8 / self.state(t, x).radius_km) ** 2
        return tuple(sunlight * most for most in super().engine(t, x))


class Steered(Dynamics):
    """About the Sun, with an acceleration of 0.5 mm/s² in the RTN frame."""

    states: ClassVar = {"r_km": Vector(), "v_km_s": Vector()}
    controls: ClassVar = {"aim": Direction()}

    def rates(self, t, x, u):
        gravity = -self.body.mu_km3_s2 * x.r_km / ca.norm_2(x.r_km) ** 3
        return {"r_km": x.v_km_s, "v_km_s": gravity + 5e-7 * local_axes(x.r_km, x.v_km_s) @ u.aim}


@pytest.mark.slow
@pytest.mark.parametrize("has_own_rates", [False, True], ids=["an engine of one's own", "rates of one's own"])
def test_the_first_guess_leads_out_of_the_ecliptic_to_an_orbit_with_a_free_node(has_own_rates):
    class FadingCraft(Spacecraft):
        def thrust_and_isp(self, state):
            return 0.5 * (1.496e8 / state.radius_km) ** 2, 2000

    sun, start, end = Body("sun"), Orbit(a_au=1, e=0), Orbit(a_au=1.524, e=0, i_deg=2)
    dynamics = Fading(body=sun, spacecraft=Spacecraft(mass_kg=1000, thrust_N=0.5, isp_s=2000))
    craft = FadingCraft(mass_kg=1000)
    if has_own_rates:
        dynamics, craft = Steered(body=sun), Spacecraft(accel_m_s2=5e-4)
    cruise = Phase("cruise", dynamics, duration_days=Free(100, 400))
    found = trajopt.solve(mission(Depart(start), cruise, Arrive(end), minimize=final_time))
    wanted = trajopt.solve(Insertion(body=sun, initial=start, target=end, spacecraft=craft))
    assert found.summary["objective"] == pytest.approx(wanted.summary["time_of_flight_s"], rel=1e-3)
    assert len(found.attempts) == 1
