"""The burns of a GMAT script: their resources, and the commands that perform them.

Finite burns are the rows of an array, which the script loops over. As separate commands they take GMAT ten times as
long at a thousand burns, and the time grows with the square of their number.
"""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from trajopt.base.errors import InputError
from trajopt.base.maths import Array
from trajopt.base.units import G0_KM_S2
from trajopt.exports.job import Job, gregorian
from trajopt.exports.manoeuvres import Manoeuvres
from trajopt.exports.spacing import Indices

STATE = ("X", "Y", "Z", "VX", "VY", "VZ")  # GMAT's names for the Cartesian state

_MAX_ROWS = 1000  # GMAT's limit for an array
_MIN_COAST_S = 1e-6  # a coast shorter than this is rounding
_GRAVITY = f"GravitationalAccel = {G0_KM_S2 * 1e3:.6g}"  # GMAT's default is 9.81


class Names(NamedTuple):
    """The names of the script's spacecraft, central body and coordinate system."""

    craft: str
    body: str
    axes: str


def create(kind: str, name: str, *fields: str) -> list[str]:
    """The lines that create a resource and set its fields."""
    return [f"Create {kind} {name};", *(f"{name}.{field};" for field in fields)]


def impulsive_burn(name: str, axes: Sequence[str], delta_v_km_s: Sequence[float], exhaust_km_s: float) -> list[str]:
    """The lines that create an impulse which draws on the tank. `axes` are the fields that state its axes."""
    elements = (f"Element{n} = {float(value)!r}" for n, value in enumerate(delta_v_km_s, start=1))
    tank = ("DecrementMass = true", "Tank = {Tank}", f"Isp = {exhaust_km_s / G0_KM_S2:.15g}", _GRAVITY)
    return create("ImpulsiveBurn", name, *axes, *elements, *tank)


def mission_sequence(job: Job, names: Names, table: Manoeuvres) -> tuple[list[str], list[str]]:
    """The resources of the manoeuvres, which go before BeginMissionSequence, and the commands that go after it."""
    timed = table.duration_s > 0
    if not job.settings.thrust_history:
        resources, commands = _sequence(job, names, table, np.arange(len(timed)))
        return (_thruster(names, table) + resources if timed.any() else resources), commands
    if not timed.any():
        raise InputError("this design has no finite burn to put in a history file; remove it", "thrust_history")
    history = _thrust_history(job, names, table)
    resources, commands = _sequence(job, names, table, np.flatnonzero(~timed))
    begin, end = (f"{word}FileThrust History({names.craft});" for word in ("Begin", "End"))
    return history + resources, [begin, *commands, end]


def _sequence(job: Job, names: Names, table: Manoeuvres, rows: Indices) -> tuple[list[str], list[str]]:
    """The resources and the commands for some rows of the table, with the coasts before, between and after them."""
    waits = np.append(table.t_s[rows], job.trajectory.duration_s)
    waits[1:] -= (table.t_s + table.duration_s)[rows]
    resources, commands = [], []
    impulses = arrays = 0
    for is_timed, group in groupby(range(len(rows)), key=lambda place: table.duration_s[rows[place]] > 0):
        places = list(group)
        if is_timed:
            columns = _columns(table, waits[:-1])[places]
            for first in range(0, len(columns), _MAX_ROWS):
                arrays += 1
                block = columns[first : first + _MAX_ROWS]
                resources += _array(f"Burns{arrays}", block)
                commands += _loop(f"Burns{arrays}", names, block)
            continue
        for place in places:
            commands += _coast(names, waits[place])
            if np.isinf(table.exhaust_km_s[rows[place]]):
                commands += _gap(names, table, rows[place])
            else:
                impulses += 1
                resources += _impulse(f"Impulse{impulses}", names, table, rows[place])
                commands.append(f"Maneuver Impulse{impulses}({names.craft});")
    return resources, commands + _coast(names, waits[-1])


def _coast(names: Names, seconds: float) -> list[str]:
    return [_propagate(names, repr(float(seconds)))] if seconds > _MIN_COAST_S else []


def _propagate(names: Names, seconds: str, propagator: str = "Flight") -> str:
    return f"Propagate {propagator}({names.craft}) {{{names.craft}.ElapsedSecs = {seconds}}};"


def _impulse(name: str, names: Names, table: Manoeuvres, row: int) -> list[str]:
    axes = [f"CoordinateSystem = {names.axes}"]
    return [*impulsive_burn(name, axes, table.delta_v_km_s[row].tolist(), table.exhaust_km_s[row]), ""]


def _gap(names: Names, table: Manoeuvres, row: int) -> list[str]:
    """The commands that jump the state across a `Gap` of the plan."""
    changes = zip(STATE, [*table.shift_km[row], *table.delta_v_km_s[row]], strict=True)
    parts = ((f"{names.craft}.{names.axes}.{part}", change) for part, change in changes if change)
    return [
        "% A stretch that the design does not model, such as a pass through the atmosphere",
        *(f"{part} = {part} {'-' if change < 0 else '+'} {abs(change):.17f};" for part, change in parts),
    ]


def _thruster(names: Names, table: Manoeuvres) -> list[str]:
    isp_s = table.exhaust_km_s[table.duration_s > 0][0] / G0_KM_S2
    fields = (f"CoordinateSystem = {names.axes}", "DecrementMass = true", "Tank = {Tank}", f"K1 = {isp_s:.15g}")
    return [
        *create("ChemicalThruster", "Engine", *fields, _GRAVITY),
        f"{names.craft}.Thrusters = {{Engine}};",
        *create("FiniteBurn", "Burn", "Thrusters = {Engine}"),
        "Create Variable Row Seconds Newtons;",
        "",
        "% Each row: the coast before a burn (s), its length (s), its thrust along x, y and z (N), and its specific",
        "% impulse (s) where that varies. What is not set is 0.",
    ]


def _columns(table: Manoeuvres, waits: Array) -> Array:
    """The array's row for each manoeuvre, as the comment that `_thruster` writes describes it."""
    columns = [np.where(waits > _MIN_COAST_S, waits, 0.0), table.duration_s, table.thrust_N]
    if np.ptp(table.exhaust_km_s[table.duration_s > 0]) > 0:
        columns.append(table.exhaust_km_s / G0_KM_S2)
    return np.column_stack(columns)


def _array(name: str, block: Array) -> list[str]:
    lines = [f"Create Array {name}[{len(block)},{block.shape[1]}];"]
    for row, values in enumerate(block.tolist(), start=1):
        lines += [f"{name}({row},{column}) = {value!r};" for column, value in enumerate(values, start=1) if value]
    return [*lines, ""]


def _loop(name: str, names: Names, block: Array) -> list[str]:
    """The loop that coasts and then burns for each row of the array `name`."""
    engine, thrust = f"{names.craft}.Engine", [f"{name}(Row,{column})" for column in (3, 4, 5)]
    body = [
        f"Seconds = {name}(Row,1);",
        "If Seconds > 0",
        "   " + _propagate(names, "Seconds"),
        "EndIf;",
        f"Newtons = sqrt({' + '.join(f'{part}^2' for part in thrust)});",
        f"{engine}.C1 = Newtons;",
        *(f"{engine}.ThrustDirection{n} = {part} / Newtons;" for n, part in enumerate(thrust, start=1)),
        *([f"{engine}.K1 = {name}(Row,6);"] if block.shape[1] > 5 else []),
        f"Seconds = {name}(Row,2);",
        f"BeginFiniteBurn Burn({names.craft});",
        _propagate(names, "Seconds", "Burning"),
        f"EndFiniteBurn Burn({names.craft});",
    ]
    return [f"For Row = 1:{len(block)};", *(f"   {line}" for line in body), "EndFor;"]


def _thrust_history(job: Job, names: Names, table: Manoeuvres) -> list[str]:
    """Write the thrust history file, and return its resources. Each row holds until the next."""
    if not re.fullmatch(r"[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*", job.path.stem):
        reason = "the script names its history file after itself, so keep the output's name to letters, digits, - and _"
        raise InputError(reason, "thrust_history")
    name, timed = f"{job.path.stem}.thrust", table.duration_s > 0
    starts, seconds = table.t_s[timed], table.duration_s[timed]
    burns = np.column_stack([starts, table.thrust_N[timed], table.propellant_kg[timed] / seconds])
    stops = starts + seconds
    before_coast = np.flatnonzero(np.append(starts[1:] - stops[:-1] > _MIN_COAST_S, True))
    rows = np.insert(burns, before_coast + 1, stops[before_coast, None] * [1, 0, 0, 0, 0], axis=0)
    (epoch,) = job.start.to("UTC").iso(6)
    rows[:, 0] += float("0.000" + epoch[-3:])  # GMAT's dates stop at milliseconds
    lines = [
        "BeginThrust {Steering}",
        f"Start_Epoch = {gregorian(epoch[:-3])}",
        f"Thrust_Vector_Coordinate_System = {names.axes}",
        "Thrust_Vector_Interpolation_Method = None",
        "Mass_Flow_Rate_Interpolation_Method = None",
        "ModelThrustAndMassRate",
        *(" ".join(map(repr, row)) for row in rows.tolist()),
        "EndThrust {Steering}",
    ]
    job.companion_file(name).write_bytes("\n".join([*lines, ""]).encode())
    job.note(f"Keep {name} beside the script: it holds the thrust, for GMAT's ThrustFile plugin.")
    return [
        *create("ThrustSegment", "Steering", "MassSource = {Tank}"),
        *create("ThrustHistoryFile", "History", "AddThrustSegment = {Steering}", f"FileName = '{name}'"),
        "",
    ]
