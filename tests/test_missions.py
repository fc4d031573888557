"""Missions in phases reach optima that are known in closed form or published, and their flights are judged."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from mission_cases import EXAMPLES, cart, dash, dynamics, example, final_time, mission
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import trajopt
from trajopt import Arrive, Depart, Direction, Free, Jettison, Jump, Limit, Phase, Scalar, ThreeBody, Vector

slow = pytest.mark.slow
PUBLISHED = {
    "two_finite_burns": (0.399488, 1e-6),
    "goddard": (18550.87186, 2e-3),
    "delta_iii": (7529.7123, 1e-3),
    "solar_sail": (407.88, 5e-3),
    "gto_to_halo": (7.8549, 5e-5),
}
OTHERS = ("halo_to_halo", "lunar_landing", "close_approach", "coast_and_drop")


def objective(stated, **options):
    return trajopt.solve(stated, **options).summary["objective"]


def test_every_example_is_tested():
    assert {path.stem for path in EXAMPLES.glob("*.*")} == {*PUBLISHED, *OTHERS}


@pytest.mark.parametrize("name", [pytest.param(name, marks=slow if "halo" in name else ()) for name in PUBLISHED])
def test_an_example_gives_its_published_optimum(name):
    assert objective(example(name)) == pytest.approx(PUBLISHED[name][0], abs=PUBLISHED[name][1])


def test_goddards_thrust_is_full_then_singular_then_off():
    ascent = trajopt.solve(example("goddard")).phases["ascent"]
    t, thrust, (h, v, m) = ascent.t, ascent.controls["thrust"], ascent.states.values()
    assert thrust[t < 13.5].min() > 192.9 and thrust[t > 22.3].max() < 0.1
    drag = 5.49153484923381e-5 * v**2 * np.exp(-h / 23800)
    singular = (t > 14.5) & (t < 21.5)
    assert ((1 + v / 1580.9425) * drag / m)[singular] == pytest.approx(32.174, rel=2e-3)


@slow
def test_the_halo_transfer_beats_the_known_mass_and_arrives_by_other_equations():
    solution = trajopt.solve(stated := example("halo_to_halo"))
    assert solution.summary["objective"] >= 0.9474
    flown, mu = solution.phases["transfer"], 0.01215058560962404

    def rates(t, y, times, thrust):
        earth, moon = y[:3] + np.array([mu, 0, 0]), y[:3] + np.array([mu - 1, 0, 0])
        gravity = -(1 - mu) * earth / np.linalg.norm(earth) ** 3 - mu * moon / np.linalg.norm(moon) ** 3
        force = stated.thrust * thrust(t)
        accel = gravity + np.array([y[0] + 2 * y[4], y[1] - 2 * y[3], 0]) + force / y[6]
        return [*y[3:6], *accel, -np.linalg.norm(force) / stated.exhaust_speed]

    y, force = (
        np.hstack([*flown.initial.values()][:3]),
        flown.controls["throttle"][:, None] * flown.controls["direction"],
    )
    for rows in np.split(np.arange(len(flown.t)), 1 + np.flatnonzero(np.diff(flown.t) == 0)):
        times = flown.t[rows]
        y = solve_ivp(
            rates, times[[0, -1]], y, "DOP853", args=(times, CubicSpline(times, force[rows])), rtol=1e-12, atol=1e-13
        ).y[:, -1]
    wanted = [1.1648780946517576, 0, -0.11145303634437023, 0, -0.20191923237095796, 0, solution.summary["objective"]]
    assert y == pytest.approx(wanted, abs=1e-4)


@slow
def test_four_revolutions_reach_the_halo_sooner_than_the_published_seven_and_clear_the_earth():
    solution = trajopt.solve(example("gto_to_halo", guessed_throttle=1))
    radii_km = 384405 * np.linalg.norm(solution.phases["spiral"].states["r"] + [0.0121506683, 0, 0], axis=1)
    assert solution.summary["objective"] < 7 and radii_km.min() > 6700


def test_the_lander_costs_a_little_over_its_orbital_speed_and_comes_down_upright():
    solution = trajopt.solve(example("lunar_landing"))
    assert 1672 < 311 * 9.80665 * math.log(15000 / solution.summary["objective"]) < 1.1 * 1672
    assert solution.phases["braking"].controls["aim"][:, 0].min() > -1e-5
    assert [solution.phases["descent"].final[name] for name in ("h_m", "up_m_s")] == pytest.approx([0, -1], abs=1e-3)


@slow
def test_the_approach_keeps_out_of_the_sphere_and_within_the_corridor():
    phases = trajopt.solve(example("close_approach")).phases
    assert np.linalg.norm(phases["round"].states["r"], axis=1).min() == pytest.approx(400, rel=1e-4)
    x, y, z = phases["corridor"].states["r"].T
    assert (np.hypot(x, z) / y).max() < 0.181


@pytest.mark.parametrize("distance", [1e-6, 1.0, 1e8])
def test_a_switch_is_found_in_any_units(distance):
    solution = trajopt.solve(dash(distance=distance, duration=Free(0, 9 * math.sqrt(distance))))
    flown = solution.phases["dash"]
    assert solution.summary["objective"] == pytest.approx(2 * math.sqrt(distance), rel=1e-6)
    away = np.abs(flown.t / flown.duration - 0.5) > 0.01
    assert flown.controls["a"][away] == pytest.approx(np.sign(flown.duration / 2 - flown.t[away]), abs=1e-3)


@pytest.mark.parametrize("as_a_bound", [True, False])
def test_a_limit_on_a_state_gives_bryson_and_denhams_cost(as_a_bound):
    hooks = {} if as_a_bound else {"path_constraints": lambda t, x, u: {"wall": Limit(x.x, upper=1 / 9)}}
    motion = cart(math.inf, running_cost=lambda t, x, u: u.a**2 / 2, **hooks)
    phase = Phase("only", motion, duration=1, bounds={"x": (-math.inf, 1 / 9)} if as_a_bound else {})
    solution = trajopt.solve(mission(Depart(x=0, v=1), phase, Arrive(x=0, v=-1)))
    assert solution.summary["objective"] == pytest.approx(4, rel=1e-5)
    assert solution.phases["only"].states["x"].max() < (1 + 1e-5) / 9


STEERING = {
    "a direction": ({"d": Direction(2)}, lambda u: (u.d[0], u.d[1]), {}),
    "a free angle": (("a",), lambda u: (ca.sin(u.a), ca.cos(u.a)), {}),
    "an angle that has to pass its bound": ({"a": Scalar(-math.pi, math.pi)}, lambda u: (ca.sin(u.a), ca.cos(u.a)), {}),
    "an equality": (
        ("p", "q"),
        lambda u: (u.p, u.q),
        {"path_constraints": lambda t, x, u: {"unit": Limit(u.p**2 + u.q**2, equals=1)}},
    ),
}


@pytest.mark.parametrize("kind", STEERING)
def test_bryson_and_hos_greatest_radius_however_it_is_steered(kind):
    controls, parts, hooks = STEERING[kind]

    def rates(t, x, u):
        up, on = (0.1405 / (1 - 0.0749 * t) * part for part in parts(u))
        return {"r": x.up, "up": x.on**2 / x.r - 1 / x.r**2 + up, "on": -x.up * x.on / x.r + on}

    stated = mission(
        Depart(r=1, up=0, on=1),
        Phase("raise", dynamics(("r", "up", "on"), controls, rates, **hooks), duration=3.32),
        Arrive(up=0),
        maximize=lambda phases: phases["raise"].final.r,
        constraints=lambda phases: {"circle": Limit(phases["raise"].final.on ** 2 * phases["raise"].final.r, equals=1)},
    )
    solution = trajopt.solve(stated)
    assert solution.summary["objective"] == pytest.approx(1.5252777, abs=2e-6)
    assert all(np.abs(values).max() <= math.pi for values in solution.phases["raise"].controls.values())


def test_thin_layers_at_the_ends_of_a_long_phase_are_resolved():
    """Rao and Mease's hypersensitive problem."""
    motion = dynamics(
        ("x",), ("u",), lambda t, x, u: {"x": u.u - x.x**3}, running_cost=lambda t, x, u: (x.x**2 + u.u**2) / 2
    )
    assert objective(mission(Depart(x=1), Phase("p", motion, duration=1e4), Arrive(x=1.5))) == pytest.approx(
        3.362056, rel=1e-4
    )


def test_a_parameter_and_a_free_departure_are_optimised():
    """The throw that goes furthest leaves at 45°."""
    flying = dynamics(
        ("x", "y"),
        (),
        lambda t, x, u: {"x": ca.cos(x.angle), "y": ca.sin(x.angle) - t},
        parameters={"angle": Scalar(0.1, 1.2)},
    )
    stated = mission(
        Depart(x=Free(-1, 2), y=0),
        Phase("throw", flying, duration=Free(0.1, 5)),
        Arrive(y=0),
        maximize=lambda phases: phases["throw"].final.x,
        report=lambda phases: {"angle": phases["throw"].final.angle},
    )
    summary = trajopt.solve(stated).summary
    assert (summary["objective"], summary["angle"]) == pytest.approx((3, math.pi / 4), abs=1e-4)


def test_events_change_and_begin_states_and_a_state_waits_through_a_phase_that_lacks_it():
    burning = dynamics(("v", "m"), (), lambda t, x, u: {"v": 1 / x.m, "m": -1})
    drifting = dynamics(("s", "v"), (), lambda t, x, u: {"s": x.v, "v": 0})
    stated = mission(
        Depart(v=0, m=10),
        Phase("first", burning, duration=5),
        Jettison(m=1),
        Jump(lambda x, u: {"s": 0, "v": x.v + u.push}, name="spring", controls={"push": Scalar(0, 0.5)}),
        Phase("drift", drifting, duration=2),
        Phase("second", burning, duration=Free(0, 3)),
        maximize=lambda phases: phases["second"].final.v,
        constraints=lambda phases: {"as long": Limit(phases["second"].duration - phases["drift"].duration, upper=0)},
    )
    solution = trajopt.solve(stated)
    assert solution.summary["objective"] == pytest.approx(math.log(10 / 5) + 0.5 + math.log(4 / 2), rel=1e-6)
    assert solution.summary["spring.push"] == pytest.approx(0.5, abs=1e-6)
    assert solution.phases["drift"].final.s == pytest.approx(2 * (math.log(2) + 0.5), rel=1e-6)
    assert list(solution.phases) == ["first", "spring", "drift", "second"]
    assert max(flown.drift for flown in solution.phases.values()) < 1e-5


def test_a_phase_that_is_not_needed_shrinks_to_nothing():
    waiting = dynamics(("x", "v"), (), lambda t, x, u: {"x": 0, "v": 0})
    phases = Phase("wait", waiting, duration=Free(0, 5)), Phase("dash", cart(), duration=Free(0, 10))
    assert objective(mission(Depart(x=0, v=0), *phases, Arrive(x=1, v=0), minimize=final_time)) == pytest.approx(
        2, rel=1e-5
    )


def test_a_time_scale_changes_the_mesh_and_not_the_answer():
    assert objective(dash(cart(time_scale=lambda t, x: 0.2 + x.x**2))) == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("guess", [{"a": [1, -1], "x": [0, 1]}, lambda t, x: {"a": 1 - 2 * x.x}], ids=["tables", "law"])
def test_a_guess_of_either_kind_is_taken(guess):
    assert objective(dash(guess=guess, duration=Free(0.1, 10, 3))) == pytest.approx(2, rel=1e-6)


def test_a_guess_chooses_between_two_optima_and_an_earlier_solution_keeps_to_its_own():
    def stated(guess):
        motion = dynamics(
            ("x",), {"a": Scalar(-3, 3)}, lambda t, x, u: {"x": u.a}, running_cost=lambda t, x, u: 0.01 * u.a**2
        )
        phase = Phase("go", motion, duration=1, guess=guess)
        return mission(Depart(x=0), phase, minimize=lambda phases: (phases["go"].final.x ** 2 - 4) ** 2)

    left, right = (trajopt.solve(stated({"a": side})) for side in (-2, 2))
    again = trajopt.solve(stated({"a": 2}), guess=left)
    assert [round(one.phases["go"].final.x) for one in (left, right, again)] == [-2, 2, -2]


def test_a_plan_that_is_steered_wrongly_fails_its_flight():
    solution = trajopt.solve(dash())
    (steering,) = solution._plan.steering

    def verdict(factor):
        return replace(
            solution, _plan=solution._plan._replace(steering=[steering._replace(points=factor * steering.points)])
        ).validate()

    assert verdict(1.0).passed
    assert verdict(0.99).faults == pytest.approx({"x": 0.01}, rel=0.02)
    assert "the bounds of a in dash" in verdict(1.01).faults


def test_a_breach_between_the_ends_fails_the_flight():
    free = trajopt.solve(dash())
    limited = dash(cart(path_constraints=lambda t, x, u: {"speed": Limit(x.v, upper=0.5)}))
    assert replace(free, problem=limited).validate().faults == pytest.approx({"speed in dash": 1.0}, rel=1e-2)
    assert objective(limited) == pytest.approx(2.5, rel=1e-5)


@pytest.mark.parametrize("side", ["northern", "southern"])
@pytest.mark.parametrize("name", ["l1-{}-halo", "l2-{}-halo", "l2-{}-tall-halo", "l2-{}-nrho", "distant-retrograde"])
def test_a_named_orbit_closes_after_its_period_and_keeps_its_jacobi_constant(name, side):
    orbit = (motion := ThreeBody()).orbit(name.format(side))
    stated = mission(
        Depart(r=orbit.r, v=orbit.v, m=1),
        Phase("round", motion, duration=orbit.period),
        minimize=final_time,
        report=lambda phases: {"change": motion.jacobi(phases["round"].final) - motion.jacobi(phases["round"].initial)},
    )
    solution = trajopt.solve(stated)
    assert [*solution.phases["round"].final.r, *solution.phases["round"].final.v] == pytest.approx(
        [*orbit.r, *orbit.v], abs=1e-7
    )
    assert abs(solution.summary["change"]) < 1e-9
    assert orbit.r[2] == 0 or (orbit.r[2] > 0) == (side == "northern")


def test_a_vector_takes_a_bound_for_each_component():
    motion = dynamics({"r": Vector(2)}, {"w": Vector(2, lower=0, upper=[1, 4])}, lambda t, x, u: {"r": u.w})
    stated = mission(Depart(r=0), Phase("go", motion, duration=Free()), Arrive(r=[1, 8]), minimize=final_time)
    assert objective(stated) == pytest.approx(2, rel=1e-6)
