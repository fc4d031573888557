"""The engine in canonical units. All that collocation does differently for a power-limited engine is here."""

import math
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca
import numpy as np

from trajopt.base.maths import Array, Expr, midpoints, running_sum
from trajopt.base.units import Units
from trajopt.models.orbit_point import OrbitPoint
from trajopt.models.propulsion import Engine, PowerLimitedEngine
from trajopt.models.spacecraft_model import SpacecraftModel

_ESCAPE_THRUST = 0.25  # of gravity: beyond the radius at which thrust is this strong, an orbit is as good as escaped


@dataclass(frozen=True)
class ScaledEngine:
    """An engine with a limit on its thrust. Its control is the thrust over that limit, and it consumes Δv.

    The consumption is 0 where the mass is known: at departure or, for a dry mass, at arrival.
    """

    is_limited: ClassVar[bool] = True

    model: Engine
    known_mass_kg: float
    units: Units

    @staticmethod
    def of(craft: SpacecraftModel, units: Units) -> "ScaledEngine":
        kind = ScaledPowerLimitedEngine if isinstance(craft.engine, PowerLimitedEngine) else ScaledEngine
        return kind(craft.engine.smoothed(), craft.known_mass_kg, units)

    @property
    def consumption_unit(self) -> float:
        return self.model.consumption_unit(self.units)

    def mass_kg(self, consumption: Expr) -> Expr:
        return self.model.mass_after(self.known_mass_kg, consumption * self.consumption_unit)

    def rated_accel(self, consumption: Expr) -> Expr:
        """The acceleration of a guess's control of length 1."""
        return self.model.rated_accel_km_s2(self.mass_kg(consumption)) / self.units.accel_km_s2

    # What the NLP takes.

    def control_scale(self, consumption: float, duration: float) -> float:
        """The typical length of the control, in a transfer of this consumption and duration."""
        return 1.0

    def parameters(self, control_scale: float) -> list[float]:
        """The numbers that `rates` takes as symbols: the first acceleration, and the exponent of its growth."""
        first = self.rated_accel(0.0)
        return [first, math.log(self.rated_accel(1e-3) / first) / 1e-3]

    def rates(self, point: OrbitPoint, consumption: Expr, parameters: ca.SX, control: Expr, throttle: Expr) -> tuple:
        """The thrust acceleration and the rate of consumption. `throttle` stands for the length of `control`."""
        if self.model.has_closed_form:  # free of this engine's constants, so that a sweep shares its derivatives
            accel = parameters[0] * ca.exp(parameters[1] * consumption)
            return accel * control, accel * throttle
        state, unit = point.state(), self.units.accel_km_s2
        accel_km_s2 = self.model.max_accel_km_s2(state)
        return accel_km_s2 / unit * control, self.model.consumption_rate(state, throttle * accel_km_s2) / unit

    # What the guesses and the reports take.

    def full_accel(self, point: OrbitPoint, consumption: Expr) -> Expr:
        """The acceleration of a control of length 1 at a point."""
        return self.rates(point, consumption, ca.SX(self.parameters(1.0)), 1.0, 1.0)[0]

    def delta_v(self, consumption: float, duration: float) -> float:
        """The Δv of a transfer of this consumption and duration."""
        return consumption

    def even_consumption(self, accel: Expr, duration: Expr) -> Expr:
        """The consumption of an acceleration that is held for a duration."""
        return accel * duration

    def schedule(self, consumption: Array, duration: float | None) -> tuple[Array, float]:
        """The time at each consumption, and the duty: the share of a given duration for which the engine has to run."""
        burning = running_sum(np.diff(consumption) / self.rated_accel(midpoints(consumption)))
        return (burning, 1.0) if duration is None else (burning * duration / burning[-1], burning[-1] / duration)

    def control(self, thrust: Array, consumption: Expr, is_throttled: bool) -> Array:
        """The nearest control to a thrust acceleration in each row. An engine that is not throttled is fully on."""
        limit = self.rated_accel(consumption) if is_throttled else 1e-300
        return thrust / np.maximum(np.linalg.norm(thrust, axis=-1), limit)[..., None]

    def escape_radius(self, periapsis: float) -> float:
        """The apoapsis of an ellipse from which this engine soon escapes."""
        return math.sqrt(_ESCAPE_THRUST / self.rated_accel(0.0))

    def figures(self, consumption: float, impulse: float) -> dict[str, float]:
        """What a consumption and a departure impulse come to, under the summary's own key."""
        return {"delta_v_km_s": (consumption + abs(impulse)) * self.units.speed_km_s}


class ScaledPowerLimitedEngine(ScaledEngine):
    """An engine with a limit on its power alone. Its control is the acceleration, and it consumes J = ½∫a² dt."""

    is_limited = False

    def rated_accel(self, consumption: Expr) -> Expr:
        return 1.0

    def control_scale(self, consumption: float, duration: float) -> float:
        """The RMS acceleration, √(2J/T)."""
        return math.sqrt(2 * consumption / duration)

    def parameters(self, control_scale: float) -> list[float]:
        return [control_scale, 0.0]

    def rates(self, point: OrbitPoint, consumption: Expr, parameters: ca.SX, control: Expr, throttle: Expr) -> tuple:
        return parameters[0] * control, parameters[0] ** 2 * ca.sumsqr(control) / 2

    def delta_v(self, consumption: float, duration: float) -> float:
        return math.sqrt(2 * consumption * duration)

    def even_consumption(self, accel: Expr, duration: Expr) -> Expr:
        return accel**2 * duration / 2

    def schedule(self, consumption: Array, duration: float | None) -> tuple[Array, float]:
        assert duration is not None
        return (consumption - consumption[0]) / np.ptp(consumption) * duration, 1.0

    def control(self, thrust: Array, consumption: Expr, is_throttled: bool) -> Array:
        return thrust

    def escape_radius(self, periapsis: float) -> float:
        return 10 * periapsis

    def figures(self, consumption: float, impulse: float) -> dict[str, float]:
        return {"cost_m2_s3": 1e6 * consumption * self.consumption_unit}
