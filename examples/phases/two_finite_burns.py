"""Raise a circular orbit to three times its radius with two finite burns, in the plane and with mu = 1."""

from math import radians

from casadi import cos, sin

from trajopt import Arrive, Depart, Dynamics, Free, Mission, Phase


class Polar(Dynamics):
    """The acceleration `a` grows as the mass falls, and waits through a coast."""

    engine_on: bool = True
    states = ("r", "theta", "v_r", "v_t", "a", "delta_v")
    controls = ("angle",)

    def rates(self, t, x, u):
        a = x.a * self.engine_on
        return {
            "r": x.v_r,
            "theta": x.v_t / x.r,
            "v_r": x.v_t**2 / x.r - 1 / x.r**2 + a * sin(u.angle),
            "v_t": -x.v_r * x.v_t / x.r + a * cos(u.angle),
            "a": a**2 / 1.5,
            "delta_v": a,
        }


class TwoFiniteBurns(Mission):
    """Burn, coast and burn, for the least Δv."""

    radius: float = 3.0

    def sequence(self):
        return [
            Depart(r=1, theta=0, v_r=0, v_t=1, a=0.1, delta_v=0),
            Phase("first", Polar(), duration=Free(0.5, 10), bounds={"angle": (radians(-30), radians(30))}),
            Phase("coast", Polar(engine_on=False), duration=Free(0.5, 50), bounds={"angle": 0}),
            Phase("second", Polar(), duration=Free(0.5, 10), bounds={"angle": (radians(-90), radians(90))}),
            Arrive(r=self.radius, v_r=0, v_t=self.radius**-0.5),
        ]

    def minimize(self, phases):
        return phases["second"].final.delta_v
