"""Conversion between a `Result` and the plain values of a result file, which docs/result-file.md lists."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from trajopt.base.errors import InputError, errors_within
from trajopt.io.placeholder import Placeholder, describe_own_class, make_placeholder, needs_class_error
from trajopt.io.registry import own_class
from trajopt.io.scenario import from_scenario, to_scenario
from trajopt.mission.method import Design, Prediction
from trajopt.mission.problem import Problem
from trajopt.mission.sources import use_stored_readings
from trajopt.propagation.plan import Coast, Encounter, Gap, Impulse, Leg, Plan, ThrustArc
from trajopt.results.result import Result
from trajopt.results.summary import to_json_types
from trajopt.results.validation import Validation

_LEGS: dict[str, type[Leg]] = {
    "coast": Coast,
    "impulse": Impulse,
    "thrust": ThrustArc,
    "gap": Gap,
    "encounter": Encounter,
}
_PARTS: dict[str, type | tuple[type, ...]] = {  # the JSON type of each part of the file
    "scenario": dict,
    "own_class": (dict, type(None)),
    "readings": dict,
    "method": str,
    "summary": dict,
    "from_method": list,
    "validation": dict,
    "solve_time_s": (int, float),
    "notes": list,
    "attempts": list,
    "plan": dict,
    "histories": dict,
    "prediction": (dict, type(None)),
}


def to_document(solution: Result) -> dict[str, Any]:
    """The parts of a result file, as JSON's types."""
    problem, design, validation = solution.problem, solution.design, solution.validation
    if isinstance(problem, Placeholder):
        scenario, own = problem.stored
    else:
        scenario, own = to_scenario(problem), describe_own_class(problem)
    kinds = {cls: kind for kind, cls in _LEGS.items()}
    legs = [{"kind": kinds[type(leg)]} | _fields(leg) for leg in design.plan.legs]
    document = {
        "scenario": scenario,
        "own_class": own,
        "readings": problem.readings(solution.summary["time_of_flight_s"]),
        "method": solution.method,
        "summary": solution.summary,
        "from_method": list(design.summary),
        "validation": validation_part(validation),
        "solve_time_s": solution.solve_time_s,
        "notes": list(design.notes),
        "attempts": list(design.attempts),
        "plan": _fields(design.plan) | {"legs": legs},
        "histories": design.histories,
        "prediction": design.prediction and design.prediction._asdict(),
    }
    return to_json_types(document)


def _fields(value: Any) -> dict[str, Any]:
    """The public fields of a dataclass that are not `None`."""
    pairs = ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {name: item for name, item in pairs if item is not None and not name.startswith("_")}


def from_document(document: dict[str, Any]) -> Result:
    """Rebuild a result from the parts of its file. Raises `InputError`, naming a part that is missing or malformed."""
    check_parts(document, _PARTS)
    with reading("validation"):
        validation = read_validation(document["validation"])
    with reading("scenario"), use_stored_readings(document["readings"]):
        problem = _problem(document["scenario"], document.get("own_class"), validation)
    with reading("summary"):
        summary = document["summary"]
        summary |= {key: float(summary[key]) for key in ("time_of_flight_s", "delta_v_km_s")}
        from_method = {key: summary[key] for key in document["from_method"]}
    with reading("plan"):
        plan = Plan(**document["plan"] | {"legs": [_leg(*pair) for pair in enumerate(document["plan"]["legs"])]})
    with reading("histories"):
        histories = {name: np.array(column, float) for name, column in document["histories"].items()}
    with reading("prediction"):
        stored = document.get("prediction")
        prediction = Prediction(*(np.array(stored[key], float) for key in Prediction._fields)) if stored else None
    notes, attempts = document["notes"], document["attempts"]
    design = Design(plan, from_method, validation.estimate, notes, attempts, histories, prediction)
    refusal = needs_class_error(problem.name, "to judge its flight").reason if isinstance(problem, Placeholder) else ""
    return Result(problem, document["method"], summary, validation, document["solve_time_s"], design, refusal)


def check_parts(document: dict[str, Any], parts: dict[str, Any]) -> None:
    for key, kind in parts.items():
        if not isinstance(document.get(key), kind):
            raise InputError("is malformed" if key in document else "is missing", key)


def validation_part(validation: Validation) -> dict[str, Any]:
    return {"passed": validation.passed, "miss": validation.miss} | _fields(validation)


@contextmanager
def reading(part: str) -> Iterator[None]:
    """Turn the errors that malformed values cause into an `InputError` that names `part`."""
    with errors_within(part):
        try:
            yield
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"lacks or does not know {error!s:.60}") from None
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"is malformed ({error!s:.100})") from None


def _problem(scenario: dict[str, Any], own: dict[str, Any] | None, validation: Validation) -> Problem:
    """The stored problem, or a placeholder if it is of a user's class that has not been loaded."""
    if own is None:
        return from_scenario(scenario)
    cls = own_class(str(scenario["problem"]))
    return make_placeholder(scenario, own, tuple(validation.misses)) if cls is None else from_scenario(scenario, cls)


def read_validation(stored: dict[str, Any]) -> Validation:
    misses, breaches = (
        {name: math.inf if size is None else float(size) for name, size in dict(stored[key]).items()}
        for key in ("misses", "breaches")
    )
    return Validation(misses, breaches, float(stored["tolerance"]), bool(stored["estimate"]))


def _leg(place: int, stored: dict[str, Any]) -> Leg:
    with reading(f"legs.{place}"):
        values = dict(stored)
        return _LEGS[values.pop("kind")](**values)
