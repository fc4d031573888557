"""Solutions from plans written by hand: one of each kind of flight that an export has to hold."""

from datetime import UTC, datetime
from functools import cache

import erfa
import numpy as np

from trajopt import Coast, Impulse, Plan, Problem, Solution, ThrustArc
from trajopt.mission.method import Design
from trajopt.models.body_constants import BODIES
from trajopt.propagation.plan import Gap
from trajopt.results.summary import summarise
from trajopt.results.validation import validate_trajectory

LEO = {"a_km": 7500, "e": 0.05, "i_deg": 40, "raan_deg": 20, "argp_deg": 50, "true_anomaly_deg": 10}
ENGINE = {"mass_kg": 100, "thrust_N": 0.5, "isp_s": 1500}
J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
EPOCH = "2031-03-04T05:06:07.891234Z"


def solution(legs, initial=LEO, cls=Problem, mass_kg=None, **keys):
    problem = cls(initial=initial, **keys)
    plan = Plan(*problem.initial_state(), legs, mass_kg)
    flight = problem.fly(plan)
    return Solution(
        problem, "hand", summarise(problem, flight, {}), validate_trajectory(problem, flight), 0.0, Design(plan)
    )


def burn(*km_s):
    return Impulse(km_s, "local")


def along_track(seconds):
    return ThrustArc([0, seconds], [[[0, 1, 0]]], axes="velocity")


def weaving(turns, pieces_per_turn=6):
    """Steering that is linear between knots, so that its rate jumps at each."""
    knots = np.linspace(0, 2 * np.pi * turns, round(pieces_per_turn * turns) + 1)
    angles = np.column_stack([np.pi / 2 + 0.5 * np.sin(knots), 0.6 * np.cos(knots)])
    return ThrustArc(knots, np.stack([angles[:-1], angles[1:]], axis=1), law="angles", pole=[0, 0, 1])


def _through_a_gap(shift_km):
    end = solution([burn(0, 0.1, 0), Coast(2000)]).trajectory.final
    gap = Gap(end.r_km + shift_km, 0.99 * end.v_km_s)
    return solution([burn(0, 0.1, 0), Coast(2000), gap, Coast(900), burn(0, 0.2, 0)], epoch=EPOCH)


_REVERSING = ThrustArc([0, 9000], [[[0, 4e-6, 1e-9], [1e-9, -5e-6, 0]]], law="acceleration")
_FADING = ThrustArc([0, 3000, 6000], [[[0, 1, 0]], [[1, 1, 1]]], [[1.5, 0.2, -1], [0, 0.5, 1]], axes="inertial")
_FLIGHTS = {
    "impulses": lambda: solution(
        [Coast(500), burn(0, 1, 0.2), Coast(9000), burn(0.1, 0.5, 0), Coast(4000)],
        spacecraft={"mass_kg": 900, "isp_s": 310},
        epoch=EPOCH,
    ),
    "impulses at both ends, no mass, no epoch": lambda: solution([burn(0, 2, 0), Coast(2e4), burn(0, 1, 0)]),
    "an impulse alone": lambda: solution([burn(0, 0, 1)], spacecraft={"dry_mass_kg": 50, "isp_s": 220}),
    "nothing to do": lambda: solution([]),
    "instants apart": lambda: solution(
        [
            Coast(1e-9),
            burn(0, 0.1, 0),
            Coast(900),
            burn(0, 0.1, 0),
            Coast(1e-7),
            burn(0.1, 0, 0),
            burn(0, 0, 0),
            Coast(2e-3),
            burn(0, 0.1, 0),
            along_track(1e-8),
            along_track(700),
            Coast(1e-10),
        ],
        spacecraft=ENGINE,
    ),
    "a gap": lambda: _through_a_gap(0.0),
    "a gap that moves": lambda: _through_a_gap(np.array([30.0, -20.0, 10.0])),
    "over a leap second": lambda: solution([along_track(900)], spacecraft=ENGINE, epoch="2016-12-31T23:55:00Z"),
    "weaving spiral": lambda: solution([weaving(4)], spacecraft=ENGINE, epoch=EPOCH),
    "impulse and thrust": lambda: solution([burn(0, 1.5, 0), weaving(1.5), Coast(800), _FADING], spacecraft=ENGINE),
    "constant acceleration, retrograde": lambda: solution(
        [along_track(2e4)], {"radius_km": 7000, "i_deg": 180}, spacecraft={"accel_m_s2": 0.01}
    ),
    "variable exhaust speed": lambda: solution(
        [_REVERSING], spacecraft={"mass_kg": 500, "power_kW": 10, "efficiency": 0.6}
    ),
    "a strong burn to escape": lambda: solution(
        [along_track(450), Coast(3e5)], spacecraft={"mass_kg": 1000, "thrust_N": 5000, "isp_s": 300}
    ),
    "eclipses and zonals": lambda: solution(
        [weaving(5)], spacecraft=ENGINE, epoch=EPOCH, forces={"zonals": 6, "eclipses": True}
    ),
    "ecliptic axes about the Earth, with J2": lambda: solution(
        [burn(0, 0.3, 0.1), Coast(3e4)], frame="ecliptic", forces={"zonals": 2}, body={"j2": 2e-3}, epoch=EPOCH
    ),
    "the equator of date": lambda: solution(
        [burn(0, 0.3, 0.1), weaving(2)], frame="body", spacecraft=ENGINE, epoch=EPOCH
    ),
    "about the Sun": lambda: solution(
        [burn(0, 1, 0.5), weaving(0.6, 10)],
        {"planet": "earth"},
        body={"name": "sun"},
        spacecraft={"mass_kg": 1000, "thrust_N": 0.2, "isp_s": 3000},
        epoch=EPOCH,
    ),
    "about the Moon": lambda: solution(
        [weaving(2)], {"altitude_km": 100, "i_deg": 85}, body={"name": "moon"}, spacecraft=ENGINE, epoch=EPOCH
    ),
    "about Jupiter": lambda: solution(
        [Coast(1e4), burn(0, 9, 0), Coast(9e5)],
        {"radius_km": 2e5, "i_deg": 5},
        body={"name": "jupiter"},
        epoch=EPOCH,
    ),
    "zonals of Mars": lambda: solution(
        [weaving(3)],
        {"altitude_km": 400, "i_deg": 60},
        body={"name": "mars"},
        forces={"zonals": 4},
        spacecraft=ENGINE,
        epoch=EPOCH,
    ),
    "zonals of the Moon": lambda: solution(
        [burn(0, 0.05, 0), Coast(4e4)],
        {"altitude_km": 100, "i_deg": 30},
        body={"name": "moon"},
        forces={"zonals": 3},
    ),
    "canonical units": lambda: solution(
        [weaving(2)],
        {"radius_km": 1},
        body={"name": "earth", "mu_km3_s2": 1, "radius_km": 0.1},
        spacecraft={"accel_m_s2": 10},
        epoch=EPOCH,
    ),
}
KINDS = list(_FLIGHTS)


@cache
def flight_of(kind):
    return _FLIGHTS[kind]()


def flown(solution, t_s, side="after"):
    """Our own states in equatorial axes, turned here and not by the code under test."""
    angle = np.radians(23.439291111111) * (solution.problem.force_model.frame == "ecliptic")
    turn = np.array([[1, 0, 0], [0, np.cos(angle), np.sin(angle)], [0, -np.sin(angle), np.cos(angle)]])
    if solution.problem.force_model.frame == "body" and solution.problem.body.name != "earth":
        centuries = ((solution.problem.epoch or J2000) - J2000).total_seconds() / 86400 / 36525
        ra, dec = np.radians(BODIES[solution.problem.body.name].pole.at(centuries))
        turn = erfa.rx(np.pi / 2 - dec, erfa.rz(np.pi / 2 + ra, np.eye(3)))
    elif (
        solution.problem.force_model.frame == "body"
    ):  # by the angles of Fukushima and Williams, where ours is one call
        date = (
            2451545.0,
            ((solution.problem.epoch - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() + 69.184) / 86400,
        )
        (gamma, phi, psi, epsilon), (in_longitude, in_obliquity) = erfa.pfw06(*date), erfa.nut06a(*date)
        turn = erfa.fw2m(gamma, phi, psi + in_longitude, epsilon + in_obliquity)
    sample = solution.trajectory.at(t_s, side)
    return np.hstack([sample.r_km @ turn, sample.v_km_s @ turn])


def gaps(states, ours):
    """The worst difference in position over the radius, and in velocity over the speed."""
    states, ours = (np.reshape(rows, (-1, 2, 3)) for rows in (states, ours))
    return (np.linalg.norm(states - ours, axis=2) / np.linalg.norm(ours, axis=2)).max(axis=0)


def times_in(solution, count=400):
    """Random times, and as many again near the ends of segments, where interpolation is at its worst."""
    flight, random = solution.trajectory, np.random.default_rng(7)
    edges = random.choice([0, *flight.breaks_s, flight.duration_s], count)
    near = edges + random.uniform(-0.01, 0.01, count) * flight.duration_s / (1 + flight.revolutions)
    times = np.append(random.uniform(0, flight.duration_s, count), near)
    return np.sort(times[(times >= 0) & (times <= flight.duration_s)])


# A name that would end a string, a line or a comment, or add a command, in each of the formats.
HOSTILE = "Ω-1 é';\nSat.DryMass=1;\r\nMETA_STOP\u2028END Ephemeris\t%#\"{}[km]\\begindata...\x00"
