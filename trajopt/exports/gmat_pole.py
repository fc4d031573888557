"""The zonal harmonics as GMAT has them, about the body's moving pole, and what that does to a script's flight.

A design holds the pole still: at the true one of time 0, or about the Earth at the one of EME2000.
"""

import math
from dataclasses import dataclass, replace
from datetime import timedelta

import casadi as ca
import erfa.ufunc as erfa
import numpy as np
from numpy.linalg import norm

from trajopt.base.epochs import DEFAULT_EPOCH
from trajopt.base.maths import Expr
from trajopt.base.piecewise import Piecewise, fit, fitting_grid
from trajopt.base.units import DAY_S
from trajopt.exports.job import Job
from trajopt.exports.manoeuvres import Manoeuvres, fly, manoeuvres
from trajopt.models.bodies import frame_axes
from trajopt.models.force_model import ForceModel
from trajopt.models.forces import ZonalHarmonics
from trajopt.models.state import State

_DEGREE, _DAYS = 5, 8.0  # of the polynomials of the pole, which follow the fortnightly nutation
_MAX_THRUST_CHANGE = 0.25  # the share by which a script's thrust may differ from the design's, to undo the other pole
_NOTED_THRUST_CHANGE = 0.001  # a greater share gets a note
_NEAR = 1e-4  # of the final radius; a greater gap gets advice


@dataclass(frozen=True)
class MovingZonals(ZonalHarmonics):
    """`pole` is the design's own, and `path` gives the true one against time."""

    path: Piecewise

    def acceleration(self, state: State) -> Expr:
        return self.about(ca.vertcat(self.path(state.t_s)), state)


def _gmat_gravity(job: Job) -> ForceModel:
    """The design's forces, with the zonals about the pole of date."""
    problem, model = job.problem, job.problem.force_model
    start, axes = problem.epoch or DEFAULT_EPOCH, frame_axes(problem.body, model.frame, problem.epoch)
    width_s = min(_DAYS * DAY_S, max(job.trajectory.duration_s, 1.0))
    count = max(math.ceil(job.trajectory.duration_s / width_s), 1)
    times_s = fitting_grid(width_s, np.arange(count), _DEGREE)
    if problem.body.name == "earth":  # by the IAU 1976/1980 model, which GMAT has
        dates = job.start.after(times_s.ravel())
        poles = erfa.pnm80(dates.day, dates.fraction)[:, 2]
    else:
        poles = [frame_axes(problem.body, "body", start + timedelta(seconds=t))[:, 2] for t in times_s.ravel()]
    path = Piecewise(0.0, width_s, fit(np.reshape(poles, (count, -1, 3)) @ axes))
    forces = (
        MovingZonals(force.coefficients, force.pole, path) if isinstance(force, ZonalHarmonics) else force
        for force in model.perturbations
    )
    return replace(model, perturbations=tuple(forces))


def script_manoeuvres(job: Job) -> Manoeuvres:
    """The manoeuvres for GMAT, with a note of how far from the design they end under its gravity.

    Finite burns can be fitted to hold the design's path under that gravity. Coasts cannot, and their errors may have
    been cancelling those of the burns. So both tables are flown, and the one that ends nearer is kept.
    """
    gravity, ours = _gmat_gravity(job), job.trajectory.final
    share = _thrust_change(job, gravity)
    tables = [manoeuvres(job), *([manoeuvres(job, gravity)] if 0 < share <= _MAX_THRUST_CHANGE else [])]
    ends = [fly(job, table, gravity).final for table in tables]
    km, km_s, best = min((norm(end.r_km - ours.r_km), norm(end.v_km_s - ours.v_km_s), n) for n, end in enumerate(ends))
    if best and share > _NOTED_THRUST_CHANGE:
        job.note(f"To hold the design's path under GMAT's pole, the thrust differs by up to {share:.1%} of its peak.")
    job.note(
        "GMAT's zonals follow the true pole of date, and the design's pole is fixed. For that reason the script ends "
        f"about {km:.3f} km and {1e3 * km_s:.3f} m/s from the design and its ephemerides, before any polar motion."
    )
    if km > _NEAR * norm(ours.r_km) and gravity.body.name == "earth" and gravity.frame != "body":
        job.note('To close most of that gap, solve with frame = "body", whose pole is the true one of time 0.')
    return tables[best]


def _thrust_change(job: Job, gravity: ForceModel) -> float:
    """A bound on what the other pole adds to the acceleration during a burn, over the peak thrust."""
    rows, body = job.trajectory.rows(), gravity.body
    (zonals,) = (force for force in gravity.perturbations if isinstance(force, MovingZonals))
    tilt, thrust = norm(zonals.path(rows.t_s).T - zonals.pole, axis=1), norm(rows.thrust_km_s2, axis=1)
    of_j2 = abs(zonals.coefficients[0]) * body.mu_km3_s2 * body.radius_km**2 / norm(rows.r_km, axis=1) ** 4
    return (6 * of_j2 * tilt)[thrust > 0].max() / thrust.max() if thrust.any() else 0.0
