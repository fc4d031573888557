"""An ideal solar sail from the Earth's orbit to Mars's, in the plane. The units make the Earth's orbit and mu 1."""

from casadi import cos, pi, sin

from trajopt import Arrive, Depart, Dynamics, Free, Mission, Phase, Scalar

DAYS, MM_S2 = 58.132441, 5.930083  # the units of time and of acceleration


class Sail(Dynamics):
    lightness: float
    states = ("r", "theta", "v_r", "v_t")
    controls = {"cone": Scalar(-pi / 2, pi / 2)}

    def rates(self, t, x, u):
        push = self.lightness * cos(u.cone) ** 2 / x.r**2
        return {
            "r": x.v_r,
            "theta": x.v_t / x.r,
            "v_r": x.v_t**2 / x.r - 1 / x.r**2 + push * cos(u.cone),
            "v_t": -x.v_r * x.v_t / x.r + push * sin(u.cone),
        }


class SolarSail(Mission):
    """Reach a circular orbit in the fewest days."""

    acceleration_mm_s2: float = 1.0
    radius_au: float = 1.524

    def sequence(self):
        sail = Sail(lightness=self.acceleration_mm_s2 / MM_S2)
        return [
            Depart(r=1, theta=0, v_r=0, v_t=1),
            Phase("sail", sail, duration=Free(1, 40), guess={"cone": 0.6}),
            Arrive(r=self.radius_au, v_r=0, v_t=self.radius_au**-0.5),
        ]

    def minimize(self, phases):
        return DAYS * phases["sail"].duration
