"""From a geostationary transfer orbit to a halo orbit about the Moon's L1, in the least time.

The case is from Zhang, Topputo, Bernelli-Zazzera and Zhao (2015), doi:10.2514/1.G001080. Each number of revolutions has
its own optimum, and the throttle of the guess chooses among them. 0.58 gives the published one of 7 revolutions, whose
perigee dips into the Earth. 1 gives 4 revolutions, which keep clear of it and take 6.7168 days.
"""

from trajopt import Arrive, Depart, Free, Mission, Phase, ThreeBody

KM, SECONDS = 384405, 375676.967  # the units of length and of time


class GtoToHalo(Mission):
    """Arrive in the fewest days."""

    mass_kg: float = 1500
    thrust_N: float = 10
    isp_s: float = 3000
    guessed_throttle: float = 0.58

    def sequence(self):
        def along_track(t, x):
            return {"throttle": self.guessed_throttle, "direction": x.v}

        dynamics = ThreeBody(
            mu=0.0121506683,
            thrust=self.thrust_N / self.mass_kg / 1000 * SECONDS**2 / KM,
            exhaust_speed=self.isp_s * 9.80665e-3 * SECONDS / KM,
        )
        return [
            Depart(r=[-0.019488511458668, -0.016033479812051, 0], v=[8.918881923678198, -4.081793688818725, 0], m=1),
            Phase("spiral", dynamics, duration=Free(0.5, 4), guess=along_track),
            Arrive(r=[0.823385182067467, 0, -0.022277556273235], v=[0, 0.134184170262437, 0]),
        ]

    def minimize(self, phases):
        return phases["spiral"].duration * SECONDS / 86400
