"""The circular restricted three-body problem, with periodic orbits of the Earth and the Moon by name."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import casadi as ca
from pydantic import Field

from trajopt.base.coercion import normalise_name
from trajopt.base.errors import InputError, suggest
from trajopt.base.maths import Expr
from trajopt.base.schema import Positive
from trajopt.phases.dynamics import Dynamics
from trajopt.phases.variables import Direction, Scalar, Vector

EARTH_MOON = 0.01215058560962404  # the Moon's share of the mass

# The x, z and rate of y where each crosses the x-z plane, and its period. The first four are from ESA's TOPS problems,
# and the last has 2/9 of a synodic month. A halo's mirror image in z is the one of the other hemisphere.
_ORBITS = {
    "l1-northern-halo": (0.8241716997696729, 0.05763660825010655, 0.1681906215591753, 2.7629516051826917),
    "l2-southern-halo": (1.1648780946517576, -0.11145303634437023, -0.20191923237095796, 3.3031221822879884),
    "l2-southern-tall-halo": (1.0809931218390707, -0.20235953267405354, -0.19895001215078018, 2.353867041754664),
    "distant-retrograde": (0.898335354870926, 0.0, 0.4759116861682023, 1.3094025367443127),
    "l2-southern-nrho": (1.022028212880448, -0.18210140092187693, -0.10327095006270819, 1.511199427023485),
}
_ORBITS |= {
    name.replace(own, other): (x, -z, speed, period)
    for name, (x, z, speed, period) in _ORBITS.items()
    for own, other in (("northern", "southern"), ("southern", "northern"))
    if own in name
}


class PeriodicOrbit(NamedTuple):
    """A state on the orbit, and its period."""

    r: tuple[float, float, float]
    v: tuple[float, float, float]
    period: float


class ThreeBody(Dynamics):
    """Motion near two bodies that circle each other, in the axes that turn with them. Without a `thrust` it is a coast.

    The units are their distance, their total mass and the inverse of their mean motion. The greater body is at x = −mu.
    """

    states: ClassVar[Any] = {"r": Vector(scale=1.0), "v": Vector(scale=1.0), "m": Scalar(0)}

    mu: Annotated[float, Field(gt=0, le=0.5)] = Field(default=EARTH_MOON, description="the lesser body's share")
    thrust: Positive | None = Field(default=None, description="the greatest acceleration at a mass m of 1")
    exhaust_speed: Positive | None = Field(default=None, description="without it, the mass stays as it is")

    @property
    def controls(self) -> Mapping[str, Vector]:  # type: ignore[override]
        return {"throttle": Scalar(0, 1), "direction": Direction()} if self.thrust else {}

    def rates(self, t: Expr, x: Any, u: Any) -> Mapping[str, Expr]:
        accel = ca.vertcat(x.r[0] + 2 * x.v[1], x.r[1] - 2 * x.v[0], 0)
        accel -= sum(share * offset / ca.sumsqr(offset) ** 1.5 for share, offset in self._primaries(x.r))
        if not self.thrust:
            return {"r": x.v, "v": accel, "m": 0}
        force = self.thrust * u.throttle
        flow = force / self.exhaust_speed if self.exhaust_speed else 0
        return {"r": x.v, "v": accel + force / x.m * u.direction, "m": -flow}

    def time_scale(self, t: Expr, x: Any) -> Expr:
        return (1 + sum(share / ca.sumsqr(offset) ** 1.5 for share, offset in self._primaries(x.r))) ** -0.5

    def jacobi(self, x: Any) -> Expr:
        """The Jacobi constant of the states `x`."""
        r, v = ca.vertcat(x.r), ca.vertcat(x.v)
        potential = sum(share / ca.norm_2(offset) for share, offset in self._primaries(r))
        return ca.sumsqr(r[:2]) + 2 * potential - ca.sumsqr(v)

    def orbit(self, name: str) -> PeriodicOrbit:
        """A periodic orbit of the Earth and the Moon by its `name`, such as "l2-southern-nrho"."""
        if (key := normalise_name("-".join(str(name).split()))) not in _ORBITS:
            raise InputError(f"no periodic orbit is called {name!r:.40}; {suggest(key, _ORBITS)}")
        if self.mu != EARTH_MOON:
            raise InputError(f"the named orbits are periodic only with mu = {EARTH_MOON!r}", "mu")
        x, z, speed, period = _ORBITS[key]
        return PeriodicOrbit((x, 0.0, z), (0.0, speed, 0.0), period)

    def _primaries(self, r: Expr) -> list[tuple[float, Expr]]:
        """Each body's share of the mass, and the position from it."""
        return [(1 - self.mu, r + ca.DM([self.mu, 0, 0])), (self.mu, r + ca.DM([self.mu - 1, 0, 0]))]
