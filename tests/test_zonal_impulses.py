"""Impulses under zonals: flown again by SciPy, and held against the drift orbit that a person would work out."""

import math

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import solve_ivp

import trajopt
from trajopt import Body, Coast, Forces, InputError, NoSolution, Orbit, Plan
from trajopt.astro.elements import cartesian_to_classical
from trajopt.base.maths import local_axes, wrap
from trajopt.problems import BiElliptic, Hohmann, ImpulsiveRendezvous, Phasing, PlaneChange
from trajopt.solvers.zonal_impulses.model import LONGITUDE, ROTATION, SecularModel, in_turned_axes

MU, RADIUS, J2, DAY = 398600.4418, 6378.137, 1.08262668e-3, 86400.0
OBLATE = Forces(zonals=2)
STATION = {"altitude_km": 400, "i_deg": 51.6}


def rates(_, y):
    distance = norm(y[:3])
    oblate = 1.5 * J2 * (RADIUS / distance) ** 2 * (np.array([1, 1, 3]) - 5 * (y[2] / distance) ** 2)
    return np.concatenate([y[3:], -MU * y[:3] / distance**3 * (1 + oblate)])


def coast(y, seconds, samples=2):
    """Rows of states along a coast under J2, by SciPy."""
    if not seconds:
        return np.array([y])
    times = np.linspace(0, seconds, samples)
    return solve_ivp(rates, (0, seconds), y, "DOP853", times, rtol=1e-12, atol=1e-12).y.T


def flown(solution):
    """States a minute apart, from the times and the vectors of the burns that the summary lists."""
    summary, rows, now = solution.summary, [np.concatenate([solution.plan.r_km, solution.plan.v_km_s])], 0.0
    burns = zip(summary["burn_times_s"], summary["burn_vectors_km_s"], strict=True)
    for t_s, change in [*burns, (summary["time_of_flight_s"], np.zeros(3))]:
        rows += list(coast(rows[-1], t_s - now, 2 + int((t_s - now) / 60)))
        rows.append(rows[-1] + np.append(np.zeros(3), change))
        now = t_s
    return np.array(rows)


def assert_meets(solution):
    problem, end = solution.problem, flown(solution)[-1]
    wanted = np.concatenate(problem.target_state(0.0))
    if problem.target.at != "arrival":
        wanted = coast(wanted, solution.summary["time_of_flight_s"])[-1]
    assert norm(end[:3] - wanted[:3]) < 1e-5 * norm(wanted[:3])
    assert norm(end[3:] - wanted[3:]) < 1e-5 * norm(wanted[3:])


def averaged(y):
    """The mean a, i and node of the revolution about a state, in km and degrees."""
    half = math.pi * math.sqrt((2 / norm(y[:3]) - y[3:] @ y[3:] / MU) ** -3 / MU)
    rows = coast(coast(y, -half)[-1], 2 * half, 801)[1::2]
    orbit = cartesian_to_classical(rows[:, :3], rows[:, 3:], MU)
    return orbit.a.mean(), math.degrees(orbit.i.mean()), math.degrees(np.unwrap(orbit.raan).mean())


def node_rate(a, i):
    return -1.5 * J2 * math.sqrt(MU) * RADIUS**2 * a**-3.5 * np.cos(i)


def hohmann_km_s(a0, a1, turn=0.0):
    """Between circles, with the best of 101 splits of the plane change."""
    share, total = np.linspace(0, 1, 101)[:, None], 0.0
    for here, there, part in ((a0, a1, share), (a1, a0, 1 - share)):
        circular = np.sqrt(MU / here)
        total = total + circular * abs(1 - np.sqrt(2 * there / (here + there)) * np.exp(1j * part * turn))
    return total.min(axis=0)


def drift_orbit_km_s(a0, i0, a1, i1, gap, seconds, floor_km):
    """The cheapest way by a circular drift orbit whose node closes the gap. It does not have to match the phase."""
    a, costs = np.linspace(RADIUS + floor_km + 10, RADIUS + 4000, 1500), []
    for turns in range(-2, 3):
        cos_i = (node_rate(a1, i1) + (gap + math.tau * turns) / seconds) / node_rate(a, 0.0)
        sizes, i = a[abs(cos_i) <= 1], np.arccos(cos_i[abs(cos_i) <= 1])
        costs += list(hohmann_km_s(a0, sizes, i - i0) + hohmann_km_s(sizes, a1, i - i1))
    return min(costs)


def rendezvous(initial, target, **keys):
    return trajopt.solve(ImpulsiveRendezvous(initial=initial, target=target, **{"forces": OBLATE} | keys))


@pytest.mark.parametrize("seed", range(4))
def test_the_model_follows_the_propagator(seed):
    """Defect correction would hide an error of the model, and the design would only cost more."""
    random = np.random.default_rng(seed)
    angles = {f"{name}_deg": random.uniform(0, 180) for name in ("i", "raan", "argp", "true_anomaly")}
    orbit = Orbit(periapsis_altitude_km=700, e=(0.0, 0.002, 0.01, 0.3)[seed], **angles)
    problem = trajopt.Problem(initial=orbit, forces=Forces(zonals=4))
    r, v = problem.initial_state()
    model = SecularModel.about(problem.force_model, norm(r), np.cross(r, v))
    start, trajectory = model.state_of(r, v), problem.fly(Plan(r, v, [Coast(5 * DAY)]))
    predicted = model.coast_for(start, 5 * DAY / model.units.time_s)
    apart = model.state_of(trajectory.final.r_km, trajectory.final.v_km_s, predicted[ROTATION]) - predicted
    assert abs(apart[:LONGITUDE]).max() < 6e-5  # without the frozen eccentricity of J3 it is up to 3e-4
    assert abs(wrap(apart[LONGITUDE])) < 3e-3
    lowest_km = model.lowest(start, 5 * DAY / model.units.time_s).min() * norm(r)
    assert -0.5 < trajectory.lowest_radius_km - lowest_km < 4

    change = random.normal(size=3) * 0.05
    r, v = model.mean_state_km(predicted)
    after = model.keplerian_state(r / model.units.length_km, v / model.units.speed_km_s + local_axes(r, v) @ change)
    apart = in_turned_axes(after, predicted[ROTATION]) - model.impulse(predicted, change)
    assert abs(wrap(apart)).max() < 1e-12


def debris_pair(seed):
    random = np.random.default_rng(seed)
    days, floor_km = math.exp(random.uniform(math.log(2), math.log(120 if seed > 3 else 20))), 300
    a, i = RADIUS + random.uniform(600, 1000, 2), random.choice([98, 71, 51.6, 28.5]) + random.uniform(-0.7, 0.7, 2)
    nodes = random.uniform(0, 360) + np.array([0, random.uniform(-0.6, 0.6) * days])
    ends = [
        Orbit(a_km=a[n], i_deg=i[n], raan_deg=nodes[n], true_anomaly_deg=random.uniform(0, 360), mean=True)
        for n in (0, 1)
    ]
    (i0, i1), gap = np.radians(i), math.radians(nodes[1] - nodes[0])
    return ends, days, floor_km, drift_orbit_km_s(a[0], i0, a[1], i1, gap, days * DAY, floor_km)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 12))])
def test_a_debris_transfer_costs_no_more_than_the_best_circular_drift_orbit(seed):
    ends, days, floor_km, simple_km_s = debris_pair(seed)
    summary = rendezvous(*ends, time_of_flight_days=days, min_altitude_km=floor_km).summary
    phasing_km_s = 2 / 3 * math.pi * ends[0].a_km / (days * DAY)  # to gain or lose half a turn, and stop again
    assert hohmann_km_s(ends[0].a_km, ends[1].a_km) < summary["delta_v_km_s"] < simple_km_s + phasing_km_s
    assert summary["lowest_altitude_km"] > floor_km - 0.07


def test_a_node_to_the_west_is_caught_from_the_floor_and_scipy_arrives_too():
    target = Orbit(altitude_km=700, i_deg=51.6, raan_deg=-2.5, true_anomaly_deg=100, mean=True)
    solution = rendezvous(Orbit(altitude_km=700, i_deg=51.6), target, time_of_flight_days=4, min_altitude_km=670)
    summary = solution.summary
    assert_meets(solution)
    assert norm(flown(solution)[:, :3], axis=1).min() - RADIUS == pytest.approx(670, abs=0.3)
    rate = node_rate(summary["drift_a_km"], math.radians(summary["drift_i_deg"]))
    assert summary["drift_node_rate_deg_day"] == pytest.approx(math.degrees(rate) * DAY, rel=3e-3)
    assert summary["drift_time_s"] > 3.5 * DAY


@pytest.mark.parametrize(
    ("initial", "target", "keys"),
    [
        pytest.param(
            STATION, STATION | {"altitude_km": 450, "true_anomaly_deg": 10}, {"time_of_flight_h": 5}, id="hours"
        ),
        pytest.param(
            {"a_km": 26600, "e": 0.72, "i_deg": 60, "argp_deg": 270, "true_anomaly_deg": "free"},
            {"a_km": 26000, "e": 0.7, "i_deg": 62, "argp_deg": 260, "raan_deg": -4, "at": "arrival"},
            {"time_of_flight_days": 12},
            id="eccentric",
        ),
        pytest.param(
            STATION,
            {"altitude_km": 600, "i_deg": 51.6, "true_anomaly_deg": 50},
            {"max_time_of_flight_days": 1, "min_altitude_km": 400},
            id="from the floor",
        ),
        pytest.param(
            {"altitude_km": 800, "i_deg": 98.6},
            {"altitude_km": 760, "i_deg": 98.4, "raan_deg": 1, "true_anomaly_deg": 200},
            {"time_of_flight_days": 2, "max_impulses": 2},
            id="two impulses",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_scipy_meets_the_target_too(initial, target, keys):
    solution = rendezvous(initial, target, **keys)
    assert_meets(solution)
    assert solution.summary["impulses"] <= keys.get("max_impulses", 6)
    if "max_time_of_flight_days" in keys:
        assert solution.summary["burn_times_s"][-1] == solution.summary["time_of_flight_s"]


@pytest.mark.slow
def test_gaining_phase_on_the_equator_costs_what_the_period_of_the_drift_orbit_does():
    circle, angle, seconds = {"altitude_km": 800, "mean": True}, math.radians(40), 5 * DAY
    solution = rendezvous(circle, circle | {"true_anomaly_deg": 40}, time_of_flight_s=seconds)
    assert solution.summary["delta_v_km_s"] == pytest.approx(2 / 3 * angle * (RADIUS + 800) / seconds, rel=0.03)


def test_gaining_phase_on_an_inclined_orbit_has_to_mend_the_node_as_well():
    """The relaxed optimum is no impulse at all here, which says nothing of where to burn."""
    circle = STATION | {"mean": True}
    solution = rendezvous(circle, circle | {"true_anomaly_deg": 120}, time_of_flight_days=10, min_altitude_km=390)
    # The floor leaves only the way up, to fall back by 240°. The node then lags by 7/3 of its drift in that angle.
    a, i, angle = RADIUS + 400, math.radians(51.6), math.radians(240)
    along, across = 2 / 3 * angle * a / (10 * DAY), 7 / 3 * node_rate(a, i) * angle * a * math.sin(i)
    assert along < solution.summary["delta_v_km_s"] < 1.02 * math.hypot(along, across)


@pytest.mark.slow
def test_without_oblateness_the_answer_is_the_two_body_one():
    ends, keys = (STATION, {"altitude_km": 450, "i_deg": 51.8, "true_anomaly_deg": 10}), {"time_of_flight_h": 5}
    two_body = rendezvous(*ends, forces=Forces(), **keys).summary["delta_v_km_s"]
    assert rendezvous(*ends, body=Body(j2=0.0), **keys).summary["delta_v_km_s"] == pytest.approx(two_body, rel=2e-3)


def test_a_free_departure_on_the_targets_own_orbit_needs_no_impulse():
    circle = STATION | {"mean": True}
    ends = circle | {"true_anomaly_deg": "free"}, circle | {"true_anomaly_deg": 120}
    assert rendezvous(*ends, time_of_flight_days=1).summary["delta_v_km_s"] == 0


def test_a_rendezvous_that_cannot_be_made_names_the_orbit_that_sinks():
    falling = {"periapsis_altitude_km": 100, "apoapsis_altitude_km": 900, "true_anomaly_deg": 240}
    with pytest.raises(NoSolution, match=r"above min_altitude_km, and the initial orbit sinks below it \d+ s after"):
        rendezvous(falling, {"altitude_km": 600, "true_anomaly_deg": 90}, time_of_flight_s=900, min_altitude_km=400)


@pytest.mark.parametrize(
    ("initial", "target", "text"),
    [
        ({"periapsis_altitude_km": 500, "e": 1.2}, STATION, "initial.periapsis_altitude_km: .* needs an ellipse"),
        ({"altitude_km": 800}, {"altitude_km": 900, "i_deg": 180}, "forces.zonals: .* opposite ways"),
    ],
)
def test_orbits_that_mean_elements_cannot_hold_are_refused(initial, target, text):
    with pytest.raises(InputError, match=text):
        rendezvous(initial, target, time_of_flight_h=5)


def test_hohmann_to_an_osculating_orbit_ends_on_it_by_scipy():
    problem = Hohmann(
        initial=Orbit(altitude_km=300, i_deg=28.5), target=Orbit(altitude_km=35786, i_deg=0), forces=OBLATE
    )
    solution = trajopt.solve(problem)
    end = cartesian_to_classical(*np.split(flown(solution)[-1], 2), MU)
    assert (end.a / (RADIUS + 35786), end.e, end.i) == pytest.approx((1, 0, 0), abs=1e-5)
    two_body = hohmann_km_s(RADIUS + 300, RADIUS + 35786, math.radians(28.5))
    assert solution.summary["delta_v_km_s"] == pytest.approx(two_body.item(), abs=0.005)


@pytest.mark.parametrize("at", [None, "departure"])
def test_hohmann_between_mean_orbits_ends_in_the_plane_as_it_is_stated_or_has_precessed(at):
    plane = {"i_deg": 60, "raan_deg": 20, "mean": True}
    target = Orbit(altitude_km=900, **plane | {"i_deg": 61}, at=at)
    solution = trajopt.solve(Hohmann(initial=Orbit(altitude_km=500, **plane), target=target, forces=OBLATE))
    summary = solution.summary
    drift = math.degrees(node_rate(RADIUS + 900, math.radians(61))) * summary["time_of_flight_s"] if at else 0.0
    a, i, node = averaged(flown(solution)[-1])
    assert a == pytest.approx(RADIUS + 900, abs=0.05)
    assert (i, node) == pytest.approx((61, 20 + drift), abs=2e-3)
    two_body = hohmann_km_s(RADIUS + 500, RADIUS + 900, math.radians(1))
    assert summary["delta_v_km_s"] == pytest.approx(two_body.item(), rel=0.01)
    assert summary["transfer_a_km"] == pytest.approx(RADIUS + 700, abs=3)


def test_a_bi_elliptic_transfer_makes_its_second_impulse_at_the_given_radius():
    ends = {"initial": Orbit(altitude_km=300, i_deg=28.5), "target": Orbit(radius_km=120000, i_deg=0, mean=True)}
    two_body, oblate = (
        trajopt.solve(BiElliptic(**ends, via_radius_km=200000, forces=forces)).summary for forces in (Forces(), OBLATE)
    )
    assert norm(oblate["burn_positions_km"][1]) == pytest.approx(200000, rel=1e-5)
    assert oblate["delta_v_km_s"] == pytest.approx(two_body["delta_v_km_s"], abs=0.005)


def test_the_limits_on_time_and_altitude_hold_for_hohmann():
    ends = {"initial": STATION, "target": {"altitude_km": 800}, "forces": OBLATE}
    with pytest.raises(NoSolution, match="max_time_of_flight"):
        trajopt.solve(Hohmann(**ends, max_time_of_flight_s=1000))
    solution = trajopt.solve(Hohmann(**ends | {"initial": STATION | {"true_anomaly_deg": 60}}, min_altitude_km=400))
    assert norm(flown(solution)[:, :3], axis=1).min() > RADIUS + 399.9


@pytest.mark.parametrize(
    ("initial", "target", "extra"),
    [
        ({"altitude_km": 400, "mean": True}, {"altitude_km": 1000, "true_anomaly_deg": 100, "mean": True}, 0.003),
        (STATION, {"altitude_km": 600, "i_deg": 51.6, "true_anomaly_deg": 60}, 0.06),
        ({"altitude_km": 300, "i_deg": 28.5}, {"altitude_km": 35786, "true_anomaly_deg": 120}, 0.002),
    ],
)
def test_phasing_meets_the_target_by_scipy_at_about_the_two_body_time_and_cost(initial, target, extra):
    two_body = trajopt.solve(Phasing(initial=initial, target=target)).summary
    solution = trajopt.solve(Phasing(initial=initial, target=target, forces=OBLATE))
    assert_meets(solution)
    assert solution.summary["delta_v_km_s"] == pytest.approx(two_body["delta_v_km_s"], rel=extra)
    assert solution.summary["time_of_flight_s"] == pytest.approx(two_body["time_of_flight_s"], rel=0.05)
    assert "synodic_period_s" not in solution.summary
    assert not any("drift apart" in note for note in solution.notes)


def test_phasing_pays_for_the_planes_that_drift_apart_in_a_long_wait_and_says_so():
    circle = {"i_deg": 98, "mean": True}
    ends = {"initial": circle | {"altitude_km": 400}, "target": circle | {"altitude_km": 420, "true_anomaly_deg": 260}}
    solution = trajopt.solve(Phasing(**ends, forces=OBLATE))
    a, i = RADIUS + np.array([400, 420]), math.radians(98)
    turn = np.ptp(node_rate(a, i)) * solution.summary["time_of_flight_s"] * math.sin(i)
    assert solution.summary["delta_v_km_s"] == pytest.approx(hohmann_km_s(*a, turn).item(), rel=0.05)
    assert any("drift apart" in note for note in solution.notes)


def test_a_flight_under_zonals_gets_no_two_body_advice_and_survives_its_result_file(tmp_path):
    solution = trajopt.solve(Hohmann(initial=STATION, target={"altitude_km": 800, "mean": True}, forces=OBLATE))
    assert solution.primer is None and not any(key.startswith("primer") for key in solution.summary)
    assert any("primer vector is not given" in note for note in solution.notes)
    solution.save(tmp_path / "result.json")
    assert trajopt.load_result(tmp_path / "result.json").validate().passed


def test_a_class_with_its_own_nlp_and_the_other_manoeuvres_still_refuse_zonals():
    class Mine(Hohmann):
        def declare(self, nlp):
            super().declare(nlp)

    for problem in (
        Mine(initial=STATION, target={"altitude_km": 800}, forces=OBLATE),
        PlaneChange(initial=STATION, target={"i_deg": 50}, forces=OBLATE),
    ):
        with pytest.raises(InputError, match=r"forces\.zonals: the method ipopt cannot model"):
            trajopt.solve(problem)
