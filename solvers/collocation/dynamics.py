"""The equations of motion over true longitude, as the integrands of a phase.

The orbit-averaged problem has the same integrands. Its points lie at many longitudes of one orbit, and the longitude
that it sweeps is one more state.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca

from trajopt.base.maths import TAU, Expr
from trajopt.models.orbit_point import OrbitPoint
from trajopt.solvers.backend.block_nlp import Index
from trajopt.solvers.collocation.context import SolveContext
from trajopt.solvers.collocation.controls import ControlKind, ControlParameterization, control_and_throttle
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, TIME, inverse_a
from trajopt.solvers.transcription.phase import BlockCache, Phase, QuadraturePoint

_SHADOW_BLUR = 1.2  # a shadow edge's width, over the spacing of the points (test_there_is_no_thrust_in_shadow)
_SHADOW_THRUST_FLOOR = 0.01  # share left in shadow, so that the steering is defined there (leo-geo-eclipses)
_TWO_BODY_BLOCKS: BlockCache = {}  # shared by every solve in the process, as in a sweep


class _Inputs(NamedTuple):
    """What the integrands take besides the point: as indices into the NLP, or as the symbols of one point."""

    scales: Expr  # of the time, the consumption and the swept longitude
    engine: Expr  # `ScaledEngine.parameters`
    spacing: Expr  # of the longitudes of an averaged orbit
    points: Expr  # their number on the whole mesh
    alignment: Expr  # 0 if a `bang_bang` burn starts its interval, and 1 if it ends it
    steering: Expr
    duty: Expr
    given: Expr


def add_dynamics(
    phase: Phase, context: SolveContext, controls: ControlParameterization, alignment: Index, is_averaged: bool
) -> None:
    """Constrain the phase to follow the equations of motion, and add any running cost of the user's."""
    transfer, scales, mesh = context.transfer, context.scales, phase.mesh
    numbers: tuple[Any, ...] = (
        [[scales.duration, scales.consumption, scales.longitude_span]],
        [transfer.engine.parameters(scales.control)],
        [TAU * mesh.count / len(mesh.points)],
        [len(mesh.points)],
    )
    inputs = (
        *map(phase.nlp.parameter, numbers),
        alignment[mesh.intervals],
        controls.steering,
        controls.duty,
        controls.given,
    )
    dynamics, key = Dynamics(context, controls.kind, is_averaged), (controls.kind, is_averaged)
    # Without forces or hooks, a closed-form engine's integrand holds nothing of its problem but through `inputs`.
    is_generic = transfer.engine.model.has_closed_form and not (transfer.problem.force_model.keys or dynamics.projects)
    phase.constrain_dynamics(dynamics.change, inputs, _TWO_BODY_BLOCKS if is_generic else context.blocks, key)
    if transfer.objective_kind == "cost" and transfer.problem.overrides("running_cost"):
        phase.minimize_integral(dynamics.running_cost, inputs, context.blocks, ("cost", *key))


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The integrands of one kind of control, on the full mesh or the averaged one."""

    context: SolveContext
    kind: ControlKind
    is_averaged: bool

    @property
    def projects(self) -> bool:
        """Whether the user has forbidden directions of thrust."""
        return self.context.transfer.problem.overrides("forbidden_directions")

    def change(self, at: QuadraturePoint, *symbols: ca.SX) -> ca.SX:
        """What one point adds to the scaled state over its interval."""
        inputs = _Inputs(*symbols)
        _, _, rates, weight = self._evaluate(at, inputs)
        scaled = rates / _state_scales(inputs)
        return (ca.vertcat(scaled, 1 / inputs.scales[2]) if self.is_averaged else scaled) * weight

    def running_cost(self, at: QuadraturePoint, *symbols: ca.SX) -> Expr:
        """What one point adds to the user's running cost, scaled like the rest of the objective."""
        transfer, inputs = self.context.transfer, _Inputs(*symbols)
        point, thrust, rates, weight = self._evaluate(at, inputs)
        cost = transfer.problem.running_cost(point.state(), point.to_inertial(thrust) * transfer.units.accel_km_s2)
        return cost * rates[TIME] * weight * (inputs.points * transfer.units.time_s / self.context.scales.user_cost)

    def _evaluate(self, at: QuadraturePoint, inputs: _Inputs) -> tuple[OrbitPoint, ca.SX, ca.SX, ca.SX]:
        """The point, its mean thrust acceleration, the state's rates over longitude, and its weight in longitude."""
        transfer, state, longitude = self.context.transfer, _state_scales(inputs) * at.state, at.independent
        share = 1.0  # of the time for which the engine is on
        if self.kind == "bang_bang":  # the point moves into the part of its interval that burns
            share = inputs.duty
            longitude += (1 - inputs.duty) * (inputs.alignment - at.fraction) * 2 * at.weight
        point = transfer.point(state, longitude)
        if (shadow := transfer.problem.force_model.shadow) is not None:
            blur = _SHADOW_BLUR * (inputs.spacing if self.is_averaged else at.weight)
            share *= 1 - (1 - _SHADOW_THRUST_FLOOR) * shadow.smoothed(point, blur)
        control, throttle = control_and_throttle(self.kind, inputs.steering, inputs.given)
        thrust, consumption_rate = transfer.engine.rates(point, state[CONSUMPTION], inputs.engine, control, throttle)
        if self.projects:
            thrust = point.to_rtn(transfer.problem.thrust_projector(point.state()) @ point.to_inertial(thrust))
        rates = self._rates(point, share * thrust, share * consumption_rate)
        if self.kind == "bang_bang":  # the coasting part of the motion is still sampled over the whole interval
            rates += self._rates(transfer.point(state, at.independent), 0, 0) - self._rates(point, 0, 0)
        # An averaged weight is a time, which the mean motion turns into longitude.
        return point, share * thrust, rates, at.weight * inverse_a(state) ** 1.5 if self.is_averaged else at.weight

    def _rates(self, point: OrbitPoint, thrust: Expr, consumption_rate: Expr) -> ca.SX:
        slow, longitude_rate = self.context.transfer.problem.force_model.element_rates(point, thrust)
        return ca.vertcat(slow[0] / point.elements.p, slow[1:], 1, consumption_rate) / longitude_rate


def _state_scales(inputs: _Inputs) -> ca.SX:
    return ca.vertcat(ca.DM.ones(TIME), inputs.scales[:2])
