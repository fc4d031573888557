"""Conversion between a mission's result and the plain values of a result file, which docs/result-file.md lists."""

from typing import Any

import numpy as np

from trajopt.base.maths import Array
from trajopt.io.placeholder import mission_placeholder, needs_class_error, stored_scenario
from trajopt.io.registry import own_class
from trajopt.io.result_codec import check_parts, read_validation, reading, validation_part
from trajopt.io.scenario import from_scenario
from trajopt.phases.model import CONTROL_POINTS, MissionPlan, Steering
from trajopt.phases.result import FlownPhase, MissionResult, Motion
from trajopt.phases.variables import Named
from trajopt.results.summary import to_json_types

_PARTS: dict[str, Any] = {  # the JSON type of each part of the file
    "scenario": dict,
    "method": str,
    "summary": dict,
    "validation": dict,
    "solve_time_s": (int, float),
    "attempts": list,
    "plan": dict,
    "phases": list,
}


def to_document(result: MissionResult) -> dict[str, Any]:
    """The parts of a result file, as JSON's types."""
    plan = result._plan
    document = {
        "scenario": stored_scenario(result.problem),
        "method": result.method,
        "summary": result.summary,
        "validation": validation_part(result.validation),
        "solve_time_s": result.solve_time_s,
        "attempts": list(result.attempts),
        "plan": plan._asdict() | {"steering": [steering._asdict() for steering in plan.steering]},
        "phases": [
            {"name": name, "is_event": flown._is_event, "drift": flown.drift, "t": flown.t}
            | {"states": flown.states, "controls": flown.controls, "motion": flown._motion and flown._motion._asdict()}
            for name, flown in result.phases.items()
        ],
    }
    return to_json_types(document)


def from_document(document: dict[str, Any]) -> MissionResult:
    """Rebuild a result from the parts of its file. Raises `InputError`, naming a part that is missing or malformed."""
    check_parts(document, _PARTS)
    with reading("validation"):
        validation = read_validation(document["validation"])
    with reading("scenario"):
        cls = own_class(name := str(document["scenario"]["problem"]))
        mission = from_scenario(document["scenario"], cls) if cls else mission_placeholder(document["scenario"])
    with reading("summary"):
        summary = document["summary"] | {"objective": float(document["summary"]["objective"])}
    with reading("plan"):
        stored = document["plan"]
        events = [_finite(values) for values in stored["events"]]
        plan = MissionPlan(
            _finite(stored["ends"]), list(map(_steering, stored["steering"])), events, _finite(stored["scales"])
        )
    with reading("phases"):
        phases = {str(entry["name"]): _flown(entry) for entry in document["phases"]}
        if all(flown._is_event for flown in phases.values()):
            raise ValueError("it has no phase")
    with reading("attempts"):
        attempts = list(map(dict, document["attempts"]))
    refusal = "" if cls else needs_class_error(name, "to fly it").reason
    method, solve_time_s = document["method"], document["solve_time_s"]
    return MissionResult(mission, method, summary, validation, solve_time_s, attempts, plan, phases, _unflyable=refusal)


def _finite(values: Any) -> Array:
    if not np.isfinite(array := np.array(values, float)).all():
        raise ValueError("it holds what is not a number")
    return array


def _steering(stored: dict[str, Any]) -> Steering:
    knots, points = _finite(stored["knots"]), _finite(stored["points"])
    if points.ndim != 3 or points.shape[:2] != (len(knots) - 1, CONTROL_POINTS) or (np.diff(knots) < 0).any():
        raise ValueError("its points do not fit its knots")
    return Steering(knots, points)


def _flown(stored: dict[str, Any]) -> FlownPhase:
    t, tables = _finite(stored["t"]), []
    for key, kind in (("states", "state"), ("controls", "control")):
        tables.append(Named({name: np.array(rows, float) for name, rows in dict(stored[key]).items()}, kind))
    if not len(t) or any(len(rows) != len(t) for table in tables for rows in table.values()):
        raise ValueError("its columns differ in length")
    motion = stored["motion"] and Motion(dict(stored["motion"]["gravity"]), _finite(stored["motion"]["accel_km_s2"]))
    return FlownPhase(t, tables[0], tables[1], float(stored["drift"]), bool(stored["is_event"]), motion)
