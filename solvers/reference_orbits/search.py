"""The first transfer, from nothing: a chain of few subintervals, solved by continuation from a coast.

With the time held, a small change of λ moves the arrival far round its orbit, and the misses wobble. With the angle
held they are smooth. So a spiral is solved in a few revolutions first, and then stretched to the right time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trajopt.base.maths import TAU, Array
from trajopt.mission.low_thrust import check_revolutions
from trajopt.solvers.reference_orbits.chain import DEPARTURE, LONGITUDE, SPAN, Chain
from trajopt.solvers.reference_orbits.course import OPEN
from trajopt.solvers.reference_orbits.draft import TOLERANCE, Draft, drafted, settled, stretched
from trajopt.solvers.reference_orbits.newton import Root, follow

_FIRST_SPAN = (8 * TAU, 24 * TAU)  # as near the likely span as these bounds allow
_GENTLE_SPAN = 40 * TAU  # for a transfer too violent in the first
_CAPTURE_SPANS = (8 * TAU, 3 * TAU, 24 * TAU)
_BRAKINGS = np.geomspace(0.02, 50, 60)  # multipliers of the energy, which come out of order 1
_FIRST_PERIODS = (1, 8)  # of a circle at the near periapsis, for when the span cannot be held
_SHORT = 2.0  # revolutions of the quicker orbit under which a flight is no spiral
_SHORT_SUBINTERVALS = 128
_SEED_SPAN = 1e-3  # short enough for any orbit
_NEARLY_ON_TIME = 0.3  # lateness that a move of the ends can make up
_GREATEST_STRETCH, _LEAST_STRETCH = math.log(8), 3e-4
_MAX_STRETCHES = 30


def first_draft(chain: Chain, departure: float = 0.0) -> Draft | None:
    """A transfer that arrives anywhere on the far orbit, on time or nearly."""
    coast = np.zeros(chain.multipliers + 2)
    coast[DEPARTURE] = departure
    drafts = (timed(chain, start) for start in _starts(chain, coast) if start is not None)
    return next((draft for draft in drafts if abs(draft.lateness) < _NEARLY_ON_TIME), None)


def timed(chain: Chain, draft: Draft) -> Draft:
    """Change the angle by secants, within a bracket once there is one, and return the transfer most nearly on time."""
    low, high, slope, reach, best = -math.inf, math.inf, 1.0, _GREATEST_STRETCH, draft
    for _ in range(_MAX_STRETCHES):
        if draft.on_time or draft.angle <= 0:
            break
        if draft.revolutions > _SHORT and draft.lateness < -_NEARLY_ON_TIME:
            check_revolutions(draft.revolutions * math.exp(min(-draft.lateness, 100)))
        size = math.log(draft.angle)
        low, high = (low, size) if draft.lateness > 0 else (size, high)
        wanted = size + float(np.clip(-draft.lateness / slope, -reach, reach))
        wanted = wanted if low < wanted < high else (low + high) / 2
        angle = math.exp(wanted)
        if abs(angle - draft.angle) > TAU:  # whole revolutions, after which the wobble is as it was
            angle = draft.angle + TAU * math.trunc((angle - draft.angle) / TAU)
        if (ahead := stretched(chain, draft, angle)) is None or ahead.angle == draft.angle:
            if (reach := abs(wanted - size) / 3) < _LEAST_STRETCH:
                break
            continue
        if ahead.count != draft.count:
            low, high = -math.inf, math.inf
        secant = (ahead.lateness - draft.lateness) / np.log(ahead.angle / draft.angle)
        draft, slope, reach = ahead, secant if secant > 0 else slope / 2, min(2 * reach, _GREATEST_STRETCH)
        best = min(best, draft, key=lambda draft: abs(draft.lateness))
    return best if best.on_time else _by_the_clock(chain, best) or best


def _by_the_clock(chain: Chain, draft: Draft) -> Draft | None:
    """Move the time itself to the duration. Under violent thrust the angle may have to double back on the way."""
    moved, unknowns = [*range(chain.conditions), SPAN], draft.unknowns.copy()

    def misses(point: Array, share: float) -> Array:
        unknowns[moved] = point
        values = chain.misses(chain.end(unknowns, draft.count))
        return np.append(values[: chain.conditions], np.log(values[-1] + 1) - (1 - share) * draft.lateness)

    if abs(draft.lateness) > _NEARLY_ON_TIME or not follow(misses, Root(draft.unknowns[moved], None), TOLERANCE, 0.3):
        return None
    return drafted(chain, unknowns, draft.count)


def phased(chain: Chain, draft: Draft) -> list[Draft]:
    """Slide the arrival round the far orbit to the given point, forward and back. The cheaper comes first."""
    count = chain.fewest_subintervals(draft.unknowns[SPAN] + TAU)
    first_end, departure = chain.end(draft.unknowns, count), draft.unknowns[DEPARTURE]
    gap, found = chain.misses(first_end), []
    for slide in (gap[-2], gap[-2] - math.copysign(TAU, gap[-2])):

        def misses(point: Array, share: float, slide: float = slide) -> Array:
            end = chain.end(np.append(point, departure), count)
            values = chain.misses(end) - (1 - share) * gap
            values[-2] = (end[LONGITUDE] - first_end[LONGITUDE] + share * slide) / draft.unknowns[SPAN]
            return values

        if root := follow(misses, Root(draft.unknowns[:DEPARTURE], None), TOLERANCE, stride=0.5):
            found.append(drafted(chain, np.append(root.point, departure), count))
    return sorted(found, key=lambda draft: draft.cost)


def _starts(chain: Chain, coast: Array) -> Iterator[Draft | None]:
    """Transfers that take any time, the likeliest to be stretched to the right one first."""
    near, far, duration = chain.course.near, chain.course.spacing.far, chain.course.duration
    motions = [(max(1 - orbit.e**2, 0) / orbit.p) ** 1.5 for orbit in (near, far)]
    spiral = near.e < OPEN and duration * max(motions) > _SHORT * TAU
    if far.e < OPEN <= near.e and "energy" in chain.course.spacing.names:
        seeds = (_captured(chain, _with(coast, SPAN, span)) for span in _CAPTURE_SPANS)
        yield from (_in_span(chain, seed) for seed in seeds if seed is not None)
    if not spiral:
        yield _in_time(chain, coast, 1.0)
    if near.e < OPEN:
        likely = np.clip(duration * math.sqrt(math.prod(motions)), *_FIRST_SPAN)
        yield from (_in_span(chain, _with(coast, SPAN, span)) for span in (likely, _GENTLE_SPAN))
    for periods in _FIRST_PERIODS:
        if (time := periods * TAU * (near.p / (1 + near.e)) ** 1.5) < duration:
            yield _in_time(chain, coast, time / duration)
    if spiral:
        yield _in_time(chain, coast, 1.0)


def _captured(chain: Chain, coast: Array) -> Array | None:
    """A coast on an open orbit makes no revolutions: start from the least braking that gives the far orbit's energy."""
    place, count = chain.course.spacing.names.index("energy"), chain.fewest_subintervals(coast[SPAN])
    seeds = (_with(coast, place, size if chain.course.backward else -size) for size in _BRAKINGS)
    return next((seed for seed in seeds if chain.misses(chain.end(seed, count))[place] < 0), None)


def _in_span(chain: Chain, seed: Array) -> Draft | None:
    """Move the far orbit to its place from wherever these unknowns lead, with the span held."""
    size, count = chain.conditions, chain.fewest_subintervals(seed[SPAN])
    gap = chain.misses(chain.end(seed, count))[:size]

    def misses(point: Array, share: float) -> Array:
        return chain.misses(chain.end(np.append(point, seed[size:]), count))[:size] - (1 - share) * gap

    root = follow(misses, Root(seed[:size], None), TOLERANCE, stride=0.3)
    return root and drafted(chain, np.append(root.point, seed[size:]), count)


def _in_time(chain: Chain, coast: Array, part: float) -> Draft | None:
    """Move the far orbit out from the near one, in a time held at `part` of the duration."""
    size, count = chain.conditions, _SHORT_SUBINTERVALS

    def unknowns(point: Array) -> Array:
        return _with(np.append(point[:size], coast[size:]), SPAN, np.exp(point[-1]))

    def misses(point: Array) -> Array:
        values = chain.misses(chain.end(unknowns(point), count))
        return np.append(values[:size], np.log((values[-1] + 1) / part))

    def coast_lateness(log_span: Array) -> Array:
        return misses(np.append(coast[:size], log_span))[-1:]

    seed = np.log([_SEED_SPAN])
    early = coast_lateness(seed)
    timing = follow(lambda point, share: coast_lateness(point) - (1 - share) * early, Root(seed, None), TOLERANCE)
    if timing is None or timing.point[0] > math.log(count):
        return None
    start = np.append(coast[:size], timing.point)
    gap = misses(start)
    root = follow(lambda point, share: misses(point) - (1 - share) * gap, Root(start, None), TOLERANCE, stride=0.1)
    if root is None:
        return None
    draft = drafted(chain, unknowns(root.point), count)
    return settled(chain, replace(draft, count=max(count, chain.fewest_subintervals(draft.unknowns[SPAN]))))


def _with(unknowns: Array, place: int, value: float) -> Array:
    changed = unknowns.copy()
    changed[place] = value
    return changed
