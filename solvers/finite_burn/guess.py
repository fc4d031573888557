"""Where a single burn should be centred: the impulses that meet the target orbit, or come nearest to it."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.elements import NEGLIGIBLE
from trajopt.base.maths import Array, local_axes, wrap
from trajopt.optim.nlp import Nlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.finite_burn.burn_setup import BurnSetup

_STARTS = 6  # true anomalies from which the search starts
_FIRST_IMPULSE = np.array([0.003, 0.02, 0.01])  # canonical, and off the corners that e and i have at zero
# A miss has a quadratic penalty and is not forbidden, because a burn can reach an orbit that no impulse can. The low
# weight finds the basin of an optimum, and the high one the optimum itself.
_PENALTY_WEIGHTS = (30.0, 1e6)
# An open orbit has a false optimum at infinity, where the least impulse changes e or the plane at will. Impulses
# further out than this are left out (test_a_capture_burns_at_the_periapsis_and_not_at_infinity).
_MIN_P_OVER_R = 0.02
_SAME_ANGLE = 0.05  # radians within which two impulses' anomalies and directions are taken for the same


class NearImpulse(NamedTuple):
    """An impulse on the initial orbit, canonical and in the RTN frame, with the miss of the target that it leaves."""

    anomaly: float
    delta_v: Array
    miss: float

    @property
    def cost(self) -> float:
        """Roughly the Δv of a burn here, which has to make up for the miss as well."""
        return float(np.linalg.norm(self.delta_v)) + self.miss


def near_impulses(setup: BurnSetup) -> list[NearImpulse]:
    """The distinct local optima of |Δv|² plus a penalty on the miss, cheapest first."""
    units, nlp = setup.units, Nlp()
    anomaly = nlp.variable("anomaly", 0.0, lower=setup.earliest, upper=setup.latest)
    delta_v, penalty = nlp.variable("delta_v", np.zeros(3)), nlp.variable("penalty", 1.0)
    r, v = setup.state(anomaly)
    r, v = r / units.length_km, v / units.speed_km_s
    nlp.minimize(ca.sumsqr(delta_v) + penalty * ca.sumsqr(setup.residuals(r, v + local_axes(r, v) @ delta_v)))
    solver = Ipopt(nlp.program(), tol=1e-10, max_iter=60, mu_init=1e-6)

    low, high = max(setup.earliest, -np.pi), min(setup.latest, np.pi)
    found: list[NearImpulse] = []
    count = 1 if setup.is_symmetric else _STARTS
    for start in low + (high - low) * (np.arange(count) + 0.5) / count:
        for sign in (1, -1):
            values = {"anomaly": start, "delta_v": sign * _FIRST_IMPULSE}
            for weight in _PENALTY_WEIGHTS:
                result = solver.solve(values, bounds={"penalty": (weight, weight)})
                values = result.values
            if np.isfinite(result.objective):
                miss = np.sqrt(max(result.objective - values["delta_v"] @ values["delta_v"], 0.0) / weight)
                found.append(NearImpulse(float(wrap(values["anomaly"])), values["delta_v"], float(miss)))
    if setup.orbit.e >= 1 - NEGLIGIBLE:
        found = [one for one in found if 1 + setup.orbit.e * np.cos(one.anomaly) > _MIN_P_OVER_R] or found
    distinct: list[NearImpulse] = []
    for impulse in sorted(found, key=lambda impulse: impulse.cost):
        if not any(_is_same(impulse, other, setup) for other in distinct):
            distinct.append(impulse)
    return distinct


def _is_same(one: NearImpulse, other: NearImpulse, setup: BurnSetup) -> bool:
    same_place = setup.is_symmetric or abs(wrap(one.anomaly - other.anomaly)) < _SAME_ANGLE
    return bool(same_place and np.linalg.norm(one.delta_v - other.delta_v) < _SAME_ANGLE * one.cost)
