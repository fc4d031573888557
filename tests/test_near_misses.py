"""A design that fails says how in the user's units, and the change that it advises lets it pass."""

import math
import re
from dataclasses import replace

import pytest

import trajopt
from trajopt import (
    Arrive,
    Coast,
    Depart,
    Dynamics,
    Free,
    Impulse,
    Limit,
    Mission,
    NoSolution,
    Orbit,
    OrbitalDynamics,
    Phase,
    Plan,
    Problem,
    Scalar,
    Spacecraft,
    State,
    symbolic,
)
from trajopt.base.wording import sufficient
from trajopt.io.scenario import with_changes
from trajopt.problems import Deorbit, Hohmann, Insertion, Lambert

MU, RADIUS_KM = 398600.4418, 6378.137
ENDS = {"initial": Orbit(altitude_km=500, i_deg=28), "target": Orbit(altitude_km=1000, i_deg=28)}
ELECTRIC = Spacecraft(mass_kg=500, thrust_N=5, isp_s=1500)


def failure(problem, **options):
    with pytest.raises(NoSolution) as error:
        trajopt.solve(problem, **options)
    return str(error.value)


def number(pattern, message):
    return float(re.search(pattern.replace("#", r"(-?\d+(?:\.\d+)?(?:e-?\d+)?)"), message)[1])


def verdict(solution, **changes):
    """The words on the same plan, as the answer to another problem."""
    return str(replace(solution, problem=solution.problem.replace(**changes)).validate())


@pytest.mark.parametrize(
    ("value", "bound", "advised"), [(9.00812, 8.8, "9.009"), (499.996, 520, "499.9"), (100.000123, 100, "100.00013")]
)
def test_advice_is_rounded_away_from_the_bound(value, bound, advised):
    assert sufficient(value, bound) == advised


def test_too_little_propellant_gives_the_figures_and_a_tank_that_does():
    problem = Hohmann(**ENDS, spacecraft=Spacecraft(mass_kg=500, isp_s=300, max_propellant_kg=42))
    message, (low, high) = failure(problem), (RADIUS_KM + 500, RADIUS_KM + 1000)
    delta_v = math.sqrt(MU / low) * (math.sqrt(2 * high / (low + high)) - 1)
    delta_v += math.sqrt(MU / high) * (1 - math.sqrt(2 * low / (low + high)))
    assert number("takes # km/s", message) == pytest.approx(delta_v, abs=1e-4)
    assert number("uses # kg", message) == pytest.approx(500 * (1 - math.exp(-delta_v / 2.941995)), abs=0.01)
    advised = number("raise spacecraft.max_propellant_kg to #", message)
    trajopt.solve(with_changes(problem, {"spacecraft.max_propellant_kg": advised}))


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (Hohmann(**ENDS, max_time_of_flight_h=0.8), None),
        (Insertion(**ENDS, spacecraft=ELECTRIC, max_time_of_flight_h=7.1, objective="time"), "edelbaum"),
        *(
            pytest.param(Insertion(**ENDS, spacecraft=ELECTRIC, max_time_of_flight_h=7.1), name, marks=pytest.mark.slow)
            for name in ("collocation", "qlaw", "hill")
        ),
    ],
)
def test_too_little_time_gives_a_time_that_does_in_the_unit_of_its_key(problem, method):
    advised = number(
        "max_time_of_flight_h: .* is too little; .*?(?:takes|needs|about) #", failure(problem, method=method)
    )
    assert advised < 1.05 * problem.max_time_of_flight_h
    trajopt.solve(problem.replace(max_time_of_flight_h=advised), method)


class Boost(Problem):
    """One impulse that raises the apoapsis to 1000 km. Its plan may overdo it."""

    max_burn_m_s: float = 200
    excess: float = 0

    def declare(self, nlp):
        (r, v), burn = self.initial_state(), nlp.variable("burn", 0.1)
        after = State(0, r, symbolic.impulse(r, v, [0, burn, 0]), 1, self.body)
        nlp.constrain("height", after.apoapsis_radius_km - RADIUS_KM, lower=1000)
        nlp.constrain("burn_m_s", 1e3 * burn, upper=self.max_burn_m_s, scale=1)
        nlp.minimize(burn)

    def plan(self, values):
        return Plan(*self.initial_state(), [Impulse([0, values["burn"] * (1 + self.excess), 0], "local"), Coast(60)])


BOOST = Boost(initial=Orbit(altitude_km=500), target=Orbit(apoapsis_altitude_km=1000))


def apoapsis_after(burn_km_s):
    low = RADIUS_KM + 500
    return 2 / (2 / low - (math.sqrt(MU / low) + burn_km_s) ** 2 / MU) - low - RADIUS_KM


def test_an_own_constraint_is_given_in_its_own_units_with_the_limit_in_its_way():
    message = failure(BOOST.replace(max_burn_m_s=130))
    assert number("height is #, and has to be at least 1000", message) == pytest.approx(apoapsis_after(0.13), abs=0.1)
    assert "held back by burn_m_s at 130" in message and "relax height to 990.7" in message


def test_a_small_miss_is_given_by_the_targets_key_with_a_tolerance_that_accepts_it():
    problem = BOOST.replace(excess=1e-3)
    message = failure(problem)
    solution = trajopt.solve(problem.replace(tolerance=number("set tolerance = #", message)))
    reached = number("apoapsis_altitude_km = # in place of 1000", message)
    assert reached == pytest.approx(apoapsis_after(solution.summary["delta_v_km_s"]), abs=0.01)


def test_no_tolerance_is_advised_for_a_design_that_goes_elsewhere():
    message = failure(BOOST.replace(target=Orbit(altitude_km=1000, i_deg=5)))
    assert "i_deg = 0 in place of 5" in message and "altitude_km = 750 in place of 1000" in message
    assert "To let it pass" not in message


def test_a_weak_engine_gets_a_thrust_that_does():
    problem = BOOST.replace(spacecraft=Spacecraft(mass_kg=500, thrust_N=50, isp_s=300))
    advised = number("raise spacecraft.thrust_N to #", failure(problem))
    trajopt.solve(with_changes(problem, {"spacecraft.thrust_N": advised}))
    assert "thrust limit" in failure(with_changes(problem, {"spacecraft.thrust_N": 0.999 * advised}))


def test_a_missed_point_is_given_in_km():
    ends = {"initial": Orbit(r_km=(7000, 0, 0)), "target": Orbit(r_km=(0, 8000, 0))}
    solution = trajopt.solve(Lambert(**ends, time_of_flight_s=1800))
    assert "position is 5 km from the target's" in verdict(solution, target=Orbit(r_km=(3, 8004, 0)))


def test_a_missed_start_and_a_missed_entry_are_given_in_the_units_of_their_keys():
    problem = Deorbit(initial=Orbit(altitude_km=400), entry_altitude_km=120, entry_flight_path_deg=-1.5)
    message = verdict(
        trajopt.solve(problem), initial=Orbit(altitude_km=403), entry_altitude_km=122, entry_flight_path_deg=-2
    )
    assert number("entry_altitude_km by #", message) == 2 and number("entry_flight_path_deg by #", message) == 0.5
    assert "starts 3 km and 1.696 m/s from initial" in message


def test_a_miss_of_the_users_own_is_not_taken_for_an_element_of_the_same_name():
    class OwnMiss(Boost):
        def misses(self, flight):
            return {"apoapsis": 0.5}

    assert "misses apoapsis by 0.5, as a relative error" in failure(OwnMiss(initial=BOOST.initial, target=BOOST.target))


class Fenced(Insertion):
    floor_km: float = 0
    ceiling_km: float = 2000
    least_kg: float = 0

    def path_constraints(self, state):
        return {"fence": Limit(state.altitude_km, self.floor_km, self.ceiling_km)}

    def end_constraints(self, state):
        return {"mass": Limit(state.mass_kg, lower=self.least_kg, scale=500)}


FENCED = Fenced(**ENDS, spacecraft=ELECTRIC)


def test_a_path_constraint_that_is_broken_at_departure_gives_its_value_there():
    assert "fence is 500, and has to be at least 520" in failure(FENCED.replace(floor_km=520))


@pytest.mark.slow
def test_the_nearest_spiral_says_where_it_ended_and_what_held_it_back():
    message = failure(FENCED.replace(ceiling_km=990), revolutions=4)
    assert "held back by fence (0 to 990)" in message
    assert number("altitude_km = # in place of 1000", message) == pytest.approx(990, abs=0.5)
    message = failure(FENCED.replace(least_kg=492), revolutions=4)
    assert number("end constraint mass is #, and has to be at least 492", message) == pytest.approx(491.1, abs=0.2)


@pytest.mark.slow
def test_a_flight_that_breaks_a_path_constraint_gives_a_bound_that_it_meets():
    solution = trajopt.solve(FENCED)
    advised = number("relax the path constraint fence to #", verdict(solution, ceiling_km=900))
    assert advised == pytest.approx(1000, abs=2) and "arrived" in verdict(solution, ceiling_km=advised)


class Cart(Dynamics):
    states = ("x", "v")
    controls = {"a": Scalar(-1, 1)}  # noqa: RUF012
    top_speed: float

    def rates(self, t, x, u):
        return {"x": x.v, "v": u.a}

    def path_constraints(self, t, x, u):
        return {"speed": Limit(x.v, upper=self.top_speed)}


class Sprint(Mission):
    """From rest to rest over 100, which takes 20 and reaches a speed of 10."""

    distance: float = 100
    longest: float = 40
    top_speed: float = 50
    first_speed: float = 0

    def sequence(self):
        run = Phase("run", Cart(top_speed=self.top_speed), duration=Free(1, self.longest))
        return [Depart(x=0, v=self.first_speed), run, Arrive(x=self.distance, v=0)]

    def minimize(self, phases):
        return phases["run"].duration


def test_a_missions_flight_gives_each_fault_in_its_own_units():
    solution = trajopt.solve(Sprint())
    message = verdict(solution, top_speed=9, longest=19.5, distance=100.1)
    assert number("speed in run is #, and has to be at most 9", message) == pytest.approx(10, abs=0.01)
    assert "the duration of run is 20, and has to be at most 19.5" in message
    assert "x at arrival is 100, and has to be 100.1" in message and "an objective of 20" in message
    advice = {"top_speed": "speed in run to #", "longest": "duration of run to #", "tolerance": "set tolerance = #"}
    assert "arrived" in verdict(
        solution, distance=100.1, **{key: number(text, message) for key, text in advice.items()}
    )


@pytest.mark.slow
def test_a_mission_that_departs_outside_a_limit_says_so():
    assert "departure: speed in run is 8, and has to be at most 7" in failure(Sprint(top_speed=7, first_speed=8))


class Drift(Mission):
    altitude_km: float = 500

    def sequence(self):
        coast = Phase("coast", OrbitalDynamics(), duration=Free(100, 200))
        return [Depart(Orbit(altitude_km=500)), coast, Arrive(Orbit(a_km=RADIUS_KM + self.altitude_km))]

    def minimize(self, phases):
        return phases["coast"].duration


@pytest.mark.slow
def test_a_missions_orbit_is_missed_in_km():
    assert "a_km = 6878.1 in place of 6880.137" in verdict(trajopt.solve(Drift()), altitude_km=502)
