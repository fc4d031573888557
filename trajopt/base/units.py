"""Constants, and the canonical units in which the methods work."""

from dataclasses import dataclass

G0_KM_S2 = 9.80665e-3
AU_KM = 149597870.7
HOUR_S = 3600.0
DAY_S = 86400.0
YEAR_S = 365.25 * DAY_S  # Julian


@dataclass(frozen=True)
class Units:
    """Canonical units: those in which `length_km` and the gravitational parameter are both 1."""

    length_km: float
    mu_km3_s2: float

    @property
    def speed_km_s(self) -> float:
        return (self.mu_km3_s2 / self.length_km) ** 0.5

    @property
    def time_s(self) -> float:
        return self.length_km / self.speed_km_s

    @property
    def accel_km_s2(self) -> float:
        return self.mu_km3_s2 / self.length_km**2
