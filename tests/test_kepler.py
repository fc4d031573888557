import casadi as ca
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import quad, solve_ivp

from trajopt.astro.elements import mean_longitude, true_longitude
from trajopt.astro.kepler import kepler, time_to_anomaly, transition_matrix


def test_vallados_example_2_4():
    r, v = kepler([1131.340, -2282.343, 6672.423], [-5.64305, 4.30333, 2.42879], 2400, 398600.4418)
    assert r == pytest.approx([-4219.7527, 4363.0292, -3958.7666], abs=1e-4)
    assert v == pytest.approx([3.689866, -1.916735, -6.112511], abs=1e-6)


@pytest.mark.parametrize("speed", [0.3, 1, 2**0.5 - 1e-9, 2**0.5, 2**0.5 + 1e-9, 3, 30])
@pytest.mark.parametrize("climb", [0, 1.5707, -1.2])
def test_near_parabolic_and_near_radial_motion_agrees_with_integration(speed, climb):
    start = [1, 0, 0, speed * np.sin(climb), speed * np.cos(climb), 0]
    end = solve_ivp(
        lambda _, y: [*y[3:], *(-y[:3] / norm(y[:3]) ** 3)], (0, 0.9), start, "DOP853", rtol=1e-13, atol=1e-14
    )
    assert np.concatenate(kepler(start[:3], start[3:], 0.9, 1)) == pytest.approx(end.y[:, -1], rel=1e-8, abs=1e-8)


def test_there_and_back_returns_to_the_start_on_random_conics():
    rng = np.random.default_rng(1)
    r, v = rng.normal(size=(2, 10000, 3))
    t = rng.choice([-1, 0, 1], 10000) * 10 ** rng.uniform(-6, 2.5, 10000)
    back, _ = kepler(*kepler(r, v, t, 1), -t, 1)
    assert (norm(back - r, axis=1) / norm(r, axis=1)).max() < 1e-6


def test_symbolic_derivatives_are_exact_to_second_order():
    x = ca.MX.sym("x", 7)
    point = np.array([1.0, 0.2, -0.1, 0.1, 1.1, 0.3, 25.0])
    state = ca.vertcat(*kepler(x[:3], x[3:6], x[6], 2.0))
    jacobian = ca.Function("jacobian", [x], [ca.jacobian(state, x)])
    hessian = ca.Function("hessian", [x], [ca.hessian(state[0], x)[0]])(point).full()
    steps = 1e-6 * np.eye(7)

    def value(y):
        return np.concatenate(kepler(y[:3], y[3:6], y[6], 2.0))

    differences = np.array([value(point + step) - value(point - step) for step in steps]).T / 2e-6
    assert jacobian(point).full() == pytest.approx(differences, rel=1e-5, abs=1e-6)
    assert transition_matrix(point[:3], point[3:6], 25.0, 2.0) == pytest.approx(differences[:, :6], rel=1e-5, abs=1e-6)
    differences = np.array([(jacobian(point + step) - jacobian(point - step)).full()[0] for step in steps]) / 2e-6
    assert hessian == pytest.approx(differences, rel=1e-4, abs=1e-4)


def test_time_to_an_anomaly_counts_whole_turns():
    assert time_to_anomaly(0.75, 0.5, 0, 3 * np.pi, 1) == pytest.approx(3 * np.pi)
    assert time_to_anomaly(0.75, 0.5, 0, 2 * np.pi / 3, 1) == pytest.approx(np.pi / 2 - 0.5)


@pytest.mark.parametrize("e", [0, 0.3, 0.9, 0.999, 1 - 1e-9, 1, 1 + 1e-9, 1.001, 1.3, 8])
@pytest.mark.parametrize(("start", "end"), [(0, 1e-3), (-1.5, 0.15), (0.3, 1.65), (1.6, -1)])
def test_time_to_an_anomaly_is_the_integral_of_the_law_of_areas_on_any_conic(e, start, end):
    p, mu = 9000.0, 398600.4418
    wanted = quad(lambda anomaly: (p / (1 + e * np.cos(anomaly))) ** 2 / np.sqrt(mu * p), start, end, epsrel=1e-13)[0]
    assert time_to_anomaly(p, e, start, end, mu) == pytest.approx(wanted, rel=1e-11)


@pytest.mark.parametrize("turns", [-3, 1, 200])
def test_each_whole_turn_adds_a_period(turns):
    a, e, mu = 26600.0, 0.74, 398600.4418
    within, whole = (time_to_anomaly(a * (1 - e * e), e, 2.0, 4.0 + 2 * np.pi * n, mu) for n in (0, turns))
    assert whole - within == pytest.approx(turns * 2 * np.pi * np.sqrt(a**3 / mu), rel=1e-12)


@pytest.mark.parametrize("e", [0, 1e-9, 0.4, 0.99])
@pytest.mark.parametrize("turns", [-2, 0, 30])
def test_mean_and_true_longitude_follow_keplers_equation_and_keep_whole_turns(e, turns):
    periapsis, eccentric = 2.2, np.linspace(-3.1, 3.1, 21)
    origin = periapsis + 2 * np.pi * turns
    true = origin + 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(eccentric / 2))
    mean = origin + eccentric - e * np.sin(eccentric)
    f, g = e * np.cos(periapsis), e * np.sin(periapsis)
    assert mean_longitude(f, g, true) == pytest.approx(mean, abs=1e-11)
    assert [true_longitude(f, g, one) for one in mean] == pytest.approx(true, abs=1e-9)
