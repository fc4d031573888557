"""Whatever is reported as solved arrives: the stored plan of seeded random problems, flown by SciPy alone."""

import json

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import trajopt
from trajopt.io.scenario import from_scenario

BODIES = {"earth": (398600.4418, 6378.137), "mars": (42828.375816, 3396.19)}
ISP_S, MASS_KG, G0_KM_S2 = 1500, 500, 9.80665e-3
ALLOWED_MISS = 1.1e-5  # the default tolerance, and a little for SciPy's own error


def in_space(vector, axes, r, v):
    if axes == "inertial":
        return np.array(vector)
    normal = np.cross(r, v) / norm(np.cross(r, v))
    along = v / norm(v) if axes == "velocity" else np.cross(normal, r) / norm(r)
    return vector[0] * np.cross(along, normal) + vector[1] * along + vector[2] * normal


def through(points):
    """The polynomial through equally spaced values from 0 to 1."""
    coefficients = np.polyfit(np.linspace(0, 1, len(points)), points, len(points) - 1)
    return lambda share: share ** np.arange(len(points))[::-1] @ coefficients


def fly_piece(y, span, mu, push, pole, latest_s):
    """The state is position, velocity, mass and time. `span` is of time, or of true longitude about `pole`."""

    def rate(clock, y):
        r, v = y[:3], y[3:6]
        thrust = push((clock - span[0]) / (span[1] - span[0]), y)
        in_time = np.array([*v, *(thrust - mu * r / norm(r) ** 3), -y[6] * norm(thrust) / ISP_S / G0_KM_S2, 1])
        if pole is None:
            return in_time
        h = norm(momentum := np.cross(r, v))
        return in_time / (h / (r @ r) + r @ pole * (thrust @ momentum) / h / (h + momentum @ pole))

    def time_is_up(_, y):
        return y[7] - latest_s

    time_is_up.terminal = True
    if span[1] <= span[0] or y[7] >= latest_s * (1 - 1e-14):
        return y
    return solve_ivp(rate, span, y, "DOP853", rtol=1e-11, atol=1e-11, events=time_is_up).y[:, -1]


def thrust_of(leg, piece, thrust_N):
    steering = through(leg["steering"][piece])
    throttle = through(leg["throttle"][piece] if "throttle" in leg else [1.0])

    def push(share, y):
        vector = steering(share)
        if leg["law"] == "angles":
            vector = Rotation.from_euler("ZY", [vector[0], -vector[1]]).apply([1, 0, 0])
        if leg["law"] != "acceleration":
            vector = vector / (norm(vector) or 1) * thrust_N / 1e3 / y[6]
        return np.clip(throttle(share), 0, 1) * in_space(vector, leg["axes"], y[:3], y[3:6])

    return push


def coast(y, duration_s, mu, latest_s=np.inf):
    return fly_piece(y, (0, duration_s), mu, lambda *_: np.zeros(3), None, latest_s)


def propagate(plan, mu, thrust_N):
    y, latest_s = np.array([*plan["r_km"], *plan["v_km_s"], MASS_KG, 0]), plan.get("duration_s", np.inf)
    for leg in plan["legs"]:
        if leg["kind"] == "impulse":
            y[3:6] += in_space(leg["delta_v_km_s"], leg["axes"], y[:3], y[3:6])
            y[6] *= np.exp(-norm(leg["delta_v_km_s"]) / ISP_S / G0_KM_S2)
        elif leg["kind"] == "coast":
            y = coast(y, leg["duration_s"], mu, latest_s)
        else:
            pole = np.array(leg["pole"]) / norm(leg["pole"]) if "pole" in leg else None
            for piece in range(len(leg["steering"])):
                y = fly_piece(y, leg["knots"][piece : piece + 2], mu, thrust_of(leg, piece, thrust_N), pole, latest_s)
    return coast(y, latest_s - y[7], mu) if "duration_s" in plan else y


def state_of(circle, mu):
    angles = [circle.get(key, 0) for key in ("raan_deg", "i_deg", "true_anomaly_deg")]
    turn, radius = Rotation.from_euler("ZXZ", angles, degrees=True), circle["radius_km"]
    return np.array([*turn.apply([radius, 0, 0]), *turn.apply([0, np.sqrt(mu / radius), 0]), MASS_KG, 0])


def random_scenario(problem, method, seed):
    """Between two circles, up or down, prograde or retrograde, from the equator or not."""
    draw = np.random.default_rng(seed)
    body = str(draw.choice(list(BODIES)))
    mu, radius = BODIES[body][0], BODIES[body][1] * draw.uniform(2, 5)
    period_s, tilt = 2 * np.pi * np.sqrt(radius**3 / mu), float(draw.choice([0, 180, draw.uniform(5, 175)]))
    start = {"radius_km": radius, "i_deg": tilt, "raan_deg": draw.uniform(0, 360)}
    end = start | {"radius_km": radius * draw.uniform(0.7, 1.4), "i_deg": abs(tilt - draw.uniform(0, 4))}
    scenario = {"problem": problem, "body": {"name": body}, "spacecraft": {"mass_kg": MASS_KG, "isp_s": ISP_S}}
    scenario |= {"initial": start | {"true_anomaly_deg": draw.uniform(0, 360)}, "target": end}
    scenario |= {"method": method} if method else {}
    if problem in ("phasing", "impulsive-rendezvous"):
        end |= {"true_anomaly_deg": draw.uniform(0, 360), "i_deg": tilt}
    if problem in ("impulsive-rendezvous", "power-limited"):
        scenario["time_of_flight_s"] = period_s * draw.uniform(1, 2)
    if problem == "bi-elliptic":
        scenario["via_radius_km"] = radius * draw.uniform(2, 5)
    if problem == "plane-change":
        end |= {"radius_km": radius, "i_deg": draw.uniform(0, 180), "raan_deg": draw.uniform(0, 360)}
    if problem == "power-limited":
        del scenario["spacecraft"]
    if problem in ("insertion", "hybrid"):
        scenario["spacecraft"]["thrust_N"] = 1e3 * MASS_KG * mu / radius**2 * draw.uniform(0.004, 0.008)
    if problem == "hybrid":
        scenario |= {"chemical": {"isp_s": ISP_S}, "via_radius_km": (radius + end["radius_km"]) / 2}
    return scenario


def cases():
    for problem in ("hohmann", "bi-elliptic", "plane-change", "phasing"):
        yield from ((problem, None, seed) for seed in range(4))
    yield "insertion", "collocation", 0
    slow = [("impulsive-rendezvous", None), ("insertion", "collocation"), ("insertion", "hill")]
    slow += [("hybrid", "collocation"), ("power-limited", "collocation"), ("power-limited", "reference-orbits")]
    yield from (pytest.param(*pair, seed, marks=pytest.mark.slow) for pair in slow for seed in (1, 2))


@pytest.mark.parametrize(("problem", "method", "seed"), list(cases()))
def test_a_solved_plan_arrives_when_scipy_flies_it(problem, method, seed, tmp_path):
    scenario = random_scenario(problem, method, seed)
    trajopt.solve(from_scenario(scenario)).save(tmp_path / "result.json")
    result, mu = json.loads((tmp_path / "result.json").read_bytes()), BODIES[scenario["body"]["name"]][0]
    plan, summary = result["plan"], result["summary"]
    assert plan["r_km"] + plan["v_km_s"] == pytest.approx(state_of(scenario["initial"], mu)[:6], rel=1e-9, abs=1e-7)

    end, wanted = propagate(plan, mu, scenario.get("spacecraft", {}).get("thrust_N")), state_of(scenario["target"], mu)
    assert end[7] == pytest.approx(summary["time_of_flight_s"], rel=1e-7)
    if "spacecraft" in scenario:
        assert end[6] == pytest.approx(summary["final_mass_kg"], rel=1e-7)
    r, v = end[:3], end[3:6]
    if "true_anomaly_deg" in scenario["target"]:
        wanted = coast(wanted, end[7], mu)
        misses = [norm(r - wanted[:3]) / norm(r), norm(v - wanted[3:6]) / norm(v)]
    else:
        momentum, wanted_momentum = np.cross(r, v), np.cross(wanted[:3], wanted[3:6])
        eccentricity = norm(np.cross(v, momentum) / mu - r / norm(r))
        misses = [eccentricity, norm(momentum - wanted_momentum) / norm(momentum) / 1.5]  # i, the node and half of p
    assert max(misses) <= ALLOWED_MISS
