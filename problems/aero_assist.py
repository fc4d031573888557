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
from trajopt.solvers.geometry.entry_interface import Apoapsis, InterfaceArc, apoapsis_of
from trajopt.solvers.geometry.transfer_geometry import hohmann_burns_km_s


class AeroAssist(EntryManoeuvre):
    """Down to a lower orbit in the same plane, braking in the atmosphere. The pass itself is not modelled."""

    exit_flight_path_deg: Annotated[float, Field(ge=0, lt=90)] = Field(
        description="inertial angle of the velocity on leaving the atmosphere, positive above the horizontal"
    )

    def check(self) -> None:
        super().check()
        target = closed_elements(self, "target")
        self._check_above_interface("target", target.p / (1 + target.e))
        # The arc that the pass sweeps is unknown, so no line of apsides can be promised: two unlike ones are tried.
        for argp in (0.0, math.pi):
            end = closed_elements(self, "initial")._replace(p=target.p, e=target.e, argp=argp)
            reason = "aero-assist keeps the initial plane and does not place the periapsis; leave this out"
            refuse_unmet(self, *state_at(end, 0.0, self.mu), reason)

    @property
    def _arrival(self) -> Apoapsis:
        return apoapsis_of(closed_elements(self, "target"), self.mu)

    @property
    def _ascent(self) -> InterfaceArc:
        return InterfaceArc(
            "exit", self._arrival.radius_km, self._interface_km, math.radians(self.exit_flight_path_deg), self.mu
        )

    def declare(self, nlp: Nlp) -> None:
        entering, leaving = self._descent.interface_speed_km_s, self._ascent.interface_speed_km_s
        if leaving > entering:
            raise NoSolution(
                f"the spacecraft would enter at {entering:.6g} km/s and have to leave at {leaving:.6g} km/s, but drag "
                "only slows it; lower the target, or use hohmann"
            )
        first = self._descent.declare(nlp) - self._top.speed_km_s
        second = self._arrival.speed_km_s - self._ascent.declare(nlp)
        nlp.minimize(first**2 + second**2, scale=entering**2)

    def plan(self, values: Mapping[str, Any]) -> Plan:
        departure, legs = self._leaving(values)
        change = self._arrival.speed_km_s - values["exit_apoapsis_speed_km_s"]
        last = Impulse(np.array([0.0, change, 0.0]), "local")
        return departure.plan([*legs, Gap(*self._exit_state(values)), Coast(self._ascent.duration_s), last])

    def _exit_state(self, values: Mapping[str, Any]) -> tuple[Array, Array]:
        """The pass is taken to last no time and to sweep no arc."""
        r, v = state_at(closed_elements(self, "initial"), self._top.anomaly, self.mu)
        r, v = kepler(r, v * values["entry_apoapsis_speed_km_s"] / norm(v), self._descent.duration_s, self.mu)
        angle = self._ascent.angle
        return r, values["exit_speed_km_s"] * local_axes(r, v) @ [math.sin(angle), math.cos(angle), 0.0]

    def _pass(self, trajectory: Trajectory) -> tuple[Sample, Sample]:
        """The flight on entering the atmosphere and on leaving it: its one break between the two impulses."""
        t_s = trajectory.breaks_s[len(trajectory.breaks_s) // 2]
        return trajectory.at(t_s, "before"), trajectory.at(t_s, "after")

    def misses(self, flight: Trajectory) -> dict[str, float]:
        entering, leaving = self._pass(flight)
        return (
            super().misses(flight)
            | self._interface_misses("entry", entering, self.entry_flight_path_deg)
            | self._interface_misses("exit", leaving, self.exit_flight_path_deg)
        )

    def report(self, flight: Trajectory) -> dict[str, Any]:
        entering, leaving = self._pass(flight)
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
