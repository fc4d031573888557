"""The force model of a problem, which the propagator and the optimisers share."""

from dataclasses import dataclass, replace
from typing import Self

import casadi as ca

from trajopt.astro.frames import Frame
from trajopt.astro.gauss import gauss
from trajopt.base.maths import Array, Expr
from trajopt.models.bodies import Body, body_pole
from trajopt.models.forces import FORCES, Force, ForceInputs, ZonalHarmonics
from trajopt.models.mean_elements import MeanElements
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.shadow import Shadow
from trajopt.models.state import State
from trajopt.models.sun import Sun


@dataclass(frozen=True)
class ForceModel:
    """The central body's point mass, a tuple of perturbations, and the shadow if the engine is off there.

    The perturbations are summed here and nowhere else: in Cartesian form for the propagator, and in the RTN frame for
    the optimisers. tests/test_model_agreement.py holds the two forms equal.
    """

    body: Body
    frame: Frame
    perturbations: tuple[Force, ...] = ()
    shadow: Shadow | None = None

    @classmethod
    def requested(cls, inputs: ForceInputs) -> Self:
        """The model with every registered force that the problem asks for."""
        body, frame, epoch = inputs.body, inputs.frame, inputs.epoch
        perturbations = tuple(force for kind in FORCES if (force := kind.requested(inputs)) is not None)
        shadow = Shadow(Sun.seen_from(body, epoch, frame), body.radius_km) if inputs.forces.eclipses and epoch else None
        return cls(body, frame, perturbations, shadow)

    @property
    def keys(self) -> set[str]:
        """The scenario keys of everything beyond the point mass. The set is empty for two-body motion."""
        return {part.key for part in (*self.perturbations, self.shadow) if part is not None}

    @property
    def zonals(self) -> tuple[float, ...]:
        """J2, J3, ... as far as they act, for the guesses and exports that treat oblateness by name."""
        return self.mean_elements.zonals.coefficients if self.mean_elements.zonals else ()

    @property
    def mean_elements(self) -> MeanElements:
        """The conversions between osculating and mean states under this model's zonal harmonics."""
        return MeanElements(self.body, next((f for f in self.perturbations if isinstance(f, ZonalHarmonics)), None))

    @property
    def body_pole(self) -> Array:
        return body_pole(self.frame)

    def two_body(self) -> Self:
        """The point mass alone."""
        return replace(self, perturbations=(), shadow=None)

    def on_target(self) -> Self:
        """The model under which a target coasts."""
        return replace(self, perturbations=tuple(f for f in self.perturbations if f.acts_on_target), shadow=None)

    def acceleration(self, state: State) -> Expr:
        """The acceleration of a coasting spacecraft in km/s², in the scenario's frame."""
        gravity = -self.body.mu_km3_s2 / state.radius_km**3 * state.r_km
        return sum((force.acceleration(state) for force in self.perturbations), gravity)

    def element_rates(self, point: OrbitPoint, thrust: Expr) -> tuple[Expr, Expr]:
        """Gauss's variational equations: the time rates of (p, f, g, h, k) and of the true longitude.

        `thrust` is the engine's acceleration in the RTN frame. All values are in canonical units.
        """
        perturbation = sum((force.rtn_acceleration(point) for force in self.perturbations), ca.SX.zeros(3))
        return gauss(point.elements, point.cos, point.sin).rates(thrust + perturbation)
