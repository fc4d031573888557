"""The primer vector on mean elements, from the multipliers of the NLP: where one more impulse would save Δv."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.linalg import norm

from trajopt.base.maths import TAU, Array
from trajopt.base.vectorised.evaluator import evaluate
from trajopt.solvers.zonal_impulses.model import LONGITUDE, SIZE, after_impulse
from trajopt.solvers.zonal_impulses.program import Solved
from trajopt.solvers.zonal_impulses.transfer import Transfer

# The primer repeats from one revolution to the next but for a slow change, so a long coast is sampled in only some.
_SAMPLED_REVOLUTIONS, _SAMPLES_PER_REVOLUTION = 16, 48


class Peak(NamedTuple):
    """A peak of the primer's magnitude, at an angle into a coast. `vector` is the primer there, in the RTN frame."""

    coast: int
    angle: float
    vector: Array

    @property
    def magnitude(self) -> float:
        return float(norm(self.vector))


class MeanPrimer:
    """The gradient of the Lagrangian in a new impulse, whose opposite is the primer."""

    def __init__(self, transfer: Transfer) -> None:
        self._model = model = transfer.model
        state, left, change = ca.SX.sym("state", SIZE), ca.SX.sym("left"), ca.SX.sym("change", 3)
        after = after_impulse(state, change)
        end, lowest = model.coast(after, left), model.lowest(after, left)
        costate, floor = ca.SX.sym("costate", SIZE), ca.SX.sym("floor", lowest.numel())
        parts = [ca.gradient(ca.dot(costate, end), change), -ca.gradient(ca.dot(floor, lowest), change)]
        self._function = ca.Function("primer", [state, left, costate, floor, change], list(map(ca.densify, parts)))

    def peaks(self, solved: Solved) -> list[Peak]:
        """The highest peak within each sampled revolution, highest first."""
        sequence, multipliers = solved.sequence, solved.result.multipliers
        elements = multipliers["coast_elements"].reshape(-1, LONGITUDE)
        costates = np.column_stack([elements, multipliers["coast_longitudes"], multipliers["coast_rotations"]])
        floors = np.zeros((len(costates), self._function.nnz_in(3)))
        if "min_altitude_km" in multipliers:
            floors[1:-1] = multipliers["min_altitude_km"].reshape(floors[1:-1].shape)
        found = []
        for n, whole in enumerate(sequence.angles):
            angles = _sample_angles(whole)
            states, elapsed = self._model.coast_through(sequence.starts[n], angles.ravel())
            constants = (np.tile(row, (angles.size, 1)) for row in (costates[n], floors[n], np.zeros(3)))
            free, held = evaluate(self._function, states.T, sequence.durations[n] - elapsed, *constants)
            # A new impulse cuts a coast at the least altitude in two, and the multiplier of that limit may be shared
            # between the parts in any way. The impulse saves only if it does so for every share.
            share = np.clip(-np.vecdot(free, held) / np.maximum(np.vecdot(held, held), np.finfo(float).tiny), 0, 1)
            vectors = (free + share[:, None] * held).reshape(*angles.shape, 3)
            for row, column in enumerate(norm(vectors, axis=2).argmax(axis=1)):
                found.append(Peak(n, float(angles[row, column]), vectors[row, column]))
        return sorted(found, key=lambda peak: -peak.magnitude)


def _sample_angles(whole: float) -> Array:
    """Angles into a coast, with a row for each sampled revolution. The first and the last are among those."""
    span = min(whole, TAU)
    firsts = np.linspace(0.0, whole - span, int(np.clip(np.ceil(whole / TAU), 1, _SAMPLED_REVOLUTIONS)))
    return firsts[:, None] + np.linspace(0.0, span, _SAMPLES_PER_REVOLUTION + 1)
