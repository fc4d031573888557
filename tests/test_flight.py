from datetime import datetime, timedelta

import erfa
import handmade
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import solve_ivp
from scipy.special import eval_legendre

import trajopt
from trajopt import Coast, Impulse, InputError, NoSolution, Orbit, Plan, Problem, Spacecraft, ThrustArc
from trajopt.astro.elements import cartesian_to_classical, cartesian_to_equinoctial
from trajopt.astro.kepler import kepler

MU, RADIUS, J2 = 398600.4418, 6378.137, 1.08262668e-3
ENGINE = Spacecraft(mass_kg=100, thrust_N=0.5, isp_s=1500)
LEO = Orbit(a_km=7500, e=0.05, i_deg=40, raan_deg=20, argp_deg=50, true_anomaly_deg=10)


def flown(legs, initial=LEO, duration_s=None, **keys):
    problem = Problem(initial=initial, **keys)
    return problem.fly(Plan(*problem.initial_state(), legs, duration_s=duration_s))


def along_track(seconds):
    return ThrustArc([0, seconds], [[[0, 1, 0]]])


@pytest.mark.parametrize("e", [0, 0.7, 0.99, 1, 2.5])
def test_a_coast_follows_keplers_equation(e):
    flight = flown([Coast(2e5)], Orbit(periapsis_radius_km=7000, e=e, i_deg=30, true_anomaly_deg=-40))
    t = np.linspace(0, 2e5, 50)
    r, v = kepler(flight.initial.r_km, flight.initial.v_km_s, t, MU)
    assert (norm(flight.at(t).r_km - r, axis=1) < 1e-8 * norm(r, axis=1)).all()
    assert (norm(flight.at(t).v_km_s - v, axis=1) < 1e-8 * norm(v, axis=1)).all()
    assert flight.lowest_radius_km == pytest.approx(7000, rel=1e-9)


def test_thrust_under_j2_agrees_with_scipy():
    def rate(t, y):
        r, v, d = y[:3], y[3:6], norm(y[:3])
        normal = np.cross(r, v) / norm(np.cross(r, v))
        alpha, beta = 1 + t / 2e4, 0.3
        push = np.cos(beta) * (np.cos(alpha) * r + np.sin(alpha) * np.cross(normal, r)) / d + np.sin(beta) * normal
        oblate = 1.5 * J2 * (RADIUS / d) ** 2 * (np.array([1, 1, 3]) - 5 * (r[2] / d) ** 2)
        return [*v, *(0.5e-3 / y[6] * push - MU * r / d**3 * (1 + oblate)), -0.5 / (1500 * 9.80665)]

    arc = ThrustArc([0, 2e4], [[[1, 0.3], [2, 0.3]]], law="angles")
    flight = flown([arc], spacecraft=ENGINE, forces={"zonals": 2})
    start = [*flight.initial.r_km, *flight.initial.v_km_s, 100]
    end = solve_ivp(rate, (0, 2e4), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    assert flight.final.r_km == pytest.approx(end[:3], abs=1e-5)
    assert flight.final.mass_kg == pytest.approx(end[6], rel=1e-12)
    assert flight.final.delta_v_km_s == pytest.approx(1.5 * 9.80665 * np.log(100 / end[6]), rel=1e-10)


@pytest.mark.parametrize(("body", "degree"), [("earth", 6), ("mars", 4), ("moon", 4)])
def test_zonal_gravity_conserves_the_energy_of_its_potential(body, degree):
    from trajopt.models.bodies import Body, zonal_coefficients

    central = Body(body)
    orbit = Orbit(a_km=1.2 * central.radius_km, e=0.1, i_deg=70)
    rows = flown([Coast(2e4)], orbit, body=central, forces={"zonals": degree}).rows()
    d = norm(rows.r_km, axis=1)
    harmonics = sum(
        j * (central.radius_km / d) ** n * np.polynomial.Legendre.basis(n)(rows.r_km[:, 2] / d)
        for n, j in enumerate(zonal_coefficients(central), start=2)
    )
    energy = norm(rows.v_km_s, axis=1) ** 2 / 2 - central.mu_km3_s2 / d * (1 - harmonics)
    assert np.ptp(energy) < 1e-10 * abs(energy[0])


@pytest.mark.parametrize(("degree", "frame"), [(3, "equatorial"), (6, "equatorial"), (6, "ecliptic")])
def test_zonal_gravity_is_the_gradient_of_the_potential_in_scipys_legendre_polynomials(degree, frame):
    coefficients = [J2, -2.53265649e-6, -1.61962159e-6, -2.27296083e-7, 5.40681239e-7][: degree - 1]
    obliquity = np.radians(23.4392911) if frame == "ecliptic" else 0.0
    pole = np.array([0, np.sin(obliquity), np.cos(obliquity)])

    def potential(r):
        d = norm(r, axis=1)
        terms = (j * (RADIUS / d) ** n * eval_legendre(n, r @ pole / d) for n, j in enumerate(coefficients, start=2))
        return -MU / d * sum(terms)

    def rate(t, y):
        steps = 0.02 * np.eye(3)
        gradient = (potential(y[:3] + steps) - potential(y[:3] - steps)) / 0.04
        return [*y[3:], *(gradient - MU * y[:3] / norm(y[:3]) ** 3)]

    flight = flown([Coast(2e4)], forces={"zonals": degree}, frame=frame)
    start = [*flight.initial.r_km, *flight.initial.v_km_s]
    end = solve_ivp(rate, (0, 2e4), start, "DOP853", rtol=1e-12, atol=1e-12).y[:3, -1]
    assert flight.final.r_km == pytest.approx(end, abs=1e-5)
    assert norm(flown([Coast(2e4)], forces={"zonals": degree - 1}, frame=frame).final.r_km - end) > 1e-3


def test_an_arc_clocked_by_longitude_sweeps_exactly_that_longitude():
    arc = ThrustArc([0, 5, 20], [[[0, 1, 1]], [[0, 1, -1]]], pole=[0, 0, 1])
    flight = flown([arc], spacecraft=ENGINE, forces={"zonals": 2})
    start, end = (cartesian_to_equinoctial(s.r_km, s.v_km_s, MU).longitude for s in (flight.initial, flight.final))
    assert np.sin(end - start - 20) == pytest.approx(0, abs=1e-10)
    assert len(flight.breaks_s) == 1


def test_velocity_axes_thrust_along_the_velocity():
    rows = flown([ThrustArc([0, 3000], [[[0, 2, 0]]], axes="velocity")], spacecraft=ENGINE).rows()
    assert np.vecdot(rows.thrust_km_s2, rows.v_km_s) == pytest.approx(0.5e-3 / rows.mass_kg * norm(rows.v_km_s, axis=1))


@pytest.mark.parametrize("raan_deg", [0, 80, 135, 150, 152.2])
def test_the_engine_switches_exactly_at_the_edge_of_the_shadow(raan_deg):
    keys = {"spacecraft": Spacecraft(accel_m_s2=1e-5), "forces": {"eclipses": True}, "epoch": "2026-03-20T15:00:00Z"}
    orbit = Orbit(radius_km=14000, i_deg=80, raan_deg=raan_deg, true_anomaly_deg=100)
    flight = flown([along_track(5e4)], orbit, **keys)
    sun = Problem(initial=orbit, **keys).force_model.shadow.sun

    def off_axis(rows):
        direction = sun.direction(rows.t_s).T
        return np.where(np.vecdot(rows.r_km, direction) < 0, norm(np.cross(rows.r_km, direction), axis=1), np.inf)

    rows = flight.at(np.linspace(0, 5e4, 20000))
    assert np.array_equal(rows.thrust_km_s2.any(axis=1), off_axis(rows) > RADIUS)
    assert off_axis(flight.at(flight.breaks_s)) == pytest.approx(RADIUS, abs=1e-5)
    assert sun.direction(0.0) == pytest.approx([1, 0, 0], abs=0.008)  # the equinox of date, 0.36° from J2000's


def sun_from_erfa(days):
    """The direction of the Sun some days after 2026-06-01T00:00, by another series than the one that `Sun` uses."""
    position = -erfa.epv00(2461192.5, days)[0]["p"]
    return position / norm(position, axis=-1, keepdims=True)


def test_the_sun_stays_within_the_documented_angle_for_two_years():
    days = np.linspace(0, 730, 50)
    for start in range(-2300, 5000, 370):
        epoch = datetime(2026, 6, 1) + timedelta(start)
        sun = Problem(initial=LEO, forces={"eclipses": True}, epoch=epoch).force_model.shadow.sun
        assert np.degrees(norm(sun.direction(days * 86400).T - sun_from_erfa(start + days), axis=1)).max() < 0.06


@pytest.mark.parametrize("raan_deg", [70, 130, 200])
def test_an_eclipse_lasts_as_long_as_the_closed_form_for_a_circular_orbit(raan_deg):
    keys = {"spacecraft": Spacecraft(accel_m_s2=1e-6), "forces": {"eclipses": True}, "epoch": "2026-06-01"}
    period = 2 * np.pi * np.sqrt(7000**3 / MU)
    flight = flown([along_track(period)], Orbit(radius_km=7000, i_deg=50, raan_deg=raan_deg), **keys)
    pole = np.cross(flight.initial.r_km, flight.initial.v_km_s)
    beta = np.arcsin(sun_from_erfa(0.03) @ pole / norm(pole))
    in_shadow = np.arccos(np.sqrt(1 - (RADIUS / 7000) ** 2) / np.cos(beta)) / np.pi
    assert 1 - flight.final.delta_v_km_s / (1e-9 * period) == pytest.approx(in_shadow, abs=5e-4)


def test_an_impulse_is_two_rows_and_is_never_interpolated_across():
    flight = flown([Impulse([0, 0.1, 0], "local"), Coast(1000), Impulse([0, 0, 0.2]), Coast(500), Impulse([0.1, 0, 0])])
    rows = flight.rows()
    doubled = np.flatnonzero(np.diff(rows.t_s) == 0)
    assert rows.t_s[doubled] == pytest.approx([0, 1000, 1500])
    assert norm(np.diff(rows.v_km_s, axis=0)[doubled], axis=1) == pytest.approx([0.1, 0.2, 0.1])
    t = flight.burns[1].t_s
    assert flight.at(t).v_km_s - flight.at(t, "before").v_km_s == pytest.approx([0, 0, 0.2])
    assert flight.at(t - 1e-6).v_km_s == pytest.approx(flight.at(t, "before").v_km_s)
    assert np.isnan(rows.mass_kg).all()


def test_rows_follow_thrust_that_turns_fast():
    flight = flown([ThrustArc([0, 600], [[[0, 1, 0], [0.01, -1, 0]]]), Coast(6000)], spacecraft=ENGINE)
    rows, t = flight.rows(), np.linspace(0, 599, 5000)
    joined = np.column_stack([np.interp(t, rows.t_s, column) for column in rows.thrust_km_s2.T])
    assert norm(joined - flight.at(t).thrust_km_s2, axis=1).max() < 0.005 * 5e-6
    assert len(rows.t_s) > 64 * flight.revolutions


def test_a_dry_mass_sizes_the_propellant_backwards():
    flight = flown([Impulse([1, 0, 0])], spacecraft=Spacecraft(dry_mass_kg=100, isp_s=300))
    assert (flight.initial.mass_kg, flight.final.mass_kg) == pytest.approx((100 * np.exp(1 / 2.941995), 100))


@pytest.mark.parametrize("duration_s", [2500.0, 9000.0])
def test_a_plan_with_a_duration_ends_on_it(duration_s):
    flight = flown([along_track(5000)], duration_s=duration_s, spacecraft=Spacecraft(accel_m_s2=1e-3))
    assert flight.duration_s == duration_s
    assert flight.final.delta_v_km_s == pytest.approx(1e-6 * min(duration_s, 5000))


def test_an_empty_plan_stays_where_it_is():
    flight = flown([])
    assert (flight.duration_s, flight.final.delta_v_km_s, len(flight.rows().t_s)) == (0, 0, 1)
    assert cartesian_to_classical(flight.final.r_km, flight.final.v_km_s, MU).e == pytest.approx(0.05)
    with pytest.raises(InputError, match="within the flight"):
        flight.at(1.0)


def test_a_flight_that_cannot_go_on_says_why():
    with pytest.raises(NoSolution, match="mass runs out"):
        flown([along_track(1e4)], spacecraft=Spacecraft(mass_kg=1, thrust_N=1, isp_s=100))
    with pytest.raises(NoSolution, match="singular"):
        flown([Coast(1e4)], Orbit(r_km=(7000, 0, 0), v_km_s=(0, 0, 0)))


@pytest.mark.parametrize("keys", [{"legs": [Coast(4e8)]}, {"legs": [Coast(1e25)]}, {"legs": [], "duration_s": 4e8}])
def test_a_coast_of_too_many_periods_is_refused_before_it_is_flown(keys):
    with pytest.raises(InputError, match="revolutions of its orbit, and the limit is 50,000"):
        flown(**keys)


def test_an_open_orbit_may_coast_as_long():
    flight = flown([Coast(4e8)], Orbit(periapsis_radius_km=7000, c3_km2_s2=4))
    assert norm(flight.final.v_km_s) == pytest.approx(2, rel=1e-3)


def test_an_arc_whose_longitude_turns_back_is_given_up_with_that_reason():
    outward = np.tile([0.0, 0.0, 1.0], (1, 1, 1))
    arc = ThrustArc([0.0, 2 * np.pi], outward, pole=[0, 0, 1])
    with pytest.raises(NoSolution, match="longitude stops advancing"):
        flown([arc], Orbit(radius_km=7000, i_deg=60, true_anomaly_deg=270), spacecraft=Spacecraft(accel_m_s2=50))


def test_a_side_that_is_neither_before_nor_after_is_refused():
    with pytest.raises(trajopt.InputError, match="side"):
        handmade.flight_of("impulses").trajectory.at(0.0, "After")
