"""A target orbit with any of its elements free: as constraints for an optimiser, and as the misses of a trajectory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca
import numpy as np

from trajopt.astro.elements import (
    NEGLIGIBLE,
    Classical,
    cartesian_to_classical,
    eccentricity_vector,
    orbit_axes,
    orbit_vectors,
)
from trajopt.astro.kepler import inverse_a
from trajopt.base.maths import Array, Expr, smooth_norm, unit, wrap


@dataclass(frozen=True)
class TargetElements:
    """The elements that a target orbit fixes, in km and radians. One that is `None` is free.

    The size and shape are given by both `p` and `e`, or by at most one of the first five fields.
    """

    p: float | None = None
    e: float | None = None
    inverse_a: float | None = None
    periapsis: float | None = None
    apoapsis: float | None = None
    i: float | None = None
    raan: float | None = None
    argp: float | None = None

    @classmethod
    def from_elements(cls, elements: Classical) -> Self:
        """The target that fixes all five elements of this orbit, and leaves only the place on it free."""
        p, e, i, raan, argp, _ = elements
        return cls(p=p, e=e, i=i, raan=raan, argp=argp)

    @property
    def is_circular(self) -> bool:
        return self.e is not None and self.e < NEGLIGIBLE

    @property
    def is_equatorial(self) -> bool:
        return self.i is not None and abs(math.sin(self.i)) < NEGLIGIBLE

    @property
    def fixes_node(self) -> bool:
        """Whether `raan` is given and means something, which it does not on the equator."""
        return self.raan is not None and not self.is_equatorial

    @property
    def fixes_apsides(self) -> bool:
        """Whether `argp` is given and means something, which it does not on a circle."""
        return self.argp is not None and not self.is_circular

    @property
    def is_one_apsis(self) -> bool:
        """Whether one apsis is all that it says of the size, the shape and the line of apsides."""
        return (self.periapsis is not None or self.apoapsis is not None) and self.argp is None

    @property
    def implied_inverse_a(self) -> float | None:
        """1/a, whether it is given or follows from `p` and `e`."""
        return self.inverse_a if self.p is None or self.e is None else (1 - self.e**2) / self.p

    @property
    def axes(self) -> Array | None:
        """The `orbit_axes` of the target's plane, or `None` unless the plane is fixed."""
        if self.i is None or (self.raan is None and not self.is_equatorial):
            return None
        return orbit_axes(self.i, self.raan or 0.0)

    def nearest(self, start: Classical) -> Classical:
        """An orbit that meets the target, with its free elements as close to those of `start` as they can be."""
        e = start.e if self.e is None else self.e
        p = start.p if self.p is None else self.p
        if self.inverse_a is not None:
            if self.inverse_a * (1 - e) <= 0:  # the energy changes sign: keep the periapsis, or circularise
                e = max(1 - self.inverse_a * start.periapsis, 0.0)
            p = (1 - e * e) / self.inverse_a if self.inverse_a else 2 * start.periapsis
        elif self.periapsis is not None:  # the other apsis stays, unless this one passes it and leaves a circle
            e = max(2 / (1 + self.periapsis * (1 - e) / p) - 1, 0.0) if e < 1 else e
            p = self.periapsis * (1 + e)
        elif self.apoapsis is not None:
            e = max(1 - 2 / (1 + self.apoapsis / start.periapsis), 0.0)
            p = self.apoapsis * (1 - e)
        i = start.i if self.i is None else self.i
        raan = (0.0 if self.is_equatorial else start.raan) if self.raan is None else self.raan
        argp = start.argp + (start.raan - raan) * math.copysign(1, math.cos(i)) if self.argp is None else self.argp
        return Classical(p, e, i, raan, argp, 0.0)

    def precessed(self, node: float, apsides: float) -> Self:
        """The same target, with these angles added to its node and to its argument of periapsis."""
        if self.is_equatorial and self.raan is None:  # the periapsis is then counted from the x axis
            apsides += node * math.cos(self.i or 0.0)
        raan, argp = (None if at is None else at + turn for at, turn in ((self.raan, node), (self.argp, apsides)))
        return replace(self, raan=raan, argp=argp)

    def scaled(self, length_km: float) -> Self:
        """The same target with `length_km` as its unit of length."""
        powers = {"p": -1, "periapsis": -1, "apoapsis": -1, "inverse_a": 1}
        sizes = {name: getattr(self, name) for name in powers if getattr(self, name) is not None}
        return replace(self, **{name: size * length_km ** powers[name] for name, size in sizes.items()})

    def residuals(self, p: Expr, e_vector: Expr, pole: Expr, in_plane: Expr) -> dict[str, Expr]:
        """The terminal constraints, by name: dimensionless, smooth, zero on the target, and none of them redundant.

        The orbit is given by its semi-latus rectum, eccentricity vector, unit pole, and any unit vector in its plane.
        """
        size, shape = self._size_residuals(p, e_vector), self._shape_residuals(e_vector, pole, in_plane)
        return size | shape | self._plane_residuals(pole)

    def equinoctial_residuals(self, axes: Array, slow: Expr, precession: Sequence[Expr] = (0.0, 0.0)) -> Expr:
        """The `residuals` of symbolic (p, f, g, h, k) about `axes`, as one column.

        `precession` holds the two angles of `precessed`, which may be symbols. The orbit is turned back through them.
        """
        p, e_vector, pole, in_plane = orbit_vectors(axes, slow)
        node, apsides = (ca.SX(angle) for angle in precession)
        e_vector = ca.cos(apsides) * e_vector - ca.sin(apsides) * ca.cross(pole, e_vector)
        back = ca.blockcat([[ca.cos(node), ca.sin(node), 0], [-ca.sin(node), ca.cos(node), 0], [0, 0, 1]])
        return ca.vertcat(ca.SX(0, 1), *self.residuals(p, back @ e_vector, back @ pole, back @ in_plane).values())

    def state_residuals(self, r: Expr, v: Expr, mu: float) -> dict[str, Expr]:
        """The `residuals` of a symbolic position and velocity.

        Those of the energy and the apoapsis are divided by p/r, which removes their false root at rectilinear motion.
        """
        momentum = ca.cross(r, v)
        p = ca.sumsqr(momentum) / mu
        found = self.residuals(p, eccentricity_vector(r, v, mu), unit(momentum), unit(r))
        return found | {name: found[name] * ca.norm_2(r) / p for name in ("a", "apoapsis") if name in found}

    def _size_residuals(self, p: Expr, e_vector: Expr) -> dict[str, Expr]:
        e = smooth_norm(e_vector)
        if self.p is not None:
            return {"p": p / self.p - 1}
        if self.inverse_a is not None:
            return {"a": 1 - ca.sumsqr(e_vector) - p * self.inverse_a}
        if self.periapsis is not None:
            return {"periapsis": p / self.periapsis - (1 + e)}
        if self.apoapsis is not None:
            return {"apoapsis": p / self.apoapsis - (1 - e)}
        return {}

    def _shape_residuals(self, e_vector: Expr, pole: Expr, in_plane: Expr) -> dict[str, Expr]:
        if self.is_circular:
            return {"e": ca.vertcat(ca.dot(e_vector, in_plane), ca.dot(e_vector, ca.cross(pole, in_plane)))}
        if self.argp is None:
            return {} if self.e is None else {"e": smooth_norm(e_vector) - self.e}
        if self.axes is None:
            node = ca.vertcat(-pole[1], pole[0], 0) / smooth_norm(pole[:2])
            ahead = ca.cross(pole, node)
        else:
            node, ahead = (ca.DM(axis) for axis in self.axes.T[:2])
        cos, sin = math.cos(self.argp), math.sin(self.argp)
        along, across = ca.dot(e_vector, cos * node + sin * ahead), ca.dot(e_vector, cos * ahead - sin * node)
        return {"argp": ca.atan2(across, along)} if self.e is None else {"e": along - self.e, "argp": across}

    def _plane_residuals(self, pole: Expr) -> dict[str, Expr]:
        if self.axes is not None:
            local = ca.DM(self.axes.T) @ pole
            return {"plane": 2 * local[:2] / (1 + local[2])}  # stereographic, so the opposite pole is no root
        if self.i is not None:
            return {"i": ca.atan2(smooth_norm(pole[:2]), pole[2]) - self.i}
        if self.raan is not None:
            return {"raan": wrap(ca.atan2(pole[0], -pole[1]) - self.raan)}
        return {}

    def misses(self, r: Array, v: Array, mu: float) -> dict[str, float]:
        """How far a state's orbit is from each stated element: relative for sizes, radians for angles.

        An angle's miss is weighted by the eccentricity or inclination without which it would mean nothing.
        """
        actual = cartesian_to_classical(r, v, mu)
        found = {}
        if (wanted := self.implied_inverse_a) is not None:
            # On an open orbit a may be infinite, so compare energy with kinetic energy.
            found["a"] = (inverse_a(r, v, mu) - wanted) / (wanted if wanted > 0 else v @ v / mu)
        if self.p is not None:
            found["p"] = actual.p / self.p - 1
        if self.e is not None:
            found["e"] = actual.e - self.e
        if self.periapsis is not None:
            found["periapsis"] = actual.periapsis / self.periapsis - 1
        if self.apoapsis is not None:
            found["apoapsis"] = (1 - actual.e) * self.apoapsis / actual.p - 1
        if self.i is not None:
            found["i"] = actual.i - self.i
        if self.raan is not None and not self.is_equatorial:
            found["raan"] = np.sin(actual.i) * wrap(actual.raan - self.raan)
        if self.argp is not None and not self.is_circular:
            argp = actual.argp
            if self.axes is not None:
                x, y, _ = eccentricity_vector(r, v, mu) @ self.axes
                argp = math.atan2(y, x)
            found["argp"] = actual.e * wrap(argp - self.argp)
        return {name: abs(float(miss)) for name, miss in found.items()}

    def miss(self, r: Array, v: Array, mu: float) -> float:
        """The largest of the `misses`."""
        return max(self.misses(r, v, mu).values(), default=0.0)


def state_misses(r: Array, v: Array, wanted_r: Array, wanted_v: Array) -> dict[str, float]:
    """The errors in position and velocity, each relative to the size of the vector that is wanted."""
    norm = np.linalg.norm
    speed = norm(wanted_v) or 1.0  # from rest, the miss is in km/s
    return {"position": float(norm(r - wanted_r) / norm(wanted_r)), "velocity": float(norm(v - wanted_v) / speed)}
