"""The families of requests that everyday.py draws from. Each request comes with a flight that is known to meet it.

A family flies first and asks afterwards: some elements of the orbit where its flight ends become the target. It returns
`None` for a draw that makes no sensible request, and is then asked again.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from pilot import Engine, Flight, Planet, Stage, fly

import trajopt
from trajopt import Body, Orbit
from trajopt.problems import Insertion

Keys = dict[str, Any]

_MASS_KG = 200.0
_SIZE, _SHAPE = ("a_km",), ("a_km", "e")
_TILT, _PLANE = (*_SHAPE, "i_deg"), (*_SHAPE, "i_deg", "raan_deg")
_PERIAPSIS, _APOAPSIS = ("periapsis_radius_km",), ("apoapsis_radius_km",)
_MAX_FINAL_E = 0.9  # of an orbit that anyone would ask for
_J2 = {"forces": {"zonals": 2}}
_EARTH, _EARTH_J2 = Body("earth"), 1.083e-3  # this J2 only steers; the flights take the product's


class Request(NamedTuple):
    keys: Keys  # of an insertion's scenario
    witness: Flight
    about: str

    @property
    def is_timed(self) -> bool:
        """Whether the time is limited, so that the least fuel is wanted."""
        return "time_of_flight_s" in self.keys or "max_time_of_flight_s" in self.keys


def low_orbit(rng: Generator, mean: bool) -> Request | None:
    """A small satellite climbs or descends under J2, for a fifth of a revolution to 300, with or without a pause."""
    initial = _low_orbit(rng) | ({"mean": True} if mean and rng.random() < 0.7 else {})
    seconds, sense = _period(initial) * _spread(rng, 0.2, 300), _pick(rng, [1, 1, -1])
    burn = Stage(seconds, sense, tilt=_pick(rng, [0, 0, rng.uniform(-1.5, 1.5)]))
    stages = [burn]
    if rng.random() < 0.3:
        stages = [burn._replace(seconds=0.35 * seconds), Stage(0.3 * seconds), burn._replace(seconds=0.35 * seconds)]
    stated = _pick(rng, [_SIZE, _SHAPE, _SHAPE, _TILT, _TILT, _PLANE])
    return _request(rng, {"initial": initial} | _J2, _spread(rng, 4e-8, 6e-7), stages, stated, mean)


def apsis(rng: Generator) -> Request | None:
    """One apsis is stated: for disposal from a low orbit, for a graveyard orbit, or on a transfer orbit."""
    kind, place = _pick(rng, ["low", "low", "graveyard", "transfer"]), {"true_anomaly_deg": rng.uniform(0, 360)}
    if kind == "low":
        initial, accel, sense, stated = _low_orbit(rng), _spread(rng, 1e-7, 1e-6), -1, _PERIAPSIS
        sense, stated = (1, _APOAPSIS) if rng.random() < 0.25 else (sense, stated)
    elif kind == "graveyard":
        initial, accel, sense, stated = {"a_km": 42164.0} | place, _spread(rng, 5e-9, 5e-8), 1, _PERIAPSIS
    else:
        initial = {"a_km": 24500.0, "e": rng.uniform(0.6, 0.72), "i_deg": rng.uniform(0, 30)} | place
        accel, sense, stated = _spread(rng, 5e-8, 5e-7), 1, _pick(rng, [_PERIAPSIS, _APOAPSIS])
    period = _period(initial)
    stages = [Stage(period * _spread(rng, 1, 120 if kind == "low" else 20), sense)]
    if kind == "low" and rng.random() < 0.5:  # a short burn on each revolution moves only the opposite side
        share = rng.uniform(0.15, 0.5)
        stages = [Stage(share * period, sense), Stage((1 - share) * period)] * int(_spread(rng, 2, 60))
    oblate = rng.random() < 0.7
    keys = {"initial": initial} | (_J2 if oblate else {})
    return _request(rng, keys, accel, stages, stated, mean=oblate and rng.random() < 0.5)


def drift(rng: Generator) -> Request | None:
    """Leave the altitude or the inclination, wait while the node drifts at another rate, and come back."""
    initial, accel = _low_orbit(rng) | {"i_deg": rng.uniform(25, 105), "mean": True}, _spread(rng, 3e-7, 2e-6)
    seconds, burn_share = _period(initial) * _spread(rng, 60, 300), rng.uniform(0.05, 0.25)
    sense, i = _pick(rng, [-1, 1]), math.radians(initial["i_deg"])
    # The node drifts as v⁷ cos i. The thrust is shared between the speed, the inclination and the node itself by what
    # each does for the node, where a change of the first two acts for the whole wait and has to be paid for twice.
    drift_per_cos_i = -1.5 * _EARTH_J2 * (_EARTH.radius_km / initial["a_km"]) ** 2 * math.tau / _period(initial)
    lever = sense * drift_per_cos_i * (1 - burn_share) * seconds / 2
    out = Stage(burn_share * seconds, -7 * lever * math.cos(i), 0.0, -lever * math.sin(i), sense / math.sin(i))
    back = out._replace(along=-out.along, tilt=-out.tilt)
    stages = [out, Stage((1 - 2 * burn_share) * seconds), back]
    request = _request(rng, {"initial": initial} | _J2, accel, stages, _PLANE, mean=True)
    if request and rng.random() < 0.6:  # the same plane, stated at departure
        target = request.keys["target"] | {"at": "departure"}
        node_rate = Insertion(**request.keys | {"target": target}).target_precession[0]
        target["raan_deg"] = (target["raan_deg"] - math.degrees(node_rate * request.witness.seconds)) % 360
        return Request(request.keys | {"target": target}, request.witness, f"{request.about}, precessing")
    if request and sense * math.cos(i) > 0:  # the node is held back, so a coast would meet it early for nothing
        request.keys.pop("max_time_of_flight_s", None)
        request.keys["time_of_flight_s"] = request.witness.seconds
    return request


def capture(rng: Generator) -> Request | None:
    """Brake from far out on a slow hyperbola or a very wide ellipse, at one of four bodies."""
    body = Body(_pick(rng, ["mars", "earth", "venus", "moon"]))
    periapsis, e = body.radius_km * _spread(rng, 4, 40), rng.uniform(0.85, 2.0)
    distance = periapsis * rng.uniform(2, 10)
    anomaly = -math.degrees(math.acos((periapsis * (1 + e) / distance - 1) / e))
    initial = {"periapsis_radius_km": periapsis, "e": e, "i_deg": rng.uniform(0, 100), "true_anomaly_deg": anomaly}
    speed = math.sqrt(body.mu_km3_s2 / periapsis)
    accel = _spread(rng, 0.004, 0.1) * speed**2 / periapsis
    seconds = speed * (math.sqrt(max(e - 1, 0)) + rng.uniform(0.15, 0.7)) / accel
    keys = {"body": {"name": body.name}, "initial": initial}
    return _request(rng, keys, accel, [Stage(seconds, -1)], _pick(rng, [_SIZE, _APOAPSIS, _SHAPE, _TILT]))


def strong(rng: Generator) -> Request | None:
    """One burn, or two with a coast between, at a thirtieth of the gravity at departure to four times it."""
    e = _pick(rng, [0.0, rng.uniform(0, 0.6)])
    initial = {"a_km": _spread(rng, 7500, 30000) / (1 - e), "e": e} | _angles(rng, rng.uniform(5, 110))
    speed = math.sqrt(_EARTH.mu_km3_s2 / initial["a_km"])
    accel = _spread(rng, 0.03, 4) * speed**2 / initial["a_km"]
    aside = (_pick(rng, [0, rng.uniform(-1, 1)]) for _ in range(2))
    stages = [Stage(rng.uniform(0.03, 0.25) * speed / accel, _pick(rng, [1, 1, -1]), *aside)]
    if rng.random() < 0.3:
        stages += [Stage(rng.uniform(0.2, 0.7) * _period(initial)), stages[0]._replace(seconds=stages[0].seconds / 2)]
    return _request(rng, {"initial": initial}, accel, stages, _pick(rng, [_SIZE, _APOAPSIS, _SHAPE, _TILT]))


def methods(rng: Generator) -> Request | None:
    """Another method of the product's is the witness. An estimate's own end becomes the target, so that it arrives."""
    method, i_deg = _pick(rng, ["qlaw", "qlaw", "hill", "edelbaum"]), rng.uniform(5, 100)
    growth, most_e = (_spread(rng, 0.01, 1.5), 0.6) if method == "qlaw" else (_spread(rng, 0.01, 0.3), 0.0)
    shapes = [_pick(rng, [0.0, rng.uniform(0, most_e)]) for _ in range(2)]
    sizes = _spread(rng, 6900, 20000) * rng.permutation([1, 1 + growth]) / (1 - np.array(shapes))
    initial, target = ({"a_km": a, "e": e} for a, e in zip(sizes.tolist(), shapes, strict=True))
    initial |= _angles(rng, i_deg)
    target |= _pick(rng, [{}, {"i_deg": i_deg + rng.uniform(-1, 1) * min(20 * growth, 5)}])
    speeds = np.sqrt(_EARTH.mu_km3_s2 / sizes)
    delta_v = abs(speeds[0] - speeds[1]) + speeds.mean() * abs(initial["e"] - target["e"]) / 2
    seconds = _period(initial) * _spread(rng, 3, 60)
    keys = {"initial": initial, "target": target, "spacecraft": _spacecraft(_engine(rng, float(delta_v) / seconds))}
    if method == "qlaw":
        keys |= _pick(rng, [{}, _J2]) | _pick(rng, [{}, {}, {"max_time_of_flight_s": 3 * seconds}])
    try:
        solution = trajopt.solve(Insertion(**keys), method)
    except (trajopt.NoSolution, trajopt.InputError):
        return None
    end = solution.trajectory.final
    witness = Flight(end.r_km, end.v_km_s, solution.summary["time_of_flight_s"], solution.summary["delta_v_km_s"])
    if solution.validation.estimate:
        keys["target"] = _elements(_EARTH, end.r_km, end.v_km_s, list(target))
    return Request(keys, witness, f"{' '.join(target)}, by {method}")


FAMILIES: dict[str, Callable[[Generator], Request | None]] = {
    "low-orbit": partial(low_orbit, mean=False),
    "low-orbit-mean": partial(low_orbit, mean=True),
    "apsis": apsis,
    "drift": drift,
    "capture": capture,
    "strong": strong,
    "methods": methods,
}


def draw(family: str, seed: int, number: int) -> Request:
    """One request, which depends on nothing but these three."""
    rng = np.random.default_rng([seed, number, *family.encode()])
    while (request := FAMILIES[family](rng)) is None:
        pass
    return request


def _request(
    rng: Generator, keys: Keys, accel_km_s2: float, stages: list[Stage], stated: Sequence[str], mean: bool = False
) -> Request | None:
    """Fly the stages and ask for their end: in the least time or, if they include a coast, for the least fuel."""
    engine = _engine(rng, accel_km_s2)
    keys = keys | {"spacecraft": _spacecraft(engine)}
    problem = Insertion(**keys, target={"e": 0.0})  # any target, only to read the departure and the body
    body, zonals = problem.body, problem.force_model.zonals
    flight = fly(
        Planet(body.mu_km3_s2, body.radius_km, zonals[0] if zonals else 0.0), engine, *problem.initial_state(), stages
    )
    if flight is None:
        return None
    end = _elements(body, flight.r_km, flight.v_km_s, ["e", *_PERIAPSIS])
    if end["e"] > _MAX_FINAL_E or end["periapsis_radius_km"] < body.radius_km:
        return None
    # What `mean` stands for is the product's to define, so its conversion reads the end of the flight.
    state = problem.force_model.mean_elements.to_mean(*flight[:2]) if mean else flight[:2]
    keys["target"] = _elements(body, *state, stated) | ({"mean": True} if mean else {})
    if any(stage.is_coast for stage in stages):
        keys[_pick(rng, ["max_time_of_flight_s", "max_time_of_flight_s", "time_of_flight_s"])] = flight.seconds
    return Request(keys, flight, " ".join(keys["target"]))


def _elements(body: Body, r_km: np.ndarray, v_km_s: np.ndarray, names: Sequence[str]) -> Keys:
    p, e, i, raan, *_ = map(float, Orbit(r_km=r_km.tolist(), v_km_s=v_km_s.tolist()).elements(body))
    known = {"a_km": p / (1 - e * e), "e": e, "i_deg": math.degrees(i), "raan_deg": math.degrees(raan)}
    known |= {"periapsis_radius_km": p / (1 + e), "apoapsis_radius_km": p / (1 - e)}
    return {name: known[name] for name in names}


def _engine(rng: Generator, accel_km_s2: float) -> Engine:
    """A constant acceleration, or a constant thrust: chemical above 1 cm/s², and electric below."""
    isp_s = rng.uniform(300, 450) if accel_km_s2 > 1e-5 else rng.uniform(900, 3000)
    return Engine(accel_km_s2, _pick(rng, [math.inf, isp_s, isp_s]))


def _spacecraft(engine: Engine) -> Keys:
    if math.isinf(engine.isp_s):
        return {"accel_m_s2": 1e3 * engine.accel_km_s2}
    return {"mass_kg": _MASS_KG, "thrust_N": 1e3 * engine.accel_km_s2 * _MASS_KG, "isp_s": engine.isp_s}


def _low_orbit(rng: Generator) -> Keys:
    size = {"a_km": _EARTH.radius_km + rng.uniform(450, 1300), "e": _pick(rng, [0.0, 0.0, _spread(rng, 1e-4, 0.02)])}
    return size | _angles(rng, _pick(rng, [51.6, 63.4, 97.6, rng.uniform(2, 140)]))


def _angles(rng: Generator, i_deg: float) -> Keys:
    return {"i_deg": i_deg} | {key: rng.uniform(0, 360) for key in ("raan_deg", "argp_deg", "true_anomaly_deg")}


def _period(orbit: Keys) -> float:
    return math.tau * math.sqrt(orbit["a_km"] ** 3 / _EARTH.mu_km3_s2)


def _spread(rng: Generator, low: float, high: float) -> float:
    """A value between two, with every decade equally likely."""
    return float(low * (high / low) ** rng.random())


def _pick(rng: Generator, choices: Sequence[Any]) -> Any:
    return choices[rng.integers(len(choices))]
