"""Electric thrusters: the thrust and the propellant flow against the electric power, of one or of several together."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trajopt.base.maths import Expr, math_module
from trajopt.base.units import G0_KM_S2

_SEARCHED_POWERS = 2001  # tried in finding the power from which one more thruster adds to the thrust


def step(x: Expr, blur: float) -> Expr:
    """0 for a negative x and else 1. With a `blur`, it is an error function of that width."""
    return (1 + math_module(x).erf(x / blur)) / 2 if blur else 1.0 * (x >= 0)


def ramp(x: Expr, blur: float) -> Expr:
    """The integral of `step`."""
    m = math_module(x)
    return x * step(x, blur) + blur / (2 * math.sqrt(math.pi)) * m.exp(-((x / blur) ** 2)) if blur else m.fmax(x, 0)


@dataclass(frozen=True)
class Thruster(ABC):
    """One thruster, which is off below its least input power and takes no more than its greatest."""

    min_kW: float
    max_kW: float

    @abstractmethod
    def at(self, power_kW: Expr, blur: float = 0.0) -> tuple[Expr, Expr]:
        """The thrust in mN and the flow in mg/s within its range. A corner is rounded over this share of its power."""


@dataclass(frozen=True)
class FittedThruster(Thruster):
    """Polynomials in the power, lowest first."""

    thrust_mN: tuple[float, ...]
    flow_mg_s: tuple[float, ...]

    def at(self, power_kW: Expr, blur: float = 0.0) -> tuple[Expr, Expr]:
        thrust, flow = (
            sum(c * power_kW**n for n, c in enumerate(fit) if c) for fit in (self.thrust_mN, self.flow_mg_s)
        )
        return thrust, flow


@dataclass(frozen=True)
class TabulatedThruster(Thruster):
    """Straight lines through rows of power, thrust and flow, in order of power."""

    rows: tuple[tuple[float, float, float], ...]

    @classmethod
    def of(cls, points: Sequence[tuple[float, float, float]]) -> "TabulatedThruster":
        """From rows of kW, mN and specific impulse. A row is left out if one of no more power gives as much thrust."""
        rows: list[tuple[float, float, float]] = []
        for power, thrust, isp_s in sorted(points, key=lambda point: (point[0], -point[1], -point[2])):
            if not rows or thrust > rows[-1][1]:
                rows.append((power, thrust, thrust / (isp_s * G0_KM_S2)))
        return cls(rows[0][0], rows[-1][0], tuple(rows))

    def at(self, power_kW: Expr, blur: float = 0.0) -> tuple[Expr, Expr]:
        rows = np.array(self.rows)
        # A broken line is its first value, plus a ramp from each knot times the change of slope there.
        slope_changes = np.diff(np.diff(rows[:, 1:], axis=0) / np.diff(rows[:, :1], axis=0), axis=0, prepend=0)
        _, thrust, flow = self.rows[0]
        for n, (thrust_slope, flow_slope) in enumerate(slope_changes.tolist()):
            knot = float(rows[n, 0])
            past = ramp(power_kW - knot, blur * knot) if n else power_kW - knot
            thrust, flow = thrust + thrust_slope * past, flow + flow_slope * past
        return thrust, flow


def of_constant_efficiency(efficiency: float, exhaust_km_s: float) -> FittedThruster:
    """A thruster whose thrust is 2ηP/c."""
    per_kW = 2e3 * efficiency / exhaust_km_s
    return FittedThruster(0.0, math.inf, (0.0, per_kW), (0.0, per_kW / exhaust_km_s))


@dataclass(frozen=True)
class Cluster:
    """Thrusters of one kind that share the power equally, and together take from `min_kW` to `max_kW`.

    Another is lit only when those that run are at full power, and it then adds to the thrust.
    """

    thruster: Thruster
    count: int = 1
    min_kW: float = 0.0
    max_kW: float = math.inf

    def at(self, power_kW: Expr, blur: float = 0.0) -> tuple[Expr, Expr]:
        """The thrust in N and the flow in kg/s from the power that is on hand, with corners as for `Thruster.at`."""
        thruster, thrust, flow = self.thruster, 0.0, 0.0
        at_least = [step(power_kW - lit, blur * lit) for lit in self.thresholds_kW]
        for running, (these, more) in enumerate(zip(at_least, [*at_least[1:], 0.0], strict=False), start=1):
            most, each = min(thruster.max_kW, self.max_kW / running), power_kW / running
            each = each - ramp(each - most, blur * most) if most < math.inf else each
            thrust_each, flow_each = thruster.at(each + ramp(thruster.min_kW - each, blur * thruster.min_kW), blur)
            weight = (these - more) * running  # 0 unless exactly this many run
            thrust, flow = thrust + weight * thrust_each, flow + weight * flow_each
        return 1e-3 * thrust, 1e-6 * flow

    def running(self, power_kW: Expr) -> Expr:
        """How many thrusters are lit. The thrust or the flow jumps where that changes."""
        return sum(step(power_kW - lit, 0.0) for lit in self.thresholds_kW)

    @cached_property
    def thresholds_kW(self) -> tuple[float, ...]:
        """The power from which one thruster runs, that from which two do, and so on as far as they ever do."""
        thruster, found = self.thruster, [max(self.min_kW, self.thruster.min_kW)]
        for before in range(1, self.count):
            least = max(before * thruster.max_kW / (before + 1), thruster.min_kW)
            each = np.linspace(least, thruster.max_kW, _SEARCHED_POWERS)
            pays = (before + 1) * thruster.at(each)[0] >= before * thruster.at(thruster.max_kW)[0] + 0 * each
            found.append(max(found[0], (before + 1) * float(each[np.argmax(pays)])))
        return tuple(lit for lit in found if lit <= self.max_kW)


# The published fits of NASA's Evolutionary Mission Trajectory Generator (EMTG), from its library of hardware models.
# fmt: off
THRUSTERS = {
    "NSTAR": FittedThruster(
        0.525, 2.6, (26.337459, -51.694393, 90.486509, -36.720293, 5.145602),
        (2.506, -5.3568, 6.2539, -2.5372, 0.36985)),
    "NEXT": FittedThruster(  # throttle table 11, for high thrust
        0.64, 7.36, (11.9, 16.1, 11.4181412, -2.04053417, 0.101855017),
        (2.75956482, -1.71102132, 1.21670237, -0.207253445, 0.011021367)),
    "NEXT-high-Isp": FittedThruster(
        0.64, 7.36, (3.68945763, 40.543251, -7.91621814, 1.72548416, -0.111563126),
        (2.22052155, -0.180919262, 0.027771576, 0.029887398, -0.002913991)),
    "NEXT-C": FittedThruster(  # the data of 2020, for high thrust
        0.64, 7.33, (-13.39446, 58.293, -5.86349, 0.34576), (0.48699, 1.87664, -0.28947, 0.01796)),
    "BPT-4000": FittedThruster(  # for high thrust
        0.302, 4.839, (-8.597025, 77.342132, -2.118891, -1.15094, 0.17387),
        (0.352444, 6.847936, -1.632373, 0.235144, -0.011949)),
    "BPT-4000-high-Isp": FittedThruster(
        0.302, 4.839, (-7.181341, 72.030104, -9.517167, 1.637023, -0.095437),
        (1.244345, 3.743362, -0.80279, 0.148511, -0.008432)),
    "XIPS-25": FittedThruster(
        0.436, 5.03, (-0.3984, 35.3591, 1.4111, -0.4966, 0.0367), (0.8211, 0.0426, 0.5402, -0.1219, 0.0091)),
    "AEPS": FittedThruster(
        2.7, 13.1, (150.425793, -84.9145941, 50.8811269, -7.55386372, 0.48451945, -0.0114744279),
        (-26.7251013, 21.6210801, -3.75871135, 0.306458349, -0.0112502819, 0.000137590778)),
    "PPS-5000": FittedThruster(2.5, 5.0, (-65.4545, 102.711, -6.52597), (-2.94251, 6.13367, -0.448049)),
}
# fmt: on
