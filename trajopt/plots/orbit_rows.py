"""Motion about one body as rows, which a trajectory and the phases of a mission both give."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from trajopt.astro.frames import Frame
from trajopt.astro.timescales import epoch_dates
from trajopt.base.maths import Array
from trajopt.models.bodies import Body


class OrbitRows(NamedTuple):
    """Inertial states in order of time, which counts from the `epoch`. A jump is two rows at one time."""

    body: Body
    frame: Frame
    epoch: datetime | None
    t_s: Array
    r_km: Array
    v_km_s: Array

    @property
    def duration_s(self) -> float:
        return float(self.t_s[-1] - self.t_s[0])

    def positions(self, t_s: Array) -> Array:
        """By cubic Hermite interpolation, which errs by a millionth of a circle's radius with 48 rows to a turn."""
        first = (np.searchsorted(self.t_s, t_s, "right") - 1).clip(0, len(self.t_s) - 2)
        step = (self.t_s[first + 1] - self.t_s[first])[:, None]
        s = (t_s - self.t_s[first])[:, None] / np.where(step > 0, step, 1.0)
        before, after = self.r_km[first], self.r_km[first + 1]
        slopes = (1 - s) * self.v_km_s[first] - s * self.v_km_s[first + 1]
        return before + s**2 * (3 - 2 * s) * (after - before) + s * (1 - s) * step * slopes

    def date(self, t_s: float) -> datetime | None:
        """In UTC, if there is an epoch."""
        return self.epoch and epoch_dates(self.epoch, self.body.name).after(t_s).utc()

    def height(self, r_km: Array | None = None) -> tuple[str, str, Array]:
        """A title, a name and the values in km of the altitude or, about the Sun, of the distance from its centre.

        They are those of the rows, unless other positions `r_km` are given.
        """
        radius = norm(self.r_km if r_km is None else r_km, axis=-1)
        if self.body.name == "sun":
            return "Distance from the Sun", "distance", radius
        return "Altitude", "altitude", radius - self.body.radius_km
