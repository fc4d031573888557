"""A mission of several phases as a table of its own states, or as an ordinary plan for the formats of an orbit."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.linalg import norm

from trajopt.astro.target_elements import state_misses
from trajopt.astro.timescales import epoch_dates
from trajopt.base.cells import to_cell
from trajopt.base.epochs import parse_epoch
from trajopt.base.errors import InputError
from trajopt.mission.low_thrust import evaluate_along
from trajopt.mission.method import Design
from trajopt.mission.orbit import Orbit
from trajopt.mission.problem import Problem
from trajopt.models.spacecraft import Spacecraft
from trajopt.phases.flight import ROWS_PER_STEP
from trajopt.phases.result import FlownPhase, MissionResult
from trajopt.propagation.plan import Coast, Gap, Impulse, Leg, Plan, ThrustArc
from trajopt.propagation.trajectory import Sample
from trajopt.results.result import Result
from trajopt.solvers.transcription.radau import lagrange_matrix

_ROUNDING = 1e-9  # of the acceleration, the position or the velocity; a smaller thrust or jump is none
_MAX_GAP = 100.0  # in tolerances, between the end of the plan and that of the mission


def chosen_phases(result: MissionResult, name: str | None) -> dict[str, FlownPhase]:
    phases = {key: flown for key, flown in result.phases.items() if not flown._is_event}
    if name is not None and name not in phases:
        raise InputError(f"should be one of {', '.join(phases)}, not {name!r:.40}", "phase")
    return phases if name is None else {name: phases[name]}


def write_table(phases: Mapping[str, FlownPhase], path: Path) -> None:
    """A column for each component of each state and control. It is empty in a phase that lacks it."""
    tables = {name: {"t": flown.t} | flown._columns() for name, flown in phases.items()}
    heads = list(dict.fromkeys(head for table in tables.values() for head in table))
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["phase", *heads])
        for name, table in tables.items():
            columns = (table[head].tolist() if head in table else [""] * len(table["t"]) for head in heads)
            writer.writerows([to_cell(name), *row] for row in zip(*columns, strict=True))


def as_orbital_result(result: MissionResult, phases: Mapping[str, FlownPhase], whole: bool) -> tuple[Result, list[str]]:
    """The same motion as a plan under gravity alone, in which every other force is thrust; and notes on that.

    Of the `whole` mission, it includes the events before the first phase and after the last.
    """
    for name, flown in phases.items():
        if flown._motion is None:
            raise InputError(
                f"needs the states r_km and v_km_s, which the phase {name!r:.40} lacks; export a CSV", "format"
            )
    in_order = list(phases.values())
    first, last = in_order[0], in_order[-1]
    gravities = [flown._motion.gravity for flown in phases.values() if flown._motion]
    if len({(keys["body"]["name"], keys.get("frame")) for keys in gravities}) > 1:
        raise InputError(
            f"is required, as the phases differ in their body or axes; choose from {', '.join(phases)}", "phase"
        )
    steps = list(result.phases.values()) if whole else [first]
    start, end = steps[0].initial, steps[-1].final
    problem = _problem(result, gravities[0], start, float(last.t[-1] - first.t[0]))
    legs, before = [], start
    for flown in phases.values():
        legs += [*_jump(before, flown.initial), *_arc(problem, flown, float(first.t[0]))]
        before = flown.final
    plan = Plan(start.r_km, start.v_km_s, [*legs, *_jump(before, end)])
    trajectory = problem.fly(plan)
    gap = max(state_misses(trajectory.final.r_km, trajectory.final.v_km_s, end.r_km, end.v_km_s).values())
    if not gap < _MAX_GAP * result.validation.tolerance:
        advice = "r_km and v_km_s have to be inertial, in seconds; of a sensitive mission, export one phase at a time"
        raise InputError(f"flown as an orbit, this mission ends {gap:.2g} of its size away: {advice}", "format")
    notes = [
        "Every force but gravity is written as thrust, and the mass stays as it starts.",
        f"Flown so, it ends within {gap:.1g} of the mission's own end, over its size.",
    ]
    design = Design(plan, trajectory=trajectory)
    return Result(problem, result.method, result.summary, result.validation, 0.0, design), notes


def _problem(result: MissionResult, gravity: Mapping, start: Mapping, duration_s: float) -> Problem:
    """A problem whose time 0 is the start of the export."""
    keys: dict[str, Any] = dict(gravity) | {"initial": Orbit(r_km=start["r_km"], v_km_s=start["v_km_s"])}
    if "epoch" in keys:
        keys["epoch"] = epoch_dates(parse_epoch(keys["epoch"]), keys["body"]["name"]).after(start["t"]).utc()
    keys |= {"spacecraft": Spacecraft(mass_kg=start["mass_kg"])} if "mass_kg" in start else {}
    cls = type("Flown", (Problem,), {"name": result.problem.name, "__module__": __name__})
    return cls(**keys, max_time_of_flight_s=duration_s or None, min_altitude_km=-keys["body"]["radius_km"])


def _jump(before: Mapping, after: Mapping) -> list[Leg]:
    """The leg that joins two states: a gap if the position jumps, an impulse if only the velocity does, or none."""
    r_jumps, v_jumps = (norm(after[key] - before[key]) > _ROUNDING * norm(before[key]) for key in ("r_km", "v_km_s"))
    if r_jumps:
        return [Gap(after["r_km"], after["v_km_s"])]
    return [Impulse(after["v_km_s"] - before["v_km_s"])] if v_jumps else []


def _arc(problem: Problem, flown: FlownPhase, start_s: float) -> list[Leg]:
    """A segment for each step of the flight, whose rows a polynomial joins."""
    assert flown._motion is not None
    if not flown.duration:
        return []
    t, accel, none = flown.t, flown._motion.accel_km_s2, np.full(len(flown.t), np.nan)
    rows = Sample(t - start_s, flown.states["r_km"], flown.states["v_km_s"], none, accel, none)
    thrust = accel - evaluate_along(problem, lambda state, _: [problem.force_model.acceleration(state)], rows)[0]
    if (norm(thrust, axis=1) <= _ROUNDING * norm(accel, axis=1)).all():
        return [Coast(flown.duration)]
    runs = np.split(np.arange(len(t)), 1 + np.flatnonzero(np.diff(t) == 0))
    firsts = np.concatenate([run[:-ROWS_PER_STEP:ROWS_PER_STEP] for run in runs])
    steps = firsts[:, None] + np.arange(ROWS_PER_STEP + 1)
    shares = 2 * (t[steps] - t[steps[:, :1]]) / (t[steps[:, -1:]] - t[steps[:, :1]]) - 1
    steering = lagrange_matrix(shares, np.linspace(-1, 1, ROWS_PER_STEP + 1)) @ thrust[steps]
    return [ThrustArc(np.append(0.0, t[steps[:, -1]] - t[0]), steering, law="acceleration", axes="inertial")]
