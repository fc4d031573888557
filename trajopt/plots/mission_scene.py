"""The scene of a mission in phases: a line for each phase that has positions, and a mark for each event."""

from collections.abc import Iterator
from itertools import cycle, pairwise

import numpy as np
from numpy.linalg import norm

from trajopt.base.epochs import parse_epoch
from trajopt.base.maths import Array, unit
from trajopt.models.bodies import Body
from trajopt.phases.result import FlownPhase, MissionResult
from trajopt.plots.orbit_rows import OrbitRows
from trajopt.plots.quantities import Scale, length_scale, quantity
from trajopt.plots.scene import Line, Mark, Scene, polyline
from trajopt.plots.style import SERIES

_POSITIONS = ("r_km", "r")  # the names under which a vector is drawn as a path
_MIN_RADIUS = 0.98  # over the body's; positions that come nearer to their origin do not count from its centre
_MIN_BURN = 1e-6  # of the speed; a smaller jump between two phases is rounding
_ENGINE_OFF = 1e-3  # a throttle under this is a coast


def path_phases(result: MissionResult) -> tuple[str, dict[str, FlownPhase]]:
    """The state that is the position, and the phases that have it about the first body, as another has other axes."""
    phases = {key: flown for key, flown in result.phases.items() if not flown._is_event}
    for name in _POSITIONS:
        having = {key: flown for key, flown in phases.items() if name in flown.states}
        if {flown.states[name].shape[1:] for flown in having.values()} in ({(2,)}, {(3,)}):
            bodies = [flown._motion and flown._motion.gravity["body"] for flown in having.values()]
            return name, {key: having[key] for key, body in zip(having, bodies, strict=True) if body == bodies[0]}
    return "", {}


def phase_colours(result: MissionResult) -> dict[str, str]:
    return dict(zip((key for key, flown in result.phases.items() if not flown._is_event), cycle(SERIES), strict=False))


def mission_rows(result: MissionResult) -> OrbitRows | None:
    """The motion of those phases, if they have `r_km` and `v_km_s` from the centre of their body."""
    phases = list(path_phases(result)[1].values())
    if not phases or phases[0]._motion is None:
        return None
    gravity = phases[0]._motion.gravity
    body, epoch = Body(**gravity["body"]), parse_epoch(gravity["epoch"]) if "epoch" in gravity else None
    r_km, v_km_s = (np.vstack([flown.states[name] for flown in phases]) for name in ("r_km", "v_km_s"))
    if norm(r_km, axis=1).min() < _MIN_RADIUS * body.radius_km:
        return None
    frame = gravity.get("frame", "ecliptic" if body.name == "sun" else "equatorial")
    return OrbitRows(body, frame, epoch, np.concatenate([flown.t for flown in phases]), r_km, v_km_s)


def mission_scene(result: MissionResult) -> Scene | None:
    """There is none if no phase has a position."""
    name, phases = path_phases(result)
    if not phases:
        return None
    lines, colours = [], phase_colours(result)
    for key, flown in phases.items():
        points = _in_space(flown.states[name])
        throttle = flown.controls.get("throttle", np.zeros(len(flown.t)))
        steps = np.minimum(throttle[:-1], throttle[1:]) > _ENGINE_OFF
        lines.append(Line(key, colours[key], points, flown.t, 0.7))
        if steps.ndim == 1 and steps.any() and not steps.all():
            lines.append(Line(f"{key}, thrust", colours[key], polyline(points, steps), polyline(flown.t, steps), 1.6))
    path = np.vstack([_in_space(flown.states[name]) for flown in phases.values()])
    in_order = list(phases.values())
    first, last = in_order[0], in_order[-1]
    marks = [Mark("departure", first.t[0], path[0], "departure"), Mark("arrival", last.t[-1], path[-1], "arrival")]
    marks += _events(result, name, phases)
    length = length_scale(np.abs(path).max()) if name == "r_km" else Scale(1.0, "")
    pole = np.cross(path[:-1] - path[0], path[1:] - path[0]).sum(axis=0)
    left_out = [key for key in colours if key not in phases]
    note = f"not drawn: {', '.join(left_out)}" if left_out else ""
    return Scene(lines, marks, length, mission_rows(result), unit(pole) if pole.any() else np.eye(3)[2], note)


def _events(result: MissionResult, name: str, phases: dict[str, FlownPhase]) -> Iterator[Mark]:
    """The named events next to a phase that is drawn, and the impulses between two phases that have no name."""
    steps = list(result.phases.items())
    for number, (key, flown) in enumerate(steps):
        neighbours = {other for other, _ in steps[max(number - 1, 0) : number + 2]}
        if flown._is_event and name in flown.states and neighbours & phases.keys():
            place = _in_space(flown.states[name])[0 if number and steps[number - 1][0] in phases else -1]
            burn = _burn(flown, flown, key)
            yield burn or Mark("event", flown.t[0], place, key, caption=key)
    for (one, before), (other, after) in pairwise(steps):
        if one in phases and other in phases and (burn := _burn(before, after, "burn")):
            yield burn


def _burn(before: FlownPhase, after: FlownPhase, title: str) -> Mark | None:
    """The impulse within an event, or between the end of a phase and the start of the next."""
    start, end = (before.initial, after.final) if before is after else (before.final, after.initial)
    if "r_km" not in start or np.shape(start.get("v_km_s", 0)) != (3,):
        return None
    change, size = end.v_km_s - start.v_km_s, float(norm(end.v_km_s - start.v_km_s))
    if size <= _MIN_BURN * norm(start.v_km_s) or norm(end.r_km - start.r_km) > _MIN_BURN * norm(start.r_km):
        return None
    return Mark("burn", start.t, start.r_km, title, size, unit(change), f"{title} {quantity(size, 'km/s', 4)}")


def _in_space(points: Array) -> Array:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
