"""An electric transfer to the geostationary orbit that stops on the way, to coast and to release a passenger."""

from trajopt import Arrive, Depart, Free, Jettison, Mission, Orbit, OrbitalDynamics, Phase, Spacecraft


class CoastAndDrop(Mission):
    """Arrive in the fewest days. It needs no guess."""

    initial: Orbit
    target: Orbit
    spacecraft: Spacecraft
    first_burn_days: float
    coast_days: float
    passenger_kg: float

    def sequence(self):
        thrusting = OrbitalDynamics(spacecraft=self.spacecraft)
        return [
            Depart(self.initial),
            Phase("first burn", thrusting, duration_days=self.first_burn_days),
            Phase("coast", OrbitalDynamics(), duration_days=self.coast_days),
            Jettison(mass_kg=self.passenger_kg),
            Phase("second burn", thrusting, duration_days=Free()),
            Arrive(self.target),
        ]

    def minimize(self, phases):
        return phases["second burn"].final.t_s / 86400
