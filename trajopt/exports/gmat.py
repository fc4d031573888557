"""A GMAT script that propagates the design. `gmat_forces` writes its forces, and `gmat_burns` its manoeuvres."""

import math
import re
from decimal import Decimal
from pathlib import Path

from trajopt.astro.timescales import Dates
from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.units import DAY_S
from trajopt.exports import gmat_forces, gmat_pole
from trajopt.exports.gmat_burns import STATE, Names, create, mission_sequence
from trajopt.exports.gmat_targeting import with_targeters
from trajopt.exports.job import Job
from trajopt.exports.manoeuvres import Manoeuvres, manoeuvres
from trajopt.exports.settings import NAMING
from trajopt.models.bodies import frame_axes, has_pole

SETTINGS = (*NAMING, "thrust_history")

_MODIFIED_JULIAN_JD = 2430000  # the origin of GMAT's modified Julian dates
_EPOCHS_JD = (2436116.0, 2488127.5)  # the dates that GMAT takes: 4 October 1957 to 28 February 2100
_NEAR_A_PLANET_S = 10.0  # the first step of a flight about the Sun that starts at a planet
_FIRST_STEP = 0.1  # the first step, in radians of a circular orbit at the lowest radius


def write(job: Job, path: Path) -> None:
    problem, trajectory = job.problem, job.trajectory
    gmat_forces.check_forces(job)
    if not _EPOCHS_JD[0] <= job.start.day + job.start.fraction <= _EPOCHS_JD[1]:
        raise InputError("GMAT takes dates from 4 October 1957 to 28 February 2100", "epoch")
    craft = "Sat" if job.settings.name is None else "Sat_" + re.sub(r"\W", "_", job.name)  # never a word of GMAT's
    names = Names(craft, gmat_forces.body_name(problem.body), "Design")
    axes = _axes(job, names)  # first, as the axes may turn the manoeuvres
    follows_pole = problem.force_model.zonals and not gmat_forces.has_other_pole(problem.body)
    table = gmat_pole.script_manoeuvres(job) if follows_pole else manoeuvres(job)
    first = trajectory.initial
    start = names.axes, job.equatorial_state(first.r_km, first.v_km_s)
    if problem._flies_hyperbolas:
        from trajopt.exports import gmat_tour

        start = gmat_tour.departure(job)
        resources, commands = gmat_tour.mission_sequence(job, names, table)
    else:
        resources, commands = mission_sequence(job, names, table)
    targeter, commands = with_targeters(job, names, table, commands)
    end = job.equatorial_state(trajectory.final.r_km, trajectory.final.v_km_s)
    blocks = [
        gmat_forces.central_body(job, names),
        axes,
        _spacecraft(job, names, table, *start),
        gmat_forces.force_model(job, names),
        *_propagators(job, table),
        resources,
        targeter,
        ["Create ReportFile Results;", f"Create Variable {' '.join(f'Final{part}' for part in STATE)};"],
        ["BeginMissionSequence;"],
        commands,
        [
            f"Final{part} = {craft}.{names.axes}.{part};  % trajopt has {value!r}"
            for part, value in zip(STATE, end.tolist(), strict=True)
        ],
        [f"Report Results {craft}.UTCGregorian {' '.join(f'Final{part}' for part in STATE)} {craft}.TotalMass;"],
    ]
    with path.open("w", encoding="ascii", newline="") as file:
        for block in filter(None, [[f"% {line}" for line in job.comments()], *blocks]):
            file.write("\n".join(block) + "\n\n")


def _axes(job: Job, names: Names) -> list[str]:
    """The coordinate system, which is EME2000 unless GMAT's body has another pole altogether."""
    body, model, axes = job.problem.body, job.problem.force_model, "Axes = MJ2000Eq"
    if model.zonals and gmat_forces.has_other_pole(body):
        job.note(
            f"GMAT has another pole for {body.name}, so the script's axes are the body's equator, and not EME2000."
        )
        job.axes = frame_axes(body, "body" if has_pole(body) else "equatorial", job.problem.epoch)
        axes = "Axes = Equator"
    return create("CoordinateSystem", names.axes, f"Origin = {names.body}", axes)


def _spacecraft(job: Job, names: Names, table: Manoeuvres, axes: str, state: Array) -> list[str]:
    dry = float(table.masses_kg[-1])
    fuel = table.initial_mass_kg - dry
    tank = (
        "AllowNegativeFuelMass = true",  # it ends empty, and GMAT steps past the end of a burn before it finds it
        f"FuelMass = {fuel!r}",
        "FuelDensity = 1000",
        f"Volume = {int(fuel / 1000) + 1}",
    )
    return [
        *create("ChemicalTank", "Tank", *tank),
        "",
        *create(
            "Spacecraft",
            names.craft,
            f"Id = '{job.object_id}'",
            "DateFormat = TDBModJulian",
            f"Epoch = '{_modified_julian(job.start.to('TDB'))}'",
            f"CoordinateSystem = {axes}",
            "DisplayStateType = Cartesian",
            *(f"{part} = {value!r}" for part, value in zip(STATE, state.tolist(), strict=True)),
            f"DryMass = {dry!r}",
            "Tanks = {Tank}",
            *gmat_forces.surfaces(job),
        ),
    ]


def _propagators(job: Job, table: Manoeuvres) -> list[list[str]]:
    """A propagator for coasts, and one for burns whose step is too short to overshoot by the whole mass."""
    trajectory, timed = job.trajectory, table.duration_s > 0
    first_step = _FIRST_STEP * math.sqrt(trajectory.lowest_radius_km**3 / job.problem.mu)
    max_steps = {"Flight": max(trajectory.duration_s, first_step)}
    if job.problem._flies_hyperbolas:  # a longer step could pass a planet unseen
        first_step, max_steps = _NEAR_A_PLANET_S, {"Flight": DAY_S}
    if timed.any():
        time_to_empty = table.masses_kg[1:][timed] / table.propellant_kg[timed] * table.duration_s[timed]
        max_steps["Burning"] = min(time_to_empty.min() / 2, max_steps["Flight"])
    common = ("FM = Forces", "Type = RungeKutta89", "Accuracy = 1e-12", "MinStep = 0")
    return [
        create("Propagator", name, *common, f"InitialStepSize = {min(first_step, step):.3g}", f"MaxStep = {step:.3g}")
        for name, step in max_steps.items()
    ]


def _modified_julian(date: Dates) -> str:
    """A date as GMAT's modified Julian date, with more digits than one double holds."""
    return f"{Decimal(float(date.day)) - _MODIFIED_JULIAN_JD + Decimal(float(date.fraction)):.14f}"
