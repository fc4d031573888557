"""Where a single burn should be centred: the impulses that meet the goal, or come nearest to it."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, local_axes, wrap
from trajopt.optim.nlp import Nlp
from trajopt.solvers.backend.ipopt import Ipopt
from trajopt.solvers.finite_burn.setting import Setting

_PLACES = 6  # starts spread round the orbit
_NUDGE = np.array([0.003, 0.02, 0.01])  # a first impulse, off the corners that e and i have at zero
# A miss is charged and not forbidden, as a burn can reach an orbit that no impulse can. The light charge finds the
# valley, and the heavy one its floor.
_CHARGES = (30.0, 1e6)
_ALIKE = 0.05  # radians between two places, and between two directions, that are taken for one


class NearImpulse(NamedTuple):
    """Canonical, in local axes."""

    anomaly: float
    change: Array
    miss: float

    @property
    def effort(self) -> float:
        """About what a burn will cost: the miss has to be made good as well."""
        return float(np.linalg.norm(self.change)) + self.miss


def near_impulses(setting: Setting) -> list[NearImpulse]:
    """The different local optima, most promising first."""
    units, nlp = setting.units, Nlp()
    anomaly = nlp.variable("anomaly", 0.0, lower=setting.earliest, upper=setting.latest)
    change, charge = nlp.variable("change", np.zeros(3)), nlp.variable("charge", 1.0)
    r, v = setting.state(anomaly)
    r, v = r / units.length_km, v / units.speed_km_s
    nlp.minimize(ca.sumsqr(change) + charge * ca.sumsqr(setting.residuals(r, v + local_axes(r, v) @ change)))
    solver = Ipopt(nlp.program(), tol=1e-10, max_iter=60, mu_init=1e-6)

    low, high = max(setting.earliest, -np.pi), min(setting.latest, np.pi)
    found: list[NearImpulse] = []
    count = 1 if setting.is_symmetric else _PLACES
    for place in low + (high - low) * (np.arange(count) + 0.5) / count:
        for sign in (1, -1):
            values = {"anomaly": place, "change": sign * _NUDGE}
            for weight in _CHARGES:
                result = solver.solve(values, bounds={"charge": (weight, weight)})
                values = result.values
            if np.isfinite(result.objective):
                miss = np.sqrt(max(result.objective - values["change"] @ values["change"], 0.0) / _CHARGES[-1])
                found.append(NearImpulse(float(wrap(values["anomaly"])), values["change"], float(miss)))
    distinct: list[NearImpulse] = []
    for impulse in sorted(found, key=lambda impulse: impulse.effort):
        if not any(_alike(impulse, other, setting) for other in distinct):
            distinct.append(impulse)
    return distinct


def _alike(one: NearImpulse, other: NearImpulse, setting: Setting) -> bool:
    same_place = setting.is_symmetric or abs(wrap(one.anomaly - other.anomaly)) < _ALIKE
    return bool(same_place and np.linalg.norm(one.change - other.change) < _ALIKE * one.effort)
