"""Astropy's quantities and times are converted wherever a number or a date is taken, and never just stripped."""

from datetime import UTC, datetime

import numpy as np
import pytest

import trajopt
from trajopt import (
    Arrive,
    Body,
    Coast,
    Depart,
    Dynamics,
    Free,
    Impulse,
    InputError,
    Jettison,
    Limit,
    Maneuver,
    Mission,
    Nlp,
    Orbit,
    OrbitalDynamics,
    Phase,
    Plan,
    Scalar,
    Spacecraft,
    ThreeBody,
    ThrustArc,
    symbolic,
)
from trajopt.problems import Hohmann
from trajopt.studies.grid import Grid

u = pytest.importorskip("astropy.units")
Time, TimeDelta = (getattr(pytest.importorskip("astropy.time"), name) for name in ("Time", "TimeDelta"))
Column = pytest.importorskip("astropy.table").Column

MU = 398600.4418
PROBLEM = Hohmann(initial=Orbit(altitude_km=300), target=Orbit(altitude_km=900), epoch="2026-01-01")


@pytest.fixture(autouse=True)
def offline():
    """Astropy would fetch a newer table of leap seconds."""
    with pytest.importorskip("astropy.utils.iers").conf.set_temp("auto_download", False):
        yield


@pytest.fixture(scope="module")
def solution():
    return trajopt.solve(PROBLEM)


def test_a_quantity_is_converted_to_the_unit_of_its_key():
    orbit = Orbit(a_au=1.495978707e8 * u.km, e=10 * u.percent, i_deg=np.pi / 6 * u.rad)
    assert (orbit.a_au, orbit.e, orbit.i_deg) == pytest.approx((1, 0.1, 30))
    craft = Spacecraft(mass_kg=2 * u.t, thrust_N=250 * u.mN, isp_s=30 * u.min, drag_area_m2=5e4 * u.cm**2)
    assert (craft.mass_kg, craft.thrust_N, craft.isp_s, craft.drag_area_m2) == pytest.approx((2000, 0.25, 1800, 5))
    assert type(craft.mass_kg) is float
    assert craft.replace(thrust_N=1 * u.kN).max_accel_km_s2(1 * u.t) == pytest.approx(1e-3)


def test_vectors_lists_columns_and_tables_are_converted():
    orbit = Orbit(r_km=[7e6, 0, 0] * u.m, v_km_s=[0, 7500 * u.m / u.s, 1 * u.km / u.s])
    assert (orbit.r_km, orbit.v_km_s) == ((7000, 0, 0), (0, 7.5, 1))
    assert Orbit(r_km=Column([7e6, 0, 0], unit="m")).r_km == (7000, 0, 0)
    problem = PROBLEM.replace(target={"Altitude-km": 2e6 * u.m}, options={"max_wall_time_s": 2 * u.min})
    assert problem.target.altitude_km == 2000 and problem.options == {"max_wall_time_s": 120}
    craft = Spacecraft(mass_kg=100, power_kW=3, thruster=[[2000 * u.W, 0.08 * u.N, 3000 * u.s]])
    assert craft.thruster == ((2, 80, 3000),)


def test_a_body_of_another_mass_is_not_the_earth():
    body = Body(mu_km3_s2=4.9e12 * u.m**3 / u.s**2, radius_km=1737 * u.km)
    assert body == Body(mu_km3_s2=body.mu_km3_s2, radius_km=1737) and body.mu_km3_s2 == pytest.approx(4900)


@pytest.mark.parametrize(
    ("key", "make"),
    [
        ("altitude_km", lambda: Orbit(altitude_km=5 * u.kg)),
        ("i_deg", lambda: Orbit(i_deg=0.5 * u.one)),
        ("e", lambda: Orbit(e=0.5 * u.rad)),
        ("isp_s", lambda: Spacecraft(isp_s=3 * u.km / u.s)),
        ("target.r_km", lambda: PROBLEM.replace(target={"r_km": [1, 2, 3] * u.km / u.s})),
        ("options.max_wall_time_s", lambda: trajopt.solve(PROBLEM, max_wall_time_s=3 * u.m)),
        ("time_of_flight_s", lambda: PROBLEM.replace(time_of_flight_s=Time("2026-01-02"))),
        ("epoch", lambda: PROBLEM.replace(epoch=5 * u.day)),
        ("epoch", lambda: PROBLEM.replace(epoch=Time("2016-12-31T23:59:60.5"))),
        ("epoch", lambda: PROBLEM.replace(epoch=Time("2026-01-01", scale="local"))),
        ("altitude", lambda: Orbit(altitude=300 * u.km)),
        ("duration_s", lambda: Coast(3 * u.km)),
        ("Limit.upper", lambda: Limit(0, upper=3 * u.km)),
        ("t_min", lambda: Nlp().variable("t_min", 30 * u.s)),
        ("h", lambda: Depart(h=Free(0, 3 * u.km))),
        ("duration", lambda: Phase("loop", ThreeBody(mu=0.012), duration=3 * u.day)),
        ("spacecraft.mass_kg", lambda: trajopt.sweep(PROBLEM, {"spacecraft.mass_kg": [1, 2] * u.km})),
    ],
)
def test_a_value_that_cannot_be_converted_is_refused_by_its_key(key, make):
    with pytest.raises(InputError) as refusal:
        make()
    assert refusal.value.key == key


@pytest.mark.parametrize(("scale", "ahead_s"), [("utc", 0), ("tai", 37), ("tt", 69.184), ("tdb", 69.184)])
def test_a_time_in_any_scale_is_an_epoch(scale, ahead_s):
    epoch = PROBLEM.replace(epoch=Time("2026-01-01T00:02:00", scale=scale)).epoch
    assert (epoch - datetime(2026, 1, 1, tzinfo=UTC)).total_seconds() == pytest.approx(120 - ahead_s, abs=2e-3)


def test_a_scenario_takes_them_as_changes(tmp_path):
    (tmp_path / "a.toml").write_text('problem = "hohmann"\ninitial.altitude_km = 300\n')
    changes = {"target.altitude_km": 9e5 * u.m, "max_time_of_flight_h": TimeDelta(1.5, format="jd")}
    problem = trajopt.load_scenario(tmp_path / "a.toml", changes | {"epoch": Time("2026-01-01")})
    assert problem == PROBLEM.replace(max_time_of_flight_h=36)


def test_a_sweep_takes_plain_values_from_them():
    dates = Time("2026-01-01") + [0, 1] * u.day
    vary = {"spacecraft.thrust_N": [250, 500] * u.mN, "target.a_km": (x * u.Mm for x in (8, 9)), "epoch": dates}
    assert Grid.of(vary).axes == {
        "spacecraft.thrust_N": [0.25, 0.5],
        "target.a_km": [8000, 9000],
        "epoch": ["2026-01-01T00:00:00+00:00", "2026-01-02T00:00:00+00:00"],
    }


def test_a_trajectory_and_its_export_take_them(solution, tmp_path):
    assert solution.trajectory.at([1, 2] * u.min).t_s.tolist() == [60, 120]
    assert solution.trajectory.at(TimeDelta(90, format="sec")).t_s == 90
    np.testing.assert_array_equal(PROBLEM.target_state(1 * u.h), PROBLEM.target_state(3600))
    solution.export(tmp_path / "a.oem", step_s=2 * u.min)
    assert "2026-01-01T00:02:00.000" in (tmp_path / "a.oem").read_text()
    with pytest.raises(InputError, match=r"t_s: .*subtract the epoch"):
        solution.trajectory.at(Time("2026-01-01"))


def test_lambert_and_kepler_take_them():
    mu = 1e9 * MU * u.m**3 / u.s**2
    arcs = trajopt.solve_lambert([7e6, 0, 0] * u.m, [0, 8, 0] * u.Mm, 0.5 * u.h, mu)
    np.testing.assert_allclose(arcs[0], trajopt.solve_lambert([7e3, 0, 0], [0, 8e3, 0], 1800, MU)[0], rtol=1e-12)
    r, _ = symbolic.kepler([7e6, 0, 0] * u.m, arcs[0] * u.km / u.s, duration=30 * u.min, mu=mu)
    np.testing.assert_allclose(r, [0, 8000, 0], atol=1e-6)


def test_a_plan_takes_them():
    plan = Plan([7e6, 0, 0] * u.m, [0, 7.5, 0], [Coast(1 * u.h), Impulse([0, 20, 0] * u.m / u.s)], 1 * u.t)
    assert (plan.r_km[0], plan.legs[0].duration_s, plan.legs[1].delta_v_km_s[1], plan.mass_kg) == (7e3, 3600, 0.02, 1e3)
    arc = ThrustArc([0, 1] * u.min, [[[0, 2, 0]]] * u.m / u.s**2, law="acceleration")
    assert (arc.knots[1], arc.steering[0, 0, 1]) == (60, 0.002)
    arc = ThrustArc([0, 180] * u.deg, [[[90, 0]]] * u.deg, law="angles", pole=[0, 0, 1])
    assert (arc.knots[1], arc.steering[0, 0, 0]) == pytest.approx((np.pi, np.pi / 2))


def test_the_items_of_a_mission_take_them():
    assert Phase("coast", OrbitalDynamics(), duration=Free(1 * u.h, 2 * u.h)).duration == Free(3600, 7200)
    assert Phase("coast", OrbitalDynamics(), duration_days=36 * u.h).duration_days == 1.5
    assert Maneuver("trim", Free(0, 50 * u.m / u.s)).controls["delta_v_km_s"].upper == 0.05
    assert Jettison(mass_kg=1 * u.t).change({"mass_kg": 3000}, None) == {"mass_kg": 2000}


def test_a_mission_stated_in_quantities_has_the_textbook_answer():
    class Sled(Dynamics):
        states = ("x_km", "v_km_s")
        controls = {"a_km_s2": Scalar(-1 * u.m / u.s**2, 1 * u.m / u.s**2)}  # noqa: RUF012

        def rates(self, t, x, control):
            return {"x_km": x.v_km_s, "v_km_s": control.a_km_s2}

    class Slide(Mission):
        def sequence(self):
            slide = Phase("slide", Sled(), duration=Free(1 * u.s, 1 * u.min), bounds={"v_km_s": (0, 5 * u.m / u.s)})
            return [Depart(x_km=0, v_km_s=0), slide, Arrive(x_km=100 * u.m, v_km_s=0)]

        def minimize(self, phases):
            return phases["slide"].duration

    assert trajopt.solve(Slide()).summary["objective"] == pytest.approx(25, rel=1e-4)


def test_a_porkchop_takes_times():
    chop = trajopt.porkchop("earth", "mars", (Time("2026-10-01"), Time("2026-10-03")), ("2027-08-01", "2027-08-02"))
    assert chop.departures[-1] == datetime(2026, 10, 3, tzinfo=UTC)
