"""The central body and the force model of a GMAT script, with the files that hold its gravity field and its air."""

import hashlib
import math
import re

import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.maths import midpoints
from trajopt.base.units import AU_KM
from trajopt.exports.gmat_burns import Names, create
from trajopt.exports.job import Job
from trajopt.models.atmosphere import ExponentialAtmosphere
from trajopt.models.bodies import Body
from trajopt.models.drag import Drag
from trajopt.models.forces import ZonalHarmonics
from trajopt.models.radiation import SOLAR_FLUX_W_M2, RadiationPressure
from trajopt.models.third_bodies import ThirdBodies

_OWN = ("sun", "mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
_IN_GMAT = {name: name.title() for name in _OWN} | {"moon": "Luna"}
_STAND_IN = "Pluto"  # for any other body, which GMAT would want an SPK file of
_WITH_AIR = ("earth", "mars")  # the bodies for which GMAT has drag
# GMAT's atmosphere is exponential in each of these bands of altitude, in km. They hold the Earth's to 0.02%.
_BANDS_KM = np.r_[0:100:20, 100:200:0.5, 200:400:2, 400:1000:5, 1000:3000:25, 3000:40_000:1000]


def is_in_gmat(body: Body) -> bool:
    return body.name in _IN_GMAT


def body_name(body: Body) -> str:
    return _IN_GMAT.get(body.name, _STAND_IN)


def has_other_pole(body: Body) -> bool:
    """Whether GMAT's body cannot be given the design's pole."""
    return body.name not in _IN_GMAT or body.pole_ra_deg is not None


def check_forces(job: Job) -> None:
    """Raise `InputError` for a force that no script can hold."""
    body = job.problem.body.name
    for force in job.problem.force_model.perturbations:
        placed = {track.name for track in force.tracks}
        if not isinstance(force, ZonalHarmonics | ThirdBodies | Drag | RadiationPressure):
            reason = f"a GMAT script cannot hold this problem's added force ({force.key})"
        elif lacking := sorted({body, *placed} - _IN_GMAT.keys() if placed else ()):
            reason = f"GMAT has no ephemeris of {lacking[0]}, which {force.key} needs"
        elif isinstance(force, Drag) and body not in _WITH_AIR:
            reason = f"GMAT has drag only about {' and '.join(_WITH_AIR)}"
        elif isinstance(force, Drag) and (
            has_other_pole(job.problem.body) or job.problem.body.rotation_rad_s is not None
        ):
            reason = "GMAT's air turns with its own pole and spin, and not with those of [body]"
        else:
            continue
        raise InputError(f"{reason}; export an ephemeris instead", "format")


def central_body(job: Job, names: Names) -> list[str]:
    """The body's constants."""
    body, model = job.problem.body, job.problem.force_model
    fields = [f"Mu = {body.mu_km3_s2!r}", f"EquatorialRadius = {body.radius_km!r}"]
    fields += [f"Flattening = {force.air.flattening!r}" for force in model.perturbations if isinstance(force, Drag)]
    if body.name not in _IN_GMAT:
        job.note(f"GMAT lacks {body.name}, so its {_STAND_IN} stands in, with the mass and the size of {body.name}.")
    return [f"{names.body}.{field};" for field in fields]


def surfaces(job: Job) -> list[str]:
    """The fields of the spacecraft on which the forces act."""
    fields = []
    for force in job.problem.force_model.perturbations:
        if isinstance(force, Drag):
            fields += [f"DragArea = {force.area_m2!r}", f"Cd = {force.coefficient!r}"]
        elif isinstance(force, RadiationPressure):
            fields += [f"SRPArea = {force.area_m2!r}", f"Cr = {force.reflectivity!r}"]
    return fields


def force_model(job: Job, names: Names) -> list[str]:
    model, fields = job.problem.force_model, []
    point_masses, has_field = [], bool(model.zonals)
    for force in model.perturbations:
        if isinstance(force, ThirdBodies):
            point_masses = [_IN_GMAT[track.name] for track in force.bodies]
        elif isinstance(force, RadiationPressure):
            fields += ["SRP = On", f"SRP.Flux = {SOLAR_FLUX_W_M2!r}", f"SRP.Nominal_Sun = {AU_KM!r}"]
        elif isinstance(force, Drag):
            has_field = True  # as the air belongs to a primary body
            fields += ["Drag.AtmosphereModel = Exponential", f"Drag.InputFile = '{_atmosphere_file(job, force)}'"]
    if has_field:
        degree = len(model.zonals) + 1 if model.zonals else 0
        gravity = (f"Degree = {degree}", "Order = 0", f"PotentialFile = '{_potential_file(job)}'")
        fields = [f"GravityField.{names.body}.{line}" for line in gravity] + fields
    bodies = [f"PrimaryBodies = {{{names.body if has_field else ''}}}"]
    if point_masses := point_masses if has_field else [names.body, *point_masses]:
        bodies.append(f"PointMasses = {{{', '.join(point_masses)}}}")
    return create("ForceModel", "Forces", f"CentralBody = {names.body}", *bodies, *fields, "ErrorControl = RSSStep")


def _potential_file(job: Job) -> str:
    body, zonals = job.problem.body, job.problem.force_model.zonals or (0.0,)
    degree = len(zonals) + 1
    lines = [f"POTFIELD{degree:3}{degree:3}  1 {body.mu_km3_s2 * 1e9:.14e} {body.radius_km * 1e3:.14e} {1:.14e}"]
    lines += [f"RECOEF  {n:3}  0   {-j / math.sqrt(2 * n + 1):21.14e}" for n, j in enumerate(zonals, start=2)]
    lines = ["COMMENT   1", "C Normalised zonal harmonics, from trajopt", *lines, "END"]
    return _write_beside(job, "zonals-{}.cof", lines, "the gravity field")


def _atmosphere_file(job: Job, drag: Drag) -> str:
    """Rows of an altitude, the density there, and the scale height above it."""
    if isinstance(air := drag.air, ExponentialAtmosphere):
        altitudes_km = (air.altitude_km, air.altitude_km + 1)
        rows = np.array([[km, air.density_kg_m3(km), air.scale_height_km] for km in altitudes_km])
    else:
        densities = air.density_kg_m3(_BANDS_KM)
        sag = air.density_kg_m3(midpoints(_BANDS_KM)) / np.sqrt(densities[:-1] * densities[1:])
        bases = densities[:-1] * sag ** (2 / 3)  # so that the error over each band is 0 on average
        rows = np.column_stack([_BANDS_KM[:-1], bases, np.diff(_BANDS_KM) / -np.diff(np.log(densities))])
    return _write_beside(job, "air-{}.txt", [", ".join(map(repr, row)) for row in rows.tolist()], "the air's density")


def _write_beside(job: Job, pattern: str, lines: list[str], content: str) -> str:
    """Write a file beside the script. It is named by its content, so that no other script's is lost."""
    text = "\n".join([*lines, ""]).encode()
    name = re.sub(r"\W", "_", job.problem.body.name) + "-" + pattern.format(hashlib.sha256(text).hexdigest()[:8])
    job.companion_file(name).write_bytes(text)
    job.note(f"Keep {name} beside the script: it holds {content}.")
    return name
