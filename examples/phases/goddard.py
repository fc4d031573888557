"""Goddard's rocket, in feet, slugs and seconds. Its thrust is full, then singular, then off; nothing here says so."""

from casadi import exp

from trajopt import Arrive, Depart, Dynamics, Free, Mission, Phase, Scalar


class Rocket(Dynamics):
    states = {"h": Scalar(lower=0), "v": Scalar(), "m": Scalar(lower=0)}
    controls = {"thrust": Scalar(0, 193.044)}

    def rates(self, t, x, u):
        drag = 5.49153484923381e-5 * x.v**2 * exp(-x.h / 23800)
        return {"h": x.v, "v": (u.thrust - drag) / x.m - 32.174, "m": -u.thrust / 1580.9425279876559}


class Goddard(Mission):
    """Rise as high as the propellant allows."""

    initial_mass: float = 3.0
    final_mass: float = 1.0

    def sequence(self):
        return [
            Depart(h=0, v=0, m=self.initial_mass),
            Phase("ascent", Rocket(), duration=Free(10, 100)),
            Arrive(m=self.final_mass),
        ]

    def maximize(self, phases):
        return phases["ascent"].final.h
