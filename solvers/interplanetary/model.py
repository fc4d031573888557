"""A tour's patched conics as expressions, which the descent and IPOPT both take.

Each leg is flown forwards from its first body and backwards from its last, and the two halves should meet. Its
variables are its dates, its two excess velocities in the bodies' RTN frames, and the universal anomaly of each coast.
So no equation has to be solved, and no number of revolutions or resonance is a special case.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from trajopt.astro.frames import to_equatorial
from trajopt.astro.kepler import coast_by_anomaly
from trajopt.base.maths import Array, local_axes
from trajopt.tours.tour import Leg, Tour

# The places of a leg's variables.
LEAVES, ARRIVES = 0, 9  # its dates
OUTGOING, INCOMING = slice(1, 4), slice(6, 9)  # its excess velocities
FORWARD, BACKWARD = 4, 5  # the universal anomalies of its first coast and of its last
COMMON = 10  # how many every leg has
PER_BURN = 4  # how many each burn after the first adds: the anomaly of the coast after it, and its three components

_TIME_WORTH = 0.2  # the speed that a unit of time outside its bounds is worth, which makes a day about 0.1 km/s
_MIN_COAST = 1e-4  # about eight minutes
TINY = 1e-14  # under a square root, where a speed may be 0


class Arcs(NamedTuple):
    """One leg, with its vectors in the ecliptic. Its last burn is the jump in velocity where the halves meet."""

    leaves: ca.SX
    arrives: ca.SX
    outgoing: ca.SX
    incoming: ca.SX
    coasts: list[ca.SX]  # their durations
    burns: list[ca.SX]
    gap: ca.SX  # between the halves in position and in time, as the speed that would make it up in a radian


class Bounded(NamedTuple):
    """An expression that has to keep within bounds. `worth` is the Δv that a unit of it stands for."""

    value: ca.SX
    lower: float
    upper: float
    worth: float


class Model:
    """A tour's variables `x`, and the `Arcs` of each leg as expressions of them.

    The `leeway` is the distance in au by which a leg that returns to the body that it left may miss it. A resonant
    return has no exact solution but in the plane that the body's slight drift picks out, so its constraints are nearly
    singular without that. The variables then end with the `offsets` of those returns, in units of the leeway.
    """

    def __init__(self, tour: Tour, leeway: float = 0.0) -> None:
        self.tour, self.slices = tour, leg_slices(tour)
        returns = [bool(leeway) and tour.is_return(number) for number in range(len(tour.legs))]
        offsets = [ca.SX.sym("offset", 3 * is_return) for is_return in returns]
        self.offsets = ca.vertcat(*offsets)
        self.x = ca.vertcat(ca.SX.sym("x", self.slices[-1].stop), self.offsets)
        self.legs: list[Arcs] = []
        before: Any = 0.0  # the offset from its body with which a leg starts
        for number, (leg, at) in enumerate(zip(tour.legs, self.slices, strict=True)):
            if _is_free_to_leave(tour, number):
                leaves, before = self.x[at.start + LEAVES], 0.0
            else:
                leaves = self.legs[-1].arrives
            after = leeway * offsets[number] if returns[number] else 0.0
            self.legs.append(self._arcs(number, leg, self.x[at], leaves, (before, after)))
            before = after

    @property
    def duration(self) -> ca.SX:
        return self.legs[-1].arrives - self.legs[0].leaves

    @cached_property
    def ranges(self) -> list[Bounded]:
        """The limits on the dates, on the coasts and on the excess velocities at both ends."""
        tour, first = self.tour, self.legs[0]
        found = [
            Bounded(first.leaves, 0.0, tour.window, _TIME_WORTH),
            Bounded(self.duration, tour.duration[0] or -math.inf, tour.duration[1], _TIME_WORTH),
        ]
        for number, (leg, arcs) in enumerate(zip(tour.legs, self.legs, strict=True)):
            found.append(Bounded(arcs.arrives - arcs.leaves, *leg.duration, _TIME_WORTH))
            found += [Bounded(self.legs[number + 1].leaves - arcs.arrives, *leg.stay, _TIME_WORTH)] if leg.stay else []
            least = [leg.coasts[0], *[0.0] * (len(arcs.coasts) - 2), leg.coasts[1]] if leg.burns else [0.0, 0.0]
            found += [
                Bounded(coast, max(time, _MIN_COAST), math.inf, _TIME_WORTH)
                for coast, time in zip(arcs.coasts, least, strict=True)
            ]
        found.append(Bounded(speed(first.outgoing), -math.inf, tour.max_launch_speed, 1.0))
        found.append(Bounded(speed(self.legs[-1].incoming), -math.inf, tour.max_arrival_speed, 1.0))
        if tour.max_declination < math.pi / 2:
            north = northward(first.outgoing)
            most = math.sin(tour.max_declination) * speed(first.outgoing)
            found += [Bounded(side * north - most, -math.inf, 0.0, 1.0) for side in (1, -1)]
        return [limit for limit in found if (limit.lower, limit.upper) != (-math.inf, math.inf)]

    @property
    def launch_penalty(self) -> Any:
        """The Δv that would take as much mass as the launcher loses to its C3."""
        if not (launcher := self.tour.launcher):
            return 0.0
        c3 = ca.fmin(ca.sumsqr(self.legs[0].outgoing) * self.tour.units.speed_km_s**2, 1.05 * launcher.max_c3_km2_s2)
        return -self.tour.exhaust_speed * ca.log(ca.fmax(launcher.mass_kg(c3) / launcher.mass_kg(0.0)[0], 1e-3))

    def _arcs(self, number: int, leg: Leg, x: ca.SX, leaves: ca.SX, offsets: tuple[Any, Any]) -> Arcs:
        """Fly a leg from both ends. `offsets` displace its start and its end from their bodies."""
        (r, v), (r_end, v_end) = self.tour.planets[number].state(leaves), leg.to.state(x[ARRIVES])
        outgoing, incoming = local_axes(r, v) @ x[OUTGOING], local_axes(r_end, v_end) @ x[INCOMING]
        r, v, time = coast_by_anomaly(r + offsets[0], v + outgoing, x[FORWARD])
        coasts, burns = [time], []
        for first in range(COMMON, x.numel(), PER_BURN):
            burns.append(x[first + 1 : first + PER_BURN])
            r, v, time = coast_by_anomaly(r, v + burns[-1], x[first])
            coasts.append(time)
        r_end, v_end, time = coast_by_anomaly(r_end + offsets[1], v_end + incoming, -x[BACKWARD])
        coasts.append(-time)
        square = ca.sumsqr(r)
        gap = ca.vertcat((r_end - r) / square**0.75, (x[ARRIVES] - leaves - sum(coasts)) / square)
        return Arcs(leaves, x[ARRIVES], outgoing, incoming, coasts, [*burns, v_end - v], gap)


def leg_slices(tour: Tour) -> list[slice]:
    """Where each leg's variables lie among those of the tour."""
    ends = np.cumsum([0, *(COMMON + PER_BURN * max(leg.burns - 1, 0) for leg in tour.legs)]).tolist()
    return [slice(*ends[n : n + 2]) for n in range(len(tour.legs))]


def _is_free_to_leave(tour: Tour, number: int) -> bool:
    """Whether a leg has a date of departure of its own, and not that of the flyby before it."""
    return number == 0 or tour.legs[number - 1].stay is not None


def dates(tour: Tour, rows: Array) -> Array:
    """The launch and each arrival, in rows of variables."""
    return rows[..., [LEAVES, *(at.start + ARRIVES for at in leg_slices(tour))]]


def speed(vector: ca.SX) -> ca.SX:
    """The length of a vector, with a derivative at 0."""
    return ca.sqrt(ca.sumsqr(vector) + TINY)


def northward(vector: ca.SX) -> ca.SX:
    """The component along the Earth's pole of a vector in the ecliptic."""
    return ca.dot(ca.DM(to_equatorial("ecliptic")[2]), vector)
