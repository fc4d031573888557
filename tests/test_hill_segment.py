"""The closed form against Hill's equations integrated numerically, and the NLPs' dynamics against the propagator."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from trajopt import Orbit, Spacecraft
from trajopt.astro.elements import orbit_axes
from trajopt.problems import Insertion
from trajopt.propagation.plan import Plan, ThrustArc
from trajopt.solvers.hill.averaged import QUADRATURE_NODES, averaged_rates
from trajopt.solvers.hill.correction import build_plan
from trajopt.solvers.hill.scaled_problem import scale_problem
from trajopt.solvers.hill.segment import LONGITUDE, Spiral, advance_each
from trajopt.symbolic import hill_segment

N = 1.3
R, V = np.array([0.2, -0.4, 0.1]), np.array([-0.3, 0.15, 0.25])
# On 100 kg the thrust is about 1e-5 of gravity, and a segment burns about 1% of the mass.
ENGINE = {"thrust_N": 4e-3, "isp_s": 0.5}


def integrated(duration, alpha, beta, k, accel=0.7):
    """The state, and its first and second derivatives by k: the equations are linear, so each has its own forcing."""

    def rates(t, flat):
        x, _, z, vx, vy, vz = flat.reshape(6, 3)
        turning = accel * np.cos(beta) * np.exp(1j * (alpha - k * t)) * np.array([1, -1j * t, -t * t])
        normal = accel * np.sin(beta) * np.array([1, 0, 0])
        return np.ravel(
            [vx, vy, vz, 3 * N**2 * x + 2 * N * vy + turning.real, turning.imag - 2 * N * vx, normal - N**2 * z]
        )

    start = np.outer([*R, *V], [1, 0, 0]).ravel()
    return solve_ivp(rates, (0, duration), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1].reshape(6, 3).T


def test_closed_form_matches_integration():
    for duration, alpha, beta, k in np.random.default_rng(1).uniform([-3, -4, -2, -5], [12, 4, 2, 5], (12, 4)):
        got = np.concatenate(hill_segment(R, V, duration, N, 0.7, alpha, beta, k))
        assert got == pytest.approx(integrated(duration, alpha, beta, k)[0], abs=1e-10)


@pytest.mark.parametrize("pole", [0, N, -N])
@pytest.mark.parametrize("offset", [0, 1e-9, -1e-5, 0.2499, 0.2501])  # the last two straddle the end of the series
def test_two_derivatives_are_exact_through_the_resonances(pole, offset):
    k = ca.SX.sym("k")
    state = ca.vertcat(*hill_segment(R, V, 2.0, N, 0.7, 0.4, 0.3, k))
    derivative = ca.jacobian(state, k)
    got = ca.Function("f", [k], [ca.horzcat(state, derivative, ca.jacobian(derivative, k))])(pole + offset).full().T
    assert got == pytest.approx(integrated(2.0, 0.4, 0.3, pole + offset), abs=1e-11)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_every_argument_may_be_a_symbol(kind):
    x = kind.sym("x", 12)
    function = ca.Function("f", [x], [ca.vertcat(*hill_segment(x[:3], x[3:6], *ca.vertsplit(x[6:])))])
    got = function([*R, *V, 2.0, N, 0.7, 0.4, 0.3, -0.9]).full().ravel()
    assert got == pytest.approx(integrated(2.0, 0.4, 0.3, -0.9)[0], abs=1e-11)


def test_an_array_of_times_gives_a_column_for_each():
    r, v = hill_segment(R, V, np.array([0.0, 2.0]), N, 0.7, 0.4, 0.3, N)
    assert pytest.approx(np.array([[*R, *V], integrated(2.0, 0.4, 0.3, N)[0]]), abs=1e-11) == np.vstack([r, v]).T


def test_thrust_along_the_track_climbs_and_falls_behind():
    r, _ = hill_segment([0, 0, 0], [0, 0, 0], 2 * np.pi, 1.0, 1.0, np.pi / 2)
    assert r == pytest.approx([4 * np.pi, -6 * np.pi**2, 0], abs=1e-12)


def random_problem(draw, spacecraft, max_e):
    """A problem that departs from a random near-circular orbit, and its elements in axes tilted from that orbit."""
    angles = {name: draw(0, 360) for name in ("argp_deg", "true_anomaly_deg")}
    initial = Orbit(a_km=draw(9000, 12000), e=draw(0, max_e), i_deg=draw(20, 160), raan_deg=draw(0, 360), **angles)
    problem = Insertion(initial=initial, target=Orbit(a_km=initial.a_km + 1), spacecraft=spacecraft)
    axes = orbit_axes(np.radians(initial.i_deg) + draw(-0.3, 0.3), np.radians(initial.raan_deg) + draw(-0.3, 0.3))
    scaled = scale_problem(problem)
    scaled = replace(scaled, frame=replace(scaled.frame, axes=axes))
    return scaled, scaled.frame.elements(*problem.initial_state())


@pytest.mark.parametrize(
    "spacecraft",
    [Spacecraft(accel_m_s2=4e-5), Spacecraft(mass_kg=100, **ENGINE), Spacecraft(dry_mass_kg=100, **ENGINE)],
    ids=["constant acceleration", "constant thrust", "dry mass"],
)
@pytest.mark.parametrize(("max_e", "tolerance"), [(0.0, 0.005), (0.01, 0.02)])
def test_the_segment_model_matches_the_propagator(spacecraft, max_e, tolerance):
    """Errors are over the segment's Δv. The model neglects terms of the order of e and of the mass that it burns."""
    draw = np.random.default_rng(2).uniform
    for _ in range(5):
        scaled, (p, *others) = random_problem(draw, spacecraft, max_e)
        clock = draw(-20, -10) if scaled.sized_backwards else draw(10, 20)  # where the mass is not the known one
        first = np.array([np.log(p), *others, clock])
        spiral = Spiral(first[None], draw(-3, 3) + np.array([0, draw(-1, 1)]), draw(-1.3, 1.3, 1), draw(0.3, 1.0))
        (last,) = advance_each(scaled, spiral.nodes, spiral.steering)

        problem = scaled.problem
        if spacecraft.thrust_N:
            mass_kg = 100 - spacecraft.thrust_N / (spacecraft.isp_s * 9.80665) * clock * scaled.units.time_s
            problem = problem.replace(spacecraft=Spacecraft(mass_kg=mass_kg, **ENGINE))
        final = problem.fly(build_plan(scaled, replace(spiral, nodes=np.array([first, last])))).final
        p, *others, _ = scaled.frame.elements(final.r_km, final.v_km_s)
        propagated = [np.log(p), *others, last[LONGITUDE], clock + final.t_s / scaled.units.time_s]
        assert last == pytest.approx(propagated, rel=0, abs=tolerance * final.delta_v_km_s / scaled.units.speed_km_s)


def test_the_averaged_rates_match_a_propagated_revolution():
    draw = np.random.default_rng(3).uniform
    for _ in range(5):
        scaled, first = random_problem(draw, Spacecraft(accel_m_s2=4e-6), 0.25)
        harmonics = draw(-0.3, 0.3, (3, 3))  # of the RTN thrust
        slow, thrust = np.append(first[0] ** -0.5, first[1:5]), harmonic_thrust(QUADRATURE_NODES, harmonics)
        rates = averaged_rates(ca.DM(slow), ca.DM(thrust.ravel()), scaled.known_accel, 1.0).full().ravel()

        knots = np.linspace(0, 2 * np.pi, 17)
        points = first[LONGITUDE] + np.linspace(knots[:-1], knots[1:], 5, axis=1)
        arc = ThrustArc(
            knots, 4e-9 * harmonic_thrust(points, harmonics), law="acceleration", pole=scaled.frame.axes[:, 2]
        )
        final = scaled.problem.fly(Plan(*scaled.problem.initial_state(), [arc])).final
        last = scaled.frame.elements(final.r_km, final.v_km_s)
        change = np.append(last[0] ** -0.5, last[1:5]) - slow
        assert rates[:5] == pytest.approx(change / (final.t_s / scaled.units.time_s), abs=1e-4 * scaled.known_accel)


def harmonic_thrust(longitude, harmonics):
    return np.stack([np.ones_like(longitude), np.cos(longitude), np.sin(longitude)], axis=-1) @ harmonics
