"""The last of the search for the ends: slide departure and arrival together, downhill, keeping the time of flight."""

from dataclasses import replace

import numpy as np

from trajopt.base.maths import Array
from trajopt.solvers.reference_orbits.chain import SPAN, Chain
from trajopt.solvers.reference_orbits.draft import Draft, shifted

_PROBE = 0.05  # radians, for slopes that stand well above the drafts' noise
_FLAT = 3e-4  # relative change of the cost per radian
_FIRST_STRIDE, _LONGEST_STRIDE, _SHORTEST_STRIDE = 0.3, 0.6, 0.02
_MAX_STRIDES = 8
_MAX_SECANTS = 4


def descended(chain: Chain, draft: Draft) -> Draft:
    """A transfer nearby that no move of the departure point makes cheaper, with `arrival_held` chosen for it."""
    stride, last_tangent, last_slope = _FIRST_STRIDE, None, 0.0
    for _ in range(_MAX_STRIDES):
        if (probes := _probes(chain, draft)) is None:
            break
        moves, lates, merits = probes
        solved = int(np.argmax(np.abs(lates)))
        draft = replace(draft, arrival_held=bool(solved))
        tangent = np.array([lates[1], -lates[0]]) / np.hypot(*lates)
        if abs(slope := float(tangent @ merits)) < _FLAT:
            break
        tangent, slope = -np.sign(slope) * tangent, abs(slope)
        if last_tangent is not None:  # a secant on the slope gives the distance to the bottom
            fall = last_slope - np.sign(tangent @ last_tangent) * slope
            stride = min(stride * slope / fall, _LONGEST_STRIDE) if fall > 0 else _LONGEST_STRIDE
        while stride >= _SHORTEST_STRIDE:
            ahead = shifted(chain, draft, draft.place + stride * tangent @ moves)
            ahead = _on_time(chain, ahead, moves[solved], lates[solved])
            if ahead is not None and ahead.merit < draft.merit:
                break
            stride /= 3
        else:
            break
        draft, last_tangent, last_slope = ahead, tangent, slope
    return draft


def _probes(chain: Chain, draft: Draft) -> tuple[Array, Array, Array] | None:
    """How the place, the lateness and the merit change with the point of arrival and with that of departure."""
    steps, pace = np.zeros((2, len(draft.place))), draft.unknowns[SPAN] / draft.angle
    steps[:, -3:] = _PROBE * np.array([[pace, 0, 1], [-pace, 1, -1]])
    probes = [probe for step in steps if (probe := shifted(chain, draft, draft.place + step))]
    if len(probes) < len(steps):
        return None
    moves = np.array([probe.place - draft.place for probe in probes])
    lates, merits = np.array([(probe.lateness - draft.lateness, probe.merit - draft.merit) for probe in probes]).T
    return moves / _PROBE, lates / _PROBE, merits / _PROBE


def _on_time(chain: Chain, draft: Draft | None, move: Array, slope: float) -> Draft | None:
    """Secants along `move`, along which the lateness starts with this slope."""
    for _ in range(_MAX_SECANTS):
        if draft is None or draft.on_time:
            return draft
        if abs(late := draft.lateness) > _LONGEST_STRIDE * abs(slope):
            return None
        step = -late / slope
        if draft := shifted(chain, draft, draft.place + step * move):
            slope = (draft.lateness - late) / step
    return None
