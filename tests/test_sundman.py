"""Collocation where the true longitude is a poor clock: captures, strong thrust and large turns of the plane."""

import casadi as ca
import numpy as np
import pytest
from model_cases import CASES, random_points
from numpy.linalg import norm
from scipy.integrate import solve_ivp

import trajopt
from trajopt import Limit, NoSolution, Orbit, ThrustArc
from trajopt.base.maths import axes_about
from trajopt.problems import Insertion, Rendezvous
from trajopt.propagation import cartesian
from trajopt.solvers.collocation.sundman.model import Model
from trajopt.solvers.collocation.sundman.turning_frame import TurningFrame, turning_rates

MU, MARS = 398600.4418, trajopt.Body("mars")
LOW, HIGH = {"radius_km": 10000, "i_deg": 20}, {"radius_km": 14000, "i_deg": 20}
STRONG = {"accel_m_s2": 4.0}  # the gravity on the lower orbit
ARRIVING = {"periapsis_radius_km": 60000, "c3_km2_s2": 0.2, "i_deg": 20, "true_anomaly_deg": -110}


def strong(**keys):
    return Insertion(**{"initial": LOW, "target": HIGH, "spacecraft": STRONG} | keys)


def speed(radius_km):
    return np.sqrt(MU / radius_km)


def hohmann_km_s(low_km, high_km):
    stretch = np.sqrt(2 / (low_km + high_km))
    return speed(low_km) * (stretch * high_km**0.5 - 1) + speed(high_km) * (1 - stretch * low_km**0.5)


def throttles(solution):
    rows = solution.trajectory.rows()
    return norm(rows.thrust_km_s2, axis=1) / solution.problem.spacecraft.max_accel_km_s2(rows.mass_kg)


@pytest.fixture(scope="module")
def quickest():
    return trajopt.solve(strong())


@pytest.mark.parametrize("case", CASES)
def test_the_turning_equations_have_the_rates_of_the_propagator(case):
    problem, rng = CASES[case], np.random.default_rng(5)
    model, symbols = Model.of(problem), ca.SX.sym("state", 9)
    units, frame = model.units, TurningFrame(axes_about(rng.normal(size=3)))
    for elements, time, consumed, control in random_points(units):
        state = np.concatenate([elements[0] * rng.normal(size=3), rng.normal(size=3), [time, consumed, elements[5]]])
        state[:3] *= max(1, 1 / norm(state[:3]))
        rates = turning_rates(model, symbols, ca.SX(control), norm(control), 1.0, ca.SX(frame.axes.ravel()))
        fixed = frame.fixed(symbols)
        moving = ca.vertcat(fixed[:6], ca.log(model.engine.mass_kg(fixed[7]) + 0 * fixed[7]))
        found = ca.Function("rates", [symbols], [ca.jtimes(moving, symbols, rates) / rates[6]])(state).full()[:, 0]

        y, fixed = np.zeros(cartesian.SIZE), frame.fixed(state)
        y[cartesian.R], y[cartesian.V] = fixed[:3] * units.length_km, fixed[3:6] * units.speed_km_s
        y[cartesian.TIME], y[cartesian.MASS] = time * units.time_s, model.engine.mass_kg(consumed)
        arc = ThrustArc([0, 1], [[frame.fixed_vector(control, state[8])]], [[norm(control)]], axes="inertial")
        form, (piece,) = cartesian.segment_table(arc)
        rate = cartesian.equations(problem.force_model, model.engine.model, form)(y, piece, 1)[0].full()[:, 0]
        wanted = [*rate[:3] / units.speed_km_s, *rate[3:6] / units.accel_km_s2, rate[-1] / y[-1] * units.time_s]
        assert found == pytest.approx(wanted, abs=1e-11)


@pytest.mark.parametrize(
    ("body", "initial", "accel_km_s2", "seconds"),
    [
        pytest.param(MARS, ARRIVING, -6e-7, 1.1e6, id="capture"),
        pytest.param(
            trajopt.Body("earth"), {"a_km": 30000, "e": 0.3, "true_anomaly_deg": 250}, 1.2e-3, 400, id="strong"
        ),
    ],
)
def test_thrust_along_the_velocity_is_never_quicker(body, initial, accel_km_s2, seconds):
    def rates(_, y):
        return [*y[3:], *(accel_km_s2 * y[3:] / norm(y[3:]) - body.mu_km3_s2 * y[:3] / norm(y[:3]) ** 3)]

    y = solve_ivp(rates, (0, seconds), np.concatenate(Orbit(**initial).state(body)), rtol=1e-10, atol=1e-12).y
    assert norm(y[:3], axis=0).min() > body.radius_km  # or it would be no transfer to compare with
    end = Orbit(r_km=y[:3, -1].tolist(), v_km_s=y[3:, -1].tolist()).elements(body)
    craft = {"accel_m_s2": 1e3 * abs(accel_km_s2)}
    solution = trajopt.solve(
        Insertion(body=body, initial=initial, target={"a_km": end.a, "e": end.e}, spacecraft=craft)
    )
    assert 0.9 * seconds < solution.trajectory.duration_s < 1.0001 * seconds


def test_a_hop_far_from_the_body_takes_the_time_of_free_space():
    """From rest to rest over a distance d takes 2√(d/f), and the thrust reverses at once halfway."""
    at_rest = {"v_km_s": [0, 1e-6, 0]}
    ends = {"initial": at_rest | {"r_km": [1e7, 0, 0]}, "target": at_rest | {"r_km": [1e7, 1e5, 0], "at": "arrival"}}
    solution = trajopt.solve(Rendezvous(**ends, spacecraft={"accel_m_s2": 1.0}))
    assert solution.trajectory.duration_s == pytest.approx(2 * np.sqrt(1e5 / 1e-3), rel=2e-4)


@pytest.mark.parametrize("key", ["time_of_flight_s", "max_time_of_flight_s"])
def test_a_strong_engine_makes_two_whole_burns_for_little_more_than_hohmann(key):
    solution = trajopt.solve(strong(**{key: 8000}))
    assert 1 < solution.summary["delta_v_km_s"] / hohmann_km_s(10000, 14000) < 1.002
    levels = throttles(solution)
    assert np.minimum(levels, np.abs(levels - 1)).max() < 1e-9
    assert solution.trajectory.duration_s == 8000 if key == "time_of_flight_s" else levels[-1] > 0


def test_a_rendezvous_in_phase_for_hohmann_costs_little_more():
    transfer_s = np.pi * np.sqrt(12000**3 / MU)
    lead_deg = 180 - np.degrees((transfer_s + 1000) * speed(14000) / 14000 - 1000 * speed(10000) / 10000)
    target = HIGH | {"true_anomaly_deg": lead_deg}
    solution = trajopt.solve(Rendezvous(initial=LOW, target=target, spacecraft=STRONG, time_of_flight_s=9000))
    assert 1 < solution.summary["delta_v_km_s"] / hohmann_km_s(10000, 14000) < 1.002


def test_too_little_time_is_refused_with_a_time_that_does(quickest):
    with pytest.raises(NoSolution, match="time_of_flight_s: 1000 is too little") as caught:
        trajopt.solve(strong(time_of_flight_s=1000))
    advised = float(str(caught.value).partition("needs ")[2].partition(",")[0])
    assert 1 < advised / quickest.trajectory.duration_s < 1.005
    assert trajopt.solve(strong(time_of_flight_s=advised)).summary["delta_v_km_s"] < quickest.summary["delta_v_km_s"]


def test_a_guess_is_tried_and_the_prediction_is_the_flight(quickest):
    solution = trajopt.solve(strong(spacecraft={"accel_m_s2": 4.1}), guess=quickest)
    assert "guess" in [attempt["start"] for attempt in solution.attempts]
    t_s, r_km = solution.design.prediction
    assert norm(solution.trajectory.at(t_s).r_km - r_km, axis=1).max() < 0.1


def test_a_dry_mass_gives_the_flight_of_the_mass_that_it_departs_with():
    engine = {"thrust_N": 4000, "isp_s": 900}
    dry = trajopt.solve(strong(spacecraft=engine | {"dry_mass_kg": 700})).trajectory
    wet = trajopt.solve(strong(spacecraft=engine | {"mass_kg": dry.initial.mass_kg})).trajectory
    assert (wet.duration_s, wet.final.mass_kg) == pytest.approx((dry.duration_s, 700), rel=1e-4)


def test_a_free_departure_leaves_from_the_periapsis_to_raise_the_energy():
    initial = {"a_km": 20000, "e": 0.5, "true_anomaly_deg": "free"}
    solution = trajopt.solve(strong(initial=initial, target={"a_km": 30000}, spacecraft={"accel_m_s2": 20}))
    impulse_km_s = np.sqrt(MU * (2 / 10000 - 1 / 30000)) - np.sqrt(MU * (2 / 10000 - 1 / 20000))
    assert solution.summary["delta_v_km_s"] == pytest.approx(impulse_km_s, rel=1e-4)


def test_a_mean_target_that_precesses_is_met_to_a_tight_tolerance():
    target = HIGH | {"raan_deg": 5, "mean": True, "at": "departure"}
    assert trajopt.solve(strong(target=target, forces={"zonals": 4}, tolerance=1e-8)).validation.miss < 1e-8


class Capped(Insertion):
    cap_km_s: float

    def path_constraints(self, state):
        return {"speed": Limit(state.speed_km_s, upper=self.cap_km_s)}


def test_a_path_constraint_is_touched_and_not_passed(quickest):
    cap_km_s = (speed(10000) + norm(quickest.trajectory.rows().v_km_s, axis=1).max()) / 2
    flight = trajopt.solve(Capped(initial=LOW, target=HIGH, spacecraft=STRONG, cap_km_s=cap_km_s)).trajectory
    fastest = norm(flight.at(np.linspace(0, flight.duration_s, 5000)).v_km_s, axis=1).max()
    assert 0.999 < fastest / cap_km_s < 1 + 1e-5
    with pytest.raises(NoSolution, match="speed is already broken at departure"):
        trajopt.solve(Capped(initial=LOW, target=HIGH, spacecraft=STRONG, cap_km_s=6))


class Fenced(Insertion):
    def path_constraints(self, state):
        return {"fence": Limit(state.radius_km, upper=12000)}


def test_a_target_out_of_reach_is_refused_by_the_limit_in_the_way():
    with pytest.raises(NoSolution, match="held back by fence"):
        trajopt.solve(Fenced(initial=LOW, target=HIGH, spacecraft=STRONG))


def test_an_orbit_is_reversed_for_less_than_stopping_and_starting_again():
    problem = Insertion(
        initial={"radius_km": 20000}, target={"radius_km": 20000, "i_deg": 180}, spacecraft={"accel_m_s2": 0.1}
    )
    # Three impulses by way of infinity are the least, and twice the circular speed is also Edelbaum's limit.
    assert 2 * (np.sqrt(2) - 1) < trajopt.solve(problem).summary["delta_v_km_s"] / speed(20000) < 1.8


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{}, {"time_of_flight_days": 30}, {"forces": {"zonals": 2, "eclipses": True}, "epoch": "2030-01-01"}],
    ids=["least time", "least fuel", "oblateness and eclipses"],
)
def test_a_capture_goes_all_the_way_into_a_low_orbit(keys):
    craft, target = {"mass_kg": 1000, "thrust_N": 2, "isp_s": 3000}, {"altitude_km": 500, "i_deg": 30}
    solution = trajopt.solve(Insertion(body=MARS, initial=ARRIVING, target=target, spacecraft=craft, **keys))
    circular_km_s = np.sqrt(MARS.mu_km3_s2 / (MARS.radius_km + 500))
    # A slow spiral from infinity costs the circular speed, and one impulse at the periapsis 0.41 of it.
    assert 0.41 * circular_km_s < solution.summary["delta_v_km_s"] < circular_km_s + np.sqrt(0.2)
    assert any("in stages" in note for note in solution.notes)


@pytest.mark.slow
def test_a_deep_orbit_is_reversed_for_less_than_two_spirals_to_infinity():
    problem = Insertion(
        initial={"radius_km": 10000}, target={"radius_km": 10000, "i_deg": 180}, spacecraft={"accel_m_s2": 0.01}
    )
    assert trajopt.solve(problem).summary["delta_v_km_s"] < 1.92 * speed(10000)
