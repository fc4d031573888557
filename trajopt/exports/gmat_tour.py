"""The mission sequence of a GMAT script that flies from one planet to another under their gravity.

GMAT's planets are thousands of kilometres from the built-in ones. So the script does what a mission would: halfway
along the last coast to each body it finds the correction that restores the designed point in the B-plane, and it gives
each burn there at the periapsis that it then reaches.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.linalg import norm

from trajopt.astro.flyby import b_plane
from trajopt.base.maths import Array, unit
from trajopt.base.units import DAY_S
from trajopt.exports.gmat_burns import STATE, Names, create, impulsive_burn
from trajopt.exports.gmat_forces import body_name
from trajopt.exports.gmat_targeting import corrector, targeter
from trajopt.exports.job import Job
from trajopt.exports.manoeuvres import Manoeuvres
from trajopt.models.bodies import Body
from trajopt.tours.periapses import Periapsis, asymptote, periapses

_AIM_KM, _DATE_DAYS, _ECCENTRICITY = 0.01, 1e-5, 1e-7  # the tolerances
_CORRECTION = "Perturbation = 1e-6, MaxStep = 0.02"  # in km/s
_SEARCH_SHARE = 0.1  # of the last coast: from this long before the designed periapsis, GMAT looks for its own


def departure(job: Job) -> tuple[str, Array]:
    """The coordinate system and the state in which the spacecraft starts, which are about its planet."""
    first = periapses(job.problem, job.trajectory)[0]
    return f"About{_name(first)}", job.equatorial_state(first.r_km, first.before_km_s)


def mission_sequence(job: Job, names: Names, table: Manoeuvres) -> tuple[list[str], list[str]]:
    """The resources, which go before BeginMissionSequence, and the commands that go after it."""
    passes, craft = periapses(job.problem, job.trajectory), names.craft
    job.note("GMAT has its own ephemerides, so the script adds a correction on the way to each body, of some m/s.")
    resources = [*corrector(), f"Create Variable Launched Days {' '.join(f'Arrival{part}' for part in STATE)};"]
    for body, periapsis in {_name(one): one for one in passes}.items():
        resources += [
            f"{body}.Mu = {periapsis.body.mu_km3_s2!r};",
            *create("CoordinateSystem", f"About{body}", f"Origin = {body}", "Axes = MJ2000Eq"),
        ]
    exhaust_km_s = table.exhaust_km_s[np.isfinite(table.exhaust_km_s)][0]

    def burn(name: str, delta_v_km_s: Sequence[float], *axes: str) -> str:
        """Add an impulse to the resources, and return the command that performs it."""
        axes = axes or (f"CoordinateSystem = {names.axes}",)
        resources.extend(["", *impulsive_burn(name, axes, delta_v_km_s, exhaust_km_s)])
        return f"Maneuver {name}({craft});"

    def until(t_s: float) -> list[str]:
        return [
            f"Days = Launched + {t_s / DAY_S:.12f} - {craft}.TDBModJulian;",
            f"Propagate Flight({craft}) {{{craft}.ElapsedDays = Days}};",
        ]

    def at_periapsis(number: int) -> str:
        periapsis = passes[number]
        speed_change = float(norm(periapsis.after_km_s) - norm(periapsis.before_km_s))
        axes = ("CoordinateSystem = Local", f"Origin = {_name(periapsis)}", "Axes = VNB")
        return burn(f"Periapsis{number}", [speed_change, 0, 0], *axes)

    commands = [f"Launched = {craft}.TDBModJulian;", at_periapsis(0)]
    for number, (left, met) in enumerate(pairwise(passes), start=1):
        since_s, body, is_last = left.t_s, _name(met), number + 1 == len(passes)
        deep_space = [impulse for impulse in job.trajectory.burns if left.t_s < impulse.t_s < met.t_s]
        for count, impulse in enumerate(deep_space, start=1):
            since_s = impulse.t_s
            commands += until(since_s)
            commands.append(burn(f"Leg{number}Burn{count}", job.equatorial(impulse.delta_v_km_s).tolist()))
        name = f"Correction{number}"
        flight = [burn(name, [0, 0, 0]), *until(met.t_s - _SEARCH_SHARE * (met.t_s - since_s))]
        flight += [
            f"Propagate Flight({craft}) {{{craft}.{body}.Periapsis}};",
            f"Days = {craft}.TDBModJulian - Launched;",
        ]
        goals = [
            (f"{craft}.About{body}.Bdot{axis}", km, _AIM_KM) for axis, km in zip("TR", _aim(job, met), strict=True)
        ]
        goals += [] if is_last else [("Days", met.t_s / DAY_S, _DATE_DAYS)]  # on which the next leg depends
        commands += [*until((since_s + met.t_s) / 2), *targeter(name, [0.0] * 3, _CORRECTION, flight, goals)]
        commands += [] if is_last or not met.burn_km_s else [at_periapsis(number)]
    captured = [(f"{craft}.{body}.ECC", job.problem._capture_e, _ECCENTRICITY)]  # type: ignore[attr-defined]
    commands += targeter(f"Periapsis{number}", [-met.burn_km_s], _CORRECTION, [at_periapsis(number)], captured)
    return resources, commands + [f"Arrival{part} = {craft}.About{body}.{part};" for part in STATE]


def _name(periapsis: Periapsis) -> str:
    return body_name(Body(periapsis.body.name))


def _aim(job: Job, periapsis: Periapsis) -> tuple[float, float]:
    r, v, mu = job.equatorial(periapsis.r_km), job.equatorial(periapsis.before_km_s), periapsis.body.mu_km3_s2
    return b_plane(asymptote(r, v, mu, -1), unit(np.cross(r, v)), float(norm(r)), mu)
