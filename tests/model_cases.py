"""What the tests of model agreement share: a problem for each force and engine, and the propagator's own rates.

Defect correction absorbs a wrong force in an optimiser, so a design can validate although it was optimised for other
physics. Only a direct comparison of the rates shows that.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from trajopt import Forces, Orbit, Spacecraft, ThrustArc
from trajopt.astro.elements import Equinoctial, cartesian_to_equinoctial, equinoctial_to_cartesian
from trajopt.models.forces import ZonalHarmonics
from trajopt.models.propulsion import ConstantThrust
from trajopt.problems import Insertion
from trajopt.propagation import cartesian

KEYS = {
    "initial": Orbit(altitude_km=900, i_deg=51, raan_deg=40),
    "target": Orbit(altitude_km=3000, i_deg=48),
    "spacecraft": Spacecraft(mass_kg=300, thrust_N=4, isp_s=1500),
}
BROAD = KEYS["spacecraft"].replace(drag_area_m2=3000)
DAZZLED = Spacecraft(
    mass_kg=300, power_kW=1e-7, power_source="solar", efficiency=0.6, isp_s=1500, radiation_area_m2=1e-3
)


class Dragged(Insertion):
    """With a force of the user's that depends on the time, the position, the velocity and the mass."""

    def force(self, state):
        return -2e-4 * state.v_km_s / state.mass_kg + 1e-10 * ca.sin(state.t_s / 900) * ca.cross(state.r_km, [0, 1, 1])


@dataclass(frozen=True)
class FadingThrust(ConstantThrust):
    """An engine whose thrust depends on time and place, and whose exhaust speed falls as it is throttled down."""

    def max_accel_km_s2(self, state):
        return self.rated_accel_km_s2(state.mass_kg) * (7000 / state.radius_km) ** 0.5 / (1 + state.t_s / 3e6)

    def mass_flow_kg_s(self, state, accel_km_s2):
        throttle = accel_km_s2 / self.max_accel_km_s2(state)
        return state.mass_kg * accel_km_s2 / (self.exhaust_km_s * (0.6 + 0.3 * throttle))


class Fading(Insertion):
    @cached_property
    def spacecraft_model(self):
        return replace(super().spacecraft_model, engine=FadingThrust(self.spacecraft.exhaust_km_s, 4.0))


CASES = {
    "two-body": Insertion(**KEYS),
    "J2": Insertion(**KEYS, forces=Forces(zonals=2)),
    "J2 to J6, in ecliptic axes": Insertion(**KEYS, forces=Forces(zonals=6), frame="ecliptic"),
    "a force of the user's": Dragged(**KEYS),
    "every force": Dragged(**KEYS, forces=Forces(zonals=4)),
    "third bodies": Insertion(**KEYS, forces=Forces(third_bodies=["moon", "sun"]), epoch="2029-03-01"),
    "drag": Insertion(**KEYS | {"spacecraft": BROAD}, forces=Forces(drag=True), frame="ecliptic"),
    "sunlight and solar power": Insertion(
        body={"name": "sun", "mu_km3_s2": 398600.4418, "radius_km": 6378.137},  # a small Sun, which casts no shadow
        forces=Forces(radiation_pressure=True),
        **KEYS | {"spacecraft": DAZZLED},
    ),
    "constant acceleration": Insertion(**KEYS | {"spacecraft": Spacecraft(mass_kg=300, accel_m_s2=0.01, isp_s=900)}),
    "no loss of mass": Insertion(**KEYS | {"spacecraft": Spacecraft(accel_m_s2=0.01)}),
    "an engine that varies": Fading(**KEYS, forces=Forces(zonals=2)),
}


def random_points(units, count=12, seed=12):
    """Canonical (elements, time, consumption, RTN thrust over the engine's limit), on orbits clear of the Earth."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        e, apse, direction = rng.uniform(0, 0.6), rng.uniform(0, 2 * np.pi), rng.normal(size=3)
        p = rng.uniform(6800, 9000) * (1 + e) / units.length_km
        elements = np.array([p, e * np.cos(apse), e * np.sin(apse), *rng.uniform(-0.7, 0.7, 2), rng.uniform(0, 20)])
        thrust = rng.uniform(0.2, 1) * direction / np.linalg.norm(direction)
        yield elements, rng.uniform(0, 500), rng.uniform(0, 0.2), thrust


def propagator_rates(problem, units, axes, elements, time, mass_kg, thrust, law="direction"):
    """The canonical time rates of (p, f, g, h, k, L), and the mass flow in kg/s, by the propagator's equations.

    The Cartesian rates become those of the elements by a finite difference, so Gauss's equations play no part.
    `thrust` is in the RTN frame: over the engine's limit, or in km/s² under the law "acceleration".
    """
    r, v = (axes @ x for x in equinoctial_to_cartesian(Equinoctial(*elements), 1.0))
    y = np.zeros(cartesian.SIZE)
    y[cartesian.R], y[cartesian.V] = r * units.length_km, v * units.speed_km_s
    y[cartesian.TIME], y[cartesian.MASS] = time * units.time_s, mass_kg
    throttle = None if law == "acceleration" else [[np.linalg.norm(thrust)]]
    form, (piece,) = cartesian.segment_table(ThrustArc([0, 1], [[thrust]], throttle, law))
    rate = cartesian.equations(problem.force_model, problem.spacecraft_model.engine, form)(y, piece, 1)[0].full()[:, 0]

    def change(step):
        moved = y + step * units.time_s * rate
        r, v = moved[cartesian.R] @ axes / units.length_km, moved[cartesian.V] @ axes / units.speed_km_s
        difference = np.array(cartesian_to_equinoctial(r, v, 1.0)) - elements
        return np.append(difference[:5], (difference[5] + np.pi) % (2 * np.pi) - np.pi)

    step = 3e-4  # of a fourth-order difference, which is then good to about 1e-11
    rates = (8 * (change(step) - change(-step)) - change(2 * step) + change(-2 * step)) / (12 * step)
    return rates, -rate[cartesian.MASS]


def reverse_j2_in_the_optimisers(monkeypatch):
    """Plant the fault that validation cannot see: the optimisers feel −J2, and the propagator J2."""
    right = ZonalHarmonics.rtn_acceleration

    def wrong(force, point):
        return right(replace(force, coefficients=(-force.coefficients[0], *force.coefficients[1:])), point)

    monkeypatch.setattr(ZonalHarmonics, "rtn_acceleration", wrong)
