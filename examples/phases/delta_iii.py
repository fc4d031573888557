"""The ascent of a Delta III from the pad to a geostationary transfer orbit, in four phases."""

from math import cos, radians, sin

import casadi as ca

from trajopt import Arrive, Body, Depart, Direction, Dynamics, Free, Jettison, Limit, Mission, Orbit, Phase, Vector

EARTH, SPIN = Body(name="earth", mu_km3_s2=398601.2, radius_km=6378.145), ca.DM([0, 0, 7.29211585e-5])
BOOSTER, FIRST, SECOND = ca.DM([628.5, 17010 / 75.2]), ca.DM([1083.1, 95550 / 261]), ca.DM([110.094, 16820 / 700])


class Ascent(Dynamics):
    body: Body = EARTH
    thrust_kN: float
    flow_kg_s: float
    states = {"r_km": Vector(3), "v_km_s": Vector(3), "mass_kg": Vector(1)}
    controls = {"aim": Direction()}

    def rates(self, t, x, u):
        r, wind = ca.norm_2(x.r_km), x.v_km_s - ca.cross(SPIN, x.r_km)
        density = 1.225 * ca.exp((EARTH.radius_km - r) / 7.2)
        drag_kN = 0.5 * 0.5 * 4 * ca.pi * 1000 * density * ca.sqrt(ca.sumsqr(wind) + 1e-12) * wind
        accel = (self.thrust_kN * u.aim - drag_kN) / x.mass_kg - EARTH.mu_km3_s2 * x.r_km / r**3
        return {"r_km": x.v_km_s, "v_km_s": accel, "mass_kg": -self.flow_kg_s}

    def path_constraints(self, t, x, u):
        return {"above ground": Limit(ca.norm_2(x.r_km), lower=EARTH.radius_km)}


class DeltaIii(Mission):
    """Bring the most mass to the orbit."""

    payload_kg: float = 4164

    def sequence(self):
        def burn(name, engines, duration, up):
            thrust_kN, flow_kg_s = engines.elements()
            guess = {"aim": [up * pad[0] / 6378, 1 - up, up * pad[2] / 6378]}
            return Phase(name, Ascent(thrust_kN=thrust_kN, flow_kg_s=flow_kg_s), duration=duration, guess=guess)

        pad = [EARTH.radius_km * part for part in (cos(radians(28.5)), 0, sin(radians(28.5)))]
        return [
            Depart(r_km=pad, v_km_s=ca.cross(SPIN, pad), mass_kg=9 * 19290 + 104380 + 19300 + self.payload_kg),
            burn("six boosters", 6 * BOOSTER + FIRST, 75.2, up=0.9),
            Jettison(mass_kg=6 * 2280),
            burn("three boosters", 3 * BOOSTER + FIRST, 75.2, up=0.5),
            Jettison(mass_kg=3 * 2280),
            burn("first stage", FIRST, 110.6, up=0.2),
            Jettison(mass_kg=8830),
            burn("second stage", SECOND, Free(0, 700), up=0.1),
            Arrive(Orbit(a_km=24361.14, e=0.7308, i_deg=28.5, raan_deg=269.8, argp_deg=130.5)),
        ]

    def maximize(self, phases):
        return phases["second stage"].final.mass_kg
