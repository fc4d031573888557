"""Mean elements against brute-force averages of a coast that SciPy integrates."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from trajopt import Forces, InputError, Orbit, Spacecraft
from trajopt.astro.elements import cartesian_to_classical, eccentricity_vector, mean_longitude
from trajopt.problems import Insertion

MU, RADIUS = 398600.4418, 6378.137
J2, J3, J4 = 1.08262668e-3, -2.53265649e-6, -1.61962159e-6
CRAFT = Spacecraft(accel_m_s2=1e-3)


def problem_from(zonals=2, **initial):
    return Insertion(initial=Orbit(**initial), target=Orbit(a_km=2e5), spacecraft=CRAFT, forces=Forces(zonals=zonals))


def coast(r, v, times, zonals=2):
    """The states at these times, under the gradient of the textbook potential."""
    at = ca.SX.sym("r", 3)
    ratio, s = RADIUS / ca.norm_2(at), at[2] / ca.norm_2(at)
    terms = [J2 * (3 * s**2 - 1) / 2, J3 * (5 * s**3 - 3 * s) / 2, J4 * (35 * s**4 - 30 * s**2 + 3) / 8][: zonals - 1]
    potential = MU / ca.norm_2(at) * (1 - sum(term * ratio**n for n, term in enumerate(terms, 2)))
    gravity = ca.Function("gravity", [at], [ca.gradient(potential, at)])

    def rates(_, y):
        return [*y[3:], *gravity(y[:3]).nonzeros()]

    y = solve_ivp(rates, (0, times[-1]), [*r, *v], "DOP853", times, rtol=1e-11, atol=1e-9).y.T
    return y[:, :3], y[:, 3:]


ORBITS = {
    "circular": {"altitude_km": 400, "i_deg": 53},
    "equatorial": {"altitude_km": 400, "i_deg": 0},
    "retrograde equatorial": {"a_km": 7500, "e": 0.05, "i_deg": 180},
    "sun-synchronous": {"altitude_km": 550, "i_deg": 97.6},
    "critical": {"a_km": 26560, "e": 0.74, "i_deg": 63.4349, "argp_deg": 270},
    "very eccentric": {"periapsis_altitude_km": 400, "e": 0.9, "i_deg": 28.5, "argp_deg": 40},
}


@pytest.mark.parametrize("zonals", [2, 4])
@pytest.mark.parametrize("name", ORBITS)
def test_mean_elements_are_the_averages_over_a_revolution(name, zonals):
    problem = problem_from(zonals, **ORBITS[name], raan_deg=30, true_anomaly_deg=70, mean=True)
    mean_r, mean_v = problem.initial.state(problem.body)
    a = problem.initial.elements(problem.body).a
    times = (np.arange(4000) + 0.5) / 8000 * 2 * np.pi * np.sqrt(a**3 / MU)
    halves = [coast(*problem.initial_state(), sign * times, zonals) for sign in (1, -1)]
    r, v = (np.vstack(parts) for parts in zip(*halves, strict=True))
    pole = np.cross(r, v) / np.linalg.norm(np.cross(r, v), axis=1, keepdims=True)
    # The window is centred on the state, so the drift averages out to first order.
    assert np.mean(cartesian_to_classical(r, v, MU).a) == pytest.approx(a, rel=1e-5)
    assert eccentricity_vector(r, v, MU).mean(0) == pytest.approx(eccentricity_vector(mean_r, mean_v, MU), abs=1e-5)
    assert pole.mean(0) == pytest.approx(np.cross(mean_r, mean_v) / np.linalg.norm(np.cross(mean_r, mean_v)), abs=1e-5)


@pytest.mark.parametrize("name", ORBITS)
def test_the_conversions_are_each_others_inverse(name):
    problem = problem_from(4, **ORBITS[name], true_anomaly_deg=15)
    theory, (r, v) = problem.force_model.mean_elements, problem.initial_state()
    assert np.abs(theory.to_mean(r, v)[0] - r).max() > 0.1
    assert np.concatenate(theory.to_osculating(*theory.to_mean(r, v))) == pytest.approx([*r, *v], abs=1e-8)


@pytest.mark.parametrize("name", ["circular", "sun-synchronous", "critical", "very eccentric"])
def test_along_a_coast_the_mean_elements_only_drift_and_at_brouwers_rates(name):
    problem = problem_from(2, **ORBITS[name], raan_deg=30, true_anomaly_deg=70, mean=True)
    theory, start = problem.force_model.mean_elements, problem.initial.elements(problem.body)
    times = np.linspace(0, 10 * np.pi * np.sqrt(start.a**3 / MU), 201)[1:]
    mean = cartesian_to_classical(*theory.to_mean(*coast(*problem.initial_state(), times)), MU)
    rates = theory.drift_rad_s(start.p, start.e, start.i)

    def latitude(orbit):
        f, g = orbit.e * np.cos(orbit.argp), orbit.e * np.sin(orbit.argp)
        return mean_longitude(f, g, orbit.argp + orbit.true_anomaly)

    assert mean.a == pytest.approx(start.a, rel=2e-8)
    assert mean.i == pytest.approx(start.i, abs=3e-6)
    assert mean.raan == pytest.approx(start.raan + rates.raan * times, abs=5e-6)
    lead = latitude(mean) - latitude(start) - (rates.argp + rates.mean_anomaly) * times
    assert np.abs(np.sin(lead)).max() < 1e-4


def test_j4_changes_the_drift_of_the_node_as_a_coast_shows():
    problem = problem_from(4, altitude_km=400, i_deg=20, raan_deg=200, mean=True)
    theory, start = problem.force_model.mean_elements, problem.initial.elements(problem.body)
    end = cartesian_to_classical(*theory.to_mean(*coast(*problem.initial_state(), [86400.0], 4)), MU)
    assert (end.raan[0] - start.raan) / 86400 == pytest.approx(theory.drift_rad_s(start.p, 0, start.i).raan, rel=1e-4)


def test_without_zonals_mean_elements_are_the_osculating_ones():
    stated, mean = (problem_from(0, **ORBITS["critical"], mean=mean).initial_state() for mean in (False, True))
    assert np.array_equal(stated, mean)


def test_mean_is_refused_where_it_means_nothing():
    with pytest.raises(InputError, match=r"initial\.mean: needs an ellipse"):
        problem_from(periapsis_altitude_km=500, e=1.2, mean=True)
    with pytest.raises(InputError, match="mean: applies to elements, and r_km gives an actual state"):
        Orbit(r_km=(7000, 0, 0), v_km_s=(0, 7.5, 0), mean=True)
