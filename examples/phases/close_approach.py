"""From behind a station to the port on its far side, round a keep-out sphere, in Clohessy and Wiltshire's equations."""

from casadi import norm_2, vertcat

from trajopt import Arrive, Depart, Direction, Dynamics, Free, Limit, Mission, Phase, Scalar, Vector

RATE = 1.131e-3  # of the station's orbit in rad/s. The axes are radial, along its track and normal.


class Relative(Dynamics):
    accel_m_s2: float
    keep_out_m: float = 0
    states = {"r": Vector(3), "v": Vector(3)}
    controls = {"throttle": Scalar(0, 1), "aim": Direction()}

    def rates(self, t, x, u):
        tide = vertcat(3 * RATE**2 * x.r[0] + 2 * RATE * x.v[1], -2 * RATE * x.v[0], -(RATE**2) * x.r[2])
        return {"r": x.v, "v": tide + self.accel_m_s2 * u.throttle * u.aim}

    def running_cost(self, t, x, u):
        return self.accel_m_s2 * u.throttle

    def path_constraints(self, t, x, u):
        if self.keep_out_m:
            return {"keep-out sphere": Limit(norm_2(x.r), lower=self.keep_out_m)}
        cone = (0.18 * x.r[1]) ** 2 - x.r[0] ** 2 - x.r[2] ** 2
        return {"corridor": Limit(cone, lower=0), "closing speed": Limit(x.v[1], lower=-0.3)}


class CloseApproach(Mission):
    """Fly round to a hold point, and then down a corridor of 10°, for the least Δv in m/s."""

    accel_m_s2: float = 0.005
    keep_out_m: float = 400

    def sequence(self):
        return [
            Depart(r=[0, -1000, 50], v=0),
            Phase("round", Relative(accel_m_s2=self.accel_m_s2, keep_out_m=self.keep_out_m), duration=Free(1500, 4000)),
            Arrive(r=[0, 1.25 * self.keep_out_m, 0], v=0),
            Phase("corridor", Relative(accel_m_s2=self.accel_m_s2), duration=Free(600, 2500)),
            Arrive(r=[0, 10, 0], v=[0, -0.03, 0]),
        ]
