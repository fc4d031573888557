"""The equations of motion on a mesh: over each interval, the change of state equals the sum over its points."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from trajopt.base.maths import TAU, Array, Expr
from trajopt.solvers.backend.block_nlp import BlockFunction, BlockNlp, Index, signature
from trajopt.solvers.collocation.controls import ControlParameterization
from trajopt.solvers.collocation.equations import Point
from trajopt.solvers.collocation.meshing import Mesh
from trajopt.solvers.collocation.scaled_problem import CONSUMPTION, SIZE, TIME, ScaledProblem

_BLUR = 1.2  # of a shadow's edge, over the spacing of the points: any sharper and the mesh shows through
_TWO_BODY_KERNELS: dict[Hashable, BlockFunction] = {}  # shared by every such solve, as in a sweep


@dataclass(frozen=True)
class Scales:
    """Typical sizes of the whole transfer, by which the program's variables are divided."""

    duration: float
    spent: float
    longitude_span: float
    cost: float
    delta_v: float  # over the circular speed, and so about the change in the elements

    @property
    def state(self) -> Array:
        return np.array([1, 1, 1, 1, 1, self.duration, self.spent])

    @property
    def accel(self) -> float:
        """Of a power-limited engine."""
        return math.sqrt(2 * self.spent / self.duration)


@dataclass(frozen=True, eq=False)
class Motion:
    transfer: ScaledProblem
    scales: Scales
    mesh: Mesh
    drive: ControlParameterization

    def declare(
        self,
        nlp: BlockNlp,
        states: Index,
        endpoint_shifts: Index,
        alignment: Index,
        kernels: dict[Hashable, BlockFunction],
    ) -> None:
        mesh, drive, here = self.mesh, self.drive, self.mesh.intervals
        spacing = [TAU * mesh.count / len(here)]
        numbers: tuple[ArrayLike, ...] = (
            mesh.places,
            mesh.longitudes,
            mesh.weights,
            mesh.point_slides,
            mesh.weight_slides,
            [self._sizes],
            spacing,
            [len(here)],
        )
        ends = states[here, :SIZE], states[here + 1, :SIZE], endpoint_shifts[here]
        arguments = *ends, *map(nlp.parameter, numbers), alignment[here], drive.steering, drive.duty, drive.given

        kernels = _TWO_BODY_KERNELS if self._is_two_body else kernels

        def kernel(name: str, output: int) -> BlockFunction:
            if (key := (name, drive.kind, mesh.is_averaged, signature(arguments))) not in kernels:
                kernels[key] = BlockFunction(
                    lambda *symbols: self._point(*symbols)[output], arguments, self._interpolated
                )
            return kernels[key]

        rows = nlp.constrain("motion", lambda before, after: before - after, states[:-1], states[1:])
        nlp.add(rows[here], kernel("motion", 0), *arguments)
        if self.transfer.objective_kind == "cost" and self.transfer.problem.overrides("running_cost"):
            nlp.minimize(kernel("cost", 1), *arguments)

    @property
    def _is_two_body(self) -> bool:
        """Whether a point depends on the transfer through `_sizes` alone."""
        transfer = self.transfer
        has_forces = transfer.problem.force_model.keys
        return not (has_forces or transfer.is_power_limited or transfer.objective_kind == "cost")

    @property
    def _sizes(self) -> list[float]:
        """Three scales, then the full acceleration with nothing spent and the rate of its exponential growth."""
        transfer, scales = self.transfer, self.scales
        if transfer.is_power_limited:
            return [scales.duration, scales.spent, scales.longitude_span, scales.accel, 0.0]
        craft = transfer.problem.spacecraft
        growth = transfer.units.speed_km_s / craft.exhaust_km_s if craft.exhaust_km_s and not craft.accel_m_s2 else 0.0
        return [scales.duration, scales.spent, scales.longitude_span, transfer.accel(0.0), growth]

    def _interpolated(self, *symbols: ca.SX) -> list[ca.SX]:
        """The state, the longitude and the weight of a point, which are linear in the variables; then the rest."""
        before, after, endpoint_shifts, place, longitude, weight, slide, stretch, sizes, *rest = symbols
        state = _state_scales(sizes) * (before + place * (after - before))
        return [
            state,
            longitude + ca.dot(slide, endpoint_shifts),
            weight + ca.dot(stretch, endpoint_shifts),
            place,
            sizes,
            *rest,
        ]

    def _point(self, *symbols: ca.SX) -> tuple[ca.SX, Expr]:
        """What one point adds to the state over its interval, and to the user's running cost."""
        state, longitude, weight, place, sizes, spacing, points, alignment, steering, duty, given = symbols
        transfer, is_averaged, is_switched = self.transfer, self.mesh.is_averaged, self.drive.kind == "switched"
        point = Point(transfer, state, longitude + is_switched * (1 - duty) * (alignment - place) * 2 * weight)
        lit = point.sunlight(_BLUR * (spacing if is_averaged else weight))
        thrust, spending = self.drive.symbols(steering, duty, given)
        level = sizes[3] if transfer.is_power_limited else sizes[3] * ca.exp(sizes[4] * state[CONSUMPTION])
        if transfer.projector is not None:
            thrust = point.to_rtn(transfer.projector(point.state()) @ point.to_inertial(thrust))
        push = lit * level * thrust
        rates = point.rates(push, lit * level ** (1 + transfer.is_power_limited) * spending)
        if is_switched:  # the burn is sampled where it is, and the coasting motion over the whole interval
            rates += Point(transfer, state, longitude).rates(0, 0) - point.rates(0, 0)
        if is_averaged:
            weight = weight * ((1 - ca.sumsqr(state[1:3])) * ca.exp(-state[0])) ** 1.5
        change = ca.vertcat(rates / _state_scales(sizes), *[1 / sizes[2]] * is_averaged) * weight
        if transfer.objective_kind != "cost":
            return change, 0.0
        running = transfer.problem.running_cost(point.state(), point.to_inertial(push) * transfer.units.accel_km_s2)
        return change, running * rates[TIME] * weight * (points * transfer.units.time_s / self.scales.cost)


def _state_scales(sizes: ca.SX) -> ca.SX:
    return ca.vertcat(ca.DM.ones(TIME), sizes[:2])
