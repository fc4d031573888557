"""The direction of the Sun as a short formula in time, for a cylindrical shadow when nothing else needs its place."""

import math
from dataclasses import dataclass
from datetime import datetime

from trajopt.astro.elements import Classical, cartesian_to_classical, classical_to_cartesian
from trajopt.astro.ephemeris import PLANETS
from trajopt.astro.frames import Frame
from trajopt.astro.kepler import time_to_anomaly
from trajopt.base.epochs import J2000_UTC
from trajopt.base.maths import Expr, math_module
from trajopt.base.units import AU_KM, DAY_S
from trajopt.models.bodies import Body, frame_axes
from trajopt.models.orbit_point import OrbitPoint

SEEN_FROM = (*PLANETS, "moon")
_MU_SUN = Body("sun").mu_km3_s2


@dataclass(frozen=True)
class Sun:
    """The Sun on the two-body orbit that osculates ERFA's at the epoch: within 0.06° for two years from the Earth."""

    elements: Classical
    since_periapsis_s: float

    @classmethod
    def seen_from(cls, body: Body, epoch: datetime, frame: Frame) -> "Sun":
        import erfa

        from trajopt.astro.timescales import J2000_JD

        planet = PLANETS.index("earth" if body.name == "moon" else body.name) + 1
        state, _ = erfa.ufunc.plan94(J2000_JD, (epoch - J2000_UTC).total_seconds() / DAY_S, planet)
        r, v = (-AU_KM * state[part] @ frame_axes(body, frame, epoch) for part in "pv")
        elements = Classical(*map(float, cartesian_to_classical(r, v / DAY_S, _MU_SUN)))
        return cls(elements, time_to_anomaly(elements.p, elements.e, 0.0, elements.true_anomaly, _MU_SUN))

    def rtn_direction(self, point: OrbitPoint) -> Expr:
        return point.to_rtn(self.direction(point.t_s))

    def direction(self, t_s: Expr) -> Expr:
        """The unit vector to the Sun, by the equation of the centre. An array of times gives a column for each."""
        e, sin = self.elements.e, math_module(t_s).sin
        mean = (t_s + self.since_periapsis_s) * math.sqrt(_MU_SUN / self.elements.a**3)
        series = (2 * e - e**3 / 4, 5 / 4 * e**2 - 11 / 24 * e**4, 13 / 12 * e**3, 103 / 96 * e**4)
        anomaly = mean + sum(size * sin(n * mean) for n, size in enumerate(series, start=1) if abs(size) > 1e-6)
        return classical_to_cartesian(self.elements._replace(p=1.0, e=0.0, true_anomaly=anomaly), 1.0)[0]
