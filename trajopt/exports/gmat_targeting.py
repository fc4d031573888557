"""The targeters with which a GMAT script arrives at another body, although GMAT's ephemeris is not the design's.

Some kilometres between the two would spoil a low orbit about the Moon. So GMAT's differential corrector varies the
first impulse to reach the designed position, as seen from that body, and the last to reach the designed velocity.
"""

from collections.abc import Sequence

import numpy as np

from trajopt.base.maths import Array
from trajopt.exports.gmat_burns import STATE, Names, create
from trajopt.exports.gmat_forces import body_name
from trajopt.exports.job import Job
from trajopt.exports.manoeuvres import Manoeuvres
from trajopt.models.bodies import Body

_VARIED = "Perturbation = 1e-6, MaxStep = 0.005"  # in km/s
_POSITION_KM, _VELOCITY_KM_S = 0.005, 1e-6  # the tolerances
# Half a turn away the first impulse barely moves the arrival out of its plane, which forward differences would miss.
_CORRECTOR = ("MaximumIterations = 50", "DerivativeMethod = CentralDifference")


def with_targeters(job: Job, names: Names, table: Manoeuvres, commands: list[str]) -> tuple[list[str], list[str]]:
    """The resources to add, and the commands within their targeters."""
    name, end = job.problem._arrives_at, job.trajectory.final
    if name is None:
        return [], commands
    body, about = body_name(Body(name)), [f"{names.craft}.Arrival.{part}" for part in STATE]
    centre = job.problem._track(name, "format").state(end.t_s)
    state = np.concatenate([job.equatorial(own - its) for own, its in zip((end.r_km, end.v_km_s), centre, strict=True)])
    last = max(place for place, line in enumerate(commands) if line.startswith("Maneuver"))
    job.note(
        f"GMAT has its own ephemeris of {body}, so the script corrects the first and the last impulse until it arrives "
        "there as designed. Its final state about the central body differs from ours as the two ephemerides do."
    )
    resources = [
        *create("CoordinateSystem", "Arrival", f"Origin = {body}", "Axes = MJ2000Eq"),
        *create("DifferentialCorrector", "Corrector", *_CORRECTOR),
        f"Create Variable {' '.join(f'Arrival{part}' for part in STATE)};",
    ]
    final = zip(STATE, about, state.tolist(), strict=True)
    return resources, [
        *_targeter(table, 1, commands[:last], about[:3], state[:3], _POSITION_KM),
        *_targeter(table, len(table.t_s), commands[last:], about[3:], state[3:], _VELOCITY_KM_S),
        *(f"Arrival{part} = {own};  % trajopt has {value!r}" for part, own, value in final),
    ]


def _targeter(
    table: Manoeuvres, impulse: int, commands: list[str], goals: Sequence[str], values: Array, tolerance: float
) -> list[str]:
    elements = enumerate(table.delta_v_km_s[impulse - 1].tolist(), start=1)
    wanted = zip(goals, values.tolist(), strict=True)
    inside = [
        *(f"Vary Corrector(Impulse{impulse}.Element{n} = {value!r}, {{{_VARIED}}});" for n, value in elements),
        *commands,
        *(f"Achieve Corrector({goal} = {value!r}, {{Tolerance = {tolerance:g}}});" for goal, value in wanted),
    ]
    return ["Target Corrector;", *(f"   {line}" for line in inside), "EndTarget;"]
