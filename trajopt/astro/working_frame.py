"""The units and axes in which a method writes its equinoctial elements, and the conversions to and from them."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from trajopt.astro.elements import (
    Classical,
    Equinoctial,
    cartesian_to_equinoctial,
    equinoctial_to_cartesian,
    perifocal_axes,
)
from trajopt.base.maths import Array, Expr, is_symbolic
from trajopt.base.units import Units

_OPPOSITE_POLES = 1e-6  # the length under which the sum of two poles no longer says which way to turn


@dataclass(frozen=True, eq=False)
class WorkingFrame:
    """Canonical units, and axes that keep a transfer clear of the elements' singularity at i = 180°."""

    units: Units
    axes: Array  # as columns in the scenario's frame

    def elements(self, r_km: Array, v_km_s: Array) -> Array:
        """The elements (p, f, g, h, k, true longitude) of a state, or a row of them for each row of states."""
        r, v = r_km @ self.axes / self.units.length_km, v_km_s @ self.axes / self.units.speed_km_s
        return np.stack(cartesian_to_equinoctial(r, v, 1.0), axis=-1)

    def cartesian(self, elements: Expr) -> tuple[Expr, Expr]:
        """Position (km) and velocity (km/s) from six symbols, numbers or arrays. Arrays give a column per state."""
        r, v = equinoctial_to_cartesian(Equinoctial(*(elements[n] for n in range(6))), 1.0)
        axes = ca.DM(self.axes) if is_symbolic(r) else self.axes
        return axes @ r * self.units.length_km, axes @ v * self.units.speed_km_s


def midway_pole(start: Classical, end: Classical) -> Array:
    """A vector halfway between two orbits' poles. Opposite poles turn about the line of apsides, which is cheapest."""
    _, ahead, pole = perifocal_axes(start).T
    midway = pole + perifocal_axes(end)[:, 2]
    return midway if np.linalg.norm(midway) > _OPPOSITE_POLES else ahead
