"""J2 averaged out of the equations of motion, so that the state of the NLP is the mean elements.

In a low orbit the short-period variation under J2 is a hundred times what a small engine does in a revolution. A mesh
would have to resolve it, and every step of IPOPT would have to follow it. The mean elements only precess. What that
leaves out is of order J2² and J2 times the thrust, and defect correction measures it.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import casadi as ca
import numpy as np

from trajopt.astro.elements import Equinoctial, equinoctial_inverse_a
from trajopt.astro.secular import secular_rates
from trajopt.base.maths import Array, Expr, is_symbolic, math_module, midpoints, stack
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.models.force_model import ForceModel
from trajopt.models.forces import ZonalHarmonics
from trajopt.models.mean_elements import with_short_period

APSIDES, NODE = 0, 1  # in a pair of precession angles


class Drift(NamedTuple):
    """The secular rates of the longitudes of the periapsis and the node, and what multiplies the anomaly's rate."""

    apsides: Expr
    node: Expr
    anomaly_factor: Expr


@dataclass(frozen=True)
class Oblateness:
    """J2 in canonical units, for axes whose z is the body's pole or its opposite.

    `slow` is (log p, f, g, h, k) throughout, and a longitude is always the osculating one.
    """

    j2: Expr  # symbols in the integrand of an NLP, which problems then share
    radius: Expr
    other_forces: ForceModel  # the higher zonals are so small that they stay ordinary forces

    @classmethod
    def of(cls, model: ForceModel, length_km: float) -> Self:
        zonals = model.mean_elements.zonals
        assert zonals is not None
        j2 = zonals.coefficients[0]
        higher = [replace(zonals, coefficients=(0.0, *zonals.coefficients[1:]))] if zonals.degree > 2 else []
        on_mean_orbit = [force.on_mean_orbit(j2) for force in model.perturbations if force is not zonals]
        others = replace(model, perturbations=(*higher, *on_mean_orbit))
        return cls(j2, model.body.radius_km / length_km, others)

    def drift(self, elements: Equinoctial) -> Drift:
        """The secular rates of mean elements, which may be symbols or arrays."""
        p, f, g, h, k, _ = elements
        e_squared, tan_squared = f * f + g * g, h * h + k * k
        rates = secular_rates(self.radius / p, e_squared, (1 - tan_squared) / (1 + tan_squared), self.j2)
        mean_motion = equinoctial_inverse_a(p, f, g) ** 1.5
        return Drift(mean_motion * (rates.raan + rates.argp), mean_motion * rates.raan, rates.mean_anomaly)

    def precession(self, slow: Array, times: Array) -> Array:
        """The two angles through which rows of mean elements have precessed at their times."""
        drift = self.drift(Equinoctial._make([np.exp(slow[:, 0]), *slow[:, 1:5].T, 0.0]))
        steps = midpoints(np.column_stack(drift[:2])) * np.diff(times)[:, None]
        return np.vstack([[0, 0], np.cumsum(steps, axis=0)])

    def variation(self, slow: Array, longitude: Expr) -> Expr:
        """The osculating elements less these mean ones: for one orbit at a number or a symbol, or for rows of both."""
        function = _variation(self.j2)
        if is_symbolic(longitude):
            return function(slow, longitude, self.radius)
        longitudes = np.atleast_1d(longitude)
        return evaluate(function, slow.reshape(-1, 5), longitudes, 0 * longitudes + self.radius)[0].reshape(slow.shape)


def precess(slow: Expr, angles: Expr) -> Expr:
    """Rotate (f, g) and (h, k) by their two angles. The components of both lie along the first axis."""
    m, turned = math_module(slow, angles), [slow[0]]
    for pair, angle in ((1, angles[APSIDES]), (3, angles[NODE])):
        cos, sin = m.cos(angle), m.sin(angle)
        turned += [cos * slow[pair] - sin * slow[pair + 1], sin * slow[pair] + cos * slow[pair + 1]]
    return stack(*turned)


def precess_rows(states: Array, angles: Array) -> Array:
    """`precess` for rows that begin with the slow elements."""
    return np.hstack([precess(states.T, angles.T).T, states[:, 5:]])


@lru_cache(maxsize=4)
def _variation(j2: float) -> ca.Function:
    slow, longitude, radius = ca.SX.sym("slow", 5), ca.SX.sym("longitude"), ca.SX.sym("radius")
    mean = Equinoctial(ca.exp(slow[0]), slow[1], slow[2], slow[3], slow[4], longitude)
    p, *rest, _ = with_short_period(mean, ZonalHarmonics((j2,), (0, 0, 1)), ca.DM([0, 0, 1]), radius, 1)
    return ca.Function("variation", [slow, longitude, radius], [ca.vertcat(ca.log(p), *rest) - slow], {"cse": True})
