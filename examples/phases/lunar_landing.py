"""A powered descent from 15 km above the Moon to a soft landing, in the plane, for the least propellant."""

from casadi import sqrt

from trajopt import Arrive, Depart, Direction, Dynamics, Free, Limit, Mission, Phase, Scalar

MU, RADIUS = 4.9028e12, 1737.4e3  # in metres and seconds


class Lander(Dynamics):
    thrust_N: float
    isp_s: float
    states = {"h_m": Scalar(lower=0), "range_m": Scalar(), "up_m_s": Scalar(), "on_m_s": Scalar(), "mass_kg": Scalar()}
    controls = {"throttle": Scalar(0.3, 1), "aim": Direction(2)}  # up, and onwards

    def rates(self, t, x, u):
        r, force = RADIUS + x.h_m, self.thrust_N * u.throttle
        return {
            "h_m": x.up_m_s,
            "range_m": x.on_m_s * RADIUS / r,
            "up_m_s": x.on_m_s**2 / r - MU / r**2 + force / x.mass_kg * u.aim[0],
            "on_m_s": -x.up_m_s * x.on_m_s / r + force / x.mass_kg * u.aim[1],
            "mass_kg": -force / (9.80665 * self.isp_s),
        }

    def path_constraints(self, t, x, u):
        return {"never thrusts down": Limit(u.aim[0], lower=0)}


class LunarLanding(Mission):
    """Brake to a point 100 m above the site, and come down upright from there."""

    mass_kg: float = 15000
    thrust_N: float = 45000
    isp_s: float = 311

    def sequence(self):
        lander = Lander(thrust_N=self.thrust_N, isp_s=self.isp_s)
        return [
            Depart(h_m=15e3, range_m=0, up_m_s=0, on_m_s=sqrt(MU / (RADIUS + 15e3)), mass_kg=self.mass_kg),
            Phase("braking", lander, duration=Free(100, 1500), bounds={"h_m": (100, 50e3)}, guess={"aim": [0.3, -1]}),
            Arrive(h_m=100, on_m_s=0),
            Phase("descent", lander, duration=Free(5, 60), bounds={"aim": [1, 0]}),
            Arrive(h_m=0, up_m_s=-1),
        ]

    def maximize(self, phases):
        return phases["descent"].final.mass_kg
