"""A symbolic point of an orbit, as the optimisers describe it: equinoctial elements in canonical units."""

from functools import cached_property

import casadi as ca

from trajopt.astro.elements import Equinoctial, equinoctial_axes
from trajopt.astro.working_frame import WorkingFrame
from trajopt.base.maths import Expr
from trajopt.models.bodies import Body
from trajopt.models.state import State


class OrbitPoint:
    """The spacecraft at one true longitude, with the conversions to the `State` that forces, engines and hooks take.

    Args:
        body: the central body.
        frame: the units of `elements` and `time`, and the axes that the elements refer to.
        elements: modified equinoctial elements, as CasADi symbols.
        time: canonical time since departure.
        mass_kg: the spacecraft's mass.
    """

    def __init__(self, body: Body, frame: WorkingFrame, elements: Equinoctial, time: Expr, mass_kg: Expr) -> None:
        self.body, self.frame, self.units, self.elements = body, frame, frame.units, elements
        self.t_s, self.mass_kg = time * self.units.time_s, mass_kg
        self.cos, self.sin = ca.cos(elements.longitude), ca.sin(elements.longitude)

    @cached_property
    def inverse_radius(self) -> Expr:
        return (1 + self.elements.f * self.cos + self.elements.g * self.sin) / self.elements.p

    @cached_property
    def rtn_position_km(self) -> ca.SX:
        return ca.vertcat(self.units.length_km / self.inverse_radius, 0, 0)

    def state(self, kind: type[State] = State) -> State:
        """Position and velocity in km and km/s, in the scenario's frame."""
        return kind(self.t_s, *self.frame.cartesian(self.elements), self.mass_kg, self.body)

    def to_rtn(self, vector: Expr) -> ca.SX:
        """Turn a vector from the scenario's frame into the RTN frame: radial, along-track and normal."""
        working = ca.sparsify(ca.DM(self.frame.axes.T), 1e-15) @ vector  # exact zeros keep the derivatives short
        x, y, z = (ca.dot(axis, working) for axis in equinoctial_axes(self.elements.h, self.elements.k))
        return ca.vertcat(x * self.cos + y * self.sin, y * self.cos - x * self.sin, z)

    def to_inertial(self, rtn: Expr) -> ca.SX:
        """Turn a vector from the RTN frame into the scenario's frame."""
        return ca.horzcat(*(self.to_rtn(axis) for axis in ca.horzsplit(ca.DM.eye(3)))).T @ rtn
