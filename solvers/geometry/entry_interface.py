"""The vacuum arc between an apoapsis and the top of the atmosphere, downwards or upwards."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.elements import Classical
from trajopt.base.maths import Array
from trajopt.optim.nlp import Nlp
from trajopt.solvers.geometry.burn_points import SAME_ANGLE


@dataclass(frozen=True)
class InterfaceArc:
    """Part of an ellipse that crosses the radius `edge_km` at the flight path angle `angle`, in radians."""

    name: str
    apoapsis_km: float
    interface_km: float
    angle: float
    mu: float

    @property
    def _fall(self) -> float:
        """What the square of the speed gains from the apoapsis to the edge."""
        return 2 * self.mu * (self.apoapsis_km - self.interface_km) / (self.apoapsis_km * self.interface_km)

    @property
    def _lever(self) -> float:
        """Speed at the apoapsis over speed at the edge, from the angular momentum."""
        return self.interface_km * math.cos(self.angle) / self.apoapsis_km

    @property
    def interface_speed_km_s(self) -> float:
        return math.sqrt(self._fall / (1 - self._lever**2))

    @property
    def apoapsis_speed_km_s(self) -> float:
        return self.interface_speed_km_s * self._lever

    @property
    def duration_s(self) -> float:
        inverse_a = 2 / self.apoapsis_km - self.apoapsis_speed_km_s**2 / self.mu
        sine = (
            self.interface_km * self.interface_speed_km_s * abs(math.sin(self.angle)) * math.sqrt(inverse_a / self.mu)
        )
        cosine = self.interface_km * inverse_a - 1  # each is e times that of the eccentric anomaly, from the apoapsis
        return (math.atan2(sine, cosine) + sine) / math.sqrt(self.mu * inverse_a**3)

    def declare(self, nlp: Nlp) -> Any:
        """Both speeds as variables, joined by the energy and the angular momentum. Returns that at the apoapsis."""
        scale = self.interface_speed_km_s
        top = nlp.variable(f"{self.name}_apoapsis_speed_km_s", self.apoapsis_speed_km_s, scale=scale)
        edge = nlp.variable(f"{self.name}_speed_km_s", scale)
        nlp.constrain(f"{self.name}_altitude", edge**2 - top**2, equals=self._fall, scale=scale**2)
        nlp.constrain(f"{self.name}_flight_path", top - self._lever * edge, equals=0.0, scale=scale)
        return top


class Apoapsis(NamedTuple):
    anomaly: float  # anywhere on a circle, so where the spacecraft is
    radius_km: float
    speed_km_s: float


def apoapsis_of(orbit: Classical, mu: float) -> Apoapsis:
    anomaly = math.pi if orbit.e > SAME_ANGLE else orbit.true_anomaly
    return Apoapsis(anomaly, orbit.p / (1 - orbit.e), math.sqrt(mu / orbit.p) * (1 - orbit.e))


def flight_path_angle(r: Array, v: Array) -> float:
    """The angle of the velocity above the horizontal."""
    return math.atan2(r @ v, norm(np.cross(r, v)))
