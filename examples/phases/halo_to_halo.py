"""From one halo orbit about the Moon's L2 to another, for the least propellant: case P0 of ESA's TOPS problems."""

from trajopt import Arrive, Depart, Mission, Phase, ThreeBody


class HaloToHalo(Mission):
    """Arrive with the most mass, in a fixed time."""

    start: str = "l2-southern-tall-halo"
    end: str = "l2-southern-halo"
    duration: float = 5.0
    thrust: float = 0.3010999584011414
    exhaust_speed: float = 11.56499372183432

    def sequence(self):
        dynamics = ThreeBody(thrust=self.thrust, exhaust_speed=self.exhaust_speed)
        start, end = dynamics.orbit(self.start), dynamics.orbit(self.end)
        return [
            Depart(r=start.r, v=start.v, m=1),
            Phase("transfer", dynamics, duration=self.duration),
            Arrive(r=end.r, v=end.v),
        ]

    def maximize(self, phases):
        return phases["transfer"].final.m
