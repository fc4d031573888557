"""The force model of a problem, which the propagator and the optimisers share."""

from dataclasses import dataclass, replace
from typing import Self

import casadi as ca
import numpy as np

from trajopt.astro.frames import Frame
from trajopt.astro.gauss import gauss
from trajopt.base.maths import Array, Expr
from trajopt.models.bodies import Body
from trajopt.models.drag import Drag
from trajopt.models.ephemerides import Track
from trajopt.models.forces import Force, ForceInputs, UserForce, ZonalHarmonics, has_eclipses
from trajopt.models.mean_elements import MeanElements
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.radiation import RadiationPressure
from trajopt.models.shadow import ConicalShadow, Shadow
from trajopt.models.state import State
from trajopt.models.sun import SEEN_FROM, Sun
from trajopt.models.third_bodies import ThirdBodies

FORCES: list[type[Force]] = [ZonalHarmonics, ThirdBodies, Drag, RadiationPressure, UserForce]


@dataclass(frozen=True)
class ForceModel:
    """The central body's point mass, a tuple of perturbations, and the shadow if the engine is off there.

    The perturbations are summed here and nowhere else: in Cartesian form for the propagator, and in the RTN frame for
    the optimisers. tests/test_model_agreement.py holds the two forms equal.
    """

    body: Body
    frame: Frame
    pole: tuple[float, ...]
    perturbations: tuple[Force, ...] = ()
    shadow: Shadow | None = None  # in which the engine is off
    dimming: Shadow | None = None  # the same shadow, if a force needs sunlight

    @classmethod
    def requested(cls, inputs: ForceInputs) -> Self:
        """The model with every registered force that the problem asks for."""
        perturbations = tuple(force for kind in FORCES if (force := kind.requested(inputs)) is not None)
        is_dimmed = inputs.body.name != "sun" and any(force.needs_sunlight for force in perturbations)
        stops_engine = has_eclipses(inputs.forces)
        shadow = _shadow(inputs, perturbations) if is_dimmed or stops_engine else None
        eclipses = shadow if stops_engine else None
        dimming = shadow if is_dimmed else None
        return cls(inputs.body, inputs.frame, inputs.pole, perturbations, eclipses, dimming)

    @classmethod
    def of_gravity(cls, inputs: ForceInputs) -> Self:
        """The model with only those requested forces that act on a coasting target too."""
        forces = (kind.requested(inputs) for kind in FORCES if kind.acts_on_target)
        return cls(inputs.body, inputs.frame, inputs.pole, tuple(force for force in forces if force is not None))

    @property
    def any_shadow(self) -> Shadow | None:
        return self.shadow or self.dimming

    @property
    def tracks(self) -> set[Track]:
        """The other bodies on whose places the model depends."""
        found = {track for force in self.perturbations for track in force.tracks}
        return found | {self.shadow.sun} if self.shadow and isinstance(self.shadow.sun, Track) else found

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
        return np.array(self.pole)

    def two_body(self) -> Self:
        """The point mass alone."""
        return replace(self, perturbations=(), shadow=None, dimming=None)

    def on_target(self) -> Self:
        """The model under which a target coasts."""
        return replace(self.two_body(), perturbations=tuple(f for f in self.perturbations if f.acts_on_target))

    def during(self, start_s: float, span_s: float) -> Self:
        """The model for a target that coasts from this time, for this long. A negative span runs backwards."""
        return replace(self, perturbations=tuple(force.during(start_s, span_s) for force in self.perturbations))

    def acceleration(self, state: State, light: Expr | None = None) -> Expr:
        """The acceleration of a coasting spacecraft in km/s², in the scenario's frame.

        `light` is the share of the sunlight that reaches it. By default it is that at this very place.
        """
        gravity = -self.body.mu_km3_s2 / state.radius_km**3 * state.r_km
        if light is None:
            light = self.dimming.light(state.r_km, state.t_s) if self.dimming else 1.0
        return sum((_dimmed(force, force.acceleration(state), light) for force in self.perturbations), gravity)

    def element_rates(self, point: OrbitPoint, thrust: Expr, light: Expr | None = None) -> tuple[Expr, Expr]:
        """Gauss's variational equations: the time rates of (p, f, g, h, k) and of the true longitude.

        `thrust` is the engine's acceleration in the RTN frame. All values are in canonical units.
        """
        if light is None:
            light = self.dimming.light(point.state().r_km, point.t_s) if self.dimming else 1.0
        parts = (_dimmed(force, force.rtn_acceleration(point), light) for force in self.perturbations)
        return gauss(point.elements, point.cos, point.sin).rates(thrust + sum(parts, ca.SX.zeros(3)))


def _dimmed(force: Force, acceleration: Expr, light: Expr) -> Expr:
    return light * acceleration if force.needs_sunlight else acceleration


def _shadow(inputs: ForceInputs, perturbations: tuple[Force, ...]) -> Shadow:
    """The short formula places the Sun unless the shadow is a cone, or the ephemeris has to place it anyway."""
    body, forces = inputs.body, inputs.forces
    if forces.shadow == "cone":
        return ConicalShadow(inputs.track("sun", "forces.shadow"), body.radius_km)
    is_placed = forces.kernel or any(track.name == "sun" for force in perturbations for track in force.tracks)
    if is_placed or inputs.epoch is None or body.name not in SEEN_FROM:
        return Shadow(inputs.track("sun", Shadow.key), body.radius_km)
    return Shadow(Sun.seen_from(body, inputs.epoch, inputs.frame), body.radius_km)
