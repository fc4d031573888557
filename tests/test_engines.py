"""Solar power, thrusters and throttle tables, and the flight's check of every limit of the engine."""

import handmade
import numpy as np
import pytest
from numpy.linalg import norm
from pytest import approx

import trajopt
from trajopt import Coast, Gap, Impulse, InputError, NoSolution, Plan, Problem, Spacecraft, ThrustArc
from trajopt.problems import Insertion

AU, G0 = 149597870.7, 9.80665
SOLAR = {"mass_kg": 1000, "power_source": "solar"}
TO_MARS = {"body": {"name": "sun"}, "initial": {"a_au": 1, "e": 0}, "target": {"a_au": 1.524, "e": 0}}
TABLE = "power_kW,thrust_mN,isp_s\n1,40,2000\n2.5,95.5,2800\n2,60,3000\n"
ROWS = ((1, 40, 2000), (2.5, 95.5, 2800), (2, 60, 3000))


def thrust_and_isp(**keys):
    craft = Spacecraft(mass_kg=1000, **keys)
    return 1e3 * craft.max_thrust_N, 1e3 * craft.exhaust_km_s / G0


@pytest.mark.parametrize(
    ("name", "power_kW", "thrust_mN", "isp_s"),
    [
        ("NSTAR", 0.525, 19.2, 1817),
        ("nstar", None, 93.4, 3011),
        ("NEXT", 0.64, 26.4, 1274),
        ("NEXT", 20, 234.3, 4129),
        ("NEXT-C", None, 235.0, 4159),
        ("bpt4000", None, 281.0, 1865),
        ("BPT-4000 high Isp", None, 251.7, 2011),
        ("XIPS-25", None, 173.5, 3527),
        ("AEPS", None, 630.3, 2897),
        ("PPS-5000", 2.5, 150.5, 1600),
    ],
)
def test_a_built_in_thruster_has_its_published_ends(name, power_kW, thrust_mN, isp_s):
    assert thrust_and_isp(thruster=name, power_kW=power_kW) == approx((thrust_mN, isp_s), rel=3e-3)


def test_the_bus_the_cap_the_count_and_the_duty_cycle_each_take_their_share():
    plain = {"power_kW": 10, "efficiency": 0.6, "isp_s": 2000}
    per_kW = 2 * 0.6 * 1e6 / (2000 * G0)
    assert thrust_and_isp(**plain, bus_power_kW=2)[0] == approx(8 * per_kW)
    assert thrust_and_isp(**plain, bus_power_kW=2, max_power_kW=5, duty_cycle=0.9) == approx((4.5 * per_kW, 2000))
    assert thrust_and_isp(thrust_N=2, isp_s=300, duty_cycle=0.5) == approx((1000, 300))
    one = thrust_and_isp(thruster="NSTAR", power_kW=2)
    assert thrust_and_isp(thruster="NSTAR", power_kW=2, thrusters=3) == approx(one)
    assert thrust_and_isp(thruster="NSTAR", power_kW=6, thrusters=3) == approx((3 * one[0], one[1]))
    thrusts = [thrust_and_isp(thruster="NEXT", thrusters=3, power_kW=power)[0] for power in np.linspace(1, 25, 200)]
    assert np.diff(thrusts).min() > -0.5


def test_a_throttle_table_is_joined_by_lines_in_thrust_and_flow():
    flow = (40 / 2000 + 60 / 3000) / 2
    assert thrust_and_isp(thruster=ROWS, power_kW=1.5) == approx((50, 50 / flow))
    assert thrust_and_isp(thruster=[*ROWS, (2.2, 55, 3500)], power_kW=9) == approx((95.5, 2800))


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode(),
        ("\ufeffsep=;\r\nMy thruster\r\n\r\n" + TABLE.replace(",", ";").replace(".", ",") + ";;\r\n").encode(),
        TABLE.replace(",", "\t").encode("utf-16"),
        b'Level,"Isp (s)","Thrust [N]",Input power (W),\nA,2000,0.04,1000,\nB,"2800",.0955,2500,\nC,3000,0.06,2e3,\n',
    ],
    ids=["plain", "a German spreadsheet", "tabs in UTF-16", "other units and columns"],
)
def test_a_throttle_table_is_read_as_it_was_saved(content, tmp_path):
    (path := tmp_path / "engine.csv").write_bytes(content)
    assert np.array(Spacecraft(mass_kg=1, thruster=path).thruster) == approx(np.array(ROWS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no header"),
        ("power,thrust,isp\n1,40,2000", "has no header .* with units"),
        (TABLE.replace("95.5", "95,5"), "line 3: has more cells"),
        (TABLE.replace("2800", '"2,800"'), "line 3: the isp, '2,800', has a comma"),
        (TABLE.replace("60", "n/a"), "line 4: the thrust should be a positive number"),
        (TABLE.rstrip() + "\n#DIV/0!,70,2500", "line 5: the power should be a positive number"),
        (TABLE.replace("thrust_mN", "thrust_N"), "line 2: .* check the units"),
        (TABLE.splitlines()[0], "1 to 200 rows"),
    ],
)
def test_a_bad_throttle_table_is_refused_by_its_line(text, message, tmp_path):
    (path := tmp_path / "engine.csv").write_text(text)
    with pytest.raises(InputError, match=f"thruster: .*{message}"):
        Spacecraft(mass_kg=1, thruster=str(path))


def test_a_scenario_finds_its_table_beside_it_and_the_result_needs_no_file(tmp_path):
    (tmp_path / "engine.csv").write_text(TABLE)
    lines = 'problem="insertion"\ninitial.radius_km=3e4\ntarget.radius_km=3.1e4\n[spacecraft]\nmass_kg=50\n'
    (tmp_path / "raise.toml").write_text(lines + 'thruster="engine.csv"')
    trajopt.solve(trajopt.load_scenario(tmp_path / "raise.toml")).save(tmp_path / "result.json")
    (tmp_path / "engine.csv").unlink()
    summary = trajopt.validate(tmp_path / "result.json").summary
    assert summary["propellant_kg"] == approx(0.0955 / (2800 * G0) * summary["time_of_flight_s"])


def available_N(craft, r_km):
    """By the same keys at a constant power, for each row."""
    steady = {key: value for key, value in craft.items() if key != "power_source"}

    def at(power_kW):
        try:
            return Spacecraft(**steady | {"power_kW": power_kW}).max_thrust_N
        except InputError:
            return 0.0

    return np.array([at(craft["power_kW"] * (AU / distance) ** 2) for distance in norm(r_km, axis=1)])


@pytest.mark.parametrize(
    "craft",
    [
        SOLAR | {"power_kW": 14, "efficiency": 0.6, "isp_s": 3000, "max_power_kW": 9, "bus_power_kW": 1},
        SOLAR | {"power_kW": 9, "thruster": "NSTAR", "thrusters": 3, "duty_cycle": 0.9},
        SOLAR | {"power_kW": 6, "thruster": ROWS, "thrusters": 2, "mass_kg": 600},
    ],
    ids=["capped", "three thrusters", "a table"],
)
def test_the_quickest_way_to_mars_uses_all_the_power_that_the_arrays_give(craft):
    quickest = trajopt.solve(Insertion(**TO_MARS, spacecraft=craft))
    rows = quickest.trajectory.at(np.linspace(0, quickest.trajectory.duration_s, 60))
    assert 1e3 * rows.mass_kg * norm(rows.thrust_km_s2, axis=1) == approx(available_N(craft, rows.r_km), rel=0.02)
    thrifty = trajopt.solve(quickest.problem.replace(time_of_flight_s=1.3 * quickest.trajectory.duration_s))
    assert thrifty.summary["propellant_kg"] < 0.97 * quickest.summary["propellant_kg"]


def test_the_flight_finds_where_the_power_falls_below_the_least():
    craft = SOLAR | {"power_kW": 10, "efficiency": 0.6, "isp_s": 3000, "min_power_kW": 6}
    problem = Problem(body={"name": "sun"}, initial={"a_au": 1, "e": 0}, spacecraft=craft)
    flight = problem.fly(Plan(*problem.initial_state(), [ThrustArc([0, 2.5e7], [[[0, 1, 0]]])]))
    rows = flight.rows()
    last = np.flatnonzero(norm(rows.thrust_km_s2, axis=1))[-1]
    assert norm(rows.r_km[last]) / AU == approx(np.sqrt(10 / 6), rel=1e-8)


def test_about_a_planet_solar_power_follows_its_distance_from_the_sun():
    craft = SOLAR | {"power_kW": 10, "efficiency": 0.6, "isp_s": 3000}
    keys = {"initial": {"altitude_km": 9000}, "target": {"altitude_km": 10_000}, "spacecraft": craft}
    for method in ("collocation", "qlaw"):
        start = trajopt.solve(Insertion(body={"name": "mars"}, epoch="2029-02-07", **keys), method).trajectory.at(100.0)
        assert 1e6 * norm(start.thrust_km_s2) == approx(12e3 / (3000 * G0) / 1.666**2, rel=2e-3)  # at its aphelion
    with pytest.raises(InputError, match=r"spacecraft\.power_source: the method edelbaum cannot"):
        trajopt.solve(Insertion(epoch="2029-01-01", **keys), "edelbaum")


class Ageing(Spacecraft):
    def thrust_and_isp(self, state):
        return 2 / (1 + state.t_s / 1e5), 1500 + state.altitude_km / 10


def test_a_subclass_supplies_its_own_engine_and_its_result_is_not_flown_without_it(tmp_path):
    problem = Insertion(initial={"altitude_km": 500}, target={"altitude_km": 2000}, spacecraft=Ageing(mass_kg=200))
    solution = trajopt.solve(problem)
    end = solution.trajectory.final
    assert 1e3 * end.mass_kg * norm(end.thrust_km_s2) == approx(2 / (1 + end.t_s / 1e5), rel=1e-6)
    assert 1550 < 1e3 * end.delta_v_km_s / np.log(200 / end.mass_kg) / G0 < 1700
    solution.save(tmp_path / "result.json")
    with pytest.raises(InputError, match="adds a force or an engine"):
        trajopt.load_result(tmp_path / "result.json").export(tmp_path / "flight.oem")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"thruster": "NSTAT"}, "thruster: .* did you mean NSTAR"),
        ({"thruster": "NSTAR", "isp_s": 3000}, "isp_s: comes from the thruster"),
        ({"thruster": "NSTAR", "power_kW": 1, "bus_power_kW": 0.6}, "power_kW: leaves 0.4 kW .* needs 0.525 kW"),
        ({"thruster": "NSTAR", "power_kW": 3, "max_power_kW": 0.2}, "max_power_kW: is below the least"),
        ({"thruster": "NSTAR", "power_source": "solar"}, "power_kW: is required with power_source"),
        ({"thrust_N": 1, "isp_s": 300, "thrusters": 2}, "thrusters: counts the thruster"),
        ({"power_kW": 1, "efficiency": 0.5, "power_source": "solar"}, "isp_s: is required with power_source"),
        ({"thruster": "NSTAR", "power_kW": 5, "power_source": "solar"}, r"power_kW: leaves 0\.2 kW at departure"),
    ],
)
def test_an_engine_that_cannot_be_is_refused_by_its_key(keys, message):
    with pytest.raises(InputError, match=f"spacecraft.{message}"):
        Insertion(**TO_MARS | {"initial": {"a_au": 5, "e": 0}}, spacecraft={"mass_kg": 100} | keys)


def solve_plan(legs, craft, **keys):
    class Given(Problem):
        def declare(self, nlp):
            nlp.minimize(nlp.variable("x", 1.0) ** 2)

        def plan(self, values):
            return Plan(*self.initial_state(), legs)

        def misses(self, flight):
            return {}

    return trajopt.solve(Given(**{"initial": {"altitude_km": 500}} | keys, spacecraft={"mass_kg": 1000} | craft))


NEWTON = {"thrust_N": 1, "isp_s": 2000}


def accelerating(*km_s2, **keys):
    return [ThrustArc([0, 1000], [[[0, size, 0] for size in km_s2]], law="acceleration", **keys)]


@pytest.mark.parametrize(
    ("legs", "craft", "name"),
    [
        (accelerating(1e-3), NEWTON, "thrust limit .spacecraft.thrust_N"),
        (accelerating(0, 1e-6, 1e-6, 0), NEWTON, "thrust limit"),  # between its points
        (accelerating(1e-6), NEWTON | {"duty_cycle": 0.9}, "thrust limit"),
        (accelerating(1e-6), {"power_kW": 10, "efficiency": 0.6, "isp_s": 2000}, "spacecraft.power_kW"),
        (accelerating(2e-6), {"accel_m_s2": 1e-3}, "spacecraft.accel_m_s2"),
        ([ThrustArc([0, 1000], [[[0, 1, 0]]], [[1.5]])], NEWTON, "throttle by 0.5"),
        ([ThrustArc([0, 1000], [[[0, 1, 0]]], [[1, -0.2]])], NEWTON, "throttle by 0.2"),
        ([ThrustArc([0, 1000], [[[0, 1, 0]]])], NEWTON | {"max_propellant_kg": 0.01}, "max_propellant_kg"),
        ([Impulse([0, 0.1, 0], "local")], NEWTON, "thrust limit"),
    ],
)
def test_a_plan_that_passes_a_limit_of_the_engine_fails_by_its_name(legs, craft, name):
    with pytest.raises(NoSolution, match=name):
        solve_plan(legs, craft)


def test_a_plan_at_the_limits_passes():
    legs = [*accelerating(1e-6), ThrustArc([0, 1000], [[[0, 1, 0]]], [[1.5]], saturates=True), Impulse([0, 1e-4, 0])]
    assert solve_plan(legs, NEWTON | {"max_propellant_kg": 0.11}).validation.passed


def test_a_gap_is_said_to_be_unchecked_and_a_path_through_the_moon_fails():
    assert "jumps by" in solve_plan([Gap([9000, 0, 0], [0, 7, 0])], {}).notes[0]
    keys = {"epoch": "2029-03-01", "forces": {"third_bodies": ["moon"]}}
    r, v = trajopt.symbolic.body_state(Problem(initial={"altitude_km": 500}, **keys), "moon", 0.0)
    grazing = {"r_km": (r + np.array([5000, 1500, 0])).tolist(), "v_km_s": (v - np.array([3, 0, 0])).tolist()}
    assert list(handmade.solution([Coast(3000)], grazing, **keys).validation.faults) == ["the surface of moon"]
