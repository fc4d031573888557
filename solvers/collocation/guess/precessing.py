"""A guess in axes that precess with its orbit, where J2 leaves the slow elements still and a line interpolates them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trajopt.base.maths import Array, interpolate
from trajopt.solvers.collocation.guess.initial_guess import ControlLaw, InitialGuess
from trajopt.solvers.collocation.oblateness import NODE, precess_rows
from trajopt.solvers.collocation.scaled_problem import TIME, ScaledProblem

_MAX_STEP = 0.002  # radians of precession between the rows of a guess in fixed axes, whose chords then err by 5e-7


@dataclass(frozen=True, eq=False)
class PrecessingGuess:
    """A guess with the precession taken out of its elements, and the two angles of that precession at each row.

    Its longitudes are still those of the fixed axes, but its law takes longitudes less the precession of the node.
    """

    guess: InitialGuess
    angles: Array

    @classmethod
    def of(cls, transfer: ScaledProblem, guess: InitialGuess) -> Self:
        angles = transfer.precession(guess.states, guess.states[:, TIME])
        if not angles.any():
            return cls(guess, angles)
        return cls(replace(guess, states=precess_rows(guess.states, -angles), law=_turned(guess, -angles)), angles)

    def angles_at(self, longitudes: Array) -> Array:
        return interpolate(longitudes, self.guess.longitudes, self.angles)

    def in_fixed_axes(self) -> InitialGuess:
        """The guess with its precession put back, on enough rows for straight lines to follow the turning."""
        guess = self.guess
        count = math.ceil(np.abs(np.diff(self.angles, axis=0)).sum(axis=0).max() / _MAX_STEP)
        if not count:
            return guess
        longitudes = np.union1d(guess.longitudes, np.linspace(guess.longitudes[0], guess.longitudes[-1], count))
        states = precess_rows(guess.states_at(longitudes), self.angles_at(longitudes))
        return replace(guess, longitudes=longitudes, states=states, law=_turned(guess, self.angles))


def _turned(guess: InitialGuess, angles: Array) -> ControlLaw:
    """The guess's law, with its pattern around the orbit advanced by the angle of the node."""
    known = guess.progress(guess.longitudes)
    return lambda progress, longitude: guess.law(progress, longitude - np.interp(progress, known, angles[:, NODE]))
