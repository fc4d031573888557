"""The Keplerian arc between an apoapsis and the entry interface, which is the top of the atmosphere."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from trajopt.base.maths import Array, Expr
from trajopt.optim.nlp import Nlp


@dataclass(frozen=True)
class InterfaceArc:
    """The part of an ellipse between its apoapsis and the radius `interface_km`, flown downwards or upwards."""

    name: str  # "entry" or "exit": the prefix of its NLP variables and constraints
    apoapsis_km: float
    interface_km: float
    angle: float  # the flight path angle at the interface
    mu: float

    @property
    def _speed_squared_gain(self) -> float:
        """The square of the speed at the interface less that at the apoapsis, from the conservation of energy."""
        return 2 * self.mu * (self.apoapsis_km - self.interface_km) / (self.apoapsis_km * self.interface_km)

    @property
    def _speed_ratio(self) -> float:
        """The speed at the apoapsis over that at the interface, from the conservation of angular momentum."""
        return self.interface_km * math.cos(self.angle) / self.apoapsis_km

    @property
    def interface_speed_km_s(self) -> float:
        return math.sqrt(self._speed_squared_gain / (1 - self._speed_ratio**2))

    @property
    def apoapsis_speed_km_s(self) -> float:
        return self.interface_speed_km_s * self._speed_ratio

    @property
    def duration_s(self) -> float:
        """Kepler's equation, in the eccentric anomaly from the apoapsis.

        `time_to_anomaly` takes p and e, which lose their digits on a nearly vertical descent.
        """
        inverse_a = 2 / self.apoapsis_km - self.apoapsis_speed_km_s**2 / self.mu
        radial_km_s = self.interface_speed_km_s * abs(math.sin(self.angle))
        e_sin = self.interface_km * radial_km_s * math.sqrt(inverse_a / self.mu)
        e_cos = self.interface_km * inverse_a - 1
        return (math.atan2(e_sin, e_cos) + e_sin) / math.sqrt(self.mu * inverse_a**3)

    def declare(self, nlp: Nlp) -> Expr:
        """State both speeds as variables, bound by the two conservation laws, and return the one at the apoapsis."""
        name, scale = self.name, self.interface_speed_km_s
        apoapsis = nlp.variable(f"{name}_apoapsis_speed_km_s", self.apoapsis_speed_km_s, scale=scale)
        interface = nlp.variable(f"{name}_speed_km_s", scale)
        nlp.constrain(f"{name}_altitude", interface**2 - apoapsis**2, equals=self._speed_squared_gain, scale=scale**2)
        nlp.constrain(f"{name}_flight_path", apoapsis - self._speed_ratio * interface, equals=0.0, scale=scale)
        return apoapsis


def flight_path_angle(r: Array, v: Array) -> float:
    """The angle of the velocity above the local horizontal."""
    return math.atan2(r @ v, norm(np.cross(r, v)))
