"""A change of orbit by one burn of finite duration."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from trajopt.astro.elements import NEGLIGIBLE
from trajopt.astro.target_elements import TargetElements
from trajopt.base.errors import InputError
from trajopt.base.maths import unit
from trajopt.mission.problem import FIXED_TIME_KEYS, MAX_TIME_KEYS, Problem
from trajopt.problems.checks import moves_radially, require_target
from trajopt.propagation.trajectory import Trajectory
from trajopt.results.burn_summary import conic_figures, reported_elements

_PANELS, _POINTS = 256, 4  # of the composite Gauss-Legendre rule for the report's integrals over the burn


class FiniteBurn(Problem):
    """Change orbit with one burn at full thrust, by a fixed steering law or by the best steering.

    `steering` is "optimal", which reaches the target in the shortest burn, or one of three fixed laws, which spend an
    impulse's propellant about an apsis and report their miss. The method is `burn`. See docs/finite-burn.md.
    """

    unused_keys = (*FIXED_TIME_KEYS, *MAX_TIME_KEYS, "target.true_anomaly_deg", "target.at")
    methods: ClassVar[Mapping[str, str]] = {"burn": "trajopt.solvers.finite_burn"}

    steering: Literal["optimal", "tangential", "gravity-turn", "linear-pitch"] = Field(
        default="optimal", description="optimal arrives; tangential, gravity-turn and linear-pitch are estimates"
    )

    @cached_property
    def target_elements(self) -> TargetElements:
        """The target, held equatorial if the start is and `argp_deg` is its only angle: any tilt would meet that."""
        target, i = super().target_elements, self.initial_orbit.elements(self.body).i
        only_argp = target.argp is not None and target.i is None and target.raan is None
        return replace(target, i=i) if only_argp and math.sin(i) < NEGLIGIBLE else target

    def check(self) -> None:
        self.spacecraft.max_accel_km_s2(1.0)  # raises if there is no engine
        if moves_radially(*self.initial_state()):
            raise InputError("has no motion across the radius, so no orbital plane to steer in", "initial")
        require_target(self)

    def report(self, flight: Trajectory) -> dict[str, Any]:
        end = flight.final
        ignition_s = 0.0 if flight.initial.thrust_km_s2.any() else float(flight.breaks_s.min(initial=end.t_s))
        duration_s, start = flight.duration_s - ignition_s, flight.at(ignition_s)
        nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
        shares = (np.arange(_PANELS)[:, None] + (nodes + 1) / 2).ravel() / _PANELS
        weights = np.tile(weights, _PANELS) * duration_s / 2 / _PANELS
        burn = flight.at(ignition_s + duration_s * shares)
        opposing_gravity = self.mu / norm(burn.r_km, axis=1) ** 2 * np.vecdot(unit(burn.r_km), unit(burn.v_km_s))
        ignition, burnout = (reported_elements(at.r_km, at.v_km_s, self.mu) for at in (start, end))
        return {
            "ignition_time_s": ignition_s,
            "ignition_true_anomaly_deg": math.degrees(ignition.true_anomaly),
            "burn_duration_s": duration_s,
            "gravity_loss_km_s": weights @ opposing_gravity,
            "inertial_delta_v_km_s": norm(weights @ burn.thrust_km_s2),
            **conic_figures("final", end.r_km, end.v_km_s, self.body),
            "final_true_anomaly_deg": math.degrees(burnout.true_anomaly),
        }
