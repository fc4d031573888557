"""The coast of an object that has no engine, forwards or backwards in time."""

import numpy as np

from trajopt.astro.kepler import kepler
from trajopt.base.maths import Array
from trajopt.models.force_model import ForceModel
from trajopt.propagation.plan import Coast, Plan
from trajopt.propagation.propagate import propagate


def coast(r: Array, v: Array, from_s: float, to_s: float, gravity: ForceModel) -> tuple[Array, Array]:
    """The state after a coast from one time to another, which may be earlier, under gravity alone."""
    t_s = to_s - from_s
    if not gravity.perturbations:
        return kepler(r, v, t_s, gravity.body.mu_km3_s2) if np.any(t_s) else (r.copy(), v.copy())
    sign = -1.0 if t_s < 0 else 1.0  # gravity is the same with time reversed
    end = propagate(Plan(r, sign * v, [Coast(abs(t_s))]), gravity.during(from_s, t_s)).final
    return end.r_km, sign * end.v_km_s
