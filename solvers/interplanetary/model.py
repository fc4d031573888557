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

# A leg's variables. Each burn after the first adds a coast's anomaly and that burn's three components.
LEAVES, OUTGOING, FORWARD, BACKWARD, INCOMING, ARRIVES, COMMON = 0, slice(1, 4), 4, 5, slice(6, 9), 9, 10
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


class Range(NamedTuple):
    """An expression that has to keep within bounds. `speed` says how much Δv a unit of it is worth."""

    value: ca.SX
    lower: float
    upper: float
    speed: float


class Model:
    """With a `leeway` in au, a return to the body that it left may be off by so much.

    A resonant return has no exact solution but in the plane that the body's slight drift picks out, so its constraints
    are nearly singular without that. The variables then end with these `offsets`, over the leeway.
    """

    def __init__(self, tour: Tour, leeway: float = 0.0) -> None:
        self.tour, self.slices = tour, leg_slices(tour)
        returns = [bool(leeway) and leg.to is origin for leg, origin in zip(tour.legs, tour.planets, strict=False)]
        offsets = [ca.SX.sym("offset", 3 * is_return) for is_return in returns]
        self.offsets = ca.vertcat(*offsets)
        self.x = ca.vertcat(ca.SX.sym("x", self.slices[-1].stop), self.offsets)
        self.legs: list[Arcs] = []
        before: Any = 0.0
        for number, (leg, at) in enumerate(zip(tour.legs, self.slices, strict=True)):
            leaves, before = (
                (self.x[at.start + LEAVES], 0.0) if is_free_to_leave(tour, number) else (self.legs[-1].arrives, before)
            )
            after = leeway * offsets[number] if returns[number] else 0.0
            self.legs.append(self._arcs(number, leg, self.x[at], leaves, (before, after)))
            before = after

    @property
    def duration(self) -> ca.SX:
        return self.legs[-1].arrives - self.legs[0].leaves

    @cached_property
    def ranges(self) -> list[Range]:
        """The limits on the dates and at both ends. A day is worth about 0.1 km/s."""
        tour, first, pace = self.tour, self.legs[0], 0.2
        found = [
            Range(first.leaves, 0.0, tour.window, pace),
            Range(self.duration, tour.duration[0] or -math.inf, tour.duration[1], pace),
        ]
        for number, (leg, arcs) in enumerate(zip(tour.legs, self.legs, strict=True)):
            found.append(Range(arcs.arrives - arcs.leaves, *leg.duration, pace))
            found += [Range(self.legs[number + 1].leaves - arcs.arrives, *leg.stay, pace)] if leg.stay else []
            least = [leg.coasts[0], *[0.0] * (len(arcs.coasts) - 2), leg.coasts[1]] if leg.burns else [0.0, 0.0]
            found += [
                Range(coast, max(time, 1e-4), math.inf, pace) for coast, time in zip(arcs.coasts, least, strict=True)
            ]
        found.append(Range(speed(first.outgoing), -math.inf, tour.max_launch_speed, 1.0))
        found.append(Range(speed(self.legs[-1].incoming), -math.inf, tour.max_arrival_speed, 1.0))
        if tour.max_declination < math.pi / 2:
            north, most = (
                ca.dot(ca.DM(to_equatorial("ecliptic")[2]), first.outgoing),
                math.sin(tour.max_declination) * speed(first.outgoing),
            )
            found += [Range(side * north - most, -math.inf, 0.0, 1.0) for side in (1, -1)]
        return [limit for limit in found if (limit.lower, limit.upper) != (-math.inf, math.inf)]

    @property
    def launch_penalty(self) -> Any:
        """The Δv that would take as much mass as the launcher loses to its C3."""
        if not (launcher := self.tour.launcher):
            return 0.0
        c3 = ca.fmin(ca.sumsqr(self.legs[0].outgoing) * self.tour.units.speed_km_s**2, 1.05 * launcher.max_c3_km2_s2)
        return -self.tour.exhaust_speed * ca.log(ca.fmax(launcher.mass_kg(c3) / launcher.mass_kg(0.0)[0], 1e-3))

    def _arcs(self, number: int, leg: Leg, x: ca.SX, leaves: ca.SX, offsets: tuple[Any, Any]) -> Arcs:
        (r, v), (r_end, v_end) = self.tour.planets[number].state(leaves), leg.to.state(x[ARRIVES])
        outgoing, incoming = local_axes(r, v) @ x[OUTGOING], local_axes(r_end, v_end) @ x[INCOMING]
        r, v, time = coast_by_anomaly(r + offsets[0], v + outgoing, x[FORWARD])
        coasts, burns = [time], []
        for first in range(COMMON, x.numel(), 4):
            burns.append(x[first + 1 : first + 4])
            r, v, time = coast_by_anomaly(r, v + burns[-1], x[first])
            coasts.append(time)
        r_end, v_end, time = coast_by_anomaly(r_end + offsets[1], v_end + incoming, -x[BACKWARD])
        coasts.append(-time)
        square = ca.sumsqr(r)
        gap = ca.vertcat((r_end - r) / square**0.75, (x[ARRIVES] - leaves - sum(coasts)) / square)
        return Arcs(leaves, x[ARRIVES], outgoing, incoming, coasts, [*burns, v_end - v], gap)


def leg_slices(tour: Tour) -> list[slice]:
    ends = np.cumsum([0, *(COMMON + 4 * max(leg.burns - 1, 0) for leg in tour.legs)]).tolist()
    return [slice(*ends[n : n + 2]) for n in range(len(tour.legs))]


def is_free_to_leave(tour: Tour, number: int) -> bool:
    """Whether a leg has a date of departure of its own, and not that of the flyby before it."""
    return number == 0 or tour.legs[number - 1].stay is not None


def dates(tour: Tour, rows: Array) -> Array:
    """The launch and each arrival, in rows of variables."""
    return rows[..., [LEAVES, *(at.start + ARRIVES for at in leg_slices(tour))]]


def speed(vector: ca.SX) -> ca.SX:
    return ca.sqrt(ca.sumsqr(vector) + TINY)
