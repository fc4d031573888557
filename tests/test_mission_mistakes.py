"""A mistake in a user's mission is told in the user's own names, before any long solve."""

import math

import casadi as ca
import pytest
from mission_cases import cart, dash, dynamics, final_time, mission

import trajopt
from trajopt import Arrive, Depart, Free, Jump, Limit, Orbit, Phase, Scalar, Spacecraft
from trajopt.problems import Insertion


def with_rates(rates, **hooks):
    return dash(dynamics(("x", "v"), {"a": Scalar(-1, 1)}, rates, **hooks))


def steps(*sequence, **hooks):
    return mission(*sequence, **{"minimize": final_time} | hooks)


START, DASH = Depart(x=0, v=0), Phase("dash", cart(), duration=Free())
MISTAKES = {
    "gives no rate for v": with_rates(lambda t, x, u: {"x": x.v}),
    "has 'w', which is no state": with_rates(lambda t, x, u: {"x": x.v, "v": u.a, "w": 0}),
    "the rate for v has 2 components, and v has 1": with_rates(lambda t, x, u: {"x": x.v, "v": [u.a, u.a]}),
    "should be a dictionary": with_rates(lambda t, x, u: [x.v, u.a]),
    "no state called 'vv'; did you mean v": with_rates(lambda t, x, u: {"x": x.vv, "v": u.a}),
    r"Mine.rates asks `if`.*line \d+.*if_else": with_rates(lambda t, x, u: {"x": x.v, "v": u.a if x.v < 1 else 0}),
    "the rate of v is not a number. Functions of `math`": with_rates(lambda t, x, u: {"x": x.v, "v": math.sin(u.a)}),
    "at the guess.*the rate of v in Mine.rates is not a number": with_rates(
        lambda t, x, u: {"x": x.v, "v": u.a + ca.sqrt(-1 - x.x**2)}
    ),
    "Mine.running_cost has an infinite derivative in a": dash(
        cart(running_cost=lambda t, x, u: ca.sqrt(u.a**2 + 0 * x.x * u.a + (2 * u.a) ** 2))
    ),
    "should return a dictionary of Limit": dash(cart(path_constraints=lambda t, x, u: {"slow": x.v < 1})),
    "slow needs numbers as its bounds": dash(cart(path_constraints=lambda t, x, u: {"slow": Limit(x.v, upper=x.x)})),
    "v has no value when the phase 'dash' begins": steps(Depart(x=0), DASH),
    "should begin with a Depart": steps(DASH),
    "a name of its own": steps(START, DASH, DASH),
    "should be given once": steps(START, Phase("dash", cart())),
    "needs an instance of Dynamics": steps(START, Phase("dash", type(cart()), duration=1)),
    "Arrive has 'y', which is no state": steps(START, DASH, Arrive(y=1)),
    "has to define one of minimize": mission(START, DASH),
    "no phase called 'dsah'; did you mean dash": steps(START, DASH, minimize=lambda phases: phases["dsah"].duration),
    "the guess of the phase 'dash' has 'b'": dash(guess={"b": 1}),
    "which the dynamics lack": steps(START, DASH, Arrive(Orbit(altitude_km=500))),
    "x is not a number after 'fold'": steps(START, Jump(lambda x, u: {"x": ca.log(x.x - 1)}, name="fold"), DASH),
}


@pytest.mark.parametrize("says", MISTAKES)
def test_a_mistake_is_named(says):
    with pytest.raises(trajopt.InputError, match=says):
        trajopt.solve(MISTAKES[says], max_wall_time_s=20)


def test_an_arrival_out_of_reach_says_which_condition_is_missed():
    with pytest.raises(trajopt.NoSolution, match=r"At its nearest, (x|v) at arrival is"):
        trajopt.solve(dash(duration=Free(0.5, 1.5)))


def test_the_time_limit_and_a_bad_option_reach_a_mission():
    with pytest.raises(trajopt.NoSolution, match="max_wall_time_s"):
        trajopt.solve(dash(), max_wall_time_s=1e-6)
    with pytest.raises(trajopt.InputError, match=r"options\.ipopt\.toll"):
        trajopt.solve(dash(), ipopt={"toll": 1})


def test_a_cost_that_is_the_norm_of_the_thrust_is_solved_as_the_least_fuel():
    class PlainFuel(Insertion):
        def running_cost(self, state, thrust_km_s2):
            return 1000 * ca.norm_2(thrust_km_s2)

    keys = {"initial": Orbit(altitude_km=500), "target": Orbit(altitude_km=700, i_deg=0.5), "time_of_flight_h": 8}
    keys["spacecraft"] = Spacecraft(mass_kg=100, thrust_N=1, isp_s=1500)
    wanted_km_s = trajopt.solve(Insertion(**keys)).summary["delta_v_km_s"]
    assert trajopt.solve(PlainFuel(**keys)).summary["cost"] == pytest.approx(1000 * wanted_km_s, rel=1e-6)


def test_a_scheduler_is_refused_and_not_ignored_as_a_mission_has_no_use_for_one():
    with pytest.raises(trajopt.InputError, match=r"options\.scheduler"):
        trajopt.solve(dash(), scheduler=object())
