"""One impulse that brings a spacecraft down to the atmosphere."""

from collections.abc import Mapping
from typing import Any

from trajopt.optim.nlp import Nlp
from trajopt.problems.entry import EntryManoeuvre
from trajopt.problems.manoeuvre import UNUSED_KEYS
from trajopt.propagation.plan import Plan
from trajopt.propagation.trajectory import Trajectory


class Deorbit(EntryManoeuvre):
    """One impulse along the track, at the apoapsis, to meet the atmosphere at a given altitude and angle.

    The trajectory ends at `entry_altitude_km`, with the inertial flight path angle `entry_flight_path_deg`. There is
    no target. The impulse has a closed form, which the method `ipopt` confirms. See docs/maneuvers.md.
    """

    unused_keys = (*UNUSED_KEYS, "target")

    def declare(self, nlp: Nlp) -> None:
        speed = self._apoapsis("initial").horizontal_km_s
        nlp.minimize((self._descent.declare(nlp) - speed) ** 2, scale=speed**2)

    def plan(self, values: Mapping[str, Any]) -> Plan:
        return self._plan_descent(values)

    def misses(self, flight: Trajectory) -> dict[str, float]:
        return self._interface_misses("entry", flight.final, self.entry_flight_path_deg)

    def report(self, flight: Trajectory) -> dict[str, Any]:
        wait_s = flight.burns[0].t_s
        times = {"wait_s": wait_s, "descent_time_s": flight.duration_s - wait_s}
        return times | self._interface_figures("entry", flight.final)
