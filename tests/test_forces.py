"""Third bodies, drag, sunlight and the conical shadow: against SciPy and closed forms, and through a whole solve."""

import shutil

import casadi as ca
import erfa
import numpy as np
import pytest
from numpy.linalg import norm
from pytest import approx
from scipy.integrate import solve_ivp

import trajopt
from trajopt import Coast, InputError, Plan, Problem, ThrustArc, symbolic
from trajopt.models.atmosphere import EarthAtmosphere
from trajopt.problems import Insertion, Rendezvous

MU, RADIUS, AU, SUN_RADIUS = 398600.4418, 6378.137, 149597870.7, 695700.0
EPOCH, JD = "2029-03-20T00:00:00Z", 2462215.5 + 69.184 / 86400
AIR = {"density_kg_m3": 2.8e-10, "altitude_km": 200, "scale_height_km": 40}
CRAFT = {"mass_kg": 100, "thrust_N": 0.2, "isp_s": 1500, "drag_area_m2": 4, "radiation_area_m2": 100}
ALL = {"zonals": 2, "third_bodies": ["moon", "sun"], "drag": True, "radiation_pressure": True, "eclipses": True}


def sun(t):
    return -AU * erfa.epv00(JD, t / 86400)[0]["p"]


def moon(t):
    return AU * erfa.moon98(JD, t / 86400)["p"]


def seen_of_the_sun(r, t):
    """By summing the chords of the Sun's disc that lie beyond the Earth's limb."""
    to_sun = sun(t) - r
    disc, earth = np.arcsin(SUN_RADIUS / norm(to_sun)), np.arcsin(RADIUS / norm(r))
    apart = np.arccos(-r @ to_sun / norm(r) / norm(to_sun))
    if abs(apart - earth) > disc:
        return float(apart > earth)
    y = disc * np.cos(np.pi * (np.arange(400) + 0.5) / 400)
    half = np.sqrt(disc**2 - y**2)
    return np.clip(apart + half - np.sqrt(earth**2 - y**2), 0, 2 * half) @ half / (2 * half @ half)


def tides(t, r, v):
    places = ((4902.800118, moon(t)), (1.32712440018e11, sun(t)))
    return sum(mu * ((s - r) / norm(s - r) ** 3 - s / norm(s) ** 3) for mu, s in places)


def drag(t, r, v):
    wind = v - np.cross([0, 0, 7.292115e-5], r)
    return -500 * 2.8e-10 * np.exp((RADIUS + 200 - norm(r)) / 40) * 2.2 * 4 / 100 * norm(wind) * wind


def sunlight(t, r, v):
    away = r - sun(t)
    return 1e-3 * 1361 / 299792458 * 1.3 * 100 / 100 * AU**2 * away / norm(away) ** 3


def in_a_cylinder(t, r, v):
    towards = sun(t) / norm(sun(t))
    return sunlight(t, r, v) * (r @ towards > 0 or norm(np.cross(r, towards)) > RADIUS)


@pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")
@pytest.mark.parametrize(
    ("forces", "altitude_km", "added"),
    [
        ({"third_bodies": ["moon", "sun"]}, 60_000, tides),
        ({"drag": True, "atmosphere": AIR}, 260, drag),
        ({"radiation_pressure": True}, 9000, in_a_cylinder),
        (
            {"radiation_pressure": True, "shadow": "cone"},
            9000,
            lambda t, r, v: sunlight(t, r, v) * seen_of_the_sun(r, t),
        ),
    ],
    ids=["third bodies", "drag", "sunlight", "sunlight in a cone"],
)
def test_a_coast_feels_the_force_as_scipy_integrates_it(forces, altitude_km, added):
    problem = Problem(initial={"altitude_km": altitude_km, "i_deg": 15}, spacecraft=CRAFT, forces=forces, epoch=EPOCH)
    start, seconds = problem.initial_state(), 7 * np.sqrt((RADIUS + altitude_km) ** 3 / MU)

    def rates(t, y):
        return [*y[3:], *(added(t, y[:3], y[3:]) - MU * y[:3] / norm(y[:3]) ** 3)]

    end = solve_ivp(rates, (0, seconds), np.concatenate(start), "DOP853", rtol=1e-13, atol=1e-13).y[:3, -1]
    effect = norm(end - symbolic.kepler(*start, seconds, MU)[0])
    assert norm(problem.fly(Plan(*start, [Coast(seconds)])).final.r_km - end) < 1e-4 * effect


def test_in_a_conical_shadow_the_engine_is_off_through_the_penumbra_too():
    off_s = {}
    for shape in ("cylinder", "cone"):
        keys = {"spacecraft": {"accel_m_s2": 1e-9}, "forces": {"shadow": shape}, "epoch": "2029-03-19T20:00:00Z"}
        problem = Problem(initial={"radius_km": 42164}, **keys)
        flight = problem.fly(Plan(*problem.initial_state(), [ThrustArc([0, 8e4], [[[0, 1, 0]]])]))
        (off_s[shape],) = np.diff(flight.breaks_s)
    rate = np.sqrt(MU / 42164**3) - 2 * np.pi / 365.25 / 86400 * np.cos(np.radians(23.44))
    assert off_s["cylinder"] == approx(2 * np.arcsin(RADIUS / 42164) / rate, rel=1e-3)
    assert off_s["cone"] - off_s["cylinder"] == approx(2 * SUN_RADIUS / (0.996 * AU) / rate, rel=0.02)


@pytest.mark.parametrize(
    ("altitude_km", "flux", "density"), [(0, 150, 1.225), (200, 150, 2.5e-10), (400, 70, 6e-13), (400, 250, 8.5e-12)]
)
def test_the_earths_air_has_the_density_that_handbooks_give(altitude_km, flux, density):
    assert EarthAtmosphere.at_flux(flux).density_kg_m3(altitude_km) == approx(density, rel=0.3)


def test_the_earths_air_thins_with_height_and_thickens_with_the_flux():
    table = [EarthAtmosphere.at_flux(flux).density_kg_m3(np.geomspace(150, 1500, 400)) for flux in range(60, 301, 20)]
    assert (np.diff(table, axis=1) < 0).all()
    assert (np.diff(table, axis=0) > 0).all()


@pytest.mark.parametrize("method", ["collocation", "qlaw"])
def test_a_raising_under_every_force_is_stored_and_flies_again(method, tmp_path):
    keys = {"initial": {"altitude_km": 330, "i_deg": 51, "mean": True}, "target": {"altitude_km": 400, "mean": True}}
    craft = CRAFT | {"drag_area_m2": 60}
    solution = trajopt.solve(Insertion(**keys, spacecraft=craft, forces=ALL | {"shadow": "cone"}, epoch=EPOCH), method)
    without = trajopt.solve(solution.problem.replace(forces=ALL | {"drag": False}))
    assert solution.summary["delta_v_km_s"] > 1.05 * without.summary["delta_v_km_s"]
    solution.save(path := tmp_path / "result.json")
    assert trajopt.validate(path).trajectory.final.r_km == approx(solution.trajectory.final.r_km, abs=1e-6)


def test_a_target_coasts_under_third_bodies_forwards_and_backwards():
    keys = {"spacecraft": CRAFT, "forces": {"third_bodies": ["moon", "sun"]}, "initial": {"radius_km": 60_000}}
    early = Rendezvous(target={"radius_km": 70_000, "i_deg": 3}, epoch=EPOCH, **keys)
    r, v = early.target_state(10 * 86400)
    assert norm(r - symbolic.kepler(*early.target_state(0), 10 * 86400, MU)[0]) > 50
    dated = {"r_km": r.tolist(), "v_km_s": v.tolist(), "epoch": "2029-03-30T00:00:00Z"}
    assert Rendezvous(target=dated, epoch=EPOCH, **keys).target_state(0)[0] == approx(
        early.target_state(0)[0], abs=1e-3
    )
    assert trajopt.solve(early).validation.passed


@pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")
def test_the_place_of_a_body_takes_a_symbolic_time_and_is_smooth():
    problem, t = Problem(initial={"altitude_km": 500}, epoch=EPOCH, max_time_of_flight_days=50), ca.SX.sym("t")
    for name, place in (("moon", moon), ("sun", sun)):
        r, v = symbolic.body_state(problem, name, t)
        function = ca.Function("state", [t], [r, v, ca.jacobian(r, t)])
        for t_s in np.linspace(0, 8e6, 41):
            r_km, v_km_s, rate = (part.full()[:, 0] for part in function(t_s))
            assert norm(r_km - place(t_s)) < 3e-8 * norm(r_km)
            assert norm(rate - v_km_s) < 1e-5 * norm(v_km_s)
        assert symbolic.body_state(problem, name, -3e7)[0] == approx(place(-3e7), rel=1e-7, abs=0.02)


class CheapestArrival(Problem):
    """The date of arrival is a variable, on the way to a planet by one impulse."""

    def declare(self, nlp):
        days, kick = nlp.variable("days", 300, lower=150, upper=450), nlp.variable("kick", [0, 3, 0])
        r, v = self.initial_state()
        there, _ = symbolic.kepler(r, symbolic.impulse(r, v, kick), 86400 * days, self.mu)
        nlp.constrain("meet", (there - self.target_state(86400 * days)[0]) / 1e8, equals=0)
        nlp.minimize(ca.sumsqr(kick))

    def plan(self, values):
        return Plan(*self.initial_state(), [trajopt.Impulse(values["kick"], "local"), Coast(86400 * values["days"])])

    def misses(self, flight):
        return {"position": norm(flight.final.r_km - self.target_state(flight.duration_s)[0]) / AU}


def test_the_date_of_arrival_at_a_planet_can_be_a_variable():
    ends = {"initial": {"planet": "earth"}, "target": {"planet": "mars"}}
    solution = trajopt.solve(CheapestArrival(body={"name": "sun"}, epoch="2028-11-22", **ends))
    assert solution.validation.miss < 1e-7
    problem, seconds = solution.problem, solution.trajectory.duration_s + 86400 * np.array([-5, 0, 5])
    (r, v), there = problem.initial_state(), [problem.target_state(t_s)[0] for t_s in seconds]
    costs = norm(trajopt.solve_lambert(r, there, seconds, problem.mu).departure_velocity_km_s - v, axis=1)
    assert costs[1] == approx(solution.summary["delta_v_km_s"], rel=1e-5)
    assert costs[1] == costs.min()


@pytest.fixture
def kernel(tmp_path):
    """An SPK file of 40 days, in which the Earth stands still at the barycentre and the Moon 300,000 km along z."""
    spice, path = pytest.importorskip("spiceypy"), tmp_path / "still.bsp"
    handle, first = spice.spkopn(str(path), "still", 0), (JD - 2451545.0 - 1) * 86400
    for body, z_km in ((399, 0.0), (301, 3e5)):
        spice.spkw02(handle, body, 0, "J2000", first, first + 3456e3, "s", 3456e3, 1, 1, [0, 0, 0, 0, z_km, 0], first)
    spice.spkcls(handle)
    return path


def test_a_kernel_places_the_third_bodies_and_a_result_keeps_what_was_read(kernel, tmp_path):
    keys = {"initial": {"radius_km": 50_000}, "target": {"radius_km": 55_000}, "spacecraft": CRAFT, "epoch": EPOCH}
    problem = Insertion(**keys, forces={"third_bodies": "moon", "kernel": kernel})
    assert symbolic.body_state(problem, "moon", 1e5)[0] == approx([0, 0, 3e5], abs=1e-6)
    solution = trajopt.solve(problem)
    solution.save(tmp_path / "result.json")
    with pytest.raises(InputError, match=r"forces\.kernel: covers only 2029-03-19 to 2029-04-28"):
        problem.replace(time_of_flight_days=50)
    with pytest.raises(InputError, match="covers only"):
        problem.fly(Plan(*problem.initial_state(), [Coast(45 * 86400)]))
    shutil.move(kernel, tmp_path / "gone")
    assert trajopt.validate(tmp_path / "result.json").trajectory.final.r_km == approx(solution.trajectory.final.r_km)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"forces": {"drag": True}, "spacecraft": {"accel_m_s2": 1e-3}}, "spacecraft.drag_area_m2: is required"),
        ({"forces": {"drag": True}, "spacecraft": {"accel_m_s2": 1, "drag_area_m2": 1}}, "spacecraft.mass_kg: is req"),
        ({"forces": {"radiation_pressure": True}, "epoch": None}, "epoch: is required with forces.radiation_pressure"),
        ({"forces": {"third_bodies": ["moon"]}, "epoch": None}, "epoch: is required with forces.third_bodies"),
        ({"forces": {"third_bodies": ["moon"]}, "epoch": "3100-01-01"}, "epoch: .* years 1000 to 3000"),
        ({"forces": {"third_bodies": ["mon"]}}, "forces.third_bodies: .* did you mean moon"),
        ({"forces": {"third_bodies": ["sun", "Sun"]}}, "names sun twice"),
        ({"forces": {"third_bodies": ["earth"]}}, "earth is the central body"),
        ({"forces": {"third_bodies": ["saturn"]}, "body": {"name": "titan"}}, "give forces.kernel"),
        ({"forces": {"atmosphere": AIR}}, "forces.atmosphere: acts only with drag"),
        ({"forces": {"drag": True, "atmosphere": {"density_kg_m3": 1}}}, "atmosphere.altitude_km: is required"),
        ({"forces": {"drag": True, "solar_flux": 20}}, "forces.solar_flux: should be greater"),
        ({"forces": {"drag": True}, "body": {"name": "mars"}}, "forces.atmosphere: .* mars has no air"),
        (
            {"forces": {"drag": True}, "initial": {"altitude_km": 150}},
            r"forces.drag: averages 0\.\d+ N .* cannot overcome",
        ),
        (
            {"forces": {"third_bodies": ["earth"]}, "body": {"name": "sun"}, "initial": {"planet": "earth"}},
            r"\[initial\] lies within earth",
        ),
    ],
)
def test_bad_input_names_its_cause(keys, message):
    usual = {"initial": {"altitude_km": 400}, "target": {"altitude_km": 900}, "spacecraft": CRAFT, "epoch": EPOCH}
    with pytest.raises(InputError, match=message):
        Insertion(**{key: value for key, value in (usual | keys).items() if value is not None})
