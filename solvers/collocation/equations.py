"""The equations of motion over true longitude, with every force that the flight has."""

import casadi as ca

from trajopt.base.maths import Expr
from trajopt.models.orbit_point import OrbitPoint
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, TIME, ScaledProblem, equinoctial

# In the model the engine keeps this share of its thrust in shadow, so that the steering there is still defined.
_SHADOW_THRUST_FLOOR = 0.01


class Point(OrbitPoint):
    """The spacecraft at one longitude, in symbols."""

    def __init__(self, transfer: ScaledProblem, state: ca.SX, longitude: ca.SX) -> None:
        elements, mass_kg = equinoctial(state, longitude), transfer.mass_kg(state[CONSUMPTION])
        super().__init__(transfer.problem.body, transfer.units, transfer.axes, elements, state[TIME], mass_kg)
        self._force_model = transfer.problem.force_model

    def rates(self, thrust: Expr, spending: Expr) -> ca.SX:
        """The state's derivative over longitude, under a local thrust acceleration and a rate of spending in time."""
        slow, longitude = self._force_model.element_rates(self, thrust)
        return ca.vertcat(slow[0] / self.elements.p, slow[1:], 1, spending) / longitude

    def sunlight(self, blur: Expr) -> Expr:
        """The share of thrust that the shadow leaves."""
        shadow = self._force_model.shadow
        return 1.0 if shadow is None else 1 - (1 - _SHADOW_THRUST_FLOOR) * shadow.smoothed(self, blur)
