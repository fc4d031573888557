"""The equations of motion over true longitude, as the integrands of a phase.

The orbit-averaged problem has the same integrands. Its points lie at many longitudes of one orbit, and the longitude
that it sweeps is one more state. Under J2 its axes precess with the orbit, and the two angles are states as well, since
one of its long intervals could not follow the turning of the elements.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca

from trajopt.base.maths import TAU, Expr
from trajopt.models.orbit_point import OrbitPoint
from trajopt.solvers.backend.block_function import Index
from trajopt.solvers.collocation.context import SolveContext
from trajopt.solvers.collocation.controls import ControlKind, ControlParameterization, control_and_throttle
from trajopt.solvers.collocation.oblateness import NODE, precess
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SIZE, TIME, ScaledProblem, inverse_a
from trajopt.solvers.collocation.smoothed_shadow import SHADOW_STEERING, edge_rates, is_steered_in_shadow, sunlit_shares
from trajopt.solvers.transcription.mesh import GAUSS_POINTS
from trajopt.solvers.transcription.phase import BlockCache, Phase, QuadraturePoint

# Times a Gauss point's weight and its fraction less ½, this is the way from it to the middle of its half interval.
_TO_MIDDLE = 1 / (GAUSS_POINTS[1] - GAUSS_POINTS[0]) - 2
_GENERIC_BLOCKS: BlockCache = {}  # shared by every solve in the process, as in a sweep


class _Inputs(NamedTuple):
    """What the integrands take besides the point: as indices into the NLP, or as the symbols of one point."""

    scales: Expr  # of the time, the consumption and the swept longitude
    engine: Expr  # `ScaledEngine.parameters`
    oblateness: Expr  # J2 and the body's radius, if J2 is averaged
    spacing: Expr  # of the longitudes of an averaged orbit
    points: Expr  # their number on the whole mesh
    alignment: Expr  # 0 if a `bang_bang` burn starts its interval, and 1 if it ends it
    steering: Expr
    duty: Expr
    given: Expr  # `ControlParameterization.given`


def add_dynamics(
    phase: Phase, context: SolveContext, controls: ControlParameterization, alignment: Index, is_averaged: bool
) -> None:
    """Constrain the phase to follow the equations of motion, and add any running cost of the user's."""
    transfer, scales, mesh = context.transfer, context.scales, phase.mesh
    oblateness = transfer.oblateness
    numbers: tuple[Any, ...] = (
        [[scales.duration, scales.consumption, scales.longitude_span]],
        [transfer.engine.parameters(scales.control)],
        [[oblateness.j2, oblateness.radius] if oblateness else []],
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
    # With no force but an averaged J2 and no hook, a closed-form engine's integrand knows its problem only by `inputs`.
    forces = oblateness.other_forces if oblateness else transfer.problem.force_model
    is_generic = transfer.engine.model.has_closed_form and not (forces.keys or dynamics.projects)
    phase.constrain_dynamics(dynamics.change, inputs, _GENERIC_BLOCKS if is_generic else context.blocks, key)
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
        scaled = ca.vertcat(rates[:SIZE] / _state_scales(inputs), rates[SIZE:])
        return (ca.vertcat(scaled, 1 / inputs.scales[2]) if self.is_averaged else scaled) * weight

    def running_cost(self, at: QuadraturePoint, *symbols: ca.SX) -> Expr:
        """What one point adds to the user's running cost, scaled like the rest of the objective."""
        transfer, inputs = self.context.transfer, _Inputs(*symbols)
        point, thrust, rates, weight = self._evaluate(at, inputs)
        cost = transfer.problem.running_cost(point.state(), point.to_inertial(thrust) * transfer.units.accel_km_s2)
        return cost * rates[TIME] * weight * (inputs.points * transfer.units.time_s / self.context.scales.user_cost)

    def _evaluate(self, at: QuadraturePoint, inputs: _Inputs) -> tuple[OrbitPoint, ca.SX, ca.SX, ca.SX]:
        """The point, its mean thrust acceleration, the state's rates over longitude, and its weight in longitude."""
        transfer = self.context.transfer
        state, longitude = _state_scales(inputs) * at.state[:SIZE], at.independent
        angles = at.state[SIZE:] if at.state.numel() > SIZE else None
        share = 1.0  # of the time for which the engine is on
        if self.kind == "bang_bang":  # the point moves into the part of its interval that burns
            share = inputs.duty
            longitude += (1 - inputs.duty) * (inputs.alignment - at.fraction) * 2 * at.weight
        point = precessed_point(transfer, state, longitude, angles)
        if self.is_averaged:
            light, thrust_share, edge = sunlit_shares(transfer, point, inputs.spacing)
        else:  # each Gauss point takes the shadow at the middle of its half of the burn, so that they are evenly spaced
            ahead = share * at.weight * _TO_MIDDLE * (at.fraction - 0.5)
            light, thrust_share, edge = sunlit_shares(transfer, point, at.weight, ahead)
        edge = edge * share
        share = share * thrust_share * (1 - self.context.thrust_margin)
        control, throttle = control_and_throttle(self.kind, inputs.steering, inputs.given)
        thrust, consumption_rate = transfer.engine.rates(point, state[CONSUMPTION], inputs.engine, control, throttle)
        shadow_thrust = 0.0
        if is_steered_in_shadow(transfer, self.kind, self.is_averaged):
            turned = SHADOW_STEERING * (1 - thrust_share) * (control - inputs.given)
            shadow_thrust, _ = transfer.engine.rates(point, state[CONSUMPTION], inputs.engine, turned, throttle)
        if self.projects:
            thrust = point.to_rtn(transfer.problem.thrust_projector(point.state()) @ point.to_inertial(thrust))
        if transfer.oblateness:
            j2, radius = ca.vertsplit(inputs.oblateness)
            transfer = replace(transfer, oblateness=replace(transfer.oblateness, j2=j2, radius=radius))
        applied = share * thrust + shadow_thrust
        rates = rates_over_longitude(transfer, point, applied, share * consumption_rate, light, angles)
        if transfer.problem.force_model.shadow:
            rates[1:TIME] += edge_rates(point, edge * thrust, angles) * rates[TIME]
        if self.kind == "bang_bang":  # the coasting part of the motion is still sampled over the whole interval
            coasting = transfer.point(state, at.independent)
            ahead = at.weight * _TO_MIDDLE * (at.fraction - 0.5)
            own_light = sunlit_shares(transfer, coasting, at.weight, ahead).light
            rates += rates_over_longitude(transfer, coasting, 0, 0, own_light)
            rates -= rates_over_longitude(transfer, point, 0, 0, light)
        # An averaged weight is a time, which the mean motion turns into longitude.
        return point, share * thrust, rates, at.weight * inverse_a(state) ** 1.5 if self.is_averaged else at.weight


def precessed_point(transfer: ScaledProblem, state: ca.SX, longitude: Expr, angles: ca.SX | None) -> OrbitPoint:
    """The point of a state and a longitude in axes that have precessed through `angles`, or else in the fixed ones."""
    if angles is None:
        return transfer.point(state, longitude)
    return transfer.point(ca.vertcat(precess(state, angles), state[TIME:]), longitude + angles[NODE])


def rates_over_longitude(
    transfer: ScaledProblem,
    point: OrbitPoint,
    thrust: Expr,
    consumption_rate: Expr,
    light: Expr = 1.0,
    angles: ca.SX | None = None,
) -> ca.SX:
    """The rates of the state. In axes that have precessed through `angles`, the rates of those follow."""
    oblateness = transfer.oblateness
    p, f, g, h, k, _ = point.elements
    forces = oblateness.other_forces if oblateness else transfer.problem.force_model
    drift = oblateness.drift(point.elements) if oblateness else None
    # J2 changes the mean speed and the energy, and so near a circle what thrust does to the size, by this factor.
    slow, longitude_rate = forces.element_rates(point, thrust / drift.anomaly_factor if drift else thrust, light)
    slow, precession = ca.vertcat(slow[0] / p, slow[1:]), []
    if drift:
        apsides, node, anomaly_factor = drift
        longitude_rate += apsides + (anomaly_factor - 1) * ca.sqrt(p) * point.inverse_radius**2
        if angles is None:
            slow += ca.vertcat(0, -g * apsides, f * apsides, -k * node, h * node)
        else:
            slow, precession = precess(slow, -angles), [apsides, node]
    return ca.vertcat(slow, 1, consumption_rate, *precession) / longitude_rate


def _state_scales(inputs: _Inputs) -> ca.SX:
    return ca.vertcat(ca.DM.ones(TIME), inputs.scales[:2])
