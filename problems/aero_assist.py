"""A descent from one orbit to another that brakes in the atmosphere."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from trajopt.astro.kepler import kepler
from trajopt.base.errors import NoSolution
from trajopt.base.maths import Array, local_axes
from trajopt.optim.nlp import Nlp
from trajopt.problems.entry import EntryManoeuvre
from trajopt.problems.manoeuvre import refuse_unmet
from trajopt.propagation.plan import Coast, Gap, Impulse, Plan
from trajopt.propagation.trajectory import Sample, Trajectory
from trajopt.solvers.geometry.burn_points import closed_elements, state_at
from trajopt.solvers.geometry.entry_interface import InterfaceArc
from trajopt.solvers.geometry.transfer_geometry import hohmann_burns_km_s


class AeroAssist(EntryManoeuvre):
    """Down to a lower orbit in the same plane, braking in the atmosphere. The pass itself is not modelled.

    An impulse at the apoapsis brings the spacecraft to `entry_altitude_km` at the angle `entry_flight_path_deg`. It
    leaves that altitude at `exit_flight_path_deg`, and makes a second impulse at the target's apoapsis. Both impulses
    have a closed form, which the method `ipopt` confirms. See docs/maneuvers.md.
    """

    exit_flight_path_deg: Annotated[float, Field(ge=0, lt=90)] = Field(
        description="inertial angle of the velocity on leaving the atmosphere, positive above the horizontal"
    )

    def check(self) -> None:
        super().check()
        target = closed_elements(self, "target")
        self._check_above_interface("target", target.periapsis)
        # The length of the pass is unknown, so the target has to accept any periapsis: two opposite ones are tried.
        for argp in (0.0, math.pi):
            end = closed_elements(self, "initial")._replace(p=target.p, e=target.e, argp=argp)
            reason = "aero-assist keeps the initial plane and does not place the periapsis; leave this out"
            refuse_unmet(self, *state_at(end, 0.0, self.mu), reason)

    @property
    def _ascent(self) -> InterfaceArc:
        return self._interface_arc("exit", "target", self.exit_flight_path_deg)

    def declare(self, nlp: Nlp) -> None:
        entering, leaving = self._descent.interface_speed_km_s, self._ascent.interface_speed_km_s
        if leaving > entering:
            raise NoSolution(
                f"the spacecraft would enter at {entering:.6g} km/s and have to leave at {leaving:.6g} km/s, but drag "
                "only slows it; lower the target, or use hohmann"
            )
        first = self._descent.declare(nlp) - self._apoapsis("initial").horizontal_km_s
        second = self._apoapsis("target").horizontal_km_s - self._ascent.declare(nlp)
        nlp.minimize(first**2 + second**2, scale=entering**2)

    def plan(self, values: Mapping[str, Any]) -> Plan:
        change = self._apoapsis("target").horizontal_km_s - values["exit_apoapsis_speed_km_s"]
        last = Impulse(np.array([0.0, change, 0.0]), "local")
        return self._plan_descent(values, then=[Gap(*self._exit_state(values)), Coast(self._ascent.duration_s), last])

    def _exit_state(self, values: Mapping[str, Any]) -> tuple[Array, Array]:
        """The state on leaving the atmosphere. The pass is taken to last no time and to cover no distance."""
        r, v = state_at(closed_elements(self, "initial"), self._burn_anomaly, self.mu)
        r, v = kepler(r, v * values["entry_apoapsis_speed_km_s"] / norm(v), self._descent.duration_s, self.mu)
        angle = self._ascent.angle
        return r, values["exit_speed_km_s"] * local_axes(r, v) @ [math.sin(angle), math.cos(angle), 0.0]

    def _entry_and_exit(self, trajectory: Trajectory) -> tuple[Sample, Sample]:
        """The states on entering and on leaving the atmosphere, at the one break between the two impulses."""
        t_s = trajectory.breaks_s[len(trajectory.breaks_s) // 2]
        return trajectory.at(t_s, "before"), trajectory.at(t_s, "after")

    def misses(self, flight: Trajectory) -> dict[str, float]:
        entering, leaving = self._entry_and_exit(flight)
        return (
            super().misses(flight)
            | self._interface_misses("entry", entering, self.entry_flight_path_deg)
            | self._interface_misses("exit", leaving, self.exit_flight_path_deg)
        )

    def report(self, flight: Trajectory) -> dict[str, Any]:
        entering, leaving = self._entry_and_exit(flight)
        hohmann = hohmann_burns_km_s(self)
        return {
            "atmospheric_pass": "not modelled: the flight jumps from the entry state to the exit state, in no time",
            "speed_lost_km_s": norm(entering.v_km_s) - norm(leaving.v_km_s),
            "hohmann_burns_km_s": hohmann,
            "hohmann_delta_v_km_s": hohmann.sum(),
            "saving_km_s": hohmann.sum() - flight.final.delta_v_km_s,
            "wait_s": flight.burns[0].t_s,
            **self._interface_figures("entry", entering),
            **self._interface_figures("exit", leaving),
        }
