"""The targeters with which a GMAT script arrives at another body, although GMAT's ephemeris is not the design's.

Some kilometres between the two would spoil a low orbit about the Moon. So GMAT's differential corrector varies the
first impulse to reach the designed position, as seen from that body, and the last to reach the designed velocity.
"""

from collections.abc import Iterable, Sequence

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
    body_r_km, body_v_km_s = job.problem._track(name, "format").state(end.t_s)
    state = job.equatorial_state(end.r_km - body_r_km, end.v_km_s - body_v_km_s)
    last = max(place for place, line in enumerate(commands) if line.startswith("Maneuver"))
    job.note(
        f"GMAT has its own ephemeris of {body}, so the script corrects the first and the last impulse until it arrives "
        "there as designed. Its final state about the central body differs from ours as the two ephemerides do."
    )
    resources = [
        *create("CoordinateSystem", "Arrival", f"Origin = {body}", "Axes = MJ2000Eq"),
        *corrector(),
        f"Create Variable {' '.join(f'Arrival{part}' for part in STATE)};",
    ]
    goals = list(zip(about, state.tolist(), [_POSITION_KM] * 3 + [_VELOCITY_KM_S] * 3, strict=True))
    final = zip(STATE, about, state.tolist(), strict=True)
    return resources, [
        *targeter("Impulse1", table.delta_v_km_s[0].tolist(), _VARIED, commands[:last], goals[:3]),
        *targeter(f"Impulse{len(table.t_s)}", table.delta_v_km_s[-1].tolist(), _VARIED, commands[last:], goals[3:]),
        *(f"Arrival{part} = {own};  % trajopt has {value!r}" for part, own, value in final),
    ]


def corrector() -> list[str]:
    """The resource that every `targeter` uses."""
    return create("DifferentialCorrector", "Corrector", *_CORRECTOR)


def targeter(
    burn: str, elements: Sequence[float], steps: str, commands: list[str], goals: Iterable[tuple[str, float, float]]
) -> list[str]:
    """Vary the first elements of a burn from these values until each goal has its value, within its tolerance."""
    inside = [
        *(f"Vary Corrector({burn}.Element{n} = {float(value)!r}, {{{steps}}});" for n, value in enumerate(elements, 1)),
        *commands,
        *(f"Achieve Corrector({goal} = {float(value)!r}, {{Tolerance = {most:g}}});" for goal, value, most in goals),
    ]
    return ["Target Corrector;", *(f"   {line}" for line in inside), "EndTarget;"]
